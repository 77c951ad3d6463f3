"""Correcting the SOC filter's belief by the voltage."""

from itertools import pairwise
from math import log, sqrt

from edged.arithmetic import at_least, at_most, clamp, positive_part
from edged.battery.cell_voltage import LoadedCell
from edged.battery.gaussian import Belief
from edged.battery.kalman_states import (
    DEPLETION,
    MOST_OVERCOUNT,
    OUTLIER_DEVIATIONS,
    SOC,
    SURFACE_CHARGE_LASTS_S,
    WANDER_LASTS_S,
)
from edged.battery.line_fit import Line, Piece, fit_line

_NOISE_V = 0.003
_NOISE_SHARE_OF_DROP = 0.3
_NOISE_LASTS_S = 120.0
_LOST_DEVIATION = 0.1
_SLOPE_SPAN_SOC = 0.01
_DEPLETION_SPAN = 0.1
_SEARCHED_SOCS = tuple(step / 25 for step in range(26))

# Lithium only
_CHORD_DEVIATIONS = 3.0
_PIECE_SOC = 0.03
_LEAST_PIECES = 4


def correct(belief: Belief, cell: LoadedCell, cell_v: float, surface_charge: float, step_s: float) -> None:
    mean = belief.mean
    depletion = mean[DEPLETION]
    noise = _NOISE_V**2 + (_NOISE_SHARE_OF_DROP * cell.drop_v) ** 2
    surface_variance = (cell.model.surface_charge_v * surface_charge) ** 2
    if cell.lithium:
        line = _chord(belief, cell, cell_v, noise + surface_variance)
        curve_v = cell.voltage_v(mean, line.x, depletion)
    else:
        line = _tangent(belief, cell, cell_v, noise + surface_variance)
        curve_v = line.y

    soc = line.x
    doubt = cell.doubt(soc)
    per_tilt = doubt * (2 * soc - 1)
    per_depletion = (cell.voltage_v(mean, soc, depletion + _DEPLETION_SPAN) - curve_v) / _DEPLETION_SPAN
    per_sag = -cell.sag_v(soc, depletion)
    slopes = line.slope, 0.0, 0.0, doubt, per_tilt, cell.drop_v, per_depletion, per_sag, doubt
    surprise_v = cell_v - line.y - line.slope * (mean[SOC] - soc)
    # A steep line, carried back to a poor guess, would make a sound reading look wild.
    wild_v = cell_v - line.y if cell.lithium else surprise_v

    repeats = _repeats(_NOISE_LASTS_S, step_s)
    noise = noise * repeats + surface_variance * _repeats(SURFACE_CHARGE_LASTS_S, step_s)
    noise += line.left_variance * _repeats(WANDER_LASTS_S, step_s)
    outlier_noise = (wild_v / OUTLIER_DEVIATIONS) ** 2 * repeats
    belief.observe(slopes, surprise_v, at_least(noise, outlier_noise))


def _repeats(error_lasts_s: float, step_s: float) -> float:
    """Readings close together share their error, so a faster tick must not make the filter any surer."""
    return error_lasts_s / step_s if step_s < error_lasts_s else 1.0


def _tangent(belief: Belief, cell: LoadedCell, cell_v: float, noise_variance: float) -> Line:
    """Return voltage against SOC at one point, which is enough for lead-acid's nearly straight curve."""
    mean = belief.mean
    depletion = mean[DEPLETION]
    soc = mean[SOC]
    if belief.variance(SOC) > _LOST_DEVIATION**2:
        soc = _likeliest_soc(belief, cell, cell_v, noise_variance)
    soc = at_most(soc, 1.0)
    low = soc - _SLOPE_SPAN_SOC
    high = at_most(soc + _SLOPE_SPAN_SOC, 1.0)
    rise_v = cell.voltage_v(mean, high, depletion) - cell.voltage_v(mean, low, depletion)
    return Line(x=soc, y=cell.voltage_v(mean, soc, depletion), slope=rise_v / (high - low))


def _chord(belief: Belief, cell: LoadedCell, cell_v: float, noise_variance: float) -> Line:
    """Return voltage against SOC over every SOC that is still plausible.

    Lithium's curve has plateaus and steps. A tangent at one small step would make the filter sure of a wrong SOC.
    """
    mean = belief.mean
    surface_full_soc = min(1 + positive_part(-mean[DEPLETION] * cell.depletion), MOST_OVERCOUNT)
    centre = clamp(mean[SOC], 0.0, surface_full_soc)
    deviation = max(sqrt(belief.variance(SOC)), _SLOPE_SPAN_SOC / _CHORD_DEVIATIONS)
    low = positive_part(centre - _CHORD_DEVIATIONS * deviation)
    high = min(centre + _CHORD_DEVIATIONS * deviation, surface_full_soc)
    count = max(int((high - low) / _PIECE_SOC), _LEAST_PIECES)
    width = (high - low) / count
    curve_variance = cell.model.rest_deviation_v**2 + cell.model.wander_v**2
    edges_v = [cell.voltage_v(mean, low + width * edge, mean[DEPLETION]) for edge in range(count + 1)]
    pieces = []
    for index, (left_v, right_v) in enumerate(pairwise(edges_v)):
        soc = low + width * (index + 0.5)
        middle_v = (left_v + right_v) / 2
        rise_v = right_v - left_v
        variance = noise_variance + curve_variance * cell.doubt(soc) ** 2 + rise_v**2 / 12
        misfit = ((soc - centre) / deviation) ** 2 + (cell_v - middle_v) ** 2 / variance + log(variance)
        pieces.append(Piece(x=soc, y=middle_v, rise=rise_v, misfit=misfit))
    return fit_line(pieces, width)


def _likeliest_soc(belief: Belief, cell: LoadedCell, cell_v: float, noise_variance: float) -> float:
    """Search the whole curve: far from the truth, its local slope would send the filter the wrong way."""
    mean = belief.mean
    soc_variance = belief.variance(SOC)
    variance = noise_variance + cell.model.rest_deviation_v**2 + cell.model.wander_v**2

    def misfit(soc: float) -> float:
        error_v = cell_v - cell.voltage_v(mean, soc, mean[DEPLETION])
        return error_v**2 / variance + (soc - mean[SOC]) ** 2 / soc_variance

    return min((mean[SOC], *_SEARCHED_SOCS), key=misfit)
