"""The plant, the plan and the money for Prometheus, in its base units. What is not known has no series."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from prometheus_client.core import GaugeMetricFamily, Metric

from heatpilot.accounting.ledger import Ledger
from heatpilot.adapters.web.security_view import security_view
from heatpilot.controller.daemon import Daemon
from heatpilot.model.assets.buildings import COLD_HOUSES, OFFSET, Buildings
from heatpilot.model.plan import Plan
from heatpilot.model.series import Series
from heatpilot.model.site import SITE_SOURCE
from heatpilot.model.situation import Situation
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import HOUR_S

_JOULES_PER_MWH = 3.6e9
_GRAMS_PER_T = 1e6
# A point's suffix, with its unit in Prometheus and the factor.
_UNITS = {"_mw": ("watts", 1e6), "_mwh": ("joules", _JOULES_PER_MWH), "_c": ("celsius", 1.0)}
_PRICE_SUFFIX = "_eur_mwh"

Readings = Mapping[str, Mapping[str, float]]


def plant_metrics(daemon: Daemon, prices: Series | None) -> Iterator[Metric]:
    yield from _money(daemon.ledger)
    if (now_s := daemon.clock.now_s()) is None:
        return
    cycle, plan = daemon.controller.last_cycle, daemon.controller.plan
    if cycle is not None and now_s - cycle.situation.now_s <= cycle.situation.timing.stale_s:
        yield from _measured(cycle.situation)
    losses = security_view(daemon.controller, now_s).items()
    safe = [([network], loss.safe_h * HOUR_S) for network, loss in losses]
    yield _family("heat_safe_seconds", "After the worst loss, up to the horizon.", ["network"], safe)
    lost = [([network], loss.lost_mw * 1e6) for network, loss in losses]
    yield _family("worst_loss_watts", "The heat that the worst loss would take away.", ["network"], lost)
    if plan is not None and (step := plan.grid.index_at(now_s)) is not None:
        yield from _planned(plan, step, now_s)
    if prices is not None:
        until_s = prices.edges_s[1:][np.isfinite(prices.values)].max(initial=now_s)
        yield _gauge("prices_ahead_seconds", "How far ahead the price is published.", until_s - now_s)


def _measured(situation: Situation) -> Iterator[Metric]:
    readings = {name: state.values for name, state in situation.states.items()}
    yield from _by_unit("measured", "Trusted measurements.", {SITE_SOURCE: situation.measured, **readings})
    usable = {name for name, state in situation.states.items() if state.available}
    available = [([name], name in usable) for name in situation.site.assets]
    yield _family("asset_available", "1 with trusted telemetry and no trip.", ["asset"], available)
    limits = [
        ([name, way], limit_mw * 1e6)
        for name, limits_mw in situation.site.grid_limits_mw(situation.limits_mw).items()
        for way, limit_mw in zip(("import", "export"), limits_mw, strict=True)
        if limit_mw < np.inf
    ]
    yield _family("grid_limit_watts", "The limits in force.", ["connection", "direction"], limits)
    yield from _estimated(situation.states)
    yield from _houses(situation, readings)
    fleets = {name: values for name, values in readings.items() if "tanks" in values}
    sizes = [([name], values["tanks"]) for name, values in fleets.items()]
    yield _family("fleet_tanks", "Tanks in a fleet.", ["asset"], sizes)
    flagged = _ending("_tanks", fleets)
    yield _family(
        "fleet_flagged_tanks", "Tanks with a flag. One may have several.", ["asset", "flag"], flagged
    )


def _estimated(states: Mapping[str, AssetState]) -> Iterator[Metric]:
    capacities = [([name], s.capacity_mw * 1e6) for name, s in states.items() if s.capacity_mw < np.inf]
    yield _family(
        "estimated_capacity_watts", "What a unit gives, if below its rating.", ["asset"], capacities
    )
    lags = [([name], state.lag_s) for name, state in states.items() if state.lag_s > 0]
    yield _family("estimated_lag_seconds", "The time constant with which it follows.", ["asset"], lags)
    delays = [([name], state.start_delay_s) for name, state in states.items() if state.start_delay_s > 0]
    yield _family("estimated_start_delay_seconds", "From a start to its first output.", ["asset"], delays)


def _houses(situation: Situation, readings: Readings) -> Iterator[Metric]:
    groups = {n: a for n, a in situation.site.assets.items() if isinstance(a, Buildings) and n in readings}
    edges = [
        ([name, edge], group.setpoint_c + sign * group.band_k)
        for name, group in groups.items()
        for edge, sign in (("low", -1), ("high", 1))
    ]
    yield _family("comfort_band_celsius", "The band of a group of houses.", ["asset", "edge"], edges)
    offsets = [([name], readings[name][OFFSET]) for name in groups]
    yield _family("house_offset_kelvin", "The offset that the thermostats report.", ["asset"], offsets)
    cold = [([name], readings[name][COLD_HOUSES]) for name in groups if COLD_HOUSES in readings[name]]
    yield _family("cold_houses", "Houses below their band.", ["asset"], cold)


def _planned(plan: Plan, step: int, now_s: float) -> Iterator[Metric]:
    series = {name: float(values[step]) for name, values in plan.series.items() if "/" not in name}
    assets = {name: {k: float(v[step]) for k, v in columns.items()} for name, columns in plan.assets.items()}
    yield from _by_unit("planned", "The plan's present step.", {SITE_SOURCE: series, **assets})
    prices = [([n.removesuffix(_PRICE_SUFFIX)], v) for n, v in series.items() if n.endswith(_PRICE_SUFFIX)]
    yield _family("price_euros_per_mwh", "The prices of the plan's present step.", ["series"], prices)
    marginal = [([name], network.marginal_eur_mwh[step]) for name, network in plan.networks.items()]
    yield _family("marginal_heat_cost_euros_per_mwh", "The cost of more heat now.", ["network"], marginal)
    yield _gauge("plan_cost_euros", "The plan's cost over its horizon.", plan.cost_eur)
    yield _gauge("plan_gap_ratio", "How far the plan may be from the optimum.", plan.gap)
    hours_left = np.diff(np.maximum(plan.grid.edges_s, now_s)) / HOUR_S
    short_joules = float(plan.unmet_mw @ hours_left) * _JOULES_PER_MWH
    yield _gauge("shortfall_ahead_joules", "Heat that the rest of the plan leaves unmet.", short_joules)


def _money(ledger: Ledger) -> Iterator[Metric]:
    # Gauges, since earnings lower them.
    parts = [(["electricity"], ledger.electricity_eur), (["running"], ledger.running_eur)]
    yield _family("cost_euros", "Paid less earned since the daemon began.", ["part"], parts)
    yield _gauge("co2_grams", "Emitted since the daemon began.", ledger.co2_t * _GRAMS_PER_T)
    if (saving := ledger.saving) is not None:
        yield _gauge("estimated_saving_euros", "An estimate, against simulated rules.", saving.saving_eur)
        period_s = saving.end_s - saving.start_s
        yield _gauge("estimated_saving_period_seconds", "The period of that estimate.", period_s)


def _by_unit(prefix: str, text: str, readings: Readings) -> Iterator[Metric]:
    for suffix, (unit, factor) in _UNITS.items():
        samples = [(labels, value * factor) for labels, value in _ending(suffix, readings)]
        yield _family(f"{prefix}_{unit}", text, ["asset", "point"], samples)


def _ending(suffix: str, readings: Readings) -> Iterator[tuple[list[str], float]]:
    for asset, values in readings.items():
        for point, value in values.items():
            if point.endswith(suffix) and not point.endswith(_PRICE_SUFFIX):
                yield [asset, point.removesuffix(suffix)], value


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"heatpilot_{name}", text, value)


def _family(name: str, text: str, labels: list[str], samples: Iterable[tuple[list[str], float]]) -> Metric:
    gauge = GaugeMetricFamily(f"heatpilot_{name}", text, labels=labels)
    for values, sample in samples:
        gauge.add_metric(values, sample)
    return gauge
