"""What an owner can turn on and off on the simulated equipment, behind the controller's back."""

from collections.abc import Callable
from functools import partial

from edged.simulation.bench import Bench
from sim_devices.faults import Device
from sim_devices.plant.plant import Plant
from sim_devices.plant.source import Relay
from sim_devices.shelly import Shelly
from sim_devices.tasmota import Tasmota
from sim_devices.victron.generator import Condition, Generator
from sim_devices.victron.mqtt import GxNode
from sim_devices.victron.services import Inverter, Service
from sim_devices.victron.system import System

Switches = dict[str, Callable[[bool], None]]

# above the SOC at which `edged sim` begins, so that it starts at once
_AUTOSTART_SOC = 0.8
_AUTOSTOP_SOC = 0.9


def switches_of(bench: Bench) -> Switches:
    """Return each switch under its two words, such as "gx dvcc"."""
    site = bench.site
    plant = bench.plant
    switches: Switches = {}
    for name, device in bench.devices.items():
        own = _on_gx(device, bench.services[name]) if name in bench.services else _buttons(device)
        switches |= {f"{name} {word}": move for word, move in own.items()}
    if not site.bus:
        switches[f"{site.bank.name} charge-switch"] = partial(_move_charge_switch, plant)
    for name, circuit in plant.circuits.items():
        switches[f"{name} dc"] = partial(setattr, circuit, "dc")
        switches[f"{name} welded"] = partial(setattr, circuit, "welded")
    for name, source in plant.sources.items():
        switches[f"{name} welded"] = partial(setattr, source, "welded")
    return switches


def _on_gx(device: Device, service: Service) -> Switches:
    if isinstance(service, System):
        return {
            "dvcc": partial(setattr, service, "dvcc"),
            "feed-in": partial(setattr, service, "feeds_in"),
            "dc-meter": partial(setattr, service, "has_dc_meter"),
            "relay_1": partial(service.switch_by_hand, 0),
            "relay_2": partial(service.switch_by_hand, 1),
        }
    if isinstance(service, Generator):
        return {"run": service.switch_by_hand, "autostart": partial(_set_autostart, service)}
    switches: Switches = {"cable": partial(_move_cable, device, service)}
    if isinstance(service, Inverter):
        switches["inverter"] = service.switch_by_hand
    return switches


def _buttons(device: Device) -> Switches:
    if isinstance(device, Tasmota):
        relays = device.relays
    elif isinstance(device, Shelly):
        relays = [switch.circuit.relay for switch in device.switches]
    else:
        return {}
    return {f"relay_{index + 1}": partial(_press, device, index, relay) for index, relay in enumerate(relays)}


def _press(device: Tasmota | Shelly, index: int, relay: Relay, on: bool) -> None:
    if relay.closed != on:
        device.press(index)


def _set_autostart(generator: Generator, on: bool) -> None:
    generator.auto_start = on
    generator.on_soc = Condition(_AUTOSTART_SOC, _AUTOSTOP_SOC)


def _move_cable(device: Device, product: Service, plugged_in: bool) -> None:
    product.connected = plugged_in
    if isinstance(device, GxNode):
        device.blank_if_gone(product)


def _move_charge_switch(plant: Plant, closed: bool) -> None:
    plant.charge_switch_open = not closed
