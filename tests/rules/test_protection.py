import pytest

from edged.control.requests import HoldLoad, Observe
from sim_devices.plant.weather import Steady
from tests.rig import Rig
from tests.sites import HOUSE_ONLY, MIDNIGHT, cabin

BLIND = dict.fromkeys(("voltage_v", "current_a", "monitor_soc"))
NO_SHUNT = {"current_a": None, "monitor_soc": None, "has_shunt": False}


def cut_off(*edits):
    rig = Rig(cabin(HOUSE_ONLY, *edits), 0.52, Steady(demand_w=600))
    return rig.run(hours=1, until=lambda: not rig.on("house"))


@pytest.mark.parametrize(("method", "most_early"), [("count", 0.002), ("kalman", 0.02)])
def test_optional_loads_go_before_essential_ones(method, most_early):
    rig = Rig(cabin({"battery.bank.soc_method": method}), 0.65, Steady(demand_w=500), start_utc_s=MIDNIGHT)
    rig.run(hours=3, until=lambda: not rig.on("workshop"))
    assert 0.598 < rig.plant.bank.soc < 0.6 + most_early
    assert rig.on("house")
    rig.run(hours=3, until=lambda: not rig.on("house"))
    assert 0.498 < rig.plant.bank.soc < 0.5 + most_early
    assert rig.why("load.house") == "cutoff_soc"


@pytest.mark.parametrize(("method", "most_late"), [("count", 0.003), ("kalman", 0.03)])
def test_the_house_returns_only_after_a_real_recharge(method, most_late):
    rig = cut_off({"battery.bank.soc_method": method}).run(hours=12)
    assert not rig.on("house")
    assert rig.command.current_a == 45
    rig.weather.sun = 1
    rig.run(hours=2, until=lambda: rig.on("house"))
    assert 0.547 < rig.plant.bank.soc < 0.55 + most_late


def test_the_house_waits_its_time_however_fast_the_recharge():
    rig = cut_off({"battery.bank.reconnect_wait_minutes": 120})
    rig.weather.sun, cut_s = 1, rig.plant.now_s
    rig.run(hours=3, until=lambda: rig.on("house"))
    assert rig.plant.now_s - cut_s == pytest.approx(7200, abs=20)


def test_no_command_overrides_the_cutoff():
    rig = Rig(cabin(), 0.52, Steady(demand_w=600))
    assert rig.ask(HoldLoad(load="workshop", on=True, duration_s=86400)).accepted
    assert rig.ask(Observe(86400)).accepted
    rig.run(hours=1)
    assert not any(rig.on(load) for load in rig.site.loads)
    assert rig.state.overrides.observe_left_s == 0
    assert rig.ask(HoldLoad(load="house", on=True, duration_s=60)).reason.code == "cut_off"
    assert rig.ask(Observe(60)).reason.code == "protection_active"


def test_a_low_voltage_cuts_when_the_count_is_wrong_but_an_inrush_does_not():
    rig = Rig(cabin(HOUSE_ONLY), 0.9, dt_s=1).run(minutes=1)
    rig.misread = {"voltage_v": 21.0}
    assert rig.run(minutes=3 / 60).on("house")
    assert not rig.run(minutes=3 / 60).on("house")
    assert rig.why("load.house") == "cutoff_low_voltage"
    rig.misread = {"voltage_v": 24.4}  # far under what a bank at 90% shows at rest
    assert not rig.run(hours=1).on("house"), "a voltage that rebounds is no recharge"


@pytest.mark.parametrize("misread", [{}, NO_SHUNT], ids=["with a shunt", "on voltage alone"])
def test_a_worn_bank_under_a_heavy_load_is_cut_once(misread):
    rig = Rig(cabin(HOUSE_ONLY), 0.62, Steady(demand_w=2500))
    for block in rig.plant.bank.blocks:
        block.capacity_ah /= 3  # which also triples its resistance
    rig.misread = misread
    rig.run(hours=12)
    assert rig.switchings["house"] == 1
    rig.weather.sun, rig.weather.demand_w = 1, 100
    rig.run(hours=4, until=lambda: rig.on("house"))
    assert rig.plant.bank.soc >= 0.55


def test_with_soc_unknown_the_cutoff_works_on_voltage():
    rig = Rig(cabin(HOUSE_ONLY), 0.7, Steady(demand_w=200))
    rig.misread = {"monitor_soc": None, "current_a": None}
    rig.run(hours=20, until=lambda: not rig.on("house"))
    assert rig.why("load.house") == "cutoff_rest_voltage"
    assert rig.alarms == {"soc_unknown", "cut_off"}
    assert rig.plant.bank.soc >= 0.49


def test_blind_optional_loads_go_at_once_and_essential_ones_after_their_time():
    rig = Rig(cabin({"battery.bank.blind_minutes": 30}), 0.9, Steady(demand_w=100)).run(minutes=1)
    rig.misread = BLIND
    assert (rig.run(minutes=1).on("workshop"), rig.on("house")) == (False, True)
    assert rig.run(minutes=28).on("house")
    assert not rig.run(minutes=2).on("house")
    rig.misread = {}
    assert rig.run(minutes=1).on("house")


def test_going_blind_near_the_floor_does_not_use_up_the_time_limit():
    rig = Rig(cabin(HOUSE_ONLY), 0.53, Steady(demand_w=800)).run(minutes=1)
    rig.misread = BLIND
    rig.run(hours=2)
    assert rig.why("load.house") == "cutoff_unseen_discharge"
    assert rig.plant.truth.min_soc >= 0.5


def test_the_cutoff_keeps_a_reserve_for_the_standby_draw():
    rig = Rig(cabin(HOUSE_ONLY, {"site.standby_w": 10}), 0.58, Steady(demand_w=600), dt_s=30)
    rig.run(hours=2, until=lambda: not rig.on("house"))
    assert rig.run(hours=46).plant.truth.min_soc >= 0.49


def test_a_house_found_off_near_the_floor_stays_off():
    rig = Rig(cabin(HOUSE_ONLY), 0.52)
    rig.plant.circuits["house"].relay.closed = False
    assert not rig.run(hours=1).on("house")
    assert rig.why("load.house") == "cutoff_found_at_start"
