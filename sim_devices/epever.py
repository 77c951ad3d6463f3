"""An EPEver Tracer charge controller."""

from collections.abc import Sequence
from typing import NamedTuple

from sim_devices.modbus_unit import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    RefusalError,
    coil_state,
    low_first,
    s16,
    signed,
    span,
    u16,
)
from sim_devices.plant.charger import Charger, Stage
from sim_devices.plant.plant import Circuit
from sim_devices.plant.sensors import Meter
from sim_devices.solar_controller import LoadTerminals, SolarController

_TYPE = 0x9000
_CAPACITY = 0x9001
_COMPENSATION = 0x9002
_COLD_LIMIT = 0x9018
_HEAT_LIMIT = 0x9019
_LOAD_MODE = 0x903D
_LOAD_AT_START = 0x906A
_EQUALISE_MINUTES = 0x906B
_BOOST_MINUTES = 0x906C
_SET_POINTS = range(0x9003, 0x900F)
_HIGHEST = {_TYPE: 3, _COMPENSATION: 900, _LOAD_MODE: 3, _LOAD_AT_START: 1}
_USER = 0
_SEALED = 1
_CHARGER_COIL = 0
_LOAD_COIL = 2
_ERASING_COILS = (13, 14, 0x13, 0x14)
_STAGES = {Stage.OFF: 0, Stage.FLOAT: 1}  # it calls all the others boost
_STOPS_AFTER_S = 10.0
_IDENTITY = (b"EPsolar Tech co., Ltd", b"Tracer2215BN", b"V02.05+V07.12")


class SetPoints(NamedTuple):
    """In hundredths of a volt, in the order of their registers. The defaults are those for a sealed 12 V bank."""

    over_disconnect: int = 1600
    charging_limit: int = 1500
    over_reconnect: int = 1500
    equalise: int = 1460
    boost: int = 1440
    floating: int = 1380
    boost_reconnect: int = 1320
    low_reconnect: int = 1260
    warning_recover: int = 1220
    warning: int = 1200
    low_disconnect: int = 1110
    discharging_limit: int = 1060

    @property
    def ordered(self) -> bool:
        return (
            self.over_disconnect > self.charging_limit >= self.equalise >= self.boost >= self.floating
            and self.floating > self.boost_reconnect > self.low_reconnect > self.low_disconnect
            and self.low_disconnect >= self.discharging_limit
            and self.over_disconnect > self.over_reconnect
            and self.warning_recover > self.warning >= self.discharging_limit
        )


class Tracer(SolarController):
    """`stored` holds its holding registers. Every write to them is assumed to wear the flash, changed or not."""

    functions = (1, 2, 3, 4, 5, 16, 0x2B)
    baud = 115_200

    def __init__(self, charger: Charger, meter: Meter, circuit: Circuit) -> None:
        super().__init__(charger, meter)
        self.load = LoadTerminals(self.plant, charger, circuit)
        self.stored = self._factory_settings() | dict(zip(_SET_POINTS, self._owners_set_points(), strict=True))
        self.stored |= {
            _TYPE: _USER,
            _CAPACITY: u16(self.plant.bank.capacity_ah),
            _BOOST_MINUTES: u16(charger.absorption_s / 60),
        }
        self._hot_s = 0.0
        self._over_voltage = False
        self._stopped = False
        self._apply()
        self.plant.watchers.append(self._protect)

    def read_bits(self, function: int, address: int, count: int) -> list[bool]:
        if function == 1:
            return span({_CHARGER_COIL: True, _LOAD_COIL: self.load.switched_on}, address, count)
        return span({0x2000: self._hot_s > 0, 0x200C: not self.charger.available_w}, address, count)

    def read_registers(self, function: int, address: int, count: int) -> list[int]:
        return span(self.stored if function == 3 else self._inputs(), address, count)

    def write_coil(self, address: int, raw: int) -> None:
        on = coil_state(raw)
        if address == _LOAD_COIL:
            self.load.switch(on)
        elif address in _ERASING_COILS:
            if on:
                self._store(self._factory_settings())
        elif address != _CHARGER_COIL:  # that one is echoed, and charging goes on
            raise RefusalError(ILLEGAL_ADDRESS)

    def write_registers(self, function: int, address: int, values: Sequence[int]) -> None:
        span(self.stored, address, len(values))
        written = dict(enumerate(values, address))
        stored = self.stored | written
        if any(stored[each] > highest for each, highest in _HIGHEST.items()):
            raise RefusalError(DEVICE_FAILURE)
        if points := [written[each] for each in _SET_POINTS if each in written]:
            # Only a part of the block is known to draw this reply. For the other refusals it is assumed.
            whole = len(points) == len(_SET_POINTS) and stored[_TYPE] == _USER
            in_range = all(900 <= point / self.twelves <= 1700 for point in points)
            if not (whole and in_range and SetPoints(*points).ordered):
                raise RefusalError(DEVICE_FAILURE)
        elif stored[_TYPE] != _USER:  # gel and flooded are assumed to share the sealed type's voltages
            stored |= zip(_SET_POINTS, self._sealed_set_points(), strict=True)
        self._store(stored)

    def other_function(self, request: bytes) -> bytes:
        if request != b"\x2b\x0e\x01\x00":
            raise RefusalError(ILLEGAL_VALUE)
        objects = b"".join(bytes([number, len(text)]) + text for number, text in enumerate(_IDENTITY))
        return b"\x2b\x0e\x01\x01\x00\x00\x03" + objects

    def lose_power(self) -> None:
        self.load.switch(bool(self.stored[_LOAD_AT_START]))

    def _sealed_set_points(self) -> SetPoints:
        return SetPoints(*(round(point * self.twelves) for point in SetPoints()))

    def _owners_set_points(self) -> SetPoints:
        """Return the charger's own boost and float, with their neighbours moved only as far as the order needs."""
        sealed = self._sealed_set_points()
        boost = self.charger.absorption_v
        floating = self.charger.float_v
        return sealed._replace(
            charging_limit=max(sealed.charging_limit, round(boost * 100)),
            equalise=max(sealed.equalise, round(boost * 100)),
            boost=round(boost * 100),
            floating=round(floating * 100),
            boost_reconnect=min(sealed.boost_reconnect, round(floating * 100) - 10),
            low_reconnect=min(sealed.low_reconnect, round(floating * 100) - 20),
        )

    def _factory_settings(self) -> dict[int, int]:
        return {
            _TYPE: _SEALED,
            _CAPACITY: 200,
            _COMPENSATION: 300,
            **dict(zip(_SET_POINTS, self._sealed_set_points(), strict=True)),
            _COLD_LIMIT: -3800 & 0xFFFF,
            _HEAT_LIMIT: 8500,
            _LOAD_MODE: 0,
            _LOAD_AT_START: 1,
            _EQUALISE_MINUTES: 120,
            _BOOST_MINUTES: 120,
        }

    def _store(self, stored: dict[int, int]) -> None:
        self.stored = stored
        self.flash_writes += 1
        self._apply()

    def _apply(self) -> None:
        stored = self.stored
        charger = self.charger
        load = self.load
        self.set_points = points = SetPoints(*(stored[each] for each in _SET_POINTS))
        charger.absorption_v = points.boost / 100
        charger.float_v = points.floating / 100
        charger.v_per_k = -stored[_COMPENSATION] / 100_000 * self.plant.bank.cells
        charger.absorption_s = stored[_BOOST_MINUTES] * 60
        load.disconnect_v = points.low_disconnect / 100
        load.reconnect_v = points.low_reconnect / 100
        load.mode = "night" if stored[_LOAD_MODE] else "manual"  # the timer modes are taken as light control

    def _protect(self, dt_s: float) -> None:
        points = self.set_points
        self._hot_s = self._hot_s + dt_s if self.controller_c * 100 > signed(self.stored[_HEAT_LIMIT]) else 0.0
        highest = points.over_reconnect if self._over_voltage else points.over_disconnect
        self._over_voltage = self.plant.voltage_v * 100 > highest
        stopped = self._over_voltage or self._hot_s >= _STOPS_AFTER_S
        if stopped != self._stopped:
            self._stopped = stopped
            self.charger.enabled = not stopped

    def _inputs(self) -> dict[int, int]:
        """Return the input registers. The gaps are what limit a read to 18 from 0x3100 and 20 from 0x3300."""
        now = self.readings()
        load = self.load
        rated_a = self.charger.rated_a
        load_v = now.battery_v * load.on
        load_a = load.current_a
        stage = _STAGES.get(self.charger.stage, 2)
        warning = now.battery_v * 100 < self.set_points.warning
        return {
            0x3000: 15_000,
            **low_first(0x3002, rated_a * 26 * 100),
            0x3005: u16(rated_a * 100),
            0x3100: u16(now.pv_v * 100),
            0x3101: u16(now.pv_a * 100),
            **low_first(0x3102, now.pv_v * now.pv_a * 100),
            0x3104: u16(now.battery_v * 100),
            0x3105: u16(now.output_a * 100),
            **low_first(0x3106, now.battery_v * now.output_a * 100),
            **dict.fromkeys(range(0x3108, 0x310C), 0),
            0x310C: u16(load_v * 100),
            0x310D: u16(load_a * 100),
            **low_first(0x310E, load_v * load_a * 100),
            0x3110: s16(now.battery_c * 100),
            0x3111: s16(now.controller_c * 100),
            0x311A: self.crude_soc_percent(now.battery_v),
            0x311D: u16(1200 * self.twelves),
            0x3200: 1 if self._over_voltage else 3 if load.tripped else 2 if warning else 0,
            0x3201: 1 | bool(stage) << 1 | stage << 2,  # a Tracer AN sets the fault bit while it charges
            0x3202: int(load.on),
            **dict.fromkeys(range(0x3300, 0x3314), 0),  # it keeps no statistics
            **low_first(0x331B, (now.output_a - load_a) * 100),
        }
