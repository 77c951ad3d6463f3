"""Turning a site file into a `Site`."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from edged.site.backup import Generator, Grid
from edged.site.battery import Battery, read_battery
from edged.site.bus import SUPERCAP, Bus, Capacitor
from edged.site.checks import cross_check
from edged.site.faults import Faults, InputError, suggest
from edged.site.forecast import Provider, check_provider
from edged.site.keys import BadValueError, identifier, read_keys
from edged.site.schema import Array, Device, Forewarning, Load, Login, Mqtt, Site
from edged.site.toml_file import read_toml
from edged.site.web import Web, check_token

VERSION = 1
EXAMPLES = Path(__file__).parent / "examples"
_TOP_LEVEL = (
    *("version", "site", "battery", "bus", "pv", "load", "device"),
    *("generator", "grid", "forecast", "mqtt", "web", "warning"),
)
# The reconnect wait already keeps an essential load from chattering, and it should outlast a reboot of the Pi.
_ESSENTIAL = {"min_on_minutes": 0.0, "min_off_minutes": 0.0, "lapse_minutes": 30.0}

T = TypeVar("T")
L = TypeVar("L", bound=Login)


def find_site(name: str) -> Path:
    """Return the file of that name, or else the built-in example."""
    examples = {path.stem: path for path in EXAMPLES.glob("*.toml")}
    if name in examples and not Path(name).is_file():
        return examples[name]
    if not os.path.lexists(name):
        raise InputError(f"{name}: no such file. Give a site file, or an example: {', '.join(sorted(examples))}.")
    return Path(name)


def load_site(path: Path) -> Site:
    """Read and check a site file, short of its devices' profiles."""
    file = read_toml(path)
    faults = Faults()
    site = parse_site(file.tables, path.parent, faults)
    file.raise_for(faults)
    return site


def parse_site(raw: dict[str, Any], folder: Path, faults: Faults) -> Site:
    """Return the best reading of the tables. It is sound only if `faults` stays empty."""
    for name in sorted(raw.keys() - set(_TOP_LEVEL)):
        faults.add(name, "there is no such table or key at the top level.", suggest(name, _TOP_LEVEL))
    if "version" not in raw:
        faults.add("version", "this key is missing.", f"Put version = {VERSION} on the first line.")
    elif raw["version"] != VERSION or isinstance(raw["version"], bool):
        faults.add("version", f"{raw['version']!r} is not known.", f"Write version = {VERSION}, or upgrade edged.")

    def plain(table_type: Callable[..., T], table: Any, where: str, **defaults: Any) -> T:
        return table_type(**read_keys(table_type, table, where, faults, defaults))

    def load(table: Any, where: str, name: str) -> Load:
        return plain(Load, table, where, name=name, **(_ESSENTIAL if table.get("priority") == "essential" else {}))

    def device(table: Any, where: str, name: str) -> Device:
        return _with_secret(plain(Device, table, where, name=name), where, folder, faults)

    site = plain(Site, raw.get("site", {}), "site", folder=folder)
    batteries, capacitor = _stores(raw, site, faults)
    site = replace(
        site,
        batteries=batteries,
        capacitor=capacitor,
        bus=_bus(raw, batteries, capacitor, faults),
        arrays=_named(raw, "pv", faults, lambda table, where, name: plain(Array, table, where, name=name)),
        loads=_named(raw, "load", faults, load),
        devices=_named(raw, "device", faults, device),
        mqtt=_with_secret(plain(Mqtt, raw["mqtt"], "mqtt"), "mqtt", folder, faults) if "mqtt" in raw else None,
        generator=plain(Generator, raw["generator"], "generator") if "generator" in raw else None,
        grid=plain(Grid, raw["grid"], "grid") if "grid" in raw else None,
        warning=plain(Forewarning, raw.get("warning", {}), "warning"),
    )
    if "web" in raw:
        web = plain(Web, raw["web"], "web")
        site = replace(site, web=(web := replace(web, token=_secret(web, "token", "web", folder, faults))))
        check_token(web, faults)
    if "forecast" in raw:
        site = replace(site, forecast=_provider(raw["forecast"], site, faults))
    cross_check(site, faults)
    return site


def _named(raw: dict[str, Any], kind: str, faults: Faults, read: Callable[[Any, str, str], T]) -> dict[str, T]:
    group = raw.get(kind, {})
    if not isinstance(group, dict) or not all(isinstance(table, dict) for table in group.values()):
        faults.add(kind, f"each {kind} needs a table with a name.", f"Write its heading as [{kind}.some_name].")
        return {}
    for name in group:
        try:
            identifier(name)
        except BadValueError as bad:
            faults.add(f"{kind}.{name}", bad.problem, bad.mend)
    return {name: read(table, f"{kind}.{name}", name) for name, table in group.items()}


def _stores(raw: dict[str, Any], site: Site, faults: Faults) -> tuple[dict[str, Battery], Capacitor | None]:
    """Each battery keeps its share of the reserve for the standby draw."""
    tables = _named(raw, "battery", faults, lambda table, where, name: table)
    capacitors = [
        Capacitor(**read_keys(Capacitor, tables.pop(name), f"battery.{name}", faults, {"name": name}))
        for name in [name for name, table in tables.items() if table.get("chemistry") == SUPERCAP]
    ]
    for extra in capacitors[1:]:
        faults.add(f"battery.{extra.name}", "a bus has one supercapacitor.", "Add their capacitances in one table.")

    def read(name: str, standby_w: float, faults: Faults) -> Battery:
        return read_battery(
            tables[name], f"battery.{name}", name, folder=site.folder, standby_w=standby_w, faults=faults
        )

    sizes_wh = {name: read(name, 0.0, Faults()).energy_wh for name in tables}
    shares = {name: size_wh / sum(sizes_wh.values()) for name, size_wh in sizes_wh.items()}
    return {name: read(name, site.standby_w * share, faults) for name, share in shares.items()}, next(
        iter(capacitors), None
    )


def _bus(raw: dict[str, Any], batteries: dict[str, Battery], capacitor: Capacitor | None, faults: Faults) -> Bus | None:
    ported = any(each.port for each in batteries.values())
    if not ("bus" in raw or capacitor or ported or len(batteries) > 1):
        return None
    table = raw.get("bus", {})
    for name in sorted(table.keys() & {"formulation"} if isinstance(table, dict) and not capacitor else ()):
        faults.add(f"bus.{name}", "only a supercapacitor's plan takes this.", "Remove it.")
    for name in sorted(table.keys() - {"formulation"} if isinstance(table, dict) and capacitor else ()):
        faults.add(f"bus.{name}", "a bus with a supercapacitor takes only formulation.", "Remove it.")
    if capacitor or not (ported or "bus" in raw):  # the second is no bus yet, and is told of its ports first
        table = {name: table[name] for name in ("formulation",) if isinstance(table, dict) and name in table}
        table["voltage_v"] = capacitor.voltage_at(0.5) if capacitor else 24
    return Bus(**read_keys(Bus, table, "bus", faults, {}))


def _provider(table: Any, site: Site, faults: Faults) -> Provider:
    provider = Provider(**read_keys(Provider, table, "forecast", faults, {}))
    provider = replace(provider, api_key=_secret(provider, "api_key", "forecast", site.folder, faults))
    check_provider(provider, len(site.planes_w), faults)
    return provider


def _with_secret(login: L, where: str, folder: Path, faults: Faults) -> L:
    if (login.password or login.password_file or login.password_env) and not login.username:
        faults.add(
            f"{where}.username", "a password needs a user name.", 'Add username = "...". A Victron GX takes any.'
        )
    password = _secret(login, "password", where, folder, faults)
    return replace(login, password=password, ca_file=login.ca_file and str(folder / login.ca_file))


def _secret(table: object, name: str, where: str, folder: Path, faults: Faults) -> str | None:
    """Return what the table gives as `name`, `name_file` or `name_env`."""
    given: dict[str, str | None] = {each: getattr(table, each) for each in (name, f"{name}_file", f"{name}_env")}
    secret, path, variable = given.values()
    sources = [each for each, value in given.items() if value]
    if len(sources) > 1:
        faults.add(f"{where}.{sources[1]}", f"{sources[0]} is given too.", "Keep one of them.")
    elif variable:
        secret = os.environ.get(variable)
        if not secret:
            faults.add(f"{where}.{name}_env", f"{variable} is not set.", "Set it for edged's process.")
    elif path:
        try:
            with (folder / path).open(encoding="utf-8-sig") as file:
                secret = file.readline(1024).rstrip("\r\n")
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            faults.add(f"{where}.{name}_file", f"cannot read it: {cause}.", "Check the file and its permissions.")
    return secret
