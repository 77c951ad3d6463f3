"""What the generator's rules and the grid's share: the levels, the overdue full charge, and carrying the loads."""

from datetime import datetime
from math import inf

from msgspec import Struct

from edged.battery.reading import BatteryReading, confirmed_s
from edged.battery.stages import Phase, limit_a
from edged.control.bank.cutoff import lowest_level
from edged.control.bank.equalisation import full_charge_overdue
from edged.control.plan import Plan
from edged.control.state import BackupFullCharge, BatteryState, Carrying, Overrides
from edged.control.types import Snapshot
from edged.records import replace
from edged.site.backup import Generator, Grid, Source
from edged.site.battery import Battery
from edged.site.schema import Site

START_MARGIN = 0.02
# for three tries, each with its warm-up
_LEAST_START_MARGIN = 0.005
_TIME_TO_START_H = 0.25
_DISCHARGING_C = 0.003
_LOW_VOLTAGE_MARGIN_CELL_V = 0.025
_SLIP_S = 5.0
_CARRY_RETRY_S = 900.0
# of solar time, so that the sun can do the slow end
_FINISH_FROM_H = 7.0
_FINISH_START_UNTIL_H = 10.0
_HANDOVER_S = 600.0


class BackupContext(Struct, frozen=True, kw_only=True):
    """What a source's decision rests on in one tick."""

    site: Site
    bank: BatteryState
    reading: BatteryReading
    lowest_v: float | None  # the bank's voltage if every block were like the lowest
    snapshot: Snapshot
    local: datetime
    plan: Plan | None
    overrides: Overrides
    dt_s: float

    @property
    def level(self) -> float | None:
        return lowest_level(self.site.bank, self.bank.protection, self.bank.soc)

    @property
    def last_planned_start_soc(self) -> float:
        """A plan that expects the sun may wait past the last start, while the discharge leaves time to start."""
        currents_a = self.reading.current_a, self.bank.mean_current_a
        if not self.bank.soc.known or None in currents_a:
            return last_start_soc(self.site.bank)
        return last_start_soc(self.site.bank, -min(each or 0.0 for each in currents_a))

    @property
    def discharging(self) -> bool:
        return (self.reading.current_a or 0.0) < -_DISCHARGING_C * self.site.bank.capacity_ah

    @property
    def supplied_a(self) -> float:
        """The battery's current less the sun's. Only a source can make it positive."""
        return (self.reading.current_a or 0.0) - (self.snapshot.pv_current_a or 0.0)

    @property
    def in_first_stage(self) -> bool:
        return self.bank.charge.phase is Phase.CHARGING and not self.bank.charge.stage

    @property
    def takes_more(self) -> bool:
        """Tell whether the bank would plainly take more current than it gets."""
        battery = self.site.bank
        if self.snapshot.sun_to_spare or not self.in_first_stage or held_back(battery, self.bank):
            return self.discharging
        return (self.reading.current_a or 0.0) < limit_a(battery, self.bank.charge) / 2

    @property
    def voltage_is_low(self) -> bool:
        battery = self.site.bank
        start_v = battery.low_voltage_v + battery.cells * _LOW_VOLTAGE_MARGIN_CELL_V
        return self.lowest_v is not None and self.lowest_v <= start_v and not battery.ideal

    def planned(self, source: str) -> tuple[float, float] | None:
        """Return the plan's two levels for now, if it has any for this source."""
        levels = self.plan and self.plan.levels
        if not (self.plan and levels and levels.source == source):
            return None
        step = self.plan.step_at(self.snapshot.utc_s)
        return levels.low[step], levels.high[step]

    def has_reached(self, soc: float) -> bool:
        """A level of 1 means a true full charge. Under charge, a voltage shows only the end of the first stage."""
        charge = self.bank.charge
        if charge.phase is not Phase.CHARGING:
            return True
        return soc < 1 and (self.bank.soc.cautious >= soc - 1e-9 if self.bank.soc.known else charge.stage > 0)

    def bars_charger(self, source: Source) -> str | None:
        """Say why a charger that edged cannot limit must not charge now."""
        if keeps_limit(self.site, source, self.bank):
            return None
        return held_back(self.site.bank, self.bank) or (None if self.in_first_stage else "the first stage is over")


def held_back(battery: Battery, bank: BatteryState) -> str | None:
    """Say why the bank may not have even the first stage's current."""
    if bank.over_voltage.ban_left_s or bank.thermal.forbids_charge or bank.thermal.current_share < 1:
        return "the charge must be held back"
    if bank.bms_allowance.current_a is not None and bank.bms_allowance.current_a < battery.charge_current_a:
        return "the BMS limits the charge"
    return None


def generator_of(site: Site) -> Generator | None:
    """Return the generator if edged can run it. A site without devices is a backtest's, and has every switch."""
    return site.generator if site.generator and (site.generator.switch or not site.devices) else None


def grid_of(site: Site) -> Grid | None:
    return site.grid if site.grid and (site.grid.switch or not site.devices) else None


def is_limited(site: Site, source: Source) -> bool:
    return source.charger is not None or site.bus is not None or not site.devices


def keeps_limit(site: Site, source: Source, bank: BatteryState) -> bool:
    """A charger that ignores the limit is used like one that takes none."""
    return is_limited(site, source) and not bank.limit_check.ignored


def last_start_soc(battery: Battery, discharge_a: float = inf) -> float:
    """Return the lowest SOC to which a source may wait."""
    margin = min(max(discharge_a * _TIME_TO_START_H / battery.capacity_ah, _LEAST_START_MARGIN), START_MARGIN)
    return battery.cutoff_soc + margin * (not battery.ideal)


def follow_finish(before: BackupFullCharge, need: BackupContext) -> BackupFullCharge:
    """Begin an overdue full charge in the morning, and leave it to the sun while that can hold the current."""
    site = need.site
    bank = need.bank
    snapshot = need.snapshot
    if bank.charge.phase is not Phase.CHARGING or not full_charge_overdue(site.bank, bank.since_full_s):
        return BackupFullCharge()
    if not before.begun:
        solar_h = (snapshot.utc_s / 3600 + site.longitude / 15) % 24
        return BackupFullCharge(begun=_FINISH_FROM_H <= solar_h < _FINISH_START_UNTIL_H or not snapshot.clock_trusted)
    starved = not snapshot.sun_to_spare and (need.reading.current_a or 0.0) < limit_a(site.bank, bank.charge) / 2
    turning = starved if before.left_to_sun else snapshot.sun_to_spare
    turning_s = before.handover_due_s + need.dt_s if turning else 0.0
    return (
        BackupFullCharge(begun=True, left_to_sun=not before.left_to_sun)
        if turning_s >= _HANDOVER_S
        else replace(before, handover_due_s=turning_s)
    )


def follow_carry(before: Carrying, connected: bool, need: BackupContext) -> Carrying:
    """Only a shunt can show that a source carries the loads. After an overload it is not tried again for a while."""
    wait_s = max(before.retry_left_s - need.dt_s, 0.0)
    if not connected or need.reading.current_a is None or wait_s:
        return Carrying(retry_left_s=wait_s)
    metered = any((each.power_w or 0.0) > 0 for each in (need.snapshot.generator, need.snapshot.grid))
    if not before.loads_carried:
        # A source that gives nothing leaves an unloaded bank at rest, too.
        giving = metered or need.supplied_a > _DISCHARGING_C * need.site.bank.capacity_ah
        return Carrying(loads_carried=giving and not need.discharging)
    # Under the floor even the smallest load would drain the bank in the end.
    trickling = need.bank.protection.cutoff and need.reading.current_a < 0 and not metered
    slip_s = confirmed_s(before.discharging_s, need.reading, need.dt_s) if need.discharging or trickling else 0.0
    return (
        Carrying(retry_left_s=_CARRY_RETRY_S)
        if slip_s >= _SLIP_S
        else Carrying(loads_carried=True, discharging_s=slip_s)
    )
