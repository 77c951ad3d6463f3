"""The products on a GX's internal bus. Modbus and MQTT are two views of these same paths."""

from sim_devices.plant.charger import Stage
from sim_devices.plant.sensors import Meter, Shunt
from sim_devices.plant.source import Relay, Source
from sim_devices.victron.link import Link

_FAULT_STATE = 2
_BMS_LOST_ERROR = 67
_CHARGER_ONLY = 1
_INVERTER_ONLY = 2
_ON = 3
_OFF = 4
_STATES = {Stage.OFF: 0, Stage.BULK: 3, Stage.ABSORPTION: 4, Stage.FLOAT: 5, Stage.EXTERNAL: 252}
_BMS_CELL_V = {"lead-acid": (1.8, 2.4), "lfp": (2.8, 3.55), "nmc": (3.1, 4.2), "lto": (1.9, 2.7)}  # least, most

Values = dict[str, float | None]  # None is a value that is unavailable


class Service:
    kind = ""
    flash_writes = 0
    connected = True  # False while its cable is out
    inside_gx = False  # a product has its own supply, and runs on while the GX restarts

    def values(self) -> Values:
        raise NotImplementedError

    def bounds(self, path: str) -> tuple[float, float] | None:
        """Return the least and the most that a setting takes."""
        return None

    def write(self, path: str, value: float) -> None:
        """Apply the value, or drop it without a word if it is out of range."""

    def lose_power(self) -> None:
        """Forget what is kept in RAM."""

    def regain_power(self) -> None:
        """Start again from what is stored."""


class Battery(Service):
    kind = "battery"

    def __init__(self, shunt: Shunt) -> None:
        self.shunt = shunt
        self.relay = Relay()
        self.has_midpoint = False

    def values(self) -> Values:
        shunt = self.shunt
        voltage_v = shunt.voltage_v()
        current_a = shunt.current_a()
        soc = shunt.soc()
        discharging = soc is not None and current_a < -0.1
        to_go_s = min(864_000, (soc or 0) * shunt.capacity_ah / -current_a * 3600) if discharging else None
        middle_v, deviation = self._midpoint() if self.has_midpoint else (None, None)
        return {
            "Dc/0/Voltage": round(voltage_v, 2),
            "Dc/1/Voltage": None,
            "Dc/0/Current": round(current_a, 1),
            "Dc/0/Power": round(voltage_v * current_a, 0),
            "Dc/0/Temperature": round(shunt.temperature_c(), 1) if shunt.has_probe else None,
            "Dc/0/MidVoltage": middle_v,
            "Dc/0/MidVoltageDeviation": deviation,
            "ConsumedAmphours": None if soc is None else round((soc - 1) * shunt.capacity_ah, 1),
            "Soc": None if soc is None else round(soc * 100, 1),
            "Relay/0/State": int(self.relay.closed),
            "TimeToGo": to_go_s and round(to_go_s, -2),
        }

    def write(self, path: str, value: float) -> None:
        if path == "Relay/0/State" and value in (0, 1):
            self.relay.closed = bool(value)

    def lose_power(self) -> None:
        self.shunt.synchronised = self.relay.closed = False  # the relay is assumed not to be stored

    def _midpoint(self) -> tuple[float, float]:
        blocks_v = self.shunt.plant.block_voltages_v
        lower_v = sum(blocks_v[: len(blocks_v) // 2])
        half_v = sum(blocks_v) / 2
        return round(lower_v, 2), round(200 * abs(half_v - lower_v) / half_v, 1)


class Bms(Battery):
    """A managed battery. It only publishes its limits: neither it nor this GX enforces them."""

    def __init__(self, shunt: Shunt) -> None:
        super().__init__(shunt)
        bank = shunt.plant.bank
        least_v, most_v = _BMS_CELL_V[bank.chemistry]
        self.low_voltage_v = least_v * bank.cells
        self.charge_limit_v = most_v * bank.cells
        self.charge_limit_a = bank.capacity_ah / 2
        self.discharge_limit_a = bank.capacity_ah

    def values(self) -> Values:
        return super().values() | {
            "Info/MaxChargeVoltage": round(float(self.charge_limit_v), 2),
            "Info/BatteryLowVoltage": round(float(self.low_voltage_v), 2),
            "Info/MaxChargeCurrent": round(float(self.charge_limit_a), 1),
            "Info/MaxDischargeCurrent": round(float(self.discharge_limit_a), 1),
        }


class SolarCharger(Service):
    kind = "solarcharger"

    def __init__(self, link: Link, meter: Meter) -> None:
        self.link = link
        self.charger = link.charger
        self.meter = meter
        self._rated_a = self.charger.rated_a

    @property
    def connected(self) -> bool:
        return self.link.connected

    @connected.setter
    def connected(self, connected: bool) -> None:
        self.link.connected = connected

    def values(self) -> Values:
        charger = self.charger
        link = self.link
        voltage_v = self.meter.voltage_v()
        lit = charger.stage is not Stage.OFF and not link.bms_lost
        output_a = max(0.0, self.meter.amps(charger.output_a)) if lit else 0.0
        return {
            "Dc/0/Voltage": round(voltage_v, 2),
            "Dc/0/Current": round(output_a, 1),
            "Dc/0/Temperature": None,
            "Mode": 1 if charger.enabled else 4,
            "State": _FAULT_STATE if link.bms_lost else _STATES[charger.stage],
            "ErrorCode": _BMS_LOST_ERROR * link.bms_lost,
            "Pv/V": (70.2 if charger.throttled else 61.4) if charger.available_w else 0.02,
            "Yield/Power": round(output_a * voltage_v, 1),
            "MppOperationMode": (1 if charger.throttled else 2) if lit else 0,
            "Link/NetworkMode": link.mode,
            "Link/ChargeCurrent": None if link.current_a is None else round(link.current_a, 1),
            "Link/ChargeVoltage": link.voltage_v,
            "Settings/BmsPresent": int(link.expects_bms),
            "Settings/ChargeCurrentLimit": round(float(charger.rated_a), 1),
        }

    def write(self, path: str, value: float) -> None:
        charger = self.charger
        link = self.link
        stored = self._stored()
        if path == "Mode" and value in (1, 4):
            charger.enabled = value == 1
        elif path == "Link/NetworkMode" and value in range(256):
            link.set_mode(int(value))
        elif path == "Link/ChargeCurrent" and 0 <= value <= 1000:
            link.set_current(round(float(value), 1))
        elif path == "Link/ChargeVoltage" and 0 < value <= 80:
            link.set_voltage(round(float(value), 2))
        elif path == "Settings/BmsPresent" and value in (0, 1):
            link.expect_bms(bool(value))
        elif path == "Settings/ChargeCurrentLimit" and 0 <= value <= self._rated_a:
            charger.rated_a = value
        self.flash_writes += self._stored() != stored

    def lose_power(self) -> None:
        self.link.powered = False
        self.link.forget()

    def regain_power(self) -> None:
        self.link.powered = True
        self.link.forget()

    def _stored(self) -> tuple[bool, bool, float]:
        return self.charger.enabled, self.link.expects_bms, self.charger.rated_a  # the mode is assumed to be stored


class Inverter(Service):
    """A Multi, with `sources` on its AC input. Its mode is assumed to be stored."""

    kind = "vebus"

    def __init__(self, relay: Relay, meter: Meter, sources: list[Source]) -> None:
        self.relay = relay
        self.meter = meter
        self.sources = sources
        self._mode = _ON

    @property
    def mode(self) -> int:
        if self.relay.closed == (self._mode in (_INVERTER_ONLY, _ON)):
            return self._mode
        return _ON if self.relay.closed else _OFF

    def switch_by_hand(self, on: bool) -> None:
        """Choose On or Off in the GX's menu. Nothing tells this from a write over the network."""
        self.write("Mode", _ON if on else _OFF)

    def values(self) -> Values:
        plant = self.meter.plant
        voltage_v = self.meter.voltage_v()
        input_w = sum(source.output_w for source in self.sources)
        dc_w = input_w - plant.inverter_draw_w * self.relay.closed
        return {
            "Ac/Out/L1/P": round(plant.ac_load_w * self.relay.closed),
            "Dc/0/Voltage": round(voltage_v, 2),
            "Dc/0/Current": round(dc_w / voltage_v, 1),
            "Mode": self.mode,
        }

    def write(self, path: str, value: float) -> None:
        if path == "Mode" and value in (_CHARGER_ONLY, _INVERTER_ONLY, _ON, _OFF) and value != self.mode:
            self._mode = int(value)
            self.relay.closed = value in (_INVERTER_ONLY, _ON)
            self.flash_writes += 1
