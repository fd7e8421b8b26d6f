"""Keeps what the forecasts are learnt from, and decides when the worker fits them anew."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from heatpilot.controller.inputs.series_book import SeriesBook
from heatpilot.forecasts.bands import issued, noted, sort_of
from heatpilot.forecasts.learning import LEARN_EVERY_S, TrainingJob, can_learn, hourly, least_hours, overlaid
from heatpilot.forecasts.window import make_window
from heatpilot.model.plan import Plan
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.series_names import FORECAST_OF, PRICE, WEATHER, is_price
from heatpilot.model.site.forecast import ForecastState
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Snapshot, Window
from heatpilot.model.time import DAY_S, HOUR_S, floor_time
from heatpilot.policies.coarsening import fine_steps
from heatpilot.policies.seasons import SeasonalWorth

# No auction publishes further ahead.
_PRICES_AHEAD_S = 2 * DAY_S


class Forecaster:
    def __init__(self, forecast_state: ForecastState) -> None:
        self.forecast_state = forecast_state
        self.revision = 0
        self.seasonal_worth = SeasonalWorth()
        self.failure: str | None = None
        self._round_s = self._asked_s = -math.inf
        self._stale: set[str] = set()  # what has had news since its last fit

    def record(self, name: str, series: Series, until_s: float) -> None:
        """Add hours that were recorded elsewhere."""
        before = self.forecast_state.archive.get(name, EMPTY)
        after = overlaid(before, hourly(series, until_s))
        self.forecast_state = replace(
            self.forecast_state, archive={**self.forecast_state.archive, name: after}
        )
        self.revision += 1
        if after.start_s < before.start_s or before is EMPTY:
            self._round_s = -math.inf

    def heard(self, name: str) -> None:
        """A series has been published anew."""
        self._stale.add(name)

    def adopt(self, forecast_state: ForecastState | str) -> None:
        """A text is why the fit has failed. The archive may have grown meanwhile."""
        if isinstance(forecast_state, str):
            self.failure = forecast_state
            return
        self.forecast_state, self.failure = replace(forecast_state, archive=self.forecast_state.archive), None
        self.revision += 1

    def is_due(self, now_s: float) -> bool:
        """Whether `training_job` may have one."""
        return floor_time(now_s, LEARN_EVERY_S) != self._round_s or bool(self._stale)

    def published(self, site: Site, book: SeriesBook, now_s: float) -> dict[str, Series]:
        """Without the forecasts that have grown old, where there is one of its own to take their place."""
        series = dict(book.series)
        for name, own in self.forecast_state.own.items():
            if not is_price(name) and own.end_s > now_s:
                for sent in {name, FORECAST_OF.get(name, name)} & series.keys():
                    series[sent] = _fresh(site, book, sent, now_s)
        return series

    def training_job(
        self,
        site: Site,
        book: SeriesBook,
        history: Mapping[str, Series],
        plan: Plan | None,
        snapshot: Snapshot,
    ) -> TrainingJob | None:
        """Every six hours, and sooner after new prices or weather. A kept plan is None."""
        now_s = snapshot.time_s
        is_round = floor_time(now_s, LEARN_EVERY_S) != self._round_s
        if not is_round and (not self._stale or abs(now_s - self._asked_s) < HOUR_S):
            return None
        weather_news = not self._stale.isdisjoint(WEATHER)
        prices = self._stale | ({PRICE, *site.series_auctioned} - self.forecast_state.own.keys())
        prices |= {PRICE} if weather_news else set()
        names = [
            n
            for n in dict.fromkeys([*site.series_needed, *site.series_auctioned])
            if (n in prices if is_price(n) else is_round or weather_news)
        ]
        self._round_s, self._asked_s, self._stale = floor_time(now_s, LEARN_EVERY_S), now_s, set()
        self._archive(site, book, history, now_s)
        if is_round:
            # Without skills a window is spared its bands, which `_note` makes by the hour.
            self._note(
                site, plan if plan and fine_steps(site) is None else make_window(replace(snapshot, skills={}))
            )
        forecast_state = self.forecast_state
        names = [
            n for n in names if can_learn(forecast_state.archive.get(n, EMPTY), now_s, least_hours(site, n))
        ]
        passed = (
            one.series.start_s < now_s
            for each in forecast_state.unscored.values()
            for one in each
            if one.low.size
        )
        if not names and not (is_round and any(passed)):
            return None
        weather = {name: _fresh(site, book, name, now_s) for name in WEATHER if name in book.series}
        return TrainingJob(site, now_s, tuple(names), forecast_state, weather)

    def _archive(self, site: Site, book: SeriesBook, history: Mapping[str, Series], now_s: float) -> None:
        archive = {}
        for name in site.series_learnt:
            kept, sent = self.forecast_state.archive.get(name, EMPTY), book.series.get(name, EMPTY)
            if is_price(name):
                kept = overlaid(kept, hourly(sent, now_s + _PRICES_AHEAD_S))
            else:
                kept = overlaid(kept, hourly(history.get(name, EMPTY), now_s))
                if name in WEATHER and sent is not EMPTY:  # a site without the sensor learns from forecasts
                    kept = overlaid(hourly(sent, now_s), kept)
            if len(kept.values):
                archive[name] = kept
        self.forecast_state = replace(self.forecast_state, archive=archive)
        self.revision += 1

    def _note(self, site: Site, plan: Plan | Window) -> None:
        """What the plan took the future to be, whoever forecast it, before any step was merged."""
        unscored = {}
        for name in (n for n in (*site.series_needed, *site.series_offered) if n in site.series_learnt):
            from_s = plan.estimated_from_s.get(name, math.inf) if is_price(name) else plan.grid.edges_s[0]
            earlier = self.forecast_state.unscored.get(name, ())
            if name in plan.series and from_s < plan.grid.edges_s[-1]:
                planned = Series(plan.grid.edges_s, plan.series[name])
                used = hourly(planned.between(-floor_time(-from_s, HOUR_S), math.inf))
                earlier = noted(
                    earlier, issued(self.forecast_state.skills.get(name), sort_of(site, name), used)
                )
            unscored[name] = earlier
        self.forecast_state = replace(self.forecast_state, unscored=unscored)


def _fresh(site: Site, book: SeriesBook, name: str, now_s: float) -> Series:
    series = book.series[name]
    is_old = book.issued_s[name] < now_s - site.forecast.fresh_for_s
    return Series(series.edges_s, np.where(is_old & (series.edges_s[1:] > now_s), np.nan, series.values))
