"""Reading and writing one MQTT device by its profile."""

import asyncio
from functools import partial
from math import ceil, inf

from drivers.device import Device, Options, interpret
from drivers.mqtt.link import Link
from drivers.mqtt.payload import ABSENT, PayloadError, as_number, find, parse
from drivers.profile import Message, Point, Profile
from drivers.rhythm import running

_POLLS_PER_MAX_AGE = 3.3
_MIN_POLL_GAP_S = 1.0


class MqttDevice(Device):
    """`names` fills the profile's {topic}, {instance} and {client}."""

    def __init__(self, name: str, profile: Profile, options: Options, link: Link, names: dict[str, str]) -> None:
        super().__init__(name, profile, options)
        self._link, self._names = link, names
        self._polled_s = -inf
        self.wake, self.host = self._write_due, link.host
        for setpoint in self.setpoints.values():
            setpoint.gauge.step = setpoint.control.step
        link.on_connect.append(self._poll)
        self._listen()

    def max_age_s(self, point: Point) -> float:
        return max(point.max_age_s or self.profile.max_age_s, 2.5 * self.options.period_s)

    async def run(self) -> None:
        while running():
            await asyncio.sleep(self._poll_every_s)
            self._poll()
            self._write_due()

    @property
    def given_up(self) -> bool:
        return bool(self.trouble or self._link.trouble)

    def silence(self) -> str:
        topic = self._fill(self.profile.point[next(iter(self.gauges))].topics[0])
        cause = self._link.trouble or self._link.host.trouble or self.trouble
        return cause or f"Nothing new arrives on {topic}. Check its topic and its power."

    @property
    def _poll_every_s(self) -> float:
        return max(self.profile.max_age_s / _POLLS_PER_MAX_AGE, _MIN_POLL_GAP_S)

    def _listen(self) -> None:
        by_topic: dict[str, list[str]] = {}
        for name in self.gauges:
            for topic in self.profile.point[name].topics:
                by_topic.setdefault(self._fill(topic), []).append(name)
        for topic, names in by_topic.items():
            self._link.subscribe(topic, partial(self._on_values, names))
        if self.profile.offline:
            self._link.subscribe(self._fill(self.profile.offline.topic), self._on_will)

    def _on_values(self, names: list[str], topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            return  # it could be of any age
        try:
            document = parse(payload)
        except PayloadError as error:
            self.trouble = f"It sent {error}, on {topic}."
            return
        now_s = asyncio.get_running_loop().time()
        for name in names:
            point = self.profile.point[name]
            for found in (find(document, path) for path in point.paths):
                if found is not ABSENT:
                    raw = as_number(found)
                    raw = None if raw is None else interpret(point, raw)
                    self._take(name, None if raw is None else raw * point.scale, now_s)
                    break

    def _take(self, name: str, value: float | None, now_s: float) -> None:
        self.gauges[name].offer(value, now_s)
        self.hear(now_s)
        self.trouble = None

    def _on_will(self, _topic: str, payload: bytes, retained: bool) -> None:
        if self.profile.offline and payload == self.profile.offline.payload.encode():
            self.heard_s, self.trouble = -inf, "The broker says that it is offline. Check its power and its Wi-Fi."
            for gauge in self.gauges.values():
                gauge.forget()
        elif not retained and asyncio.get_running_loop().time() - self._polled_s >= _MIN_POLL_GAP_S:
            self._poll()

    def _poll(self) -> None:
        self._polled_s = asyncio.get_running_loop().time()
        if self.profile.poll:
            self._send(self.profile.poll)

    def _write_due(self) -> None:
        now_s = asyncio.get_running_loop().time()
        for name, setpoint in self.setpoints.items():
            control, want, value = setpoint.control, setpoint.want, setpoint.due(now_s)
            if value is None or want is None or not self._link.connected:
                continue
            setpoint.wrote(value, now_s)
            for message in control.first:
                self._send(message)
            if setpoint.is_number:
                payload = control.payload.replace("{value}", f"{value / self.profile.point[name].scale:.8g}")
            elif want.lapse_s and (timer := control.timer):
                counts = ceil(want.lapse_s / timer.unit_s)
                payload = str(timer.on if value else timer.off).replace("{time}", str(counts))
            else:
                payload = control.payload.replace("{value}", str(control.on if value else control.off))
            self._send(Message(topic=control.topic, payload=payload))
            self._read_back(name)

    def _read_back(self, _name: str) -> None:
        self._poll()

    def _send(self, message: Message) -> None:
        self._link.publish(self._fill(message.topic), self._fill(message.payload))

    def _fill(self, template: str) -> str:
        # The owner's own topic goes in last, so that braces in it stay text.
        for name in ("client", "instance", "topic"):
            template = template.replace(f"{{{name}}}", self._names.get(name, ""))
        return template
