"""The two parts of every model: a weighted ridge regression, and the persistence of what it leaves over.

All arrays are hourly. A past ends with its latest known hour, and NaN in it is a gap.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from heatpilot.model.arrays import Floats

_REMEMBERED_H = 480


def smoothed(values: Floats, hours: float) -> Floats:
    """The exponential mean up to each hour. There must be no gap."""
    from scipy.linalg.lapack import dtbtrs  # scipy.signal would take a second to import

    kept = np.exp(-1 / hours)
    bands = np.ones((2, len(values)), order="F")
    bands[1] = -kept
    added = (1 - kept) * values
    added[0] = values[0]
    result: Floats = dtbtrs(bands, added, uplo="L", diag="U")[0]
    return result


def bridged(values: Floats) -> Floats:
    """With lines across its gaps, and level beyond its ends."""
    known = ~np.isnan(values)
    if known.all():
        return values
    hours = np.arange(len(values))
    lines: Floats = np.interp(hours, hours[known], values[known])
    return lines


@lru_cache(maxsize=64)
def fading(count: int, hours: float) -> Floats:
    """Weights that fall by a factor of e for each `hours` before the last one."""
    return np.exp(np.arange(1.0 - count, 1.0) / hours)


def regression(features: Floats, past: Floats, weights: Floats) -> Floats:
    """The fit for every column of `features`, learnt from the first ones. A row's size is its prior."""
    known = ~np.isnan(past)
    roots = np.sqrt(weights) * known
    weighted = features[:, : len(past)] * roots
    normal = weighted @ weighted.T + np.eye(len(features))  # symmetric, which halves the work
    fit: Floats = np.linalg.solve(normal, weighted @ (roots * np.where(known, past, 0.0))) @ features
    return fit


class Persistence(NamedTuple):
    """The last hour gives way to the last day, and that to the last week, around a daily shape."""

    week_share: float  # of the week's mean that lasts
    day_fades_h: float
    shape_share: float
    shape_days: float = 3.5
    hour_fades_h: float = 8.0

    def ahead(self, past: Floats, hours: int) -> Floats:
        past = past[-_REMEMBERED_H:]
        known, past = ~np.isnan(past), bridged(past)
        back = np.arange(-len(past), 0) % 24
        weights = fading(len(past), 24 * self.shape_days) * known + 1e-12
        swings = weights * (past - smoothed(past, 24))
        shape = np.bincount(back, swings, 24) / np.maximum(np.bincount(back, weights, 24), 1e-12)
        shape = self.shape_share * (shape - shape.mean())
        level = past - shape[back]
        hour, day, week = (np.average(level, weights=fading(len(past), span_h)) for span_h in (1, 16, 150))
        week *= self.week_share
        lead_h = np.arange(hours)
        course: Floats = (
            shape[lead_h % 24]
            + week
            + (day - week) * np.exp(-lead_h / self.day_fades_h)
            + (hour - day) * np.exp(-(lead_h + 1) / self.hour_fades_h)
        )
        return course
