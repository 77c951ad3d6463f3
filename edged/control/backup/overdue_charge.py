"""An overdue full charge from a source. It begins in the morning, so that the sun can do the slow end."""

from edged.battery.stages import Phase
from edged.control.backup.context import BackupContext
from edged.control.bank.full_charge import full_charge_is_worth_fuel
from edged.control.state import BackupFullCharge
from edged.records import replace

_FROM_SOLAR_H = 7.0
_UNTIL_SOLAR_H = 10.0
_HANDOVER_S = 600.0  # longer than a passing cloud
_NOT_DUE = BackupFullCharge()


def update_full_charge(before: BackupFullCharge, now: BackupContext) -> BackupFullCharge:
    """Once begun, it is left to the sun while that can hold the current."""
    snapshot = now.snapshot
    if (
        not full_charge_is_worth_fuel(now.site.bank, now.bank.since_full_s)
        or now.bank.charge.phase is not Phase.CHARGING
    ):
        return _NOT_DUE
    if not before.begun:
        solar_h = (snapshot.utc_s / 3600 + now.site.longitude / 15) % 24
        morning = _FROM_SOLAR_H <= solar_h < _UNTIL_SOLAR_H
        return BackupFullCharge(begun=morning or not snapshot.clock_trusted)
    sun_falls_short = not snapshot.sun_to_spare and now.under_half_limit
    handover_wanted = sun_falls_short if before.left_to_sun else snapshot.sun_to_spare
    handover_wanted_s = before.handover_wanted_s + now.dt_s if handover_wanted else 0.0
    if handover_wanted_s >= _HANDOVER_S:
        return BackupFullCharge(begun=True, left_to_sun=not before.left_to_sun)
    return replace(before, handover_wanted_s=handover_wanted_s)
