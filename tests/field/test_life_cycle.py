"""Starts, stops, `edged safe` and restarts, on disks that are sound, damaged, full and stalled."""

import asyncio
import json
import sqlite3
import zlib
from contextlib import closing, nullcontext
from itertools import pairwise

import pytest

from edged.control.requests import HoldGenerator, HoldLoad
from sim_devices.faults import Fault
from sim_devices.plant.weather import Steady
from tests.daemon.test_restarts import IdleSolver, flip_a_digit, truncate
from tests.live import live
from tests.sites import BMS, GENERATOR, GRID, HOUR, LFP, NO_BROKER, TRISTAR_PAIR
from tests.troubles import full_disk, stalled_disk

CHARGE_LIMIT = "Settings/SystemSetup/MaxChargeCurrent"


def settings(rig):
    return rig.bench.services["gx"].settings


def documents(rig):
    with closing(sqlite3.connect(rig.state_dir / "state.sqlite")) as database:
        return dict(database.execute("SELECT name, json FROM documents"))


def edit(rig, name, change):
    """Alter a saved document as another version might have written it, with a sound checksum."""
    document = json.loads(documents(rig)[name])
    change(document)
    text = json.dumps(document)
    with closing(sqlite3.connect(rig.state_dir / "state.sqlite")) as database, database:
        database.execute(
            "UPDATE documents SET json = ?, crc32 = ? WHERE name = ?", (text, zlib.crc32(text.encode()), name)
        )


async def cut_off_and_partly_recharged(rig):
    await rig.until(lambda: not rig.on("house"), 120)
    rig.weather.sun = 1
    await rig.until(lambda: rig.plant.bank.soc > 0.53, HOUR, every_s=30)
    rig.weather.sun = 0


@pytest.mark.parametrize(
    ("edits", "temperature_c", "found_a", "left_a"),
    [(LFP, -10, 0, 0), (LFP, -10, 50, 0), (LFP, 20, 0, 50), ({}, 55, 0, 9), ({}, 20, 0, 45)],
    ids=["frozen", "frozen and unlimited", "warm", "hot lead-acid", "lead-acid"],
)
async def test_safe_with_no_state_sets_the_limit_that_the_readings_justify(
    tmp_path, edits, temperature_c, found_a, left_a
):
    async with live(tmp_path, NO_BROKER, edits, weather=Steady(temperature_c=temperature_c), start=False) as rig:
        settings(rig).write(CHARGE_LIMIT, found_a)
        assert await rig.safe()
        assert (settings(rig).limit_a, set(rig.written(2705)) <= {left_a}) == (left_a, True)
        assert not (rig.state_dir / "state.sqlite").exists()


@pytest.mark.parametrize(("edits", "found_a", "left_a"), [(LFP, 0, 0), (LFP, 30, 30), (LFP | BMS, 0, 0), ({}, 0, 9)])
async def test_safe_loosens_no_limit_while_the_battery_cannot_be_read(tmp_path, edits, found_a, left_a):
    async with live(tmp_path, NO_BROKER, edits, start=False) as rig:
        settings(rig).write(CHARGE_LIMIT, found_a)
        for name in "shunt", "mppt":
            rig.devices[name].inflict(Fault.SILENT, HOUR)
        await rig.safe()
        assert settings(rig).limit_a == left_a


async def test_safe_sees_a_frost_and_a_bms_ban_that_came_after_the_last_save(tmp_path):
    async with live(tmp_path, NO_BROKER, LFP, BMS, soc=0.5) as rig:
        await rig.run(30)
        await rig.kill()
        rig.bench.services["shunt"].charge_limit_a = 0
        assert await rig.safe()
        assert settings(rig).limit_a == 0
        rig.bench.services["shunt"].charge_limit_a = 50
        rig.weather.temperature_c = -10
        settings(rig).write(CHARGE_LIMIT, 50)
        assert await rig.safe()
        assert settings(rig).limit_a == 0


@pytest.mark.long
async def test_safe_keeps_the_floor_for_a_daemon_that_never_gets_to_decide(tmp_path):
    async with live(tmp_path, NO_BROKER, soc=0.53, weather=Steady(demand_w=1000)) as rig:
        await rig.run(30)
        await rig.kill()
        while rig.on("house") and rig.plant.now_s < HOUR:
            await rig.safe()
            await rig.run(40)
        assert rig.plant.truth.min_soc == pytest.approx(0.5, abs=0.003)
        await rig.start()
        await rig.run(60)
        assert not rig.on("house")


@pytest.mark.parametrize("damage", [truncate, flip_a_digit])
async def test_safe_leaves_a_damaged_store_for_the_daemon_to_find(tmp_path, damage):
    async with live(tmp_path, NO_BROKER, soc=0.501, weather=Steady(demand_w=900), tick_s=5) as rig:
        await rig.until(lambda: not rig.on("house"), 120)
        await rig.kill()
        damage(rig.state_dir / "state.sqlite")
        damaged = (rig.state_dir / "state.sqlite").read_bytes()
        rig.weather.sun = 1
        await rig.until(lambda: rig.plant.bank.soc > 0.53, HOUR, every_s=30)
        await rig.safe()
        await rig.start()
        await rig.run(60)
        assert (rig.alarms, rig.on("house")) == ({("site", "state_damaged"), ("battery.bank", "cut_off")}, False)
        assert (rig.state_dir / "damaged-1.sqlite").read_bytes() == damaged


@pytest.mark.parametrize("trouble", [full_disk, stalled_disk])
@pytest.mark.long
async def test_a_start_on_a_failing_disk_loses_nothing_that_was_saved(tmp_path, trouble):
    async with live(tmp_path, NO_BROKER, soc=0.501, weather=Steady(demand_w=900), tick_s=5) as rig:
        await cut_off_and_partly_recharged(rig)
        await rig.stop()
        wear_s, sun_wh = rig.bank.wear.observed_s, rig.daemon.energy_wh["pv"]
        with trouble():
            await rig.safe()
            await rig.start()
            await rig.run(400)
            assert (rig.alarms, rig.on("house")) == ({("site", "state_not_saved"), ("battery.bank", "cut_off")}, False)
        await rig.until(lambda: rig.alarms == {("battery.bank", "cut_off")}, 320)
        await rig.stop()
        await rig.start()
        await rig.run(20)
        assert (rig.alarms, rig.on("house")) == ({("battery.bank", "cut_off")}, False)
        assert rig.bank.wear.observed_s >= wear_s > 1000
        assert rig.daemon.energy_wh["pv"] >= sun_wh > 200


async def test_a_store_that_cannot_be_read_is_not_overwritten_by_a_run_that_ends_first(tmp_path):
    async with live(tmp_path, NO_BROKER) as rig:
        await rig.run(30)
        await rig.stop()
        before = documents(rig)
        with stalled_disk():
            await rig.start()
            await rig.run(400)
            await rig.stop()
        await rig.run(60)
        assert documents(rig) == before


def rename(table, key):
    table[f"{key}_renamed"] = table.pop(key)


@pytest.mark.parametrize(
    ("name", "change", "alarm"),
    [
        ("plan", lambda plan: rename(plan, "pv_w"), False),
        ("history", lambda history: history.update(dict.fromkeys(history, "?")), True),
        ("progress", lambda progress: progress["rules"]["batteries"]["bank"]["filter"].update(estimate=3), True),
        ("progress", lambda progress: progress.update(flash_write_ages_s=None), True),
    ],
    ids=["plan", "history", "filter", "flash writes"],
)
@pytest.mark.long
async def test_a_stale_field_costs_only_its_own_record(tmp_path, name, change, alarm):
    async with live(tmp_path, NO_BROKER, soc=0.501, weather=Steady(demand_w=900), tick_s=5, start=False) as rig:
        await rig.start(solver=IdleSolver())
        rig.daemon.submit(HoldLoad(load="workshop", on=False, duration_s=3 * HOUR), print)
        await cut_off_and_partly_recharged(rig)
        await rig.stop()
        wear_s = rig.bank.wear.observed_s
        edit(rig, name, change)
        await rig.start()
        await rig.run(30)
        assert (rig.reason("load.house").code, rig.bank.wear.observed_s > wear_s) == ("cutoff_soc", True)
        assert "workshop" in rig.daemon.view.outcome.state.overrides.load_holds
        assert (("site", "state_damaged") in rig.alarms) == alarm
        await rig.stop()
        await rig.start()
        assert [path.name for path in rig.state_dir.glob("damaged*.sqlite")] == ["damaged-1.sqlite"]


async def test_a_wrong_checksum_costs_only_its_own_document(tmp_path):
    async with live(tmp_path, NO_BROKER, soc=0.501, weather=Steady(demand_w=900), tick_s=5) as rig:
        await cut_off_and_partly_recharged(rig)
        await rig.stop()
        with closing(sqlite3.connect(rig.state_dir / "state.sqlite")) as database, database:
            database.execute("UPDATE documents SET crc32 = crc32 + 1 WHERE name = 'history'")
        await rig.start()
        await rig.run(30)
        assert (rig.reason("load.house").code, "(history)" in rig.alarm("state_damaged")) == ("cutoff_soc", True)


def with_generator(folder, *edits, **options):
    """The bank is so low that the generator is wanted at once, whatever its minimum rest."""
    return live(folder, NO_BROKER, GENERATOR, *edits, soc=0.515, weather=Steady(demand_w=100), **options)


async def generating(rig):
    await rig.until(lambda: rig.plant.sources["generator"].output_w > 500, 300)
    return rig.plant.sources["generator"]


@pytest.mark.parametrize("disk", [nullcontext, stalled_disk])
@pytest.mark.parametrize("ending", ["stop", "kill and safe"])
async def test_an_ending_unloads_the_generator_and_stops_it_in_time_whatever_the_disk_does(tmp_path, ending, disk):
    async with with_generator(tmp_path) as rig:
        generator = await generating(rig)
        runs, transfers, began_s = rig.count_moves(generator.run), rig.count_moves(generator.transfer), rig.plant.now_s
        with disk():
            async with asyncio.timeout(25):
                if ending == "stop":
                    await rig.stop()
                else:
                    await rig.kill()
                    await rig.safe()
        await rig.run(1)
        assert transfers[0] - began_s < 4
        assert (runs[0] - transfers[0], generator.running) == (pytest.approx(13, abs=1.5), False)


async def test_the_cutoff_comes_with_the_disk_stalled_and_an_alarm_says_so(tmp_path):
    async with live(tmp_path, NO_BROKER, soc=0.51, weather=Steady(demand_w=900)) as rig:
        with stalled_disk():
            await rig.run(600)
            assert rig.alarms == {("site", "state_not_saved"), ("battery.bank", "cut_off")}
            assert (rig.on("house"), rig.plant.truth.min_soc) == (False, pytest.approx(0.5, abs=0.002))


@pytest.mark.parametrize("ending", ["stop", "kill and safe"])
async def test_a_restart_does_not_crank_the_generator_before_its_rest(tmp_path, ending):
    async with with_generator(tmp_path, tick_s=2) as rig:
        generator = await generating(rig)
        moves = rig.count_moves(generator.run)
        await (rig.stop() if ending == "stop" else rig.kill())
        await rig.safe()
        await rig.start()
        await rig.until(lambda: len(moves) == 2, 1000)
        assert moves[1] - moves[0] == pytest.approx(900, abs=10)


async def test_an_operator_may_start_the_generator_within_that_rest(tmp_path):
    async with with_generator(tmp_path) as rig:
        generator = await generating(rig)
        await rig.stop()
        await rig.start()
        rig.daemon.submit(HoldGenerator(True, HOUR), print)
        await rig.until(lambda: generator.running, 20)


@pytest.mark.parametrize("disk", [nullcontext, full_disk, stalled_disk])
@pytest.mark.long
async def test_every_minimum_time_holds_in_a_crash_loop(tmp_path, disk):
    async with live(tmp_path, NO_BROKER, GENERATOR, GRID, soc=0.9, start=False) as rig:
        generator, workshop = rig.plant.sources["generator"], rig.plant.circuits["workshop"].relay
        await rig.start()
        await rig.run(5)
        rig.daemon.submit(HoldGenerator(True, HOUR), print)
        await rig.until(lambda: generator.running, 10, every_s=0.1)
        moves = [rig.count_moves(relay) for relay in (generator.run, workshop, rig.plant.sources["grid"].run)]
        with disk():
            while rig.plant.now_s < 1100:
                await rig.kill()
                await rig.safe()
                await rig.run(5)
                await rig.start()
                await rig.run(7)
        for times_s, least_s in zip(moves, (900, 300, 300), strict=True):
            rests_s = [later - earlier for earlier, later in [*pairwise(times_s)][::2]]
            assert times_s
            assert min(rests_s, default=least_s) >= least_s - 3


async def test_a_stop_does_not_hand_a_frozen_bank_to_its_live_chargers(tmp_path):
    frost = Steady(sun=1, temperature_c=-5)
    async with live(tmp_path, TRISTAR_PAIR, LFP, soc=0.5, weather=frost) as rig:
        await rig.run(30)
        await rig.stop()
        await rig.safe()
        await rig.run(120)
        assert rig.plant.current_a < 0.5


async def test_a_cutoff_that_a_full_disk_could_not_take_holds_across_a_restart(tmp_path):
    async with live(tmp_path, NO_BROKER, soc=0.502, weather=Steady(demand_w=100), tick_s=10) as rig:
        await rig.run(30)
        assert rig.on("house")
        with full_disk():
            rig.weather.demand_w = 900
            await cut_off_and_partly_recharged(rig)
            await rig.kill()
            await rig.safe()
            await rig.start()
            await rig.run(120)
            assert not rig.on("house")


async def test_a_store_that_answers_late_brings_back_a_cutoff_that_the_soc_does_not_show(tmp_path):
    edits = {"battery.bank.soc_source": "monitor", "battery.bank.parallel": 2}
    async with live(tmp_path, NO_BROKER, edits, soc=0.45, weather=Steady(demand_w=3000), start=False) as rig:
        rig.bench.services["shunt"].shunt.counted_soc = 0.85
        await rig.start()
        await rig.until(lambda: not rig.on("house"), 200)
        rig.weather.demand_w = 30
        await rig.stop()
        with stalled_disk():
            await rig.start()
            await rig.run(20)
        await rig.run(20)
        assert (rig.on("house"), rig.reason("load.house").code) == (False, "cutoff_low_voltage")
