"""Which loads run. The first with an opinion decides: protection, the operator, the plan, the default rules."""

from datetime import datetime

from msgspec import Struct

from edged.battery.reading import BatteryReading
from edged.control.bank.cutoff import cutoff_rest_voltage_v, explain_cutoff
from edged.control.bank.equalisation import gives_way
from edged.control.operators.requests import spoken
from edged.control.plan import Plan
from edged.control.state import BackupState, BatteryState, LoadState, Overrides
from edged.control.types import Reason, Snapshot, SwitchCommand
from edged.site.battery import Battery
from edged.site.schema import Load

_SURPLUS_FROM_SOC = 0.8
_TOLERATED_DISCHARGE = 0.25  # of the load's own power

Opinion = tuple[bool, Reason]


class LoadContext(Struct, frozen=True, kw_only=True):
    """What every load's decision rests on in one tick."""

    battery: Battery
    bank: BatteryState
    reading: BatteryReading
    snapshot: Snapshot
    local: datetime
    plan: Plan | None  # fresh, or None
    overrides: Overrides
    sources: BackupState


def count_time(load: Load, state: LoadState, found_on: bool | None, local: datetime, dt_s: float) -> LoadState:
    """Advance the load's timers. Running time follows the switch's own report where there is one."""
    day, _ = load.window.place(local)
    ran_s = dt_s if (state.on if found_on is None else found_on) else 0.0
    # Only a later day starts afresh, so a clock stepped back does not run the load twice.
    new_day = day > state.window_day or day < state.window_day - 1
    # One that moved while edged was away may have done so a moment ago.
    moved = state.on_before_restart is not None and found_on is not None and found_on != state.on_before_restart
    return LoadState(
        on=found_on if state.on is None else state.on,
        since_switch_s=0.0 if moved else state.since_switch_s + dt_s,
        window_day=day if new_day else state.window_day,
        run_today_s=0.0 if new_day else state.run_today_s + ran_s,
        on_before_restart=state.on_before_restart if found_on is None and state.on is None else None,
    )


def decide_load(load: Load, state: LoadState, now: LoadContext) -> tuple[LoadState, SwitchCommand, Reason]:
    if reason := _protection(load, now):
        return switched(state, False), SwitchCommand(False, protective=True), reason
    on, reason = _operator(load, now) or _reserve(load, now) or _schedule(load, state, now)
    wait_s = 60 * (load.min_on_minutes if state.on else load.min_off_minutes) - state.since_switch_s
    if state.on is not None and on != state.on and wait_s > 0:
        on, side = state.on, "on" if state.on else "off"
        reason = Reason(f"min_{side}_time", f"Stays {side} for its minimum time, {spoken(wait_s)} more.")
    # Bringing the house back is never held up by a write budget.
    return switched(state, on), SwitchCommand(on, protective=on and load.priority == "essential"), reason


def switched(state: LoadState, on: bool) -> LoadState:
    if on == state.on:
        return state
    return LoadState(
        on=on,
        since_switch_s=state.since_switch_s if state.on is None else 0.0,
        window_day=state.window_day,
        run_today_s=state.run_today_s,
    )


def _protection(load: Load, now: LoadContext) -> Reason | None:
    protection = now.bank.protection
    if protection.cutoff and not (now.sources.carrying.loads_carried and load.priority == "essential"):
        return explain_cutoff(now.battery, protection.cutoff, protection, now.bank.soc)
    if protection.unreadable_s > (now.battery.blind_minutes * 60 if load.priority == "essential" else 0):
        return Reason(
            "battery_unknown", f"Off: nothing has been heard of the battery for {spoken(protection.unreadable_s)}."
        )
    if protection.overload_shed_left_s and load.priority != "essential":
        code, limit = (
            ("bus_overload", "the stores can give") if now.battery.pooled else ("bms_overload", "the BMS allows")
        )
        return Reason(code, f"Off for {spoken(protection.overload_shed_left_s)}: the loads drew more than {limit}.")
    return None


def _operator(load: Load, now: LoadContext) -> Opinion | None:
    if hold := now.overrides.load_holds.get(load.name):
        side = "on" if hold.on else "off"
        return hold.on, Reason(f"held_{side}", f"Held {side} by an operator for {spoken(hold.left_s)} more.")
    if now.overrides.full_charge_left_s and load.priority != "essential":
        return False, Reason("full_charge", "Off: an operator asked for a full charge.")
    return None


def _reserve(load: Load, now: LoadContext) -> Opinion | None:
    """Keep the charge just above the floor for essential loads. A plan may shed sooner, never later."""
    battery = now.battery
    protection = now.bank.protection
    if load.priority == "essential":
        if protection.cutoff:
            return True, Reason("carried", "On: the battery is at its floor, but the generator or grid carries it.")
        if protection.unreadable_s:
            left = spoken(battery.blind_minutes * 60 - protection.unreadable_s)
            return True, Reason("essential_blind", f"On for {left} more at most: the battery cannot be read.")
        if not now.bank.soc.known:
            return True, Reason(
                "essential", f"On: the battery is above {cutoff_rest_voltage_v(battery):.1f} V at rest."
            )
        return True, Reason("essential", f"On: {battery.noun} is above its {battery.cutoff_soc:.0%} floor.")
    # Fuel is spent on a load that is owed its hours, but not on an optional one.
    carried = now.sources.carrying.loads_carried and (load.priority == "deferrable" or not now.sources.generator.on)
    if protection.shedding and not carried:
        return False, Reason("shed", f"Off: the charge below {battery.shed_soc:.0%} is kept for essential loads.")
    if gives_way(battery, load.priority, now.bank.since_full_s):
        days = now.bank.since_full_s / 86400
        return False, Reason(
            "full_charge_due", f"Off until the battery is full, which it last was {days:.0f} days ago."
        )
    return None


def _schedule(load: Load, state: LoadState, now: LoadContext) -> Opinion:
    owed_s = load.hours_per_day * 3600 - state.run_today_s
    _, window_left_s = load.window.place(now.local)
    if load.priority == "deferrable":
        if owed_s <= 0:
            return False, Reason("done_today", f"Off: it has run its {load.hours_per_day:g} h today.")
        if window_left_s <= 0 and now.snapshot.clock_trusted:
            return False, Reason("outside_window", "Off: outside its hours.")
    if now.plan and load.name in now.plan.loads_on:
        on, reason = _planned(load, now.plan, now)
        if not on and _would_be_wasted(load, state, now.plan, now):
            return True, Reason("surplus", "On: the battery cannot take all the sun.")
        return on, reason
    if load.priority == "optional":
        return True, Reason("optional", f"On: {now.battery.noun} is above {now.battery.shed_soc:.0%}.")
    if _has_surplus(load, state, now):
        return True, Reason("surplus", f"On: there is sun to spare, and {spoken(owed_s)} left to run today.")
    if window_left_s <= owed_s and now.snapshot.clock_trusted:
        return True, Reason("window_closing", f"On: its hours end in {spoken(window_left_s)}.")
    return False, Reason("waiting_for_sun", f"Off: waiting for spare sun, with {spoken(owed_s)} left to run today.")


def _planned(load: Load, plan: Plan, now: LoadContext) -> Opinion:
    slots = plan.loads_on[load.name]
    step = plan.step_at(now.snapshot.utc_s)
    lowest = min(plan.soc[now.battery.name][step + 1 :])
    if slots[step]:
        return True, Reason("planned_on", f"On as planned: {now.battery.noun} should stay above {lowest:.0%}.")
    start_s = next((edge for edge, on in zip(plan.edges_utc_s[step:], slots[step:], strict=False) if on), None)
    when = f"until {datetime.fromtimestamp(start_s, now.local.tzinfo):%a %H:%M}" if start_s else "for two days"
    if load.priority == "deferrable" and start_s:
        return False, Reason("planned_off", f"Off as planned {when}, when there is energy for it.")
    return False, Reason("planned_off", f"Off as planned {when}: {now.battery.noun} is heading for {lowest:.0%}.")


def _would_be_wasted(load: Load, state: LoadState, plan: Plan, now: LoadContext) -> bool:
    """Tell whether sun that the chargers throttle can run the load. It stops once the battery discharges."""
    snapshot = now.snapshot
    charge = now.bank.charge
    power_w = load.power_w or 0.0
    if state.on:
        topping_up = charge.stage > 0 or snapshot.sun_to_spare
        return topping_up and not now.sources.carrying.loads_carried and _has_surplus(load, state, now)
    spare_w = plan.pv_w[plan.step_at(snapshot.utc_s)] - (snapshot.pv_power_w or 0.0)
    return snapshot.sun_to_spare and spare_w >= power_w * (1 - _TOLERATED_DISCHARGE)


def _has_surplus(load: Load, state: LoadState, now: LoadContext) -> bool:
    reading = now.reading
    power_w = load.power_w or 0.0
    if now.snapshot.sun_to_spare:
        return True
    if reading.current_a is None or reading.voltage_v is None:
        return False
    battery_w = reading.current_a * reading.voltage_v
    if state.on:
        return battery_w >= -power_w * _TOLERATED_DISCHARGE
    return battery_w >= power_w and now.bank.soc.cautious >= _SURPLUS_FROM_SOC
