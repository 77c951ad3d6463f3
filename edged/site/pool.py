"""The stores of a bus as one bank, which is how the loads, the sources and the plan see them."""

from collections.abc import Collection
from dataclasses import replace

from edged.site.battery import Battery
from edged.site.bus import POOL, Bus, Capacitor
from edged.site.curve import Curve
from edged.site.presets import RECONNECT_MARGIN, SHED_MARGIN

FLOOR_MARGIN = 0.01  # the loads go off while the stores can still carry them
CAPACITOR_SHARE = 0.9  # the rest is kept for holding the bus


def pooled(bus: Bus, batteries: Collection[Battery], capacitor: Capacitor | None) -> Battery:
    """Its SOC is 1 with every store at its `max_soc`."""
    energy_wh = sum(each.energy_wh * each.max_soc for each in batteries)
    energy_wh += capacitor.span_wh * CAPACITOR_SHARE if capacitor else 0.0
    energy_wh = energy_wh or 1.0  # the checks ask for the pool before they refuse one with no room
    floor = sum(each.energy_wh * each.cutoff_soc for each in batteries) / energy_wh + FLOOR_MARGIN
    filled = [each for each in batteries if each.max_soc == 1]
    charge_w = [_ported_w(each, each.charge_current_a) for each in batteries]
    tail_w = [
        _ported_w(each, each.last_stage_current_a if each in filled else each.charge_current_a) for each in batteries
    ]
    return replace(
        max(batteries, key=lambda each: each.energy_wh),
        name=POOL,
        pooled=True,
        port=None,
        monitor=None,
        bms=None,
        cells=1,
        series=1,
        parallel=1,
        block_voltage_v=bus.voltage_v,
        block_capacity_ah=energy_wh / bus.voltage_v,
        rest_cell_v=Curve.through({0: bus.voltage_v, 1: bus.voltage_v}),
        price=sum(each.price for each in batteries),
        min_soc=floor - FLOOR_MARGIN,
        cutoff_soc=floor,
        reconnect_soc=floor + RECONNECT_MARGIN,
        shed_soc=floor + SHED_MARGIN,
        reconnect_wait_minutes=max(each.reconnect_wait_minutes for each in batteries),
        blind_minutes=min(each.blind_minutes for each in batteries),
        charge_current_a=sum(charge_w) / bus.voltage_v,
        last_stage_current_a=sum(tail_w) / bus.voltage_v,
        strategy="multistep" if filled else "stop_at_count",
        full_charge_every_days=min(each.full_charge_every_days for each in filled or batteries),
    )


def _ported_w(battery: Battery, current_a: float) -> float:
    """A small converter may not pass even the last stage's current."""
    return battery.nominal_v * min(current_a, battery.max_current_a)
