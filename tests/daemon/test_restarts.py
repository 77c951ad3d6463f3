"""Power cuts, damaged cards and wrong clocks."""

import os
import resource
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import datetime

import pytest

from edged.battery.stages import Phase
from edged.control.requests import HoldLoad
from edged.daemon.storage.save_schedule import SAVE_EVERY_S
from edged.daemon.storage.state_file import StateFile
from edged.planner.review import Solution
from edged.planner.rollout import frugal
from edged.planner.worker.process import SolverProcess
from sim_devices.plant.weather import Steady
from tests.live import live
from tests.sites import DAY, HOUR, MIDNIGHT, NO_BROKER, NOON, TRISTAR_PAIR


class IdleSolver:
    """Answers at once, with every flexible load off."""

    async def solve(self, problem):
        return Solution(schedule=frugal(problem))

    async def close(self):
        pass


async def test_a_power_cut_in_float_loses_neither_the_soc_nor_the_stage(tmp_path):
    async with live(tmp_path, NO_BROKER, soc=0.995, weather=Steady(sun=1, demand_w=100), tick_s=5) as rig:
        await rig.until(lambda: rig.bank.charge.phase is Phase.FLOAT, 2 * HOUR, every_s=60)
        await rig.run(60)
        await rig.kill()
        rig.weather.sun = 0
        await rig.run(HOUR)
        writes = len(rig.written(2705))
        await rig.start()
        await rig.run(30)
        assert rig.bank.coulomb_count.soc == pytest.approx(rig.plant.bank.soc, abs=0.003)
        assert rig.bank.charge.phase is Phase.FLOAT
        assert len(rig.written(2705)) == writes


async def test_a_cutoff_overrides_counters_history_and_the_plan_all_come_back(tmp_path):
    async with live(tmp_path, NO_BROKER, soc=0.9, weather=Steady(demand_w=200), tick_s=5, start=False) as rig:
        await rig.start(solver=IdleSolver())
        rig.daemon.submit(HoldLoad(load="workshop", on=False, duration_s=3 * HOUR), print)
        await rig.run(HOUR + 60)
        rig.weather.demand_w = 30_000  # a voltage cutoff, which the count alone would not bring back
        await rig.until(lambda: not rig.on("house"), 60, every_s=0.1)
        plan = rig.daemon.view.plan
        await rig.kill()
        rig.weather.demand_w = 200
        await rig.run(600)
        await rig.start()
        await rig.run(600)
        assert not rig.on("house"), "the time away is no part of the wait"
        await rig.run(600)
        assert rig.daemon.view.outcome.state.overrides.load_holds["workshop"].left_s == pytest.approx(
            1.5 * HOUR, abs=120
        )
        assert rig.bank.since_full_s == pytest.approx(1.5 * HOUR, abs=120)
        assert rig.daemon.view.plan.made_utc_s >= plan.made_utc_s - HOUR
        assert rig.daemon.planning.planner.history.usual_load_w(rig.site, NOON) == pytest.approx(200, abs=5)


def truncate(path):
    os.truncate(path, path.stat().st_size // 2 + 100)


def flip_a_digit(path):
    path.write_bytes(path.read_bytes().replace(b'"low":0.4', b'"low":0.9'))


def come_from_the_future(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")


@pytest.mark.parametrize(
    "damage",
    [
        truncate,
        flip_a_digit,
        come_from_the_future,
        lambda path: path.write_bytes(b""),
        lambda path: path.write_text("no"),
    ],
    ids=["truncated", "flipped", "newer", "emptied", "overwritten"],
)
async def test_a_damaged_store_is_set_aside_and_the_start_is_cautious(tmp_path, damage):
    async with live(tmp_path, NO_BROKER, soc=0.501, weather=Steady(demand_w=900)) as rig:
        await rig.until(lambda: not rig.on("house"), 120)
        await rig.stop()
        damage(rig.state_dir / "state.sqlite")
        damaged = (rig.state_dir / "state.sqlite").read_bytes()
        rig.weather.sun = 1
        await rig.run(600)
        await rig.start()
        await rig.run(60)
        assert rig.alarms == {("site", "state_damaged"), ("battery.bank", "cut_off")}
        assert not rig.on("house")
        assert (rig.state_dir / "damaged-1.sqlite").read_bytes() == damaged
        await rig.stop()
        await rig.start()
        assert ("site", "state_damaged") not in rig.alarms


def test_closing_the_store_waits_for_saves_under_way_and_the_last_one_stands(tmp_path):
    with StateFile(tmp_path) as store:
        for number in range(20):
            store.disk.submit(store.write, {"progress": b"%d" % number})
    with StateFile(tmp_path) as store:
        assert store.read().documents == {"progress": b"19"}


async def test_a_resized_bank_starts_a_new_count_and_keeps_its_cutoff(tmp_path):
    async with live(tmp_path, NO_BROKER, soc=0.501, weather=Steady(demand_w=900)) as rig:
        await rig.until(lambda: not rig.on("house"), 120)
        await rig.stop()
    async with live(tmp_path, NO_BROKER, {"battery.bank.parallel": 8}, soc=0.9) as rig:
        await rig.run(30)
        assert (rig.bank.coulomb_count.soc, rig.on("house")) == (pytest.approx(0.9, abs=0.002), False)
        await rig.until(lambda: rig.on("house"), 900)


async def test_a_store_of_schema_1_opens_whole(tmp_path, request):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state/state.sqlite")) as database:
        database.executescript((request.path.parents[1] / "formats/v1/cut_off.sql").read_text())
    edits = {"battery.bank.block_monitor": "shunt"}
    async with live(tmp_path, NO_BROKER, edits, soc=0.502, start_utc_s=NOON + 1.7 * HOUR) as rig:
        await rig.run(20)
        assert rig.alarms == {("battery.bank", "cut_off")}
        assert rig.daemon.view.outcome.reasons["load.house"].code == "cutoff_soc"
        assert rig.daemon.view.outcome.state.overrides.load_holds["workshop"].on is False
        assert rig.bank.wear.open_reversals == pytest.approx((0.56, 0.504), abs=0.005)
        assert min(rig.bank.wear.observed_s, rig.bank.blocks.watched_s) > 3000
        assert rig.bank.soc_filter.estimate.health != 1
        assert len(rig.daemon.view.plan.pv_w) == 96
        assert rig.daemon.planning.planner.history.usual_load_w(rig.site, NOON) == pytest.approx(400, abs=10)


async def test_a_clock_three_days_behind_is_doubted_and_its_steps_move_no_count_or_timer(tmp_path):
    async with live(tmp_path, NO_BROKER, soc=0.985, weather=Steady(sun=1), tick_s=2) as rig:
        await rig.run(30)
        await rig.kill()
        rig.clock_error_s = -3 * DAY
        await rig.start(solver=IdleSolver())
        await rig.until(lambda: rig.bank.charge.last_stage_s > 60, HOUR)
        assert rig.alarms == {("site", "clock_in_doubt")}
        planner = rig.daemon.planning.planner
        assert planner.plans == 0
        for plans, error_s in enumerate((0, -HOUR), 1):
            before, rig.clock_error_s = rig.bank, error_s
            await rig.run(20)
            assert rig.bank.coulomb_count.soc - before.coulomb_count.soc == pytest.approx(0, abs=2e-4)
            assert rig.bank.charge.last_stage_s - before.charge.last_stage_s == pytest.approx(20, abs=2.1)
            assert (planner.plans, rig.alarms) == (plans, set())
            assert planner.plan.made_utc_s == pytest.approx(rig.utc_s(), abs=20)


async def test_sun_at_midnight_puts_the_clock_in_doubt(tmp_path):
    async with live(tmp_path, NO_BROKER, weather=Steady(sun=0.5), start_utc_s=MIDNIGHT, tick_s=10) as rig:
        await rig.until(lambda: ("site", "clock_in_doubt") in rig.alarms, 700)
        await rig.stop()
        await rig.start()
        assert ("site", "clock_in_doubt") in rig.alarms


@pytest.mark.parametrize("start", ["2026-03-29T01:30+01:00", "2026-10-25T02:30+02:00"])
async def test_a_saved_plan_loads_across_a_clock_change(tmp_path, start):
    edits, start_utc_s = {"site.timezone": "Europe/Berlin"}, datetime.fromisoformat(start).timestamp()
    async with live(tmp_path, NO_BROKER, edits, start_utc_s=start_utc_s, tick_s=10, start=False) as rig:
        await rig.start(solver=IdleSolver())
        await rig.run(60)
        await rig.stop()
        await rig.run(HOUR)
        await rig.start()
        await rig.run(30)
        assert rig.daemon.view.outcome.reasons["load.workshop"].code == "planned_off"


async def test_a_live_limit_is_renewed_and_ends_by_itself_after_a_kill(tmp_path):
    async with live(tmp_path, TRISTAR_PAIR, weather=Steady(sun=1)) as rig:
        await rig.run(200)
        assert len(rig.written(0x59)) >= 2 * 195, "each of the two, each period"
        assert rig.plant.chargers["east"].external_v
        await rig.kill()
        await rig.run(61)
        assert rig.plant.chargers["east"].external_v is None


async def test_saves_are_few_and_control_goes_on_with_the_disk_full(tmp_path, monkeypatch):
    saves, write = [], StateFile.write
    monkeypatch.setattr(StateFile, "write", lambda store, documents: saves.append(documents) or write(store, documents))
    async with live(tmp_path, NO_BROKER, soc=0.53, weather=Steady(demand_w=100), tick_s=5) as rig:
        await rig.run(HOUR)
        assert len(saves) <= HOUR / SAVE_EVERY_S + 2
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))  # no file can grow
        try:
            rig.weather.demand_w = 2000
            await rig.run(900)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert rig.alarms == {("site", "state_not_saved"), ("battery.bank", "cut_off")}
        assert (rig.on("house"), rig.plant.truth.min_soc) == (False, pytest.approx(0.5, abs=0.002))
        await rig.until(lambda: ("site", "state_not_saved") not in rig.alarms, SAVE_EVERY_S + 10)


@pytest.mark.long
async def test_a_solver_that_fails_24_times_running_leaves_nothing_behind(tmp_path):
    hang_or_die = f"if [ -e {tmp_path}/hung ]; then rm {tmp_path}/hung; else : > {tmp_path}/hung; exec sleep 600; fi"
    async with live(tmp_path, NO_BROKER, soc=0.61, weather=Steady(demand_w=20), tick_s=30, start=False) as rig:
        await rig.start(solver=SolverProcess([shutil.which("sh"), "-c", hang_or_die]), wait_for_solver=False)
        planner = rig.daemon.planning.planner
        await rig.until(lambda: planner.failures == 1, HOUR)
        handles = len(os.listdir("/proc/self/fd"))  # noqa: PTH208
        await rig.until(lambda: planner.failures == 24, 30 * HOUR)
        assert len(os.listdir("/proc/self/fd")) == handles  # noqa: PTH208
        assert rig.alarms == {("plan", "plan_failed")}
        assert rig.daemon.view.outcome.reasons["load.workshop"].code == "shed"
        assert max(rig.daemon.lateness_s) < 0.5


@pytest.mark.long
def test_100_sigkills_lose_at_most_a_save_interval_and_never_reconnect_a_cut_off_load(tmp_path):
    ended = subprocess.run([sys.executable, "-m", "tests.sigkills", tmp_path], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, ""), ended.stdout


async def test_a_house_that_lapsed_off_above_the_floor_comes_back_with_edged(tmp_path):
    async with live(tmp_path, TRISTAR_PAIR, soc=0.54, weather=Steady(demand_w=50)) as rig:
        await rig.run(30)
        await rig.stop()
        await rig.until(lambda: not rig.on("house"), HOUR, every_s=60)
        await rig.start()
        await rig.until(lambda: rig.on("house"), 20)
