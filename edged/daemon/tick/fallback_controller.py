"""Running the site on `control/fallback.py`, for as long as the rules fail."""

from edged.battery.reading import BatteryReading
from edged.control import fallback
from edged.control.backup.capabilities import can_hold, generator_of, grid_of, keeps_limit
from edged.control.bank.limit_check import chargers_wanted_on
from edged.control.commands import STOPPED, ChargeCommand, Commands, SourceCommand, SwitchCommand
from edged.control.operators.lapsing import lapse
from edged.control.outcome import Outcome
from edged.control.reasons import Alarm, Reason
from edged.control.restart import after_gap, stood_down
from edged.control.snapshot import Snapshot
from edged.control.solar.mppt import unattended_tracking
from edged.control.state import BatteryState, Cutoff, GeneratorPhase, LoadState, State, Trip
from edged.daemon.tick.bulkheads import PATIENCE_S, Bulkheads, Part
from edged.records import replace
from edged.site.battery import Battery
from edged.site.schema import Site

_CUT_OFF = Reason("cut_off", "The loads are cut off to protect the battery. It needs charging.")


class FallbackController:
    """The fallback in charge. The loads are decided first, and whatever fails after that cannot undo them."""

    def __init__(self, site: Site, state: State, now_s: float, bulkheads: Bulkheads) -> None:
        self._site = site
        self._bulkhead = bulkheads[Part.FALLBACK]
        self._began_s = now_s
        self.decided_s = now_s  # when it last decided
        self._floors = dict.fromkeys(site.batteries, fallback.Floor())
        self._bans_s = dict.fromkeys(site.batteries, 0.0)
        self._was_on = {name for name, load in state.loads.items() if load.on or load.on_before_restart}
        self._engine_turned = state.backup.generator.phase is not GeneratorPhase.OFF
        with self._bulkhead:
            cut = state.bank.protection.cutoff is not None
            for name, bank in state.batteries.items():
                counted_soc = bank.soc.cautious if bank.soc.known else None
                self._floors[name] = fallback.Floor(counted_soc=counted_soc, cut=cut)

    def decide(self, state: State, snapshot: Snapshot) -> Outcome:
        site = self._site
        now_s = snapshot.monotonic_s
        dt_s = now_s - self.decided_s
        self.decided_s = now_s
        for name, battery in site.batteries.items():
            self._floors[name] = self._keep_floor(battery, snapshot.batteries[name], dt_s)
        cut = any(floor.cut for floor in self._floors.values())
        state = replace(state, batteries={name: state.batteries.get(name) or BatteryState() for name in site.batteries})
        commands = Commands()
        if cut or now_s - self._began_s >= PATIENCE_S:
            self._was_on |= {name for name, on in snapshot.loads_on.items() if on}
            commands.loads.update(self._loads(state, snapshot, cut=cut))
            with self._bulkhead:
                self._limit_chargers(state, snapshot, commands, dt_s)
                self._stand_down_converters(commands)
            with self._bulkhead:
                self._stand_down_sources(state, commands, now_s - self._began_s - PATIENCE_S)
            with self._bulkhead:
                state = _carried_on(site, state, commands, now_s, cut=cut)
        subject = "bus" if site.bus else f"battery.{site.bank.name}"
        return Outcome(
            state=state,
            commands=commands,
            reasons=_reasons(site, commands, cut=cut),
            alarms=[Alarm(subject, _CUT_OFF)] if cut else [],
            answers=[],
            plan=None,
            off_plan=False,
        )

    def _keep_floor(self, battery: Battery, reading: BatteryReading, dt_s: float) -> fallback.Floor:
        """It shares the rest-voltage table with the rules. If that raises, the low voltage is all that is left."""
        before = self._floors[battery.name]
        with self._bulkhead:
            return fallback.keep_floor(battery, before, reading, dt_s)
        low = reading.voltage_v is not None and reading.voltage_v <= battery.low_voltage_v
        return fallback.Floor(cut=before.cut or low)

    def _loads(self, state: State, snapshot: Snapshot, *, cut: bool) -> dict[str, SwitchCommand]:
        """An essential load that was found off may have been cut off, so it too waits for a recharge."""
        recharged = all(floor.recharged for floor in self._floors.values())
        commands = {}
        for name, load in self._site.loads.items():
            hold = state.overrides.load_holds.get(name)
            allowed = load.priority == "essential" and not cut and (hold is None or hold.on)
            if not allowed:
                commands[name] = SwitchCommand(on=False, protective=True)
            elif recharged or name in self._was_on:
                commands[name] = SwitchCommand(on=True, protective=True)
        return commands

    def _limit_chargers(self, state: State, snapshot: Snapshot, commands: Commands, dt_s: float) -> None:
        site = self._site
        for name, battery in site.batteries.items():
            reading = snapshot.batteries[name]
            bank = state.batteries[name]
            self._bans_s[name] = fallback.ban_s(battery, self._bans_s[name], reading, dt_s)
            still_cold = bank.thermal.too_cold and reading.temperature_c is None
            current_a = 0.0 if self._bans_s[name] or still_cold else fallback.current_limit_a(battery, reading)
            voltage_v = fallback.float_v(battery, reading) - bank.blocks.limits_lowered_v
            commands.charge[name] = ChargeCommand(
                current_a=current_a,
                voltage_v=voltage_v,
                float_v=voltage_v,
                max_v=voltage_v,
                protective=not current_a,
                chargers_on=chargers_wanted_on(bank.limit_check, current_a),
            )

    def _stand_down_converters(self, commands: Commands) -> None:
        """A bus runs only on the rules' commands, so it stops. An array on a plain bank charges at a fixed duty."""
        site = self._site
        commands.ports.update({name: STOPPED for name, battery in site.batteries.items() if battery.port})
        for name, array in site.tracked.items():
            commands.converters[name] = STOPPED
            if site.bus:
                continue
            charge = commands.charge[site.bank.name]
            if charge.current_a:
                share_a = charge.current_a * array.peak_w / site.peak_w
                commands.converters[name] = unattended_tracking(array, charge.float_v, share_a)

    def _stand_down_sources(self, state: State, commands: Commands, acting_s: float) -> None:
        """The generator stops after its cool-down, and is never started. The grid is left connected."""
        site = self._site
        if generator := generator_of(site):
            cooling = self._engine_turned and generator.transfer_switch is not None and acting_s < generator.cool_down_s
            commands.sources["generator"] = SourceCommand(run=cooling, connect=False, charge=False)
        if grid := grid_of(site):
            unrestricted = all(
                commands.charge[name].current_a >= battery.charge_current_a for name, battery in site.batteries.items()
            )
            charge = unrestricted or keeps_limit(site, grid, state.bank)
            connect = charge or can_hold(site, grid)
            commands.sources["grid"] = SourceCommand(run=connect, connect=connect, charge=charge)


def with_cutoff(state: State, cutoff: Cutoff | None) -> State:
    bank = replace(state.bank, protection=replace(state.bank.protection, cutoff=cutoff))
    if state.bus:
        return replace(state, bus=replace(state.bus, pool=bank))
    return replace(state, batteries=dict.fromkeys(state.batteries, bank))


def _carried_on(site: Site, state: State, commands: Commands, now_s: float, *, cut: bool) -> State:
    """Keep the rules' state true to what the fallback does, for the state file and for when they work again."""
    dt_s = 0.0 if state.monotonic_s is None else now_s - state.monotonic_s
    banks = {name: after_gap(bank, dt_s) for name, bank in state.batteries.items()}
    for name, charge in commands.charge.items():
        if charge.chargers_on is False:
            banks[name] = replace(banks[name], limit_check=replace(banks[name].limit_check, chargers_halted=True))
    loads = dict(state.loads)
    for name, command in commands.loads.items():
        if command.on:
            loads[name] = replace(loads.get(name) or LoadState(), on=True)
    state = replace(
        state,
        monotonic_s=now_s,
        since_start_s=state.since_start_s + dt_s,
        batteries=banks,
        loads=loads,
        overrides=replace(lapse(state.overrides, state.bank, dt_s), observe_left_s=0.0),
    )
    cutoff = state.bank.protection.cutoff or Cutoff(trip=Trip.FALLBACK)
    state = with_cutoff(state, replace(cutoff, elapsed_s=cutoff.elapsed_s + dt_s) if cut else None)
    return stood_down(site, state, [name for name, command in commands.loads.items() if not command.on])


def _reasons(site: Site, commands: Commands, *, cut: bool) -> dict[str, Reason]:
    subjects = ["bus", *site.sources, *(f"load.{name}" for name in site.loads)]
    subjects += [f"battery.{name}" for name in site.batteries]
    reasons = dict.fromkeys(subjects, Reason("rules_failed", "Left as it is: edged's rules have failed."))
    for name, charge in commands.charge.items():
        text = f"Only {charge.current_a:.3g} A and {charge.voltage_v:.2f} V are allowed: edged's rules have failed."
        reasons[f"battery.{name}"] = Reason("rules_failed", text)
    for name, source in commands.sources.items():
        side = "on" if source.connect else "off"
        reasons[name] = Reason("rules_failed", f"Wanted {side} until edged's rules work again.")
    for name, switch in commands.loads.items():
        if cut:
            reason = Reason(Trip.FALLBACK.value, "Wanted off: the battery is at its floor. It needs a good charge.")
        elif switch.on:
            reason = Reason("essential", "Wanted on: the fallback finds the battery above its floor.")
        else:
            reason = Reason("rules_failed", "Wanted off until edged's rules work again.")
        reasons[f"load.{name}"] = reason
    return reasons
