"""Turning the rules' charge command into the limits that each charger can take.

A live limit lapses unless it is renewed, and follows the load at every tick. A stored limit stands without edged, and
each change may cost a write to flash.
"""

from collections import deque
from math import floor, inf

from drivers.device import Device
from drivers.profile import ABSORPTION, CURRENT_LIMIT, FLOAT, POWER_LIMIT, VOLTAGE_LIMIT
from drivers.setpoint import Want
from edged.battery.charge_profile import rest_voltage_v
from edged.control.bank.charge_limits import unattended_charge
from edged.control.commands import ChargeCommand
from edged.control.snapshot import Snapshot
from edged.control.state import BatteryState
from edged.daemon.equipment.charger_shares import share_limit
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.trim import Charging, Trim
from edged.records import replace
from edged.site.schema import Site

_STORED_SLACK_CELL_V = 0.1 / 6  # about 3 K of compensation, so that not every degree costs a write
_LEAST_LIVE_A = 0.05  # some chargers take a live limit of 0 for "no limit"
_LOAD_ESTIMATES = 3  # devices are not read at one instant, so the least of a few is used
_AT_LIMIT_WITHIN_A = 0.5
_UNDER_VOLTAGE_CELL_V = 0.02  # any nearer its limit, it may be the voltage that holds the current back
_TRIM_SHARE_OF_WRITES = 2 / 3  # the rest is kept for the stages


class ChargerControls:
    def __init__(self, equipment: Equipment) -> None:
        self._site = equipment.site
        self._devices = equipment.devices
        self._switches = equipment.charger_switches
        self._chargers = [self._devices[name] for name in self._site.bank.charge_control]
        limited = {each.name: each for each in self._chargers if each.setpoints.keys() & {CURRENT_LIMIT, POWER_LIMIT}}
        self._peaks_w = {name: _peak_w(self._site, device) for name, device in limited.items()}
        self._live = {name: device for name, device in limited.items() if _limits_output_live(device)}
        self._stored = [device.setpoints[CURRENT_LIMIT] for name, device in limited.items() if name not in self._live]
        self._loads_a: deque[float] = deque([0.0], maxlen=_LOAD_ESTIMATES)
        self._shunt_read_s = 0.0
        self._trim = Trim(overshoots=any(each.limits_battery for each in self._chargers))
        self._trimmed_s = -inf
        self._tells_throttling = any("throttled" in device.gauges for device in self._devices.values())
        self.reached_float = False  # every live voltage limit has been seen to follow `drop_to_float`

    def command(self, command: ChargeCommand, snapshot: Snapshot, bank: BatteryState) -> None:
        now_s = snapshot.monotonic_s
        self._follow_trim(command, snapshot, bank)
        trimmed = replace(command, current_a=command.current_a + self._trim.trim_a)
        self._set_stored(trimmed, now_s, attended=True)
        self._switch(command.chargers_on, now_s)
        self._set_live_voltages(command, now_s)
        if self._live:
            self._set_live_currents(command, snapshot)

    def drop_to_float(self, bank: BatteryState, now_s: float) -> None:
        """Call it until `reached_float`."""
        want = Want(unattended_charge(self._site.bank, bank).float_v, urgent=True)
        if self.reached_float:
            return
        chargers = [device for device in self._chargers if VOLTAGE_LIMIT in device.setpoints]
        for device in chargers:
            device.set(VOLTAGE_LIMIT, want, now_s)
        self.reached_float = all(device.setpoints[VOLTAGE_LIMIT].settled(now_s) for device in chargers)

    def hand_back(self, unattended: ChargeCommand, now_s: float, *, may_raise: bool) -> None:
        """Give the chargers their own regulation. Without `may_raise`, a limit that is found low has its reason."""
        self._trim.clear()
        self._switch(unattended.chargers_on, now_s)
        stored = unattended if may_raise else self._no_higher(unattended, now_s)
        self._set_stored(stored, now_s, attended=False)
        # A charger that is told to take over gives all that it has. One that is only left may stop instead.
        must_not_charge = not unattended.current_a or (self._site.bank.lithium and not may_raise)
        for device in self._chargers:
            for name, setpoint in device.setpoints.items():
                if setpoint.is_limit and setpoint.control.lapses_s:
                    if must_not_charge:
                        device.set(name, None, now_s)
                    else:
                        device.release(name)

    def _switch(self, on: bool | None, now_s: float) -> None:
        for switch in self._switches:
            switch.device.set(switch.control, None if on is None else Want(on, urgent=True), now_s)

    def _set_live_voltages(self, command: ChargeCommand, now_s: float) -> None:
        battery = self._site.bank
        voltage_v = command.voltage_v
        if command.chargers_on is False:  # a charger that ignores its current limit may still keep to a voltage
            voltage_v = min(voltage_v, rest_voltage_v(battery, battery.cutoff_soc))
        for device in self._chargers:
            if VOLTAGE_LIMIT in device.setpoints:
                device.set(VOLTAGE_LIMIT, Want(voltage_v, urgent=command.protective), now_s)

    def _set_live_currents(self, command: ChargeCommand, snapshot: Snapshot) -> None:
        """These limit the chargers' output, so the load is added where a shunt shows it."""
        now_s = snapshot.monotonic_s
        battery = self._site.bank
        reading = snapshot.batteries[battery.name]
        peaks_w = {name: self._peaks_w[name] for name in self._live}
        outputs_a = {name: snapshot.pv[name].current_a if name in snapshot.pv else None for name in self._live}
        self._estimate_load(outputs_a, reading.current_a)
        if reading.current_a is None:
            total_a = command.current_a * sum(peaks_w.values()) / sum(self._peaks_w.values())
        else:
            total_a = command.current_a + min(self._loads_a)
        for name, share_a in share_limit(total_a, peaks_w, outputs_a).items():
            device = self._live[name]
            limit_a = max(share_a, _LEAST_LIVE_A)
            if CURRENT_LIMIT in device.setpoints:
                device.set(CURRENT_LIMIT, Want(limit_a, urgent=command.protective), now_s)
            else:
                power_w = limit_a * (reading.voltage_v or battery.nominal_v)
                share_of_rating = min(1.0, power_w / (self._site.devices[name].rated_w or power_w))
                device.set(POWER_LIMIT, Want(share_of_rating, urgent=command.protective), now_s)

    def _estimate_load(self, outputs_a: dict[str, float | None], battery_a: float | None) -> None:
        """Note the load, less whatever other chargers give."""
        if battery_a is None:
            self._loads_a.append(0.0)
            return
        shunt_read_s = self._devices[self._site.bank.monitor or ""].gauges["battery_current_a"].at_s
        if shunt_read_s != self._shunt_read_s:  # a stale reading would feed our own changes back in
            self._shunt_read_s = shunt_read_s
            self._loads_a.append(sum(each or 0.0 for each in outputs_a.values()) - battery_a)

    def _set_stored(self, command: ChargeCommand, now_s: float, *, attended: bool) -> None:
        """Set the limits that do not lapse. They change with the stage and the temperature, never with the load."""
        for device in self._chargers:
            if CURRENT_LIMIT in device.setpoints and device.name not in self._live:
                share = self._peaks_w[device.name] / sum(self._peaks_w.values())
                device.set(CURRENT_LIMIT, Want(command.current_a * share, urgent=command.protective), now_s)
            self._set_stored_voltages(device, command, now_s, attended=attended)

    def _set_stored_voltages(self, device: Device, command: ChargeCommand, now_s: float, *, attended: bool) -> None:
        cells = self._site.bank.cells
        voltages_v = {ABSORPTION: min(command.voltage_v, command.max_v), FLOAT: command.float_v}
        ceiling_v = inf
        for name, voltage_v in voltages_v.items():
            setpoint = device.setpoints.get(name)
            if setpoint is None:
                continue
            # The charger adds its own compensation, by its own probe, to what is stored.
            probe_c = device.read("battery_temperature_c", now_s) if attended else None
            if probe_c is not None:
                voltage_v -= setpoint.control.cell_v_per_k * cells * (probe_c - 25)
            stored_v = min(voltage_v, ceiling_v)
            slack_v = max(_STORED_SLACK_CELL_V * cells - (voltage_v - stored_v), 0.0)
            device.set(name, Want(stored_v, urgent=command.protective, slack=slack_v), now_s)
            setpoint.update(now_s)  # over MQTT it has been written already
            # A charger refuses a float above its absorption, however little.
            ceiling_v = setpoint.due(now_s) or device.read(name, now_s) or inf

    def _no_higher(self, command: ChargeCommand, now_s: float) -> ChargeCommand:
        """Keep within the stored limits as they are found. Lead-acid still gets the trickle that any of it can take."""
        battery = self._site.bank
        trickle_a = 0.0 if battery.lithium else battery.last_stage_current_a
        found_a = max(sum(self._found_limits(CURRENT_LIMIT, now_s)), trickle_a)
        found_v = max(min(self._found_limits(ABSORPTION, now_s), default=inf), command.float_v)
        return replace(command, current_a=min(command.current_a, found_a), voltage_v=min(command.voltage_v, found_v))

    def _found_limits(self, limit: str, now_s: float) -> list[float]:
        found = []
        for device in self._chargers:
            if limit not in device.setpoints or device.name in self._live:
                continue
            value = device.read(limit, now_s)
            if value is None:
                found.append(0.0)
            elif value < 0:  # -1 is no limit
                found.append(inf)
            else:
                found.append(value)
        return found

    def _follow_trim(self, command: ChargeCommand, snapshot: Snapshot, bank: BatteryState) -> None:
        """A ban for heat or frost is trimmed too, so that the sun carries the loads. Other bans want a discharge."""
        now_s = snapshot.monotonic_s
        reading = snapshot.batteries[self._site.bank.name]
        dt_s = min(now_s - self._trimmed_s, 2 * self._site.tick_s)
        self._trimmed_s = now_s
        wanted = bool(command.current_a) or bank.thermal.forbids_charge
        trusted = bank.soc.known and not bank.limit_check.ignored
        only_stored = bool(self._stored) and not self._live
        if not (only_stored and wanted and trusted) or reading.current_a is None or not reading.voltage_v:
            self._trim.clear()
            return
        charging = Charging(
            wanted_a=command.current_a,
            current_a=reading.current_a,
            held_back=self._limit_holds_back(command, snapshot, reading.voltage_v),
            may_rise=self._has_writes_to_spare(now_s),
        )
        self._trim.follow(charging, dt_s)

    def _limit_holds_back(self, command: ChargeCommand, snapshot: Snapshot, battery_v: float) -> bool:
        sources_w = (snapshot.generator.power_w or 0.0) + (snapshot.grid.power_w or 0.0)
        given_a = (snapshot.pv_current_a or 0.0) + sources_w / battery_v
        gives_the_limit = given_a >= floor(command.current_a + self._trim.trim_a) - _AT_LIMIT_WITHIN_A
        # Some chargers do not say whether they hold back. A rise that changes nothing is then taken back.
        could_give_more = snapshot.sun_to_spare or sources_w > 0 or (not self._tells_throttling and given_a > 0)
        under_voltage = battery_v < command.voltage_v - self._site.bank.cells * _UNDER_VOLTAGE_CELL_V
        return gives_the_limit and could_give_more and under_voltage

    def _has_writes_to_spare(self, now_s: float) -> bool:
        return all(
            len(each.flash_writes_today(now_s)) < _TRIM_SHARE_OF_WRITES * each.writes_per_day for each in self._stored
        )


def _peak_w(site: Site, device: Device) -> float:
    """Return the power behind a device. One that limits the battery has all the PV that no other device limits."""
    own_w = sum(
        array.peak_w
        for array in site.arrays.values()
        if array.charger == device.name or (device.limits_battery and array.charger not in site.bank.charge_control)
    )
    sources_w = (each.most_w for each in site.sources.values() if each.charger == device.name)
    return max(own_w + max(sources_w, default=0.0), 1.0)


def _limits_output_live(device: Device) -> bool:
    control = (device.setpoints.get(CURRENT_LIMIT) or device.setpoints[POWER_LIMIT]).control
    return CURRENT_LIMIT not in device.setpoints or (control.limits == "output" and control.lapses_s is not None)
