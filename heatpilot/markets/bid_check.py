"""Stands between a bid and the outside. It knows the rules and the plant's limits, and trusts no curve."""

from datetime import date
from itertools import pairwise

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.market import Bid
from heatpilot.model.market_rules import Rules
from heatpilot.model.plan import Plan
from heatpilot.model.series import Series
from heatpilot.model.series_names import PRICE
from heatpilot.model.snapshot import Snapshot
from heatpilot.model.time import format_time

# At the forecast price, a curve may differ from the plan by this share of the plant's range.
_FROM_PLAN = 0.1


def purchase_range_mw(snapshot: Snapshot, plan: Plan, edges_s: Floats) -> tuple[Floats, Floats]:
    """The least and the most that the assets in service could draw in each period."""
    site, grid = snapshot.site, plan.grid
    ranges_mw = np.zeros((2, len(grid)))
    for step in np.flatnonzero((grid.ends_s > edges_s[0]) & (grid.starts_s < edges_s[-1])):
        conditions = {name: float(values[step]) for name, values in plan.series.items()}
        behind_mw = {name: np.zeros(2) for name in site.grid_connections}
        for name, asset in site.assets.items():
            state, holds = snapshot.states.get(name), snapshot.holds.get(name, ())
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


def problem_in(bid: Bid, snapshot: Snapshot, plan: Plan, day: date) -> str | None:
    """Why it must not be sent."""
    site = snapshot.site
    edges_s, rules = site.bid_edges_s(day), site.market.rules_on(day)
    if [period.start_s for period in bid.periods] != edges_s[:-1].tolist():
        return f"its periods are not the {len(edges_s) - 1} of {day}"
    least_mw, most_mw = purchase_range_mw(snapshot, plan, edges_s)
    forecast, planned_mw = (
        Series(plan.grid.edges_s, values).means(edges_s)
        for values in (plan.series[PRICE], plan.total("electricity_mw"))
    )
    for at, period in enumerate(bid.periods):
        problem = malformed(period.points, rules)
        prices, volumes_mw = np.array(period.points).reshape(-1, 2).T
        # A fixed volume between two ticks can only be rounded to one of them.
        over_mw = 1e-6 if most_mw[at] - least_mw[at] >= rules.tick_mw else rules.tick_mw
        if problem is None and max(volumes_mw[0] - most_mw[at], least_mw[at] - volumes_mw[-1]) > over_mw:
            can = f"the plant can take {least_mw[at]:.6g} to {most_mw[at]:.6g}"
            problem = f"it buys {volumes_mw[-1]:g} to {volumes_mw[0]:g} MW, and {can}"
        if problem is None:
            # The curve's own ticks, and a limit on its points, may move a step a little along the prices.
            near = np.inf if rules.max_points == len(prices) else rules.tick_eur_mwh
            high_mw, low_mw = np.interp([forecast[at] - near, forecast[at] + near], prices, volumes_mw)
            slack_mw = _FROM_PLAN * (most_mw[at] - least_mw[at]) + rules.tick_mw
            if not low_mw - slack_mw <= planned_mw[at] <= high_mw + slack_mw:
                problem = f"at the forecast price it buys {low_mw:.6g} MW, and the plan {planned_mw[at]:.6g}"
        if problem is not None:
            return f"at {format_time(period.start_s)} {problem}"
    return None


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
