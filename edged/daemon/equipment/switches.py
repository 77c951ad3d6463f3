"""Switching the loads and the buzzer, and noticing a switch that was moved by hand."""

from drivers.setpoint import Want
from edged.control.commands import SwitchCommand
from edged.control.requests import SwitchedByHand
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.roles import SwitchName

_BUZZER_LAPSE_S = 30.0  # so that it falls silent if edged dies


class Switches:
    def __init__(self, equipment: Equipment) -> None:
        self._equipment = equipment
        self._site = equipment.site
        self._loads_by_switch = {switch: load for load, switch in equipment.wiring.switches.items()}

    def switch_loads(self, commands: dict[str, SwitchCommand], now_s: float, *, yields: bool = True) -> None:
        """With `yields`, a move by hand is reported, and not undone at once."""
        for name, command in commands.items():
            load = self._site.loads[name]
            switch = self._equipment.switch_of(name)
            if switch is None:
                continue
            closed = command.on != load.invert_switch
            lapse_s = switch.device.timer_s(switch.control, closed, load.lapse_minutes * 60) if command.on else 0.0
            want = Want(closed, urgent=command.protective or not command.on, lapse_s=lapse_s, yields=yields)
            switch.device.set(switch.control, want, now_s)

    def leave_loads(self, now_s: float) -> None:
        """Move no load's switch. One that would lapse is still renewed."""
        for name in self._site.loads:
            switch = self._equipment.switch_of(name)
            if switch is None:
                continue
            setpoint = switch.device.setpoints[switch.control]
            if want := setpoint.want:
                lapses = want.lapse_s or (want.value and setpoint.control.lapses_s)
                switch.device.set(switch.control, want if lapses else None, now_s)

    def buzz(self, on: bool, now_s: float) -> None:
        if buzzer := self._equipment.wiring.buzzer:
            device = self._equipment.devices[buzzer.device]
            lapse_s = device.timer_s(buzzer.control, True, _BUZZER_LAPSE_S) if on else 0.0
            device.set(buzzer.control, Want(on, urgent=not on, lapse_s=lapse_s), now_s)

    def take_hand_moves(self, now_s: float) -> list[SwitchedByHand]:
        """Each is returned once. A switch that yields and is no load's is the generator's."""
        moves = []
        for device in self._equipment.devices.values():
            for control, closed in device.take_hand_moves(now_s).items():
                load = self._loads_by_switch.get(SwitchName(device=device.name, control=control))
                inverted = load is not None and self._site.loads[load].invert_switch
                moves.append(SwitchedByHand(load=load, on=closed != inverted))
        return moves
