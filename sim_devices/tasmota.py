"""A plug or relay board that runs Tasmota."""

import re

from sim_devices.faults import Fault
from sim_devices.mqtt_node import Node, compact
from sim_devices.plant.plant import Plant
from sim_devices.plant.source import Relay

_TELEMETRY_EVERY_S = 300.0
_WORDS = {"ON": True, "1": True, "OFF": False, "0": False}
_STARTS_OFF = 0
_STARTS_ON = 1
_STARTS_AS_SAVED = 3


class Tasmota(Node):
    """`pulse_s` is its stored PulseTime: a relay opens that long after the last ON, or the last POWER query."""

    def __init__(self, plant: Plant, topic: str, relays: list[Relay], pulse_s: float = 0.0) -> None:
        super().__init__(plant)
        self.topic = topic
        self.relays = relays
        self.pulse_s = pulse_s
        self.power_on_state = _STARTS_AS_SAVED
        self.saves_state = True
        self.subscriptions = [f"cmnd/{topic}/+"]
        self.will = f"tele/{topic}/LWT", "Offline"
        self._on_for_s = [0.0] * len(relays)
        self._timed: dict[int, tuple[float, bool]] = {}  # relay -> when it switches, and to what
        self._since_telemetry_s = 0.0
        plant.watchers.append(self._run_timers)

    @property
    def pulse_s(self) -> float:
        return self.pulses_s[0]

    @pulse_s.setter
    def pulse_s(self, pulse_s: float) -> None:
        self.pulses_s = [pulse_s] * len(self.relays)

    def on_connect(self) -> None:
        self.send(f"tele/{self.topic}/LWT", "Online", retain=True)
        self.send(f"cmnd/{self.topic}/POWER", "")  # it clears a retained command, and so asks itself

    def on_message(self, topic: str, payload: bytes) -> None:
        command = topic.rpartition("/")[2].upper()
        word = payload.decode(errors="replace").strip().upper()
        by_relay = {"POWER": self._power, "TIMEDPOWER": self._timed_power, "PULSETIME": self._pulse_time}
        numbered = re.fullmatch(r"([A-Z]+)([1-8]?)", command)
        if self.has(Fault.DEAF):
            word = ""
        if numbered and numbered[1] in by_relay and (index := int(numbered[2] or 1) - 1) < len(self.relays):
            by_relay[numbered[1]](index, word)
        elif command == "STATE":
            self._reply(self._state())
        elif command == "POWERONSTATE":
            if word in ("0", "1", "3"):
                self.flash_writes += int(word) != self.power_on_state
                self.power_on_state = int(word)
            self._reply({"PowerOnState": self.power_on_state})
        elif command == "SETOPTION0":
            self.flash_writes += _WORDS.get(word, self.saves_state) != self.saves_state
            self.saves_state = _WORDS.get(word, self.saves_state)
            self._reply({"SetOption0": "ON" if self.saves_state else "OFF"})
        else:
            self._reply({"Command": "Unknown"})

    def press(self, index: int = 0) -> None:
        """Toggle a relay by its button, which is reported just as a command is.

        PulseTime applies as ever. A TimedPower that is running is assumed to run on.
        """
        self.catch_up()
        if not self.has(Fault.REBOOT):
            self._on_for_s[index] = 0.0
            self._power(index, "TOGGLE")

    def lose_power(self) -> None:
        # A pulse that was running is taken as over. TimedPower is assumed forgotten, so that relay stays as it was.
        self._timed.clear()
        for relay, pulse_s in zip(self.relays, self.pulses_s, strict=True):
            restored = relay.closed and self.saves_state and not pulse_s
            relay.closed = {_STARTS_OFF: False, _STARTS_ON: True}.get(self.power_on_state, restored)

    def _power(self, index: int, word: str) -> None:
        closed = self.relays[index].closed
        if not self.has(Fault.DEAF):
            self._on_for_s[index] = 0.0
        self._switch(index, not closed if word == "TOGGLE" else _WORDS.get(word, closed))
        if self.relays[index].closed and self.pulses_s[index]:
            self.wake_in(self.pulses_s[index])

    def _timed_power(self, index: int, word: str) -> None:
        """Switch now, and back after so many milliseconds. Sending it again is assumed to restart the timer."""
        timed = re.fullmatch(r"([1-9][0-9]{0,9})(?: *, *(ON|OFF|1|0))?", word)
        if timed:
            word = timed[2] or "ON"
            self._timed[index] = self.plant.now_s + int(timed[1]) / 1000, not _WORDS[word]
            self.wake_in(int(timed[1]) / 1000)
        self._power(index, word if timed else "")

    def _pulse_time(self, index: int, word: str) -> None:
        """Up to 111 it counts tenths of a second, and from there seconds plus 100."""
        if re.fullmatch(r"[0-9]{1,5}", word) and (code := int(word)) <= 64_900:
            pulse_s = code / 10 if code <= 111 else code - 100
            self.flash_writes += pulse_s != self.pulses_s[index]
            self.pulses_s[index] = pulse_s
            self._on_for_s[index] = 0.0
        pulse_s = self.pulses_s[index]
        left_s = max(0.0, pulse_s - self._on_for_s[index]) * self.relays[index].closed
        self._reply({f"PulseTime{index + 1}": {"Set": _pulse_code(pulse_s), "Remaining": _pulse_code(left_s)}})

    def _switch(self, index: int, closed: bool) -> None:
        self.flash_writes += self.saves_state and closed != self.relays[index].closed
        self.relays[index].closed = closed
        key = self._key(index)
        word = self._word(index)
        self._reply({key: word})
        self.send(f"stat/{self.topic}/{key}", self.spoil(word))

    def _reply(self, result: dict[str, object]) -> None:
        self.send(f"stat/{self.topic}/RESULT", self.spoil(compact(result)))

    def _key(self, index: int) -> str:
        return "POWER" if len(self.relays) == 1 else f"POWER{index + 1}"

    def _word(self, index: int) -> str:
        return self.unless_stuck(index, "ON" if self.relays[index].closed else "OFF")

    def _state(self) -> dict[str, object]:
        relays = {self._key(index): self._word(index) for index in range(len(self.relays))}
        return {"UptimeSec": int(self.plant.now_s), **relays, "Wifi": {"RSSI": 76}}

    def _run_timers(self, dt_s: float) -> None:
        for index, relay in enumerate(self.relays):
            self._on_for_s[index] = self._on_for_s[index] + dt_s if relay.closed else 0.0
            if 0 < self.pulses_s[index] <= self._on_for_s[index]:
                self._switch(index, False)
            if index in self._timed and self.plant.now_s >= self._timed[index][0]:
                self._switch(index, self._timed.pop(index)[1])
        self._since_telemetry_s += dt_s
        if self._since_telemetry_s >= _TELEMETRY_EVERY_S:
            self._since_telemetry_s = 0.0
            self.send(f"tele/{self.topic}/STATE", self.spoil(compact(self._state())))


def _pulse_code(seconds: float) -> int:
    return round(seconds * 10) if seconds <= 11.1 else max(112, round(seconds) + 100)
