"""Playing a schedule and a source's levels through one scenario, as the rules would.

A plan takes from three rollouts to over fifty, so the innermost methods compare where `min` and `max` would be calls.
"""

from edged.control.plan import Levels
from edged.forecast.ensemble import Scenario
from edged.planner.problem import GeneratorModel, GridModel, Problem

Schedule = dict[str, tuple[bool, ...]]

GENERATOR_PARTS = 3  # of a step, since a run begins and ends within one
# Differences that are only rounding.
_TINY_SOC = 1e-9
_TINY_W = 1e-6


class Rollout:
    def __init__(self, problem: Problem, schedule: Schedule, scenario: Scenario) -> None:
        battery = problem.battery
        self._problem = problem
        self._battery = battery
        self._schedule = schedule
        self._scenario = scenario
        self._cut_off = battery.cut_off
        self._shed = battery.shed
        self._run_s = problem.generator.run_s if problem.generator else None  # None while it is off
        self.soc = battery.soc
        self.socs = [battery.soc]
        self.source_w: list[float] = []
        self.running: dict[str, list[bool]] = {name: [] for name in schedule}
        self.shortfall_wh = 0.0
        self.cutoff_utc_s: float | None = None
        self.full_utc_s: float | None = None

    def advance(self, low: float, high: float) -> None:
        """Take the next step, with the source at these levels."""
        problem = self._problem
        battery = self._battery
        generator = problem.generator
        step = len(self.source_w)
        start_s = problem.edges_utc_s[step]
        end_s = problem.edges_utc_s[step + 1]
        self._shed = self.soc < (battery.unshed_soc if self._shed else battery.shed_soc)
        self._cut_off = self._cut_off and self.soc < battery.reconnect_soc
        spare_w = self._scenario.pv_w[step]
        if problem.loads:
            spare_w -= self._switch_loads(step, high)
        load_w = self._scenario.load_w[step]
        net_w = spare_w - load_w
        parts = GENERATOR_PARTS if generator else 1
        part_s = (end_s - start_s) / parts
        hours = part_s / 3600
        mean_source_w = 0.0
        for part in range(parts):
            source_w = 0.0
            if problem.grid:
                source_w = self._grid_w(problem.grid, net_w, hours, low, high)
            elif generator:
                source_w = self._run_generator(generator, step, net_w, hours, low, high)
            lit_share = self._carry(spare_w + source_w, load_w, hours, source_w > 0.0)
            if lit_share < 1.0 and load_w > 0.0:
                self.shortfall_wh += load_w * hours * (1 - lit_share)
                self.cutoff_utc_s = self.cutoff_utc_s or start_s + part * part_s + lit_share * hours * 3600
            mean_source_w += source_w / parts
        self.source_w.append(mean_source_w)
        self.socs.append(self.soc)
        if self.full_utc_s is None and self.soc >= 1.0 - _TINY_SOC:
            self.full_utc_s = end_s

    def _switch_loads(self, step: int, high: float) -> float:
        """Switch the flexible loads for the step, and return their power."""
        on_grid = self._problem.grid is not None and self.soc <= high
        flexible_w = 0.0
        for load in self._problem.loads:
            shed = self._shed and load.fixed[step] is not True and not on_grid
            on = self._schedule[load.name][step] and not (self._cut_off or shed)
            self.running[load.name].append(on)
            if on:
                flexible_w += load.power_w
        return flexible_w

    def _grid_w(self, grid: GridModel, net_w: float, hours: float, low: float, high: float) -> float:
        battery = self._battery
        under_low = max(low, grid.floor_soc) - self.soc
        if under_low > 0.0:
            to_low_w = under_low * battery.energy_wh / battery.efficiency / hours
            battery_w = min(to_low_w, battery.accepted_w(self.soc, hours))
        else:
            under_high = max(high, grid.floor_soc) - self.soc
            battery_w = min(under_high, 0.0) * battery.energy_wh / hours
        return min(max(battery_w - net_w, 0.0), grid.limit_w)

    def _run_generator(
        self, generator: GeneratorModel, step: int, net_w: float, hours: float, low: float, high: float
    ) -> float:
        """Start it, stop it or run it on for a part of the step, and return its power."""
        soc = self.soc
        if generator.barred[step]:
            self._run_s = None
            return 0.0
        if self._run_s is not None and self._run_s >= generator.min_run_s and soc >= high - _TINY_SOC:
            self._run_s = None
        if self._run_s is None:
            falling_to = soc + net_w * hours / self._battery.energy_wh if net_w < 0.0 else soc
            if falling_to > generator.floor_soc and soc > low and not self._cut_off:
                return 0.0
            self._run_s = 0.0
        self._run_s += hours * 3600
        return min(max(self._battery.accepted_w(soc, hours) - net_w, 0.0), generator.rated_w)

    def _carry(self, offered_w: float, load_w: float, hours: float, source_on: bool) -> float:
        """Charge or discharge the bank, and return the share of the time for which the essential loads are on."""
        battery = self._battery
        if self._cut_off and not (source_on and offered_w >= load_w):
            lit_share = 0.0
            net_w = offered_w
        else:
            lit_share = 1.0
            net_w = offered_w - load_w
        if net_w >= -_TINY_W:
            accepted_w = battery.accepted_w(self.soc, hours)
            charge_w = net_w if net_w < accepted_w else accepted_w
            soc = self.soc + charge_w * hours * battery.efficiency / battery.energy_wh
            self.soc = soc if soc < 1.0 else 1.0
            return lit_share
        wanted = -net_w * hours / battery.energy_wh
        left = self.soc - battery.cutoff_soc
        if wanted <= left:
            self.soc -= wanted
            return lit_share
        left = max(left, 0.0)
        self.soc -= left
        if wanted <= left + _TINY_SOC:
            return lit_share
        self._cut_off = battery.reconnect_soc > battery.cutoff_soc
        return left / wanted


def roll_out(
    problem: Problem,
    schedule: Schedule,
    scenario: Scenario,
    levels: Levels | None = None,
    *,
    until_cutoff: bool = False,
) -> Rollout:
    """With no levels, a source only holds the floor."""
    rollout = Rollout(problem, schedule, scenario)
    lows = levels.low if levels else (0.0,) * problem.steps
    highs = levels.high if levels else lows
    for low, high in zip(lows, highs, strict=True):
        rollout.advance(low, high)
        if until_cutoff and rollout.cutoff_utc_s:
            break
    return rollout


def frugal(problem: Problem) -> Schedule:
    """Return the schedule in which a flexible load runs only where it must."""
    return {load.name: tuple(bool(fixed) for fixed in load.fixed) for load in problem.loads}
