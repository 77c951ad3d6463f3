"""Finding a SunSpec device's models, and placing a profile's points in them."""

from collections.abc import Awaitable, Callable, Mapping

from msgspec.structs import replace

from drivers.modbus.errors import ModbusError, RefusedError
from drivers.profile import MAX_READ_REGISTERS, Block, Point

BASES = (40000, 0, 50000)  # where the marker may be, in the order of trying
_MARKER = [0x5375, 0x6E53]  # "SunS"
_HEADER_WORDS = 2  # a model's ID and its length
_END_MODEL = 0xFFFF
_LAST_ADDRESS = 0xFFFF
_MAX_MODELS = 100  # a judgement: it only has to end the walk along a broken chain

ReadRegisters = Callable[[int, int], Awaitable[list[int]]]  # the address, and how many


async def discover(read: ReadRegisters) -> dict[int, Block]:
    """Return where each model lies, from its ID register on. Lengths vary by maker, so the reported ones are used."""
    address = await _find_marker(read) + len(_MARKER)
    models: dict[int, Block] = {}
    for _ in range(_MAX_MODELS):
        try:
            model, length = await read(address, _HEADER_WORDS)
        except RefusedError:
            break  # some devices have no end marker
        next_address = address + _HEADER_WORDS + length
        if model in (0, _END_MODEL) or next_address + _HEADER_WORDS > _LAST_ADDRESS:
            break
        readable = min(_HEADER_WORDS + length, MAX_READ_REGISTERS)
        models.setdefault(model, Block(first=address, last=address + readable - 1))
        address = next_address
    return models


async def _find_marker(read: ReadRegisters) -> int:
    for base in BASES:
        try:
            if await read(base, len(_MARKER)) == _MARKER:
                return base
        except RefusedError:
            continue
    raise ModbusError("It answers, but has no SunSpec marker. Enable SunSpec on it, or try unit 1, 71 or 126.")


def place(points: Mapping[str, Point], models: Mapping[int, Block]) -> dict[str, Point]:
    """Return the points at their real addresses, less those whose model the device lacks."""
    placed = {}
    for name, point in points.items():
        blocks = [models[model] for model in point.model if model in models]
        if not blocks:
            continue
        start = blocks[0].first
        address = start + (point.address or 0)
        exponent = None if point.exponent is None else start + point.exponent
        placed[name] = replace(point, address=address, exponent=exponent)
    return placed
