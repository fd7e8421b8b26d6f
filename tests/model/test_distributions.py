import numpy as np
import pytest

from heatpilot.model.market.imbalance import (
    error_cost_eur,
    fit_distribution,
    fit_regulation,
    imbalance_cost_eur,
)
from heatpilot.model.time import DAY_S, parse_time

ZONE = "Europe/Helsinki"


def daily(start, days):
    return parse_time(start) + DAY_S * np.arange(days)


@pytest.mark.parametrize(
    ("short_mwh", "up", "down", "two_price_eur", "single_price_eur"),
    [
        (-0.1, 30, 20, -2, -2),
        (-0.1, 50, 30, -3, -5),
        (0.1, 50, 30, 5, 5),
        (0.1, 30, 20, 3, 2),
        (0.1, 30, 30, 3, 3),
        (0.1, 31, 20, 3, 2),
        (0.1, np.nan, np.nan, 3, 3),
    ],
)
def test_settlement(short_mwh, up, down, two_price_eur, single_price_eur):
    assert imbalance_cost_eur(short_mwh, 30, up, down, "two_price") == pytest.approx(two_price_eur)
    assert imbalance_cost_eur(short_mwh, 30, up, down, "single_price") == pytest.approx(single_price_eur)


def test_error_cost_of_arrays():
    cost_eur = error_cost_eur(np.array([-0.1, 0.1]), 30, np.array([30, 50]), np.array([20, 30]), "two_price")
    assert cost_eur == pytest.approx([1, 2])


def test_points_are_the_means_of_tenths_at_the_local_hour():
    fitted = fit_distribution(daily("2016-06-01T09:00Z", 30), np.arange(30.0)[::-1], ZONE)
    assert fitted.points[5, 12] == pytest.approx(np.arange(1, 30, 3))
    points, weights = fitted.at(np.array([parse_time("2017-01-05T10:30Z"), parse_time("2017-06-05T10:00Z")]))
    assert points.mean(axis=1) == pytest.approx([14.5, 0])
    assert weights == pytest.approx(np.full((2, 10), 0.1))


def test_a_thin_cell_borrows_from_the_nearest_months_only():
    times_s = np.concatenate([daily(f"2016-{month}-01T10:00Z", 25) for month in ("01", "03", "12")])
    values = np.repeat([1.0, 100.0, 7.0, np.nan], [25, 25, 5, 20])
    fitted = fit_distribution(times_s, values, ZONE)
    assert fitted.points[0, 12] == pytest.approx(np.ones(10))
    assert (fitted.samples[11, 12], fitted.points[11, 12].mean()) == pytest.approx((30, 2))


def test_expected_prices():
    times_s, price = daily("2016-06-01T09:00Z", 21), np.full(21, 30.0)
    up, down = np.repeat([50, 30, 30, np.nan], [5, 10, 5, 1]), np.repeat([30.0, 22, 30], [5, 10, 6])
    fitted = fit_regulation(times_s, price, up, down, ZONE)
    assert (fitted.up_probability[5, 12], fitted.down_probability[5, 12]) == (0.25, 0.5)
    for system, expected in {"two_price": [45, 36], "single_price": [41, 41]}.items():
        assert np.ravel(fitted.expected_prices(times_s[:1], np.array([40.0]), system)) == pytest.approx(
            expected
        )


def test_without_samples_there_is_no_error_and_no_spread():
    none, time_s = np.empty(0), daily("2016-06-01", 1)
    assert not fit_distribution(none, none, ZONE).points.any()
    prices = fit_regulation(none, none, none, none, ZONE).expected_prices(time_s, np.ones(1), "two_price")
    assert np.ravel(prices).tolist() == [1, 1]
