"""Energy counters that only rise."""

from edged.control.power_flows import Flows

COUNTERS = ("pv", "generator", "grid", "charge", "discharge", "load")


def counted(energy_wh: dict[str, float], flows: Flows, dt_s: float) -> dict[str, float]:
    """A power that is unknown adds nothing."""
    battery_w = flows.battery_w or 0.0
    powers_w = {
        "pv": flows.pv_w,
        "generator": flows.generator_w,
        "grid": flows.grid_w,
        "charge": battery_w,
        "discharge": -battery_w,
        "load": flows.load_w,
    }
    return {name: energy_wh.get(name, 0.0) + max(powers_w[name] or 0.0, 0.0) * dt_s / 3600 for name in COUNTERS}
