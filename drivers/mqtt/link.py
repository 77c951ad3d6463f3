"""A connection to a broker that mends itself. This is the only module that knows aiomqtt."""

import asyncio
import contextlib
import logging
import socket
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import dataclass, field
from itertools import product

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from drivers.host import Host, UnknownHostError
from drivers.mqtt.tls import tls_context
from drivers.rhythm import running

MAX_PACKET_BYTES = 256 * 1024  # an MQTT 5 broker holds back anything larger
_KEEPALIVE_S = 5
_TIMEOUT_S = 5.0
_FIRST_BACK_OFF_S = 1.0
_LONGEST_BACK_OFF_S = 10.0
_MAX_QUEUED_IN = 512  # one TLS record can hold hundreds of messages, and all of it is read at once
_MAX_QUEUED_OUT = 256

_VERSIONS = (aiomqtt.ProtocolVersion.V5, aiomqtt.ProtocolVersion.V311)

_QUIET = logging.getLogger("edged.mqtt")
_QUIET.setLevel(logging.CRITICAL)  # it would log a line for each message dropped in a flood

Handler = Callable[[str, bytes, bool], None]  # the topic, the payload, and whether it was retained


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool = False
    ca_file: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


@contextlib.asynccontextmanager
async def _connected(client: aiomqtt.Client) -> AsyncIterator[aiomqtt.Client]:
    """aiomqtt leaves its socket open when a broker never answers, as some do when they are offered MQTT 5."""
    try:
        async with client:
            yield client
    finally:
        if isinstance(left_open := client._client.socket(), socket.socket):
            with contextlib.suppress(OSError):
                left_open.shutdown(socket.SHUT_RDWR)


@contextlib.contextmanager
def _contained() -> Iterator[None]:
    """A listener that raises must not cost the connection that a relay depends on."""
    try:
        yield
    except Exception:
        logging.getLogger(__name__).exception("A listener on the broker has a fault.")


class Link:
    def __init__(self, broker: Broker, identifier: str) -> None:
        self.broker = broker
        self._identifier = identifier
        self.host = Host(broker.host)
        self.connected = False
        self.advice = ""  # what a device knows of its own broker, to add to `trouble`
        self.trouble: str | None = None
        self.will: tuple[str, str] | None = None  # retained
        self.on_connect: list[Callable[[], None]] = []
        self._exact: dict[str, list[Handler]] = {}
        self._wild: dict[str, list[Handler]] = {}
        self._unsubscribed: list[str] = []
        self._outbox: deque[tuple[str, bytes | str, bool]] = deque(maxlen=_MAX_QUEUED_OUT)
        self._work = asyncio.Event()

    def subscribe(self, topic: str, handler: Handler) -> None:
        handlers = (self._wild if "+" in topic or "#" in topic else self._exact).setdefault(topic, [])
        if not handlers:
            self._unsubscribed.append(topic)
            self._work.set()
        handlers.append(handler)

    def publish(self, topic: str, payload: bytes | str, *, retain: bool = False) -> None:
        """Queue a message, or drop it while there is no connection: an old command must never arrive later."""
        if self.connected:
            self._outbox.append((topic, payload, retain))
            self._work.set()

    async def run(self) -> None:
        back_off_s = _FIRST_BACK_OFF_S
        while running():
            if await self._connect():
                back_off_s = _FIRST_BACK_OFF_S
            if running():
                await asyncio.sleep(back_off_s)
            back_off_s = min(2 * back_off_s, _LONGEST_BACK_OFF_S)

    async def _connect(self) -> bool:
        """Try each way in, and stay for as long as one lasts. Tell whether one did."""
        try:
            addresses = await self.host.addresses()
        except UnknownHostError as error:
            self.trouble = str(error)
            return False
        errors: list[BaseException] = []
        for version, address in product(_VERSIONS, addresses):
            was_connected = await self._attempt(address, version, errors, pinned=False)
            if not was_connected and running() and self.broker.ca_file and _is_tls(errors[-1]):
                was_connected = await self._attempt(address, version, errors, pinned=True)
            if was_connected:
                self.trouble = self._explain(errors[-1:])
            if was_connected or not running():
                return was_connected
        self.trouble = self._explain(errors)
        self.host.failed()
        return False

    async def _attempt(
        self, address: str, version: aiomqtt.ProtocolVersion, errors: list[BaseException], *, pinned: bool
    ) -> bool:
        """Tell whether it connected, and add what ended it to `errors`."""
        try:
            await self._session(address, version, pinned)
        except* (aiomqtt.MqttError, OSError) as group:
            errors.append(group.exceptions[0])
        finally:
            was_connected = self.connected
            self.connected = False
        return was_connected

    async def _session(self, address: str, version: aiomqtt.ProtocolVersion, pinned: bool) -> None:
        async with _connected(await self._new_client(address, version, pinned)) as client:
            self.host.worked(address)
            self._outbox.clear()
            self._unsubscribed = [*self._exact, *self._wild]
            try:
                async with asyncio.TaskGroup() as group:
                    group.create_task(self._receive(client))
                    group.create_task(self._leave_if_moved(address))
                    await self._subscribe(client)
                    self.connected = True
                    self.trouble = None
                    for callback in self.on_connect:
                        with _contained():
                            callback()
                    await self._send(client)
            finally:
                await self._say_goodbye(client)

    async def _leave_if_moved(self, address: str) -> None:
        """Another site's broker may have been given the old address."""
        if await self.host.moved_from(address):
            raise aiomqtt.MqttError("the host has a new address")

    async def _new_client(self, address: str, version: aiomqtt.ProtocolVersion, pinned: bool) -> aiomqtt.Client:
        """A client that is used again would send its old messages, so each attempt gets a new one."""
        broker = self.broker
        properties = None
        context = None
        if version == aiomqtt.ProtocolVersion.V5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.MaximumPacketSize = MAX_PACKET_BYTES
        if broker.tls:
            context = await asyncio.to_thread(tls_context, broker.host, broker.ca_file, pinned=pinned)
        return aiomqtt.Client(
            address,
            broker.port,
            identifier=self._identifier,
            username=broker.username,
            password=broker.password,
            tls_context=context,
            protocol=version,
            properties=properties,
            will=aiomqtt.Will(*self.will, retain=True) if self.will else None,
            keepalive=_KEEPALIVE_S,
            timeout=_TIMEOUT_S,
            max_queued_incoming_messages=_MAX_QUEUED_IN,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_QUIET,
        )

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        topics = self._unsubscribed
        self._unsubscribed = []
        if topics:
            await client.subscribe([(topic, 0) for topic in topics])

    async def _send(self, client: aiomqtt.Client) -> None:
        while running():
            if self._unsubscribed:
                await self._subscribe(client)
            elif self._outbox:
                topic, payload, retain = self._outbox.popleft()
                await client.publish(topic, payload, retain=retain)
            else:
                self._work.clear()
                await self._work.wait()
        raise asyncio.CancelledError

    async def _receive(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            self._deliver(message)
            # The iterator is slower than the socket, and a full queue drops the newest.
            while not client._queue.empty():
                self._deliver(client._queue.get_nowait())

    def _deliver(self, message: aiomqtt.Message) -> None:
        wild = (each for topic, group in self._wild.items() if message.topic.matches(topic) for each in group)
        for handler in [*self._exact.get(message.topic.value, ()), *wild]:
            with _contained():
                handler(message.topic.value, message.payload, message.retain)

    async def _say_goodbye(self, client: aiomqtt.Client) -> None:
        """A broker sends no will after an orderly disconnection, so it is sent here."""
        if self.will:
            with contextlib.suppress(aiomqtt.MqttError):
                await client.publish(*self.will, retain=True, timeout=1.0)

    def _explain(self, errors: list[BaseException]) -> str:
        """Word the error of the attempt that got furthest."""
        if any(map(_is_login, errors)):
            text = f"The broker at {self.broker} refused the login. Check username and the password."
        elif error := next(filter(_is_tls, errors), None):
            text = (
                f"TLS with the broker at {self.broker} failed ({error}). Check ca_file and the host name. "
                "If the broker signed its own certificate, give a copy of that certificate as ca_file."
            )
        else:
            text = f"The broker at {self.broker} cannot be reached. Check that it is running, and its address."
        return f"{text} {self.advice}".rstrip()


def _is_login(error: BaseException) -> bool:
    return not _is_tls(error) and any(word in str(error).lower() for word in ("authori", "password"))


def _is_tls(error: BaseException) -> bool:
    """aiomqtt keeps only the text of a socket's errors, so an OSError comes from reading `ca_file`."""
    return "certificate" in str(error).lower() or isinstance(error, OSError)
