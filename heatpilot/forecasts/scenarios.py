"""Equally likely paths of prices, loads, weather, wind and sun: the forecast plus an earlier surprise.

A surprise is how the series went on from this time on an earlier day, less what their rhythm and their
latest hours had let one expect. A scenario takes all its series from one such day, so hours and series go
together as they really did. Bids and plans get their scenarios here.

A plan solves the mean alone: valuing stored heat by the scenarios gained nothing on recorded prices.
"""

import math
from dataclasses import replace

import numpy as np

from heatpilot.forecasts.bands import band, sort_of
from heatpilot.forecasts.learning import calendar
from heatpilot.forecasts.models import bridged, fading, regression, smoothed
from heatpilot.forecasts.prices import PRICE_ERROR, rhythm
from heatpilot.model.conditions import derive
from heatpilot.model.quantities import Floats
from heatpilot.model.series import EMPTY
from heatpilot.model.series_names import PRICE, plausible_range
from heatpilot.model.site.forecast import LEARNT_FROM_S
from heatpilot.model.snapshot import Window
from heatpilot.model.time import DAY_S, HOUR_S, floor_time

# Fewer days say too little about how errors are spread.
_LEAST_DAYS = 5
# By then a forecast knows no more than the rhythm does.
_FORESEEN_H = 240


def scenarios(
    window: Window, unknown_from_s: float | None = None, count: int = 8, seed: int = 0
) -> list[Window]:
    """At most `count`, whose mean is `window`. There are none if the snapshot's archive is too short.

    Prices stay as they are before `unknown_from_s`, which is by default where the published ones end.
    """
    snapshot, site, grid = window.snapshot, window.snapshot.site, window.grid
    if unknown_from_s is None:
        unknown_from_s = max(snapshot.published.get(PRICE, EMPTY).end_s, snapshot.time_s)
    surprises = _Surprises(window)
    if len(surprises.days) < _LEAST_DAYS or (prices := surprises.of(PRICE, unknown_from_s)) is None:
        return []
    errors = {PRICE: np.nan_to_num(prices)}
    for name in filter(site.is_measured, site.series_needed):
        if name in snapshot.skills and (past := surprises.of(name, snapshot.time_s)) is not None:
            errors[name] = _within_band(window, name, past)
    # One day from each band of the mean error, so that a few scenarios still span them all.
    leading = next((rows for rows in errors.values() if rows.any()), errors[PRICE])
    ranked, random = np.argsort(leading @ grid.hours, kind="stable"), np.random.default_rng(seed)
    chosen = [int(random.choice(part)) for part in np.array_split(ranked, min(count, len(ranked)))]
    paths = {name: _around(window, name, rows[chosen]) for name, rows in errors.items()}
    return [
        replace(window, series=derive(site, {**window.series, **moved}, grid.starts_s))
        for moved in ({name: rows[at] for name, rows in paths.items()} for at in range(len(chosen)))
    ]


class _Surprises:
    """The recorded whole days up to a window's first hour."""

    def __init__(self, window: Window) -> None:
        self._archive, self._grid = window.snapshot.archive, window.grid
        self._now_s, prices = floor_time(window.grid.edges_s[0], HOUR_S), self._archive.get(PRICE, EMPTY)
        recorded_s = min(self._now_s - prices.start_s, LEARNT_FROM_S) if len(prices.values) else 0.0
        recorded_days = max(int(recorded_s // DAY_S), 0)
        self._edges_s = self._now_s + HOUR_S * np.arange(-24.0 * recorded_days, 1)
        self._ahead_h = math.ceil((window.grid.edges_s[-1] - self._now_s) / HOUR_S)
        # How many days ago each surprise began. One that lasts over a week goes on from the record's start.
        self.days = np.arange(min(math.ceil(self._ahead_h / 24), 7), recorded_days - 2)
        self._site = window.snapshot.site

    def of(self, name: str, from_s: float) -> Floats | None:
        """For each of `days`, a row on the window's steps that is zero before `from_s`. NaN is a gap."""
        past = self._archive.get(name, EMPTY).means(self._edges_s)
        if np.count_nonzero(~np.isnan(past)) < 24 * _LEAST_DAYS:
            return None
        rows = rhythm(*calendar(self._site, self._edges_s[0], len(past)))
        past -= np.nanmean(past)
        unusual = past - regression(rows, past, fading(len(past), LEARNT_FROM_S / HOUR_S))
        known_h = min(max(int((from_s - self._now_s) // HOUR_S), 0), self._ahead_h)
        lead_h, whole = np.arange(self._ahead_h - known_h), bridged(unusual)
        last = (known_h - 1 - 24 * self.days[:, None]) % len(past)
        hour, day, week = (smoothed(whole, span_h)[last] for span_h in (1, 16, 150))
        week *= PRICE_ERROR.week_share
        expected = week + (day - week) * np.exp(-lead_h / PRICE_ERROR.day_fades_h)
        expected += (hour - day) * np.exp(-(lead_h + 1) / PRICE_ERROR.hour_fades_h)
        hourly = np.pad(unusual[(last + 1 + lead_h) % len(past)] - expected, ((0, 0), (known_h, 0)))
        return self._on_steps(hourly) * (self._grid.ends_s > from_s)

    def _on_steps(self, hourly: Floats) -> Floats:
        """The mean of the hours that each step touches."""
        edges_h = (self._grid.edges_s - self._now_s) / HOUR_S
        first, end = np.floor(edges_h[:-1]).astype(int), np.ceil(edges_h[1:]).astype(int)
        sums, known = (
            np.pad(x.cumsum(axis=1), ((0, 0), (1, 0))) for x in (np.nan_to_num(hourly), ~np.isnan(hourly))
        )
        hours = known[:, end] - known[:, first]
        means: Floats = (sums[:, end] - sums[:, first]) / np.where(hours > 0, hours, np.nan)
        return means


def _within_band(window: Window, name: str, surprises: Floats) -> Floats:
    """Scaled to the band, which has scored the forecasts that were really used, whoever made them."""
    snapshot, grid = window.snapshot, window.grid
    lead_h, scored_h = (
        (grid.ends_s - snapshot.time_s) / HOUR_S - grid.hours / 2,
        snapshot.site.control.horizon_s / HOUR_S,
    )
    sort = sort_of(snapshot.site, name)
    low, high = band(snapshot.skills[name], sort, window.series[name], np.minimum(lead_h, scored_h))
    known = ~np.isnan(surprises)
    days = np.maximum(known.sum(axis=0), 1)
    errors = np.nan_to_num(surprises - np.nansum(surprises, axis=0) / days)
    standard = errors / (np.sqrt((errors**2).sum(axis=0) / days) + 1e-6)
    width = np.ptp(np.quantile(standard[known], [0.1, 0.9])) if known.any() else 0.0
    # Nothing has been scored beyond the horizon. There the errors grow to those of knowing only the rhythm.
    unscored = ((lead_h - scored_h) / max(_FORESEEN_H - scored_h, 24)).clip(0, 1)
    scaled: Floats = (1 - unscored) * standard * (high - low) / max(width, 1.0) + unscored * errors
    return scaled * (window.series[name] > 0) if sort == "solar" else scaled


def _around(window: Window, name: str, errors: Floats) -> Floats:
    """Paths within the series' bounds, whose mean is the forecast."""
    forecast, errors = window.series[name], errors - errors.mean(axis=0)
    low, high = plausible_range(name)
    if sort_of(window.snapshot.site, name) not in ("price", "other"):
        low = max(low, 0.0)
    errors = errors.clip(np.minimum(low - forecast, 0.0), np.maximum(high - forecast, 0.0))
    # What a bound has cut from one side is taken from the other too.
    up, down = np.maximum(errors, 0.0).sum(axis=0), np.maximum(-errors, 0.0).sum(axis=0)
    paths: Floats = forecast + errors * np.minimum(up, down) / np.maximum(
        np.where(errors > 0, up, down), 1e-12
    )
    return paths
