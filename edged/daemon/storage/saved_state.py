"""What is saved: the documents of the state file, and fitting them to a site file that has since been edited."""

from zlib import crc32

import msgspec
from msgspec import Struct, field

from edged.control.plan import Plan
from edged.control.state import BatteryState, BusState, State
from edged.forecast.history import History
from edged.forecast.outside import Forecast
from edged.records import replace
from edged.site.schema import Site


class Progress(Struct, frozen=True, kw_only=True):
    """The part that changes all the time."""

    utc_s: float = 0.0
    rules: State = State()
    setups: dict[str, int] = {}  # by battery
    clock_doubt_s: float = 0.0
    flash_write_ages_s: dict[str, list[int]] = {}  # by "device.control"
    energy_wh: dict[str, float] = {}


class SavedState(Struct, frozen=True, kw_only=True):
    """Each field is one document of the state file."""

    progress: Progress = Progress()
    history: History = field(default_factory=History)
    plan: Plan | None = None


class PushedForecasts(Struct, frozen=True, kw_only=True):
    """PV and load often come from different senders, so neither replaces the other."""

    pv: Forecast | None = None
    load: Forecast | None = None


class CachedForecast(Struct, frozen=True):
    subject: int = 0  # a checksum of the place and the arrays that it is for
    forecast: Forecast | None = None


def setups_of(site: Site) -> dict[str, int]:
    """Return a checksum of what each battery's estimates rest on. Changing what goes in would reset every store."""
    setups = {}
    for name, battery in site.batteries.items():
        monitor = site.devices.get(battery.monitor or "")
        size = battery.chemistry, battery.cells, battery.series, battery.capacity_ah
        sensors = battery.monitor, monitor and monitor.invert_current, battery.block_monitor
        assumed = round(battery.rest_cell_v.at(0.5) * 1000), battery.assumed_temperature_c
        setups[name] = crc32(msgspec.json.encode((size, sensors, assumed)))
    return setups


def fitted(saved: SavedState, site: Site) -> SavedState:
    """Drop what an edit of the site file has made meaningless. A cutoff stands whatever was edited."""
    progress = saved.progress
    rules = progress.rules
    edited = progress.setups != setups_of(site) or bool(rules.bus) != bool(site.bus)
    if rules.batteries and edited:
        banks = {name: _kept(site, progress, name) for name in site.batteries}
        bus = BusState(pool=BatteryState(protection=rules.bank.protection)) if site.bus else None
        rules = replace(rules, batteries=banks, bus=bus)
        return replace(saved, progress=replace(progress, rules=rules), plan=None)
    if saved.plan and site.bank.name not in saved.plan.soc:
        return replace(saved, plan=None)
    return saved


def _kept(site: Site, progress: Progress, name: str) -> BatteryState:
    """A new name means a new battery."""
    old = progress.rules.batteries.get(name)
    if old is None:
        return BatteryState() if site.bus else BatteryState(protection=progress.rules.bank.protection)
    if progress.setups.get(name) == setups_of(site)[name]:
        return old
    return old.without_estimates()
