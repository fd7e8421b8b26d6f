"""The controller. It is synchronous and has no I/O: events go in, effects come out."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from heatpilot.controller.alarms.assembly import (
    alarms_of_inputs,
    alarms_of_plan,
    alarms_of_work,
    on_local_control,
)
from heatpilot.controller.alarms.manager import AlarmManager
from heatpilot.controller.alarms.of_orders import OrderWatch
from heatpilot.controller.alarms.of_plans import Alarm, shortfall_mw
from heatpilot.controller.answers import with_acceptance, with_refusal
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.controller.commands import OperatorCommands
from heatpilot.controller.dispatch.dispatch_loop import DispatchLoop, SetpointWriter
from heatpilot.controller.events import (
    Accepted,
    Acknowledged,
    ClockStepped,
    Declined,
    Delivered,
    Dispatch,
    Effect,
    Event,
    Health,
    JobResult,
    PlanIfDue,
    Refused,
    Rejected,
    Solved,
    SolveFailed,
    TickLength,
    Unreadable,
)
from heatpilot.controller.fleet.fleets import Fleets
from heatpilot.controller.inputs.inbox import CLOCK_TOLERANCE_S, Inbox
from heatpilot.controller.planning.forecaster import Forecaster
from heatpilot.controller.planning.plan_loop import PlanLoop, penalty_signals
from heatpilot.controller.planning.snapshots import plant_snapshot
from heatpilot.controller.plant_state import PlantState
from heatpilot.controller.trading.markets import Markets
from heatpilot.forecasts.window import missing_series
from heatpilot.markets.bid_job import BidJob
from heatpilot.model.cycle import Cycle
from heatpilot.model.errors import InputError
from heatpilot.model.fleet.schedules import MeterMessage
from heatpilot.model.fleet.tanks import TankReports, TankWish
from heatpilot.model.limits import Timing
from heatpilot.model.market.day_ahead import Bid
from heatpilot.model.market.offers import ReserveOffer
from heatpilot.model.market.reserves import Activation
from heatpilot.model.market.sent import Draft, Submission
from heatpilot.model.market.trades import Trade, TradesAndActivations
from heatpilot.model.messages.decoded import SeriesIssue, Status, Telemetry
from heatpilot.model.messages.quality import Quality
from heatpilot.model.order_state import OrderState
from heatpilot.model.orders import Acknowledge, ApproveBid, Command
from heatpilot.model.plan import Plan
from heatpilot.model.results.run import Counts
from heatpilot.model.site.feed import FeedHealth
from heatpilot.model.site.forecast import ForecastState, Skill
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Snapshot

_OF_FLEETS: TypeAlias = TankReports | TankWish | MeterMessage


class Controller:
    """With `inhibited`, which is the reason why, it plans but takes no control.

    Without `runs_fleets`, another process turns tanks' reports into telemetry and setpoints into commands.
    """

    def __init__(
        self,
        site: Site,
        epoch: int = 1,
        checkpoint: Checkpoint | None = None,
        inhibited: str | None = None,
        runs_fleets: bool = True,
    ) -> None:
        checkpoint = checkpoint or Checkpoint()
        self.epoch = epoch
        self._silenced = False
        self.counts = Counts()
        self.operators = OperatorCommands(site, checkpoint.orders, inhibited=inhibited is not None)
        self.status = Status("starting", mode=self.operators.site_mode)
        self.alarms: list[Alarm] = []
        self.last_cycle: Cycle | None = None
        self.shortfall_mw = np.zeros(0)  # in each step of `plan`, beyond what local control can make up
        self._now_s = checkpoint.time_s
        self._tick_s: float | None = None
        self._timing = Timing.of(site.control)
        self._inbox = Inbox(site, checkpoint)
        self.operators.note_availability(self._inbox.book.series)
        self._fleets, self._runs_fleets = Fleets(checkpoint.fleets), runs_fleets
        if runs_fleets:
            self._fleets.configure(site)
        self._forecaster = Forecaster(checkpoint.forecast_state)
        self._plans = PlanLoop(epoch, self.counts)
        self._dispatcher = DispatchLoop()
        self._plant = PlantState(
            self._inbox, lambda: self.operators, lambda: self._dispatcher.sent, checkpoint
        )
        self._estimator = self._plant.estimator
        self._markets = Markets(
            checkpoint, self._plans, self._inbox.book, lambda: self.operators, self._estimator
        )
        self.order_watch = OrderWatch(self._inbox, self._estimator)
        self._writer = SetpointWriter()
        self._commands = self._noted = 0
        self.alarm_manager = AlarmManager(self._plans, self.counts, inhibited)

    @property
    def site(self) -> Site:
        return self.operators.site

    @property
    def silenced(self) -> bool:
        """Another controller has the plant, so this one writes nothing."""
        return self._silenced

    @silenced.setter
    def silenced(self, silenced: bool) -> None:
        if self._silenced and not silenced:  # what it worked out meanwhile has reached nobody
            self._plans.epoch = self.epoch
            self._markets.begin_again()
        self._silenced = silenced

    @property
    def _may_send(self) -> bool:
        return not self._silenced

    @property
    def plan(self) -> Plan | None:
        return self._plans.plan

    @property
    def published_plan(self) -> Plan | None:
        """Of one that was kept, what is left."""
        return self.plan and self.plan.from_step(self._plans.kept_step)

    @property
    def skills(self) -> Mapping[str, Skill]:
        return self._forecaster.forecast_state.skills

    @property
    def flagged(self) -> Mapping[tuple[str, str], Quality]:
        return self._inbox.flagged

    @property
    def deals(self) -> TradesAndActivations:
        return self._markets.trade_book.deals

    @property
    def draft(self) -> Draft | None:
        return self.draft_at(self._now_s)

    def draft_at(self, now_s: float) -> Draft | None:
        return self._markets.bid_manager.draft(self.site, now_s)

    @property
    def replaced_bid(self) -> Bid | None:
        return self._markets.bid_manager.replaced

    @property
    def sent(self) -> tuple[Submission, ...]:
        """The bids and offers that were sent lately. Those with one id come by rising revision."""
        return self._markets.sent_book.sent

    @property
    def awaited(self) -> list[Submission]:
        """Of those, the ones that are past their gate and lack their result."""
        return self._markets.awaited(self.site, self._now_s)

    @property
    def market_revision(self) -> int:
        return self._markets.revision

    @property
    def offers(self) -> Mapping[str, ReserveOffer]:
        return self._markets.bid_manager.offers

    @property
    def revision(self) -> int:
        """Rises whenever `checkpoint` has changed enough to be stored again."""
        parts = self._inbox, self._plant, self._fleets, self._markets, self._forecaster
        return self._commands + self._noted + sum(part.revision for part in parts)

    def checkpoint(self) -> Checkpoint:
        inbox = self._inbox
        return Checkpoint(
            self.operators.orders,
            self._now_s,
            dict(inbox.book.series),
            dict(inbox.book.issued_s),
            dict(inbox.history.series),
            self._estimator.remembered(),
            tuple(inbox.measurements),
            self._fleets.checkpoints(),
            self._markets.bid_manager.experience,
            self._forecaster.forecast_state,
            self._markets.trade_book.deals,
            inbox.clocks_ahead_s,
            self._plant.peak_watch.peaks,
            burnt_mwh=self._plant.quota_watch.burnt_mwh,
            sent=self.sent,
            draft=self._markets.bid_manager.unsent,
        )

    def handle(self, event: Event, now_s: float) -> list[Effect]:
        if isinstance(event, ClockStepped):
            self._inbox.shift(event.by_s)
            self._inbox.book.step_back_to(now_s)
            self._dispatcher.sent.shift(event.by_s)
        elif now_s < self._now_s - CLOCK_TOLERANCE_S:
            self._inbox.step_back_to(now_s)
        if now_s < self._now_s:
            self._commands += self.operators.step_back_to(now_s)
        if now_s != self._now_s or isinstance(event, Telemetry):
            self._plant.outdate(now_s, self._timing)
        self._now_s = now_s
        match event:
            case Telemetry():
                refusals = self._inbox.take_telemetry(event, now_s, self._timing.stale_s)
                self._commands += self.operators.note_local(self._inbox.assets.local)
                return self._refuse(refusals)
            case TickLength():
                if event.tick_s != self._tick_s:
                    self._tick_s, self._timing = event.tick_s, Timing.of(self.site.control, event.tick_s)
                self._plant.outdate(now_s, self._timing)
                return []
            case PlanIfDue():
                heard = self._hear_fleets()
                again = self._markets.resume(
                    self.operators, self._plant.states, now_s, may_send=self._may_send
                )
                return [*heard, *again, *self._plan_if_due()]
            case Dispatch():
                if self._tick_s is None:  # the same site file serves simulations, which have no feeds
                    self._inbox.await_feeds(now_s)
                return [*self._hear_fleets(), *self._dispatch(), *self._status_change()]
            case SeriesIssue():
                return self._refuse(self._take_series(event))
            case FeedHealth():
                return self._refuse(self._inbox.take_feed(event))
            case _ if isinstance(event, _OF_FLEETS):
                return self._refuse(self._fleets.take(event, now_s))
            case Unreadable():
                return self._refuse([Rejected(event.topic, "unreadable", event.reason)])
            case ClockStepped():
                return []
            case Solved():
                return self._after_solve(self._plans.solved(event.plan, self._premise(), now_s))
            case SolveFailed():
                return self._after_solve(self._plans.failed(event.plan_id, event.reason, now_s))
            case JobResult(BidJob() as bid_job, Bid() | tuple() | str() as result):
                return self._markets.answered(bid_job, result, self.operators, self._plant.states, now_s)
            case JobResult(_, result):
                self._forecaster.adopt(result if isinstance(result, ForecastState) else str(result))
                return []
            case Trade():
                return self._refuse(self._markets.trade_book.take_trade(event, self.site, now_s))
            case Activation():
                answers = self._markets.take_activation(event, self.operators, now_s)
                self.counts.rejected += sum(isinstance(answer, Rejected) for answer in answers)
                return answers
            case Delivered():
                self._markets.sent_book.delivered(event, now_s)
                return []
            case Acknowledged():
                return [*self._refuse(self._markets.sent_book.acknowledged(event)), *self._status_change()]
            case Health():
                self.alarm_manager.problems.pop(event.part, None)
                if event.problem is not None:
                    self.alarm_manager.problems[event.part] = event.problem
                return self._status_change()
            case Declined():
                self.operators.orders = with_refusal(self.operators.orders, event)
                self._noted += 1
                return []
            case _:
                return self._obey(event)

    def order_states(self, now_s: float) -> dict[int, OrderState]:
        return self.order_watch.states(self.operators, now_s, writes=self._may_send)

    def forget_ended_alarms(self) -> None:
        self._noted += self.operators.forget_ended(self.alarms)

    def _refuse(self, refusals: list[Rejected]) -> list[Effect]:
        self.counts.rejected += len(refusals)
        return list(refusals)

    def _take_series(self, issue: SeriesIssue) -> list[Rejected]:
        revision = self._inbox.revision
        refusals = self._inbox.take_series(issue, self._now_s)
        if issue.recorded and not refusals:
            self._forecaster.record(issue.name, issue.series, self._now_s)
        elif self._inbox.revision != revision:
            self._forecaster.heard(issue.name)
            if issue.name in self.site.availability_series:
                self.operators.note_availability(self._inbox.book.series)
                self._plant.outdate(self._now_s, self._timing)
        return refusals

    def _hear_fleets(self) -> list[Effect]:
        if not self._fleets.agents:
            return []
        inputs = self._fleets.inputs(self._now_s, self._timing)
        return [effect for message in inputs for effect in self.handle(message, self._now_s)]

    def _obey(self, command: Command) -> list[Effect]:
        site = self.site
        try:
            done = self.operators.take(command, self._now_s)
            if isinstance(command, ApproveBid):
                sent = self._markets.approve(command, self.operators, self._now_s)
        except InputError as error:
            return [Refused(command, str(error))]
        if isinstance(command, ApproveBid):
            self._noted += 1
            return [self._accept(command, done), *sent, *self._status_change()]
        if isinstance(command, Acknowledge):  # it changes nothing that a plan rests on
            self._noted += 1
        else:
            self._commands += 1
        if self.site is not site:
            self._timing = Timing.of(self.site.control, self._tick_s)
            self._inbox.configure(self.site)
            self._estimator.configure(self.site)
            self._plant.outdate(self._now_s, self._timing)
            if self._runs_fleets:
                self._fleets.configure(self.site)
            self._plans.site_changed(site, self.site)
        if self.operators.site_mode == "off":
            self._plans.forget()
        done = "; ".join([done, *self.order_watch.warnings(command, self.operators, self._now_s)])
        return [self._accept(command, done), *self._status_change()]

    def _accept(self, command: Command, done: str) -> Accepted:
        self.operators.orders = with_acceptance(self.operators.orders, command, done)
        return Accepted(command, done)

    def _premise(self) -> object:
        """What a plan takes for granted. When it changes, a new plan is due."""
        activated = self._markets.deliverer.premise(self._now_s)
        return self._plant.premise(), self._commands, self._markets.premise, activated

    def _plan_if_due(self) -> list[Effect]:
        inbox, plans, premise, now_s = self._inbox, self._plans, self._premise(), self._now_s
        if not plans.is_due(now_s, self.site.control.step_s, premise, bool(inbox.series_changed)):
            self.alarm_manager.awaited = []  # the plan in use is the one for this situation
            return []
        news, own = inbox.series_changed, self._forecaster.forecast_state.own
        # A plan with an alarm is made anew, so that the alarm stays up to date.
        if not self.alarm_manager.of_plan and (
            kept := plans.keep(now_s, premise, news, own, self._estimator)
        ):
            news.clear()
            return [kept, *self._training_jobs(self._snapshot() if self._forecaster.is_due(now_s) else None)]
        snapshot = self._snapshot()
        self.alarm_manager.awaited = [] if self.operators.site_mode == "off" else missing_series(snapshot)
        if self.alarm_manager.awaited or not snapshot.states:
            return []
        inbox.series_changed.clear()
        return [plans.request(snapshot, premise)]

    def _snapshot(self) -> Snapshot:
        own = plant_snapshot(self._inbox, self._plant, self._forecaster, self.operators, self._now_s)
        return self._markets.added_to(own)

    def _after_solve(self, adopted: Plan | None) -> list[Effect]:
        if adopted is None:
            return self._plan_if_due()
        local = on_local_control(self._inbox, self._plant.estimates(), self.operators, self._now_s)
        of_plan = alarms_of_plan(adopted, self.site, local)
        self.shortfall_mw = shortfall_mw(adopted, self.site, local)
        unkept, bids = self._markets.review(adopted, self.operators, self._now_s)
        self.alarm_manager.of_plan = [*of_plan, *unkept]
        later = self._plan_if_due() or [
            *self._markets.bid_jobs(self.operators, self._plant.states, self._now_s),
            *self._training_jobs(self._plans.snapshot, adopted),
        ]
        signals = penalty_signals(adopted, self.operators, self._now_s)
        prices = self._fleets.price(self.site, adopted, self._inbox.book.series, self._now_s)
        return [adopted, *bids, *signals, *prices, *later]

    def _training_jobs(self, snapshot: Snapshot | None, plan: Plan | None = None) -> list[Effect]:
        """Only once the step has its plan, and from a worker that is well, so that no plan has to wait."""
        if self._plans.failure is not None or snapshot is None:
            return []
        book, history = self._inbox.book, self._inbox.history.series
        job = self._forecaster.training_job(self.site, book, history, plan, snapshot)
        return [] if job is None else [job]

    def _dispatch(self) -> list[Effect]:
        now_s, measured, sent = self._now_s, self._plant.measured, self._dispatcher.sent
        self._inbox.note_missing(self._plant.states, measured)
        self._estimator.weigh_balance(sent, now_s)
        cycle = self._dispatcher.cycle(
            now_s,
            self._timing,
            self.operators,
            self.plan,
            self._estimator,
            self._plant.lost_series(),
            self._plant.peaks(),
            self._inbox.limits_mw(now_s, now_s + self._timing.cycle_s),
            quota_left_mwh=self._plant.quota_left_mwh(),
            written=self.operators.site_mode != "shadow" and not self.silenced,
            activated=self._markets.deliverer.wanted_mw(now_s, self._timing.cycle_s),
        )
        self.last_cycle = cycle
        self._estimator.note_commands(sent, now_s)
        self.order_watch.observe(cycle, self.operators)
        self.counts.guard_actions += len(cycle.guard_actions)
        self.alarm_manager.note_guard(cycle)
        forecasts = (self._inbox.book.series, self._forecaster.forecast_state.own)
        self.alarm_manager.note_heat(cycle, forecasts, self.operators, self._plant.estimator.planned_out)
        setpoints = self._writer.setpoints(
            cycle,
            self.epoch,
            self._inbox.clock_offset_s,
            lambda name: self._markets.bands_mw(name, self.operators, now_s),
        )
        of_markets = self._markets.after_cycle(cycle, self.operators)
        if not self._fleets.agents:
            return [*setpoints, cycle, *of_markets]
        commands = self._fleets.dispatch(setpoints, now_s, self._timing)
        requests = self._fleets.requests(setpoints, now_s, self._timing) if self._may_send else []
        return [*setpoints, *commands, *requests, cycle, *of_markets]

    def _status_change(self) -> list[Effect]:
        operators, now_s = self.operators, self._now_s
        of_inputs = alarms_of_inputs(self._inbox, self._plant.estimates(), operators, self.alarms, now_s)
        of_work = alarms_of_work(self._forecaster, self._markets, operators, now_s)
        self.alarms, status = self.alarm_manager.review(
            [*of_inputs, *self.order_watch.alarms], of_work, operators, now_s, self._timing
        )
        if status == self.status:
            return []
        self.status = status
        return [status]
