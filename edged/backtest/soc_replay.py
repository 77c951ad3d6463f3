"""Running the filter or a plain count over a battery's log, and scoring an estimate against the truth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import sqrt

from edged.battery import kalman
from edged.battery.kalman_states import Estimate
from edged.datafiles.battery_log import BatteryLog, Sample
from edged.site.battery import Battery

_DISCHARGE_SHARE = 0.02  # of the log's largest current; under it the battery is taken to rest


def filtered(samples: Sequence[Sample], battery: Battery, initial_soc: float | None) -> Iterator[Estimate]:
    """Yield an estimate for each sample. `initial_soc` is only a guess, which the voltage may overrule at once."""
    estimate = kalman.start(battery) if initial_soc is None else kalman.start(battery, initial_soc)
    last_s = samples[0].time_s
    for time_s, current_a, voltage_v, temperature_c in samples:
        estimate = kalman.update(estimate, battery, voltage_v, current_a, temperature_c, time_s - last_s)
        last_s = time_s
        yield estimate


def counted(samples: Sequence[Sample], capacity_ah: float, initial_soc: float) -> list[float]:
    socs = [initial_soc]
    for before, after in pairwise(samples):
        charge_ah = (before.current_a + after.current_a) / 2 * (after.time_s - before.time_s) / 3600
        socs.append(min(max(socs[-1] + charge_ah / capacity_ah, 0.0), 1.0))
    return socs


@dataclass(frozen=True)
class Score:
    """Errors in points of SOC. The means are weighted by time."""

    rmse: float
    worst: float
    discharge_rmse: float | None


def score(log: BatteryLog, socs: Sequence[float]) -> Score | None:
    """Return None if the log has no truth that lasts any time."""
    resting_a = _DISCHARGE_SHARE * max(abs(sample.current_a) for sample in log.samples)
    errors = []
    in_discharge = []
    for (sample, following), soc, true_soc in zip(pairwise(log.samples), socs, log.true_socs, strict=False):
        if true_soc is not None and following.time_s > sample.time_s:
            errors.append((100 * (soc - true_soc), following.time_s - sample.time_s))
            if sample.current_a < -resting_a:
                in_discharge.append(errors[-1])
    if not errors:
        return None
    return Score(_rms(errors), max(abs(error) for error, _ in errors), _rms(in_discharge) if in_discharge else None)


def _rms(errors: list[tuple[float, float]]) -> float:
    return sqrt(sum(error**2 * length_s for error, length_s in errors) / sum(length_s for _, length_s in errors))
