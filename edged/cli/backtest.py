"""edged backtest"""

import argparse
import json
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import TextIO

from edged.backtest import report
from edged.backtest.comparison import POLICY_NAMES, Summaries, table, verdict
from edged.backtest.replay import Replay
from edged.backtest.step_length import LONG_S
from edged.backtest.trace import Row, Tracer
from edged.cli.data import open_series
from edged.cli.progress import Progress
from edged.cli.results import result_file
from edged.datafiles.timeline import duration, local_time
from edged.simulation.plant import cost_so_far, middle_soc
from edged.site.load import find_site, load_site
from edged.site.schema import Site


def main(arguments: argparse.Namespace) -> int:
    site_path = find_site(arguments.site)
    site = replace(load_site(site_path), devices={})
    series, start_utc_s, end_utc_s, notes = open_series(site, arguments, arguments.days and arguments.days * 86400)
    soc = middle_soc(site) if arguments.initial_soc is None else arguments.initial_soc
    policies = [arguments.policy] if arguments.policy else list(POLICY_NAMES)
    heading = f"{duration(end_utc_s - start_utc_s)} from {local_time(start_utc_s, site.zone)}, starting at {soc:.0%}."
    if "mpc" in policies:
        heading += f" The plan knows {'the future' if arguments.forecast == 'perfect' else 'only the past'}."
    summaries: Summaries = {}
    records = {policy: report.Record() for policy in policies}
    with ExitStack() as files:
        used = [site_path, *arguments.data]
        trace = arguments.trace and files.enter_context(result_file(arguments.trace, used))
        used += [arguments.trace] if arguments.trace else []
        page = arguments.report and files.enter_context(result_file(arguments.report, used))
        if trace:
            print("time", *Row._fields[1:], "policy", sep=",", file=trace)
        for policy in policies:
            replay = Replay(site, series, start_utc_s, soc, arguments.forecast if policy == "mpc" else None)
            tracers = [Tracer(replay.plant, LONG_S, partial(_write_row, trace, site, policy))] if trace else []
            if page:
                tracers.append(Tracer(replay.plant, report.INTERVAL_S, partial(_record, records[policy], replay)))
            with closing(Progress(POLICY_NAMES[policy])) as progress:
                for _ in replay.run(end_utc_s):
                    progress.show(replay.plant.now_s / (end_utc_s - start_utc_s))
            for tracer in tracers:
                tracer.finish()
            summaries[policy] = replay.summary()
        if page:
            page.write(report.report(site, heading, summaries, records, notes))
    print(json.dumps(summaries, indent=2) if arguments.json else _side_by_side(site, heading, summaries))
    return 0


def _write_row(file: TextIO, site: Site, policy: str, row: Row) -> None:
    values = (f"{row.soc:.5f}" if name == "soc" else f"{getattr(row, name):z.1f}" for name in Row._fields[1:])
    print(site.local(round(row.utc_s)).isoformat(), *values, policy, sep=",", file=file)


def _record(record: report.Record, replay: Replay, row: Row) -> None:
    record.add(row, cost_so_far(replay.site, replay.plant))


def _side_by_side(site: Site, heading: str, summaries: Summaries) -> str:
    rows = table(site, summaries)
    width = max(len(row[0]) for row in rows)
    lines = [label.ljust(width) + "".join(value.rjust(16) for value in values) for label, *values in rows]
    return "\n".join((f"{site.name}: {heading}", "", *lines, "", verdict(site, summaries)))
