"""One plan from a simulation's initial state, with recorded values as the forecast."""

from heatpilot.model.dataset import Dataset
from heatpilot.model.plan import Plan
from heatpilot.model.site import Site
from heatpilot.model.snapshot import Snapshot, initial_states
from heatpilot.model.time import floor_time
from heatpilot.policies.portfolio import NoPlan, Planner


def plan_once(site: Site, dataset: Dataset, start_s: float, end_s: float) -> Plan:
    """Falls back on `rules`, as the daemon does, if the solver has nothing within `solve_limit`."""
    site = site.with_control(horizon_s=end_s - floor_time(start_s, site.control.step_s))
    series = {name: dataset.series[name] for name in site.series_needed}
    snapshot = Snapshot(site, start_s, series, initial_states(site, start_s))
    try:
        return Planner().plan("1", snapshot)
    except NoPlan:
        return Planner("rules").plan("1", snapshot)
