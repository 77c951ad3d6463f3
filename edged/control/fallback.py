"""What guards the battery while the rules are failing.

It calls none of the rules, since any of them may be the one that fails. Keep it small enough to check by eye.
"""

from msgspec import Struct

from edged.battery.reading import BatteryReading
from edged.site.battery import Battery

_CONFIRM_S = 5.0  # rides through a motor's inrush
_CONFIRM_SAMPLES = 2
_STORED_SHARE = 0.9  # of a charge
_VOLTAGE_SOC_MARGIN = 0.08  # a rest-voltage table is this far out for many banks
_CHARGED_BELOW_FLOAT_CELL_V = 0.03
_CHARGED_S = 1800.0
_BAN_S = 600.0  # so that a reading on the edge does not rewrite a stored limit at every tick
_OVER_MAX_CELL_V = 0.01
_UNKNOWN_C = 30.0  # warm is the cautious guess for a voltage


class Floor(Struct, frozen=True, kw_only=True):
    counted_soc: float | None = None  # counted on from the rules' last figure
    cut: bool = False
    low_s: float = 0.0
    low_samples: int = 0
    blind_s: float = 0.0
    charged_s: float = 0.0  # spent at the float voltage since it was last low

    @property
    def recharged(self) -> bool:
        return self.charged_s >= _CHARGED_S


def keep_floor(battery: Battery, before: Floor, reading: BatteryReading, dt_s: float) -> Floor:
    """The loads go off at the floor, and return only after half an hour at the float voltage."""
    counted_soc = None
    if before.counted_soc is not None and reading.current_a is not None:
        stored_a = min(reading.current_a, reading.current_a * _STORED_SHARE)
        counted_soc = min(before.counted_soc + stored_a * dt_s / (3600 * battery.capacity_ah), 1.0)
    if reading.voltage_v is None:
        blind_s = before.blind_s + dt_s
        return Floor(counted_soc=counted_soc, cut=before.cut or blind_s > battery.blind_minutes * 60, blind_s=blind_s)

    socs = [soc for soc in (counted_soc, reading.monitor_soc) if soc is not None]
    soc = min(socs) if socs else battery.rest_cell_v.where(reading.voltage_v / battery.cells) - _VOLTAGE_SOC_MARGIN
    bms_forbids = reading.bms is not None and reading.bms.discharge_a == 0
    if soc <= battery.cutoff_soc or reading.voltage_v <= battery.low_voltage_v or bms_forbids:
        low_s = before.low_s + dt_s
        low_samples = before.low_samples + (0 if reading.sample_gap_s == 0 else 1)
        confirmed = low_s >= _CONFIRM_S and low_samples >= _CONFIRM_SAMPLES
        return Floor(counted_soc=counted_soc, cut=before.cut or confirmed, low_s=low_s, low_samples=low_samples)

    lowest_float_v = min(float_v(battery, reading), battery.cells * battery.float_cell_v)  # for a charger with no probe
    charged = reading.voltage_v >= lowest_float_v - battery.cells * _CHARGED_BELOW_FLOAT_CELL_V
    charged_s = before.charged_s + dt_s if charged and soc >= battery.reconnect_soc else before.charged_s
    return Floor(counted_soc=counted_soc, cut=before.cut and charged_s < _CHARGED_S, charged_s=charged_s)


def ban_s(battery: Battery, before_s: float, reading: BatteryReading, dt_s: float) -> float:
    """Return for how long no charge is allowed."""
    temperature_c = _temperature_c(battery, reading)
    if temperature_c is None:
        harmed = battery.lithium and battery.min_charge_c >= 0 and reading.bms is None
    else:
        harmed = not battery.min_charge_c <= temperature_c < battery.max_charge_c
    most_v = _compensated_v(battery, battery.charge_cell_v, 25.0 if temperature_c is None else temperature_c)
    over_voltage = (reading.voltage_v or 0.0) > most_v + battery.cells * _OVER_MAX_CELL_V
    bms_forbids = reading.bms is not None and reading.bms.charge_a == 0
    return _BAN_S if harmed or over_voltage or bms_forbids else max(before_s - dt_s, 0.0)


def current_limit_a(battery: Battery, reading: BatteryReading) -> float:
    """Return the first stage's current while all is well, and else the last one's."""
    allowed_a = battery.charge_current_a if reading.bms is None else reading.bms.charge_a
    unread = reading.voltage_v is None or (battery.bms is not None and reading.bms is None)
    warm = (_temperature_c(battery, reading) or 0.0) > battery.derate_from_c
    if unread or warm or allowed_a < battery.charge_current_a:
        return min(battery.last_stage_current_a, allowed_a)
    return battery.charge_current_a


def float_v(battery: Battery, reading: BatteryReading) -> float:
    temperature_c = _temperature_c(battery, reading)
    voltage_v = _compensated_v(battery, battery.float_cell_v, _UNKNOWN_C if temperature_c is None else temperature_c)
    return voltage_v if reading.bms is None else min(voltage_v, reading.bms.charge_v)


def _temperature_c(battery: Battery, reading: BatteryReading) -> float | None:
    return battery.assumed_temperature_c if reading.temperature_c is None else reading.temperature_c


def _compensated_v(battery: Battery, cell_v: float, temperature_c: float) -> float:
    return min(battery.cells * (cell_v + battery.cell_v_per_k * (temperature_c - 25)), battery.max_voltage_v)
