"""Looking for a device that does not answer where it was said to be. It only reads, and only at that address."""

from collections.abc import Collection
from dataclasses import replace

from drivers.modbus.device import ModbusDevice
from drivers.modbus.errors import ModbusError, NoPathError, RefusedError, UnreachableError
from drivers.modbus.port import Port

_BAUD_RATES = (9600, 19200, 115200, 38400, 4800)
# Each silent unit costs a time-out, so only a few are tried. SunSpec devices have been seen at 71 and 126.
_USUAL_UNITS = (1, 2, 3, 16, 71, 126)
_ALL_UNITS = range(1, 248)
_MOST_HINTS = 5


async def search(device: ModbusDevice, port: Port, taken: Collection[int]) -> list[str]:
    """Return what to change in the site file, if anything was found. `taken` are units known to be other devices."""
    failure = await _try_read(device, port, device.unit)
    if isinstance(failure, NoPathError):
        return await _scan_gateway(device, port, taken)
    if failure is None or isinstance(failure, UnreachableError | RefusedError):
        return []
    return (
        await _try_baud_rates(device, port)
        or await _try_usual_units(device, port, taken)
        or await _try_other_framing(device, port)
    )


async def _scan_gateway(device: ModbusDevice, port: Port, taken: Collection[int]) -> list[str]:
    """A gateway says at once which units it lacks, so all can be tried."""
    hints = []
    for unit in _ALL_UNITS:
        if unit not in taken and await _answers(device, port, unit):
            hints.append(f"Such a device answers at unit = {unit}.")
    return hints[:_MOST_HINTS]


async def _try_baud_rates(device: ModbusDevice, port: Port) -> list[str]:
    if not port.endpoint.path:
        return []
    for baud in _BAUD_RATES:
        if baud == port.endpoint.baud:
            continue
        other_port = Port(replace(port.endpoint, baud=baud), port.timeout_s)
        if await _answers(device, other_port, device.unit):
            return [f"It answers at baud = {baud}."]
    return []


async def _try_usual_units(device: ModbusDevice, port: Port, taken: Collection[int]) -> list[str]:
    default_unit = device.profile.unit or 1
    for unit in dict.fromkeys((default_unit, *_USUAL_UNITS)):
        if unit == device.unit or unit in taken:
            continue
        if await _answers(device, port, unit):
            return [f"A device answers at unit = {unit}."]
    return []


async def _try_other_framing(device: ModbusDevice, port: Port) -> list[str]:
    if port.endpoint.path:
        return []
    other = replace(port.endpoint, rtu=not port.endpoint.rtu)
    other_port = Port(other, port.timeout_s, port.host)
    if not await _answers(device, other_port, device.unit):
        return []
    scheme = "modbus-rtu-tcp" if other.rtu else "modbus-tcp"
    return [f"It answers when the url starts with {scheme}://."]


async def _answers(device: ModbusDevice, port: Port, unit: int) -> bool:
    return await _try_read(device, port, unit) is None


async def _try_read(device: ModbusDevice, port: Port, unit: int) -> ModbusError | None:
    """Read one register on a connection of its own, and return what went wrong."""
    read = device.probe_read
    try:
        await port.read(unit, read.function, read.address, read.count)
    except ModbusError as error:
        return error
    finally:
        port.close()
    return None
