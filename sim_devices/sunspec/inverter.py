"""A hybrid inverter that speaks SunSpec. All that it makes of the sun reaches the plant's DC bus."""

from collections.abc import Iterator, Sequence
from math import inf

from sim_devices.modbus_unit import ILLEGAL_ADDRESS, ILLEGAL_VALUE, RefusalError, span, text_at
from sim_devices.plant.charger import Charger
from sim_devices.plant.sensors import Meter, Shunt
from sim_devices.solar_controller import SolarController
from sim_devices.sunspec.models import CONTROLS, INVERTERS, METERS, MODELS, UNKNOWN

_MAINS_V = 230.0
_OFF = 1
_ASLEEP = 2
_TRACKING = 4
_THROTTLED = 5
_LEAD_ACID = 1
_CONNECTED = 3
_END = 0xFFFF, 0
_UNLIMITED = dict.fromkeys(CONTROLS.points, 0.0) | {"Conn": 1.0, "WMaxLimPct": 100.0}
_HIGHEST = {"Conn": 1, "WMaxLimPct": 100, "WMaxLim_Ena": 1}
_SCALE_FACTORS = {
    **dict.fromkeys(("A", "Hz", "DCA", "DCV", "Tmp"), -2),
    **dict.fromkeys(("V", "SoC", "AMax", "WMaxLimPct"), -1),
    **dict.fromkeys(("W", "WH", "DCW", "AHRtg"), 0),
}


class SunSpecInverter(SolarController):
    """`chain` is each model's id and length. It has a battery model if it is given a shunt.

    Makers differ, so these are assumed: the controls are in RAM and act at once, whatever their window and ramp
    times; the meter counts the loads' draw as positive; and the battery counts a charge as positive.
    """

    functions = (3, 6, 16)

    def __init__(self, charger: Charger, meter: Meter, rated_w: float, shunt: Shunt | None = None) -> None:
        super().__init__(charger, meter)
        self.rated_w = rated_w
        self.shunt = shunt
        self.base = 40_000
        self.chain = [(1, 66), (103, 50), (123, 24), (203, 105), *([(802, 62)] if shunt else [])]
        self.scale_factors = dict(_SCALE_FACTORS)
        self.restless_scales = False  # whether the readings' scale factors change from each request to the next
        self.not_implemented: set[tuple[int, str]] = set()  # such as (103, "DCW")
        self.reverts = True  # some take a revert time and never act on it
        self.discharge_is_positive = False
        self.controls = dict(_UNLIMITED)
        self.made_wh = 0.0
        self._limit_ends_s = self._disconnection_ends_s = inf
        self._reads = 0
        self.plant.watchers.append(self._run)

    def read_registers(self, function: int, address: int, count: int) -> list[int]:
        self._reads += 1
        registers = text_at(self.base, b"SunS")
        for start, model_id, length in self._layout():
            if start < address + count and address < start + 2 + length:
                registers |= enumerate((model_id, length, *self._body(model_id, length)), start)
        return span(registers, address, count)

    def write_registers(self, function: int, address: int, values: Sequence[int]) -> None:
        starts = [start for start, model_id, _ in self._layout() if model_id == 123]
        if not starts:
            raise RefusalError(ILLEGAL_ADDRESS)
        names = {starts[0] + point.offset: name for name, point in CONTROLS.points.items() if self._has(123, name)}
        written: dict[str, float] = dict(zip(span(names, address, len(values)), values, strict=True))
        if "WMaxLimPct" in written:
            written["WMaxLimPct"] = round(written["WMaxLimPct"] * 10.0 ** self.scale_factors["WMaxLimPct"], 6)
        if any(value > _HIGHEST.get(name, 0xFFFE) for name, value in written.items()):
            raise RefusalError(ILLEGAL_VALUE)
        self.controls |= written
        if any(name.startswith("WMaxLim") for name in written):
            self._limit_ends_s = self._deadline_s("WMaxLimPct_RvrtTms")
        if any(name.startswith("Conn") for name in written):
            self._disconnection_ends_s = self._deadline_s("Conn_RvrtTms")
        self._apply()

    def lose_power(self) -> None:
        self.controls = dict(_UNLIMITED)
        self._limit_ends_s = inf
        self._disconnection_ends_s = inf
        self._apply()

    def _deadline_s(self, name: str) -> float:
        return self.plant.now_s + self.controls[name] if self.reverts and self.controls[name] else inf

    def _apply(self) -> None:
        limit_w = self.rated_w * self.controls["WMaxLimPct"] / 100 if self.controls["WMaxLim_Ena"] else inf
        self.charger.limit_a = limit_w / self.plant.voltage_v
        self.charger.enabled = bool(self.controls["Conn"])

    def _run(self, dt_s: float) -> None:
        self.made_wh += self.charger.output_a * self.plant.voltage_v * dt_s / 3600
        if self.plant.now_s >= self._disconnection_ends_s:
            self.controls["Conn"] = 1
            self._disconnection_ends_s = inf
            self._apply()
        if self.controls["WMaxLim_Ena"]:  # a limit in watts is another current at each voltage
            if self.plant.now_s >= self._limit_ends_s:
                self.controls |= {"WMaxLim_Ena": 0, "WMaxLimPct": 100}
            self._apply()

    def _layout(self) -> Iterator[tuple[int, int, int]]:
        start = self.base + 2
        for model_id, length in (*self.chain, _END):
            yield start, model_id, length
            start += 2 + length

    def _has(self, model_id: int, name: str) -> bool:
        return (model_id, name) not in self.not_implemented

    def _body(self, model_id: int, length: int) -> list[int]:
        values = {name: value for name, value in self._values(model_id, length).items() if self._has(model_id, name)}
        finer = self.restless_scales and model_id != 123 and self._reads % 2
        exponents = {name: exponent - finer for name, exponent in self.scale_factors.items()}
        return MODELS.get(model_id, UNKNOWN).encode(length, values, exponents)

    def _values(self, model_id: int, length: int) -> dict[str, float | str]:
        if model_id == 1:
            return {"Mn": "Simulated", "Md": "Hybrid inverter", "Vr": "1.0", "SN": "0001", "DA": self.unit_id}
        if model_id == 123:
            return {**self.controls}
        if model_id in (*INVERTERS, 160):
            return {**self._solar_values(), "N": (length - 8) // 20}
        if model_id in METERS:
            load_w = self.plant.load_w
            served_wh = self.plant.truth.served_wh
            return {"A": load_w / _MAINS_V, "PhV": _MAINS_V, "W": load_w, "TotWhImp": served_wh}
        return {**self._battery_values(self.shunt)} if model_id == 802 and self.shunt else {}

    def _solar_values(self) -> dict[str, float]:
        now = self.readings()
        charger = self.charger
        output_w = now.battery_v * now.output_a
        state = (_THROTTLED if charger.throttled else _TRACKING) if charger.available_w else _ASLEEP
        return {
            "A": output_w / _MAINS_V,
            "PhVphA": _MAINS_V,
            "W": output_w,
            "Hz": 50.0,
            "WH": self.made_wh,
            "DCA": now.pv_a,
            "DCV": now.pv_v,
            "DCW": now.pv_v * now.pv_a,
            "TmpSnk": now.controller_c,
            "St": state if charger.enabled else _OFF,
        }

    def _battery_values(self, shunt: Shunt) -> dict[str, float]:
        voltage_v = shunt.voltage_v()
        soc = shunt.soc()
        current_a = -shunt.current_a() if self.discharge_is_positive else shunt.current_a()
        return {
            "AHRtg": shunt.capacity_ah,
            **({} if soc is None else {"SoC": soc * 100}),
            "Typ": _LEAD_ACID,
            "State": _CONNECTED,
            "V": voltage_v,
            "A": current_a,
            "AChaMax": self.charger.rated_a,
            "W": voltage_v * current_a,
        }
