"""The operators' topics, under edged/<site>/."""

import asyncio
from functools import partial
from math import inf
from typing import Any

import msgspec

from edged.control.requests import Answer, refuse
from edged.daemon.daemon import Daemon
from edged.daemon.view import Event, View
from edged.interfaces.commands import CommandError, read_command, read_payload, result_document
from edged.interfaces.documents import event_document, plan_document, state_document
from edged.interfaces.forecasts import push_forecast

MAX_COMMANDS_PER_S = 20
_STATE_EVERY_S = 5.0


class Topics:
    """Attaches itself to a daemon whose site has a broker."""

    def __init__(self, daemon: Daemon) -> None:
        assert daemon.equipment.link
        self._daemon = daemon
        self._link = daemon.equipment.link
        self.root = f"edged/{daemon.site.name}"
        self._state_sent_s = -inf
        self._second_s = -inf
        self._commands = 0
        self._link.will = f"{self.root}/availability", "offline"
        self._link.on_connect.append(self._announce)
        self._link.subscribe(f"{self.root}/command/#", self._on_command)
        daemon.listeners.append(self._on_tick)

    def send_state_soon(self) -> None:
        self._state_sent_s = -inf

    def _announce(self) -> None:
        """A broker that restarted may have lost everything that was retained."""
        self._link.publish(f"{self.root}/availability", "online", retain=True)
        if view := self._daemon.view:
            self._publish("state", state_document(self._daemon, view), retain=True)
            if view.plan:
                self._publish("plan", plan_document(self._daemon.site, view.plan), retain=True)

    def _on_tick(self, view: View, events: list[Event]) -> None:
        if not self._link.connected:
            return
        for event in events:
            self._publish("event", event_document(event))
            if event.kind == "plan" and view.plan:
                self._publish("plan", plan_document(self._daemon.site, view.plan), retain=True)
        if events or view.snapshot.monotonic_s - self._state_sent_s >= _STATE_EVERY_S - 0.05:
            self._state_sent_s = view.snapshot.monotonic_s
            self._publish("state", state_document(self._daemon, view), retain=True)

    def _on_command(self, topic: str, payload: bytes, retained: bool) -> None:
        now_s = asyncio.get_running_loop().time()
        name = topic.removeprefix(f"{self.root}/command/")
        if now_s - self._second_s >= 1:
            self._second_s = now_s
            self._commands = 0
        self._commands += 1
        if self._commands > MAX_COMMANDS_PER_S:
            if self._commands == MAX_COMMANDS_PER_S + 1:
                text = f"More than {MAX_COMMANDS_PER_S} commands came in a second. The rest are dropped."
                self._answer(name, None, refuse("too_many", text))
            return
        keys: dict[str, Any] = {}
        try:
            if retained:
                raise CommandError("retained", "A retained command would run again at every start. Send it unretained.")
            if name == "forecast":
                self._answer(name, *push_forecast(self._daemon, payload))
                return
            keys = read_payload(payload)
            self._daemon.submit(read_command(name, keys), partial(self._answer, name, keys.get("id")))
        except CommandError as error:
            self._answer(name, keys.get("id"), refuse(error.code, error.text))

    def _answer(self, name: str, command_id: Any, answer: Answer) -> None:
        self._publish("result", result_document(name, command_id, answer))

    def _publish(self, topic: str, document: Any, *, retain: bool = False) -> None:
        self._link.publish(f"{self.root}/{topic}", msgspec.json.encode(document), retain=retain)
