"""Modbus on the wire: TCP, RTU over TCP, and RTU on a pseudo-terminal.

It is written apart from pymodbus, which edged uses, so that a framing mistake cannot cancel out.
"""

import asyncio
import contextlib
import os
import struct
import termios
import tty
from collections import deque
from collections.abc import Callable
from math import inf
from pathlib import Path
from typing import cast

from sim_devices.faults import Fault
from sim_devices.modbus_unit import WRITES, Unit

_FRAME_GAP_S = 0.05
_ODD_SPEED = 0o10000  # what Linux reports for any baud rate that has no constant


def with_crc(body: bytes) -> bytes:
    crc = 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return body + crc.to_bytes(2, "little")


class Bus:
    """The units at one address or on one line. `catch_up` brings the plant to the present."""

    def __init__(self, catch_up: Callable[[], None], *, rtu: bool) -> None:
        self.units: dict[int, Unit] = {}
        self.any_other: Unit | None = None  # a gateway answers for absent units; a plain line stays silent
        self.writes: deque[tuple[int, bytes]] = deque(maxlen=10_000)  # (unit, request), as seen on the wire
        self.rtu = rtu
        self._catch_up = catch_up
        self._server: asyncio.Server | None = None
        self._connections: set[asyncio.Transport] = set()
        self._terminal: tuple[int, int, Path] | None = None
        self._replied_s = -inf

    def attach(self, unit: Unit, unit_id: int) -> None:
        unit.unit_id = unit_id
        self.units[unit_id] = unit

    async def listen(self, host: str, port: int) -> int:
        """Serve on TCP, and return the port."""
        loop = asyncio.get_running_loop()
        self._server = await loop.create_server(lambda: _Connection(self, self._connections), host, port)
        return int(self._server.sockets[0].getsockname()[1])

    def plug_in(self, link: Path) -> None:
        """Serve on a new pseudo-terminal, and point the symbolic link at it."""
        master, slave = os.openpty()
        tty.setraw(slave)
        os.set_blocking(master, False)
        if link.is_symlink():
            link.unlink()
        link.symlink_to(os.ttyname(slave))
        self._terminal = terminal = master, slave, link

        def send(frame: bytes, _close: bool) -> None:
            if self._terminal is terminal:
                self._replied_s = asyncio.get_running_loop().time()
                with contextlib.suppress(BlockingIOError):  # nobody has been reading
                    os.write(master, frame)

        framer = _Framer(self, send)
        asyncio.get_running_loop().add_reader(master, lambda: framer.feed(os.read(master, 1024)))

    def close(self) -> None:
        if self._server:
            self._server.close()
        for connection in list(self._connections):
            connection.abort()
        if self._terminal:
            (master, slave, link) = self._terminal
            self._terminal = None
            asyncio.get_running_loop().remove_reader(master)
            os.close(master)
            os.close(slave)
            link.unlink(missing_ok=True)

    def serve(self, frame: bytes, send: Callable[[bytes, bool], None]) -> None:
        unit_id, request = (frame[0], frame[1:-2]) if self.rtu else (frame[6], frame[7:])
        self._catch_up()
        unit = self._unit_at(unit_id)
        if unit is None or unit.mute or not request or not self._hears(unit):
            return
        if not self.rtu or with_crc(frame[:-2]) == frame:
            answer = self._ask(unit, unit_id, request)
        elif unit.bad_crc_code:
            answer = bytes([request[0] | 0x80, unit.bad_crc_code])
        else:
            return
        body = bytes([unit_id]) + answer
        reply = with_crc(body) if self.rtu else frame[:4] + struct.pack(">H", len(body)) + body
        if unit.has(Fault.GARBLED):
            # Noise breaks a CRC. TCP has its own checksum, so there a faulty gateway cuts the reply short.
            reply = reply[:-3] + bytes([reply[-3] ^ 0x55]) + reply[-2:] if self.rtu else reply[:-1]
        if unit.pause_s:
            _after(unit.lag_s, send, reply[: len(reply) // 2], False)
            reply = reply[len(reply) // 2 :]
        _after(unit.lag_s + unit.pause_s, send, reply, unit.closes_after_reply)

    def _unit_at(self, unit_id: int) -> Unit | None:
        if unit_id in self.units:
            return self.units[unit_id]
        called = [unit for unit in self.units.values() if unit_id in unit.other_ids]
        return called[0] if len(called) == 1 else self.any_other  # two that answer at once drown each other

    def _hears(self, unit: Unit) -> bool:
        if not self._terminal:
            return True
        if asyncio.get_running_loop().time() - self._replied_s < unit.quiet_s - 1e-6:
            return False
        speed = termios.tcgetattr(self._terminal[1])[5]
        return unit.baud is None or speed == getattr(termios, f"B{unit.baud}", _ODD_SPEED)

    def _ask(self, unit: Unit, unit_id: int, request: bytes) -> bytes:
        if request[0] in WRITES:
            self.writes.append((unit_id, request))
        old_id = unit.unit_id
        answer = unit.answer(request)
        if unit.unit_id != old_id:
            self.units[unit.unit_id] = self.units.pop(old_id)
        return answer


def _after(delay_s: float, send: Callable[[bytes, bool], None], frame: bytes, close: bool) -> None:
    if delay_s:
        asyncio.get_running_loop().call_later(delay_s, send, frame, close)
    else:
        send(frame, close)


class _Framer:
    def __init__(self, bus: Bus, send: Callable[[bytes, bool], None]) -> None:
        self._bus = bus
        self._send = send
        self._buffer = b""
        self._fed_s = 0.0

    def feed(self, data: bytes) -> None:
        now_s = asyncio.get_running_loop().time()
        if self._bus.rtu and now_s - self._fed_s > _FRAME_GAP_S:
            self._buffer = b""
        self._buffer = self._buffer + data
        self._fed_s = now_s
        while 0 < (length := self._length()) <= len(self._buffer):
            frame = self._buffer[:length]
            self._buffer = self._buffer[length:]
            self._bus.serve(frame, self._send)

    def _length(self) -> int:
        buffer = self._buffer
        if not self._bus.rtu:
            return 6 + max(1, int.from_bytes(buffer[4:6])) if len(buffer) > 6 else 0
        if len(buffer) < 4:
            return 0
        if buffer[1] in (15, 16):
            return 9 + buffer[6] if len(buffer) > 6 else 0
        return 8 if buffer[1] <= 6 else len(buffer)


class _Connection(asyncio.Protocol):
    def __init__(self, bus: Bus, open_ones: set[asyncio.Transport]) -> None:
        self._framer = _Framer(bus, self._send)
        self._open_ones = open_ones
        self._rtu = bus.rtu

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._open_ones.add(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._open_ones.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        self._framer.feed(data)

    def _send(self, frame: bytes, close: bool) -> None:
        if not self._transport.is_closing():
            self._transport.write(frame)
            if close and not self._rtu:
                self._transport.close()
