import csv
import itertools
import json
import sqlite3
from contextlib import closing

import pytest

from edged.cli.main import main
from edged.daemon.storage import history_file
from edged.daemon.storage.history_file import Entry, HistoryFile, Row
from sim_devices.faults import Fault
from sim_devices.plant.weather import Steady
from tests.live import live
from tests.sites import DAY, HOUR, NO_BROKER, NOON, write_site
from tests.web.client import fetch, web

START = int(NOON)


def minutes(from_s, count, **values):
    return [Row(from_s + 60 * minute, 60, 60, "load.house", **values) for minute in range(count)]


def site_running(tmp_path, **options):
    return live(tmp_path, NO_BROKER, web(), weather=Steady(0.5, 100), tick_s=10, **options)


async def test_rows_and_events_outlast_a_restart_and_unknown_is_not_zero(tmp_path):
    async with site_running(tmp_path) as rig:
        await rig.run(180)
        rig.devices["shunt"].inflict(Fault.SILENT, 200)
        await rig.run(190)
        unsaved = (await fetch(rig, "/api/history?hours=1")).json["rows"]
        await rig.stop()
        await rig.start()
        await rig.run(10)
        rows = (await fetch(rig, "/api/history?hours=1")).json["rows"]
        codes = [each["reason"]["code"] for each in (await fetch(rig, "/api/events")).json]
    assert rows[:6] == unsaved
    assert rows[1]["on"] == ["load.house", "load.workshop"]
    assert [rows[1][key] for key in ("pv_w", "load_w", "demand_w")] == pytest.approx([500, 140, 100], abs=10)
    assert (rows[5]["load_w"], rows[5]["soc"], rows[5]["pv_w"] > 0) == (None, None, True)
    assert "device_silent" in codes


async def test_a_damaged_history_is_set_aside_and_costs_the_state_nothing(tmp_path):
    async with site_running(tmp_path) as rig:
        await rig.run(70)
        await rig.stop()
        (rig.state_dir / "history.sqlite").write_bytes(b"not a database" * 100)
        await rig.start()
        await rig.run(130)
        assert (rig.alarms, rig.daemon.view.outcome.state.knows_earlier_switches) == (set(), True)
        assert (await fetch(rig, "/api/history?hours=1")).json["rows"]
        assert (rig.state_dir / "damaged-history-1.sqlite").read_bytes().startswith(b"not a database")


async def test_rows_wait_while_the_disk_refuses_them(tmp_path):
    async with site_running(tmp_path, start=False) as rig:
        (rig.state_dir / "history.sqlite").mkdir(parents=True)
        await rig.start()
        await rig.run(400)
        assert (await fetch(rig, "/api/history")).status == 503
        (rig.state_dir / "history.sqlite").rmdir()
        await rig.stop()
    assert len(HistoryFile(rig.state_dir).means(0, 2 * NOON, 60)) == 7


async def test_energy_counters_never_go_back_even_over_a_power_cut(tmp_path):
    async def counters():
        return (await fetch(rig, "/api/state")).json["energy"]

    async with site_running(tmp_path) as rig:
        await rig.run(850)
        before = await counters()
        await rig.kill()
        await rig.start()
        assert await counters() == before
    assert before["pv_kwh"] == pytest.approx(0.5 * 610 / 3600, rel=0.05), "as of the last save"
    assert before["pv_kwh"] == pytest.approx(before["load_kwh"] + before["charge_kwh"], rel=0.01)


def test_thinning_keeps_the_energy_and_bounds_the_size(tmp_path, monkeypatch):
    monkeypatch.setattr(history_file, "TIERS", ((60, 120), (900, 24), (3600, 48)))
    monkeypatch.setattr(history_file, "MOST_EVENTS", 10)
    kept, sizes = HistoryFile(tmp_path), []
    for day in range(12):
        rows = [row._replace(pv_w=row.start_s % 7200) for row in minutes(START + day * DAY, 1440)]
        kept.add(rows, [Entry(day, "alarm", "site", "code", "text")] * 5)
        kept.thin()
        sizes.append(kept.path.stat().st_size)
    rows = kept.means(0, 2 * NOON, 60)
    assert [sum(row.length_s == each for row in rows) for each in (60, 900, 3600)] == [120, 24, 48]
    assert all(row.start_s + row.length_s == after.start_s for row, after in itertools.pairwise(rows))
    assert sum(row.pv_w * row.length_s for row in rows) == pytest.approx(3570 * 56 * HOUR)
    assert (len(kept.latest_entries(100)), max(sizes)) == (10, max(sizes[:5]))


def test_a_clock_that_leaps_ahead_erases_nothing(tmp_path):
    kept = HistoryFile(tmp_path)
    kept.add(minutes(START, 100) + minutes(START + 20 * 365 * DAY, 10), [])
    kept.thin()
    assert len(kept.means(0, 2 * NOON, 60)) == 110


def test_a_history_of_schema_1_opens_whole(tmp_path, request):
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as database:
        database.executescript((request.path.parents[1] / "formats/v1/history.sql").read_text())
    kept = HistoryFile(tmp_path)
    (row,) = kept.means(0, 2 * NOON, 60)
    assert (row.start_s, row.switched_on, row.soc, row.demand_w) == (START, "load.house", 0.8, 100)
    assert kept.latest_entries(5) == [Entry(START, "alarm", "battery.bank", "cut_off", "The loads are cut off.")]


def test_the_export_replays_as_the_site_ran(tmp_path, capsys):
    kept, site = HistoryFile(tmp_path), write_site(tmp_path, {"load.workshop": None, "load.pump": None})
    kept.add(minutes(START, 8 * 1440, demand_w=50, load_w=90, available_w=400, pv_w=100, soc=0.9), [])
    kept.thin()
    for flags, count, step in (
        ([], 8 * 96, 15),
        (["--days", "1"], 1440, 1),
        (["--from", "2026-03-21", "--days", "1"], 96, 15),
    ):
        assert main(["export", str(site), "--state-dir", str(tmp_path), *flags]) == 0
        out, err = capsys.readouterr()
        assert (len([*csv.DictReader(out.splitlines())]), f"rows of {step} min" in err) == (count, True)
    (tmp_path / "export.csv").write_text(out)
    assert main(["backtest", str(site), str(tmp_path / "export.csv"), "--policy", "rules", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)["rules"]
    assert (summary["days"], summary["load_kwh"], summary["curtailed_kwh"] > 4) == (1, 1.2, True)


def test_an_export_with_no_history_says_so_and_makes_no_file(tmp_path, capsys):
    assert main(["export", "cabin", "--state-dir", str(tmp_path)]) == 2
    assert ("no history in" in capsys.readouterr().err, [*tmp_path.iterdir()]) == (True, [])
