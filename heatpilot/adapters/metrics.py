"""The daemon's state for Prometheus."""

import time
from collections.abc import Iterator, Sequence
from typing import get_args

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from heatpilot.adapters.alarm_metrics import alarm_metrics
from heatpilot.adapters.forecast_metrics import forecast_metrics
from heatpilot.adapters.history.progress import Progress
from heatpilot.adapters.market_metrics import market_metrics
from heatpilot.adapters.plant_metrics import plant_metrics
from heatpilot.adapters.web.market_view import market_summary
from heatpilot.controller.daemon import Daemon
from heatpilot.controller.effects import Effect, Rejected, Solve
from heatpilot.controller.events import Dispatch, Event, Solved, SolveFailed
from heatpilot.model.messages import Rung, Setpoint, State
from heatpilot.model.series import Series
from heatpilot.model.series_names import PRICE
from heatpilot.model.settings import Mode

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_SOLVE_BUCKETS_S = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)
_WATTS_PER_MW = 1e6


class Metrics(Collector):
    """Labels come from the site file and from fixed words, so no sender can add series."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._rejected: dict[str, int] = {}
        self._sent = dict.fromkeys(daemon.controller.site.assets, 0)
        self._setpoints: dict[str, Setpoint] = {}
        self._dispatched_s = 0.0
        self._cycles = 0
        self._prices: Series | None = None
        self._solve_began_s: float | None = None
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self._solve_seconds = Histogram(
            "heatpilot_solve_duration_seconds",
            "Real time from asking for a plan to its outcome.",
            buckets=_SOLVE_BUCKETS_S,
            registry=self._registry,
        )

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def observe(self, event: Event | None, effects: Sequence[Effect], now_s: float | None) -> None:
        if isinstance(event, Dispatch) and now_s is not None:
            self._dispatched_s = now_s
            self._cycles += 1
        elif isinstance(event, Solved | SolveFailed) and self._solve_began_s is not None:
            self._solve_seconds.observe(time.monotonic() - self._solve_began_s)
            self._solve_began_s = None
        for effect in effects:
            match effect:
                case Solve(snapshot=snapshot):
                    self._prices = snapshot.published.get(PRICE)
                    self._solve_began_s = time.monotonic()
                case Rejected(fault=fault):
                    self._rejected[fault] = self._rejected.get(fault, 0) + 1
                case Setpoint(asset=asset):
                    self._sent[asset] = self._sent.get(asset, 0) + 1
                    self._setpoints[asset] = effect

    def collect(self) -> Iterator[Metric]:
        daemon, counts = self._daemon, self._daemon.controller.counts
        yield _one_of("state", get_args(State), daemon.status.state)
        yield _one_of("mode", get_args(Mode), daemon.controller.desk.site_mode)
        yield _one_of("rung", get_args(Rung), daemon.status.rung or "local")
        yield from alarm_metrics(daemon.controller.annunciator.listed)
        yield GaugeMetricFamily(
            "heatpilot_broker_connected", "1 while subscribed at the broker.", "broker" not in daemon.problems
        )
        yield GaugeMetricFamily(
            "heatpilot_last_dispatch_timestamp_seconds",
            "The daemon's time at the last dispatch cycle; 0 before the first.",
            self._dispatched_s,
        )
        yield CounterMetricFamily("heatpilot_plans", "Plans made.", counts.plans)
        yield CounterMetricFamily(
            "heatpilot_fallbacks", "Plans due for which the solver gave no result.", counts.fallbacks
        )
        yield CounterMetricFamily(
            "heatpilot_guard_actions", "Setpoints that the guard changed or withheld.", counts.guard_actions
        )
        yield _counted("heatpilot_rejected_messages", "Messages refused.", "fault", self._rejected)
        yield _counted("heatpilot_setpoints", "Setpoints issued.", "asset", self._sent)
        yield self._in_force()
        yield CounterMetricFamily("heatpilot_dispatch_cycles", "Dispatch cycles run.", self._cycles)
        yield GaugeMetricFamily("heatpilot_leader", "1 unless it stands by.", not daemon.standby)
        for observer in daemon.observers:
            if isinstance(observer, Progress):
                yield from _history(observer)
        if not daemon.standby:  # or a panel would show the plant twice
            yield from plant_metrics(daemon, self._prices)
            yield from market_metrics(market_summary(daemon.controller, daemon.clock.now_s()))
            yield from forecast_metrics(daemon.controller.skills)

    def _in_force(self) -> Metric:
        gauge = GaugeMetricFamily(
            "heatpilot_setpoint_watts", "Each power setpoint, until it expires.", labels=["asset", "point"]
        )
        now_s = self._daemon.clock.now_s() or 0.0
        for asset, setpoint in self._setpoints.items():
            for point, value in setpoint.values.items():
                if point.endswith("_mw") and now_s < setpoint.valid_until_s:
                    gauge.add_metric([asset, point.removesuffix("_mw")], value * _WATTS_PER_MW)
        return gauge


def _history(progress: Progress) -> Iterator[Metric]:
    yield GaugeMetricFamily(
        "heatpilot_history_lag_seconds", "How far the history is behind the journal.", progress.lag_s
    )
    points = {"written": progress.written_points, "refused": progress.refused_points}
    yield _counted("heatpilot_history_points", "Points that the database answered.", "outcome", points)
    yield CounterMetricFamily(
        "heatpilot_history_lost_records", "Records pruned or damaged while unsent.", progress.lost_records
    )


def _one_of(label: str, names: Sequence[str], present: str) -> Metric:
    gauge = GaugeMetricFamily(f"heatpilot_{label}", f"1 for the present {label}.", labels=[label])
    for name in names:
        gauge.add_metric([name], name == present)
    return gauge


def _counted(name: str, text: str, label: str, counts: dict[str, int]) -> Metric:
    counter = CounterMetricFamily(name, text, labels=[label])
    for value, count in counts.items():
        counter.add_metric([value], count)
    return counter
