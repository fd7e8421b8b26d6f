"""Prices and forecasts as they became known, and the means of past measurements."""

import math
from collections.abc import Mapping

import numpy as np

from heatpilot.forecasts.window import LOOK_BACK_DAYS
from heatpilot.model.messages.decoded import SeriesIssue
from heatpilot.model.quantities import Floats
from heatpilot.model.series import EMPTY, Series, joined_edges_s
from heatpilot.model.time import DAY_S, floor_time

KEPT_S = (LOOK_BACK_DAYS + 1) * DAY_S
# Issues on ever different steps would otherwise cut a series into ever more pieces.
MAX_PIECES = 50_000


class SeriesBook:
    """For each instant the value of the latest issue that has one, in whatever order issues arrive."""

    def __init__(self, series: Mapping[str, Series], issued_s: Mapping[str, Floats]) -> None:
        self.series = dict(series)
        self.issued_s = dict(issued_s)  # of each piece

    def add(self, issue: SeriesIssue, now_s: float) -> bool:
        """Returns whether any value changed. A gap in an issue erases nothing."""
        old = self.series.get(issue.name, EMPTY)
        old_issued = Series(old.edges_s, self.issued_s.get(issue.name, EMPTY.values))
        edges_s = issue.series.edges_s if old is EMPTY else joined_edges_s(old.edges_s, issue.series.edges_s)
        # The issue's own time counts too, so that a clock that jumps ahead discards nothing.
        first = max(int(edges_s.searchsorted(min(now_s, issue.issued_s) - KEPT_S, side="right")) - 1, 0)
        edges_s = edges_s[min(first, len(edges_s) - 2) :][: MAX_PIECES + 1]
        starts_s = edges_s[:-1]
        values, issued_s, new = (
            old.sample(starts_s),
            old_issued.sample(starts_s),
            issue.series.sample(starts_s),
        )
        wins = ~np.isnan(new) & ~(issued_s > issue.issued_s)
        changed = bool((values[wins] != new[wins]).any())
        values[wins], issued_s[wins] = new[wins], issue.issued_s
        self.series[issue.name], self.issued_s[issue.name] = Series(edges_s, values), issued_s
        return changed

    def step_back_to(self, now_s: float) -> None:
        """After the clock went back, let new issues replace those that now seem to come from the future."""
        self.issued_s = {name: np.minimum(issued_s, now_s) for name, issued_s in self.issued_s.items()}


class History:
    """The mean of each site measurement in each finished step."""

    def __init__(self, step_s: float, series: Mapping[str, Series]) -> None:
        self.step_s = step_s
        self._series = dict(series)
        self._open: dict[str, tuple[float, float, int]] = {}  # step's start, sum, count
        # The edges and means of unbroken steps that are not yet in `_series`, which few steps read.
        self._closed: dict[str, tuple[list[float], list[float]]] = {}

    @property
    def series(self) -> dict[str, Series]:
        for name in list(self._closed):
            self._append(name)
        return self._series

    def add(self, time_s: float, values: Mapping[str, float]) -> bool:
        """Returns whether a step was finished."""
        start_s, finished = floor_time(time_s, self.step_s), False
        for name, value in values.items():
            open_s, total, count = self._open.get(name, (start_s, 0.0, 0))
            if open_s != start_s:
                self._close(name, open_s, total / count)
                total, count, finished = 0.0, 0, True
            self._open[name] = (start_s, total + value, count + 1)
        return finished

    def fill(self, name: str, recorded: Series) -> None:
        """With values that were recorded elsewhere, where it has none."""
        own = self.series.get(name, EMPTY)
        end_s = max(own.end_s, floor_time(recorded.end_s, self.step_s))
        edges_s = end_s - self.step_s * np.arange(min(KEPT_S // self.step_s, MAX_PIECES), -1, -1)
        values = own.means(edges_s)
        self.series[name] = Series(edges_s, np.where(np.isnan(values), recorded.means(edges_s), values))

    def _close(self, name: str, start_s: float, mean: float) -> None:
        if (
            name in self._closed
            and not start_s == self._closed[name][0][-1] < self._closed[name][0][0] + DAY_S
        ):
            self._append(name)
        edges_s, means = self._closed.setdefault(name, ([start_s], []))
        edges_s.append(start_s + self.step_s)
        means.append(mean)

    def _append(self, name: str) -> None:
        edges_s, means = self._closed.pop(name)
        past = self._series.get(name, EMPTY).between(edges_s[-2] - KEPT_S, edges_s[0])
        if past is EMPTY:
            self._series[name] = Series(np.array(edges_s), np.array(means))
            return
        edges_s, means = (edges_s, [math.nan, *means]) if past.end_s < edges_s[0] else (edges_s[1:], means)
        self._series[name] = Series(
            np.concatenate((past.edges_s, edges_s)), np.concatenate((past.values, means))
        )
