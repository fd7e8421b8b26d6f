"""The controller. It is synchronous and has no I/O: events go in, effects come out."""

from collections.abc import Mapping

from heatpilot.controller.effects import Effect, Rejected
from heatpilot.controller.events import (
    Dispatch,
    Event,
    Health,
    PlanIfDue,
    Solved,
    SolveFailed,
    TickLength,
    Unreadable,
)
from heatpilot.controller.guard import GuardAction, guard
from heatpilot.controller.inbox import Inbox
from heatpilot.controller.plan_loop import PlanLoop
from heatpilot.controller.tracker import track
from heatpilot.forecasts.window import missing_series
from heatpilot.model.limits import Timing
from heatpilot.model.messages import SeriesIssue, Setpoint, Status, Telemetry
from heatpilot.model.plan import Plan
from heatpilot.model.run import Counts
from heatpilot.model.site import Site
from heatpilot.model.situation import Situation
from heatpilot.model.snapshot import AssetState, Snapshot


class Controller:
    def __init__(self, site: Site, epoch: int = 1) -> None:
        self.site = site
        self.epoch = epoch
        self.counts = Counts()
        self.status = Status("starting")
        self._timing = Timing.of(site.control)
        self._inbox = Inbox(site)
        self._plans = PlanLoop(epoch, self.counts)
        self._problems: dict[str, str] = {}
        self._awaited: list[str] = []
        self._guard_actions: list[GuardAction] = []

    @property
    def plan(self) -> Plan | None:
        return self._plans.plan

    def handle(self, event: Event, now_s: float) -> list[Effect]:
        match event:
            case Telemetry():
                return self._refuse(self._inbox.take_telemetry(event, now_s, self._timing.stale_s))
            case SeriesIssue():
                return self._refuse(self._inbox.take_series(event, now_s))
            case Unreadable():
                return self._refuse([Rejected(event.topic, "unreadable", event.reason)])
            case TickLength():
                self._timing = Timing.of(self.site.control, event.tick_s)
                return []
            case PlanIfDue():
                return self._plan_if_due(now_s)
            case Solved():
                plan = self._plans.solved(event.plan, self._premise(self._fresh(now_s)))
                return [*([plan] if plan else []), *self._plan_if_due(now_s)]
            case SolveFailed():
                plan = self._plans.failed(event.plan_id, event.reason, now_s)
                return [*([plan] if plan else []), *self._plan_if_due(now_s)]
            case Dispatch():
                return [*self._dispatch(now_s), *self._status_change(now_s)]
            case Health():
                self._problems.pop(event.part, None)
                if event.problem is not None:
                    self._problems[event.part] = event.problem
                return self._status_change(now_s)

    def _refuse(self, refusals: list[Rejected]) -> list[Effect]:
        self.counts.rejected += len(refusals)
        return list(refusals)

    def _fresh(self, now_s: float) -> dict[str, AssetState]:
        return self._inbox.fresh_states(now_s, self._timing.stale_s)

    def _premise(self, states: Mapping[str, AssetState]) -> object:
        return {name for name, state in states.items() if state.available}

    def _plan_if_due(self, now_s: float) -> list[Effect]:
        inbox, states = self._inbox, self._fresh(now_s)
        premise = self._premise(states)
        if not self._plans.is_due(now_s, self.site.control.step_s, premise, inbox.series_changed):
            return []
        measured = inbox.fresh_measurements(now_s, self._timing.stale_s)
        snapshot = Snapshot(
            self.site, now_s, dict(inbox.book.series), states, measured, dict(inbox.history.series)
        )
        self._awaited = missing_series(snapshot)
        if self._awaited or not states:
            return []
        inbox.series_changed = False
        return [self._plans.request(snapshot, premise)]

    def _dispatch(self, now_s: float) -> list[Setpoint]:
        plan, site = self.plan, self.site
        step = None if plan is None else plan.grid.index_at(now_s)
        self._guard_actions = []
        if plan is None or step is None:
            return []
        states = self._fresh(now_s)
        measured = self._inbox.fresh_measurements(now_s, self._timing.stale_s)
        actuators = {name: site.assets[name].actuators(measured) for name, s in states.items() if s.available}
        situation = Situation(site, now_s, self._timing, states, measured, actuators)
        targets, self._guard_actions = guard(track(plan, step, situation, {}), situation)
        self.counts.guard_actions += len(self._guard_actions)
        if site.control.mode != "auto":
            return []
        valid_until_s = now_s + self._timing.life_s
        return [
            Setpoint(name, now_s, valid_until_s, plan.id, self.epoch, values)
            for name, values in targets.items()
        ]

    def _status_change(self, now_s: float) -> list[Effect]:
        states = self._fresh(now_s)
        reasons = [*self._problems.values(), *(f"waiting for {name}" for name in self._awaited)]
        reasons += [f"{name}: no fresh telemetry" for name in self.site.assets if name not in states]
        reasons += [f"{name}: tripped" for name, state in states.items() if not state.available]
        reasons += [f"{action.asset}: the guard acts ({action.limit})" for action in self._guard_actions]
        if self._plans.failure is not None:
            reasons.append(
                f"fallback to {self.plan.status if self.plan else 'local control'}: {self._plans.failure}"
            )
        status = Status(
            "starting" if not self.counts.plans else "degraded" if reasons else "running", tuple(reasons)
        )
        if status == self.status:
            return []
        self.status = status
        return [status]
