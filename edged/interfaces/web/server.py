"""A small HTTP/1.1 server on h11, with a bound on all that a client can make it hold."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus

import h11
import msgspec
import structlog

from edged.control.reasons import Reason
from edged.site.address import Address

MAX_CONNECTIONS = 128
_MAX_HEAD_BYTES = 16 * 1024
_MAX_BODY_BYTES = 4096
_ALWAYS = (
    ("Cache-Control", "no-store"),
    ("Content-Security-Policy", "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"),
    ("X-Content-Type-Options", "nosniff"),
    ("Referrer-Policy", "same-origin"),
)

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Request:
    method: str
    path: str
    query: str
    headers: dict[str, str]  # in lower case
    body: bytes


@dataclass(frozen=True, slots=True)
class Response:
    status: int
    body: bytes
    content_type: str = "application/json"
    headers: tuple[tuple[str, str], ...] = ()


def refusal(status: int, code: str, text: str, *headers: tuple[str, str]) -> Response:
    return Response(status, msgspec.json.encode({"accepted": False, "reason": Reason(code, text)}), headers=headers)


class Server:
    """A connection past the most closes the one that has waited longest, so idle and slow clients need no timer."""

    def __init__(self, answer: Callable[[Request], Awaitable[Response]]) -> None:
        self._answer = answer
        self._clients: dict[asyncio.Task[None], None] = {}  # in the order of their last requests

    async def serve(self, address: Address, listening: Callable[[], object]) -> None:
        server = await asyncio.start_server(self._accept, address.host, address.port, limit=_MAX_HEAD_BYTES)
        try:
            listening()
            await asyncio.Event().wait()
        finally:
            server.close()
            for task in self._clients:
                task.cancel()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) >= MAX_CONNECTIONS:
            oldest = next(iter(self._clients))
            del self._clients[oldest]
            oldest.cancel()
        task = asyncio.create_task(self._converse(reader, writer))
        self._clients[task] = None
        task.add_done_callback(lambda _: self._clients.pop(task, None))
        task.add_done_callback(lambda _: writer.transport.abort())

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = h11.Connection(h11.SERVER, _MAX_HEAD_BYTES)
        task = asyncio.current_task()
        writer.transport.set_write_buffer_limits(0)  # a reply has left before its connection is closed
        with suppress(OSError, h11.LocalProtocolError):
            try:
                while task in self._clients and (request := await _read(connection, reader)):
                    self._clients[task] = self._clients.pop(task, None)
                    await _write(connection, writer, await self._safely(request), request.method)
                    connection.start_next_cycle()
                    await asyncio.sleep(0)  # requests that are already here must not hold up the tick
            except h11.RemoteProtocolError as error:
                text = f"{HTTPStatus(error.error_status_hint).phrase}."
                await _write(connection, writer, refusal(error.error_status_hint, "malformed", text), "")

    async def _safely(self, request: Request) -> Response:
        try:
            return await self._answer(request)
        except Exception:
            log.exception("A request failed. Control goes on.", code="request_failed")
            return refusal(500, "failed", "edged could not answer. Its log says why.")


async def _read(connection: h11.Connection, reader: asyncio.StreamReader) -> Request | None:
    head = None
    body = b""
    while not isinstance(event := connection.next_event(), h11.EndOfMessage | h11.ConnectionClosed):
        if event is h11.NEED_DATA:
            connection.receive_data(await reader.read(_MAX_BODY_BYTES))
        elif isinstance(event, h11.Request):
            head = event
        elif isinstance(event, h11.Data) and len(body) + len(event.data) <= _MAX_BODY_BYTES:
            body += event.data
        else:
            raise h11.RemoteProtocolError("too large", 413)
    if head is None:
        return None
    path, _, query = head.target.decode("latin-1").partition("?")
    headers = {name.decode(): value.decode("latin-1") for name, value in head.headers}
    return Request(method=head.method.decode(), path=path, query=query, headers=headers, body=body)


async def _write(connection: h11.Connection, writer: asyncio.StreamWriter, response: Response, method: str) -> None:
    headers = [("Content-Type", response.content_type), ("Content-Length", str(len(response.body)))]
    reason = HTTPStatus(response.status).phrase
    head = h11.Response(status_code=response.status, reason=reason, headers=[*headers, *_ALWAYS, *response.headers])
    events = head, h11.Data(b"" if method == "HEAD" else response.body), h11.EndOfMessage()
    writer.write(b"".join(connection.send(event) or b"" for event in events))
    await writer.drain()
