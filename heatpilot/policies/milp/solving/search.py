"""Quick ways from the relaxation to an integral plan: a short branch and bound, diving, and a repair."""

import heapq
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.quantities import Floats
from heatpilot.policies.milp.solving.compiled import Compiled, LpData

# A short branch and bound on the warm LP. With few integers it ends before HiGHS has made its cuts.

MOST_INTEGERS = 512
_FEW_INTEGERS = 64
_MOST_NODES = 120
# With more integers a node is dearer, and a search that does not end at once seldom ends soon.
_MOST_NODES_OF_MANY = 14
INTEGRAL = 1e-6
HARMLESS = 1e-5

# Given the integers' bounds: the LP's objective and solution. The objective is infinite if there is no
# solution, and NaN if that is not known.
Relax = Callable[[Floats, Floats], tuple[float, Floats]]


def branch(
    compiled: Compiled, numbers: LpData, relax: Relax, root: tuple[float, Floats], best: float, gap: float
) -> tuple[Floats | None, float | None]:
    """Integers that beat the objective `best`, if any are found, and the bound if the search is complete."""
    integers, breach = compiled.integers, breaches(compiled, numbers)
    found, bound = None, np.inf
    node = (-np.inf, 0, numbers.column_lower[integers], numbers.column_upper[integers])
    waiting: list[tuple[float, int, Floats, Floats]] = []

    def cutoff() -> float:
        return best - gap * max(abs(best), 1.0) if best < np.inf else np.inf

    for count in range(1, _MOST_NODES if len(integers) <= _FEW_INTEGERS else _MOST_NODES_OF_MANY):
        _, _, lower, upper = node
        objective, x = root if count == 1 else relax(lower, upper)
        if np.isnan(objective):
            break
        if objective < cutoff():
            down, up = np.floor(x[integers] + INTEGRAL), np.ceil(x[integers] - INTEGRAL)
            breach_down, breach_up = breach(x, down), breach(x, up)
            # Most fractions can be rounded as things stand, and branching on those would gain nothing.
            urgency = np.minimum(breach_down, breach_up) * (up > down)
            if urgency.max() < HARMLESS or count == 1:
                rounded = np.where(breach_up < breach_down, up, down)
                if (rounded_objective := relax(rounded, rounded)[0]) < best:
                    found, best = rounded, rounded_objective
        if objective < cutoff():
            if (up == down).all():
                break
            pick = int((urgency + HARMLESS * (up > down)).argmax())
            below, above = upper.copy(), lower.copy()
            below[pick], above[pick] = down[pick], up[pick]
            node, other = (objective, -count, lower, below), (objective, count, above, upper)
            if breach_up[pick] < breach_down[pick]:
                node, other = other, node
            heapq.heappush(waiting, other)
            continue
        bound = min(bound, objective)
        if not waiting or waiting[0][0] >= cutoff():
            return found, min(bound, waiting[0][0] if waiting else np.inf)
        node = heapq.heappop(waiting)
    return found, None


def breaches(compiled: Compiled, numbers: LpData) -> Callable[[Floats, Floats], Floats]:
    """For each integer, by how much its rows break if it alone takes a new value."""
    entries = np.isin(compiled.columns, compiled.integers)
    rows, places = compiled.rows[entries], compiled.integers.searchsorted(compiled.columns[entries])
    coefficients, lower, upper = (
        numbers.coefficients[entries],
        numbers.row_lower[rows],
        numbers.row_upper[rows],
    )

    def breach(x: Floats, values: Floats) -> Floats:
        activity = np.bincount(compiled.rows, numbers.coefficients * x[compiled.columns], compiled.row_count)
        moved = activity[rows] + coefficients * (values - x[compiled.integers])[places]
        excess = np.maximum(np.maximum(lower - moved, moved - upper), 0.0)
        return np.asarray(np.bincount(places, excess, len(values)), dtype=float)

    return breach


# Of the steps that are still fractional. The others are left free to make up for them.
_SHARE_A_ROUND = 0.3
# Of the objective. A round that costs more holds a bad choice, which halving then singles out.
_DEAR_SHARE = 0.002


def dive(
    compiled: Compiled, numbers: LpData, relax: Relax, steps: NDArray[np.int64], objective: float, x: Floats
) -> Floats | None:
    """Values for the integers, each of which belongs to one of the `steps`, from the relaxed solution `x`."""
    integers, breach = compiled.integers, breaches(compiled, numbers)
    lower, upper = numbers.column_lower[integers], numbers.column_upper[integers]
    most = len(integers)

    def tried(picked: NDArray[np.intp], values: Floats) -> tuple[float, Floats, Floats, Floats]:
        low, high = lower.copy(), upper.copy()
        low[picked] = high[picked] = values[picked]
        reached, found = relax(low, high)
        return np.inf if np.isnan(reached) else reached, found, low, high

    while True:
        down, up = np.floor(x[integers] + INTEGRAL), np.ceil(x[integers] - INTEGRAL)
        if not (fractional := up > down).any():
            return np.asarray(x[integers].round())
        breach_down, breach_up = breach(x, down), breach(x, up)
        rounded, harm = np.where(breach_up < breach_down, up, down), np.minimum(breach_down, breach_up)
        # Only one in each step, since two of them may exclude each other.
        order = np.flatnonzero(fractional)[harm[fractional].argsort(kind="stable")]
        order = order[np.sort(np.unique(steps[order], return_index=True)[1])]
        count = max(int((harm[order] < HARMLESS).sum()), int(np.ceil(_SHARE_A_ROUND * len(order))))
        picked = order[: min(count, most)]
        best = tried(picked, rounded)
        if best[0] > objective + _DEAR_SHARE * abs(objective):
            if len(picked) > 1:
                most = len(picked) // 2
                continue
            best = min(best, tried(picked, up + down - rounded), key=lambda trial: trial[0])
        if best[0] == np.inf:
            return None
        (objective, x, lower, upper), most = best, 2 * most


def repair(compiled: Compiled, numbers: LpData, relax: Relax, objective: float, x: Floats) -> Floats | None:
    """Values for the integers from the relaxed solution `x`, in a few LPs however many units there are.

    Only fractions are fixed, so the next LP fills in what run times ask for, and lets other units make up.
    """
    integers = compiled.integers
    units = compiled.variable_of(integers)
    lower, upper = numbers.column_lower[integers], numbers.column_upper[integers]
    while True:
        down, up = np.floor(x[integers] + INTEGRAL), np.ceil(x[integers] - INTEGRAL)
        if not (fractional := up > down).any():
            return np.asarray(x[integers].round())
        shares, most = (x[integers] - down) * fractional, np.zeros(units.max() + 1)
        np.maximum.at(most, units, shares)
        # A unit is rounded only one way in a round, since its start and its stop may exclude each other.
        none, single = np.zeros_like(fractional), np.arange(len(shares)) == shares.argmax()
        roundings = (shares >= 0.5, fractional & (most[units] < 0.5)), (none, fractional), (fractional, none)
        best = np.inf, x, lower, upper
        for tried, (raised, lowered) in enumerate((*roundings, (single, none), (none, single))):
            if tried >= len(roundings) and best[0] < np.inf:
                break
            low, high = np.where(raised, up, lower), np.where(lowered, down, upper)
            if (reached := relax(low, high))[0] < best[0]:
                best = *reached, low, high
            if best[0] <= objective + _DEAR_SHARE * abs(objective):
                break
        if best[0] == np.inf:
            return None
        objective, x, lower, upper = best
