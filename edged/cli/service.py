"""Finding the site and the state for the commands that guard it: run and safe."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from edged.daemon.equipment.roles import Wiring
from edged.daemon.equipment.wiring import require_hardware, wired
from edged.daemon.lifecycle import last_site
from edged.site.faults import InputError
from edged.site.load import find_site
from edged.site.schema import Site
from edged.site.toml_file import read_toml

_SERVICE_SITES = ("etc", "edged")
_SERVICE_STATE = "var/lib/edged"


@dataclass(frozen=True)
class Opened:
    site: Site
    wiring: Wiring
    state_dir: Path
    copy: dict[str, bytes] = field(default_factory=dict)  # to keep once the site has worked
    fault: str | None = None  # of the site file, if this is the last one that worked


def open_or_fall_back(name: str, state_dir: Path | None) -> Opened:
    """Raise InputError only if the file is faulty and no site has ever run from it."""
    state_dir = state_dir or _from_systemd()
    try:
        file = read_toml(find_site(name))
        site, wiring = wired(file)
        require_hardware(file.path, site, wiring)
    except Exception as error:
        for folder in [state_dir] if state_dir else _own_folders():
            if last := last_site.load(Path(name), folder):
                return Opened(*last, state_dir=folder, fault=str(error))
        raise
    copy = {}
    with suppress(OSError, InputError):  # a file that has gone since it was read costs only the copy
        copy = last_site.copy_of(file, site)
    return Opened(site, wiring, state_dir or default_state_dir(site), copy)


def service_state_dir(site_file: Path) -> Path | None:
    """Return where the service keeps its state, if this is the service's site file."""
    folder = site_file.absolute().parent.resolve()
    return folder.parent.parent / _SERVICE_STATE if folder.parts[-2:] == _SERVICE_SITES else None


def default_state_dir(site: Site) -> Path:
    return _from_systemd() or _own_states() / site.name


def _from_systemd() -> Path | None:
    folders = os.environ.get("STATE_DIRECTORY")
    return Path(folders.split(":")[0]) if folders else None


def _own_states() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "edged"


def _own_folders() -> list[Path]:
    """A file that cannot be read gives no site's name, so each is tried: the latest first, in case it was renamed."""
    try:
        return sorted(_own_states().iterdir(), key=lambda folder: -folder.stat().st_mtime)
    except OSError:
        return []
