"""The cheapest supply curve that serves the customers, on any model of the network.

Each round replays the curve with every point moved up and down, fits each step's response to that, and
searches the fitted responses globally, since the choice of the cold hours makes the problem non-convex.
Only a curve that has been replayed is ever returned.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heatpilot.model.quantities import Floats, Quantity
from heatpilot.model.site.curves import Points

_MOST_POINTS = 8
_LEAST_SPACING_K = 3.0
_RESOLUTION_K = 0.1
_LAST_REACH_K = 0.2
_MOST_ROUNDS = 12
# The reach shrinks unless it has held back points with this share of the cost.
_MATTERS_SHARE = 0.15
# Moves of the whole curve, as shares of the reach. Lacking heat begins abruptly, so it needs a table.
_SHIFTS = np.linspace(-1.0, 1.0, 5)
_NEGLIGIBLE_MWH = 1e-3


class Outcome(NamedTuple):
    """What supply courses bring about. Each array is steps x courses."""

    cost_eur: Floats
    margin_k: Floats  # of the worst-placed customer over its least supply; a step below zero is cold
    lacking_mwh: Floats  # with the heat that would take more flow than the pumps give
    cold_h: Floats | None = None  # if a step can be cold for only a part of its time


def course_c(points: Points, outdoor_c: Floats, hours: Floats, ramp_k_per_h: float) -> Floats:
    """The supply of a plant that follows a curve as fast as its ramp allows."""
    course = np.interp(outdoor_c, *np.array(points).T).tolist()
    for step, reach_k in enumerate((ramp_k_per_h * hours[1:]).tolist()):
        course[step + 1] = min(max(course[step + 1], course[step] - reach_k), course[step] + reach_k)
    return np.array(course)


def best_curve(
    evaluate: Callable[[Floats], Outcome],
    outdoor_c: Floats,
    hours: Floats,
    present: Points,
    *,
    lowest_c: Quantity,
    highest_c: Quantity,
    ramp_k_per_h: float,
    cold_h: float = 0.0,
    lacking_mwh: float = 0.0,
    knots_c: Floats | None = None,
    reach_k: float = 6.4,
) -> Points | None:
    """The cheapest curve with at most `cold_h` and `lacking_mwh`, or None if none was found.

    `evaluate` takes supply courses as steps x courses. The search starts from the `present` curve, and
    first looks `reach_k` around it.
    With `knots_c`, the outdoor temperatures of its points, each point may have bounds of its own.
    """
    knots_c = _knots_c(outdoor_c) if knots_c is None else knots_c
    most_mwh = lacking_mwh + _NEGLIGIBLE_MWH
    supply_c = np.interp(knots_c, *np.array(present).T).clip(lowest_c, highest_c).round(1)
    moves = np.vstack([np.outer(_SHIFTS, np.ones(len(knots_c))), np.eye(len(knots_c)), -np.eye(len(knots_c))])
    best, best_eur = None, np.inf
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        tried_c = (supply_c + reach_k * moves).round(1)
        curves = [np.column_stack([knots_c, row]).tolist() for row in tried_c] + [present] * (best is None)
        courses = np.column_stack([course_c(curve, outdoor_c, hours, ramp_k_per_h) for curve in curves])
        outcome = evaluate(courses)
        is_cold = outcome.margin_k < 0
        colds_h = hours @ is_cold if outcome.cold_h is None else outcome.cold_h.sum(axis=0)
        serves = (colds_h <= cold_h + 1e-6) & (outcome.lacking_mwh.sum(0) <= most_mwh)
        serves[: len(moves)] &= (abs(tried_c - tried_c.clip(lowest_c, highest_c)) < _RESOLUTION_K / 2).all(
            axis=1
        )
        costs_eur = np.where(serves, outcome.cost_eur.sum(axis=0), np.inf)
        if costs_eur.min() < best_eur:
            best, best_eur = curves[int(costs_eur.argmin())], costs_eur.min()
        if (reach_k <= _LAST_REACH_K and best is not None) or not rounds_left:
            break
        room = np.clip(np.array([lowest_c - supply_c, highest_c - supply_c]) / reach_k, -1.0, 1.0)
        # So many steps may be cold, at the length that a cold step has in the curve nearest to the allowance.
        nearest = np.where(is_cold.any(axis=0), abs(colds_h - cold_h), np.inf).argmin()
        step_h = colds_h[nearest] / is_cold[:, nearest].sum() if is_cold.any() else np.median(hours)
        cold_steps = int(cold_h / max(step_h, 1e-6) + 1e-6)
        move, goes_on = _best_move(outcome, room, round(reach_k / _RESOLUTION_K), cold_steps, most_mwh)
        supply_c = (supply_c + reach_k * move).round(1)
        if not goes_on or rounds_left <= np.log2(reach_k / _LAST_REACH_K) + 0.5:
            reach_k = max(reach_k / 2, _LAST_REACH_K)
    return best


def _knots_c(outdoor_c: Floats) -> Floats:
    """Whole degrees that span the weather, closer together where it has many hours."""
    coldest_c, warmest_c = np.floor(outdoor_c.min()), np.ceil(outdoor_c.max())
    shares = np.linspace(0, 1, min(int((warmest_c - coldest_c) / _LEAST_SPACING_K) + 1, _MOST_POINTS))
    spread_c = coldest_c + shares * (warmest_c - coldest_c)
    knots_c: Floats = np.unique(((spread_c + np.quantile(outdoor_c, shares)) / 2).round()) + 0.0
    return knots_c


def _best_move(
    outcome: Outcome, room: Floats, notches: int, cold_steps: int, most_mwh: float
) -> tuple[Floats, bool]:
    """Of each point, as a share of the reach within the rows of `room`; and whether to reach further."""
    from scipy.optimize import Bounds, differential_evolution  # slow to import

    points, here = room.shape[1], len(_SHIFTS) // 2
    up, down = (slice(len(_SHIFTS) + i * points, len(_SHIFTS) + (i + 1) * points) for i in (0, 1))
    cost_eur = outcome.cost_eur.sum(axis=0)
    slope_eur = (cost_eur[up] - cost_eur[down]) / 2
    bend_eur = (cost_eur[up] + cost_eur[down]) / 2 - cost_eur[here]
    slope_k = (outcome.margin_k[:, up] - outcome.margin_k[:, down]) / 2
    margin_k, spread_k = outcome.margin_k[:, here], abs(slope_k).sum(axis=1)
    at_risk = margin_k < spread_k
    # A step feels the points in the shares in which they set the water that arrives in it.
    lacks = outcome.lacking_mwh[:, : len(_SHIFTS)].max(axis=1) > 0
    felt = abs(slope_k[lacks]) / np.maximum(spread_k[lacks, None], 1e-9)
    table_mwh = outcome.lacking_mwh[lacks, : len(_SHIFTS)]
    rises_mwh, rows = np.diff(table_mwh), np.arange(len(table_mwh))[:, None]
    margin_k, slope_k, reach_k = margin_k[at_risk, None], slope_k[at_risk], notches * _RESOLUTION_K
    penalty_eur = 100 * (abs(slope_eur).sum() + abs(bend_eur).sum()) + 1e-9

    def fitted_eur(notch: Floats) -> Floats:
        move = notch.reshape(points, -1) / notches
        place = (felt @ move + 1) * here
        cell = np.clip(place.astype(int), 0, len(_SHIFTS) - 2)
        lacking = (table_mwh[rows, cell] + (place - cell) * rises_mwh[rows, cell]).sum(axis=0)
        broken = np.maximum(lacking - most_mwh, 0.0) / most_mwh
        if len(margin_k) > cold_steps:
            worst_k = np.partition(margin_k + slope_k @ move, cold_steps, axis=0)[cold_steps]
            broken = broken + np.maximum(-worst_k, 0.0) / reach_k
        # The last term leaves a point where it is if nothing depends on it.
        total: Floats = (
            slope_eur @ move + bend_eur @ move**2 + penalty_eur * (broken + 1e-9 * abs(move).sum(0))
        )
        return total

    found = differential_evolution(
        fitted_eur,  # type: ignore[arg-type]  # the stubs know no vectorised function
        Bounds(*(room * notches).round()),
        integrality=np.ones(points, dtype=bool),
        strategy="rand1bin",
        recombination=0.9,
        maxiter=200,
        popsize=10,
        tol=1e-4,
        polish=False,
        vectorized=True,
        updating="deferred",
        seed=0,
    )
    move = found.x / notches
    return move, bool(abs(slope_eur) @ (abs(move) > 0.9) > _MATTERS_SHARE * abs(slope_eur).sum())
