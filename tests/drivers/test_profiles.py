"""Owners' own profiles and points, and the broker logins that they need."""

import asyncio
import shutil
import subprocess

import pytest

from drivers.profile import BUILT_IN
from drivers.setpoint import Want
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.wiring import load_wired
from edged.simulation.devices import BUILDERS
from edged.site.faults import InputError
from tests.live import live, operator
from tests.mosquitto import Mosquitto, require
from tests.sites import NO_BROKER, VICTRON_MQTT, write_site

OWN_SHUNT = """
version = 1
title = "My shunt"
protocol = "modbus"
blocks = [{ first = 259, last = 266 }]

[point]
battery_voltage_v = { address = 259, scale = 0.01 }
battery_current_a = { address = 261, type = "s16", scale = 0.1 }
"""
GENERIC = {
    "profile": "mqtt-generic",
    "point.battery_voltage_v": {"topic": "meter/{topic}", "path": "dc.0.millivolts", "scale": 0.001},
    "point.battery_current_a": {"topic": "meter/amps"},
    "topic": "a{client}",
}


def test_every_built_in_model_has_a_simulated_device():
    assert {path.stem for path in BUILT_IN.glob("*.toml")} == {*BUILDERS, "mqtt-generic"}


async def test_a_profile_beside_the_site_file_adds_a_device(tmp_path):
    (tmp_path / "mine.toml").write_text(OWN_SHUNT, encoding="utf-16")
    async with live(tmp_path, NO_BROKER, start=False) as rig:
        rig.wiring = load_wired(write_site(tmp_path, NO_BROKER, {"device.shunt.profile": "mine.toml"}))[1]
        await rig.start()
        await rig.run(3)
        assert rig.reading.current_a == pytest.approx(rig.plant.current_a, abs=0.15)
        assert set(rig.daemon.equipment.devices["shunt"].gauges) == {"battery_voltage_v", "battery_current_a"}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "scale = 0.01",
            "scael = 0.01",
            r'mine.toml, line 8: point.battery_voltage_v.scael: .*\n.*Did you mean "scale"',
        ),
        ('"s16"', '"int16"', "line 9: point.battery_current_a.type: invalid enum value"),
        ("address = 259,", "", "point.battery_voltage_v.address: this key is missing"),
        ("address = 259,", "address = 70000,", "address: expected `int` <= 65535"),
        ("scale = 0.01", "scale = nan", "point.battery_voltage_v.scale"),
        ("last = 266", "last = 900", "blocks: one ends before it starts, or is too long"),
        ("version = 1", "", "version: this key is missing"),
        ("[point]", '[control.relay_1]\nstore = "ram"\n[point]', "every write is read back"),
        ("[point]", "[point", "not valid TOML"),
    ],
)
def test_a_faulty_profile_is_refused_with_its_place(tmp_path, old, new, words):
    (tmp_path / "mine.toml").write_text(OWN_SHUNT.replace(old, new))
    with pytest.raises(InputError, match=words):
        load_wired(write_site(tmp_path, {"device.shunt.profile": "mine.toml"}))


async def test_a_generic_mqtt_device_is_described_in_the_site_file(tmp_path, mosquitto):
    edits = {"device.shunt": None, "mqtt.url": str(mosquitto.address)}
    equipment = Equipment(
        *load_wired(
            write_site(tmp_path, VICTRON_MQTT, edits, {f"device.shunt.{key}": each for key, each in GENERIC.items()})
        )
    )
    async with equipment.connected(), operator(mosquitto) as person:
        await asyncio.sleep(1)
        await person.client.publish("meter/a{client}", '{"dc": [{"millivolts": 25400}]}')
        await person.client.publish("meter/amps", "-3.5")
        await person.client.publish("meter/amps", "nan")
        await asyncio.sleep(1)
        read, now_s = equipment.devices["shunt"].read, asyncio.get_running_loop().time()
        assert (read("battery_voltage_v", now_s), read("battery_current_a", now_s)) == pytest.approx((25.4, -3.5))
        assert read("battery_current_a", now_s + 30) is None


@pytest.mark.long
@pytest.mark.parametrize("kind", ["victron", "victron-mqtt"])
async def test_a_generator_can_be_started_and_stopped(tmp_path, mosquitto, kind):
    generator = {"profile": f"{kind}-generator"} | ({"url": "modbus-tcp://127.0.0.1:5020"} if kind == "victron" else {})
    edits = {"device.genset": generator, "load.house.switch": None, "load.workshop.switch": "genset"}
    async with live(tmp_path, {} if kind == "victron" else VICTRON_MQTT, edits, broker=mosquitto, start=False) as rig:
        equipment, loop = Equipment(rig.site, rig.wiring, read_all=True), asyncio.get_running_loop()
        async with equipment.connected():
            for run in (0, 1, 0):
                equipment.devices["genset"].set("run", Want(run), loop.time())
                await rig.run(400)
                assert equipment.devices["genset"].read("running", loop.time()) == run


@pytest.mark.parametrize(
    ("edits", "trouble"),
    [({}, None), ({"mqtt.password": "wrong"}, "refused the login"), ({"mqtt.ca_file": None}, "Check ca_file")],
    ids=["right", "wrong password", "unknown authority"],
)
async def test_a_broker_with_tls_and_a_password(tmp_path, edits, trouble):
    require(shutil.which("openssl") and shutil.which("mosquitto_passwd"), "OpenSSL or Mosquitto is not installed")
    key, certificate, passwords = (tmp_path / name for name in ("key.pem", "ca.pem", "passwords"))
    request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test"
    request += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "edged", "hunter2"], check=True)
    broker = Mosquitto(tmp_path, f"certfile {certificate}\nkeyfile {key}\npassword_file {passwords}")
    login = {
        "url": f"mqtts://127.0.0.1:{broker.address.port}",
        "username": "edged",
        "password": "hunter2",
        "ca_file": "ca.pem",
    }
    broker.start()
    try:
        broker.pace()
        link = Equipment(*load_wired(write_site(tmp_path, VICTRON_MQTT, {"mqtt": login}, edits))).link
        task = asyncio.create_task(link.run())
        await asyncio.sleep(0.9)
        while not (link.connected or link.trouble):
            await asyncio.sleep(0.1)
        assert link.connected == (trouble is None)
        assert trouble is None or trouble in link.trouble
        task.cancel()
        await asyncio.wait([task])
    finally:
        broker.stop()
