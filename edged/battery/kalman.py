"""State of charge by an extended Kalman filter that also learns what the nameplate and the preset get wrong.

The count of charge predicts, and the voltage corrects. A preset's error does not average away however often it is
measured, so each lasting error is a state of its own. That is what keeps the reported deviation honest.
Inside, voltages are per cell and currents are in C: amps per amp-hour of nameplate.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import exp, inf, log, sqrt

from msgspec import Struct

from edged.battery.gaussian import Belief, Line, Matrix, Piece, Vector, diagonal, fit_line
from edged.records import replace
from edged.site.battery import Battery, CellModel

GUESS_DEVIATION = 0.3
FULL_DEVIATION = 0.01
STEP_S = 10.0  # readings that come faster are only counted

(
    _SOC,
    _WEAR,  # nameplate over usable capacity, in which the count is linear
    _OFFSET_C,
    _SHIFT_V,  # the rest-voltage curve's error at half charge
    _TILT_V,  # and how much more it is at full
    _RESISTANCE,  # these three multiply the model's figures
    _DEPLETION,
    _SAG,
    _WANDER_V,  # what the model misses for hours at a time
) = range(9)

_OFFSET_DEVIATION_C = 0.004
_LIMITS = ((_WEAR, 0.6, 4.0), (_OFFSET_C, -0.05, 0.05), (_RESISTANCE, 0.1, 10.0), (_DEPLETION, 0.0, 5.0))
_AGEING_S = 365 * 86400.0  # in this time, what was learnt becomes as doubtful as the preset
_COUNT_VARIANCE_PER_CYCLE = 0.01**2
_GASSING_V_PER_E = 0.06
_GASSING_LASTS_S = 3 * 3600.0

_BRIDGED_S = 900.0  # beyond this, the current between two readings is in doubt
_COUNTED_S = 7200.0  # and beyond this, the readings say nothing of it
_UNSEEN_C = 0.05

_DELAY_S = 30.0
_SAG_HALF_C = 0.01
_WANDER_S = 4 * 3600.0
_WANDER_SOC = 0.2
_NOISE_V = 0.003
_NOISE_SHARE_OF_DROP = 0.3
_NOISE_LASTS_S = 120.0
_SURFACE_CHARGE_S = 3600.0
_SURFACE_CHARGE_SOC = 0.01
_SURFACE_CHARGE_HALF_C = 0.01
_ABOVE_REST_V = 0.07  # this far over a full cell's rest voltage, something is charging it
_OUTLIER_DEVIATIONS = 3.0
_LOST_DEVIATION = 0.1
_SLOPE_SPAN_SOC = 0.01
_MOST_OVERCOUNT = 1.1
_TAIL_SLACK = 1.25
_TAIL_S = 900.0
_FULL_FROM_SOC = 0.99

# Lithium only
_DOUBT_AT_FULL = 0.25  # as a share of the curve's usual error
_TOP_V_PER_DOUBT = 0.2
_KNEE_SOC = 0.3
_KNEE_V_PER_DOUBT = 0.1
_CHORD_DEVIATIONS = 3.0
_PIECE_SOC = 0.03
_LEAST_PIECES = 4


class Estimate(Struct, frozen=True, kw_only=True):
    mean: Vector
    covariance: Matrix
    last_c: float | None = None  # as the sensor read it
    since_step_s: float = 0.0  # since the last full step
    since_step_c_s: float = 0.0  # and the charge read in that time
    delayed_c: float = 0.0
    depleting_c: float = 0.0
    surface_charge: float = 0.0  # 1 on charge, fading to 0 after it
    tail_s: float = 0.0
    held_full: bool = False  # a true full charge was seen, and the charger still holds it

    @property
    def soc(self) -> float:
        return min(max(self.mean[_SOC] + self.mean[_WEAR] * self.since_step_c_s / 3600, 0.0), 1.0)

    @property
    def deviation(self) -> float:
        return sqrt(self.covariance[_SOC][_SOC])

    @property
    def health(self) -> float:
        """The usable share of the nameplate capacity."""
        return 1 / self.mean[_WEAR]

    @property
    def offset_c(self) -> float:
        """What the current sensor reads when no current flows."""
        return self.mean[_OFFSET_C]


def start(battery: Battery, soc: float = 0.5, deviation: float = GUESS_DEVIATION) -> Estimate:
    covariance = diagonal((deviation, *_preset_deviations(battery.model), battery.model.wander_v))
    return Estimate(mean=(soc, 1.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 0.0), covariance=covariance)


def after_gap(before: Estimate, change: float, doubt: float) -> Estimate:
    """Allow for a time without readings, in which `change` of the nameplate went in, give or take `doubt`."""
    belief = Belief(before.mean, before.covariance)
    belief.mean[_SOC] = min(max(before.soc + belief.mean[_WEAR] * change, 0.0), 1.0)
    belief.carry(_SOC, {_SOC: 1.0, _WEAR: change}, min(doubt, GUESS_DEVIATION) ** 2)
    mean, covariance = belief.frozen()
    return Estimate(mean=mean, covariance=covariance, surface_charge=before.surface_charge)


def filled(before: Estimate, soc: float = 1.0) -> Estimate:
    """Take in a full charge that the charge rule has seen."""
    belief = Belief(before.mean, before.covariance)
    _fill(belief, soc, learn=not before.held_full)
    mean, covariance = belief.frozen()
    return replace(before, mean=mean, covariance=covariance, since_step_s=0.0, since_step_c_s=0.0, held_full=True)


def update(
    before: Estimate, battery: Battery, voltage_v: float, current_a: float, temperature_c: float | None, dt_s: float
) -> Estimate:
    """Return the estimate at a reading taken `dt_s` after the last."""
    read_c = current_a / battery.capacity_ah
    first = before.last_c is None
    last_c = read_c if before.last_c is None else before.last_c
    step_s = before.since_step_s + dt_s
    read_c_s = before.since_step_c_s + (last_c + read_c) / 2 * dt_s
    delayed_c = _follow(before.delayed_c, read_c, inf if first else dt_s / _DELAY_S)
    if step_s < STEP_S and not first:
        return replace(before, last_c=read_c, since_step_s=step_s, since_step_c_s=read_c_s, delayed_c=delayed_c)

    model = battery.model
    belief = Belief(before.mean, before.covariance)
    offset_c = before.offset_c
    cell_v = voltage_v / battery.cells
    warmth_k = 0.0 if temperature_c is None else temperature_c - 25
    now_c = read_c - offset_c
    mean_c = (read_c_s / step_s if step_s else read_c) - offset_c
    full_v = (battery.float_cell_v + battery.charge_cell_v) / 2 + battery.cell_v_per_k * warmth_k
    _count(belief, model, mean_c, step_s, cell_v - full_v, (read_c - last_c) * dt_s / 3600)
    depleting_c = _follow(before.depleting_c, mean_c, step_s / model.depletion_lag_s)
    if first or step_s > _COUNTED_S:
        depleting_c = now_c

    lifted = cell_v > battery.rest_cell_v.at(1) + _ABOVE_REST_V
    fading = step_s / _SURFACE_CHARGE_S + max(-mean_c, 0.0) * step_s / 3600 / _SURFACE_CHARGE_SOC
    charging = 1.0 if lifted else _saturated(delayed_c - offset_c - _OFFSET_DEVIATION_C, _SURFACE_CHARGE_HALF_C)
    surface_charge = max(before.surface_charge * exp(-fading), charging)

    # A dip under cloud winds the timer back, but does not reset it. One reading after a gap proves nothing.
    tail_c = battery.last_stage_current_a / battery.capacity_ah * _TAIL_SLACK
    in_tail = cell_v >= max(full_v, battery.rest_cell_v.at(_FULL_FROM_SOC)) and -_OFFSET_DEVIATION_C <= now_c <= tail_c
    tail_s = min(max(before.tail_s + (min(step_s, _TAIL_S / 2) if in_tail else -step_s), 0.0), _TAIL_S)
    still_full = before.held_full and step_s <= _COUNTED_S and (lifted or in_tail)
    full = still_full or (in_tail and tail_s == _TAIL_S)
    if not full:
        load = _Load(battery, now_c, delayed_c - offset_c, depleting_c, warmth_k)
        _correct(belief, load, cell_v, surface_charge, inf if first else step_s)
    elif still_full:
        _fill(belief, before.mean[_SOC], learn=False)
    else:
        _fill(belief, 1.0, learn=True)
    _confine(belief, charging=charging > 0 and now_c > 0)
    mean, covariance = belief.frozen()
    return Estimate(
        mean=mean,
        covariance=covariance,
        last_c=read_c,
        delayed_c=delayed_c,
        depleting_c=depleting_c,
        surface_charge=surface_charge,
        tail_s=tail_s,
        held_full=full,
    )


def _preset_deviations(model: CellModel) -> Vector:
    """Return the doubt in each learnt state, from wear to sag, before anything is learnt."""
    return model.capacity_deviation, _OFFSET_DEVIATION_C, model.rest_deviation_v, model.rest_deviation_v, 0.5, 0.5, 0.5


def _count(belief: Belief, model: CellModel, mean_c: float, step_s: float, over_full_v: float, jump: float) -> None:
    hours = step_s / 3600 if step_s <= _COUNTED_S else 0.0
    gassing_c = min(model.gassing_c * exp(min(over_full_v / _GASSING_V_PER_E, 10.0)), max(mean_c, 0.0))
    stored = (mean_c - gassing_c) * hours
    wear = belief.mean[_WEAR]
    belief.mean[_SOC] += wear * stored
    variance = _COUNT_VARIANCE_PER_CYCLE * abs(stored) + gassing_c**2 * hours * _GASSING_LASTS_S / 3600
    variance += min(jump**2 / 12, GUESS_DEVIATION**2)  # the current may have changed at any moment of the step
    variance += min(_UNSEEN_C * max(step_s - _BRIDGED_S, 0.0) / 3600, GUESS_DEVIATION) ** 2
    belief.carry(_SOC, {_SOC: 1.0, _WEAR: stored, _OFFSET_C: -wear * hours}, variance)

    kept = exp(-step_s / _WANDER_S - abs(stored) / _WANDER_SOC)
    belief.mean[_WANDER_V] *= kept
    belief.carry(_WANDER_V, {_WANDER_V: kept}, (1 - kept**2) * model.wander_v**2)
    rows = belief.covariance
    for state, most in enumerate(_preset_deviations(model), _WEAR):
        rows[state][state] += max(most**2 - rows[state][state], 0.0) * min(step_s / _AGEING_S, 1.0)


class _Load:
    """The cell's voltage under the present current and its recent past."""

    __slots__ = ("depletion", "drop_v", "lithium", "model", "rest_v", "sagging", "warmth_k")

    def __init__(self, battery: Battery, now_c: float, delayed_c: float, depleting_c: float, warmth_k: float) -> None:
        model = self.model = battery.model
        cold = exp(-model.resistance_per_k * warmth_k)
        self.rest_v = battery.rest_cell_v
        self.warmth_k = warmth_k
        self.lithium = battery.lithium
        self.drop_v = cold * (model.instant_ohm_ah * now_c + model.delayed_ohm_ah * delayed_c)
        # Under load the plates' surface is emptier than their bulk. That is why a fast or cold discharge ends early,
        # and why the charge is still there after a rest.
        self.depletion = cold * model.depletion_h * depleting_c
        self.sagging = _saturated(-depleting_c, _SAG_HALF_C)

    def sag_v(self, soc: float, depletion: float) -> float:
        return self.sagging * self.model.sag_v.at(self._surface_soc(soc, depletion))

    def voltage_v(self, mean: Sequence[float], soc: float, depletion: float) -> float:
        rest_v = self.rest_v.at(self._surface_soc(soc, depletion)) + self.model.rest_v_per_k.at(soc) * self.warmth_k
        error_v = self.doubt(soc) * (mean[_SHIFT_V] + mean[_TILT_V] * (2 * soc - 1) + mean[_WANDER_V])
        return rest_v + error_v + mean[_RESISTANCE] * self.drop_v - mean[_SAG] * self.sag_v(soc, depletion)

    def doubt(self, soc: float) -> float:
        """Return how many times its usual error the curve has here.

        Lithium cells agree at the top, where the charge voltage defines full, and differ most in the knee near empty.
        """
        if not self.lithium:
            return 1.0
        under_top_v = self.rest_v.at(1) - self.rest_v.at(min(soc, 1.0))
        into_knee_v = max(self.rest_v.at(_KNEE_SOC) - self.rest_v.at(self._surface_soc(soc, 1.0)), 0.0)
        return min(_DOUBT_AT_FULL + under_top_v / _TOP_V_PER_DOUBT, 1.0) + into_knee_v / _KNEE_V_PER_DOUBT

    def _surface_soc(self, soc: float, depletion: float) -> float:
        return min(soc + depletion * self.depletion, 1.0)


def _correct(belief: Belief, load: _Load, cell_v: float, surface_charge: float, step_s: float) -> None:
    mean = belief.mean
    noise = _NOISE_V**2 + (_NOISE_SHARE_OF_DROP * load.drop_v) ** 2
    surface_variance = (load.model.surface_charge_v * surface_charge) ** 2
    linearised = _chord if load.lithium else _tangent
    soc, expected_v, per_soc, bend_variance = linearised(belief, load, cell_v, noise + surface_variance)

    depletion = mean[_DEPLETION]
    doubt = load.doubt(soc)
    per_depletion = (load.voltage_v(mean, soc, depletion + 0.1) - load.voltage_v(mean, soc, depletion)) / 0.1
    per_sag = -load.sag_v(soc, depletion)
    slopes = per_soc, 0.0, 0.0, doubt, doubt * (2 * soc - 1), load.drop_v, per_depletion, per_sag, doubt
    surprise_v = cell_v - expected_v - per_soc * (mean[_SOC] - soc)
    # A steep line, carried back to a poor guess, would make a sound reading look wild.
    wild_v = cell_v - expected_v if load.lithium else surprise_v

    # Readings close together share their error, so a faster tick must not make the filter any surer.
    repeats = max(_NOISE_LASTS_S / step_s, 1.0)
    noise = noise * repeats + surface_variance * max(_SURFACE_CHARGE_S / step_s, 1.0)
    noise += bend_variance * max(_WANDER_S / step_s, 1.0)
    belief.observe(slopes, surprise_v, max(noise, (wild_v / _OUTLIER_DEVIATIONS) ** 2 * repeats))


def _tangent(belief: Belief, load: _Load, cell_v: float, noise_variance: float) -> Line:
    """Return voltage against SOC at one point, which is enough for lead-acid's nearly straight curve."""
    mean = belief.mean
    lost = belief.covariance[_SOC][_SOC] > _LOST_DEVIATION**2
    soc = min(_likeliest_soc(belief, load, cell_v, noise_variance) if lost else mean[_SOC], 1.0)
    low = soc - _SLOPE_SPAN_SOC
    high = min(soc + _SLOPE_SPAN_SOC, 1.0)
    low_v, here_v, high_v = (load.voltage_v(mean, each, mean[_DEPLETION]) for each in (low, soc, high))
    return Line(soc, here_v, (high_v - low_v) / (high - low), 0.0)


def _chord(belief: Belief, load: _Load, cell_v: float, noise_variance: float) -> Line:
    """Return voltage against SOC over every SOC that is still plausible.

    Lithium's curve has plateaus and steps. A tangent at one small step would make the filter sure of a wrong SOC.
    """
    mean = belief.mean
    model = load.model
    top = min(1 + max(-mean[_DEPLETION] * load.depletion, 0.0), _MOST_OVERCOUNT)  # where the surface is full
    centre = min(max(mean[_SOC], 0.0), top)
    deviation = max(sqrt(belief.covariance[_SOC][_SOC]), _SLOPE_SPAN_SOC / _CHORD_DEVIATIONS)
    low = max(centre - _CHORD_DEVIATIONS * deviation, 0.0)
    high = min(centre + _CHORD_DEVIATIONS * deviation, top)
    count = max(int((high - low) / _PIECE_SOC), _LEAST_PIECES)
    width = (high - low) / count
    curve_variance = model.rest_deviation_v**2 + model.wander_v**2
    edges_v = (load.voltage_v(mean, low + width * edge, mean[_DEPLETION]) for edge in range(count + 1))
    pieces = []
    for index, (left_v, right_v) in enumerate(pairwise(edges_v)):
        soc = low + width * (index + 0.5)
        middle_v = (left_v + right_v) / 2
        rise_v = right_v - left_v
        variance = noise_variance + curve_variance * load.doubt(soc) ** 2 + rise_v**2 / 12
        misfit = ((soc - centre) / deviation) ** 2 + (cell_v - middle_v) ** 2 / variance + log(variance)
        pieces.append(Piece(soc, middle_v, rise_v, misfit))
    return fit_line(pieces, width)


def _likeliest_soc(belief: Belief, load: _Load, cell_v: float, noise_variance: float) -> float:
    """Search the whole curve: far from the truth, its local slope would send the filter the wrong way."""
    mean = belief.mean
    soc_variance = belief.covariance[_SOC][_SOC]
    variance = noise_variance + load.model.rest_deviation_v**2 + load.model.wander_v**2

    def misfit(soc: float) -> float:
        error_v = cell_v - load.voltage_v(mean, soc, mean[_DEPLETION])
        return error_v**2 / variance + (soc - mean[_SOC]) ** 2 / soc_variance

    return min((mean[_SOC], *(step / 25 for step in range(26))), key=misfit)


def _fill(belief: Belief, soc: float, *, learn: bool) -> None:
    """Only the arrival at full teaches anything: a float current is gas, not a sensor's offset.

    A small surprise teaches nothing either. "Full" is out by the same bit each time, and a year of such lessons
    would add a quarter to the capacity.
    """
    surprise = soc - belief.mean[_SOC]
    if learn and abs(surprise) > 2 * FULL_DEVIATION:
        slopes = [float(state == _SOC) for state in range(len(belief.mean))]
        belief.observe(slopes, surprise, max(FULL_DEVIATION, abs(surprise) / _OUTLIER_DEVIATIONS) ** 2)
    belief.mean[_SOC] = soc
    belief.carry(_SOC, {}, FULL_DEVIATION**2)


def _confine(belief: Belief, *, charging: bool) -> None:
    """Keep every state possible. On charge the count may pass 1, so that a full charge can measure its error."""
    soc = belief.mean[_SOC]
    if charging:
        belief.mean[_SOC] = min(max(soc, 0.0), _MOST_OVERCOUNT)
    elif not 0 <= soc <= 1:
        belief.move_to(_SOC, min(max(soc, 0.0), 1.0))
    for state, low, high in _LIMITS:
        belief.mean[state] = min(max(belief.mean[state], low), high)


def _follow(value: float, target: float, lags: float) -> float:
    return target + (value - target) * exp(-lags)


def _saturated(current_c: float, half_c: float) -> float:
    return current_c / (current_c + half_c) if current_c > 0 else 0.0
