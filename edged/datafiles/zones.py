"""Time zones as a flag or a header names them."""

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

IN_HEADER = re.compile(
    r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific)(?:/[\w-]+){1,2}"
    r"|(?<![A-Za-z])(?i:UTC|GMT)(?![A-Za-z])(?: ?[-+] ?\d\d?(?::?\d\d)?)?"
)


def parse_zone(text: str) -> tzinfo:
    plain = text.upper().replace(" ", "")
    if offset := re.fullmatch(r"(?:UTC|GMT)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", plain):
        return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    try:
        return ZoneInfo("UTC" if plain in ("UTC", "GMT") else text)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{text!r} is not a zone; write it like Europe/Berlin or UTC+10") from None
