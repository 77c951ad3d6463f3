"""Readings that are true of the meter and not of the bank."""

import asyncio
import socket
from contextlib import asynccontextmanager

import aiomqtt
import pytest

from edged.battery.stages import Phase
from sim_devices.plant.weather import Steady
from tests.live import live
from tests.sites import GENERATOR, HOUR, LFP, NO_BROKER, NO_SHUNT

HOUSE_ALONE = {"load.workshop": None}
SMALL = HOUSE_ALONE | {"battery.bank.series": 1, "battery.bank.parallel": 1, "battery.bank.block_capacity_ah": 130}
NMC = LFP | {"battery.bank.chemistry": "nmc", "battery.bank.block_voltage_v": 25.55, "battery.bank.series": 1}


@pytest.mark.parametrize(
    ("edits", "soc", "open_s"),
    [
        (LFP, 0.45, 40),
        (LFP, 0.45, 2 * HOUR),
        (LFP, 0.85, 1200),
        (LFP | {"battery.bank.soc_source": "monitor"}, 0.45, 1200),
        (LFP | {"battery.bank.soc_method": "count"}, 0.45, 1200),
        (NMC, 0.6, 1200),
        ({}, 0.65, HOUR),
    ],
    ids=["40 s", "2 h", "at 85%", "by the monitor", "by the count", "NMC", "lead-acid"],
)
@pytest.mark.long
async def test_an_open_charge_switch_is_no_full_charge(tmp_path, edits, soc, open_s):
    async with live(
        tmp_path, NO_BROKER, HOUSE_ALONE, edits, soc=soc, weather=Steady(sun=1, demand_w=50), tick_s=5
    ) as rig:
        await rig.run(60)
        rig.plant.charge_switch_open = True
        await rig.run(open_s)
        assert (("battery.bank", "charge_blocked") in rig.alarms) == (open_s > 600)
        rig.plant.charge_switch_open = False
        await rig.run(60)
        assert (rig.bank.charge.phase, rig.plant.current_a > 25) == (Phase.CHARGING, True)
        assert rig.bank.soc.value == pytest.approx(rig.plant.bank.soc, abs=0.02)
        assert not [event for event in rig.events if event.reason.code.startswith("full_")]


async def test_a_start_behind_an_open_charge_switch_is_no_full_charge(tmp_path):
    async with live(tmp_path, NO_BROKER, LFP, soc=0.45, weather=Steady(sun=1), tick_s=5, start=False) as rig:
        rig.plant.charge_switch_open = True
        await rig.run(10)
        await rig.start()
        await rig.run(1200)
        assert (rig.bank.charge.phase, rig.bank.soc.value) == (Phase.CHARGING, pytest.approx(0.45, abs=0.02))


@pytest.mark.parametrize("sun", [0.1, 1])
async def test_a_count_that_is_far_too_low_is_still_mended_by_a_real_charge(tmp_path, sun):
    edits = HOUSE_ALONE | {"battery.bank.soc_method": "count"}
    async with live(tmp_path, NO_BROKER, LFP, edits, soc=0.97, weather=Steady(sun=sun), tick_s=5, start=False) as rig:
        rig.bench.services["shunt"].shunt.counted_soc = 0.5
        await rig.start()
        await rig.until(lambda: rig.bank.charge.phase is Phase.FLOAT, 2 * HOUR, every_s=30)
        assert (rig.bank.soc.value, rig.plant.bank.soc) == pytest.approx((1, 1), abs=0.015)


@asynccontextmanager
async def slow_meter(rig, broker, every_s):
    """A meter on the bank that sends a sample now and then. Append to the list to replace the next samples."""
    replacements = []

    async def send(client):
        while True:
            rig.bench.catch_up()
            voltage_v, current_a = replacements.pop(0) if replacements else (rig.plant.voltage_v, rig.plant.current_a)
            await client.publish("meter", f'{{"v": {voltage_v}, "a": {current_a}, "soc": {rig.plant.bank.soc}}}')
            await asyncio.sleep(every_s)

    nodelay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", broker.own_port, socket_options=nodelay) as client:
        task = asyncio.create_task(send(client))
        try:
            yield replacements
        finally:
            task.cancel()


def metered(*names):
    paths = {"battery_voltage_v": "v", "battery_current_a": "a", "soc": "soc"}
    points = {name: {"topic": "meter", "path": paths[name], "max_age_s": 100} for name in names or paths}
    # The simulated device on this topic is silent to edged, which reads only the points above.
    return {
        "load.pump": None,
        "device.pump_plug": None,
        "device.shunt": {"profile": "tasmota-relay", "topic": "unused", "point": points},
        "battery.bank.assumed_temperature_c": 25,
    }


@pytest.mark.parametrize(("every_s", "tick_s"), [(10, 1), (30, 1), (10, 10)])
@pytest.mark.parametrize("sample", [(22.6, -250), (22.6, -5)], ids=["with its current", "without"])
async def test_inrush_in_one_sample_switches_nothing(tmp_path, mosquitto, every_s, tick_s, sample):
    options = {"broker": mosquitto, "soc": 0.85, "weather": Steady(demand_w=100), "tick_s": tick_s}
    async with live(tmp_path, metered(), GENERATOR, **options) as rig, slow_meter(rig, mosquitto, every_s) as samples:
        await rig.run(90)
        switchings = rig.count_switchings("house")
        samples.append(sample)
        await rig.run(120)
        assert (switchings, rig.plant.sources["generator"].starts) == ([], 0)
        assert rig.bank.soc.value == pytest.approx(0.85, abs=0.02)
        samples += [sample] * 3
        await rig.until(lambda: not rig.on("house"), 2 * every_s + 2 * tick_s + 2)


async def test_inrush_in_one_sample_switches_nothing_where_there_is_only_a_voltage(tmp_path, mosquitto):
    options = {"broker": mosquitto, "soc": 0.58, "weather": Steady(demand_w=50)}
    async with (
        live(tmp_path, metered("battery_voltage_v"), HOUSE_ALONE, **options) as rig,
        slow_meter(rig, mosquitto, 30) as samples,
    ):
        await rig.run(200)
        samples.append((22.6, 0))
        await rig.run(120)
        assert rig.on("house")


async def kettle(rig):
    rig.weather.demand_w = 3000
    await rig.until(lambda: not rig.on("house"), 200)
    rig.weather.demand_w = 30


@pytest.mark.parametrize(("edits", "soc"), [({}, 0.7), (NO_SHUNT, 0.85)], ids=["shunt", "no shunt"])
@pytest.mark.long
async def test_power_returns_after_a_sag_and_later_each_time_that_it_recurs(tmp_path, edits, soc):
    async with live(tmp_path, NO_BROKER, SMALL, edits, soc=soc, weather=Steady(demand_w=30), tick_s=5) as rig:
        await rig.run(60)
        for wait_s in 900, 1800, 3600:
            await kettle(rig)
            assert await rig.until(lambda: rig.on("house"), 2 * HOUR, every_s=20) == pytest.approx(wait_s, abs=30)


async def test_power_does_not_return_after_a_sag_if_the_rest_voltage_belies_the_soc(tmp_path):
    edits = {"battery.bank.soc_source": "monitor"}
    async with live(
        tmp_path, NO_BROKER, SMALL, edits, soc=0.45, weather=Steady(demand_w=30), tick_s=10, start=False
    ) as rig:
        rig.bench.services["shunt"].shunt.counted_soc = 0.85
        await rig.start()
        await kettle(rig)
        await rig.run(HOUR)
        assert not rig.on("house")
