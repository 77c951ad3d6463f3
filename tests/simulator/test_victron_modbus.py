import pytest

from edged.site.faults import InputError
from sim_devices.faults import Fault
from tests.simulator.rig import TCP, RefusedError

PROFILES = {
    "gx": "victron-gx",
    "shunt": "victron-battery-monitor",
    "mppt": "victron-solar-charger",
    "multi": "victron-inverter",
    "genset": "victron-generator",
}


@pytest.fixture
async def gx(rig):
    devices = {name: {"profile": profile, "url": TCP} for name, profile in PROFILES.items()}
    await rig.start(devices, charger="mppt", switch="multi", sun=1)
    return rig.line("gx", 100)


@pytest.mark.parametrize(
    ("unit", "request_hex", "code"),
    [
        (100, "01 0000 0000", 1),
        (100, "03 0348 007E", 3),
        (100, "10 0326 0001 04 0001 0001", 3),
        (100, "03 0348 000C", 2),  # a gap
        (100, "06 0348 0001", 2),  # read-only
        (7, "03 1234 0001", 2),  # the address is checked before the unit
        (7, "03 0348 0001", 10),
        (227, "03 0C36 0001", 10),  # a Multi has no inverter service
    ],
)
async def test_refusals(gx, unit, request_hex, code):
    with pytest.raises(RefusedError, match=f"^{code}$"):
        await gx.ask(bytes.fromhex(request_hex), unit)


async def test_read_only_mode_refuses_every_write(rig, gx):
    rig.devices["gx"].read_only = True
    with pytest.raises(RefusedError, match=r"^2$"):
        await gx.write(806, 1)


async def test_unit_0_is_the_system_and_newer_firmware_fills_its_gaps(rig, gx):
    rig.devices["gx"].newer_firmware = True
    registers = await gx.read(840, 12, unit=0)
    assert registers[0] == round(rig.plant.voltage_v * 10)
    assert registers[7:10] == [0xFFFF] * 3


async def test_wide_copies_come_high_word_first(rig, gx):
    rig.pin(voltage_v=50.0, current_a=-1400.0, load_w=70_000.0)
    assert await gx.read(256, 2, unit=226) == [0xFFFE, -70_000 & 0xFFFF]
    assert await gx.read(902, 4) == [1, 70_000 - 0x10000, 0, 0]


async def test_a_shunt_that_lost_power_reads_an_soc_of_zero_and_an_unplugged_one_is_refused(rig, gx):
    assert await gx.read(266, unit=226) == [600]
    rig.devices["shunt"].inflict(Fault.REBOOT)
    await rig.wait(21)
    assert await gx.read(266, unit=226) == [0]
    rig.devices["shunt"].services["battery"].connected = False
    with pytest.raises(RefusedError, match=r"^10$"):
        await gx.read(266, unit=226)


async def test_the_current_limit_is_stored_once_and_outlives_a_reboot(rig, gx):
    await gx.write(2705, 5)
    await gx.write(2705, 5)
    rig.devices["gx"].inflict(Fault.REBOOT)
    await rig.wait(120)
    assert 5 <= rig.plant.current_a < 6
    assert rig.devices["gx"].flash_writes == 1
    await gx.write(2705, -1)
    await rig.wait(65)
    assert rig.plant.current_a > 20


async def test_the_limits_need_dvcc_and_the_voltage_one_a_bms(rig, gx):
    await gx.write(2710, 120)
    rig.devices["gx"].services["system"].dvcc = False
    await gx.write(2705, 5)
    await rig.wait(10)
    assert rig.plant.current_a > 20


async def test_the_inverter_mode_switches_the_load(rig, gx):
    for mode, on in ((4, False), (2, True), (1, False), (3, True)):
        await gx.write(33, mode, unit=227)
        await rig.wait(1)
        assert (rig.house.on, await gx.read(33, unit=227), await gx.read(23, unit=227)) == (on, [mode], [6 * on])


async def test_the_generator_shares_unit_100_and_runs_through_its_states(rig, gx):
    generator, states = rig.devices["genset"].services["generator"], []
    for start in (1, 0):
        await gx.write(3500, start)
        for for_s in (5, 40):
            await rig.wait(for_s)
            states.append((*await gx.read(3506), generator.running))
    assert states == [(2, True), (1, True), (3, True), (0, False)]
    assert rig.devices["genset"] is rig.devices["gx"]
    assert rig.devices["gx"].flash_writes == 0


async def test_a_manual_start_lasts_until_a_reboot(rig, gx):
    await gx.write(3500, 1)
    await rig.wait(600)
    assert await gx.read(3506) == [1]
    rig.devices["gx"].inflict(Fault.REBOOT)
    await rig.wait(21)
    assert await gx.read(3500) + await gx.read(3506) == [0, 0]


async def test_other_devices_cannot_share_a_unit(rig):
    with pytest.raises(InputError, match=r"device\.second\.unit"):
        await rig.start({name: {"profile": "pzem-017", "url": TCP} for name in ("first", "second")})
