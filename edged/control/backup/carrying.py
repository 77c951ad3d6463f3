"""Whether a source carries the loads, so that they may stay on at the floor. Only a shunt can show that."""

from edged.arithmetic import counted_down
from edged.battery.reading import confirmed_s
from edged.control.backup.context import DISCHARGING_C_RATE, BackupContext
from edged.control.state import Carrying

_DISCHARGE_CONFIRM_S = 5.0  # rides through a motor's inrush
_RETRY_S = 900.0  # a load that was too heavy is likely to be so again


def update_carrying(before: Carrying, connected: bool, now: BackupContext) -> Carrying:
    retry_left_s = counted_down(before.retry_left_s, now.dt_s)
    current_a = now.reading.current_a
    if not connected or current_a is None or retry_left_s:
        return Carrying(retry_left_s=retry_left_s)
    metered = (now.snapshot.generator.power_w or 0.0) > 0 or (now.snapshot.grid.power_w or 0.0) > 0
    if not before.loads_carried:
        # A source that gives nothing leaves an unloaded bank at rest, too.
        giving = metered or now.supplied_a > DISCHARGING_C_RATE * now.site.bank.capacity_ah
        return Carrying(loads_carried=giving and not now.discharging)
    # Under the floor even the smallest load would drain the bank in the end.
    trickling = now.bank.protection.cutoff is not None and current_a < 0 and not metered
    discharging_s = confirmed_s(before.discharging_s, now.reading, now.dt_s) if now.discharging or trickling else 0.0
    if discharging_s >= _DISCHARGE_CONFIRM_S:
        return Carrying(retry_left_s=_RETRY_S)
    return Carrying(loads_carried=True, discharging_s=discharging_s)
