"""Any site that `edged check` accepts."""

import asyncio
from random import Random

from hypothesis import assume, given

from edged.commissioning.summary import report
from edged.site.presets import PRESETS
from tests.properties.budget import examples
from tests.properties.invariants import check_text
from tests.properties.shapes import random_shape, seeds, shapes
from tests.properties.site_files import kinds_of, open_site

KINDS = {
    *PRESETS,
    *("multistep", "stop_at_count", "stop_at_voltage", "kalman", "count", "network"),
    *("devices", "no devices", "no array", "no load", "no essential load", "no shunt"),
    *("no source", "generator alone", "grid alone", "generator and grid", "generator, no array"),
    *("block monitor", "balancer", "bms", "equalised", "bus", "supercapacitor", "tracker"),
    *("polar", "zone off the hour"),
}


def test_nearly_every_drawn_site_is_accepted_and_each_kind_occurs():
    rng = Random(0)
    drawn = [open_site(random_shape(rng)._replace(oddness=0.1), seed) for seed in range(50)]
    accepted = [each for each in drawn if each]
    assert len(accepted) >= 0.9 * len(drawn)
    assert {kind for each in accepted for kind in kinds_of(*each)} == KINDS


@examples(20)
@given(shape=shapes, seed=seeds)
def test_check_reports_on_any_site_in_real_numbers(shape, seed):
    opened = open_site(shape, seed)
    assume(opened)
    check_text(asyncio.run(report(*opened)))
