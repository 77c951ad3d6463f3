"""Joining the rules to the plant, with true sensors and no sockets."""

from edged.battery.reading import BatteryReading
from edged.control.commands import Commands, ConverterCommand
from edged.control.snapshot import PortReading, PvReading, Snapshot, SourceReading
from edged.records import replace
from edged.site.schema import Site
from sim_devices.plant.bus import BusPlant
from sim_devices.plant.converters import Mode, Orders
from sim_devices.plant.plant import Plant
from sim_devices.plant.source import Source

_NO_SOURCE = SourceReading()


def snapshot_of(site: Site, plant: Plant) -> Snapshot:
    voltage_v = plant.voltage_v
    pv = {}
    for name, charger in plant.chargers.items():
        pv[name] = PvReading(
            power_w=charger.output_a * voltage_v, current_a=charger.output_a, throttled=charger.throttled
        )
    bank = BatteryReading(
        voltage_v=voltage_v,
        current_a=plant.current_a,
        temperature_c=plant.temperature_c,
        monitor_soc=plant.bank.soc,
    )
    snapshot = Snapshot(
        monotonic_s=plant.now_s,
        utc_s=plant.utc_s,
        batteries={site.bank.name: bank},
        pv=pv,
        loads_on={name: circuit.on for name, circuit in plant.circuits.items()},
        generator=_source_reading(plant.sources.get("generator")),
        grid=_source_reading(plant.sources.get("grid")),
    )
    return _with_ports(snapshot, plant) if isinstance(plant, BusPlant) else snapshot


def apply_commands(site: Site, plant: Plant, commands: Commands) -> None:
    if isinstance(plant, BusPlant):
        for name, port in commands.ports.items():
            plant.ports[name].orders = _orders(port)
    else:
        charge = commands.charge[site.bank.name]
        plant.battery_limit_a = charge.current_a
        for charger in plant.chargers.values():
            charger.external_v = charge.voltage_v
        for source in plant.sources.values():
            source.charger.external_v = charge.voltage_v
    for name, command in commands.sources.items():
        source = plant.sources[name]
        source.run.closed = command.run
        source.transfer.closed = command.connect
        source.charge.closed = command.charge
        source.battery_limit_a = plant.battery_limit_a
    for name, switch in commands.loads.items():
        circuit = plant.circuits[name]
        circuit.relay.closed = switch.on != circuit.inverted


def _source_reading(source: Source | None) -> SourceReading:
    return SourceReading(running=source.running, power_w=source.output_w) if source else _NO_SOURCE


def _with_ports(snapshot: Snapshot, plant: BusPlant) -> Snapshot:
    batteries = {}
    ports = {}
    for name, port in plant.ports.items():
        batteries[name] = BatteryReading(
            voltage_v=port.voltage_v,
            current_a=port.current_a,
            temperature_c=plant.temperature_c,
            monitor_soc=port.bank.soc,
        )
        ports[name] = PortReading(bus_w=None if port.broken else port.taken_w, running=port.running)
    return replace(snapshot, batteries=batteries, ports=ports, bus_v=plant.voltage_v)


def _orders(command: ConverterCommand) -> Orders:
    return Orders(
        enabled=command.drive is not None,
        mode=Mode.VOLTAGE if command.drive == "voltage" else Mode.CURRENT,
        current_a=command.current_a,
        charge_limit_a=command.charge_limit_a,
        discharge_limit_a=command.discharge_limit_a,
        store_max_v=command.store_max_v,
        store_min_v=command.store_min_v,
    )
