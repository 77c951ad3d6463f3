import json

import pytest

from edged.cli.sim import inflict
from sim_devices.faults import Fault
from tests.simulator.rig import RefusedError


async def test_a_hand_on_the_gx_reads_as_any_write_would(venus, rig):
    await venus.start()
    venus.system.switch_by_hand(0, False)
    venus.generator.switch_by_hand(True)
    rig.bench.services["multi"].switch_by_hand(False)
    assert await venus.after(2, "relay", "manual_start", "inverter_mode") == [0, 1, 4]
    assert (rig.house.on, venus.engine.running) == (False, True)


async def test_a_welded_contactor_feeds_the_load_while_its_relay_reads_open(venus, rig):
    await venus.start(sun=0)
    rig.house.welded = True
    await venus.write("relay", 0)
    assert await venus.after(5, "relay", "current_a") == pytest.approx([0, -2.3])


async def test_tasmota_reports_its_button_as_it_does_a_command(mosquitto, rig):
    plug, client = await rig.mqtt(mosquitto, "tasmota-relay", "pump", switch="it")
    for word in ("OFF", "ON"):
        plug.press()
        assert await client.hear(1) == [("stat/pump/RESULT", f'{{"POWER":"{word}"}}'), ("stat/pump/POWER", word)]
    await rig.wait(301)
    assert not rig.house.on, "PulseTime ends a run that the button began"


async def test_shelly_names_its_button_as_the_source(mosquitto, rig):
    plug, client = await rig.mqtt(mosquitto, "shelly-relay", "pump", switch="it")
    plug.press()
    change = json.loads(dict(await client.hear(0.1))["pump/events/rpc"])["params"]["switch:0"]
    assert (change["output"], change["source"], rig.house.on) == (False, "button", False)


async def test_a_gx_reboots_as_a_whole(venus, rig):
    await venus.start()
    await venus.write("limit_a", 10)
    await venus.write("manual_start", 1)
    await rig.wait(40)
    rig.bench.inflict("gx", Fault.REBOOT, 120)
    for name in ("relay", "current_a", "charger_v", "inverter_mode"):
        with pytest.raises(TimeoutError):
            await venus.read(name)
    await rig.wait(40)
    assert (rig.house.on, venus.engine.running) == (False, False)
    assert rig.plant.current_a < 15
    await rig.wait(30)
    assert rig.plant.current_a > 80, "nothing renews the charger's limit"
    assert await venus.after(90, "relay", "limit_a", "manual_start", "state") == [1, 10, 0, 0]
    assert rig.house.on
    assert 10 <= rig.plant.current_a <= 11
    assert await venus.read("gx_soc") >= 45


@pytest.mark.parametrize("product", ["shunt", "mppt", "multi"])
async def test_a_product_that_loses_power_leaves_the_gx_running(venus, rig, product):
    await venus.start()
    await venus.write("manual_start", 1)
    rig.bench.inflict(product, Fault.REBOOT, 60)
    point = {"shunt": "current_a", "mppt": "charger_v", "multi": "inverter_mode"}[product]
    with pytest.raises((TimeoutError, RefusedError)):
        await venus.read(point)
    assert await venus.after(5, "relay", "manual_start") == [1, 1]
    assert (rig.house.on, rig.charger.output_a > 0) == (True, product != "mppt")
    assert await venus.after(60, point)
    assert rig.charger.output_a > 0


@pytest.mark.parametrize(
    ("lines", "point", "expected"),
    [
        (["gx dvcc off"], "current_a", 87),
        (["gx feed-in on"], "current_a", 87),
        (["house dc on", "gx dc-meter on"], "dc_load_w", 60),
        (["gx relay_1 off"], "relay", 0),
        (["multi inverter off"], "inverter_mode", 4),
        (["genset run on"], "manual_start", 1),
        (["genset autostart on"], "cause", 4),
        (["bank charge-switch off"], "voltage_v", 28.4),
        (["gx relay_1 off", "house welded on", "house dc on", "gx dc-meter on"], "dc_load_w", 60),
        (["generator welded on", "gx dvcc off"], "generator_w", 2500),
        (["shunt cable off", "shunt cable on"], "gx_soc", 45),
    ],
)
async def test_typed_lines_move_the_equipment(venus, rig, lines, point, expected):
    await venus.start()
    await venus.write("limit_a", 10)
    for line in lines:
        name, rest = line.split(maxsplit=1)
        assert inflict(rig.bench, f"{line}\n") == f"{name}: {rest}."
    assert await venus.after(70, point) == pytest.approx(expected, rel=0.04)


async def test_a_typed_line_presses_a_button_only_if_that_is_needed(mosquitto, rig):
    await rig.mqtt(mosquitto, "shelly-relay", "pump", switch="it")
    for state in ("on", "off", "off", "on"):
        inflict(rig.bench, f"it relay_1 {state}")
        assert rig.house.on == (state == "on")


@pytest.mark.parametrize("line", ["", "gx dvcc", "gx dvcc maybe", "shunt dvcc off", "nobody welded on"])
async def test_a_line_that_means_nothing_lists_what_can_be_typed(over_modbus, rig, line):
    await over_modbus.start()
    answer = inflict(rig.bench, line)
    assert "gx silent 60" in answer
    assert "gx dvcc, " in answer
    assert over_modbus.system.dvcc
