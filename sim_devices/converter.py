"""A programmable DC-DC stage on the reference Modbus map. No product on sale has this map."""

from collections.abc import Sequence
from math import pi
from random import Random

from sim_devices.modbus_unit import ILLEGAL_VALUE, RefusalError, Unit, high_first, s16, signed, span, u16
from sim_devices.plant.converters import Buck, Mode, Orders, Port
from sim_devices.plant.plant import Plant

_ENABLE, _MODE, _LAPSE, _CURRENT, _VOLTAGE, _DUTY, _PHASE = range(7)
_CHARGE, _DISCHARGE, _STORE_MAX, _STORE_MIN, _BUS_MAX, _BUS_LIMIT = range(7, 13)
_STATUS = 16
_TEMPERATURE = 17
_SOC = 18
_SPARE = 19
_OWN_V = 20
_OWN_A = 22
_BUS_V = 24
_BUS_W = 26
_WHOLE_DUTY = 50_000
_PER_RAD = 10_000
_HIGHEST = {_ENABLE: 1, _MODE: max(Mode), _DUTY: _WHOLE_DUTY}
_FIRST_LAPSE = 50
_NO_TEMPERATURE = -0x8000
_NO_SOC = 0xFFFF
_NOISE_V = 0.001
_NOISE_A = 0.003


class ReferenceConverter(Unit):
    """A battery's SOC stands for what its own BMS would say."""

    functions = (3, 6, 16)
    baud = 115_200

    def __init__(self, plant: Plant, stage: Port | Buck, seed: str = "converter") -> None:
        super().__init__(plant)
        self.stage = stage
        self._random = Random(seed)
        self._renewed_s = plant.now_s
        self.lose_power()
        plant.watchers.append(self._lapse)

    def read_registers(self, function: int, address: int, count: int) -> list[int]:
        return span(self._commands | self._measurements(), address, count)

    def write_registers(self, function: int, address: int, values: Sequence[int]) -> None:
        span(self._commands, address, len(values))
        written = dict(enumerate(values, address))
        too_high = any(value > _HIGHEST.get(place, 0xFFFF) for place, value in written.items())
        if too_high or abs(signed(written.get(_PHASE, 0))) > round(pi / 2 * _PER_RAD):
            raise RefusalError(ILLEGAL_VALUE)
        self._renewed_s = self.plant.now_s if _ENABLE in written else self._renewed_s
        self._obey(self._commands | written)

    def lose_power(self) -> None:
        self._obey(dict.fromkeys(range(_STATUS), 0) | {_LAPSE: _FIRST_LAPSE})

    def _lapse(self, dt_s: float) -> None:
        if self._commands[_ENABLE] and 0 < self._commands[_LAPSE] / 10 <= self.plant.now_s - self._renewed_s:
            self.lose_power()

    def _obey(self, commands: dict[int, int]) -> None:
        self._commands = commands
        self.stage.orders = Orders(
            bool(commands[_ENABLE]),
            Mode(commands[_MODE]),
            signed(commands[_CURRENT]) / 100,
            commands[_VOLTAGE] / 100,
            commands[_DUTY] / _WHOLE_DUTY,
            signed(commands[_PHASE]) / _PER_RAD,
            *(commands[place] / 100 for place in (_CHARGE, _DISCHARGE, _STORE_MAX, _STORE_MIN, _BUS_MAX, _BUS_LIMIT)),
        )

    def _measurements(self) -> dict[int, int]:
        stage = self.stage
        gauss = self._random.gauss
        if isinstance(stage, Port):
            volts = stage.voltage_v
            amps = stage.current_a
            bus_w = stage.taken_w
            limited = False
            temperature = s16(self.plant.temperature_c * 10)
            soc = u16(stage.bank.soc * 10_000)
        else:
            (volts, given_a) = stage.terminals()
            temperature = _NO_TEMPERATURE
            soc = _NO_SOC
            amps = -given_a
            bus_w = -stage.given_w
            limited = stage.limited
        return {
            _STATUS: limited | stage.broken << 1,
            _TEMPERATURE: temperature,
            _SOC: soc,
            _SPARE: 0,
            **high_first(_OWN_V, gauss(volts, _NOISE_V) * 1000),
            **high_first(_OWN_A, gauss(amps, _NOISE_A) * 1000),
            **high_first(_BUS_V, gauss(self.plant.voltage_v, _NOISE_V) * 1000),
            **high_first(_BUS_W, gauss(bus_w, 0.002 * abs(bus_w)) * 100),
        }
