"""Days of calling a service, with the real store and no devices."""

import asyncio
from itertools import pairwise

import pytest

from edged.daemon.planning.forecasts import Forecasts
from edged.daemon.storage.state_file import StateFile
from edged.daemon.storage.state_saver import StateSaver
from edged.daemon.tasks import beside
from edged.planner.planner import Planner
from tests.forecast.server import SOLCAST, SOLCAST_SPENT, answer, at, recording, serving, silence
from tests.sites import DAY, HOUR, cabin

START = at("2024-12-26T17:00Z")
TICK_S = 60


class Rig:
    def __init__(self, folder):
        self.folder, self.clock_error_s = folder, 0

    def utc_s(self):
        return START + asyncio.get_running_loop().time() + self.clock_error_s

    async def run(self, server, seconds, *edits, clock_trusted=True):
        """Start, run, and die with no last save."""
        site = cabin(SOLCAST, {"pv.roof.peak_w": 12_000}, server.edits, *edits)
        with StateFile(self.folder) as store:
            memory, planner = StateSaver(store), Planner(site)
            await memory.read(site)
            forecasts = Forecasts(planner, memory, self.utc_s)
            forecasts.go_online()
            async with beside(forecasts.run):
                for _ in range(max(1, seconds // TICK_S)):
                    forecasts.consider(self.utc_s(), clock_trusted)
                    await asyncio.sleep(min(seconds, TICK_S))
        self.outside, self.error = planner.outside, forecasts.weather.ledger.error


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path)


@pytest.fixture
def good(data):
    return answer(recording(data, "solcast_multi"))


def gaps_s(server):
    return [later - earlier for earlier, later in pairwise(server.times_s)]


@pytest.mark.parametrize("ids", [["a"], ["a", "b"]])
async def test_solcast_is_called_eight_times_a_day(rig, good, ids):
    async with serving(good) as server:
        await rig.run(server, DAY, {"forecast.resource_ids": ids})
    assert (len(server.requests), rig.error) == (8, None)


async def test_a_failing_service_is_tried_ever_less_often_within_its_quota_and_erases_nothing(rig, good):
    async with serving(good, answer(b"", 503)) as server:
        for _ in range(10):
            await rig.run(server, 4 * HOUR)
    assert gaps_s(server)[1:6] == pytest.approx([480, 780, 1380, 2580, 4980], abs=181)
    assert len(server.times_s) > 12
    assert all(later - earlier > DAY - 1 for earlier, later in zip(server.times_s, server.times_s[10:], strict=False))
    assert (rig.error, rig.outside[0].made_utc_s) == ("Solcast: it answered 503.", pytest.approx(START, abs=5))


async def test_a_spent_quota_is_left_until_midnight(rig, good):
    async with serving(answer(SOLCAST_SPENT, 429), good) as server:
        await rig.run(server, HOUR)
        await rig.run(server, 7 * HOUR)
    assert (gaps_s(server), rig.error) == ([pytest.approx(7 * HOUR + 180, abs=181)], None)


async def test_a_daemon_that_keeps_dying_in_the_call_has_counted_it(rig):
    async with serving(silence) as server:
        for _ in range(20):
            await rig.run(server, 10)
    assert len(server.requests) == 1


async def test_time_offline_spends_no_quota(rig, good):
    async with serving(good) as server:
        server.stop()
        await rig.run(server, 12 * HOUR)
        assert "cannot be reached (Connection refused)" in rig.error
        await server.start()
        await rig.run(server, HOUR + 600)
    assert (len(server.requests), rig.error, len(rig.outside)) == (1, None, 1)


async def test_no_call_is_made_that_cannot_be_counted(rig, good):
    (rig.folder / "new.sqlite").mkdir()  # the store cannot be created
    async with serving(good) as server:
        await rig.run(server, HOUR)
    assert (server.requests, "cannot be counted on the disk" in rig.error) == ([], True)


async def test_a_refused_key_waits_a_day_or_for_another_key(rig, good):
    async with serving(good, answer(b"", 401), good) as server:
        await rig.run(server, 20 * HOUR)
        assert (len(server.requests), "Check the key" in rig.error) == (2, True)
        await rig.run(server, 10, {"forecast.api_key": "new"})
    assert (len(server.requests), rig.error) == (3, None)
    assert rig.outside[0].made_utc_s == pytest.approx(START, abs=5), "the old forecast served until then"


async def test_a_changed_array_drops_the_forecast_but_not_the_count(rig, good):
    async with serving(good) as server:
        for tilt_deg in range(12):
            await rig.run(server, 120, {"pv.roof.tilt_deg": tilt_deg})
    assert (len(server.requests), rig.outside) == (10, ())


async def test_a_doubted_clock_makes_no_call_and_one_set_back_neither_hastens_nor_stalls_the_next(rig, good):
    async with serving(good) as server:
        await rig.run(server, HOUR, clock_trusted=False)
        assert server.requests == []
        await rig.run(server, 60)
        rig.clock_error_s = -5 * DAY
        await rig.run(server, 4 * HOUR)
    assert gaps_s(server) == [pytest.approx(3 * HOUR + 240, abs=182)]
