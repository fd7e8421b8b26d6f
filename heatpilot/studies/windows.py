"""Plans a site one day after another, each from where the day before ended."""

from collections.abc import Iterator

from heatpilot.model.arrays import Bools
from heatpilot.model.conditions import derive
from heatpilot.model.plan import NEGLIGIBLE_MW, Plan
from heatpilot.model.site import Site
from heatpilot.model.snapshot import AssetState, Snapshot, Window
from heatpilot.model.time import DAY_S
from heatpilot.model.timegrid import TimeGrid
from heatpilot.policies.portfolio import Planner
from heatpilot.studies.hourly import Hourly

DAILY_CONTROL = {"step": "1h", "horizon": "24h", "solve_limit": "10min"}


def daily_plans(site: Site, hourly: Hourly, idle: Bools | None = None) -> Iterator[tuple[slice, Plan]]:
    """Each day's hours and its plan, with perfect foresight. The site has `DAILY_CONTROL` and no commitment.

    A day that `idle` marks is left out if it begins with every store empty.
    """
    planner = Planner()
    carried = {name: asset.initial_values() for name, asset in site.assets.items()}
    for day in range(hourly.hours // 24):
        if idle is not None and idle[day] and _all_empty(carried):
            continue
        hours, start_s = slice(24 * day, 24 * day + 24), hourly.start_s + day * DAY_S
        grid = TimeGrid.ahead(start_s, site.control.step_s, DAY_S)
        series = {name: hourly.series[name][hours] for name in site.series_needed}
        states = {name: AssetState(start_s, values) for name, values in carried.items()}
        window = Window(Snapshot(site, start_s, {}, states), grid, derive(site, series, grid.starts_s), {})
        plan = planner.prepare(site).plan(str(day), window)
        carried = {
            name: values | {point: float(column[-1]) for point, column in plan.assets[name].items()}
            for name, values in carried.items()
        }
        yield hours, plan


def _all_empty(carried: dict[str, dict[str, float]]) -> bool:
    energies = (mwh for values in carried.values() for point, mwh in values.items() if point.endswith("_mwh"))
    return all(abs(mwh) < NEGLIGIBLE_MW for mwh in energies)
