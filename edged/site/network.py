"""A trained SOC network, and its versioned JSON file."""

from dataclasses import dataclass
from pathlib import Path

import msgspec

from edged.site.faults import InputError
from edged.site.text_file import read_text

HIDDEN_UNITS = 10
INPUTS = 3
WEIGHTS = HIDDEN_UNITS * (INPUTS + 2) + 1
_VERSION = 1
_MAX_BYTES = 64 * 1024
_LARGEST_NUMBER = 1e6
_LEAST_SCALE = 1e-6
_MEND = "Make it with edged soc LOG --train FILE."


@dataclass(frozen=True)
class Network:
    """Inputs are in the order voltage, current, temperature."""

    centres: tuple[float, float, float]
    scales: tuple[float, float, float]
    weights: tuple[float, ...]  # each hidden unit's inputs and bias, then the output's weights and bias
    deviation: float  # its RMS error on the log that it was trained on


@dataclass(frozen=True)
class _Header:
    edged_soc_network: int  # the version


@dataclass(frozen=True)
class _Document(_Header):
    network: Network


def save_network(path: Path, network: Network) -> None:
    """Replace an earlier network, but no other file: the name is easily swapped with the log's."""
    try:
        if path.is_file() and path.stat().st_size and not _holds_network(path):
            raise InputError(f"{path} exists and is not a network. Give --train another name.")
        path.write_bytes(msgspec.json.format(msgspec.json.encode(_Document(_VERSION, network))) + b"\n")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give --train a file that can be written.") from None


def load_network(path: Path) -> Network:
    text = read_text(path, _MAX_BYTES)
    try:
        if (version := msgspec.json.decode(text, type=_Header).edged_soc_network) != _VERSION:
            raise InputError(f"{path} is a network of version {version}, and edged reads version {_VERSION}. {_MEND}")
        network = msgspec.json.decode(text, type=_Document).network
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a network: {error}. {_MEND}") from None
    largest = max(map(abs, (*network.centres, *network.scales, *network.weights)))
    sound = largest <= _LARGEST_NUMBER and min(network.scales) >= _LEAST_SCALE and 0 <= network.deviation <= 1
    if len(network.weights) != WEIGHTS or not sound:
        raise InputError(f"{path} is damaged: it needs {WEIGHTS} moderate weights and positive scales. {_MEND}")
    return network


def _holds_network(path: Path) -> bool:
    with path.open("rb") as file:
        return b'"edged_soc_network"' in file.read(_MAX_BYTES)
