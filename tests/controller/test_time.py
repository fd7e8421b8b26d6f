"""Clock changes, clock steps and run times."""

from datetime import datetime

import pytest
from pytest import approx

from heatpilot.controller.core import Controller
from heatpilot.controller.events import ClockStepped
from heatpilot.model.orders import AddDirective, Signed
from heatpilot.model.plan import Plan
from heatpilot.model.time import DAY_S, HOUR_S, parse_time
from tests.support.rig import Rig
from tests.support.sites import T0, electric, gas, make_site, pump

SIGNED = Signed("shift lead", "inspection")
NOON = T0 + 12 * HOUR_S


def quarterly(now_s, horizon="2h", **assets):
    control, tables = {"step": "15min", "horizon": horizon}, {"timezone": "Europe/Helsinki"}
    return Rig(make_site(control, tables=tables, **(assets or {"eb": electric()}), gas=gas()), now_s)


def at(rig, now_s):
    rig.now_s = now_s
    return rig.cycle(5, eb=5, gas=0)


def cheap_at_noon():
    rig = quarterly(NOON)
    rig.prices([90] * 12 + [20] + [90] * 59)
    assert at(rig, NOON + 60)["eb"] == approx(5)
    return rig


def test_a_plan_across_the_spring_change_has_192_quarters_with_their_own_inputs():
    start_s = parse_time("2026-03-27T20:00Z")
    rig = quarterly(start_s, "48h")
    rig.prices(range(192), start_s=start_s, step_s=900)
    rig.series("heat_load_mw", range(192, 0, -1), start_s=start_s, step_s=900)
    rig.cycle(eb=0, gas=0)
    plan = rig.controller.plan
    assert list(plan.grid.starts_s - start_s) == list(range(0, 192 * 900, 900))
    assert plan.series["price_eur_mwh"] == approx(range(192))
    assert plan.series["heat_load_mw"] == approx(range(192, 0, -1))


def test_the_repeated_autumn_hour_is_planned_twice_at_its_own_prices():
    day_s, start_s = parse_time("2026-10-24T22:00Z"), parse_time("2026-10-24T23:00Z")
    rig = quarterly(day_s)
    rig.prices(range(100), start_s=day_s, step_s=900)
    for minute in range(240):
        at(rig, start_s + 60 * minute)
    plans = rig.seen(Plan)
    assert [plan.grid.edges_s[0] - start_s for plan in plans] == list(range(0, 16 * 900, 900))
    local = [datetime.fromtimestamp(plan.grid.edges_s[0], rig.controller.site.zone) for plan in plans]
    prices = {f"{t:%H:%M%z}": plan.series["price_eur_mwh"][0] for t, plan in zip(local, plans, strict=True)}
    assert (prices["03:00+0300"], prices["03:00+0200"]) == approx((8, 12))


@pytest.mark.parametrize("solver_answers", [True, False])
def test_the_boiler_backs_off_on_the_quarter(solver_answers):
    rig = quarterly(NOON)
    rig.prices([20] + [300] * 11, start_s=NOON, step_s=900)
    assert at(rig, NOON + 480)["eb"] == approx(5)
    rig.solver = rig.solver if solver_answers else None
    assert [at(rig, NOON + second)["eb"] for second in (899, 900)] == approx([5, 0])


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(("before_mw", "after_mw", "price"), [(5, 0, 20), (0, 4, 500)])
def test_a_run_time_lasts_across_replans_and_a_restart(restart, before_mw, after_mw, price):
    rig = quarterly(T0, hp=pump(min_load=0.4, min_up="1h", min_down="1h"))
    rig.read("hp", age_s=10, heat_mw=before_mw)
    rig.read("hp", heat_mw=after_mw)
    rig.prices([price] * 24)
    sent = []
    for minute in (15, 30, 45, 59, 60):
        if restart and minute == 30:
            rig.controller = Controller(rig.controller.site, 2, checkpoint=rig.controller.checkpoint())
        rig.now_s = T0 + 60 * minute
        sent.append(rig.cycle(5, hp=after_mw, gas=5 - after_mw)["hp"])
    assert sent == approx([after_mw] * 4 + [before_mw])


@pytest.mark.parametrize("step_s", [-HOUR_S, HOUR_S, DAY_S])
def test_after_a_clock_step_old_readings_are_void_and_fresh_ones_bring_control_back(step_s):
    rig = cheap_at_noon()
    rig.now_s += step_s
    assert rig.cycle() == {}
    assert at(rig, rig.now_s + 10) == approx({"eb": 0, "gas": 5})
    assert rig.setpoints["eb"].valid_until_s == rig.now_s + 120
    assert rig.controller.status.state == "running"


@pytest.mark.parametrize("step_s", [-20, 20])
def test_a_small_clock_step_interrupts_nothing(step_s):
    rig = cheap_at_noon()
    assert at(rig, rig.now_s + step_s) == approx({"eb": 5, "gas": 0})


def test_after_a_step_back_newer_prices_still_win():
    rig = cheap_at_noon()
    at(rig, NOON - HOUR_S)
    rig.now_s += 10
    rig.prices([20] * 24)
    assert at(rig, rig.now_s)["eb"] == approx(5)


@pytest.mark.parametrize("step_s", [-5, -HOUR_S])
def test_an_override_from_now_stays_in_force_when_the_clock_goes_back(step_s):
    rig = cheap_at_noon()
    rig.send(AddDirective(SIGNED, "override", "eb", None, NOON + HOUR_S, 2))
    assert at(rig, rig.now_s + step_s)["eb"] == 2
    rig.controller = Controller(rig.controller.site, 2, checkpoint=rig.controller.checkpoint())
    assert at(rig, rig.now_s + 1)["eb"] == 2


def test_a_clock_that_jumps_ahead_and_back_loses_no_prices_and_moves_no_outage():
    rig = cheap_at_noon()
    rig.send(AddDirective(SIGNED, "outage", "eb", NOON + 1800, NOON + 2700))
    at(rig, NOON + 2000)
    at(rig, NOON + 365 * DAY_S)
    assert [at(rig, NOON + second)["eb"] for second in (120, 1800, 2700)] == approx([5, 0, 5])


def test_a_step_back_does_not_lengthen_a_run_time_by_more_than_itself():
    rig = quarterly(NOON, hp=pump(min_load=0.4, min_down="15min"))
    rig.prices([20] * 24)
    rig.read("hp", age_s=10, heat_mw=5)
    rig.read("hp", heat_mw=0)
    sent = []
    for rig.now_s in (T0, T0 + 899, T0 + 900):
        sent.append(rig.cycle(5, hp=0, gas=5)["hp"])
    assert sent == approx([0, 0, 5])


@pytest.mark.parametrize("by_s", [70, -70])
def test_a_known_step_of_our_clock_changes_no_run_time_and_no_expiry_at_the_device(by_s):
    rig = quarterly(NOON, hp=pump(min_load=0.4, min_up="10min"))
    rig.prices([500] * 24)
    rig.read("hp", age_s=10, heat_mw=0)
    rig.cycle(5, hp=4, gas=1)
    rig.send(AddDirective(SIGNED, "outage", "hp", None, NOON + DAY_S))
    rig.now_s += by_s
    rig.send(ClockStepped(by_s))
    sent = []
    for _ in range(10):
        rig.now_s += 60
        for source, values in {
            "site": {"heat_load_mw": 5},
            "hp": {"heat_mw": 4},
            "gas": {"heat_mw": 1},
        }.items():
            assert rig.read(source, age_s=by_s, **values) == []
        sent.append(rig.cycle()["hp"])
        assert rig.setpoints["hp"].clock_offset_s == -by_s
    assert sent == approx([4] * 9 + [0])
