"""How long a replay's next step may be: long while nothing can change, and short near anything that may."""

from math import inf

from edged.arithmetic import INSTANT_S, at_most, clamp
from edged.battery.charge_profile import stage_end_v, taper_from_soc, voltages_at
from edged.battery.stages import Phase
from edged.control.backup.levels import default_levels, last_start_soc, reserve_soc
from edged.control.plan import Plan
from edged.control.state import BatteryState, GeneratorPhase, State
from edged.control.tick_context import START_GRACE_S
from edged.datafiles.series import Series
from edged.site.bus_checks import longest_tick_s
from edged.site.schema import Site
from sim_devices.plant.plant import Plant

IDLE_S = 900.0
LONG_S = 300.0
SHORT_S = 60.0
_BUS_STEP_S = 30.0
_GLANCE_S = 0.1
_REACHED_S = 0.01
_OF_WAY_TO_LEVEL = 0.7
_CHANGING = GeneratorPhase.WARMING, GeneratorPhase.COOLING
_NEAR_FLOOR = 0.005
_FAR_FROM_FLOOR = 0.08
_NEAR_STAGE_END_CELL_V = 0.04


def bus_tick_s(site: Site, series: Series) -> float:
    """Return the longest step of a site with a bus, which its rules take for their tick."""
    row_s = (series.end_utc_s - series.starts_utc_s[0]) / len(series.starts_utc_s)
    return max(min(_BUS_STEP_S, row_s, longest_tick_s(site)), site.tick_s)


class StepLength:
    """No step passes the end of a row or a whole quarter hour. An ideal store lands exactly on each level."""

    def __init__(self, site: Site, plant: Plant, series: Series) -> None:
        battery = site.bank
        self._site = site
        self._battery = battery
        self._plant = plant
        self._series = series
        self._row = 0
        self._row_end_s = -inf
        self._may_idle = not site.grid and all(load.priority == "essential" for load in site.loads.values())
        self._sharing = sum(load.power_w is None for load in site.loads.values()) or 1
        self._fixed_levels = [battery.cutoff_soc, battery.reconnect_soc, last_start_soc(battery)]
        if site.generator:
            levels = default_levels(battery, site.generator)
            self._fixed_levels += levels.start_soc, levels.stop_soc
        if site.grid:
            self._fixed_levels.append(reserve_soc(battery, site.grid))

    def next_s(self, state: State, plan: Plan | None) -> float:
        now_s = self._plant.utc_s
        just_after_s = now_s + INSTANT_S
        if just_after_s >= self._row_end_s:
            self._row = self._series.row_at(just_after_s)
            self._row_end_s = self._series.end_of(self._row)
        row_start_s = self._series.starts_utc_s[self._row]
        most_s = self._to_mark_s(now_s, LONG_S)
        if self._site.bus:  # the rules see each new row at once, as a tick would
            new_row = just_after_s - row_start_s < _GLANCE_S / 2
            return min(most_s, _GLANCE_S if new_row else self._site.tick_s)
        if state.since_start_s < START_GRACE_S:
            return min(most_s, START_GRACE_S)

        bank = state.bank
        soc_per_s = self._battery_w() / self._battery.energy_wh / 3600
        to_level_s = self._to_next_level_s(bank, plan, soc_per_s, just_after_s)
        if self._battery.ideal:
            return min(most_s, to_level_s)
        generator = state.backup.generator.phase
        if to_level_s > 1.5 * IDLE_S and now_s % LONG_S < INSTANT_S and self._is_idle(bank, generator, soc_per_s):
            return self._to_mark_s(now_s, IDLE_S)
        near_floor = soc_per_s < 0 and bank.soc.cautious < self._battery.cutoff_soc + _NEAR_FLOOR
        if near_floor or generator in _CHANGING or self._is_near_stage_end(bank, soc_per_s, now_s - row_start_s):
            return min(most_s, SHORT_S)
        return clamp(to_level_s * _OF_WAY_TO_LEVEL, SHORT_S, most_s)

    def _to_mark_s(self, now_s: float, every_s: float) -> float:
        mark_s = ((now_s + INSTANT_S) // every_s + 1) * every_s
        return (mark_s if mark_s < self._row_end_s else self._row_end_s) - now_s

    def _battery_w(self) -> float:
        """Return about what the bank will take in the coming step."""
        plant = self._plant
        sharing_on = 0
        fixed_w = 0.0
        for circuit in plant.circuits.values():
            if circuit.on and circuit.power_w is None:
                sharing_on += 1
            elif circuit.on:
                fixed_w += circuit.power_w or 0.0
        shared_w = self._series.loads_w[self._row] * sharing_on / self._sharing
        net_w = self._series.pvs_w[self._row] - plant.standby_w - shared_w - fixed_w
        for source in plant.sources.values():
            if source.run.closed and source.transfer.closed:
                net_w += source.rated_w if source.charge.closed else clamp(-net_w, 0.0, source.rated_w)
        return at_most(net_w, plant.battery_limit_a * plant.voltage_v)

    def _to_next_level_s(self, bank: BatteryState, plan: Plan | None, soc_per_s: float, utc_s: float) -> float:
        """Return the time until the SOC reaches a level at which the rules may switch something."""
        levels = self._fixed_levels
        if plan and plan.levels and plan.is_fresh(utc_s):
            step = plan.step_at(utc_s)
            last_soc = last_start_soc(self._battery, -(bank.mean_current_a or 0.0))
            levels = [*levels, plan.levels.low[step], plan.levels.high[step], last_soc]
        soonest_s = inf
        if soc_per_s:
            soc = bank.soc.cautious
            for level in levels:
                ahead_s = (level - soc) / soc_per_s
                if _REACHED_S < ahead_s < soonest_s:
                    soonest_s = ahead_s
        return soonest_s

    def _is_idle(self, bank: BatteryState, generator: GeneratorPhase, soc_per_s: float) -> bool:
        """Tell whether the bank just floats, or drains far above its floor, with nothing to switch."""
        if not self._may_idle or generator is not GeneratorPhase.OFF or bank.equalisation.voltage_raised:
            return False
        far_from_floor = bank.soc.cautious > self._battery.cutoff_soc + _FAR_FROM_FLOOR
        return far_from_floor and (soc_per_s < 0 or bank.charge.phase is Phase.FLOAT)

    def _is_near_stage_end(self, bank: BatteryState, soc_per_s: float, into_row_s: float) -> bool:
        battery = self._battery
        plant = self._plant
        if bank.charge.phase is not Phase.CHARGING:
            return False
        if into_row_s < 1 and soc_per_s > 0 and bank.soc.cautious > taper_from_soc(battery):
            return True  # a new row's sun can lift a nearly full bank to the stage's end at once
        end_v = stage_end_v(battery, voltages_at(battery, plant.temperature_c), bank.charge.stage)
        if plant.voltage_v >= end_v - battery.cells * _NEAR_STAGE_END_CELL_V:
            return True
        # A charger that holds its voltage lets the current taper.
        under_limit = plant.current_a < 0.99 * plant.battery_limit_a
        return under_limit and any(charger.throttled for charger in plant.chargers.values())
