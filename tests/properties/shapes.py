"""What a site is made of. Hypothesis draws and shrinks this, and a seed fills in the numbers."""

from typing import NamedTuple

from hypothesis import strategies as st

from edged.site.presets import CHEMISTRIES


class Shape(NamedTuple):
    """A part that the layout has no place for is left out."""

    layout: str
    chemistry: str
    devices: bool
    monitor: str
    blocks: str
    charger: str
    arrays: int
    loads: tuple[str, ...]
    generator: str
    grid: str
    oddness: float  # the share of the keys that are drawn from their whole range


_SOURCES = ("none", "none", "limited", "switched", "by hand")
# The plainest comes first, for shrinking. One that is repeated is drawn more often.
CHOICES = {
    "layout": ("bank", "bank", "bank", "bank", "bank", "bank", "bus", "bus", "supercap", "ideal"),
    "chemistry": ("flooded", *CHEMISTRIES),
    "devices": (True, True, True, False),
    "monitor": ("shunt", "shunt", "shunt", "bms", "voltmeter", "none"),
    "blocks": ("none", "none", "midpoint", "every block", "balancer", "balancer on a relay"),
    "charger": ("gx", "gx", "tristar", "epever", "srne", "sunspec", "tracker", "tracker", "unread"),
    "arrays": (1, 0, 1, 2, 3),
    "loads": (
        ("essential",),
        (),
        ("optional",),
        ("deferrable",),
        ("essential", "essential"),
        ("essential", "optional", "deferrable"),
        ("essential", "optional", "deferrable", "deferrable"),
    ),
    "generator": _SOURCES,
    "grid": _SOURCES,
    "oddness": (0.0, 0.1, 0.3, 0.9),
}

shapes = st.builds(Shape, **{name: st.sampled_from(options) for name, options in CHOICES.items()})
seeds = st.integers(0, 2**32)


def random_shape(rng):
    return Shape(**{name: rng.choice(options) for name, options in CHOICES.items()})
