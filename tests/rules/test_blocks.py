"""Blocks in series: their SOCs, a failing one, and the balancing rule."""

from statistics import fmean

import pytest

from edged.battery.balancing import directions
from edged.battery.stages import Phase
from edged.control.requests import Equalise
from sim_devices.plant.balancers import Converters, DynamicCapacitor
from sim_devices.plant.bank import Bank
from sim_devices.plant.lead_acid import Block
from sim_devices.plant.plant import Plant
from sim_devices.plant.weather import Steady
from tests.rig import Rig
from tests.sites import EQUALISED, FOUR_BLOCKS, HOUR, HOUSE_ONLY, NOON, balancer, cabin

WATCHED = {"battery.bank.block_monitor": "shunt"}


def string_of(socs, weather, *edits, **options):
    rig = Rig(cabin(HOUSE_ONLY, FOUR_BLOCKS, WATCHED, *edits), fmean(socs), weather, **options)
    for block, soc in zip(rig.plant.bank.blocks, socs, strict=True):
        block.soc = soc
    rig.plant.advance_to(1)
    return rig


def true_socs(plant):
    return [block.soc for block in plant.bank.blocks]


def alarm(rig, code):
    return next(reason.text for _, reason in rig.outcome.alarms if reason.code == code)


@pytest.mark.parametrize("supply", [True, False], ids=["with a supply", "block to block"])
def test_the_soc_rule_evens_out_the_paper_s_blocks_and_then_rests(supply):
    plant = Plant(Bank([Block(7, soc) for soc in (0.76, 0.77, 0.78, 0.79)]), {}, {}, Steady(), NOON)
    plant.balancer, ways, busy_s = Converters(supply=supply), (), 0
    for second in range(1, 1801):
        socs = true_socs(plant)
        ways = directions([soc - fmean(socs) for soc in socs], ways, 0.001)
        plant.balancer.enabled, plant.balancer.commands_a = True, {index: 0.7 * way for index, way in enumerate(ways)}
        plant.advance_to(second)
        busy_s = second if any(ways) else busy_s
    print(f"idle after {busy_s} s, spread {100 * (max(socs) - min(socs)):.2f}, mean {fmean(socs):.2%}")
    assert 400 < busy_s <= 12 * 60
    assert max(socs) - min(socs) <= 0.0021
    assert fmean(socs) == pytest.approx(0.775, abs=0.001)
    assert supply or fmean(socs) < 0.775


def test_a_block_that_is_out_alone_pairs_with_the_opposite_extreme():
    assert directions([0.015, -0.004, -0.006, -0.005], (), 0.01) == (-1, 0, 1, 0)
    assert directions([0.007, -0.007], (), 0.01) == (0, 0)
    assert directions([0.007, -0.007], (-1, 1), 0.01) == (-1, 1)


def test_the_weakest_block_is_named_and_sets_the_cutoff():
    rig = string_of([0.8, 0.8, 0.65, 0.8], Steady(demand_w=200)).run(minutes=30)
    assert rig.bank.section_socs == pytest.approx(true_socs(rig.plant), abs=0.035)
    assert "lowest block 3" in alarm(rig, "blocks_uneven")
    rig.run(hours=10, until=lambda: not rig.on("house"))
    assert 0.49 <= rig.plant.bank.soc <= 0.55


def test_a_block_that_has_lost_capacity_is_followed_down():
    rig = string_of([0.9] * 4, Steady(demand_w=300), dt_s=30)
    rig.plant.bank.blocks[1].capacity_ah *= 0.6
    rig.run(hours=20, until=lambda: not rig.on("house"))
    assert 0.48 <= rig.plant.bank.soc <= 0.56


@pytest.mark.parametrize("live_voltage", [True, False], ids=["a live voltage limit", "a current limit only"])
def test_the_highest_block_limits_the_charge(live_voltage):
    rig, over_s = string_of([0.97, 0.88, 0.88, 0.88], Steady(sun=1), dt_s=2, live_voltage=live_voltage), [0]
    rig.watchers.append(lambda: over_s.append(over_s[-1] + 2 if max(rig.plant.block_voltages_v) > 14.65 else 0))
    rig.run(hours=4, until=lambda: rig.bank.charge.phase is Phase.FLOAT).run(minutes=30)
    assert max(over_s) <= 10
    assert not rig.bank.blocks.failed
    assert rig.bank.since_full_s == pytest.approx(rig.plant.now_s, abs=5), "three blocks are not full"
    assert rig.bank.soc.value == pytest.approx(fmean(true_socs(rig.plant)), abs=0.02)


def test_a_cell_that_shorts_in_absorption_is_named_the_others_are_spared_and_equalising_is_refused():
    rig = string_of([0.97] * 4, Steady(sun=1, demand_w=100), EQUALISED, dt_s=2, live_voltage=True)
    rig.run(hours=2, until=lambda: rig.plant.voltage_v > 57)
    rig.plant.bank.blocks[2].short_cell()
    assert "block 3" in alarm(rig.run(minutes=1), "block_failed")
    assert rig.command.voltage_v < 55.5
    rig.plant.truth.max_block_v = 0
    rig.run(hours=4, until=lambda: rig.bank.charge.phase is Phase.FLOAT)
    assert rig.plant.truth.max_block_v < 14.45
    assert "a block has failed" in rig.ask(Equalise(HOUR)).reason.text
    rig.weather.sun, rig.weather.demand_w, rig.dt_s = 0, 400, 30
    rig.run(hours=16, until=lambda: not rig.on("house"))
    assert 0.49 <= rig.plant.bank.soc <= 0.56, "the sound blocks still serve the house, down to their floor"
    assert rig.plant.voltage_v >= rig.site.bank.low_voltage_v - 0.1
    assert "block_failed" in rig.alarms


def test_equal_blocks_raise_nothing_and_are_left_alone():
    rig, seen = string_of([0.8] * 4, Steady(sun=1, demand_w=200), balancer("converters"), dt_s=30), set()
    rig.watchers.append(
        lambda: seen.update(rig.alarms, rig.bank.balancing.directions, [rig.bank.blocks.limits_lowered_v])
    )
    rig.run(hours=8).weather.sun = 0
    rig.run(hours=12)
    assert seen == {0}


@pytest.mark.parametrize("kind", [Converters, DynamicCapacitor])
def test_unequal_blocks_converge_on_estimated_soc_under_load(kind):
    rig = string_of([0.84, 0.76, 0.82, 0.78], Steady(demand_w=100), balancer("converters"), dt_s=30)
    rig.plant.balancer = kind()
    socs = true_socs(rig.run(hours=12).plant)
    assert max(socs) - min(socs) < 0.022
    assert not rig.plant.balancer.enabled


def test_balancing_stops_for_a_failed_block_and_for_lost_voltages():
    rig = string_of([0.84, 0.76, 0.82, 0.78], Steady(), balancer("converters"))
    rig.plant.balancer = Converters()
    assert rig.run(minutes=10).plant.balancer.enabled
    rig.misread = {"sections_v": None}
    assert (rig.run(minutes=1).plant.balancer.enabled, rig.alarms) == (False, {"blocks_unknown"})
    rig.misread = {}
    assert rig.run(minutes=1).plant.balancer.enabled
    rig.plant.bank.blocks[0].short_cell()
    assert not rig.run(minutes=1).plant.balancer.enabled


def test_a_collapsing_block_trips_the_low_voltage_cutoff_though_it_looks_failed():
    rig = string_of([0.9] * 4, Steady(demand_w=100), dt_s=1).run(minutes=1)
    rig.misread = {"sections_v": (12.9, 9.2, 12.9, 12.9), "voltage_v": 47.9}
    assert (rig.run(minutes=0.2).why("load.house"), "block_failed" in rig.alarms) == ("cutoff_low_voltage", True)
    assert "block 2 fell" in rig.outcome.reasons["load.house"].text


def test_blocks_a_point_apart_end_their_charge_with_no_alarm_and_float():
    rig, alarms = string_of([0.97, 0.96, 0.97, 0.96], Steady(sun=1, demand_w=50)), set()
    rig.watchers.append(lambda: alarms.update(rig.alarms))
    assert (rig.run(hours=5).bank.since_full_s, rig.command.current_a, alarms) == (0, 3.6, set())


def test_wrong_block_voltages_that_then_vanish_do_not_stop_the_charge_for_good():
    rig = string_of([0.6] * 4, Steady(sun=1), live_voltage=True).run(minutes=1)
    rig.misread = {"sections_v": (16.5, 8.5, 12.5, 12.5), "voltage_v": 50.0}
    assert rig.run(minutes=1).bank.blocks.failed
    rig.misread = {"sections_v": None}
    rig.run(hours=6, until=lambda: rig.plant.bank.soc > 0.9)
