"""A site's simulated devices, served on real sockets."""

import asyncio
import tempfile
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from pathlib import Path

from edged.simulation.devices import BUILDERS
from edged.simulation.devices.wiring import Wiring
from edged.site.address import Address
from edged.site.faults import InputError
from edged.site.schema import Device, Login, Mqtt, Site
from sim_devices.faults import Device as Simulated
from sim_devices.faults import Fault
from sim_devices.modbus_server import Bus
from sim_devices.modbus_unit import Unit
from sim_devices.mqtt_node import Broker, Node
from sim_devices.plant.plant import Plant
from sim_devices.victron.modbus import GxUnit
from sim_devices.victron.mqtt import GxNode

LOOPBACK = "127.0.0.1"
_CATCH_UP_EVERY_S = 60.0


class Bench:
    """`devices` is keyed by the site file's names, and `buses` by its addresses.

    `services` has what each Victron device is inside its GX, which is the same on Modbus and on MQTT.
    """

    def __init__(self, site: Site, plant: Plant) -> None:
        self.site = site
        self.plant = plant
        self.devices: dict[str, Simulated] = {}
        self.buses: dict[Address, Bus] = {}
        self._started_s: float | None = None
        self._catching_up = False
        wiring = Wiring(site, plant)
        self.services = wiring.services
        for name, device in site.devices.items():
            if device.profile not in BUILDERS:
                raise InputError(
                    f"device.{name}.profile: {device.profile} has no simulated device. Name a built-in model."
                )
            build, factory_unit = BUILDERS[device.profile]
            simulated = build(wiring, device)
            if isinstance(simulated, Unit) and device.url:
                simulated.baud = device.baud or simulated.baud
                simulated = self._attach(
                    simulated, name, device.url, factory_unit if device.unit is None else device.unit
                )
            simulated.catch_up = self.catch_up
            self.devices[name] = simulated

    def _attach(self, unit: Unit, name: str, address: Address, unit_id: int) -> Unit:
        """Put the unit on its bus, and return what answers there: a GX serves several services at one id."""
        bus = self.buses.setdefault(address, Bus(self.catch_up, rtu=address.scheme != "modbus-tcp"))
        present = bus.units.get(unit_id)
        if isinstance(present, GxUnit) and isinstance(unit, GxUnit):
            present.add(*unit.services.values())
            return present
        if present:
            raise InputError(f"device.{name}.unit: another device is unit {unit_id} at {address}. Give each its own.")
        bus.attach(unit, unit_id)
        if isinstance(unit, GxUnit):
            bus.any_other = GxUnit(self.plant, system=unit.system)
        return unit

    def inflict(self, name: str, fault: Fault, for_s: float) -> None:
        """Like the device's own `inflict`, but a product on a GX's MQTT reboots alone, as it does on Modbus."""
        device = self.devices[name]
        service = self.services.get(name)
        if fault is Fault.REBOOT and isinstance(device, GxNode) and service and not service.inside_gx:
            device.cut_power(service, for_s)
        else:
            device.inflict(fault, for_s)

    def catch_up(self) -> None:
        """Bring the plant to the event loop's time. It is stepped on demand, which keeps fast time fast."""
        if self._started_s is None or self._catching_up:  # a watcher may inflict a fault, which calls this again
            return
        self._catching_up = True
        try:
            self.plant.advance_to(asyncio.get_running_loop().time() - self._started_s)
        finally:
            self._catching_up = False

    def utc_s(self) -> float:
        elapsed_s = 0.0 if self._started_s is None else asyncio.get_running_loop().time() - self._started_s
        return self.plant.start_utc_s + elapsed_s

    @asynccontextmanager
    async def serve(self, broker: Address | None = None) -> AsyncIterator[Site]:
        """Serve at the site file's own addresses; or, given a broker, on free ports and with that broker.

        The site that is yielded has the addresses in use.
        """
        async with AsyncExitStack() as stack:
            moved: dict[Address | None, Address] = {}
            for address, bus in self.buses.items():
                stack.callback(bus.close)
                if broker and address.path:
                    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="edged-"))
                    moved[address] = await _open(bus, replace(address, path=f"{folder}/tty"))
                else:
                    moved[address] = await _open(bus, replace(address, host=LOOPBACK, port=0) if broker else address)
            site = _moved(self.site, moved, broker) if broker else self.site

            self._started_s = asyncio.get_running_loop().time() - self.plant.now_s
            tasks = [asyncio.create_task(self._keep_up())]
            nodes = {id(node): (name, node) for name, node in self.devices.items() if isinstance(node, Node)}
            for name, node in nodes.values():
                tasks.append(asyncio.create_task(node.run(_broker_of(site, site.devices[name]), self.catch_up)))
            try:
                yield site
            finally:
                self.catch_up()
                for task in tasks:
                    task.cancel()
                for outcome in await asyncio.gather(*tasks, return_exceptions=True):
                    if isinstance(outcome, Exception):
                        raise outcome

    async def _keep_up(self) -> None:
        while True:
            await asyncio.sleep(_CATCH_UP_EVERY_S)
            self.catch_up()


def unsimulated(site: Site) -> list[str]:
    names = (name for name, device in site.devices.items() if device.point)
    return [f"The points that the site file gives {name} are not simulated, and may raise alarms." for name in names]


async def _open(bus: Bus, address: Address) -> Address:
    path = Path(address.path)
    if address.path and (path.parent.resolve().is_relative_to("/dev") or (path.exists() and not path.is_symlink())):
        raise InputError(f"{address} is or may be a real file. Name a free path, such as modbus-rtu:///tmp/edged-tty.")
    if not address.path and not address.is_loopback:
        raise InputError(f"{address} is not on this machine. Simulated devices listen on {LOOPBACK} only.")
    try:
        if address.path:
            bus.plug_in(path)
            return address
        return replace(address, port=await bus.listen(address.host, address.port))
    except OSError as error:
        raise InputError(f"Cannot serve {address}: {error.strerror}. Stop what uses it, or name another.") from None


def _moved(site: Site, moved: dict[Address | None, Address], broker: Address) -> Site:
    """Return the site at its new addresses, less the logins that were meant for the real ones."""
    devices = {
        name: replace(device, url=moved.get(device.url), username=None, password=None, ca_file=None)
        for name, device in site.devices.items()
    }
    mqtt = replace(site.mqtt or Mqtt(url=broker), url=broker, username=None, password=None, ca_file=None)
    return replace(site, devices=devices, mqtt=mqtt)


def _broker_of(site: Site, device: Device) -> Broker:
    login: Login | None = device if device.url else site.mqtt
    address = device.url or (site.mqtt and site.mqtt.url)
    if not login or not address or not address.is_loopback or address.scheme != "mqtt":
        raise InputError(f"device.{device.name}: a simulated device needs a plain broker at mqtt://{LOOPBACK}.")
    return Broker(address.host, address.port, login.username, login.password)
