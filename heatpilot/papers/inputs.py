"""What the studies share: series scaled to a paper's totals, and plans one day after another."""

from collections.abc import Iterator

import numpy as np

from heatpilot.model.assets.renewable import Wind
from heatpilot.model.conditions import derive
from heatpilot.model.errors import InputError
from heatpilot.model.plan import NEGLIGIBLE_MW, Plan
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.series import TimeGrid
from heatpilot.model.series_names import WIND_SPEED
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState, Snapshot, Window
from heatpilot.model.time import DAY_S
from heatpilot.policies.portfolio import Planner
from heatpilot.studies.hourly import Hourly


def require_means(hourly: Hourly, *names: str) -> None:
    for name in names:
        if not hourly.series[name].mean() > 0:
            raise InputError(
                f"{hourly.source}: {name} has no mean above zero; give a year of recorded values"
            )


def with_mean(shape: Floats, mean: float) -> Floats:
    scaled: Floats = shape * mean / (shape.mean() or 1.0)
    return scaled


def wind_share(speed_m_s: Floats, capacity_factor: float) -> Floats:
    """The `wind` kind's curve, with the speeds scaled until it has this capacity factor."""
    turbine = Wind.model_validate({"kind": "wind", "capacity_mw": 1.0})
    # The search stops short of storms, where more wind gives less.
    low, high = 0.0, 7.0 / float(speed_m_s.mean())
    for _ in range(40):
        scale = (low + high) / 2
        share = np.asarray(turbine.potential_mw({WIND_SPEED: scale * speed_m_s}))
        low, high = (scale, high) if share.mean() < capacity_factor else (low, scale)
    return share


def without_daily_cycle(speed_m_s: Floats) -> Floats:
    days_m_s = speed_m_s.reshape(-1, 24)
    evened: Floats = (days_m_s / np.maximum(days_m_s.mean(axis=0), 0.1)).ravel()
    return evened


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
