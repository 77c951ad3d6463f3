"""What a simulated device can be joined to."""

from dataclasses import dataclass, field

from edged.site.address import Address
from edged.site.faults import InputError
from edged.site.schema import Device, Site
from sim_devices.plant.balancers import Commercial
from sim_devices.plant.charger import Charger
from sim_devices.plant.plant import Circuit, Plant
from sim_devices.plant.sensors import Meter, Shunt
from sim_devices.plant.source import Relay
from sim_devices.victron.mqtt import PORTAL_ID, GxNode
from sim_devices.victron.services import Service
from sim_devices.victron.settings import Settings
from sim_devices.victron.system import System

_Place = tuple[Address | None, str | None]  # a GX's address, and on a broker its portal id


@dataclass
class Wiring:
    """What a builder may connect a device to."""

    site: Site
    plant: Plant
    services: dict[str, Service] = field(default_factory=dict)  # each Victron device's, by its name
    _systems: dict[_Place, System] = field(default_factory=dict)
    _nodes: dict[_Place, GxNode] = field(default_factory=dict)

    def meter(self, device: Device) -> Meter:
        return Meter(self.plant, device.name)

    def shunt(self, device: Device) -> Shunt:
        if self.site.bus:
            raise InputError(f"device.{device.name}: on a bus, only a store's converter is simulated as its monitor.")
        return Shunt(self.plant, device.name)

    def charger(self, device: Device) -> Charger:
        """Return the device's charger, or one with no panels if no array names it."""
        battery = self.site.bank
        idle = Charger([], 0.0, battery.cells * battery.charge_cell_v, battery.cells * battery.float_cell_v)
        return self.plant.chargers.setdefault(device.name, idle)

    def circuit(self, device: Device, control: str, *, default: bool = False, closed: bool = False) -> Circuit:
        """Return the load on this control. A switch that names only the device means the default one.

        A control with no load gets a circuit that draws nothing, whose relay starts as `closed` says.
        The balancer's relay gets a bought balancer, and a generator's or the grid's is joined to it.
        """
        names = (f"{device.name}.{control}", device.name) if default else (f"{device.name}.{control}",)
        loads = [name for name, load in self.site.loads.items() if load.switch in names]
        if loads:
            return self.plant.circuits[loads[0]]
        spare = Circuit(0.0, relay=Relay(closed))
        for name, source in self.site.sources.items():
            supply = self.plant.sources[name]
            relays = {"switch": supply.run, "transfer_switch": supply.transfer, "charge_switch": supply.charge}
            for key in (key for key, switch in source.switches.items() if switch in names):
                spare.relay = relays[key]
                relays[key].closed = closed
        if self.site.bank.balancer in names:
            self.plant.balancer = Commercial(spare.relay)
        return spare

    def relay(self, device: Device, control: str, *, default: bool = False, closed: bool = False) -> Relay:
        return self.circuit(device, control, default=default, closed=closed).relay

    def numbered(self, device: Device, count: int) -> list[Circuit]:
        """Return the circuits on relay_1 and up, of which the first is the default."""
        return [self.circuit(device, f"relay_{number}", default=number == 1) for number in range(1, count + 1)]

    def gx(self, device: Device) -> System:
        """Return the GX at this device's address. Chargers that the site file does not name are taken to be on it."""
        place = self._place(device)
        if place not in self._systems:
            system = System(self.plant, Settings(), [Relay(), Relay()])
            for name, charger in self.plant.chargers.items():
                if not self._systems and name not in self.site.devices:
                    system.connect(charger)
            self._systems[place] = system
        return self._systems[place]

    def gx_node(self, device: Device) -> GxNode:
        place = self._place(device)
        if place not in self._nodes:
            self._nodes[place] = GxNode(self.plant, device.topic or PORTAL_ID, self.gx(device))
        return self._nodes[place]

    def _place(self, device: Device) -> _Place:
        if device.url and device.url.protocol == "modbus":
            return device.url, None
        return device.url or (self.site.mqtt.url if self.site.mqtt else None), device.topic or PORTAL_ID
