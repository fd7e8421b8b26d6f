"""The `water-heaters` study: the tank, the settlement, and what coordination is worth."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from heatpilot.model.market.imbalance import regulation_spread_eur_mwh
from heatpilot.model.quantities import Floats
from heatpilot.papers.closed_loop import Pair, closed_loop, net_cost_eur
from heatpilot.papers.water_heaters import inputs
from heatpilot.papers.water_heaters.inputs import TANK, ExperimentYear
from heatpilot.papers.water_heaters.operation import Accounts, FleetCase, Mode, operate
from heatpilot.reports.findings import Caveat
from heatpilot.reports.page import Chart
from heatpilot.reports.studies.evidence import (
    UNKNOWN_CAUSE,
    Claim,
    Criterion,
    Result,
    above,
    arithmetic,
    direction,
    shown,
    unpublished,
    value,
)
from heatpilot.reports.studies.study import PERFECT_FORESIGHT, Part, Plot, StudyOutcome, figure
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly


def arithmetic_results() -> Part:
    results = [
        arithmetic("(6): the tank's capacity", "kWh", 21.15, 1000 * TANK.full_mwh, 0.01),
        arithmetic("(4): loss of a full tank", "W", 50, 1e6 * TANK.loss_per_hour * TANK.full_mwh, 1),
        arithmetic(
            "3.3: draw of 366 days, without loss", "kWh", 4270, 1000 * inputs.YEAR_H * TANK.mean_draw_mw, 1
        ),
    ]
    swapped = [
        arithmetic("Table 9: revenue, N = 10, as its cost plus benefit", "EUR", 293.5, 169.1 + 70.4, 0.1),
        arithmetic("4.3: error cost, N = 5, as 830.3 less Table 9's revenue", "EUR", 674, 830.3 - 183.3, 1),
    ]
    return Part(
        [*results, *(replace(r, cause_if_not="A misprint: two digits are swapped.") for r in swapped)]
    )


def price_results(hourly: Hourly) -> Part:
    """These show whether the data are the paper's. Nothing in them is simulated."""
    prices = [hourly.series[name] for name in inputs.PRICES]
    means = zip(("day-ahead", "up", "down"), (32.45, 36.87, 28.18), prices, strict=True)
    spread = regulation_spread_eur_mwh(*prices)
    return Part(
        [
            *(
                arithmetic(f"Table 3: mean {name} price", "EUR/MWh", given, p.mean(), 0.01)
                for name, given, p in means
            ),
            _share("up", inputs.UP_SHARE, spread),
            _share("down", inputs.DOWN_SHARE, -spread),
        ]
    )


def _share(state: str, published: float, spread: Floats) -> Result:
    name, percent = f"3.3: {state}-regulation hours", round(100 * published, 1)
    return arithmetic(name, "%", percent, 100 * float(np.mean(spread > 0)), 0.1).explained(
        "The paper has the states from activated volumes. Here any move of the price counts.",
        "Without moves of 1 EUR/MWh or less",
        lambda: 100 * float(np.mean(spread > 1)),
    )


def separate_results(hourly: Hourly, alone: Accounts) -> Part:
    def error_cost_eur(prices: Hourly) -> float:
        return operate(
            FleetCase(inputs.with_stated_states(inputs.papers_year(prices)), 1, "separate")
        ).error_cost_eur

    fewer = "The paper has fewer regulated hours than its prices show"
    cost = (
        value("4.1: error cost without tanks", "EUR", 830, alone.error_cost_eur)
        .explained(f"{fewer}.", "With the paper's shares of regulated hours", lambda: error_cost_eur(hourly))
        .explained(
            f"{fewer}, and its distributions may lack the price spikes.",
            "With those shares and no up price above 200 EUR/MWh",
            lambda: error_cost_eur(inputs.without_spikes(hourly)),
        )
    )
    surplus = value(
        "4.1: the surplus at day-ahead prices", "EUR", 4457, alone.revenue_eur + alone.error_cost_eur
    )
    bill = value("4.1: a household's bill", "EUR", 99.85, alone.electricity_eur)
    return Part([bill, cost, surplus.following_from(inputs.ERRORS)])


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

    def deficit_cut(self, accounts: Accounts) -> float:
        return _cut(accounts.deficit_mwh, self.alone.deficit_mwh)

    def surplus_cut(self, accounts: Accounts) -> float:
        return _cut(accounts.surplus_mwh, self.alone.surplus_mwh)


def run_experiment(label: str, year: ExperimentYear, map_cases: MapCases) -> Experiment:
    cases = [FleetCase(year, size, mode) for mode in _MODES for size in SIZES]
    *answers, alone = map_cases(label, operate, [*cases, FleetCase(year, 1, "separate")])
    return Experiment(year, alone, {"foresight": answers[: len(SIZES)], "stochastic": answers[len(SIZES) :]})


_ENDS = SIZES[0], SIZES[-1]
_BENEFIT_TABLE, _CUT_TABLE = {"foresight": 7, "stochastic": 9}, {"foresight": 6, "stochastic": 8}
_EACH_ADDS_LESS = "Fig. 13: stochastic benefit of one more household, N = 50"


def _benefit_name(mode: Mode, size: int) -> str:
    return f"Table {_BENEFIT_TABLE[mode]}: {mode} benefit, N = {size}"


def _cut_name(mode: Mode, side: str, size: int) -> str:
    return f"Table {_CUT_TABLE[mode]}: {mode} {side} cut, N = {size}"


CLAIMS = (
    Claim(
        "Absorbing a solar plant's forecast error earns each household 5 to 7.5 EUR a year.",
        [_benefit_name("stochastic", size) for size in SIZES],
        by_sign=True,
    ),
    Claim(
        "They cut the plant's imbalances by up to a tenth.",
        [_cut_name("stochastic", side, size) for side in ("deficit", "surplus") for size in _ENDS],
        by_sign=True,
    ),
    Claim("The total gain grows with the number of households, but each adds less.", [_EACH_ADDS_LESS]),
)


_TRIALS = {
    "stochastic": (
        "As printed, (A10) knows the regulation state and (A13) ignores the elements' rating.",
        "With the appendix as printed",
    ),
    "foresight": (
        "Where absorbing an error neither gains nor loses, it is not done here.",
        "If errors are also absorbed for no gain",
    ),
}


def coordination_results(run: Experiment) -> list[Result]:
    @cache
    def retried(mode: Mode, size: int) -> Accounts:
        if mode == "stochastic":
            return operate(FleetCase(run.year, size, "printed"))
        return operate(FleetCase(run.year, size, mode, absorb_for_nothing=True))

    def line(
        mode: Mode,
        names: Mapping[int, str],
        unit: str,
        published: Sequence[float],
        measure: Callable[[Accounts, int], float],
    ) -> list[Result]:
        """One line of a table. A trial gives its cause only if the smallest and largest fleet then agree."""

        def row(size: int, accounts: Accounts) -> Result:
            return value(names[size], unit, published[SIZES.index(size)], measure(accounts, size))

        rows = [row(size, run.together[mode][SIZES.index(size)]) for size in names]
        if all(result.agrees for result in rows):
            return rows
        (suspicion, change), tried = _TRIALS[mode], [row(size, retried(mode, size)) for size in _ENDS]
        ours = " and ".join(shown(result.reproduced) for result in tried)
        finding = f"{change}, the results for N = {_ENDS[0]} and {_ENDS[1]} are {ours} {unit}"
        if all(result.agrees for result in tried):
            cause = f"{suspicion} {finding}, which closes both gaps."
        else:
            cause = f"{UNKNOWN_CAUSE} {finding}, and at least one of them disagrees."
        return [replace(result, cause_if_not=cause) for result in rows]

    results = []
    for mode in reversed(_MODES):
        benefits = {size: _benefit_name(mode, size) for size in SIZES}
        deficits, surpluses = (
            {n: _cut_name(mode, side, n) for n in _ENDS} for side in ("deficit", "surplus")
        )
        results += line(mode, benefits, "EUR", _BENEFIT_EUR[mode], run.benefit_eur)
        results += line(mode, deficits, "%", _DEFICIT_CUT[mode], lambda one, _: run.deficit_cut(one))
        results += line(mode, surpluses, "%", _SURPLUS_CUT[mode], lambda one, _: run.surplus_cut(one))
    *earlier, last = _marginal(run.benefits_eur("stochastic"))
    falls = Criterion("above 0, falls with N", lambda eur: all(np.diff([*earlier, eur, 0]) < 0))
    by_day_kw, alone_kw = (a.profile_kw[9:17].mean() for a in (run.together["stochastic"][0], run.alone))
    return [
        *results,
        direction(_EACH_ADDS_LESS, "EUR", last, falls),
        direction(
            "Fig. 11: a tank's purchase from 9 to 17 h, N = 5",
            "kW",
            by_day_kw,
            above(alone_kw, "a tank alone"),
        ),
    ]


def recorded_results(run: Experiment) -> list[Result]:
    """The paper has other errors, so its figures are no test of these."""
    return [
        unpublished(
            f"Recorded errors: {mode} benefit, N = {size}", "EUR", run.benefits_eur(mode)[SIZES.index(size)]
        )
        for mode in reversed(_MODES)
        for size in _ENDS
    ]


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
        by_size(
            "Deficit cut, %", {m: [*map(run.deficit_cut, run.together[m])] for m in _MODES}, _DEFICIT_CUT
        ),
        by_size(
            "Surplus cut, %", {m: [*map(run.surplus_cut, run.together[m])] for m in _MODES}, _SURPLUS_CUT
        ),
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


_COMPARED = (
    "Tanks and solar plant bid and settle as one site, against each on its own. Unlike the paper's, this "
    "benefit includes the tanks' own imbalance cancelling the plant's. It is scaled to a year, and a few "
    "price spikes can move it. Even with perfect foresight the controller does not know a household's draws."
)


def _yearly_benefit_eur(pair: Pair) -> float:
    hours = sum(float(record.grid.hours.sum()) for record in pair.with_idea)
    return (net_cost_eur(pair.without) - net_cost_eur(pair.with_idea)) * inputs.YEAR_H / hours


def run(hourly: Hourly, map_cases: MapCases) -> StudyOutcome:
    year, notes = inputs.papers_year(hourly), list(inputs.NOTES)
    papers = run_experiment("Synthetic errors", year, map_cases)
    tanks, solar, both = inputs.sites(SIZES[-1])
    loop = closed_loop([tanks, solar], both, inputs.with_solar(hourly), map_cases)
    parts = [
        Part(loop.rows(f"yearly benefit, N = {SIZES[-1]}", "EUR", _yearly_benefit_eur)),
        Part(coordination_results(papers), charts(papers, "Synthetic errors")),
        separate_results(hourly, papers.alone),
        arithmetic_results(),
        price_results(hourly),
    ]
    if hourly.extra and (errors := inputs.recorded_errors(hourly.extra)) is not None:
        real = run_experiment("Recorded errors", replace(year, errors=errors), map_cases)
        parts.append(Part(recorded_results(real), charts(real, "Recorded errors")))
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
        [*hourly.caveats, _IN_SAMPLE, PERFECT_FORESIGHT, loop.caveat(_COMPARED)],
        [*notes, *hourly.notes],
        parts,
        hourly.synthetic,
        CLAIMS,
        [inputs.ERRORS],
    )
