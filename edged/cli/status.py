"""edged status"""

import argparse
import asyncio
import json
import os
import sys
import textwrap
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import datetime
from http.client import HTTPConnection, HTTPException
from typing import Any

from drivers.host import UnknownHostError
from drivers.mqtt.link import Link
from edged.daemon.equipment.devices import broker_of
from edged.daemon.tasks import beside
from edged.site.address import Address
from edged.site.faults import InputError
from edged.site.load import find_site, load_site
from edged.site.schema import Mqtt, Site

_PATIENCE_S = 5.0
_WIDTH = 100
_FLOWS = {"pv": "Sun", "generator": "Generator", "grid": "Grid", "load": "Loads", "battery": "Battery"}

State = dict[str, Any]


class _NoAnswerError(Exception):
    pass


def main(arguments: argparse.Namespace) -> int:
    site = load_site(path := find_site(arguments.site))
    try:
        if site.web:
            state = _over_http(site, site.web.own_address)
        elif site.mqtt:
            state = asyncio.run(_over_mqtt(site, site.mqtt))
        else:
            raise InputError(f"{path} gives edged no way to be asked. Add a line [web] at its end, and restart edged.")
    except _NoAnswerError as error:
        print(f"edged: {error} Is it running? For the service, see: systemctl status edged", file=sys.stderr)
        return 1
    for line in _lines(site, state):
        print(textwrap.fill(line, _WIDTH, subsequent_indent="    "))
    return 0


def _over_http(site: Site, address: Address) -> State:
    def get(path: str) -> State:
        connection.request("GET", path)
        response = connection.getresponse()
        if response.status != 200:
            raise ValueError
        return dict(json.load(response))

    try:
        with closing(HTTPConnection(address.host, address.port, _PATIENCE_S)) as connection:
            if get("/api/site").get("name") != site.name:
                raise _NoAnswerError(f"Another site answers at {address}, and not {site.name}.")
            return get("/api/state")
    except (OSError, HTTPException, ValueError, TypeError):
        raise _NoAnswerError(f"No answer from {site.name} at {address}.") from None


async def _over_mqtt(site: Site, mqtt: Mqtt) -> State:
    """A retained state may be from long ago, so this waits for a newer one."""
    link = Link(broker_of(mqtt.url, mqtt), f"edged-status-{os.getpid()}")
    live = asyncio.Queue[bytes]()
    link.subscribe(f"edged/{site.name}/state", lambda _topic, payload, _retained: live.put_nowait(payload))
    async with beside(link.run):
        with suppress(UnknownHostError):  # a slow name must not use up the wait
            await link.host.addresses()
        with suppress(TimeoutError, ValueError, TypeError):
            async with asyncio.timeout(_PATIENCE_S + 5 + site.tick_s):
                first = await live.get()
                while (latest := await live.get()) == first:
                    pass
                return dict(json.loads(latest))
        raise _NoAnswerError(link.trouble or f"No answer from {site.name} through {mqtt.url}.")


def _lines(site: Site, state: State) -> Iterator[str]:
    when = site.local(datetime.fromisoformat(state["time"]).timestamp())
    observing = ", only observing" if state["mode"] == "observe" else ""
    yield f"{site.name}, {when:%a %H:%M}{observing}"
    yield state["summary"]["text"]
    for alarm in state["alarms"]:
        yield f"ALARM, {alarm['subject']}: {alarm['text']}"
    powers = {title: state["power"][f"{name}_w"] for name, title in _FLOWS.items() if state[name] is not None}
    forms = {title: "+z.0f" if title == "Battery" else "z.0f" for title in powers}
    yield ""
    yield "   ".join(f"{title} {'unknown' if w is None else f'{w:{forms[title]}} W'}" for title, w in powers.items())
    for name, part in state["battery"].items():
        yield f"  {name}: {part['reason']['text']}"
    for name, part in (state["load"] | {name: state[name] for name in site.sources if state[name]}).items():
        yield f"  {site.loads[name].title if name in site.loads else name}: {part['reason']['text']}"
