"""A site with a generator and no array."""

import json
import subprocess
import sys

import pytest

from edged.cli.main import main
from edged.planner.worker.process import SolverProcess
from sim_devices.plant.weather import Steady
from tests.live import live
from tests.sites import GENERATOR, HOUR, HOUSE_ONLY, NO_BROKER, NOON, write_site

NO_ARRAY = NO_BROKER, HOUSE_ONLY, GENERATOR, {"pv": None, "device.mppt": None}


async def test_the_daemon_plans_every_hour_and_the_generator_keeps_the_house_on(tmp_path):
    scene = {"soc": 0.55, "weather": Steady(demand_w=600), "start_utc_s": NOON - 600}
    async with live(tmp_path, *NO_ARRAY, **scene, tick_s=10, start=False) as rig:
        switchings = rig.count_switchings("house")
        await rig.start(solver=SolverProcess(reuse=True))
        planner, generator = rig.daemon.planning.planner, rig.plant.sources["generator"]
        await rig.until(lambda: planner.plans >= 3 and generator.energy_wh > 500, 2 * HOUR, every_s=60)
        assert (planner.failures, rig.alarms, switchings, generator.starts) == (0, set(), [], 1)
        assert planner.plan.levels.source == "generator"
        assert not any(planner.plan.pv_w)


def backtest(folder, capsys, header, row, *options):
    rows = "".join(f"2026-06-01 {hour:02}:00,{row}\n" for hour in range(12))
    (data := folder / "data.csv").write_text(f"{header}\n{rows}")
    site = write_site(folder, *NO_ARRAY)
    assert main(["backtest", str(site), str(data), "--initial-soc", "0.6", "--json", *options]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_backtest_needs_only_the_load(tmp_path, capsys):
    summaries = backtest(tmp_path, capsys, "time,load_w", "400", "--report", str(tmp_path / "report.html"))
    for summary in summaries.values():
        assert (summary["unserved_kwh"], summary["plan_failures"]) == (0, 0)
        assert summary["generator_kwh"] > 3
    assert summaries["mpc"]["plans"] >= 12


@pytest.mark.long
def test_a_backtests_plan_does_not_count_on_pv_that_only_the_data_has(tmp_path, capsys):
    options = "--policy", "mpc", "--forecast", "perfect"
    dark, sunny = (backtest(tmp_path, capsys, "time,load_w,pv_w", row, *options) for row in ("400,0", "400,900"))
    assert sunny == dark


@pytest.mark.long
def test_the_demo_has_a_load_and_runs_the_generator(tmp_path):
    command = sys.executable, "-m", "edged", "demo", write_site(tmp_path, *NO_ARRAY), "--json"
    ended = subprocess.run([*command, "--hours", "5", "--speed", "1e6"], capture_output=True, text=True)
    assert (ended.returncode, len(ended.stderr.splitlines())) == (0, 1), ended.stderr
    summary = json.loads(ended.stdout)
    assert summary["plans"] >= 5
    assert (summary["plan_failures"], summary["unserved_kwh"], summary["generator_starts"]) == (0, 0, 1)
    assert summary["load_kwh"] == pytest.approx(1.2, rel=0.5)
