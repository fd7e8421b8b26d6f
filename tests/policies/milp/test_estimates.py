"""Plans for units that are not as rated. Gas costs 50 EUR/MWh, and an electric boiler's heat the price."""

from dataclasses import replace

import numpy as np
import pytest

from heatpilot.policies.merit import marginal_cost_eur_mwh
from tests.support.planning import check, heat, hold, make_plan, running, stopped
from tests.support.sites import electric, gas, make_site, pump


def boiler_site(**keys):
    return make_site(eb=electric(**keys), gas=gas())


@pytest.mark.parametrize("keys", [{}, {"min_load": 0.5}, {"min_load": 1.0}, {"start_time": "1h"}])
def test_a_unit_is_planned_at_what_it_can_give(keys):
    plan = make_plan(boiler_site(**keys), [0, 0], 12, states={"eb": replace(running(8), capacity_mw=8)})
    check([heat(plan, "eb"), heat(plan, "gas")], [[8, 8], [4, 4]])


def test_a_hold_above_the_capacity_is_planned_at_it():
    states, holds = {"eb": replace(running(8), capacity_mw=8)}, {"eb": (hold(0, 1, 10),)}
    check(heat(make_plan(boiler_site(), [99, 99], 12, states=states, holds=holds), "eb"), [8, 0])


def test_the_merit_order_goes_by_the_estimated_capacity():
    site, series = boiler_site(), {"price_eur_mwh": np.full(2, 20.0), "heat_load_mw": np.array([7.0, 9.0])}
    states = {"eb": replace(running(8), capacity_mw=8)}
    check(marginal_cost_eur_mwh(site, "main", series, site.assets, states=states), [20, 50])


def test_a_ramp_continues_from_the_last_command():
    state = replace(running(3), last_command={"heat_mw": 5.0})
    check(
        heat(make_plan(boiler_site(ramp_mw_per_min=2 / 60), [0, 0], 12, states={"eb": state}), "eb"), [7, 9]
    )


@pytest.mark.parametrize("unit", [electric, pump, lambda **keys: gas(heat_mw=10, fuel_eur_mwh=1, **keys)])
@pytest.mark.parametrize(
    ("start_time", "minute", "expected"),
    [("1h", 0, [0, 10, 10]), ("6min", 0, [9, 10, 10]), ("6min", 30, [8, 10, 10]), ("1h", 15, [0, 7.5, 10])],
)
def test_a_start_costs_only_its_own_time(unit, start_time, minute, expected):
    site = make_site(unit=unit(min_load=0.5, start_time=start_time), gas=gas())
    check(heat(make_plan(site, [0] * 3, 12, minute=minute), "unit"), expected)


def test_a_later_start_gives_the_rest_of_its_step():
    plan = make_plan(boiler_site(min_load=0.5, start_time="6min"), [500, 0, 0], 12)
    check([plan.assets["eb"]["running"], heat(plan, "eb")], [[0, 1, 1], [0, 9, 10]])


def test_a_unit_that_nothing_can_stand_in_for_is_ready_before_its_step():
    # Started at 02:00 it could give the mean of 8 MW, but the first six minutes would be short.
    site = make_site(eb=electric(min_load=0.5, start_time="6min"), gas=gas(heat_mw=10))
    plan = make_plan(site, [500] * 3, [10, 10, 18])
    check(heat(plan, "eb"), [0, 4.5, 8])


@pytest.mark.parametrize("keys", [{}, {"min_load": 0.5}, {"min_load": 0.5, "start_time": "6min"}])
@pytest.mark.parametrize(("delay_s", "expected"), [(1800, [7.5, 10]), (5400, [0, 7.5]), (900, [10, 10])])
def test_heat_is_not_counted_on_during_a_start_delay_that_was_seen(keys, delay_s, expected):
    state = replace(running(0, for_h=0.25), start_delay_s=delay_s)
    plan = make_plan(boiler_site(**keys), [0, 0], 12, states={"eb": state})
    check(heat(plan, "eb"), expected)
    check(plan.assets["eb"].get("running", 1), 1)


def test_a_late_unit_steps_to_its_minimum_load_and_then_ramps():
    site, state = boiler_site(min_load=0.5, ramp_mw_per_min=1 / 60), running(0, for_h=0)
    plan = make_plan(site, [0] * 3, 12, states={"eb": replace(state, start_delay_s=3600)})
    check(heat(plan, "eb"), [0, 5, 6])


def test_a_start_delay_does_not_put_off_the_start():
    state = replace(stopped(), start_delay_s=3600)
    check(make_plan(boiler_site(min_load=0.5), [0, 0], 12, states={"eb": state}).assets["eb"]["running"], 1)
