"""The cabin, end to end."""

import sys
from itertools import groupby, pairwise

import pytest

from edged.battery.stages import Phase
from edged.planner.worker.process import DEADLINE_S, SolverProcess
from sim_devices.plant.weather import Steady
from tests.live import live, operator
from tests.sites import HOUR, MIDNIGHT, NO_BROKER
from tests.witness import Witness

CHARGE_LIMIT, HOUSE_RELAY = 2705, 806
STAGES_A = [45, 36, 27, 18, 9]


def stage_of(current_a):
    """DVCC gives up to an amp more, since it rounds up."""
    return next((stage_a for stage_a in STAGES_A if -0.06 <= current_a - stage_a <= 1), None)


async def test_the_limit_steps_down_on_the_wire_until_the_bank_is_full(tmp_path):
    weather = Steady(sun=1.4, demand_w=100)
    async with live(tmp_path, NO_BROKER, soc=0.9, weather=weather, tick_s=3) as rig:
        witness, currents = Witness(rig.plant), []
        rig.plant.watchers.append(lambda _: rig.plant.now_s > 30 and currents.append(stage_of(rig.plant.current_a)))
        await rig.until(lambda: rig.bank.charge.phase is Phase.FLOAT, 6 * HOUR, every_s=60)
        assert rig.written(CHARGE_LIMIT) == STAGES_A
        held_a = [amps for amps, run in groupby(currents) if len(list(run)) > 20]
        assert [amps for amps, _ in groupby(held_a)][:5] == STAGES_A  # DVCC lags when a load switches
        assert rig.plant.bank.soc > 0.995
        assert not rig.alarms
        witness.verify()


async def test_the_house_opens_once_at_half_charge_and_closes_once_after_a_recharge(tmp_path, mosquitto):
    async with live(tmp_path, broker=mosquitto, soc=0.52, weather=Steady(demand_w=500), tick_s=5) as rig:
        switchings = rig.count_switchings("house")
        await rig.run(HOUR)
        assert rig.alarms == {("battery.bank", "cut_off")}
        rig.weather.sun = 1
        await rig.run(1.5 * HOUR)
        assert rig.written(HOUSE_RELAY) == [0, 1]
        assert switchings == [(False, pytest.approx(0.5, abs=0.002)), (True, pytest.approx(0.55, abs=0.003))]


async def test_a_stop_leaves_a_limit_that_refills_the_bank_and_only_the_house_on(tmp_path, mosquitto):
    async with live(tmp_path, broker=mosquitto, soc=0.99, weather=Steady(sun=1)) as rig:
        await rig.until(lambda: rig.written(CHARGE_LIMIT)[-1:] == [9] and rig.on("pump"), 900)
        await rig.stop()
        assert rig.written(CHARGE_LIMIT)[-1] == 45
        assert [rig.on(load) for load in ("house", "workshop", "pump")] == [True, False, False]


async def test_observing_writes_to_no_device_even_at_the_floor(tmp_path, mosquitto):
    async with live(tmp_path, broker=mosquitto, soc=0.501, weather=Steady(demand_w=900), start=False) as rig:
        await rig.start(observe=True)
        await rig.until(lambda: ("battery.bank", "cut_off") in rig.alarms, 300)
        async with operator(mosquitto) as person:
            assert (await person.command("mode", "control"))["reason"]["code"] == "observe_only"
            assert person.latest("state")["mode"] == "observe"
            assert person.latest("state")["load"]["house"]["wanted_on"] is False
        await rig.stop()
        assert not any(bus.writes for bus in rig.bench.buses.values())
        assert {payload for _, payload in rig.devices["pump_plug"].received} == {b""}


async def test_a_plan_from_the_real_solver_is_published_and_followed(tmp_path, mosquitto):
    edits = {"pv.roof.peak_w": 100}
    async with live(tmp_path, edits, broker=mosquitto, soc=0.7, start_utc_s=MIDNIGHT, start=False) as rig:
        await rig.start(solver=SolverProcess())
        await rig.until(lambda: not rig.on("workshop"), 120)
        async with operator(mosquitto) as person:
            assert person.retained == {"availability", "state", "plan"}
            assert person.latest("state")["load"]["workshop"]["reason"]["code"] == "planned_off"
            assert person.latest("plan")["reason"]["code"] == "plan_shortfall"
            assert len(person.latest("plan")["steps"]) == 96
            assert (person.latest("plan")["cutoff_risk"], person.latest("plan")["forecast"]) == (1, "local")
            assert person.latest("plan")["risk_time"] > person.latest("plan")["time"]
            assert (await person.command("replan"))["accepted"]
            await rig.until(lambda: len(person.heard["plan"]) == 2, 120)


@pytest.mark.parametrize(
    ("program", "words"),
    [
        ("import signal; signal.pause()", f"no answer in {DEADLINE_S:g} s"),
        ("import os; os.kill(os.getpid(), 9)", "died"),
        ("input(); print('{\"pump\": 3}')", "failed"),
    ],
    ids=["hung", "killed", "talking nonsense"],
)
async def test_with_the_solver_broken_ticks_stay_on_time_and_the_rules_take_over(tmp_path, program, words):
    async with live(tmp_path, NO_BROKER, soc=0.605, weather=Steady(demand_w=400), start=False) as rig:
        await rig.start(solver=SolverProcess([sys.executable, "-c", program]), wait_for_solver="pause" not in program)
        ticks_s = []
        rig.daemon.listeners.append(lambda view, _: ticks_s.append(view.snapshot.monotonic_s))
        await rig.until(lambda: ("plan", "plan_failed") in rig.alarms and not rig.on("workshop"), HOUR)
        assert words in rig.daemon.planning.planner.error
        assert rig.daemon.view.outcome.reasons["load.workshop"].code == "shed"
        assert {round(after - before) for before, after in pairwise(ticks_s)} == {1}
