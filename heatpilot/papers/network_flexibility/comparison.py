"""The paper's tables and sensitivities, and what follows from its parameters alone."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from heatpilot.model.physics.pipes import FlexibilityFunction, respond
from heatpilot.model.quantities import MWH_PER_M3_K
from heatpilot.papers.network_flexibility.plants import (
    EXTENDED,
    GRIDS,
    PEAK_MW,
    PLANTS,
    SCENARIOS,
    TANK,
    capital_meur,
)
from heatpilot.papers.network_flexibility.soft_link import Linked, Run, SoftLinkSignal
from heatpilot.reports.studies.study import (
    UNKNOWN_CAUSE,
    Criterion,
    Part,
    Result,
    above,
    below,
    between,
    directions,
    near,
    shown,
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
    return Result(name, unit, published, value, "arithmetic", near(published, last_digit / 2))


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
            FlexibilityFunction(), 0.376, 0.5, np.array([penalty]), np.array([0.5]), np.array([hours])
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


# Tables 5 to 7 and the sensitivities, with the experiments that explain a disagreement.

PAPER, WEAK, RANGE, DERIVED, IDEAL = (
    "Flexibility",
    "A tenth of the penalty",
    "Penalty by the year's range",
    "Penalty from the best course",
    "Ideal store",
)
SIGNALS = {PAPER: SoftLinkSignal(), WEAK: SoftLinkSignal(gain=0.1), RANGE: SoftLinkSignal(by_range=True)}
VARIED_IN = "Ele_DH"
# The parameter's name here, the ends of its range, and the published effect on the cost in %.
_RANGES = {"λ": ("edge", (10.0, 100.0), 0.05), "k": ("k", (1.0, 10.0), 0.25), "Φ": ("phi", (1.0, 10.0), 0.01)}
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

Years = Mapping[str, Linked]


def saving_percent(year: Linked, signal: str, grids: tuple[str, ...] = GRIDS) -> float:
    return -_percent(year, signal, lambda run: run.cost_meur(grids))


def _percent(year: Linked, signal: str, measure: Callable[[Run], float]) -> float:
    before = measure(year.rigid)
    return 100 * (measure(year.flexible[signal]) - before) / abs(before) if before else math.nan


def _row(
    name: str, unit: str, published: float | str, test: Criterion, measure: Callable[[str], float]
) -> Result:
    """`measure` gives the result under a signal."""
    result = Result(name, unit, published, measure(PAPER), "direction", test)
    if test.holds(measure(WEAK)):
        cause = "A dual prices a small change, and the full penalty moves far more heat than that."
    elif test.holds(measure(DERIVED)):
        cause = "The function can do it, but not with a penalty from one pass of duals."
    elif test.holds(measure(IDEAL)):
        cause = "The water could do it, but one pass of the function does not."
    else:
        cause = UNKNOWN_CAUSE
    found = "; ".join(
        f"{signal.lower()} {shown(measure(signal))}" for signal in (WEAK, RANGE, DERIVED, IDEAL)
    )
    return replace(result, cause_if_not=f"{cause} Repeated with: {found} {unit}.")


def costs(years: Years) -> list[Result]:
    basic, electric, extended = (years[name].rigid.cost_meur() for name in PUBLISHED)
    tests = above(electric, "Ele_DH"), below(basic, "Basic"), below(electric, "Ele_DH")
    rows = zip(PUBLISHED.items(), (basic, electric, extended), tests, strict=True)
    return directions(
        "", *((f"{name}: yearly cost", "M EUR", given[0], meur, test) for (name, given), meur, test in rows)
    )


def effects(years: Years) -> list[Result]:
    def basic_behind(signal: str) -> float:
        basic, *others = (saving_percent(years[name], signal) for name in PUBLISHED)
        return min(others) - basic

    def tank_size(signal: str) -> float:
        return _percent(years[EXTENDED], signal, lambda run: run.sizes[TANK])

    return [
        *(result for name in PUBLISHED for result in _effects_in(name, years[name])),
        _row("Basic saves least: the next saving less its own", "points", 1.1, above(0), basic_behind),
        _row(f"{EXTENDED}: change in the tank's size", "%", -2.5, below(0), tank_size),
    ]


def _effects_in(name: str, year: Linked) -> list[Result]:
    def heat(kind: str) -> Callable[[str], float]:
        return lambda signal: _percent(year, signal, lambda run: run.heat_gwh(kind))

    def north_ahead(signal: str) -> float:
        return saving_percent(year, signal, ("north",)) - saving_percent(year, signal, ("south",))

    _, saving, gas, tank = PUBLISHED[name]
    results = [
        _row(f"{name}: saving", "%", saving, between(0, 6), lambda signal: saving_percent(year, signal)),
        _row(f"{name}: change in the gas boilers' heat", "%", gas, below(0), heat("fuel_boiler")),
        _row(f"{name}: change in the tank's use", "%", tank, below(0), heat("heat_store")),
    ]
    # In Basic, Table 7 has the south ahead.
    if ahead := {"Ele_DH": 2.2, EXTENDED: 15.3}.get(name):
        results.append(
            _row(f"{name}: the north's saving less the south's", "points", ahead, above(0), north_ahead)
        )
    return results


def sensitivities(years: Years) -> list[Result]:
    runs = years[VARIED_IN].flexible

    def effect(symbol: str) -> float:
        ratios = (runs[key].cost_meur() / runs[PAPER].cost_meur() for key in VARIED if key.startswith(symbol))
        return max(100 * abs(ratio - 1) for ratio in ratios)

    return directions(
        f"{VARIED_IN}: most change in cost, ",
        *(
            (f"{s} from {low:g} to {high:g}", "%", most, effect(s), below(1))
            for s, (_, (low, high), most) in _RANGES.items()
        ),
    )
