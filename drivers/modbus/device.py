"""Reading and writing one Modbus unit by its profile."""

import asyncio
from collections.abc import Sequence
from functools import partial
from math import ceil, inf

from drivers.device import Device, Options
from drivers.modbus import sunspec
from drivers.modbus.port import ModbusError, Port, RefusedError
from drivers.modbus.registers import Request, decode, encode, largest_count, plan_requests
from drivers.profile import Block, Point, Profile

_COIL_ON = 0xFF00
_FALLBACK_S = 600.0  # new firmware may bring the register


class ModbusDevice(Device):
    def __init__(self, name: str, profile: Profile, options: Options, unit: int) -> None:
        super().__init__(name, profile, options)
        self.unit = unit
        self._points: dict[str, Point] = {}
        self._next_read_s: dict[Request, float] = {}
        self._replies: dict[Request, list[int]] = {}
        self._fallbacks_end_s = inf
        if profile.protocol == "modbus":
            self._lay_out_profile()

    @property
    def identified(self) -> bool:
        """Tell whether it is known to be a model that the profile is for."""
        identity = self.profile.identity
        return identity is None or self.read(identity.point, _now_s()) == 1

    @property
    def first_address(self) -> tuple[int, int]:
        """A function and an address that any such device answers."""
        sure = (
            each for each in self._next_read_s if not any(self.profile.point[name].fallback for name in each.points)
        )
        request = next(sure, None) or next(iter(self._next_read_s), None)
        return (request.function, request.first) if request else (3, sunspec.BASES[0])

    def swapped(self, name: str) -> float | None:
        """Return what the point last read would be in the other word order."""
        request = next(request for request in self._replies if name in request.points)
        low_word_first = not self.profile.low_word_first
        count, _ = decode(self._points[name], request.first, self._replies[request], low_word_first=low_word_first)
        return count and count * (self.gauges[name].step or 0.0)

    def reach(self, limit: str) -> tuple[float, float]:
        low, high = super().reach(limit)
        step = self.gauges[limit].step
        return low, min(high, largest_count(self.profile.point[limit]) * step) if step else high

    async def poll(self, port: Port) -> None:
        """Read what is due. A block that the device refuses does not spoil the others."""
        try:
            if not self._points:
                await self._discover(port)
            if _now_s() >= self._fallbacks_end_s:
                self._lay_out_profile()
            if not self.online(_now_s()):
                self._start_afresh()
            refusal = await self._fetch_due(port)
            if refusal and self.profile.protocol == "sunspec":
                self._points = {}  # new firmware can move the models
        except ModbusError:
            self._start_afresh()
            raise
        self.trouble = self._wrong_model() or refusal

    async def _fetch_due(self, port: Port) -> str | None:
        """Return the last refusal, if there was one."""
        refusal = None
        for request, due_s in self._next_read_s.items():
            if due_s <= _now_s():
                try:
                    await self._fetch(port, request)
                except RefusedError as error:
                    if error.no_such_register and self._fall_back(request):
                        return await self._fetch_due(port)
                    refusal = str(error)
        return refusal

    def _fall_back(self, refused: Request) -> bool:
        """Put their fallbacks in place of the request's points, and tell whether there were any."""
        fallbacks = {name: fallback for name in refused.points if (fallback := self._points[name].fallback)}
        if fallbacks:
            self._lay_out(self._points | fallbacks, self.profile.blocks)
            self._fallbacks_end_s = _now_s() + _FALLBACK_S
        return bool(fallbacks)

    def _start_afresh(self) -> None:
        """What answers after a silence may be another device."""
        self._next_read_s = dict.fromkeys(self._next_read_s, 0.0)
        if self.profile.identity:
            self.gauges[self.profile.identity.point].forget()

    def _wrong_model(self) -> str | None:
        identity = self.profile.identity
        if identity is None or self.identified:
            return None
        title = self.profile.title
        return f'It does not identify itself as "{title}", so edged writes nothing to it. {identity.otherwise}'

    def writable(self, now_s: float) -> bool:
        return self.online(now_s) and self.identified

    def update_setpoints(self, now_s: float) -> None:
        for name, setpoint in self.setpoints.items():
            if name in self._points:
                setpoint.update(now_s)

    def pending(self, now_s: float) -> list[tuple[str, float | None]]:
        """Return each control that needs writing, with its value; None hands the control back."""
        due = {name: each.due(now_s) for name, each in self.setpoints.items() if name in self._points}
        return [(name, value) for name, value in due.items() if value is not None or self.setpoints[name].releasing]

    async def write(self, port: Port, name: str, value: float | None) -> None:
        """Write the control, and read it back."""
        try:
            await self._send(port, name, value)
        except RefusedError as error:
            self.refusals[name] = str(error)
        else:
            self.refusals.pop(name, None)
        if value is None:
            self.setpoints[name].releasing = False
        await self._fetch(port, next(request for request in self._next_read_s if name in request.points))

    async def _send(self, port: Port, name: str, value: float | None) -> None:
        setpoint = self.setpoints[name]
        point = self._points[name]
        address = self._write_address(name)
        control = setpoint.control
        want = setpoint.want
        if value is None or want is None:
            await self._write_words(port, control.function or 6, address, [control.release or 0])
            return
        setpoint.wrote(value, _now_s())
        if want.lapse_s and (timer := control.timer):
            counts = min(ceil(want.lapse_s / timer.unit_s), 0x7FFF)
            await self._write_words(port, 5, int((timer.on if value else timer.off) or 0), [counts])
            return
        words = self._encode(name, value) if setpoint.is_number else [int(control.on if value else control.off)]
        if control.block:
            address, words = control.block[0], await self._merged(port, control.block, address, words)
        words += control.followed_by
        function = control.function or (16 if len(words) > 1 else 5 if point.function == 1 else 6)
        await self._write_words(port, function, address, [_COIL_ON * bool(words[0])] if function == 5 else words)

    async def _merged(self, port: Port, block: tuple[int, int], address: int, words: list[int]) -> list[int]:
        """Return the block as it stands, with this write in it and any other that is due there."""
        merged = await self._ask(port, 3, block[0], block[1] - block[0] + 1)
        changes = {address: words}
        for name, setpoint in self.setpoints.items():
            if setpoint.control.block != block or not setpoint.is_limit:
                continue
            now_s = _now_s()
            setpoint.update(now_s)
            value = setpoint.due(now_s)
            if value is not None:
                setpoint.wrote(value, now_s)
                changes[self._write_address(name)] = self._encode(name, value)
        for start, new in changes.items():
            merged[start - block[0] : start - block[0] + len(new)] = new
        return merged

    def _write_address(self, name: str) -> int:
        address = self.setpoints[name].control.address
        return (self._points[name].address or 0) if address is None else address

    def _encode(self, name: str, value: float) -> list[int]:
        count = value / (self.gauges[name].step or 1.0)
        return encode(self._points[name], count, low_word_first=self.profile.low_word_first)

    async def _discover(self, port: Port) -> None:
        models = await sunspec.discover(partial(self._ask, port, 3))
        self._lay_out(
            sunspec.place({name: self.profile.point[name] for name in self.gauges}, models), [*models.values()]
        )
        self.absent = self.gauges.keys() - self._points.keys()
        if not self._points:
            raise ModbusError(f"It has SunSpec models {sorted(models)}, and none holds what the site file uses it for.")

    def _lay_out_profile(self) -> None:
        self._lay_out({name: self.profile.point[name] for name in self.gauges}, self.profile.blocks)
        self._fallbacks_end_s = inf

    def _lay_out(self, points: dict[str, Point], blocks: Sequence[Block]) -> None:
        self._replies = {}
        self._points = points
        self._next_read_s = dict.fromkeys(plan_requests(points, blocks), 0.0)

    async def _fetch(self, port: Port, request: Request) -> None:
        words = self._replies[request] = await self._ask(port, request.function, request.first, request.count)
        self.hear(now_s := _now_s())
        believed = True
        for name in request.points:
            point = self._points[name]
            gauge = self.gauges[name]
            count, step = decode(point, request.first, words, low_word_first=self.profile.low_word_first)
            for factor in (point.scale, *(self.read(other, now_s) for other in point.times)):
                step = step * factor if step and factor else None
            if step and point.per_12_v:
                step *= self.options.nominal_v / 12
            gauge.step = step
            # On another model, a control's register means something else.
            if not self.requirement_met(name, now_s) or (name in self.profile.control and not self.identified):
                count = None
            gauge.offer(None if count is None or step is None else count * step, now_s)
            believed &= gauge.at_s == now_s
        self._next_read_s[request] = now_s + request.every_s * believed

    async def _ask(self, port: Port, function: int, address: int, count: int) -> list[int]:
        try:
            return await port.read(self.unit, function, address, count)
        finally:
            self._hang_up(port)

    async def _write_words(self, port: Port, function: int, address: int, words: list[int]) -> None:
        try:
            await port.write(self.unit, function, address, words)
        finally:
            self._hang_up(port)

    def _hang_up(self, port: Port) -> None:
        if self.profile.closes_after_reply and not port.endpoint.rtu:
            port.close()


def _now_s() -> float:
    return asyncio.get_running_loop().time()
