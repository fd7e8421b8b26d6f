"""Weather forecasts made from the measured weather, with seeded errors that grow with the lead.

A forecast is what is usual for the season and the hour, plus the part of the departure from it that noisy
glimpses reveal. Each shorter lead adds a glimpse and keeps the earlier ones. So a forecast fades towards the
usual with its lead, successive issues err alike, and nothing is gained by averaging them.
"""

import warnings
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from heatpilot.model.quantities import Floats
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR, WEATHER, WIND_SPEED
from heatpilot.model.time import DAY_S, HOUR_S, floor_time

# The root mean square error at each lead. None was chosen by its effect on a saving. These have a source:
# - Temperature, 0 h: the Met Office's "Accuracy performance", 92 to 95 % of today's forecasts within 2 K.
# - Temperature, 1 day: DMI's 83 % within 2 K in June 2004, as Politiken reported it.
# - Temperature, 3 and 5 days: ECMWF's 1.35 and 1.77 K, at second hand from Rasp and Thuerey's WeatherBench,
#   with a station's 1.1 K added in squares.
# - Wind, 1 day: 1.5 to 1.7 m/s for Nordic models in meteo.matrunich.com's benchmark, which states no lead.
# All other figures are assumed. The three series err independently, which real ones do not.
_LEADS_H = np.array([0, 24, 72, 120, 168, 240])
_ERRORS = {
    OUTDOOR: (1.1, 1.4, 1.7, 2.1, 2.6, 3.1),
    WIND_SPEED: (1.4, 1.5, 1.8, 2.1, 2.3, 2.5),
    IRRADIANCE: (np.inf,) * 6,
}
# It is at most this share of the error that the usual weather would have, which alone decides for the sun.
_MOST_SHARES = (0.62, 0.66, 0.77, 0.88, 0.95, 0.99)
# How long the noise of each glimpse lasts: first local detail is wrong, later whole weather systems.
_NOISE_LASTS_H = (6, 8, 14, 20, 24, 24)
_USUAL_DAYS = 15  # before and after
# No weather service knows the month's own mean. Its climate is off by this share of the spread, for weeks.
_CLIMATE_OFF = {OUTDOOR: 0.5, WIND_SPEED: 0.3, IRRADIANCE: 0.3}
_CLIMATE_LASTS_DAYS = 15
_BLOCK = 2048
# For each hour ahead: the one of `_LEADS_H` that it has passed, and its share of the way to the next.
_HOURS_AHEAD = np.arange(_LEADS_H[-1])
_NEARER = _LEADS_H.searchsorted(_HOURS_AHEAD, side="right") - 1
_BEYOND = np.interp(_HOURS_AHEAD, _LEADS_H, np.arange(len(_LEADS_H))) - _NEARER


def imperfect_forecast(measured: Series, name: str, seed: int, issued_s: float) -> Series:
    """By the hour, from the whole hour `issued_s` for ten days, or as far as `measured` goes."""
    start_s, by_lead = _at_each_lead(measured, name, seed)
    first = round((issued_s - start_s) / HOUR_S)
    skipped, hours = max(-first, 0), by_lead.shape[1]
    leads = slice(skipped, max(hours - first, 0))
    if not len(cells := _NEARER[leads] * hours + _HOURS_AHEAD[leads] + first):
        return EMPTY
    near, far = by_lead.take(cells), by_lead.take(cells + hours)
    values = (near + _BEYOND[leads] * (far - near)).round(2)
    forecast = Series.regular(start_s + (first + skipped) * HOUR_S, HOUR_S, values)
    return forecast.between(issued_s, measured.end_s)


@lru_cache(maxsize=2 * len(WEATHER))
def _at_each_lead(measured: Series, name: str, seed: int) -> tuple[float, Floats]:
    """The first hour, and a row for each of `_LEADS_H` with every hour's forecast at that lead."""
    start_s = floor_time(measured.start_s, DAY_S)
    actual = measured.means(np.arange(start_s, 1 - floor_time(-measured.end_s, DAY_S), HOUR_S))
    days = np.pad(actual.reshape(-1, 24), ((_USUAL_DAYS, _USUAL_DAYS), (0, 0)), constant_values=np.nan)
    around = sliding_window_view(days, 2 * _USUAL_DAYS + 1, axis=0).reshape(len(actual), -1)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a gap stays a gap
        usual, most = np.nanmean(around, axis=1), np.nanmax(around, axis=1)
        spread = np.nan_to_num(np.nanstd(around, axis=1, ddof=1)) + 1e-9
    stream = (seed, WEATHER.index(name))
    off = _noise((*stream, 0), round(start_s / DAY_S), len(actual) // 24, (_CLIMATE_LASTS_DAYS,))[0]
    usual += _CLIMATE_OFF[name] * spread * off.repeat(24)
    spread *= np.hypot(1, _CLIMATE_OFF[name])
    shares = np.minimum(np.array(_ERRORS[name])[:, None] / spread, np.array(_MOST_SHARES)[:, None])
    precision = 1 / shares**2 - 1
    added = -np.diff(precision, axis=0, append=0.0)
    noise = _noise((*stream, 1), round(start_s / HOUR_S), len(actual), _NOISE_LASTS_H)
    glimpsed = np.cumsum((added * (actual - usual) + np.sqrt(added) * spread * noise)[::-1], axis=0)[::-1]
    forecasts = usual + glimpsed / (1 + precision)
    if name == OUTDOOR:
        return start_s, forecasts
    return start_s, forecasts.clip(0.0, np.where(actual > 0, most, 0.0) if name == IRRADIANCE else None)


def _noise(stream: tuple[int, ...], first: int, count: int, lasting: tuple[int, ...]) -> Floats:
    """A smooth row with a spread of one for each of `lasting`. A step has the same value in any span."""
    lags = np.arange(1, 4 * max(lasting) + 1)
    block, skipped = divmod(first - len(lags) + 1, _BLOCK)
    end = skipped + len(lags) - 1 + count
    randoms = (np.random.default_rng([*stream, at % 2**32]) for at in range(block, block + end // _BLOCK + 1))
    white = np.hstack([random.standard_normal((len(lasting), _BLOCK)) for random in randoms])
    kernels = (lags * np.exp(-2 * lags / steps) for steps in lasting)
    return np.array(
        [
            np.convolve(row[skipped:end], kernel / np.linalg.norm(kernel), "valid")
            for row, kernel in zip(white, kernels, strict=True)
        ]
    )
