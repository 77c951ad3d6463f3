"""A crude plant that obeys the commands, so that the rules reach their slow states. It need not be accurate."""

from dataclasses import dataclass

from edged.battery.charge_profile import cell_ohm, rest_voltage_v

_FILLS_FROM_SOC = 0.9


@dataclass
class Bank:
    soc: float
    current_a: float = 0.0
    voltage_v: float = 0.0


class Plant:
    def __init__(self, site, rng):
        self.site, self.rng = site, rng
        self.banks = {name: Bank(soc=rng.random()) for name in site.batteries}
        self.loads_on = dict.fromkeys(site.loads, True)
        self.sources_w = dict.fromkeys(site.sources, 0.0)
        self.running = dict.fromkeys(site.sources, False)
        self.capacitor_soc, self.pv_w, self.throttled = rng.random(), 0.0, False
        self.change_scene()

    def change_scene(self):
        rng, site = self.rng, self.site
        self.sun_w = site.peak_w * rng.choice((0.0, 0.0, 0.3, 1.0, 1.0))
        self.load_w = site.bank.energy_wh * rng.choice((0.0, 0.005, 0.02, 0.1, 0.5))
        self.temperature_c = rng.choice((20.0, 20.0, 20.0, 20.0, -10.0, 44.0, 60.0))
        self.sources_work = rng.random() < 0.85
        if rng.random() < 0.3:  # a bank far larger than its array would else never get anywhere
            near = rng.choice((1.0, 0.99, site.bank.cutoff_soc, 0.0, rng.random()))
            for bank in self.banks.values():
                bank.soc = near

    def advance(self, commands, dt_s):
        site = self.site
        self.loads_on |= {name: command.on for name, command in commands.loads.items()}
        self.running |= {name: command.run and self.sources_work for name, command in commands.sources.items()}
        load_w = sum(site.loads[name].power_w or self.load_w for name, on in self.loads_on.items() if on)
        load_w = load_w if site.loads else self.load_w
        backup_w = sum(site.sources[name].most_w for name, running in self.running.items() if running)
        spare_w, taken_w = self.sun_w + backup_w - load_w, 0.0
        for name, battery in site.batteries.items():
            port = commands.ports.get(name)
            offered_a = port.current_a if port else spare_w / battery.nominal_v / len(site.batteries)
            self._flow(battery, self.banks[name], offered_a, commands.charge.get(name), dt_s)
            taken_w += self.banks[name].current_a * battery.nominal_v
        self.pv_w = min(max(load_w + taken_w, 0.0), self.sun_w)
        self.throttled = self.pv_w < 0.99 * self.sun_w
        bought_w = max(load_w + taken_w - self.pv_w, 0.0)
        self.sources_w = {name: min(bought_w, each.most_w) * self.running[name] for name, each in site.sources.items()}
        if site.capacitor:
            rise = (spare_w - taken_w) * dt_s / 3600 / site.capacitor.span_wh
            self.capacitor_soc = min(max(self.capacitor_soc + rise, 0.0), 1.0)

    @property
    def bus_v(self):
        return self.site.capacitor.voltage_at(self.capacitor_soc) if self.site.capacitor else self.site.bank.nominal_v

    def _flow(self, battery, bank, offered_a, charge, dt_s):
        most_a = min(charge.current_a, battery.capacity_ah) if charge else battery.charge_current_a
        fullness = max(bank.soc - _FILLS_FROM_SOC, 0.0) / (1 - _FILLS_FROM_SOC)
        accepted_a = most_a * (1 - fullness) + min(battery.last_stage_current_a / 2, most_a) * fullness
        bank.current_a = max(min(offered_a, accepted_a), -battery.capacity_ah)
        bank.soc = min(max(bank.soc + bank.current_a * dt_s / 3600 / battery.capacity_ah, 0.0), 1.0)
        bank.voltage_v = rest_voltage_v(battery, bank.soc) + battery.cells * cell_ohm(battery) * bank.current_a
        if bank.current_a > 0 and charge and not battery.ideal:
            bank.voltage_v += (charge.voltage_v - bank.voltage_v) * fullness
