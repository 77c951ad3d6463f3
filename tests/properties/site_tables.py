"""The tables of a site of a given shape: its parts, their sizes and their devices. Other keys keep their defaults."""

from edged.site.presets import PRESETS
from tests.properties.ranges import within

_ZONES = (
    *("UTC", "Australia/Sydney", "Europe/London", "America/Santiago", "Africa/Casablanca", "Asia/Kathmandu"),
    *("Australia/Lord_Howe", "Antarctica/Troll", "Pacific/Kiritimati", "Pacific/Apia", "Etc/GMT+12"),
)
_MONITORS = {"shunt": "victron-battery-monitor", "bms": "victron-bms", "voltmeter": "pzem-017"}
_CHARGERS = {
    "gx": "victron-solar-charger",
    "tristar": "morningstar-tristar-mppt",
    "epever": "epever-tracer",
    "srne": "srne",
    "sunspec": "sunspec",
}
_BALANCERS = ("balancer-converters", "balancer-dynamic-capacitor", "balancer-switched-capacitor")
_BALANCER_BLOCKS = 8
_STORES = (1, 2, 3) * 8 + (5, 16)  # a tick takes longer with each


def site_tables(shape, rng):
    return _Draft(shape, rng).tables


class _Draft:
    def __init__(self, shape, rng):
        self.shape, self.rng, self.relays = shape, rng, 0
        self.wired = shape.devices and shape.layout != "ideal"
        self.tables = {"version": 1, "site": self.place(), "battery": {}, "pv": {}, "load": {}, "device": {}}
        self.tables["warning"] = {}
        {"bank": self.bank, "ideal": self.ideal, "bus": self.bus, "supercap": self.supercap}[shape.layout]()
        for index in range(shape.arrays):
            self.array(f"pv{index}")
        for index, priority in enumerate(shape.loads):
            self.load(f"load{index}", priority)
        if shape.layout != "supercap":
            self.source("generator", shape.generator, "rated_w", 100, "transfer_switch")
            self.source("grid", shape.grid, "import_limit_w", 50, "charge_switch")
        if self.wired and rng.random() < 0.3:
            self.tables["warning"]["buzzer"] = self.relay()
        if shape.arrays and rng.random() < 0.2:
            self.tables["forecast"] = {"service": rng.choice(("open-meteo", "forecast-solar"))}

    def size(self, usual, low, high):
        odd = self.rng.random() < self.shape.oddness
        return within(self.rng, low, high) if odd else min(max(usual, low), high)

    def place(self):
        return {
            "name": "drawn",
            "latitude": self.rng.choice((-33.87, 52.0, 0.0, 78.2, -90, 90, self.rng.uniform(-90, 90))),
            "longitude": within(self.rng, -180, 180),
            "timezone": self.rng.choice(_ZONES),
        }

    def device(self, name, profile, **keys):
        """Nothing connects to these addresses."""
        devices = self.tables["device"]
        address = {"url": "modbus-tcp://127.0.0.1:5020", "unit": len(devices) + 1}
        devices.setdefault(name, {"profile": profile, "allow_unconfirmed": True, **address, **keys})
        return name

    def relay(self):
        board, relay = divmod(self.relays, 8)
        self.relays += 1
        return f"{self.device(f'board{board}', 'waveshare-relay')}.relay_{relay + 1}"

    def limit_by(self, device):
        limiters = self.tables["battery"]["bank"].setdefault("charge_control", [])
        limiters.append(device)
        return device

    def battery(self, name, chemistry, *, most_v=950, series=(1, 200)):
        cell_v = PRESETS[chemistry].keys["nominal_cell_v"]
        most_cells = int(most_v / cell_v)
        in_series = round(self.size(2, series[0], min(series[1], most_cells)))
        cells = round(self.size(12 // cell_v, 1, most_cells // in_series))
        table = self.tables["battery"][name] = {
            "chemistry": chemistry,
            "block_voltage_v": cells * cell_v,
            "block_capacity_ah": self.size(100, 1, 20_000),
            "series": in_series,
            "parallel": round(self.size(2, 1, 100)),
        }
        return table

    def ideal(self):
        self.tables["battery"]["bank"] = {"chemistry": "ideal", "capacity_wh": self.size(8000, 10, 1e8)}

    def bank(self):
        blocks, monitor = self.shape.blocks, self.shape.monitor
        series = {"none": (1, 200), "balancer": (2, _BALANCER_BLOCKS), "every block": (2, 24)}.get(blocks, (2, 200))
        most_v = 450 if self.shape.charger == "tracker" else 950
        bank = self.battery("bank", self.shape.chemistry, most_v=most_v, series=series)
        if not self.wired:
            return
        if monitor in _MONITORS:
            bank["monitor"] = self.device("monitor", _MONITORS[monitor])
        else:
            self.device("gx", "victron-gx")
        if monitor == "bms":
            bank["bms"] = "monitor"
        if monitor in ("bms", "shunt") and self.rng.random() < 0.3:
            bank["soc_source"] = "monitor"
        self.blocks(bank)

    def blocks(self, bank):
        match self.shape.blocks:
            case "midpoint":
                bank["block_monitor"] = self.device("midpoint", "victron-battery-monitor")
            case "every block":
                points = {f"block_{n + 1}_v": {"topic": f"blocks/{n}"} for n in range(bank["series"])}
                self.tables["device"]["blocks"] = {"profile": "mqtt-generic", "point": points}
                self.tables["mqtt"] = {"url": "mqtt://127.0.0.1:1883"}
                bank["block_monitor"] = "blocks"
            case "balancer":
                bank["balancer"] = self.device("balancer", self.rng.choice(_BALANCERS))
        if self.shape.blocks == "balancer on a relay" or ("block_monitor" in bank and self.rng.random() < 0.3):
            bank["balancer"] = self.relay()

    def store(self, name, chemistry, drive):
        store = self.battery(name, chemistry)
        store["port"] = {"drive": drive, "max_current_a": self.size(20, 0.1, 320)}
        if self.wired:
            store["port"]["converter"] = self.device(f"{name}_port", "converter-battery")
        if self.wired and self.shape.monitor == "bms":
            store["bms"] = self.device(f"{name}_bms", "victron-bms")
        return store

    def bus(self):
        bus = self.tables["bus"] = {
            "voltage_v": self.size(48, 1, 600),
            "split": self.rng.choice(("predictive", "equal")),
        }
        self.store("store0", self.shape.chemistry, self.rng.choice(("current", "voltage")))
        for index in range(1, self.rng.choice(_STORES)):
            chemistry = self.rng.choice([name for name in PRESETS if name != "ideal"])
            drive = self.rng.choice(("current", "voltage", "phase"))
            self.store(f"store{index}", chemistry, drive)
            if drive == "phase":
                bus |= {"bridge_reference": "store0", "bridge_ohm": self.size(0.4, 1e-3, 1e3)}

    def supercap(self):
        store = self.store("store0", self.shape.chemistry, "current")
        store_v = store["block_voltage_v"] * store["series"]
        max_v = self.size(12, 1.5, 600)
        min_v = self.size(7, 1, max_v * 0.99)
        if max_v < 0.8 * store_v and self.rng.random() < 0.5:
            store["port"]["drive"] = "duty"
        least_f = 41 * store_v * store["port"]["max_current_a"] / (max_v**2 - min_v**2)  # for a tick of one second
        self.tables["battery"]["cap"] = {
            "chemistry": "supercap",
            "capacitance_f": self.size(4000, min(max(least_f, 1), 1e7), 1e7),
            "min_voltage_v": min_v,
            "max_voltage_v": max_v,
        }
        self.tables["bus"] = {"formulation": self.rng.choice(("successive_lp", "successive_lp", "published_milp"))}

    def output_v(self):
        """Return the most that a tracked array's converter has to reach."""
        batteries = self.tables["battery"]
        if "cap" in batteries:
            return batteries["cap"]["max_voltage_v"]
        if "bus" in self.tables:
            return self.tables["bus"]["voltage_v"]
        return 1.25 * batteries["bank"].get("block_voltage_v", 48) * batteries["bank"].get("series", 1)

    def array(self, name):
        charger, layout = self.shape.charger, self.shape.layout
        array = self.tables["pv"][name] = {
            "peak_w": self.size(1500, 20, 1e6),
            "tilt_deg": self.size(30, 0, 90),
            "azimuth_deg": self.size(0, 0, 360),
        }
        if charger == "tracker" or layout == "supercap":
            array["tracker"] = self.rng.choice(("incremental_conductance", "perturb_and_observe"))
            array["mpp_v"] = self.size(1.5 * self.output_v(), max(1.06 * self.output_v(), 3), 650)
        if not self.wired:
            return
        if "tracker" in array:
            array["charger"] = self.device(name, "converter-pv")
        elif charger in _CHARGERS:
            array["charger"] = self.device(name, _CHARGERS[charger], rated_w=array["peak_w"])
            compensates = charger in ("epever", "srne") and PRESETS[self.shape.chemistry].lithium
            if layout == "bank" and not compensates:
                self.limit_by(self.device("gx", "victron-gx") if charger == "gx" else name)

    def load(self, name, priority):
        load = self.tables["load"][name] = {"priority": priority}
        if priority != "essential" or self.rng.random() < 0.3:
            load["power_w"] = self.size(150, 3, 1e6)
        if priority == "deferrable":
            load["hours_per_day"] = self.size(2, 0.05, 24)
        if self.wired and self.rng.random() < 0.85:
            load["switch"] = self.relay()

    def source(self, name, kind, rating, least_w, second_switch):
        if kind == "none":
            return
        source = self.tables[name] = {rating: self.size(2500, least_w, 1e6)}
        if name == "generator":
            source["start_soc"] = 0.55
        if not self.wired:
            return
        on_bus = self.shape.layout == "bus"
        if on_bus or self.rng.random() < 0.7:
            source["meter"] = self.device("gx", "victron-gx")
        if kind != "by hand":
            source["switch"] = self.relay()
        if kind != "by hand" and self.rng.random() < 0.5:
            source[second_switch] = self.relay()
        if kind == "limited" and not on_bus:
            source["charger"] = self.limit_by(self.device("gx", "victron-gx"))
