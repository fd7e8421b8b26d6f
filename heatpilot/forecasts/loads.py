"""The load model: a long memory of how a load follows the weather, and a short one of its errors.

The long memory is a robust ridge regression on the whole record, fitted once a week. The short one is a
Gaussian process on that regression's latest errors. A row's factor is its prior: the larger it is, the less
evidence the row needs. The constants were tuned together on Helsinki's 2015 and 2016 and on Billund's
March to August 2025, so Helsinki's 2023 is their fair test.
"""

import hashlib
from functools import cache, lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from heatpilot.forecasts.models import Hours, bridged, fading, smoothed
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR, WIND_SPEED

_Singles = NDArray[np.float32]  # half the bytes to read, and precise enough for a forecast
_Float = TypeVar("_Float", np.float32, np.float64)

_WEEK_H = 168
_YEAR_H = 8766
_LONG_H = 56 * _WEEK_H  # a week less than the record, so that a week's fits all see the same hours
_SHORT_H = 2 * _WEEK_H
_WARM_UP_H = 4 * _WEEK_H  # for the slowest mean of the temperature
_MOST_FITS = 1024
_ROUNDS = 4  # of the long fit; more change nothing that matters
_BLOCK_H = 64
_LAGS_H = {OUTDOOR: (1, 6, 24, 72, 200), WIND_SPEED: (1, 6, 24, 3), IRRADIANCE: (0.5, 3, 12, 48)}
_TYPICAL_LAGS = np.array([0.2, 0.3, 0.3, 0.1, 0.1], np.float32)  # a town of which little is known yet
_DEGREE_PRIORS = np.array([[0.1], [3.5], [0.3], [0.3], [0.3]], np.float32)
_COMING_H = np.array([[1], [3], [2], [5]])


class _Fit(NamedTuple):
    coefficients: _Singles
    usual_wind_m_s: float


class _Rows(NamedTuple):
    lasting: _Singles
    drifting: list[_Singles]  # the responses that also change from day to day
    season_c: _Singles  # the temperature of the last week or so


_fits: dict[bytes, _Fit] = {}  # by a digest of all that each was fitted to


def load(hours: Hours) -> Floats:
    fit, known = _latest_fit(hours), len(hours.past)
    count = min(known // 24 * 24, _SHORT_H)
    first = max(known - count - _WARM_UP_H, 0)
    rows = _rows(_part(hours, first, len(hours.free)), fit.usual_wind_m_s, known - count - first)
    past, usual = hours.past[-count:], (fit.coefficients @ rows.lasting).astype(float)
    usual = np.maximum(usual, max(0.85 * np.fmin.reduce(past), 0.01 * np.abs(usual).mean() + 1e-12))
    level = float(usual[:count][-_WEEK_H:].mean())
    share = usual / level
    size = share**0.4  # errors grow with the load
    # A new season may swing more or less than the record's, with the weather and with the hour.
    swings = [1.5 * share, 2.5 * (share - smoothed(share, 12))] if rows.drifting else [0 * share]
    drifting = np.vstack([*rows.drifting, *swings]) / size
    errors = bridged((past - usual[:count]) / size[:count])
    ahead: Floats = usual[count:] + size[count:] * _carried(errors, drifting, 0.2 * level)
    return ahead


def _part(hours: Hours, first: int, end: int) -> Hours:
    weather = {name: values[first:end] for name, values in hours.weather.items()}
    span = slice(first, end)
    return Hours(hours.past[span], hours.free[span], hours.waves[:, span], weather, hours.first_h + first)


def _rows(hours: Hours, usual_wind_m_s: float, skipped: int = 0) -> _Rows:
    """The first `skipped` hours only warm up the means."""
    free, waves = hours.free[None, skipped:].astype(np.float32), hours.waves[:, skipped:].astype(np.float32)
    if OUTDOOR not in hours.weather:
        rows = [np.full_like(free, 100.0), free, 0.5 * waves, 0.5 * free * waves]
        return _Rows(np.concatenate(rows), [], 0 * free[0])
    rows = [np.full_like(free, 2.0), 0.7 * free, 0.25 * waves, 0.3 * free * waves[:8]]
    weather = {name: values.astype(np.float32) for name, values in hours.weather.items()}
    felt = {name: _means(values, _LAGS_H[name])[:, skipped:].copy() for name, values in weather.items()}
    # The weather may reach the town before the station, or be labelled by the hour's end.
    coming = _COMING_H + np.arange(skipped, len(hours.free))

    felt_c = felt[OUTDOOR]
    degrees, mild = _below(14, felt_c), _below(19, felt_c)
    cold, heating, some = degrees[1:2], np.tanh(degrees[1:2]), np.tanh(mild[2:3])
    change = weather[OUTDOOR].take(coming, mode="clip") - felt_c[0]
    # A warm afternoon and a wide daily range tell of sun, also where that is not measured.
    warm = (felt_c[:1] - felt_c[2:3]) / 5
    warmed, swing = warm * heating, _means(np.abs(warm[0]), (12,)) * heating
    angle = 2 * np.pi / _YEAR_H * (coming[0] + (hours.first_h - 1) % _YEAR_H).astype(np.float32)
    winter, spring = np.cos(angle) * heating, np.sin(angle) * heating
    rows += [0.3 + _TYPICAL_LAGS[None] @ degrees, _DEGREE_PRIORS * degrees, 0.7 * mild]
    rows += [0.3 * heating * change[:2], 0.3 * some * change[2:]]
    rows += [np.maximum(warmed, 0), warmed, warm * mild[2], swing, 1.8 * winter, 1.8 * spring]
    rows += [1.6 * cold * waves[:6], 0.1 * heating * waves[6:]]
    rows += [0.35 * free * cold, 0.9 * free * heating * waves[:6]]
    rows += [waves[:4] * factor for factor in (warmed, 0.7 * swing, 0.75 * winter)]
    drifting = [3.2 * cold, 0.35 * degrees[2]]
    if WIND_SPEED in felt:
        wind = felt[WIND_SPEED] / (2 * usual_wind_m_s)
        chill, calm = mild[2] * wind[:3], np.exp(-3 * np.maximum(wind[3], 0))
        rows += [0.4 * chill, 0.11 * heating * wind[:2], 1.4 * calm * warmed, 1.4 * calm * swing]
        rows += [still := 0.18 * calm * heating, still * waves[:2]]
        drifting += [1.2 * chill]
    if IRRADIANCE in felt:
        sun, soon = felt[IRRADIANCE] / 500, weather[IRRADIANCE].take(coming[2], mode="clip") / 500
        rows += [4.5 * heating * sun, 0.1 * some * sun[1:3], 0.3 * heating * soon]
    return _Rows(np.concatenate(rows), drifting, felt_c[4])


def _means(values: _Singles, lags_h: tuple[float, ...]) -> _Singles:
    """`smoothed` for each lag. It is several times as quick, since it takes a block of hours at once."""
    blocks = -(-len(values) // _BLOCK_H)
    within, between, onward = _kernels(lags_h, 1 << blocks.bit_length())
    above = np.zeros((blocks, _BLOCK_H), np.float32)
    np.subtract(values, values[0], out=above.ravel()[: len(values)])
    means = above @ within
    means += (between[:, :blocks, :blocks] @ means[:, :, -1:]) * onward
    result: _Singles = means.reshape(len(lags_h), -1)[:, : len(values)] + values[0]
    return result


@cache
def _kernels(lags_h: tuple[float, ...], most_blocks: int) -> list[_Singles]:
    """What is left of each hour within its block, of each block before a later one, and of that in it."""
    lags, hours, blocks = np.reshape(lags_h, (-1, 1, 1)), np.arange(_BLOCK_H), np.arange(most_blocks)
    apart_h = hours - hours[:, None], _BLOCK_H * (blocks[:, None] - blocks - 1), hours + 1
    left = [np.exp(-np.abs(h) / lags) * (h >= 0) * (h < 20 * lags) for h in apart_h]
    left[0] *= 1 - np.exp(-1 / lags)
    return [one.astype(np.float32) for one in left]


def _below(base_c: float, felt_c: _Singles) -> _Singles:
    """Tens of degrees below the base, with a knee of about 2 K, since buildings differ."""
    short_k = base_c - felt_c
    degrees: _Singles = (short_k + np.sqrt(short_k * short_k + 7.0)) / 20
    return degrees


def _quantile(values: Floats | _Singles, share: float) -> float:
    """One of the values. `np.quantile` takes many times as long."""
    at = int(share * values.size)
    return float(np.partition(values, at, axis=None)[at])


def _latest_fit(hours: Hours) -> _Fit:
    """To the record up to its last whole week, or a later end while it is short. Most calls fit nothing."""
    known_h = np.count_nonzero(~np.isnan(hours.past))
    every_h = _WEEK_H if known_h >= 4 * _WEEK_H else 24 if known_h >= _WEEK_H else 1
    end = len(hours.past) - (hours.first_h + len(hours.past)) % every_h
    record = _part(hours, end - min(end // 24 * 24, _LONG_H), end)
    digest = hashlib.sha256(repr((record.first_h, *record.weather)).encode())
    weather = (values.astype(np.float32) for values in record.weather.values())  # as the fit reads it
    for values in (record.past, np.packbits(record.free > 0), record.waves[:2, ::24], *weather):
        digest.update(np.ascontiguousarray(values).data)
    if (fit := _fits.get(key := digest.digest())) is None:
        if len(_fits) >= _MOST_FITS:
            _fits.clear()
        fit = _fits[key] = _fitted(record)
    return fit


def _fitted(record: Hours) -> _Fit:
    usual_wind_m_s = max(float(record.weather.get(WIND_SPEED, np.ones(1)).astype(np.float32).mean()), 0.1)
    rows, known = _rows(record, usual_wind_m_s), ~np.isnan(record.past)
    most = 3 * _quantile(np.abs(record.past[known]), 0.98)
    cleaned = bridged(record.past).clip(-most, most)
    level = smoothed(np.abs(cleaned), 48)
    # Hours count by how like the present their season is, and a cold month's larger errors count no more.
    unlike = 1 + ((rows.season_c - rows.season_c[-1]) / 11) ** 2
    size = np.sqrt((level + 0.1 * level.mean() + 1e-12) * unlike)
    roots = (1.14 * known * size[-1] / size).astype(np.float32)
    weighted = _without_drift(rows.lasting)
    weighted *= roots
    inverse = np.linalg.inv(weighted @ weighted.T + np.eye(len(weighted)))
    coefficients, left = np.zeros(len(weighted)), _without_drift(cleaned[None])[0]
    for _ in range(_ROUNDS):  # the first is plain least squares, and its inverse serves the robust ones too
        coefficients += inverse @ (weighted @ (left * roots).astype(np.float32) - coefficients)
        errors = (record.past - coefficients.astype(np.float32) @ rows.lasting) / size
        left = size * _believed(errors, known)
    return _Fit(coefficients.astype(np.float32), usual_wind_m_s)


def _believed(errors: Floats, known: NDArray[np.bool_]) -> Floats:
    """What the next round is to learn from: little of a meter's spikes, of steps, and of days far off."""
    most = 4 * _quantile(np.abs(errors[known]), 0.75)
    errors = bridged(errors.clip(-most, most))
    changes, days = _without_drift(errors[None])[0], np.abs(errors).reshape(-1, 24).mean(axis=1)
    most = 2.5 * _quantile(np.abs(changes[known]), 0.5) + 1e-12
    days /= _quantile(days[known.reshape(-1, 24).any(axis=1)], 0.5) + 1e-12
    # In a short record, a day far off is more likely the only one with such weather.
    trust = most / np.maximum(np.abs(changes), most) * np.repeat(1 / (2 + 200 / len(days) + days**2), 24)
    believed: Floats = changes * trust / trust[known].mean()
    return believed


def _without_drift(rows: NDArray[_Float]) -> NDArray[_Float]:
    """Less most of the days around and some of the hour before, whose errors the short memory carries."""
    days = rows.reshape(len(rows), -1, 24)
    means = days @ np.full(24, 0.7 / 24, rows.dtype)
    beside = np.concatenate([means[:, :1], means, means[:, -1:]], axis=1)
    around = 0.56 * means + 0.22 * (beside[:, :-2] + beside[:, 2:])
    rest: NDArray[_Float] = (days - around[:, :, None]).reshape(rows.shape)
    rest[:, 1:] -= 0.3 * rest[:, :-1]
    rest[:, 0] *= 0.7
    return rest


def _without_spikes(errors: Floats) -> Floats:
    """Held near the median of their day, so that a change counts in full once it has lasted half a day."""
    days = errors.reshape(-1, 24)
    ordered = np.sort(days)
    middles = (ordered[:, 11:12] + ordered[:, 12:13]) / 2
    most = 3 * _quantile(np.abs(days - middles), 0.75)
    return np.minimum(np.maximum(days, middles - most), middles + most).ravel()


def _carried(errors: Floats, drifting: Floats, most_step: float) -> Floats:
    """The errors that are to be expected in the hours by which `drifting` is longer."""
    count, recent, steady = len(errors), fading(len(errors), 300), _without_spikes(errors)
    drifting = drifting - (drifting[:, :count] @ recent / recent.sum())[:, None]
    lately, whitening = drifting[:, :count] * fading(count, 90), _whitening()[:count, :count]
    white = (np.concatenate([lately, steady[None]], dtype=np.float32) @ whitening.T).astype(float)
    slopes = _robust_slopes(white[:-1], white[-1])
    left = steady - slopes @ lately
    # A shift far from the usual level is taken to pass within a day or two, until it has become the usual.
    order = left.argsort()
    counted = fading(count, 150)[order].cumsum()
    middle = left[order[counted.searchsorted(counted[-1] / 2)]]
    most = 2 * _quantile(np.abs(left - middle), 0.5)
    held = left.clip(middle - most, middle + most)
    step = sorted(errors[-3:] - steady[-3:])[1]  # two hours tell it from a spike
    shift = left[-1] - held[-1] + min(max(step, -most_step), most_step)
    shares = whitening @ (held - 0.4 * middle).astype(np.float32) @ whitening
    carried: Floats = np.convolve(_covariance(drifting.shape[1])[1:], shares, "valid")
    lasting, passing = (fading(len(carried) + 1, span_h)[-2::-1] for span_h in (300, 16))
    carried += lasting * (0.4 * middle + slopes @ drifting[:, count:]) + passing * shift
    return carried


def _robust_slopes(rows: Floats, target: Floats) -> Floats:
    """A step of the load is no response to whatever the weather did in that hour."""
    prior = np.eye(len(rows))
    misses = np.abs(target - np.linalg.solve(rows @ rows.T + prior, rows @ target) @ rows)
    most = 1.5 * _quantile(misses, 0.5) + 1e-12
    weighted = rows * (most / np.maximum(misses, most))
    return np.asarray(np.linalg.solve(weighted @ rows.T + prior, weighted @ target), dtype=float)


@lru_cache(maxsize=64)
def _covariance(count: int) -> Floats:
    """Of two errors by the hours between them: noise, a passing and a lasting level, and days and weeks."""
    apart_h = np.arange(count)
    of_day, of_week = (np.sin(np.pi * apart_h / period_h) ** 2 for period_h in (24, _WEEK_H))
    covariance: Floats = (
        0.05 * (apart_h == 0)
        + 3.3 * np.exp(-apart_h / 12)
        + 3.2 * np.exp(-apart_h / 130)
        + 0.6 * np.exp(-12 * of_day)
        + 0.3 * np.exp(-3 * of_day - apart_h / 150)
        + 0.2 * np.exp(-600 * of_week - apart_h / 900)
    )
    return covariance


@cache
def _whitening() -> _Singles:
    """Makes the errors independent. It is triangular, so its first rows and columns serve a shorter past."""
    from scipy.linalg.lapack import dtrtri

    hours = np.arange(_SHORT_H)
    lower = np.linalg.cholesky(_covariance(_SHORT_H)[np.abs(hours[:, None] - hours)])
    return np.asarray(dtrtri(lower, lower=True)[0], dtype=np.float32)
