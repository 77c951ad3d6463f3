"""A bridge that sends volts and amps often, and its temperature only when that changes."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest

from edged.cli.probe import probe
from edged.daemon.equipment.wiring import load_wired
from edged.daemon.tasks import beside
from edged.site.faults import InputError
from tests.live import live, operator
from tests.sites import LFP, write_site

POINTS = {"battery_voltage_v": {"topic": "bridge/v"}, "battery_current_a": {"topic": "bridge/a"}}


def site(**keys):
    points = POINTS | {"battery_temperature_c": {"topic": "bridge/c", **keys}}
    return LFP | {"device.shunt": {"profile": "mqtt-generic", "point": points}}


@asynccontextmanager
async def bridged(folder, broker, every_s=2, **keys):
    """Yield the rig, not yet started, with 18 °C retained. The bridge sends while `rig.sending` is true."""
    async with live(folder, LFP, broker=broker, start=False) as rig, operator(broker) as person:
        written, rig.wiring = load_wired(write_site(folder, site(**keys)))
        rig.site = replace(rig.site, devices=rig.site.devices | {"shunt": written.devices["shunt"]})
        rig.sending = True
        rig.send_c = lambda value: person.client.publish("bridge/c", value, retain=True)

        async def send():
            while True:
                await asyncio.sleep(every_s)
                if rig.sending:
                    await person.client.publish("bridge/v", f"{rig.plant.voltage_v:.3f}")
                    await person.client.publish("bridge/a", f"{rig.plant.current_a:.2f}")

        await rig.send_c(18)
        async with beside(send):
            yield rig


async def test_it_holds_while_the_device_is_heard_and_across_a_restart(tmp_path, mosquitto):
    async with bridged(tmp_path, mosquitto, sent_on_change=True) as rig:
        for _ in range(2):
            await rig.start()
            await rig.run(120)
            assert rig.reading.temperature_c == 18
            assert rig.daemon.equipment.devices["gx"].gauges["current_limit_a"].offered > 0
            await rig.kill()


async def test_it_is_unknown_while_the_device_is_silent(tmp_path, mosquitto):
    async with bridged(tmp_path, mosquitto, sent_on_change=True) as rig:
        await rig.start()
        for sending, expected_c in [(False, None), (True, 18)] * 2:
            rig.sending = sending
            await rig.run(35)
            shunt = rig.daemon.equipment.devices["shunt"]
            assert shunt.read("battery_temperature_c", asyncio.get_running_loop().time()) == expected_c


@pytest.mark.parametrize("every_s", [1, 25])
async def test_a_large_change_is_believed_with_no_gap_but_a_blip_is_not(tmp_path, mosquitto, every_s):
    async with bridged(tmp_path, mosquitto, every_s, sent_on_change=True) as rig:
        await rig.start()
        await rig.run(30)
        seen = []
        for value, lasting_s in ((60, 2), (18, 40), (-3, 90)):
            await rig.send_c(value)
            for _ in range(lasting_s):
                await rig.run(1)
                seen.append(rig.reading.temperature_c)
        assert (set(seen), seen[-1]) == ({18, -3}, -3)


@pytest.mark.parametrize(("values", "expected_c"), [([0], None), ([0.5, 0], 0), (["nan"], None), ([300], None)])
async def test_a_doubtful_value_does_not_keep_the_old_one_alive(tmp_path, mosquitto, values, expected_c):
    async with bridged(tmp_path, mosquitto, sent_on_change=True, suspect=0) as rig:
        await rig.start()
        for value in values:
            await rig.run(10)
            await rig.send_c(value)
        await rig.run(90)
        assert rig.reading.temperature_c == expected_c


@pytest.mark.parametrize("once_live", [False, True])
async def test_the_owner_is_told_of_the_key(tmp_path, mosquitto, once_live):
    mend = "point.battery_temperature_c.sent_on_change = true"
    async with bridged(tmp_path, mosquitto) as rig:
        assert mend in " ".join((await probe(rig.site, rig.wiring))[0])
        await rig.start()
        await rig.run(5)
        shunt, loop = rig.daemon.equipment.devices["shunt"], asyncio.get_running_loop()
        if once_live:
            await rig.send_c(18)
        assert shunt.advice(loop.time()) is None
        await rig.run(40)
        assert rig.reading.temperature_c is None
        assert f"add {mend} to [device.shunt]" in shunt.advice(loop.time())


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        (
            site(sent_on_change=True) | {f"device.shunt.point.{name}.sent_on_change": True for name in POINTS},
            "could never tell that the device is alive",
        ),
        ({"device.shunt.point.soc.sent_on_change": True}, "asks a modbus device for every value"),
    ],
)
def test_a_device_that_could_not_use_the_key_is_refused(tmp_path, edits, words):
    with pytest.raises(InputError, match=words):
        load_wired(write_site(tmp_path, edits))
