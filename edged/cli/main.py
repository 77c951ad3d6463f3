"""The command line. Each command's module is loaded only when it is used, which keeps the daemon small."""

import argparse
import math
import os
import sys
from collections.abc import Callable, Sequence
from datetime import datetime, tzinfo
from importlib import import_module
from io import TextIOWrapper
from pathlib import Path

from edged.cli.questions import QUESTIONS
from edged.datafiles.options import DATE_ORDERS, DECIMAL_MARKS, UNITS
from edged.datafiles.zones import parse_zone
from edged.site.faults import InputError
from edged.site.presets import CHEMISTRIES

_SITE_HELP = "a site file, or the name of a built-in example such as cabin"


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a locale without a degree sign is no reason to fail
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # on matrices this small, threads only wait for each other
    parsed = _parser().parse_args(arguments)
    if parsed.command == "run":
        _load_structlog_alone()
    try:
        status: int = import_module(f"edged.cli.{parsed.command}").main(parsed)
        sys.stdout.flush()
    except InputError as error:
        print(f"edged: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python reports it again on the way out
        return 141
    return status


def _load_structlog_alone() -> None:
    """It would load rich, which comes with the demo's broker, only to colour tracebacks. That costs megabytes."""
    if "rich" in sys.modules:
        return
    sys.modules["rich"] = None  # type: ignore[assignment]  # so that importing it fails
    try:
        import_module("structlog")
    finally:
        del sys.modules["rich"]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="edged", description="A controller for off-grid solar and battery sites.", allow_abbrev=False
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, default_site: str | None = None) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        added.add_argument("site", metavar="SITE", nargs=default_site and "?", default=default_site, help=_SITE_HELP)
        return added

    demo = command("demo", "Run the real daemon against simulated equipment, in fast time.", "cabin")
    demo.add_argument("--speed", type=_number(0.1, 1e9), default=1800, metavar="N", help="times real time (1800)")
    demo.add_argument("--hours", type=_number(0.001, 87_840), metavar="H", help="how long to simulate (48)")
    demo.add_argument("--data", type=Path, action="append", metavar="CSV", help="replay this file; may be repeated")
    demo.add_argument("--json", action="store_true", help="print only a summary, as JSON")
    _add_replay_options(demo)

    _add_backtest_options(command("backtest", "Replay recorded load and PV, and compare the rules with the planner."))
    purpose = "Write a first site file. With no flag it asks each question; with any, the others take their defaults."
    init = commands.add_parser("init", help=purpose.partition(" With")[0], description=purpose, allow_abbrev=False)
    init.add_argument("file", type=Path, nargs="?", default="site.toml", metavar="FILE", help="a new file (site.toml)")
    for question in QUESTIONS:
        init.add_argument(question.flag, metavar="ANSWER", help=f"{question.text}?")
    command("check", "Check a site file, and say what its hardware can and cannot do.")
    command("probe", "Read every device once, and print its values or what is likely wrong. It writes nothing.")
    for added in (
        command("run", "Run the daemon."),
        command("safe", "Leave the equipment in settings that can stand without edged, as a stop does."),
    ):
        added.add_argument(
            "--state-dir", type=Path, metavar="DIR", help="where state is kept (~/.local/state/edged/<site>)"
        )
        added.add_argument("--observe", action="store_true", help="write to no device")
    command("status", "Ask the running daemon how the site is.")
    export = command("export", "Print the history as CSV, which backtest reads.")
    export.add_argument("--state-dir", type=Path, metavar="DIR", help="as given to run")
    export.add_argument("--from", type=_date, dest="start", metavar="DATE", help="the first day, such as 2026-07-01")
    export.add_argument("--days", type=_number(0.001, 36_600), metavar="N", help="how many; without --from, the last")
    command("sim", "Serve the site's simulated devices at the loopback addresses in its file.")

    purpose = "Estimate the state of charge from a battery's log, and print time_s,soc."
    _add_soc_options(commands.add_parser("soc", help=purpose, description=purpose, allow_abbrev=False))
    return parser


def _add_backtest_options(backtest: argparse.ArgumentParser) -> None:
    add = backtest.add_argument
    add("data", type=Path, nargs="+", metavar="DATA", help="CSV files with the load and the PV")
    add("--policy", choices=("rules", "mpc"), help="run only this one (both)")
    add("--forecast", choices=("history", "perfect"), default="history", help="what the planner knows (history)")
    add("--days", type=_number(0.001, 36_600), metavar="N", help="how long to replay (to the end of the data)")
    add("--initial-soc", type=_number(0, 1), metavar="S", help="the state of charge at the start, from 0 to 1")
    add("--json", action="store_true", help="print only the summaries, as JSON")
    add("--trace", type=Path, metavar="CSV", help="write the powers and the SOC over time")
    add("--report", type=Path, metavar="HTML", help="write one page with plots")
    _add_replay_options(backtest)


def _add_replay_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--from", type=_date, dest="start", metavar="DATE", help="when to start, such as 2011-07-01")
    parser.add_argument("--pv-scale", type=_number(0, 1000), default=1.0, metavar="X", help="multiply the PV")
    parser.add_argument("--load-scale", type=_number(0, 1000), default=1.0, metavar="X", help="multiply the demand")
    add = _add_reading_options(parser, "the site's", load="the demand, or its entity id", pv="the PV, or its entity id")
    add("--unit", type=_unit, choices=UNITS, help="of both: power, energy in each row, or a running total")
    add("--load-unit", type=_unit, choices=UNITS, metavar="UNIT", help="of the load alone")
    add("--pv-unit", type=_unit, choices=UNITS, metavar="UNIT", help="of the PV alone")
    add("--time-marks", choices=("start", "end"), help="which end of its interval a row's time is (start)")
    add("--fill-gaps", action="store_true", help="fill gaps of over an hour from the day before")


def _add_reading_options(parser: argparse.ArgumentParser, zone: str, **columns: str) -> Callable[..., object]:
    """Return what adds further options to the same group."""
    add = parser.add_argument_group("reading the data", "Needed only where a file leaves doubt.").add_argument
    for role, content in {"time": "the time", **columns}.items():
        add(f"--{role}-column", metavar="NAME", help=f"the column with {content}")
    add("--date-order", type=str.lower, choices=DATE_ORDERS, help="how to read a date like 01/02/2024")
    add("--timezone", type=_zone, metavar="ZONE", help=f"of times with no offset, as Europe/Berlin or UTC+10 ({zone})")
    add("--decimal", type=_decimal, choices=DECIMAL_MARKS, help="the decimal mark")
    return add


def _add_soc_options(soc: argparse.ArgumentParser) -> None:
    columns = "time_s,current_a,voltage_v, and perhaps temperature_c and a true soc to score against"
    soc.add_argument("log", type=Path, metavar="LOG", help=f"a CSV file with {columns}")
    soc.add_argument("--chemistry", type=str.lower, choices=CHEMISTRIES, help="the cells' preset")
    soc.add_argument("--nominal-v", type=_number(1, 1500), metavar="V", help="the bank's nameplate voltage")
    soc.add_argument("--capacity-ah", type=_number(0.01, 1e6), metavar="AH", help="the bank's nameplate capacity")
    soc.add_argument("--initial-soc", type=_number(0, 1), metavar="S", help="from 0 to 1 (by the first voltage)")
    soc.add_argument("--method", choices=("kalman", "count", "network"), help="(kalman, or network with its file)")
    network = soc.add_mutually_exclusive_group()
    network.add_argument("--train", type=Path, metavar="FILE", help="fit a network to the log's soc, and save it")
    network.add_argument("--network", type=Path, metavar="FILE", help="use what --train saved")
    _add_reading_options(soc, "UTC", current="the current", voltage="the voltage")


def _number(low: float, high: float) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"{text!r} is not a number from {low:g} to {high:g}")
        return value

    return convert


def _unit(text: str) -> str:
    return next((unit for unit in UNITS if unit.lower() == text.lower()), text)


def _decimal(text: str) -> str:
    return next((name for name, mark in DECIMAL_MARKS.items() if mark == text), text.lower())


def _zone(text: str) -> tzinfo:
    try:
        return parse_zone(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _date(text: str) -> datetime:
    try:
        date = datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date; write it like 2011-07-01") from None
    if not 2000 < date.year < 2200:
        raise argparse.ArgumentTypeError("the year must be from 2001 to 2199")
    return date
