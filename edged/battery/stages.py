"""The charge stages.

A stage is latched: it only advances, until a real discharge starts the profile again. It advances when its
voltage is reached, or when the current has tapered at a lower ceiling that the charger holds by itself.
"""

from enum import StrEnum

from msgspec import Struct

from edged.arithmetic import at_most, positive_part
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

RESTART_DISCHARGE = 0.03  # more than a cloud or a kettle takes, so that neither restarts the profile
_RESTART_REST_SOC = 0.85
_RESTART_REST_S = 600.0
_VOLTAGE_CONFIRM_S = 3.0
_TAPER_CONFIRM_S = 60.0
_TAIL_CONFIRM_S = 600.0
_BMS_FULL_SOC = 0.95
_TAIL_SHARE = 0.5  # of the last stage's current
_STAGE_CURRENT_SLACK = 1.15
_TOLERATED_DISCHARGE_SHARE = 0.5  # of the stage's current
_FINISHING_SHARE = 0.8  # of the last stage's current; with less, it is the sky that holds the charge back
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
    discharged_share: float = 0.0  # since the fullest moment
    resting_low_s: float = 0.0
    at_voltage_s: float = 0.0
    tapered_s: float = 0.0  # by the charger, or by a BMS that says full
    last_stage_s: float = 0.0

    @property
    def in_first_stage(self) -> bool:
        return self.stage == 0 and self.phase is Phase.CHARGING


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
    if not charge.in_first_stage:
        charge = _with_discharge(battery, charge, reading, dt_s)
    if charge.discharged_share >= RESTART_DISCHARGE or charge.resting_low_s >= _RESTART_REST_S:
        return ChargeProgress(cause=Cause.DISCHARGED)
    if paused or charge.phase is not Phase.CHARGING:
        return charge
    if reading.bms and reading.bms.charge_a == 0:
        return _stopped_by_bms(battery, charge, reading, dt_s)
    if battery.strategy == "stop_at_count":
        reached = soc is not None and soc >= 1
        return ChargeProgress(phase=Phase.STOPPED, cause=Cause.STOP_COUNT) if reached else charge
    if battery.strategy == "stop_at_voltage":
        reached = reading.voltage_v >= _reads_as_max_v(battery, voltages)
        return ChargeProgress(phase=Phase.STOPPED, cause=Cause.STOP_VOLTAGE) if reached else charge
    if charge.stage == LAST_STAGE:
        return _last_stage(battery, charge, reading, voltages, sun_to_spare, dt_s)
    return _earlier_stage(battery, charge, reading, voltages, sun_to_spare, dt_s)


def after_over_voltage(
    battery: Battery, charge: ChargeProgress, reading: BatteryReading, voltages: Voltages
) -> ChargeProgress:
    """Return the stage to resume at after this one's current drove the voltage past the maximum."""
    near_full = (reading.voltage_v or 0.0) >= _lowest_ceiling_v(battery, voltages)
    if battery.strategy != "multistep" or charge.phase is not Phase.CHARGING or not near_full:
        return charge
    if charge.stage < LAST_STAGE:
        return ChargeProgress(stage=charge.stage + 1, cause=Cause.OVERSHOOT)
    current_a = reading.current_a
    within_stage = current_a is not None and 0 <= current_a <= limit_a(battery, charge) * _STAGE_CURRENT_SLACK
    return _full(Cause.FULL_VOLTAGE) if within_stage else charge


def _earlier_stage(
    battery: Battery,
    charge: ChargeProgress,
    reading: BatteryReading,
    voltages: Voltages,
    sun_to_spare: bool,
    dt_s: float,
) -> ChargeProgress:
    voltage_v = reading.voltage_v or 0.0
    current_a = reading.current_a
    next_stage = charge.stage + 1
    end_v = _end_v(battery, voltages, charge.stage)

    at_voltage = voltage_v >= end_v and (current_a is None or _within_stage(battery, charge.stage, current_a))
    at_voltage_s = confirmed_s(charge.at_voltage_s, reading, dt_s) if at_voltage else 0.0
    if at_voltage_s >= _VOLTAGE_CONFIRM_S:
        return ChargeProgress(stage=next_stage, cause=Cause.VOLTAGE)

    tapered = (
        current_a is not None
        and 0 <= current_a <= stage_current_a(battery, next_stage)
        and _at_ceiling(battery, voltages, voltage_v, end_v, sun_to_spare)
    )
    tapered_s = charge.tapered_s + dt_s if tapered else 0.0
    if tapered_s >= _TAPER_CONFIRM_S:
        return ChargeProgress(stage=next_stage, cause=Cause.TAPER)
    return replace(charge, at_voltage_s=at_voltage_s, tapered_s=tapered_s)


def _last_stage(
    battery: Battery,
    charge: ChargeProgress,
    reading: BatteryReading,
    voltages: Voltages,
    sun_to_spare: bool,
    dt_s: float,
) -> ChargeProgress:
    """Without a current, only time at the ceiling can show that the bank is full."""
    voltage_v = reading.voltage_v or 0.0
    current_a = reading.current_a
    stage_a = stage_current_a(battery, LAST_STAGE)
    end_v = _end_v(battery, voltages, LAST_STAGE)
    at_ceiling = _at_ceiling(battery, voltages, voltage_v, end_v, sun_to_spare)

    at_voltage = voltage_v >= end_v and current_a is not None and _within_stage(battery, LAST_STAGE, current_a)
    at_voltage_s = confirmed_s(charge.at_voltage_s, reading, dt_s) if at_voltage else 0.0
    if at_voltage_s >= _VOLTAGE_CONFIRM_S:
        return _full(Cause.FULL_VOLTAGE)

    at_tail = current_a is not None and 0 <= current_a <= stage_a * _TAIL_SHARE
    tapered = at_tail and at_ceiling and voltage_v >= _absorbing_v(battery, voltages)
    tapered_s = charge.tapered_s + dt_s if tapered else 0.0
    if tapered_s >= _TAIL_CONFIRM_S:
        return _full(Cause.FULL_TAIL)

    # Cloud pauses the time limit and does not reset it.
    at_current = current_a is not None and current_a >= _FINISHING_SHARE * stage_a
    finishing = at_ceiling or (at_current and voltage_v >= _lowest_ceiling_v(battery, voltages))
    last_stage_s = charge.last_stage_s + dt_s if finishing else charge.last_stage_s
    if last_stage_s >= battery.last_stage_hours * 3600:
        return _full(Cause.FULL_TIME)
    return replace(charge, at_voltage_s=at_voltage_s, tapered_s=tapered_s, last_stage_s=last_stage_s)


def _with_discharge(battery: Battery, charge: ChargeProgress, reading: BatteryReading, dt_s: float) -> ChargeProgress:
    stored = share_of_capacity(battery, reading.current_a or 0.0, dt_s)
    # The voltage tells of a discharge that was not counted: no shunt, or edged was not running.
    implied_soc = soc_from_voltage(battery, reading)
    low = implied_soc is not None and implied_soc < _RESTART_REST_SOC
    return replace(
        charge,
        discharged_share=positive_part(charge.discharged_share - stored),
        resting_low_s=charge.resting_low_s + dt_s if low else 0.0,
    )


def _stopped_by_bms(battery: Battery, charge: ChargeProgress, reading: BatteryReading, dt_s: float) -> ChargeProgress:
    """Many end each charge this way. It may also be a fault, so the voltage and their own SOC must say full."""
    socs = soc_from_voltage(battery, reading), reading.monitor_soc
    says_full = all(soc is None or soc >= _BMS_FULL_SOC for soc in socs)
    tapered_s = charge.tapered_s + dt_s if says_full else 0.0
    return _full(Cause.FULL_BMS) if tapered_s >= _TAPER_CONFIRM_S else replace(charge, tapered_s=tapered_s)


def _within_stage(battery: Battery, stage: int, current_a: float) -> bool:
    """Above the stage's current (a load just dropped, or the limit has yet to arrive) the voltage proves nothing."""
    stage_a = stage_current_a(battery, stage)
    return -stage_a * _TOLERATED_DISCHARGE_SHARE <= current_a <= stage_a * _STAGE_CURRENT_SLACK


def _at_ceiling(battery: Battery, voltages: Voltages, voltage_v: float, end_v: float, sun_to_spare: bool) -> bool:
    """Tell whether a charger holds a nearly full bank at a voltage of its own."""
    set_point_v = voltages.max_v - battery.cells * _SET_POINT_BELOW_MAX_CELL_V
    held = sun_to_spare or voltage_v >= end_v or voltage_v >= set_point_v
    return held and voltage_v >= _lowest_ceiling_v(battery, voltages)


def _end_v(battery: Battery, voltages: Voltages, stage: int) -> float:
    return at_most(stage_end_v(battery, voltages, stage), _reads_as_max_v(battery, voltages))


def _reads_as_max_v(battery: Battery, voltages: Voltages) -> float:
    """A charger that regulates at the maximum may read a shade under it on our meter."""
    return voltages.max_v - battery.cells * _METER_TOLERANCE_CELL_V


def _lowest_float_v(battery: Battery, voltages: Voltages) -> float:
    """In the cold, a charger without compensation holds its 25 °C voltages."""
    return at_most(voltages.float_v, voltages_at(battery, 25.0).float_v)


def _absorbing_v(battery: Battery, voltages: Voltages) -> float:
    return min(_lowest_float_v(battery, voltages) + battery.cells * _ABSORPTION_ABOVE_FLOAT_CELL_V, voltages.max_v)


def _lowest_ceiling_v(battery: Battery, voltages: Voltages) -> float:
    """Return the least that a charger holds a full bank at. Lithium can pass its float voltage at any SOC."""
    if battery.lithium:
        return _absorbing_v(battery, voltages) - battery.cells * _METER_TOLERANCE_CELL_V
    return _lowest_float_v(battery, voltages) - battery.cells * _CEILING_BELOW_FLOAT_CELL_V


def _full(cause: Cause) -> ChargeProgress:
    return ChargeProgress(phase=Phase.FLOAT, stage=LAST_STAGE, cause=cause)
