"""Merges the far end of a horizon into a fixed number of unequal steps, so that the model compiles once."""

import math
from dataclasses import replace

import numpy as np

from heatpilot.model.aggregation import clustered
from heatpilot.model.series import Series
from heatpilot.model.series_names import LOCAL_HOUR
from heatpilot.model.settings import Control
from heatpilot.model.snapshot import Window
from heatpilot.model.timegrid import TimeGrid


def usual_grid(control: Control) -> TimeGrid:
    """The steps that a model is compiled for. Run times in the far end go by their mean length."""
    grid = TimeGrid.ahead(0.0, control.step_s, control.horizon_s)
    if (fine := _fine_steps(control, grid)) is None:
        return grid
    far_s = np.linspace(grid.edges_s[fine], grid.edges_s[-1], control.far_steps + 1)
    return TimeGrid(np.append(grid.edges_s[:fine], far_s))


def coarsened(window: Window) -> Window:
    site, grid = window.snapshot.site, window.grid
    if (fine := _fine_steps(site.control, grid)) is None:
        return window
    far = {name: window.series[name][fine:] for name in site.series_needed}
    # An outage fixes every step that it touches, so its ends should stay edges.
    for name in window.snapshot.holds:
        if (held := window.held(name)) is not None:
            far[f"{name}/held"] = 1.0 * np.isnan(held[fine:])
    merged = clustered(TimeGrid(grid.edges_s[fine:]), far, site.control.far_steps)
    edges_s = np.append(grid.edges_s[:fine], merged.edges_s)
    firsts = grid.edges_s.searchsorted(edges_s[:-1])
    series = {
        name: values[firsts] if name == LOCAL_HOUR else Series(grid.edges_s, values).means(edges_s)
        for name, values in window.series.items()
    }
    return replace(window, grid=TimeGrid(edges_s), series=series)


def _fine_steps(control: Control, grid: TimeGrid) -> int | None:
    """None if nothing is merged."""
    if control.fine_horizon_s is None:
        return None
    fine = math.ceil(control.fine_horizon_s / control.step_s)
    return fine if fine + control.far_steps < len(grid) else None
