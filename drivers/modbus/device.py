"""Reading and writing one Modbus unit by its profile."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil, inf

from drivers.device import Device, Options
from drivers.gauge import Bounds
from drivers.modbus import functions, sunspec
from drivers.modbus.errors import ModbusError, RefusedError
from drivers.modbus.port import Port, Read
from drivers.modbus.registers import Request, decode, decode_scale_factor, encode, largest_count, plan_requests
from drivers.profile import Block, Control, Point, Profile, Timer

_COIL_ON = 0xFF00
_LONGEST_TIMER_COUNTS = 0x7FFF  # the most that a Waveshare board's timed command takes
_FALLBACK_S = 600.0  # new firmware may bring the register; a judgement, at one refused request each time


@dataclass(frozen=True, slots=True, kw_only=True)
class Write:
    control: str
    value: float | None  # None hands the control back
    urgent: bool


class ModbusDevice(Device):
    def __init__(self, name: str, profile: Profile, options: Options, unit: int) -> None:
        super().__init__(name, profile, options)
        self.unit = unit
        self._points: dict[str, Point] = {}  # as this device has them: after discovery, and with any fallbacks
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
    def probe_read(self) -> Read:
        """A read that any such device answers."""
        requests = list(self._next_read_s)
        if not requests:
            return Read(function=functions.READ_HOLDING_REGISTERS, address=sunspec.BASES[0], count=1)
        request = next(filter(self._in_all_firmware, requests), requests[0])
        return Read(function=request.function, address=request.first, count=1)

    def _in_all_firmware(self, request: Request) -> bool:
        return not any(self.profile.point[name].fallback for name in request.points)

    def swapped(self, name: str) -> float | None:
        """Return what the point last read would be in the other word order."""
        request = next(request for request in self._replies if name in request.points)
        low_word_first = not self.profile.low_word_first
        count = decode(self._points[name], request.first, self._replies[request], low_word_first=low_word_first)
        if not count:
            return count
        return count * (self.gauges[name].step or 0.0)

    def settable_range(self, limit: str) -> Bounds:
        bounds = super().settable_range(limit)
        step = self.gauges[limit].step
        if not step:
            return bounds
        largest = largest_count(self.profile.point[limit]) * step
        return Bounds(low=bounds.low, high=min(bounds.high, largest))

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
            if due_s > _now_s():
                continue
            try:
                await self._fetch(port, request)
            except RefusedError as error:
                fallbacks = self._fallbacks(request)
                if error.no_such_register and fallbacks:
                    self._fall_back(fallbacks)
                    return await self._fetch_due(port)
                refusal = str(error)
        return refusal

    def _fallbacks(self, request: Request) -> dict[str, Point]:
        fallbacks = {}
        for name in request.points:
            fallback = self._points[name].fallback
            if fallback:
                fallbacks[name] = fallback
        return fallbacks

    def _fall_back(self, fallbacks: dict[str, Point]) -> None:
        self._lay_out(self._points | fallbacks, self.profile.blocks)
        self._fallbacks_end_s = _now_s() + _FALLBACK_S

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

    def pending_writes(self, now_s: float) -> list[Write]:
        """Return what is due to a device that is `writable`. Call `update_setpoints` first."""
        writes = []
        for name, setpoint in self.setpoints.items():
            if name not in self._points:
                continue
            value = setpoint.due(now_s)
            if value is not None or setpoint.releasing:
                urgent = setpoint.want is not None and setpoint.want.urgent
                writes.append(Write(control=name, value=value, urgent=urgent))
        return writes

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
        read_back = next(request for request in self._next_read_s if name in request.points)
        await self._fetch(port, read_back)

    async def _send(self, port: Port, name: str, value: float | None) -> None:
        setpoint = self.setpoints[name]
        control = setpoint.control
        want = setpoint.want
        if value is None or want is None:
            function = control.function or functions.WRITE_REGISTER
            await self._write_words(port, function, self._write_address(name), [control.release or 0])
            return
        setpoint.wrote(value, _now_s())
        if want.lapse_s and control.timer:
            await self._send_timed(port, control.timer, value, want.lapse_s)
        else:
            await self._send_value(port, name, value)

    async def _send_timed(self, port: Port, timer: Timer, value: float, lapse_s: float) -> None:
        coil = timer.on if value else timer.off
        counts = min(ceil(lapse_s / timer.unit_s), _LONGEST_TIMER_COUNTS)
        await self._write_words(port, functions.WRITE_COIL, int(coil or 0), [counts])

    async def _send_value(self, port: Port, name: str, value: float) -> None:
        control = self.setpoints[name].control
        point = self._points[name]
        address = self._write_address(name)
        words = self._encode(name, value)
        if control.block:
            first, last = control.block
            block = await self._read_words(port, functions.READ_HOLDING_REGISTERS, first, last - first + 1)
            changes = {address: words} | self._take_due_in_block(control)
            address = first
            words = _patched(block, first, changes)
        words += control.followed_by
        function = _write_function(control, point, len(words))
        if function == functions.WRITE_COIL:
            words = [_COIL_ON if words[0] else 0]
        await self._write_words(port, function, address, words)

    def _take_due_in_block(self, control: Control) -> dict[int, list[int]]:
        """Count each limit that is due in the control's block as written, and return their words by address."""
        changes = {}
        for name, setpoint in self.setpoints.items():
            if setpoint.control.block != control.block or not setpoint.is_limit:
                continue
            now_s = _now_s()
            setpoint.update(now_s)
            value = setpoint.due(now_s)
            if value is not None:
                setpoint.wrote(value, now_s)
                changes[self._write_address(name)] = self._encode(name, value)
        return changes

    def _write_address(self, name: str) -> int:
        address = self.setpoints[name].control.address
        if address is not None:
            return address
        return self._points[name].address or 0

    def _encode(self, name: str, value: float) -> list[int]:
        setpoint = self.setpoints[name]
        if not setpoint.is_number:
            position = setpoint.control.on if value else setpoint.control.off
            return [int(position)]
        count = value / (self.gauges[name].step or 1.0)
        return encode(self._points[name], count, low_word_first=self.profile.low_word_first)

    async def _discover(self, port: Port) -> None:
        models = await sunspec.discover(partial(self._read_words, port, functions.READ_HOLDING_REGISTERS))
        points = sunspec.place(self._profile_points(), models)
        self._lay_out(points, list(models.values()))
        self.absent = self.gauges.keys() - self._points.keys()
        if not self._points:
            raise ModbusError(f"It has SunSpec models {sorted(models)}, and none holds what the site file uses it for.")

    def _profile_points(self) -> dict[str, Point]:
        return {name: self.profile.point[name] for name in self.gauges}

    def _lay_out_profile(self) -> None:
        self._lay_out(self._profile_points(), self.profile.blocks)
        self._fallbacks_end_s = inf

    def _lay_out(self, points: dict[str, Point], blocks: Sequence[Block]) -> None:
        self._replies = {}
        self._points = points
        self._next_read_s = dict.fromkeys(plan_requests(points, blocks), 0.0)

    async def _fetch(self, port: Port, request: Request) -> None:
        words = await self._read_words(port, request.function, request.first, request.count)
        self._replies[request] = words
        now_s = _now_s()
        self.hear(now_s)
        all_believed = True
        for name in request.points:
            point = self._points[name]
            gauge = self.gauges[name]
            count = decode(point, request.first, words, low_word_first=self.profile.low_word_first)
            scale_factor = decode_scale_factor(point, request.first, words)
            gauge.step = self._step(point, scale_factor, now_s)
            if count is None or gauge.step is None or not self._is_meaningful(name, now_s):
                gauge.offer(None, now_s)
            else:
                gauge.offer(count * gauge.step, now_s)
            if gauge.at_s != now_s:
                all_believed = False
        wait_s = request.every_s if all_believed else 0.0
        self._next_read_s[request] = now_s + wait_s

    def _step(self, point: Point, scale_factor: float | None, now_s: float) -> float | None:
        """Return what one count of the point is worth, if all its factors are known."""
        if not scale_factor or not point.scale:
            return None
        step = scale_factor * point.scale
        for other in point.times:
            factor = self.read(other, now_s)
            if not step or not factor:
                return None
            step *= factor
        if point.per_12_v:
            step *= self.options.nominal_v / 12
        return step

    def _is_meaningful(self, name: str, now_s: float) -> bool:
        if name in self.profile.control and not self.identified:
            return False  # on another model, a control's register means something else
        return self.requirement_met(name, now_s)

    async def _read_words(self, port: Port, function: int, address: int, count: int) -> list[int]:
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


def _write_function(control: Control, point: Point, word_count: int) -> int:
    if control.function:
        return control.function
    if word_count > 1:
        return functions.WRITE_REGISTERS
    if point.function == functions.READ_COILS:
        return functions.WRITE_COIL
    return functions.WRITE_REGISTER


def _patched(block: list[int], first: int, changes: dict[int, list[int]]) -> list[int]:
    """Return a block that starts at `first`, with other words at some of its addresses."""
    patched = list(block)
    for address, words in changes.items():
        offset = address - first
        patched[offset : offset + len(words)] = words
    return patched


def _now_s() -> float:
    return asyncio.get_running_loop().time()
