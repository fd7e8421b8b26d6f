import numpy as np
import pytest

from heatpilot.policies.milp import policy
from heatpilot.policies.milp.solving import solver
from tests.support.planning import check, heat, make_plan
from tests.support.sites import chp, electric, gas, make_site, pump, store

FEE = {"fee_eur_mwh": 30}
NEIGHBOURS = {
    "none": {},
    "a second unit": {"small": chp(6, 2, min_load=0.5, start_cost_eur=10)},
    "a unit without commitment": {"small": chp(6, 2)},
    "pv": {"pv": {"kind": "pv", "capacity_mw": 8, "series": "pv_mw"}},
    "a battery": {"battery": {"kind": "battery", "capacity_mwh": 20, "power_mw": 8}},
}


def test_the_relaxation_does_not_feed_a_whole_pump_from_a_part_of_a_unit(monkeypatch):
    # The pump draws 5 MW. A quarter of the unit would cost 300 + 375 EUR and save 380 of gas, and 350 of
    # electricity if it fed the whole pump. Feeding a quarter and selling the rest, it saves only 237.5.
    site = make_site(None, FEE, chp=chp(40, 20, start_cost_eur=1500), hp=pump(), gas=gas(fuel_eur_mwh=38))
    monkeypatch.delattr(solver, "branch")
    plan = make_plan(site, [40], 20)
    check(heat(plan, "chp"), 0)
    check(plan.cost_eur, 350 + 380)


@pytest.mark.parametrize("neighbours", NEIGHBOURS)
def test_the_optimum_is_the_same_without_these_rows(neighbours, monkeypatch):
    unit = chp(30, 20, min_load=0.4, start_cost_eur=150, min_up="2h", bypass_mw=20)
    assets = {"chp": unit, "hp": pump(), "eb": electric(), "gas": gas(), "tank": store(30)}
    site = make_site({"gap": 1e-6}, FEE, **assets, **NEIGHBOURS[neighbours])
    rng = np.random.default_rng(0)
    price, load, sun = (rng.uniform(low, high, 24).tolist() for low, high in ((-40, 60), (0, 40), (0, 8)))
    tight = make_plan(site, price, load, pv_mw=sun)
    monkeypatch.setattr(policy, "tighten_purchase", lambda *_: None)
    plain = make_plan(site, price, load, pv_mw=sun)
    assert 0 < plain.assets["chp"]["running"].sum() < 24
    assert tight.objective_eur == pytest.approx(plain.objective_eur, rel=2e-6)
