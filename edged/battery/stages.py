"""The charge stages.

A stage is latched: it only advances, until a real discharge starts the profile again. It advances when its
voltage is reached, or when the current has tapered at a lower ceiling that the charger holds by itself.
"""

from enum import StrEnum

from msgspec import Struct

from edged.battery.charge_profile import (
    LAST_STAGE,
    Voltages,
    share_of_capacity,
    soc_from_voltage,
    stage_current_a,
    stage_end_v,
    voltages_at,
)
from edged.battery.reading import BatteryReading, confirmed_s
from edged.records import replace
from edged.site.battery import Battery

RESTART_DISCHARGE = 0.03
_RESTART_REST_SOC = 0.85
_RESTART_REST_S = 600.0
_VOLTAGE_CONFIRM_S = 3.0
_TAPER_CONFIRM_S = 60.0
_TAIL_CONFIRM_S = 600.0
_BMS_FULL_SOC = 0.95
_TAIL_SHARE = 0.5  # of the last stage's current
_STAGE_CURRENT_SLACK = 1.15
_METER_TOLERANCE_CELL_V = 0.005
_SET_POINT_BELOW_MAX_CELL_V = 0.02  # a stored one is kept a little low, and its charger may not say that it holds back
_CEILING_BELOW_FLOAT_CELL_V = 0.03
_ABSORPTION_ABOVE_FLOAT_CELL_V = 0.04


class Phase(StrEnum):
    CHARGING = "charging"
    FLOAT = "float"
    STOPPED = "stopped"  # where a conventional strategy ends


class Cause(StrEnum):
    """Why the present stage began."""

    STARTED = "charge_started"
    DISCHARGED = "charge_restarted"
    VOLTAGE = "stage_voltage_reached"
    TAPER = "stage_current_tapered"
    OVERSHOOT = "stage_overshot"
    FULL_VOLTAGE = "full_at_voltage"
    FULL_TAIL = "full_at_tail_current"
    FULL_TIME = "full_at_time_limit"
    FULL_BMS = "full_by_bms"
    STOP_COUNT = "stopped_at_count"
    STOP_VOLTAGE = "stopped_at_voltage"


class ChargeProgress(Struct, frozen=True, kw_only=True):
    phase: Phase = Phase.CHARGING
    stage: int = 0
    cause: Cause = Cause.STARTED
    discharged_share: float = 0.0  # share of capacity taken out since the fullest moment
    resting_low_s: float = 0.0
    at_voltage_s: float = 0.0
    tapered_s: float = 0.0
    last_stage_s: float = 0.0


def limit_a(battery: Battery, charge: ChargeProgress) -> float:
    return 0.0 if charge.phase is Phase.STOPPED else stage_current_a(battery, charge.stage)


def advance(
    battery: Battery,
    charge: ChargeProgress,
    reading: BatteryReading,
    voltages: Voltages,
    *,
    soc: float | None,
    sun_to_spare: bool,
    paused: bool,
    dt_s: float,
) -> ChargeProgress:
    """Return the stage after this tick.

    `sun_to_spare` says that the charger, not the sky, holds the current back. While charging is `paused`, a small
    current is no sign of a full bank.
    """
    if reading.voltage_v is None:
        return charge
    charge = _watch_discharge(battery, charge, reading, dt_s)
    if charge.discharged_share >= RESTART_DISCHARGE or charge.resting_low_s >= _RESTART_REST_S:
        return ChargeProgress(cause=Cause.DISCHARGED)
    if charge.phase is not Phase.CHARGING or paused:
        return charge
    if reading.bms and reading.bms.charge_a == 0:
        return _stopped_by_bms(battery, charge, reading, dt_s)
    if battery.strategy == "stop_at_count":
        return ChargeProgress(phase=Phase.STOPPED, cause=Cause.STOP_COUNT) if soc is not None and soc >= 1 else charge
    if battery.strategy == "stop_at_voltage":
        reached = reading.voltage_v >= voltages.max_v - battery.cells * _METER_TOLERANCE_CELL_V
        return ChargeProgress(phase=Phase.STOPPED, cause=Cause.STOP_VOLTAGE) if reached else charge
    return _multistep(battery, charge, reading, voltages, sun_to_spare, dt_s)


def after_over_voltage(
    battery: Battery, charge: ChargeProgress, reading: BatteryReading, voltages: Voltages
) -> ChargeProgress:
    """Return the stage to resume at after this one's current drove the voltage past the maximum."""
    current_a = reading.current_a
    near_full = (reading.voltage_v or 0.0) >= _near_full_v(battery, voltages)
    if battery.strategy != "multistep" or charge.phase is not Phase.CHARGING or not near_full:
        return charge
    if charge.stage < LAST_STAGE:
        return ChargeProgress(stage=charge.stage + 1, cause=Cause.OVERSHOOT)
    within_stage = current_a is not None and 0 <= current_a <= limit_a(battery, charge) * _STAGE_CURRENT_SLACK
    return _full(Cause.FULL_VOLTAGE) if within_stage else charge


def _stopped_by_bms(battery: Battery, charge: ChargeProgress, reading: BatteryReading, dt_s: float) -> ChargeProgress:
    """Many end each charge this way. It may also be a fault, so the voltage and their own SOC must say full."""
    socs = soc_from_voltage(battery, reading), reading.monitor_soc
    tapered_s = charge.tapered_s + dt_s if all(soc is None or soc >= _BMS_FULL_SOC for soc in socs) else 0.0
    return _full(Cause.FULL_BMS) if tapered_s >= _TAPER_CONFIRM_S else replace(charge, tapered_s=tapered_s)


def _absorbing_v(battery: Battery, voltages: Voltages) -> float:
    # In the cold, a charger without compensation holds its 25 °C voltages.
    lowest_float_v = min(voltages.float_v, voltages_at(battery, 25.0).float_v)
    return min(lowest_float_v + battery.cells * _ABSORPTION_ABOVE_FLOAT_CELL_V, voltages.max_v)


def _near_full_v(battery: Battery, voltages: Voltages) -> float:
    """A lithium bank can pass its float voltage at any SOC, so there only more than that counts."""
    if battery.lithium:
        return _absorbing_v(battery, voltages) - battery.cells * _METER_TOLERANCE_CELL_V
    return min(voltages.float_v, voltages_at(battery, 25.0).float_v) - battery.cells * _CEILING_BELOW_FLOAT_CELL_V


def _watch_discharge(battery: Battery, charge: ChargeProgress, reading: BatteryReading, dt_s: float) -> ChargeProgress:
    if charge.phase is Phase.CHARGING and charge.stage == 0:
        return charge
    drawn = max(0.0, charge.discharged_share - share_of_capacity(battery, reading.current_a or 0.0, dt_s))
    # The voltage tells of a discharge that was not counted: no shunt, or edged was not running.
    implied_soc = soc_from_voltage(battery, reading)
    low = implied_soc is not None and implied_soc < _RESTART_REST_SOC
    return replace(charge, discharged_share=drawn, resting_low_s=charge.resting_low_s + dt_s if low else 0.0)


def _multistep(
    battery: Battery,
    charge: ChargeProgress,
    reading: BatteryReading,
    voltages: Voltages,
    sun_to_spare: bool,
    dt_s: float,
) -> ChargeProgress:
    voltage_v = reading.voltage_v or 0.0
    current_a = reading.current_a
    last = charge.stage == LAST_STAGE
    stage_a = stage_current_a(battery, charge.stage)
    # A charger that regulates at the maximum may read a shade under it on our meter.
    end_v = min(stage_end_v(battery, voltages, charge.stage), voltages.max_v - battery.cells * _METER_TOLERANCE_CELL_V)
    # Above the stage's current (a load just dropped, or the limit has yet to arrive) the voltage proves nothing.
    within_stage = current_a is None or -stage_a * _TAIL_SHARE <= current_a <= stage_a * _STAGE_CURRENT_SLACK
    at_voltage = voltage_v >= end_v and within_stage
    if last and current_a is None:
        at_voltage = False  # without a current, only time at the ceiling can show that the bank is full

    near_full = voltage_v >= _near_full_v(battery, voltages)
    held_v = min(end_v, voltages.max_v - battery.cells * _SET_POINT_BELOW_MAX_CELL_V)
    at_ceiling = near_full and (sun_to_spare or voltage_v >= held_v)
    if not at_ceiling or current_a is None:
        tapered = False
    elif last:
        tapered = voltage_v >= _absorbing_v(battery, voltages) and 0 <= current_a <= stage_a * _TAIL_SHARE
    else:
        tapered = 0 <= current_a <= stage_current_a(battery, charge.stage + 1)
    # Cloud pauses the time limit and does not reset it.
    finishing = last and (at_ceiling or (near_full and current_a is not None and current_a >= 0.8 * stage_a))

    at_voltage_s = confirmed_s(charge.at_voltage_s, reading, dt_s) if at_voltage else 0.0
    tapered_s = charge.tapered_s + dt_s if tapered else 0.0
    last_stage_s = charge.last_stage_s + dt_s * finishing
    if at_voltage_s >= _VOLTAGE_CONFIRM_S:
        return _full(Cause.FULL_VOLTAGE) if last else ChargeProgress(stage=charge.stage + 1, cause=Cause.VOLTAGE)
    if tapered_s >= (_TAIL_CONFIRM_S if last else _TAPER_CONFIRM_S):
        return _full(Cause.FULL_TAIL) if last else ChargeProgress(stage=charge.stage + 1, cause=Cause.TAPER)
    if last_stage_s >= battery.last_stage_hours * 3600:
        return _full(Cause.FULL_TIME)
    return replace(charge, at_voltage_s=at_voltage_s, tapered_s=tapered_s, last_stage_s=last_stage_s)


def _full(cause: Cause) -> ChargeProgress:
    return ChargeProgress(phase=Phase.FLOAT, stage=LAST_STAGE, cause=cause)
