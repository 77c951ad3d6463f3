"""A command counts by its effect. The GX here is as awkward as Victron's own software."""

from statistics import fmean

import pytest

from edged.battery.stages import Phase
from edged.commissioning.summary import report
from edged.interfaces.summary import summarise
from sim_devices.faults import Fault
from sim_devices.plant.weather import Steady
from sim_devices.victron.generator import Condition
from tests.daemon.test_sources import EARLY, STARTERS
from tests.live import live
from tests.sites import GENERATOR, GRID, HOUR, LFP, NO_BROKER, VICTRON_MQTT, load_terminals

IGNORED = ("battery.bank", "limit_ignored")
GX_ON_MQTT = VICTRON_MQTT | {"battery.bank.charge_control": "gx", "device.mppt.allow_unconfirmed": False}
GX_ALONE = {"device.mppt": None, "pv.roof.charger": "gx"}
TWELVE_VOLTS = {"battery.bank.series": 1, "battery.bank.block_capacity_ah": 110, "battery.bank.parallel": 4}
HOUSE_ALONE = {"load.workshop": None}


@pytest.fixture(params=["Modbus", "MQTT"])
async def gx(request, tmp_path):
    """Makes a site on a GX, reached in each of the two ways."""
    broker = request.getfixturevalue("broker") if request.param == "MQTT" else None
    if broker:
        broker.pace()
    base = GX_ON_MQTT if broker else NO_BROKER
    return lambda *edits, **options: live(tmp_path, base, *edits, broker=broker, start=False, tick_s=2, **options)


def frost(**keys):
    return Steady(sun=1, temperature_c=-5, **keys)


def watch_current(rig):
    currents_a = []
    rig.plant.watchers.append(lambda _: currents_a.append(rig.plant.current_a))
    return currents_a


@pytest.mark.parametrize(("setting", "value", "words"), [("dvcc", False, "DVCC"), ("feeds_in", True, "feed-in")])
async def test_a_frozen_bank_whose_limit_is_ignored_gets_its_charger_switched_off(gx, setting, value, words):
    async with gx(LFP, soc=0.4, weather=frost()) as rig:
        setattr(rig.bench.services["gx"], setting, value)
        await rig.start()
        await rig.until(lambda: IGNORED in rig.alarms, 120)
        await rig.run(15)
        assert rig.plant.current_a <= 0
        assert words in rig.alarm("limit_ignored")
        assert "edged has switched off mppt" in rig.alarm("limit_ignored")
        await rig.kill()
        await rig.safe()
        await rig.start()
        await rig.run(300)
        assert (rig.plant.current_a <= 0, IGNORED in rig.alarms) == (True, True)
        rig.weather.temperature_c = 10
        await rig.until(lambda: rig.plant.current_a > 20, 60)


async def test_with_no_lever_left_no_text_claims_that_the_charge_has_stopped(tmp_path):
    async with live(tmp_path, NO_BROKER, LFP, GX_ALONE, soc=0.3, weather=frost(), start=False) as rig:
        rig.bench.services["gx"].dvcc = False
        await rig.start()
        await rig.until(lambda: IGNORED in rig.alarms, 120)
        text = rig.reason("battery.bank").text
        assert ("stopped" in text, f"is taking {rig.reading.current_a:.3g} A" in text) == (False, True)
        assert "switch the chargers off by hand" in rig.alarm("limit_ignored")
        assert summarise(rig.site, rig.daemon.view).level == "alarm"


async def test_an_ignored_stage_raises_the_alarm_and_leaves_the_charger_on_until_dvcc_is_turned_on(gx):
    async with gx({"pv.roof.peak_w": 3000}, soc=0.6, weather=Steady(sun=1)) as rig:
        rig.bench.services["gx"].dvcc = False
        await rig.start()
        await rig.until(lambda: IGNORED in rig.alarms, 120)
        await rig.run(60)
        assert rig.plant.current_a > 60
        rig.bench.services["gx"].dvcc = True
        await rig.until(lambda: not rig.alarms, 120)


@pytest.mark.long
async def test_a_generator_that_ignores_the_limit_is_stopped_for_a_frozen_bank(tmp_path):
    weather = Steady(temperature_c=-5, demand_w=100)
    async with live(tmp_path, NO_BROKER, LFP, GENERATOR, soc=0.21, weather=weather, tick_s=2, start=False) as rig:
        rig.bench.services["gx"].dvcc = False
        await rig.start()
        await rig.until(lambda: rig.plant.current_a > 20, 120)
        await rig.until(lambda: rig.plant.current_a <= 0, 120)
        await rig.run(HOUR)
        assert (rig.plant.sources["generator"].starts, IGNORED in rig.alarms) == (1, True)


@pytest.mark.long
async def test_dvccs_own_overshoot_raises_no_alarm(gx):
    async with gx(LFP, soc=0.6, weather=frost()) as rig:
        await rig.start()
        currents_a = watch_current(rig)
        for rig.weather.demand_w in [1200, 0] * 6:
            await rig.run(45)
        assert max(currents_a) > 20
        assert {event.reason.code for event in rig.events if event.kind == "alarm"} == {"too_cold"}


async def test_a_charger_that_its_owner_switched_off_is_reported_and_left_off(tmp_path):
    async with live(tmp_path, NO_BROKER, weather=Steady(sun=1)) as rig:
        rig.plant.chargers["mppt"].enabled = False
        await rig.run(60)
        assert (rig.alarms, rig.written(774)) == ({("device.mppt", "charger_off")}, [])


@pytest.mark.parametrize("starter", ["GX over Modbus", "GX over MQTT"])
async def test_a_generator_that_the_gx_keeps_running_raises_an_alarm_that_names_the_setting(
    tmp_path, mosquitto, starter
):
    edits = STARTERS[starter]
    async with live(tmp_path, *edits, broker=None if NO_BROKER in edits else mosquitto, soc=0.7, tick_s=5) as rig:
        service = rig.bench.services["starter"]
        service.auto_start, service.on_soc = True, Condition(0.8, 0.9)
        await rig.until(lambda: ("generator", "generator_not_stopping") in rig.alarms, 200)
        assert "AutoStartEnabled" in rig.alarm("generator_not_stopping")
        assert rig.reason("generator").text.startswith("Wanted off")
        assert "AutoStartEnabled" in await report(rig.site, rig.wiring)
        await rig.stop()
        assert not await rig.safe()
        service.auto_start = False
        await rig.run(2)
        assert await rig.safe(), "it only cools down"


@pytest.mark.parametrize("meter", ["gx", None])
async def test_a_welded_start_contact_raises_that_alarm_too(tmp_path, meter):
    edits = {"generator.meter": meter, "generator.transfer_switch": None}
    async with live(tmp_path, NO_BROKER, GENERATOR, edits, soc=0.7, tick_s=5) as rig:
        generator = rig.plant.sources["generator"]
        generator.welded = True
        await rig.until(lambda: ("generator", "generator_not_stopping") in rig.alarms, 260)
        generator.welded = False
        await rig.until(lambda: not rig.alarms, 100)


async def test_a_grid_that_goes_on_feeding_raises_an_alarm(tmp_path):
    async with live(tmp_path, NO_BROKER, GRID, soc=0.8, weather=Steady(demand_w=400), tick_s=5) as rig:
        grid = rig.plant.sources["grid"]
        grid.welded = True
        await rig.until(lambda: ("grid", "switch_ignored") in rig.alarms, 260)


async def test_a_welded_contactor_is_not_reported_as_a_cutoff(tmp_path):
    async with live(tmp_path, NO_BROKER, soc=0.502, weather=Steady(demand_w=600), tick_s=2) as rig:
        rig.plant.circuits["house"].welded = True
        await rig.until(lambda: ("site", "switch_ignored") in rig.alarms, 300)
        assert summarise(rig.site, rig.daemon.view).code == "not_cut_off"
        assert not rig.reason("load.house").text.startswith("Off")


@pytest.mark.parametrize("starter", ["GX over Modbus", "GX over MQTT"])
@pytest.mark.long
async def test_a_generator_that_gives_a_gx_no_power_gets_three_tries_and_a_pause(tmp_path, mosquitto, starter):
    edits = STARTERS[starter]
    options = {"broker": None if NO_BROKER in edits else mosquitto, "weather": Steady(demand_w=400), "tick_s": 5}
    async with live(tmp_path, *edits, EARLY, soc=0.6, **options) as rig:
        rig.plant.sources["generator"].available = False
        await rig.run(1500)
        service = rig.bench.services["starter"]
        assert (service.starts, service.running, rig.alarms) == (3, False, {("generator", "generator_failed")})


@pytest.mark.long
async def test_a_dc_load_does_not_eat_the_late_stages(tmp_path):
    async with live(tmp_path, NO_BROKER, TWELVE_VOLTS, HOUSE_ALONE, soc=0.9, weather=Steady(sun=1.2), tick_s=5) as rig:
        rig.plant.extra_dc_w = 180
        await rig.until(lambda: rig.bank.charge.phase is Phase.FLOAT, 5 * HOUR, every_s=60)
        assert rig.plant.bank.soc > 0.99
        await rig.run(HOUR)
        assert (rig.plant.current_a >= 0, rig.alarms) == (True, set())
        assert len(rig.written(2705)) <= 10


@pytest.mark.parametrize(
    "edits",
    [NO_BROKER, NO_BROKER | GX_ALONE, load_terminals("srne", allow_unconfirmed=True)],
    ids=["GX", "GX alone", "SRNE"],
)
async def test_the_limit_follows_a_steady_load_that_the_device_does_not_add(tmp_path, edits):
    small = {"battery.bank.parallel": 2}
    async with live(tmp_path, edits, HOUSE_ALONE, small, soc=0.6, weather=Steady(sun=1.2), tick_s=2) as rig:
        for rig.plant.extra_dc_w in (300, 0):
            await rig.run(90)
            assert rig.plant.current_a == pytest.approx(18, abs=1.3)
        assert not [event for event in rig.events if event.kind == "alarm"]


@pytest.mark.long
async def test_a_dc_load_that_comes_and_goes_stays_within_the_flash_budget(tmp_path):
    async with live(
        tmp_path, NO_BROKER, HOUSE_ALONE, {"pv.roof.peak_w": 3000}, soc=0.52, weather=Steady(sun=1), tick_s=10
    ) as rig:
        for rig.plant.extra_dc_w in [400, 0] * 30:
            await rig.run(300)
        assert len(rig.written(2705)) <= 16
        assert not [event for event in rig.events if event.kind == "alarm"]


async def test_in_a_frost_the_sun_carries_the_dc_loads_and_the_bank_is_not_charged(gx):
    async with gx(LFP, HOUSE_ALONE, soc=0.6, weather=frost()) as rig:
        rig.plant.extra_dc_w, rig.plant.inverter_idle_w = 750, 10
        await rig.start()
        await rig.run(15)
        currents_a = watch_current(rig)
        await rig.run(200)
        assert (rig.plant.current_a > -2.5, max(currents_a) < 0.1) == (True, True)
        rig.plant.extra_dc_w = 0
        await rig.run(12)
        assert rig.plant.current_a < 1
        await rig.run(60)
        assert "The battery is taking 0.6 A" in rig.reason("battery.bank").text, "DVCC rounds up, and that is left"


@pytest.mark.long
async def test_in_a_frost_a_dc_meter_does_not_turn_the_trim_into_a_charge(gx):
    async with gx(LFP, HOUSE_ALONE, soc=0.9, weather=frost()) as rig:
        rig.plant.extra_dc_w, rig.bench.services["gx"].has_dc_meter = 750, True
        await rig.start()
        await rig.run(15)
        currents_a = watch_current(rig)
        await rig.run(900)
        assert max(currents_a) < 2.5
        assert fmean(max(each, 0) for each in currents_a) < 0.05


async def test_a_gxs_calculated_current_is_not_counted(gx):
    async with gx({"battery.bank.monitor": "gx"}, HOUSE_ALONE, soc=0.8, weather=Steady(demand_w=100)) as rig:
        rig.plant.extra_dc_w = 500
        await rig.start()
        await rig.run(30)
        assert rig.reading.current_a == pytest.approx(-24, abs=0.5)
        rig.bench.services["shunt"].connected = False
        seen_a = set()
        for _ in range(20):
            await rig.run(2)
            seen_a.add(rig.reading.current_a and round(rig.reading.current_a))
        assert seen_a <= {-24, None}
        assert ("battery.bank", "soc_unknown") in rig.alarms


async def test_a_reason_says_switching_then_wanted_and_never_off_while_the_relay_stays_closed(tmp_path):
    async with live(tmp_path, NO_BROKER, soc=0.502, weather=Steady(demand_w=900)) as rig:
        await rig.run(10)
        rig.devices["gx"].inflict(Fault.DEAF, HOUR)
        await rig.until(lambda: rig.bank.protection.cutoff, 200)
        openings = []
        for _ in range(20):
            await rig.run(1)
            openings.append(" ".join(rig.reason("load.house").text.replace(":", "").split()[:2]))
        assert (set(openings[:9]), set(openings[13:])) == ({"Switching off"}, {"Wanted off"})


@pytest.mark.long
async def test_the_alarm_for_an_ignored_limit_outlasts_a_night_and_ends_after_a_day_with_no_excess(tmp_path):
    async with live(tmp_path, NO_BROKER, {"pv.roof.peak_w": 3000}, soc=0.7, tick_s=10, start=False) as rig:
        rig.bench.services["gx"].dvcc = False
        rig.weather.sun = 1
        await rig.start()
        await rig.until(lambda: IGNORED in rig.alarms, 120)
        rig.weather.sun = 0
        waited_s = await rig.until(lambda: IGNORED not in rig.alarms, 25 * HOUR, every_s=600)
        assert waited_s == pytest.approx(24 * HOUR, abs=700)


async def test_a_grid_that_ignores_the_limit_charges_only_in_the_first_stage(tmp_path):
    grid = {"grid.reserve_soc": 0.97}
    async with live(tmp_path, NO_BROKER, GRID, grid, soc=0.8, tick_s=5, start=False) as rig:
        rig.bench.services["gx"].dvcc = False
        await rig.start()
        await rig.until(lambda: IGNORED in rig.alarms and rig.bank.charge.stage > 0, 2 * HOUR, every_s=30)
        await rig.run(60)
        assert rig.plant.current_a <= 0
