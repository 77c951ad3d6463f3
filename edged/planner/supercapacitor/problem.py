"""The plan for a battery behind a supercapacitor: what it rests on, and its replay on the exact equations."""

from collections.abc import Sequence

from msgspec import Struct

from edged.battery.charge_profile import cell_ohm
from edged.control.hybrid.supercapacitor import free_range
from edged.control.state import State
from edged.planner.errors import PlanError
from edged.site.curve import Curve
from edged.site.schema import Site

_POWER_SLACK = 0.0012  # of the battery's most power
_SOC_SLACK = 0.002


class SupercapacitorProblem(Struct, frozen=True, kw_only=True):
    """Each triple is the present value, the least and the most."""

    battery: str
    capacitor: str
    formulation: str
    capacity_ah: float
    ohm: float
    rest_v: Curve
    soc: tuple[float, float, float]
    charge_a: float
    discharge_a: float
    span_wh: float
    capacitor_soc: tuple[float, float, float]

    @property
    def most_a(self) -> float:
        return max(self.charge_a, self.discharge_a)

    def socs(self, hours: Sequence[float], currents_a: Sequence[float]) -> list[float]:
        socs = [self.soc[0]]
        for length_h, current_a in zip(hours, currents_a, strict=True):
            socs.append(socs[-1] + length_h * current_a / self.capacity_ah)
        return socs

    def middle_vs(self, hours: Sequence[float], currents_a: Sequence[float]) -> list[float]:
        socs = self.socs(hours, currents_a)
        return [self.rest_v.at((socs[step] + socs[step + 1]) / 2) for step in range(len(hours))]


class SupercapacitorFlows(Struct, frozen=True, kw_only=True):
    battery_a: tuple[float, ...]
    bus_w: tuple[float, ...]  # the PV less what the battery takes
    unserved_w: tuple[float, ...]


def supercapacitor_problem(site: Site, state: State) -> SupercapacitorProblem | None:
    """There is nothing to plan while the battery is lost, or the bus cannot be read."""
    if not (site.capacitor and site.bus and state.bus and state.bus.live_stores) or state.bus.capacitor_soc is None:
        return None
    (battery,) = site.batteries.values()
    (bank,) = state.batteries.values()
    if not bank.soc.known:
        return None
    rest = battery.rest_cell_v
    return SupercapacitorProblem(
        battery=battery.name,
        capacitor=site.capacitor.name,
        formulation=site.bus.formulation,
        capacity_ah=battery.capacity_ah,
        ohm=battery.cells * cell_ohm(battery),
        rest_v=Curve(rest.xs, tuple(battery.cells * each for each in rest.ys)),
        soc=_around(bank.soc.cautious, battery.cutoff_soc, battery.max_soc),
        charge_a=min(battery.charge_current_a, battery.max_current_a),
        discharge_a=battery.max_current_a,
        span_wh=site.capacitor.span_wh,
        capacitor_soc=_around(state.bus.capacitor_soc, *free_range(site, site.capacitor)),
    )


def replayed(
    terms: SupercapacitorProblem,
    hours: Sequence[float],
    pv_w: Sequence[float],
    load_w: Sequence[float],
    flows: SupercapacitorFlows,
) -> tuple[list[float], list[float]]:
    """Return the battery's and the capacitor's SOC at each edge, or raise if the flows break a limit."""
    if not len(flows.battery_a) == len(flows.bus_w) == len(flows.unserved_w) == len(hours):
        raise PlanError("the battery's currents have the wrong length")
    socs = terms.socs(hours, flows.battery_a)
    helds = [terms.capacitor_soc[0]]
    slack_w = _POWER_SLACK * terms.most_a * terms.rest_v.at(1)
    for step, (current_a, rest_v) in enumerate(
        zip(flows.battery_a, terms.middle_vs(hours, flows.battery_a), strict=True)
    ):
        used_w = flows.bus_w[step] + (rest_v + terms.ohm * current_a) * current_a
        helds.append(
            helds[-1] + hours[step] * (flows.bus_w[step] - load_w[step] + flows.unserved_w[step]) / terms.span_wh
        )
        for what, value, least, most, slack in (
            ("the PV", used_w, 0.0, pv_w[step], slack_w),
            ("the battery's current", current_a, -terms.discharge_a, terms.charge_a, 1e-4),
            ("the battery's SOC", socs[step + 1], *terms.soc[1:], _SOC_SLACK),
            ("the bus's voltage", helds[-1], *terms.capacitor_soc[1:], _SOC_SLACK),
        ):
            if not least - slack <= value <= most + slack:
                raise PlanError(f"on the exact equations, {what} passes its limit in step {step + 1}")
    return socs, helds


def _around(now: float, least: float, most: float) -> tuple[float, float, float]:
    """A start outside the limits widens them, so that there is still a plan."""
    return now, min(least, now), max(most, now)
