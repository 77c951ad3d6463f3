"""A small store's demand over the WLTC class 3b speed trace."""

import csv
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

PEAK_W = 100.0
_MASS_KG = 1500.0
_ROLLING_N = 150.0
_DRAG_N_PER_V2 = 0.4
_EFFICIENCY = 0.9
_RECOVERED = 0.6
_START = datetime.fromisoformat("2026-03-20T12:00+11:00")


def write_drive_cycle(trace: Path, to: Path) -> Path:
    """Write a mid-size car's power at the battery, scaled to its peak. Braking stands in the PV column."""
    speeds = [float(row["speed_kmh"]) / 3.6 for row in csv.DictReader(trace.read_text().splitlines())]
    powers_w = []
    for before, after in pairwise(speeds):
        speed = (before + after) / 2
        wheel_w = (_MASS_KG * (after - before) + _ROLLING_N + _DRAG_N_PER_V2 * speed**2) * speed
        powers_w.append(wheel_w / _EFFICIENCY if wheel_w > 0 else wheel_w * _RECOVERED)
    scaled_w = [each * PEAK_W / max(powers_w) for each in powers_w]
    rows = (
        f"{(_START + timedelta(seconds=second)).isoformat()},{max(watts, 0):.2f},{max(-watts, 0):z.2f}\n"
        for second, watts in enumerate(scaled_w)
    )
    to.write_text("time,load_w,pv_w\n" + "".join(rows))
    return to
