"""Ways in which a simulated device can be told to misbehave."""

from collections.abc import Callable, Hashable
from enum import StrEnum
from typing import Any, TypeVar

from sim_devices.plant.plant import Plant

DELAY_S = 0.3
LATE_S = 1.2  # past a usual time-out of half a second
REBOOT_S = 20.0
ABSURD_VALUE = 0x7FFF

T = TypeVar("T")


class Fault(StrEnum):
    SILENT = "silent"
    DELAYED = "delayed"
    LATE = "late"
    GARBLED = "garbled"
    STUCK = "stuck"  # it keeps giving the values it gave when the fault began
    ABSURD = "absurd"
    DEAF = "deaf"  # it acknowledges writes and ignores them
    REBOOT = "reboot"


class Device:
    """What every simulated device has. Faults end by themselves, on the plant's clock."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.flash_writes = 0
        self.reboots = 0
        self.catch_up: Callable[[], None] = lambda: None  # brings a plant that is stepped on demand to the present
        self._until_s: dict[Fault, float] = {}
        self._last_given: dict[Hashable, Any] = {}

    def inflict(self, fault: Fault, for_s: float = REBOOT_S) -> None:
        self.catch_up()
        self._until_s[fault] = self.plant.now_s + for_s
        if fault is Fault.REBOOT:
            self.reboots += 1
            self.lose_power()

    def has(self, fault: Fault) -> bool:
        return self._until_s.get(fault, 0.0) > self.plant.now_s

    def ends_s(self, fault: Fault) -> float:
        return self._until_s.get(fault, 0.0)

    def unless_stuck(self, subject: Hashable, value: T) -> T:
        """Return the value, or while the device is stuck the last one that it gave on this subject."""
        if self.has(Fault.STUCK):
            value = self._last_given.get(subject, value)
        self._last_given[subject] = value
        return value

    @property
    def mute(self) -> bool:
        return self.has(Fault.SILENT) or self.has(Fault.REBOOT)

    @property
    def lag_s(self) -> float:
        return LATE_S if self.has(Fault.LATE) else DELAY_S if self.has(Fault.DELAYED) else 0.0

    def lose_power(self) -> None:
        """Forget whatever this device keeps in RAM."""
