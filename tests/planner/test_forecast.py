from datetime import datetime
from math import asin, atan2, degrees

import pytest

from edged.forecast.ensemble import forecast_ensemble
from edged.forecast.history import History
from edged.forecast.outside import Forecast, Span
from edged.forecast.sun import clear_sky_w, sun_direction
from tests.sites import DAY, HOUR, MIDNIGHT, NOON, cabin


def taught(days, load_w, clearness, throttled=False):
    site, history = cabin(), History()
    for step in range(days * 48 + 1):
        utc_s = MIDNIGHT - days * DAY + (step + 0.5) * 1800
        history.observe(
            site, utc_s, 1800, load_w(site.local(utc_s).hour), clearness * clear_sky_w(site, utc_s), throttled
        )
    return site, history


@pytest.mark.parametrize(
    ("latitude", "longitude", "when", "elevation", "bearing"),
    [(51.48, 0.0, "2026-06-21T12:02Z", 61.96, 180), (-33.87, 151.21, "2026-06-21T01:57Z", 32.69, 0)],
)
def test_the_sun_stands_where_it_should_at_noon_on_the_solstice(latitude, longitude, when, elevation, bearing):
    east, north, up = sun_direction(latitude, longitude, datetime.fromisoformat(when).timestamp())
    assert degrees(asin(up)) == pytest.approx(elevation, abs=0.1)
    assert abs(degrees(atan2(east, north))) == pytest.approx(bearing, abs=0.5)


def test_an_east_facing_array_gives_more_in_the_morning():
    site = cabin({"pv.roof.azimuth_deg": 90})
    assert clear_sky_w(site, NOON - 2 * HOUR) > 2 * clear_sky_w(site, NOON + 4 * HOUR)
    assert clear_sky_w(site, MIDNIGHT) == 0


def test_history_teaches_the_load_by_the_hour_and_the_share_of_a_clear_sky():
    site, history = taught(30, lambda hour: 300 if hour == 19 else 50, clearness=0.3)
    assert history.usual_load_w(site, MIDNIGHT + 19.5 * HOUR) == pytest.approx(300)
    assert history.usual_load_w(site, NOON) == pytest.approx(50)
    assert history.usual_pv_w(site, NOON) == pytest.approx(0.3 * clear_sky_w(site, NOON), rel=0.1)


def test_throttled_hours_do_not_teach_the_forecast_to_read_low():
    site, history = taught(14, lambda hour: 50, clearness=0.1, throttled=True)
    assert history.usual_pv_w(site, NOON) == pytest.approx(History().usual_pv_w(site, NOON))


def test_a_throttled_array_is_taken_to_go_on_as_it_did_when_it_last_ran_free():
    site, history = taught(30, lambda hour: 50, clearness=0.5)
    for step in range(25):
        utc_s, throttled = MIDNIGHT + (step + 0.5) * 1800, step >= 21
        history.observe(site, utc_s, 1800, 50, 50 if throttled else 0.9 * clear_sky_w(site, utc_s), throttled)
    assert history.available_pv_w(site, NOON) == pytest.approx(0.9 * clear_sky_w(site, NOON), rel=0.1)


def test_a_service_that_overlooks_the_morning_shade_is_corrected_by_history():
    site, history = cabin(), History()
    starts = [MIDNIGHT + step * 1800 for step in range(-20 * 48, 2 * 48)]
    told = Forecast("service", 0, tuple(Span(each, each + 1800, clear_sky_w(site, each + 900)) for each in starts))
    for middle_s in (start_s + 900 for start_s in starts[: 20 * 48]):
        shade = 0.4 if site.local(middle_s).hour < 11 else 1.0
        history.observe(site, middle_s, 1800, 50, shade * clear_sky_w(site, middle_s), False, (told,))
    ensemble = forecast_ensemble(site, history, (told,), starts[20 * 48 :])
    naive = forecast_ensemble(site, History(), (told,), starts[20 * 48 :])
    assert ensemble.source == "service"
    assert ensemble.expected.pv_w[20] / naive.expected.pv_w[20] == pytest.approx(0.4, abs=0.07)
    assert ensemble.expected.pv_w[28] / naive.expected.pv_w[28] == pytest.approx(1.0, abs=0.07)


def test_scenarios_spread_around_the_expected_sun_from_the_leanest():
    site, history = taught(3, lambda hour: 50, clearness=0.5)
    ensemble = forecast_ensemble(site, history, (), [MIDNIGHT + step * 1800 for step in range(97)])
    suns = [sum(each.pv_w) for each in ensemble.scenarios]
    assert suns == sorted(suns)
    assert suns[0] < 0.6 * sum(ensemble.expected.pv_w) < 0.5 * suns[-1]
    assert ensemble.source == "local"
