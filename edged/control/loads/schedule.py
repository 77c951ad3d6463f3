"""When an optional or deferrable load runs: by the plan, or else by the default rules."""

from datetime import datetime

from edged.control.loads.context import LoadContext, Opinion, run, stay_off
from edged.control.plan import Plan
from edged.control.reasons import spoken
from edged.control.state import LoadState
from edged.site.schema import Load

_SURPLUS_FROM_SOC = 0.8  # under this, the bank has the first call on the sun
_TOLERATED_DISCHARGE = 0.25  # of the load's own power, so that a thin cloud does not stop it


def scheduled(load: Load, state: LoadState, now: LoadContext) -> Opinion:
    owed_s = load.hours_per_day * 3600 - state.run_today_s
    _, window_left_s = load.window.place(now.local)
    if load.priority == "deferrable":
        if owed_s <= 0:
            return stay_off("done_today", f"Off: it has run its {load.hours_per_day:g} h today.")
        if window_left_s <= 0 and now.snapshot.clock_trusted:
            return stay_off("outside_window", "Off: outside its hours.")
    if now.plan and load.name in now.plan.loads_on:
        return _planned(load, state, now.plan, now)
    if load.priority == "optional":
        return run("optional", f"On: {now.battery.noun} is above {now.battery.shed_soc:.0%}.")
    if _has_surplus(load, state, now):
        return run("surplus", f"On: there is sun to spare, and {spoken(owed_s)} left to run today.")
    if window_left_s <= owed_s and now.snapshot.clock_trusted:
        return run("window_closing", f"On: its hours end in {spoken(window_left_s)}.")
    return stay_off("waiting_for_sun", f"Off: waiting for spare sun, with {spoken(owed_s)} left to run today.")


def _planned(load: Load, state: LoadState, plan: Plan, now: LoadContext) -> Opinion:
    slots = plan.loads_on[load.name]
    step = plan.step_at(now.snapshot.utc_s)
    lowest = min(plan.soc[now.battery.name][step + 1 :])
    if slots[step]:
        return run("planned_on", f"On as planned: {now.battery.noun} should stay above {lowest:.0%}.")
    if _would_be_wasted(load, state, plan.pv_w[step], now):
        return run("surplus", "On: the battery cannot take all the sun.")
    when = "for two days"
    if True in slots[step:]:
        start = datetime.fromtimestamp(plan.edges_utc_s[slots.index(True, step)], now.local.tzinfo)
        when = f"until {start:%a %H:%M}"
        if load.priority == "deferrable":
            return stay_off("planned_off", f"Off as planned {when}, when there is energy for it.")
    return stay_off("planned_off", f"Off as planned {when}: {now.battery.noun} is heading for {lowest:.0%}.")


def _would_be_wasted(load: Load, state: LoadState, available_w: float, now: LoadContext) -> bool:
    """Tell whether sun that the chargers throttle can run the load. It stops once the battery discharges."""
    snapshot = now.snapshot
    if state.on:
        topping_up = now.bank.charge.stage > 0 or snapshot.sun_to_spare
        return topping_up and not now.backup.carrying.loads_carried and _has_surplus(load, state, now)
    spare_w = available_w - (snapshot.pv_power_w or 0.0)
    return snapshot.sun_to_spare and spare_w >= (load.power_w or 0.0) * (1 - _TOLERATED_DISCHARGE)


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
