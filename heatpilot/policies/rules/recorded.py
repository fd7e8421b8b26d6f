"""What `rules` could have known at a step of a recorded period, for which no forecasts are kept.

Whatever it sees too poorly makes it dearer than in a closed loop, and would be claimed as a saving.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

import numpy as np

from heatpilot.model.market.day_ahead import day_span_s, last_published_day, publication_s
from heatpilot.model.quantities import Floats
from heatpilot.model.series import Series, TimeGrid
from heatpilot.model.series_names import PRICE
from heatpilot.model.snapshot import AssetState, Window
from heatpilot.model.time import DAY_S

_USUAL_DAYS = 7


def as_known(window: Window, step: int, states: Mapping[str, AssetState]) -> tuple[Window, int]:
    """A horizon from `step`, and the steps until more prices come.

    The record's last day repeats beyond its end, or else the stores would be run down towards that end.
    """
    edges_s, control = window.grid.edges_s, window.snapshot.site.control
    now_s, last_s = float(edges_s[step]), float(edges_s[-1])
    day, end_s = last_published_day(now_s), now_s + control.horizon_s
    later_s = np.arange(last_s, end_s if last_s - edges_s[0] >= DAY_S else last_s, control.step_s)
    recorded_s = edges_s[step : window.grid.starts_s.searchsorted(end_s) + 1]
    grid = TimeGrid(np.append(recorded_s, later_s + control.step_s))
    rows = edges_s.searchsorted(_same_time_before(grid.starts_s, last_s), side="right") - 1
    series = {name: values[rows] for name, values in window.series.items()}

    known_s = min(day_span_s(day)[1], last_s)
    if (unknown := grid.starts_s >= known_s).any():
        known = Series(edges_s, window.series[PRICE])
        series[PRICE][unknown] = _usual(known, _same_time_before(grid.starts_s[unknown], known_s))
    snapshot = replace(window.snapshot, time_s=now_s, states=dict(states))
    next_s = min(publication_s(day + timedelta(days=1)), now_s + control.horizon_s / 8)
    return Window(snapshot, grid, series, {}), int(grid.starts_s.searchsorted(next_s))


def _same_time_before(times_s: Floats, end_s: float) -> Floats:
    """Times from `end_s` on are moved back by whole days."""
    moved_s: Floats = times_s - np.maximum((times_s - end_s) // DAY_S + 1, 0) * DAY_S
    return moved_s


def _usual(prices: Series, times_s: Floats) -> Floats:
    """The mean at these times of day over the last week. One day alone is too often an odd one."""
    earlier = prices.sample(np.maximum(times_s, prices.start_s) - DAY_S * np.arange(_USUAL_DAYS)[:, None])
    usual: Floats = np.nanmean(earlier, axis=0)
    return usual
