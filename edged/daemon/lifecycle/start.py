"""How edged starts: from what was saved if the disk answers in time, and otherwise without it until it does."""

from collections.abc import Callable
from contextlib import suppress

from edged.control.restart import just_switched, resume
from edged.control.state import State
from edged.daemon.equipment.devices import Equipment
from edged.daemon.planning.forecasts import Forecasts
from edged.daemon.storage.restore import Restored
from edged.daemon.storage.state_file import StorageError
from edged.daemon.storage.state_saver import StateSaver
from edged.daemon.tick.bulkheads import Bulkheads, Part
from edged.daemon.tick.fallback_controller import with_cutoff
from edged.daemon.tick.reporter import Reporter
from edged.daemon.tick.tick import Tick
from edged.planner.planner import Planner
from edged.records import replace
from edged.site.schema import Site

WAIT_FOR_DISK_S = 4.0  # the battery is unguarded meanwhile
_SAVED_CUTOFF_HOLDS_S = 1800.0  # any later, the bank may have been recharged while the store did not answer


class Start:
    """Hands each part of the daemon what was saved for it. `begin` may come before `restore` has ended, or after."""

    def __init__(
        self,
        *,
        equipment: Equipment,
        tick: Tick,
        reporter: Reporter,
        planner: Planner,
        forecasts: Forecasts,
        saver: StateSaver,
        bulkheads: Bulkheads,
        utc: Callable[[], float],
    ) -> None:
        self._site = equipment.site
        self._equipment = equipment
        self._tick = tick
        self._reporter = reporter
        self._planner = planner
        self._forecasts = forecasts
        self._saver = saver
        self._bulkheads = bulkheads
        self._utc = utc
        self._restored: Restored | None = None
        self._file_is_current = False
        self._begun = False

    async def restore(self) -> None:
        """If the disk is slow or failing, this goes on beside the tick."""
        with self._bulkheads[Part.SAVING]:
            restored = await self._saver.read(self._site)
            self._restored = restored
            with self._bulkheads[Part.SAVING]:
                self._take_up(restored)
            await self._saver.mend(restored)
            with suppress(StorageError):
                await self._saver.keep({"started": self._utc()})
                self._file_is_current = True

    def begin(self) -> None:
        """Give the first tick its state, from whatever is known by now."""
        self._begun = True
        with self._bulkheads[Part.RULES]:
            utc_s = self._utc()
            self._tick.state = starting_state(self._site, self._restored, utc_s, file_is_current=self._file_is_current)

    def _take_up(self, restored: Restored) -> None:
        saved = restored.saved
        progress = saved.progress
        utc_s = self._utc()
        if "history" in restored.documents:
            self._planner.history = saved.history
        self._planner.plan = self._planner.plan or saved.plan
        self._tick.clock.doubt_s = progress.clock_doubt_s
        self._tick.clock.start(utc_s, progress.utc_s)
        this_run_wh = self._reporter.energy_wh
        self._reporter.energy_wh = {name: wh + this_run_wh.get(name, 0.0) for name, wh in progress.energy_wh.items()}
        self._saver.energy_wh = progress.energy_wh
        self._equipment.restore_flash_writes(progress.flash_write_ages_s, max(0.0, utc_s - progress.utc_s))
        self._forecasts.take_up()
        if self._begun:
            earlier = starting_state(self._site, restored, utc_s, file_is_current=False)
            self._tick.state = _with_late_restore(self._tick.state, earlier)


def starting_state(site: Site, restored: Restored | None, utc_s: float, *, file_is_current: bool) -> State:
    """`restored` is None if the disk gave no answer. A file that cannot be written may have missed the last run."""
    state = State()
    if restored and restored.saved.progress.rules.batteries:
        progress = restored.saved.progress
        since_save_s = max(0.0, utc_s - progress.utc_s) if progress.utc_s else 0.0
        state = resume(site, progress.rules, since_save_s)
        state = replace(state, knows_earlier_switches=restored.knows_switches and file_is_current)
    if restored and restored.knows_switches and file_is_current:
        return state
    return just_switched(site, state)


def _with_late_restore(state: State, restored: State) -> State:
    """Take up what was learnt before this run, and keep what this run has decided."""
    banks = {}
    for name, bank in state.batteries.items():
        earlier = restored.batteries.get(name) or bank
        banks[name] = replace(
            bank,
            soc_filter=earlier.soc_filter,
            wear=earlier.wear,
            blocks=earlier.blocks,
            equalisation=earlier.equalisation,
            since_full_s=earlier.since_full_s,
            limit_check=earlier.limit_check if earlier.limit_check.chargers_halted else bank.limit_check,
        )
    overrides = replace(
        state.overrides,
        load_holds=restored.overrides.load_holds | state.overrides.load_holds,
        generator_hold=state.overrides.generator_hold or restored.overrides.generator_hold,
    )
    state = replace(state, batteries=banks, overrides=overrides)
    cutoff = restored.bank.protection.cutoff
    if cutoff and state.since_start_s < _SAVED_CUTOFF_HOLDS_S:
        return with_cutoff(state, cutoff)
    return state
