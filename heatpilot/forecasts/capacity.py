"""What reserve capacity is likely to earn: the distribution of its price, and the gain from activation.

These prices are spiky, so a mean would not do. The day-ahead price is no input, since it did not help.
"""

from datetime import timedelta
from itertools import pairwise

import numpy as np

from heatpilot.forecasts.models import Hours, bridged, fading, regression
from heatpilot.model.market.day_ahead import day_span_s, delivery_day
from heatpilot.model.market.reserves import (
    DIRECTIONS,
    Direction,
    Reserve,
    expected_series,
    income_series,
    open_series,
    sold_series,
)
from heatpilot.model.quantities import Floats
from heatpilot.model.series import EMPTY, TimeGrid
from heatpilot.model.series_names import PRICE, PRICE_DOWN, PRICE_UP, afrr_price, afrr_share
from heatpilot.model.snapshot import Snapshot
from heatpilot.model.time import DAY_S, floor_time

# A distribution is the mean price between each two of these quantiles, so that rare spikes keep their weight.
_QUANTILES = (0.0, 0.2, 0.4, 0.6, 0.8, 0.92, 0.98, 1.0)
CHANCES = np.diff(_QUANTILES)
MIDDLE = 2
_SCALE_EUR_MW_H = 2.0  # above it, errors grow with the price
_MEMORY_H, _USUAL_DAYS = 500, 7
_ALIKE_SHARE, _LEAST_ALIKE = 1 / 6, 50
# Until a series has a past, every product is given the same wide distribution.
_UNKNOWN_EUR_MW_H = np.array([0.0, 2.0, 5.0, 10.0, 20.0, 50.0, 150.0])


def level_name(series: str, level: int) -> str:
    """Of one level of its distribution, among the controller's own forecasts."""
    return f"level_{level}/{series}"


def price_levels(hours: Hours) -> Floats:
    """A row for each of `CHANCES`. The errors are those of the past hours whose forecast was most alike."""
    first = len(hours.past) % 24
    past = np.arcsinh(hours.past[first:] / _SCALE_EUR_MW_H)
    days_ahead = -(-hours.ahead // 24)
    free = np.resize(hours.free[first:], len(past) + 24 * days_ahead)
    # A gap is bridged from the same hour of other days, where any has it.
    by_hour = [each if np.isnan(each).all() else bridged(each) for each in past.reshape(-1, 24).T]
    course = bridged(np.ravel(by_hour, order="F"))
    for _ in range(days_ahead):
        fit = _next_days(course, free, past[24:])
        course = np.append(course, fit[-24:])
    errors, ahead = past[24:] - fit[: len(past) - 24], course[len(past) :][: hours.ahead, None]
    known = np.flatnonzero(~np.isnan(errors))
    count = min(max(int(_ALIKE_SHARE * len(known)), _LEAST_ALIKE), len(known))
    alike = known[np.abs(ahead - fit[known]).argpartition(count - 1, axis=1)[:, :count]]
    prices = _SCALE_EUR_MW_H * np.sinh(ahead + np.sort(errors[alike], axis=1))
    prices = prices.clip(0.0, 2 * max(np.nanmax(hours.past), 0.0))
    cuts = [int(count * quantile) for quantile in _QUANTILES]
    return np.array([prices[:, low : max(high, low + 1)].mean(axis=1) for low, high in pairwise(cuts)])


def _next_days(course: Floats, free: Floats, outcomes: Floats) -> Floats:
    """For each hour, the price 24 hours later: from that hour, its usual price, and the level of its day."""
    days = course.reshape(-1, 24)
    weights = np.tril(fading(len(days), _USUAL_DAYS)[None, :] * np.ones((len(days), 1)))
    usual = weights @ days / weights.sum(axis=1, keepdims=True)
    levels = [np.repeat(each.mean(axis=1), 24) for each in (days, usual)]
    today, tomorrow = free[: len(course)], free[24 : len(course) + 24]
    rows = np.array([np.ones(len(course)), course, usual.ravel(), *levels, today, tomorrow])
    prior = 0.3 * course + 0.7 * usual.ravel()
    left = outcomes - prior[: len(outcomes)]
    fit: Floats = prior + regression(rows, left, fading(len(left), _MEMORY_H))
    return fit


def forecast_levels(snapshot: Snapshot, series: str, edges_s: Floats) -> Floats:
    """On these steps. A price that is published is certain."""
    levels = np.array(
        [snapshot.own.get(level_name(series, k), EMPTY).means(edges_s) for k in range(len(CHANCES))]
    )
    known = snapshot.published.get(series, EMPTY).means(edges_s)
    return np.where(np.isnan(known), np.where(np.isnan(levels), _UNKNOWN_EUR_MW_H[:, None], levels), known)


_ACTIVATION_DAYS, _LEAST_DAYS = 7, 3
_QUARTER_S = 900.0
# The share of mFRR's spreads that is counted on, since the heat that an activation moves has a cost too.
_MFRR_TAKEN = 0.5


def activation_gain_eur_mw_h(snapshot: Snapshot, reserve: Reserve, direction: Direction) -> float:
    """What a MW would have gained over the day-ahead price lately. The best day is left out as luck."""
    if reserve.is_automatic:
        return 0.0
    end_s = floor_time(snapshot.time_s, _QUARTER_S)
    starts_s = np.arange(end_s - _ACTIVATION_DAYS * DAY_S, end_s, _QUARTER_S)

    def past(name: str) -> Floats:
        return snapshot.published.get(name, EMPTY).sample(starts_s)

    sign, regulation = (1, PRICE_UP) if direction == "up" else (-1, PRICE_DOWN)
    is_afrr = reserve.product == "afrr"
    spread = sign * (past(afrr_price(direction) if is_afrr else regulation) - past(PRICE))
    if is_afrr:  # it has no price while nothing is activated
        gains = past(afrr_share(direction)) * np.nan_to_num(spread)
    else:
        margin = reserve.energy_margin_eur_mwh
        gains = _MFRR_TAKEN * spread * (spread >= (margin if isinstance(margin, float) else 0.0))
    days = [day for day in gains.reshape(_ACTIVATION_DAYS, -1) if np.isnan(day).mean() < 0.5]
    return float(np.mean(sorted(map(np.nanmean, days))[:-1])) if len(days) >= _LEAST_DAYS else 0.0


# No income that a plan counts on may outweigh the penalties that protect heat, even over a whole day.
MOST_INCOME_EUR_MW_H = 300.0


def unsold_capacity(snapshot: Snapshot, grid: TimeGrid) -> dict[str, Floats]:
    """A window's series for the days whose auctions are still to come, so that a plan keeps room for them."""
    series: dict[str, Floats] = {}
    for name, reserve in snapshot.site.reserves.items():
        day = delivery_day(snapshot.time_s) + timedelta(days=1)
        day += timedelta(days=reserve.results_s(day) <= snapshot.time_s)
        for direction in DIRECTIONS:
            prices = reserve.capacity_prices(direction)
            if prices is None or not reserve.most_mw(direction) or prices not in snapshot.own:
                continue
            sold_mw = snapshot.published.get(sold_series(name, direction), EMPTY).sample(grid.starts_s)
            is_open = np.isnan(sold_mw) & (grid.starts_s >= day_span_s(day)[0])
            levels = forecast_levels(snapshot, prices, grid.edges_s)
            least = reserve.price_eur_mw_h if isinstance(reserve.price_eur_mw_h, float) else 0.0
            gain = activation_gain_eur_mw_h(snapshot, reserve, direction)
            income = np.minimum(CHANCES @ ((levels + gain) * (levels >= least)), MOST_INCOME_EUR_MW_H)
            series[open_series(name, direction)] = np.where(is_open, reserve.most_mw(direction), 0.0)
            income /= 2 if reserve.product == "fcr_n" else 1
            series[income_series(name, direction)] = series[expected_series(name, direction)] = income
    return series
