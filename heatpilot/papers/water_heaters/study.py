"""The `water-heaters` study: the tank, the settlement, and what coordination is worth."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from heatpilot.model.market.imbalance import error_cost_eur, imbalance_cost_eur, regulation_spread_eur_mwh
from heatpilot.model.quantities import Floats
from heatpilot.papers.water_heaters import inputs
from heatpilot.papers.water_heaters.inputs import TANK, ExperimentYear
from heatpilot.papers.water_heaters.operation import Accounts, FleetCase, Mode, operate
from heatpilot.policies.fleet.dp import Horizon, solve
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
    near_share,
    shown,
)
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly

_OTHER_PRICES = "The paper has Finland's prices of 2016, and these are others."


def exact_results() -> Part:
    hour = solve(inputs.store_of(1), Horizon(np.ones(1), np.zeros(1), np.full(1, 0.002)))
    surplus, deficit = (-0.1, 30.0, 30.0, 20.0), (0.1, 30.0, 50.0, 30.0)
    rows = [
        ("(6): the tank's capacity", "kWh", 21.15, 1000 * TANK.full_mwh, 0.005),
        ("(4): loss of a full tank", "W", 50, 1e6 * TANK.loss_per_hour * TANK.full_mwh, 0.5),
        ("3.3: draw of a day", "kWh", 11.667, 24_000 * TANK.mean_draw_mw, 0.0005),
        ("3.3: draw of 366 days, without loss", "kWh", 4270, 1000 * inputs.YEAR_H * TANK.mean_draw_mw, 0.5),
        ("(2): 10 kWh, 2 drawn, 3 heated", "kWh", 10.9764, 1000 * hour.next_level_mwh(0, 0.01, 0.003), 5e-5),
        ("Table 1: 0.1 MWh over, down at 20", "EUR", 2, -imbalance_cost_eur(*surplus, "two_price"), 1e-9),
        ("Table 2: the same, day-ahead at 30", "EUR", 1, error_cost_eur(*surplus, "two_price"), 1e-9),
        ("Table 1: 0.1 MWh short, up at 50", "EUR", -2, 3 - imbalance_cost_eur(*deficit, "two_price"), 1e-9),
    ]
    results = [
        Result(name, unit, given, float(v), "arithmetic", near(given, t)) for name, unit, given, v, t in rows
    ]
    name, cause = "Table 9: revenue, N = 10, as its cost plus benefit", "A misprint: two digits are swapped."
    return Part([*results, Result(name, "EUR", 293.5, 169.1 + 70.4, "arithmetic", near(293.5, 0.05), cause)])


def price_results(hourly: Hourly) -> Part:
    prices = [hourly.series[name] for name in inputs.PRICES]
    results = [
        Result(
            f"Table 3: mean {name} price",
            "EUR/MWh",
            given,
            mean,
            "value",
            near_share(given, 0.01),
            _OTHER_PRICES,
        )
        for name, given, mean in zip(
            ("day-ahead", "up", "down"), (32.45, 36.87, 28.18), (float(p.mean()) for p in prices), strict=True
        )
    ]
    spread = regulation_spread_eur_mwh(*prices)
    return Part([*results, _share("up", inputs.UP_SHARE, spread), _share("down", inputs.DOWN_SHARE, -spread)])


def _share(state: str, published: float, spread: Floats) -> Result:
    name, percent = f"3.3: {state}-regulation hours", round(100 * published, 1)
    result = Result(name, "%", percent, 100 * float(np.mean(spread > 0)), "value", near_share(percent, 0.15))
    return result.explained(
        "The paper has the states from activated volumes. Here any move of the price counts.",
        "Without moves of 1 EUR/MWh or less",
        lambda: 100 * float(np.mean(spread > 1)),
    )


def separate_results(year: ExperimentYear, alone: Accounts) -> Part:
    stated = cache(lambda: operate(FleetCase(inputs.with_stated_states(year), 1, "separate")))
    why = "States read from the prices are more often regulated than the paper's.", "With the paper's shares"
    bill_eur, cents_kwh = alone.electricity_eur, alone.electricity_eur / alone.bought_mwh / 10
    cost = Result("4.1: error cost", "EUR", 830, alone.error_cost_eur, "direction", between(500, 1200))
    revenue = Result(
        "4.1: imbalance revenue", "EUR", 3627, alone.revenue_eur, "direction", between(2700, 4500)
    )
    return Part(
        [
            Result("4.1: a household's bill", "EUR", 99.85, bill_eur, "value", near_share(99.85, 0.15)),
            Result("4.1: its mean price", "c/kWh", 2.34, cents_kwh, "value", near_share(2.34, 0.15)),
            cost.explained(*why, lambda: stated().error_cost_eur),
            revenue.explained(*why, lambda: stated().revenue_eur),
        ]
    )


# Tables 6 to 9 and Figures 10 to 13: what tanks and a solar plant gain by operating together.

SIZES = (5, 10, 15, 20, 35, 50)
_MODES: dict[Mode, str] = {"foresight": "Perfect foresight", "stochastic": "Stochastic"}
_BENEFIT_EUR = {
    "foresight": (173.0, 289.0, 379.7, 457.1, 634.5, 767.0),
    "stochastic": (37.6, 70.4, 98.9, 124.1, 192.4, 252.0),
}
_DEFICIT_CUT = {
    "foresight": (12.4, 20.1, 27.1, 29.6, 48.3, 53.2),
    "stochastic": (4.1, 5.8, 7.1, 8.0, 9.5, 10.2),
}
_SURPLUS_CUT = {"foresight": (4.9, 7.4, 8.7, 9.6, 10.8, 11.1), "stochastic": (2.8, 4.4, 5.5, 6.4, 8.4, 9.6)}


@dataclass(frozen=True, slots=True)
class Experiment:
    year: ExperimentYear
    alone: Accounts  # one household, and the plant on its own
    together: Mapping[Mode, Sequence[Accounts]]  # by size

    def benefit_eur(self, accounts: Accounts, households: int) -> float:
        dearer_eur = accounts.electricity_eur - households * self.alone.electricity_eur
        return accounts.revenue_eur - self.alone.revenue_eur - dearer_eur

    def benefits_eur(self, mode: Mode) -> list[float]:
        return [self.benefit_eur(*pair) for pair in zip(self.together[mode], SIZES, strict=True)]

    def deficit_cuts(self, mode: Mode) -> list[float]:
        return [_cut(one.deficit_mwh, self.alone.deficit_mwh) for one in self.together[mode]]

    def surplus_cuts(self, mode: Mode) -> list[float]:
        return [_cut(one.surplus_mwh, self.alone.surplus_mwh) for one in self.together[mode]]


def run_experiment(label: str, year: ExperimentYear, map_cases: MapCases) -> Experiment:
    cases = [FleetCase(year, size, mode) for mode in _MODES for size in SIZES]
    *answers, alone = map_cases(label, operate, [*cases, FleetCase(year, 1, "separate")])
    return Experiment(year, alone, {"foresight": answers[: len(SIZES)], "stochastic": answers[len(SIZES) :]})


def coordination_results(run: Experiment, prefix: str = "") -> list[Result]:
    known, uncertain = run.benefits_eur("foresight"), run.benefits_eur("stochastic")
    results = [*_benefits("Table 7: foresight", "foresight", known, prefix)]
    results += _benefits("Table 9: stochastic", "stochastic", uncertain, prefix)
    cut, less = run.deficit_cuts("foresight"), run.deficit_cuts("stochastic")
    costs = [one.error_cost_eur for one in run.together["stochastic"]]
    shares = [100 * part / whole if whole else math.nan for part, whole in zip(uncertain, known, strict=True)]
    first, last = uncertain[0] / SIZES[0], uncertain[-1] / SIZES[-1]
    return results + directions(
        prefix,
        ("Stochastic of foresight, least", "%", 21.7, min(shares), between(10, 60)),
        ("Stochastic of foresight, most", "%", 32.9, max(shares), between(10, 60)),
        ("Table 6: deficit cut, N = 5", "%", 12.4, cut[0], above(0)),
        ("Table 6: deficit cut, N = 50", "%", 53.2, cut[-1], _trend("rises with N", cut, 1)),
        ("Table 8: deficit cut, N = 5", "%", 4.1, less[0], _within(0, cut[0], "above 0, below foresight")),
        (
            "Table 8: deficit cut, N = 50",
            "%",
            10.2,
            less[-1],
            _trend("rises with N, below foresight", less, 1, cut[-1]),
        ),
        ("Fig. 12: error cost, N = 5", "EUR", 674, costs[0], below(run.alone.error_cost_eur)),
        ("Fig. 12: error cost, N = 50", "EUR", 488.7, costs[-1], _trend("falls with N", costs, -1)),
        ("Fig. 13: average benefit, N = 5", "EUR", 7.5, first, above(0)),
        ("Fig. 13: average benefit, N = 50", "EUR", 5.04, last, _within(0, first, "above 0, below N = 5")),
        (
            "Fig. 13: marginal benefit, N = 50",
            "EUR",
            4.0,
            _marginal(uncertain)[-1],
            _within(0, last, "above 0, below the average"),
        ),
    )


def magnitudes(run: Experiment) -> Part:
    """Two results that agree in direction are also held against the published size."""
    size = SIZES[-1]
    benefit_eur, cut = run.benefits_eur("stochastic")[-1], run.deficit_cuts("foresight")[-1]
    benefit, deficit = directions(
        "",
        ("Table 9: size of the benefit, N = 50", "EUR", 252.0, benefit_eur, near_share(252.0, 0.25)),
        ("Table 6: size of the deficit cut, N = 50", "%", 53.2, cut, near_share(53.2, 0.25)),
    )
    eager = FleetCase(run.year, size, "foresight", absorb_for_nothing=True)
    return Part(
        [
            benefit.explained(
                "As printed, (A10) absorbs the error knowing the regulation state.",
                "With that knowledge",
                lambda: run.benefit_eur(operate(FleetCase(run.year, size, "clairvoyant")), size),
            ),
            deficit.explained(
                "Outside up hours, buying in order to cancel neither gains nor loses, and is not done here.",
                "If it is always done",
                lambda: _cut(operate(eager).deficit_mwh, run.alone.deficit_mwh),
            ),
        ]
    )


def charts(run: Experiment, errors: str) -> list[Chart]:
    def by_size(title: str, ours: Mapping[Mode, list[float]], theirs: Mapping[str, Sequence[float]]) -> Plot:
        lines: dict[str, Sequence[float]] = {_MODES[mode]: values for mode, values in ours.items()}
        lines |= {f"{_MODES[mode]}, published": theirs[mode] for mode in ours if mode in theirs}
        return Plot(title, "Households", SIZES, lines)

    costs = {mode: [one.error_cost_eur for one in run.together[mode]] for mode in _MODES}
    ours, theirs = run.benefits_eur("stochastic"), _BENEFIT_EUR["stochastic"]
    sizes = [
        by_size("Net benefit, EUR a year", {m: run.benefits_eur(m) for m in _MODES}, _BENEFIT_EUR),
        by_size("Error cost, EUR a year", costs, {}),
        by_size("Deficit cut, %", {m: run.deficit_cuts(m) for m in _MODES}, _DEFICIT_CUT),
        by_size("Surplus cut, %", {m: run.surplus_cuts(m) for m in _MODES}, _SURPLUS_CUT),
        by_size(
            "Average benefit, EUR a household",
            {"stochastic": _average(ours)},
            {"stochastic": _average(theirs)},
        ),
        by_size(
            "Marginal benefit, EUR a household",
            {"stochastic": _marginal(ours)},
            {"stochastic": _marginal(theirs)},
        ),
    ]
    profiles = [
        Plot(
            f"{name}: a household's purchase, kW",
            "Local hour",
            range(24),
            {"Alone": run.alone.profile_kw.tolist()}
            | {f"{SIZES[i]} households": run.together[mode][i].profile_kw.tolist() for i in (0, -1)},
        )
        for mode, name in _MODES.items()
    ]
    caption = f"{errors}. The distributions are in-sample."
    alone = f" Without the tanks the error costs {shown(run.alone.error_cost_eur)} EUR a year."
    return [
        Chart(f"Tables 6 to 9, Figures 12 and 13. {errors}", caption + alone, figure(sizes)),
        Chart(f"Figures 10 and 11. {errors}", caption, figure(profiles, one_scale=True)),
    ]


def _benefits(table: str, mode: Mode, benefits_eur: Sequence[float], prefix: str) -> list[Result]:
    before, slopes = [0.0, *benefits_eur], [math.inf, *_marginal(benefits_eur)]
    return [
        Result(
            f"{prefix}{table} benefit, N = {size}",
            "EUR",
            _BENEFIT_EUR[mode][i],
            benefits_eur[i],
            "direction",
            _within(before[i], before[i] + slopes[i] * (size - SIZES[i - 1]), "rising, concave")
            if i
            else above(0),
        )
        for i, size in enumerate(SIZES)
    ]


def _within(low: float, high: float, words: str) -> Criterion:
    return Criterion(words, lambda value: low < value < high)


def _trend(words: str, values: Sequence[float], sign: int, high: float = math.inf) -> Criterion:
    return Criterion(words, lambda value: value < high and all(sign * np.diff([*values[:-1], value]) > 0))


def _cut(left_mwh: float, before_mwh: float) -> float:
    return 100 * (1 - left_mwh / before_mwh) if before_mwh else math.nan


def _average(benefits_eur: Sequence[float]) -> list[float]:
    return [benefit / size for benefit, size in zip(benefits_eur, SIZES, strict=True)]


def _marginal(benefits_eur: Sequence[float]) -> list[float]:
    return list(np.diff(benefits_eur, prepend=0) / np.diff(SIZES, prepend=0))


SERIES = inputs.PRICES
EXTRA_SERIES = inputs.RECORDED_PV
TIMEZONE = inputs.TIMEZONE

_PAPER = (
    'Huuki, Karhinen, Böök, Lindfors, Kopsakangas-Savolainen and Svento, "Utilizing the flexibility of '
    'distributed thermal storage in solar power forecast error cost minimization"'
)
_IN_SAMPLE = Caveat(
    "In-sample",
    f"The distributions are fitted to the data of the study itself, and its {inputs.SAMPLES} random years "
    "are drawn from them. Live control has only the past to learn from.",
)


def run(hourly: Hourly, map_cases: MapCases) -> StudyOutcome:
    year, notes = inputs.papers_year(hourly), list(inputs.NOTES)
    papers = run_experiment("Synthetic errors", year, map_cases)
    parts = [
        exact_results(),
        price_results(hourly),
        separate_results(year, papers.alone),
        Part(coordination_results(papers), charts(papers, "Synthetic errors")),
        magnitudes(papers),
    ]
    if hourly.extra and (errors := inputs.recorded_errors(hourly.extra)) is not None:
        real = run_experiment("Recorded errors", replace(year, errors=errors), map_cases)
        parts.append(Part(coordination_results(real, "Recorded errors, "), charts(real, "Recorded errors")))
        notes.append(
            "Recorded errors are scaled by capacity to 1 MWp, moved to Helsinki's noon and laid over the "
            f"year by month and hour. They come to {shown(real.alone.deficit_mwh)} MWh of deficit and "
            f"{shown(real.alone.surplus_mwh)} MWh of surplus."
        )
    elif hourly.extra:
        notes.append("The recorded PV series hold no forecast error, so they are left out.")
    return StudyOutcome(
        "Water heaters against a solar forecast error",
        _PAPER,
        hourly.description,
        [*hourly.caveats, _IN_SAMPLE, PERFECT_FORESIGHT],
        [*notes, *hourly.notes],
        parts,
        hourly.synthetic,
    )
