"""The warning before the dark, and the sentence at the top of the page."""

import pytest

from edged.control.cutoff_warning import hours_left
from edged.interfaces.summary import summarise
from edged.planner.solve import solve
from sim_devices.faults import Fault
from sim_devices.plant.weather import Steady
from tests.live import live, operator
from tests.sites import GENERATOR, HOUR, HOUSE_ONLY, NO_BROKER, NO_SHUNT, NOON

BUZZER = {"warning.buzzer": "gx.relay_2"}
EVENING = NOON + 7 * HOUR


class InProcess:
    async def solve(self, problem):
        return solve(problem, 20)

    async def close(self):
        pass


def summary(rig):
    return summarise(rig.site, rig.daemon.view)


def warnings(rig):
    return [event for event in rig.events if event.kind.startswith("warning")]


async def test_the_plan_warns_hours_ahead_over_mqtt_and_names_the_time(tmp_path, mosquitto):
    edits = HOUSE_ONLY, {"load.house.power_w": 300}
    options = {"soc": 0.72, "start_utc_s": EVENING, "tick_s": 10, "start": False}
    async with live(tmp_path, *edits, broker=mosquitto, **options) as rig, operator(mosquitto) as person:
        await rig.start(solver=InProcess())
        await rig.until(lambda: warnings(rig), 120)
        await rig.run(20)
        assert [each["reason"]["code"] for each in person.heard["event"] if each["kind"] == "warning"] == [
            "cutoff_ahead"
        ]
        assert person.latest("state")["warning"]["time"]
        assert "Power may run out around Sat 0" in summary(rig).text
        expected_s = rig.daemon.view.warning.utc_s
        await rig.stop()
        while rig.plant.soc > 0.5:
            rig.plant.circuits["house"].relay.closed = True
            rig.plant.advance_to(rig.plant.now_s + 60)
    assert EVENING + 6 * HOUR < expected_s == pytest.approx(rig.plant.utc_s, abs=HOUR / 2)


async def test_with_no_plan_a_heavy_draw_warns_and_buzzes_briefly_until_the_owner_uses_less(tmp_path):
    async with live(tmp_path, NO_BROKER, HOUSE_ONLY, BUZZER, soc=0.6, weather=Steady(demand_w=900), tick_s=5) as rig:
        await rig.until(lambda: warnings(rig), 600)
        await rig.run(60)
        assert rig.written(807)[-2:] == [1, 0]
        assert (summary(rig).level, "At this rate, power runs out in about 2." in summary(rig).text) == (
            "warning",
            True,
        )
        rig.weather.demand_w = 50
        await rig.until(lambda: len(warnings(rig)) > 1, HOUR / 2, every_s=60)
        assert [event.kind for event in warnings(rig)] == ["warning", "warning_cleared"]
        assert (summary(rig).level, rig.written(807).count(1)) == ("ok", 1)


async def test_the_buzzer_keeps_quiet_hours_and_is_off_after_a_stop(tmp_path):
    quiet, options = (
        {"warning.quiet_hours": ["11:00", "13:00"]},
        {"soc": 0.53, "weather": Steady(demand_w=900), "tick_s": 2},
    )
    async with live(tmp_path, NO_BROKER, HOUSE_ONLY, BUZZER, quiet, **options) as rig:
        await rig.until(lambda: warnings(rig), 300)
        await rig.run(20)
        assert (len(warnings(rig)), 1 in rig.written(807)) == (1, False)
    async with live(tmp_path, NO_BROKER, HOUSE_ONLY, BUZZER, **options) as rig:
        await rig.until(lambda: 1 in rig.written(807), 300)
        await rig.stop()
        assert rig.written(807)[-1] == 0


async def test_a_generator_that_will_start_leaves_nothing_to_warn_of(tmp_path):
    async with live(tmp_path, NO_BROKER, GENERATOR, soc=0.6, weather=Steady(demand_w=900), tick_s=10) as rig:
        await rig.run(600)
        assert hours_left(rig.site, rig.daemon.view.outcome.state) < 3
        assert warnings(rig) == []


async def test_under_observe_no_generator_will_start_so_it_warns(tmp_path):
    async with live(
        tmp_path, NO_BROKER, GENERATOR, soc=0.6, weather=Steady(demand_w=900), tick_s=10, start=False
    ) as rig:
        await rig.start(observe=True)
        await rig.until(lambda: warnings(rig), 600)


async def test_a_relay_that_stays_closed_at_the_cutoff_is_the_first_thing_said(tmp_path):
    async with live(tmp_path, NO_BROKER, soc=0.503, weather=Steady(demand_w=900)) as rig:
        rig.devices["gx"].inflict(Fault.DEAF, 600)
        await rig.until(lambda: "could not switch off house" in summary(rig).text, 300)


async def test_with_no_shunt_a_low_voltage_warns(tmp_path):
    async with live(tmp_path, NO_BROKER, NO_SHUNT, soc=0.55, weather=Steady(demand_w=20)) as rig:
        await rig.run(30)
        assert (summary(rig).code, rig.daemon.view.warning.utc_s) == ("cutoff_ahead", None)


async def test_the_summary_tells_of_a_cutoff_and_of_a_battery_that_cannot_be_read(tmp_path):
    async with live(tmp_path, NO_BROKER, soc=0.503, weather=Steady(demand_w=900)) as rig:
        await rig.until(lambda: not rig.on("house"), 300)
        assert summary(rig).text.startswith("Power is off: the battery reached its 50% floor. Power returns at 55%")
        assert warnings(rig)[-1].reason.text == "The cutoff has come."
    (tmp_path / "other").mkdir()
    async with live(tmp_path / "other", NO_BROKER) as rig:
        for name in "shunt", "mppt", "gx":
            rig.devices[name].inflict(Fault.SILENT, 100)
        await rig.run(40)
        assert (summary(rig).level, summary(rig).code) == ("alarm", "battery_unknown")
