"""Hand-worked optima of a network as a store, and with transport delay."""

import math

import cvxpy as cp
import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from heatpilot.model.snapshot import AssetState
from tests.support.networks import MWH_PER_K, pipes
from tests.support.planning import TRIPPED, check, heat, hold, level, make_plan
from tests.support.sites import T0, curve, electric, gas, make_site, pump, store

NO_END_VALUE = {"objective": {"value_stored_heat": False}}


def site(net, supply_c=70, control=None, top_up=False, **assets):
    assets = assets or {"eb": electric(9000), "gas": gas(9000)}
    return make_site(control, tables=curve(supply_c, top_up=top_up) | NO_END_VALUE, net=net, **assets)


def ideal(**keys):
    return pipes(model="store", **keys)


@pytest.mark.parametrize(
    ("keys", "level_mwh", "supply_c"),
    [({}, 1191.7, 85), ({"max_supply_c": 80}, 794.4, 80), ({"ramp_k_per_h": 5}, 397.2, 75)],
)
def test_the_store_fills_to_its_limit(keys, level_mwh, supply_c):
    plan = make_plan(site(ideal(**keys)), [0, 100], 2000)
    check(plan.assets["net"]["level_mwh"], [level_mwh, 0], 0.05)
    check(plan.assets["net"]["supply_c"], [supply_c, 70])
    assert plan.cost_eur == approx((2000 - level_mwh) * 50, abs=3)


def test_quarter_hours_scale_the_ramp_and_the_energy():
    plan = make_plan(site(ideal(ramp_k_per_h=8), control={"step": "15min"}), [0, 100], 2000)
    check(heat(plan, "net"), [-8 * MWH_PER_K, 8 * MWH_PER_K])


def test_the_ramp_binds_on_the_curve_and_the_raise_together():
    plan = make_plan(site(ideal(ramp_k_per_h=5), None), [0, 100, 100], 2000, outdoor_c=[0, 3, 3])
    check(plan.assets["net"]["supply_c"], [85, 80, 77])


def test_the_store_loses_heat():
    plan = make_plan(site(ideal(loss_mw_per_k=0.1 * MWH_PER_K)), [0, 100], 2000)
    assert heat(plan, "net")[1] == approx(1191.66 * math.exp(-0.1), abs=0.01)


def test_a_heat_pump_fills_only_to_its_outlet_however_long_it_has():
    units = {"hp": pump(9000, max_outlet_c=90), "eb": electric(9000), "gas": gas(9000)}
    plan = make_plan(site(ideal(), 80, **units), [10, 10, 1000], [0, 0, 2000])
    assert (heat(plan, "hp").sum(), heat(plan, "eb").sum()) == approx((794.44, 397.22), abs=0.01)
    plan = make_plan(site(ideal(), 80, **units), [10, 10, 1000], [0, 0, 2000], states={"net": level(900)})
    assert (heat(plan, "hp").sum(), heat(plan, "eb").sum()) == approx((0, 291.66), abs=0.01)


@pytest.mark.parametrize(("precedence", "cost_eur"), [(False, 50_000), (True, 65_000)])
def test_precedence_spends_stored_heat_before_any_fuel(precedence, cost_eur):
    units = {"eb": electric(500), "gas": gas(500), "oil": gas(500, 80)}
    plan = make_plan(site(ideal(precedence=precedence), **units), [0, 100, 100], [0, 500, 1000])
    assert plan.cost_eur == approx(cost_eur)


def papers_cost_eur(price, load, curve_c, initial_mwh):
    """The model with one variable for each flow and plain big-M rules, written apart from the product's."""
    hp, hp_net, hp_tank, eb, eb_net, eb_tank, out, tank_out, fuel = cp.Variable((9, 12), nonneg=True)
    net, tank = cp.Variable(13, bounds=[0, 15 * MWH_PER_K]), cp.Variable(13, bounds=[0, 900])
    empty, fits = cp.Variable(12, boolean=True), cp.Variable(12, boolean=True)
    pumped, boiled = hp + hp_net + hp_tank, eb + eb_net + eb_tank
    rules = [
        *(net[0] == initial_mwh, net[1:] == net[:-1] + hp_net + eb_net - out),
        *(tank[0] == 0, tank[1:] == tank[:-1] + hp_tank + eb_tank - tank_out),
        hp + eb + out + tank_out + fuel == load,
        *(pumped <= 1000, boiled <= 800, hp_tank + eb_tank <= 200),
        *(hp <= 1e4 * (curve_c <= 90), tank_out <= 200 * (curve_c <= 90)),
        *(hp_net <= 1e4 * fits, hp_net <= MWH_PER_K * (90 - curve_c) - net[:-1] + 1e4 * (1 - fits)),
        *(fuel + tank_out <= 1e4 * empty, net[1:] <= 1e4 * (1 - empty)),
    ]
    cost = price @ (pumped / 3 + boiled) + 50 * cp.sum(fuel)
    return cp.Problem(cp.Minimize(cost), rules).solve(cp.HIGHS, mip_rel_gap=0)


@pytest.mark.parametrize("seed", range(6))
def test_the_tight_formulation_has_the_optimum_of_the_plain_one(seed):
    random = np.random.default_rng(seed)
    price, load, outdoor_c = random.uniform((0, 300, -13), (200, 1500, 8), (12, 3)).T
    units = {"hp": pump(1000, 3, max_outlet_c=90), "eb": electric(800), "gas": gas(9000)}
    units["tank"] = store(900, 200, top_c=90, initial_mwh=0)
    plant = site(ideal(precedence=True, max_supply_c=200), None, {"gap": 0}, **units)
    plan = make_plan(plant, list(price), list(load), outdoor_c=list(outdoor_c), states={"net": level(500)})
    assert plan.cost_eur == approx(papers_cost_eur(price, load, 80 - outdoor_c, 500), rel=1e-5)


@pytest.mark.parametrize("load", [700, 1400])
def test_sent_heat_comes_back_after_volume_over_flow(load):
    plant = site(pipes(max_raise_k=1), control={"step": "15min"})
    plan = make_plan(plant, [100] * 96, load, holds={"net": (hold(0, 0.25, 71), hold(0.25, 24, None))})
    back_mw = heat(plan, "net") + load / 35 * (np.arange(96) == 0)
    assert back_mw.sum() == approx(load / 35, rel=1e-3)
    assert back_mw @ np.arange(96) / back_mw.sum() / 4 == approx(MWH_PER_K * 35 / load, rel=0.03)


def test_transport_raises_ahead_of_dear_hours_but_not_for_a_small_gain():
    assert make_plan(site(pipes()), [0] * 2 + [100] * 10, 1400).assets["net"]["supply_c"][1] == approx(85)
    check(make_plan(site(pipes()), [47] * 2 + [100] * 10, 1400).assets["net"]["supply_c"], 70)


def test_transport_borrows_in_dear_hours_and_pays_back_within_the_horizon():
    plan = make_plan(site(pipes(max_raise_k=0, max_lower_k=4)), [100] * 2 + [0] * 10, 1400)
    assert plan.assets["net"]["supply_c"][0] == approx(66)
    assert 0.85 < heat(plan, "net")[0] / (4 * 1400 / 35) < 1  # the nearest customers feel it within the hour
    assert heat(plan, "net").sum() == approx(0, abs=1)


@pytest.mark.parametrize("price", [[100] * 12, [10] * 10 + [100] * 2])
def test_neither_the_horizons_end_nor_lower_losses_are_a_reason_to_lower(price):
    plant = site(pipes(max_raise_k=0, max_lower_k=4, loss_mw_per_k=8))
    check(make_plan(plant, price, 1400).assets["net"]["supply_c"], 70)


@pytest.mark.parametrize(
    ("keys", "lowest_c"),
    [
        ({}, 66),
        ({"min_customer_c": 68}, 68),
        ({"min_customer_c": 70, "loss_mw_per_k": 1}, 70),
        # 1000 MW at 35 K flow with 28.6 MW/K, and the farthest customer is 1.7 volumes away.
        ({"min_customer_c": 65, "loss_mw_per_k": 1}, 8 + 57 * math.exp(1.7 * 35 / 1000)),
        ({"max_flow_m3_h": 50_000}, 35 + 1960 / (50_000 * 4.2 / 3600)),
    ],
)
def test_the_customers_limits_bound_the_plan_and_the_guards_range(keys, lowest_c):
    """Both leave room for a load of 1400 MW to change by a factor of 1.4."""
    plant = site(pipes(max_raise_k=0, max_lower_k=4, **keys))
    check(
        make_plan(plant, [0] * 3, 1400, holds={"net": (hold(0, 3, 50),)}).assets["net"]["supply_c"], lowest_c
    )
    conditions = {"main/curve_c": 70, "main/return_c": 35, "main/load_mw": 1400}
    assert plant.assets["net"].actuators(conditions)[0].low == approx(lowest_c)


@pytest.mark.parametrize("other", [store(top_c=78), pump(max_outlet_c=78)])
def test_transport_shuts_out_no_tank_and_no_heat_pump(other):
    plan = make_plan(site(pipes(), eb=electric(9000), gas=gas(9000), other=other), [0] * 2 + [100] * 10, 1400)
    assert plan.assets["net"]["supply_c"].max() == approx(78)


@pytest.mark.parametrize(("rating", "top_c"), [({}, 85), ({"rated_source_c": 50, "rated_supply_c": 70}, 70)])
def test_transport_counts_the_worse_cop(rating, top_c):
    """At 60 EUR/MWh and 20 K of lift, a kelvin costs 1.4 EUR on each of 1400 MWh, and stores 40 MWh."""
    plant = site(pipes(), hp=pump(9000, 2, **rating), gas=gas(9000))
    assert make_plan(plant, [60] * 2 + [900] * 10, 1400).assets["net"]["supply_c"].max() == approx(top_c)


@pytest.mark.parametrize("model", ["store", "transport"])
def test_holds_and_trips_are_followed_at_the_ramp(model):
    plant = site(pipes(4, model=model))
    plan = make_plan(plant, [0] * 5, 2000, holds={"net": (hold(0, 3, 80), hold(3, 5, None))})
    check(plan.assets["net"]["supply_c"], [74, 78, 80, 76, 72])
    check(make_plan(plant, [0, 100], 2000, states={"net": TRIPPED}).assets["net"]["supply_c"], 70)


@pytest.mark.parametrize("keys", [{}, {"model": "store"}, {"model": "store", "precedence": True}])
def test_there_is_a_plan_from_an_overfull_network_and_a_curve_faster_than_the_ramp(keys):
    hot = AssetState(T0, {"supply_c": 125, "level_mwh": 2500})
    plant = site(pipes(1, **keys), None)
    plan = make_plan(plant, [50] * 4, [900, 0, 900, 900], outdoor_c=[0, -30, 10, -30], states={"net": hot})
    assert plan.status == "optimal"


def test_rules_return_to_the_curve_and_count_what_comes_back():
    raised = AssetState(T0, {"supply_c": 80, "level_mwh": 10 * MWH_PER_K})
    plan = make_plan(site(pipes(4)), [0, 100] * 6, 1400, policy="rules", states={"net": raised})
    check(plan.assets["net"]["supply_c"], [76, 72] + [70] * 10)
    assert heat(plan, "net").sum() == approx(794.4, rel=0.01)
    check(heat(plan, "net") + heat(plan, "eb") + heat(plan, "gas"), 1400)


@pytest.mark.parametrize(
    ("tables", "assets", "message"),
    [
        ({}, {"net": pipes()}, "set supply_curve"),
        (curve(), {"net": pipes(), "more": pipes()}, "assets.more.network: net already sets"),
        (curve(), {"net": pipes(max_supply_c=100)}, "curve reaches 110"),
        (curve(), {"net": pipes(precedence=True)}, 'set model = "store"'),
        (curve(), {"net": pipes(max_lower_k=18)}, "at most 17.5"),
        (curve(), {"net": pipes(max_lower_k=1, model="store")}, "cannot lend"),
        (curve(), {"net": pipes(min_customer_c=111)}, "reaches only 110"),
        (curve(), {"net": {"kind": "network", "volume_m3": 1}}, "ramp_k_per_h"),
    ],
)
def test_a_site_that_cannot_work_is_refused(tables, assets, message):
    with pytest.raises(ValidationError, match=message):
        make_site(tables=tables, gas=gas(), **assets)
