"""What `edged check` says of the weather service."""

from collections.abc import Iterator

from edged.control.reasons import spoken
from edged.forecast.services.client import Client
from edged.site.schema import Site


def service_calls(site: Site) -> Iterator[str]:
    if not site.forecast:
        yield "No weather service is called. The forecast comes from the site's own history."
        return
    client = Client(site, site.forecast)
    service = client.service
    calls = len(client.calls)
    noun = "calls" if calls > 1 else "call"
    yield (
        f"edged run calls {service.title} at {client.origin} about every {spoken(client.every_s)}: "
        f"{calls} {noun} each time, and never over {service.quota} in {spoken(service.window_s)}."
    )
    if client.name == "open-meteo":
        yield "Weather data by Open-Meteo.com, under CC BY 4.0. Its free service is for non-commercial use."
