"""The neural SOC estimator of Qays, Buswig, Hossain and Abu-Siada, in plain Python so that the daemon needs no numpy.

It maps one reading to an SOC, so it knows only the battery and the use that it was trained on.
"""

from math import tanh
from operator import mul

from edged.site.network import HIDDEN_UNITS, INPUTS, Network

_FAMILIAR_DEVIATIONS = 4.0


def network_soc(network: Network, voltage_v: float, current_a: float, temperature_c: float | None) -> float:
    inputs = (*_standardised(network, voltage_v, current_a, temperature_c), 1.0)
    weights = network.weights
    starts = range(0, HIDDEN_UNITS * (INPUTS + 1), INPUTS + 1)
    hidden = [tanh(sum(map(mul, inputs, weights[start : start + INPUTS + 1]))) for start in starts]
    total: float = sum(map(mul, (*hidden, 1.0), weights[starts.stop :]))
    return (1 + tanh(total / 2)) / 2  # the sigmoid, in a form that cannot overflow


def is_familiar(network: Network, voltage_v: float, current_a: float, temperature_c: float | None) -> bool:
    """Tell whether the reading is like those in training. Far from them, the network's answer means nothing."""
    return max(map(abs, _standardised(network, voltage_v, current_a, temperature_c))) <= _FAMILIAR_DEVIATIONS


def _standardised(network: Network, *reading: float | None) -> list[float]:
    columns = zip(reading, network.centres, network.scales, strict=True)
    return [0.0 if value is None else (value - centre) / scale for value, centre, scale in columns]
