"""All of the controller that faces a market: offers, commitments, and their alarms."""

from collections.abc import Iterator

from heatpilot.controller.alarms import Alarm
from heatpilot.controller.dealer import Dealer
from heatpilot.controller.desk import Desk
from heatpilot.controller.effects import Effect
from heatpilot.controller.market_alarms import market_alarms
from heatpilot.controller.memory import Memory
from heatpilot.controller.plan_loop import PlanLoop
from heatpilot.controller.trader import Trader
from heatpilot.markets.activation import kept_columns
from heatpilot.markets.bidding import make_bid
from heatpilot.markets.tender import Tender
from heatpilot.model.market import Bid
from heatpilot.model.plan import Plan
from heatpilot.model.reserves import DIRECTIONS, ReserveOffer, automatic_column


class FrontOffice:
    """A `premise` is what an offer takes for granted. If it changes before the gate, a new one is made."""

    def __init__(self, memory: Memory, plans: PlanLoop) -> None:
        self.trader = Trader(memory.experience)
        self.dealer = Dealer(memory.dealings)
        self._plans = plans

    @property
    def revision(self) -> int:
        return self.trader.revision + self.dealer.revision

    def review(self, plan: Plan, desk: Desk, now_s: float) -> tuple[list[Alarm], list[ReserveOffer]]:
        """Of a new plan: the commitments that it cannot keep, and the energy bids that follow from it."""
        if not desk.site.market.has_position and not desk.site.reserves:
            return [], []
        alarms = list(market_alarms(plan, desk.site, desk.standing(now_s)))
        self.dealer.yield_to_heat(desk, plan, now_s)
        self.trader.retry_failures()
        if _is_silent(desk) or self._plans.snapshot is None or plan.status == "previous":
            return alarms, []
        return alarms, self.trader.energy_bids(self._plans.snapshot, plan)

    def tenders(self, desk: Desk, premise: object, now_s: float) -> list[Effect]:
        plans = self._plans
        if plans.plan is None or plans.snapshot is None:
            return []
        tender = self.trader.next_tender(plans.snapshot, plans.plan, premise)
        if tender is not None and plans.failure is not None:  # the worker may be what has failed
            fixed = make_bid(tender.snapshot, [tender.plan], tender.day)
            return self.answered(tender, fixed, desk, premise, now_s)
        return [] if tender is None else [tender]

    def answered(
        self, tender: Tender, result: Bid | ReserveOffer | str, desk: Desk, premise: object, now_s: float
    ) -> list[Effect]:
        approved_day = self.dealer.dealings.approved_day
        sent = self.trader.answered(
            tender, result, in_shadow=_is_silent(desk), approved_day=approved_day, now_s=now_s
        )
        return [*sent, *self.tenders(desk, premise, now_s)]

    def approve(self, draft_id: str, desk: Desk, now_s: float) -> Bid:
        draft = self.trader.approve(draft_id, desk.site, in_shadow=_is_silent(desk), now_s=now_s)
        self.dealer.approve(str(draft.day))
        return draft.bid

    def bands_mw(self, asset: str, desk: Desk, now_s: float) -> dict[str, float]:
        """How far the device's own frequency control may move it."""
        plan = self._plans.plan
        if not desk.site.reserves or plan is None or (step := plan.grid.index_at(now_s)) is None:
            return {}
        planned, kept = plan.assets[asset], kept_columns(self.dealer.dealings, asset, now_s) or {}
        columns = (column for column in map(automatic_column, DIRECTIONS) if column in planned)
        return {column: round(kept.get(column, float(planned[column][step])), 6) for column in columns}

    def alarms(self, desk: Desk, now_s: float) -> Iterator[Alarm]:
        yield from self.trader.alarms(desk.site, now_s)
        yield from self.dealer.alarms(now_s)


def _is_silent(desk: Desk) -> bool:
    return desk.site_mode in ("shadow", "off")
