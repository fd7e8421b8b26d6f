"""Closed-loop runs of a site over a year, side by side on the local cores."""

import multiprocessing
import os
import signal
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import NamedTuple

from heatpilot.model.site import Site
from heatpilot.policies.portfolio import Policy
from heatpilot.simulators.backtest import Progress, compare, run_closed_loop
from heatpilot.simulators.simulation import Simulation
from heatpilot.studies.years import Year

Totals = dict[str, float]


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


def run_years(runs: Sequence[YearRun], jobs: int | None, progress: Progress) -> list[Totals]:
    """In the order given. `jobs` processes share the work, by default one for each core."""
    workers = min(jobs or _cores(), len(runs))
    if workers == 1:
        done: list[Totals] = []
        for run in runs:
            done.append(run_year(run, lambda share: progress((len(done) + share) / len(runs))))
        return done
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _end_quietly_on_interrupt)
    try:
        futures = [pool.submit(run_year, run) for run in runs]
        for count, future in enumerate(as_completed(futures), start=1):
            future.result()  # a failure shows now, and not after all the other runs
            progress(count / len(runs))
        return [future.result() for future in futures]
    except BrokenProcessPool:
        raise OSError("a worker process died, perhaps for lack of memory; try fewer --jobs") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _end_quietly_on_interrupt() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
