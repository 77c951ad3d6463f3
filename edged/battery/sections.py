"""The voltages of the blocks in series. A section is one block, or with only a midpoint half of the string."""

from collections.abc import Callable

from msgspec import Struct

from edged.battery.block_filter import Section
from edged.battery.reading import BatteryReading
from edged.records import replace
from edged.site.battery import Battery


class Extremes(Struct, frozen=True, kw_only=True):
    """The bank's reading, and as it would be if every block were like the lowest or the highest.

    A block's voltage can only make the rules more careful, so a wrong one cannot lift the cutoff.
    """

    lowest: BatteryReading
    bank: BatteryReading
    highest: BatteryReading


def blocks_in_sections(battery: Battery, sections: int) -> list[int]:
    if sections == battery.series:
        return [1] * sections
    lower = battery.series // 2
    return [lower, battery.series - lower]


def section_name(battery: Battery, sections: int, index: int) -> str:
    counts = blocks_in_sections(battery, sections)
    first = sum(counts[:index]) + 1
    last = sum(counts[: index + 1])
    return f"block {first}" if first == last else f"blocks {first} to {last}"


def cell_voltages_v(battery: Battery, sections_v: tuple[float, ...]) -> list[float]:
    cells_a_block = battery.cells / battery.series
    counts = blocks_in_sections(battery, len(sections_v))
    return [section_v / count / cells_a_block for section_v, count in zip(sections_v, counts, strict=True)]


def extreme_name(battery: Battery, reading: BatteryReading, pick: Callable[[list[float]], float]) -> str | None:
    """Name the section whose voltage `pick` chooses."""
    if reading.sections_v is None:
        return None
    cells_v = cell_voltages_v(battery, reading.sections_v)
    return section_name(battery, len(cells_v), cells_v.index(pick(cells_v)))


def find_extremes(battery: Battery, sections: tuple[Section, ...], reading: BatteryReading) -> Extremes:
    bank_v = reading.voltage_v
    sections_v = reading.sections_v
    if sections_v is None or bank_v is None:
        return Extremes(lowest=reading, bank=reading, highest=reading)
    working_cells_v = []
    for section, section_v, count in zip(sections, sections_v, blocks_in_sections(battery, len(sections)), strict=True):
        working_cells = count * battery.cells // battery.series - (1 if section.failed else 0)
        if working_cells:
            working_cells_v.append(section_v / working_cells)
    cells_v = cell_voltages_v(battery, sections_v)
    sound_cells_v = [cell_v for cell_v, section in zip(cells_v, sections, strict=True) if not section.failed]
    # Only differences are taken from the block monitor: the bank's own meter is the one that the limits are set by.
    error_v = bank_v - sum(sections_v)
    lowest_v = min(min(working_cells_v) * battery.cells + error_v, bank_v)
    highest_v = max(max(sound_cells_v, default=0.0) * battery.cells + error_v, bank_v)
    return Extremes(
        lowest=replace(reading, voltage_v=lowest_v),
        bank=reading,
        highest=replace(reading, voltage_v=highest_v),
    )
