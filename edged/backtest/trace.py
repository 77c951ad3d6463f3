"""What the plant did, as means over even intervals."""

from collections.abc import Callable
from typing import NamedTuple

from sim_devices.plant.plant import Plant


class Row(NamedTuple):
    """The powers balance: PV, grid and generator equal the load and the battery."""

    utc_s: float  # at the start, and the SOC at the end
    load_w: float
    pv_w: float
    battery_w: float
    soc: float
    grid_w: float
    generator_w: float
    curtailed_w: float
    unserved_w: float


class Tracer:
    """Watches a plant whose steps do not straddle the intervals, and hands on a row as each ends."""

    def __init__(self, plant: Plant, interval_s: float, take: Callable[[Row], object]) -> None:
        self._plant = plant
        self._interval_s = interval_s
        self._take = take
        self._start_utc_s = plant.utc_s
        self._pv_wh = 0.0
        self._totals_wh = self._energies_wh()
        self._voltage_v = plant.voltage_v
        plant.watchers.append(self._after_step)

    def finish(self) -> None:
        plant = self._plant
        totals_wh = self._energies_wh()
        if (hours := (plant.utc_s - self._start_utc_s) / 3600) <= 0:
            return
        powers_w = ((now - before) / hours for now, before in zip(totals_wh, self._totals_wh, strict=True))
        load_w, pv_w, grid_w, generator_w, curtailed_w, unserved_w = powers_w
        battery_w = pv_w + grid_w + generator_w - load_w
        self._take(
            Row(self._start_utc_s, load_w, pv_w, battery_w, plant.soc, grid_w, generator_w, curtailed_w, unserved_w)
        )
        self._start_utc_s = plant.utc_s
        self._totals_wh = totals_wh

    def _after_step(self, dt_s: float) -> None:
        plant = self._plant
        # The plant turns power into current at the voltage that the step began with.
        self._pv_wh += sum(charger.output_a for charger in plant.chargers.values()) * self._voltage_v * dt_s / 3600
        self._voltage_v = plant.voltage_v
        if (plant.utc_s + 1e-3) // self._interval_s > (self._start_utc_s + 1e-3) // self._interval_s:
            self.finish()

    def _energies_wh(self) -> tuple[float, ...]:
        truth = self._plant.truth
        sources = self._plant.sources
        given_wh = (sources[name].energy_wh if name in sources else 0.0 for name in ("grid", "generator"))
        return truth.served_wh, self._pv_wh, *given_wh, truth.curtailed_wh, truth.unserved_wh
