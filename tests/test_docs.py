"""The reference pages name every key, profile and battery alarm that the code has."""

import re
from pathlib import Path

import pytest

from drivers import profile
from edged.site import schema
from edged.site.battery import CellModel
from edged.site.bus import Port
from edged.site.keys import keys_of

ROOT = Path(__file__).parents[1]


def documented(page):
    """Return the names in the first column of the page's tables."""
    cells = re.findall(r"(?m)^\| (`.*?`) \|", (ROOT / "docs" / page).read_text())
    return set(re.findall(r"`([\w-]+)`", " ".join(cells)))


def test_the_site_file_page_has_every_key_and_no_other():
    tables = "Site", "Battery", "Array", "Load", "Device", "Provider", "Mqtt", "Generator", "Grid", "Bus", "Capacitor"
    tables += "Web", "Forewarning"
    keys = {key for table in tables for key in keys_of(getattr(schema, table))}
    assert documented("site-file.md") == keys | set(keys_of(Port))


def test_the_soc_page_has_every_key_of_the_model():
    assert set(keys_of(CellModel)) <= documented("soc.md")


def test_the_safety_page_has_every_alarm_of_the_battery():
    codes = re.findall(r'Reason\(\s*"(\w+)"', (ROOT / "edged/control/bank/alarms.py").read_text())
    assert len(codes) > 10
    assert set(codes) <= documented("safety.md")


@pytest.mark.parametrize("table", [profile.Profile, profile.Point, profile.Control])
def test_the_profile_page_has_every_key(table):
    assert set(table.__struct_fields__) <= documented("profiles.md")


def test_the_device_page_has_every_built_in_profile():
    assert documented("devices.md") == {path.stem for path in profile.BUILT_IN.glob("*.toml")}


def test_the_architecture_page_has_every_room():
    rooms = [*ROOT.glob("edged/*/__init__.py"), *ROOT.glob("edged/control/*/__init__.py")]
    rooms += ROOT.glob("edged/daemon/*/__init__.py")
    named = set(re.findall(r"(?m)^\| `(edged/[\w/]+)` \|", (ROOT / "docs/architecture.md").read_text()))
    assert named | {"edged/daemon"} == {str(room.parent.relative_to(ROOT)) for room in rooms}


def test_every_link_leads_to_a_file():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
