"""The expected price beyond the published day, from the week's rhythm and the weather forecast.

The constants were chosen on DK1 until August 2025, and on Finland's 2016 and 2023.
"""

import numpy as np

from heatpilot.forecasts.models import Hours, Persistence, fading, regression, smoothed
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR, WIND_SPEED

PRICE_ERROR = Persistence(week_share=0.15, day_fades_h=30, shape_share=0.4, hour_fades_h=12)
_MEMORY_H = 40 * 24
# Prices further from their median than this many usual deviations count for ever less, so no spike repeats.
_TAMED_BEYOND = 4.0
_MOST_TAMED = 1.2  # six usual deviations


def price(hours: Hours) -> Floats:
    known, count = ~np.isnan(hours.past), len(hours.past)
    middle = _median(hours.past[known])
    spread = _TAMED_BEYOND * _median(np.abs(hours.past[known] - middle)) + 1
    past = np.arcsinh((hours.past - middle) / spread).clip(-_MOST_TAMED, _MOST_TAMED)
    weights = fading(count, _MEMORY_H)
    fit = regression(np.vstack([rhythm(hours.free, hours.waves), *_weather_rows(hours)]), past, weights)
    errors = past - fit[:count]
    tamed = (fit[count:] + PRICE_ERROR.ahead(errors, hours.ahead)).clip(past[known].min(), past[known].max())
    # A plan needs the mean, which spikes lift above the median: that of sinh(tamed + error) over the errors.
    factors, shares = np.exp(errors[known]), weights[known] / weights[known].sum()
    up, down = shares @ factors, shares @ (1 / factors)
    ahead: Floats = middle + spread * (up * np.exp(tamed) - down * np.exp(-tamed)) / 2
    return ahead


def _median(values: Floats) -> float:
    """The upper one of an even count. It is much quicker than `np.median`."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def rhythm(free: Floats, waves: Floats) -> Floats:
    """A regression's rows for the level, and for the course of a working day and of a day off."""
    return np.vstack([np.full(len(free), 3.0), 0.5 * free, 0.3 * waves, 0.3 * waves * free])


def _weather_rows(hours: Hours) -> list[Floats]:
    """The site's weather tells of the bidding zone's wind power, solar power and heating."""
    rows, weather, count, waves = [], hours.weather, len(hours.past), hours.waves[:4]
    if WIND_SPEED in weather:
        speed = weather[WIND_SPEED] / (weather[WIND_SPEED][:count].mean() + 0.1)
        for span_h in (24, 3):
            # A front reaches some of the zone's turbines before the site, and some after it.
            windy = (smoothed(speed, span_h) + smoothed(speed[::-1], span_h)[::-1]) / 2 - 1
            rows += [0.3 * windy, 0.15 * np.tanh(3 * windy)]
        rows += [0.3 * windy * waves]
    if IRRADIANCE in weather:
        sun = np.maximum(weather[IRRADIANCE], 0.0) / 500
        rows += [0.15 * sun, 0.15 * np.sqrt(sun), 0.08 * sun * hours.free]
    if OUTDOOR in weather:
        cold = np.maximum(15 - smoothed(weather[OUTDOOR], 12), 0.0) / 10
        cold -= cold[:count][-21 * 24 :].mean()
        rows += [0.15 * cold, 0.15 * cold * waves]
    return rows
