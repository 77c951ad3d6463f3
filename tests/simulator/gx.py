"""One Victron site, and a client for each of the GX's protocols, so that a test can run on both."""

import json

from tests.simulator.rig import TCP

PORTAL = "0123456789ab"
_PROFILES = {
    "gx": "gx",
    "shunt": "battery-monitor",
    "mppt": "solar-charger",
    "multi": "inverter",
    "genset": "generator",
}
_POINTS = {  # name -> (unit, register, registers per unit of the value, topic)
    "relay": (100, 806, 1, "system/0/Relay/0/State"),
    "grid_w": (100, 820, 1, "system/0/Ac/Grid/L1/Power"),
    "generator_w": (100, 823, 1, "system/0/Ac/Genset/L1/Power"),
    "gx_current_a": (100, 841, 10, "system/0/Dc/Battery/Current"),
    "gx_soc": (100, 843, 1, "system/0/Dc/Battery/Soc"),
    "dc_load_w": (100, 860, 1, "system/0/Dc/System/Power"),
    "limit_a": (100, 2705, 1, "settings/0/Settings/SystemSetup/MaxChargeCurrent"),
    "feed_in": (100, 2707, 1, "settings/0/Settings/CGwacs/OvervoltageFeedIn"),
    "manual_start": (100, 3500, 1, "generator/0/ManualStart"),
    "cause": (100, 3501, 1, "generator/0/RunningByConditionCode"),
    "state": (100, 3506, 1, "generator/0/State"),
    "autostart": (100, 3509, 1, "generator/0/AutoStartEnabled"),
    "voltage_v": (226, 259, 100, "battery/277/Dc/0/Voltage"),
    "current_a": (226, 261, 10, "battery/277/Dc/0/Current"),
    "charger_v": (224, 771, 100, "solarcharger/279/Dc/0/Voltage"),
    "charger_mode": (224, 774, 1, "solarcharger/279/Mode"),
    "charger_state": (224, 775, 1, "solarcharger/279/State"),
    "inverter_mode": (227, 33, 1, "vebus/276/Mode"),
    "dvcc": (None, None, None, "system/0/Control/Dvcc"),
}


class _Client:
    """The site is 24 V and 200 Ah of LFP at 45%, with 2400 W of panels and a 60 W house on the GX's first relay."""

    broker = None

    def __init__(self, rig):
        self.rig = rig

    async def start(self, sun=1.0, switch="gx.relay_1", peak_w=2400):
        rig, on_gx = self.rig, {"charger": "gx", "meter": "gx"}
        await rig.start(
            {name: self.device(profile) for name, profile in _PROFILES.items()},
            broker=self.broker,
            charger="mppt",
            switch=switch,
            soc=0.45,
            sun=sun,
            battery={"bank": {"chemistry": "lfp", "block_voltage_v": 12.8, "block_capacity_ah": 200, "series": 2}},
            pv={"roof": {"peak_w": peak_w, "tilt_deg": 0, "azimuth_deg": 0, "charger": "mppt"}},
            generator={"rated_w": 2500, "switch": "genset", **on_gx},
        )
        self.system, self.generator = rig.bench.services["gx"], rig.bench.services["genset"]
        self.engine = rig.plant.sources["generator"]
        await self.connect()

    async def after(self, for_s, *names):
        await self.rig.wait(for_s)
        values = [await self.read(name) for name in names]
        return values if len(values) > 1 else values[0]


class OverModbus(_Client):
    missing = 0

    def device(self, profile):
        return {"profile": f"victron-{profile}", "url": TCP}

    async def connect(self):
        self.line = self.rig.line("gx", 100)

    async def read(self, name):
        unit, address, scale, _ = _POINTS[name]
        [raw] = await self.line.read(address, unit=unit)
        return (raw - 0x10000 * (raw >> 15)) / scale

    async def write(self, name, value):
        unit, address, scale, _ = _POINTS[name]
        await self.line.write(address, value * scale, unit=unit)


class OverMqtt(_Client):
    missing = None

    def __init__(self, rig, broker):
        self.rig, self.broker = rig, broker

    def device(self, profile):
        return {"profile": f"victron-mqtt-{profile}"}

    async def connect(self):
        self.listener = await self.rig.listener()

    async def read(self, name):
        path = _POINTS[name][3]
        heard = dict(await self.listener.say(f"R/{PORTAL}/{path}"))
        if f"N/{PORTAL}/{path}" not in heard:
            raise TimeoutError
        return json.loads(heard[f"N/{PORTAL}/{path}"])["value"]

    async def write(self, name, value):
        await self.listener.say(f"W/{PORTAL}/{_POINTS[name][3]}", {"value": value})
