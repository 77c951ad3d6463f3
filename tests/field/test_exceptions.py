"""Whatever raises in the tick, the daemon stays up, the cutoff acts, nothing chatters, and an alarm says so."""

import gc
import sys
from types import FunctionType

import pytest

from edged.control.plan import Plan
from edged.control.requests import HoldGenerator, HoldLoad
from edged.daemon.tick.tick import Tick
from edged.records import replace
from sim_devices.plant.weather import Steady
from tests.live import live
from tests.sites import BMS, GENERATOR, GRID, HOUR, LFP, NO_BROKER, NO_SHUNT, NOON, TRISTAR_PAIR
from tests.troubles import raising

SMALL = {"battery.bank.parallel": 1}
STILL_WARMING = {"generator.warm_up_s": 900}  # so that it starts, and does not save the house
FAULT_ALARMS = {"rules_failed", "plan_failed", "state_not_saved", "report_failed"}
SENSING = "edged.daemon.equipment.sensors:Sensors.take_snapshot"
STEP = "edged.control.step:step"
SWITCHING_SOURCES = "edged.daemon.equipment.backup_switches:BackupSwitches.command"
COMMANDING = [
    "edged.daemon.equipment.switches:Switches.switch_loads",
    "edged.daemon.equipment.chargers:ChargerControls.command",
    SWITCHING_SOURCES,
]
PARTS = [
    SENSING,
    "edged.daemon.tick.clock_check:ClockCheck.update",
    STEP,
    "edged.control.bank.cutoff:protect",
    "edged.site.curve:Curve.where",
    *COMMANDING,
    "edged.daemon.storage.state_saver:StateSaver.save_if_due",
    "edged.daemon.planning.forecasts:Forecasts.consider",
    "edged.planner.planner:Planner.learn",
    "edged.control.power_flows:flows_of",
    "edged.control.cutoff_warning:update_warning",
    "edged.daemon.equipment.alarms:equipment_alarms",
    "edged.daemon.tick.events:changes",
    "edged.daemon.storage.history_recorder:HistoryRecorder.on_tick",
]


def site(folder, *edits, soc=0.505, demand_w=1000, **options):
    return live(folder, *edits, soc=soc, weather=Steady(demand_w=demand_w), tick_s=5, faulty=True, **options)


async def outlives(folder, function, *, from_the_start):
    """Return what went wrong with the function raising at every call."""
    async with site(folder, NO_BROKER, GENERATOR, STILL_WARMING, start=not from_the_start) as rig:
        generator = rig.plant.sources["generator"]
        relays = [circuit.relay for circuit in rig.plant.circuits.values()] + [generator.run, generator.transfer]
        moves = [rig.count_moves(relay) for relay in relays]
        with raising(function):
            if from_the_start:
                await rig.start()
            await rig.run(330)
            checks = {
                "the tick goes on": rig.daemon.view.snapshot.monotonic_s > rig.plant.now_s - 10,
                "the house is off": not rig.on("house"),
                "at the floor": 0.497 < rig.plant.truth.min_soc < 0.503,
                "no relay moves more than twice": max(map(len, moves)) <= 2,
            }
            alarms = {code for _, code in rig.alarms}
    return [check for check, held in checks.items() if not held], alarms


@pytest.mark.parametrize("part", PARTS)
async def test_the_cutoff_outlives_an_exception_in_each_part_of_the_tick(tmp_path, part):
    broken, alarms = await outlives(tmp_path, part, from_the_start=True)
    assert broken == []
    assert alarms & FAULT_ALARMS


async def functions_of_the_tick(folder):
    """Return every named function of edged's that ticks call on the way to a cutoff."""
    called = set()

    def traced_run(tick, now_s):
        sys.setprofile(lambda frame, event, _: called.add(frame.f_code))
        try:
            run(tick, now_s)
        finally:
            sys.setprofile(None)

    run, Tick.run = Tick.run, traced_run
    try:
        async with site(folder, NO_BROKER, GENERATOR, STILL_WARMING) as rig:
            await rig.run(330)
    finally:
        Tick.run = run
    found = [each for each in gc.get_objects() if isinstance(each, FunctionType) and each.__code__ in called]
    # These are the tick's own frame, which holds the rest, and the site's plain facts, which the fallback needs too.
    frame = (
        "edged.daemon.tick.tick",
        "edged.daemon.tick.bulkheads",
        "edged.daemon.tick.decider",
        "edged.daemon.tick.fallback_controller",
        "edged.daemon.tick.commander",
        "edged.daemon.tick.reporter",
        "edged.site",
    )
    ours = [each for each in found if (each.__module__ or "").startswith("edged.")]
    own = [each for each in ours if not each.__module__.startswith((*frame, "edged.simulation"))]
    named = [each for each in own if "<" not in each.__qualname__ and not each.__name__.startswith("__")]
    return sorted(named, key=lambda each: (each.__module__, each.__qualname__))


@pytest.mark.long
@pytest.mark.parametrize("share", range(4))
async def test_the_cutoff_outlives_an_exception_in_every_function_that_the_tick_calls(tmp_path, share):
    functions = await functions_of_the_tick(tmp_path)
    assert len(functions) > 150
    failures = {}
    for number, function in enumerate(functions[share::4]):
        (folder := tmp_path / str(number)).mkdir()
        try:
            broken, _ = await outlives(folder, function, from_the_start=False)
        except ZeroDivisionError:
            broken = ["the daemon stays up"]
        if broken:
            failures[f"{function.__module__}.{function.__qualname__}"] = broken
    assert failures == {}


@pytest.mark.long
async def test_failed_rules_cool_and_stop_the_generator_once_and_leave_the_grid_connected(tmp_path):
    async with site(tmp_path, NO_BROKER, GENERATOR, GRID, {"generator.start_soc": 0.65}, soc=0.6) as rig:
        generator, grid = rig.plant.sources["generator"], rig.plant.sources["grid"]
        rig.daemon.submit(HoldGenerator(True, HOUR), print)
        await rig.until(lambda: generator.output_w > 500, 300)
        runs, transfers = rig.count_moves(generator.run), rig.count_moves(generator.transfer)
        with raising(STEP):
            await rig.run(600)
            assert "ZeroDivisionError" in rig.alarm("rules_failed")
        assert (len(runs), len(transfers), generator.running, grid.running) == (1, 1, False, True)
        assert runs[0] - transfers[0] == pytest.approx(60, abs=6)
        await rig.run(600)
        assert generator.starts == 1, "it has its rest"
        await rig.until(lambda: generator.running and not rig.alarms, 400)


def generating_site(folder):
    return site(folder, NO_BROKER, GENERATOR, {"generator.start_soc": 0.75}, soc=0.7, demand_w=200)


@pytest.mark.parametrize("part", [SENSING, STEP, *COMMANDING])
async def test_an_exception_now_and_then_moves_nothing(tmp_path, part):
    async with generating_site(tmp_path) as rig:
        generator = rig.plant.sources["generator"]
        rig.plant.extra_dc_w = 200  # so that the stored limit is not the battery's own
        await rig.until(lambda: generator.output_w > 500, 300)
        await rig.run(120)
        moves = [rig.count_moves(relay) for relay in (generator.run, rig.plant.circuits["house"].relay)]
        writes = len(rig.written(2705))
        for _ in range(10):
            with raising(part):
                await rig.run(5)
            await rig.run(10)
        assert (moves, len(rig.written(2705))) == ([[], []], writes)
        assert rig.alarms == {("site", "rules_failed")}


async def test_a_generator_that_was_stopped_as_a_last_resort_has_its_rest(tmp_path):
    async with generating_site(tmp_path) as rig:
        generator = rig.plant.sources["generator"]
        await rig.until(lambda: generator.output_w > 500, 300)
        for _ in range(4):
            with raising(SWITCHING_SOURCES):
                await rig.run(30)
            await rig.run(30)
        assert (generator.starts, generator.running) == (1, False)


@pytest.mark.parametrize("part", [SENSING, STEP])
async def test_the_fallback_obeys_a_bms(tmp_path, part):
    async with site(tmp_path, NO_BROKER, LFP, BMS, soc=0.4, demand_w=0) as rig:
        rig.weather.sun = 1
        with raising(part):
            await rig.run(60)
            assert rig.plant.current_a > 40
            rig.bench.services["shunt"].charge_limit_a = 0
            await rig.run(30)
            assert rig.written(2705)[-1] == 0


async def test_with_no_soc_and_no_voltage_table_the_fallback_still_cuts_at_the_low_voltage(tmp_path):
    async with site(tmp_path, NO_BROKER, NO_SHUNT, SMALL, soc=0.5, demand_w=2500, start=False) as rig:
        with raising("edged.site.curve:Curve.where"):
            await rig.start()
            await rig.until(lambda: not rig.on("house"), 600)
            assert "ZeroDivisionError" in rig.alarm("rules_failed")


async def test_the_fallback_keeps_a_frozen_bank_from_charging_and_a_warm_one_charging(tmp_path):
    async with site(tmp_path, NO_BROKER, LFP, soc=0.4, demand_w=0) as rig:
        rig.weather.sun = 1
        with raising(STEP):
            await rig.run(60)
            assert rig.plant.current_a > 40
            rig.weather.temperature_c = -5
            await rig.run(60)
            assert rig.plant.current_a < 1


@pytest.mark.long
async def test_the_fallback_holds_live_chargers_at_float_and_renews_the_houses_timer(tmp_path):
    async with site(tmp_path, TRISTAR_PAIR, soc=0.97, demand_w=50, start=False) as rig:
        rig.weather.sun = 1
        with raising(STEP):
            await rig.start()
            await rig.run(2000)
            assert (rig.on("house"), rig.on("workshop")) == (True, False)
            assert rig.plant.voltage_v == pytest.approx(27.24, abs=0.05)


@pytest.mark.long
async def test_with_no_shunt_the_fallback_cuts_on_voltage(tmp_path):
    async with site(tmp_path, NO_BROKER, NO_SHUNT, soc=0.68, demand_w=500, start=False) as rig:
        with raising(STEP):
            await rig.start()
            await rig.until(lambda: not rig.on("house"), 5 * HOUR, every_s=60)
        assert rig.plant.bank.soc > 0.49


@pytest.mark.long
async def test_the_fallbacks_cutoff_holds_across_a_restart_and_ends_with_a_good_charge(tmp_path):
    async with site(tmp_path, NO_BROKER, SMALL, demand_w=200) as rig:
        switchings = rig.count_switchings("house")
        with raising(STEP):
            await rig.until(lambda: not rig.on("house"), 400)
            await rig.kill()
            await rig.start()
            rig.weather.sun = 1
            await rig.until(lambda: rig.on("house"), 6 * HOUR, every_s=120)
        assert [on for on, _ in switchings] == [False, True]
        assert switchings[1][1] > 0.65


async def test_a_plan_that_the_rules_choke_on_is_dropped(tmp_path):
    async with site(tmp_path, NO_BROKER, soc=0.8, demand_w=100) as rig:
        await rig.run(20)
        rig.daemon.planning.planner.plan = Plan(
            edges_utc_s=(NOON, NOON + HOUR),
            soc={"bank": ()},
            pv_w=(),
            essential_w=(),
            loads_on={"workshop": ()},
            shortfall_wh=0,
            cutoff_utc_s=None,
        )
        await rig.run(30)
        assert (rig.alarms, rig.reason("load.workshop").code) == ({("plan", "plan_failed")}, "optional")


async def test_a_command_that_the_rules_cannot_act_on_is_refused(tmp_path):
    async with site(tmp_path, NO_BROKER, soc=0.8) as rig:
        answers = []
        with raising(STEP):
            rig.daemon.submit(HoldLoad(load="workshop", on=True, duration_s=HOUR), answers.append)
            await rig.run(10)
        assert [(each.accepted, each.reason.code) for each in answers] == [(False, "rules_failed")]


@pytest.mark.long
async def test_rules_that_fail_on_their_own_estimate_start_it_afresh(tmp_path):
    async with site(tmp_path, NO_BROKER, soc=0.8, demand_w=100) as rig:
        await rig.run(20)
        state = rig.daemon._tick.state
        spoilt = replace(rig.bank.soc_filter, estimate=replace(rig.bank.soc_filter.estimate, mean=()))
        rig.daemon._tick.state = replace(state, batteries={"bank": replace(rig.bank, soc_filter=spoilt)})
        await rig.until(lambda: rig.reason("battery.bank").code == "rules_failed", 30)
        await rig.until(lambda: rig.bank.soc.known, 700)
        assert rig.bank.soc.value == pytest.approx(rig.plant.bank.soc, abs=0.02)


async def test_a_report_that_raises_does_not_cost_the_broker_that_the_house_is_switched_through(tmp_path, mosquitto):
    async with site(tmp_path, {"load.house.switch": "pump_plug", "load.pump": None}, broker=mosquitto) as rig:
        with raising("edged.interfaces.documents:state_document"):
            mosquitto.stop()
            mosquitto.start()
            await rig.until(lambda: not rig.on("house"), 280)
            assert ("site", "report_failed") in rig.alarms


async def test_a_device_whose_driver_raises_does_not_hold_up_its_line(tmp_path):
    async with site(tmp_path, NO_BROKER) as rig:
        rig.daemon.equipment.devices["mppt"].poll = None
        await rig.until(lambda: not rig.on("house"), 330)
        assert rig.plant.truth.min_soc == pytest.approx(0.5, abs=0.003)
        assert "edged has a fault" in rig.alarm("device_silent")
