"""Builds a series from values in any order. Repeats count once, and a conflict is refused."""

from collections.abc import Sequence

import numpy as np

from heatpilot.adapters.files.documents.fields import REMEDY, quoted
from heatpilot.adapters.files.steps import differ, row_edges
from heatpilot.model.arrays import Floats
from heatpilot.model.errors import InputError
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.time import format_time

Span = tuple[float, float, float]  # start, end, value
Point = tuple[float, float]  # start, value


def from_spans(name: str, spans: Sequence[Span] | Floats) -> Series:
    if not len(spans):
        return EMPTY
    table = np.asarray(spans, dtype=np.float64)
    all_starts_s, all_ends_s, values = table[np.argsort(table[:, 0], kind="stable")].T
    starts_s, firsts = np.unique(all_starts_s, return_index=True)
    ends_s = np.maximum.reduceat(all_ends_s, firsts)
    is_faulty = (ends_s <= starts_s) | (ends_s != np.minimum.reduceat(all_ends_s, firsts))
    is_faulty[:-1] |= ends_s[:-1] > starts_s[1:]
    if is_faulty.any():
        raise InputError(
            f"{quoted(name)}: the interval from {format_time(starts_s[is_faulty][0])} overlaps another or "
            f"has no length; {REMEDY}"
        )
    highest, lowest = np.fmax.reduceat(values, firsts), np.fmin.reduceat(values, firsts)
    if len(conflicts := differ(highest, lowest)):
        index = conflicts[0]
        raise InputError(
            f"{quoted(name)} at {format_time(starts_s[index])} is both {lowest[index]:.10g} and "
            f"{highest[index]:.10g}, and nothing says which holds; remove one, or ask for one series only"
        )
    edges_s = np.union1d(starts_s, ends_s)
    result = np.full(len(edges_s) - 1, np.nan)
    result[edges_s.searchsorted(starts_s)] = highest
    return Series(edges_s, result)


def from_points(name: str, points: Sequence[Point], lone_step_s: float) -> Series:
    """The spacing of the times gives the step. A single point lasts `lone_step_s`."""
    if not points:
        return EMPTY
    times_s, values = np.array(points, dtype=np.float64).T
    starts_s = np.unique(times_s)
    edges_s = row_edges(starts_s) if len(starts_s) > 1 else np.append(starts_s, starts_s + lone_step_s)
    ends_s = edges_s[edges_s.searchsorted(times_s, side="right")]
    return from_spans(name, np.column_stack([times_s, ends_s, values]))
