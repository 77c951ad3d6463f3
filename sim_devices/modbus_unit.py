"""A Modbus server's side of one request, from function code to reply."""

import struct
from collections.abc import Collection, Mapping, Sequence
from typing import TypeVar

from sim_devices.faults import ABSURD_VALUE, Device, Fault

ILLEGAL_FUNCTION = 1
ILLEGAL_ADDRESS = 2
ILLEGAL_VALUE = 3
DEVICE_FAILURE = 4
NO_GATEWAY_PATH = 10
COIL_ON = 0xFF00
WRITES = (5, 6, 15, 16)

T = TypeVar("T")


class RefusalError(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


class Unit(Device):
    """A device overrides the functions that it has, and raises `RefusalError` as the real one would."""

    functions: Collection[int] = range(1, 128)
    unit_id = 1
    other_ids: Collection[int] = ()  # it answers at these too, whatever its own
    closes_after_reply = False
    bad_crc_code: int | None = None  # most units ignore a damaged frame
    pause_s = 0.0  # in the middle of each reply
    # These two hold on a serial line only.
    baud: int | None = None  # None follows the port
    quiet_s = 0.0  # it misses a request that comes sooner than this after a reply

    def read_bits(self, function: int, address: int, count: int) -> Sequence[bool]:
        raise RefusalError(ILLEGAL_FUNCTION)

    def read_registers(self, function: int, address: int, count: int) -> Sequence[int]:
        """Return the values; negative ones are sent in two's complement."""
        raise RefusalError(ILLEGAL_FUNCTION)

    def write_coil(self, address: int, raw: int) -> None:
        raise RefusalError(ILLEGAL_FUNCTION)

    def write_registers(self, function: int, address: int, values: Sequence[int]) -> None:
        raise RefusalError(ILLEGAL_FUNCTION)

    def other_function(self, request: bytes) -> bytes:
        raise RefusalError(ILLEGAL_FUNCTION)

    def answer(self, request: bytes) -> bytes:
        try:
            if request[0] not in self.functions:
                raise RefusalError(ILLEGAL_FUNCTION)
            if request[0] in WRITES:
                if not self.has(Fault.DEAF):
                    self._write(request)
                return request[:5]
            return self.unless_stuck(request, self._read(request))
        except RefusalError as refusal:
            return bytes([request[0] | 0x80, refusal.code])
        except struct.error:
            return bytes([request[0] | 0x80, ILLEGAL_VALUE])

    def _read(self, request: bytes) -> bytes:
        if request[0] not in (1, 2, 3, 4):
            return self.other_function(request)
        function, address, count = struct.unpack(">BHH", request)
        if not 0 < count <= (2000 if function < 3 else 125):
            raise RefusalError(ILLEGAL_VALUE)
        if function < 3:
            bits = self.read_bits(function, address, count)
            if self.has(Fault.ABSURD):
                bits = [True] * count
            data = sum(bit << place for place, bit in enumerate(bits)).to_bytes((count + 7) // 8, "little")
        else:
            values = self.read_registers(function, address, count)
            if self.has(Fault.ABSURD):
                values = [ABSURD_VALUE] * count
            data = struct.pack(f">{count}H", *(value & 0xFFFF for value in values))
        return bytes([function, len(data)]) + data

    def _write(self, request: bytes) -> None:
        function, address, word = struct.unpack(">BHH", request[:5])
        if function == 5:
            self.write_coil(address, word)
        elif function == 6:
            self.write_registers(function, address, [word])
        elif not word or not _holds(request[5:], 2 * word if function == 16 else (word + 7) // 8):
            raise RefusalError(ILLEGAL_VALUE)
        elif function == 16:
            self.write_registers(function, address, struct.unpack(f">{word}H", request[6:]))
        else:
            bits = int.from_bytes(request[6:], "little")
            for place in range(word):
                self.write_coil(address + place, COIL_ON * (bits >> place & 1))


def _holds(counted: bytes, length: int) -> bool:
    return len(counted) == 1 + length and counted[0] == length


def span(table: Mapping[int, T], address: int, count: int) -> list[T]:
    """Return a run of entries. One gap fails the whole request."""
    try:
        return [table[each] for each in range(address, address + count)]
    except KeyError:
        raise RefusalError(ILLEGAL_ADDRESS) from None


def coil_state(raw: int) -> bool:
    if raw not in (0, COIL_ON):
        raise RefusalError(ILLEGAL_VALUE)
    return raw == COIL_ON


def signed(register: int) -> int:
    return register - 0x10000 if register & 0x8000 else register


def u16(value: float) -> int:
    return min(max(round(value), 0), 0xFFFF)


def s16(value: float) -> int:
    return min(max(round(value), -0x8000), 0x7FFF)


def high_first(address: int, value: float) -> dict[int, int]:
    return {address: round(value) >> 16 & 0xFFFF, address + 1: round(value) & 0xFFFF}


def low_first(address: int, value: float) -> dict[int, int]:
    return {address: round(value) & 0xFFFF, address + 1: round(value) >> 16 & 0xFFFF}


def text_at(address: int, text: bytes) -> dict[int, int]:
    return dict(enumerate(struct.unpack(f">{len(text) // 2}H", text), address))
