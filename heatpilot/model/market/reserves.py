"""Capacity that the system operator buys: the site's products, and their activations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal, Self, TypeAlias
from zoneinfo import ZoneInfo

from pydantic import Field, PrivateAttr, model_validator

from heatpilot.model.market.areas import Area
from heatpilot.model.market.terms import Product, Terms, TermsChange, products_in, terms_on
from heatpilot.model.site.section import CapacityPrice, Charge, Duration, Name, Section, SeriesName, Share
from heatpilot.model.time import HOUR_S

# For a load, up is consuming less.
Direction: TypeAlias = Literal["up", "down"]
DIRECTIONS: tuple[Direction, ...] = ("up", "down")


class Reserve(Section):
    """`[reserves.NAME]`: one product that the site sells."""

    product: Product
    """`fcr_n` is sold equally up and down."""
    assets: list[Name] = Field(min_length=1, max_length=100)
    """The approved [providers](../concepts/reserves.md#providers), and any stores that back their heat.

    If a store is named, no other store backs this reserve.
    """
    up_mw: float = Field(0.0, ge=0, le=1e5)
    """The most to offer of consuming less, or generating more."""
    down_mw: float = Field(0.0, ge=0, le=1e5)
    """The most to offer the other way."""
    up_price_series: SeriesName | None = None
    """The series of the capacity auction's prices, such as `afrr_up_eur_mw_h`."""
    down_price_series: SeriesName | None = None
    """Likewise for the other way."""
    price_eur_mw_h: CapacityPrice = 0.0
    """The least to ask. Without a series of prices, a simulation pays what is asked, as a stand-in."""
    acceptance: Share = 1.0
    """In a simulation, the share of what clears that is bought."""
    duration_s: Duration = Field(HOUR_S, alias="duration", gt=0)
    """How long a full activation must be sustained. The product's endurance counts if it is longer."""
    energy_margin_eur_mwh: Charge = 10.0
    """What an energy bid asks beyond its cost."""
    rules: list[TermsChange] = Field(default_factory=list, max_length=100)
    _area: Area = PrivateAttr(default="FI")

    @model_validator(mode="after")
    def _sizes_fit(self) -> Self:
        if self.product == "fcr_n" and self.up_mw != self.down_mw:
            raise ValueError("fcr_n is symmetric; set up_mw and down_mw alike")
        if len(set(self.assets)) < len(self.assets):
            raise ValueError("assets: one is named twice; name each once")
        for direction in DIRECTIONS:
            key, series = f"{direction}_price_series", self.capacity_prices(direction)
            if series is not None and not series.endswith("_eur_mw_h"):
                raise ValueError(f'{key}: its name must end in _eur_mw_h, as "afrr_up_eur_mw_h" does')
            if series is None and self.most_mw(direction) and not self.price_eur_mw_h:
                raise ValueError(f"it has no price; name {key}, or give price_eur_mw_h as a stand-in")
        return self

    @property
    def is_automatic(self) -> bool:
        """Whether the device's own controller answers the frequency."""
        return self.product in ("fcr_n", "fcr_d")

    def most_mw(self, direction: Direction) -> float:
        return self.up_mw if direction == "up" else self.down_mw

    def capacity_prices(self, direction: Direction) -> str | None:
        if self.product == "fcr_n":  # one price buys both ways
            return self.up_price_series or self.down_price_series
        return self.up_price_series if direction == "up" else self.down_price_series

    def sold_in(self, area: Area, name: str) -> Self:
        """A copy that follows the area's terms."""
        if self.product not in (products := products_in(area)):
            raise ValueError(
                f"{name}: {area} has no {self.product}; choose {' or '.join(products)}, "
                "or set area in [market]"
            )
        copy = self.model_copy()
        copy._area = area
        return copy

    def terms(self, day: date) -> Terms:
        return terms_on(day, self._area, self.product, self.rules)

    def gate_closure_s(self, day: date) -> float:
        terms = self.terms(day)
        zone = ZoneInfo(terms.gate_zone)
        return datetime.combine(day - timedelta(days=1), terms.gate_closure, zone).timestamp()

    def results_s(self, day: date) -> float:
        """When the capacity auction's result and price are known."""
        return self.gate_closure_s(day) + self.terms(day).results_after_s

    def lasts_s(self, day: date) -> float:
        """How long a full activation is made sure of: `duration`, or the product's endurance if longer."""
        return max(self.duration_s, self.terms(day).endurance_s)


def gates(reserves: Mapping[str, Reserve], day: date) -> dict[float, list[str]]:
    """A delivery day's gate closures in their order, each with its reserves."""
    closing: dict[float, list[str]] = {}
    for name, reserve in reserves.items():
        closing.setdefault(reserve.gate_closure_s(day), []).append(name)
    return dict(sorted(closing.items()))


def sharing_gate(reserves: Mapping[str, Reserve], name: str, day: date) -> list[str]:
    """Those that are offered in one go with this one, and itself."""
    return gates(reserves, day)[reserves[name].gate_closure_s(day)]


def sold_series(reserve: str, direction: Direction) -> str:
    """The series on which the auction's result arrives."""
    return f"reserve_{reserve}_{direction}_mw"


def price_series(reserve: str, direction: Direction) -> str:
    """What it paid, for each MW and hour."""
    return f"reserve_{reserve}_{direction}_eur_mwh"


def open_series(reserve: str, direction: Direction) -> str:
    """In a window, the most that the plan may choose to offer; among its results, what it chose."""
    return f"{reserve}/offered_{direction}_mw"


def income_series(reserve: str, direction: Direction) -> str:
    """In a window, what the plan counts on for each MW and hour of that."""
    return f"{reserve}/income_{direction}_eur_mw_h"


def expected_series(reserve: str, direction: Direction) -> str:
    """In a window, what the forecasts expect a MW to earn in an hour, with its activations."""
    return f"{reserve}/expected_{direction}_eur_mw_h"


def cost_series(reserve: str, direction: Direction) -> str:
    """In a plan behind an offer, what the last MW costs to hold."""
    return f"{reserve}/cost_{direction}_eur_mw_h"


def held_column(direction: Direction) -> str:
    """In a plan, the electric power that an asset keeps free for all reserves."""
    return f"reserve_{direction}_mw"


def share_column(reserve: str, direction: Direction) -> str:
    """The part of that for one reserve."""
    return f"for_{reserve}_{direction}_mw"


def automatic_column(direction: Direction) -> str:
    """And for frequency control, which its setpoint carries too."""
    return f"fcr_{direction}_mw"


def lacking_series(reserve: str, direction: Direction) -> str:
    """In a plan, what was sold and cannot be held."""
    return f"{reserve}/lacking_{direction}_mw"


@dataclass(frozen=True, slots=True)
class Activation:
    """The system operator's order. A later one with the same id replaces it."""

    id: str
    reserve: str
    time_s: float
    start_s: float
    end_s: float
    up_mw: float  # negative for down
    price_eur_mwh: float = math.nan  # if it is not the regulation price
