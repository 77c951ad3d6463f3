import asyncio
import json
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import aiomqtt
import pytest

from edged.simulation.broker import free_port
from tests.live import live
from tests.mosquitto import Mosquitto
from tests.sites import write_site
from tests.web.test_home_assistant import NO_PLUG, listening

ACL = Path(__file__).parents[2] / "systemd/mosquitto.acl"
USERS = "edged", "viewer", "operator", "pump", "heater"


@pytest.fixture
def broker(tmp_path):
    passwords = tmp_path / "passwords"
    broker = Mosquitto(tmp_path, f"password_file {passwords}\nacl_file {ACL}")
    passwords.write_text("".join(f"{user}:secret\n" for user in USERS))
    subprocess.run(["mosquitto_passwd", "-U", passwords], check=True, capture_output=True)
    broker.start()
    yield broker
    broker.stop()


def client_of(broker, user):
    return aiomqtt.Client("127.0.0.1", broker.address.port, username=user, password="secret")


async def test_the_example_acl_lets_viewers_read_and_only_operators_command(tmp_path, broker):
    broker.pace()
    async with live(tmp_path, NO_PLUG, broker=broker, start=False) as rig, listening(broker) as hub:
        rig.site = replace(rig.site, mqtt=replace(rig.site.mqtt, username="edged", password="secret"))
        await rig.start()
        await rig.run(5)
        assert hub.entities()
        for user, reads, commands in ("pump", False, False), ("viewer", True, False), ("operator", True, True):
            async with client_of(broker, user) as client:
                await client.subscribe("edged/cabin/state")
                await client.publish("edged/cabin/command/load/house", "off")
                await client.publish("edged/cabin/state", "forged")
                await asyncio.sleep(3)
                assert (len(client.messages) > 0, not rig.on("house")) == (reads, commands), user
        assert b"forged" not in hub.heard["edged/cabin/state"]


async def test_a_device_can_switch_no_other(broker):
    broker.pace()
    async with listening(broker) as hub:
        await hub.client.subscribe([("shelly/#", 0), ("cmnd/#", 0)])
        for user in ("pump", "heater"):
            async with client_of(broker, user) as client:
                for topic in ("shelly/heater/rpc", "shelly/generator/rpc", "cmnd/pump/POWER"):
                    await client.publish(topic, user)
                await asyncio.sleep(1)
        assert hub.heard == {"shelly/heater/rpc": [b"heater"], "cmnd/pump/POWER": [b"pump"]}


@contextmanager
def running(*arguments):
    command = [sys.executable, "-m", "edged", *arguments]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def site(tmp_path, broker):
    """The file of a running site with a Tasmota and a Shelly. The daemon and each device have their own login."""

    def login(table, user):
        return {f"{table}.url": str(broker.address), f"{table}.username": user, f"{table}.password": "secret"}

    gx_url = f"modbus-tcp://127.0.0.1:{free_port()}"
    edits = {f"device.{name}.url": gx_url for name in ("gx", "shunt", "mppt")}
    edits |= {"device.heater": {"profile": "shelly-relay", "topic": "shelly/heater"}, "load.workshop.switch": "heater"}
    edits |= login("mqtt", "edged")
    (tmp_path / "sim").mkdir()
    simulated = write_site(tmp_path / "sim", edits, login("device.heater", "heater"), login("device.pump_plug", "pump"))
    path = write_site(tmp_path, edits, {"site.tick_s": 0.1})
    with running("sim", simulated) as sim:
        assert any("Serving" in line for line in sim.stdout)
        with running("run", path, "--state-dir", tmp_path / "state"):
            yield path


def wait_for_state(broker, condition):
    """This runs in real time, as the daemon does."""

    async def wait():
        async with asyncio.timeout(45), client_of(broker, "viewer") as viewer:
            await viewer.subscribe("edged/cabin/state")
            async for message in viewer.messages:
                if condition(json.loads(message.payload)):
                    return

    asyncio.run(wait())


def test_status_reads_the_state_with_the_site_files_login(broker, site):
    wait_for_state(broker, lambda state: state["battery"]["bank"]["soc"])
    with running("status", site) as status:
        assert "at 70%" in status.communicate()[0]
        assert status.returncode == 0


def test_a_shelly_and_a_tasmota_can_answer(broker, site):
    wait_for_state(broker, lambda state: state["device"]["heater"]["online"] and state["device"]["pump_plug"]["online"])
