"""Commanding the balancer of a bank's blocks."""

from drivers.profile import BLOCK_COMMAND, PAIR_DUTY, numbered
from drivers.setpoint import Want
from edged.control.commands import BalanceCommand
from edged.daemon.equipment.devices import Equipment

_LAPSE_S = 300.0  # so that it goes off if edged dies
_EVEN_DUTY = 0.5  # equalises the pair's voltages. The stage limits the current: a tick is far too slow for that.


class Balancer:
    def __init__(self, equipment: Equipment) -> None:
        self._devices = equipment.devices
        self._switch = equipment.wiring.balancer
        self._series = equipment.site.bank.series
        self._block_commands = numbered(BLOCK_COMMAND, self._series)
        self._duties = dict.fromkeys(numbered(PAIR_DUTY, self._series - 1), _EVEN_DUTY)

    def command(self, command: BalanceCommand, now_s: float) -> None:
        switch = self._switch
        if switch is None:
            return
        device = self._devices[switch.device]
        currents_a = command.currents_a
        if len(currents_a) != self._series:
            currents_a = (0.0,) * self._series
        values = dict(zip(self._block_commands, currents_a, strict=True)) | self._duties
        for name, value in values.items():
            if name in device.setpoints:
                device.set(name, Want(value) if command.on else None, now_s)
        if switch.control in device.setpoints:
            lapse_s = device.timer_s(switch.control, True, _LAPSE_S) if command.on else 0.0
            device.set(switch.control, Want(command.on, urgent=not command.on, lapse_s=lapse_s), now_s)
