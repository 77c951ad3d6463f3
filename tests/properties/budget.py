"""Hypothesis's settings for the short run: the same examples each time, on any machine, and no files."""

from hypothesis import HealthCheck, Phase, settings


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        phases=(Phase.explicit, Phase.generate, Phase.shrink),
        suppress_health_check=(HealthCheck.too_slow,),
    )
