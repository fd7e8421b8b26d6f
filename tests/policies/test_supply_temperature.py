"""Hand-worked optima of a pipe network's supply.

One pipe holds 1 MWh/K and feeds all customers. They return 40 °C whatever they get, and need 60.
So 20 MW at 60 °C flow at 1 MW/K, and take an hour.
"""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pytest import approx

from heatpilot.markets.bid_job import BidJob, work_out
from heatpilot.model.network import fatigue
from heatpilot.model.network.course import BY_CURVE, BY_FLOW, BY_OTHER, BY_RAMP
from heatpilot.model.network.priors import RETURN_TERMS
from heatpilot.model.quantities import MWH_PER_M3_K
from heatpilot.model.snapshot import AssetState
from heatpilot.policies.portfolio import Planner
from heatpilot.policies.temperature.least_supply import (
    Demand,
    least_supply_c,
    within_ramp,
)
from tests.markets.test_offers import known
from tests.support.pipe_networks import pipe
from tests.support.planning import TRIPPED, check, heat, hold, make_plan, make_snapshot
from tests.support.sites import T0, chp, curve, electric, gas, make_site, pump, store

LENGTH_M = 1 / MWH_PER_M3_K / (np.pi / 4)
FLAT = [50] * 24
MIDDLE = slice(9, 16)


def main(to="end", loss_mw_per_k=0.0, start="plant", load_share=1):
    loss_w_m_k = loss_mw_per_k * 1e6 / LENGTH_M
    return pipe(start, to, LENGTH_M, 1000, wall_mm=0, loss_w_m_k=loss_w_m_k, load_share=load_share)


def town(units=None, control=None, curve_c=70, tables=None, **keys):
    net = {
        "kind": "pipe_network",
        "ramp_k_per_h": 10,
        "peak_mw": 60,
        "max_flow_m3_h": 5000,
        "pump_mw": 0,
        "confidence": 0.5,
        "critical_points": {"end": 60},
        "pipes": [main()],
        "learnt": {"return_terms": [40] + [0] * (len(RETURN_TERMS) - 1), "pump_terms": [0, 1]},
    }
    tables = curve(curve_c, return_c=40) | {"objective": {"value_stored_heat": False}} | (tables or {})
    return make_site(control, tables=tables, net=net | keys, **(units or {"gas": gas()}))


def supply(plan):
    return plan.assets["net"]["supply_c"]


def least(site, load_mw, confidence=0.5, load_error=0.0):
    one = np.ones(24)
    demand = Demand(one, load_mw * one, 5 * one, 70 * one, load_error * one)
    return least_supply_c(site.assets["net"].model(), demand, 70.0, confidence)


def test_the_ramp_is_begun_early_and_left_slowly():
    wanted_c = np.array([60, 60, 60, 72, 60, 60, 60.0])
    check(within_ramp(wanted_c, 70, np.full(7, 5.0)), [65, 62, 67, 72, 67, 62, 60])
    check(within_ramp(wanted_c, 50, np.full(7, 5.0)), [55, 60, 65, 70, 65, 60, 60])


@pytest.mark.parametrize("control", [None, {"step": "15min"}, {"fine_horizon": "12h", "far_steps": 5}])
def test_the_supply_makes_up_for_the_cooling(control):
    # Sent: 20 - 0.01 (70 - T) MW. T = 8 + 52 exp(0.01 (T - 40) / sent) gives 60.54.
    site = town(control=control, pipes=[main(loss_mw_per_k=0.01)])
    plan = make_plan(site, FLAT * round(3600 / site.control.step_s), 20)
    at, net = plan.grid.index_at(T0 + 10 * 3600), plan.assets["net"]
    assert (net["supply_c"][at], net["end_supply_c"][at]) == approx((60.54, 60), abs=0.06)
    assert (net["heat_mw"][at], net["least_by"][at]) == approx((0.095, 0), abs=0.02)


def test_the_supply_keeps_the_flow_within_its_limit():
    plan = make_plan(town(max_flow_m3_h=1 / MWH_PER_M3_K, pipes=[main(loss_mw_per_k=0.002)]), FLAT, 25)
    check(supply(plan)[MIDDLE], 40 + 25, 0.1)
    check(plan.assets["net"]["least_by"][MIDDLE], BY_FLOW)


def test_the_flow_has_room_for_the_forecasts_error():
    # 25 MW and 2.33 times 10 % more need 30.8 K. The model's doubt of the return adds to that.
    site = town(max_flow_m3_h=1 / MWH_PER_M3_K)
    sure_c, unsure_c = (least(site, 25, 0.99, error).supply_c[12] for error in (0.0, 0.1))
    assert 65 < sure_c < unsure_c
    assert 70.8 < unsure_c < 70.8 + (sure_c - 65)


def test_a_higher_confidence_keeps_more_in_hand_but_doubt_leads_only_to_the_curve():
    site = town(pipes=[main(loss_mw_per_k=0.01)])
    even_c, sure_c = (least(site, 20, confidence).supply_c[12] for confidence in (0.5, 0.99))
    assert sure_c > even_c + 0.3
    # At a tenth of the load the water cools by about 7 K, which an untaught model knows to a third.
    check(least(site, 2, 0.99).supply_c[MIDDLE], 70, 0.1)


def test_a_hot_spell_does_not_raise_the_least_beside_it():
    # Nothing cools, so water at 60 °C serves, however early or late the hot water comes.
    site, one = town(), np.ones(24)
    model, demand = site.assets["net"].model(), Demand(one, 5 * one, 5 * one, 80 * one, 0 * one)
    planned_c = np.array([0] * 10 + [70, 80, 80, 70] + [0] * 10, dtype=float)
    calm_c, beside_c = (least_supply_c(model, demand, 62.0, 0.99, c).supply_c for c in (None, planned_c))
    assert (beside_c - calm_c).max() < 2  # for the slower flow; doubt of the whole front would add over 10


def test_standing_water_is_not_sent_hotter_than_the_curve():
    check(least(town(pipes=[main(loss_mw_per_k=0.01)]), 0, 0.99).supply_c, 70, 0.01)


def test_it_rises_ahead_of_the_need_by_the_waters_delay():
    # The frost comes at 12:00, and the water takes 2 to 3 h. The ramp needs two more.
    site = town(
        critical_points={"end": [[-10, 70], [0, 60]]}, ramp_k_per_h=5, pipes=[main(loss_mw_per_k=1e-3)]
    )
    plan = make_plan(site, FLAT, 10, outdoor_c=[0] * 12 + [-10] * 12)
    net = plan.assets["net"]
    assert net["least_supply_c"][5] < 60.5
    assert supply(plan)[9] > 69
    assert BY_RAMP in net["least_by"][6:9]
    assert net["end_supply_c"][11:].min() > 69.8
    assert np.abs(np.diff(supply(plan))).max() <= 5 + 1e-6


def test_customers_beyond_the_critical_point_are_served_too():
    pipes = [main(loss_mw_per_k=1e-3, load_share=0), main("beyond", 0.009, start="end")]
    plan = make_plan(town(pipes=pipes, min_customer_c=60), FLAT, 20)
    check(supply(plan)[MIDDLE], 60.54, 0.1)
    check(plan.assets["net"]["least_by"][MIDDLE], BY_OTHER)


def test_dear_pumping_pays_for_a_hotter_supply():
    # 0.25 MW at 1 MW/K and 100 EUR/MWh cost 25 (20 / drop)³ EUR/h, and a kelvin loses 0.01 · 150 EUR/h.
    # The slopes meet at a drop of 25.1 K. The plan's pump curve has corners at 23.5 and 28.5 K.
    keys = {"pipes": [main(loss_mw_per_k=0.01)], "max_flow_m3_h": 2 / MWH_PER_M3_K, "pump_mw": 2}
    plan = make_plan(town({"gas": gas(100, 150)}, **keys), [100] * 24, 20)
    check(supply(plan)[MIDDLE], 65.1, 1.7)
    drop_k = supply(plan)[12] - 40
    assert plan.assets["net"]["electricity_mw"][12] == approx(0.25 * (20 / drop_k) ** 3, rel=0.03)


CHEAP_THEN_DEAR = [40] * 10 + [0] + [40] * 13


def test_the_pipes_store_what_the_ramp_allows_while_power_is_cheap():
    plan = make_plan(town({"eb": electric(100)}, ramp_k_per_h=4), CHEAP_THEN_DEAR, 20)
    # What leaves is at most an hour's ramp hotter than what arrives, at about 1 MW/K.
    assert supply(plan)[10] - supply(plan)[9] == approx(4)
    assert heat(plan, "eb")[10] == approx(24, abs=0.4)
    assert heat(plan, "eb")[6:].sum() == approx(18 * 20, abs=0.5)


def test_flat_prices_move_nothing_even_at_the_horizons_end():
    check(supply(make_plan(town({"eb": electric(100)}), FLAT, 20))[6:], 60, 0.1)


HEAT_PUMP = {"cop": [[0, 60, 4], [0, 80, 2]], "source_c": 0}


def test_a_heat_pump_is_planned_at_the_planned_supply():
    plan = make_plan(town({"hp": pump(100, **HEAT_PUMP)}), FLAT, 20)
    check(plan.assets["hp"]["electricity_mw"][MIDDLE], 20 / 4, 0.03)
    assert plan.cost_eur == approx(50 * (heat(plan, "hp") / (10 - plan.series["main/supply_c"] / 10)).sum())


@pytest.mark.parametrize(("keys", "stores"), [({"cop": 4}, True), (HEAT_PUMP, False)])
def test_a_heat_pumps_cop_outweighs_a_small_gain_from_storing(keys, stores):
    # A stored MWh gains 20 / 4 EUR. A kelvin for an hour costs 20 · 200 / 4 · 2.5 % = 25.
    plan = make_plan(town({"hp": pump(100, **keys)}), [200] * 10 + [180] + [200] * 13, 20)
    assert (supply(plan)[6:].max() > 62) == stores


@pytest.mark.parametrize(("share", "stores"), [(0.0, True), (0.008, False)])
def test_a_chp_units_lost_power_outweighs_a_small_gain_from_storing(share, stores):
    # A stored MWh gains 20 / 2 EUR. A kelvin for an hour costs 10 MW · 0.8 % at over 300 EUR/MWh.
    unit = chp(100, 50, 150, **({"power_per_supply_k": share, "rated_supply_c": 60} if share else {}))
    plan = make_plan(town({"chp": unit}), [280] * 10 + [300] + [280] * 13, 20)
    assert (supply(plan)[6:].max() > 62) == stores


@pytest.mark.parametrize(("gain", "is_hot"), [(0.0, False), (0.2, True)])
def test_a_flue_gas_condenser_pays_for_a_cooler_return(gain, is_hot):
    # A kelvin cools the return by 0.3 K and so gains 0.3 % of 1000 EUR/h. It loses 0.7 · 0.01 · 50 EUR/h.
    boiler = gas(flue_gas_gain=[[30, gain], [50, 0]], rated_return_c=40)
    learnt = {"return_terms": [40, -3] + [0] * (len(RETURN_TERMS) - 2)}
    plan = make_plan(town({"gas": boiler}, learnt=learnt, pipes=[main(loss_mw_per_k=0.01)]), FLAT, 20)
    assert (supply(plan)[12] > 65) == is_hot


def test_a_raise_counts_the_capacity_that_a_heat_pump_loses():
    # At 60 °C it has 1 MW to spare, and each kelvin takes as much from it as it sends out.
    rating = {"rated_source_c": 0, "rated_supply_c": 60, "capacity_per_supply_k": 1 / 21}
    plan = make_plan(town({"hp": pump(21, **rating), "gas": gas(100, 90)}), [60] * 10 + [0] + [60] * 13, 20)
    assert heat(plan, "gas")[6:].sum() < 0.5
    assert plan.series["main/supply_c"][10] < 61


@pytest.mark.parametrize(
    "unit", [store(1, 1, top_c=63), pump(1, max_outlet_c=63)], ids=["a tank's top", "a heat pump's outlet"]
)
def test_a_raise_shuts_no_unit_out(unit):
    plan = make_plan(town({"eb": electric(100), "unit": unit}), CHEAP_THEN_DEAR, 20)
    assert supply(plan)[6:].max() == approx(62.5)


@pytest.mark.parametrize(("confidence", "ready_mwh"), [(0.5, 0), (0.99, 2.98)])
def test_the_tank_keeps_heat_ready_for_a_misjudged_load(confidence, ready_mwh):
    # 2.33 times 5 % and 4 % together, of an hour's 20 MWh. Without that, the dear hours empty the tank.
    site = town({"eb": electric(100), "tank": store(50, 30)}, confidence=confidence)
    plan = make_plan(site, [40] * 10 + [60] * 6 + [40] * 8, 20)
    assert plan.assets["tank"]["level_mwh"][15] == approx(ready_mwh, abs=0.01)


def test_heat_comes_before_the_customers_temperature():
    site = town({"hp": pump(100, max_outlet_c=70)}, critical_points={"end": 72})
    plan = make_plan(site, FLAT, 20)
    check(plan.unmet_mw, 0)
    assert supply(plan).max() <= 70 + 1e-6
    check(plan.assets["net"]["least_supply_c"][MIDDLE], 72, 0.1)


def test_a_short_lack_of_heat_is_taken_from_the_pipes():
    plan = make_plan(
        town({"gas": gas(22)}, max_supply_c=60.1, curve_c=60), FLAT, [20] * 12 + [23] + [20] * 11
    )
    check(plan.unmet_mw, 0, 0.02)
    assert supply(plan).min() < 59.5


def test_a_tight_budget_of_cycles_binds():
    prices, used = ([0] * 6 + [200] * 6) * 4, {}
    for budget in (8, 0.002):
        plan = make_plan(town({"eb": electric(100)}, cycles_per_year=budget), prices, 20)
        used[budget] = fatigue.cycles(supply(plan)[12:36]) * 365
    assert used[8] > 0.2
    assert 0.0002 < used[0.002] <= 0.002 * 1.001


def test_a_spent_budget_fills_the_troughs():
    site = town(critical_points={"end": [[-10, 68], [0, 60]]}, cycles_per_year=1)
    spent = {"net": AssetState(T0, {"supply_c": 68, "cycles_used": 1.0})}
    plan = make_plan(site, FLAT, 20, outdoor_c=[0] * 12 + [-10] * 12, states=spent)
    assert supply(plan).min() > 67.9


def test_a_hold_is_reached_at_the_ramp_and_an_outage_is_the_curve():
    holds = {"net": (hold(8, 12, 85), hold(18, 24, None))}
    plan = make_plan(town(pipes=[main(loss_mw_per_k=0.01)]), FLAT, 20, holds=holds)
    check(supply(plan)[10:12], 85)
    check(supply(plan)[19:], 70)
    assert np.abs(np.diff(supply(plan))).max() <= 10 + 1e-6


def test_without_its_readings_it_plans_the_curve():
    site = town({"eb": electric(100)})
    asset, values = site.assets["net"], {}
    reading, conditions = {"supply_c": 70, "return_c": 40, "flow_m3_h": 570}, {"main/curve_c": 70}
    for hour in range(6):  # the critical point says nothing
        values = reading | asset.estimate(reading, values, conditions, T0 + (hour - 5) * 3600)
    for state in (AssetState(T0, values), TRIPPED):
        plan = make_plan(site, CHEAP_THEN_DEAR, 20, states={"net": state})
        check(supply(plan), 70)
        check(plan.assets["net"]["least_by"], BY_CURVE)
    check(supply(make_plan(site, CHEAP_THEN_DEAR, 20, policy="rules")), 70)


def test_a_plan_does_not_depend_on_those_before_it():
    site, used = town({"eb": electric(100), "hp": pump(10, **HEAT_PUMP)}), Planner()
    snapshot = make_snapshot(site, CHEAP_THEN_DEAR, 20, minute=20)
    used.plan("before", replace(make_snapshot(site, CHEAP_THEN_DEAR[::-1], 30), site=snapshot.site))
    check(supply(used.plan("again", snapshot)), supply(Planner().plan("first", snapshot)), 1e-4)


@pytest.mark.parametrize("bids", ["curves", "nested"])
def test_a_bid_buys_what_the_heat_pump_needs_at_the_planned_supply(bids):
    market = {"market": {"bids": bids}}
    site = town({"hp": pump(100, **HEAT_PUMP)}, tables=market)
    snapshot, planner = replace(make_snapshot(site, [50] * 48, 20), bidding=True), Planner()
    bid = work_out(BidJob(snapshot, planner.plan("base", snapshot), date(2026, 1, 6)), planner)
    check([mw for _, mw in bid.periods[12].points], 20 / 4, 0.11)


def test_two_networks_each_get_their_own_supply():
    # Only the one with the electric boiler gains from the cheap hour. The other needs 65 °C, and burns gas.
    net = town().assets["net"].model_dump(exclude_unset=True, by_alias=True) | {"ramp_k_per_h": 4}
    water = {"supply_curve": [[0, 70]], "return_c": 40, "load_share": 0.5}
    site = make_site(
        tables={"networks": {"east": water, "west": water}, "objective": {"value_stored_heat": False}},
        net=net | {"network": "east"},
        eb=electric(100, network="east"),
        other=net | {"network": "west", "critical_points": {"end": 65}},
        gas=gas(network="west"),
    )
    plan = make_plan(site, CHEAP_THEN_DEAR, 40)
    assert supply(plan)[10] - supply(plan)[9] == approx(4)
    assert heat(plan, "eb")[10] == approx(24, abs=0.4)
    check(plan.assets["other"]["supply_c"][6:], 65, 0.1)
    check(heat(plan, "gas")[6:], 20, 0.1)
    check(plan.series["west/supply_c"][6:], 65, 0.1)


def test_a_reserve_is_offered_at_the_planned_supply():
    # At 60 °C the COP is 4, so 20 MW take 5 MW that it can shed. On the curve it would be 6.7.
    prices = {"up_price_series": "up_eur_mw_h"}
    tables = {"reserves": {"r": {"product": "mfrr", "assets": ["hp"], "up_mw": 20, **prices}}}
    site = town({"hp": pump(100, **HEAT_PUMP), "gas": gas()}, {"horizon": "48h"}, tables=tables)
    snapshot, planner = known(site, 50, up=10), Planner()
    (offer,) = work_out(BidJob(snapshot, planner.plan("base", snapshot), date(2026, 1, 6), "r"), planner)
    assert offer.periods[12].steps("up")[-1][0] == 5
