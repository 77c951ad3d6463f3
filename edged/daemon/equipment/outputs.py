"""Everything that edged commands. Each part turns the rules' commands into what its devices can take."""

from edged.control.bank.charge_limits import unattended_charge
from edged.control.commands import BalanceCommand
from edged.control.state import BatteryState
from edged.daemon.equipment.backup_switches import BackupSwitches
from edged.daemon.equipment.balancer import Balancer
from edged.daemon.equipment.chargers import ChargerControls
from edged.daemon.equipment.converters import Converters
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.switches import Switches


class Outputs:
    def __init__(self, equipment: Equipment) -> None:
        self._site = equipment.site
        self.switches = Switches(equipment)
        self.backup = BackupSwitches(equipment)
        self.converters = Converters(equipment)
        self.balancer = Balancer(equipment)
        self.chargers = ChargerControls(equipment)

    def stand_back(self, bank: BatteryState, now_s: float) -> None:
        """Hand the chargers their own regulation, and move no load's switch."""
        self.hand_back(bank, now_s)
        self.switches.leave_loads(now_s)

    def hand_back(self, bank: BatteryState, now_s: float, *, may_raise: bool = True) -> None:
        """Stop the balancer, and give the chargers their own regulation."""
        command = unattended_charge(self._site.bank, bank)
        self.balancer.command(BalanceCommand(on=False), now_s)
        self.chargers.hand_back(command, now_s, may_raise=may_raise)
