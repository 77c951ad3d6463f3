"""The small sums that timers and limits are made of. Each is several times as fast as `min` and `max`."""

INSTANT_S = 1e-3


def clamp(value: float, low: float, high: float) -> float:
    """If the two limits cross, `high` wins."""
    if value < low:
        value = low
    return high if value > high else value


def at_most(value: float, high: float) -> float:
    return high if value > high else value


def at_least(value: float, low: float) -> float:
    return low if value < low else value


def positive_part(value: float) -> float:
    return value if value > 0 else 0.0


def counted_down(left_s: float, dt_s: float) -> float:
    return left_s - dt_s if left_s > dt_s else 0.0


def counted_up(since_s: float, dt_s: float) -> float:
    """It leaves zero even on a tick of no length, so that zero can mean "not now"."""
    return since_s + (dt_s if dt_s > INSTANT_S else INSTANT_S)


def smoothed(before: float | None, now: float, lag_s: float, dt_s: float) -> float:
    """A first-order lag that holds at any tick length. With nothing before it, the value is taken as it is."""
    if before is None:
        return now
    return now + (before - now) * lag_s / (lag_s + dt_s)
