"""make test-boot: run the installer and the unit under a real systemd. Name checks to run only those."""

import os
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

from tests.boot.checks import CHECKS
from tests.boot.image import system_image
from tests.boot.machine import CheckError, Machine
from tests.boot.site import Site

_PACKAGES = {
    "qemu-system-x86_64": "qemu-system-x86",
    "qemu-img": "qemu-utils",
    "mmdebstrap": "mmdebstrap",
    "mkfs.ext4": "e2fsprogs",
    "git": "git",
}


def main(names):
    known = [check.__name__ for check in CHECKS]
    if not set(names) <= set(known):
        sys.exit(f"The checks are: {' '.join(known)}")
    _require_host()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that QEMU is not left running

    cache = Path(os.environ.get("EDGED_BOOT_CACHE") or Path.home() / ".cache/edged-boot").resolve()
    folder = cache / "last-run"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    site = Site(Machine(system_image(cache), folder))
    try:
        passes = [_passes(check, site) for check in CHECKS if not names or check.__name__ in names]
    finally:
        site.machine.pull_plug()
    print(f"The guest's logs are in {folder}.")
    print(f"{passes.count(True)} passed, {passes.count(False)} failed")
    return 0 if all(passes) else 1


def _require_host():
    if os.geteuid() != 0 or os.uname().machine != "x86_64":
        sys.exit("This needs root on x86-64 Debian, as it builds the image in a chroot.")
    if missing := [package for program, package in _PACKAGES.items() if not shutil.which(program)]:
        sys.exit(f"First run: apt-get install --no-install-recommends {' '.join(missing)}")


def _passes(check, site):
    started_s = time.monotonic()
    try:
        site.switch_on()
        passed, seen = True, check(site)
    except Exception as error:  # whatever goes wrong, the other checks still run
        passed, seen = False, error if isinstance(error, CheckError) else repr(error)
    took_s = time.monotonic() - started_s
    print(f"{'PASS' if passed else 'FAIL'} {check.__name__} ({took_s:.0f} s): {seen}", flush=True)
    if not passed:
        with suppress(CheckError, OSError):
            (site.machine.folder / f"{check.__name__}.log").write_text(site.run("journalctl --lines=300"))
    return passed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
