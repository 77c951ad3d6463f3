"""Looking for a device that does not answer where it was said to be. It only reads, and only at that address."""

from collections.abc import Collection
from dataclasses import replace

from drivers.modbus.device import ModbusDevice
from drivers.modbus.port import ModbusError, NoPathError, Port, RefusedError, UnreachableError

_BAUD_RATES = (9600, 19200, 115200, 38400, 4800)
_USUAL_UNITS = (1, 2, 3, 16, 71, 126)
_ALL_UNITS = range(1, 248)


async def search(device: ModbusDevice, port: Port, taken: Collection[int]) -> list[str]:
    """Return what to change in the site file, if anything was found. `taken` are units known to be other devices."""
    where = port.endpoint
    failure = await _failure(device, port, device.unit)
    if isinstance(failure, NoPathError):  # a gateway says at once which units it lacks
        units = [unit for unit in _ALL_UNITS if unit not in taken and not await _failure(device, port, unit)]
        return [f"Such a device answers at unit = {unit}." for unit in units[:5]]
    if failure is None or isinstance(failure, UnreachableError | RefusedError):
        return []
    for baud in _BAUD_RATES if where.path else ():
        if baud != where.baud and not await _failure(
            device, Port(replace(where, baud=baud), port.timeout_s), device.unit
        ):
            return [f"It answers at baud = {baud}."]
    for unit in dict.fromkeys((device.profile.unit or 1, *_USUAL_UNITS)):
        if unit != device.unit and unit not in taken and not await _failure(device, port, unit):
            return [f"A device answers at unit = {unit}."]
    other_framing = Port(replace(where, rtu=not where.rtu), port.timeout_s, port.host)
    if not where.path and not await _failure(device, other_framing, device.unit):
        return [f"It answers when the url starts with {'modbus-tcp' if where.rtu else 'modbus-rtu-tcp'}://."]
    return []


async def _failure(device: ModbusDevice, port: Port, unit: int) -> ModbusError | None:
    try:
        await port.read(unit, *device.first_address, 1)
    except ModbusError as error:
        return error
    finally:
        port.close()
    return None
