"""The grid, sun and wind, networks, and the marginal cost of heat. Gas costs 50 EUR/MWh."""

import numpy as np
import pytest

from heatpilot.model.series import Series
from tests.support.planning import TRIPPED, check, heat, hold, make_plan, running
from tests.support.sites import T0, electric, gas, make_site, pump, store

PV = {"kind": "pv", "capacity_mw": 10, "series": "pv_mw"}


def output(plan, asset):
    return -plan.assets[asset]["electricity_mw"]


def test_the_fee_counts_on_electricity_bought():
    # 30 + 15 is below gas, 40 + 15 above.
    plan = make_plan(make_site(None, {"fee_eur_mwh": 15}, eb=electric(), gas=gas()), [30, 40], 10)
    check(heat(plan, "eb"), [10, 0])
    check(plan.cost_eur, 450 + 500)


def test_the_import_limit_goes_to_the_best_use_and_is_not_passed_for_heat():
    # Of 7 MW the pump takes 5 and the boiler 2: 12 MW of heat.
    plan = make_plan(make_site(None, {"import_mw": 7}, hp=pump(), eb=electric()), [10], 20)
    check([heat(plan, "hp"), heat(plan, "eb"), plan.unmet_mw], [[10], [2], [8]])


def test_a_unit_that_may_not_stop_passes_the_import_limit_by_the_least():
    site = make_site(None, {"import_mw": 2}, eb=electric(min_load=0.5, min_up="1h"), gas=gas())
    check(heat(make_plan(site, [0, 0], 10, states={"eb": running(10, 0)}), "eb"), [5, 0])


def test_the_export_limit_curtails():
    plan = make_plan(make_site(None, {"export_mw": 4, "fee_eur_mwh": 15}, pv=PV), [30, 30], 0, pv_mw=[3, 9])
    check([output(plan, "pv"), plan.assets["pv"]["limit_mw"]], [[3, 4], [10, 4]])
    check(plan.cost_eur, -7 * 30)


def test_pv_from_irradiance():
    # 10 MW * 0.9 * irradiance / 1000, up to capacity.
    site = make_site(pv={"kind": "pv", "capacity_mw": 10})
    check(output(make_plan(site, [30] * 3, 0, irradiance_w_m2=[-2, 500, 1200]), "pv"), [0, 4.5, 10])


def test_wind_from_wind_speed():
    # (160 / 10)^0.25 doubles the speed: 2, 7, 12 and 26 m/s. (7^3 - 3^3) / (11^3 - 3^3) = 316 / 1304.
    site = make_site(wind={"kind": "wind", "capacity_mw": 10, "hub_height_m": 160})
    plan = make_plan(site, [30] * 4, 0, wind_speed_m_s=[1, 3.5, 6, 13])
    check(output(plan, "wind"), [0, 3160 / 1304, 10, 0])


def test_wind_from_a_scaled_series():
    site = make_site(
        wind={"kind": "wind", "capacity_mw": 10, "series": "wind_mw", "series_capacity_mw": 1000}
    )
    check(output(make_plan(site, [30, 30], 0, wind_mw=[250, 1100]), "wind"), [2.5, 10])


def test_negative_prices_curtail():
    # At -5, own power still saves the fee but is not exported. At -20, buying earns 5.
    site = make_site(None, {"fee_eur_mwh": 15}, pv=PV, eb=electric())
    plan = make_plan(site, [0, -5, -20], 3, pv_mw=8)
    check(output(plan, "pv"), [8, 3, 0])
    check(plan.cost_eur, -15)


def test_own_power_bears_no_fee():
    # Own power forgoes 40, which is below gas. Bought power costs 55.
    plan = make_plan(make_site(None, {"fee_eur_mwh": 15}, pv=PV, eb=electric(), gas=gas()), [40], 10, pv_mw=4)
    check(heat(plan, "eb"), 4)
    check(plan.cost_eur, 300)


def test_a_hold_caps_pv_whatever_the_sun_does():
    plan = make_plan(make_site(pv=PV), [30] * 3, 0, pv_mw=[8, 1, 8], holds={"pv": (hold(0, 2, 3),)})
    check([output(plan, "pv"), plan.assets["pv"]["limit_mw"]], [[3, 1, 8], [3, 3, 10]])


def test_tripped_pv_is_not_counted_on():
    check(output(make_plan(make_site(pv=PV), [30], 0, pv_mw=8, states={"pv": TRIPPED}), "pv"), 0)


def test_two_networks_do_not_share_heat():
    networks = {"east": {"load_share": 0.5}, "west": {"load_series": "heat_load_west_mw"}}
    site = make_site(tables={"networks": networks}, eb=electric(network="east"), gas=gas(network="west"))
    plan = make_plan(site, [10], 24, heat_load_west_mw=7)
    check([heat(plan, "eb"), heat(plan, "gas")], [[10], [7]])
    check([plan.networks[name].unmet_mw for name in networks], [[2], [0]])


def test_two_connections_are_metered_apart():
    # PV sells 8 MWh at 20. The boiler buys 6 at 20 + 5 behind its own meter, and gas makes 4.
    tables = {"connections": {"far": {"fee_eur_mwh": 5, "import_mw": 6}}}
    site = make_site(tables=tables, pv=PV, eb=electric(connection="far"), gas=gas())
    check(make_plan(site, [20], 10, pv_mw=8).cost_eur, -160 + 150 + 200)


@pytest.mark.parametrize(
    ("assets", "expected"),
    [
        ({"eb": electric(40)}, [20, 50, 35]),
        # The first hour's spare heat lasts into the third, so any MWh more is made there.
        ({"eb": electric(40), "tank": store(100, 30, initial_mwh=0, end_mwh=0, charge_mw=50)}, [35, 35, 35]),
        # Kept on at 8 MW in the dear hour (240 against a start at 300), it leaves the next MWh to gas.
        ({"eb": electric(40, min_load=0.2, start_cost_eur=300)}, [20, 50, 35]),
    ],
)
def test_the_marginal_cost_of_heat_is_the_cost_of_one_more_mwh(assets, expected):
    site, price, load = make_site(gas=gas(), **assets), [20, 80, 35], np.array([12.0, 15, 30])
    plan = make_plan(site, price, load, minute=8)
    for step, extra_mw in enumerate(0.1 * np.eye(3)):
        extra_eur = make_plan(site, price, load + extra_mw, minute=8).objective_eur - plan.objective_eur
        check(plan.networks["main"].marginal_eur_mwh[step], extra_eur / (0.1 * plan.grid.hours[step]), 1e-4)
    check(plan.networks["main"].marginal_eur_mwh, expected, 0.01)


def test_hourly_load_with_quarter_hour_prices():
    site, load = make_site({"step": "15min"}, eb=electric(), gas=gas()), Series.regular(T0, 3600, [4, 8])
    plan = make_plan(site, [10, 90, 10, 90, 10], 0, heat_load_mw=load)
    check(heat(plan, "eb"), [4, 0, 4, 0, 8])
    check(plan.cost_eur, (40 + 200 + 40 + 200 + 80) / 4)


def test_an_hourly_plan_takes_the_mean_of_quarter_hour_prices():
    price = Series.regular(T0, 900, [10, 10, 10, 90, 10, 90, 90, 90])  # 30, then 70
    check(make_plan(make_site(eb=electric(), gas=gas()), [0, 0], 10, price_eur_mwh=price).cost_eur, 300 + 500)
