"""Opening the data files that a command was given."""

import argparse
import sys
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from math import inf

from edged.datafiles.coverage import report_gaps
from edged.datafiles.options import Options
from edged.datafiles.plausibility import doubts
from edged.datafiles.series import Series
from edged.datafiles.site_data import read_site_data
from edged.datafiles.timeline import duration, local_time
from edged.site.faults import InputError
from edged.site.schema import Site


def open_series(
    site: Site, arguments: argparse.Namespace, duration_s: float | None, *, longest_s: float = inf
) -> tuple[Series, float, float, list[str]]:
    """Return the scaled data, the span to run, and the notes on reading it, which also go to standard error."""
    options = replace(
        reading_options(arguments, site.zone), keep_seconds=site.bus is not None, has_array=bool(site.arrays)
    )
    data = read_site_data(arguments.data, options)
    series = data.series.scaled(arguments.load_scale, arguments.pv_scale)
    notes = data.notes
    first_utc_s = series.starts_utc_s[0]
    start_utc_s = site_utc_s(site, arguments.start) if arguments.start else first_utc_s
    end_utc_s = min(series.end_utc_s, start_utc_s + longest_s) if duration_s is None else start_utc_s + duration_s
    covered = f"{local_time(first_utc_s, site.zone)} to {local_time(series.end_utc_s, site.zone)}"
    try:
        if not first_utc_s <= start_utc_s < end_utc_s <= series.end_utc_s + 1e-3:
            files = ", ".join(map(str, arguments.data))
            length_flag = "--days" if "days" in arguments else "--hours"
            raise InputError(f"{files}: the data covers {covered}. Choose --from and {length_flag} within that.")
        notes.append(
            f"The data covers {covered} ({duration(series.end_utc_s - first_utc_s)}). "
            f"Load peaks at {max(series.loads_w):,.0f} W and PV at {max(series.pvs_w):,.0f} W."
        )
        notes.extend(doubts(site, series))
        notes.extend(report_gaps(data.gaps, start_utc_s, end_utc_s, site.zone, fill=options.fill_gaps))
    finally:
        print(*notes, sep="\n", file=sys.stderr)  # a misreading may be why the span is refused
    return series, start_utc_s, end_utc_s, notes


def reading_options(arguments: argparse.Namespace, site_zone: tzinfo = UTC) -> Options:
    """A flag that the command lacks counts as not given."""
    flags = vars(arguments)
    return Options(
        columns={role: flags.get(f"{role}_column") for role in ("time", "load", "pv", "current", "voltage")},
        units={role: flags.get(f"{role}_unit") or flags.get("unit") for role in ("load", "pv")},
        date_order=flags.get("date_order"),
        decimal=flags.get("decimal"),
        zone=flags.get("timezone"),
        site_zone=site_zone,
        time_marks=flags.get("time_marks"),
        fill_gaps=flags.get("fill_gaps", False),
    )


def site_utc_s(site: Site, when: datetime) -> float:
    return (when if when.tzinfo else when.replace(tzinfo=site.zone)).timestamp()
