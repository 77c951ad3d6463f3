"""Watching the blocks in series for one that has failed, drifted from the others, or runs ahead on charge."""

from math import ceil
from statistics import fmean, median_high
from typing import NamedTuple

from msgspec import Struct

from edged.battery.block_filter import Section, estimate_sections
from edged.battery.charge_profile import Voltages, rest_voltage_v, soc_from_voltage
from edged.battery.kalman import STEP_S
from edged.battery.reading import BatteryReading
from edged.battery.sections import Extremes, blocks_in_sections, cell_voltages_v
from edged.records import replace
from edged.site.battery import Battery

# A shorted cell takes one cell's voltage from its section. The two levels keep a marginal one from flapping.
_LOST_CELLS = 0.7
_REGAINED_CELLS = 0.5
_FAILED_CONFIRM_S = 3.0
_MOST_FAILED_CELLS = 2
_FAILED_BELOW_SOC = 0.7  # a block that rests higher has all its cells, and only lags the others

_UNEVEN_CELL_V = 0.08
_UNEVEN_SOC = 0.15
_UNEVEN_CONFIRM_S = 600.0
_UNEVEN_CLEARS_S = 3600.0

_STILL_CHARGED_SOC = 0.9
_LOWERING_STEP_CELL_V = 0.01
_LOWERING_LASTS_S = 300.0


class UnevenPair(NamedTuple):
    """Two sections, by their places from the negative end."""

    lowest: int
    highest: int


class Blocks(Struct, frozen=True, kw_only=True):
    sections: tuple[Section, ...] = ()
    watched_s: float = 0.0
    since_filter_step_s: float = 0.0
    uneven_s: float = 0.0
    uneven_pair: UnevenPair | None = None
    even_s: float = 0.0
    limits_lowered_v: float = 0.0
    lowered_too_far_s: float = 0.0
    lagged_at_full: bool = False

    @property
    def failed(self) -> list[int]:
        if not self.sections:
            return []
        return [index for index, section in enumerate(self.sections) if section.failed]

    @property
    def offsets(self) -> list[float]:
        """Those of the sound sections."""
        return [section.offset for section in self.sections if not section.failed] or [0.0]


def failed_cells_v(battery: Battery, blocks: Blocks) -> float:
    """Return the voltage that the failed cells would have taken on charge."""
    return min(len(blocks.failed), _MOST_FAILED_CELLS) * battery.charge_cell_v


def update_blocks(
    battery: Battery, before: Blocks, reading: BatteryReading, voltages: Voltages, soc: float | None, dt_s: float
) -> Blocks:
    """While the voltages cannot be read, what was known of the blocks stands."""
    if not reading.has_sections:
        return Blocks() if before.sections else before
    if reading.sections_v is None:
        return replace(before, limits_lowered_v=failed_cells_v(battery, before))
    if len(before.sections) != len(reading.sections_v):
        before = Blocks(sections=(Section(),) * len(reading.sections_v))
    cells_v = cell_voltages_v(battery, reading.sections_v)
    sections = _find_failed(battery, before.sections, cells_v, dt_s)
    since_step_s = before.since_filter_step_s + dt_s
    if since_step_s >= STEP_S:
        if soc is not None and reading.current_a is not None:
            sections = estimate_sections(battery, sections, cells_v, reading, soc, since_step_s)
        since_step_s = 0.0
    blocks = replace(before, sections=sections, watched_s=before.watched_s + dt_s, since_filter_step_s=since_step_s)
    blocks = _find_uneven(battery, blocks, cells_v, dt_s)
    return _lower_limits(battery, blocks, cells_v, sum(reading.sections_v), voltages, dt_s)


def after_charge(battery: Battery, blocks: Blocks, extremes: Extremes) -> tuple[Blocks, float | None]:
    """Return the blocks as a charge ends, and the bank's SOC if that end shows it.

    Lead-acid blocks that end near one voltage are all full. Lithium is often charged short of full to spare it, and
    at so small a current each block's voltage says how far.
    """
    reading = extremes.bank
    if not battery.lithium:
        gap_v = (extremes.highest.voltage_v or 0.0) - (extremes.lowest.voltage_v or 0.0)
        if blocks.failed or gap_v > battery.cells * _UNEVEN_CELL_V:
            return replace(blocks, lagged_at_full=True), None
        socs = [1.0] * max(len(blocks.sections), 1)
    elif reading.sections_v:
        lift_v = battery.model.surface_charge_v / 2  # what the charge has left on a block that lags
        banks_v = [(cell_v - lift_v) * battery.cells for cell_v in cell_voltages_v(battery, reading.sections_v)]
        socs = [soc_from_voltage(battery, replace(reading, voltage_v=bank_v)) or 0.0 for bank_v in banks_v]
    else:
        return blocks, soc_from_voltage(battery, reading)
    mean_soc = fmean(socs)
    sections = tuple(
        replace(section, mean=(soc - mean_soc, section.mean[1]))
        for section, soc in zip(blocks.sections, socs, strict=False)
    )
    return replace(blocks, sections=sections, lagged_at_full=False), mean_soc


def _find_failed(
    battery: Battery, sections: tuple[Section, ...], cells_v: list[float], dt_s: float
) -> tuple[Section, ...]:
    """A lithium block that low may only be empty, and must not be written off."""
    found = []
    usual_v = median_high(cells_v)
    for section, cell_v, count in zip(sections, cells_v, blocks_in_sections(battery, len(sections)), strict=True):
        cells = count * battery.cells / battery.series
        lost_cells = (usual_v - cell_v) * cells / battery.nominal_cell_v
        if section.failed:
            found.append(section if lost_cells >= _REGAINED_CELLS else Section())
            continue
        block_cell_v = cell_v * count - usual_v * (count - 1)  # if one block of the section is to blame
        low = block_cell_v < battery.rest_cell_v.at(_FAILED_BELOW_SOC)
        failing = lost_cells >= _LOST_CELLS and low and not battery.lithium
        failing_s = section.failing_s + dt_s if failing else 0.0
        found.append(replace(section, failed=failing_s >= _FAILED_CONFIRM_S, failing_s=failing_s))
    return tuple(found)


def _find_uneven(battery: Battery, blocks: Blocks, cells_v: list[float], dt_s: float) -> Blocks:
    pair = _too_far_apart(blocks, [section.offset for section in blocks.sections], _UNEVEN_SOC)
    if pair is None and not battery.lithium:  # lithium's voltages part widely at every full charge
        pair = _too_far_apart(blocks, cells_v, _UNEVEN_CELL_V)
    if pair:
        uneven_s = blocks.uneven_s + dt_s
        named = pair if uneven_s >= _UNEVEN_CONFIRM_S else blocks.uneven_pair
        return replace(blocks, uneven_s=uneven_s, uneven_pair=named, even_s=0.0)
    even_s = min(blocks.even_s + dt_s, _UNEVEN_CLEARS_S)
    named = blocks.uneven_pair if even_s < _UNEVEN_CLEARS_S else None
    return replace(blocks, uneven_s=0.0, uneven_pair=named, even_s=even_s)


def _too_far_apart(blocks: Blocks, values: list[float], allowed: float) -> UnevenPair | None:
    sound = [index for index, section in enumerate(blocks.sections) if not section.failed]
    lowest = min(sound, key=values.__getitem__)
    highest = max(sound, key=values.__getitem__)
    return UnevenPair(lowest=lowest, highest=highest) if values[highest] - values[lowest] > allowed else None


def _lower_limits(
    battery: Battery, blocks: Blocks, cells_v: list[float], bank_v: float, voltages: Voltages, dt_s: float
) -> Blocks:
    """Spare the highest block. Limits fall at once and return slowly, in steps, so that flash is seldom rewritten."""
    highest_v = max(cells_v) * battery.cells
    step_v = _LOWERING_STEP_CELL_V * battery.cells
    needed_v = 0.0
    if highest_v >= voltages.near_full_v or blocks.failed:
        needed_v = ceil((highest_v - bank_v) / step_v - 0.5) * step_v
    # However wrong a reading, the limit stays high enough to charge the bank. The over-voltage rule does the rest.
    most_v = voltages.max_v - rest_voltage_v(battery, _STILL_CHARGED_SOC) + failed_cells_v(battery, blocks)
    needed_v = min(needed_v, max(most_v // step_v, 0) * step_v)
    too_far = needed_v < blocks.limits_lowered_v - 1.5 * step_v or not needed_v
    too_far_s = blocks.lowered_too_far_s + dt_s if too_far else 0.0
    if needed_v > blocks.limits_lowered_v or too_far_s >= _LOWERING_LASTS_S:
        return replace(blocks, limits_lowered_v=needed_v, lowered_too_far_s=0.0)
    return replace(blocks, lowered_too_far_s=too_far_s)
