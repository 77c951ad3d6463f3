"""Leaving the site safe after the daemon has ended, however it ended."""

import asyncio
import time
from collections.abc import Callable

import structlog

from edged.control.state import State
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.outputs import Outputs
from edged.daemon.equipment.roles import Wiring
from edged.daemon.equipment.sensors import Sensors
from edged.daemon.lifecycle.start import starting_state
from edged.daemon.lifecycle.stop import DISK_DEADLINE_S, READ_DEADLINE_S, SafeStop
from edged.daemon.storage.restore import Restored
from edged.daemon.storage.saved_state import setups_of
from edged.daemon.storage.state_file import StateFile
from edged.daemon.storage.state_saver import StateSaver
from edged.daemon.tasks import within
from edged.daemon.tick.bulkheads import Bulkheads, Part
from edged.daemon.tick.clock_check import ClockCheck
from edged.records import replace
from edged.site.schema import Site

log = structlog.get_logger()


async def make_safe(site: Site, wiring: Wiring, state_file: StateFile, utc: Callable[[], float] = time.time) -> bool:
    """Tell whether all of it was seen to. A state file that is not whole is left as it is, for the daemon to find."""
    equipment = Equipment(site, wiring, role=state_file.instance)
    saver = StateSaver(state_file)
    bulkheads = Bulkheads()
    async with equipment.connected():
        state = State()
        restored = None
        with bulkheads[Part.SAVING]:
            restored = await _restore(saver, site)
            state = starting_state(site, restored, utc(), file_is_current=True)
            if restored:
                progress = restored.saved.progress
                equipment.restore_flash_writes(progress.flash_write_ages_s, max(0.0, utc() - progress.utc_s))
        if not state.knows_earlier_switches:
            text = "No saved state could be read, so only the readings count."
            log.warning(text, code="no_state", folder=str(state_file.folder))
        safe_stop = SafeStop(equipment, Sensors(equipment), Outputs(equipment), bulkheads)
        result = await safe_stop.leave_safe(state, read_for_s=READ_DEADLINE_S)
    if restored and restored.whole and state.knows_earlier_switches:
        clock = ClockCheck(site, restored.saved.progress.clock_doubt_s)
        clock.start(utc(), restored.saved.progress.utc_s)
        progress = replace(
            restored.saved.progress,
            utc_s=utc(),
            rules=result.state,
            setups=setups_of(site),
            clock_doubt_s=clock.doubt_s,
            flash_write_ages_s=equipment.flash_write_ages_s(),
        )
        await within(DISK_DEADLINE_S, saver.save(replace(restored.saved, progress=progress)))
    return result.safe


async def _restore(saver: StateSaver, site: Site) -> Restored | None:
    try:
        async with asyncio.timeout(DISK_DEADLINE_S):
            return await saver.read(site)
    except TimeoutError:
        return None
