"""edged backtest"""

import argparse
import json
import sys
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from edged.backtest.comparison import POLICY_NAMES, Summaries, table, verdict
from edged.backtest.policies import run_policies
from edged.backtest.policy_run import Backtest, Result
from edged.backtest.report import report
from edged.backtest.worker import WorkerError
from edged.cli.data import open_series
from edged.cli.progress import Progress
from edged.cli.results import result_file
from edged.datafiles.timeline import duration, local_time
from edged.simulation.plant import middle_soc
from edged.site.load import find_site, load_site
from edged.site.schema import Site


def main(arguments: argparse.Namespace) -> int:
    site_path = find_site(arguments.site)
    site = replace(load_site(site_path), devices={})
    series, start_utc_s, end_utc_s, notes = open_series(site, arguments, arguments.days and arguments.days * 86400)
    backtest = Backtest(
        site=site,
        series=series,
        start_utc_s=start_utc_s,
        end_utc_s=end_utc_s,
        initial_soc=middle_soc(site) if arguments.initial_soc is None else arguments.initial_soc,
        forecast=arguments.forecast,
        traced=arguments.trace is not None,
        recorded=arguments.report is not None,
    )
    policies = [arguments.policy] if arguments.policy else list(POLICY_NAMES)
    heading = _heading(backtest, policies)
    try:
        with ExitStack() as files:
            used: list[Path] = [site_path, *arguments.data]
            trace = None
            page = None
            if arguments.trace:
                trace = files.enter_context(result_file(arguments.trace, used))
                used.append(arguments.trace)
            if arguments.report:
                page = files.enter_context(result_file(arguments.report, used))
            results = _run(backtest, policies, trace)
            summaries = {policy: result.summary for policy, result in results.items()}
            if page:
                records = {policy: result.record for policy, result in results.items()}
                page.write(report(site, heading, summaries, records, notes))
    except WorkerError as error:
        print(f"edged: {error}", file=sys.stderr)
        return 1
    print(json.dumps(summaries, indent=2) if arguments.json else _side_by_side(site, heading, summaries))
    return 0


def _run(backtest: Backtest, policies: list[str], trace: TextIO | None) -> dict[str, Result]:
    with closing(Progress()) as progress:
        return run_policies(backtest, policies, trace, lambda policy, share: progress.show(POLICY_NAMES[policy], share))


def _heading(backtest: Backtest, policies: list[str]) -> str:
    length = duration(backtest.end_utc_s - backtest.start_utc_s)
    start = local_time(backtest.start_utc_s, backtest.site.zone)
    heading = f"{length} from {start}, starting at {backtest.initial_soc:.0%}."
    if "mpc" in policies:
        heading += f" The plan knows {'the future' if backtest.forecast == 'perfect' else 'only the past'}."
    return heading


def _side_by_side(site: Site, heading: str, summaries: Summaries) -> str:
    rows = table(site, summaries)
    width = max(len(row[0]) for row in rows)
    lines = [label.ljust(width) + "".join(value.rjust(16) for value in values) for label, *values in rows]
    return "\n".join((f"{site.name}: {heading}", "", *lines, "", verdict(site, summaries)))
