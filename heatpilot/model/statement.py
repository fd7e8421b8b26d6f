"""A period's accounts as the journal has them, and as they are settled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from heatpilot.model.account import Account
from heatpilot.model.arrays import Floats
from heatpilot.model.dealings import Dealings
from heatpilot.model.series import Series
from heatpilot.model.site import Site

# They add up to the cost, so what is earned is negative.
COST_ITEMS = (
    "energy_eur",
    "fees_eur",
    "peak_eur",
    "running_eur",
    "sales_eur",
    "imbalance_eur",
    "intraday_eur",
    "activation_eur",
    "capacity_eur",
)


class Booked(NamedTuple):
    account: Account
    site: Site  # as it was configured then


@dataclass(frozen=True, slots=True)
class Books:
    steps: Sequence[Booked]  # in the order of their times, without overlaps
    series: Mapping[str, Series] = field(default_factory=dict)  # the latest issue of each value
    dealings: Dealings = field(default_factory=Dealings)
    damaged: int = 0  # records that could not be read
    standby_s: float = 0.0  # left out, since the leader's journal has that time


class Case(NamedTuple):
    """One way to run the plant over a stretch. A key that is missing is zero."""

    totals: Mapping[str, float]  # COST_ITEMS, co2_t and unmet_mwh
    assets: Mapping[str, Mapping[str, float]]  # heat_mwh, electricity_mwh and, if metered, their costs
    stored_mwh: Mapping[str, float]  # how much more each store holds at the end; negative if more is owed


class Stretch(NamedTuple):
    """Unbroken steps under one configuration."""

    edges_s: Floats
    rows: Mapping[str, Floats]  # each step as it was metered and settled
    metered: Case
    calculated: Case | None = None  # None if it was not compared
    # What the plant left in store beyond the calculated case, and its worth.
    more_stored_mwh: float = 0.0
    more_stored_eur: float = 0.0


@dataclass(frozen=True, slots=True)
class Statement:
    site: Site  # the latest
    period: str
    start_s: float
    end_s: float
    shadow: bool  # the calculated case is heatpilot, and the plant is the baseline
    stretches: Sequence[Stretch]
    doubts_h: Mapping[str, float]  # the hours for which each thing is missing or estimated
    damaged: int = 0
    notes: tuple[str, ...] = ()
