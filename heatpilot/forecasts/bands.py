"""How far forecasts may be off: a band for each series and lead, and paths for a day's prices."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import date
from itertools import accumulate
from typing import Literal

import numpy as np

from heatpilot.model.assets.renewable import Renewable
from heatpilot.model.assets.surplus.solar_thermal import SolarThermal
from heatpilot.model.market.day_ahead import day_span_s
from heatpilot.model.quantities import Floats
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.series_names import IRRADIANCE, PRICE, WIND_SPEED, is_price
from heatpilot.model.site.forecast import LEADS_H, Issued, Skill, quantile_names
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Window
from heatpilot.model.time import DAY_S, HOUR_S

Sort = Literal["price", "capacity", "load", "solar", "wind", "wind_speed", "other"]

_STANDARD: dict[str, Sort] = {
    IRRADIANCE: "solar",
    "pv_mw": "solar",
    "wind_mw": "wind",
    WIND_SPEED: "wind_speed",
}


def sort_of(site: Site, name: str) -> Sort:
    if name in _STANDARD:
        return _STANDARD[name]
    if is_price(name):
        return "capacity" if name.endswith("_eur_mw_h") else "price"
    for asset in site.assets.values():
        if isinstance(asset, SolarThermal) and asset.series == name:
            return "solar"
        if isinstance(asset, Renewable) and asset.series == name:
            return "solar" if asset.weather_series == IRRADIANCE else "wind"
    return "load" if name.endswith("_mw") else "other"


# Scores forecasts as their hours pass, and from that keeps a band that holds four outcomes in five.
#
# Each edge moves out when it is passed and creeps in when it is not, so that in the long run it is passed a
# tenth of the time, whoever made the forecast and however its errors are distributed.

_TAIL = 0.1
_STEP_PER_DAY = 0.3  # of the band's width
_REMEMBERED_S = 7 * DAY_S
# The band closes on the present, and each lead's figure holds at the middle of its span.
_BAND_AT_H = np.array([0.0, 1.5, 7.5, 18.0, 36.0, 72.0, 132.0, 204.0])
_LEADS, _LEADS_H = len(LEADS_H), np.array(LEADS_H, dtype=float)
_NEAR_H = 48
_FIRST_FAR = LEADS_H.index(_NEAR_H)
# A far lead hears late of a step, and would overshoot with one as large.
_STEP_SHARES = np.minimum(36 / _BAND_AT_H[1:], 1.0)
# So a load's far edges also follow the size of its errors. That of normal ones is 0.3 of their band's width.
_FOLLOWS_PER_DAY = 0.1 * (_LEADS_H >= _NEAR_H)
_MEAN_ERROR_SHARE = 0.3
_WIDENS = 1.25  # from one far lead to the next, until that has been scored
_MAX_UNSCORED = 64


def band(skill: Skill, sort: Sort, values: Floats, lead_h: Floats) -> tuple[Floats, Floats]:
    """The 10 % and 90 % quantiles around `values`."""
    scale = _scale(sort, values, skill.typical)
    at_h = _BAND_AT_H[: len(skill.below) + 1]
    below, above = (np.interp(lead_h, at_h, _widening(edge)) for edge in (skill.below, skill.above))
    low = values - scale * below
    return low if sort in ("price", "other") else np.maximum(
        low, np.minimum(values, 0)
    ), values + scale * above


def issued(skill: Skill | None, sort: Sort, hourly: Series) -> Issued:
    """Its lead counts from its start. Until something has been scored, the band has no width."""
    if skill is None:
        return Issued(hourly, hourly.values, hourly.values)
    low, high = band(skill, sort, hourly.values, _lead_h(hourly))
    return Issued(hourly, low.round(6), high.round(6))


def noted(earlier: Sequence[Issued], latest: Issued) -> tuple[Issued, ...]:
    """Those that wait to be scored. Only one a day keeps its far leads, since every checkpoint holds them."""
    series = latest.series
    if any(
        len(one.low) > _NEAR_H and abs(series.start_s - one.series.start_s) < DAY_S - HOUR_S
        for one in earlier
    ):
        near = series.between(series.start_s, series.start_s + _NEAR_H * HOUR_S)
        latest = Issued(near, latest.low[:_NEAR_H], latest.high[:_NEAR_H])
    return (*earlier, latest)[-_MAX_UNSCORED:]


def scored(skill: Skill | None, sort: Sort, forecasts: Sequence[Issued], actual: Series) -> Skill | None:
    """With the hours of `actual` that are new."""
    from_s = -np.inf if skill is None else skill.scored_until_s
    if not forecasts or actual.end_s <= from_s:
        return skill
    parts = []
    for series, low, high in forecasts:
        edges_s = series.edges_s
        first, end = bisect_left(edges_s.data, from_s), min(bisect_left(edges_s.data, actual.end_s), len(low))
        if first < end:
            new = slice(first, end)
            parts.append((edges_s[new], np.arange(first + 0.5, end), series.values[new], low[new], high[new]))
    if not parts:
        return skill
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    lately = actual.values[-14 * 24 :]
    lately = np.where(np.isnan(lately), lately[-1], lately)
    typical = float(np.abs(lately).mean() if sort in ("load", "solar", "capacity") else lately.std()) + 1e-9
    table = np.array([*columns, actual.sample(columns[0]), _scale(sort, columns[2], typical)])
    table = table[:, ~np.isnan(table).any(axis=0) & (table[-1] > 0)]
    if not table.size:
        return skill
    times_s, _, values, low, high, outcome, scale = table
    leads = _LEADS_H.searchsorted(table[1]) - 1

    def summed(amounts: Floats) -> Floats:
        return np.bincount(leads, amounts, _LEADS).astype(float, copy=False)

    hours, errors = summed(np.ones(len(leads))), np.abs(outcome - values)
    if skill is None:
        first = (errors / scale).mean() * np.sqrt(np.arange(1, _LEADS + 1))
        skill = Skill(first, first, typical, 0 * first, 0 * first, 0 * first, actual.end_s)
    elif (added := _LEADS - len(skill.below)) > 0:  # an older release stored it
        below, above, counted, absolute, covered = (
            np.pad(one, (0, added))
            for one in (skill.below, skill.above, skill.hours, skill.absolute, skill.covered)
        )
        skill = Skill(below, above, typical, counted, absolute, covered, skill.scored_until_s)
    under, over = outcome < low - 1e-5 * scale, outcome > high + 1e-5 * scale
    passed_s = min(len(set(times_s.tolist())) * HOUR_S, DAY_S)
    width = np.maximum(skill.below + skill.above, summed(errors / scale) / np.maximum(hours, 1))
    step = _STEP_PER_DAY * _STEP_SHARES * passed_s / DAY_S * width / np.maximum(hours, 1)
    kept = np.exp(-passed_s / _REMEMBERED_S)
    growth: Floats | float = 1.0
    if sort == "load":
        shares = np.minimum(errors / (scale * width[leads] + 1e-12), 1.0) / _MEAN_ERROR_SHARE
        growth = 1 + _FOLLOWS_PER_DAY * passed_s / DAY_S * summed(shares - 1) / np.maximum(hours, 1)
    return Skill(
        _with_far_leads(growth * skill.below + step * summed(under - _TAIL), skill.hours),
        _with_far_leads(growth * skill.above + step * summed(over - _TAIL), skill.hours),
        typical,
        kept * skill.hours + hours,
        kept * skill.absolute + summed(errors),
        kept * skill.covered + summed(1.0 * ~(under | over)),
        actual.end_s,
    )


def _widening(edge: Floats) -> list[float]:
    """From the present on. No far lead's edge is nearer than that of the lead before it."""
    return [0.0, *edge[: _FIRST_FAR - 1].tolist(), *accumulate(edge[_FIRST_FAR - 1 :].tolist(), max)]


def _with_far_leads(edge: Floats, scored_h: Floats) -> Floats:
    edge = np.maximum(edge, 0.0)
    for far in range(_FIRST_FAR, _LEADS):
        if not scored_h[far]:
            edge[far] = _WIDENS * edge[far - 1]
    return edge


def _lead_h(hourly: Series) -> Floats:
    return np.arange(len(hourly.values), dtype=np.float64) + 0.5


def _scale(sort: Sort, values: Floats, typical: float) -> Floats:
    """Errors of a load or a capacity price grow with it, and the sun's vanish at night."""
    if sort in ("load", "capacity"):
        return np.abs(values) + 0.2 * typical
    if sort == "solar":
        return np.sqrt(np.maximum(values, 0.0) * typical)
    return np.full(len(values), typical)


# In distances from the forecast to its 10 % or 90 % quantile: close where most days clear, then ever wider.
_REACHES = (0.1, 0.22, 0.36, 0.55, 0.8, 1.1, 1.5, 2.2, 3.3, 5.0, 8.0, 14.0, 30.0, 1e6)
_LEAST_SPREAD_EUR_MWH = 3.0
# The share of a day's surprise that the next day is expected to keep.
_LASTS = 0.6


def price_paths(
    window: Window, day: date, reaches: Sequence[float] = _REACHES
) -> tuple[list[Floats], list[Floats]]:
    """The cheaper paths and the dearer ones. Each leaves the steps before the day as they are."""
    rules, grid, forecast = window.snapshot.site.market.rules_on(day), window.grid, window.series[PRICE]
    start_s, end_s = day_span_s(day)
    days_after = np.maximum(np.ceil((grid.ends_s - end_s) / DAY_S), 0.0)
    shares = (grid.ends_s > start_s) * _LASTS**days_after
    # Until forecasts have been scored, the prices' own spread stands in for that of their errors.
    lately = window.snapshot.published.get(PRICE, EMPTY).values
    usual = float(np.std(np.append(lately[~np.isnan(lately)], forecast[0])))

    def paths(quantile: str, sign: int) -> list[Floats]:
        spread = np.abs(window.series[quantile] - forecast) if quantile in window.series else usual
        step = sign * np.maximum(spread, _LEAST_SPREAD_EUR_MWH)
        limits = rules.floor_eur_mwh, rules.cap_eur_mwh
        return [forecast + shares * ((forecast + reach * step).clip(*limits) - forecast) for reach in reaches]

    low, high = quantile_names(PRICE)
    return paths(low, -1), paths(high, 1)
