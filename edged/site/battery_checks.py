"""Checks of a battery table's values against each other and against its chemistry."""

from edged.site.battery import Battery
from edged.site.faults import Faults
from edged.site.presets import PRESETS, STANDBY_RESERVE_HOURS

# A count of charge tops out a little short of 1, so a level above this might never be reached.
_HIGHEST_LEVEL = 0.95
_LITHIUM_NOMINAL_TOLERANCE = 0.03  # makers round a cell's nominal voltage differently


def check_battery(battery: Battery, where: str, faults: Faults) -> None:
    if battery.capacity_wh is not None:
        faults.add(f"{where}.capacity_wh", "only an ideal store takes this.", "Use block_capacity_ah alone.")
    _check_levels(battery, where, faults)
    _check_estimator(battery, where, faults)
    if faults.touch(f"{where}.chemistry"):
        return
    _check_cell(battery, where, faults)
    _check_care(battery, where, faults)
    size = "block_voltage_v", "block_capacity_ah", "series", "parallel", "nominal_cell_v"
    if not faults.touch(*(f"{where}.{name}" for name in size)):
        _check_bank(battery, where, faults)


def _check_levels(battery: Battery, where: str, faults: Faults) -> None:
    if faults.touch(f"{where}.min_soc", f"{where}.block_voltage_v", f"{where}.block_capacity_ah"):
        return
    cutoff = battery.cutoff_soc
    if battery.min_soc > 0.8:
        faults.add(f"{where}.min_soc", f"{battery.min_soc:g} leaves too little to use.", "Use 0.8 or less.")
        return
    if cutoff > 0.8:
        problem = f"{STANDBY_RESERVE_HOURS} hours of it would lift the cutoff to {cutoff:.0%}."
        faults.add("site.standby_w", problem, "Count only the Pi, the gateway and the network.")
        return
    for name, level in (("reconnect_soc", battery.reconnect_soc), ("shed_soc", battery.shed_soc)):
        highest = _HIGHEST_LEVEL - (0.05 if name == "shed_soc" else 0)
        if not cutoff + 0.02 <= level + 1e-9 <= highest + 2e-9:
            problem = f"{level:g} does not fit the cutoff at {cutoff:.3g} (min_soc plus any standby reserve)."
            faults.add(f"{where}.{name}", problem, f"Use {cutoff + 0.02:.3g} to {highest:.2f}, or lower min_soc.")


def _check_estimator(battery: Battery, where: str, faults: Faults) -> None:
    if faults.touch(f"{where}.soc_method", f"{where}.network_file"):
        return
    if battery.soc_method == "network" and not battery.network_file:
        faults.add(f"{where}.network_file", "the network needs this.", "Name what edged soc LOG --train FILE saved.")
    elif battery.network_file and battery.soc_method != "network":
        faults.add(f"{where}.network_file", "it would not be used.", 'Add soc_method = "network", or remove it.')
    elif battery.network and abs((trained_v := battery.network.centres[0]) / battery.nominal_v - 1) > 0.25:
        problem = f"it was trained near {trained_v:.3g} V, and this is a {battery.nominal_v:g} V bank."
        faults.add(f"{where}.network_file", problem, "Train it on a log of the whole bank.")


def _check_cell(battery: Battery, where: str, faults: Faults) -> None:
    preset = PRESETS[battery.chemistry]
    cell = f"{battery.chemistry} cell"
    low_v, high_v = preset.charge_range_v
    for name, volts in (("float_cell_v", battery.float_cell_v), ("charge_cell_v", battery.charge_cell_v)):
        if not low_v <= volts <= high_v:
            faults.add(f"{where}.{name}", f"{volts:g} V does not fit one {cell}.", f"Use {low_v:g} to {high_v:g}.")
    if battery.float_cell_v >= battery.charge_cell_v and not faults.touch(f"{where}.float_cell_v"):
        problem = f"{battery.float_cell_v:g} V is not below charge_cell_v ({battery.charge_cell_v:g} V)."
        faults.add(f"{where}.float_cell_v", problem, "Lower it, or raise charge_cell_v.")
    usual_v = preset.keys["nominal_cell_v"]
    rest_v = battery.rest_cell_v
    if abs(battery.nominal_cell_v / usual_v - 1) > 0.06:
        problem = f"{battery.nominal_cell_v:g} V does not fit one {cell}."
        faults.add(f"{where}.nominal_cell_v", problem, f"It is about {usual_v:g}. Check the chemistry.")
    if not preset.low_range_v[0] < rest_v.at(0.5) < battery.float_cell_v or rest_v.at(1) - rest_v.at(0) < 0.05:
        problem = f"it runs from {rest_v.at(0):.3g} to {rest_v.at(1):.3g} V, which does not fit one {cell}."
        faults.add(f"{where}.rest_cell_v", problem, "Give pairs of SOC and one cell's voltage after hours of rest.")
    if battery.lithium and battery.cell_v_per_k:
        faults.add(f"{where}.cell_v_per_k", "it would overcharge cold lithium cells.", "Remove it.")
    if battery.lithium and battery.strategy != "multistep":
        faults.add(f"{where}.strategy", "the conventional strategies are for lead-acid.", "Remove it.")


def _check_care(battery: Battery, where: str, faults: Faults) -> None:
    if not battery.min_charge_c + 5 <= battery.derate_from_c < battery.max_charge_c:
        between = f"min_charge_c ({battery.min_charge_c:g}) and max_charge_c ({battery.max_charge_c:g})"
        problem = f"{battery.derate_from_c:g} °C is not well between {between}."
        faults.add(f"{where}.derate_from_c", problem, "Set it a few degrees under max_charge_c.")
    if not battery.equalise:
        return
    if battery.chemistry != "flooded":
        faults.add(f"{where}.equalise", f"it would ruin {battery.chemistry} cells.", "Only flooded banks take it.")
    elif battery.strategy != "multistep":
        faults.add(f"{where}.equalise", "it follows a true full charge.", "Remove it, or remove strategy.")
    elif battery.equalise_cell_v <= battery.charge_cell_v:
        faults.add(f"{where}.equalise_cell_v", "it is not above charge_cell_v.", "Raise it.")
    elif (volts := battery.equalise_cell_v * battery.cells) > battery.max_voltage_v + 1e-6:
        mend = f"Lower it; or, if the inverter can stand {volts:.1f} V, set max_voltage_v to that."
        faults.add(f"{where}.equalise_cell_v", "it would pass max_voltage_v.", mend)


def _check_bank(battery: Battery, where: str, faults: Faults) -> None:
    preset = PRESETS[battery.chemistry]
    cell_v = battery.nominal_cell_v
    nearest_v = battery.cells / battery.series * cell_v
    if abs(battery.block_voltage_v / nearest_v - 1) > (_LITHIUM_NOMINAL_TOLERANCE if battery.lithium else 1e-6):
        problem = f"{battery.block_voltage_v:g} V is not a whole number of {cell_v:g} V cells."
        faults.add(f"{where}.block_voltage_v", problem, f"Give the exact nominal voltage, such as {nearest_v:.4g}.")
        return
    # A lead-acid bank whose blocks are watched may have to run on with a shorted cell.
    cells = battery.cells
    watched = bool(battery.block_monitor or battery.balancer) and not battery.lithium
    for name, volts, low_v, high_v in (
        (
            "low_voltage_v",
            battery.low_voltage_v,
            preset.low_range_v[0] * (cells - watched),
            preset.low_range_v[1] * cells,
        ),
        ("max_voltage_v", battery.max_voltage_v, (battery.float_cell_v + 0.03) * cells, preset.highest_cell_v * cells),
    ):
        if not low_v - 1e-6 <= volts <= high_v + 1e-6 and not faults.touch(
            f"{where}.float_cell_v", f"{where}.charge_cell_v"
        ):
            problem = f"{volts:g} V does not fit a {battery.nominal_v:g} V bank."
            faults.add(f"{where}.{name}", problem, f"Give the whole bank's voltage: {low_v:.1f} to {high_v:.1f}.")
    least_a = battery.capacity_ah / 50
    most_a = battery.capacity_ah * preset.most_charge_c
    if not least_a <= battery.charge_current_a <= most_a:
        problem = f"{battery.charge_current_a:g} A does not fit a {battery.capacity_ah:g} Ah bank."
        faults.add(f"{where}.charge_current_a", problem, f"Use {least_a:g} to {most_a:g}.")
    elif battery.last_stage_current_a > min(battery.charge_current_a, most_a := battery.capacity_ah / 10):
        problem = f"{battery.last_stage_current_a:g} A is too much to finish a charge on."
        faults.add(f"{where}.last_stage_current_a", problem, f"Use {min(battery.charge_current_a, most_a):g} or less.")
    if battery.series == 1 and (battery.block_monitor or battery.balancer):
        name = "balancer" if battery.balancer else "block_monitor"
        faults.add(f"{where}.{name}", "it needs blocks in series.", "Give one block's voltage, and series.")
