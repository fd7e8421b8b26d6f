"""Plans the pipe networks' supply together with the production, in passes of the one MILP.

The producers' costs are bilinear in their heat and the supply, and the water's delay depends on the supply.
So a first draft, at the lowest course, shows which units run. A second chooses the course, with all made
linear about the first. The plan is solved about that course, at its own temperatures, heat and pump power.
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
from heatpilot.model.network.reduced import Prediction
from heatpilot.model.plan import NEGLIGIBLE_MW, Draft, Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import RETURN, SUPPLY, of_network
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Window
from heatpilot.policies.temperature.courses import SupplyPlanner, with_temperatures
from heatpilot.policies.temperature.kelvin_cost import KelvinCost, kelvin_cost

if TYPE_CHECKING:
    from heatpilot.policies.milp.policy import MilpPolicy

# A plan that leaves its course by more than this is solved once more, about its own.
_LINEAR_K = 0.25
_FIRST_SHARE = 0.7  # of the time that is left, so that there is some for that

_Courses = Mapping[str, Floats]


def pipe_networks(site: Site) -> list[str]:
    return [name for name, asset in site.assets.items() if isinstance(asset, PipeNetwork)]


def plan_with_supply(policy: MilpPolicy, plan_id: str, window: Window, limit_s: float | None = None) -> Plan:
    """Raises `NoPlan` if a pass has no result in time."""
    limit_s = policy.site.control.solve_limit_s if limit_s is None else limit_s
    if not pipe_networks(policy.site):
        return policy.plan(plan_id, window, limit_s)
    return _Passes(policy, window, limit_s).plan(plan_id)


class _Passes:
    def __init__(self, policy: MilpPolicy, window: Window, limit_s: float) -> None:
        self._policy, self._window, self._deadline_s = policy, window, time.monotonic() + limit_s
        self._planners = {name: SupplyPlanner(name, window) for name in pipe_networks(policy.site)}
        self._costs: dict[str, KelvinCost] = {}

    def plan(self, plan_id: str) -> Plan:
        chosen_c = {name: planner.lowest() for name, planner in self._planners.items()}
        if not any(planner.is_free for planner in self._planners.values()):
            return self._solved(plan_id, chosen_c, 1.0)
        chosen_c = self._chosen(chosen_c)
        plan = self._solved(plan_id, chosen_c, _FIRST_SHARE)
        planned_c = {name: plan.assets[name][SUPPLY] for name in chosen_c}
        if _apart_k(planned_c, chosen_c) > _LINEAR_K:
            with suppress(NoPlan):
                return self._solved(plan_id, planned_c, 1.0)
        return plan

    def _chosen(self, lowest_c: _Courses) -> dict[str, Floats]:
        planners, (at, aheads) = self._planners, self._at(lowest_c)
        first = self._policy.draft(at, self._left_s)
        if (unmet_mwh := self._unmet_mwh(first)) > NEGLIGIBLE_MW:  # heat comes before its temperature
            cooler_c = {name: planners[name].within_units(course_c) for name, course_c in lowest_c.items()}
            if _apart_k(cooler_c, lowest_c) > 1e-6:
                cooler = self._at(cooler_c)
                if self._unmet_mwh(other := self._policy.draft(cooler[0], self._left_s)) < unmet_mwh:
                    (at, aheads), first = cooler, other
        self._costs = {name: kelvin_cost(at, one.asset.network, first) for name, one in planners.items()}
        second = self._policy.draft(self._opened(at, aheads, is_chosen=False), self._left_s)
        return {name: planner.made_safe(second.assets[name][SUPPLY]) for name, planner in planners.items()}

    def _solved(self, plan_id: str, courses_c: _Courses, share: float) -> Plan:
        at, aheads = self._at(courses_c)
        plan = self._policy.plan(plan_id, self._opened(at, aheads, is_chosen=True), share * self._left_s)
        shown = {
            name: {**plan.assets[name], **one.columns(aheads[name])} for name, one in self._planners.items()
        }
        return replace(plan, assets={**plan.assets, **shown})

    def _at(self, courses_c: _Courses) -> tuple[Window, dict[str, Prediction]]:
        """The window with these courses, and the temperatures that the producers then meet."""
        at, courses, aheads = self._window, {}, {}
        for name, planner in self._planners.items():
            aheads[name] = ahead = planner.predict(courses_c[name])
            at = with_temperatures(at, planner.asset.network, ahead.supply_c, ahead.return_c)
            courses[name] = planner.about(courses_c[name], ahead)
        return replace(at, courses=courses), aheads

    def _opened(self, at: Window, aheads: Mapping[str, Prediction], *, is_chosen: bool) -> Window:
        opened = {
            name: planner.opened(at.courses[name], aheads[name], self._costs[name], is_chosen=is_chosen)
            for name, planner in self._planners.items()
            if planner.is_free
        }
        return replace(at, courses={**at.courses, **opened})

    def _unmet_mwh(self, draft: Draft) -> float:
        return sum(float(network.unmet_mw @ self._window.grid.hours) for network in draft.networks.values())

    @property
    def _left_s(self) -> float:
        return max(self._deadline_s - time.monotonic(), 0.0)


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
