"""Playing a schedule and a source's levels through one scenario, as the rules would."""

from edged.control.plan import Levels
from edged.forecast.ensemble import Scenario
from edged.planner.problem import Problem

Schedule = dict[str, tuple[bool, ...]]

_GENERATOR_PARTS = 3  # of a step, since a run begins and ends within one


class Rollout:
    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        self._problem = problem
        self._schedule = schedule
        battery = problem.battery
        self._cut_off = battery.cut_off
        self._shed = battery.shed
        self.run_s = problem.generator.run_s if problem.generator else None  # None while it is off
        self.soc = battery.soc
        self.socs = [battery.soc]
        self.source_w: list[float] = []
        self.running: dict[str, list[bool]] = {name: [] for name in schedule}
        self.shortfall_wh = 0.0
        self.cutoff_utc_s: float | None = None
        self.full_utc_s: float | None = None

    def advance(self, scenario: Scenario, low: float = 0.0, high: float = 0.0) -> None:
        """Take the next step."""
        problem = self._problem
        battery = self._problem.battery
        step = len(self.source_w)
        start_s, end_s = problem.edges_utc_s[step : step + 2]
        self._shed = self.soc < (battery.unshed_soc if self._shed else battery.shed_soc)
        self._cut_off = self._cut_off and self.soc < battery.reconnect_soc
        flexible_w = 0.0
        for load in problem.loads:
            spared = self._shed and load.fixed[step] is not True and not (problem.grid and self.soc <= high)
            on = self._schedule[load.name][step] and not (self._cut_off or spared)
            self.running[load.name].append(on)
            flexible_w += load.power_w * on
        parts = _GENERATOR_PARTS if problem.generator else 1
        part_s = (end_s - start_s) / parts
        given_w = 0.0
        for part in range(parts):
            net_w = scenario.pv_w[step] - flexible_w
            load_w = scenario.load_w[step]
            source_w = self._source_w(step, net_w - load_w, part_s / 3600, low, high)
            self._move(start_s + part * part_s, part_s / 3600, net_w + source_w, load_w, carried=source_w > 0)
            given_w += source_w / parts
        self.source_w.append(given_w)
        self.socs.append(self.soc)
        if self.soc >= 1 - 1e-9 and self.full_utc_s is None:
            self.full_utc_s = end_s

    def _source_w(self, step: int, net_w: float, hours: float, low: float, high: float) -> float:
        battery = self._problem.battery
        grid = self._problem.grid
        generator = self._problem.generator
        room_w = battery.accepted_w(self.soc, hours)
        if grid:
            low = max(low, grid.floor_soc)
            high = max(high, grid.floor_soc)
            to_low_w = (low - self.soc) * battery.energy_wh / battery.efficiency / hours
            to_high_w = min(high - self.soc, 0.0) * battery.energy_wh / hours
            return min(max((min(to_low_w, room_w) if to_low_w > 0 else to_high_w) - net_w, 0.0), grid.limit_w)
        if generator is None or generator.barred[step]:
            self.run_s = None
            return 0.0
        falling_to = self.soc + min(net_w, 0.0) * hours / battery.energy_wh
        if self.run_s is not None and self.run_s >= generator.min_run_s and self.soc >= high - 1e-9:
            self.run_s = None
        if self.run_s is None and (falling_to <= generator.floor_soc or self.soc <= low or self._cut_off):
            self.run_s = 0.0
        if self.run_s is None:
            return 0.0
        self.run_s += hours * 3600
        return min(max(room_w - net_w, 0.0), generator.rated_w)

    def _move(self, utc_s: float, hours: float, offered_w: float, load_w: float, *, carried: bool) -> None:
        battery = self._problem.battery
        lit_share = 0.0 if self._cut_off and not (carried and offered_w >= load_w) else 1.0
        net_w = offered_w - load_w * lit_share
        if net_w >= -1e-6:
            stored_wh = min(net_w, battery.accepted_w(self.soc, hours)) * hours * battery.efficiency
            self.soc = min(1.0, self.soc + stored_wh / battery.energy_wh)
        else:
            wanted = -net_w * hours / battery.energy_wh
            left = max(self.soc - battery.cutoff_soc, 0.0)
            if wanted > left + 1e-9:
                lit_share = left / wanted
                self._cut_off = battery.reconnect_soc > battery.cutoff_soc
            self.soc -= min(wanted, left)
        if lit_share < 1 and load_w > 0:
            self.shortfall_wh += load_w * hours * (1 - lit_share)
            self.cutoff_utc_s = self.cutoff_utc_s or utc_s + lit_share * hours * 3600


def roll_out(problem: Problem, schedule: Schedule, scenario: Scenario, levels: Levels | None = None) -> Rollout:
    """With no levels, a source only holds the floor."""
    rollout = Rollout(problem, schedule)
    for step in range(len(scenario.pv_w)):
        rollout.advance(scenario, *((levels.low[step], levels.high[step]) if levels else ()))
    return rollout


def frugal(problem: Problem) -> Schedule:
    return {load.name: tuple(bool(fixed) for fixed in load.fixed) for load in problem.loads}
