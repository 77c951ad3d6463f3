"""Where each SunSpec model keeps its points, and how a value becomes registers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from sim_devices.modbus_unit import high_first, text_at

Kind = Literal["u16", "s16", "acc32", "text16", "text8"]

_LIMITS = {"u16": range(0xFFFF), "s16": range(-0x7FFF, 0x8000), "acc32": range(2**32)}
_NO_U16 = 0xFFFF
_NO_S16 = 0x8000


@dataclass(frozen=True)
class Point:
    offset: int  # from the model's ID register
    kind: Kind = "u16"
    scale: str = ""  # the name of its scale factor


@dataclass(frozen=True)
class Model:
    """`signed` and `zeroed` say which "not implemented" value an unused offset has, where it is not 0xFFFF."""

    points: dict[str, Point]
    scales: dict[str, int]  # name -> offset
    signed: tuple[int, ...] = ()
    zeroed: tuple[int, ...] = ()

    def encode(self, length: int, values: Mapping[str, float | str], exponents: Mapping[str, int]) -> list[int]:
        """Return the model's body. A point with no value is not implemented, and a scale grows until its values fit."""
        given = {name: point for name, point in self.points.items() if name in values}
        scales = {point.scale: exponents[point.scale] for point in given.values() if point.scale}
        for name, point in given.items():
            while point.scale and _raw(point, values[name], scales) not in _LIMITS[point.kind]:
                scales[point.scale] += 1
        registers = dict.fromkeys((*self.signed, *self.scales.values()), _NO_S16) | dict.fromkeys(self.zeroed, 0)
        registers |= {self.scales[name]: exponent for name, exponent in scales.items()}
        for name, point in self.points.items():
            if point.kind in ("text16", "text8"):
                size = 32 if point.kind == "text16" else 16
                registers |= text_at(point.offset, str(values.get(name, "")).encode()[:size].ljust(size, b"\0"))
            elif point.kind == "acc32":
                registers |= high_first(point.offset, _raw(point, values[name], scales) if name in given else 0)
            elif name in given:
                registers[point.offset] = _raw(point, values[name], scales)
            elif point.kind == "s16":
                registers[point.offset] = _NO_S16
        return [registers.get(offset, _NO_U16) for offset in range(2, 2 + length)]


def _raw(point: Point, value: float | str, scales: Mapping[str, int]) -> int:
    return round(float(value) / 10.0 ** scales.get(point.scale, 0))


_COMMON = Model(
    {
        "Mn": Point(2, "text16"),
        "Md": Point(18, "text16"),
        "Opt": Point(34, "text8"),
        "Vr": Point(42, "text8"),
        "SN": Point(50, "text16"),
        "DA": Point(66),
    },
    {},
    signed=(67,),
)
_INVERTER = Model(
    {
        "A": Point(2, "u16", "A"),
        "PhVphA": Point(10, "u16", "V"),
        "W": Point(14, "s16", "W"),
        "Hz": Point(16, "u16", "Hz"),
        "WH": Point(24, "acc32", "WH"),
        "DCA": Point(27, "u16", "DCA"),
        "DCV": Point(29, "u16", "DCV"),
        "DCW": Point(31, "s16", "DCW"),
        "TmpSnk": Point(34, "s16", "Tmp"),
        "St": Point(38),
    },
    {"A": 6, "V": 13, "W": 15, "Hz": 17, "WH": 26, "DCA": 28, "DCV": 30, "DCW": 32, "Tmp": 37},
    signed=(*range(18, 24), *range(33, 37)),
)
CONTROLS = Model(
    {
        "Conn_WinTms": Point(2),
        "Conn_RvrtTms": Point(3),
        "Conn": Point(4),
        "WMaxLimPct": Point(5, "u16", "WMaxLimPct"),
        "WMaxLimPct_WinTms": Point(6),
        "WMaxLimPct_RvrtTms": Point(7),
        "WMaxLimPct_RmpTms": Point(8),
        "WMaxLim_Ena": Point(9),
    },
    {"WMaxLimPct": 23},
    signed=(10, 15, 16, 17, 24, 25),
)
_STORAGE = Model({}, {}, signed=(12, 13, *range(18, 26)))
_TRACKERS = Model(  # the array is on the first tracker
    {"N": Point(8), "DCA": Point(19, "u16", "DCA"), "DCV": Point(20, "u16", "DCV"), "DCW": Point(21, "u16", "DCW")},
    {"DCA": 2, "DCV": 3, "DCW": 4},
    signed=(5,),
)
_METER = Model(
    {
        "A": Point(2, "s16", "A"),
        "PhV": Point(7, "s16", "V"),
        "W": Point(18, "s16", "W"),
        "TotWhExp": Point(38, "acc32", "WH"),
        "TotWhImp": Point(46, "acc32", "WH"),
    },
    {"A": 6, "V": 15, "W": 22, "WH": 54},
    signed=(*range(2, 38), 71, 104),
    zeroed=(*range(38, 54), *range(55, 71), *range(72, 104)),
)
_BATTERY = Model(
    {
        "AHRtg": Point(2, "u16", "AHRtg"),
        "SoC": Point(11, "u16", "SoC"),
        "Typ": Point(21),
        "State": Point(22),
        "V": Point(34, "u16", "DCV"),
        "A": Point(44, "s16", "DCA"),
        "AChaMax": Point(45, "u16", "AMax"),
        "W": Point(47, "s16", "DCW"),
    },
    {"AHRtg": 52, "SoC": 56, "DCV": 59, "DCA": 61, "AMax": 62, "DCW": 63},
    signed=(49, *range(52, 64)),
)

UNKNOWN = Model({}, {})
INVERTERS = (101, 102, 103)
METERS = (201, 202, 203)
MODELS = {
    1: _COMMON,
    **dict.fromkeys(INVERTERS, _INVERTER),
    123: CONTROLS,
    124: _STORAGE,
    160: _TRACKERS,
    **dict.fromkeys(METERS, _METER),
    802: _BATTERY,
}
