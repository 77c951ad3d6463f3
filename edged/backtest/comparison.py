"""The policies' summaries side by side, in words and figures."""

from functools import partial
from typing import Any

from edged.site.schema import Site

Summaries = dict[str, dict[str, Any]]

POLICY_NAMES = {"rules": "Rules alone", "mpc": "With the plan"}

_ALWAYS = (
    ("Load", "load_kwh", "{:,.1f} kWh"),
    ("Unserved", "unserved_kwh", "{:,.1f} kWh"),
    ("Sun not used", "curtailed_kwh", "{:,.1f} kWh"),
)
_GRID = (("From the grid", "grid_kwh", "{:,.1f} kWh"),)
_GENERATOR = (
    ("Fuel", "fuel_l", "{:,.1f} L"),
    ("Generator starts", "generator_starts", "{:,}"),
    ("Generator time", "generator_hours", "{:,.1f} h"),
)
_COST = (("Cost", "cost", "{:,.2f}"),)
_SOC = (("Lowest SOC", "min_soc", "{:.1%}"), ("SOC at the end", "end_soc", "{:.1%}"))
_CHARGING = (
    ("Highest voltage", "max_voltage_v", "{:.2f} V"),
    ("Full charges", "full_charges", "{:,}"),
    ("Longest without one", "longest_days_without_full", "{:.1f} days"),
)
_STORE = (
    ("throughput", "throughput_wh", "{:,.1f} Wh"),
    ("RMS current", "rms_current_a", "{:,.3f} A"),
    ("converter loss", "loss_wh", "{:,.1f} Wh"),
    ("lowest SOC", "min_soc", "{:.1%}"),
)
_PLANS = (("Plans", "plans", "{:,}"), ("Failed plans", "plan_failures", "{:,}"))
_NOTICEABLE = 0.002  # of the bank's energy
_SMALL_SITE_WH = 1000


def table(site: Site, summaries: Summaries) -> list[list[str]]:
    """Return the headings, and a row for each figure that means something at this site."""
    lines = [*_ALWAYS]
    if site.grid:
        lines += _GRID
    if site.generator:
        lines += _GENERATOR
    if site.sources:
        lines += _COST
    lines += _SOC
    if not site.bank.ideal and not site.bus:
        lines += _CHARGING
    if "mpc" in summaries:
        lines += _PLANS
    rows = [["", *(POLICY_NAMES[policy] for policy in summaries)]]
    rows += [[label, *(_figure(site, form, each[key]) for each in summaries.values())] for label, key, form in lines]
    for name in next(iter(summaries.values()))["stores"]:
        stores = [each["stores"][name] for each in summaries.values()]
        own = [line for line in _STORE if name in site.batteries or line[1] != "loss_wh"]
        rows += [[f"{name}: {label}", *(form.format(each[key]) for each in stores)] for label, key, form in own]
    flexible = [name for name, load in site.loads.items() if load.priority != "essential"]
    return rows + [
        [f"Time on: {name}", *(f"{each['load_hours'][name]:,.1f} h" for each in summaries.values())]
        for name in flexible
    ]


def _figure(site: Site, form: str, value: float) -> str:
    if form.endswith("kWh") and site.bank.energy_wh < _SMALL_SITE_WH:
        return f"{value * 1000:,.0f} Wh"
    return form.format(value)


def verdict(site: Site, summaries: Summaries) -> str:
    """Say what the plan changed, or with one policy how it fared."""
    noticeable_kwh = _NOTICEABLE * site.bank.energy_wh / 1000
    energy = partial(_figure, site, "{:,.1f} kWh")
    if len(summaries) == 1:
        (only,) = summaries.values()
        if only["unserved_kwh"] < noticeable_kwh:
            return "The essential loads stayed on throughout."
        return f"The essential loads went without {energy(only['unserved_kwh'])}."
    rules = summaries["rules"]
    planned = summaries["mpc"]
    sentences = []
    saved_kwh = rules["unserved_kwh"] - planned["unserved_kwh"]
    if site.bus:
        what, key = ("The battery's throughput", "throughput_wh") if site.capacitor else ("Converter loss", "loss_wh")
        before, after = (sum(each["stores"][name][key] for name in site.batteries) for each in (rules, planned))
        rule = "supercapacitor-first" if site.capacitor else "an equal split"
        if before:
            sentences.append(
                f"{what} was {abs(1 - after / before):.1%} {'less' if after <= before else 'more'} than with {rule}."
            )
    if rules["cost"] > 0:
        saved = 1 - planned["cost"] / rules["cost"]
        sentences.append(f"The plan cost {abs(saved):.1%} {'less' if saved >= 0 else 'more'} than the rules alone.")
    if abs(saved_kwh) >= noticeable_kwh:
        side = "less" if saved_kwh > 0 else "more"
        sentences.append(f"With the plan, {energy(abs(saved_kwh))} {side} of essential load went unserved.")
    elif planned["unserved_kwh"] < noticeable_kwh:
        sentences.append("The essential loads stayed on with both.")
    else:
        sentences.append(f"The essential loads went without {energy(planned['unserved_kwh'])} with both.")
    left_kwh = (planned["end_soc"] - rules["end_soc"]) * site.bank.energy_wh / 1000
    bought_kwh = rules["grid_kwh"] + rules["generator_kwh"]
    if bought_kwh and abs(left_kwh) > 0.02 * bought_kwh:
        side = "more" if left_kwh > 0 else "less"
        sentences.append(f"The plan ends with {energy(abs(left_kwh))} {side} in the bank, which the cost leaves out.")
    return " ".join(sentences)
