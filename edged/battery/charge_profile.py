"""The currents and voltages of a charge, and rest voltage.

Lead-acid follows the multistep profile of Yahmadi, Brik and Ben Ammar. Lithium takes its full current up to the
charge voltage, and the stages then draw the taper that a charger holding that voltage would give.
"""

from msgspec import Struct

from edged.arithmetic import at_most, clamp
from edged.battery.reading import BatteryReading
from edged.site.battery import Battery

STAGES = 5
LAST_STAGE = STAGES - 1
# With no temperature, a warm bank is the cautious guess: it lowers every voltage.
CAUTIOUS_TEMPERATURE_C = 30.0
_MIN_CELL_SPAN_V = 0.03  # float stays this far under a capped maximum, so that the stages still differ
_NEAR_FULL_BELOW_FLOAT_CELL_V = 0.07


class Voltages(Struct, frozen=True, kw_only=True):
    float_v: float
    max_v: float
    near_full_v: float  # above this, some of a lead-acid bank's current only makes gas


def compensated_v(battery: Battery, cell_v: float, temperature_c: float | None) -> float:
    """Return the bank's voltage for a figure that is per cell at 25 °C."""
    return battery.cells * (cell_v + _shift_cell_v(battery, temperature_c))


def _shift_cell_v(battery: Battery, temperature_c: float | None) -> float:
    warmth_k = (CAUTIOUS_TEMPERATURE_C if temperature_c is None else temperature_c) - 25
    return battery.cell_v_per_k * warmth_k


def voltages_at(battery: Battery, temperature_c: float | None) -> Voltages:
    """Return the bank's set points, compensated and capped by `max_voltage_v`."""
    cells = battery.cells
    shift_cell_v = _shift_cell_v(battery, temperature_c)
    max_v = at_most(cells * (battery.charge_cell_v + shift_cell_v), battery.max_voltage_v)
    float_v = at_most(cells * (battery.float_cell_v + shift_cell_v), max_v - cells * _MIN_CELL_SPAN_V)
    near_full_v = float_v if battery.lithium else float_v - cells * _NEAR_FULL_BELOW_FLOAT_CELL_V
    return Voltages(float_v=float_v, max_v=max_v, near_full_v=near_full_v)


def stage_end_v(battery: Battery, voltages: Voltages, stage: int) -> float:
    if battery.lithium:
        return voltages.max_v
    return voltages.float_v + stage * (voltages.max_v - voltages.float_v) / LAST_STAGE


def stage_current_a(battery: Battery, stage: int) -> float:
    """Return the stage's limit. The steps are equal for lead-acid, and in equal ratios for lithium."""
    first_a = battery.charge_current_a
    last_a = battery.last_stage_current_a
    if battery.lithium:
        return float(first_a * (last_a / first_a) ** (stage / LAST_STAGE))
    return last_a + (first_a - last_a) * (LAST_STAGE - stage) / LAST_STAGE


def taper_from_soc(battery: Battery) -> float:
    """Return the SOC up to which the bank takes the first stage's current."""
    return 0.96 if battery.lithium else 0.88


def accepted_current_a(battery: Battery, soc: float) -> float:
    """Return about what the bank takes at this SOC. The later stages are drawn as one falling line."""
    tapered = max(soc - taper_from_soc(battery), 0.0) / (1 - taper_from_soc(battery))
    return battery.charge_current_a + tapered * (battery.last_stage_current_a / 2 - battery.charge_current_a)


def rest_voltage_v(battery: Battery, soc: float) -> float:
    return battery.cells * battery.rest_cell_v.at(soc)


def cell_ohm(battery: Battery) -> float:
    """Return a cell's resistance. The presets are at the low end, so that a sag is never over-corrected."""
    return (battery.model.instant_ohm_ah + battery.model.delayed_ohm_ah) / battery.capacity_ah


def soc_from_voltage(battery: Battery, reading: BatteryReading) -> float | None:
    """Return the SOC whose rest voltage this is, allowing for the current if it is known. It reads high on charge."""
    if reading.voltage_v is None:
        return None
    cell_v = reading.voltage_v / battery.cells - (reading.current_a or 0.0) * cell_ohm(battery)
    return clamp(battery.rest_cell_v.where(cell_v), 0.0, 1.0)


def share_of_capacity(battery: Battery, current_a: float, dt_s: float) -> float:
    return current_a * dt_s / (3600 * battery.capacity_ah)
