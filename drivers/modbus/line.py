"""Sharing one connection among the devices on it, so that none holds up the others."""

import asyncio
import contextlib
from dataclasses import dataclass

from drivers.modbus import retry
from drivers.modbus.device import ModbusDevice, Write
from drivers.modbus.errors import ModbusError, UnreachableError
from drivers.modbus.port import Port
from drivers.rhythm import Rhythm, running

_STARVED_AFTER_PERIODS = 3  # a judgement: a poll this late goes ahead of even an urgent write


@dataclass(slots=True, kw_only=True)
class _Unit:
    """A device's place in the line's schedule."""

    device: ModbusDevice
    battery_monitor: bool
    poll_due_s: float = 0.0
    failures: int = 0  # since its last good poll

    @property
    def dead(self) -> bool:
        return retry.is_dead(self.failures, battery_monitor=self.battery_monitor)


@dataclass(frozen=True, slots=True, kw_only=True)
class _QueuedWrite:
    unit: _Unit
    write: Write


class Line:
    """Urgent writes go first, then the battery's poll, other writes, and the other polls in turn."""

    def __init__(self, port: Port, rhythm: Rhythm) -> None:
        self.port = port
        self._rhythm = rhythm
        self._units: list[_Unit] = []
        self._woken = asyncio.Event()
        self._dead_rest_until_s = 0.0

    def add(self, device: ModbusDevice, *, battery: bool = False) -> None:
        self._units.append(_Unit(device=device, battery_monitor=battery))
        device.wake = self._woken.set
        device.reboots_unseen = self.port.endpoint.rtu
        device.host = self.port.host

    def poll_soon(self) -> None:
        """Bring forward the poll of each device that answers."""
        now_s = asyncio.get_running_loop().time()
        for unit in self._units:
            if not unit.failures:
                unit.poll_due_s = min(unit.poll_due_s, self._rhythm.next_poll_s(now_s))
        self._woken.set()

    async def run(self) -> None:
        try:
            while running():
                await self._work_or_wait()
        finally:
            self.port.close()

    async def _work_or_wait(self) -> None:
        self._woken.clear()
        now_s = asyncio.get_running_loop().time()
        writable = [each for each in self._units if not each.failures and each.device.writable(now_s)]
        for each in writable:
            each.device.update_setpoints(now_s)
        queued = _next_write(writable, now_s)
        to_poll = self._next_to_poll(now_s)
        poll_s = self._poll_s(to_poll)
        if queued and self._goes_before_poll(queued.write, to_poll, now_s):
            await self._attempt(queued.unit, queued.write)
        elif poll_s <= now_s:
            await self._attempt(to_poll)
        else:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(poll_s):
                    await self._woken.wait()

    def _next_to_poll(self, now_s: float) -> _Unit:
        for unit in self._units:
            if unit.battery_monitor and not unit.dead and unit.poll_due_s <= now_s:
                return unit
        return min(self._units, key=lambda unit: (self._poll_s(unit), unit.poll_due_s))

    def _poll_s(self, unit: _Unit) -> float:
        """Return the earliest time at which the unit may be polled."""
        if unit.dead:
            return max(unit.poll_due_s, self._dead_rest_until_s)
        return unit.poll_due_s

    def _goes_before_poll(self, write: Write, to_poll: _Unit, now_s: float) -> bool:
        """On a slow line, limits renewed every period must not crowd out the polls."""
        poll_s = self._poll_s(to_poll)
        period_s = self._rhythm.period_s
        starved = poll_s <= now_s - _STARVED_AFTER_PERIODS * period_s
        if starved and not to_poll.failures:
            return False
        if write.urgent:
            return True
        poll_may_wait_s = 0.0 if to_poll.battery_monitor else period_s
        return poll_s > now_s - poll_may_wait_s

    async def _attempt(self, unit: _Unit, write: Write | None = None) -> None:
        """Make the write, or with none, poll the unit."""
        loop = asyncio.get_running_loop()
        started_s = loop.time()
        try:
            if write:
                await unit.device.write(self.port, write.control, write.value)
            else:
                await unit.device.poll(self.port)
                unit.poll_due_s = self._rhythm.next_poll_s(loop.time())
                unit.failures = 0
        except UnreachableError as error:
            self._back_off_all(str(error))
        except ModbusError as error:
            self._back_off(unit, str(error), started_s)
        except Exception as error:  # even a fault of our own with one device must not cost the others their turns
            self._back_off(unit, f"edged has a fault: {error!r}.", started_s)

    def _back_off_all(self, trouble: str) -> None:
        now_s = asyncio.get_running_loop().time()
        for unit in self._units:
            unit.device.trouble = trouble
            unit.device.lose_track()
            unit.poll_due_s = now_s + retry.UNREACHABLE_BACK_OFF_S
            unit.failures = max(1, unit.failures)

    def _back_off(self, unit: _Unit, trouble: str, started_s: float) -> None:
        unit.device.trouble = trouble
        unit.device.lose_track()
        quiet_until_s = self.port.quiet_until_s
        line_free_s = max(quiet_until_s, asyncio.get_running_loop().time())
        unit.poll_due_s = line_free_s + retry.back_off_s(unit.failures, battery_monitor=unit.battery_monitor)
        unit.failures += 1
        self._dead_rest_until_s = quiet_until_s + retry.dead_units_rest_s(quiet_until_s - started_s)


def _next_write(units: list[_Unit], now_s: float) -> _QueuedWrite | None:
    """Return the first urgent write, or else the first of any."""
    first = None
    for unit in units:
        for write in unit.device.pending_writes(now_s):
            if write.urgent:
                return _QueuedWrite(unit=unit, write=write)
            if first is None:
                first = _QueuedWrite(unit=unit, write=write)
    return first
