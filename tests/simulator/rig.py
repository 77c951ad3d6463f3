"""A small site on the bench, and plain clients that share no code with it."""

import asyncio
import json
import os
import struct
import termios
from contextlib import AsyncExitStack
from pathlib import Path

import aiomqtt

from edged.simulation.bench import Bench
from edged.simulation.plant import build_plant
from edged.site.address import Address
from edged.site.faults import Faults
from edged.site.load import parse_site
from sim_devices.plant.weather import Steady

TCP, RTU_TCP, SERIAL = "modbus-tcp://127.0.0.1:502", "modbus-rtu-tcp://127.0.0.1:503", "modbus-rtu:///tmp/unused"
START_UTC_S = 1702459522
NO_BROKER = Address("mqtt", "127.0.0.1", 1)


def crc(body):
    value = 0xFFFF
    for bit in (byte >> place & 1 for byte in body for place in range(8)):
        value = value >> 1 ^ 0xA001 * ((value ^ bit) & 1)
    return struct.pack("<H", value)


class RefusedError(Exception):
    """Its message is the Modbus exception code."""


class Line:
    """A Modbus client of raw bytes, on a socket or a serial port."""

    def __init__(self, address, unit, baud):
        self.address, self.unit, self.baud = address, unit, baud
        self.connections, self.took_s = 0, None
        self.gap_s = 0.02
        self._reader = self._writer = self._transport = None

    async def exchange(self, frame, timeout_s=0.5):
        """Return all that arrives until the line falls quiet."""
        await self._open()
        loop, reply = asyncio.get_running_loop(), b""
        self._write(frame)
        sent_s = loop.time()
        try:
            async with asyncio.timeout(timeout_s) as timeout:
                while part := await self._reader.read(1024):
                    reply, self.took_s = reply + part, loop.time() - sent_s
                    timeout.reschedule(loop.time() + self.gap_s)
        except TimeoutError:
            return reply
        self.close()
        return reply

    def frame(self, request, unit=None):
        body = bytes([self.unit if unit is None else unit]) + request
        return (
            b"\x12\x34\0\0\0" + bytes([len(body)]) + body if self.address.scheme == "modbus-tcp" else body + crc(body)
        )

    async def ask(self, request, unit=None, timeout_s=0.5):
        reply = await self.exchange(self.frame(request, unit), timeout_s)
        if not reply:
            raise TimeoutError
        answer = reply[7:] if self.address.scheme == "modbus-tcp" else reply[1:-2]
        assert reply == self.frame(answer, unit)
        if answer[0] & 0x80:
            raise RefusedError(answer[1])
        return answer

    async def read(self, address, count=1, function=3, unit=None):
        answer = await self.ask(struct.pack(">BHH", function, address, count), unit)
        if function < 3:
            return [int.from_bytes(answer[2:], "little") >> place & 1 for place in range(count)]
        return list(struct.unpack(f">{count}H", answer[2:]))

    async def write(self, address, value, function=6, unit=None):
        request = struct.pack(">BHH", function, address, value & 0xFFFF)
        assert await self.ask(request, unit) == request

    async def write_block(self, address, values):
        request = struct.pack(f">BHHB{len(values)}H", 16, address, len(values), 2 * len(values), *values)
        assert await self.ask(request) == request[:5]

    def close(self):
        if self._reader:
            (self._writer or self._transport).close()
        self._reader = None

    async def _open(self):
        if self._reader:
            return
        self.connections += 1
        if not self.address.path:
            self._reader, self._writer = await asyncio.open_connection(self.address.host, self.address.port)
            self._write = self._writer.write
            return
        port = os.fdopen(os.open(self.address.path, os.O_RDWR | os.O_NOCTTY), "r+b", buffering=0)
        settings = termios.tcgetattr(port)
        settings[4] = settings[5] = getattr(termios, f"B{self.baud}")
        termios.tcsetattr(port, termios.TCSANOW, settings)
        self._reader, self._write = asyncio.StreamReader(), port.write
        protocol = asyncio.StreamReaderProtocol(self._reader)
        self._transport, _ = await asyncio.get_running_loop().connect_read_pipe(lambda: protocol, port)


class Listener:
    """An MQTT client that hears everything."""

    def __init__(self, client):
        self.client = client

    async def say(self, topic, payload="", for_s=0.1):
        """Publish, and return what follows, less the message's own echo."""
        payload = payload if isinstance(payload, str) else json.dumps(payload)
        await self.client.publish(topic, payload)
        heard = await self.hear(for_s)
        heard.remove((topic, payload))
        return heard

    async def hear(self, for_s):
        """Return each topic and payload since the last call. `retained` holds the topics that were."""
        await asyncio.sleep(for_s)
        messages = [await anext(self.client.messages) for _ in range(len(self.client.messages))]
        self.retained = {message.topic.value for message in messages if message.retain}
        return [(message.topic.value, message.payload.decode()) for message in messages]


class Rig(AsyncExitStack):
    """A 100 Ah bank, 400 W of panels on `charger`, and a 60 W load on `switch`."""

    async def start(
        self, devices, *, broker=None, charger=None, switch=None, monitor=None, series=1, soc=0.6, sun=0.0, **others
    ):
        """`others` are tables of the site file, which add to these or replace them."""

        def given(**keys):
            return {key: value for key, value in keys.items() if value}

        bank = {"chemistry": "agm", "block_voltage_v": 12, "block_capacity_ah": 100, "series": series}
        tables = {
            "version": 1,
            "site": {"name": "test", "latitude": 0, "longitude": 0, "timezone": "UTC"},
            "battery": {"bank": bank | given(monitor=monitor)},
            "pv": {"roof": {"peak_w": 400, "tilt_deg": 0, "azimuth_deg": 0} | given(charger=charger)},
            "load": {"house": {"priority": "essential"} | given(switch=switch)},
            "device": devices,
        }
        site = parse_site(tables | others, Path(), Faults())
        self.weather = Steady(sun=sun, demand_w=60)
        self.plant = build_plant(site, self.weather, START_UTC_S, soc)
        self.charger, self.house = self.plant.chargers[charger or "pv.roof"], self.plant.circuits["house"]
        self._pinned = {}
        self.plant.watchers.append(lambda _: vars(self.plant).update(self._pinned))
        self.bench = Bench(site, self.plant)
        self.devices, self._broker = self.bench.devices, broker
        self.site = await self.enter_async_context(self.bench.serve(broker.address if broker else NO_BROKER))
        await self.wait(1)

    async def modbus(self, profile, url=RTU_TCP, unit=1, baud=9600, **site):
        """Start with one device, named "it", and return it and a line to it."""
        await self.start({"it": {"profile": profile, "url": url, "unit": unit}}, **site)
        return self.devices["it"], self.line("it", unit, baud)

    async def mqtt(self, broker, profile, topic, **site):
        await self.start({"it": {"profile": profile, "topic": topic}}, broker=broker, **site)
        return self.devices["it"], await self.listener()

    def line(self, name, unit, baud=9600):
        line = Line(self.site.devices[name].url, unit, baud)
        self.callback(line.close)
        return line

    async def listener(self):
        client = await self.enter_async_context(aiomqtt.Client("127.0.0.1", self._broker.address.port))
        await client.subscribe("#")
        listener = Listener(client)
        listener.greeting = dict(await listener.hear(0.1))
        return listener

    async def wait(self, for_s):
        await asyncio.sleep(for_s)
        self.bench.catch_up()

    def pin(self, **state):
        """Hold the plant's readings at these values, whatever its physics says."""
        self._pinned = state
        vars(self.plant).update(state)
