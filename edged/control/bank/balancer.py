"""What a balancer is told, and why."""

from edged.arithmetic import counted_down
from edged.battery.balancing import GIVE, TAKE, directions
from edged.battery.charge_profile import Voltages
from edged.battery.reading import BatteryReading
from edged.battery.sections import Extremes, cell_voltages_v, section_name
from edged.control.commands import BalanceCommand
from edged.control.reasons import Reason
from edged.control.state import Balancing, BatteryState
from edged.site.battery import Battery

_RUN_ON_S = 600.0  # so that a relay does not chatter
_FIRST_LOOK_S = 300.0  # a block's voltage says little of its SOC once it is being balanced


def update_balancing(
    battery: Battery, bank: BatteryState, extremes: Extremes, voltages: Voltages, dt_s: float
) -> Balancing:
    """A balancer also runs at the top of a charge, where voltage shows an imbalance that SOC cannot."""
    if _objection(battery, bank, extremes.lowest):
        return Balancing()
    offsets = []
    if bank.soc.known and bank.blocks.watched_s >= _FIRST_LOOK_S:
        offsets = [section.offset for section in bank.blocks.sections]
    ways = directions(offsets, bank.balancing.directions, battery.balance_threshold)
    wanted = any(ways) or (extremes.highest.voltage_v or 0.0) >= voltages.near_full_v
    run_left_s = _RUN_ON_S if wanted else counted_down(bank.balancing.run_left_s, dt_s)
    return Balancing(directions=ways, run_left_s=run_left_s)


def decide_balance(
    battery: Battery, bank: BatteryState, extremes: Extremes, voltages: Voltages
) -> tuple[BalanceCommand, Reason]:
    if why := _objection(battery, bank, extremes.lowest):
        return BalanceCommand(on=False), Reason("balancing_barred", f"Off: {why}.")
    ways = bank.balancing.directions
    offsets = bank.blocks.offsets
    spread = f"{100 * (max(offsets) - min(offsets)):.1f} points"
    if not any(ways):
        text = "No imbalance is known. It also runs near the top of each charge."
        if ways:
            text = f"The blocks are within {spread}."
        return BalanceCommand(on=bank.balancing.run_left_s > 0), Reason("balanced", text)
    currents_a = []
    for way, cell_v in zip(ways, cell_voltages_v(battery, extremes.bank.sections_v or ()), strict=True):
        takes_no_more = way == TAKE and cell_v * battery.cells >= voltages.max_v
        currents_a.append(0.0 if takes_no_more else battery.balance_current_a * way)
    givers = _names(battery, ways, GIVE)
    takers = _names(battery, ways, TAKE)
    text = f"Moving charge from {givers} to {takers}: the blocks are {spread} apart."
    return BalanceCommand(on=True, currents_a=tuple(currents_a)), Reason("balancing", text)


def _names(battery: Battery, ways: tuple[int, ...], wanted: int) -> str:
    return " and ".join(section_name(battery, len(ways), index) for index, way in enumerate(ways) if way == wanted)


def _objection(battery: Battery, bank: BatteryState, lowest: BatteryReading) -> str | None:
    if bank.blocks.failed:
        return "a block has failed, and would drain the others"
    if lowest.voltage_v is None or (lowest.has_sections and lowest.sections_v is None):
        return "the voltages cannot be read"
    if bank.thermal.forbids_charge:
        return "no block may be charged at this temperature"
    if bank.protection.cutoff and lowest.voltage_v <= battery.low_voltage_v:
        return "the bank is too low to spare the loss"
    return None
