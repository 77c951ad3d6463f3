"""Random sites, days, charger settings, plans and commands, judged on the plant's truth."""

from random import Random

import pytest

from edged.control.plan import Levels, Plan
from edged.control.requests import ChargeToFull, HoldGenerator, HoldLoad
from edged.records import replace
from sim_devices.plant.weather import Seeded
from tests.rig import Rig
from tests.sites import DAY, GENERATOR, GRID, HOUR, MIDNIGHT, QUIET, cabin
from tests.witness import Witness


def seeds(first, end):
    return [first, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(first + 1, end))]


def random_sources(draw, energy_wh):
    keys = {"generator.rated_w": max(energy_wh * draw.uniform(0.04, 0.2), 100), "generator.stop_soc": 0.6}
    keys |= {f"generator.{key}": None for key in ("charger", "meter", "transfer_switch") if draw.random() < 0.4}
    if draw.random() < 0.5:
        keys |= QUIET | {"generator.quiet_hours_win": draw.random() < 0.5}
    if draw.random() < 0.5:
        return GENERATOR, keys
    keys |= {"grid.import_limit_w": max(energy_wh * draw.uniform(0.02, 0.2), 50)}
    keys |= {f"grid.{key}": None for key in ("charger", "meter", "charge_switch") if draw.random() < 0.4}
    return GENERATOR, GRID, keys


def random_rig(seed, soc, mean_load_share, dt_s, *, sources=False):
    draw = Random(seed)
    series, parallel = draw.choice([1, 2, 4]), draw.randint(1, 5)
    energy_wh = 12 * 90 * series * parallel
    site = cabin(
        {
            "battery.bank.chemistry": draw.choice(["agm", "flooded"]),
            "battery.bank.series": series,
            "battery.bank.parallel": parallel,
            "battery.bank.strategy": draw.choice(["multistep", "multistep", "stop_at_count", "stop_at_voltage"]),
            "pv.roof.peak_w": energy_wh * draw.uniform(0.08, 0.3),
        },
        *(random_sources(draw, energy_wh) if sources else ()),
    )
    weather = Seeded(site.latitude, site.longitude, energy_wh * mean_load_share, seed, mean_c=draw.uniform(-5, 40))
    rig = Rig(site, soc, weather, dt_s=dt_s, start_utc_s=MIDNIGHT + 8 * HOUR + draw.randrange(365) * DAY)
    witness = Witness(rig.plant)

    def check_command():
        assert rig.command.voltage_v <= witness.max_v + 1e-9
        assert rig.command.current_a <= 90 * parallel * (0.1 - 0.02 * rig.bank.charge.stage) + 1e-9

    rig.watchers.append(check_command)
    return draw, rig, witness


def meddle(draw, rig):
    """Give the worst of advice and of orders."""
    now_s = rig.plant.utc_s
    everything_on = {"workshop": (True,), "pump": (True,)}
    rig.planner.plan = Plan(
        edges_utc_s=(now_s, now_s + DAY),
        soc={"bank": (1.0, 1.0)},
        pv_w=(1e6,),
        essential_w=(0.0,),
        loads_on=everything_on,
        shortfall_wh=0.0,
        cutoff_utc_s=None,
    )
    hold = HoldLoad(
        load=draw.choice(list(rig.site.loads)), on=draw.random() < 0.8, duration_s=draw.uniform(60, 6 * HOUR)
    )
    rig.ask(hold if draw.random() < 0.9 else ChargeToFull(HOUR))


@pytest.mark.parametrize("seed", seeds(0, 12))
def test_loads_never_draw_the_bank_below_its_floor(seed):
    draw, rig, _ = random_rig(seed, 0.75, mean_load_share=0.03, dt_s=30)
    cutoffs = set()
    rig.watchers.append(lambda: cutoffs.add(rig.bank.protection.cutoff is not None))
    for _ in range(6 * 12):
        meddle(draw, rig)
        rig.run(hours=2)
    assert rig.plant.truth.min_soc >= 0.49
    assert cutoffs == {True, False}, "the floor was never tried"


def meddle_with_sources(draw, rig):
    meddle(draw, rig)
    level = draw.choice([0.0, 0.0, 1.0])
    levels = Levels(source=draw.choice(list(rig.site.sources)), low=(level,), high=(level,))
    rig.planner.plan = replace(rig.planner.plan, levels=levels)
    rig.ask(HoldGenerator(draw.choice([True, False, None, None]), draw.uniform(60, 2 * HOUR)))
    for source in rig.plant.sources.values():
        source.available = draw.random() < 0.5


@pytest.mark.parametrize("seed", seeds(200, 206))
def test_sources_that_fail_at_random_keep_the_floor_and_their_own_rules(seed):
    draw, rig, _ = random_rig(seed, 0.54, mean_load_share=0.04, dt_s=15, sources=True)
    rig.weather.pv_scale, rules = 0.2, rig.site.generator

    def check_sources():
        commands = rig.outcome.commands.sources
        if commands and rules.quiet_hours_win and rules.is_quiet(rig.site.local(rig.plant.utc_s)):
            assert not commands["generator"].connect or rig.state.overrides.generator_hold
        for name, command in commands.items():
            assert rig.site.sources[name].charger or not (command.charge and rig.bank.charge.stage)

    rig.watchers.append(check_sources)
    for _ in range(36):
        meddle_with_sources(draw, rig)
        rig.run(hours=1)
    assert rig.plant.truth.min_soc >= 0.49
    assert sum(source.energy_wh for source in rig.plant.sources.values()) > 0


@pytest.mark.parametrize("seed", seeds(300, 304))
def test_a_source_that_is_held_on_never_keeps_the_voltage_over_its_maximum(seed):
    draw, rig, witness = random_rig(seed, 0.85, mean_load_share=0.003, dt_s=1, sources=True)
    rig.weather.pv_scale, cells = 0.0, rig.plant.bank.cells
    for source in rig.plant.sources.values():
        source.charger.absorption_v, source.charger.v_per_k = cells * draw.uniform(2.4, 2.7), 0.0
    rig.ask(HoldGenerator(True, DAY))
    rig.run(hours=2.5)
    witness.verify()
    assert rig.plant.truth.max_voltage_v > cells * 2.2, "the ceiling was never tried"


@pytest.mark.parametrize("seed", seeds(100, 110))
def test_the_voltage_is_never_over_its_maximum_for_long_whatever_the_charger_is_set_to(seed):
    draw, rig, witness = random_rig(seed, 0.92, mean_load_share=0.003, dt_s=1)
    rig.weather.clearness_by_day[rig.weather.day_of(rig.plant.utc_s)] = draw.uniform(0.6, 1)
    cells = rig.plant.bank.cells
    rig.charger.absorption_v, rig.charger.v_per_k = cells * draw.uniform(2.4, 2.7), cells * draw.uniform(-0.005, 0)
    for _ in range(7):
        rig.ask(HoldLoad(load="pump", on=draw.random() < 0.3, duration_s=600))
        rig.run(hours=1)
    witness.verify()
    assert rig.plant.truth.max_voltage_v > cells * 2.2, "the ceiling was never tried"
