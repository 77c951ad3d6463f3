"""What edged can do with a site's generator and grid. A site without devices is a backtest's, and has every switch."""

from edged.control.state import BatteryState
from edged.site.backup import Generator, Grid, Source
from edged.site.battery import Battery
from edged.site.schema import Site


def generator_of(site: Site) -> Generator | None:
    """Return the generator if edged can run it."""
    if site.generator and (site.generator.switch or not site.devices):
        return site.generator
    return None


def grid_of(site: Site) -> Grid | None:
    if site.grid and (site.grid.switch or not site.devices):
        return site.grid
    return None


def can_unload(site: Site, generator: Generator) -> bool:
    return generator.transfer_switch is not None or not site.devices


def can_hold(site: Site, grid: Grid) -> bool:
    """Tell whether it can carry the loads without charging."""
    return grid.charge_switch is not None or site.bus is not None or not site.devices


def is_limited(site: Site, source: Source) -> bool:
    return source.charger is not None or site.bus is not None or not site.devices


def keeps_limit(site: Site, source: Source, bank: BatteryState) -> bool:
    """A charger that ignores the limit is used like one that takes none."""
    return is_limited(site, source) and not bank.limit_check.ignored


def held_back(battery: Battery, bank: BatteryState) -> str | None:
    """Say why the bank may not have even the first stage's current."""
    if bank.over_voltage.ban_left_s or bank.thermal.forbids_charge or bank.thermal.current_share < 1:
        return "the charge must be held back"
    allowed_a = bank.bms_allowance.current_a
    if allowed_a is not None and allowed_a < battery.charge_current_a:
        return "the BMS limits the charge"
    return None
