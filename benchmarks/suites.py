"""The figures that the tests and the fault campaign print."""

import subprocess
import sys
from pathlib import Path

_ROOT = Path(__file__).parents[1]
_PRINTING = (
    "tests/battery/test_measured_logs.py tests/battery/test_estimators.py",
    "tests/rules/test_soc.py -k sixty",
    "tests/planner/test_plans.py -k dull",
    "tests/rules/test_charging.py",
    "tests/simulator/test_balancers.py -k reference",
    "tests/rules/test_blocks.py -k paper",
    "tests/bus/test_tracking.py tests/bus/test_strain.py tests/bus/test_split.py",
)


def validation() -> None:
    """SOC accuracy, the cutoff, and our figures beside the papers'"""
    for each in _PRINTING:
        _python("pytest", "-qq", "-rP", "--show-capture=stdout", *each.split())


def soak() -> None:
    """1600 faults and over 100 kills in 30 simulated days, with the planner and the page"""
    _python("tests.campaign")


def healthy() -> None:
    """The same 30 days with no fault, which may raise no false alarm"""
    _python("tests.campaign", "30", "0", "0")


def properties() -> None:
    """A million ticks of the rules and the forecast, on made-up sites and readings"""
    _python("tests.properties")


def _python(*arguments: str) -> None:
    if status := subprocess.run([sys.executable, "-m", *arguments], cwd=_ROOT).returncode:
        raise SystemExit(status)
