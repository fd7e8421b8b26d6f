"""What happened, by the hour, for as long as it is learnt from."""

import math

import numpy as np

from heatpilot.model.forecast import LEARNT_FROM_S
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.time import HOUR_S, floor_time


def hourly(series: Series, until_s: float = math.inf) -> Series:
    """Its latest whole hours up to `until_s`, without gaps at either end."""
    end_s = floor_time(min(series.end_s, until_s), HOUR_S)
    start_s = max(floor_time(series.start_s, HOUR_S), end_s - LEARNT_FROM_S)
    if end_s <= start_s:
        return EMPTY
    edges_s = np.arange(start_s, end_s + 1, HOUR_S)
    values = series.means(edges_s)
    if not len(known := np.flatnonzero(~np.isnan(values))):
        return EMPTY
    return Series(edges_s[known[0] : known[-1] + 2], values[known[0] : known[-1] + 1].round(6))


def overlaid(under: Series, over: Series) -> Series:
    """Two hourly series as one, which ends with the later. Its own end decides what is too old."""
    if not len(under.values) or not len(over.values):
        return over if len(over.values) else under
    end_s = max(under.end_s, over.end_s)
    start_s = max(min(under.start_s, over.start_s), end_s - LEARNT_FROM_S)
    values = np.full(round((end_s - start_s) / HOUR_S), np.nan)
    for part in (under, over):
        offset = round((part.start_s - start_s) / HOUR_S)
        if len(kept := part.values[max(-offset, 0) :]):
            np.copyto(values[max(offset, 0) :][: len(kept)], kept, where=~np.isnan(kept))
    return Series.regular(start_s, HOUR_S, values)
