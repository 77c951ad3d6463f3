"""Dates as people spell them, and which of their numbers is the day."""

import re
from collections import Counter
from collections.abc import Iterable
from datetime import date
from itertools import groupby

from edged.datafiles.column_names import words
from edged.datafiles.options import DATE_ORDERS

_MONTHS = (
    "jan", "feb|fev", "mar|mrz|maer", "apr|avr", "may|mai", "jun|juin",
    "jul|juil", "aug|aou", "sep", "o[ck]t", "nov", "de[cz]",
)  # fmt: skip
_FILLER = re.compile(
    r"(mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son)\w*|mo|di|mi|do|fr|sa|so|st|nd|rd|th|at|um|t"
)


def readings(text: str) -> dict[str, date]:
    """Return the date that the text gives in each order that fits. One that shows its own order is under ""."""
    parts = [part for part in words(text).split() if not _FILLER.fullmatch(part)]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3:
        return {}
    if not all(part.isdecimal() for part in parts):
        months = [str(n) for part in parts for n, month in enumerate(_MONTHS, 1) if re.match(month, part)]
        numbers = [part for part in parts if part.isdecimal()]
        if len(months) != 1 or len(numbers) != 2:
            return {}
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        orders = {"": (year, months[0], day)}
    elif len(parts[0]) == 4:
        orders = {"": (parts[0], parts[1], parts[2])}
    else:
        orders = {
            order: (parts[order.find("y")], parts[order.find("m")], parts[order.find("d")]) for order in DATE_ORDERS
        }
    return {order: found for order, fields in orders.items() if (found := _date(*fields))}


def _date(year: str, month: str, day: str) -> date | None:
    try:
        return date(int(f"20{year}" if len(year) == 2 else year), int(month), int(day)) if len(year) in (2, 4) else None
    except (ValueError, OverflowError):
        return None


def likely_orders(texts: Iterable[str]) -> list[str]:
    """Return the orders that fit all of a file's dates and, among those, make most of them follow day on day."""
    orders = list(DATE_ORDERS)
    next_days = Counter[str]()
    before = dict[str, date]()
    dotted = False
    for text, _ in groupby(texts):
        dates = readings(text)
        if not (fitting := [order for order in orders if order in dates]):
            continue
        if len(orders := fitting) == 1:
            return orders
        next_days.update(order for order in orders if order in before and abs(dates[order] - before[order]).days == 1)
        before = dates
        dotted = "." in text
    most = max(next_days[order] for order in orders)
    orders = [order for order in orders if next_days[order] == most]
    if dotted and "dmy" in orders:
        return ["dmy"]
    return [order for order in orders if order != "ymd"] or orders  # a short year first is rare enough to need proof
