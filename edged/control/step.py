"""One tick of the rules. The daemon and every replay call this same function."""

from collections.abc import Sequence

from edged.control.alarms import collect_alarms
from edged.control.backup.dispatch import decide_backup
from edged.control.bank.chargers import decide_chargers
from edged.control.bank.cutoff import adopt_earlier_cutoff
from edged.control.bank.update import only_bank, update_batteries
from edged.control.commands import Commands
from edged.control.effects import check_effects
from edged.control.hybrid.bus import decide_bus
from edged.control.hybrid.pool import pool_stores
from edged.control.loads.switching import decide_loads
from edged.control.operators.applying import apply_requests
from edged.control.outcome import Decisions, Outcome
from edged.control.plan import Plan
from edged.control.requests import Request
from edged.control.snapshot import Snapshot
from edged.control.solar.arrays import decide_arrays, room_in_bank
from edged.control.state import State
from edged.control.tick_context import begin_tick
from edged.records import replace
from edged.site.schema import Site


def step(
    site: Site, state: State, snapshot: Snapshot, plan: Plan | None = None, requests: Sequence[Request] = ()
) -> Outcome:
    """The order of authority is protection, then the operator, then the plan, then the default rules."""
    tick = begin_tick(site, state, snapshot)
    state = replace(state, monotonic_s=snapshot.monotonic_s, since_start_s=state.since_start_s + tick.dt_s)

    # Protection: each battery's SOC, stage, cutoff and bans on charging. Nothing below can undo these.
    state, batteries = update_batteries(tick, state)
    state, bank = pool_stores(tick, state, batteries) if site.bus else only_bank(tick, state, batteries)
    state = adopt_earlier_cutoff(tick, state, bank)

    # The operator: requests become overrides, or are refused.
    state, answers = apply_requests(tick, state, bank, requests)

    # The plan: advice, and only while it is fresh.
    plan = plan if plan and plan.is_usable(snapshot, state.bank.soc) else None

    # The equipment: each rule asks those three in turn, and else goes by its defaults.
    decisions = Decisions(Commands(), {})
    state = decide_chargers(tick, state, batteries, decisions)
    state = decide_backup(tick, state, bank, plan, decisions)
    if site.bus:
        state = decide_bus(tick, state, bank, batteries, plan, decisions)
    else:
        state = decide_arrays(tick, state, room_in_bank, decisions)
    state = decide_loads(tick, state, bank, plan, decisions)

    # A command counts only by its effect.
    state = check_effects(tick, state, decisions)
    return Outcome(
        state=state,
        commands=decisions.commands,
        reasons=decisions.reasons,
        alarms=collect_alarms(tick, state),
        answers=answers,
        plan=plan,
        off_plan=plan is not None and plan.is_departed_from(site.bank.name, snapshot.utc_s, state.bank.soc),
    )
