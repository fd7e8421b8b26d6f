"""The daemon, the plant, the plan and the money for Prometheus, in its base units."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import get_args

import numpy as np
from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from heatpilot.accounting.ledger import Ledger
from heatpilot.adapters.history.progress import Progress
from heatpilot.adapters.metric_names import METRICS
from heatpilot.adapters.web.bodies.market import MarketSummary
from heatpilot.adapters.web.bodies.supply import SupplyView
from heatpilot.adapters.web.views.market import market_summary
from heatpilot.adapters.web.views.status import security_view
from heatpilot.adapters.web.views.supply import supply_views
from heatpilot.controller.alarms.manager import Listed
from heatpilot.controller.events import Dispatch, Effect, Event, Rejected, Solve, Solved, SolveFailed
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.model.alarms import KINDS, PRIORITIES, alarm_kind
from heatpilot.model.assets.buildings import COLD_HOUSES, OFFSET, Buildings
from heatpilot.model.cycle import DispatchInputs
from heatpilot.model.messages.decoded import Rung, Setpoint, State
from heatpilot.model.plan import Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.series import Series
from heatpilot.model.series_names import PRICE
from heatpilot.model.site.forecast import LEADS_H, Skill
from heatpilot.model.site.settings import Mode
from heatpilot.model.site.site import SITE_SOURCE
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import HOUR_S

# The alarms for Prometheus. Counts read 0 while all is well, so that a rule has a series to watch.

_STATES = ("unacknowledged", "acknowledged", "consequence", "shelved")


def alarm_metrics(listed: Sequence[Listed]) -> Iterator[Metric]:
    kinds = Counter(entry.alarm.kind for entry in listed if entry.shelved is None)
    yield _by_label("alarms", {kind: kinds[kind] for kind in (*KINDS, *kinds)})
    counts = Counter((entry.priority, _state(entry)) for entry in listed)
    yield _family("alarms_by_priority", [(labels, counts[labels]) for labels in product(PRIORITIES, _STATES)])
    each = []
    for kind, subject, priority in dict.fromkeys((*e.alarm[:2], e.priority) for e in listed if e.annunciated):
        told = alarm_kind(kind, subject)
        each.append(([kind, subject, priority, told.cause, told.consequence, told.action], 1))
    yield _family("alarm_info", each)


def _state(entry: Listed) -> str:
    if not entry.annunciated:
        return "consequence" if entry.shelved is None else "shelved"
    return "unacknowledged" if entry.acknowledged is None else "acknowledged"


def forecast_metrics(skills: Mapping[str, Skill]) -> Iterator[Metric]:
    errors, coverages = [], []
    for name, skill in skills.items():
        for lead_h, hours, absolute, covered in zip(
            LEADS_H, skill.hours, skill.absolute, skill.covered, strict=False
        ):
            if hours > 0:
                errors.append(([name, f"{lead_h}h"], absolute / hours))
                coverages.append(([name, f"{lead_h}h"], covered / hours))
    yield _family("forecast_error", errors)
    yield _family("forecast_coverage_ratio", coverages)


# The position and the reserves for Prometheus. What is not known has no series.

_WATTS_PER_MW = 1e6
_JOULES_PER_MWH = 3.6e9


def market_metrics(market: MarketSummary | None) -> Iterator[Metric]:
    if market is None:
        return
    if (now := market.now) is not None:
        yield _single("position_watts", now.position_mw * _WATTS_PER_MW)
        yield _single("expected_imbalance_watts", now.imbalance_mw * _WATTS_PER_MW)
        prices = {"pay": now.would_pay_eur_mwh, "take": now.would_take_eur_mwh}
        yield _by_label("intraday_limit_euros_per_mwh", prices)
    ahead = {"short": market.short_mwh, "long": market.long_mwh}
    yield _by_label("imbalance_ahead_joules", ahead, _JOULES_PER_MWH)
    reserves = [
        ([r.name, r.direction, state], mw * _WATTS_PER_MW)
        for r in market.reserves
        for state, mw in (("sold", r.sold_mw), ("held", r.held_mw), ("activated", r.activated_mw))
    ]
    yield _family("reserve_watts", reserves)


# The plant, the plan and the money for Prometheus, in its base units. What is not known has no series.

_GRAMS_PER_T = 1e6
# A point's suffix, with its unit in Prometheus and the factor.
_UNITS = {"_mw": ("watts", 1e6), "_mwh": ("joules", _JOULES_PER_MWH), "_c": ("celsius", 1.0)}
_PRICE_SUFFIX = "_eur_mwh"

Readings = Mapping[str, Mapping[str, float]]


def plant_metrics(daemon: Daemon, prices: Series | None) -> Iterator[Metric]:
    yield from _money(daemon.ledger)
    flagged = [([*key, quality.level], 1.0) for key, quality in daemon.controller.flagged.items()]
    yield _family("point_flagged", flagged)
    if (now_s := daemon.clock.now_s()) is None:
        return
    cycle, plan = daemon.controller.last_cycle, daemon.controller.plan
    if cycle is not None and now_s - cycle.inputs.now_s <= cycle.inputs.timing.stale_s:
        yield from _measured(cycle.inputs)
    losses = security_view(daemon.controller, now_s).items()
    safe = [([network], loss.safe_h * HOUR_S) for network, loss in losses]
    yield _family("heat_safe_seconds", safe)
    lost = [([network], loss.lost_mw * 1e6) for network, loss in losses]
    yield _family("worst_loss_watts", lost)
    yield from _supply(supply_views(daemon))
    if plan is not None and (step := plan.grid.index_at(now_s)) is not None:
        yield from _planned(plan, daemon.controller.shortfall_mw, step, now_s)
    if prices is not None:
        until_s = prices.edges_s[1:][np.isfinite(prices.values)].max(initial=now_s)
        yield _single("prices_ahead_seconds", until_s - now_s)


def _measured(inputs: DispatchInputs) -> Iterator[Metric]:
    readings = {name: inputs.site.assets[name].shown(state.values) for name, state in inputs.states.items()}
    yield from _by_unit("measured", {SITE_SOURCE: inputs.measured, **readings})
    usable = {name for name, state in inputs.states.items() if state.available}
    available = [([name], name in usable) for name in inputs.site.assets]
    yield _family("asset_available", available)
    limits = [
        ([name, way], limit_mw * 1e6)
        for name, limits_mw in inputs.site.grid_limits_mw(inputs.limits_mw).items()
        for way, limit_mw in zip(("import", "export"), limits_mw, strict=True)
        if limit_mw < np.inf
    ]
    yield _family("grid_limit_watts", limits)
    yield from _estimated(inputs.states)
    yield from _houses(inputs, readings)
    fleets = {name: values for name, values in readings.items() if "tanks" in values}
    sizes = [([name], values["tanks"]) for name, values in fleets.items()]
    yield _family("fleet_tanks", sizes)
    flagged = _ending("_tanks", fleets)
    yield _family("fleet_flagged_tanks", flagged)
    meters = _ending("_meters", fleets)
    yield _family("fleet_flagged_meters", meters)


def _estimated(states: Mapping[str, AssetState]) -> Iterator[Metric]:
    capacities = [([name], s.capacity_mw * 1e6) for name, s in states.items() if s.capacity_mw < np.inf]
    yield _family("estimated_capacity_watts", capacities)
    lags = [([name], state.lag_s) for name, state in states.items() if state.lag_s > 0]
    yield _family("estimated_lag_seconds", lags)
    delays = [([name], state.start_delay_s) for name, state in states.items() if state.start_delay_s > 0]
    yield _family("estimated_start_delay_seconds", delays)


def _houses(inputs: DispatchInputs, readings: Readings) -> Iterator[Metric]:
    groups = {n: a for n, a in inputs.site.assets.items() if isinstance(a, Buildings) and n in readings}
    edges = [
        ([name, edge], group.setpoint_c + sign * group.band_k)
        for name, group in groups.items()
        for edge, sign in (("low", -1), ("high", 1))
    ]
    yield _family("comfort_band_celsius", edges)
    offsets = [([name], readings[name][OFFSET]) for name in groups]
    yield _family("house_offset_kelvin", offsets)
    cold = [([name], readings[name][COLD_HOUSES]) for name in groups if COLD_HOUSES in readings[name]]
    yield _family("cold_houses", cold)


def _supply(views: Mapping[str, SupplyView]) -> Iterator[Metric]:
    for metric, key, factor in (
        ("supply_curve_celsius", "curve_c", 1.0),
        ("flow_cubic_meters_per_second", "flow_m3_h", 1 / HOUR_S),
        ("flow_limit_cubic_meters_per_second", "max_flow_m3_h", 1 / HOUR_S),
        ("network_delay_seconds", "delay_h", HOUR_S),
        ("temperature_cycles_used", "cycles_used", 1.0),
        ("temperature_cycles_allowed", "cycles_allowed", 1.0),
    ):
        yield _by_label(metric, {name: getattr(view, key) for name, view in views.items()}, factor)
    points = [([name, p.name], p.margin_k) for name, view in views.items() for p in view.points]
    margins = [(labels, margin_k) for labels, margin_k in points if margin_k is not None]
    yield _family("critical_point_margin_kelvin", margins)


def _planned(plan: Plan, shortfall_mw: Floats, step: int, now_s: float) -> Iterator[Metric]:
    series = {name: float(values[step]) for name, values in plan.series.items() if "/" not in name}
    assets = {name: {k: float(v[step]) for k, v in columns.items()} for name, columns in plan.assets.items()}
    yield from _by_unit("planned", {SITE_SOURCE: series, **assets})
    prices = [([n.removesuffix(_PRICE_SUFFIX)], v) for n, v in series.items() if n.endswith(_PRICE_SUFFIX)]
    yield _family("price_euros_per_mwh", prices)
    marginal = [([name], network.marginal_eur_mwh[step]) for name, network in plan.networks.items()]
    yield _family("marginal_heat_cost_euros_per_mwh", marginal)
    yield _single("plan_cost_euros", plan.cost_eur)
    yield _single("plan_gap_ratio", plan.gap)
    hours_left = np.diff(np.maximum(plan.grid.edges_s, now_s)) / HOUR_S
    short_joules = float(shortfall_mw @ hours_left) * _JOULES_PER_MWH
    yield _single("shortfall_ahead_joules", short_joules)


def _money(ledger: Ledger) -> Iterator[Metric]:
    # Gauges, since earnings lower them.
    parts = [(["electricity"], ledger.electricity_eur), (["running"], ledger.running_eur)]
    yield _family("cost_euros", parts)
    yield _single("co2_grams", ledger.co2_t * _GRAMS_PER_T)
    if (saving := ledger.saving) is not None:
        yield _single("estimated_saving_euros", saving.saving_eur)
        period_s = saving.end_s - saving.start_s
        yield _single("estimated_saving_period_seconds", period_s)


def _by_unit(prefix: str, readings: Readings) -> Iterator[Metric]:
    for suffix, (unit, factor) in _UNITS.items():
        samples = [(labels, value * factor) for labels, value in _ending(suffix, readings)]
        yield _family(f"{prefix}_{unit}", samples)


def _ending(suffix: str, readings: Readings) -> Iterator[tuple[list[str], float]]:
    for asset, values in readings.items():
        for point, value in values.items():
            if point.endswith(suffix) and not point.endswith(_PRICE_SUFFIX):
                yield [asset, point.removesuffix(suffix)], value


def _family(name: str, samples: Iterable[tuple[Sequence[str], float]]) -> Metric:
    labels, text = METRICS[name]
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"heatpilot_{name}", text, labels=labels.split())
    for values, sample in samples:
        family.add_metric(values, sample)
    return family


def _single(name: str, value: float) -> Metric:
    return _family(name, [([], value)])


def _by_label(name: str, values: Mapping[str, float | None], factor: float = 1.0) -> Metric:
    return _family(name, [([label], v * factor) for label, v in values.items() if v is not None])


CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_SOLVE_BUCKETS_S = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)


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
            METRICS["solve_duration_seconds"][1],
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
        yield _one_of("mode", get_args(Mode), daemon.controller.operators.site_mode)
        yield _one_of("rung", get_args(Rung), daemon.status.rung or "local")
        yield from alarm_metrics(daemon.controller.alarm_manager.listed)
        yield _single("broker_connected", "broker" not in daemon.problems)
        yield _single("last_dispatch_timestamp_seconds", self._dispatched_s)
        yield _single("plans_total", counts.plans)
        yield _single("fallbacks_total", counts.fallbacks)
        yield _single("guard_actions_total", counts.guard_actions)
        yield _by_label("rejected_messages_total", self._rejected)
        yield _by_label("setpoints_total", self._sent)
        yield self._in_force()
        yield _single("dispatch_cycles_total", self._cycles)
        yield _single("leader", not daemon.standby)
        for observer in daemon.observers:
            if isinstance(observer, Progress):
                yield from _history(observer)
        if not daemon.standby:  # or a panel would show the plant twice
            yield from plant_metrics(daemon, self._prices)
            yield from market_metrics(market_summary(daemon.controller, daemon.clock.now_s()))
            yield from forecast_metrics(daemon.controller.skills)

    def _in_force(self) -> Metric:
        now_s = self._daemon.clock.now_s() or 0.0
        valid = {asset: s.values for asset, s in self._setpoints.items() if now_s < s.valid_until_s}
        powers = [(labels, mw * _WATTS_PER_MW) for labels, mw in _ending("_mw", valid)]
        return _family("setpoint_watts", powers)


def _history(progress: Progress) -> Iterator[Metric]:
    yield _single("history_lag_seconds", progress.lag_s)
    points = {"written": progress.written_points, "refused": progress.refused_points}
    yield _by_label("history_points_total", points)
    yield _single("history_lost_records_total", progress.lost_records)


def _one_of(label: str, names: Sequence[str], present: str) -> Metric:
    return _by_label(label, {name: name == present for name in names})
