"""The study's figures of a year."""

import numpy as np

from heatpilot.reports.page import Chart
from heatpilot.reports.study.figures import Plot, duration_plot, figure
from heatpilot.studies.network_flexibility.comparison import (
    IDEAL,
    PAPER,
    PUBLISHED,
    SIGNALS,
    VARIED,
    VARIED_IN,
    Years,
    saving_percent,
)
from heatpilot.studies.network_flexibility.exact import PUBLISHED_SIZES
from heatpilot.studies.network_flexibility.plants import EXTENDED, GRIDS, TANK
from heatpilot.studies.network_flexibility.soft_link import Linked, Run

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
    return {"Without": year.rigid, "With flexibility": year.flexible[PAPER]}


def _savings(years: Years) -> Chart:
    bars = {"Published": [given[1] for given in PUBLISHED.values()]}
    bars |= {s: [saving_percent(years[name], s) for name in PUBLISHED] for s in (*SIGNALS, IDEAL)}
    varied = {PAPER: [saving_percent(years[VARIED_IN], signal) for signal in (PAPER, *VARIED)]}
    plots = [
        Plot("Saving (%)", "", list(PUBLISHED), bars),
        Plot(f"Saving in {VARIED_IN} with one parameter changed (%)", "", ["None", *VARIED], varied),
    ]
    caption = (
        "The ideal store is the same water, run by the LP itself. No penalty can save more on these data."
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

    days = list(range(len(saved_meur(PAPER, "north"))))
    plots = [
        Plot(
            f"{grid.capitalize()} (M EUR)", "Days", days, {s: saved_meur(s, grid) for s in (*SIGNALS, IDEAL)}
        )
        for grid in GRIDS
    ]
    caption = "The paper has 0.9 M EUR in the north and 0.3 in the south."
    return Chart("Accumulated savings in Ele_DH (Fig. 6)", caption, figure(plots, one_scale=True))
