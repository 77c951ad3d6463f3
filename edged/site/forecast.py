"""A site file's forecast table."""

import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from edged.site.address import Address
from edged.site.faults import Faults
from edged.site.keys import BadValueError, choice, key, text, texts

MAX_CALLS_A_FORECAST = 8  # one forecast must fit the smallest quota, with room to try again
_PORTS = {"https": 443, "http": 80}


def _origin(value: Any) -> Address:
    # The value is left out of the message, as a pasted URL may hold a key.
    try:
        url = urlsplit(text(value).strip())
        bare = url.path in ("", "/") and not (url.query or url.fragment or "@" in url.netloc)
        if bare and url.scheme in _PORTS and re.fullmatch(r"[\w.:-]+", host := url.hostname or ""):
            return Address(url.scheme, host.encode("idna").decode(), url.port or _PORTS[url.scheme])
    except ValueError:
        pass
    raise BadValueError("this must be a server's address and no more.", "Write https://host or http://host:port.")


def _resource_ids(value: Any) -> tuple[str, ...]:
    if not all(re.fullmatch(r"[A-Za-z0-9-]{1,64}", each) for each in texts(value)):
        raise BadValueError("an id has only letters, digits and -.", 'Copy it from Solcast: "1a2b-3c4d-5e6f-7a8b".')
    return texts(value)


@dataclass(frozen=True, kw_only=True)
class Provider:
    """Who to ask for a forecast. After loading, `api_key` holds the secret wherever it came from."""

    service: str = key(choice("open-meteo", "forecast-solar", "solcast"), example="open-meteo")
    api_key: str | None = key(text, None, secret=True)
    api_key_file: str | None = key(text, None)
    api_key_env: str | None = key(text, None)
    resource_ids: tuple[str, ...] = key(_resource_ids, ())
    url: Address | None = key(_origin, None)


def check_provider(provider: Provider, planes: int, faults: Faults) -> None:
    """`planes` is the number of ways that the site's arrays face."""
    if not planes and not faults.touch("pv"):
        faults.add("forecast", "the site has no array to forecast.", "Add a [pv.roof] table, or remove this one.")
    if faults.touch("forecast.service"):
        return
    solcast = provider.service == "solcast"
    if solcast != bool(provider.resource_ids) and not faults.touch("forecast.resource_ids"):
        mend = 'Add resource_ids = ["..."], from your Solcast account.' if solcast else "Remove it."
        faults.add("forecast.resource_ids", "Solcast needs this, and no other service takes it.", mend)
    if (calls := len(provider.resource_ids) if solcast else planes) > MAX_CALLS_A_FORECAST:
        problem = f"one forecast would take {calls} calls, and the most is {MAX_CALLS_A_FORECAST}."
        mend = "List fewer resource_ids." if solcast else "Give arrays that face alike the same tilt and azimuth."
        faults.add("forecast.service", problem, mend)
    _check_key(provider, faults)


def _check_key(provider: Provider, faults: Faults) -> None:
    if faults.touch("forecast.api_key", "forecast.api_key_file", "forecast.api_key_env"):
        return
    where = "forecast.api_key"
    if provider.api_key_file:
        where += "_file"
    if provider.api_key_env:
        where += "_env"
    if provider.api_key is None:
        if provider.service == "solcast":
            faults.add(where, "Solcast needs a key.", "Add api_key, api_key_file or api_key_env.")
    elif provider.service == "open-meteo":
        faults.add(where, "edged sends Open-Meteo no key.", "Remove it.")
    elif not re.fullmatch(r"[!-~]{1,256}", provider.api_key):
        faults.add(where, "the key is empty, or has a space or an odd character.", "Copy it again.")
    elif provider.url and provider.url.scheme == "http" and not provider.url.is_loopback:
        faults.add("forecast.url", "the key would cross the network unencrypted.", "Start it with https://.")
