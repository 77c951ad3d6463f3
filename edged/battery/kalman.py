"""State of charge by an extended Kalman filter that also learns what the nameplate and the preset get wrong.

The count of charge predicts, and the voltage corrects. A preset's error does not average away however often it is
measured, so each lasting error is a state of its own. That is what keeps the reported deviation honest.
Inside, voltages are per cell and currents are in C: amps per amp-hour of nameplate.
"""

from functools import lru_cache
from math import exp, inf

from edged.arithmetic import at_least, at_most, clamp, positive_part
from edged.battery.cell_voltage import LoadedCell, saturated
from edged.battery.gaussian import Belief, Vector, diagonal
from edged.battery.kalman_correction import correct
from edged.battery.kalman_states import (
    DEPLETION,
    MOST_OVERCOUNT,
    OFFSET_C,
    OUTLIER_DEVIATIONS,
    RESISTANCE,
    SOC,
    SURFACE_CHARGE_LASTS_S,
    WANDER_LASTS_S,
    WANDER_V,
    WEAR,
    Estimate,
)
from edged.records import replace
from edged.site.battery import Battery, CellModel

GUESS_DEVIATION = 0.3  # that of an SOC which could be anywhere from 0 to 1
FULL_DEVIATION = 0.01
STEP_S = 10.0  # readings that come faster are only counted

_OFFSET_DEVIATION_C = 0.004
_MULTIPLIER_DEVIATION = 0.5
_LIMITS = (WEAR, 0.6, 4.0), (OFFSET_C, -0.05, 0.05), (RESISTANCE, 0.1, 10.0), (DEPLETION, 0.0, 5.0)
_AGEING_S = 365 * 86400.0  # in this time, what was learnt becomes as doubtful as the preset
_COUNT_VARIANCE_PER_CYCLE = 0.01**2
_GASSING_V_PER_E = 0.06
_MOST_GASSING_EXPONENT = 10.0
_GASSING_LASTS_S = 3 * 3600.0

_BRIDGED_S = 900.0  # beyond this, the current between two readings is in doubt
_COUNTED_S = 7200.0  # and beyond this, the readings say nothing of it
_UNSEEN_C = 0.05

_DELAY_S = 30.0
_WANDER_SOC = 0.2
_SURFACE_CHARGE_SOC = 0.01
_SURFACE_CHARGE_HALF_C = 0.01
_ABOVE_REST_V = 0.07  # this far over a full cell's rest voltage, something is charging it
_TAIL_SLACK = 1.25
_TAIL_S = 900.0
_FULL_FROM_SOC = 0.99


def start(battery: Battery, soc: float = 0.5, deviation: float = GUESS_DEVIATION) -> Estimate:
    model = battery.model
    learnt = _preset_deviations(model.capacity_deviation, model.rest_deviation_v)
    mean = soc, 1.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 0.0
    return Estimate(mean=mean, covariance=diagonal((deviation, *learnt, model.wander_v)))


def after_gap(before: Estimate, change: float, doubt: float) -> Estimate:
    """Allow for a time without readings, in which `change` of the nameplate went in, give or take `doubt`."""
    belief = Belief(before.mean, before.covariance)
    belief.mean[SOC] = clamp(before.soc + belief.mean[WEAR] * change, 0.0, 1.0)
    belief.carry(SOC, (WEAR, OFFSET_C), (change, 0.0), min(doubt, GUESS_DEVIATION) ** 2)
    return Estimate(mean=tuple(belief.mean), covariance=tuple(belief.covariance), surface_charge=before.surface_charge)


def filled(before: Estimate, soc: float = 1.0) -> Estimate:
    """Take in a full charge that the charge rule has seen."""
    belief = Belief(before.mean, before.covariance)
    _fill(belief, soc, learn=not before.held_full)
    return replace(
        before,
        mean=tuple(belief.mean),
        covariance=tuple(belief.covariance),
        since_step_s=0.0,
        since_step_c_s=0.0,
        held_full=True,
    )


def update(
    before: Estimate, battery: Battery, voltage_v: float, current_a: float, temperature_c: float | None, dt_s: float
) -> Estimate:
    """Return the estimate at a reading taken `dt_s` after the last."""
    read_c = current_a / battery.capacity_ah
    first = before.last_c is None
    last_c = read_c if before.last_c is None else before.last_c
    counted = replace(
        before,
        last_c=read_c,
        since_step_s=before.since_step_s + dt_s,
        since_step_c_s=before.since_step_c_s + (last_c + read_c) / 2 * dt_s,
        delayed_c=read_c if first else _lagged(before.delayed_c, read_c, dt_s / _DELAY_S),
    )
    if counted.since_step_s < STEP_S and not first:
        return counted
    warmth_k = 0.0 if temperature_c is None else temperature_c - 25
    jump = (read_c - last_c) * dt_s / 3600
    return _step(counted, battery, read_c, voltage_v / battery.cells, warmth_k, jump, first=first)


def _step(
    before: Estimate, battery: Battery, read_c: float, cell_v: float, warmth_k: float, jump: float, *, first: bool
) -> Estimate:
    """Predict from the charge that has been counted, and correct by the voltage or by a full charge."""
    step_s = before.since_step_s
    offset_c = before.mean[OFFSET_C]
    now_c = read_c - offset_c
    mean_c = before.since_step_c_s / step_s - offset_c if step_s else now_c
    delayed_c = before.delayed_c - offset_c
    full_v = (battery.float_cell_v + battery.charge_cell_v) / 2 + battery.cell_v_per_k * warmth_k
    belief = Belief(before.mean, before.covariance)
    _predict(belief, battery.model, mean_c, step_s, cell_v - full_v, jump)

    depleting_c = now_c
    if not first and step_s <= _COUNTED_S:
        depleting_c = _lagged(before.depleting_c, mean_c, step_s / battery.model.depletion_lag_s)
    lifted = cell_v > battery.rest_cell_v.at(1) + _ABOVE_REST_V
    charging = 1.0 if lifted else saturated(delayed_c - _OFFSET_DEVIATION_C, _SURFACE_CHARGE_HALF_C)
    fading = step_s / SURFACE_CHARGE_LASTS_S + positive_part(-mean_c) * step_s / 3600 / _SURFACE_CHARGE_SOC
    surface_charge = at_least(before.surface_charge * exp(-fading), charging)

    in_tail = cell_v >= full_v and _is_tail(battery, cell_v, now_c)
    # A dip under cloud winds the timer back, but does not reset it. One reading after a gap proves nothing.
    tail_s = clamp(before.tail_s + (at_most(step_s, _TAIL_S / 2) if in_tail else -step_s), 0.0, _TAIL_S)
    still_full = before.held_full and step_s <= _COUNTED_S and (lifted or in_tail)
    newly_full = in_tail and tail_s == _TAIL_S
    if still_full:
        _fill(belief, before.mean[SOC], learn=False)
    elif newly_full:
        _fill(belief, 1.0, learn=True)
    else:
        cell = LoadedCell(battery, now_c, delayed_c, depleting_c, warmth_k)
        correct(belief, cell, cell_v, surface_charge, inf if first else step_s)
    _confine(belief, charging=charging > 0 and now_c > 0)
    return Estimate(
        mean=tuple(belief.mean),
        covariance=tuple(belief.covariance),
        last_c=read_c,
        delayed_c=before.delayed_c,
        depleting_c=depleting_c,
        surface_charge=surface_charge,
        tail_s=tail_s,
        held_full=still_full or newly_full,
    )


def _is_tail(battery: Battery, cell_v: float, now_c: float) -> bool:
    tail_c = battery.last_stage_current_a / battery.capacity_ah * _TAIL_SLACK
    return -_OFFSET_DEVIATION_C <= now_c <= tail_c and cell_v >= battery.rest_cell_v.at(_FULL_FROM_SOC)


def _preset_deviations(capacity_deviation: float, rest_deviation_v: float) -> Vector:
    """Return the doubt in each learnt state, from wear to sag, before anything is learnt."""
    multipliers = (_MULTIPLIER_DEVIATION,) * 3
    return capacity_deviation, _OFFSET_DEVIATION_C, rest_deviation_v, rest_deviation_v, *multipliers


@lru_cache(maxsize=16)
def _preset_variances(capacity_deviation: float, rest_deviation_v: float) -> Vector:
    return tuple(deviation**2 for deviation in _preset_deviations(capacity_deviation, rest_deviation_v))


def _predict(belief: Belief, model: CellModel, mean_c: float, step_s: float, over_full_v: float, jump: float) -> None:
    hours = step_s / 3600 if step_s <= _COUNTED_S else 0.0
    gassing_c = 0.0
    if mean_c > 0:
        exponent = at_most(over_full_v / _GASSING_V_PER_E, _MOST_GASSING_EXPONENT)
        gassing_c = at_most(model.gassing_c * exp(exponent), mean_c)
    stored = (mean_c - gassing_c) * hours
    wear = belief.mean[WEAR]
    belief.mean[SOC] += wear * stored

    variance = _COUNT_VARIANCE_PER_CYCLE * abs(stored) + gassing_c**2 * hours * _GASSING_LASTS_S / 3600
    variance += clamp(jump**2 / 12, 0.0, GUESS_DEVIATION**2)  # the current may have changed at any moment of the step
    if step_s > _BRIDGED_S:
        variance += min(_UNSEEN_C * (step_s - _BRIDGED_S) / 3600, GUESS_DEVIATION) ** 2
    belief.carry(SOC, (WEAR, OFFSET_C), (stored, -wear * hours), variance)

    kept = exp(-step_s / WANDER_LASTS_S - abs(stored) / _WANDER_SOC)
    belief.fade(WANDER_V, kept, (1 - kept**2) * model.wander_v**2)
    aged = clamp(step_s / _AGEING_S, 0.0, 1.0)
    belief.relax(WEAR, _preset_variances(model.capacity_deviation, model.rest_deviation_v), aged)


def _fill(belief: Belief, soc: float, *, learn: bool) -> None:
    """Only the arrival at full teaches anything: a float current is gas, not a sensor's offset.

    A small surprise teaches nothing either. "Full" is out by the same bit each time, and a year of such lessons
    would add a quarter to the capacity.
    """
    surprise = soc - belief.mean[SOC]
    if learn and abs(surprise) > 2 * FULL_DEVIATION:
        slopes = tuple(1.0 if state == SOC else 0.0 for state in range(len(belief.mean)))
        belief.observe(slopes, surprise, max(FULL_DEVIATION, abs(surprise) / OUTLIER_DEVIATIONS) ** 2)
    belief.reset(SOC, soc, FULL_DEVIATION**2)


def _confine(belief: Belief, *, charging: bool) -> None:
    """Keep every state possible."""
    mean = belief.mean
    if charging:
        mean[SOC] = clamp(mean[SOC], 0.0, MOST_OVERCOUNT)
    elif not 0 <= mean[SOC] <= 1:
        belief.move_to(SOC, clamp(mean[SOC], 0.0, 1.0))
    for state, low, high in _LIMITS:
        if not low <= mean[state] <= high:
            mean[state] = clamp(mean[state], low, high)


def _lagged(value: float, target: float, lags: float) -> float:
    return target + (value - target) * exp(-lags)
