import pytest

from sim_devices.victron.generator import Condition


async def test_its_own_condition_keeps_it_running_after_an_accepted_stop(venus, rig):
    await venus.start(sun=0)
    venus.generator.on_soc = Condition(start=0.5, stop=0.6)
    assert await venus.after(60, "state") == 0, "a condition needs autostart"
    await venus.write("autostart", 1)
    await venus.write("manual_start", 1)
    assert await venus.after(60, "state", "cause") == [1, 1]
    await venus.write("manual_start", 0)
    assert await venus.after(600, "manual_start", "state", "cause") == [0, 1, 4]
    assert 0.5 < rig.plant.soc < 0.6
    assert await venus.after(900, "state", "cause") == [0, 0]
    assert (rig.plant.soc, venus.engine.starts) == (pytest.approx(0.6, abs=0.01), 1)


async def test_turning_autostart_off_ends_the_run(venus, rig):
    await venus.start(sun=0)
    venus.generator.auto_start, venus.generator.on_load_w = True, Condition(start=50, stop=20)
    assert await venus.after(60, "autostart", "state", "cause") == [1, 1, 5]
    await venus.write("autostart", 0)
    assert await venus.after(40, "state") == 0


async def test_a_lost_soc_holds_its_condition_for_five_minutes(venus, rig):
    await venus.start(sun=0)
    venus.generator.auto_start, venus.generator.on_soc = True, Condition(start=0.5, stop=0.9)
    await rig.wait(60)
    rig.bench.services["shunt"].connected = False
    assert [await venus.after(for_s, "state") for for_s in (290, 20)] == [1, 3]


async def test_the_minimum_run_binds_only_its_own_starts(venus):
    await venus.start(sun=0)
    venus.generator.minimum_run_s, venus.generator.on_voltage_v = 600, Condition(start=27, stop=28)
    for name, state in (("manual_start", 0), ("autostart", 1)):
        await venus.write(name, 1)
        assert await venus.after(60, "state") == 1
        await venus.write(name, 0)
        assert await venus.after(60, "state") == state
    assert await venus.after(520, "state") == 0


async def test_it_passes_through_stopping_and_skips_the_cool_down_from_warm_up(venus):
    await venus.start(sun=0)
    venus.generator.stopping_s, seen = 20, []
    for start, for_s in ((1, 5), (0, 2), (1, 40), (0, 5), (0, 35), (0, 20)):
        await venus.write("manual_start", start)
        seen.append((await venus.after(for_s, "state"), venus.engine.running))
    assert seen == [(2, True), (0, False), (1, True), (3, True), (4, False), (0, False)]


async def test_in_error_it_takes_a_start_and_does_nothing(venus):
    await venus.start(sun=0)
    venus.generator.in_error = True
    await venus.write("manual_start", 1)
    assert (await venus.after(60, "manual_start", "state"), venus.engine.running) == ([1, 10], False)
    venus.generator.in_error = False
    assert await venus.after(60, "state") == 1


async def test_an_input_that_is_not_live_has_no_power(venus):
    await venus.start(sun=0)
    venus.engine.available = False
    await venus.write("manual_start", 1)
    assert await venus.after(60, "state", "generator_w", "grid_w") == [1, venus.missing, venus.missing]
    venus.engine.available = True
    assert await venus.after(2, "generator_w") == 2500


async def test_a_welded_run_contact_shows_only_in_the_power(venus):
    await venus.start(sun=0)
    venus.engine.welded = True
    assert await venus.after(60, "manual_start", "state", "generator_w") == [0, 0, 2500]
