"""Fitting the neural SOC estimator to a log, by Levenberg-Marquardt."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edged.datafiles.battery_log import Sample
from edged.site.network import HIDDEN_UNITS, INPUTS, WEIGHTS, Network

_MOST_SAMPLES = 3000
_MOST_STEPS = 150
_MOST_DAMPING = 1e8
_WEIGHT_DECAY = 1e-4  # keeps it tame just outside the data it saw
_LEAST_SCALES = (1e-3, 1e-3, 1.0)  # an input that hardly varied in training must not be magnified later

_Array = NDArray[np.float64]


def train(samples: Sequence[Sample], true_socs: Sequence[float]) -> Network:
    """Return the same network for the same data."""
    random = np.random.default_rng(0)
    chosen = random.permutation(len(samples))[:_MOST_SAMPLES]
    measured = _measured(samples)[chosen]
    targets = np.array(true_socs)[chosen]
    if np.isnan(measured[:, 2]).all():
        measured[:, 2] = 25.0
    centres = np.nanmean(measured, axis=0)
    scales = np.maximum(np.nanstd(measured, axis=0), _LEAST_SCALES)
    inputs = _standardised(measured, centres, scales)
    weights = _fit(random.normal(0, 0.3, WEIGHTS), inputs, targets)
    deviation = float(np.sqrt(np.mean((_forward(weights, inputs)[1] - targets) ** 2)))
    return Network(tuple(centres.tolist()), tuple(scales.tolist()), tuple(weights.tolist()), deviation)


def _measured(samples: Sequence[Sample]) -> _Array:
    return np.array([(each.voltage_v, each.current_a, each.temperature_c) for each in samples], dtype=np.float64)


def _standardised(measured: _Array, centres: _Array, scales: _Array) -> _Array:
    """A missing temperature becomes the mean in training. A last column of ones carries the biases."""
    return np.column_stack([np.nan_to_num((measured - centres) / scales), np.ones(len(measured))])


def _forward(weights: _Array, inputs: _Array) -> tuple[_Array, _Array]:
    hidden = np.tanh(inputs @ weights[: -HIDDEN_UNITS - 1].reshape(HIDDEN_UNITS, INPUTS + 1).T)
    total = hidden @ weights[-HIDDEN_UNITS - 1 : -1] + weights[-1]
    return hidden, (1 + np.tanh(total / 2)) / 2  # the sigmoid, in a form that cannot overflow


def _jacobian(weights: _Array, inputs: _Array, hidden: _Array, socs: _Array) -> _Array:
    per_unit = (1 - hidden**2) * weights[-HIDDEN_UNITS - 1 : -1]
    per_hidden_weight = (per_unit[:, :, None] * inputs[:, None, :]).reshape(len(inputs), -1)
    per_weight: _Array = np.column_stack([per_hidden_weight, hidden, np.ones(len(inputs))])
    per_weight *= (socs * (1 - socs))[:, None]
    return per_weight


def _fit(weights: _Array, inputs: _Array, targets: _Array) -> _Array:
    def cost(trial: _Array) -> float:
        return float(np.sum((_forward(trial, inputs)[1] - targets) ** 2) + _WEIGHT_DECAY * trial @ trial)

    damping = 1.0
    least_cost = cost(weights)
    for _ in range(_MOST_STEPS):
        hidden, socs = _forward(weights, inputs)
        jacobian = _jacobian(weights, inputs, hidden, socs)
        curvature = jacobian.T @ jacobian
        downhill = jacobian.T @ (targets - socs) - _WEIGHT_DECAY * weights
        while True:
            trial = weights + np.linalg.solve(curvature + (damping + _WEIGHT_DECAY) * np.eye(WEIGHTS), downhill)
            if (trial_cost := cost(trial)) < least_cost:
                break
            if (damping := damping * 10) > _MOST_DAMPING:
                return weights
        weights = trial
        least_cost = trial_cost
        damping = damping / 10
    return weights
