"""Matching a site file against its devices' profiles."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from drivers.profile import BMS_POINTS, BUILT_IN, MIDPOINT, Profile
from drivers.profile_check import parse_profile
from edged.daemon.equipment.roles import Wiring, assign_roles
from edged.site.address import Address
from edged.site.faults import Faults, InputError, suggest
from edged.site.load import parse_site
from edged.site.schema import Device, Login, Site
from edged.site.toml_file import TomlFile, read_toml

_SERIAL_KEYS = ("baud", "parity", "stop_bits")
_ACTED_ON = ("battery_voltage_v", "battery_current_a", "battery_temperature_c", MIDPOINT, *BMS_POINTS)
_MQTT_KEYS = ("topic", "instance", "username", "ca_file")


class _Identity(NamedTuple):
    """Two devices that agree in all of this are the same one."""

    url: Address | None
    unit: int | None
    topic: str | None
    instance: int | None
    points: str | None  # its profile and its own points. On an RTU line, the unit alone tells devices apart.


def load_wired(path: Path) -> tuple[Site, Wiring]:
    return wired(read_toml(path))


def wired(file: TomlFile) -> tuple[Site, Wiring]:
    wiring = Wiring()
    faults = Faults()
    site = parse_site(file.tables, file.path.parent, faults)
    wire(site, wiring, faults)
    file.raise_for(faults)
    return site, wiring


def require_hardware(path: Path, site: Site, wiring: Wiring) -> None:
    """Refuse a site that could not be kept safe at all."""
    if not site.devices:
        raise InputError(f"{path} has no devices, so there is nothing to run. Add a [device.<name>] table for each.")
    if not any("battery_voltage_v" in profile.point for profile in wiring.profiles.values()):
        raise InputError(
            f"{path}: battery.{site.bank.name}.monitor: no device measures the battery. Name one that does."
        )


def wire(site: Site, wiring: Wiring, faults: Faults) -> None:
    for name, device in site.devices.items():
        if faults.touch(f"device.{name}.profile"):
            continue
        if profile := _read_profile(device, site.folder, faults):
            wiring.profiles[name] = profile
            _check_device(site, device, profile, faults)
    _check_lines(site, wiring, faults)
    assign_roles(site, wiring, faults)
    _check_login("mqtt", site.mqtt, faults)
    for name, device in site.devices.items():
        _check_login(f"device.{name}", device, faults)


def _read_profile(device: Device, folder: Path, faults: Faults) -> Profile | None:
    where = f"device.{device.name}"
    built_in = {path.stem: path for path in BUILT_IN.glob("*.toml")}
    if not device.profile.endswith(".toml") and device.profile not in built_in:
        own = os.path.isfile(folder / f"{device.profile}.toml")  # noqa: PTH113 - Path raises on a long name
        mend = f'For your own file, write "{device.profile}.toml".' if own else suggest(device.profile, built_in)
        faults.add(f"{where}.profile", f'no profile "{device.profile}" is built in.', mend)
        return None
    try:
        file = read_toml(built_in.get(device.profile) or folder / device.profile)
    except InputError as error:
        faults.add(f"{where}.profile", "its file cannot be used.", str(error))
        return None

    def report(key: str, problem: str, mend: str) -> None:
        kind, name, *_ = [*re.split(r"[.\[]", key), ""]
        if kind == "point" and (name in (device.point or {}) or device.profile in built_in):
            faults.add(f"{where}.{key}", problem, mend)
        else:
            line = f", line {file.line_of(key)}" if file.line_of(key) else ""
            faults.add(f"{where}.profile", f"{device.profile}{line}: {key}: {problem}", mend)

    points = file.tables.get("point", {})
    if device.point and isinstance(points, dict):
        points = _overlaid(points, device.point)
    return parse_profile(file.tables | {"point": points}, report)


def _overlaid(points: dict[str, Any], own_points: dict[str, Any]) -> dict[str, Any]:
    """Lay the site file's keys for each point over the profile's."""
    merged = dict(points)
    for name, own_keys in own_points.items():
        keys = points.get(name)
        if not isinstance(keys, dict):
            keys = {}
        merged[name] = keys | own_keys
    return merged


def _check_device(site: Site, device: Device, profile: Profile, faults: Faults) -> None:
    where = f"device.{device.name}"
    url = device.url
    modbus = profile.transport == "modbus"
    example = f'url = "{"modbus-tcp://127.0.0.1:502" if modbus else "mqtt://127.0.0.1:1883"}"'
    for name in device.point or ():
        if meant := [known for known in _ACTED_ON if known.rpartition("_")[0] == name]:
            faults.add(f"{where}.point.{name}", "edged would not act on it.", f"Add its unit: {meant[0]}.")
    if faults.touch(f"{where}.url"):
        return
    if url and url.protocol != profile.transport:
        faults.add(f"{where}.url", f"{device.profile} speaks {profile.transport}.", f"Write it like {example}.")
        return
    if not url and (modbus or not (site.mqtt or faults.touch("mqtt"))):
        faults.add(f"{where}.url", "this key is missing.", f"Add it, such as {example}.")
        return
    scheme = url.scheme if url else "mqtt"
    for name in _unused_keys(url, modbus=modbus):
        if getattr(device, name) is not None:
            faults.add(f"{where}.{name}", f"a device on {scheme} has no use for it.", "Remove it.")
    if not url and (device.username or device.ca_file):
        faults.add(f"{where}.url", "a login of its own needs a broker of its own.", "Add it, or sign in under [mqtt].")
    if modbus and device.unit is None and profile.unit is None and not faults.touch(f"{where}.unit"):
        faults.add(f"{where}.unit", "this key is missing.", "Add the device's unit id, such as unit = 226.")
    if url and url.scheme != "modbus-tcp" and modbus and device.unit == 0:
        faults.add(f"{where}.unit", "0 would address every device on the line.", "Give its own id, 1 to 247.")
    templated = any("{topic}" in topic for point in profile.point.values() for topic in point.topics)
    if profile.protocol == "mqtt" and templated and not device.topic and not faults.touch(f"{where}.topic"):
        faults.add(f"{where}.topic", "this key is missing.", 'Add the topic set on the device, such as topic = "pump".')


def _unused_keys(url: Address | None, *, modbus: bool) -> tuple[str, ...]:
    if not modbus:
        return ("unit", *_SERIAL_KEYS)
    if url and url.path:
        return _MQTT_KEYS
    return (*_MQTT_KEYS, *_SERIAL_KEYS)


def _check_lines(site: Site, wiring: Wiring, faults: Faults) -> None:
    first_on_line: dict[Address, Device] = {}
    taken: dict[_Identity, str] = {}
    for name, profile in wiring.profiles.items():
        device = site.devices[name]
        if faults.touch(*(f"device.{name}.{key}" for key in ("url", "unit", "topic"))):
            continue
        other = taken.setdefault(_identity(device, profile), name)
        if other != name:
            where = f"device.{name}.{_identifying_key(profile)}"
            faults.add(where, f"device.{other} has the same one.", "Give each device its own.")
        if device.url and device.url.path:
            first = first_on_line.setdefault(device.url, device)
            _check_serial_settings(device, first, wiring, faults)


def _identity(device: Device, profile: Profile) -> _Identity:
    on_rtu_line = device.url and device.url.scheme.startswith("modbus-rtu")
    return _Identity(
        url=device.url,
        unit=profile.unit if device.unit is None else device.unit,
        topic=device.topic,
        instance=device.instance,
        points=None if on_rtu_line else repr((device.profile, device.point)),
    )


def _identifying_key(profile: Profile) -> str:
    if profile.transport == "modbus":
        return "unit"
    return "topic" if profile.instance is None else "instance"


def _check_serial_settings(device: Device, first: Device, wiring: Wiring, faults: Faults) -> None:
    for key in ("baud", "parity"):
        own = wiring.serial_setting(device, key)
        theirs = wiring.serial_setting(first, key)
        if own != theirs:
            problem = f"it uses {own}, and {first.name} on the same line uses {theirs}."
            faults.add(f"device.{device.name}.{key}", problem, "Set both devices alike, or use a second adapter.")


def _check_login(where: str, login: Login | None, faults: Faults) -> None:
    url: Address | None = getattr(login, "url", None)
    if login and login.ca_file and url and not faults.touch(f"{where}.url", f"{where}.ca_file"):
        if url.scheme != "mqtts":
            faults.add(f"{where}.ca_file", "it is used only with TLS.", "Start the url with mqtts://, or remove it.")
        elif not os.access(login.ca_file, os.R_OK):
            faults.add(f"{where}.ca_file", f"cannot read {login.ca_file}.", "Check the path and its permissions.")
