"""When the grid carries the loads, and when it charges the bank."""

from msgspec import Struct

from edged.battery.stages import Phase
from edged.control.backup.capabilities import can_hold, held_back, keeps_limit
from edged.control.backup.context import BackupContext
from edged.control.backup.grid_outage import with_outage
from edged.control.backup.levels import reserve_soc
from edged.control.commands import SourceCommand
from edged.control.reasons import Reason
from edged.control.state import BackupFullCharge, BatteryState, GeneratorState, GridState
from edged.site.backup import Grid
from edged.site.schema import Site

_BAND = 0.02  # spares the contactor
_CHARGE_BAND = 0.01
_LEAST_CONNECTED_S = 300.0


class _Use(Struct, frozen=True, kw_only=True):
    connect: bool
    charge: bool
    reason: Reason


def decide_grid(
    grid: Grid, before: GridState, full_charge: BackupFullCharge, now: BackupContext, generator: GeneratorState
) -> tuple[GridState, SourceCommand, Reason]:
    since_switch_s = before.since_switch_s + now.dt_s
    if now.overrides.observe_left_s:
        command = unattended_grid(now.site, grid, now.bank)
        reason = Reason("observing", f"{'Connected' if command.connect else 'Off'}: edged is only observing.")
        return GridState(connected=command.connect, since_switch_s=since_switch_s), command, reason

    use = _wanted(grid, before, full_charge, now)
    if not use.connect and generator.overloaded:
        use = _carrying("overload", "Carrying the loads: they are too heavy for the battery alone.")
    if not use.connect and before.connected and since_switch_s < _LEAST_CONNECTED_S and not now.site.bank.ideal:
        use = _carrying("min_on_time", "Stays connected for its minimum time.")
    use = _within_charge_limit(grid, use, now)

    state = GridState(
        connected=use.connect,
        charging=use.charge,
        since_switch_s=since_switch_s if use.connect == before.connected else 0.0,
    )
    command = SourceCommand(run=use.connect, connect=use.connect, charge=use.charge)
    return with_outage(grid, before, state, generator, now), command, use.reason


def unattended_grid(site: Site, grid: Grid, bank: BatteryState) -> SourceCommand:
    """Leave the grid on, so that the bank cannot drain. One that must not charge still carries the loads if it can."""
    charge = keeps_limit(site, grid, bank) or held_back(site.bank, bank) is None
    connect = charge or can_hold(site, grid)
    return SourceCommand(run=connect, connect=connect, charge=charge)


def _wanted(grid: Grid, before: GridState, full_charge: BackupFullCharge, now: BackupContext) -> _Use:
    if before.outage and now.bank.charge.in_first_stage:  # with no meter, only a charge shows that it is back
        return _charging("waiting_for_grid", "Connected, and waiting for the supply to return.")
    if now.soc is None:
        return _carrying("battery_unknown", "Carrying the loads: the battery cannot be read.")
    if now.bank.protection.cutoff or now.voltage_is_low:
        return _charging("battery_low", "Charging: the battery is at its floor.")
    if full_charge.wants_power:
        return _charging("full_charge_due", "Charging: a full charge is overdue.")
    return _by_soc(grid, before, now, now.soc)


def _by_soc(grid: Grid, before: GridState, now: BackupContext, soc: float) -> _Use:
    battery = now.site.bank
    known = now.bank.soc.known
    reserve = reserve_soc(battery, grid)
    planned_low, planned_high = now.planned("grid") or (reserve, reserve)
    charge_to = max(planned_low, reserve)
    carry_to = max(planned_high, reserve)
    if not known:
        charge_to += _BAND  # a voltage cannot hold a level, so the grid does the first stage
    price = f"{grid.price_per_kwh(now.local):g} a kWh"

    charge_from = charge_to if battery.ideal else charge_to - _CHARGE_BAND
    charging = before.charging or soc < charge_from or (charge_to >= 1 and known)
    if charging and not now.has_reached(charge_to):
        return _charging("grid_charging", f"Charging to {min(charge_to, 1):.0%} at {price}.")

    carry_until = carry_to + _BAND if before.connected and not battery.ideal else carry_to
    can_carry = now.bank.charge.phase is Phase.CHARGING or can_hold(now.site, grid)
    if can_carry and soc <= carry_until + 1e-9:
        return _carrying("grid_carrying", f"Carrying the loads at {price}, to keep {min(carry_to, 1):.0%}.")
    return _off("not_needed", f"Off: the battery is above {carry_to:.0%}.")


def _within_charge_limit(grid: Grid, use: _Use, now: BackupContext) -> _Use:
    why = now.bars_charger(grid)
    if why is None or not use.connect:
        return use
    if not can_hold(now.site, grid):
        return _off("charger_unlimited", f"Off: {why}, and its charger keeps to no limit.")
    if use.charge:
        return _carrying("charger_unlimited", f"Only carrying the loads: {why}, and its charger keeps to no limit.")
    return use


def _charging(code: str, text: str) -> _Use:
    return _Use(connect=True, charge=True, reason=Reason(code, text))


def _carrying(code: str, text: str) -> _Use:
    return _Use(connect=True, charge=False, reason=Reason(code, text))


def _off(code: str, text: str) -> _Use:
    return _Use(connect=False, charge=False, reason=Reason(code, text))
