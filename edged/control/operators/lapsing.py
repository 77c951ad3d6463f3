"""How overrides end: in time, when they are served, or when the battery needs protecting."""

from edged.arithmetic import counted_down
from edged.battery.stages import Phase
from edged.control.state import BatteryState, Hold, Overrides
from edged.records import replace


def lapse(overrides: Overrides, bank: BatteryState, dt_s: float) -> Overrides:
    load_holds = {}
    for name, hold in overrides.load_holds.items():
        if remaining := _counted_down(hold, dt_s):
            load_holds[name] = remaining
    charging = bank.charge.phase is Phase.CHARGING
    equalising = bank.equalisation.left_s > 0
    return Overrides(
        load_holds=load_holds,
        full_charge_left_s=counted_down(overrides.full_charge_left_s, dt_s) if charging else 0.0,
        observe_left_s=0.0 if needs_protecting(bank) else counted_down(overrides.observe_left_s, dt_s),
        equalise_wait_left_s=0.0 if equalising else counted_down(overrides.equalise_wait_left_s, dt_s),
        generator_hold=_counted_down(overrides.generator_hold, dt_s),
    )


def needs_protecting(bank: BatteryState) -> bool:
    return (
        bank.protection.cutoff is not None
        or bank.protection.unreadable_s > 0
        or bank.over_voltage.ban_left_s > 0
        or bank.thermal.forbids_charge
        or bank.bms_allowance.current_a == 0
    )


def _counted_down(hold: Hold | None, dt_s: float) -> Hold | None:
    if hold is None or hold.left_s <= dt_s:
        return None
    return replace(hold, left_s=hold.left_s - dt_s)
