"""A day's bid curves as one two-stage problem, after Blanco et al. (2018) and Guericke et al. (2022).

    purchase[s, k] - short[s, k] + long[s, k] = curve[period of k, price[s, period]] + cleared blocks[s, k]
    curve[period, price] >= curve[period, next higher price]

The curves are the first stage. The second is each scenario's dispatch, a copy of the plan's own matrices, in
which a departure from what has cleared costs the expected spread. It is an LP. Units that are bid in blocks
run as their blocks clear, and any other may be partly on, since it is still free after the auction.
"""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from heatpilot.model.errors import NoPlan
from heatpilot.model.messages.decoded import RUNNING
from heatpilot.model.quantities import Floats
from heatpilot.model.snapshot import Window
from heatpilot.policies.milp.policy import MilpPolicy
from heatpilot.policies.milp.solving.compiled import LpData
from heatpilot.policies.milp.solving.solver import Basis, Solution, Solver, new_highs, pass_model

# For each unit, the least and the most of its `running` in each step.
Commitment = Mapping[str, tuple[Floats, Floats]]


class Instance(NamedTuple):
    """The site's problem for one window."""

    numbers: LpData
    electricity: sparse.csr_array  # times a solution, plus `idle_mw`, is the purchase in each step
    idle_mw: Floats

    def purchase_mw(self, x: Floats) -> Floats:
        purchase_mw: Floats = self.electricity @ x + self.idle_mw
        return purchase_mw


class Dispatcher:
    """Solves a site's instances one after another, all within `solve_limit`."""

    def __init__(
        self, policy: MilpPolicy, units: Collection[str], clock: Callable[[], float] = time.monotonic
    ) -> None:
        """The commitment of `units` can be fixed."""
        self.policy, self._units, self._clock = policy, units, clock
        self._deadline_s = clock() + policy.site.control.solve_limit_s
        self._relaxed = copy(policy.compiled)
        self._relaxed.integers = self._relaxed.integers[:0]
        self._lp = Solver(self._relaxed)
        self._running: dict[str, NDArray[np.int32]] = {}

    @property
    def left_s(self) -> float:
        return max(self._deadline_s - self._clock(), 0.0)

    def instance(self, window: Window) -> Instance:
        numbers, policy = self.policy.numbers(window), self.policy
        self._running = self._running or {u: policy.linear([u], RUNNING)[0].indices for u in self._units}
        return Instance(numbers, *policy.linear(policy.site.assets, "electricity_mw"))

    def committed(self, instance: Instance, commitment: Commitment) -> Instance:
        lower, upper = instance.numbers.column_lower.copy(), instance.numbers.column_upper.copy()
        for unit, (least, most) in commitment.items():
            columns = self._running[unit]
            lower[columns], upper[columns] = (
                np.maximum(lower[columns], least),
                np.minimum(upper[columns], most),
            )
        return instance._replace(numbers=replace(instance.numbers, column_lower=lower, column_upper=upper))

    def relaxed(self, instance: Instance) -> Solution:
        """Raises `NoPlan`."""
        return self._lp.solve(self.left_s, 0.0, numbers=instance.numbers)

    def whole(self, instance: Instance, share: float, *, units_only: bool = False) -> Solution:
        """With all units, or the named ones, on or off, in this share of the time left. Raises `NoPlan`."""
        compiled = copy(self.policy.compiled)
        if units_only:
            compiled.integers = np.intersect1d(
                np.concatenate([*self._running.values()]), compiled.integers
            ).astype(np.int32)
        solver = Solver(compiled)
        solver.begin_from(instance.numbers, self._lp)
        return solver.solve(share * self.left_s, self.policy.site.control.gap, numbers=instance.numbers)

    def running(self, unit: str, solution: Solution) -> Floats:
        return solution.x[self._running[unit]].round()

    def basis(self) -> Basis:
        """Of the latest relaxed solution."""
        return self._lp.statuses()


class Scenario(NamedTuple):
    weight: float
    instance: Instance
    basis: Basis  # of its optimum without a position
    prices: Floats  # in each period, on the ticks
    blocks_mw: Floats  # that clear at those prices


class Day(NamedTuple):
    """The delivery day's steps, and what a MW of imbalance is expected to cost in each."""

    steps: NDArray[np.intp]
    periods: NDArray[np.intp]  # that each lies in
    short_eur_mw: Floats
    long_eur_mw: Floats


# Given a period and its rising prices, the least and the most that its curve may buy at each.
Limits = Callable[[int, Floats], tuple[Floats, Floats]]


class Curves(NamedTuple):
    points: list[tuple[Floats, Floats]]  # each period's rising prices, and its volumes
    imbalance_mw: Floats  # scenarios by steps; a shortage is positive


def best_curves(dispatcher: Dispatcher, scenarios: Sequence[Scenario], day: Day, limits: Limits) -> Curves:
    """Those of the least expected cost. Raises `NoPlan`."""
    compiled, count, steps = dispatcher.policy.compiled, len(scenarios), len(day.steps)
    each = [scenario.instance.numbers for scenario in scenarios]
    weights = np.array([scenario.weight for scenario in scenarios])
    weights /= weights.max()
    # Scenarios with the same price in a period share a point, which is all that the auction tells apart.
    found = [np.unique(prices, return_inverse=True) for prices in np.array([s.prices for s in scenarios]).T]
    ends = np.cumsum([len(prices) for prices, _ in found])
    point_of = np.array([end - len(prices) + at for end, (prices, at) in zip(ends, found, strict=True)]).T
    least_mw, most_mw = np.hstack([limits(period, prices) for period, (prices, _) in enumerate(found)])
    shape, points = (compiled.row_count, compiled.column_count), sparse.eye_array(ends[-1], format="csr")
    plants = [sparse.coo_array((one.coefficients, (compiled.rows, compiled.columns)), shape) for one in each]
    bought = [scenario.instance.electricity[day.steps] for scenario in scenarios]
    off, cheaper = sparse.eye_array(count * steps), np.setdiff1d(np.arange(ends[-1]), ends - 1)
    matrix = sparse.block_array(
        [
            [sparse.block_diag(plants), None, None, None],
            [sparse.block_diag(bought), -off, off, -points[point_of[:, day.periods].ravel()]],
            [None, None, None, points[cheaper] - points[cheaper + 1]],
        ],
        format="csc",
    )
    sides_mw = [s.blocks_mw[day.periods] - s.instance.idle_mw[day.steps] for s in scenarios]
    imbalances = 2 * count * steps
    numbers = LpData(
        np.concatenate(
            [
                *(weight * one.cost for weight, one in zip(weights, each, strict=True)),
                np.outer(weights, day.short_eur_mw).ravel(),
                np.outer(weights, day.long_eur_mw).ravel(),
                np.zeros(ends[-1]),
            ]
        ),
        0.0,
        matrix.data,
        np.concatenate([*(one.row_lower for one in each), *sides_mw, np.zeros(len(cheaper))]),
        np.concatenate([*(one.row_upper for one in each), *sides_mw, np.full(len(cheaper), np.inf)]),
        np.concatenate([*(one.column_lower for one in each), np.zeros(imbalances), least_mw]),
        np.concatenate([*(one.column_upper for one in each), np.full(imbalances, np.inf), most_mw]),
    )
    x = _solve(matrix, numbers, [scenario.basis for scenario in scenarios], dispatcher.left_s)
    short_mw, long_mw = x[count * compiled.column_count :][:imbalances].reshape(2, count, steps)
    volumes_mw = np.split(x[-ends[-1] :], ends[:-1])
    return Curves([(p, mw) for (p, _), mw in zip(found, volumes_mw, strict=True)], short_mw - long_mw)


def _solve(matrix: sparse.csc_array, numbers: LpData, bases: Sequence[Basis], limit_s: float) -> Floats:
    """From the scenarios' own optima, so that the dual simplex method has only to reconcile them."""
    highs, (rows, columns) = new_highs(time_limit=limit_s, simplex_dual_edge_weight_strategy=1), matrix.shape
    column_starts, entry_rows = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    pass_model(highs, numbers, column_starts, entry_rows, integrality=np.zeros(columns, dtype=np.int32))
    basis, status = highspy.HighsBasis(), highspy.HighsBasisStatus
    statuses = np.array([status.kLower, status.kBasic, status.kUpper], dtype=object)
    of_columns, of_rows = (statuses[np.concatenate(each)].tolist() for each in zip(*bases, strict=True))
    basis.col_status = of_columns + [status.kLower] * (columns - len(of_columns))
    basis.row_status = of_rows + [status.kBasic] * (rows - len(of_rows))
    basis.alien = False  # it is a basis, so HiGHS need not factorise it to see
    highs.setBasis(basis)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise NoPlan(f"the solver ended with: {highs.modelStatusToString(highs.getModelStatus())}")
    return np.array(highs.getSolution().col_value)
