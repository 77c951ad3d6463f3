"""`edged run` and `edged safe` as separate processes, with real signals and files."""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from edged.cli.service import open_or_fall_back
from edged.daemon.lifecycle import last_site
from edged.daemon.storage.state_file import StateFile, StorageError
from edged.simulation.broker import free_port
from edged.site.faults import InputError
from tests.commands.test_service import EDGED, service  # noqa: F401
from tests.sites import write_site

V1 = Path(__file__).parents[1] / "formats/v1"
TOKEN = "0123456789abcdef0123"
CHARGE_LIMIT, WORKSHOP = 2705, 807


def until_logged(process, code):
    return next(entry for line in process.stderr if (entry := json.loads(line))["code"] == code)


def until_kept(service):  # noqa: F811
    while not (service.folder / "last-site/site.json").exists():
        service.notices.recv(100)


def test_a_service_that_has_run_goes_on_guarding_when_its_token_file_is_lost(service):  # noqa: F811
    (token := service.folder / "token").write_text(TOKEN)
    with service.site.open("a") as file:
        file.write(f'\n[web]\nlisten = "127.0.0.1:{free_port()}"\ntoken_file = "token"\n')
    daemon = service.run_until_in_control()
    until_kept(service)
    token.unlink()
    daemon.kill()
    daemon.wait()
    service.register(CHARGE_LIMIT, 0)
    safe = service.start("safe")
    assert "token_file" in until_logged(safe, "site_file_invalid")["event"]
    safe.wait()
    assert (service.register(CHARGE_LIMIT), service.register(WORKSHOP)) == (45, 0)
    assert "web.token_file: cannot read it" in until_logged(service.start("run"), "site_file_invalid")["event"]
    assert service.start("check").wait() == 2
    assert service.start("run", "--state-dir", service.folder / "never run").wait() == 2


def kept(folder, site):
    opened = open_or_fall_back(str(site), folder / "state")
    opened.state_dir.mkdir()
    last_site.keep(opened.copy, opened.state_dir)
    return opened


@pytest.mark.parametrize(
    "spoil",
    [
        lambda folder: (folder / "site.toml").unlink(),
        lambda folder: (folder / "site.toml").write_text(""),
        lambda folder: (folder / "site.toml").write_bytes(b"\xff\xfe[[["),
        lambda folder: (folder / "my-charger.toml").unlink(),
        lambda folder: (folder / "my-charger.toml").write_text("version = 7"),
        lambda folder: (folder / "network.json").unlink(),
        lambda folder: (folder / "password").unlink(),
    ],
    ids=["gone", "empty", "garbled", "profile gone", "profile broken", "network gone", "password gone"],
)
def test_the_copy_stands_alone_whatever_becomes_of_the_files(tmp_path, spoil):
    for name in "my-charger.toml", "network.json":
        shutil.copy(V1 / name, tmp_path)
    (tmp_path / "password").write_text("sesame\n")
    edits = {
        "device.mine": {"profile": "my-charger.toml", "url": "modbus-tcp://127.0.0.1:5029"},
        "battery.bank.series": 4,
        "battery.bank.soc_method": "network",
        "battery.bank.network_file": "network.json",
        "mqtt.username": "edged",
        "mqtt.password_file": "password",
        "web.token": TOKEN,
        "forecast": {"service": "forecast-solar", "api_key": "abcdefgh12345678"},
    }
    before = kept(tmp_path, write_site(tmp_path, edits))
    spoil(tmp_path)
    after = open_or_fall_back(str(tmp_path / "site.toml"), tmp_path / "state")
    assert after.fault
    assert (after.wiring, after.site.loads) == (before.wiring, before.site.loads)
    assert (after.site.bank.network, after.site.mqtt.password) == (before.site.bank.network, "sesame")
    assert (after.site.web.token, after.site.forecast) == (None, None)
    for path in (tmp_path / "state/last-site").iterdir():
        assert (path.stat().st_mode & 0o77, TOKEN in path.read_text()) == (0, False)


def test_the_copy_is_found_in_the_default_folder_and_only_for_its_own_file(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    opened = open_or_fall_back(str(site := write_site(tmp_path)), None)
    opened.state_dir.mkdir(parents=True)
    last_site.keep(opened.copy, opened.state_dir)
    site.write_text("[[[")
    assert open_or_fall_back(str(site), None).state_dir == tmp_path / "edged/cabin"
    with pytest.raises(InputError, match="no such file"):
        open_or_fall_back(str(tmp_path / "other.toml"), None)


def test_safe_run_by_hand_finds_the_services_state(tmp_path):
    (config := tmp_path / "etc/edged").mkdir(parents=True)
    environment = {name: value for name, value in os.environ.items() if name != "STATE_DIRECTORY"}
    with StateFile(tmp_path / "var/lib/edged"):
        ended = subprocess.run([*EDGED, "safe", write_site(config)], capture_output=True, text=True, env=environment)
    assert (ended.returncode, f"running on {tmp_path}/var/lib/edged" in ended.stderr) == (2, True)


STALLING = """
import os, signal, sys, threading
from edged.cli.main import main
from edged.daemon.storage.history_file import HistoryFile
from edged.daemon.storage.state_file import StateFile

def stall(*_):
    StateFile.write = HistoryFile.add = lambda *_: threading.Event().wait()

signal.signal(signal.SIGUSR1, stall)
sys.exit(main())
"""


def test_a_stop_ends_with_the_disk_stalled_and_nobody_reading_the_log(service):  # noqa: F811
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with pytest.raises(BlockingIOError):  # noqa: PT012
        while True:
            os.write(writer, bytes(4096))
    os.set_blocking(writer, True)
    environment = os.environ | {"NOTIFY_SOCKET": f"@edged-test-{service.port}", "STATE_DIRECTORY": str(service.folder)}
    daemon = subprocess.Popen([sys.executable, "-c", STALLING, "run", service.site], env=environment, stderr=writer)
    service.processes.append(daemon)
    while service.notices.recv(100) and service.register(CHARGE_LIMIT) != 45:
        pass
    service.register(WORKSHOP, 1)
    daemon.send_signal(signal.SIGUSR1)
    daemon.send_signal(signal.SIGTERM)
    assert (daemon.wait(30), service.register(WORKSHOP)) == (0, 0)
    os.close(reader)
    os.close(writer)


def test_the_store_maps_no_file_that_a_stalled_disk_could_hang_the_whole_process_on(tmp_path):
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as database:
        database.executescript((V1 / "site.sql").read_text() + "PRAGMA journal_mode = WAL;")
    with StateFile(tmp_path) as store:
        before = store.read().documents
        store.write({"started": b"1"})
        assert str(tmp_path) not in Path("/proc/self/maps").read_text()
        assert store.read().documents == before | {"started": b"1"}


UNDEAD = """
import ctypes, sys, threading
from pathlib import Path
from edged.daemon.storage.state_file import StateFile

StateFile(Path(sys.argv[1])).__enter__()

def linger():
    while "State:\\tZ" not in Path("/proc/self/status").read_text():
        pass
    print(flush=True)
    threading.Event().wait()

threading.Thread(target=linger).start()
ctypes.CDLL(None).pthread_exit(None)
"""


def test_a_killed_daemon_that_the_disk_still_holds_does_not_keep_the_next_from_starting(tmp_path):
    with subprocess.Popen([sys.executable, "-c", UNDEAD, tmp_path], stdout=subprocess.PIPE) as undead:
        try:
            undead.stdout.readline()
            with StateFile(tmp_path) as store:
                with pytest.raises(StorageError, match="still waiting for the disk"):
                    store.write({"progress": b"1"})
                undead.kill()
                undead.wait()
                store.write({"progress": b"2"})
                assert store.read().documents == {"progress": b"2"}
        finally:
            undead.kill()
