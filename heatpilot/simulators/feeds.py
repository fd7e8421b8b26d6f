"""The market, the weather service and the archive of a simulation."""

import math
from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from heatpilot.model.market.day_ahead import day_span_s, delivery_day, last_published_day, publication_s
from heatpilot.model.messages.decoded import SeriesIssue
from heatpilot.model.series import Dataset, Series
from heatpilot.model.series_names import FORECAST_OF, OUTDOOR, WEATHER, is_limit
from heatpilot.model.site.forecast import RECORDED_S
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, HOUR_S, floor_time, format_time
from heatpilot.simulators.weather import imperfect_forecast

FORECAST_EVERY_S = 6 * HOUR_S
_MAX_VALUES = 10_000


def weather_forecast(
    dataset: Dataset, name: str, now_s: float, start_s: float, end_s: float, seed: int | None = None
) -> SeriesIssue:
    """The weather forecast that is known at `now_s`. Every simulation and score gets it here.

    An archived one goes as far as it was issued. A hole in an archive is an outage of the weather service,
    so the measured weather never fills it. Only where there is no archive is one made from that: with
    the errors of `seed` for ten days, or without a seed, exactly and up to `end_s`.
    """
    if name in dataset.forecasts:
        return SeriesIssue(name, *dataset.forecasts[name].known_at(now_s, start_s))
    if seed is None:
        return SeriesIssue(name, now_s, dataset.series[name].between(start_s, end_s))
    issued_s = floor_time(now_s, FORECAST_EVERY_S)
    return SeriesIssue(name, issued_s, imperfect_forecast(dataset.series[name], name, seed, issued_s))


def archived_weather(site: Site, dataset: Dataset, names: Iterable[str] = WEATHER) -> tuple[str, ...]:
    """Those of the names whose forecast comes from the data's archive."""
    return tuple(n for n in names if n in dataset.forecasts and site.forecast.simulated_weather != "none")


def archive_use(dataset: Dataset, names: Sequence[str], start_s: float, end_s: float) -> dict[str, Any]:
    """For a summary: the series with archived forecasts, and the hours in which one of them had a hole."""
    if not names:
        return {}
    times_s = np.arange(start_s, max(end_s, start_s + 1), HOUR_S)
    holes_s = times_s[np.any([dataset.forecasts[n].lacking(times_s) for n in names], axis=0)]
    first = format_time(holes_s[0]) if holes_s.size else None
    use = {"series": list(names), "hours": len(times_s), "hole_hours": len(holes_s), "first_hole": first}
    return {"archived_weather": use}


class Feeds:
    """Each issue is complete from yesterday on, so that the latest one alone serves a new subscriber."""

    def __init__(self, site: Site, dataset: Dataset, perfect_foresight: bool) -> None:
        self._control, self._availability = site.control, set(site.availability_series)
        self._day_ahead: dict[str, Series] = {}
        self._foreseen: dict[str, Series] = {}
        for name in site.series_needed:
            if not site.is_measured(name) and not perfect_foresight:
                self._day_ahead[name] = dataset.series[name]
            elif FORECAST_OF.get(name) in dataset.series and not perfect_foresight:
                self._day_ahead[FORECAST_OF[name]] = dataset.series[FORECAST_OF[name]]
            elif perfect_foresight:
                self._foreseen[name] = dataset.series[name]
        weather = [] if perfect_foresight else [name for name in WEATHER if name in dataset.series]
        self.archived = () if perfect_foresight else archived_weather(site, dataset)
        is_imperfect = site.forecast.simulated_weather == "imperfect"
        self._seed = site.forecast.weather_seed if is_imperfect else None
        self._imperfect = [name for name in weather if is_imperfect and name not in self.archived]
        # Wind and sun that drive an asset are never given away, or its output would have no forecast error.
        self.stand_ins = tuple(
            name
            for name in weather
            if site.forecast.simulated_weather == "measured"
            and name not in self.archived
            and (name == OUTDOOR or name not in site.series_needed)
            and any(needed != name and site.is_measured(needed) for needed in site.series_needed)
        )
        self._dataset, self._weather_due_s = (
            dataset,
            dict.fromkeys((*self.stand_ins, *self._imperfect, *self.archived), -math.inf),
        )
        recorded = dict.fromkeys(
            [
                *(
                    name
                    for name in site.series_needed
                    if not is_limit(name) and name not in site.availability_series
                ),
                *weather,
            ]
        )
        auctioned = {name: dataset.series[name] for name in site.series_auctioned if name in dataset.series}
        self._unsent = {name: dataset.series[name] for name in recorded} | auctioned
        self._foreseen |= auctioned if perfect_foresight else {}
        self._site, self._auctioned = site, auctioned
        self._auction_due_s = dict.fromkeys(() if perfect_foresight else auctioned, -math.inf)
        unmeasured = (name for name in weather if name not in (*site.series_needed, *self.stand_ins))
        self._observed = {name: dataset.series[name] for name in unmeasured}
        settled = (*site.series_settled, *site.series_activating)
        self._settled = {name: dataset.series[name] for name in settled if name in dataset.series}
        self._market_due_s = self._forecast_due_s = -math.inf

    def issues(self, now_s: float) -> list[SeriesIssue]:
        """What has become known since the last call."""
        dues_s = *self._auction_due_s.values(), *self._weather_due_s.values()
        if now_s < min(self._market_due_s, self._forecast_due_s, *dues_s):
            return []
        known: dict[str, Series] = {}
        past = {name: series.between(now_s - RECORDED_S, now_s) for name, series in self._unsent.items()}
        self._unsent = {}
        if now_s >= self._market_due_s:
            end_s, self._market_due_s = _published_until(now_s)
            known |= {name: series.between(now_s - DAY_S, end_s) for name, series in self._day_ahead.items()}
            # A plant knows its availability for the day that it bids for next, which may have 25 hours.
            for name in self._availability & self._day_ahead.keys():
                known[name] = self._day_ahead[name].between(now_s - DAY_S, end_s + DAY_S + HOUR_S)
        for name, due_s in self._auction_due_s.items():
            if now_s >= due_s:
                end_s, self._auction_due_s[name] = _auctioned_until(self._site, name, now_s)
                known[name] = self._auctioned[name].between(now_s - DAY_S, end_s)
        start_s = floor_time(now_s, self._control.step_s)
        end_s = start_s + self._control.horizon_s + 3 * FORECAST_EVERY_S + self._control.step_s
        issued_s = {}
        for name, due_s in self._weather_due_s.items():
            if now_s >= due_s:
                issue = weather_forecast(self._dataset, name, now_s, start_s, end_s, self._seed)
                known[name], issued_s[name] = issue.series, issue.issued_s
                runs = self._dataset.forecasts.get(name)
                self._weather_due_s[name] = runs.next_issue_s(now_s) if runs else _next_round_s(now_s)
        if now_s >= self._forecast_due_s:
            self._forecast_due_s = _next_round_s(now_s)
            known |= {name: series.between(start_s, end_s) for name, series in self._foreseen.items()}
            past = {name: s.between(now_s - DAY_S, now_s) for name, s in self._observed.items()} | past
            delivered_s = floor_time(now_s, HOUR_S) - HOUR_S
            known |= {n: s.between(delivered_s - DAY_S, delivered_s) for n, s in self._settled.items()}
        return [
            SeriesIssue(
                name, now_s if recorded else issued_s.get(name, now_s), _in_equal_steps(series), recorded
            )
            for recorded, group in ((True, past), (False, known))
            for name, series in group.items()
            if not np.isnan(series.values).all()
        ]

    def archive_use(self, start_s: float, end_s: float) -> dict[str, Any]:
        """For a summary: which weather forecasts were archived ones, and which had simulated errors."""
        imperfect = {"imperfect_weather": {"series": self._imperfect, "seed": self._seed}}
        return archive_use(self._dataset, self.archived, start_s, end_s) | (
            imperfect if self._imperfect else {}
        )


def _next_round_s(now_s: float) -> float:
    return floor_time(now_s, FORECAST_EVERY_S) + FORECAST_EVERY_S


def _published_until(now_s: float) -> tuple[float, float]:
    """The end of the last delivery day whose prices are out, and when the next day's come."""
    day = last_published_day(now_s)
    return day_span_s(day)[1], publication_s(day + timedelta(days=1))


def _auctioned_until(site: Site, series: str, now_s: float) -> tuple[float, float]:
    """Likewise for capacity prices. If reserves share them, they come with the last one's results."""
    reserves = [r for r in site.reserves.values() if series in (r.up_price_series, r.down_price_series)]
    day = delivery_day(now_s) + timedelta(days=1)
    while (due_s := max(reserve.results_s(day) for reserve in reserves)) <= now_s:
        day += timedelta(days=1)
    return day_span_s(day)[0], due_s


def _in_equal_steps(series: Series) -> Series:
    """As a message carries it. Pieces that were cut at the ends grow back to a whole step."""
    if (series.edges_s[1:] - series.edges_s[:-1] == HOUR_S).all():
        return series
    inner_s = series.edges_s[1:-1] if len(series.values) > 2 else series.edges_s
    step_s = float(max(np.gcd.reduce(np.diff(inner_s).round().astype(np.int64)), 1))
    step_s = max(step_s, HOUR_S) if (series.end_s - series.start_s) / step_s > _MAX_VALUES else step_s
    start_s = inner_s[0] - math.ceil((inner_s[0] - series.start_s) / step_s) * step_s
    edges_s = start_s + step_s * np.arange(math.ceil((series.end_s - start_s) / step_s) + 1)
    return Series(edges_s, series.means(edges_s))
