"""A battery management system behind an ESPHome node."""

from math import nan

from sim_devices.faults import Fault
from sim_devices.mqtt_node import Node
from sim_devices.plant.sensors import Shunt
from sim_devices.plant.source import Relay


class EsphomeBms(Node):
    """The switches belong to the BMS, which is assumed to store them. A reboot is the node's alone."""

    wakes_every_s = 5.0

    def __init__(self, shunt: Shunt, topic: str, discharging: Relay) -> None:
        super().__init__(shunt.plant)
        self.shunt = shunt
        self.topic = topic
        self.switches = {"discharging": discharging, "charging": Relay(closed=True)}
        self.answering = True  # when the BMS is not, the node stays online and is assumed to send "nan"
        self.subscriptions = [f"{topic}/switch/{name}/command" for name in self.switches]
        self.will = f"{topic}/status", "offline"
        self._told: dict[str, str] = {}

    def on_connect(self) -> None:
        self.send(f"{self.topic}/status", "online", retain=True)
        self._told.clear()
        self.on_wake()

    def on_wake(self) -> None:
        shunt = self.shunt
        voltage_v = shunt.voltage_v()
        current_a = shunt.current_a()
        soc = shunt.soc()
        for name, value, decimals in (
            ("total_voltage", voltage_v, 2),
            ("current", current_a, 2),
            ("power", voltage_v * current_a, 2),
            ("state_of_charge", nan if soc is None else soc * 100, 0),
            ("temperature_sensor_1", shunt.temperature_c() if shunt.has_probe else nan, 1),
        ):
            payload = f"{value if self.answering else nan:.{decimals}f}"
            self.publish(f"{self.topic}/sensor/{name}/state", payload, retain=True)
        for name in self.switches:
            self._tell(name)

    def on_message(self, topic: str, payload: bytes) -> None:
        name = topic.split("/")[-2]
        relay = self.switches[name]
        on = {b"ON": True, b"OFF": False, b"TOGGLE": not relay.closed}.get(payload.upper(), relay.closed)
        if on == relay.closed or not self.answering or self.has(Fault.DEAF):
            return
        relay.closed = on
        self.flash_writes += 1
        if name == "charging":
            for charger in self.plant.chargers.values():
                charger.enabled = on
        self._tell(name)

    def _tell(self, name: str) -> None:
        """Publish a switch's state, if it has changed."""
        payload = self.spoil(self.unless_stuck(name, "ON" if self.switches[name].closed else "OFF"))
        if payload != self._told.get(name):
            self._told[name] = payload
            self.send(f"{self.topic}/switch/{name}/state", payload, retain=True)
