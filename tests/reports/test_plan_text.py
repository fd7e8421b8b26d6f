import numpy as np

from heatpilot.model.plan import NetworkPlan, Plan
from heatpilot.model.series import TimeGrid
from heatpilot.model.time import parse_time
from heatpilot.reports.text import plan_text
from tests.support.sites import gas, make_site, store


def pair(first, second):
    return np.array([first, second], float)


def test_a_plan_is_an_aligned_table_in_local_time():
    pv = {"kind": "pv", "capacity_mw": 5}
    site = make_site(tables={"timezone": "Europe/Helsinki"}, gas=gas(), tank=store(), pv=pv)
    zero = pair(0, 0)
    plan = Plan(
        "1",
        "optimal",
        TimeGrid(parse_time("2016-10-30") + 3600 * np.arange(3.0)),
        assets={
            "gas": {"heat_mw": pair(100, 100), "electricity_mw": zero},
            "tank": {"heat_mw": pair(-10, 10), "electricity_mw": zero, "level_mwh": pair(60, 50)},
            "pv": {"heat_mw": zero, "electricity_mw": pair(-1e-9, -2)},
        },
        networks={"main": NetworkPlan(pair(90, 113), pair(0, 3), zero, pair(50, 3000))},
        series={"price_eur_mwh": pair(-1.5, 20)},
        cost_eur=9960,
        objective_eur=0,
    )
    assert plan_text(plan, site).splitlines()[:7] == [
        "Plan for test: optimal, cost 9,960 EUR",
        "UNMET HEAT: 3.00 MWh",
        "",
        "time                     price  load  gas   tank  tank     pv  unmet  marginal",
        "Europe/Helsinki        EUR/MWh    MW   MW     MW   MWh    MWe     MW   EUR/MWh",
        "2016-10-30 03:00 EEST    -1.50    90  100  -10.0  60.0   0.00   0.00     50.00",
        "2016-10-30 03:00 EET     20.00   113  100   10.0  50.0  -2.00   3.00  3,000.00",
    ]
