"""Figure 8: 650 MW of PV and 726 MW of wind, and what is left for the CHP plants."""

from dataclasses import replace

from heatpilot.reports.page import Chart
from heatpilot.reports.study.figures import duration_plot, figure
from heatpilot.reports.study.outcome import Part, Result, above, below, between, directions
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly
from heatpilot.studies.power_to_heat.inputs import with_sea_wind
from heatpilot.studies.power_to_heat.matching import Match, MatchCase, run_matching
from heatpilot.studies.power_to_heat.plants import UNITS, follow_power, full_load_hours
from heatpilot.studies.power_to_heat.scheme import ALL_LOADS, PV_MW, WIND_MW, Scheme

_P2H = Scheme(PV_MW, WIND_MW, heat_pump=True, boiler=True)
_REFERENCE, _PLAIN, _ALL = "No PV or wind", "No flexibility", "P2H, 8 tanks, shifting"
SCHEMES = {
    _REFERENCE: Scheme(),
    _PLAIN: Scheme(PV_MW, WIND_MW),
    "Shifting": Scheme(PV_MW, WIND_MW, shifted=ALL_LOADS),
    "P2H, 8 tanks": replace(_P2H, tanks=8),
    "P2H, 4 tanks, network": replace(_P2H, tanks=4, accumulation=True),
    _ALL: replace(_P2H, tanks=8, shifted=ALL_LOADS),
}


def half_renewable(city: Hourly, map_cases: MapCases) -> Part:
    cases = [MatchCase(city, scheme, every_day=True) for scheme in SCHEMES.values()]
    matches = dict(zip(SCHEMES, map_cases("650 MW of PV, 726 MW of wind", run_matching, cases), strict=True))
    results = directions(
        "Fig. 8: surplus, ",
        ("no flexibility", "%", 13, matches[_PLAIN].surplus_percent, between(8, 18)),
        ("8 tanks", "%", 0, matches["P2H, 8 tanks"].surplus_percent, below(1)),
        ("4 tanks and network", "%", 0, matches["P2H, 4 tanks, network"].surplus_percent, below(1)),
    )
    results[0] = results[0].explained(
        "Part of the cause is that the paper's wind is at sea. Over land it peaks by day, together with PV.",
        "Without the wind's daily cycle",
        lambda: run_matching(MatchCase(with_sea_wind(city), SCHEMES[_PLAIN])).surplus_percent,
    )
    curves = duration_plot(
        "Net electric load, MW", {name: match.net_load_mw for name, match in matches.items()}
    )
    caption = "With 650 MW of PV and 726 MW of wind. Below zero is surplus."
    plants = _plants(matches[_REFERENCE], matches[_ALL])
    return Part(
        results + plants.results, [Chart("Figure 8. Net load", caption, figure([curves])), *plants.charts]
    )


def _plants(reference: Match, flexible: Match) -> Part:
    before, after = (follow_power(match.net_load_mw, match.other_heat_mw) for match in (reference, flexible))
    hours_before, hours_after = (
        [full_load_hours(run.power_mw[name], unit.power_mw) for name, unit in UNITS.items()]
        for run in (before, after)
    )
    share_before, share_after = (
        float(100 * sum(mw.sum() for mw in run.heat_mw.values()) / match.other_heat_mw.sum())
        for run, match in ((before, reference), (after, flexible))
    )
    today = "the row before"
    rows = [
        ("Vuosaari today", "h", 6906, hours_before[0], above(sum(hours_before[1:]), "the coal plants")),
        ("Vuosaari with the scheme", "h", 2456, hours_after[0], below(hours_before[0], today)),
        ("coal plants' gain", "h", 623, sum(hours_after[1:]) - sum(hours_before[1:]), above(0)),
        ("CHP share of heat today", "%", 47, share_before, between(35, 60)),
        ("CHP share with the scheme", "%", 26, share_after, below(share_before, today)),
    ]
    plots = [
        duration_plot(f"Electricity, MW. {name}", run.power_mw)
        for name, run in ((_REFERENCE, before), (_ALL, after))
    ]
    caption = "They follow the net electric load, and condense when their heat is not needed."
    return Part(
        [Result(f"Fig. 8: {name}", unit, p, value, "direction", c) for name, unit, p, value, c in rows],
        [Chart("Figure 8. The CHP plants", caption, figure(plots, one_scale=True))],
    )
