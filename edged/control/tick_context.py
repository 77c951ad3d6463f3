"""What every rule may go by in one tick."""

from datetime import datetime

from msgspec import Struct

from edged.battery.reading import BatteryReading
from edged.control.snapshot import Snapshot
from edged.control.state import State
from edged.site.schema import Site

# For this long after a start, equipment is left alone while the first readings arrive. Some meters send every 10 s.
START_GRACE_S = 15.0
_LEAST_GRACE_TICKS = 3


class TickContext(Struct, frozen=True, kw_only=True):
    site: Site
    snapshot: Snapshot
    local: datetime
    dt_s: float
    settled: bool  # the first readings have been waited for


class BankSummary(Struct, frozen=True, kw_only=True):
    """The one battery, or the stores of a bus together, as the loads and the backup sources see it."""

    informed: bool  # each battery has been heard, or waited for
    reading: BatteryReading  # with any assumed temperature
    measured: BatteryReading
    lowest_v: float | None = None  # the bank's voltage if every block were like the lowest


def begin_tick(site: Site, state: State, snapshot: Snapshot) -> TickContext:
    dt_s = 0.0 if state.monotonic_s is None else snapshot.monotonic_s - state.monotonic_s
    running_s = state.since_start_s + dt_s
    settled = running_s >= START_GRACE_S and running_s >= _LEAST_GRACE_TICKS * site.tick_s
    return TickContext(site=site, snapshot=snapshot, local=site.local(snapshot.utc_s), dt_s=dt_s, settled=settled)
