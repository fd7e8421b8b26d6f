"""The `storage-sizing` study: the paper's four experiments, and its community under the controller."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from heatpilot.model.series_names import PRICE, WIND_SPEED
from heatpilot.papers.closed_loop import Pair, Records, closed_loop
from heatpilot.papers.storage_sizing import community
from heatpilot.papers.storage_sizing.community import BAU, CASES, DR, GAP, SizingAnswer, SizingTrial, sized
from heatpilot.reports.findings import Caveat
from heatpilot.reports.page import Chart
from heatpilot.reports.studies.evidence import Claim, above, arithmetic, direction, unpublished, value
from heatpilot.reports.studies.study import PERFECT_FORESIGHT, Part, Plot, StudyOutcome, figure
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly
from heatpilot.studies.sizing.plans import interval, spread

Answers = Mapping[SizingTrial, SizingAnswer]

SWEEP_CAP = 0.4
_WINDS = (1.0, 1.2, 1.4)
_STORE_MWH = {BAU: 31.44, DR: 12.87}
_GROUND_MWH = {BAU: 337.3, DR: 482.45}
_BY_CLUSTERS_MWH = {1252: 12.87, 1460: 12.53, 1752: 12.81, 2190: 13.27, 2920: 13.32}
_YEARS_MWH = {BAU: (29.172, 7.66), DR: (13.99, 5.37)}  # mean and standard deviation
_BOUNDS_MWH = {BAU: (25.72, 32.61), DR: (11.58, 16.40)}
_PHYSICAL = {case: SizingTrial(case, scheme="exact") for case in CASES}
_PHYSICAL_WINDY = SizingTrial(BAU, wind=_WINDS[-1], cap=SWEEP_CAP, scheme="exact")

_PRINTED = ("The paper's house equations store heat that no house can.", "With (25) and (26) as printed")
_CUT = "Physical houses: DR shrinks the store by"
_BEATS_WIND = "Physical houses: DR saves more store than 40 % more wind, by"
CLAIMS = (
    Claim(
        "To heat a hundred houses, wind and a deep well need a store of 2.6 to 2.8 % of the yearly demand.",
        ["BAU: store", "Wind years, BAU: mean store"],
    ),
    Claim("Letting the houses stray by 0.5 K (DR) more than halves the store.", [_CUT], by_sign=True),
    Claim("DR shrinks the store more than 40 % more wind does.", [_BEATS_WIND]),
)
_READINGS = Caveat(
    "Two readings",
    "In the paper's equations (25) and (26), air and mass each see the other's earlier temperature. On long "
    "steps that gives the houses a false heat capacity, and on unequal steps it makes heat from nothing. "
    "Rows marked physical, and the closed loop, step the houses exactly. The other rows use the paper's.",
)


class Scope(NamedTuple):
    """How much is run. Numbers of clusters are those of a year."""

    years: int = 19
    clusters: Sequence[int] = tuple(_BY_CLUSTERS_MWH)
    loop_days: int = 7

    @property
    def trials(self) -> list[SizingTrial]:
        """The slowest first."""
        trials = [SizingTrial(DR, clusters=count) for count in reversed(self.clusters)]
        trials += [*(SizingTrial(case) for case in CASES), *_PHYSICAL.values(), _PHYSICAL_WINDY]
        trials += [SizingTrial(case, wind=wind, cap=SWEEP_CAP) for case in CASES for wind in _WINDS]
        trials += [SizingTrial(case, year=year) for case in CASES for year in range(self.years)]
        return list(dict.fromkeys(trials))


def _cut_percent(before_mwh: float, after_mwh: float) -> float:
    return 100 * (1 - after_mwh / before_mwh) if before_mwh > 1e-9 else float("nan")


def demand_response(answers: Answers) -> Part:
    found = [answers[SizingTrial(case)] for case in CASES]
    physical_mwh = {case: answers[trial].store_mwh for case, trial in _PHYSICAL.items()}
    cut = value(_CUT, "%", round(_cut_percent(*_STORE_MWH.values())), _cut_percent(*physical_mwh.values()))
    results = [
        *(value(f"{c}: store", "MWh", _STORE_MWH[c], a.store_mwh) for c, a in zip(CASES, found, strict=True)),
        cut.explained(*_PRINTED, lambda: _cut_percent(*(answer.store_mwh for answer in found))),
        direction(
            _BEATS_WIND, "MWh", answers[_PHYSICAL_WINDY].store_mwh - physical_mwh[DR], above(0)
        ).explained(
            *_PRINTED,
            lambda: answers[_PHYSICAL_WINDY._replace(scheme="printed")].store_mwh - found[1].store_mwh,
        ),
        *(unpublished(f"Physical houses, {case}: store", "MWh", mwh) for case, mwh in physical_mwh.items()),
    ]
    for case, answer in zip(CASES, found, strict=True):
        ground = value(f"{case}: heat from the borehole", "MWh", _GROUND_MWH[case], answer.ground_mwh)
        results.append(ground.following_from(community.WELL))
    levels = [
        Plot(f"{case}: store (MWh)", "Days", a.days, {case: a.level_mwh})
        for case, a in zip(CASES, found, strict=True)
    ]
    wells = [
        Plot(f"{case}: net heat put into the ground (MWh)", "Days", a.days, {case: a.ground_course_mwh})
        for case, a in zip(CASES, found, strict=True)
    ]
    uses = {
        "Heat to houses": [a.demand_mwh for a in found],
        "Lost in store and well": [a.lost_mwh for a in found],
        "Curtailed": [a.curtailed_mwh for a in found],
    }
    return Part(
        results,
        [
            Chart(
                "The store and the ground",
                "In the paper's reading. BAU holds 21 °C, and DR may stray by 0.5 K (Figs 10 to 13).",
                figure([*levels, *wells]),
            ),
            Chart(
                "Where the wind goes",
                "The cap on curtailment can be met only by losing the rest of the surplus.",
                figure([Plot("MWh a year", "", CASES, uses)]),
            ),
        ],
    )


def wind_sweep(answers: Answers) -> Part:
    swept = {
        case: [answers[SizingTrial(case, wind=wind, cap=SWEEP_CAP)] for wind in _WINDS] for case in CASES
    }
    results = [value("140 % wind, BAU: store, of the demand", "%", 1.7, swept[BAU][-1].store_percent)]
    percents = [100 * wind for wind in _WINDS]
    plots = [
        Plot(
            title,
            "Wind, % of 700 kW",
            percents,
            {case: [getattr(a, key) for a in swept[case]] for case in CASES},
        )
        for title, key in (
            ("Store (% of the demand)", "store_percent"),
            ("Curtailed (% of the wind)", "curtailed_percent"),
            ("Lost in store and well (% of the wind)", "lost_percent"),
        )
    ]
    caption = (
        "At most 40 % is curtailed (Fig. 15). Below that cap the size does not decide whether a surplus is "
        "curtailed or lost, so only the sum of the two is a result."
    )
    return Part(results, [Chart("More wind", caption, figure(plots, 3))])


def wind_years(answers: Answers, scope: Scope) -> Part:
    sizes = {
        case: [answers[SizingTrial(case, year=year)].store_mwh for year in range(scope.years)]
        for case in CASES
    }
    bau, dr = (spread(sizes[case]) for case in CASES)
    results = []
    for case, ours in zip(CASES, (bau, dr), strict=True):
        mean_mwh, sd_mwh = _YEARS_MWH[case]
        low_mwh, high_mwh = interval(mean_mwh, sd_mwh, 19, 1.96)
        printed_mwh = round(_BOUNDS_MWH[case][1] - _BOUNDS_MWH[case][0], 2)
        results += [
            value(f"Wind years, {case}: mean store", "MWh", mean_mwh, ours["mean"]),
            value(f"Wind years, {case}: standard deviation", "MWh", sd_mwh, ours["sd"]),
            # Each of the two bounds is rounded to 0.01.
            arithmetic(
                f"Table 2, {case}: width of the interval", "MWh", printed_mwh, high_mwh - low_mwh, 0.02
            ),
        ]
    bounds = "; ".join(
        f"{case} {s['low']:.1f} to {s['high']:.1f} MWh" for case, s in zip(CASES, (bau, dr), strict=True)
    )
    caption = (
        f"Weeks of wind drawn from the data (Fig. 16). The means' 95 % intervals, by Student's t: {bounds}."
    )
    plot = Plot("Store (MWh)", "Synthetic year", [str(year + 1) for year in range(scope.years)], sizes)
    return Part(results, [Chart("Other wind years", caption, figure([plot]))])


def cluster_counts(answers: Answers, scope: Scope) -> Part:
    sizes = {
        "Ours": [answers[SizingTrial(DR, clusters=count)].store_mwh for count in scope.clusters],
        "Published": [_BY_CLUSTERS_MWH[count] for count in scope.clusters],
    }
    ours, published = (_cut_percent(max(mwh), min(mwh)) for mwh in sizes.values())
    name = f"DR on {min(scope.clusters):,} to {max(scope.clusters):,} steps: the store varies by"
    plot = Plot("DR: store (MWh)", "Steps a year", [*map(str, scope.clusters)], sizes)
    return Part(
        [value(name, "%", round(published, 1), ours)],
        [Chart("The number of clusters", "Table 3, in the paper's reading.", figure([plot]))],
    )


def in_operation(
    hourly: Hourly, inputs: community.Inputs, map_cases: MapCases, days: int
) -> tuple[Part, Caveat]:
    """The paper's store for DR, with the houses at 21 °C and with DR."""
    weather = hourly.with_series(**{WIND_SPEED: inputs.series[WIND_SPEED], PRICE: np.zeros(hourly.hours)})
    fixed, flexible = (community.operated(inputs, case, _STORE_MWH[DR]) for case in CASES)
    loop = closed_loop(fixed, flexible, weather, map_cases, days=days)

    def bought_percent(records: Records) -> float:
        heat_mwh = sum(float(r.assets["houses"]["heating_mw"] @ r.grid.hours) for r in records)
        return 100 * sum(record.energy_mwh("import_mw") for record in records) / (heat_mwh or float("nan"))

    def of_side(side: int, pair: Pair) -> float:
        return bought_percent(pair[side])

    rows = [
        row
        for side, case in enumerate(CASES)
        for row in loop.rows(f"electricity bought, {case}", "% of the heat", partial(of_side, side))
    ]
    compared = (
        f"Both communities have the paper's store of {_STORE_MWH[DR]} MWh, half full at each start, and buy "
        f"what the wind lacks at {community.GRID_EUR_MWH:g} EUR/MWh; the paper buys none. Only one has DR. "
        "The wind is forecast from its own past, with no weather service."
    )
    return Part(rows), loop.caveat(compared)


SERIES = community.SERIES
TIMEZONE = "Europe/Helsinki"

_PAPER = (
    'Bashir, Lund, Pourakbari-Kasmaei and Lehtonen, "Optimizing Power and Heat Sector Coupling for the '
    'Implementation of Carbon-Free Communities" (2021)'
)
_WHOLE = Scope()


def run(hourly: Hourly, map_cases: MapCases, scope: Scope = _WHOLE) -> StudyOutcome:
    given, trials = community.inputs_of(hourly), scope.trials
    answers = dict(zip(trials, map_cases("Smallest stores", partial(sized, given), trials), strict=True))
    operation, loop_caveat = in_operation(hourly, given, map_cases, scope.loop_days)
    return StudyOutcome(
        "The smallest store of a community that wind alone heats",
        _PAPER,
        hourly.description,
        [*hourly.caveats, _READINGS, PERFECT_FORESIGHT, loop_caveat, *_shortfalls(answers)],
        [*community.ASSUMED, *hourly.notes],
        [
            demand_response(answers),
            wind_sweep(answers),
            wind_years(answers, scope),
            cluster_counts(answers, scope),
            operation,
        ],
        hourly.synthetic,
        CLAIMS,
        community.calibrated(given),
    )


def _shortfalls(answers: Answers) -> list[Caveat]:
    found = []
    if breaches := [answer.breach_mwh for answer in answers.values() if not answer.serves]:
        text = (
            f"In {len(breaches)} of {len(answers)} cases no store keeps the balances and the cap. "
            f"They miss by up to {max(breaches):,.1f} MWh, and their size is that which misses least."
        )
        found.append(Caveat("No solution", text, alarming=True))
    if gaps := [answer.gap for answer in answers.values() if answer.serves and answer.gap > GAP]:
        text = f"In {len(gaps)} of {len(answers)} cases the store may be {100 * max(gaps):.0f} % too large."
        found.append(Caveat("Wide gap", text))
    return found
