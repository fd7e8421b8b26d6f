import numpy as np
import pytest

from heatpilot.forecasts import loads
from heatpilot.forecasts.learning import TrainingJob, learn
from heatpilot.forecasts.models import smoothed
from heatpilot.model.series import Series
from heatpilot.model.site.forecast import ForecastState
from heatpilot.model.time import HOUR_S
from tests.support.sites import T0, gas, make_site

SITE = make_site(gas=gas()).with_control(horizon_s=240 * HOUR_S)
PAST_H, HOURS = 200 * 24, np.arange(215 * 24)
OUTDOOR_C = 2 + 5 * np.sin(HOURS / 17) + 3 * np.sin(HOURS / 41)
LOAD_MW = 20 + 3 * (17 - OUTDOOR_C) + 6 * np.sin(HOURS / 24 * 2 * np.pi)


def forecast(load_mw, outdoor_c=OUTDOOR_C, known_h=PAST_H, first_h=0):
    """Of ten days."""
    past = {"heat_load_mw": load_mw, "outdoor_c": outdoor_c}
    archive = {n: Series.regular(T0 + first_h * HOUR_S, HOUR_S, v[first_h:known_h]) for n, v in past.items()}
    sent = {"outdoor_c": Series.regular(T0, HOUR_S, outdoor_c)}
    job = TrainingJob(SITE, T0 + known_h * HOUR_S, ("heat_load_mw",), ForecastState(archive), sent)
    return learn(job).own["heat_load_mw"].values[:240]


def worst(ahead, load_mw=LOAD_MW):
    return np.abs(ahead / load_mw[PAST_H:][:240] - 1).max()


def test_the_first_frost_is_foreseen_from_that_of_months_ago():
    frost = np.convolve((HOURS < 60 * 24) | (HOURS > PAST_H + 24), np.ones(48) / 48, "same")
    outdoor_c = 22 - 26 * frost + 2 * np.sin(HOURS / 17)
    load_mw = 10 + 6 * np.maximum(14 - outdoor_c, 0)
    truth = load_mw[PAST_H:][120:240].mean()
    assert forecast(load_mw, outdoor_c)[120:].mean() == pytest.approx(truth, rel=0.15)
    assert forecast(load_mw, outdoor_c, first_h=PAST_H - 63 * 24)[120:].mean() < 0.7 * truth


@pytest.mark.parametrize("fault", [0.0, 1e5, np.nan])
def test_a_meters_spikes_and_dropouts_are_passed_over(fault):
    metered = LOAD_MW.copy()
    metered[100::97] = metered[PAST_H - 3] = metered[3000:3012] = fault
    assert worst(forecast(metered)) < 0.03


def test_months_without_weather_are_left_out():
    outdoor_c = np.where((HOURS > 500) & (HOURS < 3000), np.nan, OUTDOOR_C)
    assert worst(forecast(LOAD_MW, outdoor_c)) < 0.04


@pytest.mark.parametrize(("days", "leads_h"), [(1, slice(0, 3)), (14, slice(14, 38))])
def test_a_new_customer_counts_at_once_for_the_next_hours_and_in_time_for_tomorrow(days, leads_h):
    added_mw = forecast(LOAD_MW + 20 * (PAST_H - 24 * days <= HOURS)) - forecast(LOAD_MW)
    assert added_mw[leads_h].mean() == pytest.approx(20, rel=0.25)


def added(shift_mw, from_h, to_h=0):
    """What a shift between so many hours ago adds to the forecast of a noisy load."""
    load_mw = LOAD_MW + np.random.default_rng(0).normal(0, 1, len(HOURS))
    during = (PAST_H - from_h <= HOURS) & (PAST_H - to_h > HOURS)
    return forecast(load_mw + shift_mw * during) - forecast(load_mw)


def test_a_shift_of_two_days_is_forgotten_once_it_has_passed():
    assert np.abs(added(15, 60, 12)[14:38]).mean() < 1.5


def test_a_step_counts_after_three_hours_but_a_dead_meter_takes_away_a_part_only():
    assert added(10, 3)[:3].mean() == pytest.approx(10, rel=0.25)
    assert (added(-LOAD_MW, 6) > -0.35 * LOAD_MW[PAST_H:][:240]).all()


@pytest.mark.parametrize("count", [1, 64, 65, 3000])
def test_the_means_by_blocks_are_the_exponential_means(count):
    lags_h, outdoor_c = (0.5, 6, 200), OUTDOOR_C[:count]
    expected = np.array([smoothed(outdoor_c, lag_h) for lag_h in lags_h])
    assert loads._means(outdoor_c.astype(np.float32), lags_h) == pytest.approx(expected, abs=1e-4)


def test_a_factorys_shift_is_learnt_without_weather():
    load_mw = np.where(HOURS % 24 < 18, 1.0, 9.0) + np.random.default_rng(0).normal(0, 0.1, len(HOURS))
    ahead = forecast(load_mw, np.full(len(HOURS), np.nan))
    assert np.abs(ahead - load_mw[PAST_H:][:240]).mean() < 0.7


def test_a_week_is_fitted_once_and_what_is_remembered_changes_nothing(monkeypatch):
    monkeypatch.setattr(loads, "_fits", {})
    first_h = PAST_H - int(T0 // HOUR_S + PAST_H) % 168
    for hours in (0, 6, 167):
        remembered = forecast(LOAD_MW, known_h=first_h + hours)
    assert len(loads._fits) == 1
    corrected = LOAD_MW + 9 * (HOURS < 2000)
    assert (forecast(corrected, known_h=first_h + 167) != remembered).any()
    loads._fits.clear()
    assert (forecast(LOAD_MW, known_h=first_h + 167) == remembered).all()
