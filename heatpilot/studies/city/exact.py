"""Values that follow from the thesis's equations and parameters alone."""

import numpy as np

from heatpilot.model.city.findings import Channels
from heatpilot.model.city.tables import Store
from heatpilot.model.city.tree import OUTSIDE, Tree
from heatpilot.reports.study.outcome import Part, Result, near
from heatpilot.simulators.city.balance import Balance
from heatpilot.simulators.city.loads import Loads, density_mw_km2
from heatpilot.simulators.city.storage import operate
from heatpilot.simulators.city.tracing import Tracer
from heatpilot.studies.city.inputs import Place


def exact_results(north: Place) -> Part:
    city = north.city()
    centre = sum(density_mw_km2(table, np.zeros(1))[0] for table in city.file.consumers.values())
    store = Store(capacity_mwh=100.0, retention=0.99, charge_efficiency=0.9, discharge_efficiency=0.9)
    stored = operate(store, np.full(2, 100.0), np.full(2, 50.0), np.array([[20.0], [-20.0]]))
    # 6 MW from one node and 4 from outside meet at a node that uses 5 and passes 5 on.
    balance = Balance(
        Tree([OUTSIDE, 0, 0]), Channels(np.ones(3), np.ones(3)), np.array([[5.0], [0.0], [5.0]])
    )
    balance.add("source", np.array([1]), np.array([[6.0]]))
    passed_mw = Tracer(balance).exchange(2).from_mw
    rows = [
        ("Density at Helsinki's centre", "MW/km²", 4.749, centre),
        ("Sum of its 100 nodes", "MW", 239.55, sum(w.sum() for w in Loads(city).weights.values())),
        ("Store after a surplus of 20 MW", "MWh", 67.5, stored.level_mwh[0, 0]),
        ("Its waste", "MWh", 2.5, stored.wasted_mwh[0, 0]),
        ("Store after a deficit of 20 MW", "MWh", 27.278, stored.level_mwh[1, 0]),
        ("Its waste then", "MWh", 2.722, stored.wasted_mwh[1, 0]),
        ("Traced outflow, own origin (as printed: 6)", "MW", 3.0, passed_mw[1]),
        ("Traced outflow, other origin (as printed: -1)", "MW", 2.0, passed_mw[-1]),
    ]
    return Part(
        [
            Result(name, unit, given, float(value), "exact", near(given, 0.005))
            for name, unit, given, value in rows
        ]
    )
