"""The real daemon against simulated devices, over real sockets, in fast time."""

import asyncio
import json
import socket
from contextlib import AsyncExitStack, asynccontextmanager, nullcontext, suppress
from dataclasses import replace

import aiomqtt
from structlog.processors import format_exc_info
from structlog.testing import capture_logs

from edged.daemon.daemon import Daemon
from edged.daemon.equipment.wiring import load_wired
from edged.daemon.lifecycle.safe import make_safe
from edged.daemon.planning.plan_runner import PlanRunner
from edged.daemon.storage.state_file import StateFile
from edged.interfaces.attach import attach_interfaces
from edged.planner.planner import Planner
from edged.simulation.bench import Bench
from edged.simulation.plant import build_plant
from edged.site.address import Address
from sim_devices.mqtt_node import Node
from sim_devices.plant.weather import Steady
from tests.sites import NOON, write_site


class NoSolver:
    """Leaves the site to the rules."""

    async def solve(self, problem):
        await asyncio.Event().wait()

    async def close(self):
        pass


class Live:
    def __init__(self, folder, site, wiring, bench):
        self.state_dir, self.site, self.wiring = folder / "state", site, wiring
        self.bench, self.plant, self.weather, self.devices = bench, bench.plant, bench.plant.weather, bench.devices
        self.events, self.clock_error_s = [], 0
        self.daemon = self._task = self._store = None

    async def start(self, *, observe=False, solver=None, wait_for_solver=True):
        loop = asyncio.get_running_loop()
        patience = loop.real_time if solver and wait_for_solver else nullcontext
        self._store = StateFile(self.state_dir).__enter__()
        planning = PlanRunner(Planner(self.site), solver or NoSolver(), patience)
        self.daemon = Daemon(self.site, self.wiring, self._store, observe=observe, utc=self.utc_s, planning=planning)
        self.daemon.listeners.append(lambda _, events: self.events.extend(events))
        attach_interfaces(self.daemon)
        self._task = asyncio.create_task(self.daemon.run())
        await self.until(lambda: self.daemon.view, 6, every_s=0.1)

    async def stop(self):
        self.daemon.stop()
        await self._end()

    async def kill(self):
        """End it with no save and no safe settings, as a power cut does."""
        self._task.cancel()
        await self._end()

    async def safe(self):
        """Do as `edged safe` does, and return whether it succeeded."""
        with StateFile(self.state_dir) as store:
            return await make_safe(self.site, self.wiring, store, self.utc_s)

    async def _end(self):
        task, self._task = self._task, None
        with suppress(asyncio.CancelledError):
            await task
        self._store.__exit__()

    def utc_s(self):
        return self.bench.utc_s() + self.clock_error_s

    async def run(self, seconds):
        await asyncio.sleep(seconds)
        self._catch_up()

    async def until(self, condition, within_s, every_s=None):
        """Return the time that it took."""
        loop = asyncio.get_running_loop()
        started_s = loop.time()
        while not condition():
            view = self.daemon and self.daemon.view
            assert loop.time() - started_s < within_s, view and (view.outcome.reasons, view.alarms)
            await self.run(every_s or self.site.tick_s)
        return loop.time() - started_s

    def _catch_up(self):
        self.bench.catch_up()
        if self._task and self._task.done():
            self._task.result()

    @property
    def bank(self):
        return self.daemon.view.outcome.state.batteries["bank"]

    @property
    def reading(self):
        return self.daemon.view.snapshot.batteries["bank"]

    @property
    def alarms(self):
        return {(subject, reason.code) for subject, reason in self.daemon.view.alarms}

    def on(self, load):
        return self.plant.circuits[load].on

    def count_switchings(self, load):
        """Return a list that gains the load's new state and the true SOC at each switching."""
        switchings, states = [], [self.on(load)]

        def watch(_):
            if self.on(load) != states[-1]:
                states.append(self.on(load))
                switchings.append((self.on(load), self.plant.bank.soc))

        self.plant.watchers.append(watch)
        return switchings

    def count_moves(self, relay):
        """Return a list that gains the plant's time at each move of the relay."""
        moves, states = [], [relay.closed]

        def watch(_):
            if relay.closed != states[-1]:
                states.append(relay.closed)
                moves.append(self.plant.now_s)

        self.plant.watchers.append(watch)
        return moves

    def alarm(self, code):
        """Return the alarm's text, or None."""
        return next((reason.text for _, reason in self.daemon.view.alarms if reason.code == code), None)

    def reason(self, subject):
        return self.daemon.view.outcome.reasons[subject]

    def written(self, address):
        """Return each value that function 6 has carried to the register, as seen on the wire."""
        requests = [request for bus in self.bench.buses.values() for _, request in bus.writes]
        return [int.from_bytes(each[3:5]) for each in requests if each[:3] == b"\x06" + address.to_bytes(2)]


@asynccontextmanager
async def live(
    folder, *edits, broker=None, soc=0.8, weather=None, tick_s=1, start_utc_s=NOON, start=True, faulty=False
):
    """Unless it is made `faulty` on purpose, the daemon may log no error."""
    site, wiring = load_wired(write_site(folder, *edits))
    plant = build_plant(site, weather or Steady(), start_utc_s, soc, max_step_s=min(tick_s, 3))
    bench = Bench(site, plant)
    for device in bench.devices.values():
        if isinstance(device, Node):
            device.wakes_every_s = max(device.wakes_every_s, tick_s / 2)
    with capture_logs([format_exc_info]) as logs:
        async with bench.serve(broker.address if broker else Address("mqtt")) as served:
            rig = Live(folder, replace(served, tick_s=tick_s, mqtt=broker and served.mqtt), wiring, bench)
            rig.logs = logs
            try:
                if start:
                    await rig.start()
                yield rig
            finally:
                if rig._task:
                    await rig.kill()
    errors = [entry for entry in logs if entry["log_level"] == "error"]
    assert faulty or not errors, errors[0].get("exception", errors[0])


class Operator:
    """A client of the broker that hears everything under edged/cabin/."""

    def __init__(self, client):
        self.client, self.heard, self.retained = client, {}, set()

    def latest(self, topic):
        return self.heard.get(topic, [None])[-1]

    async def command(self, name, payload="", **options):
        """Send a command, and return the answer."""
        results = self.heard.setdefault("result", [])
        before = len(results)
        await self.client.publish(f"edged/cabin/command/{name}", payload, **options)
        async with asyncio.timeout(60):
            while len(results) == before:
                await asyncio.sleep(0.1)
        return results[-1]

    async def listen(self):
        with suppress(aiomqtt.MqttError):
            async for message in self.client.messages:
                topic = message.topic.value.removeprefix("edged/cabin/")
                payload = message.payload.decode() if topic == "availability" else json.loads(message.payload)
                self.heard.setdefault(topic, []).append(payload)
                if message.retain:
                    self.retained.add(topic)


@asynccontextmanager
async def operator(broker):
    nodelay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with AsyncExitStack() as stack:
        client = await stack.enter_async_context(aiomqtt.Client("127.0.0.1", broker.own_port, socket_options=nodelay))
        await client.subscribe(
            [(f"edged/cabin/{topic}", 0) for topic in ("availability", "state", "plan", "event", "result")]
        )
        person = Operator(client)
        stack.callback(asyncio.create_task(person.listen()).cancel)
        await asyncio.sleep(0.1)
        yield person
