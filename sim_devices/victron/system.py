"""The GX itself: its totals, its two relays, and what it and its products do when they lose power."""

from sim_devices.plant.charger import Charger
from sim_devices.plant.plant import Plant
from sim_devices.plant.source import Relay, Source
from sim_devices.victron.dvcc import Dvcc
from sim_devices.victron.link import Link
from sim_devices.victron.services import Battery, Service, Values
from sim_devices.victron.settings import DVCC, FEED_IN, Settings

_AC_INPUTS = {"grid": ("Grid", 1), "generator": ("Genset", 2)}  # its path, and its code as the active input
_NO_INPUT = 240
_IDLE = 0
_CHARGING = 1
_DISCHARGING = 2
_IDLE_WITHIN_W = 30


class System(Service):
    kind = "system"
    inside_gx = True

    def __init__(self, plant: Plant, settings: Settings, relays: list[Relay]) -> None:
        self.plant = plant
        self.settings = settings
        self.relays = relays
        self.battery: Battery | None = None
        self.links: list[Link] = []
        self.metered: dict[str, Source] = {}
        self.limited: list[Source] = []  # those whose inverter-charger obeys DVCC
        self.programs: list[Service] = []  # the other services that run on the GX, and stop with it
        self.has_dc_meter = False
        self._dvcc = Dvcc(plant, settings, self.links, self.limited)
        self._boots_at_s: float | None = None
        self._saved_relays: list[bool] = []
        self._unpowered: dict[Service, float] = {}  # product -> when its power returns
        plant.watchers.append(self._run)

    @property
    def dvcc(self) -> bool:
        return self.settings.is_on(DVCC)

    @dvcc.setter
    def dvcc(self, on: bool) -> None:
        self.settings.stored[DVCC] = int(on)

    @property
    def feeds_in(self) -> bool:
        """Whether ESS feeds in DC solar. The real one also needs a live AC input, and the plant exports nothing."""
        return self.settings.is_on(FEED_IN)

    @feeds_in.setter
    def feeds_in(self, on: bool) -> None:
        self.settings.stored[FEED_IN] = int(on)

    @property
    def rebooting(self) -> bool:
        return self._boots_at_s is not None

    @property
    def soc(self) -> float | None:
        return self.battery.shunt.soc() if self.battery and self.battery.connected else None

    def connect(self, charger: Charger) -> Link:
        self.links.append(Link(self.plant, charger))
        return self.links[-1]

    def switch_by_hand(self, index: int, closed: bool) -> None:
        """Move a relay in the GX's menu. Nothing tells this from a write over the network."""
        if not self.rebooting:
            self.write(f"Relay/{index}/State", int(closed))

    def reboot(self, until_s: float) -> None:
        """The relays are restored from flash at the end. That they are open meanwhile is assumed."""
        if not self.rebooting:
            self._saved_relays = [relay.closed for relay in self.relays]
        self._boots_at_s = until_s
        for relay in self.relays:
            relay.closed = False
        for program in self.programs:
            program.lose_power()

    def cut_power(self, product: Service, until_s: float) -> None:
        """Take one product off the bus for a while. The GX runs on without it."""
        product.lose_power()
        if not product.connected and product not in self._unpowered:  # its cable is out, and stays out
            product.regain_power()
            return
        product.connected = False
        self._unpowered[product] = until_s

    def values(self) -> Values:
        plant = self.plant
        pv_a = sum(link.charger.output_a for link in self.links if link.connected)
        pv_w = pv_a * plant.voltage_v
        vebus_w = sum(source.output_w for source in self.limited) - plant.inverter_draw_w
        values: Values = {
            "Relay/0/State": int(self.relays[0].closed),
            "Relay/1/State": int(self.relays[1].closed),
            "Control/Dvcc": int(self.dvcc),  # 1 even while feed-in defeats the limit
            "Ac/Consumption/L1/Power": plant.ac_load_w,
            "Ac/Consumption/L2/Power": None,
            "Ac/Consumption/L3/Power": None,
            "Dc/Pv/Power": round(pv_w, 1),
            "Dc/Pv/Current": round(float(pv_a), 1),
            "Dc/System/Power": round(plant.dc_load_w, 1) if self.has_dc_meter else None,
            "Dc/Vebus/Current": round(vebus_w / plant.voltage_v, 1),
            "Dc/Vebus/Power": vebus_w,
        }
        return self._inputs() | values | self._battery(pv_w + vebus_w - self._dc_meter_w)

    def write(self, path: str, value: float) -> None:
        for index, relay in enumerate(self.relays):
            if path == f"Relay/{index}/State" and value in (0, 1) and value != relay.closed:
                relay.closed = bool(value)
                self.flash_writes += 1

    @property
    def _dc_meter_w(self) -> float:
        return self.plant.dc_load_w if self.has_dc_meter else 0.0

    def _battery(self, calculated_w: float) -> Values:
        """With no monitor it gives the sum of what it knows as the current, and only the missing SOC shows that."""
        monitor = self.battery.values() if self.battery and self.battery.connected else {}
        voltage_v = self.plant.voltage_v
        return {
            "Dc/Battery/Voltage": monitor.get("Dc/0/Voltage", round(voltage_v, 2)),
            "Dc/Battery/Current": monitor.get("Dc/0/Current", round(calculated_w / voltage_v, 1)),
            "Dc/Battery/Power": monitor.get("Dc/0/Power", round(calculated_w, 0)),
            "Dc/Battery/Temperature": monitor.get("Dc/0/Temperature"),
            "Dc/Battery/Soc": monitor.get("Soc"),
            "Dc/Battery/State": _battery_state(monitor.get("Dc/0/Power")),
            "Dc/Battery/ConsumedAmphours": monitor.get("ConsumedAmphours"),
            "Dc/Battery/TimeToGo": monitor.get("TimeToGo"),
        }

    def _inputs(self) -> Values:
        """An input has a power only while it is live. The site has one phase."""
        values: Values = {"Ac/ActiveIn/Source": _NO_INPUT}
        for name, (path, code) in _AC_INPUTS.items():
            values |= {f"Ac/{path}/L{phase}/Power": None for phase in (1, 2, 3)}
            if (source := self.metered.get(name)) and source.charger.available_w:
                values |= {f"Ac/{path}/L1/Power": round(source.output_w), "Ac/ActiveIn/Source": code}
        return values

    def _run(self, dt_s: float) -> None:
        now_s = self.plant.now_s
        if self._boots_at_s is not None and now_s >= self._boots_at_s:
            self._boot()
        for product in [product for product, until_s in self._unpowered.items() if now_s >= until_s]:
            del self._unpowered[product]
            product.connected = True
            product.regain_power()
        if not self.rebooting:
            self._dvcc.run(dt_s, self._dc_meter_w)
        for link in self.links:  # these timers are the chargers' own
            link.run_timers()

    def _boot(self) -> None:
        self._boots_at_s = None
        self._dvcc.restart()
        for relay, closed in zip(self.relays, self._saved_relays, strict=True):
            relay.closed = closed


def _battery_state(power_w: float | None) -> int | None:
    if power_w is None:
        return None
    if abs(power_w) <= _IDLE_WITHIN_W:
        return _IDLE
    return _CHARGING if power_w > 0 else _DISCHARGING
