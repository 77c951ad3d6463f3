"""The settings that a GX keeps in flash."""

from math import inf

from sim_devices.victron.services import Service, Values

DVCC = "Settings/Services/Bol"
FEED_IN = "Settings/CGwacs/OvervoltageFeedIn"
_CURRENT_LIMIT = "Settings/SystemSetup/MaxChargeCurrent"
_SETTINGS = {  # path -> (value as set up, least, most)
    _CURRENT_LIMIT: (-1, -1, 10_000),
    "Settings/SystemSetup/MaxChargeVoltage": (0, 0, 80),  # with no BMS it has no effect
    DVCC: (1, 0, 3),  # it leaves the factory off
    FEED_IN: (0, 0, 1),
    "Settings/LEDs/Enable": (1, 0, 1),
}


class Settings(Service):
    """It stores and gives back any value in range, whether or not anything acts on it."""

    kind = "settings"
    inside_gx = True

    def __init__(self) -> None:
        self.stored: Values = {path: value for path, (value, _, _) in _SETTINGS.items()}

    @property
    def limit_a(self) -> float:
        limit_a = self.stored[_CURRENT_LIMIT]
        return inf if limit_a is None or limit_a < 0 else limit_a

    def is_on(self, path: str) -> bool:
        return bool(int(self.stored[path] or 0) & 1)  # DVCC's next bit only says that it is forced

    def values(self) -> Values:
        return dict(self.stored)

    def bounds(self, path: str) -> tuple[float, float] | None:
        return _SETTINGS[path][1:] if path in _SETTINGS else None

    def write(self, path: str, value: float) -> None:
        bounds = self.bounds(path)
        if bounds and bounds[0] <= value <= bounds[1] and value != self.stored[path]:
            self.stored[path] = value
            self.flash_writes += 1
