"""The room that each kind holds. Far more is sold than fits, so what is held is all the room there is."""

import pytest
from pydantic import ValidationError

from heatpilot.model.snapshot import AssetState
from tests.support.planning import check, heat, hold, make_plan, running, stopped
from tests.support.providers import DOWN, UP, battery, fleet, heaters, selling, shiftable
from tests.support.sites import T0, chp, electric, gas, make_site, pump, store

FLAT = [50] * 4


def held(site, direction, sold_mw=50, load=20, step=0, prices=FLAT, **known):
    sold = [sold_mw * (index == step) for index in range(len(prices))]
    plan = make_plan(site, prices, load, **{f"reserve_r_{direction}_mw": sold}, **known)
    check(plan.unmet_mw, 0)
    return sold_mw - plan.series[f"r/lacking_{direction}_mw"][step]


@pytest.mark.parametrize(
    ("direction", "step", "expected_mw"),
    [
        # 4 MWh give 3.2 at the terminals, over two hours. It cannot charge before the first step.
        ("up", 0, 1.6),
        ("down", 0, 6 / 0.9 / 2),
        # Later it is full at both ends of the step.
        ("up", 2, 10 * 0.8 / 2),
        # Discharging d MW leaves 5 + d of power, and begins the step with d / 0.8 MWh.
        ("down", 2, 5 + (10 / 1.8 - 5) / (1 + 1 / 0.8 / 1.8)),
    ],
)
def test_a_battery_holds_what_its_level_and_its_efficiencies_last_for(direction, step, expected_mw):
    site = selling(["b"], duration="2h", b=battery(), gas=gas())
    check(held(site, direction, step=step), expected_mw)


def test_a_battery_keeps_its_power_free_at_any_price():
    site = selling(["b"], b=battery(capacity_mwh=100, initial_mwh=50), gas=gas())
    plan = make_plan(site, [-500, 900, -500, 900, *FLAT], 20, **{UP: 2, DOWN: 1})
    check(plan.assets["b"]["electricity_mw"][:4], [4, -3, 4, -3])


def test_each_product_needs_energy_for_its_own_time():
    # FCR-D must last 20 minutes, whatever `duration` says. 2 MW of mFRR take 2 of the 3.2 MWh.
    reserves = {
        "r": {"product": "fcr_d", "assets": ["b"], "duration": "5min"},
        "m": {"product": "mfrr", "assets": ["b"]},
    }
    site = make_site({"horizon": "48h"}, tables={"reserves": reserves}, b=battery(power_mw=20), gas=gas())
    plan = make_plan(site, FLAT, 20, **{UP: [3.6, 0, 0, 0], "reserve_m_up_mw": [3, 0, 0, 0]})
    check([plan.series[f"{name}/lacking_up_mw"][0] for name in "rm"], [0, 1])


def test_nothing_is_held_beyond_the_grid_limits():
    limits = {"import_mw": 2.5, "export_mw": 1}
    site = selling(["b"], electricity=limits, b=battery(capacity_mwh=100, initial_mwh=50), gas=gas())
    check([held(site, "up"), held(site, "down")], 3.5)  # from one limit to the other


def test_storage_heating_holds_what_it_charges_and_what_its_tanks_take():
    site = selling(["h"], duration="2h", h=heaters(initial_mwh=3), gas=gas())
    check([held(site, "up", warm_mw=1), held(site, "down", warm_mw=1)], [3 / 2, (10 - 3) / 2])


def test_a_shiftable_load_holds_what_may_wait():
    # It may owe two hours of 2 MW, so it could rest for two hours but not for four.
    site = selling(["s"], duration="4h", s=shiftable(), gas=gas())
    check(held(site, "up", step=2, prices=[50] * 8, cold_mw=2), 2)  # it works 4 MWh ahead first
    check(held(site, "up", prices=[50] * 8, cold_mw=2), 2 / 4)  # the first hour's demand


@pytest.mark.parametrize(
    ("level_mwh", "direction", "expected_mw"),
    [
        (16, "up", (16 - 14) / 2),
        (16, "down", (19 - 16) / 2),  # the last 5 % lie in the thermostats' dead band
        (13, "up", 0),
        # Against draws of 3, a quarter-hour of its power p fits half the room left: p / 4 = (2.1 - p) / 2.
        (19.9, "up", 2.1 / 1.5 - 0.5),
    ],
)
def test_a_fleet_holds_half_of_the_heat_above_what_comfort_needs(level_mwh, direction, expected_mw):
    values = {"level_mwh": level_mwh, "capacity_mwh": 20, "floor_mwh": 14}
    state = AssetState(T0, values | {"least_mw": 0.5, "most_mw": 3, "power_mw": 6})
    site = selling(["f"], f=fleet(2000, loss_w_per_k=0), gas=gas())
    draw_mw = 3 if level_mwh > 19 else 0.6
    check(held(site, direction, states={"f": state}, hot_water_mw=draw_mw), expected_mw, 1e-3)


@pytest.mark.parametrize(("direction", "expected_mw"), [("down", 2 + 0.05), ("up", 1 + 0.05)])
def test_a_chp_unit_answers_fast_through_its_valves(direction, expected_mw):
    # Its fire moves 0.1 MW in aFRR's five minutes. The bypass gives up 2 MW at full fire.
    # The condenser adds 1 MW, for all 10 MW of the heat.
    keys = {"bypass_mw": 2} if direction == "down" else {"condensing_power_mw": 6}
    site = selling(["chp"], "afrr", chp=chp(ramp_mw_per_min=0.02, **keys), gas=gas())
    state = AssetState(T0, {"gross_heat_mw": 10}, running=True)
    # Down, the bypass passes a fifth of the lowered fire. Up, the fire stands 0.1 below its rating.
    lost_mw = 0.02 if direction == "down" else 0.01
    check(held(site, direction, states={"chp": state}), expected_mw - lost_mw)


def test_a_named_store_alone_backs_the_heat():
    assets = {"eb": electric(), "small": store(4, initial_mwh=2), "large": store(100, initial_mwh=50)}
    check(held(selling(["eb"], **assets), "up", load=10), 10)
    check(held(selling(["eb", "small"], **assets), "up", load=10), 2)


def test_what_a_store_keeps_for_a_shortfall_is_not_sold():
    for level_mwh, expected_mw in ((33, 3), (20, 0)):
        site = selling(["eb"], eb=electric(), tank=store(initial_mwh=level_mwh, reserve_mwh=30))
        check(held(site, "up", load=10), expected_mw)


def test_a_cover_counts_unless_its_electricity_would_undo_the_activation():
    # The CHP unit has 4 MW of heat to spare, and generates more as it gives them.
    check(held(selling(["eb"], eb=electric(), chp=chp(4, 2)), "up", load=10), 4)
    check(held(selling(["eb"], eb=electric(), hp=pump(4)), "up", load=10), 0)
    # A CHP unit that is turned down 2 MW loses the 4 MW of heat that the pump can give.
    check(held(selling(["chp"], chp=chp(), hp=pump(4)), "down", load=10), 2)


def test_one_providers_gain_makes_up_for_anothers_loss():
    # The boiler drops 6 MW of heat as the CHP unit adds 6, and 3 MW of electricity.
    check(held(selling(["eb", "chp"], eb=electric(6), chp=chp()), "up", load=6), 6 + 3)


@pytest.mark.parametrize(
    ("keys", "state", "expected_mw"),
    [
        ({}, stopped(), 8),
        ({"ramp_mw_per_min": 0.2}, stopped(), 4 + 2.5),
        ({"start_time": "30min"}, stopped(), 0),
        ({"min_down": "2h"}, stopped(for_h=1), 0),
        ({}, AssetState(T0, {"heat_mw": 0}, start_delay_s=900), 0),
    ],
)
def test_a_boiler_that_is_off_counts_if_it_starts_in_time(keys, state, expected_mw):
    site = selling(["eb"], eb=electric(), gas=gas(8, min_load=0.5, start_cost_eur=1e6, **keys))
    check(held(site, "up", load=10, states={"gas": state}), expected_mw)


def test_a_cover_in_an_outage_gives_nothing():
    site = selling(["eb"], eb=electric(), gas=gas(8))
    check(held(site, "up", load=10, holds={"gas": (hold(0, 1, None),)}), 0)


def test_a_cooler_takes_the_heat_that_an_activation_gains():
    site = selling(["eb"], eb=electric(), cooler={"kind": "cooler", "heat_mw": 3})
    check(held(site, "down", load=2), 3)


def test_products_share_a_ramp():
    # 1 MW in aFRR's five minutes, and 2.5 MW for both in mFRR's twelve and a half.
    reserves = {"r": {"product": "mfrr", "assets": ["eb"]}, "a": {"product": "afrr", "assets": ["eb"]}}
    assets = {"eb": electric(ramp_mw_per_min=0.2), "gas": gas()}
    site = make_site({"horizon": "48h"}, tables={"reserves": reserves}, **assets)
    plan = make_plan(site, [0] * 2, 20, states={"eb": running(10)}, **{UP: 2.5, "reserve_a_up_mw": 1})
    check([plan.assets["eb"]["reserve_up_mw"], heat(plan, "eb")], [[2.5] * 2, [10] * 2])


@pytest.mark.parametrize(
    ("named", "product", "words"),
    [
        (["tank"], "mfrr", "no electric power of its own to offer; add the heat pumps"),
        (["b", "tank"], "mfrr", "none of the others heats the network of 'tank'"),
        (["f"], "fcr_n", "cannot answer the frequency"),
        (["f"], "afrr", "may take 360 s to follow a command, and afrr allows 300"),
    ],
)
def test_assets_that_cannot_hold_it_are_refused(named, product, words):
    with pytest.raises(ValidationError, match=words):
        selling(named, product, b=battery(), f=fleet(10), tank=store(), gas=gas())


def test_a_unit_that_the_plan_ramps_has_that_much_less_ramp_for_an_order():
    # It reaches 2.5 MW in mFRR's time. With 2 MW sold down it may rise by 0.5 in that step, and 8 in another.
    site = selling(["eb"], eb=electric(ramp_mw_per_min=0.2), gas=gas())
    check(heat(make_plan(site, [0] * 2, 20, states={"eb": running(2)}, **{DOWN: [2, 0]}), "eb"), [2.5, 10])
