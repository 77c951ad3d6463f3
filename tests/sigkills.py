"""Kill the daemon with SIGKILL at random moments, in fast time: python -m tests.sigkills FOLDER

The plant lives in the same process as the daemon, so it leaves its state in shared memory for the next one.
Each life begins with `edged safe`, as under the unit, and a kill may fall in that too.
"""

import asyncio
import ctypes
import multiprocessing
import sys
from pathlib import Path
from random import Random

from edged.daemon.storage.restore import restore
from edged.daemon.storage.save_schedule import SAVE_EVERY_S
from edged.daemon.storage.state_file import StateFile
from sim_devices.fast_time import FastTimeLoop
from sim_devices.plant.weather import Steady
from tests.live import live
from tests.sites import NO_BROKER, NOON

KILLS, TICK_S = 100, 10


class World(ctypes.Structure):
    _fields_ = tuple(
        (name, ctypes.c_double)
        for name in ("utc_s", "soc", "shunt_soc", "cut_utc_s", "cutoffs", "early", "most_lost_s")
    )


async def one_life(folder, world, steps_to_live, doomed):
    weather = Steady(demand_w=4000)
    async with live(
        folder, NO_BROKER, soc=world.soc, weather=weather, tick_s=TICK_S, start_utc_s=world.utc_s, start=False
    ) as rig:
        plant, steps = rig.plant, iter(range(10**9))
        plant.circuits["house"].relay.closed = not world.cut_utc_s
        shunt = rig.devices["shunt"].services["battery"].shunt
        shunt.counted_soc = world.shunt_soc
        with StateFile(rig.state_dir) as store:
            restored = restore(store, rig.site)
            saved_utc_s = restored.saved.progress.utc_s or NOON
            world.most_lost_s = max(world.most_lost_s, world.utc_s - saved_utc_s) if restored.whole else 1e9

        def record(_):
            if rig.on("house") and world.cut_utc_s:
                world.early += plant.bank.soc < 0.545 or plant.utc_s - world.cut_utc_s < 14 * 60
                world.cut_utc_s = 0
            elif not rig.on("house") and not world.cut_utc_s:
                world.cut_utc_s, world.cutoffs = plant.utc_s, world.cutoffs + 1
            world.utc_s, world.soc, weather.sun = plant.utc_s, plant.bank.soc, 1.2 * bool(world.cut_utc_s)
            world.shunt_soc = shunt.counted_soc
            if next(steps) == steps_to_live:
                doomed.send(None)

        plant.watchers.append(record)
        await rig.safe()
        await rig.start()
        await asyncio.Event().wait()


def child(*arguments):
    asyncio.Runner(loop_factory=FastTimeLoop).run(one_life(*arguments))


def main(folder):
    forking, draw = multiprocessing.get_context("fork"), Random(1)
    world = forking.RawValue(World, NOON, 0.53, 0.53)
    for _ in range(KILLS):
        heard, doomed = forking.Pipe(duplex=False)
        process = forking.Process(target=child, args=(folder, world, draw.randrange(250), doomed))
        process.start()
        doomed.close()
        heard.recv()  # the child runs on meanwhile, so the signal finds it anywhere
        process.kill()
        process.join()
    print(f"{KILLS} SIGKILLs, {world.cutoffs:.0f} cutoffs, {world.early:.0f} early reconnections.")
    print(f"The most that was lost: {world.most_lost_s:.0f} s.")
    return world.cutoffs >= 5 and not world.early and world.most_lost_s <= SAVE_EVERY_S + TICK_S


if __name__ == "__main__":
    sys.exit(not main(Path(sys.argv[1])))
