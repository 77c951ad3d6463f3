"""The site's simulated equipment. It tells the host what the generator's relays really do."""

import asyncio
import json
import time
from dataclasses import replace
from pathlib import Path

from edged.daemon.equipment.wiring import load_wired
from edged.simulation.bench import Bench
from edged.simulation.plant import build_plant
from edged.site.address import Address
from sim_devices.plant.weather import Steady

SITE = Path(__file__).with_name("site.toml")
WITNESS = Path("/dev/virtio-ports/witness")
FAR_END = Address("modbus-rtu-tcp", "127.0.0.1", 5021)  # socat joins it to the USB adapter's wire


async def main():
    site, _ = load_wired(SITE)
    board = replace(site.devices["board"], url=FAR_END)
    site = replace(site, devices={**site.devices, "board": board})
    # At this SOC the generator runs only when a check asks for it.
    plant = build_plant(site, Steady(demand_w=100), time.time(), soc=0.8)
    generator = plant.sources["generator"]
    told = None
    async with Bench(site, plant).serve():
        with WITNESS.open("w") as witness:
            while True:
                relays = {"run": generator.run.closed, "transfer": generator.transfer.closed}
                if relays != told:
                    print(json.dumps(relays), file=witness, flush=True)
                    told = relays
                await asyncio.sleep(0.1)


if __name__ == "__main__":
    asyncio.run(main())
