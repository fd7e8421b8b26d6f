"""A worker's own state for Prometheus."""

import time
from collections.abc import Iterator

from fastapi import FastAPI, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from heatpilot.adapters.fleet.shard_service import ShardService

_COUNTERS = {
    "received_messages": "Reports, wishes and shares.",
    "received_bytes": "Their payloads.",
    "sent_messages": "Commands and flexibility.",
    "sent_bytes": "Their payloads.",
    "refusals": "Messages and readings that were refused.",
}


class _Metrics(Collector):
    def __init__(self, service: ShardService) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        shard = self._service.shard
        offer, share = shard.latest, shard.share
        values, tanks = ({}, None) if offer is None else (offer.values, offer.tanks)
        share_mw = share.electricity_mw if share and time.time() < share.valid_until_s else None
        gauges = {
            "connected": ("1 while it has its broker.", self._service.connection.connected.is_set()),
            "tanks": ("Its tanks.", tanks),
            "silent_tanks": (
                "Those that it does not hear.",
                values.get("silent_tanks", tanks),
            ),
            "share_watts": ("The share that it follows.", _watts(share_mw)),
            "electricity_watts": ("What its tanks draw.", _watts(values.get("electricity_mw"))),
            "least_watts": ("The least that it can follow.", _watts(values.get("least_mw"))),
            "most_watts": ("The most that it can follow.", _watts(values.get("most_mw"))),
        }
        samples = [(GaugeMetricFamily, name, text, value) for name, (text, value) in gauges.items()]
        counted = [(CounterMetricFamily, name, text, shard.counts[name]) for name, text in _COUNTERS.items()]
        for kind, name, text, value in (*samples, *counted):
            if value is not None:
                family = kind(f"heatpilot_worker_{name}", text, labels=["asset", "worker"])
                family.add_metric([shard.name, shard.worker], float(value))
                yield family


def _watts(power_mw: float | None) -> float | None:
    return None if power_mw is None else 1e6 * power_mw


def metrics_app(service: ShardService) -> FastAPI:
    registry = CollectorRegistry()
    registry.register(_Metrics(service))
    ProcessCollector(registry=registry)
    app = FastAPI(openapi_url=None)

    @app.get("/metrics")
    async def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return app
