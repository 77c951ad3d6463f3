"""An SRNE charge controller, and the Renogy Rover that shares most of its protocol."""

from collections.abc import Sequence

from sim_devices.modbus_unit import DEVICE_FAILURE, ILLEGAL_ADDRESS, RefusalError, high_first, span, text_at, u16
from sim_devices.plant.charger import Charger, Stage
from sim_devices.plant.plant import Circuit
from sim_devices.plant.sensors import Meter
from sim_devices.solar_controller import LoadTerminals, SolarController

_IDENTITY = range(0x000A, 0x001B)
_LIVE = range(0x0100, 0x0123)
_STORED = range(0xE001, 0xE02E)
_LOAD_SWITCH = 0x010A
_LIMIT = 0xE001
_TYPE = 0xE004
_LOAD_MODE = 0xE01D
_OVER_VOLTAGE = 0xE005
_BOOST = 0xE008
_FLOAT = 0xE009
_RECONNECT = 0xE00B
_WARNING = 0xE00C
_DISCONNECT = 0xE00D
# In tenths of a volt for each 12 V. These are assumed, and to serve for every preset battery type.
_PRESET = dict(enumerate((160, 155, 146, 144, 138, 132, 126, 120, 111, 106), 0xE005))
_USER = 0
_SEALED = 2
_LITHIUM = 4
_LOAD_MODES = {15: "manual", 17: "always"}  # the others go by the light
_FACTORY_RESET = 0x78
_CLEAR_HISTORY = 0x79
_STAGES = {Stage.OFF: 0, Stage.ABSORPTION: 4, Stage.FLOAT: 5}
_TRACKING = 2
_LIMITING = 6
_CELL_V_PER_K = -0.003
_HOT_C = 85.0
_DAY_S = 86_400


class Srne(SolarController):
    """`stored` holds its settings. Every write that it obeys is assumed to wear the flash, changed or not."""

    functions = (3, 6, 16, _FACTORY_RESET, _CLEAR_HISTORY)
    other_ids = (0xFF,)
    bad_crc_code = 5
    baud = 9600
    quiet_s = 0.010

    model = b"ML2440"
    first_fault_bit = 0
    limit_range = range(0x10000)  # of 0xE001
    obeys_limit = True  # only some models do

    def __init__(self, charger: Charger, meter: Meter, circuit: Circuit) -> None:
        super().__init__(charger, meter)
        self.load = LoadTerminals(self.plant, charger, circuit)
        self.stored = self._factory_settings() | {
            _TYPE: _USER,
            _LOAD_MODE: 15,
            _BOOST: round(charger.absorption_v / self.twelves * 10),
            _FLOAT: round(charger.float_v / self.twelves * 10),
        }
        self.today_wh = self.total_wh = 0.0
        self._day_ends_s = self.plant.now_s + _DAY_S  # it has no clock, so its day starts when it does
        charger.v_per_k = _CELL_V_PER_K * self.plant.bank.cells
        self._apply()
        self.plant.watchers.append(self._count)

    def read_registers(self, function: int, address: int, count: int) -> list[int]:
        segment = self._identity() if address in _IDENTITY else self._live() if address in _LIVE else self.stored
        return span(segment, address, count)

    def write_registers(self, function: int, address: int, values: Sequence[int]) -> None:
        if address == _LOAD_SWITCH and len(values) == 1:
            if values[0] > 1:
                raise RefusalError(DEVICE_FAILURE)
            self.load.switch(bool(values[0]))
            return
        if address not in _STORED or address + len(values) - 1 not in _STORED:
            raise RefusalError(ILLEGAL_ADDRESS)
        written = dict(enumerate(values, address))
        ranges = dict.fromkeys(_PRESET, range(70, 171)) | {
            _LIMIT: self.limit_range,
            _TYPE: range(5),
            _LOAD_MODE: range(18),
        }
        if any(each in ranges and value not in ranges[each] for each, value in written.items()):
            raise RefusalError(DEVICE_FAILURE)
        if written.get(_TYPE, self.stored[_TYPE]) in (_USER, _LITHIUM):
            self._store(written)
        elif written.keys() - _PRESET.keys():
            self._store(written | _PRESET)

    def other_function(self, request: bytes) -> bytes:
        if request[0] == _FACTORY_RESET:
            self._store(self._factory_settings())
        else:
            self.today_wh = self.total_wh = 0.0
        return request

    def lose_power(self) -> None:
        self.load.switch(False)  # assumed
        self.today_wh = 0.0
        self._day_ends_s = self.plant.now_s + _DAY_S

    def _brightness_percent(self) -> int:
        return 100

    def _factory_settings(self) -> dict[int, int]:
        limit = u16(self.charger.rated_a * 100) if self.obeys_limit else self.limit_range[-1]
        return dict.fromkeys(_STORED, 0) | _PRESET | {_LIMIT: limit, _TYPE: _SEALED}

    def _store(self, written: dict[int, int]) -> None:
        self.stored |= written
        self.flash_writes += 1
        if _LIMIT in written and self.obeys_limit:
            self.charger.limit_a = written[_LIMIT] / 100
        self._apply()

    def _volts(self, address: int) -> float:
        return self.stored[address] / 10 * self.twelves

    def _apply(self) -> None:
        self.charger.absorption_v, self.charger.float_v = self._volts(_BOOST), self._volts(_FLOAT)
        self.load.disconnect_v, self.load.reconnect_v = self._volts(_DISCONNECT), self._volts(_RECONNECT)
        self.load.mode = _LOAD_MODES.get(self.stored[_LOAD_MODE], "night")

    def _count(self, dt_s: float) -> None:
        if self.plant.now_s >= self._day_ends_s:
            self.today_wh = 0.0
            self._day_ends_s = self._day_ends_s + _DAY_S
        energy_wh = self.charger.output_a * self.plant.voltage_v * dt_s / 3600
        self.today_wh += energy_wh
        self.total_wh += energy_wh

    def _identity(self) -> dict[int, int]:
        rating = min(255, round(12 * self.twelves)) << 8 | min(255, round(self.charger.rated_a))
        named = {0x000A: rating, **text_at(0x000C, self.model.rjust(16)), 0x001A: self.unit_id}
        return dict.fromkeys(_IDENTITY, 0) | named

    def _live(self) -> dict[int, int]:
        """Return the readings. The load switch can only be written, and reads 0 like the history that is not kept."""
        now = self.readings()
        load = self.load
        charger = self.charger
        load_v = now.battery_v * load.on
        stage = _STAGES.get(charger.stage, _LIMITING if charger.throttled else _TRACKING)
        faults = (
            load.tripped
            | (now.battery_v > self._volts(_OVER_VOLTAGE)) << 1
            | (now.battery_v < self._volts(_WARNING) and not load.tripped) << 2
            | (now.controller_c > _HOT_C) << 5
        )
        return dict.fromkeys(_LIVE, 0) | {
            0x0100: self.crude_soc_percent(now.battery_v),
            0x0101: u16(now.battery_v * 10),
            0x0102: u16(now.output_a * 100),
            0x0103: _sign_and_magnitude(now.controller_c) << 8 | _sign_and_magnitude(now.battery_c),
            0x0104: u16(load_v * 10),
            0x0105: u16(load.current_a * 100),
            0x0106: u16(load_v * load.current_a),
            0x0107: u16(now.pv_v * 10),
            0x0108: u16(now.pv_a * 100),
            0x0109: u16(now.battery_v * now.output_a),
            0x0113: u16(self.today_wh),
            **high_first(0x011C, self.total_wh),
            0x0120: (0x80 | self._brightness_percent()) * load.on << 8 | stage,
            **high_first(0x0121, faults << self.first_fault_bit),
        }


class Rover(Srne):
    """Here 0xE001 dims a street light, and limits no current."""

    model = b"RNG-CTRL-RVR40"
    first_fault_bit = 16
    limit_range = range(101)
    obeys_limit = False

    def _brightness_percent(self) -> int:
        return self.stored[_LIMIT]


def _sign_and_magnitude(temperature_c: float) -> int:
    degrees = round(temperature_c)
    return min(abs(degrees), 0x7F) | 0x80 * (degrees < 0)
