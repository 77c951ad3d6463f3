"""The solver's child process, which the daemon starts afresh for each plan."""

import time
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from statistics import median

from benchmarks.backtests import AUSGRID
from benchmarks.figures import show
from edged.backtest.replay import Replay
from edged.datafiles.options import Options
from edged.datafiles.site_data import read_site_data
from edged.planner.formulation import describe
from edged.planner.problem import Problem
from edged.planner.worker.process import SolverProcess
from edged.site.load import EXAMPLES, load_site

_START = datetime.fromisoformat("2011-07-20T00:00+10:00")  # midwinter, with some weeks to learn from
_RUNS = 5


@dataclass(frozen=True, kw_only=True)
class _Run:
    answer_s: float
    start_up_s: float
    peak_mb: float


async def solver() -> None:
    """The solver's process for one hourly plan, with cvxpy and without"""
    problems = {
        "cabin, with cvxpy": _problem("cabin", load_scale=0.25, pv_scale=0.8),
        "homestead, without": _problem("homestead", load_scale=1, pv_scale=4.8),
    }
    for label, problem in problems.items():
        runs = [await _run(problem) for _ in range(_RUNS)]
        show(f"{label}: peak resident memory", max(run.peak_mb for run in runs), "MB")
        show(f"  from its start to the answer, median of {_RUNS}", median(run.answer_s for run in runs), "s")
        show("  of which start-up", median(run.start_up_s for run in runs), "s")


def _problem(example: str, *, load_scale: float, pv_scale: float) -> Problem:
    site = load_site(EXAMPLES / f"{example}.toml")
    series = read_site_data([AUSGRID], Options()).series.scaled(load_scale, pv_scale)
    replay = Replay(site, series, _START.timestamp(), 0.75, "history")
    for _ in replay.run(_START.timestamp() + 3600):
        pass
    return describe(site, replay.state, replay.planner.history, replay.plant.utc_s)


async def _run(problem: Problem) -> _Run:
    """Start-up is how much longer the first answer takes than a second, since some imports wait for the problem."""
    process = SolverProcess(reuse=True)
    try:
        answer_s = await _seconds_to_solve(process, problem)
        status = Path(f"/proc/{process.pid}/status").read_text()
        again_s = await _seconds_to_solve(process, problem)
    finally:
        await process.close()
    peak_kib = int(status.partition("VmHWM:")[2].split()[0])
    return _Run(answer_s=answer_s, start_up_s=answer_s - again_s, peak_mb=peak_kib * 1024 / 1e6)


async def _seconds_to_solve(process: SolverProcess, problem: Problem) -> float:
    started_s = time.perf_counter()
    await process.solve(problem)
    return time.perf_counter() - started_s
