"""What must hold whatever the site and the readings."""

import re
from math import isfinite, pi

import msgspec

from edged.daemon.storage import stored_form
from edged.daemon.storage.stored_keys import STORED_KEYS

_NO_NUMBER = re.compile(r"\b(nan|inf|None)\b")
_SLACK = 1 + 1e-9


def round_trip(value):
    """Return it as the store or the solver's pipe gives it back. JSON has no NaN and no infinity."""
    if type(value) in STORED_KEYS:
        back = stored_form.decode(stored_form.encode(value), type(value))
    else:
        back = msgspec.convert(msgspec.json.decode(msgspec.json.encode(value)), type(value))
    assert back == value, "it does not survive JSON"
    return back


def check_text(text):
    assert not _NO_NUMBER.search(text), text


def check_outcome(site, outcome):
    commands = outcome.commands
    for name, charge in commands.charge.items():
        _check_charge(site.batteries[name], charge)
    for name, port in commands.ports.items():
        _check_port(site.batteries[name], port)
    for converter in commands.converters.values():
        assert 0 <= converter.value <= 1, converter
        assert converter.bus_limit_a >= 0, converter
        assert converter.bus_max_v > 0, converter
    for name, balance in commands.balance.items():
        assert all(abs(each) <= site.batteries[name].balance_current_a for each in balance.currents_a), balance
    if outcome.state.bank.soc.known:
        assert 0 <= outcome.state.bank.soc.value <= 1, outcome.state.bank.soc
    for reason in (*outcome.reasons.values(), *(alarm for _, alarm in outcome.alarms)):
        check_text(reason.text)


def check_flows(flows):
    assert all(each is None or isfinite(each) for each in flows), flows


def check_problem(problem):
    for scenario in (problem.ensemble.expected, *problem.ensemble.scenarios):
        assert min(*scenario.pv_w, *scenario.load_w) >= 0, "a forecast is negative"
    assert problem.battery.energy_wh > 0, problem.battery


def _check_charge(battery, charge):
    if battery.ideal:
        return
    assert 0 <= charge.current_a <= battery.charge_current_a * _SLACK, charge
    for volts in (charge.voltage_v, charge.float_v, charge.max_v):
        assert 0 < volts <= battery.max_voltage_v * _SLACK, charge


def _check_port(battery, port):
    most_a = battery.max_current_a * _SLACK
    assert -port.discharge_limit_a * _SLACK <= port.current_a <= port.charge_limit_a * _SLACK, port
    assert 0 <= port.charge_limit_a <= most_a, port
    assert 0 <= port.discharge_limit_a <= most_a, port
    assert abs(port.value) <= {"current": most_a, "voltage": 650, "duty": 1, "phase": pi / 2, None: 0}[port.drive], port
