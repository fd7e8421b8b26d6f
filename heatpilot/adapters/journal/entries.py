"""What can be written to the journal. None of it is changed in place, so another thread may encode it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from heatpilot.model.account import Account
from heatpilot.model.cycle import Cycle
from heatpilot.model.plan import Plan
from heatpilot.model.series import Series
from heatpilot.model.site import Site
from heatpilot.model.snapshot import Snapshot


@dataclass(frozen=True, slots=True)
class PlanEntry:
    time_s: float  # when it was adopted
    plan: Plan
    snapshot: Snapshot


@dataclass(frozen=True, slots=True)
class CycleEntry:
    """It brings its plan along, so that it is never stored without it."""

    cycle: Cycle
    plan: PlanEntry | None = None

    @property
    def time_s(self) -> float:
        return self.cycle.situation.now_s


@dataclass(frozen=True, slots=True)
class EventEntry:
    time_s: float
    kind: str
    data: Mapping[str, Any]
    site: Site | None = None


class SeriesEntry(NamedTuple):
    """The data of a `series` event, as it is read back."""

    name: str
    issued_s: float
    series: Series


class AccountEntry(NamedTuple):
    """The data of an `account` event, as it is read back."""

    account: Account


class Role(NamedTuple):
    """It holds for the records that follow."""

    standby: bool


Entry: TypeAlias = PlanEntry | CycleEntry | EventEntry
