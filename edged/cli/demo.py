"""edged demo"""

import argparse
import asyncio
import json
import logging
import sys
import tempfile
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from edged.backtest.foresight import taught
from edged.cli.data import open_series, site_utc_s
from edged.cli.live_view import LiveView
from edged.cli.run import on_stop_signal, open_site
from edged.control.backup.capabilities import generator_of
from edged.control.backup.levels import default_levels
from edged.daemon import logs
from edged.daemon.daemon import Daemon
from edged.daemon.equipment.roles import Wiring
from edged.daemon.planning.plan_runner import PlanRunner
from edged.daemon.storage.state_file import StateFile
from edged.forecast.history import History
from edged.interfaces.attach import attach_interfaces
from edged.planner.planner import Planner
from edged.planner.worker.process import SolverProcess
from edged.simulation.bench import LOOPBACK, Bench
from edged.simulation.broker import free_port, local_broker
from edged.simulation.plant import build_plant, made_up_weather, middle_soc, summarise, unbalance
from edged.site.address import Address
from edged.site.bus_checks import longest_tick_s
from edged.site.schema import Site
from edged.site.web import Web
from sim_devices.fast_time import FastTimeLoop
from sim_devices.plant.weather import Recorded, Weather

_START_SOC = 0.85
_UNBALANCED_START_SOC = 0.7
_UNBALANCED_SPREAD = 0.12
_UNBALANCED_HOURS = 8.0
_DEFAULT_HOURS = 48.0
_BUS_HOURS = 24.0
_DEFAULT_START = "2026-03-20T05:00"  # an equinox, so that any latitude has a day and a night
_FIRST_DAYS_CLEARNESS = (1.0, 0.05)  # a full charge, and then a day for the plan to deal with
# a low bank and a dark day, so that it runs soon
_GENERATOR_HEADROOM = 0.06
_GENERATOR_CLEARNESS = (0.05, 1.0)
_BANK_DRAWN_PER_H = 0.02
_TICKS_PER_REAL_S = 120
_LONGEST_TICK_S = 30.0


@dataclass(frozen=True)
class Scenario:
    weather: Weather
    history: History
    start_utc_s: float
    duration_s: float


def main(arguments: argparse.Namespace) -> int:
    site, wiring = open_site(arguments.site)
    longest_s = min(_LONGEST_TICK_S, longest_tick_s(site))
    site = replace(site, tick_s=min(max(site.tick_s, arguments.speed / _TICKS_PER_REAL_S), longest_s))
    scenario = _recorded(site, arguments) if arguments.data else _made_up(site, arguments)
    logs.configure(logging.WARNING)
    view = LiveView(site, sys.stderr if arguments.json else sys.stdout, progress_only=arguments.json)
    with asyncio.Runner(loop_factory=lambda: FastTimeLoop(arguments.speed)) as runner:
        summary = runner.run(_run(site, wiring, scenario, view))
    view.finish(summary)
    if arguments.json:
        print(json.dumps(summary, indent=2))
    return 0


def _made_up(site: Site, arguments: argparse.Namespace) -> Scenario:
    weather = made_up_weather(site, load_scale=arguments.load_scale, pv_scale=arguments.pv_scale)
    if not site.arrays:  # the demand is else sized by them
        weather.mean_load_w = site.bank.energy_wh * _BANK_DRAWN_PER_H * arguments.load_scale
    start_utc_s = site_utc_s(site, arguments.start or datetime.fromisoformat(_DEFAULT_START))
    clearness = _GENERATOR_CLEARNESS if generator_of(site) else _FIRST_DAYS_CLEARNESS
    weather.clearness_by_day = dict(enumerate(clearness, weather.day_of(start_utc_s)))
    hours = arguments.hours or (_UNBALANCED_HOURS if site.bank.balancer else _BUS_HOURS if site.bus else _DEFAULT_HOURS)
    return Scenario(weather, History(), start_utc_s, hours * 3600)


def _recorded(site: Site, arguments: argparse.Namespace) -> Scenario:
    duration_s = arguments.hours and arguments.hours * 3600
    series, start_utc_s, end_utc_s, _ = open_series(site, arguments, duration_s, longest_s=_DEFAULT_HOURS * 3600)
    weather = Recorded(series.starts_utc_s, series.loads_w, series.pvs_w, site.peak_w)
    return Scenario(weather, taught(site, series, start_utc_s), start_utc_s, end_utc_s - start_utc_s)


def _start_soc(site: Site) -> float:
    if site.bank.balancer:
        return _UNBALANCED_START_SOC
    if site.bus:
        return middle_soc(site)
    generator = generator_of(site)
    if generator is None:
        return _START_SOC
    return min(default_levels(site.bank, generator).start_soc + _GENERATOR_HEADROOM, _START_SOC)


async def _run(site: Site, wiring: Wiring, scenario: Scenario, view: LiveView) -> dict[str, Any]:
    loop = asyncio.get_running_loop()
    assert isinstance(loop, FastTimeLoop)
    plant = build_plant(
        site, scenario.weather, scenario.start_utc_s, _start_soc(site), max_step_s=min(site.tick_s, 3.0)
    )
    if site.bank.balancer:
        unbalance(plant, _UNBALANCED_SPREAD)
    bench = Bench(site, plant)
    planner = Planner(site, scenario.history)
    with tempfile.TemporaryDirectory(prefix="edged-") as folder, StateFile(Path(folder)) as state_file:
        async with local_broker(free_port()) as broker, bench.serve(broker) as served:
            planning = PlanRunner(planner, SolverProcess(reuse=True), loop.real_time)
            web = replace(site.web or Web(), listen=Address("http", LOOPBACK, free_port()))
            daemon = Daemon(replace(served, web=web), wiring, state_file, utc=bench.utc_s, planning=planning)
            attach_interfaces(daemon)
            daemon.listeners.append(view.on_tick)
            view.start(broker, web.listen, daemon.stop)
            ended = asyncio.Event()
            on_stop_signal(ended.set)
            loop.call_later(scenario.duration_s, ended.set)
            running = asyncio.create_task(daemon.run())
            running.add_done_callback(lambda _: ended.set())
            await ended.wait()
            bench.catch_up()
            summary = summarise(site, plant, planner.plans, planner.failures)
            daemon.stop()
            await running
    return summary
