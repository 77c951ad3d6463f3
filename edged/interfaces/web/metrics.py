"""The state as Prometheus metrics. A value that is unknown is left out."""

from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from edged.interfaces.documents import Document
from edged.site.schema import Site

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# By part of the state: each metric's key there, name and help
_BY_NAME = {
    "battery": (
        ("soc", "soc_ratio", "The estimated state of charge."),
        ("cautious_soc", "cautious_soc_ratio", "The state of charge that the cutoff uses."),
        ("voltage_v", "voltage_volts", "At its terminals."),
        ("current_a", "current_amperes", "Positive when charging."),
        ("temperature_c", "temperature_celsius", "As measured."),
        ("current_limit_a", "current_limit_amperes", "What the chargers may give it."),
        ("stage", "stage", "The charge stage, from 1 to 5."),
    ),
    "load": (("on", "on", "Whether its switch is on."),),
    "device": (("online", "online", "Whether it answers."),),
}


class Metrics(Collector):
    def __init__(self, site: Site) -> None:
        self._site = site
        self._registry = CollectorRegistry()
        self._state: Document = {}
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def exposed(self, state: Document) -> bytes:
        self._state = state
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        state = self._state
        for part, metrics in _BY_NAME.items():
            for key, name, text in metrics:
                values = {(each,): keys.get(key) for each, keys in state[part].items()}
                yield self._family(f"{part}_{name}", text, values, part)
        powers_w = {(key.removesuffix("_w"),): value for key, value in state["power"].items()}
        yield self._family("power_watts", "The battery's is positive when charging.", powers_w, "flow")
        energies_j = {(key.removesuffix("_kwh"),): value * 3.6e6 for key, value in state["energy"].items()}
        yield self._family("energy_joules_total", "Counted across restarts.", energies_j, "flow")
        alarms = {(each["subject"], each["code"]): 1 for each in state["alarms"]}
        yield self._family("alarm", "Each alarm that stands.", alarms, "subject", "code")
        bank = state["bus"] or state["battery"][self._site.bank.name]
        for name, text, value in (
            ("alarms", "How many stand.", len(alarms)),
            ("cut_off", "Whether the loads are cut off.", bank["cut_off"]),
            ("cutoff_ahead", "Whether a cutoff is likely soon.", state["warning"] is not None),
            ("observing", "Whether edged only observes.", state["mode"] == "observe"),
            ("tick_lateness_p99_seconds", "Over the last 1000 ticks.", state["tick_lateness_p99_s"]),
            ("plans_total", "Plans made.", state["plans"]),
            ("plan_failures_total", "Plans that failed.", state["plan_failures"]),
        ):
            yield self._family(name, text, {(): value})

    def _family(self, name: str, text: str, values: Mapping[Any, float | None], *labels: str) -> Metric:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"edged_{name}", text, labels=["site", *labels])
        for names, value in values.items():
            if value is not None:
                family.add_metric([self._site.name, *names], float(value))
        return family
