"""Whether a recorded series can be what its name says, at this site and at its dates.

The limits are judgements of what plants and European markets have done, with a margin, and not statistics.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from heatpilot.model.quantities import Floats
from heatpilot.model.series import Series
from heatpilot.model.series_names import (
    OUTDOOR,
    PRICE,
    PRICE_DOWN,
    PRICE_IMBALANCE,
    PRICE_UP,
    plausible_range,
)
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, HOUR_S, format_time, parse_time

_TABLE = "[data.NAME]"


class Doubt(NamedTuple):
    """It `stops` a run if real data is never so, and is otherwise a warning."""

    finding: str
    cause: str
    remedy: str
    stops: bool
    faulty_above: float | None = None  # if only a few values are in doubt

    @property
    def text(self) -> str:
        return f"{self.finding}. The values may be {self.cause}"


def doubts_at(site: Site, series: Mapping[str, Series]) -> Iterator[tuple[str, Doubt]]:
    """At most one for each series that the site uses and its file does not call `trusted`."""
    loads = load_limits(site)
    for name in checked_series(site):
        if name not in series or np.isnan(series[name].values).all():
            continue
        table = f"[data.{site.money.spelt(name)}]"
        if doubt := doubt_of(name, series[name], loads.get(name)):
            remedy = f"{doubt.remedy}. If the data is right, set trusted = true in {table} of the site file"
            yield name, doubt._replace(remedy=remedy.replace(_TABLE, table))


def checked_series(site: Site) -> list[str]:
    names = dict.fromkeys(
        [*site.series_needed, *site.series_settled, OUTDOOR] if site.assets else site.series_needed
    )
    return [name for name in names if not (name in site.data and site.data[name].trusted)]


def doubt_of(name: str, series: Series, limits: "LoadLimits | None" = None) -> Doubt | None:
    """Without `limits`, a load's size is not judged."""
    if name in (PRICE, PRICE_UP, PRICE_DOWN, PRICE_IMBALANCE):
        return _of_price(series, 1.0 if name == PRICE else _BALANCING)
    if name == OUTDOOR:
        return _of_outdoor(series)
    if limits or name.endswith("load_mw"):
        return _of_load(series, limits or _ANY_PLANT)
    return None


def cause_of_range(name: str, values: Floats) -> str | None:
    """Why values are beyond all that their unit allows. None if it is a few, or one code for no value."""
    low, high = plausible_range(name)
    outside = values[(values < low) | (values > high)]
    if len(outside) < 0.05 * len(values) or len(np.unique(outside)) < min(3, len(values)):
        return None
    if name.endswith("_c"):
        is_kelvin = np.quantile(values, 0.1) > 220 and np.median(values) < (320 if name == OUTDOOR else 420)
        return "in kelvin (unit K)" if is_kelvin else "in tenths of a degree (unit 0.1 °C)"
    if name.endswith("_eur_mwh"):
        return _FAR_TOO_DEAR
    return "in kW or W, or a counter's readings" if name.endswith("_mw") and outside.min() > 0 else None


def _known(series: Series) -> tuple[Floats, float]:
    """The values without the gaps, and the days that they last."""
    is_known = ~np.isnan(series.values)
    return series.values[is_known], float(np.diff(series.edges_s)[is_known].sum()) / DAY_S


# Loads

# Times what the plant can give. The first leaves room for a plant that leaves part of its load to others.
BEYOND_RATINGS, _FAR_BEYOND = 3, 10
# A summer's highest load is a fiftieth of a generous plant, and a winter's in GW is a thousandth.
_FAR_BELOW = 300
_LEAST_MOVES = 12


class LoadLimits(NamedTuple):
    """In the load series' own MW, before `load_share`."""

    rated_mw: float
    highest_mw: float  # no reading above it is believed
    least_peak_mw: float


_ANY_PLANT = LoadLimits(math.inf, math.inf, 0.0)


def load_limits(site: Site) -> dict[str, LoadLimits]:
    """For each load series, by the network that allows it most."""
    limits: dict[str, LoadLimits] = {}
    for network, table in site.heat_networks.items() if site.assets else ():
        ratings_mw = [
            max(actuator.low * per_unit, actuator.high * per_unit, 0.0)
            for actuators in site.rated.values()
            for actuator in actuators
            for served, per_unit in actuator.heat_per_unit
            if served == network
        ]
        meter, rated_mw = table.metered, sum(ratings_mw)
        if meter.load_share and (highest_mw := meter.max_load_mw or BEYOND_RATINGS * rated_mw):
            # A boiler that stands for "as much as is needed" says nothing of the load's size.
            sized_mw = min(rated_mw, 10 * (rated_mw - max(ratings_mw, default=0.0)) or rated_mw)
            own = LoadLimits(*(mw / meter.load_share for mw in (rated_mw, highest_mw, sized_mw / _FAR_BELOW)))
            other = limits.get(meter.load_series, own)
            limits[meter.load_series] = LoadLimits(
                max(own.rated_mw, other.rated_mw),
                max(own.highest_mw, other.highest_mw),
                min(own.least_peak_mw, other.least_peak_mw),
            )
    return limits


def _of_load(series: Series, limits: LoadLimits) -> Doubt | None:
    values, days = _known(series)
    far = _FAR_BEYOND if days >= 0.9 else _FAR_BEYOND**2  # a few rows are more often a trial of the format
    peak_mw, far_mw = float(values.max()), max(far * limits.rated_mw, limits.highest_mw)
    counter = _of_counter(values, days, peak_mw > limits.highest_mw)
    if counter and counter.stops:
        return counter
    plant = f"where the plant can serve {limits.rated_mw:,.4g} MW"
    if peak_mw > limits.highest_mw:
        at = format_time(series.edges_s[np.nanargmax(series.values)])
        finding, remedy = f"reaches {peak_mw:,.6g} MW at {at}, {plant}", f'set unit in {_TABLE}, such as "kW"'
        if np.median(values) > limits.rated_mw * _FAR_BEYOND * 3:
            cause = "in kW or kWh, or a counter's readings, or of a larger network (see load_share)"
        elif np.mean(values > limits.highest_mw) < 0.05 and np.median(values) <= limits.rated_mw:
            count = np.count_nonzero(values > limits.highest_mw)
            cause = f"a meter's faults, or codes for no value ({count} in all)"
            remedy = f"empty those cells, or list their values as missing in {_TABLE}"
            return Doubt(finding, cause, remedy, peak_mw > far_mw, limits.highest_mw)
        else:
            cause = "in GJ or another unit, or of a larger network (see load_share), or the site lacks a unit"
        return Doubt(finding, cause, remedy, peak_mw > far_mw)
    if 0 < peak_mw < limits.least_peak_mw:
        return Doubt(
            f"is never above {peak_mw:.4g} MW, {plant}",
            "in GW, or in MW and read as kW",
            f'set unit in {_TABLE}, such as "MW" or "GW"',
            days >= 1 and len(np.unique(values)) >= _LEAST_MOVES,
        )
    return counter


def _of_counter(values: Floats, days: float, is_beyond_plant: bool) -> Doubt | None:
    """A counter rises by a load, which goes up and down. A made-up ramp rises evenly, or ever faster."""
    moves = np.diff(values)
    rises, falls = moves[moves > 0], np.count_nonzero(moves < 0)
    if days < 0.9 or len(rises) < _LEAST_MOVES or falls > max(1, len(rises) // 50):  # it may be reset
        return None
    sizes = np.unique(rises.round(6))
    rounding = 2.5 * np.diff(sizes).min(initial=np.inf)
    down, up = (np.maximum.accumulate(rises) - rises).max(), (rises - np.minimum.accumulate(rises)).max()
    is_uneven = min(down, up) > max(0.05 * np.median(rises), rounding)
    stops = (is_uneven and days >= 1.5) or (is_beyond_plant and not falls)
    if falls and not stops:
        return None
    return Doubt(
        f"{'hardly ever' if falls else 'never'} falls, from {values[0]:,.6g} to {values[-1]:,.6g}",
        "the readings of an energy counter",
        f'set cumulative = true in {_TABLE}, with its unit, such as "MWh"',
        bool(stops),
    )


# Prices, in EUR/MWh. Each row has a limit for periods of at least these days.

_DAYS = (0, 1.9, 5, 28, 150)
# A median above the first row is rare in Europe, and the second leaves a margin above the dearest zones.
_CALM = (200, 150, 110, 100, 90), (1500, 300, 170, 140, 120)
_CRISIS = (900, 850, 750, 600, 450), (2000, 1500, 1200, 900, 700)
_SINCE = (450, 300, 250, 190, 150), (1500, 500, 380, 280, 220)
_ERAS = (
    (parse_time("2021-07-01"), _CALM),
    (parse_time("2023-01-01"), _CRISIS),
    (parse_time("2027-01-01"), _SINCE),
    (math.inf, (_SINCE[0], _CRISIS[1])),  # another crisis must not stop a plant
)
# The same for the level that 95 % stay under. Northern Norway has had weeks near 1.
_LOW = (0.5, 1, 2, 3, 12), (0, 0, 0.3, 0.8, 3)
_BALANCING = 1.5  # its prices stray further, either way
_FAR_TOO_DEAR = "100 or 1,000 times too high, by a wrong unit or decimal mark, or in another currency"
_NAME_CURRENCY = "name the currency in the heading, as in price_dkk_mwh, and give --eur-rate DKK=7.46"
_LEAST_PRICES = 12  # fewer different ones are a tariff or a test, not a market's


def _of_price(series: Series, slack: float) -> Doubt | None:
    """Of the whole, and of each four weeks, since one of several files may be at fault."""
    found = [_of_high_price(series, slack), _of_low_price(series, slack)]
    for start_s in np.arange(series.start_s, series.end_s - 28 * DAY_S, 14 * DAY_S):
        part = series.between(start_s, start_s + 28 * DAY_S)
        if _known(part)[1] > 14:
            found += [_of_high_price(part, slack), _of_low_price(part, slack)]
    whole = filter(None, found[:2])
    return next((doubt for doubt in found if doubt and doubt.stops), next(whole, None))


def _period(series: Series) -> str:
    return f"from {format_time(series.start_s)} to {format_time(series.end_s)}"


def _of_high_price(series: Series, slack: float) -> Doubt | None:
    values, days = _known(series)
    column, middle = np.searchsorted(_DAYS, days, side="right") - 1, float(np.median(values))
    first, last = np.searchsorted(
        [end_s for end_s, _ in _ERAS], [series.start_s + DAY_S, series.end_s - DAY_S]
    )
    eras = [limits for _, limits in _ERAS[min(first, last) : max(first, last) + 1]]
    rare, unseen = (slack * max(limits[row][column] for limits in eras) for row in (0, 1))
    if middle <= rare:
        return None
    stops = middle > unseen and days >= 0.9 and len(np.unique(values)) >= _LEAST_PRICES
    finding = f"has a median of {middle:,.0f} EUR/MWh {_period(series)}, where over {rare:,.0f} is rare"
    if middle > 12 * rare:
        return Doubt(finding, _FAR_TOO_DEAR, f"set unit or decimal in {_TABLE}, or {_NAME_CURRENCY}", stops)
    cause = "in kroner (7.46 DKK, or about 11 SEK or NOK, to the euro) or another currency"
    return Doubt(finding, cause, _NAME_CURRENCY, stops)


def _of_low_price(series: Series, slack: float) -> Doubt | None:
    values, days = _known(series)
    column, level = np.searchsorted(_DAYS, days, side="right") - 1, float(np.quantile(np.abs(values), 0.95))
    rare, unseen = (row[column] / slack for row in _LOW)
    if level >= rare or level <= 0.01:  # a market can rest at zero
        return None
    # Exchanges clear in whole cents, so finer digits tell of a division.
    if days >= 0.9 and np.mean(np.abs(values * 100 - np.round(values * 100)) > 1e-6) > 0.5:
        unseen = max(unseen, _LOW[1][2] / slack)
    return Doubt(
        f"is nearly always under {level:.3g} EUR/MWh {_period(series)}",
        "in EUR/kWh or c/kWh, or otherwise 10 to 1,000 times too low",
        f'set unit in {_TABLE}, such as "EUR/kWh"',
        level < unseen and len(np.unique(values)) >= _LEAST_PRICES,
    )


# Temperatures

_COLDEST_C, _HOTTEST_C = -55, 52
_USUAL_MOVE_K = 2.5  # from one hour to the next, the air moves a fifth of this


def _of_outdoor(series: Series) -> Doubt | None:
    values, _ = _known(series)
    remedy = f'set column or unit in {_TABLE}, such as "0.1 °C" or "°F"'
    is_outside = (values < _COLDEST_C) | (values > _HOTTEST_C)
    if is_outside.mean() > 0.02 and is_outside.sum() > 1:
        cause = "in tenths of a degree or in °F, or not of the outdoor air"
        return Doubt(f"runs from {values.min():.4g} to {values.max():.4g} °C", cause, remedy, True)
    is_hourly = len(values) >= 24 and np.median(np.diff(series.edges_s)) <= HOUR_S
    if is_hourly and (move_k := float(np.median(np.abs(np.diff(values))))) > _USUAL_MOVE_K:
        return Doubt(f"usually moves {move_k:.3g} K in a step", "in tenths of a degree", remedy, False)
    return None
