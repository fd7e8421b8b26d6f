"""Plans the pipe networks' supply together with the production, in passes of the one MILP.

The producers' costs are bilinear in their heat and the supply, and the water's delay depends on the supply.
So a draft chooses the course with both made linear about the lowest one. The plan is then solved about the
chosen course, at its own temperatures, heat and pump power.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from heatpilot.model.assets.pipe_network import PipeNetwork
from heatpilot.model.errors import NoPlan
from heatpilot.model.network.course import SupplyCourse
from heatpilot.model.plan import NEGLIGIBLE_MW, Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import RETURN, SUPPLY, of_network
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Window
from heatpilot.policies.temperature.courses import SupplyPlanner, with_temperatures

if TYPE_CHECKING:
    from heatpilot.policies.milp.policy import MilpPolicy

# A plan that leaves its course by more than this is solved once more, about its own.
_LINEAR_K = 0.25

_Courses = Mapping[str, Floats]


def pipe_networks(site: Site) -> list[str]:
    return [name for name, asset in site.assets.items() if isinstance(asset, PipeNetwork)]


def plan_with_supply(policy: MilpPolicy, plan_id: str, window: Window, limit_s: float | None = None) -> Plan:
    site = window.snapshot.site
    limit_s = site.control.solve_limit_s if limit_s is None else limit_s
    if not (planners := {name: SupplyPlanner(name, window) for name in pipe_networks(site)}):
        return policy.plan(plan_id, window, limit_s)
    deadline_s = time.monotonic() + limit_s

    def about(courses_c: _Courses, *, is_chosen: bool) -> tuple[Window, dict[str, dict[str, Floats]]]:
        at, courses, columns = window, {}, {}
        for name, planner in planners.items():
            ahead = planner.predict(courses_c[name])
            at = planner.window_at(at, ahead)
            courses[name] = planner.about(courses_c[name], ahead, at, is_chosen=is_chosen)
            columns[name] = planner.columns(ahead) if is_chosen else {}
        return replace(at, courses=courses), columns

    def drafted(lowest_c: _Courses) -> tuple[_Courses, float]:
        assets, unmet_mw = policy.draft(about(lowest_c, is_chosen=False)[0], deadline_s - time.monotonic())
        return {name: assets[name][SUPPLY] for name in planners}, float(unmet_mw @ window.grid.hours)

    def solved(courses_c: _Courses, share: float) -> Plan:
        at, columns = about(courses_c, is_chosen=True)
        plan = policy.plan(plan_id, at, share * (deadline_s - time.monotonic()))
        return replace(
            plan, assets={name: {**own, **columns.get(name, {})} for name, own in plan.assets.items()}
        )

    chosen_c = lowest_c = {name: planner.lowest() for name, planner in planners.items()}
    if not any(planner.is_free for planner in planners.values()):
        return solved(chosen_c, 1.0)
    chosen_c, unmet_mwh = drafted(lowest_c)
    if unmet_mwh > NEGLIGIBLE_MW:  # heat comes before the customers' temperature
        cooler_c = {name: planner.within_units(lowest_c[name]) for name, planner in planners.items()}
        if _apart_k(cooler_c, lowest_c) > 1e-6 and (other := drafted(cooler_c))[1] < unmet_mwh:
            chosen_c = other[0]
    plan = solved(chosen_c, 0.6)
    planned_c = {name: plan.assets[name][SUPPLY] for name in planners}
    if _apart_k(planned_c, chosen_c) > _LINEAR_K:
        with suppress(NoPlan):
            return solved(planned_c, 1.0)
    return plan


def following(window: Window, plan: Plan) -> Window:
    """With each supply fixed as the plan has it, for the plans behind a bid or an offer."""
    site, courses = window.snapshot.site, {}
    for name in pipe_networks(site):
        network, columns = site.assets[name].network, plan.assets[name]
        water_c = (plan.series[of_network(network, key)] for key in (SUPPLY, RETURN))
        window = with_temperatures(window, network, *water_c)
        courses[name] = SupplyCourse(columns[SUPPLY], columns["heat_mw"], columns["electricity_mw"])
    return replace(window, courses=courses)


def _apart_k(one_c: _Courses, other_c: _Courses) -> float:
    return max(float(np.abs(one_c[name] - other_c[name]).max()) for name in one_c)
