import tomllib
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from heatpilot.model.series_names import STANDARD, plausible_range
from heatpilot.model.site.site import Site
from heatpilot.model.time import parse_time
from heatpilot.simulators.synthetic import danish_town_year, scaled_to, synthetic_year
from tests.support.needs import recorded
from tests.support.sites import gas, make_site


@pytest.fixture(scope="module", params=[0, 1, 2])
def year(request):
    return {name: series.values for name, series in synthetic_year(seed=request.param).series.items()}


def test_it_is_labelled_and_covers_a_leap_year():
    data = synthetic_year(2024, seed=7)
    assert (data.synthetic, data.source) == (True, "synthetic Nordic year, seed 7")
    assert set(data.series) == set(STANDARD) - {"price_imbalance_eur_mwh"}
    for name, series in data.series.items():
        assert (series.start_s, series.end_s) == (parse_time("2024-01-01"), parse_time("2025-01-01"))
        low, high = plausible_range(name)
        assert ((low <= series.values) & (series.values <= high)).all()


def test_the_seed_decides_the_values():
    first, again, other = (synthetic_year(seed=seed).series["price_eur_mwh"].values for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).mean() > 0.9


def test_the_load_is_that_of_a_large_cold_city(year):
    load_mw = year["heat_load_mw"]
    assert load_mw.sum() == pytest.approx(6.6e6, rel=0.05)
    assert 170 < load_mw.min() < 250
    assert 1700 < load_mw.max() < 2700
    assert np.corrcoef(load_mw, year["outdoor_c"])[0, 1] < -0.9


def test_the_sun_peaks_at_solar_noon_and_sets(year):
    by_utc_hour = year["irradiance_w_m2"].reshape(-1, 24).mean(axis=0)
    assert by_utc_hour.argmax() == 10  # noon at 25° E is 10:20 UTC
    assert by_utc_hour[22] == 0


def test_prices_have_two_peaks_spikes_and_negative_hours(year):
    price = year["price_eur_mwh"]
    night, morning, midday, evening = price.reshape(-1, 24).mean(axis=0)[[1, 6, 11, 17]]
    assert night < midday < min(morning, evening)
    assert 0 < (price < 0).mean() < 0.08
    assert price.max() > 250
    assert np.corrcoef(price, year["wind_mw"])[0, 1] < -0.3
    assert ((year["price_down_eur_mwh"] <= price) & (price <= year["price_up_eur_mwh"])).all()


@pytest.mark.parametrize("source", ["wind", "pv"])
def test_forecasts_are_useful_but_wrong(year, source):
    assert 0.85 < np.corrcoef(year[f"{source}_mw"], year[f"{source}_forecast_mw"])[0, 1] < 0.995


def test_the_demo_site_can_run_on_it(year):
    text = files("heatpilot.simulators").joinpath("demo_site.toml").read_text()
    site = Site.model_validate(tomllib.loads(text))
    assert set(site.series_needed) <= set(year)
    assert site.assets["fuel_boiler"].heat_mw > year["heat_load_mw"].max()


def test_a_scaled_load_peaks_at_four_fifths_of_the_producers_or_of_a_smaller_network():
    pipes = {"kind": "pipe_network", "ramp_k_per_h": 6, "volume_m3": 900, "critical_points": {"north": 60}}
    curve, year = {"networks": {"main": {"supply_curve": [[0, 80]]}}}, synthetic_year()
    for peak_mw, wanted_mw in ((40, 32), (200, 80)):
        site = make_site(tables=curve, gas=gas(100), pipes=pipes | {"peak_mw": peak_mw})
        assert round(scaled_to(site, year).series["heat_load_mw"].values.max(), 6) == wanted_mw


def test_the_danish_town_is_labelled_and_its_prices_follow_wind_and_sun():
    data = danish_town_year()
    assert data.synthetic and "synthetic" in data.source
    year = {name: series.values for name, series in data.series.items()}
    price = year["price_eur_mwh"]
    night, noon, evening = price.reshape(-1, 24).mean(axis=0)[[2, 11, 17]]
    assert noon < night < evening
    assert max(np.corrcoef(price, year[name])[0, 1] for name in ("wind_speed_m_s", "irradiance_w_m2")) < -0.3


def test_the_danish_town_has_the_summary_statistics_of_the_recorded_year():
    def statistics(price, load_mw):
        days = price.reshape(-1, 24)
        spreads = (price.std(), days.mean(axis=1).std(), np.ptp(days, axis=1).mean(), np.nanstd(load_mw))
        return (price.mean(), (price < 0).mean(), np.nanmean(load_mw), *spreads)

    price = pd.read_csv(recorded("dk1-2025.csv")).price_eur_mwh.to_numpy().reshape(-1, 4).mean(axis=1)
    load_mw = pd.read_csv(recorded("billund-2025.csv")).heat_load_mw.to_numpy()
    ours = (danish_town_year().series[n].values[-len(price) :] for n in ("price_eur_mwh", "heat_load_mw"))
    assert statistics(*ours) == pytest.approx(statistics(price, load_mw), rel=0.15)
