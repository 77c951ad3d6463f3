"""What edged knows of one device, whatever the protocol."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from math import inf

from drivers.gauge import Bounds, Gauge
from drivers.host import Host
from drivers.profile import CURRENT_LIMIT, LIMITS, Control, Point, Profile, takes_number
from drivers.setpoint import Setpoint, Want

# How long a reading stays fresh. Both are judgements.
MAX_AGE_POLLS = 2.5  # it outlasts one lost poll, and not two
_MAX_AGE_S = 10.0  # however quick the polls, so that it outlasts a time-out and a retry


@dataclass(frozen=True, kw_only=True)
class Options:
    """How the site uses a device."""

    points: Collection[str]
    controls: Collection[str] = ()
    bounds: Mapping[str, Bounds] = field(default_factory=dict)
    period_s: float = 1.0
    nominal_v: float = 12.0
    writes_per_day: int = 48
    allow_unconfirmed: bool = False


class Device:
    def __init__(self, name: str, profile: Profile, options: Options) -> None:
        self.name = name
        self.profile = profile
        self.options = options
        self.heard_s = -inf
        self.online_since_s = -inf
        self.trouble: str | None = None  # what went wrong last, and what to check
        self.refusals: dict[str, str] = {}  # by control
        self.absent: Collection[str] = ()  # points that this particular device turned out not to have
        self.host: Host | None = None
        self.reboots_unseen = False  # it has no connection to lose, and may be back between two polls
        self.wake: Callable[[], None] = lambda: None  # tells its transport that a write is due

        controls = _allowed_controls(profile, options)
        points = _needed_points(profile, options, controls)
        self.gauges = {name: self._new_gauge(name, point) for name, point in points.items()}
        self.setpoints = {name: self._new_setpoint(name, control) for name, control in controls.items()}
        # It counts as offline after a silence this long.
        self.patience_s = min((gauge.max_age_s for gauge in self.gauges.values()), default=_MAX_AGE_S)

    @property
    def limits_battery(self) -> bool:
        """Tell whether its current limit is on the battery, for all the chargers behind it together."""
        return CURRENT_LIMIT in self.setpoints and self.setpoints[CURRENT_LIMIT].control.limits == "battery"

    def read(self, point: str, now_s: float) -> float | None:
        gauge = self.gauges.get(point)
        return gauge.read(now_s) if gauge else None

    def requirement_met(self, point: str, now_s: float) -> bool:
        required = self.profile.point[point].requires
        return required is None or self.gauges[required].available(now_s)

    def online(self, now_s: float) -> bool:
        return now_s - self.heard_s <= self.patience_s

    def hear(self, now_s: float) -> None:
        if not self.online(now_s):
            self.online_since_s = now_s
        self.heard_s = now_s

    def lose_track(self) -> None:
        """Note a break in what is heard of it, in which it may have rebooted."""
        for setpoint in self.setpoints.values():
            setpoint.manual.lose_track()

    def take_hand_moves(self, now_s: float) -> dict[str, bool]:
        """Return the switches that a person has moved, and whether each is closed. Nothing is now asked of them."""
        moved = {name: each for name, each in self.setpoints.items() if each.manual.moved_s is not None}
        if not any(each.manual.move_confirmed(now_s) for each in moved.values()):
            return {}
        move_times_s = {each.manual.moved_s for each in moved.values()}
        at_once = len(moved) > 1 and len(move_times_s) == 1  # no hand is so quick
        all_open = not any(self.read(name, now_s) for name in self.profile.switches)
        closed = {}
        for name, setpoint in moved.items():
            if not setpoint.manual.move_confirmed(now_s):
                continue
            forgotten = self.reboots_unseen and all_open and setpoint.control.store == "ram"
            by_hand = setpoint.manual.moved_by_hand(like_a_reboot=at_once or forgotten)
            setpoint.manual.record_verdict(by_hand=by_hand)
            if by_hand:
                closed[name] = bool(self.read(name, now_s))
                setpoint.want = None
        return closed

    def settled(self, now_s: float) -> bool:
        """Tell whether the device has been seen to hold all that is wanted of it."""
        if not self.setpoints:
            return True
        return self.online(now_s) and all(each.settled(now_s) for each in self.setpoints.values())

    @property
    def given_up(self) -> bool:
        """Tell whether a cause is known for its silence, so that waiting longer is no use."""
        return self.trouble is not None

    def silence(self) -> str:
        """Say why nothing may have been heard, and what to check."""
        if self.trouble:
            return self.trouble
        if self.host and self.host.trouble:
            return self.host.trouble
        return "It has not answered yet."

    def advice(self, now_s: float) -> str | None:
        """Say which key of the site file may bring back a reading that is missing though the device is heard."""
        return None

    def set(self, control: str, want: Want | None, now_s: float) -> None:
        """Ask for a value, or with None stop asking. This never waits: the write happens beside the caller."""
        setpoint = self.setpoints[control]
        setpoint.bounds_unknown = False
        if want and setpoint.control.between:
            lower_point, upper_point = setpoint.control.between
            above = self.read(lower_point, now_s)
            at_most = self.read(upper_point, now_s)
            if above is None or at_most is None:
                want = None
                setpoint.bounds_unknown = True
            else:
                lowest = above + (setpoint.gauge.step or 0.0)
                want = _between(want, lowest, at_most)
        if want and setpoint.is_limit:
            want = _clamped(want, self.settable_range(control))
        setpoint.want = want
        setpoint.releasing = False
        setpoint.released = False
        setpoint.update(now_s)
        if setpoint.due(now_s) is not None:
            self.wake()

    def settable_range(self, limit: str) -> Bounds:
        """Return the least and the most that a limit can be set to. Anything else would never be read back."""
        low, high = self.profile.point[limit].range or (-inf, inf)
        return Bounds(low=low, high=high)

    def release(self, control: str) -> None:
        """Stop renewing a live limit, and hand the device back its own settings if it has a way to be told."""
        setpoint = self.setpoints[control]
        if not setpoint.released:
            setpoint.want = None
            setpoint.releasing = setpoint.control.release is not None
            setpoint.released = True
            self.wake()

    def timer_s(self, control: str, closed: bool, wanted_s: float) -> float:
        """Return the time for which the switch can be set so that it goes back by itself, or 0 if it cannot."""
        timer = self.profile.control[control].timer
        if timer is None or (timer.unconfirmed and not self.options.allow_unconfirmed):
            return 0.0
        command = timer.on if closed else timer.off
        if command is None:
            return 0.0
        return min(wanted_s, timer.max_s)

    def max_age_s(self, point: Point) -> float:
        poll_every_s = max(self.options.period_s, point.every_s or 0.0)
        return max(_MAX_AGE_S, MAX_AGE_POLLS * poll_every_s)

    def _new_gauge(self, name: str, point: Point) -> Gauge:
        default = Bounds(low=0, high=1) if name in self.profile.switches else Bounds()
        bounds = self.options.bounds.get(name, default)
        if point.range:
            low, high = point.range
            bounds = Bounds(low=max(bounds.low, low), high=min(bounds.high, high), jump=bounds.jump)
        return Gauge(max_age_s=self.max_age_s(point), bounds=bounds, suspect=point.suspect)

    def _new_setpoint(self, name: str, control: Control) -> Setpoint:
        return Setpoint(
            control=control,
            gauge=self.gauges[name],
            is_limit=name in LIMITS,
            is_number=takes_number(name),
            writes_per_day=self.options.writes_per_day,
            period_s=self.options.period_s,
        )


def _between(want: Want, lowest: float, highest: float) -> Want:
    """Keep the value, and all of its slack, between two of the device's other settings."""
    value = max(min(want.value, highest), lowest)
    slack = min(want.slack, value - lowest)
    return Want(value=value, urgent=want.urgent, slack=slack)


def _clamped(want: Want, bounds: Bounds) -> Want:
    if bounds.low <= want.value <= bounds.high:
        return want
    value = min(max(want.value, bounds.low), bounds.high)
    return Want(value=value, urgent=want.urgent)


def _allowed_controls(profile: Profile, options: Options) -> dict[str, Control]:
    controls = {}
    for name in options.controls:
        control = profile.control[name]
        if options.allow_unconfirmed or not control.unconfirmed:
            controls[name] = control
    return controls


def _needed_points(profile: Profile, options: Options, controls: dict[str, Control]) -> dict[str, Point]:
    """Return the points in use, with those that others depend on first."""
    names = {*options.points, *options.controls}
    for control in controls.values():
        names.update(control.depends_on)
    names &= profile.point.keys()
    identity = {profile.identity.point} if profile.identity else set()
    names |= identity
    factors = {factor for name in names for factor in profile.point[name].times}
    names |= factors
    required = {profile.point[name].requires for name in names}
    needed = [name for name in profile.point if name in names or name in required]
    # False sorts first: factors, then required points, then the identity, then the rest.
    needed.sort(key=lambda name: (name not in factors, name not in required, name not in identity))
    return {name: profile.point[name] for name in needed}


def interpret(point: Point, raw: float) -> float | None:
    """Apply what Modbus and MQTT points have in common, short of the scale."""
    if raw in point.missing:
        return None
    if point.true_when is None:
        return raw
    return 1.0 if raw in point.true_when else 0.0
