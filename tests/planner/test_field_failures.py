"""What owners of other controllers have reported, on the real rules, planner and plant."""

from datetime import datetime

import pytest

from edged.battery.stages import Phase
from edged.forecast.history import History, Mean
from edged.forecast.sun import clear_sky_w
from edged.records import replace
from sim_devices.plant.weather import Steady
from tests.planner.weather import Days, foretold
from tests.rig import Rig
from tests.sites import DAY, GENERATOR, HOUR, HOUSE_ONLY, MIDNIGHT, NOON, cabin

MONITOR, NO_PUMP = {"battery.bank.soc_source": "monitor"}, {"load.pump": None, "device.pump_plug": None}


def rig_for(site, soc, suns, load_w, start_utc_s=MIDNIGHT):
    rig = Rig(site, soc, Days(site, suns, load_w), dt_s=60, start_utc_s=start_utc_s, planned=True, live_voltage=True)
    rig.planner.history = History([Mean(load_w, 5) for _ in range(24)])
    rig.planner.outside = (foretold(site, suns, load_w, sure=False),)
    return rig


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29T00:00+01:00", 23), ("2026-10-25T00:00+02:00", 25)])
def test_a_daily_load_runs_once_on_the_day_of_a_clock_change(day, hours):
    night_pump = {"load.pump.window": ["01:00", "05:00"], "load.pump.hours_per_day": 1, "load.workshop": None}
    site = cabin(night_pump, MONITOR, {"site.timezone": "Europe/Berlin", "site.latitude": 52.5, "site.longitude": 13.4})
    rig = Rig(site, 0.9, Steady(), dt_s=60, start_utc_s=datetime.fromisoformat(day).timestamp(), planned=True)
    rig.planner.history = History([Mean(0, 5) for _ in range(24)])
    rig.run(hours=hours)
    assert site.local(rig.plant.utc_s).strftime("%H:%M") == "00:00"
    assert rig.plant.circuits["pump"].on_s == pytest.approx(HOUR, abs=120)
    assert rig.planner.plans == hours + 1


@pytest.mark.parametrize(("days_since_full", "gives_way"), [(14, True), (1, False)])
def test_after_a_fortnight_without_a_full_charge_optional_loads_give_way_on_the_sunny_day(days_since_full, gives_way):
    site = cabin(NO_PUMP, MONITOR, {"load.workshop.power_w": 150, "battery.bank.full_charge_every_days": 14})
    rig = rig_for(site, 0.7, (1.0, 0.5), 60).run(minutes=1)
    rig.state = replace(rig.state, batteries={"bank": replace(rig.bank, since_full_s=days_since_full * DAY)})
    ran_s = []
    rig.watchers.append(lambda: ran_s.append(60 * (rig.on("workshop") and not rig.plant.truth.full_charges)))
    rig.run(hours=19)
    assert (sum(ran_s) < 600, rig.bank.since_full_s < DAY / 2) == (gives_way, gives_way)
    assert rig.plant.circuits["workshop"].on_s > HOUR


@pytest.mark.long
def test_throttled_sun_runs_a_heater_that_stops_on_discharge_and_does_not_lower_the_forecast():
    site = cabin(NO_PUMP, MONITOR, {"load.workshop.power_w": 1000, "pv.roof.peak_w": 2400})
    rig = rig_for(site, 0.95, (1.0,), 200)
    rig.planner.outside, rig.dt_s = (), 120
    drained_s, heated_s = [0], [0]

    def watch():
        heated_s.append(rig.dt_s * (rig.on("workshop") and rig.charger.throttled))
        drained_s.append(rig.dt_s * (rig.why("load.workshop") == "surplus" and rig.plant.current_a < -15))

    rig.watchers.append(watch)
    rig.run(hours=14 * 24)
    assert sum(heated_s) > 14 * HOUR
    assert sum(drained_s) < 14 * 600
    assert rig.plant.truth.curtailed_wh > 14 * 1000
    assert rig.planner.history.usual_pv_w(site, NOON + 15 * DAY) > 0.85 * clear_sky_w(site, NOON + 15 * DAY)
    assert rig.plant.truth.unserved_wh == 0


def test_a_heater_that_the_plan_left_off_takes_spare_sun_until_a_cloud():
    site = cabin(NO_PUMP, MONITOR, {"load.workshop.power_w": 1000, "pv.roof.peak_w": 2400})
    rig = rig_for(site, 0.995, (0.9,), 200, NOON).run(minutes=2)
    rig.planned, plan = False, rig.planner.plan
    rig.planner.plan = replace(plan, loads_on={"workshop": (False,) * len(plan.pv_w)})
    rig.run(minutes=70, until=lambda: rig.bank.charge.phase is Phase.FLOAT and rig.why("load.workshop") == "surplus")
    assert rig.run(minutes=15).plant.current_a >= 0
    assert rig.on("workshop")
    rig.weather.suns = (0.2,)
    assert not rig.run(minutes=3).on("workshop")


@pytest.mark.parametrize(("sun", "starts", "least_h", "most_h"), [(1.0, (0, 1), 0, 1.1), (0.02, (1,), 1, 4.5)])
def test_a_low_bank_at_dawn_gets_fuel_only_as_the_forecast_asks(sun, starts, least_h, most_h):
    site = cabin(HOUSE_ONLY, GENERATOR, MONITOR, {"generator.min_run_minutes": 60})
    rig = rig_for(site, 0.52, (sun, sun, sun), 100, MIDNIGHT + 5.5 * HOUR).run(hours=12)
    assert rig.generator.starts in starts
    assert least_h <= rig.generator.run_s / HOUR <= most_h
    assert (rig.plant.truth.min_soc > 0.5, rig.plant.truth.unserved_wh) == (True, 0)
