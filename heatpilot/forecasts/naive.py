"""The simplest causal forecast: each time of day repeats its latest known value."""

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.series import Series
from heatpilot.model.time import DAY_S

LOOK_BACK_DAYS = 7


def repeat_latest_day(known: Series, edges_s: Floats, values: Floats) -> None:
    """Fill the NaN in `values` from the same time on the nearest earlier day that `known` has."""
    if known.end_s <= edges_s[0] - LOOK_BACK_DAYS * DAY_S:
        return
    days_ahead = max(int((edges_s[-1] - known.end_s) // DAY_S), 0)
    for days in range(1, days_ahead + LOOK_BACK_DAYS + 1):
        missing = np.isnan(values)
        if not missing.any() or edges_s[-1] - days * DAY_S <= known.start_s:
            return
        np.copyto(values, known.means(edges_s - days * DAY_S), where=missing)


def hold_last(values: Floats, first: float) -> Floats:
    """Fill each NaN with the value before it, and leading ones with `first`."""
    padded = np.concatenate(([first], values))
    latest = np.maximum.accumulate(np.where(np.isnan(padded), 0, np.arange(len(padded))))
    return padded[latest[1:]]
