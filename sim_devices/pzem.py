"""A PZEM-017 DC meter, with its shunt in the battery's lead."""

from collections.abc import Sequence

from sim_devices.modbus_unit import ILLEGAL_VALUE, RefusalError, Unit, low_first, span, u16
from sim_devices.plant.sensors import Meter

_HIGH_ALARM, _LOW_ALARM, _UNIT_ID, _SHUNT = range(4)
_SHUNTS_A = (100, 50, 200, 300)
_CLEAR_ENERGY = 0x42


class Pzem017(Unit):
    """Its current has no sign: it is assumed to read the same for a charge as for a discharge."""

    functions = (3, 4, 6, _CLEAR_ENERGY)
    other_ids = (0xF8,)
    baud = 9600

    def __init__(self, meter: Meter) -> None:
        super().__init__(meter.plant)
        self.meter = meter
        self.stored = {_HIGH_ALARM: 30_000, _LOW_ALARM: 700, _SHUNT: 0}
        self.fitted_shunt_a = 100  # if the stored size is another, every current is wrong by their ratio
        self.energy_wh = 0.0
        self.plant.watchers.append(self._count)

    def read_registers(self, function: int, address: int, count: int) -> list[int]:
        if function == 3:
            return span(self.stored | {_UNIT_ID: self.unit_id}, address, count)
        voltage_v = self.meter.voltage_v()
        current_a = self._shown_a(self.meter.amps(self.plant.current_a))
        inputs = {
            0: u16(voltage_v * 100),
            1: u16(current_a * 100),
            **low_first(2, voltage_v * current_a * 10),
            **low_first(4, int(self.energy_wh)),
            6: 0xFFFF * (voltage_v * 100 > self.stored[_HIGH_ALARM]),
            7: 0xFFFF * (voltage_v * 100 < self.stored[_LOW_ALARM]),
        }
        return span(inputs, address, count)

    def write_registers(self, function: int, address: int, values: Sequence[int]) -> None:
        ranges = {_HIGH_ALARM: range(0x10000), _LOW_ALARM: range(0x10000), _UNIT_ID: range(1, 248), _SHUNT: range(4)}
        if values[0] not in span(ranges, address, 1)[0]:
            raise RefusalError(ILLEGAL_VALUE)
        if address == _UNIT_ID:
            self.unit_id = values[0]
        else:
            self.stored[address] = values[0]
        self.flash_writes += 1

    def other_function(self, request: bytes) -> bytes:
        self.energy_wh = 0.0
        return request

    def _shown_a(self, current_a: float) -> float:
        return abs(current_a) * _SHUNTS_A[self.stored[_SHUNT]] / self.fitted_shunt_a

    def _count(self, dt_s: float) -> None:
        self.energy_wh += self._shown_a(self.plant.current_a) * self.plant.voltage_v * dt_s / 3600
