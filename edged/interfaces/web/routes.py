"""What each route answers. docs/web.md describes them."""

import asyncio
from collections.abc import Callable
from math import nan
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qs

import msgspec

from edged.control.reasons import Reason
from edged.control.requests import Answer
from edged.daemon.daemon import Daemon
from edged.daemon.storage.state_file import StorageError
from edged.daemon.view import View
from edged.interfaces.commands import CommandError, read_command, read_payload, result_document
from edged.interfaces.documents import plan_document, state_document
from edged.interfaces.web import access
from edged.interfaces.web.documents import events_document, history_document, history_step_s, site_document
from edged.interfaces.web.metrics import CONTENT_TYPE, Metrics
from edged.interfaces.web.server import Request, Response, Server, refusal
from edged.site.web import Web

_COMMANDS = "/api/command/"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_MOST_HOURS = 96_000
_KEPT_HISTORIES = 4
_RETRY_S = 30.0


class _Made(NamedTuple):
    basis: object  # the response stands for as long as this is the same object
    response: Response


class Routes:
    """Attaches itself to a daemon. Each document is made once for all the pages that ask."""

    def __init__(self, daemon: Daemon, web: Web) -> None:
        self._daemon = daemon
        self._web = web
        self._metrics = Metrics(daemon.site)
        self._files = {
            f"/{path.name}".removesuffix("index.html"): Response(200, path.read_bytes(), f"{kind}; charset=utf-8")
            for path in Path(__file__).with_name("page").iterdir()
            if (kind := _TYPES.get(path.suffix))
        }
        self._made: dict[str, _Made] = {}
        self._histories: dict[tuple[float, float], Response] = {}
        self._reading_history = asyncio.Lock()
        daemon.jobs.append(self.run)

    async def run(self) -> None:
        troubles = self._daemon.troubles
        while True:
            try:
                await Server(self.answer).serve(self._web.listen, lambda: troubles.pop("web", None))
            except OSError as error:
                cause = str(error.strerror).rpartition(": ")[2]
                text = (
                    f"The page cannot be served at {self._web.listen}: {cause}. Control goes on. Change [web] listen."
                )
                troubles["web"] = Reason("web_unavailable", text)
                await asyncio.sleep(_RETRY_S)

    async def answer(self, request: Request) -> Response:
        if refused := access.refuse_host(self._web, request):
            return refused
        methods = ("POST",) if request.path.startswith(_COMMANDS) else ("GET", "HEAD")
        if request.method not in methods:
            return refusal(405, "wrong_method", f"Use {methods[0]}.", ("Allow", ", ".join(methods)))
        if request.method == "POST":
            return access.refuse_command(self._web, request) or await self._command(request)
        if request.path in self._files:
            return self._files[request.path]
        if self._daemon.view is None:
            return refusal(503, "starting", "edged is starting.")
        return await self._read(request, self._daemon.view)

    async def _read(self, request: Request, view: View) -> Response:
        daemon = self._daemon
        site = self._daemon.site
        plan = view.plan
        match request.path:
            case "/api/state":
                return self._json("state", view, lambda: state_document(daemon, view))
            case "/api/plan":
                return self._json("plan", plan, lambda: plan and plan_document(site, plan))
            case "/api/events":
                recent = daemon.recorder.recent
                return self._json("events", (recent and recent[-1]) or None, lambda: events_document(recent))
            case "/api/site":
                unlocked = access.refuse_command(self._web, request) is None
                return Response(200, msgspec.json.encode(site_document(daemon, self._web, unlocked=unlocked)))
            case "/api/history":
                return await self._history(request, view.snapshot.utc_s)
            case "/metrics":
                return Response(200, self._metrics.exposed(state_document(daemon, view)), CONTENT_TYPE)
            case "/healthz" if asyncio.get_running_loop().time() - view.snapshot.monotonic_s > 5 + 2 * site.tick_s:
                return refusal(503, "stalled", "The rules have stopped running.")
            case "/healthz":
                return Response(200, b"ok\n", "text/plain")
        return refusal(404, "not_found", "There is no such page.")

    def _json(self, name: str, basis: object, make: Callable[[], object]) -> Response:
        if name not in self._made or self._made[name].basis is not basis:
            self._made[name] = _Made(basis=basis, response=Response(200, msgspec.json.encode(make())))
        return self._made[name].response

    async def _history(self, request: Request, utc_s: float) -> Response:
        keys = parse_qs(request.query, keep_blank_values=True)
        try:
            (hours,) = map(float, keys.pop("hours", ["24"]))
        except ValueError:
            hours = nan
        if keys or not 0 < hours <= _MOST_HOURS:
            return refusal(400, "malformed", f"The only key is hours, a number above 0 and at most {_MOST_HOURS}.")
        key = (hours, utc_s // 60)
        step_s = history_step_s(hours)
        async with self._reading_history:
            if key not in self._histories:
                try:
                    rows = await self._daemon.recorder.means((utc_s - hours * 3600) // step_s * step_s, utc_s, step_s)
                except StorageError as error:
                    return refusal(503, "history_unreadable", f"The history cannot be read: {error}.")
                self._histories = dict([*self._histories.items()][1 - _KEPT_HISTORIES :])
                self._histories[key] = Response(200, msgspec.json.encode(history_document(rows)))
            return self._histories[key]

    async def _command(self, request: Request) -> Response:
        name = request.path.removeprefix(_COMMANDS)
        answers = asyncio.Queue[Answer]()
        try:
            keys = read_payload(request.body)
            self._daemon.submit(read_command(name, keys), answers.put_nowait)
        except CommandError as error:
            return refusal(400, error.code, error.text)
        answer = await answers.get()
        result = result_document(name, keys.get("id"), answer)
        return Response(200 if answer.accepted else 409, msgspec.json.encode(result))
