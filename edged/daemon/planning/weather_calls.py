"""Calling a weather service within its quota, with every call counted on the disk before it is made."""

from contextlib import suppress

import structlog

from edged.daemon.storage.saved_state import CachedForecast
from edged.daemon.storage.state_file import StorageError
from edged.daemon.storage.state_saver import StateSaver
from edged.forecast.call_ledger import Ledger
from edged.forecast.services.client import Client
from edged.forecast.services.service import HOUR_S, ServiceError
from edged.site.forecast import Provider
from edged.site.schema import Site

log = structlog.get_logger()


class WeatherCaller:
    def __init__(self, site: Site, provider: Provider, saver: StateSaver) -> None:
        client = Client(site, provider)
        self._client = client
        self._saver = saver
        # Each service has its own documents, so that trying another forgets no calls.
        self._ledger_name = f"calls.{client.name}"
        self._cache_name = f"forecast.{client.name}"
        ledger = saver.document(self._ledger_name, Ledger)
        cache = saver.document(self._cache_name, CachedForecast)
        if ledger.setup != client.setup:  # the edit may have mended what failed
            ledger = Ledger(setup=client.setup, calls_utc_s=ledger.calls_utc_s, tried_utc_s=ledger.tried_utc_s)
        self.ledger = ledger
        self.forecast = cache.forecast if cache.subject == client.subject else None

    @property
    def next_call_utc_s(self) -> float:
        return self.ledger.next_call_utc_s(self._client.service, len(self._client.calls))

    def follow_clock(self, utc_s: float) -> None:
        """A clock that was set back must not lengthen the wait."""
        self.ledger = self.ledger.rewound(utc_s)

    async def call(self, utc_s: float) -> None:
        client = self._client
        before = self.ledger
        # Written down as a failure first, so that a daemon that keeps dying in the call backs off too.
        self.ledger = before.tried(client.service, len(client.calls), utc_s).failed(before.error, 0, client.every_s)
        try:
            await self._saver.keep({self._ledger_name: self.ledger})
        except StorageError as error:
            text = f"{client.service.title} is not called while its calls cannot be counted on the disk ({error})."
            self.ledger = before.tried(client.service, 0, utc_s).failed(text, 0, HOUR_S)
        else:
            await self._fetch(before, utc_s)
        if self.ledger.error and self.ledger.error != before.error:
            log.warning(self.ledger.error, code="forecast_failed", subject="forecast")

    async def _fetch(self, before: Ledger, utc_s: float) -> None:
        client = self._client
        try:
            self.forecast = await client.fetch(utc_s)
        except ServiceError as error:
            longest_s = client.every_s if client.sent else HOUR_S  # trying costs nothing while offline
            self.ledger = before.tried(client.service, client.sent, utc_s).failed(str(error), error.wait_s, longest_s)
            documents: dict[str, object] = {}
        else:
            self.ledger = before.tried(client.service, client.sent, utc_s).succeeded(client.every_s)
            documents = {self._cache_name: CachedForecast(subject=client.subject, forecast=self.forecast)}
        with suppress(StorageError):  # the calls are counted already, and the next save raises the alarm
            await self._saver.keep({self._ledger_name: self.ledger, **documents})
