"""Reading a TOML file, and pointing at the lines of its faults."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edged.site.faults import Faults, InputError
from edged.site.text_file import UNDECODABLE, read_text

MAX_BYTES = 256 * 1024
_SYNTAX_MENDS = (
    ("[\u201c\u201d\u201e\u2018\u2019]", 'Use straight quotes ("), not curly ones.'),
    ("=\\s*[\u2212\u2013]", "Use a plain minus sign (-)."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r"=\s*-?[\d.]+\s*[A-Za-z%°]", "Write the number alone: its unit is in the key's name."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*\[?\s*([A-Za-z/]|\d\d?:)", 'Put text in double quotes, such as name = "cabin".'),
)


@dataclass(frozen=True)
class TomlFile:
    path: Path
    text: str
    tables: dict[str, Any]

    def raise_for(self, faults: Faults) -> None:
        """Raise one error that lists every fault, in the file's order."""
        if not faults.found:
            return
        placed = sorted(((self.line_of(fault.key), fault) for fault in faults.found), key=lambda pair: pair[0])
        lines = [f"{self.path} has {len(placed)} fault{'s' if len(placed) > 1 else ''}:"]
        for line, fault in placed:
            lines += [f"  {f'line {line}: ' if line else ''}{fault.key}: {fault.problem}", f"      {fault.mend}"]
        raise InputError("\n".join(lines))

    def line_of(self, key: str) -> int:
        """Return the line of the key, else of its nearest table, else 0."""
        table = ""
        best_line = 0
        best_length = 0
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := re.match(r"\s*\[+([^\]=,]+)\]", line):
                here = table = header[1].replace('"', "").strip()
            elif assignment := re.match(r"\s*([\w.-]+)\s*=", line):
                here = f"{table}.{assignment[1]}".lstrip(".")
            else:
                continue
            if f"{key}.".startswith((f"{here}.", f"{here}[")) and len(here) > best_length:
                best_line = number
                best_length = len(here)
        return best_line


def read_toml(path: Path) -> TomlFile:
    text = read_text(path, MAX_BYTES)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_syntax_mend(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} nests too deeply or holds a huge number. Check that it is the right file.") from None
    # A legacy code page is harmless in comments, but in a value it could only be guessed at.
    if UNDECODABLE in repr(tables):
        lines = [n for n, line in enumerate(text.split("\n"), 1) if UNDECODABLE in line.split("#")[0]]
        raise InputError(f"{path}: {f'line {lines[0]}' if lines else 'a value'} is not UTF-8. Save the file as UTF-8.")
    return TomlFile(path, text, tables)


def _syntax_mend(text: str, message: str) -> str:
    if "twice" in message or "overwrite" in message:
        return "Keep only one of the two."
    place = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    return next((mend for pattern, mend in _SYNTAX_MENDS if re.search(pattern, line)), "Mend that line.")
