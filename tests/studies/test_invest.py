"""Gas heat costs 50 EUR/MWh, and the pump's 10 MW cost half the electricity price."""

import numpy as np
import pytest
from pytest import approx

from heatpilot.model.errors import InputError
from heatpilot.model.time import DAY_S, parse_time
from heatpilot.reports.invest.findings import caveats, verdict
from heatpilot.studies.invest.case import business_case
from heatpilot.studies.invest.sites import without
from heatpilot.studies.years import recorded_years
from tests.support.sites import gas, make_data, make_site, pump, store

DAY = make_data([40] * 24, 20)


def study(site, data=DAY, asset="hp", vary=(), **options):
    costs = {"investment": {asset: 1e7}, "fixed": {asset: 1e5}}
    return business_case(site, data, assets=[asset], vary=vary, **costs, **options).summary()


def gains(summary, name):
    return [row["gain_eur_per_year"] for row in summary["sensitivities"] if row["name"] == name]


def test_the_gain_and_what_follows_from_it():
    summary = study(make_site(gas=gas(co2_t_mwh=0.2), hp=pump()))
    net_eur = 10 * (50 - 20) * 8760 - 1e5
    assert summary["npv_eur"] == approx(net_eur * 9.8181 - 1e7, rel=1e-5)
    assert summary["break_even_investment_eur"] == approx(net_eur * 9.8181, rel=1e-5)
    assert summary["payback_years"] == approx(1e7 / net_eur)
    assert summary["recorded_years"][0]["co2_avoided_t"] == approx(10 * 0.2 * 8760)
    # Annuity factors from a table: 6 % and 10 % over 20 years, then 8 % over 16 and 24.
    # They span 7.5, 4.2 and 4 million, and come in that order.
    expected = [net_eur * factor - 1e7 for factor in (11.4699, 8.5136, 8.8514, 10.5288)]
    expected += [net_eur * 9.8181 - eur for eur in (0.8e7, 1.2e7)]
    assert [row["npv_eur"] for row in summary["sensitivities"]] == approx(expected, rel=2e-5)
    assert ("Part year", True) in [(caveat.label, caveat.alarming) for caveat in caveats(summary)]


@pytest.mark.parametrize("fuel", [50, "gas_eur_mwh"])
def test_each_price_varies_alone(fuel):
    # The pump runs only in the cheap half of the day. The mean price is 100.
    data = make_data([40] * 12 + [160] * 12, 20, gas_eur_mwh=50)
    summary = study(make_site(gas=gas(fuel_eur_mwh=fuel), hp=pump()), data, vary=("price", "spread", "fuel"))
    mwh = 10 * 4380
    assert gains(summary, "price") == approx([mwh * (50 - 20 / 2), mwh * (50 - 60 / 2)])
    assert gains(summary, "spread") == approx([mwh * (50 - 52 / 2), mwh * (50 - 28 / 2)])
    assert gains(summary, "fuel") == approx([mwh * (40 - 20), mwh * (60 - 20)])


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["cost", "cash_flow"])
def test_heat_that_a_store_starts_with_is_no_gain(objective):
    tables = {"objective": {"kind": objective}, "networks": {"main": {"sales_eur_mwh": 70}}}
    site = make_site(tables=tables, gas=gas(), tank=store(initial_mwh=100, end_mwh=0))
    summary = study(site, make_data([40] * 48, 20), "tank")
    assert "tank starts at 0 MWh" in summary["notes"][0]
    assert summary["gain_eur_per_year"] == approx(0, abs=1)


def test_under_cash_flow_the_pumps_heat_is_worth_its_sales_price():
    tables = {"objective": {"kind": "cash_flow"}, "networks": {"main": {"sales_eur_mwh": 70}}}
    summary = study(make_site(tables=tables, gas=gas(), hp=pump()))
    assert summary["gain_eur_per_year"] == approx(10 * (70 - 20) * 8760)


def test_unmet_heat_withholds_the_verdict():
    summary = study(make_site(gas=gas(heat_mw=15), hp=pump()))
    assert not summary["like_for_like"]
    assert "without the change leaves 120 MWh more heat unmet" in caveats(summary)[0].text
    assert verdict(summary)[0].startswith("No verdict")


def test_the_load_stays_when_the_last_producer_goes():
    site = make_site(hp=pump(heat_mw=20), sun={"kind": "pv", "capacity_mw": 1})
    summary = study(site, make_data([40] * 24, 20, irradiance_w_m2=0, outdoor_c=0, pv_mw=0))
    assert summary["recorded_years"][0]["without"]["unmet_mwh"] == approx(480)


def test_settings_that_name_a_removed_asset_go_with_it():
    tables = {
        "networks": {"main": {"balancing_units": ["tank", "gas"]}},
        "frozen_after": {"level_mwh": "1h", "heat_load_mw": "2h"},
    }
    smaller = without(make_site(tables=tables, gas=gas(), tank=store()), ["tank"])
    assert smaller.networks["main"].balancing_units == ["gas"]
    assert smaller.frozen_after == {"heat_load_mw": 7200}


def years_of(start, *lengths_d):
    """Days with and without values, in turn."""
    price = np.concatenate([np.full(days, np.nan if i % 2 else 40.0) for i, days in enumerate(lengths_d)])
    return recorded_years(make_data(price, 20, DAY_S, parse_time(start)), make_site(gas=gas()))


@pytest.mark.parametrize("start", ["2016-01-01", "2016-01-01T00:00+02:00"])
def test_years_may_have_gaps_between_them_and_a_stub_is_left_out(start):
    years, notes = years_of(start, 366, 365, 365 + 10)
    assert [(year.label, year.share) for year in years] == [("2016", 1), ("2018", 1)]
    assert "is left out" in notes[0]


def test_a_year_may_begin_in_summer():
    assert [(year.label, year.share) for year in years_of("2016-07-01", 365)[0]] == [("2016/2017", 1)]


def test_a_long_gap_within_a_year_is_refused():
    with pytest.raises(InputError, match="no values from 2016-04-10"):
        years_of("2016-01-01", 100, 10, 256)
