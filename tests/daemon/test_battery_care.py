"""Blocks, balancers, a BMS and equalisation, over real sockets."""

import pytest

from edged.battery.stages import Phase
from edged.control.requests import Equalise
from edged.simulation.plant import unbalance
from sim_devices.faults import Fault
from sim_devices.plant.weather import Steady
from tests.live import live, operator
from tests.sites import DAY, EQUALISED, FOUR_BLOCKS, HOUR, LFP, NO_BROKER, TRISTAR_PAIR, VICTRON_MQTT, balancer, tables

SUNNY = {"soc": 0.998, "tick_s": 5}
MIDPOINT = {"battery.bank.block_monitor": "shunt"}


def spread(rig):
    socs = [block.soc for block in rig.plant.bank.blocks]
    return max(socs) - min(socs)


async def equalise(rig):
    await rig.until(lambda: rig.bank.charge.phase is Phase.FLOAT, HOUR)
    rig.daemon.submit(Equalise(HOUR), print)
    await rig.until(lambda: rig.plant.voltage_v > 29.1, 120)
    await rig.run(20)


@pytest.mark.parametrize(
    ("kind", "least_moved"), [("converters", 0.035), ("dynamic-capacitor", 0.008), ("switched-capacitor", 0.0003)]
)
async def test_each_balancer_is_driven_and_goes_off_without_edged(tmp_path, kind, least_moved):
    async with live(tmp_path, NO_BROKER, FOUR_BLOCKS, balancer(kind), soc=0.75, tick_s=10, start=False) as rig:
        unbalance(rig.plant, 0.09)
        await rig.start()
        await rig.run(1800)
        assert 0.09 - spread(rig) > least_moved
        assert (rig.plant.balancer.enabled, rig.alarms) == (True, set())
        await rig.stop()
        assert not rig.plant.balancer.enabled
        await rig.start()
        await rig.until(lambda: rig.plant.balancer.enabled, 30)
        await rig.kill()
        await rig.until(lambda: not rig.plant.balancer.enabled, 61)


async def test_a_bought_balancer_s_relay_closes_near_the_top_of_a_charge(tmp_path):
    edits = {"load.workshop": None, "battery.bank.balancer": "gx.relay_2"}
    async with live(tmp_path, NO_BROKER, edits, soc=0.88, weather=Steady(sun=1.3), tick_s=10) as rig:
        await rig.run(60)
        assert not rig.plant.balancer.enabled
        await rig.until(lambda: rig.plant.balancer.enabled, HOUR)
        rig.weather.sun = 0
        assert await rig.until(lambda: not rig.plant.balancer.enabled, 700) > 590


async def test_a_midpoint_names_the_half_with_a_shorted_cell_and_the_state_shows_it(tmp_path, mosquitto):
    async with (
        live(tmp_path, FOUR_BLOCKS, MIDPOINT, broker=mosquitto, weather=Steady(demand_w=400), tick_s=10) as rig,
        operator(mosquitto) as person,
    ):
        await rig.run(1500)
        assert person.latest("state")["battery"]["bank"]["soc_deviation"] == pytest.approx(0.01, abs=0.005)
        rig.plant.bank.blocks[3].short_cell()
        await rig.run(30)
        state = person.latest("state")
        assert [(each["code"], "blocks 3 to 4" in each["text"]) for each in state["alarms"]] == [("block_failed", True)]
        bank = state["battery"]["bank"]
        assert [(each["name"], each["failed"]) for each in bank["blocks"]] == [
            ("blocks 1 to 2", False),
            ("blocks 3 to 4", True),
        ]
        assert bank["hours_to_cutoff"] == pytest.approx(0.3 * 180 / -bank["current_a"], rel=0.3)
        assert bank["capacity_ah"] == pytest.approx(180, abs=9)
        assert (bank["wear"]["estimated_years_left"], rig.on("house")) == (None, True)


async def test_a_victron_bms_s_limits_reach_the_gx_and_a_frost_outlasts_a_stop(tmp_path):
    edits = {"device.shunt.profile": "victron-bms", "battery.bank.bms": "shunt"}
    async with live(tmp_path, NO_BROKER, LFP, edits, soc=0.5, weather=Steady(sun=1, temperature_c=4.5)) as rig:
        await rig.run(30)
        rig.devices["shunt"].services["battery"].charge_limit_a = 17
        await rig.run(30)
        assert 15 <= rig.plant.current_a <= 16, "DVCC rounds up to a whole amp"
        rig.devices["shunt"].inflict(Fault.SILENT, 40)
        await rig.until(lambda: ("battery.bank", "bms_unknown") in rig.alarms, 20)
        await rig.run(60)
        rig.weather.temperature_c = 1
        await rig.run(20)
        await rig.stop()
        await rig.run(5)
        rig.weather.temperature_c = -3
        await rig.run(600)
        assert rig.written(2705)[:3] == [50, 15, 0], "with the BMS went the only temperature"
        assert rig.written(2705)[-1] == 0
        assert rig.plant.current_a < 1, "only DVCC's rounding is left"


async def test_what_was_learnt_and_the_wear_survive_a_restart(tmp_path):
    async with live(tmp_path, NO_BROKER, MIDPOINT, soc=0.9, weather=Steady(demand_w=900), tick_s=10) as rig:
        await rig.run(HOUR)
        await rig.stop()
        before = rig.bank
        await rig.start()
        await rig.run(10)
        assert rig.bank.soc_filter.estimate.mean[:3] == pytest.approx(before.soc_filter.estimate.mean[:3], abs=0.003)
        assert rig.bank.soc.deviation == pytest.approx(before.soc.deviation, rel=0.02)
        assert before.soc.deviation > 0.012, "a fresh start would have been surer"
        assert rig.bank.wear.open_reversals == pytest.approx(before.wear.open_reversals, abs=0.003)
        assert min(rig.bank.wear.observed_s, rig.bank.blocks.watched_s) >= HOUR


@pytest.mark.long
async def test_a_power_cut_after_an_equalisation_brings_no_second_one(tmp_path):
    edits = {"battery.bank.equalise_hours": 0.1}
    async with live(tmp_path, TRISTAR_PAIR, EQUALISED, edits, weather=Steady(sun=1), **SUNNY) as rig:
        await equalise(rig)
        await rig.run(HOUR)
        await rig.kill()
        soc, rig.plant.truth.max_voltage_v = rig.bank.soc.value, 0
        await rig.start()
        await rig.run(300)
        assert rig.bank.soc.value == pytest.approx(soc, abs=0.01)
        assert rig.plant.truth.max_voltage_v < 27.3


async def test_no_step_of_the_clock_and_no_time_away_sets_off_an_equalisation(tmp_path):
    async with live(tmp_path, TRISTAR_PAIR, EQUALISED, weather=Steady(sun=1), **SUNNY) as rig:
        await rig.until(lambda: rig.bank.charge.phase is Phase.FLOAT, HOUR)
        rig.clock_error_s = 100 * DAY
        await rig.run(60)
        await rig.stop()
        rig.clock_error_s = 200 * DAY
        await rig.start()
        await rig.run(120)
        assert rig.bank.equalisation.since_last_s < HOUR
        assert rig.plant.truth.max_voltage_v < 28.9


@pytest.mark.long
@pytest.mark.parametrize("ending", ["SIGTERM", "SIGKILL", "SIGKILL and edged safe"])
async def test_an_equalisation_does_not_outlive_edged(tmp_path, mosquitto, ending):
    async with live(tmp_path, VICTRON_MQTT, EQUALISED, broker=mosquitto, weather=Steady(sun=1), **SUNNY) as rig:
        await equalise(rig)
        await rig.run(120)
        assert rig.plant.chargers["mppt"].external_v == pytest.approx(30, abs=0.05), "it is renewed"
        await (rig.stop() if ending == "SIGTERM" else rig.kill())
        if ending == "SIGKILL and edged safe":
            await rig.safe()
        await rig.run(2)
        assert (rig.plant.voltage_v < 27.3) == (ending != "SIGKILL")
        await rig.until(lambda: rig.plant.chargers["mppt"].external_v is None, 65)
        await rig.run(2)
        rig.plant.truth.max_voltage_v = 0
        await rig.start()
        await rig.run(300)
        assert rig.plant.truth.max_voltage_v < 28.85


async def test_a_retained_equalise_is_ignored_at_every_start_and_a_live_one_works(tmp_path, mosquitto):
    async with (
        live(tmp_path, VICTRON_MQTT, EQUALISED, broker=mosquitto, weather=Steady(sun=1), start=False, **SUNNY) as rig,
        operator(mosquitto) as person,
    ):
        await person.client.publish("edged/cabin/command/equalise", "on", retain=True)
        for _ in range(2):
            await rig.run(1)
            await rig.start()
            await rig.until(lambda: rig.bank.charge.phase is Phase.FLOAT, HOUR)
            await rig.run(30)
            await rig.stop()
        assert [result["reason"]["code"] for result in person.heard["result"]] == ["retained"] * 2
        assert rig.plant.truth.max_voltage_v < 28.9
        await rig.start()
        await rig.run(30)
        assert (await person.command("equalise", "on"))["accepted"]
        await rig.until(lambda: person.latest("state")["battery"]["bank"]["phase"] == "equalising", 60)


@pytest.mark.parametrize("error_v", [-8, -4.4, -1.5, -0.8, 0.8])
async def test_a_wrong_midpoint_raises_an_alarm_and_costs_neither_the_floor_nor_the_charge(tmp_path, error_v):
    edits = {"battery.bank.parallel": 1}
    async with live(tmp_path, NO_BROKER, MIDPOINT, edits, soc=0.62, weather=Steady(demand_w=300), tick_s=10) as rig:
        rig.devices["shunt"].services["battery"]._midpoint = lambda: (rig.plant.voltage_v / 2 + error_v, 0)
        await rig.until(lambda: not rig.on("house"), 2 * HOUR)
        assert rig.plant.bank.soc >= 0.49
        rig.weather.sun, rig.weather.demand_w = 1, 50
        await rig.until(lambda: rig.on("house"), 2 * HOUR)
        assert {code for _, code in rig.alarms} & {"blocks_unknown", "block_failed"}


async def test_an_edit_of_the_sensors_restarts_the_filter_and_only_a_new_name_restarts_the_wear(tmp_path):
    async def restored(*edits):
        async with live(tmp_path, NO_BROKER, *edits, soc=0.9, weather=Steady(demand_w=900), tick_s=10) as rig:
            await rig.run(30)
            (bank,) = rig.daemon.view.outcome.state.batteries.values()
            await rig.run(HOUR)
            await rig.stop()
        return bank.soc.deviation > 0.012, bank.wear.observed_s > HOUR

    assert await restored() == (False, False)
    assert await restored({"battery.bank.min_soc": 0.4}) == (True, True)
    assert await restored({"battery.bank.monitor": "gx"}) == (False, True)
    assert await restored({"battery": {"new": tables()["battery"]["bank"]}}) == (False, False)
