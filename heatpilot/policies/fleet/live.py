"""The dynamic programme on a receding horizon: what a fleet's heat is worth."""

from typing import NamedTuple

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.conditions import local_hour
from heatpilot.model.series_names import COMMITTED, DEFICIT_SPREAD, PRICE, SURPLUS_SPREAD
from heatpilot.model.snapshot import Window
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.policies.fleet.dp import Horizon, Store, solve

SEGMENTS = 8
_LEVELS = 5 * SEGMENTS + 1


class Worth(NamedTuple):
    end_eur_mwh: Floats  # of each equal segment from the floor up, when the window ends
    absorb_from_mwh: Floats  # for each step, as `Values.targets_mwh`
    absorb_to_mwh: Floats


def fleet_worth(window: Window, store: Store, draw_mw: Floats, added_eur_mwh: Floats) -> Worth:
    """The window's last day is taken to repeat once. `added_eur_mwh` falls on all that the fleet draws."""
    grid, series, outlook = window.grid, window.series, window.snapshot.outlook
    again = np.flatnonzero(grid.starts_s >= grid.edges_s[-1] - DAY_S)
    # The window's own steps matter only for absorbing errors, and so only where there is a position.
    own = np.arange(len(grid) if COMMITTED in series else 0)
    steps = np.append(own, again)
    hours = np.append(grid.hours[own], np.full(len(again), window.snapshot.site.control.step_s / HOUR_S))
    price = (series[PRICE] + added_eur_mwh)[steps]
    errors_mw = weights = deficit = surplus = None
    if COMMITTED in series:
        deficit, surplus = (price + series[spread][steps] for spread in (DEFICIT_SPREAD, SURPLUS_SPREAD))
        if outlook is not None:
            at = local_hour(window.snapshot.site.zone, grid.starts_s).astype(int)[steps]
            errors_mw, weights = outlook.errors_mw.reshape(24, -1)[at], outlook.weights.reshape(24, -1)[at]
    horizon = Horizon(hours, price, draw_mw[steps], errors_mw, weights, deficit, surplus)
    values = solve(store, horizon, lambda level_mwh: -np.median(price) * level_mwh, _LEVELS)
    segment_mwh = max(store.capacity_mwh - store.floor_mwh, 1e-9) / SEGMENTS
    end_eur_mwh = -np.diff(values.cost_eur[len(own), :: (_LEVELS - 1) // SEGMENTS]) / segment_mwh
    targets_mwh = np.array([values.targets_mwh(step) for step in range(len(own))]).reshape(-1, 2)
    return Worth(end_eur_mwh, targets_mwh[:, 0], targets_mwh[:, 1])
