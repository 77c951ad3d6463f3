"""What the user has said about their files. None leaves a matter to the file itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo

DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = {"point": ".", "comma": ","}
UNITS = ("W", "kW", "Wh", "kWh", "Wh-total", "kWh-total")


@dataclass(frozen=True)
class Options:
    columns: Mapping[str, str | None] = field(default_factory=dict)  # by role, such as "time" or "pv"
    units: Mapping[str, str | None] = field(default_factory=dict)  # by role
    date_order: str | None = None
    decimal: str | None = None
    zone: tzinfo | None = None
    site_zone: tzinfo = UTC  # for times of which neither the file nor the user gives the zone
    time_marks: str | None = None  # the "start" or the "end" of a row's interval
    fill_gaps: bool = False
    has_array: bool = True  # without one, no PV is read
    keep_seconds: bool = False  # a bus's stores feel what a minute's mean would hide
