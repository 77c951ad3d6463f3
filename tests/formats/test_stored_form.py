"""The stored form is its own: the keys on the disk stay those of version 1, whatever the fields are called."""

import json
import sqlite3
from contextlib import closing
from dataclasses import is_dataclass
from pathlib import Path
from typing import get_args, get_type_hints

import pytest
from msgspec import Struct

from edged.daemon.storage.stored_form import documents_of, encode, salvage
from edged.daemon.storage.stored_keys import STORED_KEYS

V1 = Path(__file__).parent / "v1"


def documents(name):
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript((V1 / f"{name}.sql").read_text())
        return {name: text.encode() for name, text in database.execute("SELECT name, json FROM documents")}


def records_in(kind):
    if isinstance(kind, type) and (is_dataclass(kind) or issubclass(kind, Struct)):
        return {kind}
    return {record for part in get_args(kind) for record in records_in(part)}


@pytest.mark.parametrize("record", STORED_KEYS, ids=lambda record: record.__name__)
def test_every_field_of_a_stored_record_has_one_key(record):
    fields = get_type_hints(record)
    assert sorted(STORED_KEYS[record].values()) == sorted(fields)
    assert {part for kind in fields.values() for part in records_in(kind)} <= STORED_KEYS.keys()


def test_a_record_with_no_stored_keys_is_never_saved_under_its_field_names():
    class Novel(Struct):
        value: int = 0

    with pytest.raises(TypeError, match="Novel has no stored keys"):
        encode({"novel": Novel()})


def test_the_values_of_version_1_reach_the_fields_that_now_hold_them():
    stored = documents("site")
    rules = json.loads(stored["progress"])["rules"]
    old_bank, old_generator = rules["batteries"]["bank"], rules["sources"]["generator"]
    saved, lost = salvage(stored)
    bank, generator = saved.progress.rules.bank, saved.progress.rules.backup.generator
    assert lost == []
    assert (bank.soc.value, bank.soc.cautious) == (old_bank["soc"]["value"], old_bank["soc"]["low"])
    assert bank.coulomb_count.cautious == old_bank["count"]["low"]
    assert bank.protection.last_discharge_a == old_bank["guard"]["draw_a"]
    assert bank.equalisation.since_last_s == old_bank["equalisation"]["since_s"]
    assert list(bank.wear.open_reversals) == old_bank["wear"]["turns"]
    assert (generator.phase, generator.in_phase_s) == (old_generator["engine"], old_generator["engine_s"])
    assert saved.progress.rules.overrides.load_holds.keys() == rules["overrides"]["holds"].keys()


def test_the_covariances_of_version_1_migrate_from_rows_and_back():
    stored = documents("site")
    old_bank = json.loads(stored["progress"])["rules"]["batteries"]["bank"]
    rows = old_bank["filter"]["estimate"]["covariance"]
    saved, _ = salvage(stored)
    bank = saved.progress.rules.bank
    assert bank.soc_filter.estimate.deviation == pytest.approx(rows[0][0] ** 0.5)
    assert bank.soc_filter.estimate.covariance[9:18] == tuple(rows[1])
    assert bank.blocks.sections[0].covariance[2:] == tuple(old_bank["blocks"]["sections"][0]["covariance"][1])
    new_bank = json.loads(documents_of(saved)["progress"])["rules"]["batteries"]["bank"]
    assert new_bank["filter"]["estimate"]["covariance"] == rows


@pytest.mark.parametrize("covariance", [[[1, 0], [0]], [1, 0, 0, 1], None])
def test_a_covariance_that_cannot_migrate_costs_only_the_filter(covariance):
    stored = documents("site")
    progress = json.loads(stored["progress"])
    progress["rules"]["batteries"]["bank"]["filter"]["estimate"]["covariance"] = covariance
    saved, lost = salvage(stored | {"progress": json.dumps(progress).encode()})
    assert lost == ["progress.rules.batteries.bank.filter"]
    assert saved.progress.rules.bank.wear == salvage(stored)[0].progress.rules.bank.wear


def test_a_key_that_a_later_release_adds_is_passed_over():
    stored = documents("site")
    progress = json.loads(stored["progress"])
    progress["rules"]["batteries"]["bank"]["guard"]["added_later"] = 1
    assert salvage(stored | {"progress": json.dumps(progress).encode()}) == salvage(stored)
