"""The controller. It is synchronous and has no I/O: events go in, effects come out."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from heatpilot.controller.alarms import Alarm, plan_alarms
from heatpilot.controller.annunciator import Annunciator
from heatpilot.controller.desk import Desk
from heatpilot.controller.dispatch_loop import DispatchLoop, SetpointWriter
from heatpilot.controller.effects import Accepted, Effect, Refused, Rejected
from heatpilot.controller.estimation.estimator import Estimator
from heatpilot.controller.events import (
    ClockStepped,
    Dispatch,
    Event,
    Health,
    PlanIfDue,
    Solved,
    SolveFailed,
    TickLength,
    Unreadable,
    Worked,
)
from heatpilot.controller.fleet.fleets import Fleets
from heatpilot.controller.forecaster import Forecaster
from heatpilot.controller.front_office import FrontOffice
from heatpilot.controller.inbox import CLOCK_TOLERANCE_S, Inbox
from heatpilot.controller.input_alarms import feed_alarms, input_alarms, limit_alarms
from heatpilot.controller.memory import Memory
from heatpilot.controller.order_watch import OrderWatch
from heatpilot.controller.peak_watch import PeakWatch
from heatpilot.controller.plan_loop import PlanLoop
from heatpilot.controller.security import security_alarms
from heatpilot.controller.trader import Draft
from heatpilot.forecasts.window import missing_series
from heatpilot.markets.bidding import markets_due
from heatpilot.markets.tender import Tender
from heatpilot.model.cycle import Cycle
from heatpilot.model.dealings import Dealings, Trade
from heatpilot.model.errors import InputError
from heatpilot.model.feed import FeedHealth
from heatpilot.model.forecast import Learnt, Skill
from heatpilot.model.limits import Timing
from heatpilot.model.market import Bid
from heatpilot.model.messages import SeriesIssue, Signal, Status, Telemetry
from heatpilot.model.orders import Acknowledge, ApproveBid, Command, Reload
from heatpilot.model.peak import Peak
from heatpilot.model.plan import PENALTY, Plan
from heatpilot.model.reserves import Activation, ReserveOffer
from heatpilot.model.run import Counts
from heatpilot.model.series import Series
from heatpilot.model.site import Site
from heatpilot.model.snapshot import AssetState, Hold, Snapshot
from heatpilot.model.tanks import TankReports, TankWish


class Controller:
    """With `inhibited`, which is the reason why, it plans but takes no control.

    Without `runs_fleets`, another process turns tanks' reports into telemetry and setpoints into commands.
    """

    def __init__(
        self,
        site: Site,
        epoch: int = 1,
        memory: Memory | None = None,
        inhibited: str | None = None,
        runs_fleets: bool = True,
    ) -> None:
        memory = memory or Memory()
        self.epoch = epoch
        self._silenced = False
        self.counts = Counts()
        self.desk = Desk(site, memory.orders, inhibited=inhibited is not None)
        self.status = Status("starting", mode=self.desk.site_mode)
        self.alarms: list[Alarm] = []
        self.last_cycle: Cycle | None = None
        self._now_s = memory.time_s
        self._tick_s: float | None = None
        self._timing = Timing.of(site.control)
        self._inbox = Inbox(site, memory)
        self._fleets, self._runs_fleets = Fleets(memory.fleets), runs_fleets
        if runs_fleets:
            self._fleets.configure(site)
        self._forecaster = Forecaster(memory.learnt)
        self._peaks = PeakWatch(memory.peaks)
        self._plans = PlanLoop(epoch, self.counts)
        self._markets = FrontOffice(memory, self._plans)
        self._dispatcher = DispatchLoop()
        self._estimator, self._is_estimated = Estimator(self._inbox), False
        self._orders = OrderWatch()
        self._writer = SetpointWriter()
        self._commands = self._noted = 0
        self.annunciator = Annunciator(self._plans, self.counts, inhibited)

    @property
    def site(self) -> Site:
        return self.desk.site

    @property
    def silenced(self) -> bool:
        """Another controller has the plant, so this one writes nothing."""
        return self._silenced

    @silenced.setter
    def silenced(self, silenced: bool) -> None:
        if self._silenced and not silenced:  # what it worked out meanwhile has reached nobody
            self._plans.epoch = self.epoch
            self._markets.trader.begin_again()
        self._silenced = silenced

    @property
    def plan(self) -> Plan | None:
        return self._plans.plan

    @property
    def skills(self) -> Mapping[str, Skill]:
        return self._forecaster.learnt.skills

    @property
    def dealings(self) -> Dealings:
        return self._markets.dealer.dealings

    @property
    def draft(self) -> Draft | None:
        return self._markets.trader.draft

    @property
    def offers(self) -> Mapping[str, ReserveOffer]:
        return self._markets.trader.offers

    @property
    def revision(self) -> int:
        """Rises whenever `memory` has changed enough to be stored again."""
        return (
            self._inbox.revision
            + self._estimator.revision
            + self._commands
            + self._noted
            + self._fleets.revision
            + self._markets.revision
            + self._peaks.revision
            + self._forecaster.revision
        )

    def memory(self) -> Memory:
        inbox = self._inbox
        return Memory(
            self.desk.orders,
            self._now_s,
            dict(inbox.book.series),
            dict(inbox.book.issued_s),
            dict(inbox.history.series),
            self._estimator.remembered(),
            tuple(inbox.measurements),
            self._fleets.memories(),
            self._markets.trader.experience,
            self._forecaster.learnt,
            self._markets.dealer.dealings,
            inbox.clocks_ahead_s,
            self._peaks.peaks,
        )

    def handle(self, event: Event, now_s: float) -> list[Effect]:
        if isinstance(event, ClockStepped):
            self._inbox.shift(event.by_s)
            self._inbox.book.step_back_to(now_s)
            self._dispatcher.sent.shift(event.by_s)
        elif now_s < self._now_s - CLOCK_TOLERANCE_S:
            self._inbox.step_back_to(now_s)
        if now_s < self._now_s:
            self._commands += self.desk.step_back_to(now_s)
        if now_s != self._now_s or isinstance(event, Telemetry | TickLength | Reload):
            self._is_estimated = False
        self._now_s = now_s
        match event:
            case Telemetry():
                refusals = self._inbox.take_telemetry(event, now_s, self._timing.stale_s)
                self._commands += self.desk.note_local(self._inbox.local)
                return self._refuse(refusals)
            case SeriesIssue():
                return self._refuse(self._take_series(event))
            case FeedHealth():
                return self._refuse(self._inbox.take_feed(event))
            case TankReports() | TankWish():
                return self._refuse(self._fleets.take(event, now_s))
            case Unreadable():
                return self._refuse([Rejected(event.topic, "unreadable", event.reason)])
            case TickLength():
                self._tick_s, self._timing = event.tick_s, Timing.of(self.site.control, event.tick_s)
                return []
            case ClockStepped():
                return []
            case PlanIfDue():
                return [*self._hear_fleets(), *self._plan_if_due()]
            case Solved():
                return self._after_solve(self._plans.solved(event.plan, self._premise(self._fresh()), now_s))
            case SolveFailed():
                return self._after_solve(self._plans.failed(event.plan_id, event.reason, now_s))
            case Worked(Tender() as tender, Bid() | ReserveOffer() | str() as result):
                return self._markets.answered(tender, result, self.desk, self._bid_premise(), now_s)
            case Worked(_, result):
                self._forecaster.adopt(result if isinstance(result, Learnt) else str(result))
                return []
            case Trade():
                return self._refuse(self._markets.dealer.take_trade(event, self.site, now_s))
            case Activation():
                sold = self._inbox.book.series
                return self._refuse(
                    self._markets.dealer.take_activation(event, self.desk, self.plan, sold, now_s)
                )
            case Dispatch():
                if self._tick_s is None:  # the same site file serves simulations, which have no feeds
                    self._inbox.await_feeds(now_s)
                return [*self._hear_fleets(), *self._dispatch(), *self._status_change()]
            case Health():
                self.annunciator.problems.pop(event.part, None)
                if event.problem is not None:
                    self.annunciator.problems[event.part] = event.problem
                return self._status_change()
            case _:
                return self._obey(event)

    def forget_ended_alarms(self) -> None:
        self._noted += self.desk.forget_ended(self.alarms)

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
        return refusals

    def _hear_fleets(self) -> list[Effect]:
        if not self._fleets.agents:
            return []
        inputs = self._fleets.inputs(self._now_s, self._timing)
        return [effect for message in inputs for effect in self.handle(message, self._now_s)]

    def _obey(self, command: Command) -> list[Effect]:
        site = self.site
        try:
            done = self.desk.take(command, self._now_s)
            if isinstance(command, ApproveBid):
                bid = self._markets.approve(command.id, self.desk, self._now_s)
                return [Accepted(command, done), bid, *self._status_change()]
        except InputError as error:
            return [Refused(command, str(error))]
        if isinstance(command, Acknowledge):  # it changes nothing that a plan rests on
            self._noted += 1
        else:
            self._commands += 1
        if self.site is not site:
            self._timing = Timing.of(self.site.control, self._tick_s)
            self._inbox.configure(self.site)
            self._estimator.configure(self.site)
            if self._runs_fleets:
                self._fleets.configure(self.site)
            self._plans.site_changed(site, self.site)
        if self.desk.site_mode == "off":
            self._plans.forget()
        return [Accepted(command, done), *self._status_change()]

    def _estimates(self) -> Estimator:
        if not self._is_estimated:
            self._estimator.update(self._dispatcher.sent, self._now_s, self._timing)
            self._is_estimated = True
        return self._estimator

    def _fresh(self) -> dict[str, AssetState]:
        return self._estimates().states

    def _measured(self) -> dict[str, float]:
        return self._estimates().measured

    def _peaks_now(self) -> Mapping[str, Peak]:
        if not self.site.peak_connections:
            return {}
        self._peaks.observe(self.site, self._now_s, self._timing.stale_s, self._fresh(), self._measured())
        return {name: self._peaks.peaks[name] for name in self.site.peak_connections}

    def _premise(self, states: Mapping[str, AssetState]) -> object:
        """What a plan takes for granted. When it changes, a new plan is due."""
        usable = {name for name, state in states.items() if state.available}
        standing = [directive.id for directive in self.desk.standing(self._now_s)]
        found = set(self._estimator.faults), self._estimator.capacities_mw
        return usable, self._commands, standing, found, self._markets.dealer.dealings.trades

    def _bid_premise(self) -> object:
        """A bid is made anew when assets come or go, or operators give orders, but not for an activation."""
        return {name for name, state in self._fresh().items() if state.available}, self._commands

    def _plan_if_due(self) -> list[Effect]:
        inbox, states, modes = self._inbox, self._fresh(), self.desk.planned_modes
        premise = self._premise(states)
        if not self._plans.is_due(self._now_s, self.site.control.step_s, premise, inbox.series_changed):
            self.annunciator.awaited = []  # the plan in use is the one for this situation
            return []
        states = {name: state for name, state in states.items() if modes[name] != "off"}
        series = self._forecaster.published(self.site, inbox.book, self._now_s)
        history, learnt = dict(inbox.history.series), self._forecaster.learnt
        snapshot = Snapshot(
            self.site,
            self._now_s,
            series,
            states,
            self._measured(),
            history,
            self._holds(states),
            self._markets.trader.outlook(self.site, series, history, self._now_s),
            bidding=bool(markets_due(self.site, self._now_s)),
            dealings=replace(self._markets.dealer.dealings, baselines={}),
            own=learnt.own,
            skills=learnt.skills,
            peaks=self._peaks_now(),
        )
        self.annunciator.awaited = [] if self.desk.site_mode == "off" else missing_series(snapshot)
        if self.annunciator.awaited or not states:
            return []
        inbox.series_changed = False
        return [self._plans.request(snapshot, premise)]

    def _holds(self, states: Mapping[str, AssetState]) -> dict[str, tuple[Hold, ...]]:
        """What operators have set, over what assets that do not follow are doing."""
        holds = self.desk.holds(states, self._now_s)
        for name, fault in self._estimator.faults.items():
            holds[name] = (Hold(-math.inf, math.inf, fault.measured), *holds.get(name, ()))
        return holds

    def _after_solve(self, adopted: Plan | None) -> list[Effect]:
        if adopted is None:
            return self._plan_if_due()
        held = {directive.asset for directive in self.desk.standing(self._now_s)}
        local = [
            name
            for name, state in self._fresh().items()
            if state.available and self.desk.planned_modes[name] != "auto" and name not in held
        ]
        if self._inbox.longest_gap_s:  # a unit that is silent by habit is no sign of a shortfall
            local += [n for n in self._inbox.states if n not in self._fresh() and n not in held]
        unkept, bids = self._markets.review(adopted, self.desk, self._now_s)
        self.annunciator.of_plan = [
            *plan_alarms(adopted, self.site, local),
            *security_alarms(adopted, self.site),
            *unkept,
        ]
        later = self._plan_if_due() or [
            *self._markets.tenders(self.desk, self._bid_premise(), self._now_s),
            *self._lessons(adopted),
        ]
        return [adopted, *bids, *self._signals(adopted), *later]

    def _lessons(self, plan: Plan) -> list[Effect]:
        """Only just after a plan, and from a worker that is well, so that no plan has to wait for one."""
        if self._plans.failure is not None:
            return []
        lesson = self._forecaster.lesson(self.site, self._inbox.book, self._inbox.history.series, plan)
        return [] if lesson is None else [lesson]

    def _signals(self, plan: Plan) -> Iterator[Signal]:
        """Substations act on a signal, so it goes out only for an asset that is in auto mode."""
        step_s = self.site.control.step_s
        for name, columns in plan.assets.items():
            if PENALTY in columns and self.desk.modes[name] == "auto":
                series = Series.regular(plan.grid.edges_s[1] - step_s, step_s, columns[PENALTY].round(4))
                yield Signal(self.site.assets[name].network, self._now_s, series)

    def _dispatch(self) -> list[Effect]:
        now_s, measured, sent = self._now_s, self._measured(), self._dispatcher.sent
        self._inbox.note_missing(self._fresh(), measured)
        self._estimator.weigh_balance(sent, now_s)
        lost = self._inbox.measurements.keys() - measured.keys()
        lost |= {
            t.load_series
            for t in self.site.heat_networks.values()
            if t.metered.load_series in lost and t.metered.load_share
        }
        cycle = self._dispatcher.cycle(
            now_s,
            self._timing,
            self.desk,
            self.plan,
            self._estimator,
            lost,
            self._peaks_now(),
            self._inbox.limits_mw(now_s, now_s + self._timing.cycle_s),
            written=self.desk.site_mode != "shadow" and not self.silenced,
        )
        self.last_cycle = cycle
        self._estimator.note_commands(sent, now_s)
        self._orders.observe(cycle, self._estimator.responses)
        self.counts.guard_actions += len(cycle.guard_actions)
        self.annunciator.note_guard(cycle)
        setpoints = self._writer.setpoints(
            cycle,
            self.epoch,
            self._inbox.clock_offset_s,
            lambda name: self._markets.bands_mw(name, self.desk, now_s),
        )
        return [*setpoints, *self._fleets.dispatch(setpoints, now_s, self._timing), cycle]

    def _input_alarms(self) -> Iterator[Alarm]:
        yield from feed_alarms(self._inbox, self._now_s)
        yield from limit_alarms(self._inbox, self._now_s)
        yield from input_alarms(self._inbox, self._fresh(), self._measured(), self.desk.modes, self._now_s)
        yield from self._estimator.alarms()
        yield from self._orders.alarms

    def _work_alarms(self) -> Iterator[Alarm]:
        if (failure := self._forecaster.failure) is not None:
            yield Alarm("part", "forecasts", f"the forecasts were not fitted anew: {failure}")
        yield from self._markets.alarms(self.desk, self._now_s)

    def _status_change(self) -> list[Effect]:
        self.alarms, status = self.annunciator.review(
            self._input_alarms(), self._work_alarms(), self.desk, self._now_s, self._timing
        )
        if status == self.status:
            return []
        self.status = status
        return [status]
