"""The chosen sizes without what flattered them: first hour by hour, then without foresight."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from heatpilot.model.errors import InputError
from heatpilot.model.plan import Plan
from heatpilot.model.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from heatpilot.studies.cases import MapCases
from heatpilot.studies.sizing.measures import of_plan, of_run
from heatpilot.studies.sizing.plans import Case, planned
from heatpilot.studies.sizing.year import MOST_STEPS, grid_of, sizes_in
from heatpilot.studies.years import Year


class _Controlled(NamedTuple):
    site: Site
    year: Year


def replayed(
    sizing: Case,
    running: Case,
    plan: Plan,
    needed: Mapping[str, float],
    year: Year,
    built: Callable[[], Site],
    map_cases: MapCases,
) -> dict[str, Any]:
    """`sizing` found the sizes `needed` in this year. `running` has the chosen ones, and gave the `plan`."""
    hourly, notes = grid_of(year.start_s, year.end_s, HOUR_S), []
    jobs: dict[str, Case | _Controlled] = {}
    try:
        jobs["controlled"] = _Controlled(built(), year)
    except InputError as error:
        notes.append(f"Not replayed with the controller: {error}")
    if len(hourly) > MOST_STEPS:
        notes.append(f"Not replayed hour by hour: the period has over {MOST_STEPS} hours")
    elif plan.grid.hours.max() > 1:
        jobs["resized"] = sizing._replace(grid=hourly, clusters=None)
        jobs["hourly"] = running._replace(grid=hourly, clusters=None)
    done = dict(zip(jobs, map_cases("Replays", _run, list(jobs.values())), strict=True))

    runs = {"planned": of_plan(running.site, plan)} | {
        k: done[k]["amounts"] for k in ("hourly", "controlled") if k in done
    }
    runs = {key: {name: value / year.share for name, value in run.items()} for key, run in runs.items()}
    foreseen = runs.get("hourly", runs["planned"])
    control = done.get("controlled", {})
    if control.get("measured_weather"):
        notes.append(
            f"The controller knew the coming {', '.join(control['measured_weather'])}, for want of "
            "forecasts, so real control does worse still"
        )
    if control.get("fallbacks"):
        notes.append(f"The controller fell back on rules in {control['fallbacks']} plans")
    return {
        **{key: runs.get(key) for key in ("planned", "hourly", "controlled")},
        "hidden_by_aggregation": _change(runs["planned"], runs.get("hourly")),
        "hidden_by_foresight": _change(foreseen, runs.get("controlled")),
        "sizes": {
            n: {"planned": needed[n], "hourly": size}
            for n, size in done.get("resized", {}).get("sizes", {}).items()
        },
        "notes": notes,
    }


def _change(before: Mapping[str, float], after: Mapping[str, float] | None) -> dict[str, float] | None:
    return None if after is None else {key: after.get(key, 0.0) - value for key, value in before.items()}


def _run(job: Case | _Controlled) -> dict[str, Any]:
    if isinstance(job, Case):
        plan = planned(job)
        return {"amounts": of_plan(job.site, plan), "sizes": sizes_in(plan)}
    simulation = Simulation(job.site, job.year.dataset, job.year.start_s, job.year.end_s)
    counts = run_closed_loop(simulation, "milp")
    return {
        "amounts": of_run(simulation.record()),
        "fallbacks": counts.fallbacks,
        "measured_weather": simulation.measured_weather,
    }
