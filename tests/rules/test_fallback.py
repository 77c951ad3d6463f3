"""What the fallback allows a charger."""

import pytest

from edged.battery.reading import BatteryReading
from edged.control import fallback
from tests.sites import cabin

BANK = cabin().bank


@pytest.mark.parametrize(
    ("voltage_v", "temperature_c", "allowed_a"),
    [(25, 20, 45), (25, BANK.derate_from_c + 1, 9), (None, 20, 9), (25, BANK.max_charge_c, 0), (30, 20, 0)],
    ids=["well", "warm", "unread", "hot", "over its voltage"],
)
def test_the_fallback_allows_the_current_that_the_readings_justify(voltage_v, temperature_c, allowed_a):
    reading = BatteryReading(voltage_v=voltage_v, temperature_c=temperature_c)
    banned = fallback.ban_s(BANK, 0, reading, 1) > 0
    assert (0 if banned else fallback.current_limit_a(BANK, reading)) == pytest.approx(allowed_a)
