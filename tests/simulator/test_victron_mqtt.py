import json
from math import inf

import pytest

from sim_devices.faults import Fault

ID = "0123456789ab"
QUIETLY = {"keepalive-options": ["suppress-republish"]}
PROFILES = ("gx", "battery-monitor", "solar-charger", "inverter", "generator")


@pytest.fixture
async def client(mosquitto, rig):
    devices = {name.replace("-", "_"): {"profile": f"victron-mqtt-{name}"} for name in PROFILES}
    await rig.start(devices, broker=mosquitto, charger="solar_charger", switch="gx.relay_1", sun=1)
    return await rig.listener()


def paths(heard):
    return [topic.removeprefix(f"N/{ID}/") for topic, _ in heard]


async def write(client, path, value):
    return await client.say(f"W/{ID}/{path}", {"value": value})


async def read(client, path):
    return json.loads(dict(await client.say(f"R/{ID}/{path}"))[f"N/{ID}/{path}"])["value"]


async def limit(client, mode=5, **values):
    for name, value in {"NetworkMode": mode, **values}.items():
        await write(client, f"solarcharger/279/Link/{name}", value)


async def test_only_the_serial_is_told_without_a_keepalive(client):
    assert client.greeting == {f"N/{ID}/system/0/Serial": f'{{"value":"{ID}"}}'}
    assert await client.hear(10) == []


async def test_one_node_serves_each_portal_id(mosquitto, rig):
    devices = {
        "first": {"profile": "victron-mqtt-gx"},
        "shunt": {"profile": "victron-mqtt-battery-monitor", "topic": ID, "instance": 289},
        "second": {"profile": "victron-mqtt-inverter", "topic": "other"},
    }
    await rig.start(devices, broker=mosquitto)
    assert rig.devices["first"] is rig.devices["shunt"] is not rig.devices["second"]
    assert await read(await rig.listener(), "battery/289/DeviceInstance") == 289


async def test_a_keepalive_republishes_all_and_then_changes_for_a_minute(client, rig):
    rig.weather.sun = 0
    await rig.wait(2)
    full = paths(await client.say(f"R/{ID}/keepalive"))
    assert {"vebus/276/Mode", "generator/0/State", "system/0/Relay/0/State"} < set(full)
    assert "full_publish_completed" in full
    later = paths(await client.hear(60))
    assert later.count("heartbeat") in (19, 20)
    assert "battery/277/Soc" in later
    assert "vebus/276/Mode" not in later
    assert await client.hear(10) == []
    assert (await rig.listener()).retained == {f"N/{ID}/system/0/Serial"}


async def test_the_suppressing_keepalive_only_extends(client):
    heard = paths(await client.say(f"R/{ID}/keepalive", QUIETLY, for_s=4))
    assert "heartbeat" in heard
    assert not {"vebus/276/Mode", "full_publish_completed"} & set(heard)


async def test_a_write_is_confirmed_only_if_it_changes_something(client, rig):
    await client.say(f"R/{ID}/keepalive")
    confirmation = f"N/{ID}/system/0/Relay/0/State", '{"value":0}'
    assert confirmation in await write(client, "system/0/Relay/0/State", 0)
    assert confirmation not in await write(client, "system/0/Relay/0/State", 0)
    for bad in ("1", '{"value":"1"}', '{"value":NaN}', '{"value":7}', "{"):
        await client.say(f"W/{ID}/system/0/Relay/0/State", bad)
    assert (rig.house.on, rig.devices["gx"].flash_writes) == (False, 1)


async def test_an_unplugged_service_is_blanked_and_then_silent(client, rig):
    await client.say(f"R/{ID}/keepalive")
    rig.devices["gx"].unplug("battery/277")
    heard = await client.hear(2)
    assert {payload for topic, payload in heard if "/battery/" in topic} == {""}
    assert dict(heard)[f"N/{ID}/system/0/Dc/Battery/Soc"] == '{"value":null}'
    assert not [path for path in paths(await client.say(f"R/{ID}/keepalive")) if path.startswith("battery")]
    rig.devices["gx"].replug("battery/277")
    assert "battery/277/Relay/0/State" in paths(await client.hear(2))


async def test_link_limits_need_the_network_mode_and_lapse(client, rig):
    await limit(client, 0, ChargeCurrent=10, ChargeVoltage=14.0)
    assert (rig.charger.limit_a, rig.charger.external_v) == (inf, None)
    await limit(client)
    await rig.wait(40)
    assert (rig.charger.output_a, await read(client, "solarcharger/279/State")) == (pytest.approx(10), 252)
    await limit(client, ChargeVoltage=14.0)
    await rig.wait(25)
    assert (rig.charger.limit_a, rig.charger.external_v) == (inf, 14.0)
    await rig.wait(40)
    assert (rig.charger.external_v, await read(client, "solarcharger/279/Link/NetworkMode")) == (None, 0)
    assert rig.devices["gx"].flash_writes == 0


async def test_a_charger_that_expects_a_bms_stops_when_the_limits_lapse(client, rig):
    await limit(client, 13, ChargeCurrent=10)
    await rig.wait(65)
    assert (rig.charger.output_a, await read(client, "solarcharger/279/ErrorCode")) == (0, 67)
    assert rig.devices["gx"].flash_writes == 1


async def test_dvcc_overwrites_the_links_current_once_it_has_a_limit(client, rig):
    await write(client, "settings/0/Settings/SystemSetup/MaxChargeCurrent", 15)
    await limit(client, ChargeCurrent=2, ChargeVoltage=14.0)
    await rig.wait(20)
    assert 15 <= rig.plant.current_a < 16
    assert await read(client, "solarcharger/279/Link/ChargeVoltage") == 14


async def test_the_manual_start_timer_stops_the_generator(client, rig):
    generator = rig.devices["generator"].services["generator/0"]
    await write(client, "generator/0/ManualStartTimer", 60)
    await write(client, "generator/0/ManualStart", 1)
    await rig.wait(45)
    assert (generator.running, await read(client, "generator/0/ManualStartTimer")) == (True, 15)
    await rig.wait(50)
    assert (generator.running, await read(client, "generator/0/ManualStart")) == (False, 0)


async def test_a_timer_that_is_set_during_the_cool_down_is_wiped(client, rig):
    for start in (1, 0):
        await write(client, "generator/0/ManualStart", start)
        await rig.wait(40 if start else 5)
    await write(client, "generator/0/ManualStartTimer", 60)
    await rig.wait(1.5)
    await write(client, "generator/0/ManualStart", 1)
    await rig.wait(600)
    assert await read(client, "generator/0/State") == 1


async def test_a_reboot_ends_the_keepalive_and_spares_the_products(client, rig):
    await client.say(f"R/{ID}/keepalive")
    await write(client, "generator/0/ManualStart", 1)
    rig.devices["gx"].inflict(Fault.REBOOT)
    assert paths(await client.hear(35)) == ["system/0/Serial"]
    assert await read(client, "generator/0/State") == 0
    assert await read(client, "battery/277/Soc") > 60


async def test_steady_values_come_back_after_a_fault(client, rig):
    await client.say(f"R/{ID}/keepalive")
    rig.devices["gx"].inflict(Fault.ABSURD, 3)
    modes = [payload for topic, payload in await client.hear(6) if topic.endswith("vebus/276/Mode")]
    assert modes == ['{"value":32767}', '{"value":3}']


async def test_a_stuck_gx_keeps_its_heartbeat(client, rig):
    await client.say(f"R/{ID}/keepalive")
    rig.devices["gx"].inflict(Fault.STUCK)
    assert set(paths(await client.hear(10))) == {"heartbeat"}
