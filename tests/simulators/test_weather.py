from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.signal import lfilter

from heatpilot.model.market.day_ahead import day_span_s
from heatpilot.model.series import Series
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR, PRICE, WEATHER, WIND_SPEED
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.reports.findings import caveats
from heatpilot.simulators.feeds import Feeds
from heatpilot.simulators.look_ahead import bid_from_data
from heatpilot.simulators.synthetic import scaled_to, synthetic_year
from heatpilot.simulators.weather import imperfect_forecast
from tests.markets.test_bids import trading
from tests.support.sites import T0, gas, make_site

YEAR = synthetic_year()
START_S = YEAR.series[OUTDOOR].start_s
LEADS_H = [0, 24, 72, 120, 168, 239]
# Of the usual weather's error, which for wind and sun is √(1 + 0.3²) = 1.044 times their spread.
SHARES = np.array([0.62, 0.66, 0.77, 0.88, 0.95, 0.99])


def made_up(mean, spread, days=1500):
    """With no season, so that what is usual and its error are known."""
    values = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=24 * days))
    return Series.regular(T0, HOUR_S, mean + spread * values / values.std())


def issued(series, name, every_h=24):
    """A row for each issue: the forecasts, and what came."""
    issues_s = np.arange(series.start_s, series.end_s - 10 * DAY_S, every_h * HOUR_S)
    runs = [imperfect_forecast(series, name, 0, issued_s) for issued_s in issues_s]
    return np.array([run.values for run in runs]), np.array([series.means(run.edges_s) for run in runs])


@pytest.mark.parametrize(
    ("name", "mean", "spread", "table"),
    [
        (OUTDOOR, 5, 5, [1.1, 1.4, 1.7, 2.1, 2.6, 3.1]),
        (WIND_SPEED, 12, 3, [1.4, 1.5, 1.8, 2.1, 2.3, 2.5]),
        (IRRADIANCE, 500, 100, 104.4 * SHARES),
        (WIND_SPEED, 4, 1, 1.044 * SHARES),  # a sheltered mast
    ],
)
def test_the_error_at_each_lead_is_that_of_the_manuals_table(name, mean, spread, table):
    forecast, actual = issued(made_up(mean, spread), name)
    errors = (forecast - actual)[:, LEADS_H]
    assert np.sqrt((errors**2).mean(axis=0)) == pytest.approx(table, rel=0.07)
    assert np.abs(errors.mean(axis=0)).max() < 0.06 * spread


def test_errors_last_over_hours_and_issues_and_the_far_end_fades():
    forecast, actual = issued(YEAR.series[WIND_SPEED], WIND_SPEED, every_h=6)
    errors = forecast - actual
    assert np.corrcoef(errors[:, 30], errors[:, 31])[0, 1] > 0.8
    assert abs(np.corrcoef(errors[:, 30], errors[:, 200])[0, 1]) < 0.2
    assert 0.8 < np.corrcoef(errors[:-4, 48], errors[4:, 24])[0, 1] < 0.99
    assert forecast[:, 239].std() < 0.6 * forecast[:, 0].std()
    # The issues of two days together know no more than the last of them.
    averaged = (errors[:-8, 72] + errors[4:-4, 48] + errors[8:, 24]) / 3
    assert averaged.std() > errors[8:, 24].std()


def test_nights_are_dark_and_nothing_is_below_zero():
    sun, actual = issued(YEAR.series[IRRADIANCE], IRRADIANCE)
    assert (sun[actual == 0] == 0).all() and sun.min() == 0 and sun.max() <= actual.max() + 0.01
    assert issued(made_up(1, 3, days=100), WIND_SPEED)[0].min() == 0


def test_a_gap_stays_a_gap_and_the_forecast_ends_with_the_data():
    series = Series.regular(T0 + HOUR_S, 900, [3.0] * 8 + [np.nan] * 4 + [4.0] * 6)
    forecast = imperfect_forecast(series, OUTDOOR, 0, T0)
    assert forecast.end_s == series.end_s
    assert np.isnan(forecast.values).tolist() == [True, False, False, True, False, False]
    assert not len(imperfect_forecast(series, OUTDOOR, 0, T0 + 2 * DAY_S).values)


def sent(now_s, data=YEAR, horizon="48h", **forecast):
    tables = {"forecast": forecast, "control": {"horizon": horizon}}
    feeds = Feeds(make_site(tables=tables, gas=gas(), mill={"kind": "wind", "capacity_mw": 1}), data, False)
    return {one.name: one.series for one in feeds.issues(now_s) if one.name in WEATHER and not one.recorded}


def test_every_run_gets_the_same_ten_days_for_its_seed():
    now_s = START_S + 100 * DAY_S
    cut = {name: one.between(now_s - 20 * DAY_S, now_s + 30 * DAY_S) for name, one in YEAR.series.items()}
    first = sent(now_s)
    for name in WEATHER:
        assert (first[name].start_s, first[name].end_s) == (now_s, now_s + 10 * DAY_S)
        for same in (
            sent(now_s + 5 * HOUR_S),
            sent(now_s, horizon="336h"),
            sent(now_s, replace(YEAR, series=cut)),
        ):
            assert same[name].values == pytest.approx(first[name].values, abs=0.011)
        assert (sent(now_s, weather_seed=1)[name].values != first[name].values).any()


def test_the_controller_learns_from_the_measured_weather_and_the_result_is_labelled():
    feeds, now_s = Feeds(make_site(gas=gas()), YEAR, False), START_S + 100 * DAY_S
    feeds.issues(now_s)
    later = {one.name: one.series for one in feeds.issues(now_s + 6 * HOUR_S) if one.recorded}
    assert later[WIND_SPEED].at(now_s + HOUR_S) == YEAR.series[WIND_SPEED].at(now_s + HOUR_S)
    (caveat,) = caveats(feeds.archive_use(now_s, now_s + DAY_S))
    assert caveat.label == "Simulated weather forecasts" and "temperature, wind and sun" in caveat.text
    assert Feeds(make_site(gas=gas()), YEAR, True).archive_use(now_s, now_s + DAY_S) == {}


@pytest.mark.slow
def test_a_bid_for_a_day_that_is_still_to_come_takes_the_files_weather_as_it_is():
    site, day = trading(), date(2025, 2, 1)
    data = scaled_to(site, YEAR)
    live = {**data.series, PRICE: data.series[PRICE].between(START_S, day_span_s(day)[0])}
    assert "imperfect_weather" in bid_from_data(site, data, day).summary()
    assert "imperfect_weather" not in bid_from_data(site, replace(YEAR, series=live), day).summary()
