import pytest

from edged.battery.reading import BmsLimits
from edged.battery.stages import Phase
from edged.control.bank.charge_limits import unattended_charge
from edged.control.requests import Observe
from sim_devices.plant.sensors import Shunt
from sim_devices.plant.weather import Seeded, Steady
from tests.rig import Rig
from tests.sites import HOUSE_ONLY, LFP, MIDNIGHT, cabin

BLOCK_V = {"lfp": 12.8, "nmc": 14.6, "lto": 11.75}
WITH_BMS = {"battery.bank.bms": "shunt"}


def site_of(chemistry):
    return cabin(
        HOUSE_ONLY, LFP, {"battery.bank.chemistry": chemistry, "battery.bank.block_voltage_v": BLOCK_V[chemistry]}
    )


def with_bms(soc, weather, *edits, **limits):
    rig = Rig(cabin(LFP, WITH_BMS, *edits), soc, weather, dt_s=2)
    rig.misread = {"bms": BmsLimits(**limits)}
    return rig


@pytest.mark.parametrize(
    ("chemistry", "first_a", "most_cell_v"), [("lfp", 50, 3.56), ("nmc", 50, 4.16), ("lto", 100, 2.71)]
)
def test_it_takes_its_full_current_to_the_charge_voltage_and_then_rests(chemistry, first_a, most_cell_v):
    rig = Rig(site_of(chemistry), 0.5, Steady(sun=2, demand_w=50), dt_s=2)
    rig.run(hours=2, until=lambda: rig.plant.bank.soc > 0.85)
    assert rig.plant.current_a == pytest.approx(first_a, abs=0.5)
    rig.run(hours=2, until=lambda: rig.bank.charge.phase is Phase.FLOAT)
    assert rig.plant.bank.soc > 0.95
    assert rig.bank.soc.value == pytest.approx(rig.plant.bank.soc, abs=0.025)
    assert rig.plant.truth.max_voltage_v <= most_cell_v * rig.site.bank.cells
    assert rig.command.voltage_v == pytest.approx(rig.site.bank.float_cell_v * rig.site.bank.cells)
    assert not rig.alarms


@pytest.mark.long
@pytest.mark.parametrize("chemistry", BLOCK_V)
def test_ten_dull_days_keep_the_floor_and_use_most_of_the_bank(chemistry):
    site = site_of(chemistry)
    weather = Seeded(site.latitude, site.longitude, 150, seed=3, pv_scale=0.4)
    rig = Rig(site, 0.8, weather, dt_s=60, start_utc_s=MIDNIGHT)
    rig.shunt = Shunt(rig.plant, "shunt")
    cuts = []
    rig.watchers.append(
        lambda: (
            rig.bank.protection.cutoff and not rig.bank.protection.cutoff.elapsed_s and cuts.append(rig.plant.bank.soc)
        )
    )
    rig.run(hours=240)
    assert len(cuts) >= 3
    assert 0.19 <= min(cuts) <= max(cuts) <= 0.33


@pytest.mark.parametrize(("chemistry", "charges"), [("lfp", False), ("nmc", False), ("lto", True)])
def test_only_lto_is_charged_in_a_frost(chemistry, charges):
    rig = Rig(site_of(chemistry), 0.5, Steady(sun=1, demand_w=100, temperature_c=-5)).run(minutes=10)
    assert (rig.plant.truth.coldest_charge_c < 0) == charges
    assert rig.alarms == (set() if charges else {"too_cold"})
    assert (unattended_charge(rig.site.bank, rig.bank).current_a > 0) == charges
    assert rig.plant.current_a > -0.1, "the sun still carries the load"


def test_charging_resumes_only_well_above_freezing():
    rig = Rig(site_of("lfp"), 0.5, Steady(sun=1, temperature_c=1.9))
    for temperature_c, charges in (1.9, False), (3.9, False), (4.1, True), (2.1, True), (1.9, False):
        rig.weather.temperature_c = temperature_c
        assert (rig.run(minutes=1).command.current_a > 0) == charges


def test_with_no_temperature_only_a_bms_can_allow_a_charge():
    rig = Rig(site_of("lfp"), 0.5, Steady(sun=1))
    rig.misread = {"temperature_c": None, "bms": BmsLimits(charge_v=28.4)}
    assert (rig.run(minutes=1).command.current_a, rig.alarms) == (0, {"temperature_unknown"})
    rig.misread["bms"] = BmsLimits(charge_a=20)
    assert (rig.run(minutes=1).command.current_a, rig.alarms) == (20, set())


def test_the_bms_s_limits_are_obeyed_and_a_lost_bms_gives_a_trickle():
    rig = with_bms(0.5, Steady(sun=1), charge_a=23, charge_v=27.6).run(minutes=1)
    assert (rig.command.current_a, rig.command.voltage_v, rig.why("battery.bank")) == (20, 27.6, "bms_limit")
    rig.misread = {"bms": None}
    assert (rig.run(minutes=1).command.current_a, rig.command.voltage_v, rig.alarms) == (5, 27, {"bms_unknown"})


def test_a_charger_that_ignores_the_bms_s_voltage_is_stopped_and_that_is_no_full_charge():
    rig = with_bms(0.5, Steady(sun=1), charge_v=26.3)
    rig.run(minutes=1, until=lambda: rig.command.current_a == 0)
    assert rig.run(hours=2).bank.charge.phase is Phase.CHARGING
    assert rig.plant.bank.soc < 0.55


def test_a_bms_that_forbids_discharge_cuts_the_loads_until_it_allows_it():
    rig = with_bms(0.6, Steady(demand_w=200), discharge_a=0).run(hours=1)
    assert (rig.on("house"), rig.why("load.house")) == (False, "cutoff_bms")
    rig.misread = {"bms": BmsLimits()}
    assert rig.run(minutes=1).on("house")


@pytest.mark.parametrize(("demand_w", "house_on"), [(240, True), (400, False)])
def test_drawing_more_than_the_bms_allows_sheds_optional_loads_first(demand_w, house_on):
    rig = with_bms(0.8, Steady(demand_w=demand_w), discharge_a=10).run(minutes=2)
    assert (rig.on("workshop"), rig.on("house")) == (False, house_on)


@pytest.mark.parametrize("edits", [{}, {"battery.bank.assumed_temperature_c": 15}], ids=["a BMS", "an assumed warmth"])
def test_losing_the_probe_does_not_end_a_frost(edits):
    rig = with_bms(0.5, Steady(sun=1, temperature_c=-8), edits, charge_a=50).run(minutes=1)
    rig.misread["temperature_c"] = None
    assert (rig.run(minutes=10).command.current_a, rig.alarms) == (0, {"temperature_unknown"})


def test_neither_observing_nor_a_stop_lifts_the_bms_s_ban():
    rig = with_bms(0.5, Steady(sun=1), charge_a=0).run(minutes=3)
    assert rig.ask(Observe(600)).reason.code == "protection_active"
    assert (unattended_charge(rig.site.bank, rig.bank).current_a, rig.bank.charge.phase) == (0, Phase.CHARGING)


def test_a_restless_bms_limit_is_followed_down_at_once_and_up_late():
    rig, limits = with_bms(0.3, Steady(sun=1)), set()
    for charge_a in (19.9, 20.1) * 30:
        rig.misread = {"bms": BmsLimits(charge_a=charge_a)}
        limits.add(rig.run(minutes=0.2).command.current_a)
    rig.misread = {"bms": BmsLimits(charge_a=80)}
    assert (limits, rig.run(minutes=5).command.current_a) == ({15}, 50)


def test_a_bms_that_ends_the_charge_itself_gives_a_full_charge():
    rig = with_bms(0.95, Steady(sun=1), charge_a=10)
    rig.run(hours=1, until=lambda: rig.plant.bank.soc > 0.985)
    rig.misread = {"bms": BmsLimits(charge_a=0)}
    rig.run(minutes=2, until=lambda: rig.bank.charge.phase is Phase.FLOAT)
    assert rig.bank.soc.value == pytest.approx(0.985, abs=0.015)
    assert unattended_charge(rig.site.bank, rig.bank).current_a == 5, "a limit of nothing would let it drain"


def test_a_full_charge_shows_which_block_lags():
    rig = Rig(cabin(HOUSE_ONLY, LFP, {"battery.bank.block_monitor": "shunt"}), 0.9, Steady(sun=1), dt_s=2)
    rig.plant.bank.blocks[1].soc = 0.6
    rig.run(hours=1, until=lambda: rig.bank.charge.phase is Phase.FLOAT).run(minutes=11)
    assert rig.bank.section_socs == pytest.approx([block.soc for block in rig.plant.bank.blocks], abs=0.12)
    assert rig.alarms == {"blocks_uneven"}


def test_a_block_that_stays_too_high_is_named_and_the_pause_is_no_full_charge():
    rig = Rig(cabin(HOUSE_ONLY, LFP, {"battery.bank.block_monitor": "shunt"}), 0.4, Steady(sun=1), dt_s=1).run(
        minutes=1
    )
    rig.misread = {"sections_v": (13.2, 14.8), "voltage_v": 28.0}
    assert (rig.run(minutes=1).command.current_a, rig.bank.charge.phase, rig.alarms) == (0, Phase.CHARGING, set())
    rig.misread["current_a"] = 10  # a charger that does not obey
    assert ["block 2" in reason.text for _, reason in rig.run(minutes=0.1).outcome.alarms] == [True]
    rig.misread = {}
    assert rig.run(minutes=11).command.current_a > 25


def test_sixteen_cells_entered_as_48_volts_are_noticed():
    edits = {"battery.bank.block_voltage_v": 48, "battery.bank.series": 1}
    assert with_bms(0.7, Steady(), edits, charge_v=56.8).run(minutes=1).alarms == {"cells_miscounted"}
