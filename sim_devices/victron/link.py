"""The limits that a solar charger holds in RAM for whoever controls it."""

from math import inf

from sim_devices.plant.charger import Charger
from sim_devices.plant.plant import Plant

_LAPSE_S = 60.0
# bits of the network mode
_TAKES_LIMITS = 0b0101
_EXPECTS_BMS = 0b1000


class Link:
    """Each limit is assumed to lapse alone, and the mode with the last write. The charger then runs unlimited."""

    def __init__(self, plant: Plant, charger: Charger) -> None:
        self.plant = plant
        self.charger = charger
        self.connected = self.powered = True
        self.mode = 0
        self.current_a: float | None = None
        self.voltage_v: float | None = None
        self.expects_bms = False  # stored in the charger
        self._current_ends_s = self._voltage_ends_s = self._mode_ends_s = inf

    @property
    def bms_lost(self) -> bool:
        return self.expects_bms and not self.mode

    def set_mode(self, mode: int) -> None:
        self.mode = mode
        self.expects_bms |= bool(mode & _EXPECTS_BMS)
        self._renew()

    def set_current(self, current_a: float) -> None:
        self.current_a = current_a
        self._current_ends_s = self.plant.now_s + _LAPSE_S
        self._renew()

    def set_voltage(self, voltage_v: float) -> None:
        self.voltage_v = voltage_v
        self._voltage_ends_s = self.plant.now_s + _LAPSE_S
        self._renew()

    def expect_bms(self, expected: bool) -> None:
        self.expects_bms = expected
        self._apply()

    def take_over(self, current_a: float) -> None:
        """Do as DVCC does. With no BMS it has no voltage to send, so one that another wrote stands."""
        self.mode = _TAKES_LIMITS
        self.set_current(current_a)

    def forget(self) -> None:
        self.mode = 0
        self.current_a = None
        self.voltage_v = None
        self._current_ends_s = self._voltage_ends_s = self._mode_ends_s = inf
        self._apply()

    def run_timers(self) -> None:
        now_s = self.plant.now_s
        if now_s >= self._mode_ends_s:
            self.forget()
        if now_s >= self._current_ends_s:
            self.current_a = None
            self._current_ends_s = inf
            self._apply()
        if now_s >= self._voltage_ends_s:
            self.voltage_v = None
            self._voltage_ends_s = inf
            self._apply()

    def _renew(self) -> None:
        self._mode_ends_s = self.plant.now_s + _LAPSE_S
        self._apply()

    def _apply(self) -> None:
        obeys = self.mode & _TAKES_LIMITS == _TAKES_LIMITS
        limit_a = self.current_a if obeys and self.current_a is not None else inf
        self.charger.limit_a = 0.0 if self.bms_lost or not self.powered else limit_a
        self.charger.external_v = self.voltage_v if obeys else None
