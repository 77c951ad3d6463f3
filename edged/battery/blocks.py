"""Watching the blocks in series. A section is one block, or with only a midpoint half of the string."""

from collections.abc import Callable
from math import ceil, inf
from statistics import fmean, median_high

from msgspec import Struct

from edged.battery.block_filter import Section, estimate_sections
from edged.battery.charge_profile import (
    Voltages,
    rest_voltage_v,
    soc_from_voltage,
)
from edged.battery.kalman import STEP_S
from edged.battery.reading import BatteryReading
from edged.records import replace
from edged.site.battery import Battery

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
_HOLD_BACK_STEP_CELL_V = 0.01
_HOLD_BACK_LASTS_S = 300.0


class Blocks(Struct, frozen=True, kw_only=True):
    sections: tuple[Section, ...] = ()
    watched_s: float = 0.0
    since_filter_step_s: float = 0.0  # since the filters' last step
    uneven_s: float = 0.0  # counts up to the alarm
    uneven_pair: tuple[int, int] | None = None  # the lowest section and the highest, while the alarm stands
    even_s: float = 0.0
    limits_lowered_v: float = 0.0  # taken off the bank's voltage limits, for the highest block's sake
    lowered_too_far_s: float = 0.0
    lagged_at_full: bool = False  # the last charge ended for the highest block, with others short of full

    @property
    def failed(self) -> list[int]:
        return [index for index, section in enumerate(self.sections) if section.failed]

    @property
    def offsets(self) -> list[float]:
        """Those of the sound sections."""
        return [section.offset for section in self.sections if not section.failed] or [0.0]


class Extremes(Struct, frozen=True, kw_only=True):
    """The bank's reading, and as it would be if every block were like the lowest or the highest.

    A block's voltage can only make the rules more careful, so a wrong one cannot lift the cutoff.
    """

    lowest: BatteryReading
    bank: BatteryReading
    highest: BatteryReading


def sizes(battery: Battery, sections: int) -> list[int]:
    """Return the number of blocks in each section."""
    lower = battery.series // 2
    return [1] * sections if sections == battery.series else [lower, battery.series - lower]


def section_name(battery: Battery, sections: int, index: int) -> str:
    counts = sizes(battery, sections)
    first = sum(counts[:index]) + 1
    last = sum(counts[: index + 1])
    return f"block {first}" if first == last else f"blocks {first} to {last}"


def cell_voltages_v(battery: Battery, sections_v: tuple[float, ...]) -> list[float]:
    per_block = battery.cells / battery.series
    return [each / size / per_block for each, size in zip(sections_v, sizes(battery, len(sections_v)), strict=True)]


def extreme_name(battery: Battery, reading: BatteryReading, pick: Callable[[list[float]], float]) -> str | None:
    """Name the section whose voltage `pick` chooses."""
    if reading.sections_v is None:
        return None
    cells_v = cell_voltages_v(battery, reading.sections_v)
    return section_name(battery, len(cells_v), cells_v.index(pick(cells_v)))


def extremes(battery: Battery, blocks: Blocks, reading: BatteryReading) -> Extremes:
    if reading.sections_v is None or (bank_v := reading.voltage_v) is None:
        return Extremes(lowest=reading, bank=reading, highest=reading)
    counts = (size * battery.cells // battery.series for size in sizes(battery, len(blocks.sections)))
    working = [count - section.failed for count, section in zip(counts, blocks.sections, strict=True)]
    cells_v = [volts / count for volts, count in zip(reading.sections_v, working, strict=True) if count]
    sound_v = [
        each
        for each, it in zip(cell_voltages_v(battery, reading.sections_v), blocks.sections, strict=True)
        if not it.failed
    ]
    # Only differences are taken from the block monitor: the bank's own meter is the one that the limits are set by.
    error_v = bank_v - sum(reading.sections_v)
    lowest_v = min(min(cells_v) * battery.cells + error_v, bank_v)
    highest_v = max(max(sound_v, default=0.0) * battery.cells + error_v, bank_v)
    return Extremes(
        lowest=replace(reading, voltage_v=lowest_v), bank=reading, highest=replace(reading, voltage_v=highest_v)
    )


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
    waiting_s = before.since_filter_step_s + dt_s
    if waiting_s >= STEP_S and soc is not None and reading.current_a is not None:
        sections = estimate_sections(battery, sections, cells_v, reading, soc, waiting_s)
    blocks = replace(
        before,
        sections=sections,
        watched_s=before.watched_s + dt_s,
        since_filter_step_s=waiting_s * (waiting_s < STEP_S),
    )
    return _hold_back(
        battery, _find_uneven(battery, blocks, cells_v, dt_s), cells_v, sum(reading.sections_v), voltages, dt_s
    )


def after_charge(battery: Battery, blocks: Blocks, seen: Extremes) -> tuple[Blocks, float | None]:
    """Return the blocks as a charge ends, and the bank's SOC if that end shows it.

    Lead-acid blocks that end near one voltage are all full. Lithium is often charged short of full to spare it, and
    at so small a current each block's voltage says how far.
    """
    reading = seen.bank
    gap_v = (seen.highest.voltage_v or 0.0) - (seen.lowest.voltage_v or 0.0)
    if not battery.lithium and (blocks.failed or gap_v > battery.cells * _UNEVEN_CELL_V):
        return replace(blocks, lagged_at_full=True), None
    if not battery.lithium:
        socs = [1.0] * max(len(blocks.sections), 1)
    elif reading.sections_v:
        lift_v = battery.model.surface_charge_v / 2  # what the charge has left on a block that lags
        banks_v = ((cell_v - lift_v) * battery.cells for cell_v in cell_voltages_v(battery, reading.sections_v))
        socs = [soc_from_voltage(battery, replace(reading, voltage_v=each)) or 0.0 for each in banks_v]
    else:
        return blocks, soc_from_voltage(battery, reading)
    sections = tuple(
        replace(each, mean=(soc - fmean(socs), each.mean[1])) for each, soc in zip(blocks.sections, socs, strict=False)
    )
    return replace(blocks, sections=sections, lagged_at_full=False), fmean(socs)


def _find_failed(
    battery: Battery, sections: tuple[Section, ...], cells_v: list[float], dt_s: float
) -> tuple[Section, ...]:
    """A lithium block that low may only be empty, and must not be written off."""
    found = []
    usual_v = median_high(cells_v)
    for section, cell_v, size in zip(sections, cells_v, sizes(battery, len(sections)), strict=True):
        cells = size * battery.cells / battery.series
        lost_cells = (usual_v - cell_v) * cells / battery.nominal_cell_v
        if section.failed:
            found.append(section if lost_cells >= _REGAINED_CELLS else Section())
            continue
        block_cell_v = cell_v * size - usual_v * (size - 1)  # if one block of the section is to blame
        low = block_cell_v < battery.rest_cell_v.at(_FAILED_BELOW_SOC)
        failing = lost_cells >= _LOST_CELLS and low and not battery.lithium
        failing_s = section.failing_s + dt_s if failing else 0.0
        found.append(
            Section(
                mean=section.mean,
                covariance=section.covariance,
                failed=failing_s >= _FAILED_CONFIRM_S,
                failing_s=failing_s,
            )
        )
    return tuple(found)


def _find_uneven(battery: Battery, blocks: Blocks, cells_v: list[float], dt_s: float) -> Blocks:
    sound = [index for index, section in enumerate(blocks.sections) if not section.failed]
    allowed_v = inf if battery.lithium else _UNEVEN_CELL_V  # lithium blocks part widely at every full charge
    for values, allowed in (([each.offset for each in blocks.sections], _UNEVEN_SOC), (cells_v, allowed_v)):
        lowest = min(sound, key=values.__getitem__)
        highest = max(sound, key=values.__getitem__)
        if values[highest] - values[lowest] > allowed:
            uneven_s = blocks.uneven_s + dt_s
            named = (lowest, highest) if uneven_s >= _UNEVEN_CONFIRM_S else blocks.uneven_pair
            return replace(blocks, uneven_s=uneven_s, uneven_pair=named, even_s=0.0)
    even_s = min(blocks.even_s + dt_s, _UNEVEN_CLEARS_S)
    return replace(
        blocks, uneven_s=0.0, uneven_pair=blocks.uneven_pair if even_s < _UNEVEN_CLEARS_S else None, even_s=even_s
    )


def _hold_back(
    battery: Battery, blocks: Blocks, cells_v: list[float], bank_v: float, voltages: Voltages, dt_s: float
) -> Blocks:
    """It rises at once and falls slowly, in steps, so that stored set points are seldom rewritten."""
    highest_v = max(cells_v) * battery.cells
    step_v = _HOLD_BACK_STEP_CELL_V * battery.cells
    matters = highest_v >= voltages.near_full_v or bool(blocks.failed)
    needed_v = ceil((highest_v - bank_v) / step_v - 0.5) * step_v if matters else 0.0
    # However wrong a reading, the limit stays high enough to charge the bank. The over-voltage guard does the rest.
    most_v = voltages.max_v - rest_voltage_v(battery, _STILL_CHARGED_SOC) + failed_cells_v(battery, blocks)
    needed_v = min(needed_v, max(most_v // step_v, 0) * step_v)
    slack_s = (
        blocks.lowered_too_far_s + dt_s if needed_v < blocks.limits_lowered_v - 1.5 * step_v or not needed_v else 0.0
    )
    if needed_v > blocks.limits_lowered_v or slack_s >= _HOLD_BACK_LASTS_S:
        return replace(blocks, limits_lowered_v=needed_v, lowered_too_far_s=0.0)
    return replace(blocks, lowered_too_far_s=slack_s)
