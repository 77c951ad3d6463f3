import pytest

from sim_devices.plant import sensors
from tests.simulator.gx import OverModbus, OverMqtt
from tests.simulator.rig import Rig


@pytest.fixture
async def rig(monkeypatch):
    """A bench whose instruments have no noise."""
    for noise in ("_NOISE_V_PER_CELL", "_NOISE_A", "_NOISE_K"):
        monkeypatch.setattr(sensors, noise, 0.0)
    async with Rig() as rig:
        yield rig


@pytest.fixture
def over_modbus(rig):
    return OverModbus(rig)


@pytest.fixture
def over_mqtt(mosquitto, rig):
    return OverMqtt(rig, mosquitto)


@pytest.fixture(params=["over_modbus", "over_mqtt"])
def venus(request):
    """A client of a GX, on each of its protocols in turn."""
    return request.getfixturevalue(request.param)
