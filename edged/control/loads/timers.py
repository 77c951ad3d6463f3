"""How long each load has run today, and since it was switched."""

from datetime import datetime

from edged.control.state import LoadState
from edged.records import replace
from edged.site.schema import Load


def count_time(load: Load, before: LoadState, found_on: bool | None, local: datetime, dt_s: float) -> LoadState:
    """Advance the load's timers. Running time follows the switch's own report where there is one."""
    day, _ = load.window.place(local)
    run_today_s = before.run_today_s
    ran = before.on if found_on is None else found_on
    # Only a later day starts afresh, so a clock stepped back does not run the load twice.
    if day > before.window_day or day < before.window_day - 1:
        run_today_s = 0.0
    else:
        day = before.window_day
        if ran:
            run_today_s += dt_s
    on = found_on if before.on is None else before.on
    # One that moved while edged was away may have done so a moment ago.
    moved = before.on_before_restart is not None and found_on is not None and found_on != before.on_before_restart
    return replace(
        before,
        on=on,
        since_switch_s=0.0 if moved else before.since_switch_s + dt_s,
        window_day=day,
        run_today_s=run_today_s,
        on_before_restart=before.on_before_restart if on is None else None,
    )


def switched(state: LoadState, on: bool) -> LoadState:
    if on == state.on:
        return state
    since_switch_s = state.since_switch_s if state.on is None else 0.0
    return replace(state, on=on, since_switch_s=since_switch_s, on_before_restart=None)
