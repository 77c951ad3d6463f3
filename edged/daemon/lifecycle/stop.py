"""How edged starts and ends. A stop and `edged safe` end in the same way, and a restart is an end and a start.

The equipment comes before the disk, and every wait has a deadline.
"""

import asyncio
from collections.abc import Awaitable
from contextlib import suppress
from dataclasses import dataclass

import structlog

from edged.battery.bms_limit import update_bms_allowance
from edged.battery.charge_profile import voltages_at
from edged.battery.reading import BatteryReading
from edged.battery.thermal import frost_harms, update_thermal_limit
from edged.control.bank.charge_limits import unattended_charge
from edged.control.effects import generator_still_runs
from edged.control.fallback import Floor, keep_floor
from edged.control.restart import just_switched, resume, stood_down
from edged.control.state import BatteryState, Cutoff, OverVoltage, State, Trip
from edged.control.types import Snapshot, SwitchCommand
from edged.daemon.equipment import last_resort
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.outputs import Outputs
from edged.daemon.equipment.sensors import Sensors
from edged.daemon.storage.state_saver import Restored
from edged.daemon.tick.bulkheads import Bulkheads, Part
from edged.daemon.tick.decider import with_cutoff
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
_OVER_MAX_CELL_V = 0.01
_FASTEST_DRAIN_PER_S = 1 / 3600

log = structlog.get_logger()


async def within(deadline_s: float, *jobs: Awaitable[object]) -> None:
    """Wait for the jobs, but no longer than that."""
    with suppress(TimeoutError):
        async with asyncio.timeout(deadline_s):
            await asyncio.gather(*jobs)


def starting_state(site: Site, restored: Restored | None, utc_s: float, *, store_is_current: bool) -> State:
    """`restored` is None if the disk gave no answer. A store that cannot be written may have missed the last run."""
    state = State()
    if restored and (progress := restored.saved.progress).rules.batteries:
        state = resume(site, progress.rules, max(0.0, utc_s - (progress.utc_s or utc_s)))
        state = replace(state, restored=restored.knows_switches)
    if restored and restored.knows_switches and store_is_current:
        return state
    return just_switched(site, state)


def with_late_restore(state: State, restored: State) -> State:
    """Take up what was learnt before this run, and keep what this run has decided."""
    banks = {}
    for name, bank in state.batteries.items():
        earlier = restored.batteries.get(name) or bank
        banks[name] = replace(
            bank,
            soc_filter=earlier.soc_filter,
            wear=earlier.wear,
            blocks=earlier.blocks,
            equalisation=earlier.equalisation,
            since_full_s=earlier.since_full_s,
            limit_check=earlier.limit_check if earlier.limit_check.chargers_halted else bank.limit_check,
        )
    overrides = replace(
        state.overrides,
        load_holds=restored.overrides.load_holds | state.overrides.load_holds,
        generator_hold=state.overrides.generator_hold or restored.overrides.generator_hold,
    )
    return replace(state, batteries=banks, overrides=overrides)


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

    async def leave_safe(self, state: State, *, read_for_s: float = 0.0) -> StopResult:
        """A process that has only just connected waits up to `read_for_s` to hear the battery."""
        site = self._site
        loop = asyncio.get_running_loop()
        state = replace(state, batteries={name: state.batteries.get(name) or BatteryState() for name in site.batteries})
        self._equipment.poll_quickly()
        began_s = busy_s = loop.time()
        snapshot = self._read(state, began_s)
        while True:
            now_s = loop.time()
            elapsed_s = now_s - began_s
            reading = snapshot.batteries.get(site.bank.name, BatteryReading())
            justified = bool(site.bus) or _justifies_more(site.bank, state.bank, reading)
            # A probe may be heard last, and overrules an assumed temperature.
            heard = justified and (reading.temperature_c is not None or not frost_harms(site.bank) or bool(site.bus))
            with self._bulkheads[Part.FALLBACK]:
                state = self._with_floor(state, reading) if read_for_s else state
            self._switch_loads_off(state, now_s)
            waiting = self._stop_generator(elapsed_s, now_s)
            if heard or elapsed_s >= read_for_s:
                with self._bulkheads[Part.COMMANDING]:
                    state = _with_hazards(site, state, reading)
                    waiting |= self._leave_chargers(state, elapsed_s, now_s, may_raise=justified)
            waiting |= elapsed_s < read_for_s and (not heard or (self._floor.low_s > 0 and not self._floor.cut))
            waiting |= elapsed_s < read_for_s and self._equipment.looking_up_names
            busy_s = now_s if waiting else busy_s
            await asyncio.sleep(_LOOK_EVERY_S)
            snapshot = self._read(state, loop.time())
            troubles = self._troubles(snapshot)
            if not waiting and (not troubles or loop.time() - busy_s >= _SETTLE_DEADLINE_S):
                break
        for subject, code, text in troubles:
            log.warning(text, code=code, subject=subject)
        return StopResult(stood_down(site, state, _loads_to_open(site, state)), safe=not troubles)

    def _read(self, state: State, now_s: float) -> Snapshot:
        with self._bulkheads[Part.SENSING]:
            return self._sensors.take_snapshot(now_s, 0.0, state.trackers)
        return last_resort.snapshot(self._equipment, now_s, 0.0)

    def _with_floor(self, state: State, reading: BatteryReading) -> State:
        """A daemon that hangs at every start never reaches its cutoff, so the fallback's floor is kept here too."""
        battery = self._site.bank
        soc = state.bank.soc
        known_above = soc.value is not None and soc.cautious - soc.unknown_s * _FASTEST_DRAIN_PER_S > battery.cutoff_soc
        if known_above or state.bank.protection.cutoff or reading.voltage_v is None:
            return state
        self._floor = keep_floor(battery, self._floor, reading, _LOOK_EVERY_S)
        return with_cutoff(state, Cutoff(trip=Trip.FALLBACK)) if self._floor.cut else state

    def _switch_loads_off(self, state: State, now_s: float) -> None:
        loads = _loads_to_open(self._site, state)
        with self._bulkheads[Part.COMMANDING]:
            self._outputs.switches.switch_loads(
                dict.fromkeys(loads, SwitchCommand(on=False, protective=True)), now_s, yields=False
            )
            self._outputs.switches.buzz(False, now_s)
            return
        last_resort.switch_off(self._equipment, loads, now_s)

    def _stop_generator(self, elapsed_s: float, now_s: float) -> bool:
        """Tell whether it is still cooling down."""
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

    def _leave_chargers(self, state: State, elapsed_s: float, now_s: float, *, may_raise: bool) -> bool:
        """Tell whether they have yet to reach float. A limit that was only let go would equalise until it lapsed."""
        outputs = self._outputs
        bank = state.bank
        outputs.backup.leave_grid(bank, now_s)
        outputs.converters.leave_safe(bank, now_s)
        if bank.equalisation.voltage_raised and elapsed_s < _FLOAT_DEADLINE_S:
            outputs.chargers.drop_to_float(bank, now_s)
            if not outputs.chargers.reached_float:
                return True
        outputs.hand_back(bank, now_s, may_raise=may_raise)
        return False

    def _troubles(self, snapshot: Snapshot) -> list[tuple[str, str, str]]:
        now_s = snapshot.monotonic_s
        troubles = [
            (f"device.{name}", "not_left_safe", "It could not be given its safe settings.")
            for name, device in self._equipment.devices.items()
            if not device.settled(now_s)
        ]
        with self._bulkheads[Part.REPORTING]:
            if "generator.switch" in self._equipment.wiring.source_switches and generator_still_runs(
                self._site, snapshot
            ):
                troubles.append(
                    ("generator", "generator_not_stopping", "It has not been seen to stop. Check it by hand.")
                )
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
    max_v = voltages_at(battery, 25.0 if reading.temperature_c is None else reading.temperature_c).max_v
    if (reading.voltage_v or 0.0) > max_v + battery.cells * _OVER_MAX_CELL_V and not bank.equalisation.voltage_raised:
        bank = replace(bank, over_voltage=OverVoltage(ban_left_s=max(bank.over_voltage.ban_left_s, _SETTLE_DEADLINE_S)))
    if unattended_charge(battery, bank).chargers_on is False:
        bank = replace(bank, limit_check=replace(bank.limit_check, chargers_halted=True))
    return replace(state, batteries={battery.name: bank})
