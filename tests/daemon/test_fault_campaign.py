import pytest

from tests.campaign import campaign


@pytest.mark.long
async def test_a_short_fault_campaign_breaks_no_rule_and_ends_with_every_device_back(tmp_path, mosquitto):
    outcome = await campaign(tmp_path, mosquitto, days=0.25, faults=60, kills=5, seed=7, soc=0.58)
    assert len(outcome["faults"]) >= 8 + 14 + 2
    assert outcome["alarms"]["cut_off"] >= 1


@pytest.mark.long
async def test_a_healthy_day_raises_no_alarm_but_the_cutoff(tmp_path, mosquitto):
    outcome = await campaign(tmp_path, mosquitto, days=0.9, faults=0, kills=0, seed=7, soc=0.58)
    assert (outcome["alarms"].keys(), outcome["generator starts"]) == ({"cut_off"}, 1)
