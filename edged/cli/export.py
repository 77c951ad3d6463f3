"""edged export"""

import argparse
import sys
from math import inf

from edged.cli.data import site_utc_s
from edged.cli.service import default_state_dir, service_state_dir
from edged.daemon.storage.history_file import HistoryFile, Row
from edged.daemon.storage.state_file import DamagedError, StorageError
from edged.site.faults import InputError
from edged.site.load import find_site, load_site
from edged.site.schema import Site

# The first two are what a backtest means by them.
_COLUMNS = {
    "load_w": "demand_w",
    "pv_w": "available_w",
    **{name: name for name in ("soc", "voltage_v", "battery_w", "generator_w", "grid_w")},
    "served_w": "load_w",
    "harvested_w": "pv_w",
}
_FORMS = {"soc": ".4f", "voltage_v": ".2f"}


def main(arguments: argparse.Namespace) -> int:
    site = load_site(path := find_site(arguments.site))
    history = HistoryFile(arguments.state_dir or service_state_dir(path) or default_state_dir(site))
    try:
        rows = _rows(site, history, arguments) if history.path.exists() else []
    except (StorageError, DamagedError, OSError) as error:
        raise InputError(f"{history.path} cannot be read: {error}. The service's history needs sudo.") from None
    if not history.path.exists():
        raise InputError(f"There is no history in {history.path.parent}. Give the --state-dir that edged runs with.")
    if not rows:
        raise InputError(f"{history.path} has no rows for that time. Check --from. A new row takes up to 15 minutes.")
    print("time", *_COLUMNS, sep=",")
    for row in rows:
        print(site.local(row.start_s).isoformat(), *(_cell(row, name) for name in _COLUMNS.values()), sep=",")
    unknown = sum(row.demand_w is None or row.available_w is None for row in rows)
    gaps = f" In {unknown:,} the load or the PV is unknown, as in a cutoff or with no shunt." if unknown else ""
    print(f"{len(rows):,} rows of {rows[0].length_s // 60} min.{gaps}", file=sys.stderr)
    return 0


def _rows(site: Site, history: HistoryFile, arguments: argparse.Namespace) -> list[Row]:
    """Every row is as long as the span's longest, so that a gap shows as one."""
    length_s = arguments.days * 86400 if arguments.days else inf
    from_s = site_utc_s(site, arguments.start) if arguments.start else history.end_s() - length_s
    to_s = from_s + length_s if arguments.start else inf
    step_s = history.longest_row_s(from_s, to_s)
    return history.means(from_s, to_s, step_s) if step_s else []


def _cell(row: Row, name: str) -> str:
    if (value := getattr(row, name)) is None:
        return ""
    return format(max(value, 0.0) if name == "demand_w" else value, "z" + _FORMS.get(name, ".1f"))
