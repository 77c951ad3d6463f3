"""Leaving the equipment safe. A stop and `edged safe` do it in the same way.

The equipment comes before the disk, and every wait has a deadline.
"""

import asyncio
from dataclasses import dataclass

import structlog

from edged.battery.bms_limit import update_bms_allowance
from edged.battery.charge_profile import voltages_at
from edged.battery.reading import BatteryReading
from edged.battery.thermal import frost_harms, update_thermal_limit
from edged.control.bank.charge_limits import unattended_charge
from edged.control.commands import SwitchCommand
from edged.control.effects import generator_still_runs
from edged.control.fallback import Floor, keep_floor
from edged.control.reasons import Alarm, Reason
from edged.control.restart import stood_down
from edged.control.snapshot import Snapshot
from edged.control.state import BatteryState, Cutoff, OverVoltage, State, Trip
from edged.daemon.equipment import last_resort
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.outputs import Outputs
from edged.daemon.equipment.sensors import Sensors
from edged.daemon.tick.bulkheads import Bulkheads, Part
from edged.daemon.tick.fallback_controller import with_cutoff
from edged.records import replace
from edged.site.battery import Battery
from edged.site.schema import Site

# At their longest these add up to 25 s, and the unit allows a stop 40.
DISK_DEADLINE_S = 2.0
READ_DEADLINE_S = 12.0  # for a meter that sends every 10 s
_LONGEST_COOL_DOWN_S = 13.0
_SETTLE_DEADLINE_S = 8.0

_FLOAT_DEADLINE_S = 3.0
_LOOK_EVERY_S = 0.2
_OVER_MAX_CELL_V = 0.01  # 0.06 V per 12 V, as in the rules
_FASTEST_DRAIN_PER_S = 1 / 3600  # of the SOC: a whole bank in an hour

_NOT_LEFT_SAFE = Reason("not_left_safe", "It could not be given its safe settings.")
_STILL_RUNNING = Reason("generator_not_stopping", "It has not been seen to stop. Check it by hand.")

log = structlog.get_logger()


@dataclass(frozen=True)
class StopResult:
    state: State
    safe: bool  # every device was seen to take its settings


class SafeStop:
    """Leaves settings that can stand without edged.

    Essential loads stay as they are, unless the bank is at its floor. The others go off, and so does the generator.
    """

    def __init__(self, equipment: Equipment, sensors: Sensors, outputs: Outputs, bulkheads: Bulkheads) -> None:
        self._equipment = equipment
        self._site = equipment.site
        self._sensors = sensors
        self._outputs = outputs
        self._bulkheads = bulkheads
        self._floor = Floor()
        self._state = State()

    async def leave_safe(self, state: State, *, read_for_s: float = 0.0) -> StopResult:
        """A process that has only just connected waits up to `read_for_s` to hear the battery."""
        site = self._site
        loop = asyncio.get_running_loop()
        banks = {name: state.batteries.get(name) or BatteryState() for name in site.batteries}
        self._state = replace(state, batteries=banks)
        self._equipment.poll_quickly()
        began_s = loop.time()
        waited_until_s = began_s
        snapshot = self._read(began_s)
        while True:
            now_s = loop.time()
            waiting = self._send_safe_settings(snapshot, now_s, elapsed_s=now_s - began_s, read_for_s=read_for_s)
            if waiting:
                waited_until_s = now_s
            await asyncio.sleep(_LOOK_EVERY_S)
            snapshot = self._read(loop.time())
            troubles = self._troubles(snapshot)
            if not waiting and (not troubles or loop.time() - waited_until_s >= _SETTLE_DEADLINE_S):
                break
        for trouble in troubles:
            log.warning(trouble.reason.text, code=trouble.reason.code, subject=trouble.subject)
        state = stood_down(site, self._state, _loads_to_open(site, self._state))
        return StopResult(state=state, safe=not troubles)

    def _send_safe_settings(self, snapshot: Snapshot, now_s: float, *, elapsed_s: float, read_for_s: float) -> bool:
        """Send what can be sent by now, and tell whether more must wait for the equipment."""
        site = self._site
        reading = snapshot.batteries.get(site.bank.name, BatteryReading())
        may_raise = bool(site.bus) or _justifies_more(site.bank, self._state.bank, reading)
        # A probe may be heard last, and overrules an assumed temperature.
        heard = may_raise and (reading.temperature_c is not None or not frost_harms(site.bank) or bool(site.bus))
        may_listen = elapsed_s < read_for_s
        if read_for_s:
            with self._bulkheads[Part.FALLBACK]:
                self._keep_floor(reading)
        self._switch_loads_off(now_s)
        cooling = self._stop_generator(elapsed_s, now_s)
        dropping_to_float = False
        if heard or not may_listen:
            with self._bulkheads[Part.COMMANDING]:
                self._state = _with_hazards(site, self._state, reading)
                dropping_to_float = self._leave_chargers(elapsed_s, now_s, may_raise=may_raise)
        floor_in_doubt = self._floor.low_s > 0 and not self._floor.cut
        listening = may_listen and (not heard or floor_in_doubt or self._equipment.looking_up_names)
        return cooling or dropping_to_float or listening

    def _read(self, now_s: float) -> Snapshot:
        with self._bulkheads[Part.SENSING]:
            return self._sensors.take_snapshot(now_s, 0.0, self._state.trackers)
        return last_resort.snapshot(self._equipment, now_s, 0.0)

    def _keep_floor(self, reading: BatteryReading) -> None:
        """A daemon that hangs at every start never reaches its cutoff, so the fallback's floor is kept here too."""
        battery = self._site.bank
        bank = self._state.bank
        soc = bank.soc
        known_above = soc.value is not None and soc.cautious - soc.unknown_s * _FASTEST_DRAIN_PER_S > battery.cutoff_soc
        if known_above or bank.protection.cutoff or reading.voltage_v is None:
            return
        self._floor = keep_floor(battery, self._floor, reading, _LOOK_EVERY_S)
        if self._floor.cut:
            self._state = with_cutoff(self._state, Cutoff(trip=Trip.FALLBACK))

    def _switch_loads_off(self, now_s: float) -> None:
        loads = _loads_to_open(self._site, self._state)
        with self._bulkheads[Part.COMMANDING]:
            commands = dict.fromkeys(loads, SwitchCommand(on=False, protective=True))
            self._outputs.switches.switch_loads(commands, now_s, yields=False)
            self._outputs.switches.buzz(False, now_s)
            return
        last_resort.switch_off(self._equipment, loads, now_s)

    def _stop_generator(self, elapsed_s: float, now_s: float) -> bool:
        """Take its load off, and stop it once it has cooled. Tell whether it is still cooling."""
        generator = self._site.generator
        backup = self._outputs.backup
        with self._bulkheads[Part.COMMANDING]:
            may_cool = generator is not None and elapsed_s < min(generator.cool_down_s, _LONGEST_COOL_DOWN_S)
            backup.unload_generator(now_s)
            if may_cool and backup.generator_can_cool(now_s):
                backup.let_generator_cool(now_s)
                return True
            backup.stop_generator(now_s)
            return False
        last_resort.stop_generator(self._equipment, now_s)
        return False

    def _leave_chargers(self, elapsed_s: float, now_s: float, *, may_raise: bool) -> bool:
        """Tell whether they have yet to reach float. A limit that was only let go would equalise until it lapsed."""
        outputs = self._outputs
        bank = self._state.bank
        outputs.backup.leave_grid(bank, now_s)
        outputs.converters.leave_safe(bank, now_s)
        if bank.equalisation.voltage_raised and elapsed_s < _FLOAT_DEADLINE_S:
            outputs.chargers.drop_to_float(bank, now_s)
            if not outputs.chargers.reached_float:
                return True
        outputs.hand_back(bank, now_s, may_raise=may_raise)
        return False

    def _troubles(self, snapshot: Snapshot) -> list[Alarm]:
        troubles = [
            Alarm(f"device.{name}", _NOT_LEFT_SAFE)
            for name, device in self._equipment.devices.items()
            if not device.settled(snapshot.monotonic_s)
        ]
        with self._bulkheads[Part.REPORTING]:
            has_switch = "generator.switch" in self._equipment.wiring.source_switches
            if has_switch and generator_still_runs(self._site, snapshot):
                troubles.append(Alarm("generator", _STILL_RUNNING))
        return troubles


def _loads_to_open(site: Site, state: State) -> list[str]:
    return [name for name, load in site.loads.items() if state.bank.protection.cutoff or load.priority != "essential"]


def _justifies_more(battery: Battery, bank: BatteryState, reading: BatteryReading) -> bool:
    """Tell whether all is known that could be the reason for a limit that is found low."""
    if reading.voltage_v is None or (battery.bms and reading.bms is None):
        return False
    if reading.temperature_c is not None:
        return True
    vouched_for = battery.assumed_temperature_c is not None or reading.bms is not None or not frost_harms(battery)
    return vouched_for and not bank.thermal.probe_has_worked


def _with_hazards(site: Site, state: State, reading: BatteryReading) -> State:
    """Bring up to date what may forbid a charge. What cannot be read stands as it was last known."""
    if site.bus:
        return state
    battery = site.bank
    bank = state.bank
    if reading.temperature_c is not None or battery.assumed_temperature_c is not None:
        bank = replace(bank, thermal=update_thermal_limit(battery, bank.thermal, reading))
    if reading.bms:
        bank = replace(bank, bms_allowance=update_bms_allowance(battery, bank.bms_allowance, reading, 0.0))
    temperature_c = 25.0 if reading.temperature_c is None else reading.temperature_c
    max_v = voltages_at(battery, temperature_c).max_v
    if (reading.voltage_v or 0.0) > max_v + battery.cells * _OVER_MAX_CELL_V and not bank.equalisation.voltage_raised:
        ban_left_s = max(bank.over_voltage.ban_left_s, _SETTLE_DEADLINE_S)
        bank = replace(bank, over_voltage=OverVoltage(ban_left_s=ban_left_s))
    if unattended_charge(battery, bank).chargers_on is False:
        bank = replace(bank, limit_check=replace(bank.limit_check, chargers_halted=True))
    return replace(state, batteries={battery.name: bank})
