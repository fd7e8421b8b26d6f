"""Operates the tanks through random years, alone or with the solar plant, with or without foresight."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from heatpilot.model.market.imbalance import (
    HOURS,
    cells,
    error_cost_eur,
    imbalance_cost_eur,
    regulation_spread_eur_mwh,
)
from heatpilot.model.quantities import Bools, Floats
from heatpilot.papers.water_heaters.inputs import SAMPLES, TIMEZONE, ExperimentYear, store_of
from heatpilot.policies.fleet.dp import UNMET_EUR_MWH, Horizon, PooledStore, Values, solve

# The dynamic programme with known errors and imbalance prices, for all random years at once.
#
# With those known, an hour's heat comes in two lots, a cheaper and a dearer one, so no purchase is searched.
# `policies.fleet.dp` gives the same with one error a step, but only for one year at a time.


def plan_with_foresight(
    store: PooledStore,
    price: Floats,
    draw_mw: Floats,
    errors_mw: Floats,
    gains_eur_mwh: Floats,
    start_mwh: float,
    end_cost_eur: Floats,
) -> Floats:
    """The heating in MW, hours by years. `gains_eur_mwh` is what absorbing an error saves, at least 0."""
    hours, years = errors_mw.shape
    levels_mwh = np.linspace(store.floor_mwh, store.capacity_mwh, len(end_cost_eur))
    # A surplus is cheap heat. Heating at more than the power less a deficit leaves less to cancel.
    is_deficit = errors_mw > 0
    first_mw = np.where(is_deficit, store.power_mw - errors_mw, -errors_mw).clip(0, store.power_mw)
    prices = price[:, None] + gains_eur_mwh * np.stack([is_deficit - 1.0, is_deficit])
    targets_mwh, retention = np.empty((2, hours, years)), 1 - store.loss_per_hour

    def heating_mw(hour: int, idle_mwh: Floats) -> Floats:
        cheap, dear = targets_mwh[:, hour, :, None] - idle_mwh
        wanted = np.maximum(np.minimum(cheap, first_mw[hour, :, None]), dear)
        heating: Floats = np.minimum(np.maximum(wanted, 0.0), store.power_mw)
        return heating

    # The years' grids lie side by side, so that one interpolation serves all.
    offsets_mwh = 2 * store.capacity_mwh * np.arange(years)[:, None]
    all_levels_mwh, cost_eur = (levels_mwh + offsets_mwh).ravel(), np.tile(end_cost_eur, (years, 1))
    for hour in reversed(range(hours)):
        lots = prices[:, hour, :, None]
        targets_mwh[:, hour] = levels_mwh[(cost_eur + lots * levels_mwh).argmin(axis=2)]
        idle_mwh = retention * levels_mwh - draw_mw[hour]
        heat = heating_mw(hour, idle_mwh)
        end_mwh = np.maximum(idle_mwh + heat, store.floor_mwh)
        cost_eur = np.interp(end_mwh + offsets_mwh, all_levels_mwh, cost_eur.ravel()) + lots[0] * heat
        cost_eur += gains_eur_mwh[hour, :, None] * np.maximum(heat - first_mw[hour, :, None], 0.0)
        cost_eur += UNMET_EUR_MWH * np.maximum(store.floor_mwh - idle_mwh - store.power_mw, 0.0)

    planned_mw, level_mwh = np.empty((hours, years)), np.full((years, 1), start_mwh)
    for hour in range(hours):
        idle_mwh = retention * level_mwh - draw_mw[hour]
        heat = heating_mw(hour, idle_mwh)
        planned_mw[hour], level_mwh = heat[:, 0], np.maximum(idle_mwh + heat, store.floor_mwh)
    return planned_mw


# The appendix as it is printed. (A10) absorbs the error knowing the regulation state, which no operator can
# do, and (A13) lets a surplus heat beyond the elements' rating.
#
# It serves only to show how much of the published benefit that explains.

_POWER_SHARES = np.linspace(0.0, 1.0, 16)[:, None]


def plan_as_printed(
    year: ExperimentYear,
    households: int,
    errors_mw: Floats,
    is_penalised: Bools,
    start_mwh: float,
    end_cost_eur: Floats,
) -> tuple[Floats, Floats]:
    """The purchases and the errors absorbed, hours by random years. Only a deficit in an up hour and a
    surplus in a down hour are penalised."""
    store, price, draw_mw = store_of(households), year.price_eur_mwh, households * year.draw_mw
    at, regulation = cells(year.times_s, TIMEZONE), year.regulation
    points_mw, levels_mwh = year.errors.points[at], np.linspace(0, store.capacity_mwh, len(end_cost_eur))
    up, down = (
        d.points.mean(axis=2)[at] for d in (regulation.up_spread_eur_mwh, regulation.down_spread_eur_mwh)
    )
    cost_eur = np.tile(end_cost_eur, (len(price) + 1, 1))

    def heat(hour: int, idle: Floats, bought: Floats, error: Floats, spread: Floats) -> Floats:
        slopes = (price[hour] + spread)[..., None]
        wanted = levels_mwh[(cost_eur[hour + 1] + slopes * levels_mwh).argmin(axis=-1)] - idle
        low, high = bought - np.maximum(error, 0), bought - np.minimum(error, 0)
        heating: Floats = np.minimum(np.maximum(wanted, low.clip(0)), high)
        return heating

    def spread_of(hour: int, error: Floats, penalised: Bools) -> Floats:
        return np.where(penalised, np.where(error > 0, up[hour], down[hour]), 0.0)

    def purchases(hour: int, idle: Floats) -> tuple[Floats, Floats]:
        """Tries by levels, and their costs apart from what no choice changes."""
        error = points_mw[hour]
        if error.any():
            least, most = (-idle).clip(0, store.power_mw), (store.capacity_mwh - idle).clip(0, store.power_mw)
            bought = least + _POWER_SHARES * (most - least)
            chance = np.where(error > 0, *(p[at[0][hour], at[1][hour]] for p in chances))
            weights = np.concatenate([1 - chance, chance]) / len(error)
            spread = np.concatenate([0 * error, spread_of(hour, error, error != 0)])[:, None, None]
            heating = heat(hour, idle, bought, np.tile(error, 2)[:, None, None], spread)
        else:
            weights, spread = np.ones(1), np.zeros((1, 1, 1))
            heating = heat(hour, idle, np.full(1, store.power_mw), np.full(1, store.power_mw), spread)
            bought = heating[0]
        eur = np.interp(idle + heating, levels_mwh, cost_eur[hour + 1])
        eur += price[hour] * heating + spread * (heating - bought)
        return bought, np.tensordot(weights, eur, 1)

    chances, retention = (regulation.up_probability, regulation.down_probability), 1 - store.loss_per_hour
    for hour in reversed(range(len(price))):
        idle = retention * levels_mwh - draw_mw[hour]
        cost_eur[hour] = purchases(hour, idle)[1].min(axis=0) - UNMET_EUR_MWH * np.minimum(
            idle + store.power_mw, 0
        )

    bought_mw, heating_mw = np.empty((2, *errors_mw.shape))
    level_mwh, each = np.full(errors_mw.shape[1], start_mwh), np.arange(errors_mw.shape[1])
    for hour, error in enumerate(errors_mw):
        idle = retention * level_mwh - draw_mw[hour]
        tried, eur = purchases(hour, idle)
        bought_mw[hour] = tried[eur.argmin(axis=0), each]
        heating_mw[hour] = heat(
            hour, idle, bought_mw[hour], error, spread_of(hour, error, is_penalised[hour])
        )
        level_mwh = np.maximum(idle + heating_mw[hour], 0)
    return bought_mw, bought_mw - heating_mw


Mode = Literal["separate", "foresight", "stochastic", "printed"]
LEVELS = 101


class FleetCase(NamedTuple):
    year: ExperimentYear
    households: int
    mode: Mode
    absorb_for_nothing: bool = False  # with foresight, also where that neither gains nor loses


class Samples(NamedTuple):
    """Hours by random years. Every case meets the same ones."""

    errors_mw: Floats
    up_eur_mwh: Floats
    down_eur_mwh: Floats


@dataclass(frozen=True, slots=True)
class Accounts:
    """Yearly sums, as the mean of the random years."""

    electricity_eur: float  # includes what was bought and then cancelled
    revenue_eur: float  # Table 1, and (A15) to (A18)
    error_cost_eur: float  # Table 2
    deficit_mwh: float
    surplus_mwh: float
    profile_kw: Floats  # a household's purchase by local hour


def sample(year: ExperimentYear) -> Samples:
    random, (month, hour) = np.random.default_rng(3), cells(year.times_s, TIMEZONE)
    shape, regulation = (len(month), SAMPLES), year.regulation

    def pick(points: Floats) -> Floats:
        return np.take_along_axis(points[month, hour], random.integers(points.shape[2], size=shape), axis=1)

    state, price = random.random(shape), year.price_eur_mwh[:, None]
    is_up = state < regulation.up_probability[month, hour, None]
    is_down = 1 - state <= regulation.down_probability[month, hour, None]
    return Samples(
        pick(year.errors.points),
        price + is_up * pick(regulation.up_spread_eur_mwh.points),
        price + is_down * pick(regulation.down_spread_eur_mwh.points),
    )


def operate(case: FleetCase) -> Accounts:
    year, samples = case.year, sample(case.year)
    bought_mw, absorbed_mw = decide(case, samples)
    price, left_mw = year.price_eur_mwh[:, None], samples.errors_mw - absorbed_mw
    settled = (left_mw, price, samples.up_eur_mwh, samples.down_eur_mwh)
    hour = cells(year.times_s, TIMEZONE)[1]
    profile_mw = np.bincount(hour, bought_mw.mean(axis=1), HOURS) / np.bincount(hour, None, HOURS).clip(1)

    def yearly(values: Floats) -> float:
        return float(values.sum(axis=0).mean()) * year.to_annual

    return Accounts(
        yearly(bought_mw * price),
        yearly(np.maximum(samples.errors_mw, 0) * price - imbalance_cost_eur(*settled, "two_price")),
        yearly(error_cost_eur(*settled, "two_price")),
        yearly(np.maximum(left_mw, 0)),
        yearly(np.maximum(-left_mw, 0)),
        1000 * profile_mw / case.households,
    )


def decide(case: FleetCase, samples: Samples) -> tuple[Floats, Floats]:
    """The purchases and the errors absorbed, in MW, hours by random years."""
    year, store = case.year, store_of(case.households)
    price, draw_mw, start_mwh = year.price_eur_mwh, case.households * year.draw_mw, store.capacity_mwh / 2
    # Ending below the start is fined at the highest price.
    end_eur = max(price.max(), 0) * np.maximum(start_mwh - np.linspace(0, store.capacity_mwh, LEVELS), 0)
    errors_mw = samples.errors_mw
    spread = regulation_spread_eur_mwh(price[:, None], samples.up_eur_mwh, samples.down_eur_mwh)
    gains = np.maximum(np.sign(errors_mw) * spread, 0)
    if case.mode == "printed":
        return plan_as_printed(year, case.households, errors_mw, gains > 0, start_mwh, end_eur)
    if case.mode == "foresight":
        heating_mw = plan_with_foresight(store, price, draw_mw, errors_mw, gains, start_mwh, end_eur)
        return _split(store, heating_mw, errors_mw * ((gains > 0) | case.absorb_for_nothing))
    hours = np.ones(len(price))
    if case.mode == "separate":
        values = solve(store, Horizon(hours, price, draw_mw), end_eur, LEVELS)
        return _follow(values, start_mwh, np.zeros((len(price), 1)))
    expected = year.regulation.expected_prices(year.times_s, price, "two_price")
    horizon = Horizon(hours, price, draw_mw, *year.errors.at(year.times_s), *expected)
    return _follow(solve(store, horizon, end_eur, LEVELS), start_mwh, errors_mw)


def _split(store: PooledStore, heating_mw: Floats, errors_mw: Floats) -> tuple[Floats, Floats]:
    """The purchase that absorbs as much of the errors as this heating allows, and what it absorbs."""
    bought_mw = (heating_mw + errors_mw).clip(0, store.power_mw)
    return bought_mw, bought_mw - heating_mw


def _follow(values: Values, start_mwh: float, errors_mw: Floats) -> tuple[Floats, Floats]:
    bought_mw, absorbed_mw = np.zeros((2, *errors_mw.shape))
    level_mwh = np.full(errors_mw.shape[1], start_mwh)
    for hour, error_mw in enumerate(errors_mw):
        bought_mw[hour] = values.purchase_mw(hour, level_mwh)
        if error_mw.any():
            absorbed_mw[hour] = values.absorb_mw(hour, level_mwh, bought_mw[hour], error_mw)
        level_mwh = values.next_level_mwh(hour, level_mwh, bought_mw[hour] - absorbed_mw[hour])
    return bought_mw, absorbed_mw
