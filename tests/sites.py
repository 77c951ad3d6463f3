"""Site files for tests, made by editing the cabin's."""

import json
import tomllib
from datetime import datetime
from pathlib import Path

from edged.site.faults import Faults
from edged.site.load import EXAMPLES, parse_site

NOON = datetime.fromisoformat("2026-03-20T12:00+11:00").timestamp()
MIDNIGHT = NOON - 12 * 3600
HOUR, DAY = 3600, 86400

ONE_BLOCK = {"battery.bank.series": 1, "battery.bank.parallel": 1}
HOUSE_ONLY = {"load.workshop": None, "load.pump": None, "device.pump_plug": None}
NO_BROKER = {"load.pump": None, "device.pump_plug": None, "mqtt": None}


def tables(*edits):
    """Return the cabin's tables with each dotted key set, or removed by None. A name starts from that example."""
    example, *edits = edits if edits and isinstance(edits[0], str) else ("cabin", *edits)
    root = tomllib.loads((EXAMPLES / f"{example}.toml").read_text())
    for edit in edits:
        for dotted, value in edit.items():
            *parents, key = dotted.split(".")
            table = root
            for parent in parents:
                table = table.setdefault(parent, {})
            if value is None:
                table.pop(key, None)
            else:
                table[key] = json.loads(json.dumps(value))
    return root


def cabin(*edits):
    faults = Faults()
    site = parse_site(tables(*edits), Path(), faults)
    assert not faults.found
    return site


def write_site(folder, *edits):
    path = folder / "site.toml"
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in tables(*edits).items()))
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {_toml(each)}" for key, each in value.items()) + " }"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


_SERIAL, _GX = "modbus-rtu:///dev/serial/by-id/usb-rs485", "modbus-tcp://127.0.0.1:5020"
_BARE = {"device": None, "load.pump": None, "mqtt": None}
_SHUNT = {"profile": "victron-battery-monitor", "url": _GX, "unit": 226}
NO_SHUNT = {"device.shunt": None, "battery.bank.monitor": None}

TRISTAR_PAIR = _BARE | {
    "device.shunt": _SHUNT,
    "device.east": {"profile": "morningstar-tristar-mppt", "url": _SERIAL, "unit": 1, "allow_unconfirmed": True},
    "device.west": {"profile": "morningstar-tristar-mppt", "url": _SERIAL, "unit": 2, "allow_unconfirmed": True},
    "device.board": {"profile": "waveshare-relay", "url": _SERIAL, "unit": 3, "allow_unconfirmed": True},
    "battery.bank.charge_control": ["east", "west"],
    "pv.roof.charger": "east",
    "pv.shed": {"peak_w": 600, "tilt_deg": 30, "azimuth_deg": 300, "charger": "west"},
    "load.house.switch": "board.relay_1",
    "load.workshop.switch": "board.relay_2",
}
VICTRON_MQTT = {
    "device": None,
    "load.pump": None,
    "device.gx": {"profile": "victron-mqtt-gx"},
    "device.shunt": {"profile": "victron-mqtt-battery-monitor"},
    "device.mppt": {"profile": "victron-mqtt-solar-charger", "allow_unconfirmed": True},
    "battery.bank.charge_control": "mppt",
}


def load_terminals(profile, **keys):
    """A small site whose house hangs on the charge controller's own load output."""
    return _BARE | {
        "load.workshop": None,
        "device.shunt": _SHUNT,
        "device.mppt": {"profile": profile, "url": _SERIAL, **keys},
        "battery.bank.charge_control": "mppt",
        "load.house.switch": "mppt",
    }


FOUR_BLOCKS = {"battery.bank.series": 4, "battery.bank.parallel": 2, "pv.roof.peak_w": 2000}
LFP = {
    "battery.bank.chemistry": "lfp",
    "battery.bank.block_voltage_v": 12.8,
    "battery.bank.block_capacity_ah": 100,
    "battery.bank.parallel": 1,
    "pv.roof.peak_w": 2000,
}
BMS = {"device.shunt.profile": "victron-bms", "device.shunt.unit": 225, "battery.bank.bms": "shunt"}
EQUALISED = {"battery.bank.chemistry": "flooded", "battery.bank.equalise": True}


_BOARD = {"profile": "waveshare-relay", "url": "modbus-rtu-tcp://127.0.0.1:5022", "allow_unconfirmed": True}
_ON_GX = {"charger": "gx", "meter": "gx"}
GENERATOR = {
    "device.board": _BOARD,
    "generator": {"rated_w": 2500, "switch": "board.relay_3", "transfer_switch": "board.relay_4", **_ON_GX},
}
GRID = {
    "device.board": _BOARD,
    "grid": {"import_limit_w": 2000, "switch": "board.relay_5", "charge_switch": "board.relay_6", **_ON_GX},
}
QUIET = {"generator.quiet_hours": ["22:00", "07:00"]}


def balancer(kind):
    device = {"profile": f"balancer-{kind}", "url": "modbus-tcp://127.0.0.1:5021"}
    return {"device.balancer": device, "battery.bank.balancer": "balancer", "battery.bank.block_monitor": "balancer"}
