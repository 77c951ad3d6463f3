"""A GX's Modbus TCP server."""

from collections.abc import Sequence

from sim_devices.faults import Fault
from sim_devices.modbus_unit import ILLEGAL_ADDRESS, NO_GATEWAY_PATH, RefusalError, Unit, signed, span
from sim_devices.plant.plant import Plant
from sim_devices.victron.services import Service, Values
from sim_devices.victron.system import System

_HIGH = "high word"  # of the value in the next register
_FILLER = "filler"

# For each service: address -> (path, registers per unit of the value).
_MAPS: dict[str, dict[int, tuple[str, float]]] = {
    "system": {
        806: ("Relay/0/State", 1),
        807: ("Relay/1/State", 1),
        817: ("Ac/Consumption/L1/Power", 1),
        818: ("Ac/Consumption/L2/Power", 1),
        819: ("Ac/Consumption/L3/Power", 1),
        820: ("Ac/Grid/L1/Power", 1),
        821: ("Ac/Grid/L2/Power", 1),
        822: ("Ac/Grid/L3/Power", 1),
        823: ("Ac/Genset/L1/Power", 1),
        824: ("Ac/Genset/L2/Power", 1),
        825: ("Ac/Genset/L3/Power", 1),
        826: ("Ac/ActiveIn/Source", 1),
        840: ("Dc/Battery/Voltage", 10),
        841: ("Dc/Battery/Current", 10),
        842: ("Dc/Battery/Power", 1),
        843: ("Dc/Battery/Soc", 1),
        844: ("Dc/Battery/State", 1),
        845: ("Dc/Battery/ConsumedAmphours", -10),
        846: ("Dc/Battery/TimeToGo", 0.01),
        850: ("Dc/Pv/Power", 1),
        851: ("Dc/Pv/Current", 10),
        860: ("Dc/System/Power", 1),
        865: ("Dc/Vebus/Current", 10),
        866: ("Dc/Vebus/Power", 1),
        902: (_HIGH, 1),
        903: ("Ac/Consumption/L1/Power", 1),
        904: (_HIGH, 1),
        905: ("Ac/Consumption/L2/Power", 1),
        906: (_HIGH, 1),
        907: ("Ac/Consumption/L3/Power", 1),
    },
    "settings": {
        2705: ("Settings/SystemSetup/MaxChargeCurrent", 1),
        2707: ("Settings/CGwacs/OvervoltageFeedIn", 1),
        2710: ("Settings/SystemSetup/MaxChargeVoltage", 10),
    },
    "battery": {
        256: (_HIGH, 1),
        257: ("Dc/0/Power", 1),
        258: ("Dc/0/Power", 1),
        259: ("Dc/0/Voltage", 100),
        260: ("Dc/1/Voltage", 100),
        261: ("Dc/0/Current", 10),
        262: ("Dc/0/Temperature", 10),
        263: ("Dc/0/MidVoltage", 100),
        264: ("Dc/0/MidVoltageDeviation", 100),
        265: ("ConsumedAmphours", -10),
        266: ("Soc", 10),
        280: ("Relay/0/State", 1),
        303: ("TimeToGo", 0.01),
        305: ("Info/MaxChargeVoltage", 10),
        306: ("Info/BatteryLowVoltage", 10),
        307: ("Info/MaxChargeCurrent", 10),
        308: ("Info/MaxDischargeCurrent", 10),
    },
    "solarcharger": {
        771: ("Dc/0/Voltage", 100),
        772: ("Dc/0/Current", 10),
        773: ("Dc/0/Temperature", 10),
        774: ("Mode", 1),
        775: ("State", 1),
        776: ("Pv/V", 100),
        782: (_FILLER, 1),
        783: (_FILLER, 1),
        789: ("Yield/Power", 10),
        791: ("MppOperationMode", 1),
        792: (_HIGH, 1),
        793: ("Yield/Power", 1),
    },
    "vebus": {23: ("Ac/Out/L1/P", 0.1), 26: ("Dc/0/Voltage", 100), 27: ("Dc/0/Current", 10), 33: ("Mode", 1)},
    "inverter": {3126: ("Mode", 1)},
    "generator": {
        3500: ("ManualStart", 1),
        3501: ("RunningByConditionCode", 1),
        3506: ("State", 1),
        3509: ("AutoStartEnabled", 1),
    },
}
_NEWER_FILLERS = [*range(827, 830), *range(836, 840), *range(847, 850), *range(852, 855), *range(856, 860)]
_NEWER_FILLERS += [*range(861, 865), 867]
_NEWER_MAPS = _MAPS | {"system": _MAPS["system"] | dict.fromkeys(_NEWER_FILLERS, (_FILLER, 1))}
_WRITABLE = {806, 807, 2705, 2707, 2710, 280, 774, 33, 3126, 3500, 3509}
_KINDS = {address: kind for kind, registers in _NEWER_MAPS.items() for address in registers}


class GxUnit(Unit):
    """One unit id. With no services it stands for every id at which nothing is connected.

    A reboot of the GX's own unit is a reboot of the GX. That of a product's unit is the product's alone.
    """

    functions = (3, 4, 6, 16)

    def __init__(self, plant: Plant, *services: Service, system: System | None = None) -> None:
        super().__init__(plant)
        self.system = system
        self.services: dict[str, Service] = {}
        self.read_only = False
        self.newer_firmware = False  # since March 2026, reserved system registers read 0xFFFF and are no gaps
        self.add(*services)

    @property
    def mute(self) -> bool:
        return super().mute or bool(self.system and self.system.rebooting)

    def add(self, *services: Service) -> None:
        self.services |= {service.kind: service for service in services}
        self.other_ids = (0,) if "system" in self.services else ()

    def read_registers(self, function: int, address: int, count: int) -> list[int]:
        service, _ = self._locate(address, count)
        registers = _NEWER_MAPS[service.kind]
        values = service.values()
        return [_register(registers, values, each) for each in range(address, address + count)]

    def write_registers(self, function: int, address: int, values: Sequence[int]) -> None:
        if self.read_only:
            raise RefusalError(ILLEGAL_ADDRESS)
        service, paths = self._locate(address, len(values))
        if not _WRITABLE.issuperset(range(address, address + len(values))):
            raise RefusalError(ILLEGAL_ADDRESS)
        before = service.flash_writes
        for (path, scale), value in zip(paths, values, strict=True):
            service.write(path, signed(value) / scale)
        self.flash_writes += service.flash_writes - before

    def lose_power(self) -> None:
        if not self.system:
            return
        until_s = self.ends_s(Fault.REBOOT)
        if any(service.inside_gx for service in self.services.values()):
            self.system.reboot(until_s)
            return
        for product in self.services.values():
            self.system.cut_power(product, until_s)

    def _locate(self, address: int, count: int) -> tuple[Service, list[tuple[str, float]]]:
        kind = _KINDS.get(address, "")
        registers = (_NEWER_MAPS if self.newer_firmware else _MAPS).get(kind, {})
        if address not in registers:
            raise RefusalError(ILLEGAL_ADDRESS)
        if kind not in self.services or not self.services[kind].connected:
            raise RefusalError(NO_GATEWAY_PATH)
        return self.services[kind], span(registers, address, count)


def _register(registers: dict[int, tuple[str, float]], values: Values, address: int) -> int:
    if registers[address][0] == _FILLER:
        return 0xFFFF
    high = registers[address][0] == _HIGH
    path, scale = registers[address + high]
    raw = round((values.get(path) or 0) * scale)  # an unavailable value reads as 0, with no error
    return raw >> 16 if high else raw  # only the low 16 bits are sent, so a value that is too large wraps
