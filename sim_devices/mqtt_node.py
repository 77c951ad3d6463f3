"""A simulated device that is a client of an MQTT broker."""

import asyncio
import contextlib
import json
import socket
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import aiomqtt

from sim_devices.faults import ABSURD_VALUE, Device, Fault
from sim_devices.plant.plant import Plant

_RECONNECT_S = 5.0


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    username: str | None = None
    password: str | None = None


class Node(Device):
    """A device overrides `on_connect` and `on_message`, and may `publish` from a plant watcher too."""

    subscriptions: Sequence[str] = ()
    will: tuple[str, str] | None = None  # retained
    wakes_every_s = 5.0  # the plant, and so the device's timers, catch up at least this often

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self.received: deque[tuple[str, bytes]] = deque(maxlen=10_000)
        self.connected = False
        self._outbox: asyncio.Queue[tuple[str, str, bool]] = asyncio.Queue()

    def on_connect(self) -> None:
        """Announce the device."""

    def on_message(self, topic: str, payload: bytes) -> None:
        """Act on a message. While it has `Fault.DEAF`, a device answers commands and changes nothing."""

    def on_wake(self) -> None:
        """Report whatever is due. Unlike a watcher, this runs only while connected, and never in bursts."""

    def wake_in(self, delay_s: float) -> None:
        """Have the plant catch up when a timer is due, so that its end is reported on time."""
        if self.connected:
            asyncio.get_running_loop().call_later(delay_s + 0.001, lambda: self.connected and self.catch_up())

    def publish(self, topic: str, payload: str, *, retain: bool = False) -> None:
        """Send a reading, which every fault can touch."""
        self.send(topic, self.spoil(self.unless_stuck(topic, payload)), retain=retain)

    def spoil(self, payload: str) -> str:
        if self.has(Fault.ABSURD):
            with contextlib.suppress(ValueError):
                payload = compact(_absurd(json.loads(payload)))
        return f"\x7f{payload[: len(payload) // 2]}" if self.has(Fault.GARBLED) else payload

    def send(self, topic: str, payload: str, *, retain: bool = False) -> None:
        """Send a message that may be lost or late, but is never altered."""
        if not self.connected or self.mute:
            return
        if self.lag_s:
            asyncio.get_running_loop().call_later(self.lag_s, self._outbox.put_nowait, (topic, payload, retain))
        else:
            self._outbox.put_nowait((topic, payload, retain))

    async def run(self, broker: Broker, catch_up: Callable[[], None]) -> None:
        task = asyncio.current_task()
        while task and not task.cancelling():
            catch_up()
            if not self.mute:
                try:
                    await self._session(broker, catch_up)
                except* aiomqtt.MqttError:
                    pass
                finally:
                    self.connected = False
            if not task.cancelling():
                await asyncio.sleep(_RECONNECT_S)

    async def _session(self, broker: Broker, catch_up: Callable[[], None]) -> None:
        reboots = self.reboots
        client = aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            will=aiomqtt.Will(*self.will, retain=True) if self.will else None,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        async with client, asyncio.TaskGroup() as group:
            for topic in self.subscriptions:
                await client.subscribe(topic)
            self._outbox = asyncio.Queue()
            self.connected = True
            self.on_connect()
            workers = group.create_task(self._send(client)), group.create_task(self._receive(client, catch_up))
            while self.reboots == reboots:
                await asyncio.sleep(self.wakes_every_s)
                catch_up()
                if not self.mute:
                    self.on_wake()
            for worker in workers:
                worker.cancel()
            if self.will:  # what the broker would send for a device that lost power
                with contextlib.suppress(aiomqtt.MqttError):
                    await client.publish(*self.will, retain=True)

    async def _send(self, client: aiomqtt.Client) -> None:
        task = asyncio.current_task()
        while task and not task.cancelling():
            topic, payload, retain = await self._outbox.get()
            await client.publish(topic, payload, retain=retain)

    async def _receive(self, client: aiomqtt.Client, catch_up: Callable[[], None]) -> None:
        async for message in client.messages:
            catch_up()
            if not self.mute and any(message.topic.matches(topic) for topic in self.subscriptions):
                self.received.append((message.topic.value, message.payload))
                self.on_message(message.topic.value, message.payload)


def compact(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))


def json_object(payload: bytes) -> dict[str, Any]:
    """Return the payload's keys, or none if it is not a JSON object."""
    try:
        value = json.loads(payload)
    except ValueError:
        return {}
    return value if isinstance(value, dict) else {}


def _absurd(value: Any) -> Any:
    if isinstance(value, dict):  # an id says what a message is about, and is no reading
        return {key: each if key == "id" else _absurd(each) for key, each in value.items()}
    return type(value)(ABSURD_VALUE) if type(value) in (int, float) else value
