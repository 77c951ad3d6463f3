"""The daemon with a year of history and many pages open."""

import asyncio
import time
from pathlib import Path
from random import Random

from benchmarks.daemon import cpu_share
from benchmarks.figures import show
from benchmarks.measure import cabin_running
from edged.daemon.storage.history_file import MINUTE_S, VALUES, HistoryFile, Row
from edged.simulation.bench import LOOPBACK
from edged.simulation.broker import free_port

_PAGES = 20
_SECONDS = 200
_FILES = ("", "page.css", "page.js", "dom.js", "flow.js", "battery.js", "chart.js", "controls.js", "lists.js")


def _a_year(folder: Path) -> None:
    archive = HistoryFile(folder)
    random = Random(0)
    end_s = int(time.time()) // MINUTE_S * MINUTE_S
    for day_s in range(end_s - 365 * 86400, end_s, 5 * 86400):
        starts_s = range(day_s, day_s + 5 * 86400, MINUTE_S)
        archive.add(
            [Row(each, MINUTE_S, 60, "load.house", *(random.random() for _ in VALUES)) for each in starts_s], []
        )
        archive.thin()
    show("a year of history", archive.path.stat().st_size / 1e6, "MB")


class _Client:
    """One kept connection, as a browser has."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer

    async def get(self, path: str) -> float:
        """Return the seconds that it took."""
        started_s = time.monotonic()
        self._writer.write(f"GET /{path} HTTP/1.1\r\nHost: {LOOPBACK}\r\n\r\n".encode())
        head = await self._reader.readuntil(b"\r\n\r\n")
        if not head.startswith(b"HTTP/1.1 200"):
            raise SystemExit(f"{path}: {head!r}")
        await self._reader.readexactly(int(head.partition(b"Content-Length: ")[2].split()[0]))
        return time.monotonic() - started_s


async def pages() -> None:
    """The cabin for 200 s with a year of history, 20 clients that ask as the page does, and a scraper"""
    port = free_port()
    days_s = []
    years_s = []

    async def page(number: int) -> None:
        await asyncio.sleep(number * 0.093)
        client = _Client(*await asyncio.open_connection(LOOPBACK, port))
        for path in (*_FILES, "api/site", "api/plan"):
            await client.get(path)
        for poll in range(_SECONDS // 2):
            await client.get("api/state")
            await client.get("api/events")
            if poll % 60 == 0:
                days_s.append(await client.get("api/history?hours=24"))
            await asyncio.sleep(2)

    async def scraper() -> None:
        client = _Client(*await asyncio.open_connection(LOOPBACK, port))
        for scrape in range(_SECONDS // 10):
            await asyncio.sleep(9.7)
            await client.get("metrics")
            years_s.append(await client.get(f"api/history?hours={8760 + scrape}"))  # no answer is a kept one

    async with cabin_running(f'\n[web]\nlisten = "{LOOPBACK}:{port}"\n', _a_year) as daemon:
        show("CPU", await cpu_share(daemon, asyncio.gather(*map(page, range(_PAGES)), scraper())), "% of a core")
        show("tick lateness, 99th percentile", (await daemon.state())["tick_lateness_p99_s"] * 1000, "ms", 10)
        show("peak resident memory", daemon.peak_mb(), "MB", 75)
        show("slowest request for a day", max(days_s) * 1000, "ms", 200)
        show("slowest request for the year", max(years_s) * 1000, "ms", 200)
