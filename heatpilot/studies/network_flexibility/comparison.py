"""Tables 5 to 7 and the sensitivities, with the experiments that explain a disagreement."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from heatpilot.model.flexibility import Flexibility
from heatpilot.reports.study.outcome import (
    UNKNOWN_CAUSE,
    Criterion,
    Result,
    above,
    below,
    between,
    directions,
    shown,
)
from heatpilot.studies.network_flexibility.plants import EXTENDED, GRIDS, TANK
from heatpilot.studies.network_flexibility.soft_link import Linked, Run, Signal

PAPER, WEAK, RANGE, IDEAL = (
    "Flexibility",
    "A tenth of the penalty",
    "Penalty by the year's range",
    "Ideal store",
)
SIGNALS = {PAPER: Signal(), WEAK: Signal(gain=0.1), RANGE: Signal(by_range=True)}
VARIED_IN = "Ele_DH"
# The parameter's name here, the ends of its range, and the published effect on the cost in %.
_RANGES = {"λ": ("edge", (10.0, 100.0), 0.05), "k": ("k", (1.0, 10.0), 0.25), "Φ": ("phi", (1.0, 10.0), 0.01)}
VARIED = {
    f"{symbol} = {end:g}": Signal(Flexibility.model_validate({key: end}))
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
    elif test.holds(measure(IDEAL)):
        cause = "The water could do it, but one pass of the function does not."
    else:
        cause = UNKNOWN_CAUSE
    found = "; ".join(f"{signal.lower()} {shown(measure(signal))}" for signal in (WEAK, RANGE, IDEAL))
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
