"""A service on a Victron GX's own broker.

A GX publishes only while it is kept alive, and only on change. So a value stays fresh while the GX's heartbeat goes on,
and each is asked for again from time to time in case a change was lost.
"""

import asyncio
import re
from dataclasses import dataclass
from math import inf

from drivers.device import Options
from drivers.mqtt.device import MqttDevice
from drivers.mqtt.link import Link
from drivers.profile import Message, Profile

_SERIAL = "N/+/system/0/Serial"
_KEEPALIVE = "R/{topic}/keepalive"
_EXTEND_ONLY = '{"keepalive-options":["suppress-republish"]}'
_HEARTBEAT_LOST_S = 10.0  # a GX beats every 3 s, so three are missing
_ASK_EVERY_S = 10.0  # well within the 60 s for which a keepalive lasts
_UNREPEATED_S = 15.0  # a value that does not come when it is next asked for is no longer kept fresh
_MOST_PORTALS = 10  # anyone on the broker can announce one, and they are only listed in a message
_SECURED = (
    'A GX on its "Secured" profile takes only mqtts:// on port 8883, '
    "with its certificate as ca_file, any username, and its own password."
)


@dataclass(slots=True, kw_only=True)
class _Sample:
    value: float | None
    sent_s: float


class VictronDevice(MqttDevice):
    def __init__(self, name: str, profile: Profile, options: Options, link: Link, names: dict[str, str]) -> None:
        self._heartbeat_s = -inf
        self._latest: dict[str, _Sample] = {}  # by point
        self._portals: set[str] = set()  # the ids of the GXs that have announced themselves
        super().__init__(name, profile, options, link, names)
        link.advice = _SECURED

    @property
    def _poll_every_s(self) -> float:
        return _ASK_EVERY_S

    @property
    def _portal(self) -> str:
        """Its GX's id, from the site file or the first announcement. It is empty until then."""
        return self._placeholders.get("topic", "")

    @property
    def _several_portals(self) -> bool:
        return len(self._portals) > 1

    def silence(self) -> str:
        knows_its_gx = len(self._portals) == 1 or (self._portal and not self._portals)
        if self._link.trouble or knows_its_gx:
            return super().silence().replace("its topic", "its instance")
        if self._portals:
            return f"Several GXs use this broker. Set topic to one of: {', '.join(sorted(self._portals))}."
        return "No GX has announced itself on this broker. Enable MQTT on the GX, and check the address."

    def _listen(self) -> None:
        if self._portal:
            super()._listen()
            self._link.subscribe(self._fill("N/{topic}/heartbeat"), self._on_heartbeat)
        else:
            self._link.subscribe(_SERIAL, self._on_serial)

    def _on_serial(self, topic: str, _payload: bytes, _retained: bool) -> None:
        portal = topic.split("/")[1]
        if re.fullmatch(r"\w{1,64}", portal) and len(self._portals) < _MOST_PORTALS:
            self._portals.add(portal)
        if len(self._portals) == 1 and not self._portal:
            self._placeholders = self._placeholders | {"topic": portal}
            self._listen()
            self._poll()
        elif self._several_portals:
            self._latest.clear()

    def _take(self, name: str, value: float | None, now_s: float) -> None:
        if self._several_portals:  # another site's battery must never be taken for ours
            return
        if self._heartbeat_lost(now_s):
            self.lose_track()
        before = self._latest.get(name)
        was_lost = before is not None and before.value is None
        self._latest[name] = _Sample(value=value, sent_s=now_s)
        super()._take(name, value, now_s)
        if was_lost and value is not None:
            self._ask_for_dependants(name)

    def _ask_for_dependants(self, required: str) -> None:
        """What was sent of them while the required point was lost has been dropped."""
        for name in self.gauges:
            if self.profile.point[name].requires == required:
                self._read_back(name)

    def _on_heartbeat(self, _topic: str, payload: bytes, retained: bool) -> None:
        if retained or not payload.startswith(b"{"):
            return
        now_s = asyncio.get_running_loop().time()
        if self._heartbeat_lost(now_s):
            self.lose_track()
        self._heartbeat_s = now_s
        for name, sample in self._latest.items():
            if now_s - sample.sent_s <= _UNREPEATED_S:
                super()._take(name, sample.value, now_s)

    def _heartbeat_lost(self, now_s: float) -> bool:
        return now_s - self._heartbeat_s > _HEARTBEAT_LOST_S

    def _poll(self) -> None:
        if self._heartbeat_lost(asyncio.get_running_loop().time()):
            self._send(Message(topic=_KEEPALIVE))  # an empty one has the GX publish everything
            return
        self._send(Message(topic=_KEEPALIVE, payload=_EXTEND_ONLY))
        for name in self.gauges:
            self._read_back(name)

    def _read_back(self, name: str) -> None:
        """A value that is published under N/ is asked for under R/."""
        published_on = self.profile.point[name].topics[0]
        self._send(Message(topic=f"R{published_on[1:]}"))

    def _send(self, message: Message) -> None:
        if self._portal and not self._several_portals:
            super()._send(message)
