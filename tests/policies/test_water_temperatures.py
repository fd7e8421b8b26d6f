"""Producers at other temperatures than their rated ones. Every figure is worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from heatpilot.accounting.costs import asset_costs
from heatpilot.accounting.ledger import Ledger
from heatpilot.controller.planning.quotas import QuotaWatch
from heatpilot.forecasts.window import make_window
from heatpilot.model.conditions import derive
from heatpilot.model.time import HOUR_S
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.rough import flaws_of
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.twins.base import TWINS, Tick
from tests.support.networks import pipes
from tests.support.planning import check, heat, make_plan, make_snapshot, running
from tests.support.rig import Rig
from tests.support.sites import T0, chp, curve, gas, make_data, make_site, pump, store

both = pytest.mark.parametrize("policy", ["milp", "rules"])

# Its 15 MW of fuel give 10 MW of heat and 5 of power at 80 °C, 11 and 4 at 100 °C, and 9.5 and 5.5 at 70 °C.
STEAM = {"power_per_supply_k": 0.01, "rated_supply_c": 80}
AT_80_100_70 = {"outdoor_c": [0, -20, 10]}
# The same fire gives 1.25 of its rated heat at 30 °C, and 5/6 of it at 60 °C.
CONDENSING = {"flue_gas_gain": [[30, 0.5], [40, 0.2], [60, 0]], "rated_return_c": 40}
POINTS = [[0.2, 0.5], [0.6, 0.6], [1, 0.8]]  # it burns 4, 10 and 12.5 MW for 2, 6 and 10 MW


def twin_of(site, name, command, **water_c):
    twin = TWINS[site.assets[name].kind](name, site.assets[name], site)
    conditions = derive(site, {f"main/{key}": value for key, value in water_c.items()}, T0)
    twin.begin(Tick(T0, HOUR_S, conditions), command)
    return twin


@both
def test_a_hotter_supply_turns_electricity_into_heat(policy):
    site = make_site(tables=curve(), chp=chp(**STEAM), gas=gas())
    plan = make_plan(site, [10] * 3, [10, 5.5, 10], policy=policy, **AT_80_100_70)
    check(heat(plan, "chp"), [10, 5.5, 9.5])
    check(plan.assets["chp"]["electricity_mw"], [-5, -2, -5.5])
    check(plan.assets["chp"]["fuel_mw"], [15, 7.5, 15])
    check(plan.cost_eur, 37.5 * 20 - 12.5 * 10 + 0.5 * 50)


@pytest.mark.parametrize("supply_c", [20, 70, 100, 200])
def test_a_turbine_keeps_its_total_efficiency_at_any_supply(supply_c):
    unit = make_site(tables=curve(), chp=chp(efficiency=0.9, **STEAM)).assets["chp"]
    offer = unit.offer({"main/supply_c": supply_c})
    assert (1 - offer.electricity_per_heat) / offer.fuel_per_heat == approx(0.9)
    assert offer.electricity_per_heat < 0


def test_full_condensing_gives_the_same_electricity_for_its_fuel_at_any_supply():
    site = make_site(tables=curve(), chp=chp(condensing_power_mw=7, **STEAM))
    plan = make_plan(site, [100] * 3, 0, **AT_80_100_70)
    check(plan.assets["chp"]["fuel_mw"], [15, 150 / 11, 15])
    check(plan.assets["chp"]["electricity_mw"], [-7, -70 / 11, -7])


def test_a_cooler_gains_no_electricity_at_any_supply():
    site = make_site(tables=curve(), chp=chp(condensing_power_mw=5, **STEAM))
    plan = make_plan(site, [100] * 3, 0, **AT_80_100_70)
    check(plan.assets["chp"]["electricity_mw"], [-5, -40 / 11, -5.5])


def test_the_bypass_takes_no_more_than_the_turbine_makes():
    site = make_site(tables=curve(100), chp=chp(bypass_mw=5, **STEAM))
    plan = make_plan(site, [0], 7.5)
    check(plan.assets["chp"]["gross_heat_mw"], 5.5)
    check(plan.assets["chp"]["electricity_mw"], 0)
    twin = twin_of(site, "chp", {"gross_heat_mw": 5.5, "bypass_mw": 2.75})
    assert (twin.heat_mw, twin.electricity_mw, twin.fuel_mw) == approx((7.5, 0, 7.5))


def test_the_twin_condenses_at_the_true_supply():
    # Half fire at 100 °C, with half of its heat condensed: halfway from 2 to 3.5 MW.
    site = make_site(tables=curve(80), chp=chp(condensing_power_mw=7, **STEAM))
    twin = twin_of(site, "chp", {"gross_heat_mw": 5.5, "condenser_mw": 2.75}, supply_c=100)
    assert (twin.heat_mw, twin.electricity_mw, twin.fuel_mw) == approx((2.75, -2.75, 7.5))


@both
@pytest.mark.parametrize(("return_c", "heat_mw", "fuel_mw"), [(30, 12, 9.6), (40, 12, 12), (60, 10, 12)])
def test_a_colder_return_gives_more_heat_from_the_same_fuel(policy, return_c, heat_mw, fuel_mw):
    site = make_site(tables=curve(80, return_c=return_c), wood=gas(12, 10, **CONDENSING), gas=gas())
    plan = make_plan(site, [0], 20, policy=policy)
    check(heat(plan, "wood"), heat_mw)
    check(plan.assets["wood"]["fuel_mw"], fuel_mw)
    check(plan.cost_eur, 10 * fuel_mw + 50 * (20 - heat_mw))


@both
@pytest.mark.parametrize(("return_c", "heat_mw"), [(30, 5), (60, 0)])
def test_the_return_changes_the_merit_order(policy, return_c, heat_mw):
    site = make_site(tables=curve(80, return_c=return_c), wood=gas(10, 45, **CONDENSING), gas=gas())
    check(heat(make_plan(site, [0], 5, policy=policy), "wood"), heat_mw)


def test_a_flue_gas_condenser_leaves_the_electricity_of_the_fire_as_it_is():
    # At 100 °C and 30 °C its 15 MW of fuel give 12.5 + 1 MW of heat and 4 of electricity.
    unit = make_site(tables=curve(), chp=chp(**STEAM, **CONDENSING)).assets["chp"]
    offer = unit.offer({"main/supply_c": 100, "main/return_c": 30})
    assert (offer.fuel_per_heat, offer.electricity_per_heat) == approx((15 / 13.5, -4 / 13.5))


@both
def test_a_part_load_table_moves_with_the_return_in_plan_twin_and_accounts(policy):
    wood = gas(10, 10, min_load_mw=2, efficiency=POINTS, upkeep_eur_mwh=1, **CONDENSING)
    site = make_site(tables=curve(80, return_c=30), wood=wood)
    plan = make_plan(site, [0] * 3, [2, 4, 10], policy=policy)
    check(plan.assets["wood"]["fuel_mw"], [3.2, 5.6, 10])
    check(plan.cost_eur, 188 + 16)
    twin = twin_of(site, "wood", {"heat_mw": 4}, return_c=60)
    assert (twin.fuel_mw, twin.finish()) == approx((8.4, 88))
    asset, warm = site.assets["wood"], {"main/return_c": 60, "price_eur_mwh": 0}
    flows, costs = asset_costs(asset, asset.actuators(warm), {"heat_mw": 4}, warm, 1, started=False)
    assert (flows["fuel_mw"], costs["fuel_eur"], costs["upkeep_eur"]) == approx((8.4, 84, 4))


@both
def test_a_unit_that_is_only_on_or_off_still_runs_at_a_warm_return(policy):
    site = make_site(tables=curve(80, return_c=60), wood=gas(10, 10, min_load=1, **CONDENSING), gas=gas())
    check(heat(make_plan(site, [0], 20, policy=policy), "wood"), 10)


@pytest.mark.filterwarnings("error")  # cvxpy only warns of a product of two parameters
@pytest.mark.parametrize("objective", [{"co2_eur_t": 10}, {"kind": "cash_flow"}])
def test_an_objective_can_price_its_fuel_and_electricity(objective):
    site = make_site(
        tables=curve(100, sales_eur_mwh=40) | {"objective": objective}, chp=chp(co2_t_mwh=0.2, **STEAM)
    )
    check(make_plan(site, [10], 5.5).co2_t, 1.5)


def test_an_imposed_return_outranks_a_measured_one_and_that_the_table():
    site = make_site(tables=curve(80, return_c=40), gas=gas())
    given = [{}, {"return_c": 50}, {"return_c": 50, "main/return_c": 45}]
    assert [derive(site, series, T0)["main/return_c"] for series in given] == [40, 50, 45]


def test_a_measured_return_leaves_the_limits_of_the_network_kind_alone():
    site = make_site(tables=curve(80, return_c=40), gas=gas(), pipes=pipes(model="transport", max_lower_k=10))
    series, values = {"heat_load_mw": 100}, {"supply_c": 80}
    usual, warm = (derive(site, series | more, T0) for more in ({}, {"return_c": 75}))
    estimates = [site.assets["pipes"].estimate(values, {}, conditions, T0) for conditions in (usual, warm)]
    assert estimates[0] == estimates[1]


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_the_books_count_fuel_at_the_measured_return(mode):
    rig, ledger = (
        Rig(make_site(tables=curve(80, return_c=40), wood=gas(12, 10, mode=mode, **CONDENSING))),
        Ledger(),
    )
    rig.prices([20] * 48)
    for _ in range(61):
        rig.read("site", return_c=60)
        rig.cycle(5, wood=5)
        ledger.add(rig.controller.last_cycle, rig.controller.plan)
        rig.now_s += 60
    assert ledger.accounts[0].running_eur == approx(60)


def test_a_quota_is_counted_at_the_measured_return():
    fuels = {"wood": {"price_eur_mwh": 10, "quota": [{"from": "2026-01-01", "to": "2026-12-31", "mwh": 100}]}}
    wood = gas(12, None, fuel="wood", **CONDENSING)
    site, watch = make_site(tables=curve(80) | {"fuels": fuels}, wood=wood), QuotaWatch({}, T0)
    watch.observe(site, T0 + HOUR_S, HOUR_S, {"wood": running(5)}, {"return_c": 60})
    assert watch.left_mwh(site, T0 + HOUR_S) == approx({"wood": 94})


def test_a_heat_pump_follows_an_imposed_supply_in_plan_guard_and_twin():
    unit = pump(10, [[0, 70, 4], [0, 90, 2]], source_c=0, capacity_mw=[[0, 70, 10], [0, 90, 6]])
    site = make_site(tables=curve(70), hp=unit, gas=gas(), pipes=pipes(0.001, max_raise_k=20, mode="manual"))
    window = make_window(make_snapshot(site, [30], 50))
    window = replace(window, series={**window.series, "main/supply_c": np.array([80.0])})
    plan = Planner().prepare(window.snapshot.site).plan("1", window)
    check([heat(plan, "hp"), plan.assets["hp"]["electricity_mw"]], [[8], [8 / 3]])
    rig = Rig(site)
    rig.prices([20] * 48)
    rig.read("pipes", supply_c=80)
    assert rig.cycle(50, hp=8, gas=42)["hp"] == approx(8)
    assert rig.controller.last_cycle.inputs.actuators["hp"][0].electricity_per_unit == approx(1 / 3)
    twin = twin_of(site, "hp", {"heat_mw": 10}, supply_c=80)
    assert (twin.heat_mw, twin.electricity_mw) == approx((8, 8 / 3))


def test_a_rough_plant_meets_its_load_and_keeps_its_energy_balance():
    unit = chp(condensing_power_mw=7, bypass_mw=5, min_load=0.3, **STEAM)
    site = make_site(
        tables=curve(return_c=60), chp=unit, wood=gas(6, 10, **CONDENSING), gas=gas(), tank=store(20)
    )
    data = make_data([0, 0, 30, 30, 150, 150] * 8, 16, outdoor_c=[10, 0, -10, -20, -10, 0] * 8)
    simulation = Simulation(site, data, T0, T0 + 6 * HOUR_S, 300.0, True, flaws=flaws_of(site, "rough", 1))
    run_closed_loop(simulation, "milp")
    run = simulation.record()
    assert run.limit_violations == 0
    assert run.totals["unmet_mw"].sum() == approx(0, abs=1e-6)
    assert run.assets["wood"]["heat_mw"].max() <= 5 + 1e-6
    assert run.assets["wood"]["running_cost_eur"].sum() == approx(
        12 * run.assets["wood"]["heat_mw"].sum(), rel=0.03
    )


@pytest.mark.parametrize(
    ("unit", "tables", "words"),
    [
        (chp(power_per_supply_k=0.003), curve(), "set rated_supply_c"),
        (chp(**STEAM), {}, "set supply_curve"),
        (gas(**CONDENSING), {}, "set supply_curve"),
        (gas(rated_return_c=40), curve(), "set both"),
        (gas(**CONDENSING | {"flue_gas_gain": [[35, 20], [60, 2]]}), curve(), "shares from 0 to 0.5"),
        (gas(**CONDENSING | {"flue_gas_gain": 0.2}), curve(), "two or more points"),
        (gas(**CONDENSING | {"flue_gas_gain": [[35, 0.1], [60, 0.2]]}), curve(), "would gain more"),
    ],
)
def test_keys_that_cannot_work_are_refused(unit, tables, words):
    with pytest.raises(ValidationError, match=words):
        make_site(tables=tables, unit=unit)
