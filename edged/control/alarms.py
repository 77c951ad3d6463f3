"""Gathering the rules' alarms. Each room words its own."""

from edged.control.backup.dispatch import backup_alarms
from edged.control.bank.alarms import battery_alarms
from edged.control.effects import ignored_command_alarms
from edged.control.hybrid.alarms import bus_alarms
from edged.control.reasons import Alarm, Reason
from edged.control.state import State
from edged.control.tick_context import TickContext

_CLOCK_IN_DOUBT = Reason(
    "clock_in_doubt", "The clock may be wrong, so edged runs on rules alone. Set the time, and fit a hardware clock."
)


def collect_alarms(tick: TickContext, state: State) -> list[Alarm]:
    site = tick.site
    snapshot = tick.snapshot
    alarms = [] if snapshot.clock_trusted else [Alarm("site", _CLOCK_IN_DOUBT)]
    if not tick.settled:
        return alarms
    for name, battery in site.batteries.items():
        for reason in battery_alarms(battery, state.batteries[name], snapshot.batteries[name]):
            alarms.append(Alarm(f"battery.{name}", reason))
    if state.bus:
        alarms += bus_alarms(site, state.bus, snapshot.bus_v)
    if not state.overrides.observe_left_s:
        alarms += backup_alarms(state.backup)
        alarms += ignored_command_alarms(state.ignored_commands)
    return alarms
