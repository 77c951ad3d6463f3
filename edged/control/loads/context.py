"""What a load's decision rests on, and the form that it takes."""

from datetime import datetime

from msgspec import Struct

from edged.battery.reading import BatteryReading
from edged.control.plan import Plan
from edged.control.reasons import Reason
from edged.control.snapshot import Snapshot
from edged.control.state import BackupState, BatteryState, Overrides
from edged.site.battery import Battery


class LoadContext(Struct, frozen=True, kw_only=True):
    battery: Battery
    bank: BatteryState
    reading: BatteryReading
    snapshot: Snapshot
    local: datetime
    plan: Plan | None  # fresh, or None
    overrides: Overrides
    backup: BackupState


class Opinion(Struct, frozen=True):
    on: bool
    reason: Reason


def run(code: str, text: str) -> Opinion:
    return Opinion(on=True, reason=Reason(code, text))


def stay_off(code: str, text: str) -> Opinion:
    return Opinion(on=False, reason=Reason(code, text))
