import numpy as np
import pytest

from heatpilot.forecasts.learning import TrainingJob, learn
from heatpilot.model.series import Series
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR, PRICE, WIND_SPEED
from heatpilot.model.site.forecast import ForecastState
from heatpilot.model.time import HOUR_S
from tests.support.sites import T0, gas, make_site

SITE = make_site(gas=gas()).with_control(horizon_s=240 * HOUR_S)
PAST_H, HOURS = 60 * 24, np.arange(71 * 24)
SWING = np.sin(HOURS / 19) * np.cos(HOURS / 47)  # spells of some days, which no calendar foretells
DAILY = 30 * np.sin(2 * np.pi * HOURS / 24)


def forecast(prices, **weather):
    """Ten days of it."""
    archive = {n: Series.regular(T0, HOUR_S, v[:PAST_H]) for n, v in {PRICE: prices, **weather}.items()}
    sent = {name: Series.regular(T0, HOUR_S, values) for name, values in weather.items()}
    job = TrainingJob(SITE, T0 + PAST_H * HOUR_S, (PRICE,), ForecastState(archive), sent)
    return learn(job).own[PRICE].values[:240]


@pytest.mark.parametrize(
    ("name", "values", "eur_per_unit"),
    [
        (WIND_SPEED, 6 + 4 * SWING, -10),
        (OUTDOOR, 10 * SWING, -4),
        (IRRADIANCE, np.maximum(DAILY, 0) * 15 * (1 + SWING), -0.1),
    ],
)
def test_the_price_follows_the_weather_forecast_for_ten_days(name, values, eur_per_unit):
    prices = 120 + DAILY + eur_per_unit * values
    with_weather, without = (
        np.abs(forecast(prices, **weather) - prices[PAST_H:][:240])[120:].mean()
        for weather in ({name: values}, {})
    )
    assert with_weather < 0.6 * without


def test_the_days_spread_is_kept_to_the_tenth_day():
    prices = 80 + DAILY + np.random.default_rng(0).normal(0, 15, len(HOURS))
    assert np.ptp(forecast(prices)[-24:]) == pytest.approx(60, rel=0.2)


def test_the_forecast_is_the_mean_and_not_the_median():
    prices = 50 * np.random.default_rng(0).lognormal(0, 0.7, len(HOURS))
    assert forecast(prices)[48:].mean() == pytest.approx(50 * np.exp(0.7**2 / 2), rel=0.06)


def test_a_spell_of_spikes_does_not_lift_the_next_week():
    usual = 80 + np.random.default_rng(0).normal(0, 10, len(HOURS))
    spiked = np.where((HOURS // 24 == 55) | (HOURS // 24 == 56), 900, usual)
    assert forecast(spiked)[:168].mean() == pytest.approx(80, abs=4)
