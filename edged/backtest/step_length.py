"""How long a replay's next step may be: long while nothing can change, and short near anything that may."""

from edged.battery.charge_profile import stage_end_v, taper_from_soc, voltages_at
from edged.battery.stages import Phase
from edged.control.backup.levels import default_levels, last_start_soc, reserve_soc
from edged.control.plan import Plan
from edged.control.state import BatteryState, GeneratorPhase, State
from edged.control.tick import START_GRACE_S
from edged.datafiles.series import Series
from edged.site.bus_checks import longest_tick_s
from edged.site.schema import Site
from sim_devices.plant.plant import Plant

IDLE_S = 900.0
LONG_S = 300.0
SHORT_S = 60.0
_BUS_STEP_S = 30.0
_GLANCE_S = 0.1
_NEAR_FLOOR = 0.005
_FAR_FROM_FLOOR = 0.08
_NEAR_STAGE_END_CELL_V = 0.04


def bus_tick_s(site: Site, series: Series) -> float:
    """Return the longest step of a site with a bus, which its rules take for their tick."""
    row_s = (series.end_utc_s - series.starts_utc_s[0]) / len(series.starts_utc_s)
    return max(min(_BUS_STEP_S, row_s, longest_tick_s(site)), site.tick_s)


def next_step_s(site: Site, plant: Plant, series: Series, state: State, plan: Plan | None) -> float:
    """No step passes the end of a row or a whole quarter hour. An ideal store lands exactly on each level."""
    battery = site.bank
    bank = state.bank
    utc_s = plant.utc_s + 1e-3
    row = series.row_at(utc_s)
    most_s = min(series.end_of(row), (utc_s // LONG_S + 1) * LONG_S) - plant.utc_s
    if site.bus:  # the rules see each new row at once, as a tick would
        return min(most_s, _GLANCE_S if utc_s - series.starts_utc_s[row] < _GLANCE_S / 2 else site.tick_s)
    if state.running_s < START_GRACE_S:
        return min(most_s, START_GRACE_S)
    soc_per_s = _battery_w(plant, series.pvs_w[row], series.loads_w[row]) / battery.energy_wh / 3600
    ahead = [(level - bank.soc.cautious) / soc_per_s for level in _levels(site, bank, plan, utc_s)] if soc_per_s else []
    level_s = min((each for each in ahead if each > 1e-2), default=2 * IDLE_S)
    if battery.ideal:
        return min(most_s, level_s)
    if level_s > 1.5 * IDLE_S and plant.utc_s % LONG_S < 1e-3 and _is_idle(site, state, soc_per_s):
        return min(series.end_of(row), (utc_s // IDLE_S + 1) * IDLE_S) - plant.utc_s
    end_v = stage_end_v(battery, voltages_at(battery, plant.temperature_c), bank.charge.stage)
    # A new row's sun can lift a nearly full bank to the stage's end at once.
    may_jump = (
        plant.utc_s - series.starts_utc_s[row] < 1 and soc_per_s > 0 and bank.soc.cautious > taper_from_soc(battery)
    )
    near_v = plant.voltage_v >= end_v - battery.cells * _NEAR_STAGE_END_CELL_V
    near_stage = bank.charge.phase is Phase.CHARGING and (near_v or may_jump or _is_held_back(plant))
    near_floor = soc_per_s < 0 and bank.soc.cautious < battery.cutoff_soc + _NEAR_FLOOR
    changing = state.backup.generator.phase in (GeneratorPhase.WARMING, GeneratorPhase.COOLING)
    return min(most_s, SHORT_S if near_stage or near_floor or changing else max(level_s * 0.7, SHORT_S))


def _is_held_back(plant: Plant) -> bool:
    """Tell whether a charger holds its voltage, so that the current tapers."""
    throttled = any(charger.throttled for charger in plant.chargers.values())
    return throttled and plant.current_a < 0.99 * plant.battery_limit_a


def _is_idle(site: Site, state: State, soc_per_s: float) -> bool:
    """Tell whether the bank just floats, or drains far above its floor, with nothing to switch."""
    bank = state.bank
    sources = state.backup
    if site.grid or sources.generator.phase is not GeneratorPhase.OFF or bank.equalisation.voltage_raised:
        return False
    if any(load.priority != "essential" for load in site.loads.values()):
        return False
    return bank.soc.cautious > site.bank.cutoff_soc + _FAR_FROM_FLOOR and (
        soc_per_s < 0 or bank.charge.phase is Phase.FLOAT
    )


def _battery_w(plant: Plant, pv_w: float, load_w: float) -> float:
    """Return about what the bank will take in the coming step."""
    shared = [circuit.on for circuit in plant.circuits.values() if circuit.power_w is None]
    net_w = pv_w - plant.standby_w - load_w * sum(shared) / (len(shared) or 1)
    net_w -= sum((circuit.power_w or 0.0) * circuit.on for circuit in plant.circuits.values())
    for source in plant.sources.values():
        if source.run.closed and source.transfer.closed:
            net_w += source.rated_w if source.charge.closed else min(max(-net_w, 0.0), source.rated_w)
    return min(net_w, plant.battery_limit_a * plant.voltage_v)


def _levels(site: Site, bank: BatteryState, plan: Plan | None, utc_s: float) -> list[float]:
    battery = site.bank
    levels = [battery.cutoff_soc, battery.reconnect_soc, last_start_soc(battery)]
    if site.generator:
        levels += default_levels(battery, site.generator)
    if site.grid:
        levels.append(reserve_soc(battery, site.grid))
    if plan and plan.levels and plan.is_fresh(utc_s):
        step = plan.step_at(utc_s)
        levels += plan.levels.low[step], plan.levels.high[step], last_start_soc(battery, -(bank.mean_current_a or 0.0))
    return levels
