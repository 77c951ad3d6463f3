"""Asking the site's service for one forecast."""

from urllib.parse import quote
from zlib import crc32

from edged.forecast.outside import Forecast, Span
from edged.forecast.services import forecast_solar, open_meteo, solcast, web
from edged.forecast.services.service import DAY_S, Call, ServiceError, UnreachableError
from edged.forecast.spans import check, most_pv_w, total
from edged.site.forecast import Provider
from edged.site.schema import Site

_SERVICES = {"open-meteo": open_meteo.SERVICE, "forecast-solar": forecast_solar.SERVICE, "solcast": solcast.SERVICE}
_MENDS = {
    400: "Check the site's position and arrays",
    401: "Check the key",
    403: "Check the key",
    404: "Check the [forecast] table",
    422: "Check the site's position and arrays",
}
_MAX_ERROR_LENGTH = 300


class Client:
    def __init__(self, site: Site, provider: Provider) -> None:
        self._site = site
        self._provider = provider
        self.name = provider.service
        self.service = _SERVICES[provider.service]
        self.origin = provider.url or self.service.origin
        self.calls = self.service.calls(site, provider)
        self.every_s = self.service.every_s(len(self.calls))
        self.sent = 0  # by the latest fetch
        # Checksums, to notice an edit of the site file: of what is forecast, and of that and how it is asked for.
        subject = site.latitude, site.longitude, sorted(site.planes_w.items()), sorted(provider.resource_ids)
        self.subject = crc32(repr(subject).encode())
        self.setup = crc32(f"{self.origin} {provider.api_key}".encode(), self.subject)

    async def fetch(self, utc_s: float) -> Forecast:
        """Return the PV of all the arrays, or raise a ServiceError whose text is fit to publish."""
        self.sent = 0
        try:
            pv = total([await self._ask(call, utc_s) for call in self.calls])
            check(pv, utc_s, most_pv_w(self._site))
        except ServiceError as error:
            raise ServiceError(self._publishable(str(error)), error.wait_s) from None
        except (ValueError, OverflowError) as error:
            # Asking again at once would only buy the same answer.
            raise ServiceError(self._publishable(f"its answer is of no use: {error}"), self.every_s) from None
        return Forecast(self.name, utc_s, pv)

    async def _ask(self, call: Call, utc_s: float) -> tuple[Span, ...]:
        self.sent += 1
        try:
            response = await web.get(self.origin, call.target, call.headers)
        except UnreachableError:
            self.sent -= 1
            raise
        if response.status != 200:
            raise self._refusal(response, utc_s)
        spans = tuple(call.read(response.body))
        check(spans, utc_s, most_pv_w(self._site))
        return spans

    def _refusal(self, response: web.Response, utc_s: float) -> ServiceError:
        try:
            words, wait_s = self.service.read_refusal(response.body, utc_s)
        except ValueError:  # a server that is busy or down sends no JSON
            words = ""
            wait_s = 0.0
        text = f"it answered {response.status}" + (f" ({words.rstrip('.')})" if words else "")
        if mend := _MENDS.get(response.status):
            return ServiceError(f"{text}. {mend}", DAY_S)
        return ServiceError(text, min(max(wait_s, response.retry_after_s), DAY_S))

    def _publishable(self, text: str) -> str:
        """A server may quote the request back."""
        if key := self._provider.api_key:
            text = text.replace(key, "***").replace(quote(key, safe=""), "***")
        return f"{self.service.title}: {' '.join(text.split())[:_MAX_ERROR_LENGTH]}."
