"""One connection to a serial line or a TCP address. This is the only module that knows pymodbus."""

import asyncio
import contextlib
import logging
import os
import struct
import termios
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.bit_message import WriteSingleCoilRequest

from drivers.host import Host, UnknownHostError
from drivers.modbus.echo import EchoFilter

Client = AsyncModbusSerialClient | AsyncModbusTcpClient

_CONNECT_TIMEOUT_S = 2.0
_MIN_QUIET_S = 1.0
_FRAME_GAP_S = 0.012  # Renogy's controllers need more than 10 ms
_ECHO_WAIT = 0.9  # of the time-out
_GATEWAY_REFUSALS = (10, 11)
_REFUSALS = {
    1: "it has no such function. Check the profile",
    2: "it has no such register, or it is read-only. Check the profile and the unit id",
    3: "it does not take that value",
    4: "it could not carry the request out",
}

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # each failure is reported here, once and in plain words


@dataclass(frozen=True)
class Endpoint:
    """A serial port if it has a `path`, and otherwise a TCP address."""

    host: str = ""
    port: int = 0
    rtu: bool = False
    path: str = ""
    baud: int = 9600
    parity: str = "none"
    stop_bits: int = 1

    def __str__(self) -> str:
        return self.path or f"{self.host}:{self.port}"


class ModbusError(Exception):
    """The message says what happened and what to check."""


class UnreachableError(ModbusError):
    pass


class NoPathError(ModbusError):
    """A gateway answered for a device that it does not have."""


class RefusedError(ModbusError):
    """The device itself answered, with an exception code."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.no_such_register = code == 2


class _WriteCoilWord(WriteSingleCoilRequest):
    """Function 5 with any 16-bit value, as timed relay commands need."""

    word = 0

    def x_encode(self) -> bytes:
        return struct.pack(">HH", self.address, self.word)


class Port:
    def __init__(self, endpoint: Endpoint, timeout_s: float, host: Host | None = None) -> None:
        self.endpoint = endpoint
        self.timeout_s = timeout_s
        self.host = host or Host(endpoint.host)
        self._address = ""  # the host's, on this connection
        self._echo = EchoFilter()
        self._last_reads: dict[int, tuple[int, int, int]] = {}  # by unit
        self._client: Client | None = None
        self.quiet_until_s = 0.0
        self._heard_bytes = False

    async def read(self, unit: int, function: int, address: int, count: int) -> list[int]:
        def ask(client: Client) -> Awaitable[ModbusPDU]:
            calls = client.read_coils, client.read_discrete_inputs, client.read_holding_registers
            return (*calls, client.read_input_registers)[function - 1](address, count=count, device_id=unit)

        reply = await self._exchange(unit, ask)
        values = [int(bit) for bit in reply.bits[:count]] if function < 3 else list(reply.registers)
        if len(values) != count:
            self._fall_silent()
            raise ModbusError(
                f"Unit {unit} sent {len(values)} values for {count}. Check for a second master on the line."
            )
        self._last_reads[unit] = function, address, count
        return values

    async def write(self, unit: int, function: int, address: int, words: Sequence[int]) -> None:
        def ask(client: Client) -> Awaitable[ModbusPDU]:
            if function == 16:
                return client.write_registers(address, list(words), device_id=unit)
            if function == 6:
                return client.write_register(address, words[0], device_id=unit)
            request = _WriteCoilWord(address=address, dev_id=unit)
            request.word = words[0]
            return client.execute(False, request)  # type: ignore[no-any-return]

        if self.endpoint.rtu and not (self._open_client() and self._echo.can_judge(function)):
            await self._listen_for_echo(unit, function, address)
        await self._exchange(unit, ask)

    def close(self) -> None:
        client = self._client
        self._client = None
        if client:
            client.close()

    def _open_client(self) -> Client | None:
        moved = not self.endpoint.path and not self.host.has(self._address)
        return self._client if self._client and self._client.connected and not moved else None

    async def _listen_for_echo(self, unit: int, function: int, address: int) -> None:
        """Read something ahead of a write. Even a refusal shows whether the line echoes."""
        read = self._last_reads.get(unit, (1 if function == 5 else 3, address, 1))
        with contextlib.suppress(RefusedError):
            await self.read(unit, *read)

    async def _exchange(self, unit: int, ask: Callable[[Client], Awaitable[ModbusPDU]]) -> ModbusPDU:
        loop = asyncio.get_running_loop()
        if (quiet_s := self.quiet_until_s - loop.time()) > 0:
            await asyncio.sleep(quiet_s)
        client = self._open_client() or await self._connect()
        self._heard_bytes = False
        echo_wait = loop.call_later(_ECHO_WAIT * self.timeout_s, lambda: _pass_on(client, self._echo.release()))
        try:
            reply = await ask(client)
        except (ModbusException, OSError):
            self._fall_silent()
            raise ModbusError(self._why_no_reply(unit)) from None
        finally:
            echo_wait.cancel()
        self._echo.answered()
        self.quiet_until_s = loop.time() + _FRAME_GAP_S * self.endpoint.rtu
        if not reply.isError():
            return reply
        if reply.exception_code in _GATEWAY_REFUSALS:
            raise NoPathError(f"The gateway at {self.endpoint} has no such device at unit {unit}. Check the unit id.")
        why = _REFUSALS.get(reply.exception_code, "it gave no known reason")
        raise RefusedError(
            f"Unit {unit} refused a request (exception {reply.exception_code}): {why}.", reply.exception_code
        )

    def _fall_silent(self) -> None:
        """Start afresh. RTU has no transaction id, so a late reply must be over before the next request."""
        self.close()
        self._echo = EchoFilter()
        if not self.endpoint.path:
            self.host.failed()
        quiet_s = max(_MIN_QUIET_S, 2 * self.timeout_s) if self.endpoint.rtu else 0.0
        self.quiet_until_s = asyncio.get_running_loop().time() + quiet_s

    def _why_no_reply(self, unit: int) -> str:
        where = self.endpoint
        if self._heard_bytes:
            check = "the baud rate, the parity and the wiring" if where.rtu else "whether it speaks RTU over TCP"
            return f"The reply from unit {unit} at {where} was garbled. Check {check}."
        check = f"the baud rate ({where.baud}), the A and B wires" if where.path else "the address"
        return f"Unit {unit} at {where} does not answer. Check the unit id, {check} and its power."

    async def _connect(self) -> Client:
        self.close()
        if self.endpoint.path:
            self._echo = EchoFilter()  # it may be another adapter
            return await self._open()
        try:
            addresses = await self.host.addresses()
        except UnknownHostError as error:
            raise UnreachableError(str(error)) from None
        for address in addresses:
            with contextlib.suppress(UnreachableError):
                client = await self._open(address)
                self._address = address
                self.host.worked(address)
                return client
        self.host.failed()
        raise UnreachableError(self._why_unreachable())

    async def _open(self, address: str = "") -> Client:
        where = self.endpoint
        client: Client
        if where.path:
            client = AsyncModbusSerialClient(
                where.path,
                baudrate=where.baud,
                parity=where.parity[0].upper(),
                stopbits=where.stop_bits,
                timeout=_CONNECT_TIMEOUT_S,
                retries=0,  # a retried write can reach a slow device twice
                reconnect_delay=0,
                trace_packet=self._note_packet,
            )
        else:
            client = AsyncModbusTcpClient(
                address,
                port=where.port,
                framer=FramerType.RTU if where.rtu else FramerType.SOCKET,
                timeout=_CONNECT_TIMEOUT_S,
                retries=0,
                reconnect_delay=0,
                trace_packet=self._note_packet,
            )
        self._client = client
        if where.rtu:
            # pymodbus's own echo handling must be told that there is one, and only knows of serial ports.
            client.ctx.data_received = lambda data: _pass_on(client, self._echo.received(data))  # type: ignore[method-assign]
        try:
            connected = await client.connect()
        except (termios.error, ValueError):
            raise UnreachableError(f"{where} does not take that baud rate or parity.") from None
        if not connected:
            raise UnreachableError(self._why_unreachable())
        await asyncio.sleep(0)  # a serial transport finishes opening in the next turn of the loop
        client.ctx.comm_params.timeout_connect = self.timeout_s  # pymodbus has one time-out for both
        return client

    def _why_unreachable(self) -> str:
        where = self.endpoint
        if not where.path:
            return f"Nothing takes a connection at {where}. Check the host, the port, and that Modbus TCP is enabled."
        if not os.access(where.path, os.F_OK):
            return f"There is no {where}. Check that the adapter is plugged in, and look in /dev/serial/by-id."
        if not os.access(where.path, os.R_OK | os.W_OK):
            return f"No permission to open {where}. Add this user to the dialout group."
        return f"{where} cannot be opened. Stop any other program that uses it, such as a running edged."

    def _note_packet(self, sending: bool, data: bytes) -> bytes:
        self._heard_bytes |= not sending
        if sending and self.endpoint.rtu:
            self._echo.sent(data)
        return data


def _pass_on(client: Client, data: bytes) -> None:
    if data:
        client.ctx.datagram_received(data, None)
