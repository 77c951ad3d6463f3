"""The operators' topics, on Mosquitto."""

import pytest

from edged.daemon.daemon import Daemon
from edged.daemon.storage.state_file import StateFile
from edged.interfaces.mqtt import MAX_COMMANDS_PER_S
from sim_devices.plant.weather import Steady
from tests.live import live, operator
from tests.sites import MIDNIGHT


@pytest.fixture
async def rig(tmp_path, mosquitto):
    async with live(tmp_path, broker=mosquitto, weather=Steady(demand_w=100), start_utc_s=MIDNIGHT) as rig:
        await rig.run(5)
        yield rig


async def test_a_hold_takes_effect_and_lapses(rig, mosquitto):
    async with operator(mosquitto) as person:
        result = await person.command("load/pump", '{"state": "on", "minutes": 10, "id": 7}')
        assert (result["accepted"], result["id"], result["command"]) == (True, 7, "load/pump")
        await rig.until(lambda: rig.on("pump"), 2)
        await rig.run(590)
        assert rig.on("pump"), "it must be renewed within the plug's own 5 minutes"
        assert person.latest("state")["load"]["pump"]["reason"]["code"] == "held_on"
        await rig.until(lambda: not rig.on("pump"), 15)
        await rig.run(1)
        codes = [event["reason"]["code"] for event in person.heard["event"] if event["subject"] == "load.pump"]
        assert codes == ["held_on", "outside_window"]


async def test_the_state_shows_each_part_with_its_reason(rig, mosquitto):
    async with operator(mosquitto) as person:
        await rig.run(20)
        state = person.latest("state")
    bank = state["battery"]["bank"]
    assert (bank["soc"], bank["voltage_v"]) == pytest.approx((0.8, rig.plant.voltage_v), abs=0.03)
    assert (bank["stage"], bank["current_limit_a"], bank["reason"]["code"]) == (1, 45, "charge_started")
    assert state["pv"] == {"roof": {"power_w": 0, "throttled": False, "available_w": 0}}
    assert {name: load["on"] for name, load in state["load"].items()} == {
        "house": True,
        "workshop": True,
        "pump": False,
    }
    assert all(device["online"] for device in state["device"].values())
    assert (state["alarms"], state["mode"]) == ([], "control")


async def test_a_full_charge_and_observing_can_be_asked_for_and_ended(rig, mosquitto):
    async with operator(mosquitto) as person:
        assert (await person.command("full_charge", "on"))["reason"]["code"] == "charging_to_full"
        await rig.until(lambda: not rig.on("workshop"), 2)
        assert (await person.command("mode", '{"state": "observe", "minutes": 20}'))["accepted"]
        assert (await person.command("full_charge", "off"))["reason"]["code"] == "cancelled"
        await rig.run(15 * 60)
        assert (person.latest("state")["mode"], rig.on("workshop")) == ("observe", False)
        await rig.until(lambda: rig.on("workshop"), 6 * 60)


async def test_malformed_commands_are_refused_with_a_reason(rig, mosquitto):
    async with operator(mosquitto) as person:
        for name, payload, code in [
            ("load/pump", "", "malformed"),
            ("full_charge", "", "malformed"),  # as when a retained command is cleared
            ("load/pump", "toggle", "malformed"),
            ("load/pump", b"\xff\xfe", "malformed"),
            ("load/pump", '{"state": "on"', "malformed"),
            ("load/pump", '{"state": "on", "minuets": 5}', "malformed"),
            ("load/pump", '{"state": "on", "minutes": -1}', "malformed"),
            ("load/pump", '{"state": "on", "minutes": 1e999}', "malformed"),
            ("load/pump", '{"state": "on", "minutes": true}', "malformed"),
            ("load/pump", '{"state": "on", "id": "\\ud800"}', "malformed"),
            ("load/pump", "[" * 1000, "malformed"),
            ("load/pump", "x" * 100_000, "too_large"),
            ("load/sauna", "on", "unknown_load"),
            ("reboot", "on", "unknown_command"),
        ]:
            result = await person.command(name, payload)
            assert (result["accepted"], result["reason"]["code"]) == (False, code), payload[:40]
    assert not rig.daemon.view.outcome.state.overrides.load_holds


async def test_a_retained_command_is_refused_at_every_start_and_a_live_one_works(tmp_path, mosquitto):
    async with live(tmp_path, broker=mosquitto, start=False) as rig, operator(mosquitto) as person:
        await person.client.publish("edged/cabin/command/load/house", "off", retain=True)
        for _ in range(2):
            await rig.run(1)
            await rig.start()
            await rig.run(30)
            await rig.stop()
        await rig.run(1)
        assert [result["reason"]["code"] for result in person.heard["result"]] == ["retained"] * 2
        assert person.heard["availability"] == ["online", "offline"] * 2
        assert rig.on("house")
        await rig.start()
        await rig.run(5)
        assert (await person.command("load/house", "OFF"))["accepted"]
        await rig.until(lambda: not rig.on("house"), 2)


async def test_control_goes_on_without_the_broker_and_everything_is_back_after_it(tmp_path, mosquitto):
    async with live(tmp_path, broker=mosquitto, soc=0.502, weather=Steady(demand_w=600)) as rig:
        await rig.run(5)
        mosquitto.stop()
        await rig.run(300)
        assert not rig.on("house")
        assert {("mqtt", "broker_unreachable"), ("device.pump_plug", "device_silent")} <= rig.alarms
        mosquitto.start()
        await rig.until(lambda: rig.alarms == {("battery.bank", "cut_off")}, 30)
        async with operator(mosquitto) as person:
            assert person.retained == {"availability", "state"}
            assert (await person.command("load/house", "on"))["reason"]["code"] == "cut_off"
            assert not [event for event in person.heard["event"] if event["subject"] == "load.house"], (
                "old news was queued"
            )


async def test_a_second_edged_that_observes_does_not_knock_the_first_off_the_broker(rig, tmp_path):
    with StateFile(tmp_path / "other") as store:
        second = Daemon(rig.site, rig.wiring, store, observe=True)
        connections = []
        rig.daemon.equipment.link.on_connect.append(lambda: connections.append(rig.plant.now_s))
        async with second.equipment.connected():
            await rig.run(30)
            assert second.equipment.link.connected
    assert connections == []


async def test_a_packet_past_the_limit_never_arrives_and_a_flood_is_dropped(rig, mosquitto):
    async with operator(mosquitto) as person:
        await person.client.publish("edged/cabin/command/replan", b"x" * 5_000_000)
        assert (await person.command("load/pump", "auto"))["accepted"]
        await rig.run(2)
        for _ in range(3000):
            await person.client.publish("edged/cabin/command/load/pump", "auto")
        await rig.run(3)
        codes = [result["reason"]["code"] for result in person.heard["result"][1:]]
        assert sorted(codes) == ["released"] * MAX_COMMANDS_PER_S + ["too_many"]
        assert (await person.command("load/pump", "on"))["accepted"]
