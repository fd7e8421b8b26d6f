"""Operates the tanks through random years, alone or with the solar plant, and keeps the accounts."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.distributions import HOURS, cells
from heatpilot.model.imbalance import error_cost_eur, imbalance_cost_eur, regulation_spread_eur_mwh
from heatpilot.policies.fleet.dp import Horizon, Store, Values, solve
from heatpilot.studies.water_heaters.clairvoyant import plan_knowing_the_state
from heatpilot.studies.water_heaters.foresight import plan_with_foresight
from heatpilot.studies.water_heaters.inputs import SAMPLES, TIMEZONE, Year, store_of

Mode = Literal["separate", "foresight", "stochastic", "clairvoyant"]
LEVELS = 101


class Case(NamedTuple):
    year: Year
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

    bought_mwh: float
    electricity_eur: float  # includes what was bought and then cancelled
    revenue_eur: float  # Table 1, and (A15) to (A18)
    error_cost_eur: float  # Table 2
    deficit_mwh: float
    surplus_mwh: float
    profile_kw: Floats  # a household's purchase by local hour


def sample(year: Year) -> Samples:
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


def operate(case: Case) -> Accounts:
    year, samples = case.year, sample(case.year)
    bought_mw, absorbed_mw = decide(case, samples)
    price, left_mw = year.price_eur_mwh[:, None], samples.errors_mw - absorbed_mw
    settled = (left_mw, price, samples.up_eur_mwh, samples.down_eur_mwh)
    hour = cells(year.times_s, TIMEZONE)[1]
    profile_mw = np.bincount(hour, bought_mw.mean(axis=1), HOURS) / np.bincount(hour, None, HOURS).clip(1)

    def yearly(values: Floats) -> float:
        return float(values.sum(axis=0).mean()) * year.to_annual

    return Accounts(
        yearly(bought_mw),
        yearly(bought_mw * price),
        yearly(np.maximum(samples.errors_mw, 0) * price - imbalance_cost_eur(*settled, "two_price")),
        yearly(error_cost_eur(*settled, "two_price")),
        yearly(np.maximum(left_mw, 0)),
        yearly(np.maximum(-left_mw, 0)),
        1000 * profile_mw / case.households,
    )


def decide(case: Case, samples: Samples) -> tuple[Floats, Floats]:
    """The purchases and the errors absorbed, in MW, hours by random years."""
    year, store = case.year, store_of(case.households)
    price, draw_mw, start_mwh = year.price_eur_mwh, case.households * year.draw_mw, store.capacity_mwh / 2
    # Ending below the start is fined at the highest price.
    end_eur = max(price.max(), 0) * np.maximum(start_mwh - np.linspace(0, store.capacity_mwh, LEVELS), 0)
    errors_mw = samples.errors_mw
    spread = regulation_spread_eur_mwh(price[:, None], samples.up_eur_mwh, samples.down_eur_mwh)
    gains = np.maximum(np.sign(errors_mw) * spread, 0)
    if case.mode == "clairvoyant":
        return plan_knowing_the_state(year, case.households, errors_mw, gains > 0, start_mwh, end_eur)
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


def _split(store: Store, heating_mw: Floats, errors_mw: Floats) -> tuple[Floats, Floats]:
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
