"""A host name's addresses. Only the first connection waits for the resolver: later lookups run beside the work."""

import asyncio
import ipaddress
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from math import inf
from typing import Any, TypeVar

# The least time between lookups. Both are judgements.
_REFRESH_S = 60.0
_RETRY_S = 5.0  # with no address, or after a connection has failed

_HUNG_AFTER_S = 45.0  # glibc gives up on three dead name servers after 30 s
_MOST_LOOKUPS = 3  # a hung one keeps its thread

T = TypeVar("T")


class UnknownHostError(Exception):
    """The message says what happened and what to check."""


class _DaemonThreads(Executor):
    """A lookup cannot be interrupted. In asyncio's own pool, a hung one would hold up other work and the exit."""

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()

        def work() -> None:
            try:
                future.set_result(fn(*args, **kwargs))
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=work, name="lookup", daemon=True).start()
        return future


class Host:
    def __init__(self, name: str) -> None:
        self.name = name
        self._is_address = _is_address(name)
        self._addresses = [name] if self._is_address else []
        self._lookups: set[asyncio.Task[None]] = set()
        self._started_s = -inf  # the latest lookup's start
        self._ended_s = -inf  # the latest end of any

    @property
    def awaited(self) -> bool:
        """Whether the first lookup has yet to end."""
        return not self._addresses and self._ended_s == -inf

    @property
    def trouble(self) -> str | None:
        """Say why there is no address yet, if there is none."""
        if self._addresses or self._started_s == -inf:
            return None
        mend = "or give the IP address in the url"
        if self._ended_s == -inf:
            return f"The name {self.name} is still being looked up. Check the network's name server, {mend}."
        return f"The name {self.name} does not resolve. Check its spelling and the network's name server, {mend}."

    async def addresses(self) -> list[str]:
        """Return the addresses to try, with the one that last worked first."""
        self._look_up(_REFRESH_S if self._addresses else _RETRY_S)
        if not self._addresses:
            await self._wait()
        if not self._addresses:
            raise UnknownHostError(self.trouble)
        return [*self._addresses]

    def has(self, address: str) -> bool:
        return address in self._addresses

    async def moved_from(self, address: str) -> bool:
        """Tell whether the lookup under way, if there is one, finds the host elsewhere."""
        await self._wait()
        return not self.has(address)

    def worked(self, address: str) -> None:
        """Move the address to the front."""
        self._addresses.sort(key=lambda each: each != address)

    def failed(self) -> None:
        """The host may have a new address."""
        self._look_up(_RETRY_S)

    async def _wait(self) -> None:
        if self._lookups:
            await asyncio.wait(self._lookups, timeout=_HUNG_AFTER_S, return_when=asyncio.FIRST_COMPLETED)

    def _look_up(self, unless_within_s: float) -> None:
        now_s = asyncio.get_running_loop().time()
        if self._is_address or now_s - self._ended_s < unless_within_s:
            return
        under_way = self._ended_s < self._started_s and now_s - self._started_s < _HUNG_AFTER_S
        if under_way or len(self._lookups) >= _MOST_LOOKUPS:
            return
        self._started_s = now_s
        lookup = asyncio.create_task(self._ask_resolver())
        self._lookups.add(lookup)
        lookup.add_done_callback(self._lookups.discard)

    async def _ask_resolver(self) -> None:
        loop = asyncio.get_running_loop()
        try:
            found = await loop.run_in_executor(
                _DaemonThreads(), socket.getaddrinfo, self.name, None, socket.AF_UNSPEC, socket.SOCK_STREAM
            )
        except (OSError, UnicodeError):
            found = []
        self._ended_s = loop.time()
        if found:  # a resolver that is down must not cost an address that works
            preferred = self._addresses[:1]
            addresses = dict.fromkeys(_text_of(socket_address) for *_, socket_address in found)
            self._addresses = sorted(addresses, key=lambda each: each not in preferred)


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _text_of(socket_address: tuple[Any, ...]) -> str:
    """A link-local IPv6 address, as mDNS often gives, is of no use without its interface."""
    interface = socket_address[3] if len(socket_address) == 4 else 0
    return f"{socket_address[0]}%{interface}" if interface else str(socket_address[0])
