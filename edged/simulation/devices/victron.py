"""Victron products. Each is a service on a GX, which shows it over Modbus or over MQTT."""

from collections.abc import Callable

from edged.simulation.devices.wiring import Wiring
from edged.site.schema import Device
from sim_devices.plant.source import Relay
from sim_devices.victron.generator import Generator
from sim_devices.victron.modbus import GxUnit
from sim_devices.victron.mqtt import GxNode
from sim_devices.victron.services import Battery, Bms, Inverter, Service, SolarCharger
from sim_devices.victron.system import System

Product = Callable[[Wiring, Device], Service]


def on_modbus(product: Product) -> Callable[[Wiring, Device], GxUnit]:
    def build(wiring: Wiring, device: Device) -> GxUnit:
        service = wiring.services[device.name] = product(wiring, device)
        unit = GxUnit(wiring.plant, service, system=wiring.gx(device))
        if isinstance(service, System):
            unit.add(service.settings)
        return unit

    return build


def on_mqtt(product: Product, usual_instance: int) -> Callable[[Wiring, Device], GxNode]:
    def build(wiring: Wiring, device: Device) -> GxNode:
        service = product(wiring, device)
        node = wiring.gx_node(device)
        wiring.services[device.name] = service
        if not isinstance(service, System):  # every GX has that one, and always as instance 0
            node.services[f"{service.kind}/{usual_instance if device.instance is None else device.instance}"] = service
        return node

    return build


def gx(wiring: Wiring, device: Device) -> Service:
    system = wiring.gx(device)
    system.relays = [wiring.relay(device, "relay_1"), wiring.relay(device, "relay_2")]
    system.battery = system.battery or Battery(wiring.shunt(device))
    if device.name in wiring.plant.chargers:
        system.connect(wiring.charger(device))
    for name, source in wiring.site.sources.items():
        if source.meter == device.name:
            system.metered[name] = wiring.plant.sources[name]
        if source.charger == device.name:
            system.limited.append(wiring.plant.sources[name])
    return system


def battery_monitor(wiring: Wiring, device: Device) -> Service:
    battery = wiring.gx(device).battery = Battery(wiring.shunt(device))
    battery.relay = wiring.relay(device, "relay_1", default=True)
    battery.has_midpoint = wiring.site.bank.block_monitor == device.name
    return battery


def bms(wiring: Wiring, device: Device) -> Service:
    battery = wiring.gx(device).battery = Bms(wiring.shunt(device))
    return battery


def solar_charger(wiring: Wiring, device: Device) -> Service:
    return SolarCharger(wiring.gx(device).connect(wiring.charger(device)), wiring.meter(device))


def inverter(wiring: Wiring, device: Device) -> Service:
    relay = wiring.plant.inverter = wiring.relay(device, "inverter", default=True, closed=True)
    return Inverter(relay, wiring.meter(device), wiring.gx(device).limited)


def generator(wiring: Wiring, device: Device) -> Service:
    run = wiring.relay(device, "run", default=True)
    engine = wiring.plant.sources.get("generator")
    # The GX keeps the inverter off an engine that warms up or cools down, unless a relay of edged's has that job.
    own_transfer = wiring.site.generator and wiring.site.generator.transfer_switch
    transfer = engine.transfer if engine and engine.run is run and not own_transfer else Relay()
    return Generator(wiring.gx(device), run, transfer)
