import math

import numpy as np
from pytest import approx

from heatpilot.controller.events import PlanIfDue, Solve, Solved, TickLength
from heatpilot.model.plan import Plan
from tests.support.rig import Rig
from tests.support.sites import T0, electric, gas, make_site, pump


def two_boilers(**control):
    return Rig(make_site(control, eb=electric(), gas=gas()))


def test_it_plans_as_soon_as_it_has_a_price_a_load_and_telemetry():
    rig = two_boilers()
    rig.now_s += 500
    assert rig.cycle(eb=0, gas=0) == {}
    assert rig.controller.status.state == "starting"
    assert "price_eur_mwh" in rig.reasons and "heat_load_mw" in rig.reasons
    rig.prices([20] * 24)
    assert rig.cycle() == {}
    assert rig.cycle(12) == approx({"eb": 10, "gas": 2})
    assert rig.controller.status.state == "running"


def test_a_load_forecast_alone_will_do():
    rig = two_boilers()
    rig.prices([20] * 24)
    rig.series("heat_load_mw", [7] * 24)
    assert rig.cycle(eb=0, gas=0) == approx({"eb": 7, "gas": 0})


def test_setpoints_expire_and_their_life_stretches_to_two_ticks():
    rig = two_boilers()
    rig.prices([20] * 24)
    rig.cycle(5, eb=0, gas=0)
    assert rig.setpoints["eb"].valid_until_s == T0 + 120
    rig.send(TickLength(3600))
    rig.cycle()
    assert rig.setpoints["eb"].valid_until_s == T0 + 7200


def test_one_plan_a_step_and_another_when_prices_change():
    rig = two_boilers()
    rig.prices([20] * 24)
    for second in range(0, 7200, 60):
        rig.now_s = T0 + second
        rig.cycle(5, eb=5, gas=0)
    assert len(rig.seen(Plan)) == 2
    rig.prices([20] * 24)
    assert rig.cycle(5)["eb"] == approx(5)
    assert len(rig.seen(Plan)) == 2
    rig.prices([90] * 24)
    assert rig.cycle(5)["eb"] == 0


def test_triggers_coalesce_while_a_solve_is_in_flight():
    rig = two_boilers()
    rig.solver = None
    rig.prices([20] * 24)
    rig.cycle(5, eb=0, gas=0)
    for price in (30, 40, 90):
        rig.now_s += 3
        rig.prices([price] * 24)
        rig.send(PlanIfDue())
    (first,) = rig.seen(Solve)
    rig.send(Solved(rig.planner.plan(first.plan_id, first.snapshot)))
    assert [solve.snapshot.published["price_eur_mwh"].at(T0) for solve in rig.seen(Solve)] == [20, 90]


def test_a_plan_that_counts_on_a_unit_that_has_since_tripped_is_dropped():
    rig = Rig(make_site(hp=pump(), gas=gas()))
    rig.solver = None
    rig.prices([20] * 24)
    rig.cycle(5, hp=0, gas=0)
    rig.read("hp", available=False)
    (first,) = rig.seen(Solve)
    rig.send(Solved(rig.planner.plan(first.plan_id, first.snapshot)))
    assert rig.controller.plan is None
    assert not rig.seen(Solve)[1].snapshot.states["hp"].available


def test_hourly_load_and_quarter_hour_prices_mix():
    rig = two_boilers(step="15min", horizon="2h")
    rig.prices([20, 90, 20, 90, 90, 20, 90, 20], step_s=900)
    rig.series("heat_load_mw", [4, 8])
    rig.cycle(eb=0, gas=0)
    assert rig.controller.plan.assets["eb"]["heat_mw"] == approx([4, 0, 4, 0, 0, 8, 0, 8])


def test_a_later_issue_wins_in_whatever_order_they_arrive_and_a_gap_erases_nothing():
    rig = two_boilers(horizon="4h")
    rig.prices([31, math.nan], start_s=T0 + 3600, issued_s=T0 - 10)
    rig.prices([20, 21, 22, 23], issued_s=T0 - 20)
    rig.cycle(5, eb=0, gas=0)
    assert np.array_equal(rig.controller.plan.series["price_eur_mwh"], [20, 31, 22, 23])
    assert "price_eur_mwh" not in rig.controller.plan.estimated_from_s


def test_an_asset_without_fresh_telemetry_gets_no_setpoint():
    rig = two_boilers()
    rig.prices([20] * 24)
    rig.cycle(5, eb=0, gas=0)
    rig.now_s += 121
    assert rig.cycle(5, gas=0) == approx({"gas": 5})
    assert rig.controller.status.state == "degraded"
