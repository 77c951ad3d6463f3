"""What a generator's or the grid's decision rests on in one tick."""

from datetime import datetime

from msgspec import Struct

from edged.battery.reading import BatteryReading
from edged.battery.stages import Phase, limit_a
from edged.control.backup.capabilities import held_back, keeps_limit
from edged.control.plan import Plan
from edged.control.snapshot import Snapshot
from edged.control.state import BatteryState, Overrides
from edged.site.backup import Source
from edged.site.schema import Site

DISCHARGING_C_RATE = 0.003  # less may be the shunt's offset
_LOW_VOLTAGE_MARGIN_CELL_V = 0.025  # so that a source starts before the low-voltage cutoff


class BackupContext(Struct, frozen=True, kw_only=True):
    site: Site
    bank: BatteryState
    soc: float | None  # the worst case
    reading: BatteryReading
    lowest_v: float | None  # the bank's voltage if every block were like the lowest
    snapshot: Snapshot
    local: datetime
    plan: Plan | None
    overrides: Overrides
    dt_s: float

    @property
    def discharging(self) -> bool:
        return (self.reading.current_a or 0.0) < -DISCHARGING_C_RATE * self.site.bank.capacity_ah

    @property
    def supplied_a(self) -> float:
        """The battery's current less the sun's. Only a source can make it positive."""
        return (self.reading.current_a or 0.0) - (self.snapshot.pv_current_a or 0.0)

    @property
    def under_half_limit(self) -> bool:
        return (self.reading.current_a or 0.0) < limit_a(self.site.bank, self.bank.charge) / 2

    @property
    def takes_more(self) -> bool:
        """Whether the bank would plainly take more current than it gets."""
        if self.snapshot.sun_to_spare or not self.bank.charge.in_first_stage or held_back(self.site.bank, self.bank):
            return self.discharging
        return self.under_half_limit

    @property
    def voltage_is_low(self) -> bool:
        battery = self.site.bank
        start_v = battery.low_voltage_v + battery.cells * _LOW_VOLTAGE_MARGIN_CELL_V
        return self.lowest_v is not None and self.lowest_v <= start_v and not battery.ideal

    def planned(self, source: str) -> tuple[float, float] | None:
        """Return the plan's low and high level for now, if it has any for this source."""
        plan = self.plan
        if plan is None or plan.levels is None or plan.levels.source != source:
            return None
        step = plan.step_at(self.snapshot.utc_s)
        return plan.levels.low[step], plan.levels.high[step]

    def has_reached(self, soc: float) -> bool:
        """A level of 1 means a true full charge. Under charge, a voltage shows only the end of the first stage."""
        bank = self.bank
        if bank.charge.phase is not Phase.CHARGING:
            return True
        if soc >= 1:
            return False
        return bank.soc.cautious >= soc - 1e-9 if bank.soc.known else bank.charge.stage > 0

    def bars_charger(self, source: Source) -> str | None:
        """Say why a charger that edged cannot limit must not charge now."""
        if keeps_limit(self.site, source, self.bank):
            return None
        if why := held_back(self.site.bank, self.bank):
            return why
        return None if self.bank.charge.in_first_stage else "the first stage is over"
