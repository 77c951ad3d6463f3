"""Whether a request is granted, and the overrides that it then leaves in force."""

from edged.battery.reading import BatteryReading
from edged.battery.stages import Phase
from edged.control.bank.equalisation import equalisation_objection
from edged.control.operators.lapsing import needs_protecting
from edged.control.reasons import Reason, on_or_off, spoken
from edged.control.requests import (
    HOLD_S,
    Answer,
    ChargeToFull,
    Equalise,
    HoldGenerator,
    HoldLoad,
    Observe,
    Replan,
    Request,
    SwitchedByHand,
    accept,
    refuse,
)
from edged.control.state import BatteryState, Hold, Overrides
from edged.records import replace
from edged.site.battery import Battery
from edged.site.schema import Site

_OBSERVING = refuse("observing", "edged is only observing. Set the mode to control first.")


def grant(
    site: Site, overrides: Overrides, bank: BatteryState, reading: BatteryReading, request: Request
) -> tuple[Overrides, Answer]:
    match request:
        case HoldLoad():
            return _hold(site, overrides, bank, request)
        case HoldGenerator():
            return _hold_generator(site, overrides, request)
        case SwitchedByHand():
            return _by_hand(site, overrides, bank, request)
        case ChargeToFull(0):
            return replace(overrides, full_charge_left_s=0.0), accept("cancelled", "The full charge is cancelled.")
        case ChargeToFull() if bank.charge.phase is not Phase.CHARGING:
            return overrides, refuse("already_full", "The battery has already finished its charge.")
        case ChargeToFull(duration_s):
            text = (
                f"Optional and deferrable loads give way until the battery is full, for {spoken(duration_s)} at most."
            )
            return replace(overrides, full_charge_left_s=duration_s), accept("charging_to_full", text)
        case Equalise():
            return _equalise(site.bank, overrides, bank, reading, request)
        case Observe(0):
            return replace(overrides, observe_left_s=0.0), accept("controlling", "edged is in control.")
        case Observe() if site.bus or site.tracked:
            return overrides, refuse("needs_control", "The converters run only on edged's commands.")
        case Observe() if needs_protecting(bank):
            return overrides, refuse("protection_active", "edged is protecting the battery and must stay in control.")
        case Observe(duration_s):
            text = f"edged only observes for {spoken(duration_s)}, or until the battery needs protecting."
            return replace(overrides, observe_left_s=duration_s), accept("observing", text)
        case Replan() if not bank.soc.known:
            return overrides, refuse("soc_unknown", "No plan can be made while the battery's SOC is unknown.")
        case Replan():
            return overrides, accept("replanning", "A new plan is being made.")


def _by_hand(site: Site, overrides: Overrides, bank: BatteryState, request: SwitchedByHand) -> tuple[Overrides, Answer]:
    """A hand on the equipment is an operator's hold, and has no more rights than one."""
    if request.load is None:
        subject = "generator"
        title = "The generator"
        overrides, answer = _hold_generator(site, overrides, HoldGenerator(request.on, HOLD_S))
    else:
        subject = f"load.{request.load}"
        title = site.loads[request.load].title
        overrides, answer = _hold(site, overrides, bank, HoldLoad(load=request.load, on=request.on, duration_s=HOLD_S))
    outcome = answer.reason.text
    if answer.accepted:
        unless = ", unless the battery needs protecting" if request.on else ""
        outcome = f"edged leaves it so for {spoken(HOLD_S)}{unless}."
    text = f"{title} was switched {on_or_off(request.on)} at the equipment. {outcome}"
    return overrides, Answer(accepted=answer.accepted, reason=Reason("switched_by_hand", text), subject=subject)


def _equalise(
    battery: Battery, overrides: Overrides, bank: BatteryState, reading: BatteryReading, request: Equalise
) -> tuple[Overrides, Answer]:
    if not request.wait_s:
        return replace(overrides, equalise_wait_left_s=0.0), accept("cancelled", "The equalisation is cancelled.")
    if why := equalisation_objection(battery, bank, reading):
        return overrides, refuse("equalise_barred", f"The bank cannot be equalised: {why}.")
    if rest_s := bank.equalisation.rest_left_s:
        return overrides, refuse("equalise_barred", f"One began less than a day ago. Wait {spoken(rest_s)}.")
    text = f"The bank will be equalised if it is full, with sun to spare, within {spoken(request.wait_s)}."
    return replace(overrides, equalise_wait_left_s=request.wait_s), accept("equalise_waiting", text)


def _hold_generator(site: Site, overrides: Overrides, request: HoldGenerator) -> tuple[Overrides, Answer]:
    if site.generator is None or (site.devices and site.generator.switch is None):
        return overrides, refuse("no_switch", "The site has no generator with a switch.")
    if request.on is None:
        return replace(overrides, generator_hold=None), accept("released", "The generator follows the rules again.")
    if overrides.observe_left_s:
        return overrides, _OBSERVING
    text = f"The generator is held {on_or_off(request.on)} for {spoken(request.duration_s)}."
    return replace(overrides, generator_hold=Hold(request.on, request.duration_s)), accept("held", text)


def _hold(site: Site, overrides: Overrides, bank: BatteryState, request: HoldLoad) -> tuple[Overrides, Answer]:
    name = request.load
    if name not in site.loads:
        return overrides, refuse("unknown_load", f"There is no such load. The site has: {', '.join(site.loads)}.")
    if site.devices and site.loads[name].switch is None:
        return overrides, refuse("no_switch", f"{name} has no switch.")
    holds = {other: hold for other, hold in overrides.load_holds.items() if other != name}
    if request.on is None:
        return replace(overrides, load_holds=holds), accept("released", f"{name} follows the plan and the rules again.")
    if overrides.observe_left_s:
        return overrides, _OBSERVING
    if request.on and bank.protection.cutoff:
        return overrides, refuse("cut_off", "The battery is at its floor. No load may run until it has recharged.")
    holds[name] = Hold(request.on, request.duration_s)
    text = f"{name} is held {on_or_off(request.on)} for {spoken(request.duration_s)}"
    return replace(overrides, load_holds=holds), accept("held", f"{text}, once any minimum on or off time has passed.")
