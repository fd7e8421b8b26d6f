"""One optimisation of a whole period with perfect foresight, in which each store ends as it began."""

from heatpilot.forecasts.window import make_window
from heatpilot.model.assets.battery import Battery
from heatpilot.model.assets.buildings import Buildings
from heatpilot.model.assets.deep_well import DeepWell
from heatpilot.model.assets.heat_store import HeatStore
from heatpilot.model.errors import NoPlan
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Snapshot, initial_states
from heatpilot.model.time import HOUR_S, floor_time
from heatpilot.policies.coarsening import usual_grid
from heatpilot.studies.years import Totals, Year

# Beyond this many, steps shorter than an hour become hours.
_MOST_STEPS = 12_000
_SEARCH_S = 60.0
_RELAXED_S = 600.0


def has_optimum(site: Site) -> bool:
    """Whether one plan holds all the site's money, and can leave all its stored energy as it found it."""
    if site.objective.kind != "cost" or site.market.has_position or site.reserves:
        return False
    return not any(
        isinstance(asset, Buildings | DeepWell)
        or asset.sets_supply
        or any(a.reservoir for a in site.rated[name])
        for name, asset in site.assets.items()
        if not isinstance(asset, HeatStore | Battery)
    )


def optimum(site: Site, year: Year, relaxed: bool) -> Totals | None:
    """None if the solver has no result in time. `doubt_eur` is how far below it the true optimum may lie.

    If `relaxed`, a unit may be partly on, which is many times quicker.
    """
    from heatpilot.policies.milp.policy import MilpPolicy  # cvxpy takes a second to import

    step_s = site.control.step_s
    if (year.end_s - year.start_s) / step_s > _MOST_STEPS and not site.peak_connections:
        step_s = max(step_s, HOUR_S)
    assets = site.assets | {
        name: store.model_copy(update={"end_mwh": store.initial_values()["level_mwh"]})
        for name, store in site.assets.items()
        if isinstance(store, HeatStore | Battery)
    }
    horizon_s = floor_time(year.end_s, step_s) - floor_time(year.start_s, step_s)
    if not horizon_s:
        return None
    site = site.model_copy(update={"assets": assets})
    site = site.with_control(step_s=step_s, horizon_s=horizon_s, fine_horizon_s=None)
    series = {name: year.dataset.series[name] for name in site.series_needed}
    window = make_window(Snapshot(site, year.start_s, series, initial_states(site, year.start_s)))
    policy = MilpPolicy(site, usual_grid(site.control))
    if relaxed:
        policy.relax()
    try:
        plan = policy.plan("optimum", window, _RELAXED_S if relaxed else _SEARCH_S)
    except NoPlan:
        return None
    return {
        "cost_eur": plan.cost_eur,
        "doubt_eur": 0.0 if plan.status == "optimal" else plan.gap * abs(plan.objective_eur),
        "unmet_mwh": float(plan.unmet_mw @ plan.grid.hours),
    }
