"""Scores forecasts as their hours pass, and from that keeps a band that holds four outcomes in five.

Each edge moves out when it is passed and creeps in when it is not, so that in the long run it is passed a
tenth of the time, whoever made the forecast and however its errors are distributed.
"""

from collections.abc import Sequence

import numpy as np

from heatpilot.forecasts.sorts import Sort
from heatpilot.model.arrays import Floats
from heatpilot.model.forecast import LEADS_H, Issued, Skill
from heatpilot.model.series import Series
from heatpilot.model.time import DAY_S, HOUR_S

_TAIL = 0.1
_STEP_PER_DAY = 0.3  # of the band's width
_REMEMBERED_S = 7 * DAY_S
# The band closes on the present, and each lead's figure holds at the middle of its span.
_BAND_AT_H = np.array([0.0, 1.5, 7.5, 18.0, 36.0])
_LEADS = len(LEADS_H)


def band(skill: Skill, sort: Sort, values: Floats, lead_h: Floats) -> tuple[Floats, Floats]:
    """The 10 % and 90 % quantiles around `values`."""
    scale = _scale(sort, values, skill.typical)
    below, above = (np.interp(lead_h, _BAND_AT_H, [0.0, *s.tolist()]) for s in (skill.below, skill.above))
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


def scored(skill: Skill | None, sort: Sort, forecasts: Sequence[Issued], actual: Series) -> Skill | None:
    """With the hours of `actual` that are new."""
    from_s = -np.inf if skill is None else skill.scored_until_s
    if not forecasts or actual.end_s <= from_s:
        return skill
    columns = [(f.series.edges_s[:-1], _lead_h(f.series), f.series.values, f.low, f.high) for f in forecasts]
    table = np.hstack([np.array(one) for one in columns])
    lately = np.nan_to_num(actual.values[-14 * 24 :], nan=actual.values[-1])
    typical = float(np.abs(lately).mean() if sort in ("load", "solar") else lately.std()) + 1e-9
    table = np.vstack([table, actual.sample(table[0]), _scale(sort, table[2], typical)])
    table = table[:, (table[0] >= from_s) & ~np.isnan(table).any(axis=0) & (table[-1] > 0)]
    if not table.size:
        return skill
    times_s, lead_h, values, low, high, outcome, scale = table
    leads = np.searchsorted(LEADS_H, lead_h) - 1

    def summed(amounts: Floats) -> Floats:
        return np.bincount(leads, amounts, _LEADS).astype(float)

    hours, errors = summed(np.ones(len(leads))), np.abs(outcome - values)
    if skill is None:
        first = (errors / scale).mean() * np.sqrt(np.arange(1, _LEADS + 1))
        skill = Skill(first, first, typical, 0 * first, 0 * first, 0 * first, actual.end_s)
    under, over = outcome < low - 1e-5 * scale, outcome > high + 1e-5 * scale
    passed_s = min(len(np.unique(times_s)) * HOUR_S, DAY_S)
    width = np.maximum(skill.below + skill.above, summed(errors / scale) / np.maximum(hours, 1))
    step = _STEP_PER_DAY * passed_s / DAY_S * width / np.maximum(hours, 1)
    kept = np.exp(-passed_s / _REMEMBERED_S)
    return Skill(
        np.maximum(skill.below + step * summed(under - _TAIL), 0.0),
        np.maximum(skill.above + step * summed(over - _TAIL), 0.0),
        typical,
        kept * skill.hours + hours,
        kept * skill.absolute + summed(errors),
        kept * skill.covered + summed(1.0 * ~(under | over)),
        actual.end_s,
    )


def _lead_h(hourly: Series) -> Floats:
    return np.arange(len(hourly.values), dtype=np.float64) + 0.5


def _scale(sort: Sort, values: Floats, typical: float) -> Floats:
    """Errors of a load grow with it, and the sun's vanish at night."""
    if sort == "load":
        return np.abs(values) + 0.2 * typical
    if sort == "solar":
        return np.sqrt(np.maximum(values, 0.0) * typical)
    return np.full(len(values), typical)
