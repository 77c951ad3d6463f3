"""What `edged check` says of a site: its limits, and all of the advice on its equipment."""

import textwrap
from collections.abc import Iterable, Iterator

from edged.battery.charge_profile import STAGES, stage_current_a, stage_end_v, voltages_at
from edged.commissioning import backup, bus, equipment
from edged.commissioning.forecast import service_calls
from edged.control.bank.equalisation import equalise_current_a, equalise_voltage_v
from edged.control.bank.protective_soc import cutoff_rest_voltage_v
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.roles import Wiring
from edged.site.battery import Battery
from edged.site.presets import PRESETS, STANDBY_RESERVE_HOURS
from edged.site.schema import Load, Site

_TEMPERATURES_C = (0, 25, 40)
_WIDTH = 100


async def report(site: Site, wiring: Wiring) -> str:
    lines = list(equipment.place_doubts(site))
    for battery in site.batteries.values():
        lines += ["", *_battery(battery), *_care(site, wiring, battery)]
    lines += _section("Bus", bus.rules(site))
    lines += _section("Loads", (_load(site.bank, load) for load in site.loads.values()))
    lines += _section("Generator and grid", backup.rules(site))
    if not site.devices:
        return "\n".join([*lines, "", "The site has no devices, so it cannot be run."])
    lines += _section("Forecast", service_calls(site))
    devices = Equipment(site, wiring)
    lines += _section("What this hardware cannot do", equipment.shortcomings(devices))
    lines += _section(
        "If edged dies with no chance to leave safe settings, as when the Pi fails", equipment.fates(devices)
    )
    lines += _section("Settings to make on the equipment", equipment.settings(devices))
    return "\n".join(lines)


def _section(title: str, items: Iterable[str]) -> list[str]:
    bullets = [
        textwrap.fill(item, _WIDTH, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False)
        for item in items
    ]
    return ["", title, *bullets] if bullets else []


def _battery(battery: Battery) -> Iterator[str]:
    if battery.ideal:
        yield f"Battery {battery.name}: an ideal store of {battery.energy_wh / 1000:g} kWh"
        return
    size = f"{battery.nominal_v:g} V, {battery.capacity_ah:g} Ah ({battery.energy_wh / 1000:.3g} kWh)"
    yield f"Battery {battery.name}: {battery.cells} {battery.chemistry} cells in series, {size}"
    if battery.max_soc < 1:
        yield f"  It takes up to {battery.charge_current_a:.3g} A, and {voltages_at(battery, 25).max_v:.2f} V at 25 °C."
        return
    voltages = [voltages_at(battery, temperature_c) for temperature_c in _TEMPERATURES_C]
    yield "  Stage   Up to   Until, at" + "".join(f"{each:>6} °C" for each in _TEMPERATURES_C)
    multistep = battery.strategy == "multistep"
    for stage in range(STAGES if multistep else 1):
        ends_v = [stage_end_v(battery, each, stage) if multistep else each.max_v for each in voltages]
        ends = "".join(f"{end_v:>7.2f} V" for end_v in ends_v)
        yield f"  {stage + 1:<5} {stage_current_a(battery, stage):>5.4g} A{'':12}{ends}"
    if multistep:
        floats = "".join(f"{each.float_v:>7.2f} V" for each in voltages)
        yield f"  float {stage_current_a(battery, STAGES - 1):>5.4g} A{'':12}{floats}"
    else:
        yield f"  The {battery.strategy} strategy is for comparison. It treats a bank worse than multistep does."
    if battery.cells * battery.charge_cell_v > battery.max_voltage_v + 1e-6:
        yield f"  max_voltage_v ({battery.max_voltage_v:g} V) holds the bank under its charge_cell_v."


def _care(site: Site, wiring: Wiring, battery: Battery) -> Iterator[str]:
    monitor = wiring.profiles.get(battery.monitor or "")
    preset = PRESETS[battery.chemistry].keys
    if battery.ideal:
        return
    if battery.port:
        yield from bus.port_rules(battery)
    elif site.devices and not (monitor and "battery_current_a" in monitor.point):
        yield f"  Loads go off at {cutoff_rest_voltage_v(battery):.1f} V, which stands for {battery.cutoff_soc:.0%}."
    else:
        method = "the monitor's" if battery.soc_source == "monitor" else f"the {battery.soc_method} method's"
        yield f"  Loads go off at {battery.cutoff_soc:.0%} by {method} SOC, or at {battery.low_voltage_v:.1f} V."
    if battery.min_soc < preset["min_soc"]:
        yield f"  That is under the {preset['min_soc']:.0%} usual for {battery.chemistry}, and will shorten its life."
    if battery.min_charge_c < 0 <= preset["min_charge_c"]:
        yield f"  WARNING: charging under 0 °C ruins {battery.chemistry} cells, unless they are heated or made for it."
    if reserve := battery.cutoff_soc - battery.min_soc:
        yield f"  That keeps {reserve:.1%} above min_soc, for {STANDBY_RESERVE_HOURS} h of the standby draw."
    if not battery.port:
        yield f"  They return at {battery.reconnect_soc:.0%}, after {battery.reconnect_wait_minutes:g} min at least."
    if battery.charge_control or battery.port or site.tracked:
        cold = f"under {battery.min_charge_c:g} °C and " if battery.lithium else ""
        derated = f"It is derated over {battery.derate_from_c:g} °C."
        yield f"  Charging stops {cold}at {battery.max_charge_c:g} °C. {derated}"
    if battery.balancer and not wiring.block_monitor:
        yield "  The balancer runs near the top of each charge."
    elif battery.balancer:
        yield f"  Blocks are balanced when {battery.balance_threshold:.1%} from their mean SOC."
    if battery.max_soc == 1:
        every = f"every {battery.full_charge_every_days:g} days"
        yield f"  Optional and deferrable loads give way for a full charge {every}."
    if battery.equalise:
        limits = f"{equalise_voltage_v(battery, 25):.2f} V at 25 °C and {equalise_current_a(battery):.3g} A"
        yield f"  Equalisation: {battery.equalise_hours:g} h every {battery.equalise_every_days:g} days, at {limits}."


def _load(battery: Battery, load: Load) -> str:
    if load.priority == "essential":
        return f"{load.name}: essential. It stays on down to {battery.cutoff_soc:.0%}."
    hours = f", {load.hours_per_day:g} h a day" if load.priority == "deferrable" else ""
    goes = f"It goes off at {battery.shed_soc:.0%}, or sooner by plan."
    return f"{load.name}: {load.priority}, {load.power_w:g} W{hours}. {goes}"
