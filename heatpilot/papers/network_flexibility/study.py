"""The `network-flexibility` study, and its figures."""

from dataclasses import replace

import numpy as np

from heatpilot.model.physics.pipes import FlexibilityFunction, respond
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import HEAT_LOAD, PRICE
from heatpilot.papers.closed_loop import ClosedLoop, Pair, closed_loop, net_cost_eur
from heatpilot.papers.network_flexibility import comparison, plants
from heatpilot.papers.network_flexibility.comparison import (
    CLAIMS,
    IDEAL,
    PUBLISHED,
    PUBLISHED_SIZES,
    SIGNAL,
    SINGLE_PASS,
    VARIED,
    VARIED_IN,
    Years,
    arithmetic_results,
    saving_percent,
)
from heatpilot.papers.network_flexibility.plants import (
    CYCLE_HEAT_EFFICIENCY,
    EXTENDED,
    GRIDS,
    NOTES,
    PLANTS,
    SCENARIOS,
    SHARES,
    TANK,
    Reading,
    ZagrebData,
    calibrated,
    city_of,
    load_series,
    operated,
)
from heatpilot.papers.network_flexibility.soft_link import (
    Linked,
    Run,
    SoftLinkCase,
    SoftLinkSignal,
    soft_link,
)
from heatpilot.reports.findings import Caveat
from heatpilot.reports.page import Chart
from heatpilot.reports.studies.evidence import Criterion, above, below, direction
from heatpilot.reports.studies.study import (
    PERFECT_FORESIGHT,
    Part,
    Plot,
    StudyOutcome,
    duration_plot,
    figure,
)
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import YEAR_H, Hourly

# Fig. 1: the demand's answer to a block of higher penalty.

_STEP_H = 0.02
_TIMES_H = np.arange(400) * _STEP_H
_RISE, _FALL = 50, 200  # in steps
_USUAL = 0.5


def _change(penalty: float = 1.0, share: float = 0.5, capacity_h: float = 0.4, phi: float = 5.0) -> Floats:
    """Y - B, with the figure's own defaults."""
    function = FlexibilityFunction(share=share, phi=phi, k=3.0, edge=10.0)
    block, ones = np.zeros(len(_TIMES_H)), np.ones(len(_TIMES_H))
    block[_RISE:_FALL] = penalty
    return respond(function, capacity_h, 0.5, block, _USUAL * ones, _STEP_H * ones)[1] - _USUAL


def step_responses() -> Part:
    panels = {
        "u": {value: _change(penalty=value) for value in (0.25, 0.5, 1.0)},
        "Δ": {value: _change(share=value) for value in (0.25, 0.5, 1.0)},
        "C": {value: _change(capacity_h=value) for value in (0.2, 0.4, 0.8)},
        "Φ": {value: _change(phi=value) for value in (2.5, 5.0, 10.0)},
    }

    def doubled(name: str, step: int) -> float:
        _, middle, high = panels[name].values()
        return float(high[step] / middle[step])

    later = _RISE + round(1 / _STEP_H)
    grows, shrinks = above(1, "one"), below(1, "one")
    rows = [
        ("first drop if u doubles to 1", "u", _RISE, Criterion("a little above one", lambda x: 1 < x < 1.5)),
        ("rebound if u doubles to 1", "u", _FALL, grows),
        ("first drop if Δ doubles", "Δ", _RISE, Criterion("two", lambda x: abs(x - 2) < 0.05)),
        ("first drop if C doubles", "C", _RISE, Criterion("one", lambda x: abs(x - 1) < 0.05)),
        ("drop after 1 h if C doubles", "C", later, grows),
        ("drop after 1 h if Φ doubles", "Φ", later, shrinks),
        ("rebound if Φ doubles", "Φ", _FALL, grows),
    ]
    # They follow from the printed equations alone.
    results = [
        replace(
            direction(f"Fig. 1, factor on the {name}", "", doubled(key, step), words), evidence="arithmetic"
        )
        for name, key, step, words in rows
    ]
    plots = [
        Plot(
            f"Y - B at {name} = {', '.join(f'{value:g}' for value in curves)} (share of the peak)",
            "Hours",
            _TIMES_H.tolist(),
            {label: y.tolist() for label, y in zip(("Low", "Middle", "High"), curves.values(), strict=True)},
        )
        for name, curves in panels.items()
    ]
    caption = (
        "The penalty is up from hour 1 to 4. Unless varied, Δ = 0.5, C = 0.4, Φ = 5, λ = 10 and k = 3, "
        "as published. B = 0.5, u = 1, the block's length and the varied values are assumed."
    )
    return Part(results, [Chart("Step responses (Fig. 1)", caption, figure(plots, one_scale=True))])


_KINDS = {
    "chp": "CHP",
    "fuel_boiler": "Gas boilers",
    "electric_boiler": "Electric boilers",
    "heat_pump": "Heat pumps",
}
_PUBLISHED_GWH = {"Basic": (881, 905, 0, 0), "Ele_DH": (696, 136, 8.3, 946), EXTENDED: (963, 236, 3, 584)}


def year_charts(years: Years) -> list[Chart]:
    electric = years["Ele_DH"]
    return [_savings(years), _heat(years), _durations(electric), _two_days(electric), _accumulated(electric)]


def _both(year: Linked) -> dict[str, Run]:
    return {"Without": year.rigid, "With flexibility": year.flexible[SIGNAL]}


def _savings(years: Years) -> Chart:
    bars = {"Published": [given[1] for given in PUBLISHED.values()]}
    bars |= {s: [saving_percent(years[name], s) for name in PUBLISHED] for s in (SIGNAL, IDEAL, SINGLE_PASS)}
    varied = {SINGLE_PASS: [saving_percent(years[VARIED_IN], signal) for signal in (SINGLE_PASS, *VARIED)]}
    plots = [
        Plot("Saving (%)", "", list(PUBLISHED), bars),
        Plot(f"Saving in {VARIED_IN} with one parameter changed (%)", "", ["None", *VARIED], varied),
    ]
    caption = (
        "In the paper's reading. The ideal store is the same water, run by the LP itself, and no penalty can "
        "save more on these data. heatpilot's signal asks for that store's course."
    )
    return Chart("Savings (Table 7)", caption, figure(plots))


def _heat(years: Years) -> Chart:
    plots = []
    for name, published in _PUBLISHED_GWH.items():
        bars = {label: [run.heat_gwh(kind) for kind in _KINDS] for label, run in _both(years[name]).items()}
        plots.append(
            Plot(f"Heat in {name} (GWh)", "", list(_KINDS.values()), {"Published": published, **bars})
        )
    sizes = {"Published": PUBLISHED_SIZES} | {key: run.sizes for key, run in _both(years[EXTENDED]).items()}
    groups = {
        f"Sizes in {EXTENDED}, {grid} (MW)": [n for n in PUBLISHED_SIZES if grid in n and n != TANK]
        for grid in GRIDS
    }
    for title, names in (groups | {f"Tank in {EXTENDED} (MWh)": [TANK]}).items():
        bars = {label: [of[name] for name in names] for label, of in sizes.items()}
        plots.append(Plot(title, "", [name.partition(" ")[2] for name in names], bars))
    return Chart(
        "Heat and sizes (Tables 5 and 6)", "The published values are without flexibility.", figure(plots)
    )


def _durations(year: Linked) -> Chart:
    plots = [
        duration_plot(
            f"{name.capitalize()} (MW)", {label: run.heat_mw[name] for label, run in _both(year).items()}
        )
        for name in year.rigid.heat_mw
        if name.startswith("north")
    ]
    return Chart("Duration curves in Ele_DH (Fig. 3)", "Each unit's heat, sorted.", figure(plots))


def _two_days(year: Linked) -> Chart:
    total_mw = year.rigid.load_mw["north"]
    first = max(min(int(total_mw.argmax()) // 24 * 24, len(total_mw) - 48), 0)
    days = slice(first, first + 48)
    x = np.arange(len(total_mw[days])).tolist()
    runs, plots = _both(year), []
    for label, run in runs.items():
        for grid in GRIDS:
            units = {n.partition(" ")[2]: mw[days].tolist() for n, mw in run.heat_mw.items() if grid in n}
            lines = {"demand": run.load_mw[grid][days].tolist(), **units}
            plots.append(Plot(f"{grid.capitalize()}, {label.lower()} (MW)", "Hours", x, lines))
    for grid in GRIDS:
        marginal = {"demand": year.rigid.marginal_eur_mwh[grid][days].tolist()}
        plots.append(
            Plot(f"{grid.capitalize()}, the first LP's marginal cost (EUR/MWh)", "Hours", x, marginal)
        )
    return Chart(
        "Two days in Ele_DH (Figs 4 and 5)", "They begin on the day of the peak load.", figure(plots)
    )


def _accumulated(year: Linked) -> Chart:
    def saved_meur(signal: str, grid: str) -> list[float]:
        hourly_eur = year.rigid.running_eur[grid] - year.flexible[signal].running_eur[grid]
        return [0.0, *(hourly_eur.cumsum()[23::24] / 1e6).tolist()]

    days = list(range(len(saved_meur(SIGNAL, "north"))))
    plots = [
        Plot(
            f"{grid.capitalize()} (M EUR)",
            "Days",
            days,
            {s: saved_meur(s, grid) for s in (SIGNAL, IDEAL, SINGLE_PASS)},
        )
        for grid in GRIDS
    ]
    caption = "The paper has 0.9 M EUR in the north and 0.3 in the south."
    return Chart("Accumulated savings in Ele_DH (Fig. 6)", caption, figure(plots, one_scale=True))


SERIES = (PRICE, HEAT_LOAD)
TIMEZONE = plants.TIMEZONE

_PAPER = (
    'Dominković, Junker, Lindberg and Madsen, "Implementing flexibility into energy planning models: '
    'Soft-linking of a high-level energy planning model and a short-term operational model" (2020)'
)


_CYCLES_PERCENT = [
    100 * CYCLE_HEAT_EFFICIENCY * (1 + PLANTS[f"{grid} combined cycle"].power_per_heat) for grid in GRIDS
]
_READINGS = Caveat(
    "The paper's reading is not physical",
    "Its tables fit a combined cycle that burns its heat over 0.35 and sells power by the ratio of its "
    "capacities, and costs without fixed upkeep. That reading was found by comparison with Table 7, and the "
    "rows with a published figure use it. It gives the combined cycles a total efficiency of "
    f"{_CYCLES_PERCENT[0]:.0f} % in the north and {_CYCLES_PERCENT[1]:.0f} % in the south. "
    "The physical reading keeps Table 1's 85 % and the upkeep.",
)
_SIGNAL = Caveat(
    "Another penalty than the paper's",
    "The paper makes its penalty from one pass of duals, and does not say how it scales them. Our version of "
    "that pass is shown without a verdict. The compared rows use heatpilot's signal, which asks the same "
    "flexibility function for the best course of the water.",
)
_OPERATED = "Ele_DH"


def run(hourly: Hourly, map_cases: MapCases) -> StudyOutcome:
    city = city_of(hourly)
    years, physical = solve_years(city, "paper", map_cases), solve_years(city, "physical", map_cases)
    loop = operate(hourly, city, map_cases)
    results = [
        *loop.rows(f"saving in {_OPERATED}", measure=_share_of_all_costs),
        *comparison.physical_results(physical),
        *(row for name in PUBLISHED for row in comparison.effects(name, years[name])),
        *comparison.sensitivities(years),
    ]
    compared = (
        f"{_OPERATED} in the physical reading is optimised with and without heatpilot's price signal. "
        "The saving is a share of all costs, with capital and upkeep."
    )
    return StudyOutcome(
        "Zagreb's heat grids as stores, steered by a price signal",
        _PAPER,
        hourly.description,
        [*hourly.caveats, _READINGS, _SIGNAL, PERFECT_FORESIGHT, loop.caveat(compared), *_shortfalls(years)],
        [*NOTES, *hourly.notes],
        [Part(results, year_charts(years)), arithmetic_results(), step_responses()],
        hourly.synthetic,
        CLAIMS,
        calibrated(city),
    )


def solve_years(city: ZagrebData, reading: Reading, map_cases: MapCases) -> Years:
    names = list(reversed(SCENARIOS))  # the slowest first
    label = "The paper's reading" if reading == "paper" else "The physical reading"
    cases = [SoftLinkCase(city, name, ideal=True, reading=reading) for name in names]
    ideals = [linked.rigid for linked in map_cases(f"{label}, with an ideal store", soft_link, cases)]
    cases = []
    for name, ideal in zip(names, ideals, strict=True):
        signals = {SIGNAL: SoftLinkSignal(courses=ideal.courses)}
        if reading == "paper":
            signals |= {SINGLE_PASS: SoftLinkSignal()} | (VARIED if name == VARIED_IN else {})
        cases.append(SoftLinkCase(city, name, signals, reading=reading))
    answers = map_cases(f"{label}, by soft link", soft_link, cases)
    return {
        name: Linked(linked.rigid, {**linked.flexible, IDEAL: ideal})
        for name, linked, ideal in zip(names, answers, ideals, strict=True)
    }


def operate(hourly: Hourly, city: ZagrebData, map_cases: MapCases) -> ClosedLoop:
    series = {PRICE: city.price_eur_mwh} | {load_series(g): SHARES[g] * city.load_mw for g in GRIDS}
    sites = operated(_OPERATED, steered=False), operated(_OPERATED, steered=True)
    return closed_loop(*sites, replace(hourly, series=series), map_cases)


def _share_of_all_costs(pair: Pair) -> float:
    yearly_eur = sum(PLANTS[name].standing_eur("physical") * mw for name, mw in SCENARIOS[_OPERATED].items())
    standing_eur = yearly_eur * sum(float(record.grid.hours.sum()) for record in pair.without) / YEAR_H
    before_eur = net_cost_eur(pair.without)
    return 100 * (before_eur - net_cost_eur(pair.with_idea)) / (before_eur + standing_eur)


def _shortfalls(years: Years) -> list[Caveat]:
    most_mwh = max(run.unmet_mwh for year in years.values() for run in (year.rigid, *year.flexible.values()))
    text = f"A run leaves up to {most_mwh:,.0f} MWh a year unmet, which its cost does not count."
    return [Caveat("Unmet heat", text, alarming=True)] if most_mwh > 0.5 else []
