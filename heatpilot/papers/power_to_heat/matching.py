"""Figures 5 to 8: how much PV and wind the city can use with each option."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from statistics import fmean
from typing import NamedTuple

import numpy as np

from heatpilot.model.plan import Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import HEAT_LOAD, PRICE
from heatpilot.papers.inputs import daily_plans
from heatpilot.papers.power_to_heat.inputs import (
    ALL_LOADS,
    PV_MW,
    REST,
    SHIFTABLE,
    STORAGE_EFFICIENCY,
    WIND_MW,
    YIELDS,
    Scheme,
    matching_site,
    storage_percent,
    with_sea_wind,
    with_storage_share,
)
from heatpilot.papers.power_to_heat.plants import UNITS, follow_power, full_load_hours
from heatpilot.reports.page import Chart
from heatpilot.reports.studies.evidence import Result, value
from heatpilot.reports.studies.study import Part, Plot, duration_plot, figure
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly

_NO_SURPLUS_MW = 1.0  # the solver's gap can leave less than this
_LIMIT_BRACKET, _LIMIT_HALVINGS = (0.8, 10.0), 8
_NEXT_TO_NONE = 1e-4  # an asset needs a size


class MatchCase(NamedTuple):
    city: Hourly
    scheme: Scheme
    every_day: bool = False  # else a day is not solved if doing nothing is among its best plans


class Match(NamedTuple):
    """Hour by hour, in MW."""

    renewable_mw: Floats
    load_mw: Floats  # after shifting
    converted_mw: Floats  # electricity made into heat
    heat_load_mw: Floats
    other_heat_mw: Floats

    @property
    def net_load_mw(self) -> Floats:
        return self.load_mw + self.converted_mw - self.renewable_mw

    @property
    def surplus_percent(self) -> float:
        return float(100 * np.maximum(-self.net_load_mw, 0).sum() / (self.renewable_mw.sum() or 1.0))

    @property
    def power_percent(self) -> float:
        return float(100 * np.minimum(self.renewable_mw, self.load_mw).sum() / self.load_mw.sum())

    @property
    def heat_percent(self) -> float:
        return float(100 * (1 - self.other_heat_mw.sum() / self.heat_load_mw.sum()))


def run_matching(case: MatchCase) -> Match:
    match = _untouched(case)
    for hours, plan in _plans(case, match):
        _enter(match, hours, plan, case)
    return match


def plain_limit(city: Hourly, scheme: Scheme) -> float:
    """The multiple of the scheme's PV and wind that never exceeds the city's load as it is."""
    return 1 / float((_untouched(MatchCase(city, scheme)).renewable_mw / city.series["city_mw"]).max())


def self_use_factor(case: MatchCase) -> float:
    """By what factor the scheme's mix of PV and wind can outgrow its limit without flexibility.

    The limit is the most that leaves no surplus in any hour. It is bisected to 1 %.
    """
    city, scheme, _ = case
    plain = plain_limit(city, scheme)
    low, high = _LIMIT_BRACKET
    for _ in range(_LIMIT_HALVINGS):
        factor = (low * high) ** 0.5
        sized = replace(scheme, pv_mw=factor * plain * scheme.pv_mw, wind_mw=factor * plain * scheme.wind_mw)
        low, high = (low, factor) if _has_surplus(MatchCase(city, sized)) else (factor, high)
    return float((low * high) ** 0.5)


def _has_surplus(case: MatchCase) -> bool:
    match = _untouched(case)
    for hours, plan in _plans(case, match):
        _enter(match, hours, plan, case)
        if match.net_load_mw[hours].min() < -_NO_SURPLUS_MW:
            return True
    return bool(match.net_load_mw.min() < -_NO_SURPLUS_MW)


def _untouched(case: MatchCase) -> Match:
    """With nothing moved or converted. Under control, storage heating then takes its heat as it is used."""
    series, scheme = case.city.series, case.scheme
    load_mw = series["city_mw"].copy()
    if scheme.shifted:
        load_mw = series["fixed_mw"] + series["storage_heat_mw"] / STORAGE_EFFICIENCY
        load_mw += sum(series[f"{name}_mw"] for name in SHIFTABLE)
    renewable_mw = scheme.pv_mw * series["pv_mw"] + scheme.wind_mw * series["wind_mw"]
    return Match(renewable_mw, load_mw, np.zeros(len(load_mw)), series[HEAT_LOAD], series[HEAT_LOAD].copy())


def _plans(case: MatchCase, untouched: Match) -> Iterator[tuple[slice, Plan]]:
    if not (case.scheme.heat_pump or case.scheme.boiler or case.scheme.shifted):
        return iter(())
    idle = None if case.every_day else untouched.net_load_mw.reshape(-1, 24).min(axis=1) >= 0
    unpriced = case.city.with_series(**{PRICE: np.zeros(case.city.hours)})
    return daily_plans(matching_site(case.scheme, case.city), unpriced, idle)


def _enter(match: Match, hours: slice, plan: Plan, case: MatchCase) -> None:
    drawn_mw = {name: columns["electricity_mw"] for name, columns in plan.assets.items()}
    if case.scheme.shifted:
        match.load_mw[hours] = case.city.series["fixed_mw"][hours] + sum(
            map(drawn_mw.__getitem__, case.scheme.shifted)
        )
    match.converted_mw[hours] = drawn_mw.get("heat_pump", 0.0) + drawn_mw.get("boiler", 0.0)
    match.other_heat_mw[hours] = plan.assets[REST]["heat_mw"]


# Figures 5 to 7: how much PV and wind the city can use with each flexibility option.

_P2H = Scheme(heat_pump=True, boiler=True)
_ALONE = {
    "P2H": _P2H,
    "P2H, network": replace(_P2H, accumulation=True),
    "P2H, 10 tanks": replace(_P2H, tanks=10, tank_mw=140.0),
}
OPTIONS = {
    "No flexibility": Scheme(),
    "Shifting": Scheme(shifted=ALL_LOADS),
    **_ALONE,
    **{f"{name}, shifting": replace(scheme, shifted=ALL_LOADS) for name, scheme in _ALONE.items()},
}
PV_STEPS_MW, WIND_STEPS_MW = (0.0, PV_MW, 1400.0), (0.0, WIND_MW, 1650.0)
MIXES = {"PV alone": (PV_MW, 0.0), "650 : 726": (PV_MW, WIND_MW), "Wind alone": (0.0, WIND_MW)}
# Where the paper gives a range, its middle is compared.
GAINS = {
    "Fig. 5: shifting raises the self-use limit by up to": 33,
    "Fig. 5: P2H raises it by (60 to 80)": 70,
    "Fig. 5: P2H and network raise it by": 150,
    "Fig. 5: P2H and tanks raise it by (200 to 300)": 250,
}
_MEASURES = {
    "surplus_percent": ("Figure 5a. Surplus", "What the city cannot use, in % of the PV and wind output."),
    "power_percent": (
        "Figure 6. Share of the electricity",
        "PV and wind that meet the city's own load, in %.",
    ),
    "heat_percent": ("Figure 7. Share of the district heat", "Heat from surplus PV and wind, in %."),
}


def capacity_sweep(city: Hourly, map_cases: MapCases) -> Part:
    keys = list(product(OPTIONS, PV_STEPS_MW, WIND_STEPS_MW))
    cases = [MatchCase(city, replace(OPTIONS[name], pv_mw=pv, wind_mw=wind)) for name, pv, wind in keys]
    matches = dict(zip(keys, map_cases("PV and wind sweep", run_matching, cases), strict=True))
    charts = []
    for measure, (title, caption) in _MEASURES.items():
        plots = [
            Plot(
                f"%, with {pv:,.0f} MW of PV",
                "Wind, MW",
                WIND_STEPS_MW,
                {name: [getattr(matches[name, pv, w], measure) for w in WIND_STEPS_MW] for name in OPTIONS},
            )
            for pv in PV_STEPS_MW
        ]
        charts.append(Chart(title, caption, figure(plots, columns=3, one_scale=True)))
    chosen = {name: matches[name, PV_MW, WIND_MW] for name in OPTIONS}
    largest = {name: matches[name, PV_STEPS_MW[-1], WIND_STEPS_MW[-1]] for name in OPTIONS}
    return Part([*_shares(city, chosen), *_cuts(largest)], charts)


def self_use_limits(city: Hourly, map_cases: MapCases) -> Part:
    keys = list(product(list(OPTIONS)[1:], MIXES))
    cases = [MatchCase(city, replace(OPTIONS[n], pv_mw=MIXES[m][0], wind_mw=MIXES[m][1])) for n, m in keys]
    factors = dict(zip(keys, map_cases("Self-use limits", self_use_factor, cases), strict=True))
    plain_mw = {mix: sum(sizes) * plain_limit(city, Scheme(*sizes)) for mix, sizes in MIXES.items()}
    limits_mw = {name: [factors.get((name, mix), 1.0) * plain_mw[mix] for mix in MIXES] for name in OPTIONS}
    chart = Chart(
        "Figure 5b. Self-use limits",
        "The most PV and wind that leaves no surplus in any hour, for three mixes of the two.",
        figure([Plot("PV and wind, MW", "", list(MIXES), limits_mw)]),
    )
    shifting, *others = ([factors[name, mix] for mix in MIXES] for name in ("Shifting", *_ALONE))
    gains = [100 * (factor - 1) for factor in (max(shifting), *map(fmean, others))]

    def without_house_tanks() -> float:
        fewer = [case._replace(city=with_storage_share(city, _NEXT_TO_NONE)) for case in cases[: len(MIXES)]]
        return 100 * (max(map_cases("Trial for a result that disagrees", self_use_factor, fewer)) - 1)

    results = [value(name, "%", GAINS[name], gain) for name, gain in zip(GAINS, gains, strict=True)]
    suspicion = (
        f"The share of the electric heating that has tanks is not published. Here it is "
        f"{storage_percent(city):.0f} %, and those tanks take in much surplus."
    )
    results[0] = results[0].explained(suspicion, "With no tanks in the houses", without_house_tanks)
    return Part(results, [chart])


def _shares(city: Hourly, matches: dict[str, Match]) -> list[Result]:
    power = matches["No flexibility"].power_percent
    heat = {name: match.heat_percent for name, match in matches.items() if OPTIONS[name].heat_pump}

    def by_boiler(name: str) -> float:
        scheme = replace(OPTIONS[name], pv_mw=PV_MW, wind_mw=WIND_MW, heat_pump=False)
        return run_matching(MatchCase(city, scheme)).heat_percent

    results = [value("Fig. 6: share of electricity", "%", 51, power).following_from(YIELDS)]
    for end, published, pick in (("least", 5, min), ("most", 11, max)):
        name = pick(heat, key=heat.__getitem__)
        result = value(f"Fig. 7: share of heat, {end}", "%", published, heat[name])
        tie = "Matching leaves heat pump against boiler a tie, which the study gives to the heat pump."
        results.append(result.explained(tie, "With the boiler alone", partial(by_boiler, name)))
    return results


def _cuts(matches: dict[str, Match]) -> list[Result]:
    """At the sweep's largest capacities."""
    none, shifting, p2h, _, tanks = (match.surplus_percent for match in list(matches.values())[:5])
    return [
        value("Fig. 5: shifting cuts the surplus by (2 to 3)", "points", 2.5, none - shifting),
        value("Fig. 5: P2H cuts it by", "points", 35, none - p2h),
        value("Fig. 5: tanks cut it further by (3 to 6)", "points", 4.5, p2h - tanks),
    ]


# Figure 8: 650 MW of PV and 726 MW of wind, and what is left for the CHP plants.

_P2H_OPTION = Scheme(PV_MW, WIND_MW, heat_pump=True, boiler=True)
_REFERENCE, _PLAIN, _ALL = "No PV or wind", "No flexibility", "P2H, 8 tanks, shifting"
SCHEMES = {
    _REFERENCE: Scheme(),
    _PLAIN: Scheme(PV_MW, WIND_MW),
    "Shifting": Scheme(PV_MW, WIND_MW, shifted=ALL_LOADS),
    "P2H, 8 tanks": replace(_P2H_OPTION, tanks=8),
    "P2H, 4 tanks, network": replace(_P2H_OPTION, tanks=4, accumulation=True),
    _ALL: replace(_P2H_OPTION, tanks=8, shifted=ALL_LOADS),
}
TAKEN = {f"Fig. 8: surplus taken by {name}": name for name in ("P2H, 8 tanks", "P2H, 4 tanks, network")}


def half_renewable(city: Hourly, map_cases: MapCases) -> Part:
    cases = [MatchCase(city, scheme, every_day=True) for scheme in SCHEMES.values()]
    matches = dict(zip(SCHEMES, map_cases("650 MW of PV, 726 MW of wind", run_matching, cases), strict=True))
    surplus = matches[_PLAIN].surplus_percent
    results = [
        value("Fig. 8: surplus, no flexibility", "%", 13, surplus).explained(
            "The paper's wind is at sea. Over land it peaks by day, together with PV.",
            "Without the wind's daily cycle",
            lambda: run_matching(MatchCase(with_sea_wind(city), SCHEMES[_PLAIN])).surplus_percent,
        ),
        # The claim is "all", so the tolerance is narrow.
        *(
            value(row, "%", 100, 100 * (1 - matches[name].surplus_percent / (surplus or np.nan)), 0.01)
            for row, name in TAKEN.items()
        ),
    ]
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
    rows = [
        ("Vuosaari today", "h", 6906, hours_before[0]),
        ("Vuosaari with the scheme", "h", 2456, hours_after[0]),
        ("coal plants' gain", "h", 623, sum(hours_after[1:]) - sum(hours_before[1:])),
        ("CHP share of heat today", "%", 47, share_before),
        ("CHP share with the scheme", "%", 26, share_after),
    ]
    plots = [
        duration_plot(f"Electricity, MW. {name}", run.power_mw)
        for name, run in ((_REFERENCE, before), (_ALL, after))
    ]
    caption = "They follow the net electric load, and condense when their heat is not needed."
    return Part(
        [value(f"Fig. 8: {name}", unit, published, ours) for name, unit, published, ours in rows],
        [Chart("Figure 8. The CHP plants", caption, figure(plots, one_scale=True))],
    )
