"""Answers activations, tells dispatch and plans what they ask of their providers, and watches the result."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace

from heatpilot.controller.commands import OperatorCommands
from heatpilot.controller.estimation.estimator import Estimator
from heatpilot.controller.events import Rejected
from heatpilot.controller.planning.plan_loop import PlanLoop
from heatpilot.controller.trading.trade_book import TradeBook
from heatpilot.markets.energy_bids import energy_bids
from heatpilot.markets.references import Baselines, references_of, with_baselines
from heatpilot.markets.reserves import (
    SIGNS,
    Delivery,
    Drawn,
    held_for,
    moves,
    providers_at,
    service_of,
)
from heatpilot.model.alarms import Alarm
from heatpilot.model.cycle import Cycle
from heatpilot.model.market.activations import ActivationVerdict
from heatpilot.model.market.day_ahead import delivery_day
from heatpilot.model.market.offers import OfferPeriod
from heatpilot.model.market.reserves import Activation
from heatpilot.model.market.terms import RAMP_S
from heatpilot.model.plan import NEGLIGIBLE_MW, Plan
from heatpilot.model.series import Series
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Snapshot
from heatpilot.model.time import HOUR_S, QUARTER_S

# An order counts as not delivered when this share of it is missing, and at least so many MW.
_MISSED_SHARE, _MISSED_MW = 0.1, 0.05
_HELD_BACK = "the heat load or a limit holds its providers back"


class Deliverer:
    """Operators' overrides and outages outrank an activation, and so does heat."""

    def __init__(
        self,
        book: TradeBook,
        plans: PlanLoop,
        operators: Callable[[], OperatorCommands],
        estimates: Estimator,
    ) -> None:
        self._book, self._plans, self._operators, self._estimates = book, plans, operators, estimates
        self._given_up: dict[Activation, str] = {}  # and why
        self._missed: dict[Activation, str] = {}  # in the last cycle
        self._told: dict[Activation, str] = {}  # that it is unavailable
        self._referenced: tuple[Plan | None, Baselines] = (None, {})
        self._delivery = Delivery({}, {})
        self.first_reports_until_s = -math.inf  # after a restart

    def take(
        self, order: Activation, sold: Mapping[str, Series], now_s: float
    ) -> list[Rejected | ActivationVerdict]:
        site, book = self._site, self._book
        if (problem := book.problem_in(order, site, sold, now_s)) is not None:
            refusal = ActivationVerdict(order, now_s, problem, refused=True)
            return [Rejected("activation", "implausible", problem), refusal]
        if (known := book.same_as(order)) is not None:
            return [ActivationVerdict(order, now_s, self._told.get(known, ""))]
        live = [other for other in self._orders(now_s) if other.end_s > now_s]
        baselines = with_baselines(site, book.deals.baselines, live, order, self._references(), now_s)
        others = [other for other in live if other.id != order.id]
        if why := self._why_unavailable(order, others, baselines, now_s):
            self._given_up[order] = self._told[order] = why
        else:
            book.keep_activation(order, baselines, now_s)
        return [ActivationVerdict(order, now_s, why)]

    def premise(self, now_s: float) -> object:
        """aFRR comes every quarter and is mostly small, so it calls for a plan only if it fails."""
        if not self._book.deals.activations and not self._told:
            return None, []
        automatic = {name for name, reserve in self._site.reserves.items() if reserve.product == "afrr"}
        latest = next((a for a in reversed(self._book.deals.activations) if a.reserve not in automatic), None)
        failing = [a.id for a, why in self._told.items() if why == _HELD_BACK or a in self._given_up]
        return latest and (latest.id, latest.time_s, latest.end_s, latest.up_mw), failing

    def added_to(self, snapshot: Snapshot) -> Snapshot:
        """An order that came when there was no plan is left out, since this plan is to be its reference."""
        site, deals, now_s = self._site, self._book.deals, snapshot.time_s
        waiting = self._without_reference(now_s)
        ahead = tuple(a for a in deals.activations if a.end_s > now_s and a not in waiting)
        holds, kept = dict(snapshot.holds), {}
        if orders := [a for a in self._orders(now_s) if a in ahead]:
            usable = self._usable(now_s, now_s)
            own, baselines = held_for(site, orders, deals.baselines, usable, now_s)
            holds |= {unit: (*pieces, *holds.get(unit, ())) for unit, pieces in own.items()}
            kept = dict(baselines)
        return replace(snapshot, holds=holds, deals=replace(deals, activations=ahead, baselines=kept))

    def review(self, plan: Plan, now_s: float) -> list[ActivationVerdict]:
        """Gives up the activations during which a new plan falls short of heat."""
        if not (live := [a for a in self._orders(now_s) if a.end_s > now_s]) or self._is_early():
            return []
        for order in self._without_reference(now_s):
            kept = self._book.deals.baselines
            baselines = with_baselines(self._site, kept, live, order, self._references(), now_s)
            self._book.keep_activation(order, baselines, now_s)
        short = Series(plan.grid.edges_s, plan.unmet_mw)
        harmful = {
            order: "the heat comes first"
            for order in live
            if (short.between(order.start_s, order.end_s).values > NEGLIGIBLE_MW).any()
        }
        self._given_up |= harmful
        return self._tell(harmful, now_s)

    def wanted_mw(self, now_s: float, cycle_s: float) -> Drawn:
        """What the providers are to draw in this cycle."""
        self._delivery = Delivery({}, {})
        if orders := self._orders(now_s):
            site, baselines, usable = self._site, self._book.deals.baselines, self._usable(now_s, now_s)
            lags_s = {unit: self._estimates.states[unit].lag_s for unit in usable}
            providers = providers_at(site, baselines, usable, now_s)
            self._delivery = moves(site, orders, providers, now_s, cycle_s, lags_s)
        return self._delivery.drawn_mw

    def observe(self, cycle: Cycle) -> list[ActivationVerdict]:
        """The orders whose full power is due, and not in this cycle's setpoints."""
        now_s, cycle_s = cycle.inputs.now_s, cycle.inputs.timing.cycle_s
        self._missed = {}
        for order in self._orders(now_s) if cycle.written and not self._is_early(now_s) else ():
            service, reserve = service_of(order), self._site.reserves[order.reserve]
            if not (order.start_s < now_s + cycle_s and now_s < order.end_s):
                continue
            noticed_mw = max(_MISSED_SHARE * abs(order.up_mw), _MISSED_MW)
            if (lacking_mw := self._delivery.lacking_mw.get(service, 0.0)) > noticed_mw:
                self._missed[order] = self._why_lacking(order, lacking_mw, now_s)
            elif SIGNS[service[1]] * _overdrawn_mw(cycle, reserve.assets) > noticed_mw:
                response_s = reserve.terms(delivery_day(now_s)).response_s
                if now_s + cycle_s > max(order.time_s + response_s, order.start_s + RAMP_S / 2):
                    self._missed[order] = _HELD_BACK
        return self._tell(self._missed, now_s)

    def energy_bids(self, sold: Mapping[str, Series], now_s: float) -> dict[str, list[OfferPeriod]]:
        """Without a plan there are none, and what stands is left alone."""
        if (plan := self._plans.plan) is None:
            return {}
        return energy_bids(self._site, plan, self._references(), sold, self._usable, now_s)

    def bid_premise(self, now_s: float) -> object:
        """What the energy bids rest on, apart from what was sold."""
        plan, orders = self._plans.plan, self._operators().orders
        return plan and plan.id, now_s // HOUR_S, self._usable(now_s, now_s), orders.directives

    def alarms(self, now_s: float) -> Iterator[Alarm]:
        self._given_up = {order: why for order, why in self._given_up.items() if now_s < order.end_s + RAMP_S}
        self._told = {order: why for order, why in self._told.items() if now_s < order.end_s + RAMP_S}
        for order, why in (self._missed | self._given_up).items():
            if now_s < order.end_s:
                yield Alarm("reserve", "activation", f"activation {order.id} is not delivered: {why}")

    @property
    def _site(self) -> Site:
        return self._operators().site

    def _orders(self, now_s: float) -> list[Activation]:
        """Those that are to be delivered and have not ended, or whose ramp may not have."""
        return [
            order
            for order in self._book.deals.activations
            if order.end_s + RAMP_S / 2 > now_s
            and order.up_mw
            and order.reserve in self._site.reserves
            and order not in self._given_up
        ]

    def _usable(self, start_s: float, end_s: float) -> set[str]:
        """The providers that follow the controller, and that nobody has taken for any of this time."""
        operators, states, faults = self._operators(), self._estimates.states, self._estimates.faults
        taken = {d.asset for d in operators.standing(start_s) if d.start_s <= start_s or d.start_s < end_s}
        return {
            unit
            for own in self._site.providers.values()
            for unit in own
            if operators.planned_modes[unit] == "auto"
            and unit in states
            and (states[unit].available or unit in self._estimates.planned_out)
            and unit not in faults
            and unit not in taken
        }

    def _is_early(self, now_s: float = math.inf) -> bool:
        """Whether the plan lacks assets that have yet to report after a restart. It then decides nothing."""
        if (snapshot := self._plans.snapshot) is None:
            return now_s < self.first_reports_until_s
        return snapshot.time_s < self.first_reports_until_s and any(
            name not in snapshot.states
            for name, mode in self._operators().planned_modes.items()
            if mode != "off"
        )

    def _references(self) -> Baselines:
        plan, snapshot = self._plans.plan, self._plans.snapshot
        if plan is None or snapshot is None or self._is_early():
            return {}
        if plan is not self._referenced[0]:
            self._referenced = (
                plan,
                references_of(self._site, plan, snapshot.states.keys() & self._site.assets),
            )
        return self._referenced[1]

    def _without_reference(self, now_s: float) -> list[Activation]:
        site, baselines = self._site, self._book.deals.baselines
        return [
            order
            for order in self._orders(now_s)
            if order.end_s > now_s
            and not providers_at(site, baselines, site.providers[order.reserve], max(order.start_s, now_s))
        ]

    def _why_unavailable(
        self, order: Activation, others: list[Activation], baselines: Baselines, now_s: float
    ) -> str:
        """An mFRR order that is about to begin is taken whole or not at all."""
        site, at_s = self._site, max(order.start_s, now_s)
        is_judged = site.reserves[order.reserve].product == "mfrr" and order.up_mw and self._references()
        if not is_judged or not at_s < min(order.end_s, now_s + QUARTER_S):
            return ""
        providers = providers_at(site, baselines, self._usable(at_s, at_s), at_s)
        lacking_mw = moves(site, [*others, order], providers, at_s, 1e-3).lacking_mw[service_of(order)]
        if lacking_mw > max(_MISSED_SHARE * abs(order.up_mw), _MISSED_MW):
            return self._why_lacking(order, lacking_mw, at_s)
        return ""

    def _why_lacking(self, order: Activation, lacking_mw: float, time_s: float) -> str:
        usable = self._usable(time_s, time_s)
        if lost := [unit for unit in self._site.providers[order.reserve] if unit not in usable]:
            return f"{', '.join(lost)} cannot be used"
        if self._plans.plan is None:
            return "there is no plan to measure it from"
        return f"its providers lack {lacking_mw:.3g} MW of room"

    def _tell(self, reasons: Mapping[Activation, str], now_s: float) -> list[ActivationVerdict]:
        news = {order: why for order, why in reasons.items() if order not in self._told}
        self._told |= news
        return [ActivationVerdict(order, now_s, why) for order, why in news.items()]


def _overdrawn_mw(cycle: Cycle, units: Collection[str]) -> float:
    """What their setpoints draw beyond what the activations ask."""
    return sum(
        actuator.electricity_mw(cycle.guarded[unit][actuator.point]) - cycle.activated[unit][actuator.point]
        for unit in cycle.activated.keys() & cycle.guarded.keys() & set(units)
        for actuator in cycle.inputs.actuators[unit]
        if actuator.point in cycle.activated[unit]
    )
