"""Figures 5 to 7: how much PV and wind the city can use with each flexibility option."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from heatpilot.reports.page import Chart
from heatpilot.reports.study.figures import Plot, figure
from heatpilot.reports.study.outcome import Criterion, Part, Result, above, between, directions
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly
from heatpilot.studies.power_to_heat.inputs import storage_percent, with_storage_share
from heatpilot.studies.power_to_heat.matching import (
    Match,
    MatchCase,
    plain_limit,
    run_matching,
    self_use_factor,
)
from heatpilot.studies.power_to_heat.scheme import ALL_LOADS, PV_MW, WIND_MW, Scheme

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
    shifting, p2h, network, tanks = (
        float(np.mean([factors[name, mix] for mix in MIXES])) for name in ("Shifting", *_ALONE)
    )

    def with_less_storage() -> float:
        fewer = [case._replace(city=with_storage_share(city, 0.25)) for case in cases[: len(MIXES)]]
        return float(np.mean(map_cases("Trial for a result that disagrees", self_use_factor, fewer)))

    def up_to(next_factor: float) -> Criterion:
        return Criterion("above 1, below the next row", lambda factor: 1 < factor < next_factor)

    results = directions(
        "Fig. 5: self-use limit, ",
        ("shifting", "times", "up to 1.33", shifting, up_to(p2h)),
        ("P2H", "times", "1.6 to 1.8", p2h, up_to(network)),
        ("P2H and network", "times", 2.5, network, up_to(tanks)),
        ("P2H and tanks", "times", "3 to 4", tanks, above(network, "the row before")),
    )
    suspicion = (
        f"The split of the shiftable loads is not published. Here {storage_percent(city):.0f} % of the "
        "electric heating has tanks, which take in much surplus."
    )
    results[0] = results[0].explained(suspicion, "With 25 %", with_less_storage)
    return Part(results, [chart])


def _shares(city: Hourly, matches: dict[str, Match]) -> list[Result]:
    power = [match.power_percent for match in matches.values()]
    heat = {name: match.heat_percent for name, match in matches.items() if OPTIONS[name].heat_pump}

    def by_boiler(name: str) -> float:
        scheme = replace(OPTIONS[name], pv_mw=PV_MW, wind_mw=WIND_MW, heat_pump=False)
        return run_matching(MatchCase(city, scheme)).heat_percent

    results = directions(
        "Fig. 6: share of electricity, ",
        ("least", "%", 51, min(power), between(45, 58)),
        ("most", "%", 53, max(power), between(45, 58)),
    )
    for end, published, pick in (("least", 5, min), ("most", 11, max)):
        name = pick(heat, key=heat.__getitem__)
        result = Result(
            f"Fig. 7: share of heat, {end}", "%", published, heat[name], "direction", between(3, 15)
        )
        tie = "Matching leaves heat pump against boiler a tie, which the study gives to the heat pump."
        results.append(result.explained(tie, "With the boiler alone", partial(by_boiler, name)))
    return results


def _cuts(matches: dict[str, Match]) -> list[Result]:
    """At the sweep's largest capacities."""
    none, shifting, p2h, _, tanks = (match.surplus_percent for match in list(matches.values())[:5])
    return directions(
        "Fig. 5: surplus cut by ",
        ("shifting", "points", "2 to 3", none - shifting, above(0)),
        ("P2H", "points", 35, none - p2h, above(none - shifting, "the row before")),
        ("tanks beside P2H", "points", "3 to 6", p2h - tanks, above(0)),
    )
