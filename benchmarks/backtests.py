"""The planner and the backtest on real years. EDGED_DATA names the folder of the data.

EDGED_BASELINE may name another checkout of edged, whose backtests `replay` then times in turn with this one's.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.figures import show
from edged.backtest.replay import Replay
from edged.datafiles.options import Options
from edged.datafiles.site_data import read_site_data
from edged.site.load import EXAMPLES, load_site

DATA = Path(os.environ.get("EDGED_DATA", Path(__file__).parents[2] / "shared/data")).absolute()
AUSGRID = DATA / "sites/ausgrid_customer12_2011.csv"
FONTANA = DATA / "sites/fontana_home9_2016.csv"
_CHECKOUT = Path(__file__).parents[1]
_HOMESTEAD = EXAMPLES / "homestead.toml"
_IN_FONTANA = {
    "-33.87": "34.1",
    "151.21": "-117.4",
    "Australia/Sydney": "America/Los_Angeles",
    "azimuth_deg = 0": "azimuth_deg = 180",
    "peak_w = 5000": "peak_w = 6000",
}
# A child's own rusage starts from its parent's peak.
_MEASURED = """
import sys
from edged.cli.main import main
status = main()
print(open("/proc/self/status").read(), file=sys.stderr)
sys.exit(status)
"""
_BASELINE_ROUNDS = 3  # the fewest whose median outvotes one disturbed run
_DEFAULT_STOP = 0.8
_STOPS = (0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9)


def backtest(site: Path | str, data: Path, flags: str, checkout: Path = _CHECKOUT) -> dict[str, Any]:
    """Return the one policy's summary, with the process's `seconds` and `peak_mb`."""
    started_s = time.monotonic()
    command = [sys.executable, "-c", _MEASURED, "backtest", str(site), str(data), "--json", *flags.split()]
    ended = subprocess.run(command, capture_output=True, text=True, cwd=checkout)  # -c imports from there first
    if ended.returncode:
        raise SystemExit(ended.stderr)
    (summary,) = json.loads(ended.stdout).values()
    peak_kib = ended.stderr.partition("VmHWM:")[2].split()[0]
    return dict(summary, seconds=time.monotonic() - started_s, peak_mb=int(peak_kib) * 1024 / 1e6)


def plan() -> None:
    """Each 48 h plan of the homestead's July, with the replay's step that asked for it"""
    series = read_site_data([AUSGRID], Options()).series.scaled(1, 4.8)
    run = Replay(load_site(_HOMESTEAD), series, series.starts_utc_s[0], 0.75, "history")
    seconds: list[float] = []
    before_s = time.perf_counter()
    for _ in run.run(series.starts_utc_s[0] + 31 * 86400):
        if run.planner.plans > len(seconds):
            seconds.append(time.perf_counter() - before_s)
        before_s = time.perf_counter()
    show(f"median of {len(seconds)}", median(seconds), "s", 0.25)
    show("worst", max(seconds), "s", 5)


def replay() -> None:
    """The homestead's backtest, and a tenth of it"""
    baseline = _baseline()
    _replay("rules", days=366, most_s=60, baseline=baseline)
    _replay("mpc", days=30, most_s=240, baseline=baseline)


def _baseline() -> Path | None:
    if not (name := os.environ.get("EDGED_BASELINE")):
        return None
    if not Path(name, "edged/cli/main.py").is_file():  # or the installed edged would be timed against itself
        raise SystemExit(f"EDGED_BASELINE: {name} is not a checkout of edged.")
    return Path(name)


def _replay(policy: str, *, days: float, most_s: float, baseline: Path | None) -> None:
    def run(length_days: float, checkout: Path = _CHECKOUT) -> dict[str, Any]:
        return backtest("homestead", AUSGRID, f"--pv-scale 4.8 --policy {policy} --days {length_days}", checkout)

    short = run(days / 10)
    long = run(days)
    show(f"{policy}, {days} days", long["seconds"], "s", most_s)
    show("  against a tenth", long["seconds"] / short["seconds"], "times")
    show("  peak memory", long["peak_mb"], "MB")
    show("  peak memory of a tenth", short["peak_mb"], "MB")
    if baseline is None:
        return
    # In turn, so that a change in the machine's load falls on both.
    baseline_s = []
    ratios = []
    for _ in range(_BASELINE_ROUNDS):
        baseline_s.append(run(days, baseline)["seconds"])
        ratios.append(run(days)["seconds"] / baseline_s[-1])
    show(f"  the baseline, median of {_BASELINE_ROUNDS}", median(baseline_s), "s")
    show("  against the baseline", median(ratios), f"times ({min(ratios):.2f} to {max(ratios):.2f})", 0.5)


def solarhome() -> None:
    """The solar home control bench: its month, and August to June"""

    def daily(flags: str) -> float:
        summary = backtest("solarhome", AUSGRID, f"--pv-scale {4 / 1.04} {flags}")
        return float(summary["cost"] / summary["days"])

    month = "--from 2011-11-29 --days 30"
    long = "--from 2011-08-01 --days 335"
    show("rules", daily(f"{month} --policy rules"), "EUR a day", 0.5653, least=0.5613)
    show("plan, perfect forecast", daily(f"{month} --policy mpc --forecast perfect"), "EUR a day", 0.3607)
    show("plan, from history", daily(f"{month} --policy mpc"), "EUR a day", 0.53)
    rules = daily(f"{long} --policy rules")
    planned = daily(f"{long} --policy mpc")
    show("August to June: rules", rules, "EUR a day")
    show("  plan, from history", planned, "EUR a day")
    show("  saving", 100 * (1 - planned / rules), "%", least=10)


def ausgrid() -> None:
    """A year of the homestead in Sydney"""
    _year({}, AUSGRID, 4.8)


def fontana() -> None:
    """A year of the homestead in Fontana"""
    _year(_IN_FONTANA, FONTANA, 1.5)


def _year(edits: dict[str, str], data: Path, pv_scale: float) -> None:
    def run(label: str, flags: str, stop_soc: float = _DEFAULT_STOP) -> dict[str, Any]:
        text = _HOMESTEAD.read_text()
        for old, new in (edits | {"stop_soc = 0.80": f"stop_soc = {stop_soc}"}).items():
            text = text.replace(old, new)
        with tempfile.TemporaryDirectory() as folder:
            (site := Path(folder, "site.toml")).write_text(text)
            summary = backtest(site, data, f"--pv-scale {pv_scale} {flags}")
        details = (
            "({fuel_l:.0f} L, {generator_starts} starts; unserved {unserved_kwh} kWh; SOC {min_soc}; "
            "{max_voltage_v} V; {full_charges} full, gap {longest_days_without_full:.1f} days; "
            "{seconds:.0f} s, {peak_mb:.0f} MB)"
        )
        show(label, summary["cost"], details.format(**summary))
        return summary

    history = run("plan, history", "--policy mpc --forecast history")
    perfect = run("plan, perfect", "--policy mpc --forecast perfect")
    rules = {stop: run(f"rules, stop_soc {stop}", "--policy rules", stop)["cost"] for stop in _STOPS}
    show("from history, against the default rules", 100 * (1 - history["cost"] / rules[_DEFAULT_STOP]), "%", least=8)
    show("from history, against the best rules", 100 * (1 - history["cost"] / min(rules.values())), "%", least=0)
    show("perfect, against the best rules", 100 * (1 - perfect["cost"] / min(rules.values())), "%", least=12)
