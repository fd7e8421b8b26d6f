from heatpilot.policies.portfolio import Planner
from tests.support.planning import TRIPPED, check, hold, level, make_snapshot, running
from tests.support.sites import electric, gas, make_site, store


def test_a_planner_carries_nothing_from_one_plan_to_the_next():
    unit = electric(min_load=0.5, min_up="2h", start_cost_eur=90, ramp_mw_per_min=0.1)
    site = make_site({"gap": 0}, eb=unit, gas=gas(), tank=store(loss_per_hour=0.01, reserve_mwh=10))
    planner = Planner()
    for price, known in [
        ([10, 90, 20, 70], {}),
        ([90, 20, 70, -5], {"minute": 8, "states": {"eb": running(7, 0.5), "tank": level(3)}}),
        ([20, 70, -5, 30], {"states": {"tank": TRIPPED}, "holds": {"eb": (hold(1, 2, 6), hold(2, 3, 0))}}),
        ([10, 90], {}),  # another horizon is another model
        ([10, 90, 20, 70], {}),
    ]:
        snapshot = make_snapshot(site, price, 8, **known)
        check(planner.plan("a", snapshot).objective_eur, Planner().plan("b", snapshot).objective_eur)
