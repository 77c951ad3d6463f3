"""Registers to values and back, and which requests fetch them."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf

from drivers.device import interpret
from drivers.profile import Block, Point

_FORMATS = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "f16": ">e", "f32": ">f", "sign_magnitude": ">H"}
_FLOATS = ("f16", "f32")
_SIGNED = ("s16", "s32", "sign_magnitude")
_WORD_BITS = 16
_LARGEST_EXPONENT = 10  # a judgement; it also keeps out SunSpec's 0x8000 for "not implemented"


@dataclass(frozen=True, slots=True, kw_only=True)
class Request:
    function: int
    first: int
    count: int
    points: tuple[str, ...]
    every_s: float


@dataclass(frozen=True, slots=True, kw_only=True)
class _Group:
    """What the points of one request have in common."""

    block: Block
    every_s: float


def width(point: Point) -> int:
    """Return how many registers the point takes."""
    return struct.calcsize(_FORMATS[point.type]) // 2


def largest_count(point: Point) -> float:
    if point.type in _FLOATS:
        return inf
    bits = _WORD_BITS * width(point)
    if point.type in _SIGNED:
        bits -= 1
    return (1 << bits) - 1


def plan_requests(points: Mapping[str, Point], blocks: Sequence[Block]) -> list[Request]:
    """Group the points that share a block. Both words of a value, and its exponent, always come in one request."""
    groups: dict[_Group, dict[str, Block]] = {}
    for name, point in points.items():
        span = _span(point)
        block = next((each for each in blocks if _contains(each, span)), span)
        group = _Group(block=block, every_s=point.every_s or 0.0)
        spans = groups.setdefault(group, {})
        spans[name] = block if block.whole else span
    return [_request(group, spans) for group, spans in groups.items()]


def _span(point: Point) -> Block:
    """Return the fewest addresses that hold the point and its exponent."""
    first = point.address or 0
    last = first + width(point) - 1
    if point.exponent is not None:
        first = min(first, point.exponent)
        last = max(last, point.exponent)
    return Block(function=point.function, first=first, last=last)


def _contains(block: Block, span: Block) -> bool:
    return block.function == span.function and block.first <= span.first and span.last <= block.last


def _request(group: _Group, spans: Mapping[str, Block]) -> Request:
    first = min(span.first for span in spans.values())
    last = max(span.last for span in spans.values())
    return Request(
        function=group.block.function,
        first=first,
        count=last - first + 1,
        points=tuple(spans),
        every_s=group.every_s,
    )


def decode(point: Point, first: int, words: Sequence[int], *, low_word_first: bool) -> float | None:
    """Return the point's count from a reply that starts at `first`."""
    start = (point.address or 0) - first
    own = words[start : start + width(point)]
    if low_word_first:
        own = own[::-1]
    packed = struct.pack(f">{len(own)}H", *own)
    raw = struct.unpack(_FORMATS[point.type], packed)[0]
    bit_count = _WORD_BITS
    if point.bits and isinstance(raw, int):
        lowest_bit, bit_count = point.bits
        mask = (1 << bit_count) - 1
        raw = (raw >> lowest_bit) & mask
    if point.type == "sign_magnitude":
        sign_bit = 1 << (bit_count - 1)
        if raw & sign_bit:
            raw = -(raw - sign_bit)
    return interpret(point, raw)


def decode_scale_factor(point: Point, first: int, words: Sequence[int]) -> float | None:
    """Return the power of ten that the same reply gives for the point, or None if that is absurd."""
    if point.exponent is None:
        return 1.0
    exponent = words[point.exponent - first]
    if exponent >= 0x8000:  # two's complement
        exponent -= 0x10000
    if abs(exponent) > _LARGEST_EXPONENT:
        return None
    return 10.0**exponent


def encode(point: Point, count: float, *, low_word_first: bool) -> list[int]:
    """Return the registers for a limit. One too large for them becomes the largest that they hold."""
    if point.type not in _FLOATS:
        count = min(round(count), largest_count(point))
    packed = struct.pack(_FORMATS[point.type], count)
    words = list(struct.unpack(f">{width(point)}H", packed))
    return words[::-1] if low_word_first else words
