"""Checking each switch against the shunt and the meters. A relay may read open with its contactor welded shut."""

import re
from collections.abc import Iterator

from edged.control.backup.generator_sequence import has_failed
from edged.control.state import GeneratorPhase, IgnoredCommands, State
from edged.control.types import Commands, Reason, Snapshot
from edged.site.schema import Site

_SOURCE_STOPS_S = 180.0  # an engine's own controller may cool it down first
_CUTOFF_ACTS_S = 60.0
_GIVING_SHARE = 0.02  # of a source's rating
_UNEXPLAINED_SHARE = 0.02  # of the bank's energy in an hour; less may be the meters' offsets
_DRAINING_SHARE = 0.01
_UNSTATED_STANDBY_W = 30.0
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


def update_ignored_commands(
    site: Site, before: IgnoredCommands, state: State, snapshot: Snapshot, commands: Commands, dt_s: float
) -> IgnoredCommands:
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


def ignored_command_alarms(ignored: IgnoredCommands) -> list[tuple[str, Reason]]:
    alarms = []
    if ignored.generator_s >= _SOURCE_STOPS_S:
        alarms.append(("generator", _GENERATOR_RUNS))
    if ignored.grid_s >= _SOURCE_STOPS_S:
        alarms.append(("grid", _GRID_FEEDS))
    if cutoff_fails(ignored):
        alarms.append(("site", _LOADS_DRAW))
    return alarms


def as_shown(
    site: Site, state: State, snapshot: Snapshot, commands: Commands, reasons: dict[str, Reason], *, commanding: bool
) -> dict[str, Reason]:
    """Return the reasons that would claim what was only asked for, reworded."""
    reworded = {}
    for subject, since_s, fact in _contradictions(site, state, snapshot, commands):
        reason = reasons[subject]
        if commanding and since_s <= _SWITCHING_S + site.tick_s:
            text = re.sub(r"^(On|Off)\b", lambda word: f"Switching {word[0].lower()}", reason.text)
        else:
            text = re.sub(r"^(?:Stays )?([Oo]n|[Oo]ff)\b", lambda word: f"Wanted {word[1].lower()}", reason.text)
            text = re.sub(r"^(Charging|Carrying the loads)\b", lambda word: f"Meant to be {word[0].lower()}", text)
            text = f"{text} {fact}"
        reworded[subject] = Reason(reason.code, text)
    return reworded


def _contradictions(
    site: Site, state: State, snapshot: Snapshot, commands: Commands
) -> Iterator[tuple[str, float, str]]:
    """Yield each subject that is not seen to do as it was told, how long ago it was told, and what is seen."""
    for name, command in commands.loads.items():
        found_on = snapshot.loads_on[name]
        since_s = state.loads[name].since_switch_s
        if found_on is None:
            yield f"load.{name}", since_s, "Its switch cannot be read."
        elif found_on != command.on:
            yield f"load.{name}", since_s, f"It is still {'on' if found_on else 'off'}."
        elif cutoff_fails(state.ignored_commands):
            yield f"load.{name}", since_s, "Its switch is off, but something still drains the battery."
    generator = state.backup.generator
    grid = state.backup.grid
    if "generator" in commands.sources:
        if generator.phase is GeneratorPhase.OFF and generator_still_runs(site, snapshot):
            yield "generator", generator.in_phase_s, "It still runs."
        elif generator.on and (snapshot.generator.running is False or has_failed(generator)):
            yield "generator", generator.run_s, "It has not been seen to give power."
    if "grid" in commands.sources:
        if grid.outage:
            yield "grid", grid.since_switch_s, "It gives no power."
        elif not grid.connected and _gives_power(site, snapshot, "grid"):
            yield "grid", grid.since_switch_s, "It still gives power."


def _counted(before_s: float, holds: bool, alarm_s: float, dt_s: float) -> float:
    """A lull winds the time back and does not reset it, so that a load that cycles neither hides nor makes it flap."""
    if not holds:
        return max(before_s - dt_s, 0.0)
    counted_s = before_s + dt_s
    return alarm_s + _CUTOFF_ACTS_S if counted_s >= alarm_s else counted_s


def _gives_power(site: Site, snapshot: Snapshot, source: str) -> bool:
    """With no meter, a charge that the sun does not explain must be the source's, if it is the only one."""
    least_w = _GIVING_SHARE * site.sources[source].most_w
    metered_w: float | None = getattr(snapshot, source).power_w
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
