"""Handing a tick's commands to the equipment. Each has its own bulkhead, and the loads come first.

Where a `with` block returns, the lines after it run only if the block raised: they are the last resort.
"""

from edged.control.commands import ChargeCommand, Commands
from edged.control.outcome import Outcome
from edged.control.snapshot import Snapshot
from edged.daemon.equipment import last_resort
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.outputs import Outputs
from edged.daemon.storage.save_schedule import CHARGERS_HALTED, CUTOFF, GENERATOR
from edged.daemon.tick.bulkheads import PATIENCE_S, Bulkheads, Part
from edged.records import replace


class Commander:
    def __init__(self, equipment: Equipment, outputs: Outputs, bulkheads: Bulkheads) -> None:
        self._equipment = equipment
        self._outputs = outputs
        self._bulkheads = bulkheads
        self._sources_failing_since_s: float | None = None
        self.stopped_generator = False  # as a last resort, in the last tick

    def command(self, snapshot: Snapshot, outcome: Outcome, unsaved: set[str], *, observing: bool) -> None:
        """What is `unsaved` waits for the disk, so that a crash between the two can neither undo nor repeat it."""
        commands = outcome.commands
        now_s = snapshot.monotonic_s
        bank_name = self._equipment.site.bank.name
        if not observing and CUTOFF not in unsaved:
            self._switch_loads(commands, unsaved, now_s)
        self._switch_sources(commands, unsaved, now_s, observing=observing)
        with self._bulkheads[Part.COMMANDING]:
            self._outputs.converters.command(commands, now_s)
        if observing:
            with self._bulkheads[Part.COMMANDING]:
                self._outputs.stand_back(outcome.state.bank, now_s)
            return
        if balance := commands.balance.get(bank_name):
            with self._bulkheads[Part.COMMANDING]:
                self._outputs.balancer.command(balance, now_s)
        if charge := commands.charge.get(bank_name):
            self._limit_chargers(charge, snapshot, outcome, unsaved)

    def _switch_loads(self, commands: Commands, unsaved: set[str], now_s: float) -> None:
        loads = {name: command for name, command in commands.loads.items() if f"load.{name}" not in unsaved}
        with self._bulkheads[Part.COMMANDING]:
            self._outputs.switches.switch_loads(loads, now_s)
            return
        with self._bulkheads[Part.FALLBACK]:
            wanted_off = [name for name, command in loads.items() if not command.on]
            last_resort.switch_off(self._equipment, wanted_off, now_s)

    def _switch_sources(self, commands: Commands, unsaved: set[str], now_s: float, *, observing: bool) -> None:
        self.stopped_generator = False
        sources = dict(commands.sources)
        if GENERATOR in unsaved:
            sources.pop("generator", None)
        with self._bulkheads[Part.COMMANDING]:
            self._outputs.backup.command(sources, now_s, observing=observing)
            self._sources_failing_since_s = None
            return
        if self._sources_failing_since_s is None:
            self._sources_failing_since_s = now_s
        if now_s - self._sources_failing_since_s >= PATIENCE_S:
            with self._bulkheads[Part.FALLBACK]:
                last_resort.stop_generator(self._equipment, now_s)
                self.stopped_generator = True

    def _limit_chargers(self, charge: ChargeCommand, snapshot: Snapshot, outcome: Outcome, unsaved: set[str]) -> None:
        with self._bulkheads[Part.COMMANDING]:
            if CHARGERS_HALTED in unsaved:
                charge = replace(charge, chargers_on=None)
            self._outputs.chargers.command(charge, snapshot, outcome.state.bank)
            return
        with self._bulkheads[Part.FALLBACK]:
            last_resort.limit_current(self._equipment, charge.current_a, snapshot.monotonic_s)
