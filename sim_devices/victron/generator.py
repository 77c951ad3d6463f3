"""A GX's generator start/stop service.

The facts are from startstop.py in Victron's dbus_generator, unless marked as assumed.
"""

from dataclasses import dataclass
from enum import IntEnum
from math import ceil, floor

from sim_devices.plant.source import Relay
from sim_devices.victron.services import Service, Values
from sim_devices.victron.system import System

_HOLDS_UNKNOWN_S = 300.0


class State(IntEnum):
    STOPPED = 0
    RUNNING = 1
    WARM_UP = 2
    COOL_DOWN = 3
    STOPPING = 4
    ERROR = 10


class Cause(IntEnum):
    """Why it runs. Of several causes, the lowest is reported."""

    NONE = 0
    MANUAL = 1
    SOC = 4
    AC_LOAD = 5
    BATTERY_VOLTAGE = 7


@dataclass
class Condition:
    """It is met from when a value reaches `start` until it reaches `stop`, which may lie on either side."""

    start: float
    stop: float
    met: bool = False
    _unknown_s: float = 0.0

    def follow(self, value: float | None, dt_s: float) -> bool:
        self._unknown_s = self._unknown_s + dt_s if value is None else 0.0
        towards_start = 1 if self.start > self.stop else -1
        if value is None:
            self.met = self.met and self._unknown_s <= _HOLDS_UNKNOWN_S
        elif self.met:
            self.met = (value - self.stop) * towards_start > 0
        else:
            self.met = (value - self.start) * towards_start >= 0
        return self.met


class Generator(Service):
    """`relay` is closed while the engine should turn, and `transfer` while the inverter would take its power.

    A manual start is only one cause among others, so clearing it stops nothing that a condition still asks for.
    The service cannot tell whether the engine really runs.
    """

    kind = "generator"
    inside_gx = True

    def __init__(self, system: System, relay: Relay, transfer: Relay) -> None:
        self.system = system
        self.relay = relay
        self.transfer = transfer
        self.warm_up_s = self.cool_down_s = 30.0
        self.stopping_s = 0.0
        self.minimum_run_s = 0.0  # it does not bind a manual run
        self.manual_start = self.auto_start = False
        self.timer_s = 0.0  # 0 runs without end
        # These count only under `auto_start`.
        self.on_soc: Condition | None = None  # 0 to 1
        self.on_load_w: Condition | None = None
        self.on_voltage_v: Condition | None = None
        self.in_error = False  # as a connected genset reports when it has a fault, or is not in remote mode
        self.starts = 0
        self.cause = Cause.NONE
        self._run_s = 0.0
        self._enter(State.STOPPED)
        system.programs.append(self)
        system.plant.watchers.append(self._run)

    @property
    def running(self) -> bool:
        """Whether the engine should turn, as it does while it warms up and cools down."""
        return self.state in (State.WARM_UP, State.RUNNING, State.COOL_DOWN)

    def switch_by_hand(self, on: bool) -> None:
        """Start or stop it in the GX's menu. Nothing tells this from a write over the network."""
        if not self.system.rebooting:
            self.write("ManualStart", int(on))

    def values(self) -> Values:
        return {
            "ManualStart": int(self.manual_start),
            "ManualStartTimer": ceil(self.timer_s),
            "State": int(self.state),
            "RunningByConditionCode": int(self.cause),
            "AutoStartEnabled": int(self.auto_start),
        }

    def write(self, path: str, value: float) -> None:
        if path == "ManualStart" and value in (0, 1):
            self.manual_start = bool(value)
        elif path == "ManualStartTimer" and value >= 0:
            self.timer_s = value
        elif path == "AutoStartEnabled" and value in (0, 1) and value != self.auto_start:
            self.auto_start = bool(value)
            self.flash_writes += 1

    def lose_power(self) -> None:
        self.manual_start = False
        for condition in filter(None, (self.on_soc, self.on_load_w, self.on_voltage_v)):
            condition.met = False
        self._enter(State.STOPPED)

    def _enter(self, state: State) -> None:
        self.state = state
        self._in_state_s = 0.0
        self.relay.closed = self.running
        # Once stopped it accepts the input again, and so an engine that runs on feeds the site.
        self.transfer.closed = state not in (State.WARM_UP, State.COOL_DOWN, State.STOPPING)
        if state is State.STOPPED:
            self.cause = Cause.NONE
            self.timer_s = 0.0

    def _run(self, dt_s: float) -> None:
        if self.system.rebooting:
            return
        self._in_state_s += dt_s
        self._run_s += dt_s
        self._count_down(dt_s)
        cause = self._cause_to_run(dt_s)
        if self.in_error:
            self._enter(State.ERROR)  # the engine is assumed to have stopped
        elif self.state is State.ERROR:
            self._enter(State.STOPPED)
        elif cause:
            self.cause = cause
            self._start()
        elif self.cause is Cause.MANUAL or self._run_s >= self.minimum_run_s:
            self._stop()

    def _count_down(self, dt_s: float) -> None:
        now_s = self.system.plant.now_s
        if self.manual_start and self.timer_s:
            self.timer_s = max(0.0, self.timer_s - dt_s)
            self.manual_start = self.timer_s > 0
        elif not self.manual_start and self.cause is Cause.MANUAL and floor(now_s) > floor(now_s - dt_s):
            self.timer_s = 0.0  # each second of the cool-down, even if it was just set for the next start

    def _cause_to_run(self, dt_s: float) -> Cause:
        causes = [Cause.MANUAL] if self.manual_start else []
        if self.auto_start:
            plant = self.system.plant
            for cause, condition, value in (
                (Cause.SOC, self.on_soc, self.system.soc),
                (Cause.AC_LOAD, self.on_load_w, plant.ac_load_w),
                (Cause.BATTERY_VOLTAGE, self.on_voltage_v, plant.voltage_v),
            ):
                if condition and condition.follow(value, dt_s):
                    causes.append(cause)
        return min(causes, default=Cause.NONE)

    def _start(self) -> None:
        if not self.running:
            self.starts += 1
            self._run_s = 0.0
            self._enter(State.WARM_UP if self.warm_up_s else State.RUNNING)
        elif self.state is State.COOL_DOWN or (self.state is State.WARM_UP and self._in_state_s >= self.warm_up_s):
            self._enter(State.RUNNING)

    def _stop(self) -> None:
        if self.state is State.RUNNING:
            self._enter(State.COOL_DOWN if self.cool_down_s else State.STOPPED)
        elif self.state is State.WARM_UP:  # it has carried no load, and gets no cool-down
            self._enter(State.STOPPED)
        elif self.state is State.COOL_DOWN and self._in_state_s >= self.cool_down_s:
            self._enter(State.STOPPING)
        elif self.state is State.STOPPING and self._in_state_s >= self.stopping_s:
            self._enter(State.STOPPED)
