"""DC-DC stages on the reference map. One that the site does not use is joined to nothing."""

from edged.simulation.devices.wiring import Wiring
from edged.site.schema import Device
from sim_devices.converter import ReferenceConverter
from sim_devices.plant.bus import BusPlant
from sim_devices.plant.converters import Buck, Port


def for_battery(wiring: Wiring, device: Device) -> ReferenceConverter:
    plant = wiring.plant
    port = Port(wiring.plant.bank, (0.0, 0.0, 0.0), voltage_v=wiring.plant.voltage_v)
    for name, battery in wiring.site.batteries.items():
        if battery.port and battery.port.converter == device.name and isinstance(plant, BusPlant):
            port = plant.ports[name]
    return ReferenceConverter(plant, port, device.name)


def for_array(wiring: Wiring, device: Device) -> ReferenceConverter:
    array = wiring.site.tracked.get(device.name)
    buck = Buck(array.peak_w, array.mpp_v or 1.0) if array else Buck(1.0, 1.0)
    wiring.charger(device).converter = buck
    return ReferenceConverter(wiring.plant, buck, device.name)
