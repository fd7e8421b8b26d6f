"""Puts the series of several replies together."""

from collections.abc import Iterable

import numpy as np

from heatpilot.model.series import EMPTY, Series


def overlay(layers: Iterable[Series]) -> Series:
    """For each instant the value of the last layer that has one."""
    filled = [layer for layer in layers if len(layer.values)]
    if not filled:
        return EMPTY
    edges_s = np.unique(np.concatenate([layer.edges_s for layer in filled]))
    values = np.full(len(edges_s) - 1, np.nan)
    for layer in filled:
        first, last = edges_s.searchsorted([layer.start_s, layer.end_s])
        own = layer.sample(edges_s[first:last])
        np.copyto(values[first:last], own, where=~np.isnan(own))
    return Series(edges_s, values)


def trimmed(series: Series) -> Series:
    """Without the gaps at its ends."""
    known = np.flatnonzero(~np.isnan(series.values))
    return series.between(series.edges_s[known[0]], series.edges_s[known[-1] + 1]) if known.size else EMPTY


def known_s(series: Series, start_s: float, end_s: float) -> float:
    """How much of the period has a value."""
    part = series.between(start_s, end_s)
    return float(np.diff(part.edges_s)[~np.isnan(part.values)].sum())


def in_equal_steps(series: Series, least_step_s: int) -> Series:
    """As a message carries it: in the longest step that loses nothing, or else as means over the least."""
    step_s = max(int(np.gcd.reduce(np.diff(series.edges_s).round().astype(np.int64))), least_step_s)
    edges_s = series.start_s + step_s * np.arange(np.ceil((series.end_s - series.start_s) / step_s) + 1)
    return Series(edges_s, series.means(edges_s))
