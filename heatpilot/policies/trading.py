"""The plans behind an offer to a market: for a range of prices, or with reserves to choose."""

import time
from collections.abc import Callable
from dataclasses import replace
from datetime import date

import numpy as np

from heatpilot.forecasts.bands import price_paths
from heatpilot.model.conditions import derive
from heatpilot.model.errors import NoPlan
from heatpilot.model.market.day_ahead import day_span_s
from heatpilot.model.market.reserves import DIRECTIONS, Direction
from heatpilot.model.plan import Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import PRICE
from heatpilot.model.site.forecast import quantile_names
from heatpilot.model.snapshot import Window
from heatpilot.policies.milp.nesting import limits_after
from heatpilot.policies.milp.policy import MilpPolicy
from heatpilot.policies.milp.reserves import open_series


def price_plans(
    policy: MilpPolicy, window: Window, base: Plan, day: date, clock: Callable[[], float] = time.monotonic
) -> list[Plan]:
    """`base`, then a plan for each path of prices, as far as `solve_limit` allows. `policy` ties plans."""
    site, grid = window.snapshot.site, window.grid
    deadline_s = clock() + site.control.solve_limit_s
    start_s, end_s = day_span_s(day)
    before, within = grid.ends_s <= start_s, (grid.ends_s > start_s) & (grid.starts_s < end_s)
    plans = [base]
    for cheaper, paths in zip((True, False), price_paths(window, day), strict=True):
        inner, until_s = base, (clock() + deadline_s) / 2 if cheaper else deadline_s
        for prices in paths:
            limits = limits_after(site, inner, cheaper, before, within)
            scenario = replace(window, series={**window.series, PRICE: prices, **limits})
            try:
                inner = policy.plan(base.id, scenario, max(until_s - clock(), 0.0))
            except NoPlan:
                continue  # the curve passes from its neighbours
            plans.append(inner)
    return plans


def reserve_room_mw(policy: MilpPolicy, window: Window, name: str, day: date) -> dict[Direction, Floats]:
    """In each step, what pays to hold at the asking price, with the load at either quantile too."""
    site, grid = window.snapshot.site, window.grid
    reserve, (start_s, end_s) = site.reserves[name], day_span_s(day)
    within = (grid.starts_s >= start_s) & (grid.starts_s < end_s)
    room_mw: dict[Direction, Floats] = {
        direction: np.where(within, reserve.most_mw(direction), 0.0) for direction in DIRECTIONS
    }
    loads = {table.metered.load_series for table in site.heat_networks.values()}
    cases = [window.series]
    for side in (0, 1):
        moved = {n: window.series[key] for n in loads if (key := quantile_names(n)[side]) in window.series}
        cases += [dict(derive(site, {**window.series, **moved}, grid.starts_s))] if moved else []
    for series in cases:
        opened = {open_series(name, direction): mw for direction, mw in room_mw.items()}
        limit_s = site.control.solve_limit_s / len(cases)
        plan = policy.plan("offer", replace(window, series={**series, **opened}), limit_s)
        room_mw = {d: np.maximum(plan.series[open_series(name, d)], 0.0) for d in DIRECTIONS}
    return room_mw
