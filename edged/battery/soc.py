"""The SOC that the rules act on, by the method that the site file selects.

The filter and the count both run whichever is selected. The count is the filter's witness: the cutoff comes no
later than by counting, unless the filter is sure that the count is wrong.
"""

from math import hypot

from msgspec import Struct

from edged.battery import kalman
from edged.battery.blocks import Blocks
from edged.battery.charge_profile import cell_ohm, rest_voltage_v
from edged.battery.coulomb_count import (
    LONGEST_BRIDGED_GAP_S,
    SHORT_GAP_S,
    UNSEEN_DRAW_PER_S,
    CoulombCount,
    monitor_change,
)
from edged.battery.kalman import Estimate
from edged.battery.network import is_familiar, network_soc
from edged.battery.reading import BatteryReading
from edged.battery.smoothing import smoothed
from edged.records import replace
from edged.site.battery import Battery

_KNOWN_FROM_DEVIATION = 0.12
_KNOWN_UNTIL_DEVIATION = 0.2
_MOST_MARGIN = 0.15
_SURE_DEVIATIONS = 2.0
_UNWITNESSED_DEVIATIONS = 1.5
_ANCHOR_ABOVE_DEVIATION = 0.05
_MONITOR_MOST_ABOVE_VOLTAGE = 0.2
_MONITOR_COUNT_DOUBT = 0.05  # of what it counted
_MONITOR_DRIFT_PER_S = 0.001 / 3600
_CLAIMS_FULL = 0.995
_NEARLY_THERE = 0.02
_LIFTED_CELL_V = 0.1
_CLEAR_CURRENT_C = 0.015
_BACKWARDS_CONFIRM_S = 600.0
_NETWORK_SMOOTHING_S = 60.0
_APART = 0.10
_TOGETHER_SHARE = 0.7
_APART_ALARM_S = 1800.0


class SocFilter(Struct, frozen=True, kw_only=True):
    estimate: Estimate | None = None
    gap_s: float = 0.0  # since the last reading that it took
    last_monitor_soc: float | None = None  # what the monitor said then
    shunt_reversed_s: float = 0.0

    @property
    def shunt_reversed(self) -> bool:
        """Whether the shunt reports a charge as a discharge."""
        return self.shunt_reversed_s >= _BACKWARDS_CONFIRM_S


class Soc(Struct, frozen=True, kw_only=True):
    """While it is not `known`, the figures are the last that were."""

    value: float | None = None
    cautious: float = 0.0  # of the weakest block, less a margin for doubt; the cutoff uses this
    deviation: float | None = None  # None where the method states none
    unknown_s: float = 0.0
    monitor_disagrees_s: float = 0.0  # for which the monitor has disagreed

    @property
    def known(self) -> bool:
        return self.value is not None and self.unknown_s == 0

    @property
    def disputed(self) -> bool:
        return self.monitor_disagrees_s >= _APART_ALARM_S


def update_filter(
    battery: Battery,
    before: SocFilter,
    reading: BatteryReading,
    newly_counted: bool,
    dt_s: float,
    *,
    isolated: bool = False,
) -> SocFilter:
    """`newly_counted` says that the count has just taken its start from the monitor.

    An `isolated` bank takes no current and shows its charger's voltage, so there is nothing to learn.
    """
    voltage_v = reading.voltage_v
    current_a = reading.current_a
    monitor_soc = reading.monitor_soc
    if voltage_v is None or current_a is None:
        return replace(before, gap_s=before.gap_s + max(dt_s, 1e-3))
    backwards_s = _backwards_s(battery, before, voltage_v, current_a, dt_s)
    if backwards_s >= _BACKWARDS_CONFIRM_S:
        return SocFilter(shunt_reversed_s=backwards_s)  # all that it learnt is wrong
    estimate = before.estimate
    gap_s = before.gap_s
    if estimate is None:
        estimate = kalman.start(battery)
        dt_s = 0.0
        newly_counted = not before.shunt_reversed
    elif gap_s <= SHORT_GAP_S:
        dt_s += gap_s
    else:
        estimate = _bridged(battery, estimate, before.last_monitor_soc, reading, gap_s + dt_s)
        dt_s = 0.0
        newly_counted &= (monitor_soc or 0.0) < _CLAIMS_FULL
    unanchored = newly_counted and estimate.deviation > _ANCHOR_ABOVE_DEVIATION
    if unanchored and monitor_soc is not None and _could_be(battery, monitor_soc, reading):
        estimate = _anchored(battery, before.estimate and estimate, monitor_soc)
    if not isolated:
        estimate = kalman.update(estimate, battery, voltage_v, current_a, reading.temperature_c, dt_s)
    return SocFilter(estimate=estimate, gap_s=0.0, last_monitor_soc=monitor_soc, shunt_reversed_s=backwards_s)


def fill_filter(battery: Battery, before: SocFilter, soc: float) -> SocFilter:
    return replace(before, estimate=kalman.filled(before.estimate or kalman.start(battery), soc))


def judge_soc(
    battery: Battery,
    before: Soc,
    count: CoulombCount,
    filtered: SocFilter,
    reading: BatteryReading,
    blocks: Blocks,
    dt_s: float,
    *,
    monitor_misled: bool = False,
) -> Soc:
    """With a cell missing, the bank's voltage says nothing of its SOC, and only the count is left."""
    own: _Figures | None
    if battery.soc_method == "count" or blocks.failed:
        own = (
            (count.soc, count.cautious, None)
            if count.soc is not None and count.known and not filtered.shunt_reversed
            else None
        )
    else:
        own = _estimated(battery, before, count, filtered, reading, dt_s)
    apart_s = before.monitor_disagrees_s if own is None else _apart_s(before, own, reading.monitor_soc, dt_s)
    if battery.soc_source == "monitor" and reading.monitor_soc is not None and not monitor_misled:
        own = reading.monitor_soc, reading.monitor_soc, None
    if own is None:
        return replace(before, unknown_s=before.unknown_s + max(dt_s, 1e-3))
    value, low, deviation = own
    return Soc(
        value=value,
        cautious=max(low + min(blocks.offsets), 0.0),
        deviation=deviation,
        unknown_s=0.0,
        monitor_disagrees_s=apart_s,
    )


def health(battery: Battery, filtered: SocFilter) -> float:
    """Return the share of the nameplate to count on."""
    return min(filtered.estimate.health, 1.0) if filtered.estimate and battery.soc_method == "kalman" else 1.0


_Figures = tuple[float, float, float | None]  # the value, the cautious value and the deviation


def _estimated(
    battery: Battery, before: Soc, count: CoulombCount, filtered: SocFilter, reading: BatteryReading, dt_s: float
) -> _Figures | None:
    estimate = filtered.estimate
    if estimate is None or filtered.gap_s or reading.voltage_v is None or reading.current_a is None:
        return None
    value = estimate.soc
    deviation = estimate.deviation
    inputs = reading.voltage_v, reading.current_a, reading.temperature_c
    if battery.network and is_familiar(battery.network, *inputs):
        last = before.value if before.known else None
        answer = smoothed(last, network_soc(battery.network, *inputs), _NETWORK_SMOOTHING_S, dt_s)
        low = min(_cautious(answer, battery.network.deviation, count), value + _SURE_DEVIATIONS * deviation)
        return answer, low, battery.network.deviation
    if deviation > (_KNOWN_UNTIL_DEVIATION if before.known else _KNOWN_FROM_DEVIATION):
        return None
    return value, _cautious(value, deviation, count), deviation


def _cautious(value: float, deviation: float, count: CoulombCount) -> float:
    if not count.known or count.cautious > value + _SURE_DEVIATIONS * deviation:
        return value - min(_UNWITNESSED_DEVIATIONS * deviation, _MOST_MARGIN)
    margin = min(max(deviation - kalman.FULL_DEVIATION, 0.0), _MOST_MARGIN)
    return min(value - margin, max(count.cautious, value - _SURE_DEVIATIONS * deviation))


def _apart_s(before: Soc, own: _Figures, monitor_soc: float | None, dt_s: float) -> float:
    value, _, deviation = own
    allowed = max(_APART, _SURE_DEVIATIONS * (deviation or 0.0)) * (_TOGETHER_SHARE if before.disputed else 1.0)
    return before.monitor_disagrees_s + dt_s if monitor_soc is not None and abs(monitor_soc - value) > allowed else 0.0


def _backwards_s(battery: Battery, before: SocFilter, voltage_v: float, current_a: float, dt_s: float) -> float:
    """Only a charger can hold a bank this far over its rest voltage, so the current's sign shows how it is wired."""
    lifted = voltage_v > rest_voltage_v(battery, 1.0) + battery.cells * _LIFTED_CELL_V
    if lifted and abs(current_a) > battery.capacity_ah * _CLEAR_CURRENT_C:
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
            return kalman.after_gap(estimate, change, _MONITOR_COUNT_DOUBT * abs(change) + _MONITOR_DRIFT_PER_S * gap_s)
    unseen = gap_s * UNSEEN_DRAW_PER_S
    return kalman.after_gap(estimate, -unseen / 2 if gap_s <= LONGEST_BRIDGED_GAP_S else 0.0, unseen / 2)


def _could_be(battery: Battery, soc: float, reading: BatteryReading) -> bool:
    """The voltage shows a monitor's claim that is far too high."""
    model = battery.model
    voltage_v = reading.voltage_v or 0.0
    current_a = reading.current_a or 0.0
    # Lithium cells differ by make far more than lead-acid ones do.
    doubt_v = hypot(model.wander_v, model.rest_deviation_v * battery.lithium)
    slack_v = battery.cells * (2 * doubt_v + model.sag_v.at(soc) - current_a * cell_ohm(battery))
    return voltage_v + slack_v >= rest_voltage_v(battery, soc - _MONITOR_MOST_ABOVE_VOLTAGE)


def _anchored(battery: Battery, estimate: Estimate | None, soc: float) -> Estimate:
    if estimate is None:
        return kalman.start(battery, soc, kalman.FULL_DEVIATION)
    return replace(kalman.filled(estimate, soc), held_full=False)
