"""What the import contracts cannot see."""

import ast
import sys
from pathlib import Path

import pytest

from sim_devices.plant.weather import Steady
from tests.rig import Rig
from tests.sites import GENERATOR, GRID, cabin

ROOT = Path(__file__).parents[1]


def test_a_site_with_one_bank_never_enters_the_hybrid_room():
    rig = Rig(cabin(GENERATOR, GRID), 0.49, Steady(sun=0.2, demand_w=500))
    entered = set()
    sys.setprofile(lambda frame, event, _: entered.add(Path(frame.f_code.co_filename).parent.name))
    try:
        rig.run(minutes=3)
    finally:
        sys.setprofile(None)
    assert {"bank", "loads", "backup"} <= entered
    assert "hybrid" not in entered


@pytest.mark.parametrize("folder", ["edged/battery", "edged/control", "edged/daemon", "drivers"])
def test_the_code_that_guards_the_battery_assigns_one_thing_a_line(folder):
    folded = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple)
    ]
    assert folded == []
