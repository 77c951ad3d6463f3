"""Drawing numbers from a range, its ends and every order of magnitude included."""

from inspect import getclosurevars
from math import exp, log

from edged.site.keys import fraction, keys_of


def within(rng, low, high):
    way = rng.random()
    if way < 0.35:
        return rng.choice((low, high))
    if way < 0.7 and low >= 0 and high > 0:
        least = low or high * 1e-9
        return min(max(exp(rng.uniform(log(least), log(high))), low), high)
    return rng.uniform(low, high)


def ranges_of(table_type):
    """Return the range of each key that takes a number, from the schema itself, so that no new key is missed."""
    ranges = {}
    for name, field in keys_of(table_type).items():
        convert = field.metadata["convert"]
        limits = getclosurevars(convert).nonlocals
        if convert is fraction:
            ranges[name] = 0.0, 1.0
        elif "low" in limits:
            ranges[name] = limits["low"], limits["high"]
    return ranges


def curve_within(rng, xs, ys, slope=0):
    """Return a site file's curve. A `slope` of 1 or -1 makes it rise or fall."""
    count = rng.choice((2, 2, 3, 6))
    at = sorted({within(rng, *xs) for _ in range(count)})
    if len(at) < 2 or rng.random() < 0.1:  # as steep as the loader allows
        at = [min(at[0], xs[1] - 1e-3), min(at[0], xs[1] - 1e-3) + 2e-4]
    values = [within(rng, *ys) for _ in at]
    if slope:
        values.sort(reverse=slope < 0)
    return [list(pair) for pair in zip(at, values, strict=True)]
