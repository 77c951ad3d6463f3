"""A site's entities in Home Assistant. Each reads the state topic through a template."""

import re
from collections.abc import Iterator
from typing import Any

from edged.site.battery import Battery
from edged.site.schema import Site

Config = dict[str, Any]
Entity = tuple[str, Config]  # with its key, in which a name from the site file comes last

_EXPIRES_S = 60
_UNITS = {"power": "W", "voltage": "V", "current": "A", "temperature": "°C", "battery": "%", "duration": "h"}
_HOLDS = ["auto", "on", "off"]


def entities(site: Site, root: str) -> dict[str, Config]:
    configs = dict((*_site(site), *_flows(site), *_parts(site), *_controls(site)))
    for key, config in configs.items():
        slug = re.sub("[^a-z0-9]+", "_", f"edged {site.name} {key}".lower()).strip("_")
        config |= {"unique_id": f"edged:{site.name}:{key}", "default_entity_id": f"{config['platform']}.{slug}"}
        if "value_template" in config:
            config["state_topic"] = f"{root}/state"
        if "command_topic" in config:
            config["command_topic"] = f"{root}/command/{config['command_topic']}"
        else:
            config["expire_after"] = _EXPIRES_S
    return configs


def _site(site: Site) -> Iterator[Entity]:
    yield "summary", _text("Summary", _at("summary", "text"))
    yield "problem", _flag("Problem", f"{_at('alarms')} | length > 0", "problem")
    yield "alarms", _text("Alarms", f"({_at('alarms')} | map(attribute='text') | join(' ') or 'No alarms.')")
    yield "cutoff_ahead", _flag("Cutoff ahead", f"({_at('warning')} is not none)", "problem")
    expected = f"{_at('warning')} and {_at('warning', 'time')}"
    yield "cutoff_time", _sensor("Likely cutoff", expected, device_class="timestamp")
    bank = ("bus",) if site.bus else ("battery", site.bank.name)
    yield "cut_off", _flag("Cut off", _at(*bank, "cut_off"), "problem")
    if site.bus:
        yield "soc", _measure("Charge", _percent(_at("bus", "soc")), "battery")
        yield "bus_voltage", _measure("Bus voltage", _at("bus", "voltage_v"), "voltage")


def _flows(site: Site) -> Iterator[Entity]:
    names = {"pv": "Solar", "load": "Load"} | {name: name.capitalize() for name in site.sources}
    for flow, name in (names | {"battery": "Battery"}).items():
        yield f"power_{flow}", _measure(f"{name} power", _at("power", f"{flow}_w"), "power")
    for flow, name in (names | {"charge": "Battery charge", "discharge": "Battery discharge"}).items():
        kind = {"device_class": "energy", "state_class": "total_increasing", "unit_of_measurement": "kWh"}
        yield f"energy_{flow}", _sensor(f"{name} energy", _at("energy", f"{flow}_kwh"), **kind)


def _parts(site: Site) -> Iterator[Entity]:
    for battery in site.batteries.values():
        yield from _battery(battery, battery.name if site.bus else "Battery")
    for name, load in site.loads.items():
        yield f"load_on_{name}", _flag(load.title, _at("load", name, "on"), "power")
        yield f"load_reason_{name}", _text(f"{load.title} reason", _at("load", name, "reason", "text"))
    for name in site.sources:
        yield f"{name}_on", _flag(name.capitalize(), _at(name, "on"), "running")
        yield f"{name}_reason", _text(f"{name.capitalize()} reason", _at(name, "reason", "text"))
    for name in site.devices:
        online = _flag(f"{name} online", _at("device", name, "online"), "connectivity")
        yield f"online_{name}", online | {"entity_category": "diagnostic"}


def _battery(battery: Battery, title: str) -> Iterator[Entity]:
    def at(key: str) -> str:
        return _at("battery", battery.name, key)

    configs = {
        "soc": _measure(f"{title} charge", _percent(at("soc")), "battery"),
        "voltage": _measure(f"{title} voltage", at("voltage_v"), "voltage"),
        "current": _measure(f"{title} current", at("current_a"), "current"),
        "temperature": _measure(f"{title} temperature", at("temperature_c"), "temperature"),
        "hours_left": _measure(f"{title} time to cutoff", at("hours_to_cutoff"), "duration"),
        "phase": _sensor(f"{title} phase", at("phase")),
        "since_full": _measure(f"{title} time since full", at("days_since_full"), "duration", "d"),
    }
    for key, config in configs.items():
        yield f"{key}_{battery.name}", config


def _controls(site: Site) -> Iterator[Entity]:
    for name, load in site.loads.items():
        if load.switch:
            yield f"load_hold_{name}", _select(f"{load.title} hold", _at("load", name, "hold"), f"load/{name}", _HOLDS)
    if site.generator and site.generator.switch:
        yield "generator_hold", _select("Generator hold", _at("generator", "hold"), "generator", _HOLDS)
    if not (site.bus or site.tracked):
        yield "mode", _select("Mode", _at("mode"), "mode", ["control", "observe"])
    switches = {"full_charge": "Charge to full"}
    if site.bank.equalise:
        switches["equalise"] = "Equalise"
    for key, name in switches.items():
        yield key, _entity("switch", name, _on_off(_at(key)), command_topic=key)
    yield "replan", {"platform": "button", "name": "Plan again", "command_topic": "replan"}


def _at(*keys: str) -> str:
    """The names in a site file hold no quote. Brackets keep one like "items" from meaning a method."""
    return "value_json" + "".join(f"['{key}']" for key in keys)


def _percent(value: str) -> str:
    return f"none if {value} is none else ({value} * 100) | round(1)"


def _on_off(value: str) -> str:
    return f"none if ({value}) is none else 'ON' if {value} else 'OFF'"


def _entity(platform: str, name: str, value: str, **keys: Any) -> Config:
    return {"platform": platform, "name": name, "value_template": f"{{{{ {value} }}}}", **keys}


def _sensor(name: str, value: str, **keys: str) -> Config:
    return _entity("sensor", name, value, **keys)


def _text(name: str, value: str) -> Config:
    return _sensor(name, f"{value}[:255]")  # the most that a state may hold


def _measure(name: str, value: str, kind: str, unit: str = "") -> Config:
    return _sensor(name, value, device_class=kind, state_class="measurement", unit_of_measurement=unit or _UNITS[kind])


def _flag(name: str, value: str, kind: str) -> Config:
    return _entity("binary_sensor", name, _on_off(value), device_class=kind)


def _select(name: str, value: str, command: str, options: list[str]) -> Config:
    return _entity("select", name, value, command_topic=command, options=options)
