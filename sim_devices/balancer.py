"""A block monitor and balancer on the reference Modbus map. No product on sale has this map."""

from collections.abc import Sequence
from math import sqrt
from random import Random

from sim_devices.modbus_unit import ILLEGAL_VALUE, RefusalError, Unit, s16, signed, span, u16
from sim_devices.plant.balancers import EVEN_DUTY, Balancer, Converters, DynamicCapacitor
from sim_devices.plant.plant import Plant

_ENABLE = 0x0000
_VOLTAGES = 0x0100
_CURRENTS = 0x0200
_COMMANDS = 0x0300
_DUTIES = 0x0400
_CHANNELS = range(32)
_NO_BLOCK = 0xFFFF
_PER_A = 100
_WHOLE_DUTY = 10_000
_LAPSE_S = 60.0
_NOISE_MV = 1.0  # of one cell


class ReferenceBalancer(Unit):
    """With no `balancer` it only measures, and leaves in place any other that the plant has."""

    functions = (3, 6, 16)
    baud = 9600

    def __init__(self, plant: Plant, balancer: Balancer | None, seed: str = "balancer") -> None:
        super().__init__(plant)
        self.balancer = balancer
        if balancer:
            plant.balancer = balancer
        self._stage = balancer or Balancer()  # an idle one keeps the enable register
        self._random = Random(seed)
        self._written_s = plant.now_s
        plant.watchers.append(self._lapse)

    def read_registers(self, function: int, address: int, count: int) -> list[int]:
        return span(self._page(address & 0xFF00), address, count)

    def write_registers(self, function: int, address: int, values: Sequence[int]) -> None:
        stage = self._stage
        page = address & 0xFF00
        span({} if page in (_VOLTAGES, _CURRENTS) else self._page(page), address, len(values))
        if max(values) > {_ENABLE: 1, _DUTIES: _WHOLE_DUTY}.get(page, 0xFFFF):
            raise RefusalError(ILLEGAL_VALUE)
        channels = enumerate(values, address - page)
        if page == _ENABLE and values[0]:
            stage.enabled = True
            self._written_s = self.plant.now_s
        elif page == _ENABLE:
            self._stop()
        elif isinstance(stage, Converters):
            stage.commands_a.update({index: signed(value) / _PER_A for index, value in channels})
        elif isinstance(stage, DynamicCapacitor):
            stage.duties.update({index: value / _WHOLE_DUTY for index, value in channels})

    def lose_power(self) -> None:
        self._stop()

    def _page(self, page: int) -> dict[int, int]:
        stage = self._stage
        values = []
        if page == _ENABLE:
            values = [int(stage.enabled)]
        elif page == _VOLTAGES:
            values = [self._millivolts(index) for index in _CHANNELS]
        elif page == _CURRENTS:
            currents_a = dict(enumerate(self.plant.balance_currents_a))
            values = [s16(currents_a.get(index, 0.0) * _PER_A) for index in _CHANNELS]
        elif page == _COMMANDS and isinstance(stage, Converters):
            values = [s16(stage.commands_a.get(index, 0.0) * _PER_A) for index in _CHANNELS]
        elif page == _DUTIES and isinstance(stage, DynamicCapacitor):
            values = [u16(stage.duties.get(index, EVEN_DUTY) * _WHOLE_DUTY) for index in _CHANNELS]
        return dict(enumerate(values, page))

    def _millivolts(self, index: int) -> int:
        blocks = self.plant.bank.blocks
        if index >= len(blocks):
            return _NO_BLOCK
        seen_mv = self._random.gauss(self.plant.block_voltages_v[index] * 1000, _NOISE_MV * sqrt(blocks[index].cells))
        return min(u16(seen_mv), _NO_BLOCK - 1)

    def _stop(self) -> None:
        stage = self._stage
        stage.enabled = False
        if isinstance(stage, Converters):
            stage.commands_a.clear()
        elif isinstance(stage, DynamicCapacitor):
            stage.duties.clear()

    def _lapse(self, dt_s: float) -> None:
        if self._stage.enabled and self.plant.now_s - self._written_s >= _LAPSE_S:
            self._stop()
