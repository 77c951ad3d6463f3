"""A Waveshare Modbus RTU relay board."""

from collections.abc import Sequence

from sim_devices.modbus_unit import ILLEGAL_ADDRESS, ILLEGAL_VALUE, RefusalError, Unit, coil_state, span
from sim_devices.plant.plant import Plant
from sim_devices.plant.source import Relay

_ALL = 0x00FF
_TIMED_ON = 0x0200
_TIMED_OFF = 0x0400
_MODES = 0x1000
_TOGGLE = 0x5500
_TICK_S = 0.1


class RelayBoard(Unit):
    """It is assumed that any command replaces a relay's running timer, and that every relay starts open."""

    functions = (1, 3, 5, 6, 15)
    baud = 9600

    def __init__(self, plant: Plant, relays: list[Relay]) -> None:
        super().__init__(plant)
        self.relays = relays
        self.follows_input = [False] * len(relays)
        self._inputs = [False] * len(relays)
        self._timers: dict[int, tuple[float, bool]] = {}  # relay -> when it switches, and to what
        plant.watchers.append(self._run_timers)

    def set_input(self, index: int, high: bool) -> None:
        self._inputs[index] = high
        if self.follows_input[index]:
            self.relays[index].closed = high

    def read_bits(self, function: int, address: int, count: int) -> list[bool]:
        return [relay.closed for relay in span(dict(enumerate(self.relays)), address, count)]

    def read_registers(self, function: int, address: int, count: int) -> list[bool]:
        return span(dict(enumerate(self.follows_input, _MODES)), address, count)

    def write_coil(self, address: int, raw: int) -> None:
        bank = address & 0xFF00
        index = address & 0x00FF
        if address != _ALL and (bank not in (0, _TIMED_ON, _TIMED_OFF) or index >= len(self.relays)):
            raise RefusalError(ILLEGAL_ADDRESS)
        if not bank:
            for each in range(len(self.relays)) if address == _ALL else [index]:
                self._switch(each, not self.relays[each].closed if raw == _TOGGLE else coil_state(raw))
        elif 0 < raw <= 0x7FFF:
            self._switch(index, bank == _TIMED_ON, raw * _TICK_S)
        else:
            raise RefusalError(ILLEGAL_VALUE)

    def write_registers(self, function: int, address: int, values: Sequence[int]) -> None:
        self.read_registers(function, address, 1)
        if values[0] > 1:
            raise RefusalError(ILLEGAL_VALUE)
        index = address - _MODES
        self.follows_input[index] = bool(values[0])
        self.flash_writes += 1
        self._timers.pop(index, None)
        self.set_input(index, self._inputs[index])

    def lose_power(self) -> None:
        self._timers.clear()
        for relay, follows, high in zip(self.relays, self.follows_input, self._inputs, strict=True):
            relay.closed = follows and high

    def _switch(self, index: int, closed: bool, for_s: float = 0.0) -> None:
        if self.follows_input[index]:
            return
        self.relays[index].closed = closed
        self._timers.pop(index, None)
        if for_s:
            self._timers[index] = self.plant.now_s + for_s, not closed

    def _run_timers(self, dt_s: float) -> None:
        for index, (due_s, closed) in list(self._timers.items()):
            if self.plant.now_s >= due_s:
                self._switch(index, closed)
