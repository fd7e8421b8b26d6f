"""Figure 10: what power-to-heat takes from the CHP plants, and the NPV once that counts."""

from heatpilot.model.series_names import HEAT_LOAD
from heatpilot.reports.page import Chart
from heatpilot.reports.study.figures import duration_plot, figure
from heatpilot.reports.study.outcome import Part, Result, above, below
from heatpilot.studies.cases import MapCases
from heatpilot.studies.power_to_heat.economics import BASE, NO_TAX, NONE, PUMP, PUMP_BOILER, Market
from heatpilot.studies.power_to_heat.plants import UNITS, follow_heat, full_load_hours

_CASES = {"no P2H": (NONE, BASE), "heat pump": (PUMP, BASE), "with boiler, no tax": (PUMP_BOILER, NO_TAX)}
_PUBLISHED_H = (6606, 951, 424)


def displaced_plants(market: Market, map_cases: MapCases) -> Part:
    load_mw = market.city.series[HEAT_LOAD]
    left_mw = [(load_mw - market.trades[key].heat_mw).clip(0) for key in _CASES.values()]
    runs = map_cases(
        "CHP plants", follow_heat, [market.city.with_series(**{HEAT_LOAD: mw}) for mw in left_mw]
    )
    hours = [
        [full_load_hours(run.heat_mw[name], unit.heat_mw) for name, unit in UNITS.items()] for run in runs
    ]
    criteria = [
        above(max(hours[0][1:]), "each coal plant"),
        *(below(h[0], "the row before") for h in hours[:-1]),
    ]
    results = [
        Result(f"Fig. 10: Vuosaari, {name}", "h", published, of_units[0], "direction", criterion)
        for name, published, of_units, criterion in zip(_CASES, _PUBLISHED_H, hours, criteria, strict=True)
    ]
    for (name, key), run in list(zip(_CASES.items(), runs, strict=True))[1:]:
        npv_meur = market.npv_meur(*key, lost_meur_a=runs[0].cash_meur_a - run.cash_meur_a)
        results.append(
            Result(f"NPV less lost CHP, {name}", "M EUR", "below 0", npv_meur, "direction", below(0))
        )
    plots = [
        duration_plot(f"Heat, MW; {name}", {"Load left by P2H": mw, **run.heat_mw})
        for name, mw, run in zip(_CASES, left_mw, runs, strict=True)
    ]
    caption = "They follow the heat load that P2H leaves, under the rules policy. Boilers give the rest."
    return Part(
        results, [Chart("Figure 10. The CHP plants' heat", caption, figure(plots, columns=3, one_scale=True))]
    )
