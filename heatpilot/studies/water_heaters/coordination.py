"""Tables 6 to 9 and Figures 10 to 13: what tanks and a solar plant gain by operating together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from heatpilot.reports.page import Chart
from heatpilot.reports.study.figures import Plot, figure
from heatpilot.reports.study.outcome import (
    Criterion,
    Part,
    Result,
    above,
    below,
    between,
    directions,
    near_share,
    shown,
)
from heatpilot.studies.cases import MapCases
from heatpilot.studies.water_heaters.inputs import Year
from heatpilot.studies.water_heaters.operation import Accounts, Case, Mode, operate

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
    year: Year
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


def run_experiment(label: str, year: Year, map_cases: MapCases) -> Experiment:
    cases = [Case(year, size, mode) for mode in _MODES for size in SIZES]
    *answers, alone = map_cases(label, operate, [*cases, Case(year, 1, "separate")])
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
    eager = Case(run.year, size, "foresight", absorb_for_nothing=True)
    return Part(
        [
            benefit.explained(
                "As printed, (A10) absorbs the error knowing the regulation state.",
                "With that knowledge",
                lambda: run.benefit_eur(operate(Case(run.year, size, "clairvoyant")), size),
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
