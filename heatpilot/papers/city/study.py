"""The `city` study, and the values that follow from the thesis's equations alone."""

import numpy as np

from heatpilot.city.balance import Balance, Tracer
from heatpilot.city.nodes import Loads, density_mw_km2, operate
from heatpilot.model.city.city import OUTSIDE, Tree
from heatpilot.model.city.findings import Channels
from heatpilot.model.city.tables import CityStore
from heatpilot.papers.city import inputs
from heatpilot.papers.city.helsinki import solar, wind_limits
from heatpilot.papers.city.inputs import Place
from heatpilot.papers.city.shanghai import shanghai_cases
from heatpilot.reports.findings import Caveat
from heatpilot.reports.studies.study import Part, Result, StudyOutcome, near
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly


def exact_results(north: Place) -> Part:
    city = north.city()
    centre = sum(density_mw_km2(table, np.zeros(1))[0] for table in city.file.consumers.values())
    store = CityStore(capacity_mwh=100.0, retention=0.99, charge_efficiency=0.9, discharge_efficiency=0.9)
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
            Result(name, unit, given, float(value), "arithmetic", near(given, 0.005))
            for name, unit, given, value in rows
        ]
    )


SERIES, TIMEZONE = inputs.SERIES, inputs.TIMEZONE

_PAPER = 'Mikkola, "Modelling of smart multi-energy carrier networks for sustainable cities" (2012)'
_MADE_UP = Caveat(
    "Synthetic cities", "The networks, profiles and trips are generated, as is all of Shanghai."
)
_FORESIGHT = Caveat("Perfect foresight", "The vehicles know their trips and the overflow two days ahead.")


def run(hourly: Hourly, map_cases: MapCases) -> StudyOutcome:
    north, south = inputs.helsinki(hourly), inputs.shanghai(hourly.hours)
    wind, heat_caveat = wind_limits(north, map_cases)
    return StudyOutcome(
        "Wind and PV in the networks of Helsinki and Shanghai",
        _PAPER,
        hourly.description,
        [*hourly.caveats, _MADE_UP, _FORESIGHT, heat_caveat],
        [*inputs.input_notes(south), *hourly.notes],
        [exact_results(north), wind, solar(north), shanghai_cases(south)],
        hourly.synthetic,
    )
