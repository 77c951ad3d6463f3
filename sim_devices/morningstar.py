"""A Morningstar TriStar MPPT charge controller."""

from collections.abc import Sequence
from math import inf

from sim_devices.modbus_unit import ILLEGAL_ADDRESS, RefusalError, coil_state, high_first, s16, signed, span, u16
from sim_devices.plant.charger import Charger, Stage
from sim_devices.plant.sensors import Meter
from sim_devices.solar_controller import SolarController

_V_PU = 180
_I_PU = 80
_PER_V = 2**15 / _V_PU
_PER_A = 2**15 / _I_PU
_PER_W = 2**17 / (_V_PU * _I_PU)
_SLAVE_CURRENT = 0x0058
_SLAVE_VOLTAGE = 0x0059
_ABSORPTION = 0xE000
_FLOAT = 0xE001
_STORED_LIMIT = 0xE01D
# the unnamed are assumed to read 0
_RAM = range(_SLAVE_VOLTAGE + 1)
_EEPROM = range(_ABSORPTION, _STORED_LIMIT + 1)
_EQUALISE = 0
_DISCONNECT = 2
_CLEAR_FAULTS = 0x14
_RESET = 0xFF
_DISCONNECTED = 2
_FAULT = 4
_EQUALISING = 8
_SLAVE = 9
_STATES = {Stage.OFF: 3, Stage.ABSORPTION: 6, Stage.FLOAT: 7}
_TRACKING = 5
_TIME_OUT_S = 60.0
_NO_PROBE = 0x80
_NIGHT_A = -0.215

SETTINGS_EDITED = 1 << 6
SLAVE_TIMED_OUT = 1 << 11


class TriStar(SolarController):
    """Any fault stops charging.

    Each override faults after 60 s without a write, and a negative value hands control back. It is assumed that a
    time-out drops both, and that zero too means no override.
    """

    functions = (1, 3, 4, 5, 6)
    closes_after_reply = True
    baud = 9600

    def __init__(self, charger: Charger, meter: Meter) -> None:
        super().__init__(charger, meter)
        self.eeprom = dict.fromkeys(_EEPROM, 0) | {
            _ABSORPTION: round(charger.absorption_v / self.twelves * _PER_V),
            _FLOAT: round(charger.float_v / self.twelves * _PER_V),
        }
        self.charged_ah = 0.0
        self._start()
        self.plant.watchers.append(self._run)

    @property
    def state(self) -> int:
        if self.faults or self.coils[_DISCONNECT]:
            return _FAULT if self.faults else _DISCONNECTED
        if any(value > 0 for value in self.overrides.values()):
            return _SLAVE
        if self.coils[_EQUALISE] and self.charger.stage is not Stage.OFF:
            return _EQUALISING  # in name only: its equalising voltage is taken to be that of absorption
        return _STATES.get(self.charger.stage, _TRACKING)

    def read_bits(self, function: int, address: int, count: int) -> list[bool]:
        return span(self.coils, address, count)

    def read_registers(self, function: int, address: int, count: int) -> list[int]:
        return span(self._ram() if address in _RAM else self.eeprom, address, count)

    def write_coil(self, address: int, raw: int) -> None:
        span(self.coils, address, 1)
        on = coil_state(raw)
        if address in (_EQUALISE, _DISCONNECT):
            self.coils[address] = on
        elif address == _CLEAR_FAULTS and on:
            self.faults &= SETTINGS_EDITED
        elif on:
            self._start()
        self._apply()

    def write_registers(self, function: int, address: int, values: Sequence[int]) -> None:
        if address in self.overrides:
            self.overrides[address] = signed(values[0])
            self._ends_s[address] = self.plant.now_s + _TIME_OUT_S if self.overrides[address] > 0 else inf
            self.faults &= ~SLAVE_TIMED_OUT
        elif address in self.eeprom:
            self.eeprom[address] = values[0]
            self.flash_writes += 1
            self.faults |= SETTINGS_EDITED
        else:
            raise RefusalError(ILLEGAL_ADDRESS)
        self._apply()

    def lose_power(self) -> None:
        self._start()

    def _start(self) -> None:
        """Clear the RAM and read the EEPROM, which it does at no other time."""
        self.faults = 0
        self.coils = dict.fromkeys((_EQUALISE, _DISCONNECT, _CLEAR_FAULTS, _RESET), False)
        self.charger.absorption_v = self.eeprom[_ABSORPTION] / _PER_V * self.twelves
        self.charger.float_v = self.eeprom[_FLOAT] / _PER_V * self.twelves
        self._stored_limit_a = self.eeprom[_STORED_LIMIT] / _PER_A or inf
        self._drop_overrides()

    def _drop_overrides(self) -> None:
        self.overrides = {_SLAVE_CURRENT: 0, _SLAVE_VOLTAGE: 0}
        self._ends_s = dict.fromkeys(self.overrides, inf)
        self._apply()

    def _apply(self) -> None:
        charger = self.charger
        current = self.overrides[_SLAVE_CURRENT]
        voltage = self.overrides[_SLAVE_VOLTAGE]
        charger.enabled = not self.faults and not self.coils[_DISCONNECT]
        charger.limit_a = min(current / _PER_A if current > 0 else inf, self._stored_limit_a)
        charger.external_v = voltage / _PER_V if voltage > 0 else None

    def _run(self, dt_s: float) -> None:
        self.charged_ah += self.charger.output_a * dt_s / 3600
        if self.plant.now_s >= min(self._ends_s.values()):
            self.faults |= SLAVE_TIMED_OUT
            self._drop_overrides()

    def _ram(self) -> dict[int, int]:
        now = self.readings()
        charger = self.charger
        battery = s16(now.battery_v * _PER_V)
        output = s16((now.output_a if now.pv_v else _NIGHT_A) * _PER_A)
        target_v = 0.0 if charger.stage is Stage.OFF else charger.target_v(self.plant.temperature_c)
        return dict.fromkeys(_RAM, 0) | {
            0x0000: _V_PU,
            0x0002: _I_PU,
            0x0018: battery,
            0x001B: s16(now.pv_v * _PER_V),
            0x001C: output,
            0x001D: s16(now.pv_a * _PER_A),
            0x0023: s16(now.controller_c),
            0x0024: s16(now.battery_c) if charger.has_probe else _NO_PROBE,
            0x0025: s16(now.battery_c),
            0x0026: battery,  # the slow copies are not filtered here
            0x0027: output,
            0x002C: self.faults,
            0x0032: self.state,
            0x0033: u16((charger.external_v or target_v) * _PER_V),
            **high_first(0x0034, self.charged_ah * 10),
            0x003A: u16(now.battery_v * now.output_a * _PER_W),
            0x003B: u16(now.pv_v * now.pv_a * _PER_W),
            0x003D: s16(now.pv_v * _PER_V),  # the last sweep's best voltage, and its open-circuit voltage
            0x003E: s16(now.pv_v * 1.2 * _PER_V),
            **self.overrides,
        }
