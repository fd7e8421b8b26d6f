"""The paper's tables and sensitivities, and what follows from its parameters alone."""

import math
from collections.abc import Callable, Mapping

from heatpilot.model.physics.pipes import FlexibilityFunction
from heatpilot.model.quantities import MWH_PER_M3_K
from heatpilot.papers.network_flexibility.plants import (
    BAND_K,
    EXTENDED,
    GRIDS,
    PEAK_MW,
    PLANTS,
    SCENARIOS,
    TANK,
    VOLUME_M3,
    capital_meur,
)
from heatpilot.papers.network_flexibility.soft_link import Linked, Run, SoftLinkSignal
from heatpilot.reports.studies.evidence import Claim, Result, above, arithmetic, direction, unpublished, value
from heatpilot.reports.studies.study import Part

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


def arithmetic_results() -> Part:
    results = [
        arithmetic(
            f"Annuity, {name}", "EUR/MWh" if name == TANK else "EUR/MW", eur, PLANTS[name].annuity_eur, 1
        )
        for name, eur in _ANNUITIES_EUR.items()
    ]
    for scenario, published in _CAPITAL_MEUR.items():
        sizes = PUBLISHED_SIZES if scenario == EXTENDED else SCENARIOS[scenario]
        for grid, meur in zip(GRIDS, published, strict=True):
            name = f"{scenario}: capital cost of Table 5's sizes, {grid}"
            results.append(arithmetic(name, "M EUR", meur, capital_meur(sizes, grid), 0.1))
    mwh_per_k = VOLUME_M3 * MWH_PER_M3_K
    water = arithmetic("Heat capacity of the water", "MWh/K", 56.8, mwh_per_k, 0.1).explained(
        "heatpilot takes 4.2 kJ/kg/K for water.", "With 4.19", lambda: VOLUME_M3 * 4.19 / 3600
    )
    band = arithmetic(
        "C, the heat of ±3.5 K in hours of the peak", "h", 0.4, BAND_K * mwh_per_k / PEAK_MW, 0.1
    )
    return Part([*results, water, band])


# Tables 5 to 7 and the sensitivities.

SIGNAL, SINGLE_PASS, IDEAL = "heatpilot's signal", "Single pass of duals", "Ideal store"
VARIED_IN = "Ele_DH"
# The parameter's name here, the ends of its range, and the published effect on the cost in %.
_RANGES = {"λ": ("edge", (10.0, 100.0), 0.05), "k": ("k", (1.0, 10.0), 0.25), "Φ": ("phi", (1.0, 10.0), 0.01)}
# These are single passes: heatpilot's signal inverts the function, which hides its parameters.
VARIED = {
    f"{symbol} = {end:g}": SoftLinkSignal(FlexibilityFunction.model_validate({key: end}))
    for symbol, (key, ends, _) in _RANGES.items()
    for end in ends
}
# Cost in M EUR, and in % the saving and the changes in the gas boilers' heat and in the tank's use.
PUBLISHED = {
    "Basic": (96.9, 0.4, -1.3, -12),
    "Ele_DH": (78.5, 1.5, -16.7, -12),
    EXTENDED: (57.5, 5.4, -9.8, -19),
}
_COST, _SAVING = "yearly cost", "saving"
_GAS, _TANK_USE = "change in the gas boilers' heat", "change in the tank's use"


def _in_each(*measures: str) -> list[str]:
    return [f"{scenario}: {measure}" for scenario in PUBLISHED for measure in measures]


CLAIMS = (
    Claim(
        "Storing heat in the grids' water saves 0.4 to 5.4 % of the yearly cost.",
        _in_each(_SAVING),
        by_sign=True,
    ),
    Claim("The water takes work from the gas boilers and the tank.", _in_each(_GAS, _TANK_USE), by_sign=True),
    Claim(
        "Heat pumps lower the yearly cost from 97 to 79 M EUR, and a free choice of plant to 58 "
        "(in the paper's reading of the plant).",
        _in_each(_COST),
    ),
)

Years = Mapping[str, Linked]


def saving_percent(year: Linked, signal: str, grids: tuple[str, ...] = GRIDS) -> float:
    return -_percent(year, signal, lambda run: run.cost_meur(grids))


def _percent(year: Linked, signal: str, measure: Callable[[Run], float]) -> float:
    before = measure(year.rigid)
    return 100 * (measure(year.flexible[signal]) - before) / abs(before) if before else math.nan


def _effect(name: str, published: float, measure: Callable[[str], float]) -> Result:
    """`measure` gives the result under a signal."""
    return value(name, "%", published, measure(SIGNAL)).explained(
        "The paper's penalty comes from one pass of duals.",
        "With one pass of duals",
        lambda: measure(SINGLE_PASS),
    )


def effects(name: str, year: Linked) -> list[Result]:
    def heat(kind: str) -> Callable[[str], float]:
        return lambda signal: _percent(year, signal, lambda run: run.heat_gwh(kind))

    cost, saving, gas, tank = PUBLISHED[name]
    results = [
        value(f"{name}: {_COST}", "M EUR", cost, year.rigid.cost_meur(), within=0.05),
        _effect(f"{name}: {_SAVING}", saving, lambda signal: saving_percent(year, signal)),
        _effect(f"{name}: {_GAS}", gas, heat("fuel_boiler")),
        _effect(f"{name}: {_TANK_USE}", tank, heat("heat_store")),
        unpublished(f"{name}: saving by our single pass of duals", "%", saving_percent(year, SINGLE_PASS)),
    ]
    if name == EXTENDED:
        size = "change in the tank's size"
        results.append(
            _effect(f"{name}: {size}", -2.5, lambda s: _percent(year, s, lambda run: run.sizes[TANK]))
        )
    if name != "Basic":  # where the text has the north ahead, and Table 7 the south
        north, south = (saving_percent(year, SIGNAL, (grid,)) for grid in GRIDS)
        results.append(direction(f"{name}: the north's saving", "%", north, above(south, "the south's")))
    return results


def physical_results(years: Years) -> list[Result]:
    return [
        result
        for name in PUBLISHED
        for result in (
            unpublished(f"{name}, physical reading: {_COST}", "M EUR", years[name].rigid.cost_meur()),
            unpublished(f"{name}, physical reading: {_SAVING}", "%", saving_percent(years[name], SIGNAL)),
        )
    ]


def sensitivities(years: Years) -> list[Result]:
    runs = years[VARIED_IN].flexible

    def effect(symbol: str) -> float:
        costs_meur = (runs[key].cost_meur() for key in VARIED if key.startswith(symbol))
        return max(100 * abs(meur / runs[SINGLE_PASS].cost_meur() - 1) for meur in costs_meur)

    return [
        value(
            f"{VARIED_IN}: most change in cost, {symbol} from {low:g} to {high:g}", "%", most, effect(symbol)
        )
        for symbol, (_, (low, high), most) in _RANGES.items()
    ]
