"""Dividing one limit among chargers that each limit their own output."""

from collections.abc import Mapping


def share_limit(
    total_a: float, peaks_w: Mapping[str, float], outputs_a: Mapping[str, float | None]
) -> dict[str, float]:
    """Return limits that add up to `total_a`.

    Each charger keeps what it gives now and gets its part of the rest. Tick by tick, that moves what a shaded
    charger cannot use to the others.
    """
    total_a = max(total_a, 0.0)
    giving_a = {name: max(outputs_a[name] or 0.0, 0.0) for name in peaks_w}
    spare_a = total_a - sum(giving_a.values())
    if spare_a < 0:
        return {name: each_a * total_a / sum(giving_a.values()) for name, each_a in giving_a.items()}
    return {name: giving_a[name] + spare_a * peak_w / sum(peaks_w.values()) for name, peak_w in peaks_w.items()}
