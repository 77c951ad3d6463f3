"""What a balancer is told, and why."""

from edged.battery.balancing import GIVE, REST, TAKE, directions
from edged.battery.blocks import Extremes, cell_voltages_v, section_name
from edged.battery.charge_profile import Voltages
from edged.battery.reading import BatteryReading
from edged.control.state import Balancing, BatteryState
from edged.control.types import BalanceCommand, Reason
from edged.site.battery import Battery

_RUN_ON_S = 600.0  # so that a relay does not chatter
_FIRST_LOOK_S = 300.0  # a block's voltage says little of its SOC once it is being balanced


def update_balancing(
    battery: Battery, bank: BatteryState, seen: Extremes, voltages: Voltages, dt_s: float
) -> Balancing:
    """A balancer also runs at the top of a charge, where voltage shows an imbalance that SOC cannot."""
    if _objection(battery, bank, seen.lowest):
        return Balancing()
    settled = bank.soc.known and bank.blocks.watched_s >= _FIRST_LOOK_S
    offsets = [section.offset for section in bank.blocks.sections] if settled else []
    ways = directions(offsets, bank.balancing.directions, battery.balance_threshold)
    wanted = any(ways) or (seen.highest.voltage_v or 0.0) >= voltages.near_full_v
    return Balancing(ways, _RUN_ON_S if wanted else max(bank.balancing.run_left_s - dt_s, 0.0))


def decide_balance(
    battery: Battery, bank: BatteryState, seen: Extremes, voltages: Voltages
) -> tuple[BalanceCommand, Reason]:
    if why := _objection(battery, bank, seen.lowest):
        return BalanceCommand(False), Reason("balancing_barred", f"Off: {why}.")
    ways = bank.balancing.directions
    offsets = bank.blocks.offsets
    spread = f"{100 * (max(offsets) - min(offsets)):.1f} points"
    if not any(ways):
        text = (
            f"The blocks are within {spread}."
            if ways
            else "No imbalance is known. It also runs near the top of each charge."
        )
        return BalanceCommand(bank.balancing.run_left_s > 0), Reason("balanced", text)
    cells_v = cell_voltages_v(battery, seen.bank.sections_v or ())
    currents_a = tuple(
        battery.balance_current_a * (REST if way == TAKE and cell_v * battery.cells >= voltages.max_v else way)
        for way, cell_v in zip(ways, cells_v, strict=True)
    )
    givers, takers = (
        " and ".join(section_name(battery, len(ways), index) for index, way in enumerate(ways) if way == wanted)
        for wanted in (GIVE, TAKE)
    )
    text = f"Moving charge from {givers} to {takers}: the blocks are {spread} apart."
    return BalanceCommand(True, currents_a), Reason("balancing", text)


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
