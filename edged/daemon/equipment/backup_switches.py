"""Reading and switching the generator and the grid."""

from drivers.profile import RUNNING, STOPPING, source_power_points
from drivers.setpoint import Want
from edged.control.backup.capabilities import grid_of, is_limited
from edged.control.backup.grid import unattended_grid
from edged.control.commands import SourceCommand
from edged.control.snapshot import SourceReading
from edged.control.state import BatteryState
from edged.daemon.equipment.devices import Equipment, Switch

RUN_LAPSE_S = 300.0  # so that a run ends if edged dies


def read_source(equipment: Equipment, name: str, now_s: float) -> SourceReading:
    running = None
    stopping = None
    if switch := equipment.wiring.source_switches.get(f"{name}.switch"):
        device = equipment.devices[switch.device]
        tells_running = name == "generator" and RUNNING in device.gauges
        running = device.read(RUNNING if tells_running else switch.control, now_s)
        if name == "generator":
            stopping = device.read(STOPPING, now_s)
    return SourceReading(
        running=None if running is None else bool(running),
        power_w=_power_w(equipment, name, now_s),
        stopping=bool(stopping),
    )


def _power_w(equipment: Equipment, name: str, now_s: float) -> float | None:
    source = equipment.site.sources.get(name)
    if not source or not source.meter:
        return None
    meter = equipment.devices[source.meter]
    first_w, *others_w = [meter.read(point, now_s) for point in source_power_points(name)]
    if first_w is None:
        return None
    return first_w + sum(each or 0.0 for each in others_w)  # a site with one phase has no value for the other two


class BackupSwitches:
    """A closed relay means on. The generator's lapse where they can, and the grid's are never asked to."""

    def __init__(self, equipment: Equipment) -> None:
        self._site = equipment.site
        self._switches = {
            key: Switch(device=equipment.devices[name.device], control=name.control)
            for key, name in equipment.wiring.source_switches.items()
        }
        self._let_go: set[str] = set()

    def command(self, commands: dict[str, SourceCommand], now_s: float, *, observing: bool = False) -> None:
        if not observing:
            self._let_go.clear()
        if generator := commands.get("generator"):
            self._set_generator_switch("generator.transfer_switch", generator.connect, now_s, observing)
            self._set_generator_switch("generator.switch", generator.run, now_s, observing, yields=True)
        if grid := commands.get("grid"):
            self._set_grid_switch("grid.charge_switch", grid.charge, now_s)
            self._set_grid_switch("grid.switch", grid.connect, now_s)

    def unload_generator(self, now_s: float) -> None:
        self._let_go.clear()
        self._set_generator_switch("generator.transfer_switch", False, now_s, observing=False)

    def generator_can_cool(self, now_s: float) -> bool:
        """Tell whether it may be running, and can do so with its load off."""
        if "generator.transfer_switch" not in self._switches:
            return False
        device, control = self._switches["generator.switch"]
        closed = device.read(control, now_s)
        return not device.given_up if closed is None else bool(closed)

    def let_generator_cool(self, now_s: float) -> None:
        """Its switch is left as it is, so it is never started for this."""
        device, control = self._switches["generator.switch"]
        device.set(control, None, now_s)

    def stop_generator(self, now_s: float) -> None:
        self._set_generator_switch("generator.switch", False, now_s, observing=False)

    def leave_grid(self, bank: BatteryState, now_s: float) -> None:
        if grid := grid_of(self._site):
            self.command({"grid": unattended_grid(self._site, grid, bank)}, now_s)

    def _set_generator_switch(
        self, key: str, closed: bool, now_s: float, observing: bool, *, yields: bool = False
    ) -> None:
        """No write budget holds this up: a start keeps the house on, and the rules bound how often one comes."""
        if key not in self._switches or key in self._let_go:
            return
        device, control = self._switches[key]
        lapse_s = device.timer_s(control, True, RUN_LAPSE_S) if closed else 0.0
        device.set(control, Want(closed, urgent=True, lapse_s=lapse_s, yields=yields), now_s)
        if observing and not closed and device.setpoints[control].settled(now_s):
            device.set(control, None, now_s)  # so that the owner can run it by hand
            self._let_go.add(key)

    def _set_grid_switch(self, key: str, closed: bool, now_s: float) -> None:
        """Opening only saves money, unless it is the one way to stop the charge."""
        if key in self._switches:
            device, control = self._switches[key]
            urgent = closed or not is_limited(self._site, self._site.sources["grid"])
            device.set(control, Want(closed, urgent=urgent), now_s)
