"""The market and the forecaster of a simulation. They reveal only what could be known at the time."""

import math
from datetime import timedelta

import numpy as np

from heatpilot.forecasts.naive import LOOK_BACK_DAYS, repeat_latest_day
from heatpilot.model.dataset import Dataset
from heatpilot.model.market import day_span_s, last_published_day, publication_s
from heatpilot.model.messages import SeriesIssue
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.series_names import FORECAST_OF, is_price
from heatpilot.model.site import Site
from heatpilot.model.time import DAY_S, HOUR_S, floor_time

FORECAST_EVERY_S = 6 * HOUR_S


class Feeds:
    """Each issue is complete from yesterday on, so that the latest one alone serves a new subscriber."""

    def __init__(self, site: Site, dataset: Dataset, perfect_foresight: bool) -> None:
        self._control = site.control
        self._perfect = perfect_foresight
        self._day_ahead: dict[str, Series] = {}
        self._measured: dict[str, Series] = {}
        for name in site.series_needed:
            if is_price(name) and not perfect_foresight:
                self._day_ahead[name] = dataset.series[name]
            elif FORECAST_OF.get(name) in dataset.series and not perfect_foresight:
                self._day_ahead[FORECAST_OF[name]] = dataset.series[FORECAST_OF[name]]
            else:
                self._measured[name] = dataset.series[name]
        self._settled = {name: dataset.series[name] for name in site.series_settled}
        self._market_due_s = self._forecast_due_s = -math.inf

    def issues(self, now_s: float) -> list[SeriesIssue]:
        """What has become known since the last call."""
        known: dict[str, Series] = {}
        if now_s >= self._market_due_s:
            end_s, self._market_due_s = _published_until(now_s)
            known |= {name: series.between(now_s - DAY_S, end_s) for name, series in self._day_ahead.items()}
        if now_s >= self._forecast_due_s:
            self._forecast_due_s = floor_time(now_s, FORECAST_EVERY_S) + FORECAST_EVERY_S
            known |= {name: self._forecast(series, now_s) for name, series in self._measured.items()}
            delivered_s = floor_time(now_s, HOUR_S) - HOUR_S
            known |= {n: s.between(delivered_s - DAY_S, delivered_s) for n, s in self._settled.items()}
        return [
            SeriesIssue(name, now_s, _in_equal_steps(series))
            for name, series in known.items()
            if not np.isnan(series.values).all()
        ]

    def _forecast(self, series: Series, now_s: float) -> Series:
        step_s = self._control.step_s
        start_s = floor_time(now_s, step_s)
        end_s = start_s + self._control.horizon_s + FORECAST_EVERY_S + step_s
        if self._perfect:
            return series.between(start_s, end_s)
        forecast = Series.regular(start_s, step_s, np.full(math.ceil((end_s - start_s) / step_s), np.nan))
        past = series.between(start_s - LOOK_BACK_DAYS * DAY_S, start_s)
        if past is not EMPTY:
            repeat_latest_day(past, forecast.edges_s, forecast.values)
        return forecast


def _published_until(now_s: float) -> tuple[float, float]:
    """The end of the last delivery day whose prices are out, and when the next day's come."""
    day = last_published_day(now_s)
    return day_span_s(day)[1], publication_s(day + timedelta(days=1))


def _in_equal_steps(series: Series) -> Series:
    """As a message carries it. Pieces that were cut at the ends grow back to a whole step."""
    inner_s = series.edges_s[1:-1] if len(series.values) > 2 else series.edges_s
    step_s = float(max(np.gcd.reduce(np.diff(inner_s).round().astype(np.int64)), 1))
    start_s = inner_s[0] - math.ceil((inner_s[0] - series.start_s) / step_s) * step_s
    edges_s = start_s + step_s * np.arange(math.ceil((series.end_s - start_s) / step_s) + 1)
    return Series(edges_s, series.means(edges_s))
