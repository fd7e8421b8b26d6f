"""Decides how long each row lasts, and joins series that come in pieces."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from heatpilot.forecasts.continuation import known_span_s
from heatpilot.model.errors import InputError
from heatpilot.model.quantities import Floats
from heatpilot.model.series import Series
from heatpilot.model.time import HOUR_S, format_time

# Fewer equal distances than this, among shorter ones, are missing rows and not a longer step.
_LEAST_ROWS_OF_A_STEP = 12
# A logger's jitter, or a day of 25 hours, leaves no gap.
_SLACK = 1.05
_FINEST_MARKET_STEP_S = 300


@dataclass(frozen=True, slots=True)
class Piece:
    """One file's part of a series."""

    series: Series
    place: Callable[[float], str]  # the file and line of a time


def row_edges(times_s: Floats) -> Floats:
    """The rising `times_s`, with the end of the last row and of each row that a gap follows."""
    distances_s = np.diff(times_s)
    ends_s = times_s + _steps(distances_s)
    is_before_gap = distances_s > _SLACK * (ends_s - times_s)[:-1]
    return np.union1d(times_s, ends_s[np.append(is_before_gap, True)])


def starts_of(ends_s: Floats) -> Floats:
    """The start of each row, from times in any order that name the rows' ends."""
    distinct_s = np.unique(ends_s[~np.isnan(ends_s)])
    if len(distinct_s) < 2:
        return ends_s
    edges_s = -row_edges(-distinct_s[::-1])[::-1]
    return np.where(np.isnan(ends_s), np.nan, edges_s[edges_s.searchsorted(ends_s) - 1])


def _steps(distances_s: Floats) -> Floats:
    """Each row takes the step of the latest stretch of evenly spaced rows."""
    starts = np.flatnonzero(np.diff(distances_s, prepend=0))
    counts = np.diff(starts, append=len(distances_s))
    lengths_s = distances_s[starts]
    finest_s = lengths_s[counts > 1].min() if (counts > 1).any() else lengths_s.min()
    if finest_s % lengths_s.min() == 0 and counts[lengths_s == finest_s].max() < _LEAST_ROWS_OF_A_STEP:
        finest_s = lengths_s.min()
    is_step = (lengths_s == finest_s) | ((lengths_s <= HOUR_S) & (counts >= _LEAST_ROWS_OF_A_STEP))
    for end in (0, -1):
        is_step[end] |= lengths_s[end] == HOUR_S and counts[end] > 1
    latest = starts[is_step].searchsorted(np.arange(len(distances_s) + 1), side="right") - 1
    steps_s: Floats = lengths_s[is_step][latest.clip(0)]
    return steps_s


def on_finest_step(series: Series) -> Series:
    """Hours among quarter-hours become four rows, so that every row with a value weighs the same."""
    steps_s, is_known = np.diff(series.edges_s), ~np.isnan(series.values)
    finest_s = steps_s[is_known].min()
    parts = np.where(is_known, steps_s / finest_s, 1)
    if finest_s < _FINEST_MARKET_STEP_S or (parts % 1).any() or steps_s[is_known].max() > HOUR_S:
        return series
    counts = parts.astype(int)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    starts_s = np.repeat(series.edges_s[:-1], counts) + finest_s * within
    return Series(np.append(starts_s, series.end_s), np.repeat(series.values, counts))


def differ(first: Floats, second: Floats) -> np.ndarray:
    """Where both have a value, and not the same one."""
    return np.flatnonzero(np.abs(first - second) > 1e-9 * np.maximum(np.abs(first), 1.0))


def continued(name: str, pieces: Sequence[Piece], notes: list[str]) -> list[Piece]:
    """A forecast often begins before the measurements end. It then counts only from their end."""
    kept: list[Piece] = []
    first_s, until_s = math.inf, -math.inf
    for piece in sorted(pieces, key=lambda piece: known_span_s(piece.series)):
        start_s, end_s = known_span_s(piece.series)
        if first_s < start_s < until_s < end_s:
            times_s = piece.series.between(start_s, until_s).edges_s[:-1]
            if any(len(differ(piece.series.sample(times_s), one.series.sample(times_s))) for one in kept):
                notes.append(
                    f"{piece.place(until_s)}: {name} counts from {format_time(until_s)}, where the earlier "
                    "values end, since the two differ before that"
                )
                piece = Piece(piece.series.between(until_s, end_s), piece.place)
        kept.append(piece)
        first_s, until_s = min(first_s, start_s), max(until_s, end_s)
    return kept


def join(name: str, pieces: Sequence[Piece]) -> Series:
    """Where pieces overlap, they must agree, or all but one must have a gap."""
    edges_s = np.unique(np.concatenate([piece.series.edges_s for piece in pieces]))
    values = np.full(len(edges_s) - 1, np.nan)
    for piece in pieces:
        added = piece.series.sample(edges_s[:-1])
        for index in differ(values, added):
            time_s = float(edges_s[index])
            other = next(other for other in pieces if other.series.at(time_s) == values[index])
            raise InputError(
                f"{piece.place(time_s)}: {name} at {format_time(time_s)} is {added[index]:.10g}, but "
                f"{values[index]:.10g} in {other.place(time_s)}; remove the overlap from one of the files"
            )
        values = np.where(np.isnan(values), added, values)
    return Series(edges_s, values)
