"""A site's devices, and the lines and links that reach them."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import cached_property
from typing import NamedTuple

from drivers.device import Device, Options
from drivers.host import Host, UnknownHostError
from drivers.modbus.device import ModbusDevice
from drivers.modbus.line import Line
from drivers.modbus.port import Endpoint, Port
from drivers.mqtt.device import MqttDevice
from drivers.mqtt.link import Broker, Link
from drivers.mqtt.victron import VictronDevice
from drivers.overlay import with_older_registers
from drivers.profile import CURRENT_LIMIT, POWER_LIMIT, Profile
from drivers.rhythm import Rhythm
from drivers.setpoint import Setpoint
from edged.daemon.equipment.plausible import plausible_ranges
from edged.daemon.equipment.points import battery_of, controls_to_write, points_to_read
from edged.daemon.equipment.roles import Wiring
from edged.daemon.tasks import beside
from edged.site import schema
from edged.site.address import Address

_FIRST_POLL_S = 0.3
_QUICK_POLL_S = 1.0


class Switch(NamedTuple):
    device: Device
    control: str


class Equipment:
    """`role` tells this process's broker connection from others of the site. `read_all` is for probing."""

    def __init__(self, site: schema.Site, wiring: Wiring, *, role: str = "", read_all: bool = False) -> None:
        self.site = site
        self.wiring = wiring
        self.rhythm = Rhythm(site.tick_s, asyncio.get_running_loop().time() + _FIRST_POLL_S)
        self._client = f"edged-{site.name}-{role}".rstrip("-")
        self._lines: dict[Address, Line] = {}
        self._links: dict[Broker, Link] = {}
        self.link = self._link(site.mqtt.url, site.mqtt) if site.mqtt else None
        self.devices = {
            name: self._device(entry, self._options(entry, read_all)) for name, entry in site.devices.items()
        }

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        jobs = [line.run for line in self._lines.values()]
        jobs += [link.run for link in self._links.values()]
        jobs += [device.run for device in self.devices.values() if isinstance(device, MqttDevice)]
        async with beside(*jobs):
            yield

    def poll_quickly(self) -> None:
        """For a stop, which cannot wait a long tick to see what its commands have done."""
        self.rhythm.period_s = min(self.rhythm.period_s, _QUICK_POLL_S)
        for line in self._lines.values():
            line.poll_soon()

    async def look_up_names(self) -> None:
        """Wait until each host name has resolved or failed to, so that a slow one does not use up a device's time."""

        async def look_up(host: Host) -> None:
            with suppress(UnknownHostError):
                await host.addresses()

        await asyncio.gather(*map(look_up, self._hosts))

    @property
    def looking_up_names(self) -> bool:
        return any(host.awaited for host in self._hosts)

    @property
    def _hosts(self) -> set[Host]:
        return {device.host for device in self.devices.values() if device.host and device.host.name}

    def port_at(self, url: Address) -> Port:
        return self._lines[url].port

    @property
    def limits_current(self) -> bool:
        """Whether anything here can follow the stages' currents."""
        limits = (each.setpoints.keys() & {CURRENT_LIMIT, POWER_LIMIT} for each in self.devices.values())
        return bool(self.wiring.converters) or any(limits)

    @cached_property
    def limits_every_charger(self) -> bool:
        """Whether the sun of every array is within a current limit of ours."""
        site = self.site
        chargers = [self.devices[name] for name in site.bank.charge_control]
        limited = {each.name for each in chargers if each.setpoints.keys() & {CURRENT_LIMIT, POWER_LIMIT}}
        if site.bus or any(each.limits_battery for each in chargers):
            return True
        return self.limits_current and all(each.charger in limited | {*site.tracked} for each in site.arrays.values())

    @cached_property
    def charger_switches(self) -> list[Switch]:
        """Each switch that can stop a charge when no limit does."""
        return [
            Switch(device=device, control=name)
            for device in self.devices.values()
            for name, setpoint in device.setpoints.items()
            if setpoint.control.stops_charge
        ]

    def switch_of(self, load: str) -> Switch | None:
        """Return the load's switch, if it has one that edged may use."""
        name = self.wiring.switches.get(load)
        if name is None:
            return None
        device = self.devices[name.device]
        return Switch(device=device, control=name.control) if name.control in device.setpoints else None

    def loads_on_broker(self) -> list[str]:
        switches = {load: self.switch_of(load) for load in self.site.loads}
        return [load for load, switch in switches.items() if switch and isinstance(switch.device, MqttDevice)]

    def flash_write_ages_s(self) -> dict[str, list[int]]:
        now_s = asyncio.get_running_loop().time()
        ages_s = {}
        for key, setpoint in self._setpoints().items():
            if writes_s := setpoint.flash_writes_today(now_s):
                ages_s[key] = [round(now_s - at_s) for at_s in writes_s]
        return ages_s

    def restore_flash_writes(self, ages_s: dict[str, list[int]], since_s: float) -> None:
        """Take up the day's budget where it was left, so that restarts cannot wear the flash either."""
        then_s = asyncio.get_running_loop().time() - since_s
        for key, setpoint in self._setpoints().items():
            setpoint.flash_writes_s.extend(then_s - age_s for age_s in ages_s.get(key, ()))

    def _setpoints(self) -> dict[str, Setpoint]:
        return {
            f"{name}.{control}": setpoint
            for name, device in self.devices.items()
            for control, setpoint in device.setpoints.items()
        }

    def _options(self, entry: schema.Device, read_all: bool) -> Options:
        site = self.site
        battery = battery_of(site, entry.name)
        controls = controls_to_write(site, self.wiring, entry.name)
        return Options(
            points=points_to_read(site, self.wiring, entry.name, controls, read_all=read_all),
            controls=controls,
            bounds=plausible_ranges(site, battery),
            period_s=site.tick_s,
            nominal_v=battery.nominal_v,
            writes_per_day=entry.flash_writes_per_day,
            allow_unconfirmed=entry.allow_unconfirmed,
        )

    def _device(self, entry: schema.Device, options: Options) -> Device:
        profile = with_older_registers(self.wiring.profiles[entry.name], entry.point or {})
        if profile.transport == "modbus":
            return self._modbus_device(entry, profile, options)
        return self._mqtt_device(entry, profile, options)

    def _modbus_device(self, entry: schema.Device, profile: Profile, options: Options) -> Device:
        assert entry.url
        unit = (profile.unit or 0) if entry.unit is None else entry.unit
        device = ModbusDevice(entry.name, profile, options, unit)
        if entry.url not in self._lines:
            self._lines[entry.url] = Line(port_for(self.site, self.wiring, entry.url), self.rhythm)
        is_monitor = entry.name == battery_of(self.site, entry.name).monitor
        self._lines[entry.url].add(device, battery=is_monitor)
        return device

    def _mqtt_device(self, entry: schema.Device, profile: Profile, options: Options) -> Device:
        shares_broker = self.site.mqtt and entry.url in (None, self.site.mqtt.url) and not entry.username
        link = self.link if shares_broker or not entry.url else self._link(entry.url, entry)
        assert link
        names = {
            "topic": entry.topic or "",
            "instance": str((profile.instance or 0) if entry.instance is None else entry.instance),
            "client": f"{self._client}-{entry.name}",
        }
        kind = VictronDevice if profile.protocol == "victron-mqtt" else MqttDevice
        return kind(entry.name, profile, options, link, names)

    def _link(self, url: Address, login: schema.Login) -> Link:
        broker = broker_of(url, login)
        if broker not in self._links:
            client = f"{self._client}-{len(self._links)}" if self._links else self._client
            self._links[broker] = Link(broker, client)
        return self._links[broker]


def broker_of(url: Address, login: schema.Login) -> Broker:
    return Broker(
        host=url.host,
        port=url.port,
        tls=url.scheme == "mqtts",
        ca_file=login.ca_file,
        username=login.username,
        password=login.password,
    )


def port_for(site: schema.Site, wiring: Wiring, url: Address) -> Port:
    sharing = [device for device in site.devices.values() if device.url == url]
    endpoint = Endpoint(
        host=url.host,
        port=url.port,
        rtu=url.scheme != "modbus-tcp",
        path=url.path,
        baud=wiring.serial_setting(sharing[0], "baud"),
        parity=wiring.serial_setting(sharing[0], "parity"),
        # A receiver that wants one stop bit takes two.
        stop_bits=max(wiring.serial_setting(device, "stop_bits") for device in sharing),
    )
    return Port(endpoint, max(device.timeout_s for device in sharing))
