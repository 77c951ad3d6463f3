"""A backtest as one HTML page that fetches nothing."""

from array import array
from collections.abc import Iterator, Sequence
from html import escape
from itertools import accumulate, groupby
from pathlib import Path
from string import Template

from edged.backtest.comparison import POLICY_NAMES, Summaries, table, verdict
from edged.backtest.plots import Curve, plot
from edged.backtest.trace import Row
from edged.site.schema import Site

INTERVAL_S = 1800.0
_CLOSE_UP_ROWS = 7 * 48
_MOST_POINTS = 400


class Record:
    """One policy's rows, by column, and the cost up to the end of each."""

    def __init__(self) -> None:
        self.columns = {name: array("d") for name in (*Row._fields, "cost")}

    def add(self, row: Row, cost: float) -> None:
        for column, value in zip(self.columns.values(), (*row, cost), strict=True):
            column.append(value)

    def points(self, name: str, scale: float, rows: slice) -> list[tuple[float, float]]:
        pairs = zip(self.columns["utc_s"][rows], self.columns[name][rows], strict=True)
        return [(utc_s, value * scale) for utc_s, value in pairs]


def report(site: Site, heading: str, summaries: Summaries, records: dict[str, Record], notes: Sequence[str]) -> str:
    headings, *rows = table(site, summaries)
    cells = "".join(f"<tr><th>{escape(label)}{''.join(f'<td>{each}' for each in values)}" for label, *values in rows)
    return Template(Path(__file__).with_suffix(".html").read_text(encoding="utf-8")).substitute(
        site=escape(site.name),
        heading=escape(heading),
        verdict=escape(verdict(site, summaries)),
        table=f"<thead><tr>{''.join(f'<th>{each}' for each in headings)}<tbody>{cells}",
        whole="\n".join(_whole_run(site, records)),
        close_up="\n".join(_close_up(site, records)),
        notes="".join(f"<li>{escape(note)}" for note in notes),
    )


def _whole_run(site: Site, records: dict[str, Record]) -> Iterator[str]:
    count = len(next(iter(records.values())).columns["utc_s"])
    everything = slice(None)
    thinned = slice((count - 1) % (gap := count // _MOST_POINTS + 1), None, gap)
    if site.sources:
        curves = [
            Curve(POLICY_NAMES[each], each, record.points("cost", 1, thinned)) for each, record in records.items()
        ]
        yield plot("Cost so far", "at the site file's prices", curves, site.zone)
    if any(max(record.columns["unserved_w"]) > 0 for record in records.values()):
        curves = []
        for policy, record in records.items():
            times, energies_kwh = zip(*record.points("unserved_w", INTERVAL_S / 3.6e6, everything), strict=True)
            sums = list(zip(times, accumulate(energies_kwh), strict=True))
            curves.append(Curve(POLICY_NAMES[policy], policy, sums[thinned]))
        yield plot("Unserved so far", "kWh", curves, site.zone)
    if count > _CLOSE_UP_ROWS:
        bands = [_daily_band(site, policy, record.points("soc", 100, everything)) for policy, record in records.items()]
        yield plot("Each day's range of SOC", "%", [*bands, _floor(site, bands[0])], site.zone, top=100)


def _close_up(site: Site, records: dict[str, Record]) -> Iterator[str]:
    rows = _leanest_week(next(iter(records.values())))
    socs = [Curve(POLICY_NAMES[each], each, record.points("soc", 100, rows)) for each, record in records.items()]
    yield plot("SOC", "%", [*socs, _floor(site, socs[0])], site.zone, top=100)
    for policy, record in records.items():
        curves = []
        for label, name in ("PV", "pv"), ("Grid", "grid"), ("Generator", "generator"), ("Unserved", "unserved"):
            points = record.points(f"{name}_w", 1e-3, rows)
            if any(value > 0 for _, value in points):
                curves.append(Curve(label, name, points, [(points[0][0], 0.0), (points[-1][0], 0.0)]))
        curves.append(Curve("Load", "load", record.points("load_w", 1e-3, rows)))
        yield plot(POLICY_NAMES[policy], "kW", curves, site.zone)


def _leanest_week(record: Record) -> slice:
    columns = (record.columns[name] for name in ("pv_w", "curtailed_w", "load_w", "unserved_w"))
    sums = [0.0, *accumulate(pv + spare - load - short for pv, spare, load, short in zip(*columns, strict=True))]
    starts = range(max(len(sums) - _CLOSE_UP_ROWS, 1))
    first = min(starts, key=lambda row: sums[min(row + _CLOSE_UP_ROWS, len(sums) - 1)] - sums[row])
    return slice(first, first + _CLOSE_UP_ROWS)


def _daily_band(site: Site, policy: str, points: list[tuple[float, float]]) -> Curve:
    days = [list(day) for _, day in groupby(points, lambda point: site.local(point[0]).date())]
    highs, lows = ([(day[0][0], pick(soc for _, soc in day)) for day in days] for pick in (max, min))
    return Curve(POLICY_NAMES[policy], policy, highs, lows)


def _floor(site: Site, beside: Curve) -> Curve:
    return Curve("Floor", "floor", [(beside.points[end][0], site.bank.min_soc * 100) for end in (0, -1)])
