"""How the site is, in a sentence or two."""

from dataclasses import dataclass
from typing import Literal

from edged.battery.stages import Phase
from edged.control.bank.cutoff_reason import explain_cutoff
from edged.control.cutoff_warning import LIKELY, hours_left
from edged.control.effects import cutoff_fails
from edged.control.plan import Plan
from edged.control.reasons import spoken
from edged.control.state import Cutoff
from edged.daemon.view import View, explain_plan
from edged.site.schema import Site

Level = Literal["ok", "warning", "alarm"]

_FLOWING = 0.003  # of the bank's energy in an hour
_SWITCHING_S = 10.0
_LEARNING_S = 20 * 3600.0  # until it has seen nearly a day's use
_URGENT = {
    *("over_voltage", "too_hot", "too_cold", "limit_ignored", "charge_blocked"),
    *("block_failed", "store_lost", "shunt_reversed", "cells_miscounted"),
}


@dataclass(frozen=True, slots=True)
class Summary:
    level: Level
    code: str
    text: str


def summarise(site: Site, view: View) -> Summary:
    state = view.outcome.state
    if not view.outcome.commands.charge:
        return Summary("warning", "starting", "edged is starting, and waits for its first readings.")
    if cutoff := state.bank.protection.cutoff:
        return _during_cutoff(site, view, cutoff)
    if any(alarm.reason.code == "rules_failed" for alarm in view.alarms):
        return Summary("alarm", "attention", "edged's rules have failed, and a simple fallback guards the battery.")
    if state.bank.protection.unreadable_s:
        return Summary("alarm", "battery_unknown", "The battery cannot be read, so its charge is unknown.")
    if view.warning and not view.warning.clear_s:
        return Summary("warning", "cutoff_ahead", f"{_charge(site, view, 'is')} {view.warning.reason.text}")
    codes = {alarm.reason.code for alarm in view.alarms if alarm.subject.startswith(("battery.", "bus"))}
    if codes & _URGENT:
        return Summary("alarm", "attention", f"{_charge(site, view, 'needs attention. It is')} {_ahead(site, view)}")
    verb = "is all right," if state.bank.soc.known and not codes else "is"
    plan = view.outcome.plan
    text = f"{_charge(site, view, verb)} {_ahead(site, view)}"
    for name, hold in state.overrides.load_holds.items():
        load = site.loads.get(name)
        if load and load.priority == "essential" and not hold.on:
            held = f"An operator keeps {load.title} off for {spoken(hold.left_s)}."
            return Summary("warning", "held_off", f"{held} {text}")
    at_risk = plan and (plan.cutoff_utc_s or plan.cutoff_risk >= LIKELY)
    return Summary("warning", "attention", text) if view.alarms or at_risk else Summary("ok", "all_right", text)


def _during_cutoff(site: Site, view: View, cutoff: Cutoff) -> Summary:
    state = view.outcome.state
    why = explain_cutoff(site.bank, cutoff, state.bank.protection, state.bank.soc).text.removeprefix("Off: ")
    if view.observing:
        return Summary("alarm", "cut_off", "The battery is too low, and edged only observes. Switch the loads off.")
    if state.backup.carrying.loads_carried:
        return Summary("warning", "carried", "The battery is at its floor. The generator or grid carries the loads.")
    still_on = [load.title for name, load in site.loads.items() if view.snapshot.loads_on[name] is not False]
    if still_on and cutoff.elapsed_s > _SWITCHING_S + site.tick_s:
        text = f"The battery is too low, and edged could not switch off {', '.join(still_on)}. Do it by hand now."
        return Summary("alarm", "not_cut_off", text)
    if cutoff_fails(state.ignored_commands):
        text = "The battery is too low, and is still being drained. Switch the loads off by hand now."
        return Summary("alarm", "not_cut_off", text)
    return Summary("alarm", "cut_off", f"Power is {'going off' if still_on else 'off'}: {why}")


def _charge(site: Site, view: View, verb: str) -> str:
    bank = view.outcome.state.bank
    battery_w = view.flows.battery_w or 0.0
    subject = site.bank.noun.capitalize()
    if not bank.soc.known:
        voltage_v = view.snapshot.bus_v if site.bus else view.snapshot.batteries[site.bank.name].voltage_v
        return f"{subject} {verb} at {voltage_v or 0:.1f} V."
    charging = battery_w > _FLOWING * site.bank.energy_wh and bank.charge.phase is Phase.CHARGING
    doing = " and charging" if charging else ""
    return f"{subject} {verb} at {bank.soc.value:.0%}{doing}."


def _ahead(site: Site, view: View) -> str:
    if not view.outcome.state.bank.soc.known:
        return "Without a working shunt, edged cannot tell how long power will last."
    plan = view.outcome.plan
    counts_on_a_source = plan and plan.levels
    if plan and not view.outcome.state.charge_barred and not (view.observing and counts_on_a_source):
        learning = max(bank.wear.observed_s for bank in view.outcome.state.batteries.values()) < _LEARNING_S
        text = _planned(site, plan)
        return f"{text} That is a first guess." if learning else text
    if left_h := hours_left(site, view.outcome.state):
        return f"At this rate it lasts {spoken(round(left_h) * 3600 or left_h * 3600)}."
    return "edged cannot yet tell how long power will last."


def _planned(site: Site, plan: Plan) -> str:
    if plan.cutoff_utc_s:
        return f"Power should last for now, but may run out around {site.roughly(plan.cutoff_utc_s)}."
    if plan.risk_utc_s and explain_plan(site, plan).code == "plan_risk":
        risk = f"dull weather could end it around {site.roughly(plan.risk_utc_s)} (a {plan.cutoff_risk:.0%} risk)"
        return f"Power should last, but {risk}."
    helped = f", with the {plan.levels.source}'s help" if plan.levels and any(plan.source_w) else ""
    return f"Power should last the next two nights{helped}."
