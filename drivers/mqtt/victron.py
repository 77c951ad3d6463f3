"""A service on a Victron GX's own broker.

A GX publishes only while it is kept alive, and only on change. So a value stays fresh while the GX's heartbeat goes on,
and each is asked for again from time to time in case a change was lost.
"""

import asyncio
import re

from drivers.device import Options
from drivers.mqtt.device import MqttDevice
from drivers.mqtt.link import Link
from drivers.profile import Message, Profile

_SERIAL = "N/+/system/0/Serial"
_EXTEND_ONLY = '{"keepalive-options":["suppress-republish"]}'
_HEARTBEAT_LOST_S = 10.0
_ASK_EVERY_S = 10.0
_UNREPEATED_S = 15.0
_SECURED = (
    'A GX on its "Secured" profile takes only mqtts:// on port 8883, '
    "with its certificate as ca_file, any username, and its own password."
)


class VictronDevice(MqttDevice):
    def __init__(self, name: str, profile: Profile, options: Options, link: Link, names: dict[str, str]) -> None:
        self._heartbeat_s = float("-inf")
        self._latest: dict[str, tuple[float | None, float]] = {}
        self._portals: set[str] = set()
        super().__init__(name, profile, options, link, names)
        link.advice = _SECURED

    @property
    def _poll_every_s(self) -> float:
        return _ASK_EVERY_S

    def silence(self) -> str:
        if self._link.trouble or len(self._portals) == 1 or (self._names.get("topic") and not self._portals):
            return super().silence().replace("its topic", "its instance")
        if self._portals:
            return f"Several GXs use this broker. Set topic to one of: {', '.join(sorted(self._portals))}."
        return "No GX has announced itself on this broker. Enable MQTT on the GX, and check the address."

    def _listen(self) -> None:
        if self._names.get("topic"):
            super()._listen()
            self._link.subscribe(self._fill("N/{topic}/heartbeat"), self._on_heartbeat)
        else:
            self._link.subscribe(_SERIAL, self._on_serial)

    def _on_serial(self, topic: str, _payload: bytes, _retained: bool) -> None:
        portal = topic.split("/")[1]
        if re.fullmatch(r"\w{1,64}", portal) and len(self._portals) < 10:
            self._portals.add(portal)
        if len(self._portals) == 1 and not self._names.get("topic"):
            self._names = self._names | {"topic": portal}
            self._listen()
            self._poll()
        elif len(self._portals) > 1:
            self._latest.clear()

    def _take(self, name: str, value: float | None, now_s: float) -> None:
        if len(self._portals) <= 1:  # another site's battery must never be taken for ours
            if now_s - self._heartbeat_s > _HEARTBEAT_LOST_S:
                self.lose_track()
            is_back = value is not None and name in self._latest and self._latest[name][0] is None
            self._latest[name] = value, now_s
            super()._take(name, value, now_s)
            if is_back:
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
        if now_s - self._heartbeat_s > _HEARTBEAT_LOST_S:
            self.lose_track()
        self._heartbeat_s = now_s
        for name, (value, sent_s) in self._latest.items():
            if now_s - sent_s <= _UNREPEATED_S:
                super()._take(name, value, now_s)

    def _poll(self) -> None:
        alive = asyncio.get_running_loop().time() - self._heartbeat_s <= _HEARTBEAT_LOST_S
        self._send(Message(topic="R/{topic}/keepalive", payload=_EXTEND_ONLY if alive else ""))
        for name in self.gauges if alive else ():
            self._read_back(name)

    def _read_back(self, name: str) -> None:
        self._send(Message(topic=f"R{self.profile.point[name].topics[0][1:]}"))

    def _send(self, message: Message) -> None:
        if self._names.get("topic") and len(self._portals) <= 1:
            super()._send(message)
