"""Where a device or a broker is reached."""

import ipaddress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from edged.site.keys import BadValueError, text

_DEFAULT_PORTS = {"modbus-tcp": 502, "modbus-rtu-tcp": 502, "mqtt": 1883, "mqtts": 8883}
_FORMS = (
    "modbus-tcp://host:502, modbus-rtu:///dev/serial/by-id/..., modbus-rtu-tcp://host:port, mqtt://host or mqtts://host"
)


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str = ""
    port: int = 0
    path: str = ""  # a serial port

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{self.path or f'{host}:{self.port}'}"

    @property
    def protocol(self) -> str:
        return "modbus" if self.scheme.startswith("modbus") else "mqtt"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


def address(value: Any) -> Address:
    if "@" in text(value):
        raise BadValueError("an address is logged, so it may hold no password.", "Use username and password_file.")
    try:
        url = urlsplit(value.strip())
        host = url.hostname or ""
        port = url.port
        host.encode("idna")
    except ValueError:
        raise BadValueError("the host or the port is not valid.", f"Write one of {_FORMS}.") from None
    if url.scheme == "modbus-rtu" and url.path.startswith("/") and not url.netloc:
        return Address(url.scheme, path=url.path)
    if url.scheme in _DEFAULT_PORTS and host and url.path in ("", "/") and not url.query:
        return Address(url.scheme, host, port or _DEFAULT_PORTS[url.scheme])
    raise BadValueError(f"{value!r} is not an address that edged knows.", f"Write one of {_FORMS}.")
