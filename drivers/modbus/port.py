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
from drivers.modbus import functions, retry
from drivers.modbus.echo import EchoFilter
from drivers.modbus.errors import GATEWAY_EXCEPTIONS, ModbusError, NoPathError, RefusedError, UnreachableError

Client = AsyncModbusSerialClient | AsyncModbusTcpClient

_CONNECT_TIMEOUT_S = 2.0  # a judgement: ample on a site's own network
_RTU_FRAME_GAP_S = 0.012  # Renogy's controllers need more than 10 ms
_ECHO_WAIT_TIMEOUTS = 0.9  # bytes held back as a possible echo must be passed on before the request times out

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


@dataclass(slots=True, kw_only=True)
class Read:
    function: int
    address: int
    count: int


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
        self.quiet_until_s = 0.0  # nothing is sent before this
        self._address = ""  # the host's, on this connection
        self._echo = EchoFilter()
        self._last_reads: dict[int, Read] = {}  # by unit
        self._client: Client | None = None
        self._heard_bytes = False  # since the last request

    async def read(self, unit: int, function: int, address: int, count: int) -> list[int]:
        def ask(client: Client) -> Awaitable[ModbusPDU]:
            if function == functions.READ_COILS:
                return client.read_coils(address, count=count, device_id=unit)
            if function == functions.READ_DISCRETE_INPUTS:
                return client.read_discrete_inputs(address, count=count, device_id=unit)
            if function == functions.READ_HOLDING_REGISTERS:
                return client.read_holding_registers(address, count=count, device_id=unit)
            return client.read_input_registers(address, count=count, device_id=unit)

        reply = await self._exchange(unit, ask)
        if function in (functions.READ_COILS, functions.READ_DISCRETE_INPUTS):
            values = [int(bit) for bit in reply.bits[:count]]
        else:
            values = list(reply.registers)
        if len(values) != count:
            self._fall_silent()
            raise ModbusError(
                f"Unit {unit} sent {len(values)} values for {count}. Check for a second master on the line."
            )
        self._last_reads[unit] = Read(function=function, address=address, count=count)
        return values

    async def write(self, unit: int, function: int, address: int, words: Sequence[int]) -> None:
        def ask(client: Client) -> Awaitable[ModbusPDU]:
            if function == functions.WRITE_REGISTERS:
                return client.write_registers(address, list(words), device_id=unit)
            if function == functions.WRITE_REGISTER:
                return client.write_register(address, words[0], device_id=unit)
            request = _WriteCoilWord(address=address, dev_id=unit)
            request.word = words[0]
            return client.execute(False, request)  # type: ignore[no-any-return]

        if self.endpoint.rtu and not (self._live_client() and self._echo.can_judge(function)):
            await self._listen_for_echo(unit, function, address)
        await self._exchange(unit, ask)

    def close(self) -> None:
        client = self._client
        self._client = None
        if client:
            client.close()

    def _live_client(self) -> Client | None:
        """Return the client, if it is connected and its host has not moved."""
        if self._client is None or not self._client.connected:
            return None
        moved = not self.endpoint.path and not self.host.has(self._address)
        return None if moved else self._client

    async def _listen_for_echo(self, unit: int, write_function: int, address: int) -> None:
        """Read something ahead of a write. Even a refusal shows whether the line echoes."""
        read = self._last_reads.get(unit)
        if read is None:
            is_coil = write_function == functions.WRITE_COIL
            function = functions.READ_COILS if is_coil else functions.READ_HOLDING_REGISTERS
            read = Read(function=function, address=address, count=1)
        with contextlib.suppress(RefusedError):
            await self.read(unit, read.function, read.address, read.count)

    async def _exchange(self, unit: int, ask: Callable[[Client], Awaitable[ModbusPDU]]) -> ModbusPDU:
        loop = asyncio.get_running_loop()
        quiet_s = self.quiet_until_s - loop.time()
        if quiet_s > 0:
            await asyncio.sleep(quiet_s)
        client = self._live_client() or await self._connect()
        self._heard_bytes = False
        echo_wait_s = _ECHO_WAIT_TIMEOUTS * self.timeout_s
        echo_wait = loop.call_later(echo_wait_s, lambda: _pass_on(client, self._echo.release()))
        try:
            reply = await ask(client)
        except (ModbusException, OSError):
            self._fall_silent()
            raise ModbusError(self._why_no_reply(unit)) from None
        finally:
            echo_wait.cancel()
        self._echo.answered()
        gap_s = _RTU_FRAME_GAP_S if self.endpoint.rtu else 0.0
        self.quiet_until_s = loop.time() + gap_s
        if not reply.isError():
            return reply
        if reply.exception_code in GATEWAY_EXCEPTIONS:
            raise NoPathError(f"The gateway at {self.endpoint} has no such device at unit {unit}. Check the unit id.")
        raise RefusedError(unit, reply.exception_code)

    def _fall_silent(self) -> None:
        """Start afresh, once any late reply is over."""
        self.close()
        self._echo = EchoFilter()
        if not self.endpoint.path:
            self.host.failed()
        quiet_s = retry.rtu_quiet_s(self.timeout_s) if self.endpoint.rtu else 0.0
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
        client = self._new_client(address)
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

    def _new_client(self, address: str) -> Client:
        where = self.endpoint
        if where.path:
            return AsyncModbusSerialClient(
                where.path,
                baudrate=where.baud,
                parity=where.parity[0].upper(),
                stopbits=where.stop_bits,
                timeout=_CONNECT_TIMEOUT_S,
                retries=retry.IMMEDIATE_RETRIES,
                reconnect_delay=0,  # never by itself: the next request connects
                trace_packet=self._note_packet,
            )
        return AsyncModbusTcpClient(
            address,
            port=where.port,
            framer=FramerType.RTU if where.rtu else FramerType.SOCKET,
            timeout=_CONNECT_TIMEOUT_S,
            retries=retry.IMMEDIATE_RETRIES,
            reconnect_delay=0,
            trace_packet=self._note_packet,
        )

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
        if not sending:
            self._heard_bytes = True
        elif self.endpoint.rtu:
            self._echo.sent(data)
        return data


def _pass_on(client: Client, data: bytes) -> None:
    if data:
        client.ctx.datagram_received(data, None)
