"""When the grid carries the loads, and when it charges the bank."""

from edged.battery.stages import Phase
from edged.control.backup.context import BackupContext, held_back, keeps_limit, last_start_soc
from edged.control.state import BackupFullCharge, BatteryState, GeneratorPhase, GeneratorState, GridState
from edged.control.types import Reason, SourceCommand
from edged.site.backup import Grid
from edged.site.battery import Battery
from edged.site.schema import Site

_BAND = 0.02  # spares the contactor
_CHARGE_BAND = 0.01
_LEAST_SWITCHED_S = 300.0
_SHORT_S = 60.0
_OUT_BELOW = 0.02  # of the import limit
_SUPPLIED_A = 1.0
_NO_GENERATOR = GeneratorState()

GRID_OUT = Reason("grid_out", "The grid is connected and does not carry the loads. Check the supply and its breaker.")


def reserve_soc(battery: Battery, grid: Grid) -> float:
    return max(grid.reserve_soc, last_start_soc(battery))


def can_hold(site: Site, grid: Grid) -> bool:
    """Tell whether it can carry the loads without charging."""
    return grid.charge_switch is not None or site.bus is not None or not site.devices


def falls_short(state: GridState) -> bool:
    return state.shortfall_s >= _SHORT_S


def decide_grid(
    grid: Grid,
    before: GridState,
    finish: BackupFullCharge,
    need: BackupContext,
    generator: GeneratorState = _NO_GENERATOR,
) -> tuple[GridState, SourceCommand, Reason]:
    since_switch_s = before.since_switch_s + need.dt_s
    if need.overrides.observe_left_s:
        left = unattended_grid(need.site, grid, need.bank)
        reason = Reason("observing", f"{'Connected' if left.connect else 'Off'}: edged is only observing.")
        return GridState(connected=left.connect, charging=False, since_switch_s=since_switch_s), left, reason
    connect, charge, reason = _wanted(grid, before, finish, need)
    if generator.overloaded and not connect:
        connect = True
        reason = Reason("overload", "Carrying the loads: they are too heavy for the battery alone.")
    if before.connected and not connect and since_switch_s < _LEAST_SWITCHED_S and not need.site.bank.ideal:
        connect = True
        reason = Reason("min_on_time", "Stays connected for its minimum time.")
    if (why := need.bars_charger(grid)) and (charge or (connect and not can_hold(need.site, grid))):
        connect = can_hold(need.site, grid)
        charge = False
        doing = "Only carrying the loads" if connect else "Off"
        reason = Reason("charger_unlimited", f"{doing}: {why}, and its charger keeps to no limit.")

    giving = (need.snapshot.grid.power_w or 0.0) > _OUT_BELOW * grid.import_limit_w
    # With the loads cut nothing discharges, and only a charge that does not come shows an outage.
    measured = need.reading.current_a is not None or need.snapshot.grid.power_w is not None
    nothing = measured and not giving and need.supplied_a <= _SUPPLIED_A
    starved = before.charging and charge and nothing and need.takes_more
    short = before.connected and connect and (need.discharging or starved)
    short_s = before.shortfall_s + need.dt_s if short else 0.0
    # The sun or the generator may cover the loads in an outage, so only power from the grid ends one.
    alone = generator.phase is GeneratorPhase.OFF and generator.in_phase_s >= _SHORT_S
    supplied = giving or (alone and need.supplied_a > _SUPPLIED_A)
    out = connect and not supplied and (before.outage or short_s >= _SHORT_S)
    state = GridState(
        connected=connect,
        charging=charge,
        since_switch_s=since_switch_s if connect == before.connected else 0.0,
        shortfall_s=short_s,
        outage=out,
    )
    return state, SourceCommand(run=connect, connect=connect, charge=charge), reason


def unattended_grid(site: Site, grid: Grid, bank: BatteryState) -> SourceCommand:
    """Leave the grid on, so that the bank cannot drain. One that must not charge still carries the loads if it can."""
    charge = keeps_limit(site, grid, bank) or held_back(site.bank, bank) is None
    connect = charge or can_hold(site, grid)
    return SourceCommand(run=connect, connect=connect, charge=charge)


def _wanted(grid: Grid, before: GridState, finish: BackupFullCharge, need: BackupContext) -> tuple[bool, bool, Reason]:
    battery = need.site.bank
    bank = need.bank
    level = need.level
    if before.outage and need.in_first_stage:  # with no meter, only a charge shows that it is back
        return True, True, Reason("waiting_for_grid", "Connected, and waiting for the supply to return.")
    if level is None:
        return True, False, Reason("battery_unknown", "Carrying the loads: the battery cannot be read.")
    if bank.protection.cutoff or need.voltage_is_low:
        return True, True, Reason("battery_low", "Charging: the battery is at its floor.")
    if finish.wants_power:
        return True, True, Reason("full_charge_due", "Charging: a full charge is overdue.")
    reserve = reserve_soc(battery, grid)
    low, high = (max(each, reserve) for each in need.planned("grid") or (reserve, reserve))
    price = f"{grid.price_per_kwh(need.local):g} a kWh"
    bands = not battery.ideal
    if not bank.soc.known:
        low += _BAND  # a voltage cannot hold a level, so the grid does the first stage
    charging = before.charging or level < low - _CHARGE_BAND * bands or (low >= 1 and bank.soc.known)
    if charging and not need.has_reached(low):
        return True, True, Reason("grid_charging", f"Charging to {min(low, 1):.0%} at {price}.")
    room = bank.charge.phase is Phase.CHARGING or can_hold(need.site, grid)
    if room and level <= high + _BAND * bands * before.connected + 1e-9:
        return True, False, Reason("grid_carrying", f"Carrying the loads at {price}, to keep {min(high, 1):.0%}.")
    return False, False, Reason("not_needed", f"Off: the battery is above {high:.0%}.")
