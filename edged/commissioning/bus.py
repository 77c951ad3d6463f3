"""What an owner must know of a bus, and of converters that edged drives."""

from collections.abc import Iterator

from edged.control.commands import lapse_s
from edged.control.hybrid.supercapacitor import free_range
from edged.site.battery import Battery
from edged.site.schema import Site

_HOT_MPP = 0.89  # of a module's voltage at maximum power, at 50 °C
_SLOW_TICK_S = 2.0


def port_rules(battery: Battery) -> Iterator[str]:
    if port := battery.port:
        span = f"It is used from {battery.cutoff_soc:.0%} to {port.max_soc:.0%}"
        yield f"  {span}, and gives up to {port.max_current_a:g} A. Its converter is driven by {port.drive}."


def rules(site: Site) -> Iterator[str]:
    if site.bus is None:
        return
    pool = site.bank
    if capacitor := site.capacitor:
        low_v, high_v = map(capacitor.voltage_at, free_range(site, capacitor))
        span = f"{capacitor.min_voltage_v:g} and {capacitor.max_voltage_v:g} V"
        yield f"The supercapacitor {capacitor.name} holds {capacitor.span_wh:.3g} Wh between {span}."
        yield f"From {low_v:.2f} to {high_v:.2f} V the battery follows the plan, or rests. Outside, it holds the bus."
    else:
        yield f"The bus is at {site.bus.voltage_v:g} V, and the split is {site.bus.split}."
    yield (
        f"Together the stores hold {pool.energy_wh:.0f} Wh. Loads go off at {pool.cutoff_soc:.0%} of that, or when "
        f"the stores cannot carry them, and return at {pool.reconnect_soc:.0%}."
    )


def shortcomings(site: Site) -> Iterator[str]:
    if site.capacitor:
        output_v = site.capacitor.max_voltage_v
    elif site.bus:
        output_v = site.bus.voltage_v
    else:
        output_v = site.bank.cells * site.bank.charge_cell_v
    for array in site.tracked.values():
        hot_v = (array.mpp_v or 0.0) * _HOT_MPP
        if hot_v < output_v:
            yield (
                f"When hot, {array.name} peaks near {hot_v:.1f} V, under the {output_v:.1f} V that its buck feeds. "
                "It then gives less than it could. Put more modules in series."
            )
    for battery in site.batteries.values():
        if battery.max_soc < 1 and battery.soc_source != "monitor":
            yield f"{battery.name}'s max_soc holds only as well as its SOC estimate, which no full charge corrects."
    if site.tracked and site.tick_s > _SLOW_TICK_S:
        yield f"A tracker takes one step a tick, so at {site.tick_s:g} s it follows clouds slowly."
    if site.bus or site.tracked:
        yield "The converters run only on edged's commands, so under --observe they stay off."


def fates(site: Site) -> Iterator[str]:
    if site.bus:
        yield f"The converters stop within {lapse_s(site):g} s. No battery is drained, and the bus goes dark."
    elif site.tracked:
        yield f"{', '.join(site.tracked)} stops charging within {lapse_s(site):g} s, until edged is back."


def settings(site: Site) -> Iterator[str]:
    if not site.bus:
        return
    if not site.capacitor:
        yield f"Set each store's converter to hold the bus near {site.bus.voltage_v:g} V between edged's commands."
    for array in site.arrays.values():
        if not array.tracker:
            yield f"Set {array.name}'s charger to a steady {site.bus.voltage_v * 1.02:.1f} V. edged does not limit it."
    yield "Power the Pi, the network and the converters' controls from a battery. The bus stops when edged does."
