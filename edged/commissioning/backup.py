"""What `edged check` says of the generator and the grid."""

from collections.abc import Iterator

from drivers.mqtt.device import MqttDevice
from edged.control.backup.capabilities import can_hold, generator_of, grid_of, is_limited
from edged.control.backup.levels import default_levels, emergency_levels, last_start_soc, reserve_soc
from edged.daemon.equipment.backup_switches import RUN_LAPSE_S
from edged.daemon.equipment.devices import Equipment
from edged.site.backup import Generator
from edged.site.schema import Site
from edged.site.window import DAY_S


def rules(site: Site) -> Iterator[str]:
    if generator := generator_of(site):
        yield from _generator_rules(site, generator)
    if grid := grid_of(site):
        reserve = reserve_soc(site.bank, grid)
        prices = ", ".join(f"{price:g} from {_clock(from_s)}" for from_s, price in grid.tariff)
        yield f"The grid gives up to {grid.import_limit_w:g} W, and keeps the battery at {_percent(reserve)} or more."
        yield f"A kWh costs {prices}."
        if 0 < grid.reserve_soc < reserve:
            yield f"WARNING: reserve_soc is raised from {_percent(grid.reserve_soc)}, to stay above the cutoff."
        if generator:
            yield "The grid comes first. The generator runs when the grid is out or too weak."


def _generator_rules(site: Site, generator: Generator) -> Iterator[str]:
    levels = default_levels(site.bank, generator)
    yield (
        f"Without a plan, the generator starts at {_percent(levels.start_soc)} "
        f"and stops at {_percent(levels.stop_soc)}. "
        f"A plan may let it wait to {_percent(last_start_soc(site.bank))}, or under a light load to "
        f"{last_start_soc(site.bank, 0.0):.1%}."
    )
    if levels.start_soc > generator.start_soc + 1e-9:
        cutoff = _percent(site.bank.cutoff_soc)
        yield f"WARNING: start_soc is raised from {_percent(generator.start_soc)}, to stay above the {cutoff} cutoff."
    yield (
        f"It runs for {generator.min_run_minutes:g} min to {generator.max_run_hours:g} h, "
        f"and rests for {generator.min_rest_minutes:g} min."
    )
    if generator.overload_w:
        yield f"It also starts when the loads take more than {generator.overload_w:g} W from the battery."
    if quiet := generator.quiet_hours:
        emergency = emergency_levels(site.bank)
        effect = f"it runs only from {_percent(emergency.start_soc)} to {_percent(emergency.stop_soc)}"
        if generator.overload_w:
            effect += ", or for an overload"
        if generator.quiet_hours_win:
            effect = "it stays off, even if essential loads are cut"
        yield f"From {_clock(quiet.start_s)} to {_clock(quiet.start_s + quiet.length_s)} {effect}."


def shortcomings(equipment: Equipment) -> Iterator[str]:
    site = equipment.site
    battery = site.bank
    for name, source in site.sources.items():
        if not source.switch:
            yield f"WARNING: the {name} has no switch, so edged cannot use it or limit it, and does not count on it."
            continue
        if not is_limited(site, source):
            yield (
                f"WARNING: edged cannot limit the {name}'s charger, so that stops at the end of the first stage, and "
                f"only the sun can fill the bank. Set it to {battery.charge_current_a:.3g} A at most."
            )
        if not source.meter:
            yield f"The {name} has no meter, so only a shunt can show a failure, and a heavy load looks like one."
        switch = equipment.wiring.source_switches[f"{name}.switch"]
        if isinstance(equipment.devices[switch.device], MqttDevice):
            yield f"The {name} is switched through a broker, and cannot be switched on without it."
    generator = generator_of(site)
    if generator and not generator.transfer_switch:
        yield "The generator has no transfer_switch, so its own controller or the GX must warm it up and cool it down."
    grid = grid_of(site)
    if grid and not can_hold(site, grid):
        yield "The grid has no charge_switch, so it charges the bank whenever it is connected."


def fates(equipment: Equipment) -> Iterator[str]:
    for key, (name, switch) in equipment.wiring.source_switches.items():
        device = equipment.devices[name]
        control = device.profile.control[switch]
        if key == "generator.switch":
            if lapse_s := device.timer_s(switch, True, RUN_LAPSE_S) or control.lapses_s:
                yield f"The generator is told to stop within {lapse_s / 60:.3g} min, and is not started again."
                continue
            mend = "Start it through a relay with a timer, or through a GX over MQTT."
            if control.timer and control.timer.on is not None:
                mend = f"Set allow_unconfirmed = true on {name}, to use its timer."
            yield f"WARNING: a generator run would outlive edged, and go on until the fuel is gone. {mend}"
        elif key.startswith("grid.") and control.lapses_s:
            opens = f"{key} opens within {control.lapses_s / 60:.3g} min"
            yield f"WARNING: {opens}, even after a clean stop. Use a relay that holds."
        elif key == "grid.switch":
            yield "The grid stays as it was. If it was off, nothing connects it when the battery runs low."


def settings(equipment: Equipment) -> Iterator[str]:
    site = equipment.site
    for name, source in site.sources.items():
        yield f"Set the input limit of the {name}'s inverter-charger to {source.most_w:g} W. edged does not write it."
        if source.meter:
            yield f"{source.meter}: If it is a GX, set the type of that AC input to {name}, or it shows no power."
    if len(site.sources) > 1:
        yield "Interlock the generator and the grid in hardware. edged closes both switches during an outage."


def _percent(soc: float) -> str:
    return f"{soc * 100:.3g}%"


def _clock(second: int) -> str:
    return f"{second % DAY_S // 3600:02}:{second % 3600 // 60:02}"
