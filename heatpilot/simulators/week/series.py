"""The series of one plan: the data as far as they go, and own forecasts from there."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from heatpilot.adapters.tabular.period import MAX_GAP_S, gaps, select_period
from heatpilot.forecasts.continuation import continuation, known_span_s, laid_over
from heatpilot.forecasts.learning import LEAST_HOURS, weather_inputs
from heatpilot.model.errors import InputError
from heatpilot.model.market.day_ahead import day_span_s, last_published_day
from heatpilot.model.results.week import Foresight, Origin
from heatpilot.model.series import EMPTY, Dataset, Series
from heatpilot.model.series_names import FORECAST_OF, OUTDOOR, PRICE, WEATHER, is_measured
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, HOUR_S, floor_time, format_time
from heatpilot.reports.formats import local_time, span_text
from heatpilot.simulators.feeds import archived_weather, weather_forecast

# A weekend without readings is normal.
STALE_S = 3 * DAY_S
TOO_OLD_S = 14 * DAY_S
_LEAST_HISTORY_S = 12 * HOUR_S
_FAR_AHEAD_S = 14 * DAY_S


def loads_of(site: Site) -> list[str]:
    """The measured series that a plan must serve. A site without any has only its price."""
    return [n for n in site.essential_series if is_measured(n) and n not in WEATHER] or [PRICE]


def as_known_at(site: Site, dataset: Dataset, now_s: float, keep_weather: bool) -> Dataset:
    """Measurements until then, and what had been published for the days ahead."""
    published_s = day_span_s(last_published_day(now_s))[1]

    def until_s(name: str) -> float:
        if keep_weather and name in WEATHER:
            return math.inf
        return now_s if site.is_measured(name) and name not in FORECAST_OF.values() else published_s

    return replace(dataset, series={n: s.between(-math.inf, until_s(n)) for n, s in dataset.series.items()})


def with_archived_weather(
    site: Site, dataset: Dataset, start_s: float, end_s: float
) -> tuple[Dataset, list[str]]:
    """Weather that ends before `end_s` goes on as was forecast at `start_s`. The names are of those."""
    series = dict(dataset.series)
    names = [n for n in archived_weather(site, dataset) if known_span_s(series.get(n, EMPTY))[1] < end_s]
    for name in names:
        ahead = weather_forecast(dataset, name, start_s, start_s, end_s).series
        series[name] = laid_over(ahead, series.get(name, EMPTY))
    return replace(dataset, series=series), names


def completed(
    site: Site, dataset: Dataset, start_s: float, end_s: float
) -> tuple[Dataset, dict[str, Origin]]:
    """With a value of every needed series throughout the period."""
    series, origins = dict(dataset.series), {}
    last_s = -floor_time(-end_s, site.control.step_s)
    for name in site.series_needed:
        given = dataset.series.get(name, EMPTY)
        if name in FORECAST_OF:
            sent = dataset.series.get(FORECAST_OF[name], EMPTY)
            given = laid_over(sent.between(known_span_s(given)[1], math.inf), given)
        first_s, until_s = known_span_s(given)
        # Shorter gaps are filled from earlier values, as in a backtest.
        spans = [
            (from_s, min(to_s, last_s))
            for from_s, to_s in gaps(given)
            if first_s < from_s < until_s and to_s > start_s and min(to_s, end_s) - from_s > MAX_GAP_S
        ]
        spans += [(until_s, last_s)] * (until_s < end_s)
        if name in site.unpublished_limits:  # it is never forecast
            for from_s, to_s in spans:
                from_s = max(from_s, start_s) if from_s == -math.inf else from_s
                firm = Series.regular(from_s, to_s - from_s, [site.unpublished_limits[name]])
                series[name] = laid_over(firm, series.get(name, EMPTY))
            continue
        _refuse_old(site, dataset.source, name, spans[0][0] if spans else until_s, start_s)
        series[name], is_fitted = given, True
        for from_s, to_s in spans:
            own, fitted = continuation(site, {**dataset.series, name: given}, name, from_s, to_s)
            series[name], is_fitted = laid_over(own, series[name]), is_fitted and fitted
        origins[name] = Origin(until_s, tuple((max(a, start_s), b) for a, b in spans), is_fitted)
    # A plan needs none of the prices that settle a position afterwards.
    unsettled = Site.model_construct(**{**dict(site.with_control()), "market": type(site.market)()})
    return select_period(replace(dataset, series=series), unsettled, start_s, end_s)[0], origins


def _refuse_old(site: Site, source: str, name: str, until_s: float, start_s: float) -> None:
    start = local_time(start_s, site.zone)
    if until_s == -math.inf:
        raise InputError(
            f"{source} has no values of {name} up to the plan's start, {start}; "
            "give data with its history, or a later --start"
        )
    if start_s - until_s > TOO_OLD_S:
        raise InputError(
            f"{source}: the plan's start ({start}) is outside the data: {name} stops at "
            f"{local_time(until_s, site.zone)}, and a forecast needs history that is at most "
            f"{span_text(TOO_OLD_S)} old; give newer data, or an earlier --start"
        )


def refuse_short(site: Site, dataset: Dataset, end_s: float) -> None:
    """A file of a few hours is more likely the wrong file than a history."""
    for name in (PRICE, *loads_of(site)):
        first_s, until_s = known_span_s(dataset.series.get(name, EMPTY))
        if first_s < until_s < min(end_s, first_s + _LEAST_HISTORY_S):
            raise InputError(
                f"{dataset.source}: {name} covers only {format_time(first_s)} to {format_time(until_s)}, "
                "too little to forecast the rest of the plan from; give its history, or fewer --hours"
            )


def foresight_of(site: Site, origins: Mapping[str, Origin], start_s: float) -> Foresight:
    if not any(origin.own_spans_s for origin in origins.values()):
        return "perfect"
    spans = (origins[name].own_spans_s for name in loads_of(site))
    return "forecast" if all(own and own[0][0] <= start_s for own in spans) else "partial"


def warnings_on(
    site: Site, given: Dataset, origins: Mapping[str, Origin], start_s: float, end_s: float
) -> Iterator[str]:
    """What makes the own forecasts worse than they need be."""
    own = {name: origin for name, origin in origins.items() if origin.given_until_s < end_s}
    for name, origin in own.items():
        until, age_s = local_time(origin.given_until_s, site.zone), start_s - origin.given_until_s
        if name == PRICE and age_s >= 0:
            yield f"No published price covers the plan: {name} ends at {until}. Add any later ones."
        elif age_s > STALE_S:
            yield f"The history of {name} is stale: it ends at {until}, {span_text(age_s)} before the start."
        if not origin.is_fitted:
            yield (
                f"{name} has under {LEAST_HOURS} hours of history, too few for a model, so its latest "
                "values are repeated. Give some weeks of history."
            )
    if far := [name for name, origin in own.items() if end_s - origin.given_until_s > _FAR_AHEAD_S]:
        yield f"{', '.join(far)}: forecast more than {span_text(_FAR_AHEAD_S)} ahead, which is a guess."
    driven = [name for name in own if name != PRICE and OUTDOOR in weather_inputs(site, name)]
    if not driven and OUTDOOR not in own:
        return
    first_s, until_s = known_span_s(given.series.get(OUTDOOR, EMPTY))
    if until_s <= start_s:
        yield (
            f"There is no weather forecast, so no change in the weather is foreseen. Add rows of {OUTDOOR} "
            "that run on to the plan's end. If you gave a forecast, see that its column has that name."
        )
    elif until_s < end_s - DAY_S:
        yield f"The weather forecast ends at {local_time(until_s, site.zone)}. No later change is foreseen."
    for name in driven:
        if own[name].is_fitted and own[name].given_until_s - LEAST_HOURS * HOUR_S < first_s < end_s:
            yield f"The forecast of {name} ignores the weather. Give the history of {OUTDOOR} beside its own."
