"""The SOC filter's model of a cell's voltage under the present current and its recent past."""

from collections.abc import Sequence
from math import exp

from edged.arithmetic import positive_part
from edged.battery.kalman_states import RESISTANCE, SAG, SHIFT_V, TILT_V, WANDER_V
from edged.site.battery import Battery

_SAG_HALF_C = 0.01

# Lithium only
_DOUBT_AT_FULL = 0.25  # as a share of the curve's usual error
_TOP_V_PER_DOUBT = 0.2
_KNEE_SOC = 0.3
_KNEE_V_PER_DOUBT = 0.1


class LoadedCell:
    __slots__ = ("_rest_v", "_sagging", "_warmth_k", "depletion", "drop_v", "lithium", "model")

    def __init__(self, battery: Battery, now_c: float, delayed_c: float, depleting_c: float, warmth_k: float) -> None:
        model = battery.model
        cold = exp(-model.resistance_per_k * warmth_k)
        self.model = model
        self.lithium = battery.lithium
        self.drop_v = cold * (model.instant_ohm_ah * now_c + model.delayed_ohm_ah * delayed_c)
        # Under load the plates' surface is emptier than their bulk. That is why a fast or cold discharge ends early,
        # and why the charge is still there after a rest.
        self.depletion = cold * model.depletion_h * depleting_c
        self._rest_v = battery.rest_cell_v
        self._warmth_k = warmth_k
        self._sagging = saturated(-depleting_c, _SAG_HALF_C)

    def sag_v(self, soc: float, depletion: float) -> float:
        if not self._sagging:
            return 0.0
        return self._sagging * self.model.sag_v.at(self._surface_soc(soc, depletion))

    def voltage_v(self, mean: Sequence[float], soc: float, depletion: float) -> float:
        surface_soc = self._surface_soc(soc, depletion)
        rest_v = self._rest_v.at(surface_soc) + self.model.rest_v_per_k.at(soc) * self._warmth_k
        error_v = mean[SHIFT_V] + mean[TILT_V] * (2 * soc - 1) + mean[WANDER_V]
        if self.lithium:
            error_v *= self.doubt(soc)
        voltage_v = rest_v + error_v + mean[RESISTANCE] * self.drop_v
        if self._sagging:
            voltage_v -= mean[SAG] * (self._sagging * self.model.sag_v.at(surface_soc))
        return voltage_v

    def doubt(self, soc: float) -> float:
        """Return how many times its usual error the curve has here.

        Lithium cells agree at the top, where the charge voltage defines full, and differ most in the knee near empty.
        """
        if not self.lithium:
            return 1.0
        rest_v = self._rest_v
        under_top_v = rest_v.at(1) - rest_v.at(min(soc, 1.0))
        into_knee_v = positive_part(rest_v.at(_KNEE_SOC) - rest_v.at(self._surface_soc(soc, 1.0)))
        return min(_DOUBT_AT_FULL + under_top_v / _TOP_V_PER_DOUBT, 1.0) + into_knee_v / _KNEE_V_PER_DOUBT

    def _surface_soc(self, soc: float, depletion: float) -> float:
        surface_soc = soc + depletion * self.depletion
        return surface_soc if surface_soc < 1 else 1.0


def saturated(current_c: float, half_c: float) -> float:
    """Return a share that rises with the current from 0 towards 1."""
    return current_c / (current_c + half_c) if current_c > 0 else 0.0
