"""A site's devices, and the lines and links that reach them."""

import asyncio
import re
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from functools import cached_property
from math import inf

from drivers.device import Device, Options
from drivers.gauge import Bounds
from drivers.host import Host, UnknownHostError
from drivers.modbus.device import ModbusDevice
from drivers.modbus.line import Line
from drivers.modbus.port import Endpoint, Port
from drivers.mqtt.device import MqttDevice
from drivers.mqtt.link import Broker, Link
from drivers.mqtt.victron import VictronDevice
from drivers.overlay import with_older_registers
from drivers.profile import (
    ARRAY_POINTS,
    BLOCK_A,
    BLOCK_COMMAND,
    BLOCK_V,
    BMS_POINTS,
    CURRENT_LIMIT,
    LIMITS,
    MIDPOINT,
    PAIR_DUTY,
    PORT_POINTS,
    POWER_LIMIT,
    RUNNING,
    STOPPING,
    numbered,
    source_power_points,
)
from drivers.rhythm import Rhythm
from drivers.setpoint import Setpoint
from edged.daemon.equipment.roles import Wiring
from edged.daemon.tasks import beside
from edged.site import schema
from edged.site.address import Address
from edged.site.battery import Battery
from edged.site.checks import device_references

MONITOR_POINTS = ("battery_voltage_v", "battery_current_a", "battery_temperature_c", "soc")
CHARGER_POINTS = ("battery_voltage_v", "battery_temperature_c", "pv_power_w", "output_current_a", "throttled")
_FIRST_POLL_S = 0.3
_QUICK_POLL_S = 1.0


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
        jobs = [line.run for line in self._lines.values()] + [link.run for link in self._links.values()]
        async with beside(*jobs, *(device.run for device in self.devices.values() if isinstance(device, MqttDevice))):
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
    def charger_switches(self) -> list[tuple[Device, str]]:
        """Each device and control that can stop a charge when no limit does."""
        return [
            (device, name)
            for device in self.devices.values()
            for name, setpoint in device.setpoints.items()
            if setpoint.control.stops_charge
        ]

    def switch_of(self, load: str) -> tuple[Device | None, str]:
        """Return the device and the control by which edged may switch the load, if there is one."""
        name, control = self.wiring.switches.get(load, ("", ""))
        return self.devices[name] if name and control in self.devices[name].setpoints else None, control

    def loads_on_broker(self) -> list[str]:
        return [load for load in self.site.loads if isinstance(self.switch_of(load)[0], MqttDevice)]

    def flash_write_ages_s(self) -> dict[str, list[int]]:
        now_s = asyncio.get_running_loop().time()
        writes_s = {key: setpoint.flash_writes_today(now_s) for key, setpoint in self._setpoints()}
        return {key: [round(now_s - at_s) for at_s in times_s] for key, times_s in writes_s.items() if times_s}

    def restore_flash_writes(self, ages_s: dict[str, list[int]], since_s: float) -> None:
        """Take up the day's budget where it was left, so that restarts cannot wear the flash either."""
        then_s = asyncio.get_running_loop().time() - since_s
        for key, setpoint in self._setpoints():
            setpoint.flash_writes_s.extend(then_s - age_s for age_s in ages_s.get(key, ()))

    def _setpoints(self) -> Iterator[tuple[str, Setpoint]]:
        for name, device in self.devices.items():
            yield from ((f"{name}.{control}", setpoint) for control, setpoint in device.setpoints.items())

    def _options(self, entry: schema.Device, read_all: bool) -> Options:
        site = self.site
        name = entry.name
        profile = self.wiring.profiles[entry.name]
        places = *self.wiring.switches.values(), *self.wiring.source_switches.values(), self.wiring.buzzer or ("", "")
        controls = [control for device, control in places if device == name]
        if name in site.bank.charge_control:
            controls += [control for control in profile.control if control in LIMITS]
        controls += [control for control, keys in profile.control.items() if keys.stops_charge]
        points: list[str] = []
        every_block = profile.point.keys() >= {*numbered(BLOCK_V, site.bank.series)}
        battery = _battery_of(site, name)
        if name == battery.monitor:
            points += MONITOR_POINTS
        elif battery.monitor is None or name in self.wiring.converters:
            points += ["battery_voltage_v", "battery_temperature_c"] * ("battery_voltage_v" in profile.point)
        if name in self.wiring.converters:
            controls += profile.converter_controls
            points += [*(ARRAY_POINTS if name in site.tracked else PORT_POINTS), "fault"]
        if any(array.charger == name for array in site.arrays.values()):
            points += CHARGER_POINTS
        if name == battery.bms:
            points += [*BMS_POINTS, "battery_temperature_c"]
        if name == self.wiring.block_monitor:
            points += numbered(BLOCK_V, site.bank.series) if every_block else [MIDPOINT]
        if self.wiring.balancer and name == self.wiring.balancer[0]:
            commands = *numbered(BLOCK_COMMAND, site.bank.series), *numbered(PAIR_DUTY, site.bank.series - 1)
            controls += [*(each for each in commands if each in profile.control), self.wiring.balancer[1]]
            points += numbered(BLOCK_A, site.bank.series)
        for table, source in site.sources.items():
            points += source_power_points(table) if name == source.meter else []
        if name == self.wiring.source_switches.get("generator.switch", ("", ""))[0]:
            points += [RUNNING, STOPPING]
        if any(profile.control[control].cell_v_per_k for control in controls):
            points.append("battery_temperature_c")
        if read_all or all(name != used for _, used in device_references(site)):
            points = [point for point in profile.point if not _past_last_block(point, site.bank.series)]
        return Options(
            points=points,
            controls=controls,
            bounds=_plausible(site, battery),
            period_s=site.tick_s,
            nominal_v=battery.nominal_v,
            writes_per_day=entry.flash_writes_per_day,
            allow_unconfirmed=entry.allow_unconfirmed,
        )

    def _device(self, entry: schema.Device, options: Options) -> Device:
        profile = with_older_registers(self.wiring.profiles[entry.name], entry.point or {})
        if profile.transport == "modbus":
            assert entry.url
            device = ModbusDevice(
                entry.name, profile, options, (profile.unit or 0) if entry.unit is None else entry.unit
            )
            if entry.url not in self._lines:
                self._lines[entry.url] = Line(port_for(self.site, self.wiring, entry.url), self.rhythm)
            self._lines[entry.url].add(device, battery=entry.name == _battery_of(self.site, entry.name).monitor)
            return device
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
            self._links[broker] = Link(broker, f"{self._client}-{len(self._links)}" if self._links else self._client)
        return self._links[broker]


def broker_of(url: Address, login: schema.Login) -> Broker:
    return Broker(url.host, url.port, url.scheme == "mqtts", login.ca_file, login.username, login.password)


def _battery_of(site: schema.Site, device: str) -> Battery:
    for battery in site.batteries.values():
        if device in (battery.monitor, battery.bms, battery.port and battery.port.converter):
            return battery
    return site.bank


def _past_last_block(point: str, series: int) -> bool:
    named = re.match(r"(block|pair)_(\d+)_", point)
    return named is not None and int(named[2]) + (named[1] == "pair") > series


def port_for(site: schema.Site, wiring: Wiring, url: Address) -> Port:
    sharing = [device for device in site.devices.values() if device.url == url]
    baud, parity = (wiring.serial_setting(sharing[0], name) for name in ("baud", "parity"))
    # A receiver that wants one stop bit takes two.
    stop_bits = max(wiring.serial_setting(device, "stop_bits") for device in sharing)
    endpoint = Endpoint(url.host, url.port, url.scheme != "modbus-tcp", url.path, baud, parity, stop_bits)
    return Port(endpoint, max(device.timeout_s for device in sharing))


def _plausible(site: schema.Site, battery: Battery) -> dict[str, Bounds]:
    """Return what each reading could be at this site. They are wide: a real emergency must stay believable."""
    most_pv_w = 2 * sum(array.peak_w for array in site.arrays.values()) + 100
    most_a = min(2 * battery.capacity_ah, 1500) + most_pv_w / battery.nominal_v
    most_a = max(most_a, 2 * battery.max_current_a) if battery.port else most_a
    sources_w = {name: 3 * source.most_w + 1000 for name, source in site.sources.items()}
    return {
        **{point: Bounds(-w, w) for name, w in sources_w.items() for point in source_power_points(name)},
        "battery_voltage_v": Bounds(0.5 * battery.nominal_v, 1.5 * battery.nominal_v),
        "battery_current_a": Bounds(-most_a, most_a),
        "battery_temperature_c": Bounds(-40, 80, jump=5),
        "soc": Bounds(0, 1, jump=0.1),
        # A shunt that is taken for a BMS reads 0 V here.
        "max_charge_voltage_v": Bounds(0.8 * battery.nominal_v, 1.5 * battery.nominal_v),
        "max_charge_current_a": Bounds(0),
        "max_discharge_current_a": Bounds(0),
        MIDPOINT: Bounds(0.1 * battery.nominal_v, battery.nominal_v),
        **dict.fromkeys(numbered(BLOCK_V, battery.series), Bounds(0, 2 * battery.block_voltage_v)),
        "bus_voltage_v": Bounds(-1, 2 * site.bank.nominal_v, 0.15 * site.bank.nominal_v if site.capacitor else inf),
        "bus_power_w": Bounds(-most_a * battery.nominal_v, most_a * battery.nominal_v),
        "array_voltage_v": Bounds(-1, 2 * max((each.mpp_v or 500 for each in site.arrays.values()), default=500)),
        "pv_power_w": Bounds(-100, most_pv_w),
        "output_current_a": Bounds(-5, most_pv_w / battery.nominal_v),
    }
