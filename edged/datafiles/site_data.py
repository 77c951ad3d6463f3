"""A site's load and PV, from one file or several."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from edged.datafiles.column_names import LOAD, PV, Role, listed
from edged.datafiles.options import Options
from edged.datafiles.power import add_readings
from edged.datafiles.power_track import Gap, Track
from edged.datafiles.readings import DataFile, Readings, read_file
from edged.datafiles.series import Series
from edged.datafiles.timeline import local_time
from edged.site.faults import InputError


@dataclass(frozen=True)
class SiteData:
    series: Series
    gaps: dict[str, list[Gap]]  # by quantity
    notes: list[str]


def read_site_data(paths: Sequence[Path], options: Options) -> SiteData:
    if not options.has_array:
        return _load_alone(paths, options)
    (load, pv), notes = _tracks(paths, (LOAD, PV), options)
    if max(load.starts_utc_s[0], pv.starts_utc_s[0]) >= min(load.end_utc_s, pv.end_utc_s):
        spans = "; ".join(_span(track, options) for track in (load, pv))
        raise InputError(
            f"{', '.join(map(str, paths))}: {spans}. Export both for the same days, or check --date-order."
        )
    if abs(load.starts_utc_s[0] - pv.starts_utc_s[0]) + abs(load.end_utc_s - pv.end_utc_s) > 3600:
        notes.append(f"Only the span with both is used: {_span(load, options)}; {_span(pv, options)}.")
    return SiteData(_on_one_axis(load, pv), {LOAD.label: load.gaps, PV.label: pv.gaps}, notes)


def _load_alone(paths: Sequence[Path], options: Options) -> SiteData:
    (load,), notes = _tracks(paths, (LOAD,), options)
    notes.append("The site has no array, so only the load is used.")
    no_pv_w = array("d", [0.0]) * len(load.watts)
    series = Series(load.starts_utc_s, load.watts, no_pv_w, load.end_utc_s, load.filled)
    return SiteData(series, {LOAD.label: load.gaps}, notes)


def _tracks(paths: Sequence[Path], roles: Sequence[Role], options: Options) -> tuple[list[Track], list[str]]:
    files = [read_file(path, options) for path in dict.fromkeys(paths)]
    notes = {file.path: [f"{file.path}: {file.note}.", *_passed_over(file, options)] for file in files}
    tracks = []
    for role, sources in [(role, _sources(files, role, options)) for role in roles]:
        tracks.append(Track(role, options.fill_gaps))
        for readings in sources:
            note = add_readings(tracks[-1], readings, options.units.get(role.key), options.keep_seconds)
            notes[readings.table.path].append(f"  {note}.")
    return tracks, [line for lines in notes.values() for line in lines]


def _passed_over(file: DataFile, options: Options) -> Iterator[str]:
    taken = [readings.name for readings in file.readings]
    for role in (readings.role for readings in file.readings):
        others = [name for name in file.offered if name not in taken and role.rank(name)]
        if others and not options.columns.get(role.key):
            yield f"  Not taken as {role.label}: {listed(others)}. {role.flag} overrules that."


def _sources(files: list[DataFile], role: Role, options: Options) -> list[Readings]:
    """Return the role's readings, oldest first. Files may follow one another, but not rival one another."""
    sources = [readings for file in files for readings in file.readings if readings.role is role]
    if not sources:
        wanted = options.columns.get(role.key)
        names = listed([name for file in files for name in file.offered])
        problem = f"none of {names} is {f'named {wanted!r}' if wanted else f'known as {role.label}'}"
        paths = ", ".join(str(file.path) for file in files)
        raise InputError(f"{paths}: {problem}. Name it with {role.flag}, or add the file that has it.")
    sources.sort(key=lambda readings: readings.times_utc_s[0])
    for before, after in pairwise(sources):
        ends_s = before.times_utc_s[-1], after.times_utc_s[-1]
        if min(ends_s) - after.times_utc_s[0] > (ends_s[1] - after.times_utc_s[0]) / 2:
            problem = f"{before.table.path} and {after.table.path} both give {role.label} for the same time"
            raise InputError(f"{problem}. Choose one, as with {role.flag} '{after.table.path}:{after.name}'.")
    return sources


def _span(track: Track, options: Options) -> str:
    start, end = (local_time(utc_s, options.site_zone) for utc_s in (track.starts_utc_s[0], track.end_utc_s))
    return f"{track.role.label} runs from {start} to {end}"


def _on_one_axis(load: Track, pv: Track) -> Series:
    """A row starts wherever either changes, so that no energy moves in time."""
    if load.starts_utc_s == pv.starts_utc_s:
        filled = bytearray(map(max, load.filled, pv.filled))
        return Series(load.starts_utc_s, load.watts, pv.watts, min(load.end_utc_s, pv.end_utc_s), filled)
    now_s = max(load.starts_utc_s[0], pv.starts_utc_s[0])
    series = Series(array("d"), array("d"), array("d"), min(load.end_utc_s, pv.end_utc_s))
    loads = load.rows_from(now_s)
    pvs = pv.rows_from(now_s)
    load_end_s = pv_end_s = now_s
    while now_s < series.end_utc_s:
        if load_end_s <= now_s:
            load_end_s, load_w, load_filled = next(loads)
        if pv_end_s <= now_s:
            pv_end_s, pv_w, pv_filled = next(pvs)
        series.starts_utc_s.append(now_s)
        series.loads_w.append(load_w)
        series.pvs_w.append(pv_w)
        series.filled.append(load_filled or pv_filled)
        now_s = min(load_end_s, pv_end_s)
    return series
