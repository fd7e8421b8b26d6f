"""Fits the models to what has happened, and scores past forecasts. It runs in the worker."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.forecasts import capacity, loads, models, pretrained, prices
from heatpilot.forecasts.bands import Sort, scored, sort_of
from heatpilot.forecasts.models import bridged
from heatpilot.forecasts.window import LOOK_BACK_DAYS
from heatpilot.model.quantities import Floats
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR, WEATHER, WIND_SPEED, plausible_range
from heatpilot.model.site.forecast import LEARNT_FROM_S, RECORDED_S, ForecastState
from heatpilot.model.site.holidays import holiday_region, is_day_off
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, HOUR_S, floor_time


def hourly(series: Series, until_s: float = math.inf) -> Series:
    """Its latest whole hours up to `until_s`, without gaps at either end."""
    end_s = floor_time(min(series.end_s, until_s), HOUR_S)
    start_s = max(floor_time(series.start_s, HOUR_S), end_s - RECORDED_S)
    if end_s <= start_s:
        return EMPTY
    edges_s = _hour_edges_s(start_s, round((end_s - start_s) / HOUR_S))
    values = series.means(edges_s)
    if math.isnan(values[0] + values[-1]):
        if not len(known := np.flatnonzero(~np.isnan(values))):
            return EMPTY
        edges_s, values = edges_s[known[0] : known[-1] + 2], values[known[0] : known[-1] + 1]
    return Series(edges_s, values.round(6))


@lru_cache(maxsize=32)
def _hour_edges_s(start_s: float, hours: int) -> Floats:
    """The series of one round mostly share them."""
    return start_s + HOUR_S * np.arange(hours + 1.0)


def overlaid(under: Series, over: Series) -> Series:
    """Two hourly series as one, which ends with the later. Its own end decides what is too old."""
    if not len(under.values) or not len(over.values):
        return over if len(over.values) else under
    end_s = max(under.end_s, over.end_s)
    start_s = max(min(under.start_s, over.start_s), end_s - RECORDED_S)
    values = np.full(round((end_s - start_s) / HOUR_S), np.nan)
    for part in (under, over):
        offset = round((part.start_s - start_s) / HOUR_S)
        if len(kept := part.values[max(-offset, 0) :]):
            np.copyto(values[max(offset, 0) :][: len(kept)], kept, where=part is under or ~np.isnan(kept))
    return Series(_hour_edges_s(start_s, len(values)), values)


HARMONICS = 6
_BLOCK_H = 24 * 128
_EPOCH = date(1970, 1, 1)


def calendar(site: Site, start_s: float, hours: int) -> tuple[Floats, Floats]:
    """For each hour: 1 on weekends and holidays, and the rows of the local day's sines and cosines."""
    first, skipped = divmod(int(start_s // HOUR_S), _BLOCK_H)
    blocks = range(first, first + (skipped + hours - 1) // _BLOCK_H + 1)
    region = holiday_region(site)
    rows = _joined(site.timezone, region, blocks)[:, skipped : skipped + hours]
    return rows[0], rows[1:]


@lru_cache(maxsize=8)
def _joined(timezone: str, region: str | None, blocks: range) -> Floats:
    return np.hstack([_block(timezone, region, block) for block in blocks])


@lru_cache(maxsize=16)
def _block(timezone: str, region: str | None, block: int) -> Floats:
    zone = ZoneInfo(timezone)
    times_s = HOUR_S * np.arange(block * _BLOCK_H, (block + 1) * _BLOCK_H)
    offsets = [datetime.fromtimestamp(time_s, zone).utcoffset() or timedelta() for time_s in times_s.tolist()]
    days, share = np.divmod((times_s + [offset.total_seconds() for offset in offsets]) / DAY_S, 1)
    dates = [_EPOCH + timedelta(days=day) for day in range(int(days[0]), int(days[-1]) + 1)]
    free = np.array([is_day_off(day, region) for day in dates], dtype=float)
    angles = 2 * np.pi * np.outer(np.arange(1, HARMONICS + 1), share)
    waves = np.stack([np.sin(angles), np.cos(angles)], axis=1).reshape(2 * HARMONICS, -1)
    return np.vstack([free[(days - days[0]).astype(int)], waves])


# Fits the models and scores past forecasts. It runs in the worker, never on the dispatch path.

LEARN_EVERY_S = 6 * HOUR_S
# With fewer hours than this, repeating the latest day does better.
LEAST_HOURS = 72
_MODELS: dict[Sort, tuple[models.Model, tuple[str, ...]]] = {
    "price": (prices.price, WEATHER),
    "capacity": (capacity.price_levels, ()),
    "load": (loads.load, WEATHER),
    "solar": (models.solar, (IRRADIANCE,)),
    "wind": (models.wind_output, (WIND_SPEED,)),
    "wind_speed": (models.wind_speed, ()),
    "other": (models.persistent, ()),
}


@dataclass(frozen=True, slots=True)
class TrainingJob:
    """All that one round of learning is given."""

    site: Site
    time_s: float
    names: tuple[str, ...]  # the series to forecast
    forecast_state: ForecastState
    weather: Mapping[str, Series]  # fresh forecasts that were sent


def forecasts_of(training_job: TrainingJob) -> dict[str, Series]:
    """`shared.py` remembers these by what they rest on, so a new input belongs in its digest too."""
    return {key: one for name in training_job.names for key, one in _forecast(training_job, name).items()}


Fit = Callable[[TrainingJob], dict[str, Series]]


def learn(training_job: TrainingJob, fit: Fit = forecasts_of) -> ForecastState:
    site, forecast_state = training_job.site, training_job.forecast_state
    own, skills, unscored = (
        dict(forecast_state.own),
        dict(forecast_state.skills),
        dict(forecast_state.unscored),
    )
    fitted = fit(training_job)
    blended, problem = _with_pretrained(training_job, fitted)
    own |= fitted | blended
    for name, forecasts in forecast_state.unscored.items():
        actual = forecast_state.archive.get(name, EMPTY)
        if len(actual.values) and (skill := scored(skills.get(name), sort_of(site, name), forecasts, actual)):
            skills[name] = skill
        over_s = max(actual.end_s, training_job.time_s - LOOK_BACK_DAYS * DAY_S)
        unscored[name] = tuple(forecast for forecast in forecasts if forecast.series.end_s > over_s)
    return replace(forecast_state, own=own, skills=skills, unscored=unscored, model_problem=problem)


def _with_pretrained(
    training_job: TrainingJob, fitted: Mapping[str, Series]
) -> tuple[dict[str, Series], str | None]:
    """For each load the mean of both models, or the pretrained one's alone; or else why that failed."""
    site, forecast_state = training_job.site, training_job.forecast_state
    if site.forecast.model is None:
        return {}, None
    blended, problem = {}, forecast_state.model_problem
    for name in training_job.names:
        past = forecast_state.archive.get(name, EMPTY)
        if sort_of(site, name) != "load" or not can_learn(past, training_job.time_s, least_hours(site, name)):
            continue
        past = past.between(past.end_s - pretrained.CONTEXT_H * HOUR_S, past.end_s)
        count = _hours_to_cover(training_job, past)
        courses = _courses(training_job, name, past, count, least_hours(site, name))
        weather = {key: bridged(course) for key, course in courses.items()}
        try:
            ahead = pretrained.median(site.forecast.model, past.values, weather, count - len(past.values))
        except Exception as error:  # whatever it is, the built-in forecast serves
            return {}, f"{site.forecast.model}: {str(error)[:200] or type(error).__name__}"
        ahead = ahead.clip(min(0.0, np.nanmin(past.values)), plausible_range(name)[1])
        ahead = (ahead + fitted[name].values) / 2 if name in fitted else ahead
        blended[name], problem = Series.regular(past.end_s, HOUR_S, ahead.round(6)), None
    return blended, problem


def least_hours(site: Site, name: str) -> int:
    """That must be known before there is a forecast."""
    is_pretrained = site.forecast.model is not None and sort_of(site, name) == "load"
    return pretrained.LEAST_HOURS if is_pretrained else LEAST_HOURS


def weather_inputs(site: Site, name: str) -> list[str]:
    return [key for key in _MODELS[sort_of(site, name)][1] if key != name]


def can_learn(past: Series, now_s: float, least_h: int = LEAST_HOURS) -> bool:
    if past.end_s < now_s - LOOK_BACK_DAYS * DAY_S or past.start_s > now_s - least_h * HOUR_S:
        return False
    return bool(np.count_nonzero(~np.isnan(past.values)) >= least_h)


def _forecast(training_job: TrainingJob, name: str, end_s: float | None = None) -> dict[str, Series]:
    """By name, from the latest known hour until the next round's plans have ended, if there is a past."""
    site, sort = training_job.site, sort_of(training_job.site, name)
    past = training_job.forecast_state.archive.get(name, EMPTY)
    if not can_learn(past, training_job.time_s):
        return {}
    if sort != "load":
        past = past.between(past.end_s - LEARNT_FROM_S, past.end_s)
    count = _hours_to_cover(training_job, past, end_s)
    weather = _courses(training_job, name, past, count, LEAST_HOURS)
    # A load is not bent to weather that was not on record at the time.
    on_record = training_job.forecast_state.archive[OUTDOOR] if OUTDOOR in weather else past
    values = past.values.copy()
    values[: max(bisect_right(past.edges_s.data, on_record.start_s) - 1, 0)] = np.nan
    older_h = max(int((floor_time(past.end_s - LEARNT_FROM_S, 7 * DAY_S) - past.start_s) // HOUR_S), 0)
    for course in weather.values():  # of the older weeks, only hours with all their weather count
        values[:older_h][np.isnan(course[:older_h])] = np.nan
    whole = {key: bridged(course) for key, course in weather.items()}
    days = calendar(site, past.start_s, count)
    ahead = _MODELS[sort][0](models.Hours(values, *days, whole, int(past.start_s // HOUR_S)))
    low, high = plausible_range(name)
    if sort not in ("price", "other"):
        low = min(0.0, float(np.fmin.reduce(past.values))) if sort == "load" else 0.0
    rows = {name: ahead}
    if sort == "capacity":
        rows = {name: ahead[capacity.MIDDLE]} | {capacity.level_name(name, k): r for k, r in enumerate(ahead)}
    return {
        key: Series.regular(past.end_s, HOUR_S, row.clip(low, high).round(6)) for key, row in rows.items()
    }


def _hours_to_cover(training_job: TrainingJob, past: Series, end_s: float | None = None) -> int:
    ahead_s = training_job.site.control.horizon_s + 2 * LEARN_EVERY_S
    end_s = end_s or max(training_job.time_s, past.end_s) + ahead_s
    return max(int((end_s - past.start_s) // HOUR_S), len(past.values) + 1)


def _courses(
    training_job: TrainingJob, name: str, past: Series, count: int, least_h: int
) -> dict[str, Floats]:
    """The weather that the series follows, as far as it is known."""
    keys = weather_inputs(training_job.site, name)
    return {
        key: one for key in keys if (one := _weather(training_job, key, past, count, least_h)) is not None
    }


def _weather(training_job: TrainingJob, name: str, past: Series, count: int, least_h: int) -> Floats | None:
    """What was measured, then the forecast that was sent, then its own. None if too little is on record."""
    edges_s, values = _hour_edges_s(past.start_s, count), np.full(count, np.nan)
    measured = training_job.forecast_state.archive.get(name, EMPTY)
    _fill(values, edges_s, measured)
    if (
        len(past.values) - np.count_nonzero(np.isnan(values[: len(past.values)]) | np.isnan(past.values))
        < least_h
    ):
        return None
    sent = training_job.weather.get(name, EMPTY)
    _fill(values, edges_s, sent)
    if math.isnan(values[-1]):
        known = overlaid(hourly(sent), measured)
        continued = replace(training_job, forecast_state=ForecastState({name: known}))
        if (own := _forecast(continued, name, float(edges_s[-1])).get(name)) is None:
            return None
        _fill(values, edges_s, own)
    return values


def _fill(values: Floats, edges_s: Floats, series: Series) -> None:
    """Gaps get the series' means, worked out only where it has values, since a year has many steps."""
    first = max(bisect_right(edges_s.data, series.start_s) - 1, 0)
    end = min(bisect_left(edges_s.data, series.end_s), len(values))
    if first < end:
        part = values[first:end]
        np.copyto(part, series.means(edges_s[first : end + 1]), where=np.isnan(part))
