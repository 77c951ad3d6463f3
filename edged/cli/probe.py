"""edged probe"""

import argparse
import asyncio
import logging
from collections.abc import Iterator

from drivers.device import Device
from drivers.gauge import Gauge
from drivers.modbus.device import ModbusDevice
from drivers.modbus.search import search
from drivers.mqtt.device import MqttDevice
from edged.cli.run import open_site
from edged.daemon import logs
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.roles import Wiring
from edged.site.schema import Site

_LONGEST_WAIT_S = 35.0
_STRAGGLERS_S = 2.0
_UNITS = {"v": "V", "a": "A", "w": "W", "wh": "Wh", "ah": "Ah", "c": "°C", "s": "s", "hz": "Hz", "rad": "rad"}


def main(arguments: argparse.Namespace) -> int:
    site, wiring = open_site(arguments.site)
    logs.configure(logging.ERROR)
    lines, sound = asyncio.run(probe(site, wiring))
    print("\n".join(lines))
    return 0 if sound else 1


async def probe(site: Site, wiring: Wiring) -> tuple[list[str], bool]:
    """Return the report, and whether every device answered with believable values."""
    loop = asyncio.get_running_loop()
    equipment = Equipment(site, wiring, role="probe", read_all=True)
    await equipment.look_up_names()
    started_s = loop.time()
    async with equipment.connected():
        while not all(_has_told(device, loop.time(), started_s) for device in equipment.devices.values()):
            await asyncio.sleep(0.05)
    now_s = loop.time()
    lines = []
    sound = True
    heard = [device for device in equipment.devices.values() if device.heard_s >= started_s]
    answering = [device for device in heard if isinstance(device, ModbusDevice)]
    for name, device in equipment.devices.items():
        entry = site.devices[name]
        unit = f", unit {device.unit}" if isinstance(device, ModbusDevice) else ""
        lines += [f"{name}: {device.profile.title}", f"  at {entry.url or (site.mqtt and site.mqtt.url)}{unit}"]
        if device not in heard:
            lines.append(f"  FAILED. {device.silence()}")
            if entry.url and entry.url.is_loopback and not heard:
                lines.append("  That address is this machine's own. For a rehearsal, start edged sim first.")
            if isinstance(device, ModbusDevice) and entry.url:
                taken = {other.unit for other in answering if site.devices[other.name].url == entry.url}
                lines += [f"  {hint}" for hint in await search(device, equipment.port_at(entry.url), taken)]
        else:
            lines += _values(device, now_s)
        lines.append("")
        sound &= device in heard and not device.trouble and not any(map(_absurd, device.gauges.values()))
    return lines[:-1], sound


def _has_told(device: Device, now_s: float, started_s: float) -> bool:
    if device.heard_s < started_s:
        return device.given_up or now_s - started_s >= min(device.patience_s, _LONGEST_WAIT_S)
    unheard = any(gauge.offered_s < started_s for name, gauge in device.gauges.items() if name not in device.absent)
    return not unheard or now_s - device.online_since_s >= _STRAGGLERS_S


def _values(device: Device, now_s: float) -> Iterator[str]:
    for name, gauge in device.gauges.items():
        if name in device.absent or (
            name in device.profile.switches and gauge.offered is None and name not in device.options.controls
        ):
            continue
        if gauge.offered is None and isinstance(device, MqttDevice) and device.only_retained(name):
            shown = f"only retained so far. If it is sent only on change, add point.{name}.sent_on_change = true."
        elif gauge.offered is None and (required := device.profile.point[name].requires):
            shown = "not available" if device.requirement_met(name, now_s) else f"not available without {required}"
        elif gauge.offered is None:
            shown = "not available"
        elif _absurd(gauge):
            shown = f"{_with_unit(device, name, gauge.offered)}: NOT BELIEVABLE. {_why_absurd(device, name, gauge)}"
        elif gauge.suspect == gauge.offered and gauge.read(now_s) is None:
            shown = f"{_with_unit(device, name, gauge.offered)}, which on this device can mean not available"
        else:
            shown = _with_unit(device, name, gauge.offered)
        yield f"    {name:<24} {shown}"
    if device.trouble:
        yield f"  {device.trouble}"


def _absurd(gauge: Gauge) -> bool:
    return gauge.offered is not None and not gauge.bounds.low <= gauge.offered <= gauge.bounds.high


def _why_absurd(device: Device, name: str, gauge: Gauge) -> str:
    swapped = device.swapped(name) if isinstance(device, ModbusDevice) else None
    if swapped is not None and gauge.bounds.low <= swapped <= gauge.bounds.high:
        return f"In the other word order it is {_with_unit(device, name, swapped)}: check low_word_first."
    if name == "battery_voltage_v" and (gauge.offered or 0) > 0:
        return f"The site file describes a {device.options.nominal_v:g} V bank. Check that, and the point's scale."
    return "Check the profile: the point's address, type and scale."


def _with_unit(device: Device, name: str, value: float) -> str:
    if name in device.profile.switches:
        return "closed" if value else "open"
    if device.profile.point[name].true_when is not None:
        return "yes" if value else "no"
    if name.endswith("soc") or name == "power_limit":
        return f"{value * 100:.4g}%"
    if name == "current_limit_a" and value < 0:
        return "none set"
    return f"{round(value, 2) + 0:.10g} {_UNITS.get(name.rpartition('_')[2], '')}".rstrip()
