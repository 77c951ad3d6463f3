"""The supercapacitor's plan, the split, and both beside their simple rules."""

import tempfile
import time
from pathlib import Path
from statistics import median, quantiles
from typing import Any
from unittest.mock import patch

from benchmarks.backtests import AUSGRID, DATA, backtest
from benchmarks.drive_cycle import write_drive_cycle
from benchmarks.figures import show
from edged.backtest.replay import Replay
from edged.control.hybrid.bus import decide_bus
from edged.datafiles.options import Options
from edged.datafiles.site_data import read_site_data
from edged.planner.supercapacitor.model import least_strain
from edged.site.load import EXAMPLES, load_site

_LOAD_SCALE = 0.008
_PV_SCALE = 0.0625
_WEEK = f"--from 2011-11-29 --days 7 --load-scale {_LOAD_SCALE} --pv-scale {_PV_SCALE}"
_WLTC = DATA / "tables/wltc_class3b.csv"


def _timed(target: str, function: Any, run: Replay, duration_s: float) -> list[float]:
    seconds: list[float] = []

    def timed(*arguments: Any) -> Any:
        started_s = time.perf_counter()
        result = function(*arguments)
        seconds.append(time.perf_counter() - started_s)
        return result

    with patch(target, timed):
        for _ in run.run(run.plant.utc_s + duration_s):
            pass
    return seconds


def strain() -> None:
    """Each 96-step plan of the supercap example, over three days"""
    series = read_site_data([AUSGRID], Options()).series.scaled(_LOAD_SCALE, _PV_SCALE)
    run = Replay(load_site(EXAMPLES / "supercap.toml"), series, series.starts_utc_s[30 * 48], 0.6, "history")
    seconds = _timed("edged.planner.supercapacitor.model.least_strain", least_strain, run, 3 * 86400)
    show(f"median of {len(seconds)}", median(seconds), "s", 0.5)
    show("worst", max(seconds), "s")


def split() -> None:
    """The hybrid example's split and its converters' commands, at each tick of the drive cycle"""
    with tempfile.TemporaryDirectory() as folder:
        series = read_site_data(
            [write_drive_cycle(_WLTC, Path(folder, "cycle.csv"))], Options(keep_seconds=True)
        ).series
    run = Replay(load_site(EXAMPLES / "hybrid.toml"), series, series.starts_utc_s[0], 0.5, "history")
    seconds = _timed("edged.control.step.decide_bus", decide_bus, run, 1800)
    show(f"median of {len(seconds)}", 1000 * median(seconds), "ms", 5)
    show("99th percentile", 1000 * quantiles(seconds, n=100)[-1], "ms", 5)


def stores() -> None:
    """Each store on a week of a small house, and on the drive cycle"""
    with tempfile.TemporaryDirectory() as folder:
        cycle = write_drive_cycle(_WLTC, Path(folder, "cycle.csv"))
        for site, data, flags in ("supercap", AUSGRID, _WEEK), ("hybrid", AUSGRID, _WEEK), ("hybrid", cycle, ""):
            for policy in "rules", "mpc":
                summary = backtest(site, data, f"{flags} --policy {policy}")
                what = f"{site}, {'week' if flags else 'cycle'}, {policy}"
                show(
                    f"{what}: unserved", summary["unserved_kwh"] * 1000, f"Wh ({summary['plan_failures']} plans failed)"
                )
                for name, store in summary["stores"].items():
                    rest = "Wh through, {rms_current_a:.3f} A RMS, {loss_wh:.1f} Wh lost".format(**store)
                    show(f"  {name}", store["throughput_wh"], rest)
