"""What the SOC filter estimates. Voltages are per cell, and currents are in C: amps per amp-hour of nameplate."""

from math import sqrt

from msgspec import Struct

from edged.arithmetic import clamp
from edged.battery.gaussian import Matrix, Vector

(
    SOC,
    WEAR,  # nameplate over usable capacity, in which the count is linear
    OFFSET_C,
    SHIFT_V,  # the rest-voltage curve's error at half charge
    TILT_V,  # and how much more it is at full
    RESISTANCE,  # these three multiply the model's figures
    DEPLETION,
    SAG,
    WANDER_V,  # what the model misses for hours at a time
) = range(9)

MOST_OVERCOUNT = 1.1  # on charge the SOC may pass 1, so that a full charge can measure the count's error
OUTLIER_DEVIATIONS = 3.0
WANDER_LASTS_S = 4 * 3600.0
SURFACE_CHARGE_LASTS_S = 3600.0


class Estimate(Struct, frozen=True, kw_only=True):
    mean: Vector
    covariance: Matrix
    last_c: float | None = None  # as the sensor read it
    since_step_s: float = 0.0
    since_step_c_s: float = 0.0
    delayed_c: float = 0.0
    depleting_c: float = 0.0
    surface_charge: float = 0.0  # 1 on charge, fading to 0 after it
    tail_s: float = 0.0
    held_full: bool = False

    @property
    def soc(self) -> float:
        return clamp(self.mean[SOC] + self.mean[WEAR] * self.since_step_c_s / 3600, 0.0, 1.0)

    @property
    def deviation(self) -> float:
        """The SOC's, whose variance is the first in the matrix."""
        return sqrt(self.covariance[0])

    @property
    def health(self) -> float:
        """The usable share of the nameplate capacity."""
        return 1 / self.mean[WEAR]

    @property
    def offset_c(self) -> float:
        """What the current sensor reads when no current flows."""
        return self.mean[OFFSET_C]
