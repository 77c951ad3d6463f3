"""A relay that a person moves is left so for a while. One that drops by itself is put back."""

import pytest

from edged.control.requests import HoldLoad
from sim_devices.faults import Fault
from sim_devices.plant.weather import Steady
from tests.daemon.test_sources import EARLY, STARTERS
from tests.live import live
from tests.sites import GENERATOR, GRID, HOUR, NO_BROKER, VICTRON_MQTT

GX = "modbus-tcp://127.0.0.1:5020"
_ON = {"load.pump": None, "device.pump_plug": None, "load.house.switch": "it"}
SWITCHES = {
    "GX relay": {"load.pump": None, "device.pump_plug": None},
    "GX relay on MQTT": VICTRON_MQTT,
    "inverter": _ON | {"device.it": {"profile": "victron-inverter", "url": GX, "unit": 227}},
    "Tasmota": _ON | {"device.it": {"profile": "tasmota-relay", "topic": "house"}},
    "Shelly": _ON | {"device.it": {"profile": "shelly-relay", "topic": "house", "allow_unconfirmed": True}},
    "relay board": _ON
    | {"device.it": GENERATOR["device.board"], "load.house.switch": "it.relay_1", "load.workshop.switch": "it.relay_2"},
}
TIMED = ["Tasmota", "Shelly", "relay board"]
BRIEF = {"load.house.lapse_minutes": 5}


def move_house(rig, on):
    rig.bench.catch_up()
    if hasattr(device := rig.devices.get("it"), "press"):
        device.press(0)
    elif "it" in rig.bench.services:
        rig.bench.services["it"].switch_by_hand(on)
    else:
        rig.plant.circuits["house"].relay.closed = on


def hands(rig):
    return [(event.subject, event.reason.text) for event in rig.events if event.reason.code == "switched_by_hand"]


@pytest.mark.parametrize("switch", SWITCHES)
async def test_a_house_switched_off_by_hand_stays_off_until_it_is_switched_on_again(tmp_path, mosquitto, switch):
    async with live(tmp_path, SWITCHES[switch], broker=mosquitto) as rig:
        await rig.run(40)
        moves = rig.count_moves(rig.plant.circuits["house"].relay)
        move_house(rig, False)
        await rig.run(120)
        assert (rig.on("house"), rig.reason("load.house").code) == (False, "held_off")
        move_house(rig, True)
        await rig.run(60)
        assert (rig.on("house"), len(moves), rig.alarms) == (True, 2, set())
        assert [subject for subject, _ in hands(rig)] == ["load.house"] * 2


@pytest.mark.long
async def test_a_pump_switched_on_by_hand_runs_for_an_hour(tmp_path, mosquitto):
    async with live(tmp_path, broker=mosquitto, tick_s=10) as rig:
        await rig.run(60)
        rig.devices["pump_plug"].press(0)
        moves = rig.count_moves(rig.plant.circuits["pump"].relay)
        await rig.until(lambda: not rig.on("pump"), HOUR + 60, every_s=60)
        assert moves == [pytest.approx(60 + HOUR, abs=40)]
        assert not [event for event in rig.events if event.kind == "alarm"]


async def test_no_hand_gets_past_the_cutoff(tmp_path, mosquitto):
    async with live(tmp_path, SWITCHES["GX relay"], soc=0.505, weather=Steady(demand_w=900), broker=mosquitto) as rig:
        await rig.run(30)
        rig.plant.circuits["workshop"].relay.closed = True
        await rig.until(lambda: not rig.on("house"), 400)
        await rig.run(30)
        assert not rig.on("workshop")
        move_house(rig, True)
        await rig.run(4)
        assert not rig.on("house")
        assert "at its floor" in hands(rig)[-1][1]


@pytest.mark.parametrize("switch", ["GX relay", "GX relay on MQTT", *TIMED])
@pytest.mark.parametrize("away_s", [0.2, 20])
async def test_a_relay_whose_device_rebooted_is_put_back(tmp_path, mosquitto, switch, away_s):
    async with live(tmp_path, SWITCHES[switch], broker=mosquitto) as rig:
        await rig.run(40)
        rig.bench.inflict("it" if "it" in rig.devices else "gx", Fault.REBOOT, away_s)
        await rig.run(70)
        assert (rig.on("house"), hands(rig)) == (True, [])


@pytest.mark.parametrize("switch", TIMED)
@pytest.mark.parametrize("fault", [Fault.SILENT, Fault.DEAF])
@pytest.mark.long
async def test_a_relay_whose_timer_lapsed_is_put_back(tmp_path, mosquitto, switch, fault):
    async with live(tmp_path, SWITCHES[switch], BRIEF, broker=mosquitto, tick_s=2) as rig:
        await rig.run(100)
        rig.devices["it"].inflict(fault, 330)
        await rig.until(lambda: not rig.on("house"), 310)
        await rig.until(lambda: rig.on("house"), 150)
        assert hands(rig) == []


async def test_a_hand_that_looks_like_a_reboot_counts_the_second_time(tmp_path, mosquitto):
    async with live(tmp_path, SWITCHES["relay board"], {"load.workshop": None}, broker=mosquitto) as rig:
        for stays_off in False, True:
            await rig.run(30)
            move_house(rig, False)
            await rig.run(5)
            assert rig.on("house") != stays_off


async def test_a_reading_that_was_stuck_is_no_hand(tmp_path, mosquitto):
    async with live(tmp_path, SWITCHES["GX relay"], broker=mosquitto) as rig:
        await rig.run(30)
        rig.devices["gx"].inflict(Fault.STUCK, 90)
        rig.daemon.submit(HoldLoad(load="house", on=False, duration_s=30), print)
        await rig.run(120)
        assert (rig.on("house"), hands(rig)) == (True, [])


async def test_a_generator_stopped_by_hand_is_not_cranked_again(tmp_path):
    async with live(tmp_path, *STARTERS["GX over Modbus"], EARLY, soc=0.6, tick_s=2) as rig:
        generator = rig.plant.sources["generator"]
        await rig.until(lambda: generator.output_w > 500, 300)
        rig.bench.services["starter"].switch_by_hand(False)
        await rig.run(600)
        assert (generator.running, generator.starts, rig.reason("generator").code) == (False, 1, "held_off")
        rig.bench.services["starter"].switch_by_hand(True)
        await rig.run(300)
        assert (generator.running, generator.starts, rig.alarms) == (True, 2, set())


async def test_a_grid_that_is_switched_off_by_hand_is_put_back(tmp_path):
    async with live(tmp_path, NO_BROKER, GRID, {"grid.reserve_soc": 0.9}, soc=0.7) as rig:
        contactor = rig.plant.sources["grid"].run
        await rig.until(lambda: contactor.closed, 400)
        for _ in range(2):
            await rig.run(30)
            contactor.closed = False
            await rig.until(lambda: contactor.closed, 5)
        assert hands(rig) == []
