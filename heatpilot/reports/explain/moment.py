"""One recorded cycle with the plan that it followed, and the words for its figures."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol

from heatpilot.model.cycle import Cycle
from heatpilot.model.errors import InputError
from heatpilot.model.plan import Plan
from heatpilot.model.series_names import PRICE
from heatpilot.model.site import Site
from heatpilot.model.snapshot import Snapshot
from heatpilot.model.time import format_time
from heatpilot.reports.formats import amount

_UNITS = {"_eur_mwh": "EUR/MWh", "_mwh": "MWh", "_mw": "MW", "_c": "°C", "offset_k": "K"}


class Journal(Protocol):
    def span(self) -> tuple[float, float] | None: ...
    def cycle_at(self, time_s: float) -> Cycle | None: ...
    def plan_record(self, plan_id: str) -> tuple[Plan, Snapshot, str] | None: ...
    def plan_record_at(self, time_s: float) -> tuple[Plan, Snapshot, str] | None: ...
    def events(
        self, start_s: float, end_s: float, kinds: Collection[str] | None = None
    ) -> Sequence[tuple[float, str, Mapping[str, Any]]]: ...


@dataclass(frozen=True)
class Moment:
    cycle: Cycle
    plan: Plan | None = None
    step: int = 0
    snapshot: Snapshot | None = None
    version: str | None = None

    @classmethod
    def of(cls, cycle: Cycle, journal: Journal) -> "Moment":
        now_s = cycle.situation.now_s
        if cycle.plan_id is None:
            return cls(cycle)
        record = journal.plan_record_at(now_s)  # only this one says if it had become `previous`
        if record is None or record[0].id != cycle.plan_id:
            record = journal.plan_record(cycle.plan_id)
        if record is None or (step := record[0].grid.index_at(now_s)) is None:
            return cls(cycle)
        return cls(cycle, record[0], step, record[1], record[2])

    @property
    def site(self) -> Site:
        return self.cycle.situation.site

    @property
    def now_s(self) -> float:
        return self.cycle.situation.now_s

    @property
    def price_eur_mwh(self) -> float | None:
        return None if self.plan is None else float(self.plan.series[PRICE][self.step])

    def planned(self, asset: str, point: str) -> float | None:
        column = None if self.plan is None else self.plan.assets.get(asset, {}).get(point)
        return None if column is None else float(column[self.step])

    def measured_load_mw(self, network: str) -> float | None:
        measured_mw = self.site.heat_networks[network].load_mw(self.cycle.situation.measured)
        return None if measured_mw is None else float(measured_mw)

    def clock(self, time_s: float) -> str:
        """Local time, with the date if it is not this moment's."""
        then, now = (datetime.fromtimestamp(s, self.site.zone) for s in (time_s, self.now_s))
        zone = "" if then.tzname() == now.tzname() else f" {then:%Z}"
        return (f"{then:%H:%M}" if then.date() == now.date() else f"{then:%Y-%m-%d %H:%M}") + zone


def latest_cycle(journal: Journal, at_s: float | None) -> Cycle:
    """The last one at or before `at_s`. Raises `InputError` for a time outside the journal."""
    if (span := journal.span()) is None:
        raise InputError("the journal holds no dispatch cycle yet; try again once the daemon has run")
    at_s = span[1] if at_s is None else at_s
    # Times are shown to the millisecond, and one that is copied must find its own cycle.
    cycle = journal.cycle_at(at_s + 5e-4)
    if cycle is None or (at_s > span[1] and has_lapsed(cycle, at_s)):
        held = f"{format_time(span[0])} to {format_time(span[1])}"
        raise InputError(f"--at: {format_time(at_s)} is outside the journal; give a time from {held}")
    return cycle


def has_lapsed(cycle: Cycle, at_s: float) -> bool:
    return at_s >= cycle.situation.now_s + cycle.situation.timing.life_s


def quantity(value: float, point: str) -> str:
    """With the unit that the point's name carries."""
    unit = next((unit for suffix, unit in _UNITS.items() if point.endswith(suffix)), "")
    return amount(value, unit).rstrip() if math.isfinite(value) else "no number"


def eur_mwh(value: float) -> str:
    return f"{round(value, 2) + 0.0:,.2f} EUR/MWh"
