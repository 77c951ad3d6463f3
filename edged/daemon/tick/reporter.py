"""Telling of a tick: its view and its events go to the listeners, and a warning sounds the buzzer."""

from collections.abc import Callable

from edged.control.cutoff_warning import buzzes, update_warning
from edged.control.outcome import Outcome
from edged.control.power_flows import Flows, flows_of
from edged.control.reasons import Alarm, Reason
from edged.control.snapshot import Snapshot
from edged.daemon.equipment.alarms import FROZEN, equipment_alarms, with_causes
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.outputs import Outputs
from edged.daemon.equipment.sensors import Sensors
from edged.daemon.storage.state_saver import StateSaver
from edged.daemon.tick.bulkheads import Bulkheads, Part
from edged.daemon.tick.energy_counters import counted
from edged.daemon.tick.events import changes
from edged.daemon.view import Event, View
from edged.planner.planner import Planner

Listener = Callable[[View, list[Event]], None]

_UNKNOWN_FLOWS = Flows(pv_w=None, generator_w=None, grid_w=None, battery_w=None, load_w=None)


class Reporter:
    def __init__(
        self,
        *,
        equipment: Equipment,
        sensors: Sensors,
        outputs: Outputs,
        planner: Planner,
        saver: StateSaver,
        bulkheads: Bulkheads,
        observe_only: bool,
    ) -> None:
        self._equipment = equipment
        self._sensors = sensors
        self._outputs = outputs
        self._planner = planner
        self._saver = saver
        self._bulkheads = bulkheads
        self._observe_only = observe_only
        self.listeners: list[Listener] = []
        self.troubles: dict[str, Reason] = {}  # alarms from outside the tick, by subject
        self.view: View | None = None
        self.energy_wh: dict[str, float] = {}

    def report(self, snapshot: Snapshot, outcome: Outcome, *, observing: bool) -> None:
        """Each piece that fails is left out of the view, and the rest is still shown."""
        site = self._equipment.site
        before = self.view
        now_s = snapshot.monotonic_s
        dt_s = now_s - before.snapshot.monotonic_s if before else 0.0
        bulkhead = self._bulkheads[Part.REPORTING]

        flows = _UNKNOWN_FLOWS
        with bulkhead:
            flows = flows_of(site, snapshot, outcome.state)
            self.energy_wh = counted(self.energy_wh, flows, dt_s)

        warning = None
        with bulkhead:
            standing = before.warning if before else None
            warning = update_warning(site, standing, outcome, snapshot, dt_s, observing=observing)
        if not self._observe_only:
            with bulkhead:
                self._outputs.switches.buzz(buzzes(site, warning, snapshot), now_s)

        alarms = [Alarm(subject, reason) for subject, reason in outcome.alarms]
        with bulkhead:
            alarms = self._alarms(outcome, now_s)

        self.view = View(
            snapshot=snapshot,
            outcome=outcome,
            observing=observing,
            alarms=[*self._bulkheads.alarms(now_s), *alarms],
            plan=self._planner.plan,
            flows=flows,
            warning=warning,
        )
        events: list[Event] = []
        with bulkhead:
            events = changes(site, before, self.view)
        for listener in self.listeners:
            with bulkhead:
                listener(self.view, events)

    def _alarms(self, outcome: Outcome, now_s: float) -> list[Alarm]:
        alarms = equipment_alarms(self._equipment, outcome.state, now_s)  # causes first
        alarms += with_causes(self._equipment, outcome, now_s)
        alarms += [Alarm("site", reason) for reason in self._saver.alarms(now_s)]
        alarms += [Alarm(f"device.{name}", FROZEN) for name in self._sensors.frozen_monitors]
        alarms += [Alarm(subject, reason) for subject, reason in self.troubles.items()]
        if error := self._planner.error:
            text = f"No new plan: {error}. The rules carry on without it."
            alarms.append(Alarm("plan", Reason("plan_failed", text)))
        return alarms
