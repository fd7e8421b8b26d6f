"""All of the controller that faces a market: offers, commitments, and their alarms."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

from heatpilot.controller.alarms.of_plans import Alarm, market_alarms
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.controller.commands import OperatorCommands
from heatpilot.controller.estimation.estimator import Estimator
from heatpilot.controller.events import Effect
from heatpilot.controller.inputs.series_book import SeriesBook
from heatpilot.controller.planning.plan_loop import PlanLoop
from heatpilot.controller.trading.awaited import awaited, result_alarms, with_offered
from heatpilot.controller.trading.bid_manager import BidManager
from heatpilot.controller.trading.delivery import Deliverer
from heatpilot.controller.trading.energy_bidder import revised
from heatpilot.controller.trading.sent_book import SentBook
from heatpilot.controller.trading.trade_book import TradeBook
from heatpilot.markets.bid_job import BidJob, each_market
from heatpilot.markets.bidding import make_bid, markets_due
from heatpilot.model.cycle import Cycle
from heatpilot.model.market.activations import ActivationVerdict
from heatpilot.model.market.day_ahead import Bid, day_span_s, delivery_day
from heatpilot.model.market.offers import GateOffers, ReserveOffer
from heatpilot.model.market.reserves import DIRECTIONS, Activation, automatic_column
from heatpilot.model.market.sent import Submission
from heatpilot.model.orders import ApproveBid
from heatpilot.model.plan import Plan
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState, Snapshot

# After a start, an asset that has not reported yet is not taken for lost until this has passed.
_FIRST_REPORTS_S = 300.0


class Markets:
    """While `on_hold` it makes no bid and no offer, and what was sent stands."""

    def __init__(
        self,
        checkpoint: Checkpoint,
        plans: PlanLoop,
        series: SeriesBook,
        operators: Callable[[], OperatorCommands],
        estimates: Estimator,
    ) -> None:
        self.sent_book = SentBook(checkpoint.sent)
        self.bid_manager = BidManager(checkpoint, self.sent_book)
        self.trade_book = TradeBook(checkpoint.deals)
        self.deliverer = Deliverer(self.trade_book, plans, operators, estimates)
        self._bid_on: object = None  # what the energy bids were last worked out from
        self.on_hold = False
        self._plans, self._series, self._estimator = plans, series, estimates
        self._may_send = True
        self._has_resumed, self._is_unheard = checkpoint.time_s > 0, False
        self._started_s: float | None = None

    @property
    def revision(self) -> int:
        return self.bid_manager.revision + self.trade_book.revision + self.sent_book.revision

    @property
    def premise(self) -> object:
        """Their part of what a plan takes for granted."""
        rejected = [
            (o.id, o.revision) for o in self.sent_book.sent if o.state == "rejected" and o.kind != "energy"
        ]
        return self.trade_book.deals.trades, rejected, self.on_hold, self._is_unheard

    def begin_again(self) -> None:
        """This daemon may write again. What it worked out meanwhile has reached nobody."""
        self.bid_manager.begin_again()
        self.sent_book.begin_again()
        self._bid_on = None

    def learn(self, checkpoint: Checkpoint, now_s: float) -> None:
        """Add a part of what the leader remembers."""
        if checkpoint.experience is not None:
            self.bid_manager.adopt(checkpoint.experience)
        if checkpoint.sent or checkpoint.draft:
            self.sent_book.learn(checkpoint.sent, now_s)
            self.bid_manager.set_unsent(checkpoint.draft)
        own, theirs = self.trade_book.deals, checkpoint.deals
        if theirs.trades or theirs.activations:
            # It hears the same deals itself, and may have one that the leader did not live to share.
            trades = {t.id: t for t in sorted((*own.trades, *theirs.trades), key=lambda t: t.time_s)}
            orders = {
                a.id: a for a in sorted((*own.activations, *theirs.activations), key=lambda a: a.time_s)
            }
            self.trade_book.deals = replace(
                theirs,
                trades=tuple(trades.values()),
                activations=tuple(orders.values()),
                baselines={**own.baselines, **theirs.baselines},
            )
            self.trade_book.revision += 1

    def resume(
        self, operators: OperatorCommands, states: Mapping[str, AssetState], now_s: float, *, may_send: bool
    ) -> list[Bid | ReserveOffer]:
        """Before each plan that may be due: whether to hold back, and what to send again."""
        if not _trades(site := operators.site):
            return []
        self._may_send = may_send
        self._started_s = now_s if self._started_s is None else self._started_s
        until_s = self._started_s + min(site.control.stale_after_s, _FIRST_REPORTS_S)
        if self._has_resumed:
            self.deliverer.first_reports_until_s = until_s
            used = (name for name, mode in operators.planned_modes.items() if mode != "off")
            self._is_unheard = self._started_s <= now_s < until_s and any(name not in states for name in used)
        # A bid that stands is not revised for a plant of which only a part has reported so far.
        waits = self._is_unheard and any(o.sent_s < self._started_s < o.end_s for o in self.sent_book.sent)
        self.on_hold = not _is_silent(operators) and (waits or not may_send)
        return self.sent_book.unconfirmed(now_s) if may_send and not _is_silent(operators) else []

    def awaited(self, site: Site, now_s: float) -> list[Submission]:
        return awaited(self.sent_book, site, self._series.series, now_s) if self.sent_book.sent else []

    def added_to(self, snapshot: Snapshot) -> Snapshot:
        site, now_s, deals = snapshot.site, snapshot.time_s, self.trade_book.deals
        if not (_trades(site) or self.sent_book.sent or deals.trades or deals.activations):
            return snapshot
        return replace(
            self.deliverer.added_to(snapshot),
            published=with_offered(snapshot.published, self.awaited(site, now_s), self._plans.plan),
            outlook=self.bid_manager.outlook(site, snapshot.published, now_s),
            bidding=bool(markets_due(site, now_s)),
        )

    def take_activation(self, order: Activation, operators: OperatorCommands, now_s: float) -> list[Effect]:
        plan = self._plans.plan
        sold = with_offered(self._series.series, self.awaited(operators.site, now_s), plan)
        return _unless_silent(self.deliverer.take(order, sold, now_s), operators)

    def review(
        self, plan: Plan, operators: OperatorCommands, now_s: float
    ) -> tuple[list[Alarm], list[Effect]]:
        """Of a new plan: the commitments that it cannot keep, and the energy bids that follow from it."""
        if not _trades(operators.site):
            return [], []
        # Nobody should trade on a position that is only expected.
        bids = (one for one in self.awaited(operators.site, now_s) if one.bid is not None)
        known_until_s = min((day_span_s(one.day)[0] for one in bids), default=math.inf)
        alarms = [
            alarm
            for alarm in market_alarms(plan, operators.site, operators.counted(self._estimator.states, now_s))
            if alarm.kind != "imbalance" or alarm.extent is None or alarm.extent.start_s < known_until_s
        ]
        verdicts = _unless_silent(self.deliverer.review(plan, now_s), operators)
        self.bid_manager.retry_failures()
        return alarms, [*verdicts, *self._energy_bids(operators, now_s)]

    def after_cycle(self, cycle: Cycle, operators: OperatorCommands) -> list[Effect]:
        if not operators.site.reserves:
            return []
        return [*self.deliverer.observe(cycle), *self._energy_bids(operators, cycle.inputs.now_s)]

    def _energy_bids(self, operators: OperatorCommands, now_s: float) -> list[Bid | ReserveOffer]:
        site, sold, sent = operators.site, self._series.series, []
        if _is_silent(operators) or self.on_hold or not site.reserves:
            return []
        basis = self.deliverer.bid_premise(now_s), [sold.get(name) for name in site.series_dealt]
        if basis == self._bid_on:
            return []
        self._bid_on = basis
        for name, wanted in self.deliverer.energy_bids(sold, now_s).items():
            lead_s = site.reserves[name].terms(delivery_day(now_s)).energy_gate_s or 0.0
            if bids := revised(name, wanted, self.sent_book.energy_standing(name, now_s), now_s, lead_s):
                sent += self.sent_book.submit_energy(bids, now_s, lead_s)
        return sent

    def bid_jobs(
        self, operators: OperatorCommands, states: Mapping[str, AssetState], now_s: float
    ) -> list[Effect]:
        plans = self._plans
        if plans.plan is None or plans.snapshot is None or not plans.snapshot.bidding or self.on_hold:
            return []
        if plans.in_flight is not None:  # the plan in use may not know of what has just changed
            return []
        premise = _bid_premise(operators, states, now_s)
        bid_job = self.bid_manager.next_tender(
            plans.snapshot, plans.plan, premise, in_shadow=_is_silent(operators)
        )
        if bid_job is not None and plans.failure is not None:  # the worker may be what has failed
            fixed = make_bid(bid_job.snapshot, [bid_job.plan], bid_job.day)
            return self.answered(bid_job, fixed, operators, states, now_s)
        return [] if bid_job is None else [bid_job]

    def answered(
        self,
        bid_job: BidJob,
        result: Bid | GateOffers | str,
        operators: OperatorCommands,
        states: Mapping[str, AssetState],
        now_s: float,
    ) -> list[Effect]:
        in_shadow = _is_silent(operators)
        if not self._may_send and not in_shadow:  # it is made again if this daemon may write
            return []
        sent: list[Effect] = []
        for job, own in each_market(bid_job, result):
            sent += self.bid_manager.answered(job, own, operators.site, in_shadow=in_shadow, now_s=now_s)
        return [*sent, *self.bid_jobs(operators, states, now_s)]

    def approve(
        self, command: ApproveBid, operators: OperatorCommands, now_s: float
    ) -> list[Bid | ReserveOffer]:
        return self.bid_manager.approve(
            command.id, command.signed.author, operators.site, in_shadow=_is_silent(operators), now_s=now_s
        )

    def bands_mw(self, asset: str, operators: OperatorCommands, now_s: float) -> dict[str, float]:
        """How far the device's own frequency control may move it."""
        plan = self._plans.plan
        if not operators.site.reserves or plan is None or (step := plan.grid.index_at(now_s)) is None:
            return {}
        planned = plan.assets[asset]
        columns = (column for column in map(automatic_column, DIRECTIONS) if column in planned)
        return {column: round(float(planned[column][step]), 6) for column in columns}

    def alarms(self, operators: OperatorCommands, now_s: float) -> Iterator[Alarm]:
        yield from self.bid_manager.alarms(operators.site, now_s)
        yield from self.deliverer.alarms(now_s)
        if self.sent_book.sent:
            site = operators.site
            yield from self.sent_book.alarms(now_s)
            yield from result_alarms(self.awaited(site, now_s), site, self._series.series, now_s)


def _bid_premise(operators: OperatorCommands, states: Mapping[str, AssetState], now_s: float) -> str:
    """A bid is made anew when assets come or go, or operators give orders, but not for an activation.

    It is stored with the bid, so it holds nothing that a restart would change.
    """
    since_s = day_span_s(delivery_day(now_s))[0]
    directives = (*operators.orders.directives, *operators.planned)
    premise = (
        sorted(name for name, state in states.items() if state.available),
        operators.site_mode,
        sorted(operators.planned_modes.items()),
        [
            (d.kind, d.asset, float(d.end_s), float(d.value), float(max(d.start_s, since_s)))
            for d in directives
            if d.end_s > since_s and not d.signed.is_activation
        ],
        operators.site.unlabelled().model_dump_json(exclude_defaults=True),
    )
    return hashlib.sha256(repr(premise).encode()).hexdigest()[:16]


def _unless_silent(effects: Iterable[Effect], operators: OperatorCommands) -> list[Effect]:
    return [e for e in effects if not (isinstance(e, ActivationVerdict) and _is_silent(operators))]


def _trades(site: Site) -> bool:
    return site.market.has_position or bool(site.reserves)


def _is_silent(operators: OperatorCommands) -> bool:
    return operators.site_mode in ("shadow", "off")
