"""When a write that did not hold is repeated, and when it counts as failed, over any protocol.

The sizes are judgements. A Modbus device that does not answer at all is the business of modbus/retry.py.
"""

FAILED_AFTER_RETRIES = 3
FAILED_AFTER_S = 20.0  # for a write that is not retried, as when the flash budget is spent
RETRIES_FORGOTTEN_AFTER_S = 120.0  # some devices accept a value and drop it moments later

_FIRST_DELAY_S = 2.0
_LONGEST_DELAY_S = 30.0
_LONGEST_FLASH_DELAY_S = 900.0  # each retry wears the flash, and comes out of the day's budget
_MOST_DOUBLINGS = 10  # enough to pass the longest delay


def delay_s(retries: int, *, read_back: bool, spare_flash: bool) -> float:
    """Return how long after a write to repeat it. With no `read_back`, nothing shows that it failed."""
    if not read_back:
        return _LONGEST_DELAY_S
    longest_s = _LONGEST_FLASH_DELAY_S if spare_flash else _LONGEST_DELAY_S
    doublings = min(retries, _MOST_DOUBLINGS)
    return min(_FIRST_DELAY_S * 2.0**doublings, longest_s)
