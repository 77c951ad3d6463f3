"""A GX's MQTT interface, as it is from Venus OS 3.20."""

import struct
from math import inf

from sim_devices.faults import Fault
from sim_devices.mqtt_node import Node, compact, json_object
from sim_devices.plant.plant import Plant
from sim_devices.victron.services import Service
from sim_devices.victron.system import System

PORTAL_ID = "0123456789ab"
_KEPT_ALIVE_S = 60.0
_HEARTBEAT_EVERY_S = 3.0
_SERIAL = "system/0/Serial"


class GxNode(Node):
    """`services` is keyed as the topics are, such as "battery/277". It looks for changes each time it wakes."""

    wakes_every_s = 1.0

    def __init__(self, plant: Plant, portal_id: str, system: System) -> None:
        super().__init__(plant)
        self.portal_id = portal_id
        self.system = system
        self.services: dict[str, Service] = {"system/0": system, "settings/0": system.settings}
        self.subscriptions = [f"R/{portal_id}/#", f"W/{portal_id}/#"]
        self._alive_until_s = self._heartbeat_due_s = -inf
        self._published: dict[str, str] = {}

    @property
    def kept_alive(self) -> bool:
        return self.plant.now_s < self._alive_until_s

    def unplug(self, name: str) -> None:
        self.catch_up()
        self.services[name].connected = False
        self._blank(name)

    def cut_power(self, product: Service, for_s: float) -> None:
        """Restart one product. `Fault.REBOOT` restarts the GX, since all its products share this node."""
        self.catch_up()
        self.system.cut_power(product, self.plant.now_s + for_s)
        self.blank_if_gone(product)

    def blank_if_gone(self, product: Service) -> None:
        for name, service in self.services.items():
            if service is product and not product.connected:
                self._blank(name)

    def replug(self, name: str) -> None:
        self.catch_up()
        self.services[name].connected = True

    def on_connect(self) -> None:
        self._send_serial()

    def on_message(self, topic: str, payload: bytes) -> None:
        path = topic[len(f"R/{self.portal_id}/") :].rstrip("/")
        if topic.startswith("W/"):
            self._write(path, json_object(payload).get("value"))
        elif path == "keepalive":
            self._keep_alive(json_object(payload).get("keepalive-options"))
        elif path:  # it is assumed to answer a read even when it is not kept alive
            self._publish(path, repeat=True)

    def on_wake(self) -> None:
        if not self.kept_alive:
            return
        self._publish("", repeat=False)
        if self.plant.now_s >= self._heartbeat_due_s:
            self._heartbeat_due_s = self.plant.now_s + _HEARTBEAT_EVERY_S - 0.01
            self._send_time("heartbeat")

    def lose_power(self) -> None:
        self._alive_until_s = -inf
        self.system.reboot(self.ends_s(Fault.REBOOT))

    def _blank(self, name: str) -> None:
        for path in [path for path in self._published if path.startswith(f"{name}/")]:
            del self._published[path]
            if self.kept_alive:
                self._notify(path, "")

    def _keep_alive(self, options: object) -> None:
        suppress = isinstance(options, list) and "suppress-republish" in options
        if suppress and not self.kept_alive:  # what changed while it was quiet is never told
            self._published = self._payloads("")
        self._alive_until_s = self.plant.now_s + _KEPT_ALIVE_S
        if not suppress:
            self._publish("", repeat=True)
            self._send_time("full_publish_completed")

    def _write(self, path: str, value: object) -> None:
        kind, _, rest = path.partition("/")
        instance, _, own_path = rest.partition("/")
        service = self.services.get(f"{kind}/{instance}")
        if not service or not service.connected or self.has(Fault.DEAF):
            return
        if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 2**31:
            before = service.flash_writes
            service.write(own_path, value)
            self.flash_writes += service.flash_writes - before
            if self.kept_alive:
                self._publish(path, repeat=False)

    def _publish(self, under: str, *, repeat: bool) -> None:
        if repeat and _is_under(_SERIAL, under):
            self._send_serial()
        for path, payload in self._payloads(under).items():
            if repeat or self._published.get(path) != payload:
                self._published[path] = payload
                self._notify(path, payload)

    def _payloads(self, under: str) -> dict[str, str]:
        payloads = {}
        for name, service in self.services.items():
            if not service.connected or not (_is_under(name, under) or _is_under(under, name)):
                continue
            for own_path, value in (service.values() | {"DeviceInstance": int(name.partition("/")[2])}).items():
                if _is_under(path := f"{name}/{own_path}", under):
                    payloads[path] = self.spoil(self.unless_stuck(path, _payload(value, service.bounds(own_path))))
        return payloads

    def _send_serial(self) -> None:
        self.send(f"N/{self.portal_id}/{_SERIAL}", compact({"value": self.portal_id}), retain=True)

    def _send_time(self, path: str) -> None:
        self._notify(path, self.spoil(compact({"value": int(self.plant.utc_s)})))

    def _notify(self, path: str, payload: str) -> None:
        self.send(f"N/{self.portal_id}/{path}", payload)


def _is_under(path: str, branch: str) -> bool:
    return not branch or path == branch or path.startswith(f"{branch}/")


def _payload(value: float | None, bounds: tuple[float, float] | None) -> str:
    if isinstance(value, float):
        value = struct.unpack("f", struct.pack("f", value))[0] + 0.0  # the sum rids a zero of its sign
    limits = f'"max":{bounds[1]},"min":{bounds[0]},' if bounds else ""
    return f'{{{limits}"value":{"null" if value is None else value}}}'
