"""Root finding for the plant's rising, sharply bent curves."""

from collections.abc import Callable


def crossing(error_at: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    """Return where a rising error passes zero: `high` if it never gets there, and `low` if it starts above."""
    over = error_at(high)
    if over <= 0:
        return high
    under = error_at(low)
    if under >= 0:
        return low
    moved_high = None
    for _ in range(60):  # false position, with the Illinois rule against one end sticking
        guess = (low * over - high * under) / (over - under)
        error = error_at(guess)
        if abs(error) < tolerance:
            break
        if error > 0:
            high = guess
            over = error
            under = under / 2 if moved_high else under
        else:
            low = guess
            under = error
            over = over / 2 if moved_high is False else over
        moved_high = error > 0
    return guess
