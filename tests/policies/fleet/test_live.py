import numpy as np
import pytest
from pytest import approx

from heatpilot.controller.core import Controller
from heatpilot.model.snapshot import AssetState
from tests.support.planning import check, make_plan
from tests.support.rig import Rig
from tests.support.sites import T0, make_site

FLEET = {"kind": "water_heaters", "count": 1000, "loss_w_per_k": 0}
STATE = {"electricity_mw": 0, "level_mwh": 10, "floor_mwh": 10, "capacity_mwh": 18, "power_mw": 10}


def test_the_programme_leaves_heat_for_the_dear_hours_after_the_horizon():
    # The window repeats: 1 MWh is drawn at 90 before the next cheap hour, so that much is bought ahead.
    known = {"states": {"tanks": AssetState(T0, STATE)}, "hot_water_mw": [1, 0, 0]}
    plan = make_plan(make_site(tanks=FLEET), [90, 5, 10], 0, **known)
    check(plan.assets["tanks"]["electricity_mw"][[0, 2]], [1, 0])
    assert plan.assets["tanks"]["level_mwh"][-1] >= 11 - 1e-6
    myopic = make_site(tables={"objective": {"value_stored_heat": False}}, tanks=FLEET)
    check(make_plan(myopic, [90, 5, 10], 0, **known).assets["tanks"]["level_mwh"], 10)


@pytest.mark.parametrize(
    ("spread", "sun_mw", "target_mw"), [(30, 3, 2), (30, 1.5, 0.5), (30, 0, 0), (1, 3, 1)]
)
def test_between_plans_a_fleet_absorbs_the_suns_error_if_that_pays(spread, sun_mw, target_mw):
    # Its position covers 1 MW of draws less 2 MW of sun. Heat is worth 40 or so, and costs 45 now.
    market = {"market": {"imbalance": "two_price", "least_spread_eur_mwh": spread}}
    sun = {"kind": "pv", "capacity_mw": 10, "series": "pv_mw"}
    site = make_site({"horizon": "48h"}, tables=market, tanks=FLEET, sun=sun)
    rig = Rig(site, controller=Controller(site, runs_fleets=False))
    rig.prices([45] + [40] * 47)
    for name, values in {"hot_water_mw": [1] * 48, "pv_mw": [2] + [0] * 47}.items():
        rig.series(name, values)
    rig.series("position_mw", np.array([-1.0]))
    tanks = {**STATE, "level_mwh": 14 if spread > 5 else 10, "most_mw": 10}
    assert rig.cycle(tanks=tanks, sun={"electricity_mw": -2})["tanks"] == approx(1)
    rig.now_s += 10
    assert rig.cycle(tanks=tanks, sun={"electricity_mw": -sun_mw})["tanks"] == approx(target_mw)
