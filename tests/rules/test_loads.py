import pytest

from edged.control.plan import Plan
from edged.control.requests import ChargeToFull, HoldLoad
from edged.records import replace
from sim_devices.plant.weather import Steady
from tests.rig import Rig
from tests.sites import HOUR, MIDNIGHT, NOON, cabin


def plan_with(**loads_on):
    steps = 8
    edges = tuple(NOON + 1800 * step for step in range(steps + 1))
    slots = {name: (on,) * steps for name, on in loads_on.items()}
    return Plan(
        edges_utc_s=edges,
        soc={"bank": (0.8,) * (steps + 1)},
        pv_w=(0.0,) * steps,
        essential_w=(0.0,) * steps,
        loads_on=slots,
        shortfall_wh=0.0,
        cutoff_utc_s=None,
    )


def test_authority_runs_protection_operator_plan_rules():
    rig = Rig(cabin(), 0.8)
    assert rig.run(minutes=1).why("load.workshop") == "optional"
    rig.planner.plan = plan_with(workshop=False)
    assert rig.run(minutes=1).why("load.workshop") == "planned_off"
    rig.ask(HoldLoad(load="workshop", on=True, duration_s=HOUR))
    assert rig.run(minutes=6).why("load.workshop") == "held_on"
    rig.misread = {"voltage_v": 22.0}
    assert rig.run(minutes=1).why("load.workshop") == "cutoff_low_voltage"


def test_a_stale_plan_or_a_doubted_clock_leaves_the_site_to_the_rules():
    rig = Rig(cabin(), 0.8)
    rig.planner.plan = plan_with(workshop=False)
    assert not rig.run(minutes=10).on("workshop")
    rig.clock_trusted = False
    assert rig.run(minutes=10).on("workshop")
    assert rig.alarms == {"clock_in_doubt"}
    rig.clock_trusted = True
    assert not rig.run(minutes=90).on("workshop")
    assert rig.run(minutes=20).on("workshop")


def test_a_plan_cannot_spend_the_charge_kept_for_essential_loads():
    rig = Rig(cabin(), 0.58)
    rig.planner.plan = plan_with(workshop=True, pump=True)
    rig.run(minutes=1)
    assert (rig.why("load.workshop"), rig.why("load.pump")) == ("shed", "shed")


def test_minimum_times_outlast_a_new_plan():
    rig = Rig(cabin({"load.pump.min_on_minutes": 20}), 0.8)
    rig.planner.plan = plan_with(pump=True)
    rig.run(minutes=1, until=lambda: rig.on("pump"))
    rig.planner.plan = replace(rig.planner.plan, loads_on={"pump": (False,) * 8})
    assert rig.run(minutes=19).why("load.pump") == "min_on_time"
    assert not rig.run(minutes=2).on("pump")


def test_a_hold_lapses():
    rig = Rig(cabin(), 0.8)
    rig.ask(HoldLoad(load="house", on=False, duration_s=600))
    assert not rig.run(minutes=9).on("house")
    assert rig.run(minutes=2).on("house")


@pytest.mark.parametrize(("sun", "first_hour"), [(1, 8), (0, 16)], ids=["on spare sun", "as late as it can"])
def test_without_a_plan_a_deferrable_load_gets_its_hours_each_day(sun, first_hour):
    rig = Rig(cabin({"load.workshop": None}), 0.95, Steady(sun=sun), start_utc_s=MIDNIGHT, dt_s=30)
    rig.run(hours=24, until=lambda: rig.on("pump"))
    assert rig.plant.now_s / HOUR == pytest.approx(first_hour, abs=0.02)
    rig.run(hours=48 - first_hour)
    assert rig.plant.circuits["pump"].on_s / HOUR == pytest.approx(4, abs=0.05)


def test_a_window_may_run_past_midnight():
    rig = Rig(cabin({"load.pump.window": ["22:00", "02:00"], "load.workshop": None}), 0.95, dt_s=30)
    rig.run(hours=13, until=lambda: rig.on("pump"))
    assert rig.run(hours=6).plant.circuits["pump"].on_s / HOUR == pytest.approx(2, abs=0.05)


def test_a_requested_full_charge_sheds_loads_until_it_is_done():
    rig = Rig(cabin(), 0.9, Steady(sun=1))
    assert rig.ask(ChargeToFull(24 * HOUR)).accepted
    assert rig.run(minutes=10).why("load.workshop") == "full_charge"
    rig.run(hours=8, until=lambda: rig.on("workshop"))
    assert rig.plant.bank.soc > 0.99
    assert rig.ask(ChargeToFull(HOUR)).reason.code == "already_full"
