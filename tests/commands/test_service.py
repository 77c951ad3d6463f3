"""edged as systemd runs it: separate processes, real time, real signals."""

import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from pymodbus.client import ModbusTcpClient

from edged.planner.worker.process import SolverProcess
from edged.simulation.broker import free_port
from tests.live import live
from tests.sites import GENERATOR, NO_BROKER, write_site

EDGED = [sys.executable, "-m", "edged"]


class Service:
    def __init__(self, folder):
        self.folder, self.port, self.processes = folder, free_port(), []
        urls = {f"device.{name}.url": f"modbus-tcp://127.0.0.1:{self.port}" for name in ("gx", "shunt", "mppt")}
        self.site = write_site(folder, urls, {"mqtt.url": f"mqtt://127.0.0.1:{free_port()}", "site.tick_s": 0.1})
        self.notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.notices.bind(f"\0edged-test-{self.port}")
        self.notices.settimeout(60)

    def start(self, command, *options, **streams):
        environment = os.environ | {"NOTIFY_SOCKET": f"@edged-test-{self.port}", "STATE_DIRECTORY": str(self.folder)}
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | streams
        self.processes.append(
            subprocess.Popen([*EDGED, command, self.site, *options], env=environment, text=True, **pipes)
        )
        return self.processes[-1]

    def register(self, address, value=None):
        with ModbusTcpClient("127.0.0.1", port=self.port) as client:
            if value is not None:
                client.write_register(address, value, device_id=100)
            return client.read_holding_registers(address, device_id=100).registers[0]

    def run_until_in_control(self, **streams):
        daemon = self.start("run", **streams)
        assert self.notices.recv(100) == b"READY=1\nWATCHDOG=1"
        while self.register(2705) != 45:
            assert self.notices.recv(100) == b"WATCHDOG=1"
        return daemon


@pytest.fixture
def service(tmp_path):
    service = Service(tmp_path)
    sim = service.start("sim")
    assert any("Serving" in line for line in sim.stdout)
    yield service
    for process in service.processes:
        process.kill()
        process.communicate()
    service.notices.close()


def test_it_feeds_the_watchdog_logs_json_and_stops_cleanly_on_sigterm(service):
    daemon = service.run_until_in_control()
    second = service.start("run")
    assert "Another edged is running" in second.communicate()[1]
    assert second.returncode == 2
    daemon.send_signal(signal.SIGTERM)
    out, err = daemon.communicate()
    assert (daemon.returncode, out) == (0, "")
    codes = [json.loads(line)["code"] for line in err.splitlines()]
    assert (codes[0], codes[-1]) == ("started", "stopped")
    assert codes.count("charge_started") == 1, "changes are logged, and not every tick"
    assert (service.register(806), service.register(807)) == (1, 0)


def test_a_log_on_a_full_disk_does_not_stop_control(service):
    with Path("/dev/full").open("w") as full:
        service.run_until_in_control(stderr=full)
    assert service.register(806) == 1


def test_after_a_crash_the_stop_command_undoes_a_limit_of_nothing(service):
    daemon = service.run_until_in_control()
    daemon.kill()
    daemon.wait()
    assert service.register(2705, 0) == 0
    assert service.start("safe", "--observe").wait() == 0
    assert service.register(2705) == 0
    service.start("safe").wait()
    assert service.register(2705) == 45


def test_a_fault_typed_into_the_simulator_shows_in_the_probe(service):
    sim = service.processes[0]
    print("shunt broken\nshunt absurd 600", file=sim.stdin, flush=True)
    assert "Type a line such as" in sim.stdout.readline()
    assert sim.stdout.readline() == "shunt: absurd for 600 s.\n"
    probe = service.start("probe")
    assert "327.67 V: NOT BELIEVABLE" in probe.communicate()[0]
    assert probe.returncode == 1


@pytest.mark.parametrize("table", ["", '\n[web]\nlisten = "127.0.0.1:{port}"\n'], ids=["mqtt", "http"])
def test_status_asks_the_daemon(service, edged, table):
    with service.site.open("a") as file:
        file.write(table.format(port=free_port()))
    if table:
        status, _, err = edged("status", service.site)
        assert (status, "Is it running?" in err) == (1, True)
    service.run_until_in_control()
    status, out, _ = edged("status", service.site)
    assert (status, "at 70%" in out, "Stage 1 of 5" in out) == (0, True, True)


def test_the_daemon_loads_no_solver():
    program = "import sys, edged.cli.main, edged.cli.run, edged.interfaces.web.routes\n"
    program += "sys.exit(bool({'cvxpy', 'numpy', 'sim_devices'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_the_daemon_does_not_load_rich_though_it_is_installed(tmp_path):
    program = "import sys; from edged.cli.main import main; main(['run', 'missing.toml', '--state-dir', '.'])\n"
    program += "print('structlog' in sys.modules, 'rich' in sys.modules); import rich"
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=tmp_path)
    assert (ended.returncode, ended.stdout) == (0, "True False\n")


RUNAWAY_SOLVER = """
from edged.planner.worker import child
from edged.planner import solve as solver
solver.solve = lambda *_: [bytes(32 << 20) for _ in range(64)] and exit("it was given 2 GB")
child.main()
"""


async def test_a_solver_that_runs_away_with_memory_dies_with_no_cgroup_and_control_goes_on(tmp_path):
    async with live(tmp_path, NO_BROKER, start=False) as rig:
        await rig.start(solver=SolverProcess([sys.executable, "-c", RUNAWAY_SOLVER]))
        await rig.until(lambda: ("plan", "plan_failed") in rig.alarms, 300)
        assert "MemoryError" in rig.daemon.planning.planner.error
        failed_s = rig.daemon.view.snapshot.monotonic_s
        await rig.until(lambda: rig.daemon.view.snapshot.monotonic_s > failed_s, 5)


HALF_THE_MEMORY = """
from edged.planner.worker import child
child._MEMORY_BYTES //= 2
child.main()
"""


async def test_a_real_plan_fits_in_half_of_the_solvers_memory(tmp_path):
    async with live(tmp_path, NO_BROKER, GENERATOR, start=False) as rig:
        await rig.start(solver=SolverProcess([sys.executable, "-c", HALF_THE_MEMORY]))
        planner = rig.daemon.planning.planner
        await rig.until(lambda: planner.plans or planner.error, 300)
        assert not planner.error
