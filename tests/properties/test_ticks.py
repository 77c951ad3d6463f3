"""The rules, the forecast and the planner on any site and any readings. `Drive` checks the invariants as it goes."""

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tests.properties.budget import examples
from tests.properties.drive import REGIMES, Drive
from tests.properties.shapes import CHOICES, Shape, seeds, shapes
from tests.properties.site_files import open_site

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")  # numpy only warns of a division by zero

regimes = st.sampled_from(list(REGIMES))
PLAIN = Shape(**{name: options[0] for name, options in CHOICES.items()})


def drive_of(shape, seed, regime):
    opened = open_site(shape, seed)
    assume(opened)
    return Drive(*opened, regime, seed)


@examples(20)
@given(shape=shapes, seed=seeds, regime=regimes)
def test_no_reading_makes_the_rules_or_the_forecast_raise(shape, seed, regime):
    drive = drive_of(shape, seed, regime)
    drive.run(ticks=120)
    assert drive.seen["ticks"] == 120


@examples(4)
@given(shape=shapes, seed=seeds, regime=regimes)
def test_the_solver_makes_a_plan_that_the_rules_can_follow(shape, seed, regime):
    drive = drive_of(shape, seed, regime)
    drive.run(ticks=60, solves=1)
    assert drive.seen["ticks"] == 60


@pytest.mark.long
def test_a_drive_reaches_the_slow_states():
    drive = Drive(*open_site(PLAIN._replace(charger="tristar", generator="limited"), 1), "healthy", 1)
    drive.run(ticks=1500)
    assert drive.seen.keys() >= {"float", "equalising", "cutoff", "generator running", "on a plan", "warning"}
