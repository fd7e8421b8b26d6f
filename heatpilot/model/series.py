"""Time series as step functions, so that hours and quarter-hours mix, and the steps of a plan."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from heatpilot.model.quantities import Floats
from heatpilot.model.time import DAY_S, HOUR_S, floor_time

FORECAST_HOLE_S = DAY_S  # an archive has a hole where its latest forecast is older


@dataclass(frozen=True, slots=True, eq=False)
class Series:
    """`values[i]` holds from `edges_s[i]` to `edges_s[i + 1]`. NaN is a gap. Never changed in place."""

    edges_s: Floats
    values: Floats

    @classmethod
    def regular(cls, start_s: float, step_s: float, values: Sequence[float] | Floats) -> Series:
        array = np.asarray(values, dtype=np.float64)
        return cls(start_s + step_s * np.arange(len(array) + 1.0), array)

    @property
    def start_s(self) -> float:
        return float(self.edges_s[0])

    @property
    def end_s(self) -> float:
        return float(self.edges_s[-1])

    def at(self, time_s: float) -> float:
        """The value at one instant; NaN in a gap or outside the series."""
        index = bisect_right(self.edges_s.data, time_s) - 1  # for one value, quicker than numpy
        return float(self.values[index]) if 0 <= index < len(self.values) else math.nan

    def sample(self, times_s: Floats) -> Floats:
        """`at` for many instants."""
        return self._pick(self.edges_s.searchsorted(times_s, side="right") - 1)

    def means(self, edges_s: Floats) -> Floats:
        """The mean of what is known within each step; NaN where nothing is."""
        if not len(self.values):
            return np.full(len(edges_s) - 1, np.nan)
        at = bisect_left(self.edges_s.data, edges_s.item(0))
        skipped = 0 if at else bisect_left(edges_s.data, self.start_s)
        own_s = self.edges_s[at : at + len(edges_s) - skipped]
        if own_s.tobytes() == edges_s[skipped : skipped + len(own_s)].tobytes() and len(own_s):
            # Where it has values the steps are its own, as a rule.
            steps, laid = len(own_s) - 1, np.empty(len(edges_s) - 1)
            laid.fill(np.nan)
            laid[skipped : skipped + steps] = self.values[at : at + steps]
            return laid
        after = self.edges_s.searchsorted(edges_s[:-1], side="right")
        until = self.edges_s.searchsorted(edges_s[1:], side="left")
        if after.tobytes() == until.tobytes():  # each step lies within one of its own
            return self._pick(after - 1)
        cuts_s = joined_edges_s(edges_s, self.edges_s[after[0] : until[-1]])
        values, known_s = self.sample(cuts_s[:-1]), cuts_s[1:] - cuts_s[:-1]
        gaps = np.isnan(values)
        values[gaps] = known_s[gaps] = 0.0
        starts = cuts_s.searchsorted(edges_s[:-1])
        weights_s = np.add.reduceat(known_s, starts)
        weights_s[weights_s == 0] = np.nan
        means: Floats = np.add.reduceat(values * known_s, starts) / weights_s
        return means

    def minima(self, edges_s: Floats, unknown: float) -> Floats:
        """The least value within each step, where a gap counts as `unknown`."""
        cuts_s = joined_edges_s(
            edges_s, self.between(edges_s[0], edges_s[-1]).edges_s.clip(edges_s[0], edges_s[-1])
        )
        values = self.sample(cuts_s[:-1])
        values[np.isnan(values)] = unknown
        return np.minimum.reduceat(values, cuts_s.searchsorted(edges_s[:-1]))

    def between(self, start_s: float, end_s: float) -> Series:
        """The part from `start_s` to `end_s`, cut at both. It may be empty."""
        own_s = self.edges_s.data
        first, last = (
            max(bisect_right(own_s, start_s) - 1, 0),
            min(bisect_left(own_s, end_s), len(self.values)),
        )
        if first >= last:
            return EMPTY
        edges_s = self.edges_s[first : last + 1].copy()
        edges_s[0], edges_s[-1] = min(max(own_s[first], start_s), end_s), min(own_s[last], end_s)
        return Series(edges_s, self.values[first:last])

    def _pick(self, indices: np.ndarray) -> Floats:
        if not len(self.values):
            return np.full(len(indices), np.nan)
        picked: Floats = self.values.take(indices, mode="clip")
        # Seen as unsigned, a negative index is beyond the end too.
        picked[indices.view(np.uintp) >= len(self.values)] = np.nan
        return picked


EMPTY = Series(np.zeros(1), np.zeros(0))


def joined_edges_s(one: Floats, other: Floats) -> Floats:
    """As `np.union1d`, but several times as quick, since both are in order."""
    edges_s = np.concatenate((one, other))
    edges_s.sort(kind="stable")
    return np.concatenate((edges_s[:1], edges_s[1:][edges_s[1:] != edges_s[:-1]]))


class TimeGrid:
    """Consecutive steps, which may differ in length. A step is named by its start."""

    __slots__ = ("edges_s", "hours")

    def __init__(self, edges_s: Floats) -> None:
        self.edges_s = edges_s
        self.hours: Floats = (edges_s[1:] - edges_s[:-1]) / HOUR_S

    @classmethod
    def ahead(cls, now_s: float, step_s: float, horizon_s: float) -> TimeGrid:
        """The horizon from `now_s`. The first step is what remains of the running one."""
        edges_s = floor_time(now_s, step_s) + step_s * np.arange(math.ceil(horizon_s / step_s) + 1.0)
        edges_s[0] = now_s
        return cls(edges_s)

    def __len__(self) -> int:
        return len(self.hours)

    @property
    def starts_s(self) -> Floats:
        return self.edges_s[:-1]

    @property
    def ends_s(self) -> Floats:
        return self.edges_s[1:]

    def mean(self, values: Floats | float) -> float:
        """Over time."""
        return float((values * self.hours).sum() / self.hours.sum())

    def index_at(self, time_s: float) -> int | None:
        """The step that holds `time_s`, if any does."""
        index = bisect_right(self.edges_s.data, time_s) - 1
        return index if 0 <= index < len(self.hours) else None


@dataclass(frozen=True, slots=True, eq=False)
class ForecastRuns:
    """The archived forecasts of one series, in the order in which they became known."""

    issued_s: Floats
    runs: tuple[Series, ...]
    reach_s: Floats  # the latest end of each run and those before it

    @classmethod
    def of(cls, by_issue_s: Mapping[float, Series]) -> ForecastRuns:
        """What a run says of the time before its issue is no forecast, and is dropped."""
        kept = {}
        for issued_s, run in sorted(by_issue_s.items()):
            known = np.flatnonzero(~np.isnan(run.values) & (run.edges_s[1:] > issued_s))
            if known.size:
                kept[issued_s] = run.between(run.edges_s[known[0]], run.edges_s[known[-1] + 1])
        ends_s = np.array([run.end_s for run in kept.values()])
        return cls(np.array(list(kept), dtype=float), tuple(kept.values()), np.maximum.accumulate(ends_s))

    def known_at(self, now_s: float, start_s: float) -> tuple[float, Series]:
        """The latest issue's time, and from `start_s` on the latest value that had been issued."""
        last = int(self.issued_s.searchsorted(now_s, side="right"))
        runs = self.runs[int(self.reach_s.searchsorted(start_s, side="right")) : last]
        if not runs:
            return -math.inf, EMPTY
        edges_s = np.unique(np.concatenate([run.edges_s for run in runs]).clip(start_s))
        values = np.full(len(edges_s) - 1, np.nan)
        for run in reversed(runs):
            if not (unknown := np.isnan(values)).any():
                break
            values[unknown] = run.sample(edges_s[:-1][unknown])
        return float(self.issued_s[last - 1]), Series(edges_s, values)

    def next_issue_s(self, now_s: float) -> float:
        index = self.issued_s.searchsorted(now_s, side="right")
        return float(self.issued_s[index]) if index < len(self.runs) else math.inf

    def lacking(self, times_s: Floats) -> np.ndarray:
        """Whether at each time the latest issue was too old, or none reached beyond it."""
        last = self.issued_s.searchsorted(times_s, side="right") - 1
        is_old = times_s - self.issued_s[last] > FORECAST_HOLE_S
        lacks: np.ndarray = (last < 0) | is_old | (self.reach_s[last] <= times_s)
        return lacks


@dataclass(frozen=True, slots=True)
class Dataset:
    """What really happened, series by series."""

    series: Mapping[str, Series]
    source: str  # file names or the generator, for messages and reports
    synthetic: bool = False
    notes: tuple[str, ...] = ()  # what was filled or assumed, for the user to see
    holds_log: bool = False  # its files have a column of heat for every unit
    forecasts: Mapping[str, ForecastRuns] = field(default_factory=dict)  # of the weather, as it was issued
