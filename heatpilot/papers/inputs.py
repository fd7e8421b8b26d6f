"""What the studies share: series scaled to a paper's totals, and plans one day after another."""

from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from scipy.ndimage import uniform_filter1d

from heatpilot.model.assets.renewable import Wind
from heatpilot.model.conditions import derive
from heatpilot.model.errors import InputError
from heatpilot.model.plan import NEGLIGIBLE_MW, Plan
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.series import TimeGrid
from heatpilot.model.series_names import ELECTRIC_LOAD, WIND_SPEED
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState, Snapshot, Window
from heatpilot.model.time import DAY_S
from heatpilot.policies.portfolio import Planner
from heatpilot.reports.studies.evidence import Calibrated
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


HELSINKI_LOAD = Calibrated(
    "Helsinki's electric load",
    "It is made from the data's load by the recipe of Mikkola's thesis, and scaled to the published total. "
    "Its weekly swing is widened until the peak is three times the least load, as there.",
)


def helsinki_load_mw(hourly: Hourly, mean_mw: float) -> Floats:
    """The city's electric load, made from the national one as in section 4.1.1 of Mikkola's thesis.

    It is a yearly cosine, a week, and 0.7 of the nation's departures from its own cosine. The thesis only
    draws the week, so this is the data's mean week, widened until the peak is three times the least load.
    """
    national = with_mean(hourly.series[ELECTRIC_LOAD], 1.0)
    local = [datetime.fromtimestamp(time_s, ZoneInfo("Europe/Helsinki")) for time_s in hourly.times_s]
    week_hour = np.array([24 * time.weekday() + time.hour for time in local])
    winter = np.cos(2 * np.pi * np.array([time.timetuple().tm_yday - 20 for time in local]) / 365)
    terms = np.column_stack([np.ones(hourly.hours), winter])
    weekly_mean = uniform_filter1d(national, 168, mode="reflect")
    departure = weekly_mean / (terms @ np.linalg.lstsq(terms, national)[0]) - 1
    season = (1 + 100 / 499 * winter) * (1 + 0.7 * departure)
    week = (np.bincount(week_hour, national - weekly_mean) / np.bincount(week_hour).clip(1))[week_hour]
    loads = [season + width * week for width in np.arange(0, 4, 0.01)]
    return with_mean(min(loads, key=lambda load: abs(load.max() - 3 * load.min())), mean_mw)
