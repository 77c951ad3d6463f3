"""State of charge by counting.

Two counts run side by side. `soc` is the plain count. `cautious` also pays for what a shunt cannot see (gassing,
self-discharge and gaps in the readings). Only a true full charge resets them.
"""

from msgspec import Struct

from edged.arithmetic import clamp, counted_up, positive_part
from edged.battery.charge_profile import Voltages, share_of_capacity
from edged.battery.reading import BatteryReading
from edged.records import replace
from edged.site.battery import Battery

_EFFICIENCY_WHILE_GASSING = 0.85
_SELF_DISCHARGE_PER_S = 0.001 / 86400  # 3% a month
_MAX_DOUBT = 0.05
SHORT_GAP_S = 30.0
LONGEST_BRIDGED_GAP_S = 900.0
UNSEEN_DRAW_PER_S = 0.1 / 3600  # C/10


class CoulombCount(Struct, frozen=True, kw_only=True):
    soc: float | None = None
    cautious: float = 0.0
    gap_s: float = 0.0
    last_monitor_soc: float | None = None
    just_started: bool = False

    @property
    def known(self) -> bool:
        return self.soc is not None and self.gap_s == 0


def monitor_change(battery: Battery, then: float, now: float, gap_s: float) -> float:
    """Return what the monitor counted while we could not hear it. One that lost power may claim to be full."""
    return min(now - then, share_of_capacity(battery, 2 * battery.charge_current_a, gap_s))


def update_count(
    battery: Battery, before: CoulombCount, reading: BatteryReading, voltages: Voltages, dt_s: float
) -> CoulombCount:
    """Return the count after `dt_s` at the current just read."""
    monitor_soc = reading.monitor_soc
    if reading.current_a is None:
        return replace(before, gap_s=counted_up(before.gap_s, dt_s))
    if before.soc is None:
        return _started_from(monitor_soc)

    gap_s = before.gap_s
    if gap_s <= SHORT_GAP_S:
        change = cautious_change = share_of_capacity(battery, reading.current_a, dt_s + gap_s)
    elif monitor_soc is not None and before.last_monitor_soc is not None:
        change = cautious_change = monitor_change(battery, before.last_monitor_soc, monitor_soc, gap_s + dt_s)
    elif gap_s <= LONGEST_BRIDGED_GAP_S:
        change = 0.0
        cautious_change = -gap_s * UNSEEN_DRAW_PER_S
    else:
        return _started_from(monitor_soc)

    gassing = reading.voltage_v is None or reading.voltage_v >= voltages.near_full_v
    if cautious_change > 0 and gassing and not battery.lithium:
        cautious_change *= _EFFICIENCY_WHILE_GASSING
    soc = clamp(before.soc + change, 0.0, 1.0)
    cautious = before.cautious + cautious_change - _SELF_DISCHARGE_PER_S * (dt_s + gap_s)
    cautious = clamp(cautious, positive_part(soc - _MAX_DOUBT), soc)
    return CoulombCount(soc=soc, cautious=cautious, last_monitor_soc=monitor_soc)


def _started_from(monitor_soc: float | None) -> CoulombCount:
    if monitor_soc is None:
        return CoulombCount()
    return CoulombCount(soc=monitor_soc, cautious=monitor_soc, last_monitor_soc=monitor_soc, just_started=True)
