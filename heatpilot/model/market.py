"""The day-ahead market: its calendar, a site's bids, and what it expects of imbalances."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from heatpilot.model.arrays import Floats
from heatpilot.model.market_rules import RuleChange, Rules, rules_on
from heatpilot.model.section import Duration, Section
from heatpilot.model.time import HOUR_S, format_time

MARKET_ZONE = ZoneInfo("Europe/Brussels")
PUBLICATION = time(13)
# From an hour before gate closure to the end of the longest delivery day.
LEAST_HORIZON_S = 38 * HOUR_S


class Market(Section):
    """`[market]`: whether the site buys a day ahead, and answers for what it then uses."""

    imbalance: Literal["none", "two_price", "single_price"] = "none"
    """How a departure from the purchase is settled. With `none` all is settled at the day-ahead price."""
    least_spread_eur_mwh: float = Field(1.0, gt=0, le=1000)
    """The least that a plan expects to lose on a MWh of imbalance, so that it never speculates on one."""
    bids: Literal["curves", "fixed"] = "curves"
    """Volumes that depend on the price, or those of the forecast's plan at any price."""
    bid_lead_s: Duration = Field(HOUR_S, alias="bid_lead", gt=0, le=6 * HOUR_S)
    """How long before a gate closes the bid is made. It is made again if the plant's state changes."""
    approval: bool = False
    """Whether a bid waits for an operator's approval."""
    rules: list[RuleChange] = Field(default_factory=list, max_length=100)

    @field_validator("rules")
    @classmethod
    def _rules_fit(cls, changes: list[RuleChange]) -> list[RuleChange]:
        for change in changes:
            if any(
                HOUR_S % length_s for length_s in (change.period_s, change.settlement_period_s) if length_s
            ):
                raise ValueError(f"from {change.first_day}: a period must divide an hour, as 15min does")
            if change.gate_closure is not None and change.gate_closure >= PUBLICATION:
                raise ValueError(f"from {change.first_day}: the gate must close before the results at 13:00")
        return changes

    def rules_on(self, day: date) -> Rules:
        return rules_on(day, self.rules)

    def gate_closure_s(self, day: date) -> float:
        return _at_s(day - timedelta(days=1), self.rules_on(day).gate_closure)

    @property
    def has_position(self) -> bool:
        return self.imbalance != "none"


def delivery_day(time_s: float) -> date:
    return datetime.fromtimestamp(time_s, MARKET_ZONE).date()


def day_span_s(day: date) -> tuple[float, float]:
    return _at_s(day, time(0)), _at_s(day + timedelta(days=1), time(0))


def publication_s(day: date) -> float:
    return _at_s(day - timedelta(days=1), PUBLICATION)


def last_published_day(now_s: float) -> date:
    tomorrow = delivery_day(now_s) + timedelta(days=1)
    return tomorrow if now_s >= publication_s(tomorrow) else delivery_day(now_s)


def _at_s(day: date, clock: time) -> float:
    return datetime.combine(day, clock, MARKET_ZONE).timestamp()


@dataclass(frozen=True, slots=True)
class BidPeriod:
    """Volume is linear between the points. A purchase is positive."""

    start_s: float
    points: tuple[tuple[float, float], ...]  # price in EUR/MWh, and MW


@dataclass(frozen=True, slots=True)
class Bid:
    """For one whole delivery day."""

    time_s: float
    periods: tuple[BidPeriod, ...]

    def to_json(self) -> dict[str, Any]:
        periods = [
            {"start": format_time(p.start_s), "points": [list(x) for x in p.points]} for p in self.periods
        ]
        return {"time": format_time(self.time_s), "periods": periods}


@dataclass(frozen=True, slots=True, eq=False)
class Outlook:
    """What the past says of this month, for each hour of the site's day."""

    deficit_spread_eur_mwh: Floats  # expected imbalance price, less the day-ahead price
    surplus_spread_eur_mwh: Floats
    errors_mw: Floats  # of wind and sun, forecast less actual; for each hour its points in turn
    weights: Floats
