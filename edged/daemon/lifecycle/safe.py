"""Leaving the site safe after the daemon has ended, however it ended."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import replace

import structlog

from edged.control.state import State
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.outputs import Outputs
from edged.daemon.equipment.roles import Wiring
from edged.daemon.equipment.sensors import Sensors
from edged.daemon.lifecycle.stop import DISK_DEADLINE_S, READ_DEADLINE_S, Ending, starting_state, within
from edged.daemon.storage.saved_state import setups_of
from edged.daemon.storage.state_file import Store
from edged.daemon.storage.state_saver import Memory, Recalled
from edged.daemon.tick.bulkheads import Bulkheads, Part
from edged.daemon.tick.clock_check import ClockWatch
from edged.site.schema import Site

log = structlog.get_logger()


async def make_safe(site: Site, wiring: Wiring, store: Store, utc: Callable[[], float] = time.time) -> bool:
    """Tell whether all of it was seen to. A store that is not whole is left as it is, for the daemon to find."""
    equipment, memory, bulkheads = Equipment(site, wiring, role=store.instance), Memory(store), Bulkheads()
    async with equipment.connected():
        state, recalled = State(), None
        with bulkheads[Part.SAVING]:
            recalled = await _recall(memory, site)
            state = starting_state(site, recalled, utc(), store_is_current=True)
            if recalled:
                progress = recalled.saved.progress
                equipment.recall_flash_writes(progress.flash_write_ages_s, max(0.0, utc() - progress.utc_s))
        if not state.recalled:
            log.warning(
                "No saved state could be read, so only the readings count.", code="no_state", folder=str(store.folder)
            )
        ending = Ending(equipment, Sensors(equipment), Outputs(equipment), bulkheads)
        left = await ending.leave_safe(state, read_for_s=READ_DEADLINE_S)
    if recalled and recalled.whole and state.recalled:
        clock = ClockWatch(site, recalled.saved.progress.clock_doubt_s)
        clock.start(utc(), recalled.saved.progress.utc_s)
        progress = replace(
            recalled.saved.progress,
            utc_s=utc(),
            rules=left.state,
            setups=setups_of(site),
            clock_doubt_s=clock.doubt_s,
            flash_write_ages_s=equipment.flash_write_ages_s(),
        )
        await within(DISK_DEADLINE_S, memory.save(replace(recalled.saved, progress=progress)))
    return left.safe


async def _recall(memory: Memory, site: Site) -> Recalled | None:
    try:
        async with asyncio.timeout(DISK_DEADLINE_S):
            return await memory.read(site)
    except TimeoutError:
        return None
