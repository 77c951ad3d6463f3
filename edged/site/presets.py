"""What each chemistry assumes until the site file says otherwise. Voltages are per cell at 25 °C.

docs/battery.md gives the source of each figure. Those without one are our own round numbers.
"""

from dataclasses import dataclass, replace
from typing import Any

from edged.site.curve import Curve

RECONNECT_MARGIN = 0.05
SHED_MARGIN = 0.10
STANDBY_RESERVE_HOURS = 48

Range = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Preset:
    lithium: bool
    keys: dict[str, Any]  # defaults of a battery table
    model: dict[str, Any]  # and of its model table
    # These four become the defaults of keys that are for the whole bank. C is amps per amp-hour.
    low_cell_v: float
    max_cell_v: float
    charge_c: float
    last_stage_c: float
    # What a site file may set. Anything else is a slip that would harm the cells.
    low_range_v: Range
    charge_range_v: Range
    highest_cell_v: float
    most_charge_c: float


def _flat(value: float) -> Curve:
    return Curve.through({0: value, 1: value})


_AGM = Preset(
    lithium=False,
    keys={
        "nominal_cell_v": 2.0,
        "min_soc": 0.5,
        "float_cell_v": 2.27,
        "charge_cell_v": 2.40,
        "cell_v_per_k": -0.005,
        "rest_cell_v": Curve.through({0: 1.94, 1: 2.14}),
        "last_stage_hours": 3.0,
        "full_charge_every_days": 14.0,
        "min_charge_c": -40.0,
        "derate_from_c": 42.0,
        "max_charge_c": 50.0,
        "cycle_life": Curve.through({0.3: 1500, 0.5: 600, 0.8: 400}),
    },
    model={
        "rest_deviation_v": 0.02,
        "wander_v": 0.005,
        "rest_v_per_k": _flat(0.0002),
        "sag_v": Curve.through({0: 0.17, 0.015: 0.085, 0.11: 0.058, 0.32: 0.03, 0.5: 0.019, 1: 0.019}),
        "instant_ohm_ah": 0.1,
        "delayed_ohm_ah": 0.1,
        "depletion_h": 0.3,
        "depletion_lag_s": 1800.0,
        "resistance_per_k": 0.015,
        "capacity_deviation": 0.15,
        "gassing_c": 0.004,
        "surface_charge_v": 0.3,
    },
    low_cell_v=11.5 / 6,
    max_cell_v=2.55,
    charge_c=0.1,
    last_stage_c=0.02,
    low_range_v=(1.75, 2.08),
    charge_range_v=(2.1, 2.6),
    highest_cell_v=2.7,
    most_charge_c=0.4,
)
_LEAD_ACID_CYCLE_LIFE = Curve.through({0.3: 1353, 0.5: 854, 0.6: 714, 1: 267})

_NMC = Preset(
    lithium=True,
    keys={
        "nominal_cell_v": 3.65,
        "min_soc": 0.2,
        "float_cell_v": 4.05,
        "charge_cell_v": 4.15,
        "cell_v_per_k": 0.0,
        "rest_cell_v": Curve.through({
            0: 3.202, 0.02: 3.331, 0.05: 3.417, 0.1: 3.482, 0.2: 3.562, 0.3: 3.623, 0.4: 3.666, 0.5: 3.718,
            0.6: 3.794, 0.7: 3.875, 0.8: 3.972, 0.9: 4.073, 0.95: 4.121, 1: 4.172,
        }),
        "last_stage_hours": 1.0,
        "full_charge_every_days": 30.0,
        "min_charge_c": 2.0,
        "derate_from_c": 40.0,
        "max_charge_c": 45.0,
        "cycle_life": Curve.through({0.4: 4290, 0.8: 3100, 1: 2020}),
    },
    model={
        "rest_deviation_v": 0.02,
        "wander_v": 0.08,
        "rest_v_per_k": _flat(0.0),
        "sag_v": _flat(0.01),
        "instant_ohm_ah": 0.08,
        "delayed_ohm_ah": 0.04,
        "depletion_h": 0.05,
        "depletion_lag_s": 600.0,
        "resistance_per_k": 0.03,
        "capacity_deviation": 0.05,
        "gassing_c": 0.0,
        "surface_charge_v": 0.0,
    },
    low_cell_v=3.3,
    max_cell_v=4.2,
    charge_c=0.5,
    last_stage_c=0.05,
    low_range_v=(2.8, 3.7),
    charge_range_v=(3.8, 4.35),
    highest_cell_v=4.35,
    most_charge_c=3.0,
)  # fmt: skip

_LFP = replace(
    _NMC,
    keys=_NMC.keys | {
        "nominal_cell_v": 3.2,
        "float_cell_v": 3.375,
        "charge_cell_v": 3.55,
        "rest_cell_v": Curve.through({
            0: 2.0, 0.01: 2.751, 0.03: 2.949, 0.06: 3.088, 0.1: 3.189, 0.12: 3.204, 0.17: 3.216, 0.25: 3.251,
            0.35: 3.28, 0.44: 3.297, 0.6: 3.303, 0.7: 3.309, 0.78: 3.319, 0.84: 3.338, 0.98: 3.348, 0.99: 3.369,
            1: 3.6,
        }),
        "full_charge_every_days": 14.0,
        "max_charge_c": 50.0,
        "cycle_life": Curve.through({0.4: 15_470, 0.8: 9690, 1: 7300}),
    },
    model=_NMC.model | {"rest_deviation_v": 0.01, "wander_v": 0.015, "surface_charge_v": 0.03},
    low_cell_v=3.0,
    max_cell_v=3.6,
    low_range_v=(2.5, 3.25),
    charge_range_v=(3.3, 3.65),
    highest_cell_v=3.65,
)  # fmt: skip

_LTO = replace(
    _NMC,
    keys=_NMC.keys | {
        "nominal_cell_v": 2.35,
        "float_cell_v": 2.6,
        "charge_cell_v": 2.7,
        "rest_cell_v": Curve.through({
            0: 1.5, 0.014: 2.038, 0.026: 2.245, 0.07: 2.335, 0.14: 2.374, 0.28: 2.428, 0.48: 2.499, 0.69: 2.559,
            0.9: 2.613, 0.965: 2.639, 1: 2.664,
        }),
        "min_charge_c": -20.0,
        "derate_from_c": 45.0,
        "max_charge_c": 55.0,
        "cycle_life": Curve.through({0.2: 30_000, 0.8: 6000}),
    },
    model=_NMC.model | {"rest_deviation_v": 0.08, "wander_v": 0.06, "instant_ohm_ah": 0.03, "delayed_ohm_ah": 0.02},
    low_cell_v=2.0,
    max_cell_v=2.8,
    charge_c=1.0,
    low_range_v=(1.5, 2.4),
    charge_range_v=(2.3, 2.85),
    highest_cell_v=2.85,
    most_charge_c=10.0,
)  # fmt: skip

CHEMISTRIES = {
    "flooded": replace(
        _AGM,
        keys=_AGM.keys | {"rest_cell_v": Curve.through({0: 1.92, 1: 2.12}), "cycle_life": _LEAD_ACID_CYCLE_LIFE},
        model=_AGM.model | {"depletion_h": 0.6},
    ),
    "agm": _AGM,
    "gel": replace(
        _AGM,
        keys=_AGM.keys | {"charge_cell_v": 2.35, "cell_v_per_k": -0.004, "cycle_life": _LEAD_ACID_CYCLE_LIFE},
        model=_AGM.model | {"depletion_h": 0.6, "gassing_c": 0.002},
        max_cell_v=2.45,
    ),
    "lfp": _LFP,
    "nmc": _NMC,
    "lto": _LTO,
}
# A lossless store for benchmarks. It is sized in watt-hours, so its voltage is arbitrary.
_IDEAL = {"block_voltage_v": 48.0, "block_capacity_ah": 1.0, "reconnect_wait_minutes": 0.0}
PRESETS = CHEMISTRIES | {"ideal": replace(_AGM, keys=_AGM.keys | _IDEAL)}


def derived_defaults(values: dict[str, Any], standby_w: float) -> dict[str, Any]:
    """Return the defaults that follow from a bank's size and floor."""
    preset = PRESETS[values["chemistry"]]
    series = values.get("series", 1)
    cells = max(round(values["block_voltage_v"] / values["nominal_cell_v"]), 1) * series
    capacity_ah = values["block_capacity_ah"] * values.get("parallel", 1)
    reserve = standby_w * STANDBY_RESERVE_HOURS / (values["block_voltage_v"] * series * capacity_ah)
    cutoff_soc = values["min_soc"] + reserve
    margins = values["chemistry"] != "ideal"
    charge_current_a = values.get("charge_current_a", capacity_ah * preset.charge_c)
    return {
        "cells": cells,
        "cutoff_soc": cutoff_soc,
        "reconnect_soc": cutoff_soc + RECONNECT_MARGIN * margins,
        "shed_soc": cutoff_soc + SHED_MARGIN * margins,
        "low_voltage_v": cells * preset.low_cell_v,
        "max_voltage_v": cells * max(preset.max_cell_v, values["charge_cell_v"] if preset.lithium else 0.0),
        "charge_current_a": charge_current_a,
        "last_stage_current_a": min(capacity_ah * preset.last_stage_c, charge_current_a),
        "balance_current_a": capacity_ah / 20,
    }
