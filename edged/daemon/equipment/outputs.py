"""Turning the rules' commands into what each device can take."""

from collections import deque
from math import floor, inf

from drivers.device import Device
from drivers.profile import (
    ABSORPTION,
    BLOCK_COMMAND,
    CURRENT_LIMIT,
    FLOAT,
    PAIR_DUTY,
    POWER_LIMIT,
    VOLTAGE_LIMIT,
    numbered,
)
from drivers.setpoint import Want
from edged.battery.charge_profile import rest_voltage_v
from edged.battery.reading import BatteryReading
from edged.control.bank.charge_limits import unattended_charge
from edged.control.commands import BalanceCommand, ChargeCommand, SwitchCommand
from edged.control.operators.requests import SwitchedByHand
from edged.control.snapshot import Snapshot
from edged.control.state import BatteryState
from edged.daemon.equipment.backup_switches import BackupSwitches
from edged.daemon.equipment.charger_shares import share_limit
from edged.daemon.equipment.converters import Converters
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.trim import Charging, Trim
from edged.records import replace

_STORED_SLACK_CELL_V = 0.1 / 6  # about 3 K of compensation
_LEAST_LIVE_A = 0.05  # some chargers take a live limit of 0 for "no limit"
_LOAD_ESTIMATES = 3
_AT_LIMIT_WITHIN_A = 0.5
_UNDER_VOLTAGE_CELL_V = 0.02
_TRIM_SHARE_OF_WRITES = 2 / 3  # the rest is kept for the stages
_BALANCER_LAPSE_S = 300.0
_BUZZER_LAPSE_S = 30.0
_EVEN_DUTY = 0.5  # equalises the pair's voltages. The stage limits the current: a tick is far too slow for that.


class Outputs:
    def __init__(self, equipment: Equipment) -> None:
        site = self._site = equipment.site
        self._devices = equipment.devices
        self._switch_of = equipment.switch_of
        self.sources = BackupSwitches(equipment)
        self.converters = Converters(equipment)
        self._balancer = equipment.wiring.balancer
        self._buzzer = equipment.wiring.buzzer
        self._block_commands = numbered(BLOCK_COMMAND, site.bank.series)
        self._duties = dict.fromkeys(numbered(PAIR_DUTY, site.bank.series - 1), _EVEN_DUTY)
        self._chargers = [self._devices[name] for name in site.bank.charge_control]
        limited = {each.name: each for each in self._chargers if each.setpoints.keys() & {CURRENT_LIMIT, POWER_LIMIT}}
        self._peaks_w = {name: self._peak_w(device) for name, device in limited.items()}
        self._live = {name: device for name, device in limited.items() if _limits_output_live(device)}
        self._loads_a: deque[float] = deque([0.0], maxlen=_LOAD_ESTIMATES)
        self._shunt_read_s = 0.0
        self._at_float = False
        self._charger_switches = equipment.charger_switches
        self._loads_by_switch = {place: load for load, place in equipment.wiring.switches.items()}
        self._stored = [device.setpoints[CURRENT_LIMIT] for name, device in limited.items() if name not in self._live]
        self._trim = Trim(overshoots=any(each.limits_battery for each in self._chargers))
        self._trimmed_s = -inf
        self._tells_throttling = any("throttled" in device.gauges for device in self._devices.values())

    def charge(self, command: ChargeCommand, snapshot: Snapshot, bank: BatteryState) -> None:
        now_s = snapshot.monotonic_s
        reading = snapshot.batteries[self._site.bank.name]
        self._follow_trim(command, snapshot, bank)
        self._set_stored(replace(command, current_a=command.current_a + self._trim.trim_a), now_s, attended=True)
        self._switch_chargers(command.chargers_on, now_s)
        voltage_v = command.voltage_v
        if command.chargers_on is False:  # a charger that ignores its current limit may still keep to a voltage
            voltage_v = min(voltage_v, rest_voltage_v(self._site.bank, self._site.bank.cutoff_soc))
        for device in self._chargers:
            if VOLTAGE_LIMIT in device.setpoints:
                device.set(VOLTAGE_LIMIT, Want(voltage_v, command.protective), now_s)
        for name, share_a in self._live_shares(command.current_a, snapshot, reading).items():
            device = self._live[name]
            share_a = max(share_a, _LEAST_LIVE_A)
            if CURRENT_LIMIT in device.setpoints:
                device.set(CURRENT_LIMIT, Want(share_a, command.protective), now_s)
            else:
                power_w = share_a * (reading.voltage_v or self._site.bank.nominal_v)
                share = min(1.0, power_w / (self._site.devices[name].rated_w or power_w))
                device.set(POWER_LIMIT, Want(share, command.protective), now_s)

    def switch(self, commands: dict[str, SwitchCommand], now_s: float, *, yields: bool = True) -> None:
        for name, command in commands.items():
            load = self._site.loads[name]
            (device, control) = self._switch_of(name)
            if device:
                closed = command.on != load.invert_switch
                lapse_s = device.timer_s(control, closed, load.lapse_minutes * 60) if command.on else 0.0
                device.set(
                    control, Want(closed, command.protective or not command.on, lapse_s=lapse_s, yields=yields), now_s
                )

    def balance(self, command: BalanceCommand, now_s: float) -> None:
        if self._balancer is None:
            return
        device = self._devices[self._balancer[0]]
        switch = self._balancer[1]
        series = self._site.bank.series
        currents_a = command.currents_a if len(command.currents_a) == series else (0.0,) * series
        wanted = dict(zip(self._block_commands, currents_a, strict=True))
        for name, value in (wanted | self._duties).items():
            if name in device.setpoints:
                device.set(name, Want(value) if command.on else None, now_s)
        if switch in device.setpoints:
            lapse_s = device.timer_s(switch, True, _BALANCER_LAPSE_S) if command.on else 0.0
            device.set(switch, Want(command.on, not command.on, lapse_s=lapse_s), now_s)

    def buzz(self, on: bool, now_s: float) -> None:
        if self._buzzer:
            device = self._devices[self._buzzer[0]]
            control = self._buzzer[1]
            lapse_s = device.timer_s(control, True, _BUZZER_LAPSE_S) if on else 0.0
            device.set(control, Want(on, not on, lapse_s=lapse_s), now_s)

    def stand_back(self, bank: BatteryState, now_s: float) -> None:
        """Hand the chargers their own regulation, and move no load's switch. One that would lapse is still renewed."""
        self.hand_back(bank, now_s)
        for device, control in map(self._switch_of, self._site.loads):
            if device and (want := device.setpoints[control].want):
                lapses = want.lapse_s or (want.value and device.setpoints[control].control.lapses_s)
                device.set(control, want if lapses else None, now_s)

    def drop_to_float(self, bank: BatteryState, now_s: float) -> bool:
        """Tell whether every live voltage limit has been seen to get there."""
        want = Want(unattended_charge(self._site.bank, bank).float_v, urgent=True)
        chargers = [device for device in self._chargers if VOLTAGE_LIMIT in device.setpoints]
        if self._at_float:
            return True
        for device in chargers:
            device.set(VOLTAGE_LIMIT, want, now_s)
        self._at_float = all(device.setpoints[VOLTAGE_LIMIT].settled(now_s) for device in chargers)
        return self._at_float

    def hand_back(self, bank: BatteryState, now_s: float, *, may_raise: bool = True) -> None:
        """Give the chargers their own regulation. Without `may_raise`, a limit that is found low has its reason."""
        battery = self._site.bank
        command = unattended_charge(battery, bank)
        self.balance(BalanceCommand(on=False), now_s)
        self._trim.clear()
        self._switch_chargers(command.chargers_on, now_s)
        self._set_stored(command if may_raise else self._no_higher(command, now_s), now_s, attended=False)
        # A charger that is told to take over gives all that it has. One that is only left may stop instead.
        must_not_charge = not command.current_a or (battery.lithium and not may_raise)
        for device in self._chargers:
            for name, setpoint in device.setpoints.items():
                if setpoint.is_limit and setpoint.control.lapses_s:
                    if must_not_charge:
                        device.set(name, None, now_s)
                    else:
                        device.release(name)

    def take_hand_moves(self, now_s: float) -> list[SwitchedByHand]:
        moves = []
        for device in self._devices.values():
            for control, closed in device.take_hand_moves(now_s).items():
                load = self._loads_by_switch.get((device.name, control))  # any other that yields is the generator's
                inverted = load is not None and self._site.loads[load].invert_switch
                moves.append(SwitchedByHand(load, on=closed != inverted))
        return moves

    def _switch_chargers(self, on: bool | None, now_s: float) -> None:
        for device, control in self._charger_switches:
            device.set(control, None if on is None else Want(on, urgent=True), now_s)

    def _follow_trim(self, command: ChargeCommand, snapshot: Snapshot, bank: BatteryState) -> None:
        """A ban for heat or frost is trimmed too, so that the sun carries the loads. Other bans want a discharge."""
        now_s = snapshot.monotonic_s
        battery = self._site.bank
        reading = snapshot.batteries[battery.name]
        dt_s = min(now_s - self._trimmed_s, 2 * self._site.tick_s)
        self._trimmed_s = now_s
        wanted = bool(command.current_a) or bank.thermal.forbids_charge
        trusted = bank.soc.known and not bank.limit_check.ignored
        if (
            not (self._stored and wanted and trusted)
            or self._live
            or reading.current_a is None
            or not reading.voltage_v
        ):
            self._trim.clear()
            return
        sources_w = (snapshot.generator.power_w or 0.0) + (snapshot.grid.power_w or 0.0)
        given_a = (snapshot.pv_current_a or 0.0) + sources_w / reading.voltage_v
        gives_the_limit = given_a >= floor(command.current_a + self._trim.trim_a) - _AT_LIMIT_WITHIN_A
        # Some chargers do not say whether they hold back. A rise that changes nothing is then taken back.
        could_give_more = snapshot.sun_to_spare or sources_w > 0 or (not self._tells_throttling and given_a > 0)
        under_voltage = reading.voltage_v < command.voltage_v - battery.cells * _UNDER_VOLTAGE_CELL_V
        may_rise = all(
            len(each.flash_writes_today(now_s)) < _TRIM_SHARE_OF_WRITES * each.writes_per_day for each in self._stored
        )
        held_back = gives_the_limit and could_give_more and under_voltage
        self._trim.follow(Charging(command.current_a, reading.current_a, held_back, may_rise), dt_s)

    def _no_higher(self, command: ChargeCommand, now_s: float) -> ChargeCommand:
        """Keep within the stored limits as they are found. Lead-acid still gets the trickle that any of it can take."""
        battery = self._site.bank

        def found(limit: str) -> list[float]:
            stored = (each for each in self._chargers if limit in each.setpoints and each.name not in self._live)
            values = (device.read(limit, now_s) for device in stored)
            return [0.0 if value is None else inf if value < 0 else value for value in values]  # -1 is no limit

        found_a = max(sum(found(CURRENT_LIMIT)), 0.0 if battery.lithium else battery.last_stage_current_a)
        found_v = max(min(found(ABSORPTION), default=inf), command.float_v)
        return replace(command, current_a=min(command.current_a, found_a), voltage_v=min(command.voltage_v, found_v))

    def _set_stored(self, command: ChargeCommand, now_s: float, *, attended: bool) -> None:
        """Set the limits that do not lapse. They change with the stage and the temperature, never with the load."""
        cells = self._site.bank.cells
        urgent = command.protective
        for device in self._chargers:
            setpoints = device.setpoints
            if CURRENT_LIMIT in setpoints and device.name not in self._live:
                share = self._peaks_w[device.name] / sum(self._peaks_w.values())
                device.set(CURRENT_LIMIT, Want(command.current_a * share, urgent), now_s)
            ceiling_v = inf
            for name, voltage_v in ((ABSORPTION, min(command.voltage_v, command.max_v)), (FLOAT, command.float_v)):
                if name in setpoints:
                    # The charger adds its own compensation, by its own probe, to what is stored.
                    probe_c = device.read("battery_temperature_c", now_s) if attended else None
                    voltage_v -= (
                        0.0 if probe_c is None else setpoints[name].control.cell_v_per_k * cells * (probe_c - 25)
                    )
                    stored_v = min(voltage_v, ceiling_v)
                    slack_v = max(_STORED_SLACK_CELL_V * cells - (voltage_v - stored_v), 0.0)
                    device.set(name, Want(stored_v, urgent, slack_v), now_s)
                    # A charger refuses a float above its absorption, however little.
                    ceiling_v = setpoints[name].due(now_s) or device.read(name, now_s) or inf

    def _live_shares(self, limit_a: float, snapshot: Snapshot, reading: BatteryReading) -> dict[str, float]:
        if not self._live:
            return {}
        peaks_w = {name: self._peaks_w[name] for name in self._live}
        outputs_a = {name: snapshot.pv[name].current_a if name in snapshot.pv else None for name in self._live}
        if reading.current_a is None:
            self._loads_a.append(0.0)
            return share_limit(limit_a * sum(peaks_w.values()) / sum(self._peaks_w.values()), peaks_w, outputs_a)
        # The load, less whatever other chargers give. Devices are not read at one instant, so the least of a few
        # estimates is used; and a stale shunt reading would feed our own changes back in.
        shunt_read_s = self._devices[self._site.bank.monitor or ""].gauges["battery_current_a"].at_s
        if shunt_read_s != self._shunt_read_s:
            self._shunt_read_s = shunt_read_s
            self._loads_a.append(sum(each or 0.0 for each in outputs_a.values()) - reading.current_a)
        return share_limit(limit_a + min(self._loads_a), peaks_w, outputs_a)

    def _peak_w(self, device: Device) -> float:
        """Return the power behind a device. One that limits the battery has all the PV that no other device limits."""
        own_w = sum(
            array.peak_w
            for array in self._site.arrays.values()
            if array.charger == device.name
            or (device.limits_battery and array.charger not in self._site.bank.charge_control)
        )
        sources_w = (each.most_w for each in self._site.sources.values() if each.charger == device.name)
        return max(own_w + max(sources_w, default=0.0), 1.0)


def _limits_output_live(device: Device) -> bool:
    control = (device.setpoints.get(CURRENT_LIMIT) or device.setpoints[POWER_LIMIT]).control
    return CURRENT_LIMIT not in device.setpoints or (control.limits == "output" and control.lapses_s is not None)
