"""Works out a bid or a reserve offer. It runs in the worker, after the plan that it starts from."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from heatpilot.forecasts.window import make_window
from heatpilot.markets.bidding import make_bid
from heatpilot.model.market import Bid, day_span_s
from heatpilot.model.plan import Plan
from heatpilot.model.reserves import OfferPeriod, ReserveOffer, whole_offer
from heatpilot.model.snapshot import Snapshot
from heatpilot.model.time import HOUR_S
from heatpilot.policies.portfolio import Planner


@dataclass(frozen=True, slots=True)
class Tender:
    snapshot: Snapshot
    plan: Plan
    day: date
    reserve: str | None = None  # None is the day-ahead auction


def work_out(tender: Tender, planner: Planner) -> Bid | ReserveOffer:
    """Raises `NoPlan` if a reserve offer cannot be found."""
    from heatpilot.policies import trading  # it loads cvxpy

    snapshot, day = tender.snapshot, tender.day
    site, window = snapshot.site, make_window(snapshot)
    if tender.reserve is None:
        if site.market.bids == "fixed":
            return make_bid(snapshot, [tender.plan], day)
        plans = trading.price_plans(planner.prepare(site, tied=True), window, tender.plan, day)
        return make_bid(snapshot, plans, day)
    reserve = site.reserves[tender.reserve]
    room_mw = trading.reserve_room_mw(planner.prepare(site), window, tender.reserve, day)
    starts_s = np.arange(*day_span_s(day), HOUR_S)
    steps = window.grid.starts_s.searchsorted([*starts_s, starts_s[-1] + HOUR_S])
    up_mw, down_mw = (
        whole_offer(np.minimum.reduceat(mw[: steps[-1]], steps[:-1]), reserve.terms(day))
        for mw in room_mw.values()
    )
    price = reserve.price_eur_mw_h
    periods = (
        OfferPeriod(start_s, start_s + HOUR_S, up, down, price, price)
        for start_s, up, down in zip(starts_s.tolist(), up_mw.tolist(), down_mw.tolist(), strict=True)
    )
    return ReserveOffer(tender.reserve, "capacity", snapshot.time_s, tuple(periods))
