"""Other people's hardware, end to end."""

from dataclasses import replace
from statistics import median

import pytest

from edged.battery.stages import Phase
from edged.commissioning.summary import report
from sim_devices.plant.weather import Steady
from tests.live import live
from tests.sites import DAY, HOUR, NO_BROKER, NO_SHUNT, TRISTAR_PAIR, VICTRON_MQTT, load_terminals
from tests.witness import Witness

EPEVER, RENOGY = load_terminals("epever-tracer"), load_terminals("renogy-rover")
SMALL_BANK = {"battery.bank.parallel": 1}  # it reaches its floor sooner


@pytest.fixture
def setup(request, tmp_path):
    """Start a set-up, with Mosquitto if it has a broker."""

    def start(*edits, **options):
        broker = None if "mqtt" in edits[0] else request.getfixturevalue("broker")
        if broker:
            broker.pace()
        return live(tmp_path, *edits, broker=broker, **options)

    return start


async def charge_to_full(rig):
    """Return the battery's usual current in the first part of each stage, before any taper."""
    currents = {}

    def record(dt_s):
        currents.setdefault(rig.bank.charge.stage, []).extend([rig.plant.current_a] * round(dt_s))

    rig.plant.watchers.append(record)
    await rig.until(lambda: rig.bank.charge.phase is Phase.FLOAT, 8 * HOUR, every_s=60)
    return [median(each[:180]) for each in currents.values()]


@pytest.mark.long
@pytest.mark.parametrize("edits", [TRISTAR_PAIR, VICTRON_MQTT], ids=["TriStar pair", "Victron MQTT"])
async def test_the_multistep_charge_runs_on_live_limits_with_the_load_added(setup, edits):
    async with setup(edits, soc=0.9, weather=Steady(sun=1.4, demand_w=50), tick_s=10) as rig:
        witness = Witness(rig.plant)
        assert await charge_to_full(rig) == pytest.approx([45, 36, 27, 18, 9], abs=0.5)
        await rig.run(300)
        assert rig.plant.bank.soc > 0.995
        assert rig.plant.voltage_v == pytest.approx(27.24, abs=0.03)
        assert not rig.alarms
        assert not any(device.flash_writes for device in rig.devices.values())
        witness.verify()


@pytest.mark.long
@pytest.mark.parametrize(
    ("edits", "on_voltage"),
    [
        pytest.param([TRISTAR_PAIR], False, id="TriStar pair"),
        pytest.param([VICTRON_MQTT], False, id="Victron MQTT"),
        pytest.param([EPEVER], False, id="EPEver"),
        pytest.param([RENOGY], False, id="Renogy"),
        pytest.param([EPEVER, NO_SHUNT], True, id="EPEver on voltage"),
        pytest.param([RENOGY, NO_SHUNT], True, id="Renogy on voltage"),
    ],
)
async def test_the_house_is_cut_once_and_comes_back_once(setup, edits, on_voltage):
    weather = Steady(demand_w=120 if on_voltage else 500, temperature_c=20)
    async with setup(*edits, SMALL_BANK, soc=0.6, weather=weather, tick_s=10) as rig:
        switchings = rig.count_switchings("house")
        await rig.until(lambda: not rig.on("house"), 3 * HOUR)
        await rig.run(1200)
        assert rig.alarms == {("battery.bank", "cut_off")}
        weather.sun, weather.demand_w = 0.3, 50
        await rig.until(lambda: rig.on("house"), 3 * HOUR)
        await rig.run(300)
        (_, cut_soc), (_, back_soc) = switchings
        assert 0.495 <= cut_soc <= (0.59 if on_voltage else 0.505)
        assert back_soc >= cut_soc + 0.045


async def test_a_shaded_charger_s_share_goes_to_the_other(setup):
    class HalfShaded(Steady):
        def pv_w(self, panels, utc_s):
            return 2000 if panels.peak_w == 1000 else 50

    async with setup(TRISTAR_PAIR, soc=0.7, weather=HalfShaded(demand_w=60)) as rig:
        peaks_a = []
        await rig.run(2)
        rig.plant.watchers.append(lambda _: peaks_a.append(rig.plant.current_a))
        await rig.run(60)
        assert rig.plant.current_a == pytest.approx(45, abs=0.4)
        assert max(peaks_a) < 45.5


@pytest.mark.long
@pytest.mark.parametrize("edits", [EPEVER, RENOGY], ids=["EPEver", "Renogy"])
@pytest.mark.parametrize("temperature_c", [5, 38])
async def test_a_charger_with_no_current_limit_gets_compensated_set_points(setup, edits, temperature_c):
    weather = Steady(sun=1, demand_w=50, temperature_c=temperature_c)
    async with setup(edits, soc=0.97, weather=weather, tick_s=10) as rig:
        assert "mppt has no current limit in use, so it cannot follow the multistep" in await report(
            rig.site, rig.wiring
        )
        await rig.run(30)
        witness = Witness(rig.plant)
        await charge_to_full(rig)
        await rig.run(120)
        witness.verify()
        assert rig.plant.bank.soc > 0.99
        assert rig.plant.voltage_v < 12 * (2.27 - 0.005 * (temperature_c - 25)) + 0.1
        assert rig.devices["mppt"].flash_writes <= 4


async def test_a_stored_current_limit_is_written_on_stage_changes_only(setup):
    edits = load_terminals("srne", allow_unconfirmed=True)
    async with setup(edits, soc=0.92, weather=Steady(sun=1.4, demand_w=20), tick_s=10) as rig:
        await rig.until(lambda: rig.bank.charge.stage == 4, 2 * HOUR)
        await rig.run(60)
        assert rig.written(0xE001) == [4500, 3600, 2700, 1800, 900]


async def test_an_ac_coupled_sunspec_inverter_is_limited_by_its_power(setup):
    inverter = {"profile": "sunspec", "url": "modbus-tcp://127.0.0.1:5021", "rated_w": 2000, "allow_unconfirmed": True}
    edits = {"device.mppt": inverter, "battery.bank.charge_control": "mppt", "pv.roof.peak_w": 2000}
    async with setup(NO_BROKER, edits, soc=0.7, weather=Steady(sun=1, demand_w=200)) as rig:
        rig.devices["mppt"].restless_scales = True
        await rig.run(60)
        assert rig.plant.current_a == pytest.approx(45, abs=1)
        assert not rig.alarms


@pytest.mark.parametrize("edits", [TRISTAR_PAIR, VICTRON_MQTT], ids=["TriStar pair", "Victron MQTT"])
async def test_nothing_unconfirmed_is_written_without_the_owner_s_leave(setup, edits):
    cautious = {f"{key}.allow_unconfirmed": False for key, value in edits.items() if "allow_unconfirmed" in str(value)}
    async with setup(edits, cautious, soc=0.7, weather=Steady(sun=1)) as rig:
        assert "is unconfirmed on this hardware" in await report(rig.site, rig.wiring)
        await rig.run(90)
        await rig.stop()
        writes = [request for bus in rig.bench.buses.values() for _, request in bus.writes]
        writes += [
            topic for device in rig.devices.values() for topic, _ in getattr(device, "received", ()) if topic[0] == "W"
        ]
        assert writes in ([b"\x05\x00\x01\x00\x00"], ["W/0123456789ab/system/0/Relay/1/State"] * 3), "only the workshop"


@pytest.mark.parametrize(
    ("edits", "charging", "house"),
    [
        pytest.param(NO_BROKER, "gx keeps charging within its last limit", "stays as it was", id="Victron Modbus"),
        pytest.param(TRISTAR_PAIR, "east stops charging after 60 s", "goes off within 30 min", id="TriStar pair"),
        pytest.param(VICTRON_MQTT, "mppt goes back to its own settings", "stays as it was", id="Victron MQTT"),
        pytest.param(EPEVER, "mppt keeps charging on its last set points", "stays as it was", id="EPEver"),
        pytest.param(RENOGY, "mppt keeps charging on its last set points", "stays as it was", id="Renogy"),
    ],
)
async def test_with_edged_dead_for_three_days_each_set_up_does_what_check_said(setup, edits, charging, house):
    async with setup(edits, soc=0.97, weather=Steady(sun=1, demand_w=100), tick_s=10) as rig:
        said = " ".join((await report(rig.site, rig.wiring)).split())
        assert charging in said
        assert f"house {house}" in said
        await rig.until(lambda: rig.bank.charge.stage == 3, HOUR)
        await rig.run(20)
        await rig.kill()
    plant, witness, died_s = rig.plant, Witness(rig.plant), rig.plant.now_s
    plant.advance_to(died_s + 31 * 60)
    assert rig.on("house") == (house == "stays as it was")
    plant.max_step_s, currents_a = 30, []
    plant.watchers.append(lambda _: currents_a.append(plant.current_a))
    for half_day in range(1, 7):
        rig.weather.sun = half_day % 2 == 0
        plant.advance_to(died_s + half_day * DAY / 2)
    witness.verify()
    assert rig.on("house") == (house == "stays as it was")
    if "stops charging" in charging:
        assert max(currents_a) <= 0
    else:
        assert plant.bank.soc > 0.97
        assert max(currents_a) == pytest.approx(rig.written(2705)[-1] if "last limit" in charging else 34, abs=2)


async def test_a_stop_hands_the_tristars_back_and_they_go_on_charging(setup):
    async with setup(TRISTAR_PAIR, soc=0.7, weather=Steady(sun=1)) as rig:
        await rig.run(10)
        await rig.stop()
        await rig.run(600)
        assert rig.plant.current_a > 50
        assert not any(rig.devices[name].faults for name in ("east", "west"))


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize(
    "device",
    [
        {"profile": "shelly-relay", "topic": "shellies/pump"},
        {"profile": "waveshare-relay", "url": "modbus-rtu-tcp://127.0.0.1:4196"},
    ],
    ids=["Shelly", "Waveshare over TCP"],
)
async def test_a_timed_relay_holds_while_edged_lives_and_lapses_when_it_dies(setup, device, inverted):
    edits = {
        "device.pump_plug": device | {"allow_unconfirmed": True},
        "load.pump.switch": "pump_plug.relay_1",
        "load.pump.invert_switch": inverted,
    }
    async with setup(edits, soc=0.95, weather=Steady(sun=1), tick_s=5) as rig:
        switchings = rig.count_switchings("pump")
        await rig.run(1200)
        assert ([on for on, _ in switchings], rig.alarms) == ([True], set())
        await rig.kill()
        assert await rig.until(lambda: not rig.on("pump"), 310) > 230


@pytest.mark.parametrize("kind", ["victron", "victron-mqtt"])
async def test_the_cutoff_can_switch_a_victron_inverter(setup, kind):
    inverter = {"profile": f"{kind}-inverter"} | (
        {"url": "modbus-tcp://127.0.0.1:5020", "unit": 227} if kind == "victron" else {}
    )
    edits = NO_BROKER if kind == "victron" else VICTRON_MQTT
    async with setup(
        edits, {"device.multi": inverter, "load.house.switch": "multi"}, soc=0.502, weather=Steady(demand_w=900)
    ) as rig:
        await rig.until(lambda: not rig.on("house"), 200)
        await rig.run(30)
        assert rig.alarms == {("battery.bank", "cut_off")}


@pytest.mark.parametrize(
    ("monitor", "knows_soc"),
    [
        ({"profile": "esphome-bms", "topic": "jk"}, True),
        ({"profile": "sunspec", "url": "modbus-tcp://127.0.0.1:5021", "invert_current": True}, True),
        ({"profile": "pzem-017", "url": "modbus-rtu:///dev/ttyUSB0"}, False),
    ],
    ids=["ESPHome", "SunSpec", "PZEM"],
)
async def test_other_monitors_serve_as_far_as_they_can(setup, monitor, knows_soc):
    async with setup(
        {"device.shunt": monitor, "battery.bank.assumed_temperature_c": 20}, weather=Steady(demand_w=200)
    ) as rig:
        await rig.run(60)
        assert rig.reading.voltage_v == pytest.approx(rig.plant.voltage_v, abs=0.05)
        assert rig.reading.current_a == (pytest.approx(rig.plant.current_a, abs=0.2) if knows_soc else None)
        assert (rig.bank.coulomb_count.known, rig.alarms) == (knows_soc, set())
        assert ("no signed shunt" in await report(rig.site, rig.wiring)) != knows_soc


async def test_an_epever_drops_to_float_whatever_float_it_had_stored(setup):
    async with setup(EPEVER, soc=0.99, weather=Steady(sun=1), tick_s=10) as rig:
        rig.plant.chargers["mppt"].float_v = 27.23  # near enough to be left, and above where absorption will go
        await charge_to_full(rig)
        await rig.run(120)
        assert rig.plant.chargers["mppt"].absorption_v <= 27.24
        assert not rig.alarms


@pytest.mark.parametrize("edits", [EPEVER, RENOGY], ids=["EPEver", "Renogy"])
async def test_edged_safe_gives_a_floating_charger_its_absorption_back(setup, edits):
    async with setup(edits, soc=0.99, weather=Steady(sun=1), tick_s=10) as rig:
        await charge_to_full(rig)
        await rig.run(60)
        await rig.kill()
        assert rig.plant.chargers["mppt"].absorption_v < 27.3
        rig.site = replace(rig.site, tick_s=1)
        assert await rig.safe()
        assert rig.plant.chargers["mppt"].absorption_v > 28.2
