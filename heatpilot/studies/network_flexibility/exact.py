"""What follows from the published parameters alone."""

from dataclasses import replace

import numpy as np

from heatpilot.model.flexibility import Flexibility, respond
from heatpilot.model.water import MWH_PER_M3_K
from heatpilot.reports.study.outcome import Part, Result, near
from heatpilot.studies.network_flexibility.inputs import PEAK_MW
from heatpilot.studies.network_flexibility.plants import (
    EXTENDED,
    GRIDS,
    PLANTS,
    SCENARIOS,
    TANK,
    capital_meur,
)

_VOLUME_M3, _BAND_K = 48_800, 7
_ANNUITIES_EUR = {
    "north back-pressure": 61_784,
    "south back-pressure": 55_777,
    "north combined cycle": 115_844,
    "north gas boiler": 8059,
    "north electric boiler": 7079,
    "north heat pump": 60_067,
    TANK: 225,
}
_CAPITAL_MEUR = {"Basic": (18.6, 32.7), "Ele_DH": (12.0, 38.9), EXTENDED: (23.8, 27.0)}
# Table 5, without flexibility.
PUBLISHED_SIZES = {
    "north combined cycle": 156.15,
    "north gas boiler": 170.5,
    "north electric boiler": 47.7,
    "north heat pump": 53.7,
    "south combined cycle": 160.0,
    "south gas boiler": 146.3,
    "south electric boiler": 76.1,
    "south heat pump": 93.6,
    TANK: 4023.0,
}


def exact_results() -> Part:
    return Part([*_money(), *_water(), *_worked_values()])


def _exact(name: str, unit: str, published: float, value: float, last_digit: float) -> Result:
    return Result(name, unit, published, value, "exact", near(published, last_digit / 2))


def _money() -> list[Result]:
    results = [
        _exact(f"Annuity, {name}", "EUR/MWh" if name == TANK else "EUR/MW", eur, PLANTS[name].annuity_eur, 1)
        for name, eur in _ANNUITIES_EUR.items()
    ]
    for scenario, published in _CAPITAL_MEUR.items():
        sizes = PUBLISHED_SIZES if scenario == EXTENDED else SCENARIOS[scenario]
        for grid, meur in zip(GRIDS, published, strict=True):
            name = f"{scenario}: capital cost of Table 5's sizes, {grid}"
            results.append(_exact(name, "M EUR", meur, capital_meur(sizes, grid), 0.1))
    cause = "Tables 5 and 7 do not fit each other here. The same sum gives Table 7 for the other scenarios."
    return [replace(r, cause_if_not=cause) if r.name.startswith(EXTENDED) else r for r in results]


def _water() -> list[Result]:
    mwh_per_k = _VOLUME_M3 * MWH_PER_M3_K
    return [
        _exact("Heat capacity of the water", "MWh/K", 56.8, mwh_per_k, 0.1).explained(
            "heatpilot takes 4.2 kJ/kg/K for water.", "With 4.19", lambda: _VOLUME_M3 * 4.19 / 3600
        ),
        _exact("C, the heat of ±3.5 K in hours of the peak", "h", 0.4, _BAND_K * mwh_per_k / PEAK_MW, 0.1),
    ]


def _worked_values() -> list[Result]:
    """The paper prints none of these. They follow from its equations with X = B = 0.5 and C = 0.376 h."""

    def after(penalty: float, hours: float) -> tuple[float, float]:
        state, demand = respond(
            Flexibility(), 0.376, 0.5, np.array([penalty]), np.array([0.5]), np.array([hours])
        )
        return float(state[0]), float(demand[0])

    def delta(penalty: float) -> float:
        return after(penalty, 1e-6)[1] / 0.5 - 1

    rows = [
        ("Y at u = 0", 0.5, after(0, 1)[1], 1e-4),
        ("δ at u = 0.2", -0.4621, delta(0.2), 1e-4),
        ("X after 1 h at u = 0.2", 0.2682, after(0.2, 1)[0], 1e-4),
        ("X at rest at u = 0.2", 0.25, after(0.2, 48)[0], 1e-4),
        ("1000 X after 1 h at u = 1", 9.95, 1000 * after(1, 1)[0], 0.01),
        ("X after one explicit Euler step of 1 h at u = 1", -0.812, 0.5 + 0.5 * delta(1) / 0.376, 1e-3),
    ]
    return [_exact(f"Worked from (7)-(9): {name}", "", *values) for name, *values in rows]
