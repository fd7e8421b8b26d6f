"""Optima worked by hand for the deep well, the battery and the cap on curtailment."""

import numpy as np
import pytest
from pydantic import ValidationError

from heatpilot.model.series import TimeGrid
from heatpilot.model.snapshot import AssetState
from heatpilot.policies.milp.block import Choice
from heatpilot.studies.sizing.plans import YearModel, sizes_in
from tests.support.planning import TRIPPED, check, heat, hold, level, make_plan
from tests.support.sites import T0, gas, make_site
from tests.support.wells import NO_END_VALUE, battery, ground, well, wind


def drawn(plan, name):
    return plan.assets[name]["electricity_mw"]


def period(site, hours, choices=None, **series):
    grid = TimeGrid(T0 + 3600.0 * np.append(0, np.cumsum(hours)))
    series = {name: np.zeros(len(hours)) + values for name, values in {"price_eur_mwh": 0, **series}.items()}
    return YearModel(site, grid, series, choices or {}).solve()


def test_the_well_runs_only_on_the_segment_that_beats_the_boiler():
    # At 60 EUR/MWh, heat costs 15 on the first segment and 60 on the second; gas costs 50.
    plan = make_plan(make_site(well=well(), gas=gas()), [60, 40], 10)
    check(heat(plan, "well"), [4, 5])
    check(drawn(plan, "well"), [1, 2])
    check(plan.assets["well"]["ground_mwh"], [-3, -6])


def test_a_negative_price_cannot_make_the_well_skip_a_segment_or_inject_while_it_extracts():
    # The flat segment alone would burn 1 MW for 1 MW of heat, and injection more.
    plan = make_plan(make_site(well=well()), [-100, -100], [1, 0])
    check(drawn(plan, "well"), [0.25, 4])
    check(plan.assets["well"]["injection_mw"], [0, 4])


def test_injection_keeps_to_a_curve_that_flattens():
    # Lacking heat is worth 100: the first MW stores 1 MWh, the next two 0.25 each, and a MW costs 50.
    site = make_site(
        well=well(injection_curve=[[0, 0], [1, 1], [3, 1.5]], ground_eur_mwh=100, ground_band_mwh=1)
    )
    plan = make_plan(site, [50, 20], 0, states={"well": ground(-50)})
    check(drawn(plan, "well"), [1, 3])
    check(plan.assets["well"]["ground_mwh"], [-49, -47.5])


def test_minimum_loads_leave_the_well_free_to_stop():
    site = make_site(
        well=well(extraction_curve=[[0.5, 2], [1, 4]], injection_curve=[[1, 0.5], [4, 2]]), gas=gas()
    )
    plan = make_plan(site, [40, 40], [1, 3])
    check(heat(plan, "well"), [0, 3])
    check(drawn(plan, "well"), [0, 0.75])


def test_heat_comes_before_the_ground():
    site = make_site(well=well(ground_eur_mwh=2000, ground_band_mwh=1))
    check(heat(make_plan(site, [50], 4, states={"well": ground(-1e6)}), "well"), 4)


def test_a_held_or_tripped_well_injects_nothing():
    site = make_site(well=well(), gas=gas())
    plan = make_plan(site, [-10] * 3, [4, 0, 0], holds={"well": (hold(0, 1, 2), hold(1, 2, None))})
    check(drawn(plan, "well"), [0.5, 0, 4])
    check(drawn(make_plan(site, [-10], 1, states={"well": TRIPPED}), "well"), 0)


def test_a_period_puts_back_what_it_took_from_the_ground():
    # 2 h at 4 MW take 6 MWh from the ground. That needs 12 MWh, in the 6 h that cost least.
    plan = period(make_site(well=well()), [2, 6, 6], price_eur_mwh=[30, 20, 10], heat_load_mw=[4, 0, 0])
    check(plan.assets["well"]["injection_mw"], [0, 0, 2])
    check(plan.cost_eur, 2 * 30 + 12 * 10)


def test_the_default_curves_meet_the_papers_anchors():
    asset = make_site(well={"kind": "deep_well"}).assets["well"]
    check(asset.extraction_input_mw(0.27), 0.077)
    check(asset.into_ground_mw(0.27, 0), -0.201, 1e-3)
    check(asset.into_ground_mw(0, 0.6), 0.54)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"extraction_curve": [[0, 0], [4, 1]]}, "no more heat than it takes"),
        ({"injection_curve": [[0, 0], [1, 2]]}, "more heat than it takes"),
        ({"extraction_curve": [[1, 4], [0.5, 5]]}, "must both rise"),
        ({"extraction_curve": [[0, 1], [1, 4]]}, "the first point"),
        ({"extraction_curve": [[0], [1, 4]]}, "a pair"),
    ],
)
def test_an_impossible_curve_is_refused(keys, words):
    with pytest.raises(ValidationError, match=words):
        make_site(well=well(**keys))


@pytest.mark.parametrize(("dear", "expected"), [(124, [10, -8.1]), (123, [0, 0])])
def test_a_battery_cycles_only_if_the_spread_pays_its_losses(dear, expected):
    site = make_site(tables=NO_END_VALUE, cell=battery())  # 100 / 0.81 = 123.5
    check(drawn(make_plan(site, [100, dear], 0), "cell"), expected)


def test_a_full_battery_burns_no_electricity_at_a_negative_price():
    site = make_site(tables=NO_END_VALUE, cell=battery())
    check(drawn(make_plan(site, [-50], 0, states={"cell": level(20)}), "cell"), 0)


def test_a_battery_follows_a_hold_as_far_as_it_can():
    site = make_site(tables=NO_END_VALUE, cell=battery())
    plan = make_plan(site, [50, 50], 0, states={"cell": level(10)}, holds={"cell": (hold(0, 2, -6),)})
    check(drawn(plan, "cell"), [-6, -3])


def test_the_smallest_store_has_the_exact_retention_and_passes_wind_straight_through():
    # After 10 windy hours, 7 calm ones take 7 / 0.9 MWh from a store that keeps 0.998^7 of its content.
    site = make_site(
        electricity={"import_mw": 0, "export_mw": 0},
        wind=wind(),
        store=battery(output="heat", loss_per_hour=0.002),
    )
    plan = period(site, [10, 7], {"store": Choice(20, 0, 100, 1)}, wind_mw=[10, 0], heat_load_mw=1)
    size_mwh = 7 / 0.9 / 0.998**7
    check(sizes_in(plan)["store"], size_mwh)
    check(heat(plan, "store"), 1)
    check(drawn(plan, "store"), [(size_mwh / 10 + 1 / 0.9) / 0.9, 0])
    check(plan.assets["store"]["loss_mw"] @ [10, 7], drawn(plan, "store")[0] * 10 - 17)


def test_a_period_spends_its_allowance_of_curtailment_where_that_saves_most():
    plan = period(
        make_site(wind=wind(max_curtailed_share=0.25)), [1, 1], price_eur_mwh=[-500, -10], wind_mw=10
    )
    check(drawn(plan, "wind"), [-5, -10])


@pytest.mark.parametrize("policy", ["milp", "rules"])
def test_live_the_cap_holds_in_each_step_up_to_its_price(policy):
    site = make_site(wind=wind(max_curtailed_share=0.25))
    states = {"wind": AssetState(T0, {"electricity_mw": 0.0})}
    plan = make_plan(site, [10, -99, -101], 0, wind_mw=8, policy=policy, states=states)
    check(drawn(plan, "wind"), [-8, -6, 0])
