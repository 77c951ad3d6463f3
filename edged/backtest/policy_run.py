"""One policy's run through the data, as a stream of updates that can cross between processes."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from edged.backtest import report
from edged.backtest.replay import Replay
from edged.backtest.step_length import LONG_S
from edged.backtest.trace import Row, Tracer
from edged.datafiles.series import Series
from edged.simulation.plant import cost_so_far
from edged.site.schema import Site

TRACE_HEADER = ",".join(("time", *Row._fields[1:], "policy")) + "\n"
_UPDATE_EVERY_S = 0.1  # often enough for a progress bar, and for a worker to notice that its parent has gone


@dataclass(frozen=True, kw_only=True)
class Backtest:
    """What every policy is run on."""

    site: Site
    series: Series
    start_utc_s: float
    end_utc_s: float
    initial_soc: float
    forecast: str  # what a policy with a plan knows
    traced: bool = False
    recorded: bool = False  # for the report


@dataclass(frozen=True, kw_only=True)
class Result:
    summary: dict[str, Any]
    record: report.Record  # empty unless the backtest is recorded


@dataclass(frozen=True, kw_only=True)
class Update:
    policy: str
    share_done: float
    trace: str = ""  # the lines since the last update
    result: Result | None = None  # in the last update only


def run_policy(backtest: Backtest, policy: str) -> Iterator[Update]:
    site = backtest.site
    forecast = backtest.forecast if policy == "mpc" else None
    replay = Replay(site, backtest.series, backtest.start_utc_s, backtest.initial_soc, forecast)
    lines: list[str] = []
    record = report.Record()

    def trace_row(row: Row) -> None:
        lines.append(_trace_line(site, policy, row))

    def record_row(row: Row) -> None:
        record.add(row, cost_so_far(replay.site, replay.plant))

    tracers = []
    if backtest.traced:
        tracers.append(Tracer(replay.plant, LONG_S, trace_row))
    if backtest.recorded:
        tracers.append(Tracer(replay.plant, report.INTERVAL_S, record_row))

    yield Update(policy=policy, share_done=0.0)
    duration_s = backtest.end_utc_s - backtest.start_utc_s
    updated_s = time.monotonic()
    for _ in replay.run(backtest.end_utc_s):
        if time.monotonic() - updated_s >= _UPDATE_EVERY_S:
            yield Update(policy=policy, share_done=replay.plant.now_s / duration_s, trace="".join(lines))
            lines.clear()
            updated_s = time.monotonic()
    for tracer in tracers:
        tracer.finish()
    result = Result(summary=replay.summary(), record=record)
    yield Update(policy=policy, share_done=1.0, trace="".join(lines), result=result)


def _trace_line(site: Site, policy: str, row: Row) -> str:
    start = site.local(round(row.utc_s)).isoformat()
    values = (f"{row.soc:.5f}" if name == "soc" else f"{getattr(row, name):z.1f}" for name in Row._fields[1:])
    return ",".join((start, *values, policy)) + "\n"
