"""How much charge the bank's temperature allows."""

from math import ceil, inf

from msgspec import Struct

from edged.arithmetic import clamp
from edged.battery.reading import BatteryReading
from edged.records import replace
from edged.site.battery import Battery

_STEPS = 4  # few, since a limit may be stored in flash
# Hysteresis, so that a probe's jitter switches nothing
_COOLED_K = 1.0
_WARMED_K = 2.0


class ThermalLimit(Struct, frozen=True, kw_only=True):
    current_share: float = 1.0  # of the first stage's current
    too_cold: bool = False
    frost_in_doubt: bool = False
    probe_has_worked: bool = False

    @property
    def may_be_frozen(self) -> bool:
        return self.too_cold or self.frost_in_doubt

    @property
    def forbids_charge(self) -> bool:
        return self.too_cold or self.frost_in_doubt or self.current_share == 0


def frost_harms(battery: Battery) -> bool:
    return battery.lithium and battery.min_charge_c >= 0


def update_thermal_limit(battery: Battery, before: ThermalLimit, measured: BatteryReading) -> ThermalLimit:
    temperature_c = measured.temperature_c
    if temperature_c is None:
        return _without_probe(battery, before, measured)
    share = _share(battery, temperature_c)
    if share > before.current_share:
        share = clamp(_share(battery, temperature_c + _COOLED_K), before.current_share, share)
    least_c = battery.min_charge_c + _WARMED_K if before.too_cold else battery.min_charge_c
    return ThermalLimit(current_share=share, too_cold=temperature_c < least_c, probe_has_worked=True)


def _without_probe(battery: Battery, before: ThermalLimit, measured: BatteryReading) -> ThermalLimit:
    """Only a measurement ends a cold that was measured."""
    if battery.assumed_temperature_c is not None:
        in_doubt = battery.assumed_temperature_c < battery.min_charge_c
    else:
        bms_guards = measured.bms is not None and measured.bms.charge_a != inf
        in_doubt = frost_harms(battery) and not bms_guards
    # A probe that fails in the heat must not bring the full current back, nor stop the charge for good.
    return replace(before, current_share=max(before.current_share, 1 / _STEPS), frost_in_doubt=in_doubt)


def _share(battery: Battery, temperature_c: float) -> float:
    if temperature_c <= battery.derate_from_c:
        return 1.0
    left = (battery.max_charge_c - temperature_c) / (battery.max_charge_c - battery.derate_from_c)
    return max(ceil(left * (_STEPS - 1)), 0) / _STEPS
