"""When the state is saved: every few minutes, soon after a change, and ahead of anything that a crash must not undo.

A commitment is something that must be on the disk before a relay moves. A crash loop would otherwise do it again and
again. Each is named by one of the constants here, or is "load.<name>" for a load that is on.
"""

from math import inf
from typing import NamedTuple

from edged.battery.stages import Phase
from edged.battery.thermal import ThermalLimit
from edged.control.state import BatteryState, GeneratorPhase, State

CUTOFF = "cutoff"
GENERATOR = "generator"
CHARGERS_HALTED = "halt"

# These weigh what a power cut would lose against wear on the SD card.
SAVE_EVERY_S = 300.0
_AFTER_CHANGE_S = 10.0
_AFTER_NOTE_S = 60.0

_WAIT_FOR_DISK_S = 2.0  # the relay then moves anyway: a stalled disk must not hold up a cutoff


class _BankLandmarks(NamedTuple):
    phase: Phase
    stage: int
    cut_off: bool
    # `edged safe` acts on the rest after a crash.
    equalising: bool
    thermal: ThermalLimit
    failed_blocks: list[int]
    bms_forbids_charge: bool
    limit_ignored: bool


class _Landmarks(NamedTuple):
    """What is saved within seconds of a change."""

    banks: list[_BankLandmarks]
    commitments: frozenset[str]
    loads_held_on: dict[str, bool]
    generator_phase: GeneratorPhase
    failed_starts: int
    generator_held_on: bool | None
    grid_outage: bool
    full_charge_asked: bool
    observing: bool
    equalisation_asked: bool


class SaveSchedule:
    def __init__(self) -> None:
        self.asked_s = -inf  # when a save was last asked for
        self._landmarks: _Landmarks | None = None
        self._asked_landmarks: _Landmarks | None = None
        self._committed: frozenset[str] = frozenset()
        self._uncommitted_since_s: dict[str, float] = {}

    def follow(self, state: State, now_s: float) -> None:
        self._landmarks = _landmarks(state)
        commitments = self._landmarks.commitments
        self._committed &= commitments
        uncommitted = commitments - self._committed
        self._uncommitted_since_s = {name: self._uncommitted_since_s.get(name, now_s) for name in uncommitted}

    def awaiting_disk(self, now_s: float) -> set[str]:
        """Return the commitments that are not yet saved, and have not yet waited too long."""
        return {name for name, since_s in self._uncommitted_since_s.items() if now_s - since_s < _WAIT_FOR_DISK_S}

    def is_due(self, now_s: float, *, disk_failing: bool, notes_unsaved: bool) -> bool:
        if self.awaiting_disk(now_s):
            wait_s = 0.0
        elif disk_failing:
            wait_s = SAVE_EVERY_S
        elif self._landmarks != self._asked_landmarks or self._uncommitted_since_s:
            wait_s = _AFTER_CHANGE_S
        elif notes_unsaved:
            wait_s = _AFTER_NOTE_S
        else:
            wait_s = SAVE_EVERY_S
        return now_s - self.asked_s >= wait_s

    def mark_asked(self, now_s: float) -> None:
        self.asked_s = now_s
        self._asked_landmarks = self._landmarks

    def mark_saved(self, state: State) -> None:
        self._committed = _commitments(state)


def _commitments(state: State) -> frozenset[str]:
    names = {f"load.{name}" for name, load in state.loads.items() if load.on}
    if state.bank.protection.cutoff:
        names.add(CUTOFF)
    if state.backup.generator.on:
        names.add(GENERATOR)
    if state.bank.limit_check.chargers_halted:
        names.add(CHARGERS_HALTED)
    return frozenset(names)


def _landmarks(state: State) -> _Landmarks:
    overrides = state.overrides
    return _Landmarks(
        banks=[_bank_landmarks(bank) for bank in state.batteries.values()],
        commitments=_commitments(state),
        loads_held_on={name: hold.on for name, hold in overrides.load_holds.items()},
        generator_phase=state.backup.generator.phase,
        failed_starts=state.backup.generator.failed_starts,
        generator_held_on=overrides.generator_hold.on if overrides.generator_hold else None,
        grid_outage=state.backup.grid.outage,
        full_charge_asked=overrides.full_charge_left_s > 0,
        observing=overrides.observe_left_s > 0,
        equalisation_asked=overrides.equalise_wait_left_s > 0,
    )


def _bank_landmarks(bank: BatteryState) -> _BankLandmarks:
    return _BankLandmarks(
        phase=bank.charge.phase,
        stage=bank.charge.stage,
        cut_off=bool(bank.protection.cutoff),
        equalising=bank.equalisation.voltage_raised,
        thermal=bank.thermal,
        failed_blocks=bank.blocks.failed,
        bms_forbids_charge=bank.bms_allowance.current_a == 0,
        limit_ignored=bank.limit_check.ignored,
    )
