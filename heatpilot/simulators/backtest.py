"""The closed loop without a broker: the controller that runs the plant, driven directly."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

from heatpilot.accounting.breakdown import breakdown_of_runs
from heatpilot.adapters.system.aside import aside, usable_cores
from heatpilot.controller.planning.on_course import kept_for_s
from heatpilot.forecasts.shared import FITS
from heatpilot.model.results.run import Comparison, Counts, RunRecord
from heatpilot.model.series import Dataset
from heatpilot.model.site.flaws import IDEAL, PlantFlaws
from heatpilot.policies.portfolio import Policy
from heatpilot.reports.backtest.fuel import uncounted
from heatpilot.simulators.driver import Progress, run_closed_loop
from heatpilot.simulators.fair_baseline import with_supply
from heatpilot.simulators.logged.baseline import LogBaseline
from heatpilot.simulators.optimum import bound
from heatpilot.simulators.simulation import Simulation

# With fewer ticks, the baseline is done before a second process has started.
_WORTH_A_PROCESS = 2000
_run = partial(run_closed_loop, fit=FITS)


def backtest(
    simulation: Simulation,
    policy: Policy = "milp",
    progress: Progress | None = None,
    *,
    two_cores: bool = False,
    baseline: Literal["rules", "log"] = "rules",
) -> Comparison:
    """Run the simulation under `policy`, and set it beside `rules` or the log in its data, and the bound.

    `progress` gets the share done. A plant with flaws is run without them too, to show what they cost.
    """
    report = progress or (lambda _: None)
    against: Callable[[Simulation, Policy, Progress], Comparison]
    if baseline == "log":
        against = partial(_against_log, LogBaseline(simulation))
    else:
        against = partial(_against_rules, two_cores=two_cores)
    share = 0.5 if simulation.plant.flaws else 1.0
    comparison = against(simulation, policy, lambda done: report(share * done))
    if baseline == "rules":
        comparison = with_supply(comparison, simulation)
    comparison = with_bound(comparison, simulation.dataset)
    if not simulation.plant.flaws:
        return comparison
    ideal = _again(simulation, simulation.end_s, IDEAL)()
    return replace(comparison, ideal=against(ideal, policy, lambda done: report(0.5 + done / 2)))


def with_bound(comparison: Comparison, dataset: Dataset) -> Comparison:
    """With the least that the run's site could have cost in its period."""
    run = comparison.run
    if not len(run.grid):
        return comparison
    start_s, end_s = run.grid.edges_s[[0, -1]].tolist()
    found = bound(run.site, dataset, start_s, end_s, run.stored_heat_eur_mwh)
    unlike = ("flaws",) * bool(comparison.flaws) + ("log",) * (comparison.log is not None)
    return replace(comparison, bound=replace(found, leaves_out=found.leaves_out + unlike))


def _against_log(log: LogBaseline, like: Simulation, policy: Policy, report: Progress) -> Comparison:
    simulation = log.from_its_start(like)
    counts = _run(simulation, policy, report)
    return log.explained(compare(simulation, counts, policy, log.record(simulation.record())))


def _against_rules(simulation: Simulation, policy: Policy, report: Progress, two_cores: bool) -> Comparison:
    if policy == "rules":
        counts = _run(simulation, policy, report)
        return compare(simulation, counts, policy, baseline=simulation.record())
    ticks = (simulation.end_s - simulation.start_s) / simulation.usual_tick_s
    # A baseline that keeps its plans takes less than a second process would, to fit the forecasts again.
    is_cheap = (
        kept_for_s(simulation.site, "rules") > simulation.usual_tick_s >= simulation.site.control.step_s
    )
    if two_cores and ticks >= _WORTH_A_PROCESS and not is_cheap and usable_cores() > 1:
        with aside(_under_rules(simulation, simulation.end_s)) as baseline:
            counts = _run(simulation, policy, report)
            return compare(simulation, counts, policy, baseline())
    counts = _run(simulation, policy, lambda done: report(0.65 * done))
    return compare(simulation, counts, policy, progress=lambda done: report(0.65 + 0.35 * done))


def compare(
    finished: Simulation,
    counts: Counts,
    policy: Policy = "milp",
    baseline: RunRecord | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Set a simulation that has run beside the same plant, period and knowledge under `rules`."""
    dataset, run = finished.dataset, finished.record()
    if baseline is None:
        baseline = _under_rules(finished, finished.time_s)(progress)
    return Comparison(
        run,
        baseline,
        counts,
        run.stored_heat_eur_mwh,
        policy,
        finished.perfect_foresight,
        dataset.source,
        dataset.synthetic,
        (*dataset.notes, *run.refusals, *uncounted(run.site, finished.start_s)),
        finished.measured_weather,
        finished.plant.flaws,
        breakdown=breakdown_of_runs(run, baseline),
        archive_use=finished.archive_use,
    )


def _again(like: Simulation, end_s: float, flaws: PlantFlaws) -> Callable[[], Simulation]:
    period = like.start_s, end_s, like.usual_tick_s
    return partial(Simulation, like.site, like.dataset, *period, like.perfect_foresight, flaws=flaws)


def _under_rules(like: Simulation, end_s: float) -> Callable[..., RunRecord]:
    return partial(_record_by_rules, _again(like, end_s, like.plant.flaws))


def _record_by_rules(make: Callable[[], Simulation], progress: Progress | None = None) -> RunRecord:
    simulation = make()
    _run(simulation, "rules", progress)
    return simulation.record()
