"""The N-1 rule. Gas costs 50 EUR/MWh, oil 80, and an electric boiler's heat the price."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from heatpilot.controller.planning.security import security_alarms
from heatpilot.forecasts.window import make_window
from heatpilot.policies.milp.block import Period
from heatpilot.policies.milp.policy import MilpPolicy
from heatpilot.simulators.campaign.faults import Fault
from heatpilot.simulators.campaign.verdict import run_campaign
from tests.support.planning import (
    TRIPPED,
    check,
    heat,
    hold,
    level,
    make_plan,
    make_snapshot,
    running,
    stopped,
)
from tests.support.sites import T0, chp, curve, electric, gas, make_data, make_site, pump, store

DEAR = [200, 200]


def secured(balancing=None, lasts="2h", electricity=None, control=None, tables=None, **assets):
    """Every asset balances, unless some are named. Heat left in store has no value."""
    tables = tables or {"networks": {"main": {}}}
    tables["networks"]["main"]["balancing_units"] = list(assets) if balancing is None else balancing
    if lasts:
        tables["networks"]["main"]["ride_through"] = lasts
    return make_site(control, electricity, {**tables, "objective": {"value_stored_heat": False}}, **assets)


def oil(heat_mw=100, **keys):
    return gas(heat_mw, 80, **keys)


def uncovered(plan):
    return plan.series["main/uncovered_mw"]


def test_a_slow_spare_is_kept_running_and_a_quick_one_is_not():
    states = {"oil": running(10)}
    for keys, expected in (({"start_time": "20min"}, 10), ({}, 0)):
        plan = make_plan(secured(gas=gas(), oil=oil(min_load=0.1, **keys)), DEAR, 30, states=states)
        check([heat(plan, "oil"), uncovered(plan)], [[expected], [0]])


def test_without_the_rule_nothing_is_kept_or_reported():
    site = secured(lasts=None, gas=gas(), oil=oil(min_load=0.1, start_time="20min"))
    plan = make_plan(site, DEAR, 30, states={"oil": running(10)})
    check(heat(plan, "oil"), 0)
    assert "main/uncovered_mw" not in plan.series
    assert not list(security_alarms(plan, site))


def test_a_unit_gives_no_more_than_the_others_can_ramp_up_in_a_minute():
    check(heat(make_plan(secured(gas=gas(), oil=oil(ramp_mw_per_min=12)), DEAR, 30), "gas"), 12)


def test_a_unit_that_may_not_start_again_is_no_cover():
    site = secured(gas=gas(), oil=oil(min_load=0.1, min_down="2h"))
    check(heat(make_plan(site, DEAR, 30, states={"oil": running(10)}), "oil"), 10)
    plan = make_plan(site, DEAR, 30, states={"oil": stopped(for_h=1)})
    check([heat(plan, "oil"), uncovered(plan)], [[0, 0], [30, 0]])


def test_estimates_count():
    site = secured(gas=gas(), oil=oil(min_load=0.1))
    check(uncovered(make_plan(site, DEAR, 30, states={"oil": replace(stopped(), capacity_mw=25)})), 5)
    check(heat(make_plan(site, DEAR, 30, states={"oil": replace(stopped(), start_delay_s=600)}), "oil"), 10)
    late = replace(running(0, for_h=0), start_delay_s=3600)
    check(uncovered(make_plan(site, DEAR, 30, states={"oil": late})), [30, 0])


def test_only_balancing_units_answer_at_once():
    # Oil can take over 20 MW. The electric boiler could take the rest, but only once it is told to.
    assets = {"gas": gas(), "oil": oil(20), "eb": electric()}
    check(heat(make_plan(secured(**assets), DEAR, 30), "eb"), 0)
    check(heat(make_plan(secured(["gas", "oil"], **assets), DEAR, 30), "eb"), 10)


def test_where_no_named_unit_is_left_the_next_boiler_stands_in():
    site = secured([], gas=gas(), oil=oil(20), eb=electric(30))
    check(heat(make_plan(site, DEAR, 30), "eb"), 10)
    plan = make_plan(site, DEAR, 30, holds={"oil": (hold(0, 1, None),)})
    check([heat(plan, "eb"), uncovered(plan)], [[0, 10], [0, 0]])


def test_a_store_keeps_the_heat_for_the_duration():
    # Oil gives 20 of 30 MW, so the store keeps 2 h · 10 MW above its minimum. Gas gets the last 15 of 35.
    site = secured(gas=gas(), oil=oil(20), tank=store(100, 30, min_mwh=5, initial_mwh=50))
    plan = make_plan(site, DEAR, 30)
    check(plan.assets["tank"]["level_mwh"][-1], 25)
    check(plan.cost_eur, 35 * 50)
    assert not list(security_alarms(plan, site))


@pytest.mark.parametrize(("balancing", "minutes"), [(None, 30), (["gas", "tank"], 32)])
def test_a_store_bridges_only_until_a_start(balancing, minutes):
    # A unit that does not balance hears of the loss when its setpoint expires, after two minutes.
    site = secured(balancing, gas=gas(), oil=oil(min_load=0.5, start_time="30min"), tank=store(100, 30))
    plan = make_plan(site, DEAR, 30)
    check([plan.assets["tank"]["level_mwh"][-1], *heat(plan, "oil")], [30 * minutes / 60, 0, 0])


def test_a_store_is_filled_before_the_step_that_needs_it():
    site = secured(gas=gas(), oil=oil(20), tank=store(100, 30, initial_mwh=0, loss_per_hour=0.2))
    check(make_plan(site, [200] * 3, [10, 30, 10]).assets["tank"]["level_mwh"][:2], [20, 20])


def test_the_stored_heat_is_for_the_load_that_is_coming():
    # Oil can carry the first hour, but after a loss in it the second would lack 20 MWh.
    site = secured(gas=gas(), oil=oil(20), tank=store(100, 30, initial_mwh=5))
    check(make_plan(site, DEAR, [20, 40]).series["main/uncovered_mwh"][0], 20 - 5)


def test_a_store_covers_no_more_than_its_power_and_charging_adds_none():
    check(uncovered(make_plan(secured(gas=gas(), oil=oil(20), tank=store(100, 4)), DEAR, 30)), 6)


def test_a_store_that_is_too_cool_or_has_tripped_is_no_cover():
    site = secured(tables=curve(90), gas=gas(), oil=oil(20), tank=store(top_c=80, min_mwh=5))
    check(uncovered(make_plan(site, DEAR, 30)), 10)
    site = secured(gas=gas(), oil=oil(30), tank=store(min_mwh=50))
    for state in (TRIPPED, level(0)):
        check(make_plan(site, DEAR, 30, states={"tank": state}).series["main/uncovered_mwh"], 0)


def test_demand_comes_before_stored_cover():
    site = secured(gas=gas(20), tank=store(100, 30, initial_mwh=10), control={"horizon": "48h"})
    plan = make_plan(site, [200] * 48, [30] + [20] * 47)
    check(plan.unmet_mw, 0)


def test_load_that_is_unmet_anyway_is_uncovered_too():
    plan = make_plan(secured(gas=gas(20)), DEAR, 30)
    check([plan.unmet_mw, uncovered(plan)], [[10], [30]])


def test_cover_keeps_to_the_import_limit():
    # The pump makes 10 MW of 5, and the boiler the other 10 that the limit allows.
    site = secured(electricity={"import_mw": 15}, gas=gas(), hp=pump(), eb=electric(30))
    check(uncovered(make_plan(site, DEAR, 30)), 10)


def test_a_lost_consumer_frees_its_share_of_the_limit():
    site = secured(electricity={"import_mw": 30}, one=electric(30), two=electric(30, efficiency=1.0))
    check(uncovered(make_plan(site, DEAR, 30)), 0)


def test_a_lost_generator_takes_its_electricity_along_and_exports_limit_its_cover():
    site = secured(electricity={"import_mw": 20}, chp=chp(30, 15), eb=electric(30))
    check(uncovered(make_plan(site, DEAR, 30)), 10)
    site = secured(electricity={"export_mw": 10}, chp=chp(30, 15), gas=gas())
    check(uncovered(make_plan(site, DEAR, 30)), 10)


def test_condensed_heat_is_cover():
    site = secured(chp=chp(30, 15, condensing_power_mw=29, ramp_mw_per_min=1), gas=gas(fuel_eur_mwh=1))
    plan = make_plan(site, DEAR, 20)
    check([plan.assets["chp"]["condenser_mw"], heat(plan, "gas"), uncovered(plan)], [[30], [20], [0]])


@pytest.mark.parametrize(("link_mw", "town_mw", "expected"), [(20, 45, 18), (5, 45, 25), (40, 100, 0)])
def test_a_link_covers_with_what_the_other_end_can_spare(link_mw, town_mw, expected):
    link = {"kind": "heat_link", "source": "town", "heat_mw": link_mw, "efficiency": 0.8}
    tables = {"networks": {"main": {}, "town": {}}}
    site = secured(["gas", "link"], tables=tables, gas=gas(), oil=oil(town_mw, network="town"), link=link)
    check(uncovered(make_plan(site, DEAR, 30)), expected)


def test_there_is_a_plan_when_a_hold_beyond_a_link_breaks_the_import_limit():
    link, tables = (
        {"kind": "heat_link", "source": "town", "heat_mw": 20},
        {"networks": {"main": {}, "town": {}}},
    )
    assets = {"gas": gas(), "link": link, "eb": electric(30, network="town")}
    site = secured(["gas", "link"], electricity={"import_mw": 25}, tables=tables, **assets)
    check(make_plan(site, DEAR, 30, holds={"eb": (hold(0, 2, 30),)}).unmet_mw, 0)


def test_the_alarm_stays_the_same_while_cover_lacks():
    site = secured(gas=gas(), oil=oil(30))
    plans = [make_plan(site, DEAR, 30, holds={"oil": (hold(h, h + 1, None),)}) for h in (0, 1)]
    check([uncovered(plan) for plan in plans], [[30, 0], [0, 30]])
    text = "network main: the plan cannot cover the loss of one unit for 2h in every step"
    assert [[alarm[:3] for alarm in security_alarms(plan, site)] for plan in plans] == [
        [("security", "main", text)]
    ] * 2
    assert not list(security_alarms(make_plan(site, DEAR, 30), site))


def test_too_little_stored_heat_raises_the_alarm():
    site = secured(gas=gas(), oil=oil(20), tank=store(10, 30, initial_mwh=10))
    plan = make_plan(site, DEAR, 30)
    check([uncovered(plan), plan.series["main/uncovered_mwh"]], [[0], [10]])
    assert len(list(security_alarms(plan, site))) == 1


def test_the_stored_heat_does_not_depend_on_the_length_of_a_step():
    control = {"fine_horizon": "2h", "far_steps": 2}
    site = secured(control=control, gas=gas(), oil=oil(20), tank=store(100, 30))
    plan = make_plan(site, [200] * 12, 30, minute=40)
    assert len(plan.grid) == 4
    check(plan.assets["tank"]["level_mwh"][-1], 20)


def test_a_period_that_is_planned_at_once_has_no_rule():
    snapshot = make_snapshot(secured(gas=gas(), oil=oil(ramp_mw_per_min=12)), DEAR, 30)
    window = make_window(snapshot)
    check(heat(MilpPolicy(snapshot.site, window.grid, Period(window)).plan("test", window), "gas"), 30)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_rule_never_costs_a_plan_or_any_heat(seed):
    random = np.random.default_rng(seed)
    assets = {
        "gas": gas(20, min_load=0.3, min_down="2h", start_time="10min"),
        "chp": chp(20, 10, min_load=0.4, start_time="90min", min_up="2h", ramp_mw_per_min=0.2, bypass_mw=3),
        "hp": pump(min_load=0.5, min_down="3h"),
        "eb": electric(),
        "tank": store(40, min_mwh=5),
    }
    states = {
        n: [running(10, 0.5), running(0, 0.1), stopped(0.5), TRIPPED][random.integers(4)]
        for n in ("gas", "hp")
    }
    states["tank"] = level(random.uniform(0, 42))
    holds = {
        name: tuple(hold(h, h + 1, [None, 3, 30][random.integers(3)]) for h in random.integers(0, 8, 2))
        for name in assets
    }
    price, load = random.uniform(-50, 300, 6).tolist(), random.uniform(15, 60, 6).tolist()
    unmet_mwh = []
    for lasts in ("3h", None):
        site = secured(lasts=lasts, electricity={"import_mw": 8, "export_mw": 9}, **assets)
        plan = make_plan(site, price, load, minute=20, states=states, holds=holds)
        unmet_mwh.append(plan.unmet_mw @ plan.grid.hours)
    check(unmet_mwh[0], unmet_mwh[1], 0.01)


@pytest.mark.parametrize("lasts", ["0s", "8d", 2])
def test_a_duration_out_of_range_is_refused(lasts):
    with pytest.raises(ValidationError, match="ride_through"):
        secured(lasts=lasts, gas=gas())


@pytest.mark.slow
def test_in_closed_loop_a_trip_of_the_largest_unit_leaves_no_heat_unmet():
    # Without the rule the store is empty by then, and 10 MW lack for the hour of the trip.
    trip = Fault("trip", T0 + 4 * 3600, T0 + 5 * 3600, "gas")
    for lasts, expected_mwh in ((None, 10), ("2h", 0)):
        tank = store(100, 30, initial_mwh=30, loss_per_hour=0.01)
        site = secured(lasts=lasts, control={"horizon": "6h"}, gas=gas(), oil=oil(20), tank=tank)
        verdict = run_campaign(site, make_data([200] * 12, 30), T0, T0 + 6 * 3600, [trip])
        check(verdict.unmet_mwh, expected_mwh, 0.01)
