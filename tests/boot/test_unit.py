"""What can be told of the units without booting them. `make test-boot` shows the effects."""

import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

from tests.mosquitto import require

FOLDER = Path(__file__).parents[2] / "systemd"
LONGEST_STOP_S = 25


def settings(name="edged.service"):
    """Return each key's words, from all of its lines."""
    words = defaultdict(list)
    for line in (FOLDER / name).read_text().splitlines():
        if line[:1].isalpha():
            key, value = line.split("=", 1)
            words[key] += value.split()
    return words


def seconds(unit, key):
    return int(unit[key][0])


def test_it_leaves_the_site_safe_after_a_crash_and_restarts_a_stalled_daemon():
    unit = settings()
    assert " ".join(unit["ExecStopPost"]) == "-" + " ".join(unit["ExecStart"]).replace(" run ", " safe ")
    assert (unit["Type"], unit["Restart"], unit["StartLimitIntervalSec"]) == (["notify"], ["always"], ["0"])
    assert 20 <= seconds(unit, "WatchdogSec") <= 60, "two of the longest ticks"
    assert seconds(unit, "TimeoutStopSec") >= LONGEST_STOP_S + 10, "Python takes some seconds to start on a Pi"


def test_the_broker_and_the_network_outlast_the_stop_and_no_broker_holds_up_the_start():
    unit = settings()
    assert "network.target" in unit["After"]
    assert "edged-shutdown.service" in unit["Wants"]
    keeper = settings("edged-shutdown.service")
    assert "mosquitto.service" in keeper["After"]
    assert "edged.service" in keeper["ExecStop"]
    assert seconds(keeper, "TimeoutStopSec") > 3 * seconds(unit, "TimeoutStopSec"), "the stop, the kill and `safe`"

    awaited = {name for key in ("After", "Requires", "Requisite", "BindsTo", "PartOf") for name in unit[key]}
    assert not awaited & {"edged-shutdown.service", "network-online.target", *keeper["After"]}
    assert "edged.service" not in keeper["Before"] + keeper["After"]


@pytest.mark.parametrize("major", [188, 166, 204, 4], ids=["ttyUSB", "ttyACM", "ttyAMA", "ttyS"])
def test_a_serial_port_is_allowed_before_its_driver_is_loaded(major):
    assert f"char-{major}" in settings()["DeviceAllow"]


def test_a_port_that_is_allowed_by_name_has_its_driver_loaded_first():
    unit, drivers = settings(), {"char-ttySC": "modprobe@sc16is7xx.service"}
    named = [word for word in unit["DeviceAllow"] if word.startswith("char-tty")]
    assert named == list(drivers)
    assert set(drivers.values()) <= set(unit["Wants"]) & set(unit["After"])
    assert unit["DevicePolicy"] == ["closed"]


def test_it_starts_on_the_site_file_or_on_the_last_one_that_worked():
    assert settings()["ConditionPathExists"] == ["|/etc/edged/site.toml", "|/var/lib/edged/last-site/site.json"]


def test_the_hardware_watchdog_is_set_to_a_time_that_a_pi_can_count():
    assert 0 < seconds(settings("watchdog.conf"), "RuntimeWatchdogSec") <= 15


def test_the_units_are_valid_and_the_daemon_is_hardened(tmp_path):
    require(shutil.which("systemd-analyze"), "systemd is not installed")
    for unit in FOLDER.glob("*.service"):
        text = unit.read_text().replace("/opt/edged/bin/edged", f"{sys.executable} -m edged")
        (tmp_path / unit.name).write_text(text)
    verify = ["verify", "--recursive-errors=no", *tmp_path.glob("*.service")]
    security = ["security", "--offline=true", "--threshold=29", tmp_path / "edged.service"]
    for arguments in (verify, security):
        ended = subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)
        assert ended.returncode == 0, ended.stdout + ended.stderr
