"""How much charge the bank's temperature allows."""

from math import ceil, inf

from msgspec import Struct

from edged.battery.reading import BatteryReading
from edged.records import replace
from edged.site.battery import Battery

_STEPS = 4  # few, since a limit may be stored in flash
_COOLED_K = 1.0
_WARMED_K = 2.0


class ThermalLimit(Struct, frozen=True, kw_only=True):
    current_share: float = 1.0  # of the first stage's current, in the heat
    too_cold: bool = False  # only a measurement ends a cold that was measured
    frost_in_doubt: bool = False  # it may be frozen, and nothing can tell
    probe_has_worked: bool = False  # a probe has worked

    @property
    def may_be_frozen(self) -> bool:
        return self.too_cold or self.frost_in_doubt

    @property
    def forbids_charge(self) -> bool:
        return self.may_be_frozen or self.current_share == 0


def frost_harms(battery: Battery) -> bool:
    return battery.lithium and battery.min_charge_c >= 0


def update_thermal_limit(battery: Battery, before: ThermalLimit, measured: BatteryReading) -> ThermalLimit:
    if (temperature_c := measured.temperature_c) is not None:
        share = min(
            _share(battery, temperature_c), max(before.current_share, _share(battery, temperature_c + _COOLED_K))
        )
        return ThermalLimit(
            current_share=share,
            too_cold=temperature_c < battery.min_charge_c + _WARMED_K * before.too_cold,
            probe_has_worked=True,
        )
    if (assumed_c := battery.assumed_temperature_c) is not None:
        in_doubt = assumed_c < battery.min_charge_c
    else:
        in_doubt = frost_harms(battery) and (measured.bms is None or measured.bms.charge_a == inf)
    # A probe that fails in the heat must not bring the full current back, nor stop the charge for good.
    return replace(before, current_share=max(before.current_share, 1 / _STEPS), frost_in_doubt=in_doubt)


def _share(battery: Battery, temperature_c: float) -> float:
    if temperature_c <= battery.derate_from_c:
        return 1.0
    left = (battery.max_charge_c - temperature_c) / (battery.max_charge_c - battery.derate_from_c)
    return max(ceil(left * (_STEPS - 1)), 0) / _STEPS
