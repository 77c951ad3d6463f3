"""Open-Meteo, which gives irradiance on a plane and the air's temperature."""

from datetime import UTC, datetime
from functools import partial

from msgspec import Struct

from edged.forecast.outside import Span
from edged.forecast.services.service import DAY_S, HOUR_S, Call, Service, decode, until_midnight_s
from edged.site.address import Address
from edged.site.forecast import Provider
from edged.site.schema import Site

_CELL_K_PER_W_M2 = (45 - 20) / 800  # a usual data sheet's NOCT: 45 °C in air at 20 °C, under 800 W/m²
_POWER_PER_K = -0.004  # crystalline silicon
_SYSTEM_EFFICIENCY = 0.9  # dirt, cable and charger
_ASSUMED_AIR_C = 25.0  # warm, so that a missing temperature errs towards less power


class _Hourly(Struct):
    time: list[int | str]
    global_tilted_irradiance: list[float | None]
    temperature_2m: list[float | None] = []


class _Answer(Struct):
    hourly: _Hourly
    utc_offset_seconds: int = 0


class _Refusal(Struct):
    reason: str


def pv_w(peak_w: float, irradiance_w_m2: float, air_c: float) -> float:
    cell_c = air_c + _CELL_K_PER_W_M2 * irradiance_w_m2
    return peak_w * irradiance_w_m2 / 1000 * (1 + _POWER_PER_K * (cell_c - 25)) * _SYSTEM_EFFICIENCY


def _calls(site: Site, _provider: Provider) -> list[Call]:
    # A named time zone would apply today's offset across a clock change. South is 0, whatever its OpenAPI file says.
    common = (
        f"/v1/forecast?latitude={site.latitude:.2f}&longitude={site.longitude:.2f}"
        "&hourly=global_tilted_irradiance,temperature_2m&forecast_days=5&timezone=GMT&timeformat=unixtime"
    )
    return [
        Call(f"{common}&tilt={tilt_deg}&azimuth={bearing_deg - 180}", partial(_read, peak_w))
        for (tilt_deg, bearing_deg), peak_w in site.planes_w.items()
    ]


def _read(peak_w: float, body: bytes) -> list[Span]:
    """Irradiance is the mean of the hour that ends at its time. Temperature is that instant's."""
    answer = decode(body, _Answer)
    hourly = answer.hourly
    spans = []
    if len(hourly.time) != len(hourly.global_tilted_irradiance):
        raise ValueError("its times and its values differ in number")
    for index, (time, irradiance_w_m2) in enumerate(zip(hourly.time, hourly.global_tilted_irradiance, strict=True)):
        if irradiance_w_m2 is None:
            continue
        end_s = _utc_s(time, answer.utc_offset_seconds)
        ends_c = [each for each in hourly.temperature_2m[max(0, index - 1) : index + 1] if each is not None]
        air_c = sum(ends_c) / len(ends_c) if ends_c else _ASSUMED_AIR_C
        spans.append(Span(end_s - HOUR_S, end_s, pv_w(peak_w, max(0.0, irradiance_w_m2), air_c)))
    return spans


def _utc_s(time: int | str, offset_s: int) -> float:
    """A time written as text is local, and does not say so."""
    return time if isinstance(time, int) else datetime.fromisoformat(time).replace(tzinfo=UTC).timestamp() - offset_s


def _read_refusal(body: bytes, utc_s: float) -> tuple[str, float]:
    """Only the words tell which of its quotas is spent."""
    reason = decode(body, _Refusal).reason
    if "daily" in reason.lower():
        return reason, until_midnight_s(utc_s)
    return reason, HOUR_S if "hourly" in reason.lower() else 0.0


SERVICE = Service("Open-Meteo", Address("https", "api.open-meteo.com", 443), 10_000, DAY_S, _calls, _read_refusal)
