"""Reading and switching the generator and the grid."""

from drivers.device import Device
from drivers.profile import RUNNING, STOPPING, source_power_points
from drivers.setpoint import Want
from edged.control.backup.capabilities import grid_of, is_limited
from edged.control.backup.grid import unattended_grid
from edged.control.commands import SourceCommand
from edged.control.snapshot import SourceReading
from edged.control.state import BatteryState
from edged.daemon.equipment.devices import Equipment

RUN_LAPSE_S = 300.0


def read_source(equipment: Equipment, name: str, now_s: float) -> SourceReading:
    source = equipment.site.sources.get(name)
    running = stopping = power_w = None
    if place := equipment.wiring.source_switches.get(f"{name}.switch"):
        device = equipment.devices[place[0]]
        running = device.read(RUNNING if name == "generator" and RUNNING in device.gauges else place[1], now_s)
        stopping = device.read(STOPPING, now_s) if name == "generator" else None
    if source and source.meter:
        # A site with one phase has no value for the other two.
        first_w, *others_w = (equipment.devices[source.meter].read(each, now_s) for each in source_power_points(name))
        power_w = None if first_w is None else first_w + sum(each or 0.0 for each in others_w)
    return SourceReading(running=None if running is None else bool(running), power_w=power_w, stopping=bool(stopping))


class BackupSwitches:
    """A closed relay means on. The generator's lapse where they can, and the grid's are never asked to."""

    def __init__(self, equipment: Equipment) -> None:
        self._site = equipment.site
        self._places: dict[str, tuple[Device, str]] = {
            key: (equipment.devices[name], control) for key, (name, control) in equipment.wiring.source_switches.items()
        }
        self._let_go: set[str] = set()

    def command(self, commands: dict[str, SourceCommand], now_s: float, *, observing: bool = False) -> None:
        if not observing:
            self._let_go.clear()
        if generator := commands.get("generator"):
            self._run("generator.transfer_switch", generator.connect, now_s, observing)
            self._run("generator.switch", generator.run, now_s, observing, yields=True)
        if grid := commands.get("grid"):
            self._supply("grid.charge_switch", grid.charge, now_s)
            self._supply("grid.switch", grid.connect, now_s)

    def stop_generator(self, now_s: float, *, may_cool: bool) -> bool:
        """Take its load off, and tell whether it is left to cool. It is never started for that."""
        self._let_go.clear()
        self._run("generator.transfer_switch", False, now_s, observing=False)
        if may_cool and "generator.transfer_switch" in self._places:
            device, control = self._places["generator.switch"]
            closed = device.read(control, now_s)
            if closed or (closed is None and not device.given_up):
                device.set(control, None, now_s)
                return True
        self._run("generator.switch", False, now_s, observing=False)
        return False

    def leave_grid(self, bank: BatteryState, now_s: float) -> None:
        if grid := grid_of(self._site):
            self.command({"grid": unattended_grid(self._site, grid, bank)}, now_s)

    def _run(self, key: str, closed: bool, now_s: float, observing: bool, *, yields: bool = False) -> None:
        """No write budget holds this up: a start keeps the house on, and the rules bound how often one comes."""
        if key not in self._places or key in self._let_go:
            return
        device, control = self._places[key]
        lapse_s = device.timer_s(control, True, RUN_LAPSE_S) if closed else 0.0
        device.set(control, Want(closed, urgent=True, lapse_s=lapse_s, yields=yields), now_s)
        if observing and not closed and device.setpoints[control].settled(now_s):
            device.set(control, None, now_s)  # so that the owner can run it by hand
            self._let_go.add(key)

    def _supply(self, key: str, closed: bool, now_s: float) -> None:
        """Opening only saves money, unless it is the one way to stop the charge."""
        if key in self._places:
            device, control = self._places[key]
            device.set(control, Want(closed, closed or not is_limited(self._site, self._site.sources["grid"])), now_s)
