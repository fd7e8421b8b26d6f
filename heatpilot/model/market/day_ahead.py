"""The day-ahead market: its rules by date, its calendar, a site's bids and what it expects of imbalances."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import date, datetime, time, timedelta
from itertools import compress
from typing import Annotated, Any, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, field_validator, model_validator

from heatpilot.model.market.areas import OPERATOR_OF, Area, Operator
from heatpilot.model.quantities import Floats
from heatpilot.model.site.section import Duration, Section, from_text
from heatpilot.model.time import HOUR_S, format_time

Day = Annotated[date, from_text(date, "2026-05-29")]
ClockTime = Annotated[time, from_text(time, '"12:00"')]


class Rules(NamedTuple):
    """Those in force on one delivery day."""

    period_s: float = HOUR_S
    settlement_period_s: float = HOUR_S
    gate_closure: time = time(12)
    floor_eur_mwh: float = -500.0
    cap_eur_mwh: float = 4000.0
    tick_eur_mwh: float = 0.01
    tick_mw: float = 0.1
    max_points: int = 200


class RuleChange(Section):
    """`[[market.rules]]`: rules that hold from a delivery day on. A key that is left out stays as it was.

    The built-in gate closes at 12:00. The auction's period is 1 h, and 15 min from 1 October 2025. The
    settlement period is 1 h, and 15 min from 22 May 2023. Prices are from -500 to 4000 EUR/MWh, and from -600
    since 29 May 2026. The ticks are 0.01 EUR/MWh and 0.1 MW, and a curve has 2 to 200 points.
    """

    first_day: Day = Field(alias="from")
    """The first delivery day."""
    period_s: Duration | None = Field(None, alias="period", gt=0)
    """The auction's time unit. A site with longer steps bids by its steps."""
    settlement_period_s: Duration | None = Field(None, alias="settlement_period", gt=0)
    """Imbalances are netted within this."""
    gate_closure: ClockTime | None = None
    """On the day before, in CET or CEST, and before the results at 13:00."""
    floor_eur_mwh: float | None = Field(None, ge=-5000, le=0)
    """The lowest price of a bid."""
    cap_eur_mwh: float | None = Field(None, ge=100, le=20_000)
    """The highest."""
    tick_eur_mwh: float | None = Field(None, ge=1e-4, le=10)
    """Prices are multiples of this."""
    tick_mw: float | None = Field(None, ge=1e-6, le=100)
    """And volumes of this."""
    max_points: int | None = Field(None, ge=2, le=200)
    """The most points of a curve."""


# The Nordic day-ahead auction, and Finland's imbalance settlement.
_BUILT_IN: tuple[tuple[date, dict[str, Any]], ...] = (
    (date(2023, 5, 22), {"settlement_period_s": 900.0}),
    (date(2025, 10, 1), {"period_s": 900.0}),
    (date(2026, 5, 29), {"floor_eur_mwh": -600.0}),
)


def rules_on(day: date, changes: Sequence[RuleChange]) -> Rules:
    """The site file's outrank the built-in ones, whatever their dates."""
    keys: dict[str, Any] = {}
    for first_day, changed in _BUILT_IN:
        keys |= changed if first_day <= day else {}
    for change in sorted(changes, key=lambda change: change.first_day):
        if change.first_day <= day:
            keys |= {key: value for key in Rules._fields if (value := getattr(change, key)) is not None}
    return Rules(**keys)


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
    bids: Literal["curves", "nested", "fixed"] = "curves"
    """Curves and blocks from scenarios, curves that are always deliverable, or the plan's volumes."""
    bid_lead_s: Duration = Field(HOUR_S, alias="bid_lead", gt=0, le=6 * HOUR_S)
    """How long before a gate closes the bid is made. It is made again if the plant's state changes."""
    approval: bool = False
    """Whether a bid waits for a trader's approval."""
    intraday_lead_s: Duration = Field(HOUR_S, alias="intraday_lead", ge=0, le=6 * HOUR_S)
    """How long before a period its intraday gate closes. After that the page suggests no trade for it."""
    operator: Operator | None = None
    """The system operator whose terms the reserves follow. By default the area's, or else Fingrid."""
    area: Area | None = None
    """The bidding zone. By default FI for Fingrid and DK1 for Energinet."""
    rules: list[RuleChange] = Field(default_factory=list, max_length=100)

    @model_validator(mode="after")
    def _area_fits(self) -> Self:
        if self.area and self.operator and OPERATOR_OF[self.area] != self.operator:
            raise ValueError(f"area {self.area} belongs to {OPERATOR_OF[self.area]}; remove operator")
        return self

    @property
    def bidding_zone(self) -> Area:
        """`area`, or its default."""
        return self.area or next(a for a, its in OPERATOR_OF.items() if self.operator in (None, its))

    @property
    def system_operator(self) -> Operator:
        """`operator`, or its default."""
        return OPERATOR_OF[self.bidding_zone]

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
class BlockOrder:
    """Volumes in consecutive periods that clear together or not at all, on top of the curves."""

    start_s: float
    end_s: float
    buy_mw: tuple[float, ...]  # each period's; negative to sell
    price_eur_mwh: float  # the most that a purchase pays, or the least that a sale takes

    @property
    def edges_s(self) -> Floats:
        return np.linspace(self.start_s, self.end_s, len(self.buy_mw) + 1)

    def clears_at(self, prices: Floats) -> bool:
        """By the mean of its periods' prices, weighted by its volumes."""
        return bool(np.dot(self.buy_mw, self.price_eur_mwh - prices) >= 0)

    def to_json(self) -> dict[str, Any]:
        span = {"start": format_time(self.start_s), "end": format_time(self.end_s)}
        return span | {"buy_mw": list(self.buy_mw), "price_eur_mwh": self.price_eur_mwh}


@dataclass(frozen=True, slots=True)
class Exposure:
    """The imbalance that a bid may bring."""

    expected_mwh: float  # short and long, as a mean over the scenarios
    expected_eur: float  # at the expected spreads
    at_floor_mwh: float  # that the plant cannot avoid if the whole day clears at the lowest price
    at_cap_mwh: float


@dataclass(frozen=True, slots=True)
class Bid:
    """For one whole delivery day."""

    time_s: float
    periods: tuple[BidPeriod, ...]
    blocks: tuple[BlockOrder, ...] = ()
    id: str = ""  # once it is sent; a higher revision replaces a lower
    revision: int = 0
    exposure: Exposure | None = None  # of a bid from scenarios

    def periods_of(self, block: BlockOrder) -> slice:
        first = [period.start_s for period in self.periods].index(block.start_s)
        return slice(first, first + len(block.buy_mw))

    def clearing(self, prices: Floats) -> list[bool]:
        """Whether each block clears at the periods' prices."""
        return [block.clears_at(prices[self.periods_of(block)]) for block in self.blocks]

    def cleared_mw(self, prices: Floats) -> Floats:
        """What it buys in each period at that period's price, with the blocks that clear."""
        curves = (np.array(period.points).T for period in self.periods)
        bought_mw = np.array([np.interp(price, *curve) for price, curve in zip(prices, curves, strict=True)])
        for block in compress(self.blocks, self.clearing(prices)):
            bought_mw[self.periods_of(block)] += block.buy_mw
        return bought_mw

    def to_json(self) -> dict[str, Any]:
        periods = [
            {"start": format_time(p.start_s), "points": [list(x) for x in p.points]} for p in self.periods
        ]
        blocks = {"blocks": [block.to_json() for block in self.blocks]} if self.blocks else {}
        exposure = {} if self.exposure is None else {"exposure": asdict(self.exposure)}
        sent = {"id": self.id, "revision": self.revision} if self.id else {}
        return {**sent, "time": format_time(self.time_s), "periods": periods, **blocks, **exposure}


@dataclass(frozen=True, slots=True, eq=False)
class Outlook:
    """What the past says of this month, for each hour of the site's day."""

    deficit_spread_eur_mwh: Floats  # expected imbalance price, less the day-ahead price
    surplus_spread_eur_mwh: Floats
    # Nothing reads these two. They stay because a journal never loses a key.
    errors_mw: Floats = field(default_factory=lambda: np.zeros(0))
    weights: Floats = field(default_factory=lambda: np.zeros(0))
