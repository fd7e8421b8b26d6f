"""Rations a fuel's quota over a period that is longer than a plan.

The fuel gets a scarcity price, which is no money: what one more MWh is expected to save later. The rest of
the period is taken to be like the last weeks and the horizon, with the load and the temperature following
the season. Each outcome has the price at which the merit order would just use up what is left, or zero if
fuel would be left over. Each plan works it out anew, so the price falls as use falls behind.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatpilot.model.actuator import Role
from heatpilot.model.conditions import derive
from heatpilot.model.limits import TOLERANCE_MW
from heatpilot.model.quantities import Bools, Conditions, Floats, Values
from heatpilot.model.results.fuel import burners_of
from heatpilot.model.series import EMPTY, Series, TimeGrid
from heatpilot.model.series_names import OUTDOOR, QUOTA_LEFT, SCARCITY, of_fuel
from heatpilot.model.site.money.fuel import QuotaSpan
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState, Window
from heatpilot.model.time import DAY_S, HOUR_S, floor_time
from heatpilot.policies.actuator_range import ActuatorRange
from heatpilot.policies.long_runs import has_long_runs
from heatpilot.policies.merit import supply

_PAST_DAYS = 28  # so that one cold or dear week is not taken for the season
# Equally likely loads of the rest of the period, as multiples of the usual: log-normal, 15 %.
_SEASONS = np.exp(0.15 * np.array([-1.282, -0.524, 0.0, 0.524, 1.282]))
# Equally likely multiples of the fuel that pays at such a load, for prices and wind: log-normal, 70 %.
_NEEDS = np.exp(0.7 * np.array([-1.465, -0.792, -0.366, 0.0, 0.366, 0.792, 1.465]))
_NEEDS /= _NEEDS.mean()
_PRICES_TRIED, _LOADS_TRIED = 200, 7
_NO_LOAD_C = 22.0  # the load is taken as proportional to the degrees below this
_RUN_H = 24.0  # a later start is spread over a run at least this long
# Stores that hold so many hours of the mean load let a day's heat be made in its cheapest hours.
_POOLING_H = 6.0

Limits = dict[ActuatorRange, tuple[float, float, bool]]


def rationed(window: Window, *, sees_whole: bool) -> Window:
    """With each quota's scarcity price and what is left of it now.

    A policy that `sees_whole` needs no price for a quota that ends within the window.
    """
    site, grid = window.snapshot.site, window.grid
    if not site.quotas:
        return window
    left, start_s = window.snapshot.quota_left_mwh, float(grid.edges_s[0])
    added = {of_fuel(span.fuel, SCARCITY): np.zeros(len(grid)) for span in site.quotas}
    for span in site.quotas:
        if not (within := span.hours_in(grid) > 0).any():
            continue
        left_mwh, key = span.left_mwh(start_s, left), of_fuel(span.fuel, SCARCITY)
        if span.holds_at(start_s):
            added[of_fuel(span.fuel, QUOTA_LEFT)] = np.full(len(grid), left_mwh)
        if not sees_whole or span.end_s > grid.edges_s[-1]:
            added[key] = np.where(within, Scarcity(window, span).eur_mwh(start_s, left_mwh), added[key])
    return replace(window, series={**window.series, **added})


def recent_weeks(site: Site, archive: Mapping[str, Series], now_s: float) -> dict[str, Series]:
    """What a snapshot needs of the forecasts' archive, for quotas and for runs beyond the horizon."""
    has_quota = any(span.start_s - site.control.horizon_s < now_s < span.end_s for span in site.quotas)
    if not has_quota and not any(has_long_runs(site, name) for name in site.assets):
        return {}
    first_s = floor_time(now_s, DAY_S) - _PAST_DAYS * DAY_S
    return {name: archive[name].between(first_s, now_s) for name in site.series_needed if name in archive}


def seasonal_hours(site: Site, span: QuotaSpan, from_s: float, to_s: float) -> tuple[Floats, Floats]:
    """The hours of each day between two times, and its usual load."""
    edges_s = np.append(np.arange(from_s, to_s, DAY_S), to_s)
    return np.diff(edges_s) / HOUR_S, site.fuels[span.fuel].usual_load((edges_s[:-1] + edges_s[1:]) / 2)


class Scarcity:
    """How much of a quota's fuel the rest of its period would take, at each of some prices."""

    def __init__(self, window: Window, span: QuotaSpan) -> None:
        site, self._span = window.snapshot.site, span
        sample, series = _sample(window)
        self._sample = sample
        later_h, usual = seasonal_hours(site, span, min(window.grid.edges_s[-1], span.end_s), span.end_s)
        recent = np.average(site.fuels[span.fuel].usual_load(sample.starts_s), weights=sample.hours)
        later = _SEASONS[:, None] * usual / recent
        loads = np.linspace(later.min(initial=1.0), later.max(initial=1.0) + 1e-6, _LOADS_TRIED)
        networks = dict.fromkeys(site.assets[name].network for name in burners_of(site, span.fuel))
        cases = [_at_load(site, sample, series, load) for load in (*loads, 1.0)]
        uses = [
            [_fuel_use(site, span.fuel, network, sample, case, load) for network in networks]
            for case, load in zip(cases, (*loads, 1.0), strict=True)
        ]
        dearest_eur_mwh = max(use.dearest_eur_mwh for case in uses for use in case)
        self._prices = np.linspace(0.0, 1.0, _PRICES_TRIED) ** 2 * dearest_eur_mwh
        self._seen_mw = np.sum([use.fuel_mw(self._prices) for use in uses[-1]], axis=0)
        mean_mw = np.sum([[use.mean_mw(self._prices) for use in case] for case in uses[:-1]], axis=1)
        # The hours of each season, shared between the two nearest loads that were tried.
        hours = np.array([np.interp(later, loads, one) @ later_h for one in np.eye(_LOADS_TRIED)])
        self._later_mwh = (_NEEDS[:, None, None] * (hours.T @ mean_mw)).reshape(-1, _PRICES_TRIED)

    def eur_mwh(self, now_s: float, left_mwh: float) -> float:
        """At a time within the window. It is the mean over the outcomes."""
        rest = self._span._replace(start_s=max(now_s, self._span.start_s))
        needed_mwh = self._later_mwh + self._seen_mw @ rest.hours_in(self._sample)
        found = [_price_for(left_mwh, needed, self._prices) for needed in needed_mwh]
        return float(np.minimum(found, rest.quota.surcharge_eur_mwh or math.inf).mean())


def _price_for(left_mwh: float, needed_mwh: Floats, prices: Floats) -> float:
    """The least price at which no more is needed than is left."""
    if left_mwh <= needed_mwh[-1] < needed_mwh[0] or left_mwh <= 0:
        return float(prices[-1])
    if not (enough := int((needed_mwh > left_mwh + TOLERANCE_MW).sum())):
        return 0.0
    pair = [min(enough, len(prices) - 1), enough - 1]
    return float(np.interp(left_mwh, needed_mwh[pair], prices[pair]))


def _sample(window: Window) -> tuple[TimeGrid, Mapping[str, Floats]]:
    """The window in steps of an hour at least, after those of the last days that are known."""
    snapshot, site, grid = window.snapshot, window.snapshot.site, window.grid
    past_s = grid.edges_s[0] - HOUR_S * np.arange(24 * _PAST_DAYS, -1, -1)
    ahead_s = np.append(np.arange(grid.edges_s[0], grid.edges_s[-1] - 1, HOUR_S), grid.edges_s[-1])
    days, ahead = {}, {}
    for name in site.series_needed:
        past = np.full(len(past_s) - 1, np.nan)
        for known in (snapshot.archive, snapshot.history, snapshot.published):
            np.copyto(past, known.get(name, EMPTY).means(past_s), where=np.isnan(past))
        past = np.where(np.isnan(past), site.unpublished_limits.get(name, np.nan), past)
        days[name], ahead[name] = (
            past.reshape(-1, 24),
            Series(grid.edges_s, window.series[name]).means(ahead_s),
        )
    whole = np.isfinite(list(days.values())).all(axis=(0, 2))
    # The days without a gap close up to the window.
    sample = TimeGrid(np.append(past_s[24 * (_PAST_DAYS - whole.sum()) : -1], ahead_s))
    return sample, {name: np.append(days[name][whole], ahead[name]) for name in days}


def _at_load(site: Site, sample: TimeGrid, series: Mapping[str, Floats], load: float) -> Mapping[str, Floats]:
    """The sample, as warm as goes with a multiple of its load. A heat pump's COP depends on that."""
    if OUTDOOR in series:
        below_k = max(_NO_LOAD_C - float(series[OUTDOOR].mean()), 0.0)
        series = {**series, OUTDOOR: series[OUTDOOR] + (1 - load) * below_k}
    return derive(site, series, sample.starts_s)


class _FuelUse(NamedTuple):
    """Lots of fuel and what a MWh of each saves, with a row for each pool of hours."""

    mwh: Floats
    saves_eur_mwh: Floats  # infinite where nothing else could make the heat
    dearest_eur_mwh: float  # at this scarcity price every other unit goes first
    hours: Floats  # of each step
    pool: int  # steps

    def _burnt_mwh(self, prices: Floats) -> Floats:
        """For each price and each pool."""
        pools, count = len(self.mwh), len(prices) + 1
        bins = prices.searchsorted(self.saves_eur_mwh) + count * np.arange(pools)[:, None]
        mwh = np.bincount(bins.ravel(), self.mwh.ravel(), pools * count).reshape(pools, count)
        return mwh[:, :0:-1].cumsum(axis=1, dtype=float)[:, ::-1].T

    def fuel_mw(self, prices: Floats) -> Floats:
        """For each price and each step."""
        burnt_mw: Floats = self._burnt_mwh(prices) / _pooled(self.hours[None], self.pool).sum(axis=1)
        return burnt_mw.repeat(self.pool, axis=1)[:, : len(self.hours)]

    def mean_mw(self, prices: Floats) -> Floats:
        mean_mw: Floats = self._burnt_mwh(prices).sum(axis=1) / self.hours.sum()
        return mean_mw


def _fuel_use(
    site: Site, fuel: str, network: str, sample: TimeGrid, series: Mapping[str, Floats], load: float
) -> _FuelUse:
    """The fuel's cheapest heat displaces the dearest that the others would make, and so on down."""
    offers = {n: o for n, a in site.assets.items() if a.network == network and (o := a.offer(series))}
    costs, capacities_mw = supply(site, network, series, offers, steered=True)
    per_heat = np.array(
        [np.mean(o.fuel_per_heat) * (site.fuel_names.get(n) == fuel) for n, o in offers.items()]
    )
    own, table = per_heat > 0, site.heat_networks[network]
    gains = (costs.max(axis=0, initial=-np.inf) - costs[own]) / per_heat[own, None]
    for row, name in enumerate(offers):
        if own[row] and (main := site.rated[name][0]).high:
            costs[row] += main.start_cost_eur / (main.high * max(main.min_up_s / HOUR_S, _RUN_H))
    load_mw = series[table.load_series] * table.load_share
    stored_mwh = sum(
        store.reservoir.max_mwh - store.reservoir.min_mwh
        for name, (store, *_) in site.rated.items()
        if site.assets[name].network == network and store.role is Role.STORE and store.reservoir
    )
    pool = 24 if stored_mwh >= _POOLING_H * load_mw.mean() else 1

    def in_order(units: Bools) -> list[Floats]:
        """Each pool's costs, fuel for a MWh of heat, and heat so far. The last offer is heat that lacks."""
        columns = (costs, per_heat[:, None] + 0.0 * costs, capacities_mw * sample.hours)
        rows = [_pooled(each[units], pool) for each in columns]
        order = rows[0].argsort(axis=1)
        cost, burns, mwh = (np.take_along_axis(each, order, axis=1) for each in rows)
        end = np.ones((len(cost), 1))
        return [np.hstack([cost, np.inf * end]), np.hstack([burns, 0 * end]), mwh.cumsum(axis=1)]

    (own_cost, burns, own_mwh), (other_cost, _, other_mwh) = in_order(own), in_order(~own)
    load_mwh = _pooled(load * load_mw[None] * sample.hours, pool).sum(axis=1, keepdims=True).clip(0)
    # A lot of heat ends wherever an offer on either side does. At a tie the lot is empty.
    ends_mwh = np.hstack([own_mwh, load_mwh - other_mwh, load_mwh]).clip(0, load_mwh)
    order = ends_mwh.argsort(axis=1)
    heat_mwh = np.diff(np.take_along_axis(ends_mwh, order, axis=1), axis=1, prepend=0.0)
    is_own = order < own_mwh.shape[1]
    mine = is_own.cumsum(axis=1) - is_own
    theirs = (other_mwh.shape[1] - (np.arange(order.shape[1]) - mine)).clip(0)
    burns = np.take_along_axis(burns, mine, axis=1)
    paid = np.where(burns > 0, np.take_along_axis(own_cost, mine, axis=1), 0.0)
    saves = (np.take_along_axis(other_cost, theirs, axis=1) - paid) / np.where(burns > 0, burns, 1.0)
    return _FuelUse(heat_mwh * burns, saves, 1.01 * float(gains.max(initial=0.0)) + 0.01, sample.hours, pool)


def _pooled(values: Floats, pool: int) -> Floats:
    """From a row for each unit to a row for each pool of steps. With large stores, a day is one pool."""
    pools = math.ceil(values.shape[1] / pool)
    padded = np.zeros((len(values), pools * pool))
    padded[:, : values.shape[1]] = values
    return padded.reshape(len(values), pools, pool).swapaxes(0, 1).reshape(pools, len(values) * pool)


# For `rules` and the tracker, which share out one instant's load.


def rank_by_scarcity(site: Site, outputs: Iterable[ActuatorRange], conditions: Conditions) -> None:
    for output in outputs:
        actuator, fuel = output.actuator, site.fuel_names.get(output.asset, "")
        if added := float(conditions.get(of_fuel(fuel, SCARCITY), 0.0)) * actuator.fuel_per_unit:
            output.actuator = actuator._replace(steer_eur_per_unit_h=actuator.steer_eur_per_unit_h + added)


def least_run_mwh(output: ActuatorRange, hours: float) -> float:
    """The fuel that it takes to run at all."""
    actuator = output.actuator
    run_h = hours if output.was_running else max(hours, actuator.min_up_s / HOUR_S)
    return actuator.fuel_mw(actuator.min_on) * run_h


def owed_mwh(output: ActuatorRange, state: AssetState, now_s: float, hours: float) -> float:
    """What its present value burns in `hours`, and its minimum run time after them."""
    actuator = output.actuator
    since_s = state.since_s if state.running else now_s
    later_h = max((since_s + actuator.min_up_s - now_s) / HOUR_S - hours, 0.0) * bool(output.value)
    return actuator.fuel_mw(output.value) * hours + actuator.fuel_mw(actuator.min_on) * later_h


def keep_to_quota(site: Site, outputs: Iterable[ActuatorRange], spare_mwh: Values, hours: float) -> Limits:
    """Lets burners rise by no more than their fuel's `spare_mwh` in `hours`. Returns the old limits."""
    spare, limits = dict(spare_mwh), {}
    burners = [x for x in outputs if x.actuator.fuel_per_unit and site.fuel_names.get(x.asset) in spare]
    for output in sorted(burners, key=lambda x: (not x.was_running, x.actuator.fuel_per_unit)):
        fuel, actuator, base = site.fuel_names[output.asset], output.actuator, output.value
        before = (output.low, output.high, output.may_stop)
        if output.is_stopped and least_run_mwh(output, hours) > spare[fuel]:
            output.low = output.high = 0.0
            output.may_stop = False
        else:
            if output.is_stopped:
                base, spare[fuel] = output.low, spare[fuel] - least_run_mwh(output, hours)
            output.high = min(output.high, base + max(spare[fuel], 0.0) / hours / actuator.fuel_per_unit)
            spare[fuel] -= (output.high - base) * actuator.fuel_per_unit * hours
        if output.high < before[1] - TOLERANCE_MW:
            limits[output] = before
    return limits
