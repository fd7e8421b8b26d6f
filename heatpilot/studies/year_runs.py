"""Closed-loop runs of a site over a year, side by side."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import NamedTuple

from heatpilot.model.site import Site
from heatpilot.policies.portfolio import Policy
from heatpilot.simulators.backtest import Progress, compare, run_closed_loop
from heatpilot.simulators.simulation import Simulation
from heatpilot.studies.cases import MapCases, default_workers, local_cores
from heatpilot.studies.years import Year

Totals = dict[str, float]

_chosen: ContextVar[MapCases | None] = ContextVar("map_cases", default=None)


class YearRun(NamedTuple):
    site: Site
    year: Year
    policy: Policy
    perfect_foresight: bool


def run_year(run: YearRun, progress: Progress | None = None) -> Totals:
    """The run's summary, with `fallbacks` and `stored_heat_eur_mwh`."""
    year = run.year
    simulation = Simulation(run.site, year.dataset, year.start_s, year.end_s, None, run.perfect_foresight)
    counts = run_closed_loop(simulation, run.policy, progress)
    record = simulation.record()
    worth_eur_mwh = compare(simulation, counts, run.policy, baseline=record).stored_heat_eur_mwh
    return {**record.summary(), "fallbacks": counts.fallbacks, "stored_heat_eur_mwh": worth_eur_mwh}


@contextmanager
def years_run_by(map_cases: MapCases) -> Iterator[None]:
    """Within it, `run_years` hands its runs to `map_cases` and starts no workers of its own."""
    token = _chosen.set(map_cases)
    try:
        yield
    finally:
        _chosen.reset(token)


def run_years(runs: Sequence[YearRun], jobs: int | None, progress: Progress) -> list[Totals]:
    """In the order given. `jobs` processes share the work, by default one for each core."""
    done: list[Totals] = []
    if min(jobs or default_workers(), len(runs)) == 1 and _chosen.get() is None:
        for run in runs:
            done.append(run_year(run, lambda share: progress((len(done) + share) / len(runs))))
        return done

    def count(place: int, totals: Totals) -> None:
        done.append(totals)
        progress(len(done) / len(runs))

    with nullcontext(chosen) if (chosen := _chosen.get()) else local_cores(jobs) as map_cases:
        return map_cases("Runs", run_year, runs, count)
