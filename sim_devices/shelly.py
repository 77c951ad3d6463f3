"""A Shelly relay of the second generation or later, which takes remote procedure calls over MQTT."""

from dataclasses import dataclass, field
from math import inf
from typing import Any

from sim_devices.faults import Fault
from sim_devices.mqtt_node import Node, compact, json_object
from sim_devices.plant.plant import Circuit, Plant

_MAINS_V = 230.0
_BAD_ARGUMENT = -103
_NOT_FOUND = -105
_NO_HANDLER = 404

Json = dict[str, Any]


class _CallError(Exception):
    """Its arguments are the code and the message."""


@dataclass
class Switch:
    circuit: Circuit
    auto_off_s: float = 0.0  # stored
    initial_state: str = "off"  # or "on", or "restore_last", which writes each change to flash
    source: str = "init"
    timer_s: float = 0.0
    timer_ends_s: float = inf
    energy_wh: float = 0.0
    notified: Json = field(default_factory=dict)


class Shelly(Node):
    """It is assumed that the will is retained, and that any `Switch.Set` replaces a running timer."""

    def __init__(self, plant: Plant, prefix: str, circuits: list[Circuit]) -> None:
        super().__init__(plant)
        self.prefix = prefix
        self.switches = [Switch(circuit) for circuit in circuits]
        self.status_ntf = False  # whether it publishes the status topics
        self.subscriptions = [f"{prefix}/rpc"]
        self.will = f"{prefix}/online", "false"
        plant.watchers.append(self._run)

    def on_connect(self) -> None:
        self.send(f"{self.prefix}/online", "true", retain=True)
        for index, switch in enumerate(self.switches):
            switch.notified = self._status(index)
            self._send_status(index)

    def on_message(self, topic: str, payload: bytes) -> None:
        call = json_object(payload)
        method = call.get("method")
        params = call.get("params")
        caller = call.get("src")
        try:
            outcome = {"result": self._call(method, params if isinstance(params, dict) else {})}
        except _CallError as error:
            outcome = {"error": {"code": error.args[0], "message": error.args[1]}}
        if isinstance(caller, str) and caller.isprintable() and 0 < len(caller) < 200 and not {*caller} & {*"+#"}:
            self._send_json(f"{caller}/rpc", {"id": call.get("id"), "src": self.prefix, "dst": caller, **outcome})
        self.on_wake()

    def on_wake(self) -> None:
        for index in range(len(self.switches)):
            self._notify(index)

    def press(self, index: int = 0) -> None:
        """Toggle a relay by its button, which the status names as the source. It is assumed to end a timer."""
        self.catch_up()
        if not self.has(Fault.REBOOT):
            switch = self.switches[index]
            self._set(switch, not switch.circuit.relay.closed, "button")
            self._notify(index)

    def lose_power(self) -> None:
        for switch in self.switches:
            last = switch.circuit.relay.closed
            self._set(switch, {"off": False, "on": True}.get(switch.initial_state, last), "init")

    def _call(self, method: object, params: Json) -> Json:
        if method == "Shelly.GetStatus":
            switches = {f"switch:{index}": self._status(index) for index in range(len(self.switches))}
            return {"mqtt": {"connected": True}, **switches, "sys": {"unixtime": int(self.plant.utc_s)}}
        if method not in ("Switch.GetStatus", "Switch.Set", "Switch.Toggle"):
            raise _CallError(_NO_HANDLER, f"No handler for {method}")
        index = params.get("id")
        after_s = params.get("toggle_after")
        if type(index) is not int:
            raise _CallError(_BAD_ARGUMENT, "Missing or bad argument 'id'")
        if index not in range(len(self.switches)):
            raise _CallError(_NOT_FOUND, f"Argument 'id', value {index} not found")
        if method == "Switch.GetStatus":
            return self._status(index)
        switch = self.switches[index]
        was_on = switch.circuit.relay.closed
        on = not was_on if method == "Switch.Toggle" else params.get("on")
        if not isinstance(on, bool):
            raise _CallError(_BAD_ARGUMENT, "Missing or bad argument 'on'")
        if after_s is not None and not (type(after_s) in (int, float) and 0 < after_s < 2**31):
            raise _CallError(_BAD_ARGUMENT, "Bad argument 'toggle_after'")
        if not self.has(Fault.DEAF):
            self._set(switch, on, "MQTT", after_s)
        return {"was_on": was_on}

    def _set(self, switch: Switch, on: bool, source: str, after_s: float | None = None) -> None:
        self.flash_writes += switch.initial_state == "restore_last" and on != switch.circuit.relay.closed
        switch.circuit.relay.closed = on
        switch.source = source
        switch.timer_s = after_s or switch.auto_off_s * on
        switch.timer_ends_s = inf
        if switch.timer_s:
            switch.timer_ends_s = self.plant.now_s + switch.timer_s
            self.wake_in(switch.timer_s)

    def _run(self, dt_s: float) -> None:
        for index, switch in enumerate(self.switches):
            switch.energy_wh += switch.circuit.draw_w * dt_s / 3600
            if self.plant.now_s >= switch.timer_ends_s:
                self._set(switch, not switch.circuit.relay.closed, "timer")
                self._notify(index)

    def _status(self, index: int) -> Json:
        switch = self.switches[index]
        on = switch.circuit.relay.closed
        power_w = switch.circuit.draw_w * on
        status = {
            "id": index,
            "source": switch.source,
            "output": on,
            "apower": round(power_w, 1),
            "voltage": _MAINS_V,
            "freq": 50.0,
            "current": round(power_w / _MAINS_V, 3),
            "aenergy": {
                "total": round(switch.energy_wh, 3),
                "by_minute": [round(power_w * 1000 / 60, 3)] * 3,  # mWh, as if the draw had been steady
                "minute_ts": int(self.plant.utc_s // 60 * 60),
            },
            "temperature": {"tC": 42.0, "tF": 107.6},
        }
        if switch.timer_s:
            started_utc_s = self.plant.start_utc_s + switch.timer_ends_s - switch.timer_s
            status |= {"timer_started_at": round(started_utc_s, 2), "timer_duration": switch.timer_s}
        return self.unless_stuck(index, status)

    def _notify(self, index: int) -> None:
        switch = self.switches[index]
        status = self._status(index)
        changed = {
            key: value for key, value in status.items() if key != "aenergy" and value != switch.notified.get(key)
        }
        switch.notified = status
        if changed:
            params = {"ts": round(self.plant.utc_s, 2), f"switch:{index}": changed}
            event = {"src": self.prefix, "dst": f"{self.prefix}/events", "method": "NotifyStatus", "params": params}
            self._send_json(f"{self.prefix}/events/rpc", event)
            self._send_status(index)

    def _send_status(self, index: int) -> None:
        if self.status_ntf:
            self._send_json(f"{self.prefix}/status/switch:{index}", self._status(index))

    def _send_json(self, topic: str, message: Json) -> None:
        self.send(topic, self.spoil(compact(message)))
