"""A backtest's policies in processes of their own."""

import io
import os
import signal
import subprocess
import sys
import time
from array import array
from contextlib import suppress
from pathlib import Path

import pytest

from edged.backtest import policies, worker
from edged.backtest.policy_run import Backtest, run_policy
from edged.cli import progress
from edged.cli.main import main
from edged.datafiles.series import Series
from edged.site.load import EXAMPLES, load_site
from tests.sites import DAY, MIDNIGHT

ON_TWO_CORES = """
import signal
import sys
from edged.backtest import policies
from edged.cli import progress
from edged.cli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job inherits "ignore"
policies.usable_cores = lambda: 2
progress._LINE_EVERY_S = 0
sys.exit(main())
"""


@pytest.fixture
def data(tmp_path):
    """A dull year with a steady 800 W."""
    rows = (f"{int(MIDNIGHT) + 3600 * hour},800,{900 if 9 <= hour % 24 < 15 else 0}\n" for hour in range(365 * 24))
    (path := tmp_path / "year.csv").write_text("time,load_w,pv_w\n" + "".join(rows))
    return path


@pytest.fixture
def cores(monkeypatch):
    return lambda count: monkeypatch.setattr(policies, "usable_cores", lambda: count)


@pytest.fixture
def command(data):
    """A long backtest in a process group of its own, as a shell would start it."""
    arguments = [sys.executable, "-c", ON_TWO_CORES, "backtest", "homestead", data, "--trace", data.parent / "out.csv"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, process_group=0) as run:
        yield run
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)


def steady(days):
    series = Series(array("d", [MIDNIGHT]), array("d", [800]), array("d", [0]), MIDNIGHT + days * DAY)
    return Backtest(
        site=load_site(EXAMPLES / "homestead.toml"),
        series=series,
        start_utc_s=MIDNIGHT,
        end_utc_s=series.end_utc_s,
        initial_soc=0.75,
        forecast="history",
        traced=True,
    )


def children_of(pid):
    return [int(each) for each in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def wait_for_children(command):
    while len(children := children_of(command.pid)) < 2:
        assert command.poll() is None, command.stderr.read()
        time.sleep(0.01)
    return children


def wait_for_progress(command):
    assert any("left" in line for line in command.stderr)


def exists(pid):
    return Path(f"/proc/{pid}").exists()


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_the_output_and_the_files_are_the_same_on_one_core_and_on_two(data, cores, capsys, flags):
    trace = data.with_name("trace.csv")
    page = data.with_name("page.html")
    arguments = ["backtest", "homestead", data, "--days", 1, "--trace", trace, "--report", page, *flags]
    outputs = []
    for count in 1, 2:
        cores(count)
        assert main([str(each) for each in arguments]) == 0
        outputs.append((capsys.readouterr().out, trace.read_bytes(), page.read_bytes()))
    assert outputs[0] == outputs[1]


@pytest.mark.parametrize(("count", "flags"), [(1, []), (4, ["--policy", "mpc"])])
def test_one_core_or_one_policy_starts_no_process(edged, data, cores, monkeypatch, count, flags):
    cores(count)
    monkeypatch.delattr(policies, "Worker")
    assert edged("backtest", "homestead", data, "--days", 0.1, *flags)[0] == 0


def test_policies_beyond_the_cores_wait_their_turn_and_the_order_is_kept(cores):
    cores(2)
    names = ["mpc", "rules", "third"]
    before = len(children_of(os.getpid()))
    running = []
    trace = io.StringIO()
    results = policies.run_policies(steady(1), names, trace, lambda *_: running.append(len(children_of(os.getpid()))))
    assert list(results) == names
    assert (max(running) - before, running[-1] - before) == (2, 0)
    traced = [line.rpartition(",")[2] for line in trace.getvalue().splitlines()[1:]]
    assert traced == [name for name in names for _ in range(288)]


def test_the_trace_is_handed_on_as_the_run_goes_and_not_kept(monkeypatch):
    monkeypatch.setattr("edged.backtest.policy_run._UPDATE_EVERY_S", 0)
    lines = [update.trace.count("\n") for update in run_policy(steady(1), "rules")]
    assert sum(lines) == 288
    assert max(lines) <= 3


@pytest.mark.parametrize("under_way", [False, True])
def test_ctrl_c_leaves_no_process_no_traceback_and_no_file(command, data, under_way):
    children = wait_for_children(command)
    if under_way:
        wait_for_progress(command)
    os.killpg(command.pid, signal.SIGINT)
    out, err = command.communicate(timeout=30)
    assert (command.returncode, out) == (130, "")
    assert "Traceback" not in err
    assert not any(map(exists, children))
    assert list(data.parent.iterdir()) == [data]


@pytest.mark.parametrize("under_way", [False, True])
def test_a_killed_child_is_an_error_that_stops_the_other(command, data, under_way):
    children = wait_for_children(command)
    if under_way:
        wait_for_progress(command)
    os.kill(children[1], signal.SIGKILL)
    out, err = command.communicate(timeout=30)
    assert (command.returncode, out) == (1, "")
    assert "edged: the process for the mpc policy was killed by signal 9." in err
    assert not any(map(exists, children))
    assert list(data.parent.iterdir()) == [data]


def test_the_children_of_a_killed_command_end_quietly(command):
    wait_for_progress(command)
    command.kill()
    _, err = command.communicate(timeout=30)  # it returns once the children have closed standard error too
    assert "Traceback" not in err


@pytest.mark.parametrize(
    ("program", "words"),
    [((sys.executable, "-c", "1 / 0"), "failed with status 1"), (("/no/such/python",), "cannot start a process")],
)
def test_a_child_that_fails_is_an_error(edged, data, cores, monkeypatch, program, words):
    cores(2)
    monkeypatch.setattr(worker, "_COMMAND", program)
    status, out, err = edged("backtest", "homestead", data)
    assert (status, out) == (1, "")
    assert words in err


def test_the_bar_shows_the_job_with_the_longest_to_go(monkeypatch, capsys):
    now_s = 0
    monkeypatch.setattr(progress.time, "monotonic", lambda: now_s)
    bar = progress.Progress()
    bar.show("quick", 0)
    bar.show("slow", 0)
    bar.show("slow", 0.25)
    now_s = 30
    bar.show("quick", 0.9)
    assert capsys.readouterr().err == "slow [######------------------]  25%  1:30 left\n"
