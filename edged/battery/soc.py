"""The SOC that the rules act on, by the method that the site file selects.

The filter and the count both run whichever is selected. The count is the filter's witness: the cutoff comes no
later than by counting, unless the filter is sure that the count is wrong.
"""

from msgspec import Struct

from edged.arithmetic import at_least, clamp, counted_up, positive_part, smoothed
from edged.battery.blocks import Blocks
from edged.battery.coulomb_count import CoulombCount
from edged.battery.kalman import FULL_DEVIATION
from edged.battery.network import is_familiar, network_soc
from edged.battery.reading import BatteryReading
from edged.battery.soc_filter import SocFilter
from edged.records import replace
from edged.site.battery import Battery

# An estimate is used once it is this sure, and until it is that unsure.
_KNOWN_FROM_DEVIATION = 0.12
_KNOWN_UNTIL_DEVIATION = 0.2
_MOST_MARGIN = 0.15
_SURE_DEVIATIONS = 2.0
_UNWITNESSED_DEVIATIONS = 1.5
_NETWORK_SMOOTHING_S = 60.0
_DISAGREES_BY = 0.10
_AGREES_AGAIN_SHARE = 0.7
_DISPUTED_AFTER_S = 1800.0


class Soc(Struct, frozen=True, kw_only=True):
    """While it is not `known`, the figures are the last that were."""

    value: float | None = None
    cautious: float = 0.0  # the weakest block's, less a margin for doubt; the cutoff uses this
    deviation: float | None = None  # None where the method states none
    unknown_s: float = 0.0
    monitor_disagrees_s: float = 0.0

    @property
    def known(self) -> bool:
        return self.value is not None and self.unknown_s == 0

    @property
    def disputed(self) -> bool:
        return self.monitor_disagrees_s >= _DISPUTED_AFTER_S


def judge_soc(
    battery: Battery,
    before: Soc,
    count: CoulombCount,
    soc_filter: SocFilter,
    reading: BatteryReading,
    blocks: Blocks,
    dt_s: float,
    *,
    monitor_misled: bool = False,
) -> Soc:
    """With a cell missing, the bank's voltage says nothing of its SOC, and only the count is left."""
    if battery.soc_method == "count" or blocks.failed:
        soc = _counted(count, soc_filter)
    else:
        soc = _estimated(battery, before, count, soc_filter, reading, dt_s)
    disagrees_s = before.monitor_disagrees_s
    if soc:
        disagrees_s = disagrees_s + dt_s if _monitor_disagrees(before, soc, reading.monitor_soc) else 0.0
    if battery.soc_source == "monitor" and reading.monitor_soc is not None and not monitor_misled:
        soc = Soc(value=reading.monitor_soc, cautious=reading.monitor_soc)
    if soc is None:
        return replace(before, unknown_s=counted_up(before.unknown_s, dt_s))
    weakest = soc.cautious + min(blocks.offsets) if blocks.sections else soc.cautious
    return replace(soc, cautious=positive_part(weakest), monitor_disagrees_s=disagrees_s)


def _counted(count: CoulombCount, soc_filter: SocFilter) -> Soc | None:
    if not count.known or soc_filter.shunt_reversed:
        return None
    return Soc(value=count.soc, cautious=count.cautious)


def _estimated(
    battery: Battery, before: Soc, count: CoulombCount, soc_filter: SocFilter, reading: BatteryReading, dt_s: float
) -> Soc | None:
    estimate = soc_filter.estimate
    if estimate is None or soc_filter.gap_s or reading.voltage_v is None or reading.current_a is None:
        return None
    value = estimate.soc
    deviation = estimate.deviation
    network = battery.network
    if network and is_familiar(network, reading.voltage_v, reading.current_a, reading.temperature_c):
        answer = network_soc(network, reading.voltage_v, reading.current_a, reading.temperature_c)
        answer = smoothed(before.value if before.known else None, answer, _NETWORK_SMOOTHING_S, dt_s)
        cautious = min(_cautious(answer, network.deviation, count), value + _SURE_DEVIATIONS * deviation)
        return Soc(value=answer, cautious=cautious, deviation=network.deviation)
    if deviation > (_KNOWN_UNTIL_DEVIATION if before.known else _KNOWN_FROM_DEVIATION):
        return None
    return Soc(value=value, cautious=_cautious(value, deviation, count), deviation=deviation)


def _cautious(value: float, deviation: float, count: CoulombCount) -> float:
    if not count.known or count.cautious > value + _SURE_DEVIATIONS * deviation:
        return value - min(_UNWITNESSED_DEVIATIONS * deviation, _MOST_MARGIN)
    margin = clamp(deviation - FULL_DEVIATION, 0.0, _MOST_MARGIN)
    return clamp(count.cautious, value - _SURE_DEVIATIONS * deviation, value - margin)


def _monitor_disagrees(before: Soc, own: Soc, monitor_soc: float | None) -> bool:
    if monitor_soc is None or own.value is None:
        return False
    allowed = at_least(_DISAGREES_BY, _SURE_DEVIATIONS * (own.deviation or 0.0))
    if before.disputed:
        allowed *= _AGREES_AGAIN_SHARE
    return abs(monitor_soc - own.value) > allowed
