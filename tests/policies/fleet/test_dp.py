"""The dynamic programme against a linear programme, brute force and hand calculation."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog

from heatpilot.policies.fleet.dp import UNMET_EUR_MWH, Horizon, PooledStore, solve


def linear_programme_eur(store, horizon, start_mwh, end_eur_mwh):
    """The variables are the purchases in MWh, then the levels."""
    hours, steps = horizon.hours, len(horizon.hours)
    kept = (1 - store.loss_per_hour) ** hours
    balance = np.hstack([-np.eye(steps), np.eye(steps) - np.diag(kept[1:], -1)])
    given = -horizon.draw_mw * hours
    given[0] += kept[0] * start_mwh
    cost = np.concatenate([horizon.price_eur_mwh, np.zeros(steps - 1), [-end_eur_mwh]])
    bounds = [(0, store.power_mw * h) for h in hours] + [(store.floor_mwh, store.capacity_mwh)] * steps
    return linprog(cost, A_eq=balance, b_eq=given, bounds=bounds).fun


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("levels", [101, 1001])
def test_it_agrees_with_a_linear_programme_within_the_grids_error(seed, levels):
    random, store = np.random.default_rng(seed), PooledStore(4.0, 21.0, 3.0, 0.0024)
    horizon = Horizon(random.choice([0.25, 1, 2], 72), random.normal(30, 20, 72), random.uniform(0, 1.5, 72))
    best_eur = linear_programme_eur(store, horizon, 12.5, 25.0)
    values = solve(store, horizon, lambda level_mwh: -25.0 * level_mwh, levels)
    level_mwh, paid_eur = 12.5, 0.0
    for step, hours in enumerate(horizon.hours):
        bought_mw = values.purchase_mw(step, level_mwh)
        level_mwh = level_mwh * 0.9976**hours + (bought_mw - horizon.draw_mw[step]) * hours
        paid_eur += bought_mw * hours * horizon.price_eur_mwh[step]
        assert 0 <= bought_mw <= 3 and 4 - 1e-9 <= level_mwh <= 21 + 1e-9
    # One cell bought at the highest price instead of the lowest. Interpolation can only overestimate.
    cell_eur = 17 / (levels - 1) * np.ptp(horizon.price_eur_mwh)
    assert best_eur - 1e-6 <= paid_eur - 25 * level_mwh <= values.cost_eur[0, levels // 2] + 1e-6
    assert values.cost_eur[0, levels // 2] <= best_eur + cell_eur


@pytest.mark.parametrize("single_price", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_brute_force_on_whole_numbers(seed, single_price):
    random, steps, full, power = np.random.default_rng(seed), 4, 5, (3, 7)[seed % 2]
    price, draw = random.uniform(-10, 60, steps), random.integers(0, 3, steps)
    errors, weights = random.integers(-4, 5, (steps, 3)), random.dirichlet(np.ones(3), steps)
    deficit, surplus = price + random.uniform(0, 30, steps), price - random.uniform(0, 30, steps)
    if single_price:
        deficit = surplus = deficit + surplus - price

    def after_error(step, level, bought, error, absorbed):
        end, left = level - draw[step] + bought - absorbed, error - absorbed
        if not (0 <= end <= full and 0 <= bought - absorbed <= power):
            return np.inf
        return left * (deficit if error > 0 else surplus)[step] + best(step + 1, end)

    def least_after(step, level, bought, error):
        parts = range(min(error, 0), max(error, 0) + 1)
        return min(after_error(step, level, bought, error, absorbed) for absorbed in parts)

    def expected(step, level, bought):
        return bought * price[step] + weights[step] @ [
            least_after(step, level, bought, e) for e in errors[step]
        ]

    @cache
    def best(step, level):
        if step == steps:
            return 70.0 * max(2 - level, 0)
        return min(expected(step, level, bought) for bought in range(power + 1))

    horizon = Horizon(np.ones(steps), price, draw, errors, weights, deficit, surplus)
    values = solve(
        PooledStore(0, full, power, 0), horizon, lambda level: 70 * np.maximum(2 - level, 0), full + 1
    )
    for step, level in np.ndindex(steps, full + 1):
        assert values.cost_eur[step, level] == pytest.approx(best(step, level))
        bought = round(values.purchase_mw(step, level))
        assert expected(step, level, bought) == pytest.approx(best(step, level))
        for error in errors[step]:
            absorbed = values.absorb_mw(step, level, bought, error)
            least = least_after(step, level, bought, error)
            assert after_error(step, level, bought, error, absorbed) == pytest.approx(least)


def test_one_hour_of_the_papers_tank():
    store = PooledStore(0, 0.021146, 0.003, 0.049875 / 21.146)
    values = solve(store, Horizon(np.ones(1), np.ones(1), np.array([0.002])))
    assert values.next_level_mwh(0, 0.010, 0.003) == pytest.approx(0.0109764, abs=5e-8)


def test_targets_and_limits_of_a_quarter_hour():
    """Heat is worth 60 up to 4 MWh, 30 up to 8 MWh and nothing beyond."""
    one = np.ones(1)
    horizon = Horizon(one / 4, 35 * one, 0 * one, np.array([[-2.0, 2.0]]), None, 50 * one, 20 * one)
    values = solve(PooledStore(0, 10, 3, 0), horizon, lambda s: -30 * (np.minimum(s, 4) + np.minimum(s, 8)))
    assert values.targets_mwh(0) == pytest.approx((4, 8))
    assert values.absorb_mw(0, 5.0, 2.0, -9.0) == pytest.approx(-1)  # the elements' rating
    assert values.absorb_mw(0, 5.0, 2.0, 9.0) == pytest.approx(2)  # only what was bought
    assert values.absorb_mw(0, 3.7, 2.0, 9.0) == pytest.approx(0.8)  # down to the target
    # The first MW is worth (50 + 30) / 2, and further ones displace surplus: (50 + 20) / 2 at most.
    assert 1 - 0.05 <= values.purchase_mw(0, 5.0) <= 2 + 0.05


@pytest.mark.parametrize("errors_mw", [None, np.array([[-1.0, 1.0]] * 2)])
def test_a_draw_that_cannot_be_met_is_met_as_far_as_possible(errors_mw):
    horizon = Horizon(np.ones(2), np.array([500.0, 0.0]), np.array([0.0, 20.0]), errors_mw)
    values = solve(PooledStore(1, 11, 3, 0), horizon)
    assert values.cost_eur[0, 0] == pytest.approx(3 * 500 + 14 * UNMET_EUR_MWH)
    assert values.purchase_mw(0, 1.0) == values.purchase_mw(0, -5.0) == values.purchase_mw(1, 4.0) == 3


@pytest.mark.parametrize("store", [PooledStore(2, 2, 3, 0), PooledStore(0, 0, 0, 0)])
def test_a_store_without_room_buys_its_draw(store):
    values = solve(store, Horizon(np.ones(2), np.ones(2), np.ones(2), np.array([[-1.0, 1.0]] * 2)))
    assert values.purchase_mw(0, store.floor_mwh) == min(1, store.power_mw)


def test_nonsense_is_refused():
    with pytest.raises(ValueError, match="cannot be operated"):
        PooledStore(2, 1, 1, 0)
    with pytest.raises(ValueError, match="finite"):
        solve(PooledStore(0, 1, 1, 0), Horizon(np.ones(1), np.array([np.nan]), np.ones(1)))
