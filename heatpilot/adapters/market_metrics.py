"""The position and the reserves for Prometheus. What is not known has no series."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric

from heatpilot.adapters.web.bodies import MarketSummary

_WATTS_PER_MW = 1e6
_JOULES_PER_MWH = 3.6e9


def market_metrics(market: MarketSummary | None) -> Iterator[Metric]:
    if market is None:
        return
    if (now := market.now) is not None:
        yield GaugeMetricFamily(
            "heatpilot_position_watts",
            "Bought, with trades and activations.",
            now.position_mw * _WATTS_PER_MW,
        )
        yield GaugeMetricFamily(
            "heatpilot_expected_imbalance_watts", "Planned beyond that.", now.imbalance_mw * _WATTS_PER_MW
        )
        prices = {"pay": now.would_pay_eur_mwh, "take": now.would_take_eur_mwh}
        yield _by_side(
            "intraday_limit_euros_per_mwh", "What it would pay for more, or take for less.", prices
        )
    ahead = {"short": market.short_mwh, "long": market.long_mwh}
    yield _by_side("imbalance_ahead_joules", "In the rest of the plan.", ahead, _JOULES_PER_MWH)
    reserves = GaugeMetricFamily(
        "heatpilot_reserve_watts", "Sold, held and activated now.", labels=["reserve", "direction", "state"]
    )
    for r in market.reserves:
        for state, mw in (("sold", r.sold_mw), ("held", r.held_mw), ("activated", r.activated_mw)):
            reserves.add_metric([r.name, r.direction, state], mw * _WATTS_PER_MW)
    yield reserves


def _by_side(name: str, text: str, values: dict[str, float | None], factor: float = 1.0) -> Metric:
    gauge = GaugeMetricFamily(f"heatpilot_{name}", text, labels=["side"])
    for side, value in values.items():
        if value is not None:
            gauge.add_metric([side], value * factor)
    return gauge
