"""Running the Kalman filter on real readings: its start, gaps, and a shunt that is wired the wrong way round."""

from math import hypot

from msgspec import Struct

from edged.arithmetic import counted_up
from edged.battery import kalman
from edged.battery.charge_profile import cell_ohm, rest_voltage_v
from edged.battery.coulomb_count import LONGEST_BRIDGED_GAP_S, SHORT_GAP_S, UNSEEN_DRAW_PER_S, monitor_change
from edged.battery.kalman_states import Estimate
from edged.battery.reading import BatteryReading
from edged.records import replace
from edged.site.battery import Battery

_ANCHOR_ABOVE_DEVIATION = 0.05
_MONITOR_MOST_ABOVE_VOLTAGE = 0.2
_MONITOR_COUNT_DOUBT = 0.05  # of what it counted
_MONITOR_DRIFT_PER_S = 0.001 / 3600
_CLAIMS_FULL = 0.995
_NEARLY_THERE = 0.02
_LIFTED_CELL_V = 0.1  # over a full cell's rest voltage
_CLEAR_CURRENT_C_RATE = 0.015  # more than a shunt's offset
_REVERSED_CONFIRM_S = 600.0  # a surface charge has gone by then


class SocFilter(Struct, frozen=True, kw_only=True):
    estimate: Estimate | None = None
    gap_s: float = 0.0
    last_monitor_soc: float | None = None
    shunt_reversed_s: float = 0.0

    @property
    def shunt_reversed(self) -> bool:
        return self.shunt_reversed_s >= _REVERSED_CONFIRM_S


def update_filter(
    battery: Battery,
    before: SocFilter,
    reading: BatteryReading,
    dt_s: float,
    *,
    newly_counted: bool,
    isolated: bool,
) -> SocFilter:
    """`newly_counted` says that the count has just taken its start from the monitor.

    An `isolated` bank takes no current and shows its charger's voltage, so there is nothing to learn.
    """
    voltage_v = reading.voltage_v
    current_a = reading.current_a
    monitor_soc = reading.monitor_soc
    if voltage_v is None or current_a is None:
        return replace(before, gap_s=counted_up(before.gap_s, dt_s))
    reversed_s = _reversed_s(battery, before, voltage_v, current_a, dt_s)
    if reversed_s >= _REVERSED_CONFIRM_S:
        return SocFilter(shunt_reversed_s=reversed_s)  # all that it learnt is wrong

    estimate = before.estimate
    if estimate is None:
        estimate = kalman.start(battery)
        dt_s = 0.0
        newly_counted = not before.shunt_reversed
    elif before.gap_s <= SHORT_GAP_S:
        dt_s += before.gap_s
    else:
        estimate = _bridged(battery, estimate, before.last_monitor_soc, reading, before.gap_s + dt_s)
        dt_s = 0.0
        newly_counted = newly_counted and (monitor_soc or 0.0) < _CLAIMS_FULL
    unanchored = newly_counted and estimate.deviation > _ANCHOR_ABOVE_DEVIATION
    if unanchored and monitor_soc is not None and _could_be(battery, monitor_soc, reading):
        if before.estimate is None:
            estimate = kalman.start(battery, monitor_soc, kalman.FULL_DEVIATION)
        else:
            estimate = replace(kalman.filled(estimate, monitor_soc), held_full=False)
    if not isolated:
        estimate = kalman.update(estimate, battery, voltage_v, current_a, reading.temperature_c, dt_s)
    return SocFilter(estimate=estimate, last_monitor_soc=monitor_soc, shunt_reversed_s=reversed_s)


def fill_filter(battery: Battery, before: SocFilter, soc: float) -> SocFilter:
    return replace(before, estimate=kalman.filled(before.estimate or kalman.start(battery), soc))


def health(battery: Battery, soc_filter: SocFilter) -> float:
    """Return the share of the nameplate to count on."""
    if soc_filter.estimate and battery.soc_method == "kalman":
        return min(soc_filter.estimate.health, 1.0)
    return 1.0


def _reversed_s(battery: Battery, before: SocFilter, voltage_v: float, current_a: float, dt_s: float) -> float:
    """Only a charger can hold a bank this far over its rest voltage, so the current's sign shows how it is wired."""
    clear = abs(current_a) > battery.capacity_ah * _CLEAR_CURRENT_C_RATE
    if clear and voltage_v > rest_voltage_v(battery, 1.0) + battery.cells * _LIFTED_CELL_V:
        return before.shunt_reversed_s + dt_s if current_a < 0 else 0.0
    return before.shunt_reversed_s if before.shunt_reversed else 0.0


def _bridged(
    battery: Battery, estimate: Estimate, then: float | None, reading: BatteryReading, gap_s: float
) -> Estimate:
    """A monitor that lost power may claim to be full, and on LFP no voltage can refute that."""
    now = reading.monitor_soc
    if then is not None and now is not None and (now < _CLAIMS_FULL or now - then < _NEARLY_THERE):
        change = monitor_change(battery, then, now, gap_s)
        if change <= _NEARLY_THERE or _could_be(battery, estimate.soc + change, reading):
            doubt = _MONITOR_COUNT_DOUBT * abs(change) + _MONITOR_DRIFT_PER_S * gap_s
            return kalman.after_gap(estimate, change, doubt)
    unseen = gap_s * UNSEEN_DRAW_PER_S
    change = -unseen / 2 if gap_s <= LONGEST_BRIDGED_GAP_S else 0.0
    return kalman.after_gap(estimate, change, unseen / 2)


def _could_be(battery: Battery, soc: float, reading: BatteryReading) -> bool:
    """The voltage shows a monitor's claim that is far too high."""
    model = battery.model
    # Lithium cells differ by make far more than lead-acid ones do.
    doubt_v = hypot(model.wander_v, model.rest_deviation_v) if battery.lithium else model.wander_v
    lift_v = (reading.current_a or 0.0) * cell_ohm(battery)
    slack_v = battery.cells * (2 * doubt_v + model.sag_v.at(soc) - lift_v)
    return (reading.voltage_v or 0.0) + slack_v >= rest_voltage_v(battery, soc - _MONITOR_MOST_ABOVE_VOLTAGE)
