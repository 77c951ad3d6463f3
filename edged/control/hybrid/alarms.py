"""Conditions of a bus that the owner should hear about."""

from collections.abc import Iterator

from edged.control.reasons import Alarm, Reason
from edged.control.state import BusState
from edged.site.schema import Site

_OVER_SET_VOLTAGE = 1.1
_OVER_CAPACITOR_MAX = 1.005

_STORE_LOST = Reason(
    "store_lost", "Its converter has stopped, or cannot be read. The other stores carry what they can. Check it."
)
_CUT_OFF = Reason("cut_off", "The loads are cut off to protect the stores.")
_OVERLOADED = Reason("bus_overloaded", "The loads drew more than the stores can give, and were shed. Use less.")


def bus_alarms(site: Site, bus: BusState, bus_v: float | None) -> Iterator[Alarm]:
    if site.capacitor:
        most_v = site.capacitor.max_voltage_v * _OVER_CAPACITOR_MAX
    else:
        most_v = site.bank.nominal_v * _OVER_SET_VOLTAGE
    if bus_v is not None and bus_v > most_v:
        text = f"The bus is at {bus_v:.1f} V, over its maximum. Switch the chargers off."
        yield Alarm("bus", Reason("over_voltage", text))
    for name in site.batteries:
        if name not in bus.live_stores:
            yield Alarm(f"battery.{name}", _STORE_LOST)
    if bus.pool.protection.cutoff:
        yield Alarm("bus", _CUT_OFF)
    if bus.pool.protection.overload_shed_left_s:
        yield Alarm("bus", _OVERLOADED)
