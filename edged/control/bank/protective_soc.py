"""The SOC that protection acts on, which errs on the low side."""

from edged.battery.charge_profile import rest_voltage_v
from edged.battery.soc import Soc
from edged.control.state import Protection
from edged.site.battery import Battery

# A rest-voltage table is this far out for many banks, so the voltage cutoff comes that much sooner.
VOLTAGE_SOC_MARGIN = 0.08
CLEARLY_ABOVE_FLOOR = 0.15  # about twice that


def judged_soc(soc: Soc, protection: Protection) -> float | None:
    """Return the cautious SOC, or else what the voltage implies."""
    if soc.known:
        return soc.cautious
    if protection.voltage_soc is None:
        return None
    return protection.voltage_soc - VOLTAGE_SOC_MARGIN


def worst_case_soc(battery: Battery, soc: Soc, protection: Protection) -> float | None:
    """Return `judged_soc`, or less if a discharge that went unseen would bring the cutoff sooner."""
    judged = judged_soc(soc, protection)
    lately_counted = soc.value is not None and 0 < soc.unknown_s <= battery.blind_minutes * 60
    if not lately_counted:
        return judged
    if judged is not None and judged > battery.cutoff_soc + CLEARLY_ABOVE_FLOOR:
        return judged
    return min(soc.cautious - protection.unseen_discharge, 1.0 if judged is None else judged)


def cutoff_rest_voltage_v(battery: Battery) -> float:
    return rest_voltage_v(battery, battery.cutoff_soc + VOLTAGE_SOC_MARGIN)
