"""Announcing the site to Home Assistant, by MQTT discovery."""

from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version

import msgspec

from edged.daemon.daemon import Daemon
from edged.daemon.view import Event, View
from edged.interfaces.entities import entities
from edged.interfaces.mqtt import Topics

_MOST_GONE = 500


class _Component(msgspec.Struct):
    platform: str


class _Announced(msgspec.Struct):
    components: dict[str, _Component]


class HomeAssistant:
    """The broker's retained message tells what an earlier run announced, and so which entities are gone."""

    def __init__(self, daemon: Daemon, topics: Topics) -> None:
        site = daemon.site
        mqtt = daemon.site.mqtt
        link = daemon.equipment.link
        assert mqtt
        assert link
        self._link = link
        self._topics = topics
        self._wanted = mqtt.home_assistant
        self._topic = f"{mqtt.discovery_prefix}/device/edged_{site.name}/config"
        self._components = entities(site, topics.root)
        self._shared = {
            "device": {"identifiers": [f"edged:{site.name}"], "name": site.name, "model": "edged"},
            "origin": {"name": "edged", "sw_version": version("edged")},
            "availability_topic": f"{topics.root}/availability",
        }
        self._gone: dict[str, _Component] = {}
        self._due = False
        link.subscribe(self._topic, self._on_config)
        if self._wanted:
            link.subscribe(f"{mqtt.discovery_prefix}/status", self._on_status)
            link.on_connect.append(self._announce_soon)
        daemon.listeners.insert(0, self._on_tick)  # ahead of the state, which a new entity needs

    def _on_config(self, _topic: str, payload: bytes, retained: bool) -> None:
        if retained and payload:
            self._announce_soon()
            with suppress(msgspec.DecodeError, ValueError, RecursionError):
                earlier = msgspec.json.decode(payload, type=_Announced).components
                self._gone = {key: earlier[key] for key in [*earlier][:_MOST_GONE] if key not in self._components}

    def _on_status(self, _topic: str, payload: bytes, _retained: bool) -> None:
        if payload == b"online":
            self._announce_soon()

    def _announce_soon(self) -> None:
        self._due = True

    def _on_tick(self, _view: View, _events: list[Event]) -> None:
        if not (self._due and self._link.connected):
            return
        self._due = False
        if not self._wanted:
            self._link.publish(self._topic, b"", retain=True)
            return
        # An entity is removed by a message that gives it only its platform, and then by one without it.
        if self._gone:
            self._announce(self._components | self._gone)
        self._announce(self._components)
        self._topics.send_state_soon()

    def _announce(self, components: Mapping[str, object]) -> None:
        config = self._shared | {"components": components}
        self._link.publish(self._topic, msgspec.json.encode(config), retain=True)
