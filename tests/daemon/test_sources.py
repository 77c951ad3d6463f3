"""A generator and a grid over real sockets."""

import sqlite3
from contextlib import closing

import pytest

from edged.control.requests import HoldGenerator, Observe
from sim_devices.faults import Fault
from sim_devices.plant.weather import Steady
from tests.live import live, operator
from tests.sites import GENERATOR, GRID, HOUR, NO_BROKER, NOON, TRISTAR_PAIR, VICTRON_MQTT

GX = "modbus-tcp://127.0.0.1:5020"
EARLY = {"generator.start_soc": 0.65}
_ONE_RELAY = {"generator.switch": "starter", "generator.transfer_switch": None, "device.board": None}
_BY_GX = _ONE_RELAY | {"load.house.switch": "gx.relay_2", "load.workshop": None}
STARTERS = {
    "waveshare": [NO_BROKER, GENERATOR],
    "tasmota": [GENERATOR, _ONE_RELAY, {"device.starter": {"profile": "tasmota-relay", "topic": "genset"}}],
    "shelly": [
        GENERATOR,
        _ONE_RELAY,
        {"device.starter": {"profile": "shelly-relay", "topic": "genset", "allow_unconfirmed": True}},
    ],
    "GX over MQTT": [
        VICTRON_MQTT,
        GENERATOR,
        _BY_GX,
        {"device.starter.profile": "victron-mqtt-generator", "battery.bank.charge_control": "gx"},
    ],
    "GX over Modbus": [NO_BROKER, GENERATOR, _BY_GX, {"device.starter": {"profile": "victron-generator", "url": GX}}],
}


def site(folder, *edits, soc=0.6, **options):
    return live(folder, *edits, soc=soc, weather=Steady(demand_w=400), tick_s=5, **options)


async def charging(rig, source="generator"):
    await rig.until(lambda: rig.plant.sources[source].output_w > 500, 300)
    return rig.plant.sources[source]


@pytest.mark.parametrize("starter", ["waveshare", "tasmota", "shelly", "GX over MQTT"])
async def test_a_run_is_renewed_while_edged_lives_and_ends_when_it_is_killed(tmp_path, mosquitto, starter):
    async with site(tmp_path, *STARTERS[starter], EARLY, broker=mosquitto) as rig:
        generator = await charging(rig)
        await rig.run(700)
        assert (generator.running, generator.starts, rig.alarms) == (True, 1, set())
        assert rig.daemon.view.snapshot.generator.power_w == pytest.approx(generator.output_w, rel=0.02)
        await rig.kill()
        await rig.until(lambda: not generator.running, 335)  # a GX adds its cool-down


@pytest.mark.parametrize("ending", ["SIGTERM", "SIGKILL and edged safe"])
async def test_a_stop_leaves_the_generator_off_and_the_grid_connected(tmp_path, ending):
    async with site(tmp_path, *STARTERS["GX over Modbus"], GRID, soc=0.8) as rig:
        generator, grid = rig.plant.sources["generator"], rig.plant.sources["grid"]
        rig.daemon.submit(HoldGenerator(True, HOUR), lambda _: None)
        await charging(rig)
        assert not grid.running
        if ending == "SIGTERM":
            await rig.stop()
        else:
            await rig.kill()
            await rig.run(600)
            assert generator.running, "this start command does not lapse"
            assert await rig.safe()
        await rig.run(600)
        assert (generator.running, grid.running, rig.plant.current_a) == (False, True, pytest.approx(45, abs=1))


@pytest.mark.parametrize(("edits", "connected"), [({}, True), ({"grid.charge_switch": None}, False)])
async def test_a_stop_leaves_no_unlimited_charger_on_a_hot_bank(tmp_path, edits, connected):
    async with site(tmp_path, NO_BROKER, GRID, {"grid.charger": None}, edits, soc=0.8) as rig:
        rig.weather.temperature_c = 55
        await rig.run(60)
        await rig.stop()
        await rig.run(10)
        assert (rig.plant.sources["grid"].running, rig.plant.current_a < 0.1) == (connected, True)


async def test_the_sun_and_the_generator_keep_to_one_limit(tmp_path):
    async with site(tmp_path, NO_BROKER, GENERATOR, EARLY) as rig:
        generator = await charging(rig)
        for rig.weather.sun in (0, 0.6):
            await rig.run(30)
            assert rig.plant.current_a == pytest.approx(45, abs=1)
        assert generator.output_w < 1100


async def test_a_gx_with_no_solar_charger_of_its_own_still_gets_a_share_for_the_generator(tmp_path):
    gx = {"device.gx": {"profile": "victron-gx", "url": GX}, "battery.bank.charge_control": ["east", "west", "gx"]}
    async with site(tmp_path, GENERATOR, TRISTAR_PAIR, gx, EARLY) as rig:
        await charging(rig)
        await rig.run(30)
        assert rig.plant.current_a > 25
        rig.weather.sun = 1
        await rig.run(60)
        assert rig.plant.current_a < 46


async def test_a_run_goes_on_over_a_restart(tmp_path):
    async with site(tmp_path, NO_BROKER, GENERATOR, EARLY) as rig:
        generator = await charging(rig)
        await rig.until(lambda: rig.bank.soc.cautious > 0.66, HOUR, every_s=60)
        await rig.kill()
        await rig.run(30)
        await rig.start()
        await rig.run(400)
        assert (generator.output_w > 500, generator.starts) == (True, 1)


@pytest.mark.parametrize("starter", ["waveshare", "GX over Modbus"])
async def test_a_generator_that_does_not_start_raises_an_alarm_and_is_tried_again(tmp_path, starter):
    async with site(tmp_path, *STARTERS[starter], EARLY, start=False) as rig:
        generator = rig.plant.sources["generator"]
        generator.available = False
        await rig.start()
        await rig.until(lambda: rig.alarms == {("generator", "generator_failed")}, 220)
        await rig.until(lambda: not generator.run.closed, 60)
        generator.available = True
        await rig.until(lambda: not rig.alarms, 300)


async def test_a_run_lapses_when_its_relay_board_goes_silent(tmp_path):
    async with site(tmp_path, NO_BROKER, GENERATOR, EARLY) as rig:
        generator = await charging(rig)
        rig.devices["board"].inflict(Fault.SILENT, 900)
        await rig.until(lambda: not generator.running, 305)
        await rig.until(
            lambda: rig.alarms == {("device.board", "device_silent"), ("generator", "generator_failed")}, 150
        )


async def test_observing_stops_the_generator_and_then_leaves_it_to_the_owner(tmp_path):
    async with site(tmp_path, NO_BROKER, GENERATOR, EARLY) as rig:
        generator = await charging(rig)
        rig.daemon.submit(Observe(HOUR), lambda _: None)
        await rig.run(30)
        assert (generator.running, generator.output_w) == (True, 0), "it cools down"
        await rig.run(60)
        assert not generator.running
        generator.run.closed = True
        await rig.run(300)
        assert (generator.running, rig.alarms) == (True, set())
        rig.daemon.submit(Observe(0), lambda _: None)
        await rig.until(lambda: not generator.running, 15)


async def test_the_observe_flag_moves_no_source_and_blames_none(tmp_path):
    async with site(tmp_path, NO_BROKER, GENERATOR, GRID, {"grid.reserve_soc": 0.7}, start=False) as rig:
        await rig.start(observe=True)
        await rig.run(600)
        assert rig.daemon.view.outcome.reasons["grid"].code == "grid_charging"
        assert [event for event in rig.events if event.kind == "alarm"] == []
        assert [bus.writes for bus in rig.bench.buses.values() if bus.writes] == []


async def test_the_observe_flag_leaves_no_failed_start_for_the_next_run(tmp_path):
    async with site(tmp_path, NO_BROKER, GENERATOR, EARLY, start=False) as rig:
        await rig.start(observe=True)
        await rig.run(1000)
        await rig.stop()
        await rig.start()
        await charging(rig)
        assert [event for event in rig.events if event.kind == "alarm"] == []


async def test_the_generator_stands_in_for_the_grid(tmp_path):
    async with site(tmp_path, NO_BROKER, GENERATOR, GRID, EARLY, {"grid.reserve_soc": 0.7}) as rig:
        grid = await charging(rig, "grid")
        grid.available = False
        await charging(rig)
        assert rig.alarms == {("grid", "grid_out")}
        grid.available = True
        await rig.until(lambda: not rig.alarms, 20)


async def test_operators_see_both_sources_and_can_run_the_generator(tmp_path, mosquitto):
    tariff = {"grid.tariff": [{"from": "06:00", "price_per_kwh": 0.3}]}
    async with site(tmp_path, GENERATOR, GRID, tariff, soc=0.8, broker=mosquitto) as rig, operator(mosquitto) as person:
        await rig.run(20)
        assert (await person.command("generator", "start"))["reason"]["code"] == "malformed"
        assert (await person.command("generator", '{"state": "on", "minutes": 10}'))["accepted"]
        generator = await charging(rig)
        await rig.run(15)
        shown, grid = (person.latest("state")[name] for name in ("generator", "grid"))
        assert (shown["on"], shown["wanted_on"], shown["phase"]) == (True, True, "running")
        assert shown["power_w"] == pytest.approx(generator.output_w, rel=0.02)
        assert (grid["on"], grid["price_per_kwh"], grid["reason"]["code"]) == (False, 0.3, "not_needed")
        assert (await person.command("generator", "off"))["accepted"]
        await rig.run(80)
        codes = [event["reason"]["code"] for event in person.heard["event"] if event["subject"] == "generator"]
        assert (codes[-4:], generator.running) == (["warming_up", "held_on", "cooling_down", "held_off"], False)


async def test_a_store_from_before_there_were_sources_opens(tmp_path, request):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state/state.sqlite")) as database:
        database.executescript((request.path.parents[1] / "formats/v1/cut_off.sql").read_text())
    edits = {"battery.bank.block_monitor": "shunt"}
    async with site(tmp_path, NO_BROKER, GENERATOR, edits, soc=0.502, start_utc_s=NOON + 1.7 * HOUR) as rig:
        await rig.until(lambda: rig.daemon.view.outcome.reasons["load.house"].code == "carried", 120)
        await rig.run(10)
        assert (rig.on("house"), rig.alarms) == (True, {("battery.bank", "cut_off")})
        await rig.stop()
        assert not rig.on("house"), "the generator has stopped, and the battery is at its floor"
