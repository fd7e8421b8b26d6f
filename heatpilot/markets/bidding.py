"""The next day's purchase, taken from a plan that was made before its prices were known."""

from datetime import date, timedelta

import numpy as np

from heatpilot.model.market import (
    PRICE_LIMITS_EUR_MWH,
    Bid,
    BidPeriod,
    day_span_s,
    delivery_day,
    gate_closure_s,
)
from heatpilot.model.plan import Plan
from heatpilot.model.series import Series
from heatpilot.model.time import HOUR_S

BID_LEAD_S = HOUR_S


def day_to_bid(now_s: float) -> date | None:
    """Tomorrow, in the last hour before its gate closes."""
    day = delivery_day(now_s) + timedelta(days=1)
    return day if 0 < gate_closure_s(day) - now_s <= BID_LEAD_S else None


def planned_for(plan: Plan, day: date, column: str) -> Series:
    """The sum of a column over the assets that have it, for as much of the day as the plan covers."""
    total = sum((c[column] for c in plan.assets.values() if column in c), np.zeros(len(plan.grid)))
    return Series(plan.grid.edges_s, total).between(*day_span_s(day))


def fixed_volumes(plan: Plan, day: date, now_s: float) -> Bid | None:
    """The plan's net purchase, at any price. None if the plan ends before the day does."""
    net = planned_for(plan, day, "electricity_mw")
    if (net.start_s, net.end_s) != day_span_s(day):
        return None
    periods = (
        BidPeriod(start_s, tuple((price, round(buy_mw, 6) + 0.0) for price in PRICE_LIMITS_EUR_MWH))
        for start_s, buy_mw in zip(net.edges_s.tolist(), net.values.tolist(), strict=False)
    )
    return Bid(now_s, tuple(periods))
