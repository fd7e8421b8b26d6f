import pytest
from pydantic import ValidationError
from pytest import approx

from tests.support.planning import check, heat, make_plan
from tests.support.sites import curve, gas, make_site, pump

RATED = {"cop": 3, "rated_source_c": 10, "rated_supply_c": 70}
BOTH = pytest.mark.parametrize("policy", ["milp", "rules"])


def tank(**keys):
    return {"kind": "heat_store", "power_mw": 10, "volume_m3": 1000, "top_c": 90, "initial_mwh": 0, **keys}


@BOTH
def test_the_cop_keeps_its_share_of_carnot(policy):
    site = make_site(tables=curve(), hp=pump(**RATED, source_c="outdoor_c"), gas=gas())
    plan = make_plan(site, [10, 10], 6, outdoor_c=[10, -10], policy=policy)
    # Carnot is 343.15 / 60 at the rating point, and 363.15 / 100 from -10 to 90 °C.
    check(plan.assets["hp"]["electricity_mw"], [2, 6 / 1.904911])


@BOTH
def test_capacity_falls_with_a_colder_source_and_hotter_water(policy):
    unit = pump(**RATED, source_c="outdoor_c", capacity_per_source_k=0.01, capacity_per_supply_k=0.005)
    plan = make_plan(
        make_site(tables=curve(), hp=unit, gas=gas()), [0] * 3, 20, outdoor_c=[20, 10, -10], policy=policy
    )
    check(heat(plan, "hp"), [10, 10, 7])


@BOTH
def test_above_its_outlet_a_boiler_tops_up(policy):
    site = make_site(tables=curve(return_c=30), hp=pump(max_outlet_c=90), gas=gas())
    plan = make_plan(site, [0, 0], 8, outdoor_c=[-10, -30], policy=policy)
    check(heat(plan, "hp"), [8, 8 * 60 / 80])


def test_without_top_up_it_only_charges_the_tank_and_the_tank_waits_for_a_cooler_supply():
    site = make_site(tables=curve(top_up=False), hp=pump(max_outlet_c=90), gas=gas(), tank=tank(end_mwh=0))
    plan = make_plan(site, [0, 200, 200], 4, outdoor_c=[-11, -11, -10])
    check(heat(plan, "hp"), [4, 0, 0])
    check(heat(plan, "tank"), [-4, 0, 4])
    check(heat(plan, "gas"), [4, 4, 0])


def test_a_tank_is_sized_by_its_water():
    site = make_site(tables=curve(80), tank=tank(volume_m3=10_000))
    assert site.assets["tank"].capacity_mwh == approx(641.7, abs=0.05)


@pytest.mark.parametrize(
    ("tables", "asset", "words"),
    [
        ({}, tank(), "set supply_curve in"),
        ({}, pump(max_outlet_c=90), "set supply_curve in"),
        (curve(), tank(capacity_mwh=5), "remove one"),
        (curve(), tank(top_c=30), "above bottom_c"),
        (curve(), pump(source_c=5), "rating point"),
        (curve(), pump(**RATED, source_c="sea"), "ends in _c"),
        (curve(supply_curve=[[70, 10], [110, -30]]), gas(), "write each point as"),
        (curve(supply_curve=[[10, 70], [-30, 110]]), gas(), "coldest"),
    ],
)
def test_temperatures_that_do_not_fit_are_refused(tables, asset, words):
    with pytest.raises(ValidationError, match=words):
        make_site(tables=tables, unit=asset)
