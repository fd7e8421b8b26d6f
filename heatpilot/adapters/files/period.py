"""Chooses the period of a run, and fills the gaps within it."""

from dataclasses import replace

import numpy as np

from heatpilot.adapters.files import quality
from heatpilot.model.dataset import Dataset
from heatpilot.model.errors import InputError
from heatpilot.model.series import Series
from heatpilot.model.site import Site
from heatpilot.model.time import DAY_S, HOUR_S, format_duration, format_time

MAX_HOLD_S = 3 * HOUR_S
MAX_GAP_S = 72 * HOUR_S


def select_period(
    dataset: Dataset, site: Site, start_s: float | None, end_s: float | None
) -> tuple[Dataset, float, float]:
    """The data with no gap in the period, and the period's start and end. Other rows stay as they are."""
    needed = (*site.series_needed, *site.series_settled)
    spans = {name: _span(dataset, name) for name in needed}
    for name in site.series_settled:  # they are published late, so an export often lacks its last hours
        spans[name] = (spans[name][0], min(spans[name][1] + MAX_HOLD_S, dataset.series[name].end_s))
    first_s = max(first for first, _ in spans.values())
    last_s = min(last for _, last in spans.values())
    coverage = _describe(spans)
    if first_s >= last_s:
        raise InputError(f"{dataset.source}: the series share no period: {coverage}; give data that overlap")
    if start_s is not None and end_s is not None and start_s >= end_s:
        raise InputError(
            f"the start ({format_time(start_s)}) is not before the end ({format_time(end_s)}); "
            f"choose a later end: {coverage}"
        )
    start_s = first_s if start_s is None else start_s
    end_s = last_s if end_s is None else end_s
    for edge, time_s, is_inside in (
        ("start", start_s, first_s <= start_s < last_s),
        ("end", end_s, first_s < end_s <= last_s),
    ):
        if not is_inside:
            raise InputError(
                f"{dataset.source}: the period's {edge} ({format_time(time_s)}) is outside the data: "
                f"{coverage}; choose a period within that"
            )
    series, notes = dict(dataset.series), list(dataset.notes)
    for name in needed:
        if gaps := _gaps(series[name], start_s, end_s):
            _refuse_long(gaps, f"{dataset.source}: {name}", end_s)
            series[name] = _filled(series[name], gaps, end_s)
            filled_s = sum(min(to_s, end_s) - max(from_s, start_s) for from_s, to_s in gaps)
            count = "1 gap, at" if len(gaps) == 1 else f"{len(gaps)} gaps, the first at"
            notes.append(
                f"{name}: {format_duration(filled_s)} filled from earlier values "
                f"({count} {format_time(gaps[0][0])})"
            )
        if not dataset.synthetic:
            recorded = dataset.series[name].between(start_s, end_s)
            notes += [f"{name}: {doubt}" for doubt in quality.doubts(name, recorded)]
    return replace(dataset, series=series, notes=tuple(notes)), start_s, end_s


def _span(dataset: Dataset, name: str) -> tuple[float, float]:
    series = dataset.series.get(name)
    if series is None or not len(known := np.flatnonzero(~np.isnan(series.values))):
        raise InputError(f"{dataset.source} has no values of {name}, which the site needs; give data with it")
    return float(series.edges_s[known[0]]), float(series.edges_s[known[-1] + 1])


def _describe(spans: dict[str, tuple[float, float]]) -> str:
    texts = {name: f"{format_time(first)} to {format_time(last)}" for name, (first, last) in spans.items()}
    if len(set(texts.values())) == 1:
        return f"the data covers {next(iter(texts.values()))}"
    return ", ".join(f"{name} covers {text}" for name, text in texts.items())


def _gaps(series: Series, start_s: float, end_s: float) -> list[tuple[float, float]]:
    """The start and end of each whole gap that touches the period."""
    return [(from_s, to_s) for from_s, to_s in quality.gaps(series) if from_s < end_s and to_s > start_s]


def _refuse_long(gaps: list[tuple[float, float]], place: str, end_s: float) -> None:
    for from_s, to_s in gaps:
        if min(to_s, end_s) - from_s > MAX_GAP_S:
            raise InputError(
                f"{place} has no values from {format_time(from_s)} to {format_time(to_s)}, and at most "
                f"{format_duration(MAX_GAP_S)} can be filled; add the values, or choose a period without them"
            )


def _filled(series: Series, gaps: list[tuple[float, float]], end_s: float) -> Series:
    """A gap's first hours hold the last value, since nobody knows yet how long it will last."""
    cuts_s = [series.edges_s]
    for from_s, to_s in gaps:
        to_s = min(to_s, end_s)
        day_before_s = series.between(from_s - DAY_S, from_s).edges_s
        for days in range(1, int(MAX_GAP_S / DAY_S) + 1):
            repeated_s = day_before_s + days * DAY_S
            cuts_s.append(repeated_s[(repeated_s > from_s + MAX_HOLD_S) & (repeated_s < to_s)])
        cuts_s.append(np.array([min(from_s + MAX_HOLD_S, to_s), to_s]))
    edges_s = np.unique(np.concatenate(cuts_s))
    filled = Series(edges_s, series.sample(edges_s[:-1]))
    for from_s, to_s in gaps:
        first, last = edges_s.searchsorted([from_s, min(to_s, end_s)])
        times_s = edges_s[first:last]
        earlier = filled.sample(times_s - DAY_S * ((times_s - from_s) // DAY_S + 1))
        holds = (times_s < from_s + MAX_HOLD_S) | np.isnan(earlier)
        filled.values[first:last] = np.where(holds, filled.values[first - 1], earlier)
    return filled
