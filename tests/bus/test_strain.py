"""The supercapacitor's plan on the pack of Bianchini and co-authors. Strain is in amps times quarter hours."""

from math import exp, pi, sin, sqrt

import pytest

from edged.planner.errors import PlanError
from edged.planner.supercapacitor.model import least_strain
from edged.planner.supercapacitor.problem import SocRange, SupercapacitorProblem, replayed
from edged.records import replace
from edged.site.curve import Curve

OHM, SPAN_WH, HOURS = 0.2, 4000 * (12**2 - 7**2) / 7200, [0.25] * 96
MIDDLES = [(step + 0.5) / 4 for step in range(96)]
LOADS = [
    lambda t: 2 + 55 * (8 <= t < 10) + 70 * (14.5 <= t < 16.5),
    lambda t: 2 + 50 * (7.5 <= t < 10) + 60 * (15 <= t < 17),
    lambda t: 6 + 15 * (18 <= t < 22),
]


def sun_w(t):
    return 55 * sin(pi * (t - 6) / 13) if 6 <= t < 19 else 0.0


def rest_v(soc):
    return 5.43 * exp(0.1 * soc) - 42.5 * exp(-12 * soc) + 20


def held(volts):
    return (volts**2 - 7**2) / (12**2 - 7**2)


def problem_for(formulation="successive_lp", low=0.2, high=1.0):
    curve = Curve.through({step / 1000: rest_v(step / 1000) for step in range(1001)})
    return SupercapacitorProblem(
        battery="pack",
        capacitor="cap",
        formulation=formulation,
        capacity_ah=6,
        ohm=OHM,
        rest_v=curve,
        battery_soc=SocRange(now=0.5, least=low, most=high),
        charge_a=3,
        discharge_a=3,
        span_wh=SPAN_WH,
        capacitor_soc=SocRange(now=held(9.8), least=0, most=1),
    )


def solved(given, load):
    return least_strain(given, HOURS, [*map(sun_w, MIDDLES)], [*map(load, MIDDLES)], 120)


def strain(flows):
    return sum(map(abs, flows.battery_a))


def rule_strain(load, upper_v, lower_v):
    """The sixth repeat of the day, in 3 min steps: 1 A of charge above one level, and discharge to hold another."""
    soc, energy_wh, upper_wh, lower_wh = 0.5, *(held(volts) * SPAN_WH for volts in (9.8, upper_v, lower_v))
    for _ in range(6):
        total = 0.0
        for t in ((step + 0.5) / 20 for step in range(480)):
            volts, spare_w = rest_v(soc), sun_w(t) - load(t)
            current_a = float(spare_w > 0 and energy_wh >= upper_wh and soc < 1)
            if (allowed_w := (energy_wh - lower_wh) * 20 + spare_w) < 0:
                current_a = (sqrt(volts**2 + 4 * OHM * allowed_w) - volts) / (2 * OHM)
            energy_wh = min(energy_wh + (spare_w - (volts + OHM * current_a) * current_a) / 20, SPAN_WH)
            soc, total = soc + current_a / 20 / 6, total + abs(current_a) / 5
    return total


@pytest.mark.parametrize(
    ("day", "socs", "expected"),
    [(0, (0.17, 1), 6.622), (1, (0.17, 1), 13.849), (0, (0.3, 0.95), 5.390), (1, (0.3, 0.95), 11.272)],
)
def test_the_published_milp_has_its_known_strain(day, socs, expected):
    assert strain(solved(problem_for("published_milp", *socs), LOADS[day])) == pytest.approx(expected, rel=0.005)


def test_the_published_milp_cannot_use_the_battery_in_the_dark():
    with pytest.raises(PlanError, match="in the dark"):
        solved(problem_for("published_milp", 0.17), LOADS[2])


@pytest.mark.parametrize(("load", "expected"), [*zip(LOADS, (5.04, 10.57, 23.03), strict=True)])
def test_the_successive_lp_holds_on_the_exact_equations_and_matches_the_better_rule(load, expected):
    flows, soc, energy_wh = solved(problem_for(), load), 0.5, held(9.8) * SPAN_WH
    for t, current_a, bus_w in zip(MIDDLES, flows.battery_a, flows.bus_w, strict=True):
        pv_w = bus_w + (rest_v(soc + current_a / 48) + OHM * current_a) * current_a
        soc, energy_wh = soc + current_a / 24, energy_wh + (bus_w - load(t)) / 4
        bus_v = sqrt(7**2 + energy_wh * 7200 / 4000)
        assert -0.1 <= pv_w <= sun_w(t) + 0.1
        assert 6.98 <= bus_v <= 12.02
    assert bus_v >= 9.78
    hold_bus, supercap_first = rule_strain(load, 9.8, 9.8), rule_strain(load, 11.9, 7)
    print(f"{strain(flows):.2f}, hold-bus {hold_bus:.2f}, supercapacitor-first {supercap_first:.2f}")
    assert strain(flows) == pytest.approx(expected, rel=0.02)
    assert strain(flows) <= min(0.8 * hold_bus, 1.05 * supercap_first)


def test_an_impossible_load_is_reported_as_unserved():
    flows = solved(problem_for(), lambda t: 2 + 200 * (20 <= t < 22))
    unserved_wh = sum(flows.unserved_w) / 4
    assert 400 - SPAN_WH - 2 * 3 * 26 < unserved_wh < 400
    assert not any(power_w > 1e-6 for t, power_w in zip(MIDDLES, flows.unserved_w, strict=True) if t < 20)


def test_the_replay_passes_the_solvers_flows_and_refuses_wrong_ones():
    flows, day = solved(problem_for(), LOADS[2]), (HOURS, [*map(sun_w, MIDDLES)], [*map(LOADS[2], MIDDLES)])
    socs = replayed(problem_for(), *day, flows)
    assert (socs.battery[-1], socs.capacitor[-1]) == pytest.approx((0.5, held(9.8)), abs=0.002)
    nothing = (0.0,) * 96  # as a solver that ran out of time leaves its variables
    for wrong, words in (
        (replace(flows, battery_a=nothing, bus_w=nothing), "the bus's voltage"),
        (replace(flows, battery_a=nothing), "the PV"),
        (replace(flows, battery_a=()), "wrong length"),
    ):
        with pytest.raises(PlanError, match=words):
            replayed(problem_for(), *day, wrong)
