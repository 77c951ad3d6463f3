"""Dividing a demand among stores that each have a converter. Current is positive when charging.

The predictive split minimises `current_weight * i² + soc_weight * (soc - target_soc)²` over the next ten minutes, in
which it expects the recent mean demand. With each store's current held over that time, one balance is all that joins
the stores, so it is solved exactly and needs no solver. It then prices the converters' losses, and turns idle ones off.
"""

from collections.abc import Collection, Sequence
from math import copysign, inf

from msgspec import Struct

from edged.arithmetic import clamp, positive_part
from edged.site.bus import Port

HORIZON_S = 600.0
_UNSERVED = 1e6  # for each watt; any loss is better
_LOYALTY = 0.95  # to the ports that are on, or two near choices would alternate
_PASSES = 8
_BALANCED = 1e-3
_PAST_PEAK = 0.9


class Branch(Struct, frozen=True, kw_only=True):
    """A store and its converter. `low_a` and `high_a` are hard limits, and the SOC's are soft."""

    port: Port
    rest_v: float
    ohm: float
    capacity_ah: float
    soc: float
    min_soc: float
    low_a: float
    high_a: float

    def loss_w(self, current_a: float) -> float:
        return self.rest_v * self.port.loss_a(current_a)

    def bus_w(self, current_a: float) -> float:
        """Return what it takes from the bus while it is on."""
        return (self.rest_v + self.ohm * current_a) * current_a + self.loss_w(current_a)

    def marginal_v(self, current_a: float) -> float:
        port = self.port
        per_v = 1 + copysign(port.loss_share, current_a) + 2 * port.loss_per_a * current_a
        return max(self.rest_v * per_v + 2 * self.ohm * current_a, 0.05 * self.rest_v)


def useful_discharge_a(port: Port, rest_v: float, ohm: float) -> float:
    """Past its peak, more current only makes more heat."""
    bend = port.loss_per_a + ohm / rest_v
    return _PAST_PEAK * (1 - port.loss_share) / (2 * bend) if bend else inf


def equal_split(branches: Sequence[Branch], demand_w: float) -> list[float]:
    """Return currents that give each store the same power, as far as its limits allow."""
    able = [index for index, each in enumerate(branches) if each.low_a < each.high_a]
    weights = [each.rest_v**2 for each in branches]
    return _balanced(branches, able, aims=[0.0] * len(branches), weights=weights, loss_weight=0.0, demand_w=demand_w)


def predictive_split(
    branches: Sequence[Branch], demand_w: float, mean_w: float, loss_weight: float, were_on: Collection[int] = ()
) -> list[float]:
    """Return each store's current. Zero means that its port is off, unless it holds the bus's voltage."""
    aims = lossless_split(branches, demand_w, mean_w)
    weights = [each.port.current_weight for each in branches]
    best_cost = inf
    best = [0.0] * len(branches)
    for on in _choices(branches, aims, were_on):
        currents_a = _balanced(branches, on, aims, weights, loss_weight, demand_w)
        cost = sum(weight * (a - aim) ** 2 for weight, a, aim in zip(weights, currents_a, aims, strict=True))
        cost += loss_weight * sum(branches[index].loss_w(currents_a[index]) for index in on)
        if on == frozenset(were_on):
            cost *= _LOYALTY
        cost = _with_penalties(cost, branches, on, currents_a, demand_w)
        if cost < best_cost:
            best_cost = cost
            best = currents_a
    return best


def lossless_split(branches: Sequence[Branch], demand_w: float, mean_w: float) -> list[float]:
    """Share the mean demand with an eye to the SOCs, and the departure from it by the current weights alone."""
    ahead = []
    for each in branches:
        port = each.port
        soc_per_a = HORIZON_S / 3600 / each.capacity_ah
        weight = port.current_weight + port.soc_weight * soc_per_a**2 / 2
        aim = port.soc_weight * soc_per_a * (port.target_soc - each.soc) / weight
        low_a = clamp((each.min_soc - each.soc) / soc_per_a, each.low_a, each.high_a)
        high_a = clamp((port.max_soc - each.soc) / soc_per_a, each.low_a, each.high_a)
        ahead.append(_Share(aim_a=aim, weight=weight, volts=each.rest_v, low_a=low_a, high_a=high_a))
    now = [
        _Share(aim_a=aim, weight=each.port.current_weight, volts=each.rest_v, low_a=each.low_a, high_a=each.high_a)
        for each, aim in zip(branches, _fill(ahead, -mean_w), strict=True)
    ]
    return _fill(now, -demand_w)


def _with_penalties(
    cost: float, branches: Sequence[Branch], on: Collection[int], currents_a: list[float], demand_w: float
) -> float:
    """No load goes unserved, and sun is turned away only where taking it would store nothing."""
    lacking_w = _lacking_w(branches, on, currents_a, demand_w)
    tolerance_w = 10 * _BALANCED * abs(demand_w)
    cost += _UNSERVED * positive_part(lacking_w - tolerance_w)
    if demand_w >= 0:
        return cost
    turned_away_w = positive_part(-lacking_w - tolerance_w) if on else -demand_w
    cost += _UNSERVED * turned_away_w
    stored_w = sum(each.rest_v * current_a for each, current_a in zip(branches, currents_a, strict=True))
    if stored_w < 0:
        cost += _UNSERVED * 2 * -demand_w
    return cost


def _lacking_w(branches: Sequence[Branch], on: Collection[int], currents_a: list[float], demand_w: float) -> float:
    return demand_w + sum(branches[index].bus_w(currents_a[index]) for index in on)


def _choices(branches: Sequence[Branch], aims: list[float], were_on: Collection[int]) -> list[frozenset[int]]:
    """Return the sets of ports worth trying. For three stores that is all of them."""
    able = [index for index, each in enumerate(branches) if each.low_a < each.high_a]
    able.sort(key=lambda index: -abs(aims[index]))
    needed = {index for index in able if branches[index].port.drive == "voltage"}
    sets = [able[:count] for count in range(len(able) + 1)] + [[index] for index in able]
    sets += [[other for other in able if other != index] for index in able[:3]]
    sets.append([index for index in able if index in were_on])
    return list(dict.fromkeys(frozenset({*each, *needed}) for each in sets))


def _balanced(
    branches: Sequence[Branch],
    on: Collection[int],
    aims: list[float],
    weights: list[float],
    loss_weight: float,
    demand_w: float,
) -> list[float]:
    """Return the cheapest currents that meet the demand and the losses, by Newton's method."""
    currents_a = [aim if index in on else 0.0 for index, aim in enumerate(aims)]
    for done in range(_PASSES):
        lacking_w = _lacking_w(branches, on, currents_a, demand_w)
        if done and abs(lacking_w) <= _BALANCED * abs(demand_w):
            break
        shares = []
        total_w = -lacking_w
        for index in on:
            each = branches[index]
            current_a = currents_a[index]
            price = loss_weight * each.rest_v
            volts = each.marginal_v(current_a)
            weight = weights[index] + price * each.port.loss_per_a
            aim = (weights[index] * aims[index] + price * copysign(each.port.loss_share, demand_w) / 2) / weight
            shares.append(_Share(aim_a=aim, weight=weight, volts=volts, low_a=each.low_a, high_a=each.high_a))
            total_w += volts * current_a
        before = list(currents_a)
        filled = _fill(shares, total_w)
        for index, current_a in zip(on, filled, strict=True):
            currents_a[index] = current_a
        if currents_a == before:
            break
    return currents_a


class _Share(Struct, frozen=True, kw_only=True):
    aim_a: float
    weight: float
    volts: float
    low_a: float
    high_a: float


def _fill(shares: Sequence[_Share], total_w: float) -> list[float]:
    """Minimise the weighted squares of the departures from the aims, with the powers as near the total as they go."""
    currents_a = [0.0] * len(shares)
    free = dict(enumerate(shares))
    while free:
        price = total_w - sum(each.volts * each.aim_a for each in free.values())
        price /= sum(each.volts**2 / each.weight for each in free.values())
        excesses_w = {}
        for index, each in free.items():
            wanted_a = each.aim_a + price * each.volts / each.weight
            currents_a[index] = clamp(wanted_a, each.low_a, each.high_a)
            if wanted_a != currents_a[index]:
                excesses_w[index] = each.volts * (wanted_a - currents_a[index])
        if not excesses_w:
            break
        # Those that pass their limits on the side of the larger excess stay at them in the optimum.
        excess_w = sum(excesses_w.values())
        for index in [index for index, each_w in excesses_w.items() if each_w * excess_w >= 0]:
            total_w -= free.pop(index).volts * currents_a[index]
    return currents_a
