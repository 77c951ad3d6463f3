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
from drivers.mqtt.errors import explain, is_tls_error
from drivers.mqtt.tls import tls_context
from drivers.rhythm import running

MAX_PACKET_BYTES = 256 * 1024  # an MQTT 5 broker holds back anything larger
_MAX_QUEUED_IN = 512  # one TLS record can hold hundreds of messages, and all of it is read at once
_MAX_QUEUED_OUT = 256  # a judgement; past it, the oldest message is dropped

_KEEPALIVE_S = 5  # a frozen broker is noticed only after twice this
_TIMEOUT_S = 5.0
_GOODBYE_TIMEOUT_S = 1.0  # a frozen broker must not hold up a stop

# Reconnection. The longest wait is a short one, since a relay may depend on this broker.
_FIRST_BACK_OFF_S = 1.0
_LONGEST_BACK_OFF_S = 10.0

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


@dataclass(slots=True, kw_only=True)
class _Outgoing:
    topic: str
    payload: bytes | str
    retain: bool


@contextlib.asynccontextmanager
async def _connected(client: aiomqtt.Client) -> AsyncIterator[aiomqtt.Client]:
    """aiomqtt leaves its socket open when a broker never answers, as some do when they are offered MQTT 5."""
    try:
        async with client:
            yield client
    finally:
        left_open = client._client.socket()
        if isinstance(left_open, socket.socket):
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
        self.will: tuple[str, str] | None = None  # its topic and its payload; it is retained
        self.on_connect: list[Callable[[], None]] = []
        self._by_topic: dict[str, list[Handler]] = {}
        self._by_wildcard: dict[str, list[Handler]] = {}
        self._to_subscribe: list[str] = []
        self._outbox: deque[_Outgoing] = deque(maxlen=_MAX_QUEUED_OUT)
        self._work = asyncio.Event()

    def subscribe(self, topic: str, handler: Handler) -> None:
        has_wildcard = "+" in topic or "#" in topic
        subscriptions = self._by_wildcard if has_wildcard else self._by_topic
        handlers = subscriptions.setdefault(topic, [])
        if not handlers:
            self._to_subscribe.append(topic)
            self._work.set()
        handlers.append(handler)

    def publish(self, topic: str, payload: bytes | str, *, retain: bool = False) -> None:
        """Queue a message, or drop it while there is no connection: an old command must never arrive later."""
        if self.connected:
            self._outbox.append(_Outgoing(topic=topic, payload=payload, retain=retain))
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
            if not was_connected and running() and self.broker.ca_file and is_tls_error(errors[-1]):
                # ca_file may hold the broker's own certificate, and not an authority's.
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
            self._to_subscribe = [*self._by_topic, *self._by_wildcard]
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
        will = None
        if version == aiomqtt.ProtocolVersion.V5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.MaximumPacketSize = MAX_PACKET_BYTES
        if broker.tls:
            context = await asyncio.to_thread(tls_context, broker.host, broker.ca_file, pinned=pinned)
        if self.will:
            topic, payload = self.will
            will = aiomqtt.Will(topic=topic, payload=payload, retain=True)
        return aiomqtt.Client(
            address,
            broker.port,
            identifier=self._identifier,
            username=broker.username,
            password=broker.password,
            tls_context=context,
            protocol=version,
            properties=properties,
            will=will,
            keepalive=_KEEPALIVE_S,
            timeout=_TIMEOUT_S,
            max_queued_incoming_messages=_MAX_QUEUED_IN,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_QUIET,
        )

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        topics = self._to_subscribe
        self._to_subscribe = []
        if topics:
            await client.subscribe([(topic, 0) for topic in topics])

    async def _send(self, client: aiomqtt.Client) -> None:
        while running():
            if self._to_subscribe:
                await self._subscribe(client)
            elif self._outbox:
                message = self._outbox.popleft()
                await client.publish(message.topic, message.payload, retain=message.retain)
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
        handlers = list(self._by_topic.get(message.topic.value, ()))
        for wildcard, group in self._by_wildcard.items():
            if message.topic.matches(wildcard):
                handlers += group
        for handler in handlers:
            with _contained():
                handler(message.topic.value, message.payload, message.retain)

    async def _say_goodbye(self, client: aiomqtt.Client) -> None:
        """A broker sends no will after an orderly disconnection, so it is sent here."""
        if self.will:
            topic, payload = self.will
            with contextlib.suppress(aiomqtt.MqttError):
                await client.publish(topic, payload, retain=True, timeout=_GOODBYE_TIMEOUT_S)

    def _explain(self, errors: list[BaseException]) -> str:
        text = explain(errors, str(self.broker))
        return f"{text} {self.advice}".rstrip()
