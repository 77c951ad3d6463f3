"""Keeping the meaning of a site file's changes to a point, when its profile has moved on to a newer register."""

from collections.abc import Mapping
from typing import Any

import msgspec
from msgspec.structs import replace

from drivers.profile import Point, Profile

_DECODING = {"address", "function", "type", "scale", "bits", "missing", "exponent"}


def with_older_registers(profile: Profile, changes: Mapping[str, Mapping[str, Any]]) -> Profile:
    """Lay a change of address or scale over the point's fallback, since that is the register it was written for."""
    points = dict(profile.point)
    for name, keys in changes.items():
        fallback = points[name].fallback
        if fallback and "fallback" not in keys and keys.keys() & _DECODING:
            changed = {**msgspec.to_builtins(fallback), **keys}
            points[name] = msgspec.convert(changed, Point)
    return replace(profile, point=points)
