"""Paths that a delivery day's prices may take, outwards from the forecast to the auction's limits."""

from datetime import date

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.forecast import quantile_names
from heatpilot.model.market import day_span_s
from heatpilot.model.series import EMPTY
from heatpilot.model.series_names import PRICE
from heatpilot.model.snapshot import Window

# In distances from the forecast to its 10 % or 90 % quantile: close where most days clear, then ever wider.
_REACHES = (0.1, 0.22, 0.36, 0.55, 0.8, 1.1, 1.5, 2.2, 3.3, 5.0, 8.0, 14.0, 30.0, 1e6)
_LEAST_SPREAD_EUR_MWH = 3.0
# The share of a day's surprise that the next day is expected to keep.
_LASTS = 0.6


def price_paths(window: Window, day: date) -> tuple[list[Floats], list[Floats]]:
    """The cheaper paths and the dearer ones. Each leaves the steps before the day as they are."""
    rules, grid, forecast = window.snapshot.site.market.rules_on(day), window.grid, window.series[PRICE]
    start_s, end_s = day_span_s(day)
    shares = np.select([grid.ends_s <= start_s, grid.starts_s < end_s], [0.0, 1.0], _LASTS)
    # Until forecasts have been scored, the prices' own spread stands in for that of their errors.
    lately = window.snapshot.published.get(PRICE, EMPTY).values
    usual = float(np.std(np.append(lately[~np.isnan(lately)], forecast[0])))

    def paths(quantile: str, sign: int) -> list[Floats]:
        spread = np.abs(window.series[quantile] - forecast) if quantile in window.series else usual
        step = sign * np.maximum(spread, _LEAST_SPREAD_EUR_MWH)
        limits = rules.floor_eur_mwh, rules.cap_eur_mwh
        return [
            forecast + shares * ((forecast + reach * step).clip(*limits) - forecast) for reach in _REACHES
        ]

    low, high = quantile_names(PRICE)
    return paths(low, -1), paths(high, 1)
