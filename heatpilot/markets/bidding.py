"""Turns plans for a range of prices into a bid's curves. Every bid is validated here before it is sent."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from heatpilot.model.market.day_ahead import Bid, BidPeriod, BlockOrder, Rules, day_span_s, delivery_day
from heatpilot.model.market.reserves import gates
from heatpilot.model.plan import Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.series import Series
from heatpilot.model.series_names import PRICE
from heatpilot.model.site.forecast import quantile_names
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Snapshot
from heatpilot.model.time import format_time

# Stands between a bid and the outside. It knows the rules and the plant's limits, and trusts no curve.

# Around the forecast price, a bid may differ from the plan by this share of the plant's range.
_FROM_PLAN = 0.1
_LEAST_BAND_EUR_MWH = 3.0


def purchase_range_mw(snapshot: Snapshot, plan: Plan, edges_s: Floats) -> tuple[Floats, Floats]:
    """The least and the most that the assets in service could draw in each period."""
    site, grid = snapshot.site, plan.grid
    ranges_mw = np.zeros((2, len(grid)))
    for step in np.flatnonzero((grid.ends_s > edges_s[0]) & (grid.starts_s < edges_s[-1])):
        conditions = {name: float(values[step]) for name, values in plan.series.items()}
        behind_mw = {name: np.zeros(2) for name in site.grid_connections}
        for name, asset in site.assets.items():
            state, holds = snapshot.states.get(name), snapshot.holds_of(name)
            held = any(
                hold.start_s < grid.ends_s[step] and hold.end_s > grid.starts_s[step] for hold in holds
            )
            planned_mw = float(plan.assets[name]["electricity_mw"][step])
            ends_mw = np.zeros(2)
            if state is not None and state.available and not held:
                for rated, now in zip(
                    asset.actuators({}), asset.actuators(conditions, state.values), strict=True
                ):
                    reach = np.array([min(rated.low, now.low), max(rated.high, now.high)])
                    drawn_mw = np.sort(reach * now.electricity_per_unit)
                    ends_mw = (
                        np.maximum(ends_mw, drawn_mw * [0, 1]) if now.apart_from_main else ends_mw + drawn_mw
                    )
            elif state is None or held:  # it follows its hold, or its own control
                ends_mw += planned_mw
            behind_mw[asset.connection] += ends_mw
        for name, connection in site.grid_connections.items():
            ranges_mw[:, step] += behind_mw[name].clip(
                -connection.export_limit_mw(conditions), connection.import_limit_mw(conditions)
            )
    return Series(grid.edges_s, ranges_mw[0]).means(edges_s), Series(grid.edges_s, ranges_mw[1]).means(
        edges_s
    )


class NearPlan(NamedTuple):
    """A bid buys at least `least_mw` at the low prices, and at most `most_mw` at the high ones."""

    low_prices: Floats
    least_mw: Floats
    high_prices: Floats
    most_mw: Floats
    planned_mw: Floats


def near_plan(plan: Plan, edges_s: Floats, range_mw: Floats) -> NearPlan:
    """The prices are the forecast's quantiles. Between them, a sound bid comes close to the plan."""
    forecast = plan.series[PRICE]
    low, high = (plan.series.get(name, forecast) for name in quantile_names(PRICE))
    low, high, planned_mw = (
        Series(plan.grid.edges_s, values).means(edges_s)
        for values in (
            np.minimum(low, forecast - _LEAST_BAND_EUR_MWH),
            np.maximum(high, forecast + _LEAST_BAND_EUR_MWH),
            plan.total("electricity_mw"),
        )
    )
    slack_mw = _FROM_PLAN * range_mw
    return NearPlan(low, planned_mw - slack_mw, high, planned_mw + slack_mw, planned_mw)


def extent_mw(blocks: Sequence[BlockOrder], edges_s: Floats) -> tuple[Floats, Floats]:
    """In each period, the sum of all sales, which is negative, and that of all purchases."""
    volumes_mw = np.zeros((len(blocks), len(edges_s) - 1))
    for row_mw, block in zip(volumes_mw, blocks, strict=True):
        row_mw[edges_s.searchsorted(block.start_s) :][: len(block.buy_mw)] = block.buy_mw
    return np.minimum(volumes_mw, 0.0).sum(axis=0), np.maximum(volumes_mw, 0.0).sum(axis=0)


def problem_in(bid: Bid, snapshot: Snapshot, plan: Plan, day: date) -> str | None:
    """Why it must not be sent."""
    site = snapshot.site
    edges_s, rules = site.bid_edges_s(day), site.market.rules_on(day)
    if [period.start_s for period in bid.periods] != edges_s[:-1].tolist():
        return f"its periods are not the {len(edges_s) - 1} of {day}"
    for block in bid.blocks:
        if (problem := malformed_block(block, edges_s, rules)) is not None:
            return f"in the block from {format_time(block.start_s)} {problem}"
    for period in bid.periods:
        if (problem := malformed(period.points, rules)) is not None:
            return f"at {format_time(period.start_s)} {problem}"
    least_mw, most_mw = purchase_range_mw(snapshot, plan, edges_s)
    sold_mw, bought_mw = extent_mw(bid.blocks, edges_s)
    near = near_plan(plan, edges_s, most_mw - least_mw)
    when_low_mw, when_high_mw = bid.cleared_mw(near.low_prices), bid.cleared_mw(near.high_prices)
    for at, period in enumerate(bid.periods):
        top_mw, bottom_mw = period.points[0][1] + bought_mw[at], period.points[-1][1] + sold_mw[at]
        # A fixed volume between two ticks can only be rounded to one of them.
        free_mw = most_mw[at] - least_mw[at] - (bought_mw[at] - sold_mw[at])
        over_mw = 1e-6 if free_mw >= rules.tick_mw else rules.tick_mw
        if max(top_mw - most_mw[at], least_mw[at] - bottom_mw) > over_mw:
            can = f"the plant can take {least_mw[at]:.6g} to {most_mw[at]:.6g}"
            return f"at {format_time(period.start_s)} it buys {bottom_mw:g} to {top_mw:g} MW, and {can}"
        # A limit on its points may move a step along the prices.
        is_cut = len(period.points) == rules.max_points
        high_mw, low_mw = (top_mw, bottom_mw) if is_cut else (when_low_mw[at], when_high_mw[at])
        if max(near.least_mw[at] - high_mw, low_mw - near.most_mw[at]) > rules.tick_mw:
            buys = f"it buys {low_mw:.6g} to {high_mw:.6g} MW, and the plan {near.planned_mw[at]:.6g}"
            return f"at {format_time(period.start_s)}, around the forecast price, {buys}"
    return None


def malformed_block(block: BlockOrder, edges_s: Floats, rules: Rules) -> str | None:
    volumes_mw = np.array(block.buy_mw)
    if not np.isfinite([*volumes_mw, block.price_eur_mwh]).all():
        return "a number is not finite"
    if (volumes_mw > 0).any() == (volumes_mw < 0).any():
        return "the volumes are not either a purchase or a sale"
    if edges_s[(edges_s >= block.start_s) & (edges_s <= block.end_s)].tolist() != block.edges_s.tolist():
        return "the volumes are not one for each of its periods within the day"
    if not rules.floor_eur_mwh <= block.price_eur_mwh <= rules.cap_eur_mwh:
        return f"the price is not within {rules.floor_eur_mwh:g} to {rules.cap_eur_mwh:g} EUR/MWh"
    ticks = np.append(volumes_mw / rules.tick_mw, block.price_eur_mwh / rules.tick_eur_mwh)
    return "a number is not on the ticks" if np.abs(ticks - ticks.round()).max() > 1e-4 else None


def malformed(points: tuple[tuple[float, float], ...], rules: Rules) -> str | None:
    if not 2 <= len(points) <= rules.max_points or not np.isfinite(points).all():
        return f"it is not 2 to {rules.max_points} points of finite numbers"
    lowest, highest = points[0][0] - rules.floor_eur_mwh, rules.cap_eur_mwh - points[-1][0]
    if not all(-1e-9 <= inside < rules.tick_eur_mwh for inside in (lowest, highest)):
        return f"it does not run from {rules.floor_eur_mwh:g} to {rules.cap_eur_mwh:g} EUR/MWh"
    if any(dearer <= price or more > volume for (price, volume), (dearer, more) in pairwise(points)):
        return "its prices do not rise, or its purchase does"
    ticks = np.array(points) / (rules.tick_eur_mwh, rules.tick_mw)
    return "a point is not on the ticks" if np.abs(ticks - ticks.round()).max() > 1e-4 else None


def markets_due(site: Site, now_s: float) -> list[str | None]:
    """The gates for tomorrow that are about to close, in their order.

    Each goes by the first of its reserves, or by None for the day-ahead auction.
    """
    if not site.reserves and not site.market.has_position:
        return []
    day, lead_s = delivery_day(now_s) + timedelta(days=1), max(site.market.bid_lead_s, site.control.step_s)
    gates_s: dict[str | None, float] = {names[0]: s for s, names in gates(site.reserves, day).items()}
    if site.market.has_position:
        gates_s[None] = site.market.gate_closure_s(day)
    return [name for name in sorted(gates_s, key=gates_s.__getitem__) if 0 < gates_s[name] - now_s <= lead_s]


def covers(plan: Plan, day: date) -> bool:
    start_s, end_s = day_span_s(day)
    return bool(plan.grid.edges_s[0] <= start_s and end_s <= plan.grid.edges_s[-1])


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
    if plans[0].status == "rules":
        # At lower prices, rules fill a store early and then buy less. A curve never rises, so that would
        # pull it below the plan, and the bid would be held back.
        no_less_mw, no_more_mw = np.maximum(volumes_mw, volumes_mw[0]), np.minimum(volumes_mw, volumes_mw[0])
        volumes_mw = np.where(prices < prices[0], no_less_mw, no_more_mw)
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
    misses = [_miss(*points[at : at + 3]) for at in range(len(points) - 2)]
    while misses and ((least := min(misses)) <= 0 or len(points) > rules.max_points):
        gone = misses.index(least)
        del points[gone + 1], misses[gone]
        for at in range(max(gone - 1, 0), min(gone + 1, len(misses))):
            misses[at] = _miss(*points[at : at + 3])
    return tuple(
        (round(tick * rules.tick_eur_mwh, 4) + 0.0, round(float(lot) * rules.tick_mw, 6) + 0.0)
        for tick, lot in points
    )


def _miss(before: tuple[float, float], point: tuple[float, float], after: tuple[float, float]) -> float:
    """The area by which the curve changes without the point."""
    (x0, y0), (x1, y1), (x2, y2) = before, point, after
    return abs((x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0))
