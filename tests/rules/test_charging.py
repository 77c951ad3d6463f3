import pytest

from edged.battery.charge_profile import voltages_at
from edged.battery.stages import Cause, Phase
from sim_devices.plant.weather import Steady
from tests.rig import Rig
from tests.sites import HOUSE_ONLY, ONE_BLOCK, cabin


def bench_charge(strategy, dt_s, edits=None):
    """One 90 Ah block from 60% at 25 °C, on a supply that holds no voltage of its own."""
    rig = Rig(
        cabin(ONE_BLOCK, HOUSE_ONLY, {"battery.bank.strategy": strategy}, edits or {}), 0.6, Steady(sun=1), dt_s=dt_s
    )
    rig.charger.absorption_v = rig.charger.float_v = 20
    return rig


def limits_seen(rig):
    limits = []
    rig.watchers.append(lambda: limits[-1:] == [rig.command.current_a] or limits.append(rig.command.current_a))
    return limits


@pytest.mark.parametrize("dt_s", [1, 60])
def test_stopping_at_a_full_count_overshoots_to_14_95_v(dt_s):
    # The over-voltage guard holds in every strategy, so the paper's case needs its ceiling lifted.
    rig = bench_charge("stop_at_count", dt_s, {"battery.bank.charge_cell_v": 2.6, "battery.bank.max_voltage_v": 16})
    gassing = []
    rig.watchers.append(lambda: gassing.append(rig.plant.voltage_v > 14.4))
    rig.run(hours=5, until=lambda: rig.bank.charge.phase is Phase.STOPPED)
    print(f"{rig.plant.truth.max_voltage_v:.2f} V, {sum(gassing) * dt_s / 60:.0f} min")
    assert rig.plant.truth.max_voltage_v == pytest.approx(14.95, abs=0.05)
    assert sum(gassing) * dt_s / 60 == pytest.approx(34, abs=3)
    assert rig.command.current_a == 0


@pytest.mark.parametrize("dt_s", [1, 60])
def test_stopping_at_the_maximum_voltage_undercharges_to_94_percent(dt_s):
    rig = bench_charge("stop_at_voltage", dt_s)
    rig.run(hours=5, until=lambda: rig.bank.charge.phase is Phase.STOPPED)
    print(f"{rig.bank.coulomb_count.soc:.1%}")
    assert rig.bank.coulomb_count.soc == pytest.approx(0.945, abs=0.005)


@pytest.mark.parametrize("dt_s", [1, 60])
def test_multistep_is_at_14_22_v_when_the_count_is_full_after_four_stage_changes(dt_s):
    rig = bench_charge("multistep", dt_s)
    limits = limits_seen(rig)
    rig.run(hours=7, until=lambda: rig.bank.coulomb_count.soc >= 1)
    print(f"{rig.plant.voltage_v:.2f} V after {rig.plant.now_s / 60:.0f} min, truly {rig.plant.bank.soc:.1%}")
    assert limits == pytest.approx([9, 7.2, 5.4, 3.6, 1.8])
    assert rig.plant.voltage_v == pytest.approx(14.22, abs=0.05)
    assert rig.plant.truth.max_voltage_v <= 14.4
    assert rig.plant.now_s / 60 == pytest.approx(342, abs=6)
    assert rig.plant.bank.soc == pytest.approx(0.992, abs=0.003)


@pytest.mark.parametrize("temperature_c", [0, 25, 40])
@pytest.mark.parametrize("cell_v_per_k", [0, -0.0027, -0.005], ids=["uncompensated", "factory", "as check asks"])
@pytest.mark.parametrize("absorption_h", [2, 6])
def test_a_bank_gets_full_behind_a_charger_with_stages_of_its_own(temperature_c, cell_v_per_k, absorption_h):
    rig = Rig(cabin(HOUSE_ONLY), 0.85, Steady(sun=1, demand_w=50, temperature_c=temperature_c))
    rig.charger.v_per_k, rig.charger.absorption_s = cell_v_per_k * 12, absorption_h * 3600
    rig.run(hours=10, until=lambda: rig.bank.charge.phase is Phase.FLOAT)
    assert rig.bank.coulomb_count.cautious == 1
    assert rig.plant.bank.soc > 0.98
    rig.run(hours=8)
    assert rig.plant.bank.soc > 0.95


def test_a_full_bank_floats_and_pv_is_limited():
    rig = Rig(cabin(HOUSE_ONLY), 0.9, Steady(sun=1, demand_w=50)).run(hours=12)
    assert rig.bank.charge.phase is Phase.FLOAT
    assert (rig.command.current_a, rig.command.voltage_v) == pytest.approx((9, 27.24))
    assert rig.charger.output_a * rig.plant.voltage_v < 100


def test_voltages_are_compensated_per_cell_and_capped():
    bank = cabin().bank
    assert (voltages_at(bank, 35).float_v, voltages_at(bank, 35).max_v) == pytest.approx((26.64, 28.2))
    assert voltages_at(bank, -30).max_v == bank.max_voltage_v
    assert voltages_at(bank, -30).float_v < bank.max_voltage_v
    assert voltages_at(bank, None).max_v < voltages_at(bank, 25).max_v


def test_a_cloud_does_not_undo_a_stage_but_a_night_does():
    rig = Rig(cabin(HOUSE_ONLY), 0.9, Steady(sun=1, demand_w=100))
    rig.run(hours=3, until=lambda: rig.bank.charge.stage == 3)
    rig.weather.sun = 0
    assert rig.run(minutes=30).bank.charge.stage == 3
    rig.run(hours=6, until=lambda: rig.bank.charge.stage == 0)
    assert rig.why("battery.bank") == Cause.DISCHARGED


def test_cloud_pauses_the_last_stage_and_does_not_reset_it():
    rig = Rig(cabin(HOUSE_ONLY), 0.93, Steady(sun=1, demand_w=20, temperature_c=0))
    rig.run(hours=6, until=lambda: rig.bank.charge.last_stage_s > 1800)
    rig.weather.sun = 0
    assert rig.run(minutes=20).bank.charge.last_stage_s == pytest.approx(1800, abs=30)


def test_weak_sun_at_a_raised_voltage_is_no_full_charge():
    rig = Rig(cabin(HOUSE_ONLY), 0.7, Steady(sun=0.12))
    rig.misread = {"voltage_v": 27.2, "current_a": 4.5}
    rig.run(hours=4)
    assert rig.bank.charge.phase is Phase.CHARGING
    assert rig.bank.coulomb_count.soc < 0.75


def test_a_charger_set_too_high_is_stopped_and_named():
    rig = Rig(cabin(HOUSE_ONLY), 0.99, Steady(sun=1, temperature_c=40), dt_s=1)
    rig.charger.absorption_v, rig.charger.v_per_k = 30, 0
    rig.run(minutes=5, until=lambda: rig.command.current_a == 0)
    assert rig.why("battery.bank") == "over_voltage"
    assert rig.run(minutes=1).alarms == {"over_voltage"}
    assert rig.plant.voltage_v < 27.9


def test_with_no_voltage_charging_falls_back_to_a_safe_level():
    rig = Rig(cabin(HOUSE_ONLY), 0.7, Steady(sun=1)).run(minutes=1)
    rig.misread = dict.fromkeys(("voltage_v", "current_a", "temperature_c", "monitor_soc"))
    rig.run(minutes=1)
    assert rig.command.current_a == 9
    assert rig.command.voltage_v < 27.24
    assert rig.alarms == {"voltage_unknown", "soc_unknown", "temperature_unknown"}


def test_an_overdue_full_charge_raises_an_alarm():
    rig = Rig(cabin(HOUSE_ONLY, {"battery.bank.full_charge_every_days": 1}), 0.8, dt_s=60)
    assert not rig.run(hours=23).alarms
    assert rig.run(hours=2).alarms == {"full_charge_overdue"}
