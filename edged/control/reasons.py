"""Why a decision was made, and what the owner should hear about."""

from typing import NamedTuple

from msgspec import Struct


class Reason(Struct, frozen=True):
    code: str  # stable, for programs
    text: str  # a sentence with the numbers in it, for people


class Alarm(NamedTuple):
    subject: str  # such as "battery.bank", "device.gx" or "site"
    reason: Reason


STARTING = Reason("starting", "Waiting for the first readings.")


def spoken(duration_s: float) -> str:
    if duration_s < 60:
        return f"{duration_s:.0f} s"
    return f"{duration_s / 60:.0f} min" if duration_s < 7200 else f"{duration_s / 3600:.3g} h"


def on_or_off(on: bool) -> str:
    return "on" if on else "off"
