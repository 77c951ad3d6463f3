import asyncio
import re
import socket

import pytest
from prometheus_client.parser import text_string_to_metric_families

from edged.daemon.equipment.wiring import load_wired
from edged.interfaces.web.server import MAX_CONNECTIONS
from edged.site.faults import InputError
from sim_devices.faults import Fault
from sim_devices.plant.weather import Steady
from tests.live import live
from tests.sites import NO_BROKER, write_site
from tests.web.client import OPERATOR, TOKEN, exchange, fetch, web

HOLD = "/api/command/load/workshop"


@pytest.fixture
async def rig(tmp_path):
    edits = web(token=TOKEN, hosts="Power.example.org"), {"load.workshop.min_on_minutes": 0}
    async with live(tmp_path, NO_BROKER, *edits, weather=Steady(0.5, 100)) as rig:
        await rig.run(5)
        yield rig


async def test_the_state_answers_first_and_its_flows_balance(rig):
    state = (await fetch(rig, "/api/state")).json
    assert state["summary"]["text"].startswith("The battery is all right, at 80% and charging.")
    expected = {"pv_w": 500, "generator_w": 0, "grid_w": 0, "battery_w": 360, "load_w": 140}
    assert state["power"] == pytest.approx(expected, abs=12)
    assert (await fetch(rig, "/api/plan")).json is None
    assert (await fetch(rig, "/healthz")).status == 200


async def test_the_page_fetches_nothing_from_outside_and_may_run_no_inline_script(rig):
    page = await fetch(rig, "/")
    assert "default-src 'self'" in page.head
    seen, wanted = set(), set(re.findall(r'(?:href|src)="(.*?)"', page.text))
    while wanted - seen:
        seen.add(name := min(wanted - seen))
        file = await fetch(rig, f"/{name}")
        assert file.status == 200, name
        assert not re.search(r"innerHTML|insertAdjacentHTML|url\(|https?://(?!www.w3.org/2000/svg)", file.text), name
        wanted |= set(re.findall(r'from "\./(.*?)"', file.text))
    assert len(seen) > 5


async def test_an_override_works_with_the_token_and_lapses(rig):
    reply = await fetch(rig, HOLD, OPERATOR, post='{"state": "off", "minutes": 1, "id": 7}')
    assert (reply.status, reply.json["id"], reply.json["accepted"]) == (200, 7, True)
    await rig.until(lambda: not rig.on("workshop"), 5)
    assert (await fetch(rig, "/api/state")).json["load"]["workshop"]["hold"] == "off"
    assert "held_off" in [each["reason"]["code"] for each in (await fetch(rig, "/api/events")).json]
    await rig.run(65)
    assert (await fetch(rig, "/api/state")).json["load"]["workshop"]["hold"] == "auto"


async def test_a_command_without_the_token_or_from_another_sites_page_does_nothing(rig):
    for headers, status in (
        ({}, 401),
        ({"Authorization": "Bearer wrong-wrong-wrong"}, 401),
        ({"Authorization": "Bearer é"}, 401),
        ({"Cookie": f"token={TOKEN}"}, 401),
        (OPERATOR | {"Origin": "http://other.example"}, 403),
        (OPERATOR | {"Origin": "http://127.0.0.1:1"}, 403),
        (OPERATOR | {"Origin": "null"}, 403),
        (OPERATOR | {"Host": "other.example", "Origin": "http://other.example"}, 421),
    ):
        assert (await fetch(rig, HOLD, headers, post="off")).status == status, headers
    preflight = await fetch(rig, HOLD, {"Origin": "http://other.example"}, method="OPTIONS")
    assert (preflight.status, "Access-Control" in preflight.head) == (405, False)
    assert (await fetch(rig, f"{HOLD}?state=off", OPERATOR)).status == 405
    await rig.run(3)
    assert rig.on("workshop")
    assert TOKEN not in "".join([(await fetch(rig, path, OPERATOR)).text for path in ("/api/site", "/api/state")])
    assert (await fetch(rig, HOLD, OPERATOR | {"Origin": "https://power.example.org"}, post="off")).status == 200


async def test_with_no_token_configured_it_is_read_only(tmp_path):
    async with live(tmp_path, NO_BROKER, web()) as rig:
        for header in "Bearer", "Bearer None":
            assert (await fetch(rig, HOLD, {"Authorization": header}, post="off")).json["reason"]["code"] == "read_only"


async def test_only_its_own_and_private_names_are_answered(rig):
    for host in "localhost:8080", "[::1]:8080", "raspberrypi", "cabin.local:8080", "POWER.example.org":
        assert (await fetch(rig, "/api/state", {"Host": host})).status == 200, host
    for host in "other.example", "127.0.0.1.other.example", "[":
        assert (await fetch(rig, "/api/state", {"Host": host})).status == 421, host


async def test_bad_requests_get_a_reason_and_control_goes_on(rig):
    for path in "?hours=0", "?hours=nan", "?hours=1e9", "?hours=x", "?days=2", "?hours=1&hours=2":
        assert (await fetch(rig, f"/api/history{path}")).status == 400, path
    for path in "/../server.py", "/page/../../routes.py", "/%2e%2e/", "/api":
        assert (await fetch(rig, path)).status == 404, path
    assert (await fetch(rig, HOLD, OPERATOR, post="{")).json["reason"]["code"] == "malformed"
    assert (await fetch(rig, "/api/command/load/none", OPERATOR, post="on")).status == 409
    assert (await fetch(rig, HOLD, OPERATOR, post="x" * 5000)).status == 413
    assert (await exchange(rig, b"\x16\x03\x01 not http\r\n\r\n")).status == 400
    assert (await exchange(rig, b"GET / HTTP/1.1\r\nX: " + b"x" * 20_000)).status == 431
    assert (await fetch(rig, "/", method="HEAD")).status == 200


async def test_idle_connections_are_closed_to_make_room(rig):
    idle = [await asyncio.open_connection("127.0.0.1", rig.site.web.listen.port) for _ in range(MAX_CONNECTIONS + 5)]
    assert (await fetch(rig, "/healthz")).status == 200
    await rig.run(1)
    assert sum(reader.at_eof() for reader, _ in idle) == 6
    for _, writer in idle:
        writer.close()


async def test_metrics_parse_and_leave_out_what_is_unknown(rig):
    async def scrape():
        families = text_string_to_metric_families((await fetch(rig, "/metrics")).text)
        return {
            (each.name, *sorted(each.labels.values())): each.value for family in families for each in family.samples
        }

    metrics = await scrape()
    assert metrics["edged_battery_soc_ratio", "bank", "cabin"] == pytest.approx(0.8, abs=0.01)
    assert (metrics["edged_load_on", "cabin", "house"], metrics["edged_alarms", "cabin"]) == (1, 0)
    rig.devices["shunt"].inflict(Fault.SILENT, 600)
    await rig.run(40)
    metrics = await scrape()
    assert ("edged_battery_current_amperes", "bank", "cabin") not in metrics
    assert metrics["edged_alarm", "cabin", "device.shunt", "device_silent"] == 1


async def test_health_fails_when_the_tick_has_stopped(rig):
    rig.daemon._tick.run = lambda _: None
    await rig.run(10)
    assert (await fetch(rig, "/healthz")).status == 503


async def test_a_port_in_use_is_an_alarm_and_is_tried_again(tmp_path):
    async with live(tmp_path, NO_BROKER, web(), start=False) as rig:
        with socket.create_server(("127.0.0.1", rig.site.web.listen.port)):
            await rig.start()
            await rig.run(5)
            assert (rig.alarms, rig.written(2705)) == ({("web", "web_unavailable")}, [45])
        await rig.until(lambda: not rig.alarms, 35)
        assert (await fetch(rig, "/healthz")).status == 200


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ({"web.listen": 8080}, "is not an IP address and a port"),
        ({"web.listen": ":8080"}, "is not an IP address and a port"),
        ({"web.listen": "127.0.0.1:99999"}, "is not an IP address and a port"),
        ({"web.token": "secret"}, "a token needs 16"),
        ({"web.token_file": "empty"}, "a token needs 16"),
        ({"web.hosts": ["http://a.example"]}, "is not a host name"),
        ({"load.house.label": "a\nb"}, "control character"),
        ({"warning.buzzer": "gx.relay_1"}, "load.house is on the same switch"),
    ],
)
def test_a_fault_in_the_site_file_names_its_cause(tmp_path, edit, words):
    (tmp_path / "empty").write_text("\n")
    with pytest.raises(InputError, match=words) as raised:
        load_wired(write_site(tmp_path, edit))
    assert "secret" not in str(raised.value)


def test_by_default_nothing_listens_and_a_bare_table_means_loopback(tmp_path):
    assert load_wired(write_site(tmp_path))[0].web is None
    bare = load_wired(write_site(tmp_path, {"web": {}}))[0].web
    assert (bare.listen.is_loopback, bare.token) == (True, None)
