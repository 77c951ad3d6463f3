"""Sharing one connection among the devices on it, so that none holds up the others."""

import asyncio
import contextlib
from dataclasses import dataclass

from drivers.modbus.device import ModbusDevice
from drivers.modbus.port import ModbusError, Port, UnreachableError
from drivers.rhythm import Rhythm, running

_FIRST_BACK_OFF_S = 1.0
_LONGEST_BACK_OFF_S = 30.0
_LONGEST_BATTERY_BACK_OFF_S = 4.0
_BATTERY_RETRIES = 2


@dataclass
class _Turn:
    device: ModbusDevice
    battery: bool
    due_s: float = 0.0
    failures: int = 0

    @property
    def dead(self) -> bool:
        return self.failures > _BATTERY_RETRIES * self.battery


class Line:
    """Urgent writes go first, then the battery's poll, other writes, and the other polls in turn."""

    def __init__(self, port: Port, rhythm: Rhythm) -> None:
        self.port = port
        self._rhythm = rhythm
        self._turns: list[_Turn] = []
        self._woken = asyncio.Event()
        self._no_retry_until_s = 0.0

    def add(self, device: ModbusDevice, *, battery: bool = False) -> None:
        self._turns.append(_Turn(device, battery))
        device.wake = self._woken.set
        device.reboots_unseen = self.port.endpoint.rtu
        device.host = self.port.host

    def poll_soon(self) -> None:
        """Bring forward the poll of each device that answers."""
        now_s = asyncio.get_running_loop().time()
        for turn in self._turns:
            if not turn.failures:
                turn.due_s = min(turn.due_s, self._rhythm.next_poll_s(now_s))
        self._woken.set()

    async def run(self) -> None:
        try:
            while running():
                await self._work_or_wait()
        finally:
            self.port.close()

    async def _work_or_wait(self) -> None:
        loop = asyncio.get_running_loop()
        self._woken.clear()
        now_s = loop.time()
        battery = (each for each in self._turns if each.battery and not each.dead and each.due_s <= now_s)
        turn = next(battery, None) or min(self._turns, key=lambda each: (self._due_s(each), each.due_s))
        writable = [each for each in self._turns if not each.failures and each.device.writable(now_s)]
        for each in writable:
            each.device.update_setpoints(now_s)
        writes = [(each, *due) for each in writable for due in each.device.pending(now_s)]
        urgent = [write for write in writes if (want := write[0].device.setpoints[write[1]].want) and want.urgent]
        # On a slow line, limits renewed every period must not crowd out the polls.
        poll_first = self._due_s(turn) <= now_s - (0.0 if turn.battery else self._rhythm.period_s)
        starved = self._due_s(turn) <= now_s - 3 * self._rhythm.period_s and not turn.failures
        if writes and not starved and (urgent or not poll_first):
            await self._attempt(*(urgent or writes)[0])
        elif self._due_s(turn) <= now_s:
            await self._attempt(turn)
        else:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(self._due_s(turn)):
                    await self._woken.wait()

    def _due_s(self, turn: _Turn) -> float:
        return max(turn.due_s, self._no_retry_until_s) if turn.dead else turn.due_s

    async def _attempt(self, turn: _Turn, control: str | None = None, value: float | None = None) -> None:
        loop = asyncio.get_running_loop()
        started_s = loop.time()
        try:
            if control:
                await turn.device.write(self.port, control, value)
            else:
                await turn.device.poll(self.port)
                turn.due_s = self._rhythm.next_poll_s(loop.time())
                turn.failures = 0
        except UnreachableError as error:
            for each in self._turns:
                each.device.trouble = str(error)
                each.device.lose_track()
                each.due_s = loop.time() + _LONGEST_BATTERY_BACK_OFF_S / 2
                each.failures = max(1, each.failures)
        except Exception as error:  # even a fault of our own with one device must not cost the others their turns
            turn.device.trouble = str(error) if isinstance(error, ModbusError) else f"edged has a fault: {error!r}."
            turn.device.lose_track()
            longest_s = _LONGEST_BATTERY_BACK_OFF_S if turn.battery else _LONGEST_BACK_OFF_S
            turn.due_s = max(self.port.quiet_until_s, loop.time()) + min(
                _FIRST_BACK_OFF_S * 2 ** min(turn.failures, 8), longest_s
            )
            turn.failures += 1
            # Dead units get at most a third of the line's time.
            self._no_retry_until_s = self.port.quiet_until_s + 2 * (self.port.quiet_until_s - started_s)
