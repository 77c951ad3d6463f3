"""Whether the data covers a span, and what to say of its gaps."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo

from edged.datafiles.power_track import LONGEST_FILL_S, Gap
from edged.datafiles.timeline import duration, local_time
from edged.site.faults import InputError


def report_gaps(
    gaps: Mapping[str, Sequence[Gap]], start_utc_s: float, end_utc_s: float, zone: tzinfo, *, fill: bool
) -> Iterator[str]:
    """Yield notes on each quantity's gaps, and refuse a long one within the span unless it may be filled."""
    first, *others = gaps.values()
    for label, own in ({" and ".join(gaps): first} if all(first == other for other in others) else gaps).items():
        within = [gap for gap in own if gap.start_utc_s < end_utc_s and gap.end_utc_s > start_utc_s]
        long = [gap for gap in within if not gap.bridged]
        if refused := [gap for gap in long if not fill or gap.length_s > LONGEST_FILL_S]:
            raise _refusal(label, refused, zone)
        for some, fate in (
            ([gap for gap in within if gap.bridged], "bridged"),
            (long, "filled from the day before, or on the first day with the last load and no PV"),
            ([gap for gap in own if gap.end_utc_s <= start_utc_s], "before the start, which no forecast learns from"),
        ):
            if some:
                yield f"Gaps in {label}, {fate}: {_summary(some, zone)}."


def _summary(gaps: Sequence[Gap], zone: tzinfo) -> str:
    longest = max(gaps, key=lambda gap: gap.length_s)
    where = f"{duration(longest.length_s)} from {local_time(longest.start_utc_s, zone)}"
    where += f" ({longest.path}, line {longest.line})"
    if len(gaps) == 1:
        return where
    return f"{len(gaps):,}, of {duration(sum(gap.length_s for gap in gaps))} in all; the longest is {where}"


def _refusal(label: str, gaps: Sequence[Gap], zone: tzinfo) -> InputError:
    gap = gaps[0]
    span = f"between {local_time(gap.start_utc_s, zone)} and {local_time(gap.end_utc_s, zone)}"
    more = f", the first of {len(gaps):,} long gaps" if len(gaps) > 1 else ""
    mend = "Add --fill-gaps to repeat the day before, or avoid it with --from."
    if gap.length_s > LONGEST_FILL_S:
        mend = f"--fill-gaps fills at most {duration(LONGEST_FILL_S)}, so avoid it with --from, or check --date-order."
    return InputError(f"{gap.path}, line {gap.line}: there is a gap in {label} {span}{more}. {mend}")
