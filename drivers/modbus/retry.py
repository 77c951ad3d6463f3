"""When a Modbus device that did not answer is tried again. docs/devices.md gives owners these figures under "Lines".

A request is never repeated at once, since a retried write can reach a slow device twice. The device is polled again
after a back-off, and gets no writes until it answers. A write that is answered and does not hold is the business of
drivers/write_retry.py. The sizes are judgements.
"""

IMMEDIATE_RETRIES = 0
UNREACHABLE_BACK_OFF_S = 2.0  # with no connection, a try takes no time from any device that works

_FIRST_BACK_OFF_S = 1.0
_LONGEST_BACK_OFF_S = 30.0
_LONGEST_BATTERY_BACK_OFF_S = 4.0  # the cutoff depends on the battery monitor, whose readings can expire in 10 s
_MOST_DOUBLINGS = 8  # enough to pass the longest back-off
_BATTERY_RETRIES = 2  # a lost frame or two must not cost the monitor its priority
_REST_PER_FAILED_S = 2  # so dead units get at most a third of the line's time
_QUIET_TIMEOUTS = 2
_SHORTEST_QUIET_S = 1.0


def back_off_s(earlier_failures: int, *, battery_monitor: bool) -> float:
    """Return how long a device that has just failed waits for its next poll."""
    longest_s = _LONGEST_BATTERY_BACK_OFF_S if battery_monitor else _LONGEST_BACK_OFF_S
    doublings = min(earlier_failures, _MOST_DOUBLINGS)
    return min(_FIRST_BACK_OFF_S * 2.0**doublings, longest_s)


def is_dead(failures: int, *, battery_monitor: bool) -> bool:
    """Tell whether a device has failed so often in a row that it must give way to those that answer."""
    allowed = _BATTERY_RETRIES if battery_monitor else 0
    return failures > allowed


def dead_units_rest_s(failed_attempt_s: float) -> float:
    """Return how long no dead unit is tried, after a failure that took up the line for so long."""
    return _REST_PER_FAILED_S * failed_attempt_s


def rtu_quiet_s(timeout_s: float) -> float:
    """Return the silence after a failure. RTU has no transaction id, so a late reply would pass for the next one."""
    return max(_SHORTEST_QUIET_S, _QUIET_TIMEOUTS * timeout_s)
