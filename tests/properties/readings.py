"""Snapshots of the plant, spoilt in every way that gets past a driver's checks."""

from math import inf

from drivers.gauge import Bounds
from edged.battery.reading import BatteryReading, BmsLimits
from edged.control.snapshot import Chargers, PortReading, PvReading, Snapshot, SourceReading
from edged.daemon.equipment.plausible import plausible_ranges
from tests.properties.site_files import has_shunt

_FAULTS = ("missing", "flickering", "zero", "lowest", "highest", "frozen", "stuck", "jumping", "noisy", "reversed")
_SECTIONS_ADD_UP_WITHIN = 0.03


class Readings:
    def __init__(self, site, wiring, plant, rng):
        self.site, self.wiring, self.plant, self.rng = site, wiring, plant, rng
        self._bounds = {name: plausible_ranges(site, each) for name, each in {**site.batteries, "": site.bank}.items()}
        self._last = {}
        self.change_faults(0.0)

    def change_faults(self, share):
        """Give this share of the points a fault, which lasts until the next change."""
        self._share, self._faults = share, {}

    def snapshot(self, monotonic_s, utc_s, *, clock_trusted):
        site = self.site
        batteries = {name: self._battery(battery) for name, battery in site.batteries.items()}
        return Snapshot(
            monotonic_s=monotonic_s,
            utc_s=utc_s,
            batteries=batteries,
            pv={array.charger or array.name: self._array(array) for array in site.arrays.values()},
            loads_on={name: self._load_on(load) for name, load in site.loads.items()},
            clock_trusted=clock_trusted,
            generator=self._source("generator"),
            grid=self._source("grid"),
            ports={name: self._port(name) for name, battery in site.batteries.items() if battery.port},
            bus_v=self._read("bus", "bus_voltage_v", self.plant.bus_v) if site.bus else None,
            commanding=bool(site.devices),
            chargers=self._chargers(),
        )

    def _chargers(self):
        switched_on = self._flag("chargers", "on", True)
        return Chargers(
            all_limited=bool(self._flag("chargers", "limited", True)),
            limit_disabled=self._flag("chargers", "limit disabled", False),
            any_off=switched_on is False,
            all_on=switched_on is True,
        )

    def _fault(self, key):
        if key not in self._faults:
            self._faults[key] = self.rng.choice(_FAULTS) if self.rng.random() < self._share else None
            self._last[key, "stuck"] = self.rng.random()
        return self._faults[key]

    def _read(self, owner, point, true):
        rng, key = self.rng, (owner, point)
        bounds = self._bounds.get(owner, self._bounds[""]).get(point, Bounds())
        low, high, value = bounds.low, bounds.high, true
        match self._fault(key):
            case "missing":
                return None
            case "flickering" if rng.random() < 0.5:
                return None
            case "zero":
                value = 0.0
            case "lowest":
                value = low
            case "highest":
                value = high
            case "frozen":
                value = self._last.get(key, true)
            case "stuck":
                value = low + (high - low) * self._last[key, "stuck"]
            case "jumping":
                value = rng.choice((low, high, 0.0, 1e-9, true, rng.uniform(low, high)))
            case "noisy":
                value = true * rng.gauss(1.0, 0.1)
            case "reversed":
                value = -true
        self._last[key] = value
        return value if low <= value <= high else None

    def _flag(self, owner, point, true):
        match self._fault((owner, point)):
            case None:
                return true
            case "missing":
                return None
            case "zero" | "lowest":
                return False
            case "highest" | "stuck":
                return True
            case "reversed":
                return not true
        return self.rng.choice((True, False, None))

    def _battery(self, battery):
        name, bank, shunt = battery.name, self.plant.banks[battery.name], has_shunt(self.site, self.wiring, battery)
        voltage_v = self._read(name, "battery_voltage_v", bank.voltage_v)
        counted = shunt and voltage_v is not None
        watched = bool(self.wiring.block_monitor)
        return BatteryReading(
            voltage_v=voltage_v,
            current_a=self._read(name, "battery_current_a", bank.current_a) if counted else None,
            temperature_c=self._read(name, "battery_temperature_c", self.plant.temperature_c),
            monitor_soc=self._read(name, "soc", bank.soc) if counted else None,
            has_shunt=shunt,
            bms=self._bms(battery) if battery.bms else None,
            sections_v=self._sections_v(battery, voltage_v) if watched and voltage_v else None,
            balance_a=self._balance_a(battery) if watched and battery.balancer else (),
            has_sections=watched,
            sample_gap_s=self.rng.choice((0.0, 1.0, 30.0)) if self._fault((name, "pace")) else None,
        )

    def _bms(self, battery):
        name = battery.name
        limits = {
            "charge_a": self._read(name, "max_charge_current_a", battery.charge_current_a),
            "charge_v": self._read(name, "max_charge_voltage_v", battery.max_voltage_v),
            "discharge_a": self._read(name, "max_discharge_current_a", battery.capacity_ah / 4),
        }
        if None in limits.values():
            return None
        return BmsLimits(**{key: inf if self._fault((name, key)) else value for key, value in limits.items()})

    def _sections_v(self, battery, bank_v):
        name, series = battery.name, battery.series
        if "block_1_v" in self.wiring.profiles[self.wiring.block_monitor].point:
            sections_v = [self._read(name, f"block_{n + 1}_v", bank_v / series) for n in range(series)]
            if None in sections_v:
                return None
            if self._fault((name, "sum")) is None:  # or most faults of one block would be caught by the sum
                sections_v = [min(each * bank_v / (sum(sections_v) or 1), 2 * bank_v) for each in sections_v]
        else:
            lower_v = bank_v * (series // 2) / series
            if self._fault((name, "midpoint")):
                lower_v += (self._last[(name, "midpoint"), "stuck"] * 1.8 - 0.9) * battery.nominal_cell_v
            sections_v = [lower_v, bank_v - lower_v]
        return tuple(sections_v) if abs(sum(sections_v) - bank_v) <= _SECTIONS_ADD_UP_WITHIN * bank_v else None

    def _balance_a(self, battery):
        sides_a = tuple(self._read(battery.name, f"block_{n + 1}_a", 0.0) for n in range(min(battery.series, 8)))
        return () if None in sides_a or len(sides_a) < battery.series else sides_a

    def _array(self, array):
        name, plant = array.name, self.plant
        if self.site.devices and not array.charger:
            return PvReading()
        true_w = plant.pv_w * array.peak_w / self.site.peak_w
        power_w, throttled = self._read(name, "pv_power_w", true_w), bool(self._flag(name, "limit", plant.throttled))
        if array.charger not in self.site.tracked:
            current_a = self._read(name, "output_current_a", true_w / plant.bus_v)
            if power_w is None:
                return PvReading(current_a=current_a)
            return PvReading(power_w=max(power_w, 0.0), current_a=current_a, throttled=throttled)
        output_v = self._read(name, "bus_voltage_v", plant.bus_v)
        if power_w is None or output_v is None:
            return PvReading()
        return PvReading(
            power_w=max(power_w, 0.0),
            current_a=max(power_w, 0.0) / max(output_v, 0.5),
            throttled=throttled,
            array_v=self._read(name, "array_voltage_v", array.mpp_v),
            array_a=self._read(name, "array_current_a", true_w / array.mpp_v),
            output_v=output_v,
            converter_limits=throttled and bool(self._flag(name, "own limit", False)),
        )

    def _load_on(self, load):
        if self.site.devices and not load.switch:
            return True
        return self._flag(load.name, "on", self.plant.loads_on[load.name])

    def _source(self, name):
        source, wired = self.site.sources.get(name), bool(self.site.devices)
        if source is None:
            return SourceReading()
        running = self._flag(name, "running", self.plant.running[name])
        power_w = self._read(name, f"{name}_power_w", self.plant.sources_w[name])
        return SourceReading(
            running=running if source.switch or not wired else None,
            power_w=power_w if source.meter or not wired else None,
            stopping=bool(running and self._flag(name, "stopping", False)),
        )

    def _port(self, name):
        bank = self.plant.banks[name]
        bus_w = self._read(name, "bus_power_w", bank.voltage_v * bank.current_a)
        return PortReading(bus_w=bus_w, running=bool(self._flag(name, "running", True)))
