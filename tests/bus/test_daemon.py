"""The real daemon against simulated converters, over Modbus."""

import pytest

from edged.interfaces.documents import state_document
from sim_devices.faults import Fault
from sim_devices.plant.weather import Steady
from tests.bus.limits import assert_limits_kept
from tests.live import live
from tests.troubles import raising

ALONE = {"mqtt": None}
HEATER = {"load.heater": {"priority": "optional", "power_w": 150, "switch": "board.relay_2"}}
TRACKED_CABIN = {
    "mqtt": None,
    "load.pump": None,
    "device.pump_plug": None,
    "battery.bank.charge_control": None,
    "device.mppt": {"profile": "converter-pv", "url": "modbus-tcp://127.0.0.1:5023"},
    "pv.roof.tracker": "incremental_conductance",
    "pv.roof.mpp_v": 61.4,
}


def state(rig):
    return state_document(rig.daemon, rig.daemon.view)


async def test_the_ports_carry_the_load_by_phase_and_idle_ones_are_off(tmp_path):
    async with live(tmp_path, "hybrid", ALONE, soc=0.5, weather=Steady(demand_w=90), tick_s=0.1) as rig:
        await rig.run(20)
        for name, port in rig.plant.ports.items():
            assert port.current_a == pytest.approx(state(rig)["battery"][name]["port"]["wanted_current_a"], abs=0.05)
        assert rig.plant.ports["nmc1"].orders.phase_rad < -0.01
        assert state(rig)["bus"]["load_w"] == pytest.approx(90, rel=0.01)
        rig.weather.demand_w = 4
        await rig.run(5)
        assert sum(port.current_a != 0 for port in rig.plant.ports.values()) == 1
        assert (rig.alarms, rig.plant.voltage_v) == (set(), 24)


@pytest.mark.parametrize("how", ["broken", "silent"])
@pytest.mark.parametrize(("store", "device"), [("nmc1", "port1"), ("lto", "port3")])
async def test_the_others_take_over_from_a_lost_converter_and_it_is_taken_back(tmp_path, store, device, how):
    async with live(tmp_path, "hybrid", ALONE, soc=0.6, weather=Steady(demand_w=60)) as rig:
        await rig.run(30)
        unserved_wh = rig.plant.truth.unserved_wh
        if how == "broken":
            rig.plant.ports[store].broken = True
        else:
            rig.devices[device].inflict(Fault.SILENT, 60)
        await rig.run(50)
        assert (f"battery.{store}", "store_lost") in rig.alarms
        assert (rig.plant.ports[store].current_a, rig.plant.truth.unserved_wh) == (0, unserved_wh)
        rig.plant.ports[store].broken = False
        await rig.until(lambda: rig.plant.ports[store].current_a < 0 and not rig.alarms, 120)
        assert_limits_kept(rig.site, rig.plant)


async def test_what_the_rest_cannot_carry_is_shed_and_reported(tmp_path):
    async with live(tmp_path, "hybrid", ALONE, HEATER, soc=0.8, weather=Steady(demand_w=20)) as rig:
        await rig.run(30)
        assert rig.on("heater")
        rig.plant.ports["nmc1"].broken = rig.plant.ports["lto"].broken = True
        await rig.until(lambda: not rig.on("heater"), 10)
        await rig.run(20)
        assert (rig.on("house"), rig.plant.voltage_v) == (True, 24)
        assert ("bus", "bus_overloaded") in rig.alarms
        rig.weather.demand_w = 200
        await rig.until(lambda: not rig.on("house"), 15)
        assert state(rig)["load"]["house"]["reason"].code == "cutoff_store_lost"
        assert_limits_kept(rig.site, rig.plant)


@pytest.mark.parametrize("example", ["hybrid", "supercap"])
async def test_every_converter_stops_soon_after_edged_dies(tmp_path, example):
    async with live(tmp_path, example, ALONE, soc=0.5, weather=Steady(0.5, 50)) as rig:
        await rig.run(30)
        stages = [*rig.plant.ports.values(), rig.plant.chargers["buck"].converter]
        assert all(each.orders.enabled for each in stages)
        await rig.kill()
        await rig.run(6)
        assert not any(each.orders.enabled for each in stages)


async def test_the_fallback_stops_a_bus(tmp_path):
    async with live(tmp_path, "hybrid", ALONE, soc=0.5, weather=Steady(0.5, 50), faulty=True) as rig:
        await rig.run(30)
        stages = [*rig.plant.ports.values(), rig.plant.chargers["buck"].converter]
        assert all(each.orders.enabled for each in stages)
        with raising("edged.control.step:step"):
            await rig.run(15)
            assert not any(each.orders.enabled for each in stages)


async def test_a_cutoff_of_the_bus_outlasts_a_restart(tmp_path):
    async with live(tmp_path, "hybrid", ALONE, soc=0.13, weather=Steady(demand_w=60)) as rig:
        await rig.until(lambda: not rig.on("house"), 400)
        await rig.stop()
        await rig.start()
        await rig.run(30)
        assert (rig.on("house"), ("bus", "cut_off") in rig.alarms) == (False, True)
        assert_limits_kept(rig.site, rig.plant)


SMALL_CAPACITOR = {"battery.cap.capacitance_f": 400}


async def test_the_two_gains_hold_the_bus_between_its_limits(tmp_path):
    async with live(tmp_path, "supercap", ALONE, SMALL_CAPACITOR, soc=0.5, weather=Steady(demand_w=50)) as rig:
        pack = rig.plant.ports["pack"]
        await rig.run(30)
        assert pack.current_a == 0, "the capacitor goes first"
        await rig.run(370)
        assert pack.taken_w == pytest.approx(-50, rel=0.05)
        assert rig.plant.voltage_v / (1 - pack.orders.duty) == pytest.approx(pack.voltage_v, abs=0.05)
        rig.weather.sun, rig.weather.demand_w = 0.9, 0
        await rig.run(600)
        assert pack.taken_w > 50
        assert (rig.alarms, rig.plant.truth.unserved_wh) == (set(), 0)
        assert_limits_kept(rig.site, rig.plant)


async def test_with_its_battery_lost_the_capacitor_carries_the_load_to_its_limit_and_no_further(tmp_path):
    async with live(tmp_path, "supercap", ALONE, SMALL_CAPACITOR, soc=0.5, weather=Steady(demand_w=40)) as rig:
        await rig.run(20)
        rig.plant.ports["pack"].broken = True
        assert await rig.until(lambda: not rig.on("station"), 400) > 50
        assert {("battery.pack", "store_lost"), ("device.boost", "converter_fault"), ("bus", "cut_off")} <= rig.alarms
        rig.weather.sun = 0.9
        await rig.run(500)
        assert rig.plant.capacitor.soc > 0.95
        assert_limits_kept(rig.site, rig.plant)


async def test_a_short_dropout_is_ridden_out_and_after_a_long_one_power_returns_with_the_store(tmp_path):
    async with live(tmp_path, "supercap", ALONE, soc=0.8, weather=Steady(demand_w=10), start=False) as rig:
        rig.plant.capacitor.voltage_v = rig.plant.voltage_v = 7.25
        await rig.start()
        await rig.run(20)
        switchings = rig.count_switchings("station")
        rig.devices["boost"].inflict(Fault.SILENT, 20)
        await rig.run(60)
        assert switchings == []
        rig.devices["boost"].inflict(Fault.SILENT, 100)
        await rig.until(lambda: not rig.on("station"), 100)
        await rig.until(lambda: rig.on("station"), 90)


async def test_one_wild_reading_of_the_bus_switches_nothing(tmp_path):
    async with live(tmp_path, "supercap", ALONE, soc=0.5, weather=Steady(demand_w=10)) as rig:
        await rig.run(20)
        true_v, rig.plant.capacitor.voltage_v = rig.plant.voltage_v, 1
        await rig.run(1)
        rig.plant.capacitor.voltage_v = true_v
        await rig.run(10)
        assert (rig.on("station"), rig.alarms) == (True, set())


async def test_the_sun_starts_a_dead_bus(tmp_path, monkeypatch):
    monkeypatch.setattr("sim_devices.converter._NOISE_V", 0)
    async with live(tmp_path, "supercap", ALONE, SMALL_CAPACITOR, soc=0.2, weather=Steady(0.9), start=False) as rig:
        rig.plant.capacitor.voltage_v = rig.plant.voltage_v = 0
        await rig.start()
        await rig.until(lambda: rig.plant.voltage_v > 3, 300)


async def test_a_bus_over_its_maximum_is_an_alarm(tmp_path):
    async with live(tmp_path, "supercap", ALONE, soc=0.5) as rig:
        rig.plant.capacitor.voltage_v = 13
        await rig.until(lambda: ("bus", "over_voltage") in rig.alarms, 20)


async def test_observing_blames_no_converter_for_being_off(tmp_path):
    async with live(tmp_path, "hybrid", ALONE, soc=0.5, start=False) as rig:
        await rig.start(observe=True)
        await rig.run(40)
        assert (rig.alarms, [*bus_writes(rig)]) == (set(), [])


def bus_writes(rig):
    return (write for bus in rig.bench.buses.values() for write in bus.writes)


async def test_a_bare_converter_charges_a_plain_bank_within_its_stage_and_goes_on_after_a_stop(tmp_path):
    async with live(tmp_path, TRACKED_CABIN, {"pv.roof.peak_w": 2000}, soc=0.7, weather=Steady(0.4, 50)) as rig:
        await rig.run(90)
        charger, currents_a = rig.plant.chargers["mppt"], []
        assert charger.output_a * rig.plant.voltage_v > 0.98 * 800
        rig.weather.sun = 0.95
        await rig.run(5)
        rig.plant.watchers.append(lambda _: currents_a.append(rig.plant.current_a))
        await rig.run(60)
        assert currents_a[-1] == pytest.approx(45, rel=0.03)
        assert max(currents_a) <= 45 * 1.06
        assert charger.converter.terminals()[0] > 63
        assert (rig.alarms, state(rig)["pv"]["roof"]["throttled"]) == (set(), True)
        await rig.stop()
        await rig.run(60)
        assert 10 < rig.plant.current_a <= 45
