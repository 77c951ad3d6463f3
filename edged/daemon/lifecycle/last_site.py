"""A copy of the last site file that worked, so that a bad edit or a lost file cannot leave the battery unguarded.

The copy stands alone: it holds the profiles, networks and certificates that the file names, and its brokers'
passwords. It holds no token and no weather service's key, as the battery is safe without them.
"""

import os
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any, Literal

import msgspec

from edged.daemon.equipment.roles import Wiring
from edged.daemon.equipment.wiring import wire
from edged.site.faults import Faults
from edged.site.load import parse_site
from edged.site.schema import Login, Site
from edged.site.toml_file import TomlFile

_FOLDER = "last-site"
_RECORD = "site.json"

Table = dict[str, Any]


@dataclass(frozen=True)
class _Record:
    version: Literal[1]
    path: str  # of the site file
    tables: Table


def copy_of(file: TomlFile, site: Site) -> dict[str, bytes]:
    """Return the copy's files by name. Take it as the site is loaded, before anyone can edit them."""
    tables = deepcopy(file.tables)
    files = {}
    for table, key in _named_files(tables):
        content = (site.folder / table[key]).read_bytes()
        table[key] = f"{sha256(content).hexdigest()[:16]}{Path(table[key]).suffix}"
        files[table[key]] = content
    _inline_password(tables.get("mqtt", {}), site.mqtt)
    for name, device in site.devices.items():
        _inline_password(tables["device"][name], device)
    _remove_secret(tables.get("web", {}), "token")
    if site.forecast and site.forecast.api_key:
        del tables["forecast"]
    record = _Record(version=1, path=_full_name(file.path), tables=tables)
    return files | {_RECORD: msgspec.json.encode(record)}


def keep(files: dict[str, bytes], state_dir: Path) -> None:
    """The record comes last, so that a power cut leaves the old copy or the new one. It may raise OSError."""
    folder = state_dir / _FOLDER
    folder.mkdir(mode=0o700, exist_ok=True)
    for name, content in files.items():
        path = folder / name
        draft = folder / "draft"
        if not path.exists() or path.read_bytes() != content:
            with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    for path in folder.iterdir():
        if path.name not in files:
            path.unlink()


def load(path: Path, state_dir: Path) -> tuple[Site, Wiring] | None:
    """Return the site that last ran from this path, if the folder has a sound copy of it."""
    folder = state_dir / _FOLDER
    wiring = Wiring()
    faults = Faults()
    try:
        record = msgspec.json.decode((folder / _RECORD).read_bytes(), type=_Record)
    except (OSError, msgspec.DecodeError):
        return None
    if record.path != _full_name(path):
        return None
    site = parse_site(record.tables, folder, faults)
    wire(site, wiring, faults)
    return None if faults.found else (site, wiring)


def _full_name(path: Path) -> str:
    """A link is not followed, as it may be the thing that broke."""
    return ascii(str(path.parent.resolve() / path.name))[1:-1]


def _named_files(tables: Table) -> Iterator[tuple[Table, str]]:
    devices = tables.get("device", {}).values()
    yield from ((table, "profile") for table in devices if table["profile"].endswith(".toml"))
    yield from ((table, "ca_file") for table in (tables.get("mqtt", {}), *devices) if "ca_file" in table)
    yield from ((table, "network_file") for table in tables["battery"].values() if "network_file" in table)


def _inline_password(table: Table, login: Login | None) -> None:
    """The file or the variable that it came from may be what breaks."""
    _remove_secret(table, "password")
    if login and login.password:
        table["password"] = login.password


def _remove_secret(table: Table, name: str) -> None:
    for key in (name, f"{name}_file", f"{name}_env"):
        table.pop(key, None)
