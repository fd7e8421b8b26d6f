"""Finds what a reader of the data should know: gaps, frozen runs and outliers. It changes nothing."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from heatpilot.model.series import Series
from heatpilot.model.series_names import is_price
from heatpilot.model.time import HOUR_S, format_duration, format_time

FROZEN_ROWS = 6
FROZEN_S = 6 * HOUR_S
FROZEN_PRICE_S = 24 * HOUR_S  # a market can clear at one price for a night
_LEAST_ROWS = 24


def gaps(series: Series) -> list[tuple[float, float]]:
    """The start and end of each."""
    turns = np.flatnonzero(np.diff(np.isnan(series.values), prepend=False, append=False))
    return [(from_s, to_s) for from_s, to_s in series.edges_s[turns].reshape(-1, 2).tolist()]


def report(name: str, series: Series) -> list[str]:
    """A line on the whole series, and one for each kind of finding."""
    is_known = ~np.isnan(series.values)
    known, steps_s = series.values[is_known], np.unique(np.diff(series.edges_s)[is_known])
    steps = " to ".join(map(format_duration, dict.fromkeys([steps_s[0], steps_s[-1]])))
    found = doubts(name, series)
    if missing := gaps(series):
        found.insert(0, f"{_spans(missing, 'gap')}; left empty")
    return [
        f"{name}: {len(known)} values of {steps} from {format_time(series.start_s)} to "
        f"{format_time(series.end_s)}; lowest {known.min():.6g}, mean {known.mean():.6g}, "
        f"highest {known.max():.6g}",
        *(f"  {line}" for line in found or ["no gaps, frozen runs or outliers"]),
    ]


def doubts(name: str, series: Series) -> list[str]:
    lines = []
    if frozen := _frozen_runs(name, series):
        lines.append(f"{_spans(frozen, 'frozen run')}; kept")
    if len(rows := _outliers(name, series)):
        worst = rows[np.argmax(np.abs(series.values[rows] - np.nanmedian(series.values)))]
        count = "1 outlier," if len(rows) == 1 else f"{len(rows)} outliers, the farthest"
        lines.append(f"{count} {series.values[worst]:.6g} at {format_time(series.edges_s[worst])}; kept")
    return lines


def _spans(spans: list[tuple[float, float]], what: str) -> str:
    from_s, to_s = max(spans, key=lambda span: span[1] - span[0])
    longest = f"{format_duration(to_s - from_s)} from {format_time(from_s)}"
    if len(spans) == 1:
        return f"1 {what}, {longest}"
    return (
        f"{len(spans)} {what}s, {format_duration(sum(b - a for a, b in spans))} in all, the longest {longest}"
    )


def _frozen_runs(name: str, series: Series) -> list[tuple[float, float]]:
    """Zero is no fault where it is night or calm, but a heat load is never zero for long."""
    values, edges_s = series.values, series.edges_s
    firsts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lasts = np.append(firsts, len(values))[1:]
    is_long = edges_s[lasts] - edges_s[firsts] >= (FROZEN_PRICE_S if is_price(name) else FROZEN_S)
    is_frozen = (
        is_long & (lasts - firsts >= FROZEN_ROWS) & ((values[firsts] != 0) | name.startswith("heat_load"))
    )
    return list(zip(edges_s[firsts[is_frozen]].tolist(), edges_s[lasts[is_frozen]].tolist(), strict=True))


def _outliers(name: str, series: Series) -> np.ndarray:
    """Values far beyond the usual range and, where the quantity moves smoothly, lone spikes."""
    rows = np.flatnonzero(~np.isnan(series.values))
    # A winter's day is mostly dark, so every noon would count.
    if len(rows) < _LEAST_ROWS or name.startswith(("pv", "irradiance")):
        return rows[:0]
    values = series.values[rows]
    low, high = np.quantile(values, [0.1, 0.9], method="nearest")
    spread = max(high - low, 0.05 * abs(high))
    is_outlier = (values < low - 3 * spread) | (values > high + 3 * spread)
    if not is_price(name):
        around = np.median(sliding_window_view(np.pad(values, 2, mode="reflect"), 5), axis=1)
        usual_move = np.quantile(np.abs(np.diff(values)), 0.9, method="lower")
        is_outlier |= np.abs(values - around) > max(8 * usual_move, spread / 4)
    found: np.ndarray = rows[is_outlier]
    return found
