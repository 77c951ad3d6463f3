"""Outside forecasts in the real daemon, as an operator sees them on Mosquitto."""

import asyncio
import json
import subprocess
import sys

import pytest
from structlog.testing import capture_logs

from edged.daemon.view import instant
from edged.forecast.outside import Span
from tests.daemon.test_restarts import IdleSolver
from tests.forecast.server import KEY, LARGE_ROOF, SOLCAST, SOLCAST_SPENT, answer, at, recording, serving
from tests.live import live, operator
from tests.sites import DAY, HOUR, NO_BROKER, NOON, write_site

DECEMBER = at("2024-12-26T18:00Z")
LOCAL = {"source": "local", "age_s": None, "load_source": "local", "error": None, "next_call": None}


def row(start_s=NOON, length_s=HOUR, **keys):
    return {"start": instant(start_s), "end": instant(start_s + length_s), "mean_w": 400} | keys


async def start_online(rig):
    await rig.start()
    rig.daemon.forecasts.go_online()
    await rig.run(3)


async def shown(rig, person):
    await rig.run(6)
    return person.latest("state")["forecast"]


async def test_twenty_restarts_make_one_call_and_three_days_offline_end_in_the_local_forecast(
    tmp_path, mosquitto, data
):
    ten_calls = [answer(recording(data, "solcast_multi"))] * 10
    async with (
        serving(*ten_calls, answer(SOLCAST_SPENT, 429)) as server,
        live(tmp_path, SOLCAST, LARGE_ROOF, server.edits, broker=mosquitto, start_utc_s=DECEMBER, start=False) as rig,
        operator(mosquitto) as person,
    ):
        await start_online(rig)
        (fetched,) = rig.daemon.planning.planner.outside
        for end in (rig.kill, rig.stop) * 10:
            await end()
            await start_online(rig)
            assert rig.daemon.planning.planner.outside == (fetched,)
        state = await shown(rig, person)
        assert (len(server.requests), state["source"], state["error"]) == (1, "solcast", None)
        assert at(state["next_call"]) == pytest.approx(DECEMBER + 3 * HOUR + 150, abs=160)

        server.stop()
        states = []
        with capture_logs() as logs:
            for _ in range(12):
                rig.clock_error_s += 6 * HOUR
                states.append(await shown(rig, person))
        assert [state["source"] for state in states] == ["solcast"] * 7 + ["local"] * 5
        assert states[3]["age_s"] == pytest.approx(DAY, abs=300)
        assert "cannot be reached" in states[-1]["error"]
        assert rig.daemon.planning.planner.outside == ()
        assert [entry["code"] for entry in logs] == ["forecast_failed"]
        assert KEY not in repr((person.heard, logs))
    assert not any(KEY.encode() in path.read_bytes() for path in rig.state_dir.iterdir())


async def test_a_daemon_as_the_demo_makes_it_calls_no_service(tmp_path):
    async with serving(answer(b"")) as server, live(tmp_path, NO_BROKER, SOLCAST, server.edits) as rig:
        await rig.run(20)
        assert server.requests == []


def test_the_clients_stay_out_of_memory_until_they_are_needed():
    code = "import sys, edged.cli.run; print([name for name in sys.modules if 'forecast.services' in name])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


async def test_edged_run_calls_the_service(tmp_path):
    async with serving(answer(b"", 401)) as server, live(tmp_path, NO_BROKER, start=False) as rig:
        urls = {f"device.{name}.url": str(device.url) for name, device in rig.site.devices.items()}
        site = write_site(tmp_path, NO_BROKER, urls, SOLCAST, server.edits)
        with asyncio.get_running_loop().real_time():
            command = "-m", "edged", "run", site, "--observe", "--state-dir", tmp_path / "state"
            process = await asyncio.create_subprocess_exec(sys.executable, *command, stderr=subprocess.PIPE)
            try:
                log = await asyncio.wait_for(process.stderr.readuntil(b"forecast_failed"), 60)
            finally:
                process.kill()
                await process.wait()
    assert (len(server.requests), KEY.encode() in log) == (1, False)


async def test_a_pushed_forecast_goes_before_the_services_until_it_is_withdrawn(tmp_path, mosquitto, data):
    async with (
        serving(answer(recording(data, "solcast_multi"))) as server,
        live(tmp_path, SOLCAST, LARGE_ROOF, server.edits, broker=mosquitto, start_utc_s=DECEMBER, start=False) as rig,
        operator(mosquitto) as person,
    ):
        await start_online(rig)
        result = await person.command("forecast", json.dumps({"id": 7, "pv": [row(DECEMBER, low_w=1, high_w=500)]}))
        assert (result["id"], result["reason"]["text"]) == (7, "The pv forecast runs until 2024-12-26T19:00:00+00:00.")
        assert (await shown(rig, person))["source"] == "mqtt"
        pushed, fetched = rig.daemon.planning.planner.outside
        assert (pushed.pv, fetched.source) == ((Span(DECEMBER, DECEMBER + HOUR, 400, 1, 500),), "solcast")
        assert (await person.command("forecast", '{"pv": []}'))["accepted"]
        assert (await shown(rig, person))["source"] == "solcast"


async def test_pushes_outlast_a_power_cut_and_pv_goes_stale_before_load(tmp_path, mosquitto):
    async with live(tmp_path, broker=mosquitto) as rig, operator(mosquitto) as person:
        assert await shown(rig, person) == LOCAL
        for part in ("pv", "load"):
            assert (await person.command("forecast", json.dumps({part: [row(length_s=3 * DAY)]})))["accepted"]
        await rig.run(62)
        await rig.kill()
        await rig.start()
        for days, sources in [(1.9, ("mqtt", "mqtt")), (2.1, ("local", "mqtt")), (3.1, ("local", "local"))]:
            rig.clock_error_s = days * DAY
            state = await shown(rig, person)
            assert (state["source"], state["load_source"]) == sources
        assert rig.daemon.planning.planner.outside == ()


async def test_a_new_push_brings_a_new_plan_and_a_repeat_does_not(tmp_path, mosquitto):
    async with live(tmp_path, broker=mosquitto, start=False) as rig, operator(mosquitto) as person:
        await rig.start(solver=IdleSolver())
        await rig.run(30)
        for mean_w, plans in [(400, 2), (400, 2), (100, 3)]:
            await person.command("forecast", json.dumps({"pv": [row(mean_w=mean_w)]}))
            await rig.run(12)
            assert rig.daemon.planning.planner.plans == plans


async def test_a_bad_push_is_refused_whole_with_its_cause(tmp_path, mosquitto):
    async with live(tmp_path, broker=mosquitto) as rig, operator(mosquitto) as person:
        for push, words in [
            ("", "truncated"),
            (b"\xff\xfe", "decode"),
            ('{"x":' + "[" * 50_000, "recursion"),
            (" " * 70_000, "65536 bytes"),
            ({}, "neither pv nor load"),
            ({"solar": []}, "unknown field `solar`"),
            ({"pv": [row(start="2026-03-20T01:00:00")]}, "timezone component - at `$.pv[0].start`"),
            ({"pv": [row(mean_w=None)]}, "`$.pv[0].mean_w`"),
            ({"pv": [row(mean_w=-1)]}, "span 0 has -1 W"),
            ({"pv": [row(mean_w=2000)]}, "allows 0 to 1500 W"),
            ({"pv": [row(low_w=100)]}, "both low_w and high_w"),
            ({"pv": [row(low_w=500, high_w=600)]}, "outside low_w to high_w"),
            ({"pv": [row(), row(NOON + 60)]}, "span 1 starts before"),
            ({"pv": [row(NOON + HOUR, 0)]}, "does not end after its start"),
            ({"pv": [row(NOON - DAY)]}, "nothing for the time to come"),
            ({"pv": [row()], "load": [row(length_s=365 * DAY)]}, "load forecast is of no use: span 0 is more than 16"),
        ]:
            payload = json.dumps(push | {"id": "a"}) if isinstance(push, dict) else push
            result = await person.command("forecast", payload)
            assert (result["accepted"], result["id"]) == (False, "a" if isinstance(push, dict) else None)
            assert words in result["reason"]["text"]
        assert await shown(rig, person) == LOCAL
