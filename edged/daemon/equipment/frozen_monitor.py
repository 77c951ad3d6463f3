"""Noticing a battery monitor that still answers, with values that no longer change."""

from dataclasses import dataclass
from typing import NamedTuple

from drivers.device import Device
from edged.battery.charge_profile import share_of_capacity
from edged.battery.reading import BatteryReading
from edged.site.battery import Battery

_LEAST_STILL_S = 30.0

# A large move of the witness's voltage counts at once, and a small one only after a longer stillness.
_WITNESS_SURE_CELL_V = 0.015
_WITNESS_MOVE_CELL_V = 0.004
_WITNESS_PATIENCE_S = 120.0

_SOC_MOVE = 0.003
_SOC_AT_REST_FROM = 0.99  # a monitor's SOC rightly stands still at full
_NO_SOC_MOVE = 0.05  # for a monitor with no SOC: a discharge of this much should have moved its voltage


class _Witness(NamedTuple):
    """Another device that measures the battery."""

    device: Device
    voltage_v: float


@dataclass
class FrozenMonitorCheck:
    """A quiet battery can read the same for long, so stillness alone proves nothing. Something else must have moved:
    another device's voltage, or the SOC that the monitor's own current implies.
    """

    battery: Battery
    frozen: bool = False
    _reading: BatteryReading | None = None
    _since_s: float = 0.0
    _witness: _Witness | None = None  # as it read when the stillness began

    def update(self, monitor: Device, reading: BatteryReading, other: Device | None, now_s: float) -> None:
        other_v = other.read("battery_voltage_v", now_s) if other else None
        witness = _Witness(device=other, voltage_v=other_v) if other and other_v else None
        if reading != self._reading or reading.voltage_v is None:
            self._reading = reading
            self._since_s = now_s
            self._witness = witness
            self.frozen = False
            return
        still_s = now_s - self._since_s
        if self.frozen or still_s < _LEAST_STILL_S:
            return
        if witness and self._witness and witness.device is self._witness.device:
            witness_moved = self._has_moved(monitor, self._witness, witness, still_s)
        else:
            self._witness = witness
            witness_moved = False
        self.frozen = witness_moved or self._soc_overdue(monitor, reading, still_s)

    def _has_moved(self, monitor: Device, before: _Witness, now: _Witness, still_s: float) -> bool:
        cell_v = _WITNESS_MOVE_CELL_V if still_s >= _WITNESS_PATIENCE_S else _WITNESS_SURE_CELL_V
        resolution_v = max(each.gauges["battery_voltage_v"].step or 0.0 for each in (monitor, now.device))
        return abs(now.voltage_v - before.voltage_v) > max(cell_v * self.battery.cells, 2.5 * resolution_v)

    def _soc_overdue(self, monitor: Device, reading: BatteryReading, still_s: float) -> bool:
        moved = share_of_capacity(self.battery, reading.current_a or 0.0, still_s)
        if reading.monitor_soc is None:
            return moved < -_NO_SOC_MOVE
        if moved > 0 and reading.monitor_soc >= _SOC_AT_REST_FROM:
            return False
        return abs(moved) > max(_SOC_MOVE, 2 * (monitor.gauges["soc"].step or 0.01))
