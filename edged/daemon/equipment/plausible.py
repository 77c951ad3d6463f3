"""What each reading could be at a site. The ranges are wide: a real emergency must stay believable."""

from math import inf

from drivers.gauge import Bounds
from drivers.profile import BLOCK_V, MIDPOINT, numbered, source_power_points
from edged.site.battery import Battery
from edged.site.schema import Site

_ASSUMED_MPP_V = 500  # for an array whose voltage the site file does not give
_PV_SLACK_W = 100  # so that a meter's offset on a tiny array, or at night, is no fault
_MOST_BATTERY_A = 1500  # under what a register's "not available" code reads as
_BUS_JUMP_SHARE = 0.15  # a supercapacitor cannot move that far between two polls
_TEMPERATURE_JUMP_K = 5  # nor can a bank


def plausible_ranges(site: Site, battery: Battery) -> dict[str, Bounds]:
    """Return them by point, for a device that serves this battery. A `jump` must repeat before it is believed."""
    nominal_v = battery.nominal_v
    most_pv_w = 2 * sum(array.peak_w for array in site.arrays.values()) + _PV_SLACK_W
    most_array_v = 2 * max((each.mpp_v or _ASSUMED_MPP_V for each in site.arrays.values()), default=_ASSUMED_MPP_V)
    most_a = min(2 * battery.capacity_ah, _MOST_BATTERY_A) + most_pv_w / nominal_v
    if battery.port:
        most_a = max(most_a, 2 * battery.max_current_a)
    bus_jump_v = _BUS_JUMP_SHARE * site.bank.nominal_v if site.capacitor else inf
    return {
        **_source_ranges(site),
        "battery_voltage_v": Bounds(0.5 * nominal_v, 1.5 * nominal_v),
        "battery_current_a": Bounds(-most_a, most_a),
        "battery_temperature_c": Bounds(-40, 80, jump=_TEMPERATURE_JUMP_K),
        "soc": Bounds(0, 1, jump=0.1),
        # A shunt that is taken for a BMS reads 0 V here.
        "max_charge_voltage_v": Bounds(0.8 * nominal_v, 1.5 * nominal_v),
        "max_charge_current_a": Bounds(0),
        "max_discharge_current_a": Bounds(0),
        MIDPOINT: Bounds(0.1 * nominal_v, nominal_v),
        **dict.fromkeys(numbered(BLOCK_V, battery.series), Bounds(0, 2 * battery.block_voltage_v)),
        "bus_voltage_v": Bounds(-1, 2 * site.bank.nominal_v, jump=bus_jump_v),
        "bus_power_w": Bounds(-most_a * nominal_v, most_a * nominal_v),
        "array_voltage_v": Bounds(-1, most_array_v),
        "pv_power_w": Bounds(-_PV_SLACK_W, most_pv_w),
        "output_current_a": Bounds(-5, most_pv_w / nominal_v),
    }


def _source_ranges(site: Site) -> dict[str, Bounds]:
    ranges = {}
    for name, source in site.sources.items():
        most_w = 3 * source.most_w + 1000
        for point in source_power_points(name):
            ranges[point] = Bounds(-most_w, most_w)
    return ranges
