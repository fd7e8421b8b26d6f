"""A plan is kept while nothing is new and the plant is where it expected."""

import pytest
from pytest import approx

from heatpilot.controller.events import PlanKept, SolveFailed
from heatpilot.forecasts.learning import TrainingJob
from heatpilot.model.messages.decoded import SeriesIssue
from heatpilot.model.plan import Plan
from heatpilot.model.series import Series
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.policies.portfolio import Planner
from tests.support.control_room import SITE, control_room
from tests.support.daemon import in_loop
from tests.support.rig import Rig
from tests.support.sites import T0, electric, gas, make_site, pump, store

# The boiler gives its 10 MW in the cheap hours, and the tank takes what a load of 6 MW leaves of that.
PRICES = [10 + hour / 100 for hour in range(8)] + [200] * 40


def planned(control=None, electricity=None, boiler=None, load_mw=6, policy="milp"):
    control = {"replan_every": "6h", **(control or {})}
    assets = {"eb": electric(), "gas": boiler or gas(), "tank": store(100, 10, initial_mwh=20)}
    rig = Rig(make_site(control, electricity, **assets))
    rig.planner = Planner(policy)
    rig.prices(PRICES)
    rig.series("heat_load_mw", [load_mw] * 48)
    at(rig, 0, load_mw, eb=0)
    return rig


def at(rig, hour, load_mw=6, *, off_mwh=0, eb=10, gas=0):
    rig.now_s = T0 + hour * HOUR_S
    return rig.cycle(load_mw, eb=eb, gas=gas, tank={"level_mwh": 20 + 4 * hour + off_mwh})


def solved_hours(rig):
    return [(plan.grid.edges_s[0] - T0) / HOUR_S for plan in rig.seen(Plan)]


@pytest.mark.parametrize(
    ("control", "hours"),
    [
        ({}, [0, 6]),
        ({"replan_every": "3h"}, [0, 3, 6]),
        ({"replan_every": "1h"}, [0, 1, 2, 3, 4, 5, 6]),
        ({"horizon": "16h"}, [0, 4]),  # a quarter of it
    ],
)
def test_a_plan_is_kept_up_to_its_age(control, hours):
    rig = planned(control)
    for hour in range(1, 7):
        assert at(rig, hour) == approx({"eb": 10, "gas": 0, "tank": -4})
    assert solved_hours(rig) == hours
    assert rig.controller.counts.plans == len(hours)
    assert len(rig.seen(PlanKept)) == 7 - len(hours)


@in_loop
async def test_the_topic_and_the_route_have_a_plan_for_each_step(tmp_path):
    async with control_room(tmp_path, SITE.replace('"4h"', '"24h"')) as room:
        sent = []
        room.publish = sent.append
        for hour in range(3):
            room.time_s = T0 + hour * HOUR_S
            await room.cycle()
        plans = [message.to_json() for message in sent if isinstance(message, Plan)]
        assert [(plan["id"], len(plan["times"])) for plan in plans] == [("1-1", 24), ("1-1", 23), ("1-1", 22)]
        assert (await room.http.get("/api/plan")).json() == plans[-1]


def test_what_is_published_of_a_kept_plan_begins_with_the_present_step():
    rig = planned()
    for hour in (1, 2, 2.5):
        at(rig, hour)
    assert [kept.step for kept in rig.seen(PlanKept)] == [1, 2]
    published = rig.controller.published_plan.to_json()
    assert (published["id"], published["times"][0]) == (rig.seen(Plan)[0].id, "2026-01-05T02:00:00Z")
    assert published["assets"]["tank"]["level_mwh"][0] == approx(32)
    assert len(published["networks"]["main"]["load_mw"]) == len(published["series"]["price_eur_mwh"]) == 22


@pytest.mark.parametrize(
    ("reading", "is_kept"),
    [
        ({"off_mwh": -0.15}, True),
        ({"off_mwh": -0.25}, False),
        ({"off_mwh": 0.25}, False),
        ({"load_mw": 6.5}, True),
        ({"load_mw": 6.7}, False),
        ({"load_mw": 5.3}, False),
        ({"gas": 20}, False),
    ],
)
def test_a_plant_that_is_off_course_gets_a_new_plan(reading, is_kept):
    rig = planned(boiler=gas(min_load=0.2, fuel_eur_mwh=300))
    at(rig, 1, **reading)
    assert solved_hours(rig) == ([0] if is_kept else [0, 1])


def test_a_new_price_or_a_trip_gets_a_new_plan_and_a_repeated_price_does_not():
    rig = planned()
    rig.prices(PRICES)
    at(rig, 1)
    rig.prices([*PRICES[:-1], 0])
    at(rig, 2)
    at(rig, 3, gas={"heat_mw": 0, "available": False})
    assert solved_hours(rig) == [0, 2, 3]


def test_new_weather_waits_for_the_next_step_at_most():
    site = make_site({"replan_every": "6h"}, hp=pump(cop=[[0, 2], [10, 3]]))
    rig = Rig(site)
    rig.prices(PRICES)
    for hour, forecast_c in ((0, 5), (1, 5.5), (2, 5.5), (3, 5.5), (3.5, 6)):
        rig.now_s = T0 + hour * HOUR_S
        rig.series("outdoor_c", [forecast_c] * 48)
        rig.cycle(6, hp=6)
    assert solved_hours(rig) == [0, 2, 3.5]


def test_forecasts_are_fitted_while_a_plan_is_kept_and_the_next_step_uses_them():
    rig = Rig(make_site({"replan_every": "6h"}, gas=gas()), T0 + 3 * HOUR_S)
    rig.prices(PRICES)
    past = Series.regular(T0 - 30 * DAY_S, HOUR_S, [6] * (30 * 24 + 3))
    rig.send(SeriesIssue("heat_load_mw", rig.now_s, past, recorded=True))
    for hour in range(3, 9):
        rig.now_s = T0 + hour * HOUR_S
        rig.cycle(6, gas=6)
    assert [(job.time_s - T0) / HOUR_S for job in rig.seen(TrainingJob)] == [3, 6]
    assert solved_hours(rig) == [3, 4, 7]


def test_the_tank_takes_the_error_as_it_would_in_a_new_plan():
    assert at(planned(), 1, 5.5) == approx({"eb": 10, "gas": 0, "tank": -4.5})


@pytest.mark.parametrize("keys", [{"electricity": {"peak_eur_mw": 1}}, {"boiler": gas(0.1), "load_mw": 12}])
def test_a_peak_charge_or_a_foreseen_shortfall_gets_a_plan_at_every_step(keys):
    rig = planned(**keys)
    rig.now_s += HOUR_S
    level_mwh = float(rig.controller.plan.assets["tank"]["level_mwh"][0])
    rig.cycle(keys.get("load_mw", 6), eb=10, gas=0, tank={"level_mwh": level_mwh})
    assert solved_hours(rig) == [0, 1]


def test_a_plan_that_was_kept_until_the_solver_failed_still_serves():
    rig = planned()
    rig.solver = lambda solve: SolveFailed(solve.plan_id, "it has crashed")
    for hour in range(1, 7):
        at(rig, hour)
    assert rig.controller.plan.status == "previous"


@pytest.mark.parametrize(
    ("control", "reading", "is_kept"),
    [
        ({}, {"off_mwh": 1.5, "load_mw": 7.5}, True),
        ({}, {"off_mwh": 2.5}, False),
        ({}, {"load_mw": 8}, False),
        ({"chp_rule": "priority"}, {}, False),
    ],
)
def test_the_baseline_keeps_its_plans_within_wider_limits(control, reading, is_kept):
    rig = planned(control, policy="rules")
    told = at(rig, 1, **reading)
    assert solved_hours(rig) == ([0] if is_kept else [0, 1])
    assert told == approx({"eb": 10, "gas": 0, "tank": reading.get("load_mw", 6) - 10})


def test_rules_that_stand_in_for_the_solver_are_not_kept():
    rig = Rig(make_site({"replan_every": "6h"}, gas=gas()))
    working, rig.solver = rig.solver, lambda solve: SolveFailed(solve.plan_id, "it has crashed")
    rig.prices(PRICES)
    rig.cycle(6, gas=6)
    rig.solver, rig.now_s = working, T0 + HOUR_S
    rig.cycle(6, gas=6)
    assert [plan.status for plan in rig.seen(Plan)] == ["rules", "optimal"]
