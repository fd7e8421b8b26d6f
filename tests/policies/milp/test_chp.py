import pytest

from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import HOUR_S
from tests.support.planning import check, heat, hold, make_plan, running
from tests.support.sites import T0, chp, gas, make_site


def power(plan):
    return -plan.assets["chp"]["electricity_mw"]


def warming(for_h):
    return AssetState(T0, {"heat_mw": 0.0}, running=True, since_s=T0 - for_h * HOUR_S)


def test_it_runs_when_its_electricity_makes_its_heat_cheaper_than_the_boiler():
    # Its heat costs 30 - price / 2, against 20.
    plan = make_plan(make_site(chp=chp(), gas=gas(fuel_eur_mwh=20)), [19, 21, 100], 8)
    check(heat(plan, "chp"), [0, 8, 8])
    check(power(plan), [0, 4, 4])
    check(plan.cost_eur, 8 * (20 + 19.5 - 20))
    check(plan.networks["main"].marginal_eur_mwh, [20, 19.5, -20])


def test_fuel_and_co2_prices_may_be_series():
    site = make_site(
        chp=chp(fuel_eur_mwh="gas_eur_mwh", efficiency=0.75, co2_t_mwh=0.2, co2_eur_t="co2_eur_t")
    )
    plan = make_plan(site, [0, 0], 10, gas_eur_mwh=[20, 30], co2_eur_t=[0, 50])
    check(plan.assets["chp"]["fuel_mw"], 20)
    check(plan.cost_eur, 20 * 20 + 20 * (30 + 10))
    check(plan.co2_t, 8)


def test_an_extraction_unit_condenses_when_electricity_pays_for_the_fuel():
    # A condensed MWh burns 30 EUR and gives 0.5 + 0.2 MWh, so it pays from 42.9 EUR/MWh.
    plan = make_plan(make_site(chp=chp(condensing_power_mw=7)), [42, 44], 4)
    check(heat(plan, "chp"), 4)
    check(plan.assets["chp"]["condenser_mw"], [0, 6])
    check(power(plan), [2, 6.2])


def test_the_bypass_opens_when_electricity_is_worth_less_than_the_fuel():
    # Fully bypassed, 4 MW of fire give 6 MW of heat for 20 EUR/MWh.
    plan = make_plan(make_site(chp=chp(bypass_mw=5), gas=gas()), [19, 21, 21], [6, 6, 12])
    check(plan.assets["chp"]["gross_heat_mw"], [4, 6, 10])
    check(power(plan), [0, 3, 3])


def test_a_start_is_ordered_ahead_by_its_start_up_time():
    site = make_site(chp=chp(min_load=0.5, start_time="2h", start_cost_eur=7), gas=gas())
    plan = make_plan(site, [0] * 5, [2, 2, 2, 10, 10])
    check(plan.assets["chp"]["running"], [0, 1, 1, 1, 1])
    check(heat(plan, "chp"), [0, 0, 0, 10, 10])
    check(plan.cost_eur, 6 * 50 + 7 + 20 * 30)


@pytest.mark.parametrize(("for_h", "expected"), [(0.5, [0, 5, 10]), (1, [0, 10, 10]), (2, [10, 10, 10])])
def test_a_start_up_carries_over_from_plan_to_plan(for_h, expected):
    site = make_site(chp=chp(min_load=0.5, start_time="2h"), gas=gas())
    check(heat(make_plan(site, [0] * 3, 10, states={"chp": warming(for_h)}), "chp"), expected)


def test_the_minimum_up_time_counts_from_the_end_of_the_start_up():
    site = make_site(chp=chp(min_load=0.5, start_time="1h", min_up="2h"), gas=gas(fuel_eur_mwh=10))
    check(heat(make_plan(site, [0] * 4, 10, states={"chp": warming(0)}), "chp"), [0, 5, 5, 0])


def test_it_steps_to_its_minimum_load_when_ready_and_then_ramps():
    site = make_site(chp=chp(min_load=0.5, start_time="1h", ramp_mw_per_min=2 / 60), gas=gas())
    check(heat(make_plan(site, [0] * 4, 10), "chp"), [0, 5, 7, 9])


def test_a_lull_shorter_than_the_start_up_is_run_through():
    site = make_site(chp=chp(min_load=0.5, start_time="2h"), gas=gas())
    plan = make_plan(site, [0, -50, 0, 0], 10, states={"chp": running(10)})
    check(heat(plan, "chp"), [10, 5, 10, 10])


def test_holds_that_no_start_up_can_follow_still_give_a_plan():
    site = make_site(chp=chp(min_load=0.5, start_time="3h"), gas=gas(fuel_eur_mwh=10))
    holds = {"chp": (hold(0, 1, 8), hold(1, 2, None), hold(2, 7, 8))}
    check(heat(make_plan(site, [0] * 7, 10, holds=holds), "chp"), [0, 0, 0, 0, 0, 8, 8])
