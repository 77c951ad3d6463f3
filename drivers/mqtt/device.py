"""Reading and writing one MQTT device by its profile."""

import asyncio
from collections import Counter
from functools import partial
from math import ceil, inf, isfinite
from typing import Any

from drivers.device import MAX_AGE_POLLS, Device, Options, interpret
from drivers.mqtt.link import Link
from drivers.mqtt.payload import ABSENT, PayloadError, as_number, find_first, is_null, parse
from drivers.profile import Message, Point, Profile
from drivers.rhythm import running
from drivers.setpoint import Want

_POLLS_PER_MAX_AGE = 3.3  # just over three, so that two answers can be lost before a value is stale
_MIN_POLL_GAP_S = 1.0
_BATCH_S = 0.2  # values that changed together arrive within this, in any order


class MqttDevice(Device):
    """`names` fills the profile's {topic}, {instance} and {client}."""

    def __init__(self, name: str, profile: Profile, options: Options, link: Link, names: dict[str, str]) -> None:
        super().__init__(name, profile, options)
        self._link = link
        self._placeholders = names
        self._polled_s = -inf
        self._offline_s = -inf  # when its will last came
        self._sent_on_change = [name for name in self.gauges if profile.point[name].sent_on_change]
        self._retained: dict[str, float | None] = {}  # by point, until a live value replaces it or it is taken up
        self._live_messages = Counter[str]()  # by point
        self.wake = self._write_due
        self.host = link.host
        for setpoint in self.setpoints.values():
            setpoint.gauge.step = setpoint.control.step
        link.on_connect.append(self.lose_track)
        link.on_connect.append(self._poll)
        self._listen()

    def max_age_s(self, point: Point) -> float:
        if not point.sent_on_change:
            return max(point.max_age_s or self.profile.max_age_s, MAX_AGE_POLLS * self.options.period_s)
        # It lasts as long as the signs of life do.
        regular = {name: each for name, each in self.profile.point.items() if not each.sent_on_change}
        in_use = {*self.options.points, *self.options.controls}
        used = [each for name, each in regular.items() if name in in_use]
        signs_of_life = used or regular.values()
        return min(self.max_age_s(each) for each in signs_of_life)

    async def run(self) -> None:
        while running():
            await asyncio.sleep(self._poll_every_s)
            self._poll()
            self._write_due()

    @property
    def given_up(self) -> bool:
        return bool(self.trouble or self._link.trouble)

    def silence(self) -> str:
        first_point = self.profile.point[next(iter(self.gauges))]
        topic = self._fill(first_point.topics[0])
        cause = self._link.trouble or self._link.host.trouble or self.trouble
        return cause or f"Nothing new arrives on {topic}. Check its topic and its power."

    def advice(self, now_s: float) -> str | None:
        if self.profile.protocol != "mqtt" or not self.online(now_s):
            return None
        names = [name for name in self.gauges if self._is_unrepeated(name)]
        if not names:
            return None
        keys = " and ".join(f"point.{name}.sent_on_change = true" for name in names)
        text = f"It is heard, but has not repeated {', '.join(names)}. If it sends only changes, add {keys}"
        return f"{text} to [device.{self.name}]."

    def only_retained(self, name: str) -> bool:
        """Tell whether the broker holds a value for the point that does not count."""
        if self.profile.protocol != "mqtt" or name in self._sent_on_change:
            return False
        return self._retained.get(name) is not None

    def _is_unrepeated(self, name: str) -> bool:
        gauge = self.gauges[name]
        if name in self._sent_on_change or self._live_messages[name] > 1:
            return False
        ever_sent = gauge.offered is not None or self.only_retained(name)
        waiting_since_s = max(gauge.offered_s, self.online_since_s)
        return ever_sent and self.heard_s - waiting_since_s > gauge.max_age_s

    @property
    def _poll_every_s(self) -> float:
        return max(self.profile.max_age_s / _POLLS_PER_MAX_AGE, _MIN_POLL_GAP_S)

    def _listen(self) -> None:
        points = list(self.gauges)
        if self._sent_on_change:
            # Any point is a sign of life for those, even one that the site does not use.
            points += [name for name in self.profile.point if name not in self.gauges]
        by_topic: dict[str, list[str]] = {}
        for name in points:
            for topic in self.profile.point[name].topics:
                by_topic.setdefault(self._fill(topic), []).append(name)
        for topic, names in by_topic.items():
            self._link.subscribe(topic, partial(self._on_values, names))
        if self.profile.offline:
            self._link.subscribe(self._fill(self.profile.offline.topic), self._on_will)

    def _on_values(self, names: list[str], topic: str, payload: bytes, retained: bool) -> None:
        try:
            values = self._values_in(parse(payload), names)
        except PayloadError as error:
            if not retained:
                self.trouble = f"It sent {error}, on {topic}."
            return
        if retained:  # it could be of any age
            self._retained |= values
            return
        now_s = asyncio.get_running_loop().time()
        for name, value in values.items():
            self._retained.pop(name, None)
            self._live_messages[name] += 1
            if name in self.gauges:
                self._receive(name, value, now_s)
        if self._sent_on_change and any(value is not None and isfinite(value) for value in values.values()):
            self._renew_unchanged(now_s)

    def _values_in(self, document: Any, names: list[str]) -> dict[str, float | None]:
        """Return the value of each point that the message is about."""
        values: dict[str, float | None] = {}
        for name in names:
            point = self.profile.point[name]
            found = find_first(document, point.paths)
            if is_null(document, found):
                values[name] = point.if_null
            elif found is not ABSENT:
                values[name] = _scaled(point, found)
        return values

    def _receive(self, name: str, value: float | None, now_s: float) -> None:
        required = self.profile.point[name].requires
        if required is None:
            self._take(name, value, now_s)
            return
        if self._live_messages[required] and not self.requirement_met(name, now_s):
            value = None
        # The news that the required point is lost may be just behind this value.
        asyncio.get_running_loop().call_later(_BATCH_S, self._take_late, name, value)

    def _take_late(self, name: str, value: float | None) -> None:
        now_s = asyncio.get_running_loop().time()
        if self._offline_s < now_s - _BATCH_S:
            if not self.requirement_met(name, now_s):
                value = None
            self._take(name, value, now_s)

    def _renew_unchanged(self, now_s: float) -> None:
        """The device is alive, so what it last sent of these points is still so."""
        self.hear(now_s)
        self.trouble = None
        for name in self._sent_on_change:
            gauge = self.gauges[name]
            if not self.requirement_met(name, now_s):
                continue
            if name in self._retained:
                value = self._retained.pop(name)
                if value != gauge.offered:
                    gauge.offer(value, now_s)
            gauge.renew(now_s)

    def _take(self, name: str, value: float | None, now_s: float) -> None:
        if not self.requirement_met(name, now_s):
            value = None
        self.gauges[name].offer(value, now_s)
        self.hear(now_s)
        self.trouble = None

    def _on_will(self, _topic: str, payload: bytes, retained: bool) -> None:
        self.lose_track()  # it has left, or has just come back
        now_s = asyncio.get_running_loop().time()
        if self.profile.offline and payload == self.profile.offline.payload.encode():
            self.heard_s = -inf
            self.trouble = "The broker says that it is offline. Check its power and its Wi-Fi."
            self._offline_s = now_s
            for gauge in self.gauges.values():
                gauge.forget()
        elif not retained and now_s - self._polled_s >= _MIN_POLL_GAP_S:
            self._poll()

    def _poll(self) -> None:
        self._polled_s = asyncio.get_running_loop().time()
        if self.profile.poll:
            self._send(self.profile.poll)

    def _write_due(self) -> None:
        now_s = asyncio.get_running_loop().time()
        for name, setpoint in self.setpoints.items():
            control = setpoint.control
            want = setpoint.want
            setpoint.update(now_s)
            value = setpoint.due(now_s)
            if value is None or want is None or not self._link.connected:
                continue
            setpoint.wrote(value, now_s)
            for message in control.first:
                self._send(message)
            payload = self._command_payload(name, value, want)
            self._send(Message(topic=control.topic, payload=payload))
            self._read_back(name)

    def _command_payload(self, name: str, value: float, want: Want) -> str:
        setpoint = self.setpoints[name]
        control = setpoint.control
        if setpoint.is_number:
            raw = value / self.profile.point[name].scale
            return control.payload.replace("{value}", f"{raw:.8g}")
        if want.lapse_s and control.timer:
            template = control.timer.on if value else control.timer.off
            counts = ceil(want.lapse_s / control.timer.unit_s)
            return str(template).replace("{time}", str(counts))
        position = control.on if value else control.off
        return control.payload.replace("{value}", str(position))

    def _read_back(self, _name: str) -> None:
        self._poll()

    def _send(self, message: Message) -> None:
        self._link.publish(self._fill(message.topic), self._fill(message.payload))

    def _fill(self, template: str) -> str:
        # The owner's own topic goes in last, so that braces in it stay text.
        for name in ("client", "instance", "topic"):
            template = template.replace(f"{{{name}}}", self._placeholders.get(name, ""))
        return template


def _scaled(point: Point, found: Any) -> float | None:
    raw = as_number(found)
    if raw is None:
        return None
    count = interpret(point, raw)
    if count is None:
        return None
    return count * point.scale
