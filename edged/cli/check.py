"""edged check"""

import argparse
import asyncio

from edged.commissioning.summary import report
from edged.daemon.equipment.wiring import load_wired, require_hardware
from edged.site.load import find_site


def main(arguments: argparse.Namespace) -> int:
    path = find_site(arguments.site)
    site, wiring = load_wired(path)
    if site.devices:
        require_hardware(path, site, wiring)
    print(f"{path} is valid.")
    print(asyncio.run(report(site, wiring)))
    return 0
