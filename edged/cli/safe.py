"""edged safe: what the service runs after the daemon has ended, however it ended."""

import argparse
import asyncio
import os
from pathlib import Path

import structlog

from edged.cli.service import open_or_fall_back, service_state_dir
from edged.daemon import logs
from edged.daemon.lifecycle.safe import make_safe
from edged.daemon.storage.state_file import StateFile

log = structlog.get_logger()


def main(arguments: argparse.Namespace) -> int:
    services = service_state_dir(Path(arguments.site))
    by_hand = "STATE_DIRECTORY" not in os.environ and services is not None and services.is_dir()
    opened = open_or_fall_back(arguments.site, arguments.state_dir or (services if by_hand else None))
    if arguments.observe:
        return 0
    with logs.unblocking(), StateFile(opened.state_dir) as state_file:
        if opened.fault:
            log.warning(f"Using the last site file that worked. {opened.fault}", code="site_file_invalid")
        return 0 if asyncio.run(make_safe(opened.site, opened.wiring, state_file)) else 1
