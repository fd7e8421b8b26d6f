"""Turns plans for a range of prices into the curves of a bid, as the auction's rules allow them."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from heatpilot.markets.bid_check import purchase_range_mw
from heatpilot.model.arrays import Floats
from heatpilot.model.market import Bid, BidPeriod, day_span_s, delivery_day
from heatpilot.model.market_rules import Rules
from heatpilot.model.plan import Plan
from heatpilot.model.series import Series
from heatpilot.model.series_names import PRICE
from heatpilot.model.site import Site
from heatpilot.model.snapshot import Snapshot


def markets_due(site: Site, now_s: float) -> list[str | None]:
    """The reserves, then None for the day-ahead auction, whose gates for tomorrow are about to close."""
    if not site.reserves and not site.market.has_position:
        return []
    day, lead_s = delivery_day(now_s) + timedelta(days=1), max(site.market.bid_lead_s, site.control.step_s)
    gates_s: dict[str | None, float] = {name: one.gate_closure_s(day) for name, one in site.reserves.items()}
    if site.market.has_position:
        gates_s[None] = site.market.gate_closure_s(day)
    return [name for name, gate_s in gates_s.items() if 0 < gate_s - now_s <= lead_s]


def covers(plan: Plan, day: date) -> bool:
    start_s, end_s = day_span_s(day)
    return bool(plan.grid.edges_s[0] <= start_s and end_s <= plan.grid.edges_s[-1])


def planned_for(plan: Plan, day: date, column: str) -> Series:
    """The sum of a column over the assets that have it, for as much of the day as the plan covers."""
    return Series(plan.grid.edges_s, plan.total(column)).between(*day_span_s(day))


def make_bid(snapshot: Snapshot, plans: Sequence[Plan], day: date) -> Bid:
    """Each plan gives each curve a point, at the price that it assumed. One plan gives fixed volumes."""
    site = snapshot.site
    edges_s, rules = site.bid_edges_s(day), site.market.rules_on(day)
    prices, volumes_mw = (
        np.array(
            [
                Series(plan.grid.edges_s, values).means(edges_s)
                for plan, values in zip(plans, each, strict=True)
            ]
        )
        for each in ([p.series[PRICE] for p in plans], [p.total("electricity_mw") for p in plans])
    )
    least_mw, most_mw = purchase_range_mw(snapshot, plans[0], edges_s)
    periods = (
        BidPeriod(start_s, curve(prices[:, at], volumes_mw[:, at], least_mw[at], most_mw[at], rules))
        for at, start_s in enumerate(edges_s[:-1].tolist())
    )
    return Bid(snapshot.time_s, tuple(periods))


def curve(
    prices: Floats, volumes_mw: Floats, least_mw: float, most_mw: float, rules: Rules
) -> tuple[tuple[float, float], ...]:
    """On the ticks, from the floor to the cap, never rising, and with no needless point."""
    floor = int(np.ceil(rules.floor_eur_mwh / rules.tick_eur_mwh - 1e-6))
    cap = int(np.floor(rules.cap_eur_mwh / rules.tick_eur_mwh + 1e-6))
    order = np.lexsort((-volumes_mw, prices))
    ticks, first = np.unique((prices[order] / rules.tick_eur_mwh).round().clip(floor, cap), return_index=True)
    lots = np.minimum.accumulate((volumes_mw[order] / rules.tick_mw).round())[first]
    # Rounding must not take it past what the plant can do. A true excess is left for the check to find.
    if most_mw - least_mw >= rules.tick_mw:
        lots -= (lots * rules.tick_mw > most_mw + 1e-6) * 1.0 - (lots * rules.tick_mw < least_mw - 1e-6)
    lots = np.minimum.accumulate(lots)
    points = list({floor: lots[0], **dict(zip(ticks.tolist(), lots, strict=True)), cap: lots[-1]}.items())
    while len(points) > 2:
        misses = [_miss(*points[at - 1 : at + 2]) for at in range(1, len(points) - 1)]
        if min(misses) > 0 and len(points) <= rules.max_points:
            break
        del points[1 + misses.index(min(misses))]
    return tuple(
        (round(tick * rules.tick_eur_mwh, 4) + 0.0, round(float(lot) * rules.tick_mw, 6) + 0.0)
        for tick, lot in points
    )


def _miss(before: tuple[float, float], point: tuple[float, float], after: tuple[float, float]) -> float:
    """The area by which the curve changes without the point."""
    (x0, y0), (x1, y1), (x2, y2) = before, point, after
    return abs((x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0))
