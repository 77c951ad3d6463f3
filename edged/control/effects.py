"""Checking each switch against the shunt and the meters. A relay may read open with its contactor welded shut."""

import re
from collections.abc import Iterator

from msgspec import Struct

from edged.arithmetic import counted_down
from edged.control.backup.generator_monitor import has_failed
from edged.control.commands import Commands, SwitchCommand
from edged.control.outcome import Decisions
from edged.control.reasons import Alarm, Reason, on_or_off
from edged.control.snapshot import Snapshot
from edged.control.state import GeneratorPhase, IgnoredCommands, State
from edged.control.tick_context import TickContext
from edged.records import replace
from edged.site.schema import Site

_SOURCE_STOPS_S = 180.0  # an engine's own controller may cool it down first
_CUTOFF_ACTS_S = 60.0
_GIVING_SHARE = 0.02  # of a source's rating
_UNEXPLAINED_SHARE = 0.02  # of the bank's energy in an hour; less may be the meters' offsets
_DRAINING_SHARE = 0.01  # of the bank's energy in an hour
_UNSTATED_STANDBY_W = 30.0  # a Pi, a gateway and a router that standby_w may leave out
_SWITCHING_S = 10.0

_GENERATOR_RUNS = Reason("generator_not_stopping", "The generator still runs, though edged has told it to stop.")
_GRID_FEEDS = Reason(
    "switch_ignored",
    "The grid still gives power, though edged has switched it off. Check its contactor and any bypass.",
)
_LOADS_DRAW = Reason(
    "switch_ignored",
    "The battery is still being drained, though the loads' switches are off. Switch the loads off by hand. Then check "
    "the contactors, the bypass, invert_switch, and any load that is wired ahead of them.",
)


_NONE_IGNORED = IgnoredCommands()


class _Contradiction(Struct, frozen=True, kw_only=True):
    """Something that is not seen to do as it was told."""

    subject: str
    since_told_s: float
    seen: str


def check_effects(tick: TickContext, state: State, decisions: Decisions) -> State:
    commanding = tick.snapshot.commanding and not state.overrides.observe_left_s
    ignored = _ignored_commands(tick, state, decisions.commands) if commanding else _NONE_IGNORED
    state = replace(state, ignored_commands=ignored)
    if tick.site.devices:
        for each in _contradictions(tick.site, state, tick.snapshot, decisions.commands):
            switching = commanding and each.since_told_s <= _SWITCHING_S + tick.site.tick_s
            decisions.reasons[each.subject] = _reworded(decisions.reasons[each.subject], each.seen, switching=switching)
    return state


def _ignored_commands(tick: TickContext, state: State, commands: Commands) -> IgnoredCommands:
    site = tick.site
    snapshot = tick.snapshot
    dt_s = tick.dt_s
    before = state.ignored_commands
    generator = commands.sources.get("generator")
    grid = commands.sources.get("grid")
    generator_runs = generator is not None and not generator.run and generator_still_runs(site, snapshot)
    grid_feeds = grid is not None and not grid.connect and _gives_power(site, snapshot, "grid")
    loads_draw = state.bank.protection.cutoff is not None and _drains_with_loads_off(site, snapshot)
    return IgnoredCommands(
        generator_s=_counted(before.generator_s, generator_runs, _SOURCE_STOPS_S, dt_s),
        grid_s=_counted(before.grid_s, grid_feeds, _SOURCE_STOPS_S, dt_s),
        cutoff_s=_counted(before.cutoff_s, loads_draw, _CUTOFF_ACTS_S, dt_s) if state.bank.protection.cutoff else 0.0,
    )


def generator_still_runs(site: Site, snapshot: Snapshot) -> bool:
    seen = snapshot.generator
    return not seen.stopping and (bool(seen.running) or _gives_power(site, snapshot, "generator"))


def cutoff_fails(ignored: IgnoredCommands) -> bool:
    return ignored.cutoff_s >= _CUTOFF_ACTS_S


def ignored_command_alarms(ignored: IgnoredCommands) -> list[Alarm]:
    alarms = []
    if ignored.generator_s >= _SOURCE_STOPS_S:
        alarms.append(Alarm("generator", _GENERATOR_RUNS))
    if ignored.grid_s >= _SOURCE_STOPS_S:
        alarms.append(Alarm("grid", _GRID_FEEDS))
    if cutoff_fails(ignored):
        alarms.append(Alarm("site", _LOADS_DRAW))
    return alarms


def _reworded(reason: Reason, seen: str, *, switching: bool) -> Reason:
    """No text may claim what was only asked for."""
    if switching:
        return Reason(reason.code, re.sub(r"^(On|Off)\b", lambda word: f"Switching {word[0].lower()}", reason.text))
    text = re.sub(r"^(?:Stays )?([Oo]n|[Oo]ff)\b", lambda word: f"Wanted {word[1].lower()}", reason.text)
    text = re.sub(r"^(Charging|Carrying the loads)\b", lambda word: f"Meant to be {word[0].lower()}", text)
    return Reason(reason.code, f"{text} {seen}")


def _contradictions(site: Site, state: State, snapshot: Snapshot, commands: Commands) -> Iterator[_Contradiction]:
    for name, command in commands.loads.items():
        if seen := _load_seen(command, snapshot.loads_on[name], state.ignored_commands):
            yield _Contradiction(subject=f"load.{name}", since_told_s=state.loads[name].since_switch_s, seen=seen)
    generator = state.backup.generator
    if "generator" in commands.sources:
        if generator.phase is GeneratorPhase.OFF and generator_still_runs(site, snapshot):
            yield _Contradiction(subject="generator", since_told_s=generator.in_phase_s, seen="It still runs.")
        elif generator.on and (snapshot.generator.running is False or has_failed(generator)):
            seen = "It has not been seen to give power."
            yield _Contradiction(subject="generator", since_told_s=generator.run_s, seen=seen)
    grid = state.backup.grid
    if "grid" in commands.sources:
        if grid.outage:
            yield _Contradiction(subject="grid", since_told_s=grid.since_switch_s, seen="It gives no power.")
        elif not grid.connected and _gives_power(site, snapshot, "grid"):
            yield _Contradiction(subject="grid", since_told_s=grid.since_switch_s, seen="It still gives power.")


def _load_seen(command: SwitchCommand, found_on: bool | None, ignored: IgnoredCommands) -> str | None:
    if found_on is None:
        return "Its switch cannot be read."
    if found_on != command.on:
        return f"It is still {on_or_off(found_on)}."
    if cutoff_fails(ignored):
        return "Its switch is off, but something still drains the battery."
    return None


def _counted(before_s: float, holds: bool, alarm_s: float, dt_s: float) -> float:
    """A lull winds the time back and does not reset it, so that a load that cycles neither hides nor makes it flap."""
    if not holds:
        return counted_down(before_s, dt_s)
    counted_s = before_s + dt_s
    return alarm_s + _CUTOFF_ACTS_S if counted_s >= alarm_s else counted_s


def _gives_power(site: Site, snapshot: Snapshot, source: str) -> bool:
    """With no meter, a charge that the sun does not explain must be the source's, if it is the only one."""
    least_w = _GIVING_SHARE * site.sources[source].most_w
    metered_w = snapshot.source(source).power_w
    if metered_w is not None:
        return metered_w > least_w
    reading = snapshot.batteries.get(site.bank.name)
    pv_w = snapshot.pv_power_w
    if len(site.sources) > 1 or reading is None or pv_w is None:
        return False
    battery_w = (reading.voltage_v or 0.0) * (reading.current_a or 0.0)
    return battery_w - pv_w > max(least_w, _UNEXPLAINED_SHARE * site.bank.energy_wh)


def _drains_with_loads_off(site: Site, snapshot: Snapshot) -> bool:
    """A switch that still reads on has an alarm of its device's."""
    if any(on is not False for on in snapshot.loads_on.values()):
        return False
    drawn_w = -sum((each.voltage_v or 0.0) * (each.current_a or 0.0) for each in snapshot.batteries.values())
    return drawn_w > site.standby_w + max(_DRAINING_SHARE * site.bank.energy_wh, _UNSTATED_STANDBY_W)
