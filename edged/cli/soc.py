"""edged soc"""

import argparse
import sys
from itertools import pairwise
from statistics import median

from edged.backtest.soc_replay import counted, filtered, score
from edged.backtest.soc_training import train
from edged.battery.network import is_familiar, network_soc
from edged.cli.data import reading_options
from edged.datafiles.battery_log import BatteryLog, Sample
from edged.datafiles.battery_log_file import read_log
from edged.site.battery import Battery, nameplate
from edged.site.faults import InputError
from edged.site.network import WEIGHTS, Network, load_network, save_network

_LEAST_TRAINING_ROWS = 2 * WEIGHTS
_NOMINAL_TOLERANCE = 0.12  # a "12 V" LFP bank is 12.8 V, and a "48 V" one may be either 48 or 51.2
_VOLTAGE_RANGE = (0.75, 1.3)  # of nominal
_MOST_C = 50.0
_LEAST_PEAK_C = 0.01
_MOST_UNFAMILIAR = 0.05
_LIKELY_HEALTH = (0.4, 1.5)
_LIKELY_OFFSET_C = 0.012


def main(arguments: argparse.Namespace) -> int:
    network_file = arguments.train or arguments.network
    method = arguments.method or ("network" if network_file else "kalman")
    if method == "network" and not network_file:
        raise InputError("--method network needs --network FILE. Make the file with --train FILE.")
    if method != "network" and network_file:
        raise InputError(f"--train and --network are for --method network. Leave out --method {method}.")
    log = read_log(arguments.log, reading_options(arguments))
    for note in log.notes:
        _note(note)
    if arguments.train:
        socs = _train(arguments, log)
    else:
        socs = {"kalman": _kalman, "count": _count, "network": _network}[method](arguments, log.samples)
    print("time_s,soc")
    sys.stdout.writelines(f"{sample.time_s:.15g},{soc:.4f}\n" for sample, soc in zip(log.samples, socs, strict=True))
    _print_score("On the training log itself" if arguments.train else "Against the log's soc", log, socs)
    return 0


def _kalman(arguments: argparse.Namespace, samples: list[Sample]) -> list[float]:
    battery = _battery(arguments, samples)
    socs = []
    _warn_if_reversed(arguments, samples)
    for estimate in filtered(samples, battery, arguments.initial_soc):
        socs.append(estimate.soc)
    usable_ah = estimate.health * battery.capacity_ah
    offset_a = estimate.offset_c * battery.capacity_ah
    learnt = f"{usable_ah:.4g} Ah usable, current offset {offset_a:+.3f} A"
    _note(f"At the end: SOC {estimate.soc:.3f}, deviation {estimate.deviation:.3f}, {learnt}.")
    if not _LIKELY_HEALTH[0] < estimate.health < _LIKELY_HEALTH[1] or abs(estimate.offset_c) > _LIKELY_OFFSET_C:
        _note("Warning: that is unlikely. Check --chemistry, --capacity-ah and the current sensor.")
    return socs


def _count(arguments: argparse.Namespace, samples: list[Sample]) -> list[float]:
    if arguments.capacity_ah is None or (arguments.initial_soc is None and arguments.chemistry is None):
        raise InputError("Counting needs --capacity-ah, and either --initial-soc or --chemistry and --nominal-v.")
    initial_soc = arguments.initial_soc
    if initial_soc is None:
        initial_soc = next(filtered(samples, _battery(arguments, samples), None)).soc
    _warn_if_reversed(arguments, samples)
    return counted(samples, arguments.capacity_ah, initial_soc)


def _network(arguments: argparse.Namespace, samples: list[Sample]) -> list[float]:
    network = load_network(arguments.network)
    familiar = sum(is_familiar(network, each.voltage_v, each.current_a, each.temperature_c) for each in samples)
    if (share := 1 - familiar / len(samples)) > _MOST_UNFAMILIAR:
        _note(f"Warning: {share:.0%} of the rows are unlike the training log. Train on this battery, in such use.")
    return _network_socs(network, samples)


def _network_socs(network: Network, samples: list[Sample]) -> list[float]:
    return [network_soc(network, each.voltage_v, each.current_a, each.temperature_c) for each in samples]


def _train(arguments: argparse.Namespace, log: BatteryLog) -> list[float]:
    _warn_if_reversed(arguments, log.samples)
    known = [(sample, soc) for sample, soc in zip(log.samples, log.true_socs, strict=True) if soc is not None]
    if len(known) < _LEAST_TRAINING_ROWS:
        mend = f"Train on a log with at least {_LEAST_TRAINING_ROWS}, over whole cycles."
        raise InputError(f"{arguments.log} has {len(known)} rows with an soc. {mend}")
    network = train([sample for sample, _ in known], [soc for _, soc in known])
    save_network(arguments.train, network)
    _note(f"Saved {arguments.train}. Judge it on another log, with --network {arguments.train}.")
    return _network_socs(network, log.samples)


def _battery(arguments: argparse.Namespace, samples: list[Sample]) -> Battery:
    """Return the bank that the options describe, unless the log is plainly of another."""
    if missing := [name for name in ("chemistry", "nominal_v", "capacity_ah") if getattr(arguments, name) is None]:
        options = " and ".join(f"--{name.replace('_', '-')}" for name in missing)
        raise InputError(f"Add {options}, from the nameplate of the battery in {arguments.log}.")
    battery = nameplate(arguments.chemistry, arguments.nominal_v, arguments.capacity_ah)
    cells = battery.cells
    nominal_v = battery.nominal_v
    bank = f"{cells} {arguments.chemistry} cell{'s' if cells > 1 else ''} of {battery.nominal_cell_v:g} V"
    if abs(nominal_v / cells / battery.nominal_cell_v - 1) > _NOMINAL_TOLERANCE:
        raise InputError(f"--nominal-v {nominal_v:g} is not near {bank}. Check it and --chemistry.")

    low_v, high_v = (share * cells * battery.nominal_cell_v for share in _VOLTAGE_RANGE)
    usual_v = median(sample.voltage_v for sample in samples)
    if not low_v <= usual_v <= high_v:
        raise InputError(
            f"{arguments.log} is mostly near {usual_v:.4g} V, which does not fit {bank}. "
            "Check --nominal-v and --chemistry."
        )
    loaded_v = [sample.voltage_v for sample in samples if sample.current_a < -0.02 * arguments.capacity_ah]
    if loaded_v and median(loaded_v) > 1.03 * cells * battery.rest_cell_v.at(0.98):
        _note(f"Warning: {median(loaded_v):.4g} V under load is too high for {bank}. Check --nominal-v.")
    if (most_a := max(abs(sample.current_a) for sample in samples)) > _MOST_C * arguments.capacity_ah:
        raise InputError(
            f"{arguments.log} reaches {most_a:g} A, too much for {arguments.capacity_ah:g} Ah. "
            "Check --capacity-ah, and that current_a is in amps."
        )
    if 0 < most_a < _LEAST_PEAK_C * arguments.capacity_ah:
        _note(f"Warning: {arguments.log} reaches only {most_a:g} A. Check that --capacity-ah is in Ah, not mAh.")
    return battery


def _warn_if_reversed(arguments: argparse.Namespace, samples: list[Sample]) -> None:
    """A battery's voltage steps the same way as its charging current."""
    steps = [(b.current_a - a.current_a) * (b.voltage_v - a.voltage_v) for a, b in pairwise(samples)]
    if sum(steps) < -0.5 * sum(map(abs, steps)):
        _note(f"Warning: in {arguments.log} the voltage falls as current_a rises. Make it positive on charge.")


def _print_score(title: str, log: BatteryLog, socs: list[float]) -> None:
    if result := score(log, socs):
        discharge = "" if result.discharge_rmse is None else f", {result.discharge_rmse:.2f} during discharge"
        _note(f"{title}: RMSE {result.rmse:.2f} points{discharge}, {result.worst:.2f} at worst.")


def _note(text: str) -> None:
    print(text, file=sys.stderr)
