"""The split on the two NMC modules and the LTO module of Arias and co-authors, with their weights."""

from math import pi, sin
from random import Random

import cvxpy as cp
import numpy as np
import pytest

from edged.control.hybrid.ports import bridge_limit_a, phase_rad
from edged.control.hybrid.power_split import Branch, equal_split, lossless_split, predictive_split, useful_discharge_a
from edged.site.bus import Port

BRIDGE_OHM = 8 * pi * 50e3 * 330e-9
# Capacity, charge efficiency, current limit, the two weights, rest voltage when empty and its rise, and resistance
STORES = (
    (4.453, 0.95, 14, 10, 33.3, 13.4, 3.0, 0.12),
    (4.453, 0.95, 14, 15, 20, 13.4, 3.0, 0.12),
    (1.5, 0.90, 12, 1, 40, 12.9, 2.7, 0.09),
)


def branch(store, soc, drive="current"):
    ah, _, most_a, weight, soc_weight, empty_v, rise_v, ohm = store
    losses = {"idle_loss_a": 0.09, "loss_share": 0.005, "loss_per_a": 0.04}
    aims = {"target_soc": 0.5, "current_weight": weight, "soc_weight": soc_weight}
    port = Port(drive=drive, max_current_a=most_a, max_soc=0.9, **aims, **losses)
    volts = empty_v + rise_v * soc
    give_a, take_a = (max(min(most_a, room * ah * 60), 0) for room in (soc - 0.1, 0.9 - soc))
    return Branch(
        port=port,
        rest_v=volts,
        ohm=ohm,
        capacity_ah=ah,
        soc=soc,
        min_soc=0.1,
        low_a=-min(give_a, useful_discharge_a(port, volts, ohm)),
        high_a=take_a,
    )


def day(loss_weight, always_on):
    """Return the loss, the throughput and the unserved energy of the test day, in steps of a minute."""
    socs, on, loss_wh, through_wh, unserved_wh = [0.8, 0.7, 0.8], [], 0, 0, 0
    for t in (minute / 60 for minute in range(1440)):
        demand_w = 3 + 10 * (6.5 <= t < 8.5) + 12 * (18 <= t < 22) + 80 * (19 <= t < 19.1)
        demand_w -= 18 * sin(pi * (t - 8) / 10) * (8 <= t < 18)
        branches = [branch(*each, "voltage" if always_on else "current") for each in zip(STORES, socs, strict=True)]
        currents_a = predictive_split(branches, demand_w, demand_w, loss_weight, on)
        on = [index for index, current_a in enumerate(currents_a) if current_a or always_on]
        for index in on:
            (ah, efficiency, most_a, *_), each, current_a = STORES[index], branches[index], currents_a[index]
            lost_w = each.rest_v * (0.09 + 0.005 * abs(current_a) + 0.04 * current_a**2)
            demand_w += (each.rest_v + each.ohm * current_a) * current_a + lost_w
            loss_wh, through_wh = loss_wh + lost_w / 60, through_wh + each.rest_v * abs(current_a) / 60
            socs[index] += current_a * (efficiency if current_a > 0 else 1) / 60 / ah
            assert abs(current_a) <= most_a
            assert 0.098 <= socs[index] <= 0.902
        unserved_wh += max(demand_w, 0) / 60
    print(
        f"{through_wh / (through_wh + loss_wh):.1%}: {loss_wh:.1f} of {through_wh:.0f} Wh, {unserved_wh:.2f} unserved"
    )
    return loss_wh, through_wh, unserved_wh


def test_turning_idle_ports_off_halves_the_loss_without_passing_charge_around():
    always_loss_wh, always_through_wh, _ = day(0, always_on=True)
    loss_wh, through_wh, unserved_wh = day(10, always_on=False)
    assert always_through_wh / (always_through_wh + always_loss_wh) < 0.70
    assert through_wh / (through_wh + loss_wh) > 0.82
    assert loss_wh <= always_loss_wh / 2
    assert through_wh <= 1.1 * always_through_wh
    assert unserved_wh < 0.1


@pytest.mark.parametrize("seed", range(5))
def test_the_lossless_split_is_the_first_move_of_the_ten_step_qp(seed):
    random = Random(seed)
    branches, demand_w = [branch(each, random.uniform(0.35, 0.65)) for each in STORES], random.uniform(-15, 15)
    currents_a, cost = cp.Variable((3, 10)), 0
    for index, each in enumerate(branches):
        socs = each.soc + cp.cumsum(currents_a[index]) / 60 / each.capacity_ah
        cost += each.port.current_weight * cp.sum_squares(currents_a[index])
        cost += each.port.soc_weight * cp.sum_squares(socs - 0.5)
    cp.Problem(cp.Minimize(cost), [np.array([each.rest_v for each in branches]) @ currents_a == -demand_w]).solve()
    assert lossless_split(branches, demand_w, demand_w) == pytest.approx(currents_a.value[:, 0], abs=0.03)


def test_any_mix_of_stores_meets_a_demand_that_it_can_within_its_limits():
    random = Random(0)
    for _ in range(300):
        branches = [
            branch(random.choice(STORES), random.choice([0.1, 0.9, random.uniform(0.1, 0.9)]))
            for _ in range(random.randint(1, 8))
        ]
        demand_w = random.uniform(-60, 150) * random.random() ** 2
        most_w = -sum(each.bus_w(each.low_a) for each in branches if each.low_a)
        for currents_a in (
            predictive_split(branches, demand_w, random.uniform(-20, 20), 10),
            equal_split(branches, demand_w),
        ):
            assert all(each.low_a <= a <= each.high_a for each, a in zip(branches, currents_a, strict=True))
            given_w = -sum(each.bus_w(a) for each, a in zip(branches, currents_a, strict=True) if a)
            assert not 0 < demand_w < 0.98 * most_w or given_w >= 0.98 * demand_w


def test_a_surge_goes_to_the_store_with_the_least_current_weight():
    nmc1_a, nmc2_a, lto_a = predictive_split([branch(each, 0.5) for each in STORES], 90, 5, 10)
    assert lto_a / 1.5 < nmc1_a < nmc2_a < 0


@pytest.mark.parametrize(
    ("current_a", "expected"),
    [(0, 0), (1, 0.029067), (1.5, 0.043808), (-5, -0.151274), (14, 0.474985), (20.45455, pi / 4)],
)
def test_the_phase_shift_of_a_current(current_a, expected):
    assert phase_rad(current_a, 14.4, BRIDGE_OHM) == pytest.approx(expected, abs=1e-5)


def test_the_bridge_saturates_at_a_quarter_turn():
    assert [bridge_limit_a(volts, BRIDGE_OHM) for volts in (14.4, 2.4)] == pytest.approx([27.2727, 4.54545], abs=1e-4)
    assert phase_rad(-5, 2.4, BRIDGE_OHM) == -pi / 2
