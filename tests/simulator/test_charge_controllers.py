from math import inf

import pytest

from sim_devices.faults import Fault
from tests.simulator.rig import SERIAL, TCP, RefusedError

ON = 0xFF00
LOAD_COMMANDS = {"epever-tracer": (2, ON, 5), "renogy-rover": (0x010A, 1, 6), "srne": (0x010A, 1, 6)}


def refused(code):
    return pytest.raises(RefusedError, match=f"^{code}$")


async def start(rig, profile, **site):
    return await rig.modbus(profile, **{"charger": "it", "switch": "it", "sun": 1} | site)


@pytest.mark.parametrize("profile", LOAD_COMMANDS)
async def test_the_load_is_cut_on_low_voltage_whatever_is_commanded(rig, profile):
    _, line = await start(rig, profile, series=2)
    seen = []
    for voltage_v in (22.4, 22.0, 25.0, 25.4):
        rig.pin(voltage_v=voltage_v)
        await rig.wait(10)
        await line.write(*LOAD_COMMANDS[profile])
        seen.append(rig.house.on)
    assert seen == [True, False, False, True]


@pytest.mark.parametrize("profile", LOAD_COMMANDS)
async def test_it_compensates_by_3_mv_a_cell(rig, profile):
    await start(rig, profile, series=2, soc=1.0)
    rig.weather.temperature_c = 5
    await rig.wait(10)
    assert rig.plant.voltage_v == pytest.approx(28.8 + 20 * 12 * 0.003, abs=0.01)


@pytest.mark.parametrize(("profile", "mode"), [("epever-tracer", 0x903D), ("srne", 0xE01D)])
async def test_under_light_control_the_load_ignores_commands(rig, profile, mode):
    _, line = await start(rig, profile)
    await line.write_block(mode, [1])
    await rig.wait(1)
    await line.write(*LOAD_COMMANDS[profile])
    assert not rig.house.on


async def test_tracer_takes_its_set_points_whole_ordered_and_as_type_user(rig):
    tracer, line = await start(rig, "epever-tracer", series=2)
    points = await line.read(0x9003, 12)
    lower = [*points[:4], 2800, 2700, *points[6:]]
    for address, values in (
        (0x9007, [2800]),
        (0x9003, [*points[:4], 2700, 2800, *points[6:]]),
        (0x9003, [3500, *points[1:]]),
        (0x9000, [1, 100, 300, *lower]),
    ):
        with refused(4):
            await line.write_block(address, values)
    assert tracer.flash_writes == 0
    await line.write_block(0x9003, lower)
    assert (rig.charger.absorption_v, rig.charger.float_v, tracer.flash_writes) == (28, 27, 1)


@pytest.mark.parametrize(("address", "most"), [(0x3100, 18), (0x3300, 20), (0x311A, 1)])
async def test_tracer_read_limits(rig, address, most):
    _, line = await start(rig, "epever-tracer")
    assert len(await line.read(address, most, 4)) == most
    with refused(2):
        await line.read(address, most + 1, 4)


async def test_tracer_ignores_its_charger_coil_and_obeys_its_temperature_limit(rig):
    _, line = await start(rig, "epever-tracer")
    await line.write(0, 0, function=5)
    await line.write_block(0x9019, [1000])
    await rig.wait(8)
    assert rig.charger.output_a > 20
    await rig.wait(4)
    assert rig.charger.output_a == 0


async def test_tracer_starts_with_its_stored_load_state(rig):
    tracer, line = await start(rig, "epever-tracer")
    await line.write(2, 0, function=5)
    assert (rig.house.on, tracer.flash_writes) == (False, 0)
    tracer.inflict(Fault.REBOOT)
    assert rig.house.on


async def test_frost_is_twos_complement_on_a_tracer(rig):
    _, line = await start(rig, "epever-tracer")
    rig.pin(temperature_c=-5.0)
    assert await line.read(0x3110, function=4) == [0xFE0C]


async def test_frost_is_sign_and_magnitude_on_a_rover(rig):
    _, line = await start(rig, "renogy-rover", sun=0)
    rig.pin(temperature_c=-5.0)
    assert await line.read(0x0103) == [0x8385]


@pytest.mark.parametrize(("profile", "limit_a", "faults"), [("srne", 0.5, [0, 1]), ("renogy-rover", inf, [1, 0])])
async def test_rover_and_srne_differ_in_0xe001_and_the_fault_bits(rig, profile, limit_a, faults):
    _, line = await start(rig, profile)
    await line.write(0xE001, 50)
    rig.pin(voltage_v=11.0)
    await rig.wait(10)
    assert (rig.charger.limit_a, await line.read(0x0121, 2)) == (limit_a, faults)


async def test_rover_set_points_are_per_12_v_and_ignored_for_a_preset_battery(rig):
    rover, line = await start(rig, "renogy-rover", series=2)
    await line.write(0xE008, 140)
    assert (rig.charger.absorption_v, rover.flash_writes) == (28, 1)
    with refused(4):
        await line.write(0xE008, 280)
    await line.write(0xE004, 2)
    await line.write(0xE008, 141)
    assert (await line.read(0xE008), rover.flash_writes) == ([144], 2)


async def test_rover_refusals(rig):
    _, line = await start(rig, "renogy-rover")
    with refused(2):
        await line.read(0x0100, 36)
    with refused(1):
        await line.read(0x0100, function=4)
    assert await line.exchange(bytes.fromhex("01 03 0100 0001 0000")) == line.frame(b"\x83\x05")


async def test_rover_misses_a_request_that_follows_a_reply_too_soon(rig):
    _, line = await start(rig, "renogy-rover", url=SERIAL)
    line.gap_s = 0.005
    await line.read(0x0100)
    with pytest.raises(TimeoutError):
        await line.read(0x0100)


async def test_tristar_closes_a_tcp_socket_after_each_reply(rig):
    _, line = await start(rig, "morningstar-tristar-mppt", url=TCP, switch=None)
    assert await line.read(0) + await line.read(2, function=4) == [180, 80]
    assert line.connections == 2


@pytest.fixture
async def tristar(rig):
    _, line = await start(rig, "morningstar-tristar-mppt", switch=None)
    await line.write(0x58, 4096)
    await line.write(0x59, round(14 / 180 * 2**15))
    return line


async def test_tristar_stops_charging_when_its_master_falls_silent(rig, tristar):
    await rig.wait(55)
    assert (rig.charger.output_a, await tristar.read(0x32)) == (pytest.approx(10), [9])
    assert rig.charger.external_v == pytest.approx(14, abs=0.006)
    await rig.wait(10)
    assert (rig.charger.output_a, await tristar.read(0x32), await tristar.read(0x2C)) == (0, [4], [1 << 11])
    await tristar.write(0x59, 2500)
    await rig.wait(1)
    assert rig.charger.output_a > 0
    assert (await tristar.read(0x2C), rig.devices["it"].flash_writes) == ([0], 0)


async def test_tristar_shows_a_missing_probe_in_one_register_only(rig, tristar):
    rig.charger.has_probe = False
    assert await tristar.read(0x24) + await tristar.read(0x25) == [0x80, 25]


async def test_tristar_is_under_control_with_a_current_override_alone(tristar):
    await tristar.write(0x59, 0xFFF0)
    assert await tristar.read(0x32) == [9]


async def test_tristar_takes_control_back(rig, tristar):
    await tristar.write(0x58, 0xFFF0)
    await tristar.write(0x59, 0xFFF0)
    await rig.wait(120)
    assert await tristar.read(0x32) == [5]
    assert rig.charger.output_a > 20


async def test_tristar_needs_a_reset_after_an_eeprom_write(rig, tristar):
    await tristar.write(0xE01D, 2048)
    await tristar.write(0x14, ON, function=5)
    await rig.wait(1)
    assert (rig.charger.output_a, await tristar.read(0x2C), rig.devices["it"].flash_writes) == (0, [1 << 6], 1)
    await tristar.write(0xFF, ON, function=5)
    await rig.wait(1)
    assert rig.charger.output_a == pytest.approx(5)
