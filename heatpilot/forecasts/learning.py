"""Fits the models and scores past forecasts. It runs in the worker, never on the dispatch path."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from heatpilot.forecasts import models
from heatpilot.forecasts.archive import hourly, overlaid
from heatpilot.forecasts.bands import scored
from heatpilot.forecasts.calendar import calendar
from heatpilot.forecasts.fitting import bridged
from heatpilot.forecasts.naive import LOOK_BACK_DAYS
from heatpilot.forecasts.sorts import Sort, sort_of
from heatpilot.model.arrays import Floats
from heatpilot.model.forecast import Learnt
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR, WEATHER, WIND_SPEED, plausible_range
from heatpilot.model.site import Site
from heatpilot.model.time import DAY_S, HOUR_S

LEARN_EVERY_S = 6 * HOUR_S
# With fewer hours than this, repeating the latest day does better.
LEAST_HOURS = 72
_MODELS: dict[Sort, tuple[models.Model, tuple[str, ...]]] = {
    "price": (models.price, ()),
    "load": (models.load, WEATHER),
    "solar": (models.solar, (IRRADIANCE,)),
    "wind": (models.wind_output, (WIND_SPEED,)),
    "wind_speed": (models.wind_speed, ()),
    "other": (models.persistent, ()),
}


@dataclass(frozen=True, slots=True)
class Lesson:
    """All that one round of learning is given."""

    site: Site
    time_s: float
    names: tuple[str, ...]  # the series to forecast
    learnt: Learnt
    weather: Mapping[str, Series]  # fresh forecasts that were sent


def learn(lesson: Lesson) -> Learnt:
    site, learnt = lesson.site, lesson.learnt
    own, skills, unscored = dict(learnt.own), dict(learnt.skills), dict(learnt.unscored)
    for name in lesson.names:
        if (forecast := _forecast(lesson, name)) is not None:
            own[name] = forecast
    for name, forecasts in learnt.unscored.items():
        actual = learnt.archive.get(name, EMPTY)
        if len(actual.values) and (skill := scored(skills.get(name), sort_of(site, name), forecasts, actual)):
            skills[name] = skill
        over_s = max(actual.end_s, lesson.time_s - LOOK_BACK_DAYS * DAY_S)
        unscored[name] = tuple(forecast for forecast in forecasts if forecast.series.end_s > over_s)
    return replace(learnt, own=own, skills=skills, unscored=unscored)


def weather_inputs(site: Site, name: str) -> list[str]:
    return [key for key in _MODELS[sort_of(site, name)][1] if key != name]


def can_learn(past: Series, now_s: float) -> bool:
    if past.end_s < now_s - LOOK_BACK_DAYS * DAY_S or past.start_s > now_s - LEAST_HOURS * HOUR_S:
        return False
    return bool(np.count_nonzero(~np.isnan(past.values)) >= LEAST_HOURS)


def _forecast(lesson: Lesson, name: str, end_s: float | None = None) -> Series | None:
    """From the series' latest known hour until the next round's plans have ended."""
    site, sort = lesson.site, sort_of(lesson.site, name)
    past = lesson.learnt.archive.get(name, EMPTY)
    if not can_learn(past, lesson.time_s):
        return None
    end_s = end_s or max(lesson.time_s, past.end_s) + site.control.horizon_s + 2 * LEARN_EVERY_S
    count = max(int((end_s - past.start_s) // HOUR_S), len(past.values) + 1)
    courses = {key: _weather(lesson, key, past, count) for key in weather_inputs(site, name)}
    weather = {key: course for key, course in courses.items() if course is not None}
    # A load is not bent to weather that was not on record at the time.
    on_record = lesson.learnt.archive[OUTDOOR] if OUTDOOR in weather else past
    values = np.where(past.edges_s[1:] > on_record.start_s, past.values, np.nan)
    ahead = _MODELS[sort][0](models.Hours(values, *calendar(site, past.start_s, count), weather))
    low, high = plausible_range(name)
    if sort not in ("price", "other"):
        low = min(0.0, float(np.nanmin(past.values))) if sort == "load" else 0.0
    return Series.regular(past.end_s, HOUR_S, ahead.clip(low, high).round(6))


def _weather(lesson: Lesson, name: str, past: Series, count: int) -> Floats | None:
    """What was measured, then the forecast that was sent, then its own. None if too little is on record."""
    edges_s = past.start_s + HOUR_S * np.arange(count + 1)
    measured = lesson.learnt.archive.get(name, EMPTY)
    values = measured.sample(edges_s[:-1])
    if np.count_nonzero(~np.isnan(values[: len(past.values)] + past.values)) < LEAST_HOURS:
        return None
    sent = lesson.weather.get(name, EMPTY)
    values = np.where(np.isnan(values), sent.means(edges_s), values)
    if np.isnan(values[-1]):
        known = overlaid(hourly(sent), measured)
        continued = replace(lesson, learnt=Learnt({name: known}))
        if (own := _forecast(continued, name, float(edges_s[-1]))) is None:
            return None
        values = np.where(np.isnan(values), own.sample(edges_s[:-1]), values)
    return bridged(values)
