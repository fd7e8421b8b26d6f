"""Plans for a thousand houses, which take 3.707 MW at -10 °C."""

import numpy as np
import pytest
from pytest import approx

from heatpilot.model.series import TimeGrid
from heatpilot.model.snapshot import AssetState
from heatpilot.studies.sizing.plans import YearModel
from tests.support.houses import village
from tests.support.planning import check, heat, hold, make_plan
from tests.support.sites import T0

PRICE = [20] * 8 + [200] * 4 + [20] * 12
SUPPLIES = pytest.mark.parametrize("supply", ["district", "electricity"])


def planned(site, price=PRICE, outdoor_c=-10, **known):
    return make_plan(site, price, 5, outdoor_c=outdoor_c, **known)


@SUPPLIES
@pytest.mark.parametrize(("policy", "band_k"), [("milp", 0), ("rules", 0.5)])
def test_a_fixed_temperature_takes_the_steady_heat(supply, policy, band_k):
    plan = planned(village(supply=supply, band_k=band_k), policy=policy)
    check(plan.assets["houses"]["heating_mw"], 3.707, 5e-4)
    check(plan.assets["houses"]["offset_k"], 0)


@SUPPLIES
def test_it_pre_heats_and_coasts_with_the_same_total_heat(supply):
    columns = planned(village(supply=supply)).assets["houses"]
    check(columns["offset_k"][[7, 11]], [0.5, -0.5], 1e-3)
    assert abs(columns["indoor_c"] - 21).max() < 0.5001
    assert columns["heating_mw"][8:12].mean() < 3.707 - 0.6
    assert columns["heating_mw"].mean() == approx(3.707, abs=5e-4)
    assert columns["level_mwh"][-1] > -1e-5


def test_no_thermostat_moves_at_a_flat_price():
    check(planned(village(), [50] * 24).assets["houses"]["offset_k"], 0)


def test_otherwise_it_keeps_the_houses_cool_but_does_not_leave_them_so():
    columns = planned(village(same_total_heat=False), [50] * 24).assets["houses"]
    check(columns["offset_k"][2:12], -0.5, 1e-3)
    assert columns["level_mwh"][-1] > -1e-5


def test_heat_that_is_owed_is_paid_back():
    state = AssetState(T0, {"offset_k": 0.0, "indoor_c": 21.0, "extra_heat_mwh": -1.0})
    columns = planned(village(), states={"houses": state}).assets["houses"]
    assert columns["heating_mw"].sum() == approx(24 * 3.707 + 1, abs=0.012)


@pytest.mark.parametrize(
    ("keys", "made_mw"), [({}, 3.707), ({"load_share": 1}, 8.707), ({"load_share": 1, "in_load": True}, 5)]
)
def test_their_heat_counts_once(keys, made_mw):
    check(heat(planned(village(band_k=0, **keys)), "boiler"), made_mw, 5e-4)


def test_a_lack_of_heat_is_a_shortfall_and_not_a_cold_house():
    plan = planned(village(boiler_mw=2))
    assert plan.assets["houses"]["indoor_c"].min() > 20.499
    assert plan.unmet_mw.mean() > 1.4


def test_warm_weather_overheats_them_without_heat_even_if_that_is_paid_for():
    columns = planned(village(gains_w_m2=5), [-100] * 24, outdoor_c=28).assets["houses"]
    assert columns["indoor_c"][-1] > 23
    check(columns["heating_mw"], 0)
    check(columns["offset_k"], 0)


def test_an_override_and_an_outage_fix_the_offset():
    columns = planned(village(), holds={"houses": (hold(8, 10, 0.3), hold(10, 12, None))}).assets["houses"]
    check(columns["offset_k"][8:12], [0.3, 0.3, 0, 0], 1e-3)


def test_a_period_of_unequal_steps_is_cyclic_and_the_printed_scheme_flatters_it():
    hours = np.tile([3, 11, 7, 1, 14, 6], 20)
    grid = TimeGrid(T0 + 3600.0 * np.append(0, hours.cumsum()))
    series = {"price_eur_mwh": np.tile([20.0, 100.0], 60), "outdoor_c": np.full(120, -10.0)}
    costs_eur = []
    for keys in ({"band_k": 0}, {}, {"scheme": "printed"}):
        plan = YearModel(village(supply="electricity", **keys), grid, series, {}).solve()
        assert plan.assets["houses"]["heating_mw"] @ hours / hours.sum() == approx(3.707, abs=5e-4)
        assert abs(plan.assets["houses"]["indoor_c"] - 21).max() < 0.5001
        costs_eur.append(plan.cost_eur)
    assert costs_eur[0] == approx(3.707 * hours @ series["price_eur_mwh"], rel=2e-4)
    assert costs_eur[0] > 1.02 * costs_eur[1] > 1.04 * costs_eur[2]
