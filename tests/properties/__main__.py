"""The long run: python -m tests.properties [TICKS [SEED]]. It goes on after a fault, and lists each kind once."""

import argparse
import asyncio
import signal
import sys
import time
import traceback
import warnings
from collections import Counter
from random import Random

from edged.commissioning.summary import report
from tests.properties.drive import REGIMES, Drive
from tests.properties.invariants import check_text
from tests.properties.shapes import random_shape
from tests.properties.site_files import kinds_of, open_site

_TICKS_A_SITE = (200, 200, 200, 200, 500, 500, 2000)
_SOLVED_SHARE = 0.25  # of the sites
_HUNG_AFTER_S = 300  # of processor time, for one site


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.properties", description=__doc__)
    parser.add_argument("ticks", nargs="?", type=int, default=1_000_000)
    parser.add_argument("seed", nargs="?", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("error", RuntimeWarning)  # numpy only warns of a division by zero
    signal.signal(signal.SIGVTALRM, _give_up)
    rng, started_s = Random(arguments.seed), time.monotonic()
    kinds, seen, faults = Counter(), Counter(), Counter()
    while seen["ticks"] < arguments.ticks:
        case = {
            "shape": random_shape(rng),
            "seed": rng.getrandbits(32),
            "regime": rng.choice(list(REGIMES)),
            "ticks": min(rng.choice(_TICKS_A_SITE), arguments.ticks - seen["ticks"]),
            "solves": int(rng.random() < _SOLVED_SHARE),
        }
        signal.setitimer(signal.ITIMER_VIRTUAL, _HUNG_AFTER_S)
        try:
            run_case(**case, kinds=kinds, seen=seen)
        except KeyboardInterrupt:
            faults["interrupted"] += 1
            break
        except Exception as error:
            seen["ticks"] += 1  # so that the run ends even if every site fails at once
            _note(error, case, faults)
    _print_counts("Sites", kinds)
    _print_counts("Reached", seen)
    _print_counts("Faults", faults)
    took = f"{time.monotonic() - started_s:.0f} s ({time.process_time():.0f} s of processor time)"
    print(f"{seen['ticks']:,} ticks on seed {arguments.seed} in {took}.")
    return 1 if faults else 0


def run_case(*, shape, seed, regime, ticks, solves, kinds, seen):
    kinds["drawn"] += 1
    if (opened := open_site(shape, seed)) is None:
        return
    kinds.update(("accepted", *kinds_of(*opened)))
    check_text(asyncio.run(report(*opened)))
    drive = Drive(*opened, regime, seed)
    try:
        drive.run(ticks, solves)
    finally:
        seen.update(drive.seen)


def _give_up(*_):
    raise TimeoutError("it seems to hang")


def _note(error, case, faults):
    frame = traceback.extract_tb(error.__traceback__)[-1]
    kind = f"{type(error).__name__} at {frame.filename}:{frame.lineno}"
    if kind not in faults:
        print(f"The case {case} failed:", *traceback.format_exception(error, limit=-4), sep="\n", file=sys.stderr)
    faults[kind] += 1


def _print_counts(title, counts):
    print(f"{title}:", *(f"\n  {count:>9,}  {name}" for name, count in counts.most_common()), "" if counts else "none")


if __name__ == "__main__":
    sys.exit(main())
