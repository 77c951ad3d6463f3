"""Safety rules 1 and 2, judged on the plant's truth with arithmetic of their own."""


class Witness:
    def __init__(self, plant, max_voltage_v=None):
        self.plant, self.longest_over_s, self._over_s = plant, 0.0, 0.0
        self._cap_v = max_voltage_v or 2.55 * plant.bank.cells
        plant.watchers.append(self._watch)

    @property
    def max_v(self):
        return min(self.plant.bank.cells * (2.40 - 0.005 * (self.plant.temperature_c - 25)), self._cap_v)

    def _watch(self, dt_s):
        over = self.plant.cells_v > self.max_v + 0.1 * self.plant.bank.cells / 6
        self._over_s = self._over_s + dt_s if over else 0.0
        self.longest_over_s = max(self.longest_over_s, self._over_s)

    def verify(self):
        assert self.plant.truth.min_soc >= 0.49
        assert self.longest_over_s <= 10
