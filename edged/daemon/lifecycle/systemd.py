"""Telling systemd that edged is alive."""

import contextlib
import os
import socket

from edged.daemon.view import Event, View


class Notifier:
    """It is called by the tick itself, so a daemon that stops deciding stops feeding the watchdog."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self._ready = False

    def on_tick(self, _view: View, _events: list[Event]) -> None:
        sent = self.send("WATCHDOG=1" if self._ready else "READY=1\nWATCHDOG=1")
        self._ready |= sent

    def send(self, message: str) -> bool:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                return channel.sendto(message.encode(), socket.MSG_DONTWAIT, self._address) > 0
        return False
