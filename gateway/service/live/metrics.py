"""Prometheus metrics. No label names a sensor or a client, so their number does not grow with the fleet."""

from collections.abc import Iterator

import numpy as np
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gateway.service.live.snapshot import Snapshot

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_COUNTERS = {
    "slots": "Slots run by this process.",
    "missed_slots": "Slots that began too late to command in.",
    "requests": "Requests accepted.",
    "replies": "Readings served.",
    "commands": "Commands sent.",
    "updates": "Updates that came within their slot.",
    "late_updates": "Updates that came after their slot.",
    "dropped_messages": "Messages not sent because the broker was away or slow.",
    "lost_trace_rows": "Trace rows that could not be written.",
    "failed_state_writes": "Writes to the state file that failed.",
}
_GAUGES = {
    "connected": ("broker_connected", "1 while the broker is reachable."),
    "sensor_count": ("sensors", "Sensors served."),
    "budget": ("budget_commands", "The most commands allowed in a slot."),
    "mean_on_demand_aoi": ("mean_on_demand_aoi_slots", "Mean on-demand AoI since the start, per sensor and slot."),
    "lower_bound": ("lower_bound_slots", "The model's lower bound on that mean."),
}


class _Figures(Collector):
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        figures = self._snapshot.figures
        for name, text in _COUNTERS.items():
            yield CounterMetricFamily(f"freshgate_{name}", text, figures[name])
        for key, (name, text) in _GAUGES.items():
            if figures.get(key) is not None:
                yield GaugeMetricFamily(f"freshgate_{name}", text, float(figures[key]))
        rejected = CounterMetricFamily("freshgate_rejected_messages", "Messages refused, by cause.", labels=["reason"])
        for reason, count in figures["rejected"].items():
            rejected.add_metric([reason], count)
        yield rejected
        ages = GaugeMetricFamily("freshgate_fleet_aoi_slots", "The sensors' present AoI.", labels=["statistic"])
        for name, share in (("median", 0.5), ("p90", 0.9), ("max", 1)):
            ages.add_metric([name], float(np.quantile(self._snapshot.aoi, share)))
        yield ages


def render_metrics(snapshot: Snapshot) -> bytes:
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_Figures(snapshot))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
