"""Registers to values and back, and which requests fetch them."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf

from drivers.device import interpret
from drivers.profile import Block, Point

_FORMATS = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "f16": ">e", "f32": ">f", "sign_magnitude": ">H"}
_LARGEST_EXPONENT = 10


@dataclass(frozen=True, slots=True)
class Request:
    function: int
    first: int
    count: int
    points: tuple[str, ...]
    every_s: float


def width(point: Point) -> int:
    return struct.calcsize(_FORMATS[point.type]) // 2


def largest_count(point: Point) -> float:
    return inf if point.type in ("f16", "f32") else (1 << 16 * width(point) - (point.type[0] == "s")) - 1


def plan_requests(points: Mapping[str, Point], blocks: Sequence[Block]) -> list[Request]:
    """Group the points that share a block. Both words of a value, and its exponent, always come in one request."""
    groups: dict[tuple[object, float], list[tuple[int, int, str]]] = {}
    for name, point in points.items():
        address = point.address or 0
        ends = [address, address + width(point) - 1, address if point.exponent is None else point.exponent]
        first = min(ends)
        last = max(ends)
        fitting = (
            each for each in blocks if each.function == point.function and each.first <= first <= last <= each.last
        )
        block = next(fitting, None)
        span = (block.first, block.last) if block and block.whole else (first, last)
        groups.setdefault((block or (point.function, *span), point.every_s or 0.0), []).append((*span, name))
    requests = []
    for (_, every_s), spans in groups.items():
        firsts, lasts, names = zip(*spans, strict=True)
        requests.append(Request(points[names[0]].function, min(firsts), max(lasts) - min(firsts) + 1, names, every_s))
    return requests


def decode(
    point: Point, first: int, words: Sequence[int], *, low_word_first: bool
) -> tuple[float | None, float | None]:
    """Return the point's count from a reply that starts at `first`, and the power of ten that goes with it."""
    start = (point.address or 0) - first
    own = words[start : start + width(point)]
    (raw,) = struct.unpack(_FORMATS[point.type], struct.pack(f">{len(own)}H", *(own[::-1] if low_word_first else own)))
    size = 16
    if point.bits and isinstance(raw, int):
        raw = raw >> point.bits[0] & (1 << point.bits[1]) - 1
        size = point.bits[1]
    if point.type == "sign_magnitude" and raw >> size - 1:
        raw = -(raw & (1 << size - 1) - 1)
    exponent = 0 if point.exponent is None else (words[point.exponent - first] ^ 0x8000) - 0x8000
    return interpret(point, raw), 10.0**exponent if abs(exponent) <= _LARGEST_EXPONENT else None


def encode(point: Point, count: float, *, low_word_first: bool) -> list[int]:
    """Return the registers for a limit. One too large for them becomes the largest that they hold."""
    if point.type not in ("f16", "f32"):
        count = min(round(count), largest_count(point))
    words = list(struct.unpack(f">{width(point)}H", struct.pack(_FORMATS[point.type], count)))
    return words[::-1] if low_word_first else words
