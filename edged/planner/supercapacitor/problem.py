"""The plan for a battery behind a supercapacitor: what it rests on, and its replay on the exact equations."""

from collections.abc import Sequence
from itertools import pairwise

from msgspec import Struct

from edged.planner.errors import PlanError
from edged.site.curve import Curve

# How far the solver's flows may pass a limit on the exact equations.
_POWER_SLACK = 0.0012  # of the battery's most power: twice the error at which the successive LP stops
_CURRENT_SLACK_A = 1e-4
_SOC_SLACK = 0.002


class SocRange(Struct, frozen=True, kw_only=True):
    now: float
    least: float
    most: float


class SupercapacitorProblem(Struct, frozen=True, kw_only=True):
    battery: str
    capacitor: str
    formulation: str
    capacity_ah: float
    ohm: float
    rest_v: Curve
    battery_soc: SocRange
    charge_a: float
    discharge_a: float
    span_wh: float  # what the capacitor holds between an SOC of 0 and of 1
    capacitor_soc: SocRange

    @property
    def most_a(self) -> float:
        return max(self.charge_a, self.discharge_a)

    def battery_socs(self, hours: Sequence[float], currents_a: Sequence[float]) -> list[float]:
        """Return the battery's SOC at each edge."""
        socs = [self.battery_soc.now]
        for length_h, current_a in zip(hours, currents_a, strict=True):
            socs.append(socs[-1] + length_h * current_a / self.capacity_ah)
        return socs

    def rest_voltages_v(self, hours: Sequence[float], currents_a: Sequence[float]) -> list[float]:
        """Return the battery's rest voltage at the middle of each step."""
        socs = self.battery_socs(hours, currents_a)
        return [self.rest_v.at((before + after) / 2) for before, after in pairwise(socs)]


class SupercapacitorFlows(Struct, frozen=True, kw_only=True):
    battery_a: tuple[float, ...]
    bus_w: tuple[float, ...]  # the PV less what the battery takes
    unserved_w: tuple[float, ...]


class ReplayedSocs(Struct, frozen=True, kw_only=True):
    """At each edge."""

    battery: tuple[float, ...]
    capacitor: tuple[float, ...]


def replayed(
    problem: SupercapacitorProblem,
    hours: Sequence[float],
    pv_w: Sequence[float],
    load_w: Sequence[float],
    flows: SupercapacitorFlows,
) -> ReplayedSocs:
    """Return the SOCs that the flows lead to, or raise if they break a limit."""
    if not len(flows.battery_a) == len(flows.bus_w) == len(flows.unserved_w) == len(hours):
        raise PlanError("the battery's currents have the wrong length")
    battery = problem.battery_soc
    capacitor = problem.capacitor_soc
    battery_socs = problem.battery_socs(hours, flows.battery_a)
    capacitor_socs = [capacitor.now]
    rest_voltages_v = problem.rest_voltages_v(hours, flows.battery_a)
    slack_w = _POWER_SLACK * problem.most_a * problem.rest_v.at(1)
    for step, current_a in enumerate(flows.battery_a):
        terminal_v = rest_voltages_v[step] + problem.ohm * current_a
        used_pv_w = flows.bus_w[step] + terminal_v * current_a
        into_capacitor_w = flows.bus_w[step] - load_w[step] + flows.unserved_w[step]
        capacitor_socs.append(capacitor_socs[-1] + hours[step] * into_capacitor_w / problem.span_wh)
        within = {
            "the PV": _within(used_pv_w, 0.0, pv_w[step], slack_w),
            "the battery's current": _within(current_a, -problem.discharge_a, problem.charge_a, _CURRENT_SLACK_A),
            "the battery's SOC": _within(battery_socs[step + 1], battery.least, battery.most, _SOC_SLACK),
            "the bus's voltage": _within(capacitor_socs[-1], capacitor.least, capacitor.most, _SOC_SLACK),
        }
        for what, is_within in within.items():
            if not is_within:
                raise PlanError(f"on the exact equations, {what} passes its limit in step {step + 1}")
    return ReplayedSocs(battery=tuple(battery_socs), capacitor=tuple(capacitor_socs))


def _within(value: float, least: float, most: float, slack: float) -> bool:
    return least - slack <= value <= most + slack
