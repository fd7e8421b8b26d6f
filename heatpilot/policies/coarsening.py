"""Merges steps that are alike, such as the far end of a horizon.

Every plan has the same number of steps, so the model is compiled once. Outages, holds, positions, sold
reserves and months with a peak charge keep their edges, as long as `far_steps` is enough for them.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.market.reserves import DIRECTIONS, sold_series
from heatpilot.model.plan import NEGLIGIBLE_MW
from heatpilot.model.quantities import Floats, Quantity
from heatpilot.model.series import TimeGrid
from heatpilot.model.series_names import COMMITTED, FEE, LOCAL_HOUR, POSITION, PRICE, of_connection
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Window
from heatpilot.policies.peaks import months_of

# A store lives on the price's swings, which a merged step hides. Those of the load it only has to sum up.
_PRICE_SCALE = 4.0
# The nearer days matter more to what is done now. This far into the far end, an hour counts a quarter.
_QUARTER_WEIGHT_H = 168.0

# Chronological Ward clustering, after Bashir et al.: neighbouring steps that are alike become one.


def ward_distance(size: float, mean: list[float], other_size: float, other_mean: list[float]) -> float:
    """Twice the rise in the sum of squares if the two clusters are merged."""
    return 2.0 * size * other_size / (size + other_size) * math.dist(mean, other_mean) ** 2


def ward_edges(
    features: Floats, count: int, weights: Floats | None = None, breaks: Floats | None = None
) -> NDArray[np.intp]:
    """The first row of each of `count` clusters, then the number of rows. Of equal pairs the first merges.

    A row joins the one before it only when no row with less of `breaks` is left to do so.
    """
    rows = len(features)
    means: list[list[float]] = features.reshape(rows, -1).tolist()
    sizes: list[float] = [1.0] * rows if weights is None else weights.tolist()
    ranks: list[float] = [0.0] * rows if breaks is None else breaks.tolist()
    # A cluster is named by its first row, and has the distance to the one before it if it may join that.
    after, before, distances = list(range(1, rows + 1)), list(range(-1, rows)), np.full(rows, math.inf)
    merges, edges = rows - max(count, 1), dict.fromkeys(range(rows + 1))
    for rank in sorted(set(ranks[1:])):
        joining = [row for row in range(1, rows) if ranks[row] == rank]
        distances[joining] = [
            ward_distance(sizes[before[row]], means[before[row]], sizes[row], means[row]) for row in joining
        ]
        for _ in range(min(merges, len(joining))):
            right = int(distances.argmin())
            left, later = before[right], after[right]
            sizes[left] = size = sizes[left] + sizes[right]
            share, mean = sizes[right] / size, means[left]
            for column, value in enumerate(means[right]):
                mean[column] += share * (value - mean[column])
            after[left], before[later], distances[right] = later, left, math.inf
            del edges[right]
            if left and ranks[left] == rank:
                distances[left] = ward_distance(sizes[before[left]], means[before[left]], size, mean)
            if later < rows and ranks[later] == rank:
                distances[later] = ward_distance(size, mean, sizes[later], means[later])
        merges -= len(joining)
    return np.array(list(edges), dtype=np.intp)


def clustered(
    grid: TimeGrid,
    series: Mapping[str, Floats],
    count: int,
    breaks: Floats | None = None,
    price_scale: float = 1.0,
    step_weights: Quantity = 1.0,
) -> TimeGrid:
    """At most `count` steps of unequal length. Each series counts by its z-score, which the price scales."""
    features = np.column_stack([np.zeros(len(grid)), *series.values()])
    weights, total = grid.hours[:, None], grid.hours.sum()
    features = features - (features * weights).sum(axis=0) / total
    deviations = np.sqrt((features**2 * weights).sum(axis=0) / total)
    varying = deviations > 1e-9
    features *= [1.0, *(price_scale if name == PRICE else 1.0 for name in series)]
    scores = (
        features[:, varying] / deviations[varying] if varying.any() else np.arange(len(grid), dtype=float)
    )
    return TimeGrid(grid.edges_s[ward_edges(scores, count, grid.hours * step_weights, breaks)])


def fine_steps(site: Site) -> int | None:
    """How many of a plan's steps are not merged. None if no step is."""
    control = site.control
    if control.fine_horizon_s is None:
        return None
    fine = math.ceil(min(max(control.fine_horizon_s, site.equal_steps_s), control.horizon_s) / control.step_s)
    return fine if fine + control.far_steps < math.ceil(control.horizon_s / control.step_s) else None


def usual_grid(site: Site) -> TimeGrid:
    """The steps that a model is compiled for. The far end's real lengths come with each window."""
    control = site.control
    grid = TimeGrid.ahead(0.0, control.step_s, control.horizon_s)
    if (fine := fine_steps(site)) is None:
        return grid
    far_s = np.linspace(grid.edges_s[fine], grid.edges_s[-1], control.far_steps + 1)
    return TimeGrid(np.append(grid.edges_s[:fine], far_s))


def coarsened(window: Window) -> Window:
    """With its far end merged. Every window of a site has the same number of steps."""
    site, grid = window.snapshot.site, window.grid
    if (fine := fine_steps(site)) is None:
        return window
    fees = (of_connection(name, FEE) for name in site.grid_connections)
    far = {n: window.series[n][fine:] for n in (*site.series_needed, *fees, POSITION) if n in window.series}
    later = TimeGrid(grid.edges_s[fine:])
    nearness = (1 + later.hours.cumsum() / _QUARTER_WEIGHT_H) ** -2
    merged = clustered(later, far, site.control.far_steps, _breaks(window)[fine:], _PRICE_SCALE, nearness)
    return merged_to(window, TimeGrid(np.append(grid.edges_s[:fine], merged.edges_s)))


def merged_to(window: Window, grid: TimeGrid) -> Window:
    """On `grid`, whose edges are among the window's. A series becomes its mean, unless that would mislead."""
    if len(grid) == len(window.grid):
        return window
    firsts, hours = window.grid.edges_s.searchsorted(grid.starts_s), window.grid.hours
    counts = np.append(firsts[1:], len(hours)) - firsts
    fine, table = window.series, np.array(list(window.series.values()))
    # As departures from the first value, so that a constant stays exactly what it is.
    leading = table.take(firsts, axis=1)
    departures = table - leading.repeat(counts, axis=1)
    series = dict(
        zip(fine, leading + np.add.reduceat(departures * hours, firsts, 1) / grid.hours, strict=True)
    )
    if LOCAL_HOUR in fine:
        series[LOCAL_HOUR] = fine[LOCAL_HOUR][firsts]
    if COMMITTED in fine:
        series[COMMITTED] = np.minimum.reduceat(fine[COMMITTED], firsts)
    for name in fine.keys() & _sold_series(window.snapshot.site):  # the room must be there at any time
        series[name] = np.maximum.reduceat(fine[name], firsts)
    return replace(window, grid=grid, series=series)


def _sold_series(site: Site) -> list[str]:
    return [sold_series(name, direction) for name in site.reserves for direction in DIRECTIONS]


def _breaks(window: Window) -> Floats:
    """For each step, how strongly it must begin a merged one; zero if it need not."""
    site, grid = window.snapshot.site, window.grid
    # An outage or an obligation binds the whole of a step that it touches.
    binding = [window.series[name] for name in (COMMITTED, *_sold_series(site)) if name in window.series]
    for name in site.assets:
        if window.snapshot.holds_of(name) and (held := window.held(name)) is not None:
            binding.append(1.0 * np.isnan(held))
    breaks = np.zeros(len(grid))
    for values in binding:
        breaks[1:] = np.maximum(breaks[1:], np.abs(np.diff(values)) > NEGLIGIBLE_MW)
    for name in site.peak_connections:
        breaks[[month.steps.start for month in months_of(window, name)]] = 2.0
    return breaks
