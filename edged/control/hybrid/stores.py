"""The batteries on a bus, each behind its own converter."""

from msgspec import Struct

from edged.battery.reading import BatteryReading
from edged.control.bank.update import Observed
from edged.control.state import BatteryState, State
from edged.site.battery import Battery


class Store(Struct, frozen=True, kw_only=True):
    battery: Battery
    state: BatteryState
    reading: BatteryReading


def stores_of(state: State, batteries: dict[str, Observed]) -> dict[str, Store]:
    return {
        name: Store(battery=observed.battery, state=state.batteries[name], reading=observed.reading)
        for name, observed in batteries.items()
    }
