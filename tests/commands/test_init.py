import io
import os
import pty
import subprocess
import sys

import pytest

from edged.cli.questions import EQUIPMENT
from edged.daemon.equipment.wiring import load_wired

FLAGS = [
    "--latitude",
    "-33.9",
    "--longitude",
    "151",
    "--block-voltage-v",
    "12",
    "--block-capacity-ah",
    "200",
    "--peak-w",
    "800",
]
AGM = [*FLAGS, "--chemistry", "AGM"]
TYPED = "hut\n47.2\n11.4\nEurope/Vienna\nflooded\n6\n400\n4\n\n1500\n\n\ny\n\n\nyes\n\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("equipment", EQUIPMENT)
@pytest.mark.parametrize("battery", [["--chemistry", "agm"], ["--chemistry", "lfp", "--block-voltage-v", "12.8"]])
def test_each_starter_passes_check(edged, equipment, battery):
    status, out, _ = edged("init", *FLAGS, *battery, "--equipment", equipment, "--broker", "mqtt://127.0.0.1")
    assert (status, "straight to the battery" in out) == (0, True)
    assert edged("check", "site.toml")[0] == 0


def test_by_default_it_opens_nothing_to_the_network_and_the_panels_face_the_equator(edged, tmp_path):
    edged("init", *AGM)
    site = load_wired(tmp_path / "site.toml")[0]
    assert (site.web.listen.is_loopback, site.web.token, site.mqtt, site.arrays["roof"].azimuth_deg) == (
        True,
        None,
        None,
        0,
    )


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_answers_may_be_piped_in(edged, tmp_path, monkeypatch, ending):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(TYPED.replace("\n", ending).encode("utf-8-sig"))))
    status, out, _ = edged("init")
    site = load_wired(tmp_path / "site.toml")[0]
    assert (status, site.name, site.bank.nominal_v, site.arrays["roof"].azimuth_deg) == (0, "hut", 24, 180)
    assert (site.web.token in out, (tmp_path / "site.toml").stat().st_mode & 0o007) == (False, 0)


def test_on_a_terminal_a_slip_is_explained_and_asked_again(tmp_path):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, TYPED.replace("47.2\n", "47,2\n147\n47.2\n").replace("Europe/V", "vienna\nEurope/V").encode())
    ended = subprocess.run([sys.executable, "-m", "edged", "init"], stdin=terminal, capture_output=True, text=True)
    os.close(keyboard)
    os.close(terminal)
    for words in "with a point for decimals", "147 is outside -90 to 90", 'such as "Europe/Vienna"':
        assert words in ended.stderr
    assert load_wired(tmp_path / "site.toml")[0].latitude == 47.2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--latitude", "1"], "no default: --longitude, --chemistry, --block-voltage-v"),
        ([*AGM, "--name", 'a"\n[web]'], "--name:"),
        ([*AGM, "--peak-w", "1.5"], "for 1 kW write 1000"),
        ([*AGM, "--url", "mqtt://127.0.0.1"], "is not of that kind"),
        (["no/such/site.toml", *AGM], "cannot write in"),
    ],
)
def test_a_bad_answer_exits_2_and_writes_nothing(edged, tmp_path, arguments, words):
    status, _, err = edged("init", *arguments)
    assert (status, words in err, [*tmp_path.iterdir()]) == (2, True, []), err


def test_words_from_a_label_are_understood_and_a_missing_minus_sign_is_doubted(edged):
    label = "--chemistry", "LiFePO4", "--block-voltage-v", "12.8 V", "--block-capacity-ah", "100Ah"
    status, out, _ = edged("init", *FLAGS, *label, "--longitude", "122.7", "--timezone", "America/Los_Angeles")
    assert (status, "west is negative" in out, "west is negative" in edged("check", "site.toml")[1]) == (0, True, True)
    assert "west is negative" not in edged("check", "cabin")[1]


def test_a_file_that_exists_is_kept(edged, tmp_path):
    (tmp_path / "site.toml").write_text("mine")
    assert (edged("init", *AGM)[0], (tmp_path / "site.toml").read_text()) == (2, "mine")
