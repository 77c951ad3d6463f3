"""What the services have in common."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import msgspec

from edged.forecast.outside import Span
from edged.site.address import Address
from edged.site.forecast import Provider
from edged.site.schema import Site

HOUR_S = 3600.0
DAY_S = 86_400.0
_ROUTINE_SHARE = 0.8  # of the quota; the rest is for trying again

T = TypeVar("T")


class ServiceError(Exception):
    def __init__(self, text: str, wait_s: float = 0.0) -> None:
        super().__init__(text)
        self.wait_s = wait_s  # the least, before another call


class UnreachableError(ServiceError):
    """No request was sent, so no quota was spent."""


@dataclass(frozen=True)
class Call:
    """One request, and how to read a good answer. Both the target and the headers may hold the key."""

    target: str = field(repr=False)
    read: Callable[[bytes], list[Span]]
    headers: dict[str, str] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class Service:
    title: str
    origin: Address
    quota: int  # calls in any `window_s`
    window_s: float
    calls: Callable[[Site, Provider], list[Call]]  # whose answers add up to the site's PV
    read_refusal: Callable[[bytes, float], tuple[str, float]]  # the body and the time, to its words and the wait

    def every_s(self, calls: int) -> float:
        """Return the time between forecasts that take so many calls each."""
        return max(HOUR_S, self.window_s * calls / (_ROUTINE_SHARE * self.quota))


def decode(body: bytes, kind: type[T]) -> T:
    """Raise ValueError for any body that is not of that kind."""
    try:
        return msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(str(error)) from None


def until_midnight_s(utc_s: float) -> float:
    return DAY_S - utc_s % DAY_S
