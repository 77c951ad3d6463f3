"""What a release stored and offered. The files under v1/ are never edited or made again: add new ones beside them."""

import json
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import pytest

from drivers import profile
from edged.cli.main import _parser
from edged.daemon.equipment.wiring import load_wired
from edged.daemon.lifecycle import last_site
from edged.daemon.storage.restore import restore
from edged.daemon.storage.state_file import StateFile
from edged.daemon.storage.stored_form import documents_of
from edged.simulation.plant import summarise
from edged.site import schema
from edged.site.battery import CellModel
from edged.site.bus import Port
from edged.site.keys import keys_of
from edged.site.network import load_network
from tests.live import live
from tests.sites import GENERATOR, GRID, NO_BROKER, balancer
from tests.web.client import fetch, web
from tests.web.test_warning import InProcess

V1 = Path(__file__).parent / "v1"
TABLES = "Site Battery Array Load Device Provider Mqtt Generator Grid Bus Capacitor Web Forewarning"


def leaves(value, path=()):
    if isinstance(value, dict | list) and value:
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(each, (*path, key))
    else:
        yield path, value


@pytest.mark.parametrize("name", ["site", "hybrid", "supercap"])
def test_a_site_file_of_version_1_opens_with_every_number(name):
    site, _ = load_wired(V1 / f"{name}.toml")
    stores = site.batteries | ({site.capacitor.name: site.capacitor} if site.capacitor else {})
    named = {"site": site, "battery": stores, "pv": site.arrays, "load": site.loads, "device": site.devices}
    numbers = [
        each for each in leaves(tomllib.loads((V1 / f"{name}.toml").read_text())) if not isinstance(each[1], str)
    ]
    for (table, *keys), value in numbers[1:]:
        if all(isinstance(key, str) for key in keys):
            found = named.get(table) or getattr(site, table)
            for key in keys:
                found = found[key] if isinstance(found, dict) else getattr(found, key)
            assert found == value, (table, keys)


@pytest.mark.parametrize("name", ["site", "hybrid", "supercap"])
async def test_a_state_store_of_schema_1_opens_with_every_value(tmp_path, name):
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as database:
        database.executescript((V1 / f"{name}.sql").read_text())
        stored = {name: json.loads(text) for name, text in database.execute("SELECT name, json FROM documents")}
    with StateFile(tmp_path) as store:
        restored = restore(store, load_wired(V1 / f"{name}.toml")[0]).saved
    found = dict(leaves({name: json.loads(text) for name, text in documents_of(restored).items()}))
    assert len(wanted := dict(leaves(stored))) > 500
    assert {path: found.get(path, "lost") for path in wanted} == wanted


def test_a_copy_of_the_last_site_file_of_version_1_opens_as_the_file_did():
    copy, copys_wiring = last_site.load(Path("/etc/edged/site.toml"), V1.with_name("last_site_v1"))
    site, wiring = load_wired(V1 / "site.toml")
    assert copys_wiring == wiring
    assert (copy.batteries, copy.loads, copy.arrays) == (site.batteries, site.loads, site.arrays)
    assert (copy.generator, copy.grid) == (site.generator, site.grid)


def test_a_network_of_version_1_opens():
    network = load_network(V1 / "network.json")
    assert (network.centres, len(network.weights), network.deviation) == ((50, 0, 20), 51, 0.05)


async def offered(folder):
    """Return the names of the public interface, as the code has them now."""
    commands = _parser()._subparsers._group_actions[0].choices
    names = {f"edged {name} {flag}" for name, each in commands.items() for flag in each._option_string_actions}
    for table in *(getattr(schema, each) for each in TABLES.split()), Port, CellModel:
        names |= {f"site file {table.__name__.lower()} {key}" for key in keys_of(table)}
    for table in profile.Profile, profile.Point, profile.Control:
        names |= {f"profile {table.__name__.lower()} {key}" for key in table.__struct_fields__}
    names |= {f"built-in profile {path.stem}" for path in profile.BUILT_IN.glob("*.toml")}
    sites = {"cabin": (NO_BROKER, GENERATOR, GRID, balancer("converters")), "supercap": ("supercap", {"mqtt": None})}
    for site, edits in sites.items():
        (folder / site).mkdir()
        async with live(folder / site, *edits, web(), start=False, tick_s=5) as rig:
            await rig.start(solver=InProcess())
            await rig.run(130)
            documents = {
                path: (await fetch(rig, f"/api/{path}")).json for path in ("state", "plan", "events", "history")
            }
            documents["summary"] = summarise(rig.site, rig.plant, 0, 0)
            metrics = (await fetch(rig, "/metrics")).text.splitlines()
        for path, _ in leaves(documents):
            if "values" not in path and not any(isinstance(key, int) and key for key in path):
                names.add(f"{site} {'.'.join(key for key in path if isinstance(key, str))}")
        names |= {f"metric {line.split()[2]}" for line in metrics if line.startswith("# TYPE edged_")}
    return names


async def test_every_name_that_version_1_offered_is_still_there(tmp_path):
    assert set((V1 / "names.txt").read_text().splitlines()) - await offered(tmp_path) == set()
