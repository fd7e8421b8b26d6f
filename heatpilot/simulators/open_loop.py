"""One plan from a simulation's initial state, with recorded values as the forecast."""

from heatpilot.adapters.files.period import select_period
from heatpilot.model.dataset import Dataset
from heatpilot.model.errors import InputError
from heatpilot.model.plan import Plan
from heatpilot.model.site import Site
from heatpilot.model.snapshot import Snapshot, initial_states
from heatpilot.model.time import HOUR_S, floor_time, format_duration
from heatpilot.policies.portfolio import NoPlan, Planner

MAX_STEPS = 40_000


def plan_from_data(
    site: Site, dataset: Dataset, start_s: float | None, hours: float | None
) -> tuple[Plan, tuple[str, ...]]:
    """The plan, and notes for the user. By default it covers the site's horizon from the data's start."""
    step_s = site.control.step_s
    length_s = site.control.horizon_s if hours is None else hours * HOUR_S
    if not 1 <= length_s / step_s <= MAX_STEPS or (hours is not None and length_s % step_s):
        raise InputError(
            f"--hours: {length_s / HOUR_S:g} does not fit; "
            f"give a whole number of the site's steps of {format_duration(step_s)}, from 1 to {MAX_STEPS}"
        )
    if start_s is None:
        start_s = max(dataset.series[name].start_s for name in site.series_needed)
    dataset, start_s, end_s = select_period(dataset, site, start_s, start_s + length_s)
    plan = plan_once(site, dataset, start_s, end_s)
    fell_back = ("The solver had no plan within solve_limit, so rules made this one. Raise solve_limit.",)
    return plan, dataset.notes + fell_back * (plan.status == "rules")


def plan_once(site: Site, dataset: Dataset, start_s: float, end_s: float) -> Plan:
    """Falls back on `rules`, as the daemon does, if the solver has nothing within `solve_limit`."""
    site = site.with_control(fine_horizon_s=None, horizon_s=end_s - floor_time(start_s, site.control.step_s))
    series = {name: dataset.series[name] for name in site.series_needed}
    snapshot = Snapshot(site, start_s, series, initial_states(site, start_s))
    try:
        return Planner().plan("1", snapshot)
    except NoPlan:
        return Planner("rules").plan("1", snapshot)
