"""When to plan, what to fall back on when the solver gives nothing, and the worker's other jobs."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from heatpilot.controller.commands import OperatorCommands
from heatpilot.controller.estimation.estimator import Estimator
from heatpilot.controller.events import Job, PlanKept, Solve
from heatpilot.controller.planning.on_course import is_on_course, kept_until_s
from heatpilot.forecasts.learning import TrainingJob, learn
from heatpilot.forecasts.window import make_window
from heatpilot.markets.bid_job import work_out
from heatpilot.markets.references import with_references
from heatpilot.model.market.day_ahead import Bid
from heatpilot.model.market.offers import GateOffers
from heatpilot.model.messages.decoded import Signal
from heatpilot.model.plan import PENALTY, Plan
from heatpilot.model.results.run import Counts
from heatpilot.model.series import Series
from heatpilot.model.series_names import WEATHER
from heatpilot.model.site.forecast import ForecastState
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Snapshot
from heatpilot.model.time import HOUR_S, floor_time
from heatpilot.policies.portfolio import NoPlan, Planner
from heatpilot.policies.rules.walk import plan_by_rules

# A feed that repeats itself quickly must not keep the solver busy.
_LEAST_INTERVAL_S = 2.0
# A failed solve is tried again after this, without waiting for the next step.
_RETRY_AFTER_S = 60.0
# After this, rules on today's state beat an optimum for an old one.
_PREVIOUS_PLAN_LASTS_S = 3 * HOUR_S


class PlanLoop:
    """One solve is in flight at a time, and triggers that arrive meanwhile coalesce."""

    def __init__(self, epoch: int, counts: Counts) -> None:
        self.plan: Plan | None = None
        self.snapshot: Snapshot | None = None  # that it rests on
        self.failure: str | None = None  # why the plan in use is not the solver's latest
        self.in_flight: Solve | None = None
        self.kept_step = 0  # the latest of its steps for which it was kept
        self.epoch = epoch
        self._counts = counts
        self._requests = 0
        self._requested_s: float | None = None
        self._checked_s = self._kept_until_s = -math.inf  # the latest request or keeping, and its limit
        self._premise: object = None  # the assets and holds that the latest request assumed
        self._plan_premise: object = None
        self._dropped_last = False
        self._void = False  # the solve in flight is for a site that is no more

    def is_due(self, now_s: float, step_s: float, premise: object, news: bool) -> bool:
        if self.in_flight is not None:
            return False
        if self._requested_s is None or premise != self._premise:
            return True
        if floor_time(now_s, step_s) != floor_time(self._checked_s, step_s) or now_s < self._checked_s:
            return True
        if self.failure is not None and now_s - self._requested_s >= _RETRY_AFTER_S:
            return True
        return news and now_s - self._requested_s >= _LEAST_INTERVAL_S

    def keep(
        self, now_s: float, premise: object, news: set[str], own: Mapping[str, Series], estimates: Estimator
    ) -> PlanKept | None:
        """In place of a solve that is due. `news` are the changed series, and `own` the fitted forecasts."""
        plan, snapshot = self.plan, self.snapshot
        if plan is None or snapshot is None or not self._checked_s < now_s < self._kept_until_s:
            return None
        if self.failure is not None or premise != self._premise or not news.issubset(WEATHER):
            return None
        minds_forecasts = plan.status != "rules"  # theirs is a few steps long, and the next has the new ones
        if minds_forecasts and own is not snapshot.own:
            return None
        step = plan.grid.index_at(now_s)
        if not step or step == self.kept_step:
            return None
        if not is_on_course(plan, step, snapshot.site, estimates.states, estimates.measured):
            return None
        self._checked_s, self.kept_step = now_s, step
        if news and minds_forecasts:  # the next step's plan has it, with the loads that are now fitted to it
            self._kept_until_s = -math.inf
        return PlanKept(plan, step)

    def request(self, snapshot: Snapshot, premise: object) -> Solve:
        self._requests += 1
        self._requested_s = self._checked_s = snapshot.time_s
        self._premise, self._kept_until_s = premise, -math.inf
        self.in_flight = Solve(f"{self.epoch}-{self._requests}", snapshot)
        return self.in_flight

    def forget(self) -> None:
        """Drop the plan, and the result of any solve in flight."""
        self.plan = self.failure = None
        self._void = self.in_flight is not None

    def site_changed(self, old: Site, new: Site) -> None:
        """Until the next plan, the old one is followed within the new limits, if its parts are the same."""
        self._void = self.in_flight is not None
        if _parts(old) != _parts(new):
            self.plan = None

    def solved(self, plan: Plan, premise: object, now_s: float) -> Plan | None:
        """The plan, if it is adopted."""
        if not self._awaits(plan.id):
            return None
        columns = (column for values in plan.assets.values() for column in values.values())
        if not np.isfinite(np.concatenate(list(columns))).all():
            return self.failed(plan.id, "its plan holds a value that is not a finite number", now_s)
        assert self.in_flight is not None
        snapshot, self.in_flight = self.in_flight.snapshot, None
        # Never twice in a row, or an asset that keeps coming and going would starve the loop.
        self._dropped_last = premise != self._premise and not self._dropped_last
        if self._dropped_last:
            return None
        self.failure = None
        return self._adopt(plan, snapshot)

    def failed(self, plan_id: str, reason: str, now_s: float) -> Plan | None:
        """Go down the ladder: the previous plan, then rules, then no plan and so local control."""
        if not self._awaits(plan_id) or self.in_flight is None:
            return None
        snapshot, self.in_flight = self.in_flight.snapshot, None
        self.failure = reason
        self._counts.fallbacks += 1
        previous = self.plan
        if previous is not None and previous.status != "rules" and self._plan_premise == self._premise:
            fresh_s, end_s = previous.grid.edges_s[self.kept_step], previous.grid.edges_s[-1]
            if fresh_s <= now_s < min(fresh_s + _PREVIOUS_PLAN_LASTS_S, (fresh_s + end_s) / 2):
                self.plan = replace(previous, status="previous")
                return self.plan
        try:
            return self._adopt(plan_by_rules(plan_id, make_window(snapshot)), snapshot)
        except Exception as error:  # the last rung must hold whatever went wrong
            self.plan, self.failure = None, f"{reason}; rules failed too: {error!r}"
            return None

    def _awaits(self, plan_id: str) -> bool:
        if self.in_flight is None or self.in_flight.plan_id != plan_id:
            return False
        if self._void:
            self.in_flight, self._void = None, False
        return self.in_flight is not None

    def _adopt(self, plan: Plan, snapshot: Snapshot) -> Plan:
        plan = with_references(plan, snapshot)
        self.plan, self.snapshot, self._plan_premise = plan, snapshot, self._premise
        self.kept_step, self._kept_until_s = 0, kept_until_s(plan, snapshot)
        self._counts.plans += 1
        return plan


def penalty_signals(plan: Plan, operators: OperatorCommands, now_s: float) -> Iterator[Signal]:
    """Substations act on a signal, so it goes out only for an asset that is in auto mode."""
    site, step_s = operators.site, operators.site.control.step_s
    for name, columns in plan.assets.items():
        if PENALTY in columns and operators.modes[name] == "auto":
            # The topic has equal steps, so a merged one is repeated.
            counts = np.maximum(np.diff(plan.grid.edges_s) // step_s, 1).astype(int)
            penalty = columns[PENALTY].round(4).repeat(counts)
            series = Series.regular(plan.grid.edges_s[1] - step_s, step_s, penalty)
            yield Signal(site.assets[name].network, now_s, series)


def _parts(site: Site) -> object:
    actuators = {name: [a.point for a in asset.actuators({})] for name, asset in site.assets.items()}
    return actuators, set(site.heat_networks)


def result_of(job: Job, planner: Planner) -> ForecastState | Bid | GateOffers | str:
    try:
        return learn(job) if isinstance(job, TrainingJob) else work_out(job, planner)
    except NoPlan as error:
        return str(error)
