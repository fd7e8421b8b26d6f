import numpy as np
import pytest
from pytest import approx

from heatpilot.model.series import TimeGrid
from heatpilot.model.site.site import Site
from heatpilot.policies.milp.block import Choice
from heatpilot.studies.sizing.plans import YearModel, sizes_in

GAS = {"kind": "fuel_boiler", "heat_mw": 1000, "fuel_eur_mwh": 50}
HEATER = {"kind": "electric_boiler", "heat_mw": 1000}


def model(assets, choices, hours, price, load, site=None, **series):
    site = Site.model_validate({"name": "t", "assets": assets, **(site or {})})
    grid = TimeGrid(3600.0 * np.append(0, np.cumsum(hours)))
    series = {"price_eur_mwh": price, "heat_load_mw": load, **series}
    return YearModel(site, grid, {k: np.full(len(grid), v, dtype=float) for k, v in series.items()}, choices)


def free(given, eur):
    return Choice(given, 0.0, 1e7, eur)


def test_a_screening_curve_on_steps_of_unequal_length():
    # The pump costs 60,000 more a year and 30 less an hour, so it serves what lasts over 2000 h: 60 MW.
    assets = {"hp": {"kind": "heat_pump", "heat_mw": 7, "cop": 3}, "gas": GAS | {"min_load": 0.9}}
    choices = {"hp": free(7, 70_000), "gas": free(1000, 10_000)}
    plan = model(assets, choices, [500, 1400, 200, 6660], 60, [100, 80, 60, 20]).solve()
    assert sizes_in(plan) == approx({"hp": 60, "gas": 40})
    assert plan.cost_eur == approx(20 * (60 * 2100 + 20 * 6660) + 50 * (40 * 500 + 20 * 1400))
    # The peak's heat also pays for the last MW of boiler.
    assert plan.networks["main"].marginal_eur_mwh[0] == approx(50 + 10_000 / 500)


def test_one_peak_hour_is_served_although_its_capacity_costs_more_than_the_usual_penalty():
    plan = model({"gas": GAS}, {"gas": free(1000, 300_000)}, [1, 8759], 0, [30, 10]).solve()
    assert sizes_in(plan) == approx({"gas": 30})


@pytest.mark.parametrize(
    ("keys", "size_mwh"),
    [({}, 20), ({"power_mw": 10}, 100), ({"reserve_mwh": 50}, 40), ({"charge_mw": 5}, 100)],
)
def test_a_store_carries_the_cheap_end_of_the_period_to_its_dear_start(keys, size_mwh):
    # 10 MW for 2 h, charged in 4 h. The initial level is no gift and the end target no burden.
    tank = {"kind": "heat_store", "capacity_mwh": 100, "power_mw": 100, "initial_mwh": 90, "end_mwh": 100}
    assets = {"eb": HEATER, "tank": tank | keys}
    plan = model(assets, {"tank": free(100, 1)}, [2, 4], [100, 10], 10).solve()
    assert sizes_in(plan) == approx({"tank": size_mwh})
    assert plan.cost_eur == approx(10 * 60)


def test_a_ramp_grows_with_the_size():
    # 10 % of its size an hour, and the load rises by 5 MW in one.
    assets = {"gas": GAS | {"ramp_mw_per_min": 100 / 60}}
    plan = model(assets, {"gas": free(1000, 1)}, [1, 1, 1], 0, [20, 25, 28]).solve()
    assert sizes_in(plan) == approx({"gas": 50})


def test_a_chp_units_bypass_grows_beyond_the_files():
    # At no price for electricity, each MW of size gives 1.5 MW of heat.
    chp = {"kind": "chp", "heat_mw": 2, "power_mw": 1, "bypass_mw": 1, "fuel_eur_mwh": 10}
    assert sizes_in(model({"chp": chp}, {"chp": free(2, 1)}, [1, 1], 0, 30).solve()) == approx({"chp": 20})


def test_a_link_and_its_source_are_sized_for_two_networks():
    assets = {
        "gas": GAS | {"network": "a"},
        "link": {"kind": "heat_link", "source": "a", "network": "b", "heat_mw": 1, "efficiency": 0.8},
    }
    networks = {"networks": {"a": {}, "b": {"load_share": 0.4}}}
    plan = model(assets, {"gas": free(1000, 1), "link": free(1, 1)}, [1, 1], 0, [100, 50], networks).solve()
    assert sizes_in(plan) == approx({"link": 40, "gas": 150})


def test_pv_grows_until_the_export_limit_spoils_it():
    # A MW earns 50 + 25 up to 10 MW, then 25 up to 20 MW, then nothing.
    assets = {"gas": GAS, "pv": {"kind": "pv", "capacity_mw": 4, "series": "pv_mw"}}
    limit = {"electricity": {"export_mw": 10}}
    for eur, mw in ((80, 0), (30, 10), (20, 20)):
        plan = model(assets, {"pv": free(4, eur)}, [1, 1], 50, 1, limit, pv_mw=[4, 2]).solve()
        assert sizes_in(plan) == approx({"pv": mw})


def test_another_load_is_solved_on_the_same_model_but_another_price_is_refused():
    year = model({"eb": HEATER}, {"eb": free(1000, 1)}, [1, 1], 20, [10, 5])
    assert sizes_in(year.solve()) == approx({"eb": 10})
    assert sizes_in(year.solve({"heat_load_mw": np.array([3.0, 7.0])})) == approx({"eb": 7})
    with pytest.raises(ValueError, match="compile it anew"):
        year.solve({"price_eur_mwh": np.array([20.0, 30.0])})


@pytest.mark.slow
def test_the_optimum_is_pypsas():
    import pypsa

    hours, random = np.arange(168), np.random.default_rng(3)
    price = 45 + 35 * np.sin(hours * 2 * np.pi / 24) + random.normal(0, 12, 168)
    load = 100 + 45 * np.cos(hours * 2 * np.pi / 168) + random.normal(0, 8, 168)
    assets = {
        "hp": {"kind": "heat_pump", "heat_mw": 10, "cop": 3},
        "eb": HEATER | {"efficiency": 0.99},
        "gas": GAS | {"efficiency": 0.9, "fuel_eur_mwh": 40},
        "tank": {"kind": "heat_store", "capacity_mwh": 60, "power_mw": 10, "loss_per_hour": 0.002},
    }
    choices = {"hp": free(10, 2000), "eb": free(1000, 100), "gas": free(1000, 200), "tank": free(60, 130)}
    plan = model(assets, choices, np.ones(168), price, load, {"electricity": {"fee_eur_mwh": 15}}).solve()

    peer = pypsa.Network()
    peer.set_snapshots(hours)
    peer.add("Bus", "heat")
    peer.add("Load", "city", bus="heat", p_set=load)
    for name, capital, running in (
        ("hp", 2000, (price + 15) / 3),
        ("eb", 100, (price + 15) / 0.99),
        ("gas", 200, 40 / 0.9),
    ):
        peer.add(
            "Generator", name, bus="heat", p_nom_extendable=True, capital_cost=capital, marginal_cost=running
        )
    peer.add(
        "StorageUnit", "tank", bus="heat", p_nom_extendable=True, max_hours=6, capital_cost=6 * 130,
        standing_loss=0.002, cyclic_state_of_charge=True,
    )  # fmt: skip
    assert (
        peer.optimize(io_api="direct", include_objective_constant=False, log_to_console=False)[1] == "optimal"
    )
    expected = {**peer.generators.p_nom_opt, "tank": 6 * peer.storage_units.p_nom_opt["tank"]}
    sizes = sizes_in(plan)
    assert min(expected.values()) > 1
    assert sizes == approx(expected, rel=1e-4)
    assert plan.cost_eur + sum(choices[n].weight_eur * sizes[n] for n in sizes) == approx(
        peer.objective, rel=1e-7
    )
