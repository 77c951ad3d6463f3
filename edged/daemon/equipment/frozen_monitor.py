"""Noticing a battery monitor that still answers, with values that no longer change."""

from dataclasses import dataclass

from drivers.device import Device
from edged.battery.charge_profile import share_of_capacity
from edged.battery.reading import BatteryReading
from edged.site.battery import Battery

_LEAST_STILL_S = 30.0
_WITNESS_MOVE_CELL_V = 0.004
_WITNESS_SURE_CELL_V = 0.015
_WITNESS_PATIENCE_S = 120.0
_SOC_MOVE = 0.003
_SOC_AT_REST_FROM = 0.99  # a monitor's SOC rightly stands still at full
_NO_SOC_MOVE = 0.05


@dataclass
class FrozenMonitorCheck:
    """A quiet battery can read the same for long, so stillness alone proves nothing. Something else must have moved:
    another device's voltage, or the SOC that the monitor's own current implies.
    """

    battery: Battery
    _reading: BatteryReading | None = None
    _since_s: float = 0.0
    _witness: tuple[Device, float] | None = None  # and the voltage that it read when the stillness began
    _frozen: bool = False

    def is_frozen(self, monitor: Device, reading: BatteryReading, witness: Device | None, now_s: float) -> bool:
        witness_v = witness and witness.read("battery_voltage_v", now_s)
        seen = (witness, witness_v) if witness and witness_v else None
        if reading != self._reading or reading.voltage_v is None:
            self._reading = reading
            self._since_s = now_s
            self._witness = seen
            self._frozen = False
        elif not self._frozen and (still_s := now_s - self._since_s) >= _LEAST_STILL_S:
            self._frozen = self._witness_moved(monitor, seen, still_s) or self._soc_overdue(monitor, reading, still_s)
        return self._frozen

    def _witness_moved(self, monitor: Device, seen: tuple[Device, float] | None, still_s: float) -> bool:
        if seen is None or self._witness is None or seen[0] is not self._witness[0]:
            self._witness = seen
            return False
        cell_v = _WITNESS_MOVE_CELL_V if still_s >= _WITNESS_PATIENCE_S else _WITNESS_SURE_CELL_V
        resolution_v = max(each.gauges["battery_voltage_v"].step or 0.0 for each in (monitor, seen[0]))
        return abs(seen[1] - self._witness[1]) > max(cell_v * self.battery.cells, 2.5 * resolution_v)

    def _soc_overdue(self, monitor: Device, reading: BatteryReading, still_s: float) -> bool:
        moved = share_of_capacity(self.battery, reading.current_a or 0.0, still_s)
        if reading.monitor_soc is None:
            return moved < -_NO_SOC_MOVE
        if moved > 0 and reading.monitor_soc >= _SOC_AT_REST_FROM:
            return False
        return abs(moved) > max(_SOC_MOVE, 2 * (monitor.gauges["soc"].step or 0.01))
