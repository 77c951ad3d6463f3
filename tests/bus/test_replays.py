"""Sites with a bus on the plant, with the real rules and planner."""

import json
from array import array
from dataclasses import replace
from math import pi, sin

import pytest

from benchmarks.drive_cycle import write_drive_cycle
from edged.backtest.replay import Replay
from edged.cli.main import main
from edged.datafiles.series import Series
from tests.bus.limits import assert_limits_kept
from tests.sites import DAY, HOUR, MIDNIGHT, cabin


def days(load_w, pv_w):
    starts = array("d", (MIDNIGHT + row * 1800 for row in range(4 * 48)))
    pvs = array("d", (max(sin((row / 2 - 6) * pi / 12), 0) * pv_w for row in range(4 * 48)))
    return Series(starts, array("d", [load_w] * len(starts)), pvs, MIDNIGHT + 4 * DAY)


def replay(example, series, *edits, soc=0.5, forecast="perfect", hour=0):
    return Replay(replace(cabin(example, *edits), devices={}), series, MIDNIGHT + hour * HOUR, soc, forecast)


def run(replaying, hours):
    for _ in replaying.run(replaying.plant.utc_s + hours * HOUR):
        pass
    assert_limits_kept(replaying.site, replaying.plant)
    return replaying.summary()


def backtest(capsys, *arguments):
    assert main(["backtest", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out).values()


@pytest.mark.parametrize("example", ["supercap", "hybrid"])
def test_with_half_the_forecast_sun_the_load_is_cut_and_no_limit_is_broken(example):
    replaying = replay(example, days(30, 55), hour=12, soc=0.4)
    replaying.plant.weather.pvs_w = days(30, 55 / 2).pvs_w
    summary = run(replaying, 9)
    assert replaying.state.bank.protection.cutoff
    assert summary["unserved_kwh"] > 0
    assert (summary["plans"] >= 9, summary["plan_failures"]) == (True, 0)


@pytest.mark.parametrize("example", ["supercap", "hybrid"])
def test_far_more_sun_than_forecast_overfills_nothing(example):
    replaying = replay(example, days(3, 10), hour=9, soc=0.8)
    replaying.plant.weather.pvs_w = days(3, 65).pvs_w
    assert run(replaying, 4)["curtailed_kwh"] > 0.1


def test_each_store_keeps_its_own_charge_current_and_its_own_frost_limit():
    replaying = replay("hybrid", days(3, 70), {"battery.lto.charge_current_a": 0.5}, hour=12, soc=0.3)
    replaying.plant.weather.temperature_c = replaying.plant.temperature_c = -5
    stores = run(replaying, 0.5)["stores"]
    assert max(stores["nmc1"]["max_soc"], stores["nmc2"]["max_soc"]) <= 0.3
    assert stores["lto"]["max_current_a"] == pytest.approx(0.5)


HOUSE_SIZED = {
    "battery": {
        "main": {"chemistry": "lfp", "block_voltage_v": 51.2, "block_capacity_ah": 400, "port": {"max_current_a": 100}},
        "fast": {"chemistry": "lto", "block_voltage_v": 47, "block_capacity_ah": 12, "port": {"max_current_a": 60}},
    },
    "bus": {"voltage_v": 48},
    "pv.roof": {"peak_w": 4000, "tilt_deg": 30, "azimuth_deg": 0},
    "load.house.switch": None,
    "device": None,
}


def test_a_small_store_that_is_left_alone_carries_the_house_by_day_and_the_plan_sees_the_night():
    replaying = replay("hybrid", days(200, 3000), HOUSE_SIZED, hour=9)
    replaying.plant.ports["main"].broken = True
    assert run(replaying, 2)["unserved_kwh"] == 0
    assert replaying.planner.plan.cutoff_utc_s < MIDNIGHT + DAY


def test_lead_acid_is_kept_full_beside_lithium():
    agm = {"chemistry": "agm", "block_voltage_v": 48, "block_capacity_ah": 200, "port": {"max_current_a": 40}}
    stores = run(replay("hybrid", days(100, 0), HOUSE_SIZED, {"battery.fast": agm}, soc=0.85), 3)["stores"]
    assert stores["fast"]["min_soc"] > 0.84


def test_a_generator_does_not_wait_on_a_store_that_is_too_cold_to_charge():
    replaying = replay("hybrid", days(100, 0), HOUSE_SIZED, {"generator.rated_w": 3000}, soc=0.4, forecast=None)
    replaying.plant.weather.temperature_c = replaying.plant.temperature_c = -5
    assert run(replaying, 2)["generator_hours"] < 1.8


def test_the_published_milp_is_selectable_and_in_the_dark_leaves_the_bus_to_the_rule():
    replaying = replay("supercap", days(8, 55), {"bus.formulation": "published_milp"}, hour=20, soc=0.4)
    summary = run(replaying, 3)
    assert "in the dark" in replaying.planner.error
    assert summary["unserved_kwh"] == 0
    assert summary["stores"]["pack"]["throughput_wh"] > 1


def test_a_load_beyond_the_batterys_current_is_foreseen_as_a_shortfall():
    replaying = replay("supercap", days(200, 55), soc=0.9)
    run(replaying, 0.05)
    assert replaying.planner.plan.cutoff_utc_s < MIDNIGHT + HOUR


@pytest.mark.parametrize("forecast", [None, "perfect"])
def test_a_grid_carries_the_bus_when_the_stores_are_low(forecast):
    summary = run(replay("hybrid", days(30, 0), {"grid.import_limit_w": 100}, soc=0.3, forecast=forecast), 3)
    assert summary["unserved_kwh"] == 0
    assert summary["grid_kwh"] > 0.05


def test_like_modules_stay_level_and_the_fast_one_stays_ready():
    stores = run(replay("hybrid", days(5, 0), soc=0.7), 8)["stores"]
    assert abs(stores["nmc1"]["end_soc"] - stores["nmc2"]["end_soc"]) < 0.1
    assert stores["lto"]["min_soc"] > stores["nmc1"]["end_soc"]


@pytest.mark.long
def test_the_predictive_split_spares_the_nmc_modules_on_the_drive_cycle(data, tmp_path, capsys):
    cycle = write_drive_cycle(data / "tables/wltc_class3b.csv", tmp_path / "cycle.csv")
    equal, predictive = backtest(capsys, "hybrid", cycle)
    assert predictive["unserved_kwh"] == 0
    for name in "nmc1", "nmc2":
        assert predictive["stores"][name]["rms_current_a"] < 0.95 * equal["stores"][name]["rms_current_a"]


def test_the_predictive_split_loses_less_in_a_house(data, capsys):
    flags = "--from 2011-11-29 --days 0.5 --load-scale 0.008 --pv-scale 0.0625"
    summaries = backtest(capsys, "hybrid", data / "sites/ausgrid_customer12_2011.csv", *flags.split())
    equal_wh, predictive_wh = (sum(store["loss_wh"] for store in each["stores"].values()) for each in summaries)
    assert predictive_wh < 0.7 * equal_wh
