"""The `storage-sizing` study: the paper's four experiments, each set beside what it publishes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from heatpilot.model.assets.buildings import Buildings
from heatpilot.model.physics.house import Scheme
from heatpilot.papers.storage_sizing import community
from heatpilot.papers.storage_sizing.community import BAU, CASES, DR, GAP, SizingAnswer, SizingTrial, sized
from heatpilot.policies.coarsening import ward_distance
from heatpilot.reports.findings import Caveat
from heatpilot.reports.page import Chart
from heatpilot.reports.studies.study import (
    PERFECT_FORESIGHT,
    Criterion,
    Part,
    Plot,
    Result,
    StudyOutcome,
    above,
    below,
    between,
    directions,
    figure,
    near,
)
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly
from heatpilot.studies.sizing.plans import interval, spread

Answers = Mapping[SizingTrial, SizingAnswer]

SWEEP_CAP = 0.4
_WINDS = (1.0, 1.2, 1.4)
_STORE_MWH = {BAU: 31.44, DR: 12.87}
_GROUND_MWH = {BAU: 337.3, DR: 482.45}
_BY_CLUSTERS_MWH = {1252: 12.87, 1460: 12.53, 1752: 12.81, 2190: 13.27, 2920: 13.32}
YEARS_MWH = {BAU: (29.172, 7.66), DR: (13.99, 5.37)}  # mean and standard deviation
_UNPUBLISHED = "not published"
_AS_PRINTED = SizingTrial(DR, scheme="printed")


class Scope(NamedTuple):
    """How much is run. Numbers of clusters are those of a year."""

    years: int = 19
    clusters: Sequence[int] = tuple(_BY_CLUSTERS_MWH)

    @property
    def trials(self) -> list[SizingTrial]:
        """The slowest first."""
        trials = [
            SizingTrial(DR, clusters=None),
            *(SizingTrial(DR, clusters=count) for count in reversed(self.clusters)),
        ]
        trials += [*(SizingTrial(case) for case in CASES), _AS_PRINTED]
        trials += [SizingTrial(case, wind=wind, cap=SWEEP_CAP) for case in CASES for wind in _WINDS]
        trials += [SizingTrial(case, year=year) for case in CASES for year in range(self.years)]
        return list(dict.fromkeys(trials))


def demand_response(answers: Answers) -> Part:
    bau, dr = found = [answers[SizingTrial(case)] for case in CASES]
    results = directions(
        "",
        ("BAU: store", "MWh", _STORE_MWH[BAU], bau.store_mwh, above(dr.store_mwh, "DR's")),
        ("DR: store", "MWh", _STORE_MWH[DR], dr.store_mwh, below(bau.store_mwh, "BAU's")),
        (
            "DR: store, with (25) and (26) as printed",
            "MWh",
            _STORE_MWH[DR],
            answers[_AS_PRINTED].store_mwh,
            below(dr.store_mwh, "the exact one"),
        ),
        ("BAU: store, of the demand", "%", 2.78, bau.store_percent, between(1, 6)),
    )
    results += _borehole(answers)
    for case, answer in zip(CASES, found, strict=True):
        results += directions(
            f"{case}: ",
            ("wind curtailed", "%", "at most 10", answer.curtailed_percent, below(10.01, "the cap")),
            (
                "wind lost in store and well",
                "%",
                "35+, implied",
                answer.lost_percent,
                above(answer.curtailed_percent, "the curtailed"),
            ),
        )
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
                "BAU holds 21 °C, and DR may stray by 0.5 K (Figs 10 to 13).",
                figure([*levels, *wells]),
            ),
            Chart(
                "Where the wind goes",
                "The cap on curtailment can be met only by losing the rest of the surplus.",
                figure([Plot("MWh a year", "", CASES, uses)]),
            ),
        ],
    )


def _borehole(answers: Answers) -> list[Result]:
    bau, dr = (answers[SizingTrial(case)] for case in CASES)
    results = directions(
        "",
        (
            "BAU: heat from the borehole",
            "MWh",
            _GROUND_MWH[BAU],
            bau.ground_mwh,
            below(dr.ground_mwh, "DR's"),
        ),
        ("DR: heat from the borehole", "MWh", _GROUND_MWH[DR], dr.ground_mwh, above(bau.ground_mwh, "BAU's")),
    )
    if answers[SizingTrial(DR, cap=SWEEP_CAP)].store_mwh < 0.999 * dr.store_mwh:
        return results
    cause = (
        "In the paper the cap makes DR pass more wind through the well. Here the cap does not set "
        "the size, which is the same with a cap of 40 %."
    )
    return [replace(result, cause_if_not=cause) for result in results]


def wind_sweep(answers: Answers) -> Part:
    swept = {
        case: [answers[SizingTrial(case, wind=wind, cap=SWEEP_CAP)] for wind in _WINDS] for case in CASES
    }
    (first, *_, last), dr = swept[BAU], swept[DR]
    dr_fall = 100 * (1 - dr[-1].store_mwh / max(dr[0].store_mwh, 1e-9))
    results = directions(
        "140 % wind, ",
        ("BAU: store, of the demand", "%", 1.7, last.store_percent, below(first.store_percent)),
        ("DR: the store shrinks by", "%", "flat", dr_fall, below(10)),
    )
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
    results = directions(
        f"{scope.years} synthetic wind years, ",
        ("BAU: mean", "MWh", YEARS_MWH[BAU][0], bau["mean"], above(dr["mean"], "DR's")),
        ("DR: mean", "MWh", YEARS_MWH[DR][0], dr["mean"], below(bau["mean"], "BAU's")),
        ("BAU: SD", "MWh", YEARS_MWH[BAU][1], bau["sd"], above(dr["sd"], "DR's")),
        ("DR: SD", "MWh", YEARS_MWH[DR][1], dr["sd"], below(bau["sd"], "BAU's")),
    )
    bounds = "; ".join(
        f"{case} {s['low']:.1f} to {s['high']:.1f} MWh" for case, s in zip(CASES, (bau, dr), strict=True)
    )
    caption = (
        f"Weeks of wind drawn from the data (Fig. 16). The means' 95 % intervals, by Student's t: {bounds}."
    )
    capped = sum(answers[SizingTrial(BAU, year=year)].curtailed_percent > 9.99 for year in range(scope.years))
    caption += f" BAU curtails all that the cap allows in {capped} of them."
    plot = Plot("Store (MWh)", "Synthetic year", [str(year + 1) for year in range(scope.years)], sizes)
    return Part(results, [Chart("Other wind years", caption, figure([plot]))])


def cluster_counts(answers: Answers, scope: Scope) -> Part:
    sizes = [answers[SizingTrial(DR, clusters=count)].store_mwh for count in scope.clusters]
    hourly_mwh = answers[SizingTrial(DR, clusters=None)].store_mwh
    alike = Criterion("within 20 % of the least", lambda mwh: mwh <= 1.2 * min(sizes))
    published = [_BY_CLUSTERS_MWH[count] for count in scope.clusters]
    results = [
        Result(f"DR on {count} steps: store", "MWh", given, mwh, "direction", alike)
        for count, given, mwh in zip(scope.clusters, published, sizes, strict=True)
    ]
    results += directions(
        "DR ",
        ("on those steps: spread", "%", 6.3, 100 * (max(sizes) / max(min(sizes), 1e-9) - 1), below(20)),
        ("hour by hour: store, at least", "MWh", _UNPUBLISHED, hourly_mwh, alike),
    )
    steps = [*map(str, scope.clusters), "hourly"]
    plot = Plot(
        "DR: store (MWh)",
        "Steps a year",
        steps,
        {"Reproduced": [*sizes, hourly_mwh], "Published": [*published, float("nan")]},
    )
    return Part(
        results,
        [
            Chart(
                "The number of clusters",
                "Table 3. Hour by hour the well's binaries are relaxed.",
                figure([plot]),
            )
        ],
    )


_BOUNDS_MWH = {BAU: (25.72, 32.61), DR: (11.58, 16.40)}


def exact_results() -> Part:
    """Only the bounds are printed in the paper. The others were worked out from its equations and Table 1."""
    houses = Buildings.model_validate({"kind": "buildings", "count": 1})
    house, frost = houses.house, houses.house.sources(-10.0, 0.0)
    steady = house.settled(21.0, frost)

    def steady_w(outdoor_c: float) -> float:
        sources = house.sources(outdoor_c, 0.0)
        return houses.floor_m2 * float(house.holding_w_m2(house.settled(21.0, sources), sources))

    def cooled_c(steps: int, scheme: Scheme) -> float:
        state = steady
        for _ in range(steps):
            state = house.step(6 / steps, scheme).after(state, frost)
        return float(state.air)

    fast_h, slow_h = house.time_constants_h()
    rows = [
        ("A house's steady heat at -10 °C", "W", 3707, steady_w(-10), 0.5),
        ("A house's steady heat at 0 °C", "W", 2627, steady_w(0), 0.5),
        ("Its mass at -10 °C", "°C", 19.137, steady.mass, 0.0005),
        ("Its short time constant", "h", 0.556, fast_h, 0.0005),
        ("Its long time constant", "h", 32.66, slow_h, 0.005),
        ("Its air after 6 h unheated: exact", "°C", 15.52, cooled_c(1, "exact"), 0.005),
        ("The same as printed, in six steps", "°C", 16.52, cooled_c(6, "printed"), 0.005),
        ("The same as printed, in one step", "°C", 17.87, cooled_c(1, "printed"), 0.005),
        ("Ward distance of {0, 1} and {5, 6, 6}", "", 64.07, ward_distance(2, [0.5], 3, [17 / 3]), 0.005),
    ]
    for case, published in _BOUNDS_MWH.items():
        bounds = zip(("lower", "upper"), published, interval(*YEARS_MWH[case], 19, 1.96), strict=True)
        rows += [(f"Table 2, {case}: {side} bound", "MWh", given, mwh, 0.01) for side, given, mwh in bounds]
    return Part(
        [
            Result(name, unit, given, float(value), "arithmetic", near(given, tolerance))
            for name, unit, given, value, tolerance in rows
        ]
    )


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
    return StudyOutcome(
        "The smallest store of a community that wind alone heats",
        _PAPER,
        hourly.description,
        [*hourly.caveats, PERFECT_FORESIGHT, *_shortfalls(answers)],
        [*community.input_notes(given), *hourly.notes],
        [
            exact_results(),
            demand_response(answers),
            wind_sweep(answers),
            wind_years(answers, scope),
            cluster_counts(answers, scope),
        ],
        hourly.synthetic,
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
        text = f"In {len(gaps)} cases the store may be up to {100 * max(gaps):.1f} % too large."
        found.append(Caveat("Wide gap", text))
    return found
