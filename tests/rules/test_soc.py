"""The SOC that the rules act on, against the plant's truth."""

import pytest

from edged.backtest.soc_training import train
from edged.battery.stages import Phase
from edged.control.restart import resume
from edged.datafiles.battery_log import Sample
from edged.site.network import save_network
from sim_devices.plant.sensors import Shunt
from sim_devices.plant.weather import Seeded, Steady
from tests.rig import Rig
from tests.sites import DAY, HOUSE_ONLY, LFP, MIDNIGHT, cabin


def worn_site_in_winter(method, offset_c, seed=1, mean_c=15, health=0.8):
    """Sixty days short of sun, with a bank at `health` of its nameplate and a shunt that is off by `offset_c`."""
    site = cabin(HOUSE_ONLY, {"battery.bank.soc_method": method})
    weather = Seeded(site.latitude, site.longitude, 130, seed, mean_c=mean_c)
    rig = Rig(site, 0.8, weather, dt_s=300, start_utc_s=MIDNIGHT + 70 * DAY)
    for block in rig.plant.bank.blocks:
        block.capacity_ah *= health
    rig.shunt = Shunt(rig.plant, "shunt", offset_c * 450)
    rig.shunt.capacity_ah = 450
    return rig


@pytest.mark.long
@pytest.mark.parametrize(("offset_c", "seed", "mean_c"), [(0.005, 1, 15), (0.005, 2, 0), (-0.005, 1, 15)])
def test_sixty_days_of_partial_charge_never_take_a_worn_bank_under_46_percent(offset_c, seed, mean_c):
    rig, alarms = worn_site_in_winter("kalman", offset_c, seed, mean_c), set()
    rig.watchers.append(lambda: alarms.update(rig.alarms))
    truth, estimate = rig.run(hours=60 * 24).plant.truth, rig.bank.soc_filter.estimate
    print(f"lowest SOC {truth.min_soc:.3f}, health {estimate.health:.2f}, offset {estimate.offset_c:.4f} C")
    assert 0.46 <= truth.min_soc <= 0.56, "it must neither harm the bank nor waste it"
    assert rig.switchings["house"] >= 10
    assert truth.longest_without_full_s > 14 * DAY
    assert estimate.offset_c == pytest.approx(offset_c, abs=0.0005)
    assert estimate.health == pytest.approx(0.8, abs=0.1)
    assert "soc_disputed" in alarms


@pytest.mark.long
def test_sixty_such_days_cost_a_sound_bank_only_a_few_points():
    truth = worn_site_in_winter("kalman", 0, health=1).run(hours=60 * 24).plant.truth
    print(f"lowest SOC {truth.min_soc:.3f}")
    assert 0.49 <= truth.min_soc <= 0.54


def test_plain_counting_runs_the_same_bank_flat():
    rig = worn_site_in_winter("count", 0.005)
    rig.run(hours=60 * 24, until=lambda: rig.plant.bank.soc < 0.1)
    assert rig.bank.soc.cautious > 0.5


def test_the_cutoff_comes_sooner_the_less_sure_the_filter_is():
    def at_cutoff(**misread):
        rig = Rig(cabin(HOUSE_ONLY), 0.75, Steady(demand_w=300), dt_s=30)
        rig.misread = misread
        rig.run(hours=20, until=lambda: not rig.on("house"))
        assert rig.plant.bank.soc >= 0.5
        return rig.bank.soc

    started_well, started_by_voltage = at_cutoff(), at_cutoff(monitor_soc=None)
    assert started_by_voltage.deviation > 2 * started_well.deviation
    assert started_by_voltage.value > started_well.value + 0.05


def test_a_monitor_that_wakes_up_claiming_to_be_full_is_not_believed():
    rig = Rig(cabin(HOUSE_ONLY), 0.56, Steady(demand_w=200), dt_s=30)
    rig.misread = {"monitor_soc": 1.0}
    assert "soc_disputed" in rig.run(minutes=40).alarms
    rig.run(hours=8, until=lambda: not rig.on("house"))
    assert rig.plant.bank.soc >= 0.49


def test_weak_sun_that_fools_the_monitor_resets_nothing_and_raises_an_alarm():
    rig = Rig(cabin(HOUSE_ONLY), 0.7, Steady(sun=0.12)).run(minutes=5)
    rig.misread = {"voltage_v": 27.2, "current_a": 4.5, "monitor_soc": 1.0}
    rig.run(minutes=35)
    assert (rig.bank.charge.phase, rig.alarms) == (Phase.CHARGING, {"soc_disputed"})
    assert rig.bank.soc.value == pytest.approx(0.71, abs=0.01)
    assert rig.bank.since_full_s > 35 * 60
    rig.misread = {}
    assert not rig.run(minutes=1).alarms


def test_an_estimate_that_drifts_up_with_no_charge_does_not_bring_the_house_back():
    rig = Rig(cabin(HOUSE_ONLY), 0.62, Steady(demand_w=300), dt_s=30)
    rig.misread = {"monitor_soc": None}
    rig.run(hours=10, until=lambda: not rig.on("house"))
    rig.misread["voltage_v"] = rig.plant.voltage_v + 0.2
    rig.run(hours=48, until=lambda: rig.bank.soc.cautious > 0.555)
    assert not rig.run(minutes=20).on("house")


def test_a_network_trained_on_the_site_s_own_log_runs_the_cutoff(tmp_path):
    teacher, samples, socs = Rig(cabin(HOUSE_ONLY, {"battery.bank.min_soc": 0.3}), 0.85, dt_s=120), [], []
    for hour in range(36):
        teacher.weather.demand_w, teacher.weather.sun = 100 + 130 * (hour % 4), 0.8 * (16 <= hour < 26)
        for _ in range(30):
            teacher.tick()
            samples.append(Sample(0, teacher.plant.current_a, teacher.plant.voltage_v, teacher.plant.temperature_c))
            socs.append(teacher.plant.bank.soc)
    save_network(tmp_path / "soc.json", train(samples, socs))

    edits = {"battery.bank.soc_method": "network", "battery.bank.network_file": str(tmp_path / "soc.json")}
    rig = Rig(cabin(HOUSE_ONLY, edits), 0.7, Steady(demand_w=300), dt_s=30)
    rig.misread = {"monitor_soc": 0.8}
    assert rig.run(hours=1).bank.soc.value == pytest.approx(rig.plant.bank.soc, abs=0.01)
    rig.run(hours=10, until=lambda: not rig.on("house"))
    assert rig.plant.bank.soc == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("edits", "soc", "claimed", "hours_away", "least"),
    [({}, 0.58, 1.0, 3, 0.49), (LFP, 0.35, 1.0, 1, 0.19), ({}, 0.9, 0.9, 60 * 24, 0.49)],
    ids=["AGM comes back full", "LFP comes back full", "it missed a slow drain"],
)
def test_a_monitor_that_is_wrong_after_a_gap_does_not_cost_the_floor(edits, soc, claimed, hours_away, least):
    rig = Rig(cabin(HOUSE_ONLY, edits), soc, dt_s=30).run(minutes=5)
    rig.state, rig.misread = resume(rig.site, rig.state, hours_away * 3600), {"monitor_soc": claimed}
    for block in rig.plant.bank.blocks:
        block.soc = min(block.soc, 0.6)
    rig.weather.demand_w = 200
    rig.run(hours=24, until=lambda: not rig.on("house"))
    assert rig.plant.bank.soc >= least


def test_a_reversed_shunt_is_named_and_what_it_taught_is_forgotten():
    rig = Rig(cabin(HOUSE_ONLY), 0.9, Steady(sun=1, demand_w=100), dt_s=30)
    rig.shunt = Shunt(rig.plant, "shunt")
    rig.shunt.current_a = lambda: -rig.plant.current_a
    rig.run(hours=3, until=lambda: "shunt_reversed" in rig.alarms)
    rig.weather.sun = 0
    assert (rig.run(hours=12).bank.soc.known, rig.on("house")) == (False, True)
    rig.shunt, rig.weather.sun = None, 1
    assert not rig.run(hours=8).alarms
    rig.weather.sun, rig.weather.demand_w = 0, 400
    rig.run(hours=20, until=lambda: not rig.on("house"))
    assert 0.49 <= rig.plant.bank.soc <= 0.56
