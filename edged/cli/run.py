"""edged run"""

import argparse
import asyncio
import signal
from collections.abc import Callable

import structlog

from edged.cli.service import Opened, open_or_fall_back
from edged.control.reasons import Reason
from edged.daemon import logs
from edged.daemon.daemon import Daemon
from edged.daemon.equipment.roles import Wiring
from edged.daemon.equipment.wiring import load_wired, require_hardware
from edged.daemon.lifecycle import last_site
from edged.daemon.lifecycle.systemd import Notifier
from edged.daemon.storage.state_file import StateFile
from edged.daemon.tick.bulkheads import Part
from edged.interfaces.attach import attach_interfaces
from edged.site.load import find_site
from edged.site.schema import Site

_KEEP_AGAIN_S = 300.0
_MOST_FAULT_LENGTH = 400

log = structlog.get_logger()


def main(arguments: argparse.Namespace) -> int:
    opened = open_or_fall_back(arguments.site, arguments.state_dir)
    with logs.unblocking(), StateFile(opened.state_dir) as state_file:
        asyncio.run(_run(opened, state_file, observe=arguments.observe))
    return 0


def open_site(name: str) -> tuple[Site, Wiring]:
    path = find_site(name)
    site, wiring = load_wired(path)
    require_hardware(path, site, wiring)
    return site, wiring


def on_stop_signal(stop: Callable[[], object]) -> None:
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            asyncio.get_running_loop().add_signal_handler(number, stop)


async def _run(opened: Opened, state_file: StateFile, *, observe: bool) -> None:
    site = opened.site
    daemon = Daemon(site, opened.wiring, state_file, observe=observe)
    notifier = Notifier()
    daemon.listeners += [notifier.on_tick, logs.log_events]
    with daemon.bulkheads[Part.PLANNING]:
        daemon.forecasts.go_online()
    with daemon.bulkheads[Part.REPORTING]:
        attach_interfaces(daemon)
    if opened.fault:
        daemon.troubles["site"] = _invalid(opened.fault)

    def stop() -> None:
        notifier.send("STOPPING=1")
        daemon.stop()

    on_stop_signal(stop)
    doing = "Observing: nothing is written to any device." if observe else "In control."
    page = site.web and str(site.web.listen)
    log.info(doing, code="started", site=site.name, state_dir=str(state_file.folder), page=page)
    keeping = asyncio.create_task(_keep_once_it_works(opened.copy, daemon, state_file))
    await daemon.run()
    keeping.cancel()
    log.info("Stopped.", code="stopped")


def _invalid(fault: str) -> Reason:
    cause = " ".join(fault.split())[:_MOST_FAULT_LENGTH]
    text = "The site file cannot be used, so edged runs on the last one that worked. Mend it, and restart edged."
    return Reason("site_file_invalid", f"{text} {cause}")


async def _keep_once_it_works(copy: dict[str, bytes], daemon: Daemon, state_file: StateFile) -> None:
    """A site file has worked once it has led to a reading of the battery."""
    while not (daemon.view and any(each.voltage_v for each in daemon.view.snapshot.batteries.values())):
        await asyncio.sleep(daemon.site.tick_s)
    while copy:
        try:
            await asyncio.get_running_loop().run_in_executor(state_file.disk, last_site.keep, copy, state_file.folder)
            return
        except OSError:  # the state's own saves raise the alarm
            await asyncio.sleep(_KEEP_AGAIN_S)
