"""The time axis of a chart: the site's wall clock, in periods few enough to draw."""

from bisect import bisect_left
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.series import Series
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.model.timegrid import TimeGrid

# About one period to a pixel.
MAX_PERIODS = 1100


class Timeline:
    """Draws a run's rows as they are or, if they are too many, as hourly or daily means."""

    def __init__(self, grid: TimeGrid, zone: ZoneInfo, most_periods: float = MAX_PERIODS) -> None:
        self._row_edges_s = grid.edges_s
        self._zone = zone
        self.averaged, self.edges_s = _periods(grid.edges_s, zone, most_periods)
        self.edge_labels = wall_clock(self.edges_s, zone)

    @property
    def title(self) -> str:
        title = f"Time in {self._zone.key}"
        if self.averaged != "daily" and len({_offset_s(t, self._zone) for t in self.edges_s[[0, -1]]}) > 1:
            return f"{title}; where the clock changes, an hour is drawn narrower or wider"
        return title

    def mean_of(self, quantity: str) -> str:
        """A title that says if the values under it are averaged."""
        return f"{quantity} ({self.averaged} means)" if self.averaged else quantity

    def means(self, per_row: Floats) -> Floats:
        """The mean in each period, weighted by time."""
        return Series(self._row_edges_s, per_row).means(self.edges_s)

    def at_edges(self, initial: float, at_row_ends: Floats) -> Floats:
        """A level or a running sum at each period's edge."""
        values: Floats = np.interp(self.edges_s, self._row_edges_s, np.append(initial, at_row_ends))
        return values


def wall_clock(times_s: Floats, zone: ZoneInfo) -> list[str]:
    """Local times that never go back: the two passes of a repeated hour get half of it each."""
    offsets_s = np.array([_offset_s(time_s, zone) for time_s in times_s])
    wall_s = times_s + offsets_s
    for index in np.flatnonzero(np.diff(offsets_s) < 0):
        before_s, after_s = offsets_s[index : index + 2]
        change_s = _change_s(times_s[index], times_s[index + 1], zone)
        repeated = abs(times_s - change_s) < before_s - after_s
        wall_s[repeated] = change_s + (before_s + after_s + times_s[repeated] - change_s) / 2
    labels: list[str] = np.datetime_as_string(wall_s.round().astype("datetime64[s]")).tolist()
    return labels


def _offset_s(time_s: float, zone: ZoneInfo) -> float:
    return (datetime.fromtimestamp(time_s, zone).utcoffset() or timedelta()).total_seconds()


def _change_s(before_s: float, after_s: float, zone: ZoneInfo) -> float:
    """The first second that has the offset of `after_s`."""
    seconds = range(int(before_s), int(after_s) + 1)
    return seconds[bisect_left(seconds, True, key=lambda s: _offset_s(s, zone) == _offset_s(after_s, zone))]


def _periods(row_edges_s: Floats, zone: ZoneInfo, most_periods: float) -> tuple[str, Floats]:
    if len(row_edges_s) - 1 <= most_periods:
        return "", row_edges_s
    start_s, end_s = row_edges_s[0], row_edges_s[-1]
    first = datetime.fromtimestamp(start_s, zone).date()
    if end_s - start_s <= MAX_PERIODS * HOUR_S:
        name, cuts_s = "hourly", np.arange(_midnight_s(first, zone), end_s, HOUR_S)
    else:
        days = range(int((end_s - start_s) // DAY_S) + 3)
        name, cuts_s = "daily", np.array([_midnight_s(first + timedelta(day), zone) for day in days])
    return name, np.concatenate([[start_s], cuts_s[(start_s < cuts_s) & (cuts_s < end_s)], [end_s]])


def _midnight_s(day: date, zone: ZoneInfo) -> float:
    return datetime(day.year, day.month, day.day, tzinfo=zone).timestamp()
