"""The generator's phases: it warms up before it takes the load, and cools down after."""

from edged.control.snapshot import SourceReading
from edged.control.state import GeneratorPhase, GeneratorState
from edged.records import replace
from edged.site.backup import Generator


def next_phase(generator: Generator, state: GeneratorState, on: bool, *, can_cool: bool) -> GeneratorPhase:
    phase = state.phase
    if phase is GeneratorPhase.OFF:
        if not on:
            return phase
        return GeneratorPhase.WARMING if generator.warm_up_s else GeneratorPhase.RUNNING
    if on:
        still_warming = phase is GeneratorPhase.WARMING and state.in_phase_s < generator.warm_up_s
        return phase if still_warming else GeneratorPhase.RUNNING
    if phase is GeneratorPhase.RUNNING and can_cool and generator.cool_down_s:
        return GeneratorPhase.COOLING
    still_cooling = phase is GeneratorPhase.COOLING and state.in_phase_s < generator.cool_down_s
    return phase if still_cooling else GeneratorPhase.OFF


def as_found(state: GeneratorState, seen: SourceReading) -> GeneratorState:
    """After a restart, a run that was never broken goes on, with a new warm-up."""
    if not state.may_be_running:
        return state
    state = replace(state, may_be_running=False)
    if seen.running and not seen.stopping:
        return replace(state, phase=GeneratorPhase.WARMING, in_phase_s=0.0, forced_rest_left_s=0.0)
    return state
