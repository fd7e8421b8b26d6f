"""Plans a site of so many assets that its LP may not end in time.

The time of one LP grows with the square of the assets, and that of each step here in proportion:

1. A few typical assets stand for all that are like them. That small LP prices the shared rows.
2. The smallest assets, a third of the capacity, are fixed: stores as that LP runs them, and others as each
   would run alone at its prices. This repeats for what they leave. The last assets are planned together.
3. All assets alone at the usual prices give a lower bound (a Lagrangian one), and so the gap.
4. While time remains, a few assets at a time are planned anew among the others as they are.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.errors import NoPlan
from heatpilot.model.quantities import Bools, Floats
from heatpilot.policies.milp.solving.compiled import Compiled, LpData
from heatpilot.policies.milp.solving.parts import Parts
from heatpilot.policies.milp.solving.solver import LongHorizonOptions, Solution, Solver, gap_of
from heatpilot.policies.model_size import LEAST_LARGE_COEFFICIENTS, LEAST_LARGE_PARTS, whole_lp_fits

_TYPICAL = 24
_FEW_TYPICAL = 8
_SHARE_A_ROUND = 0.38  # of the capacity that is still open
_LAST = 44  # parts that are planned together at the end
_ANEW = 28  # and in each improvement
_ALONE_AT_ONCE = 100
# Of the time limit, for a first try at the whole model.
_COLD_SHARE = 0.3
_WARM_SHARE = 0.5
# The rest is for the forecasts before, and for reading the plan out.
_USED_SHARE = 0.8
_UNKNOWN_GAP = 1.0


def large_solver(compiled: Compiled) -> Solver | None:
    """None if the model is small, or does not fall into many parts."""
    if len(compiled.rows) < LEAST_LARGE_COEFFICIENTS or (parts := Parts(compiled)).count < LEAST_LARGE_PARTS:
        return None
    return LargeSolver(compiled, parts)


class LargeSolver(Solver):
    def __init__(self, compiled: Compiled, parts: Parts, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__(compiled, clock)
        self._parts = parts
        self._is_warm = False  # the latest try at the whole model gave a plan

    def solve(
        self,
        limit_s: float,
        gap: float,
        long: LongHorizonOptions | None = None,
        numbers: LpData | None = None,
    ) -> Solution:
        deadline_s, numbers = self._clock() + _USED_SHARE * limit_s, self._finite(numbers)
        is_hopeful = self._is_warm or whole_lp_fits(len(self._compiled.rows), limit_s)
        share = _WARM_SHARE if self._is_warm else _COLD_SHARE
        whole = self._whole(numbers, share * limit_s, gap) if is_hopeful else None
        if whole is not None and whole.optimal:
            return whole
        split, best, bound = _Decomposition(self._parts, numbers, self._clock, deadline_s), whole, -math.inf
        if whole is None:
            with suppress(NoPlan):  # the time is up, or the last assets cannot make up for the others
                best = self._checked(numbers, split.first_plan())
                bound = split.bound()
            if best is None or (is_hopeful and gap_of(best, bound) > gap):
                whole = self._whole(numbers, deadline_s - self._clock(), gap)  # from where it stopped
        if whole is not None:
            bound = max(bound, whole.objective - whole.gap * max(abs(whole.objective), 1.0))
            best = whole if best is None or whole.objective < best.objective else best
        if best is None:
            raise NoPlan("the solver found no plan in time, whole or in parts")
        with suppress(NoPlan):
            for better in split.improvements(best, bound, gap):
                best = self._checked(numbers, better)
        left = gap_of(best, bound) if math.isfinite(bound) else _UNKNOWN_GAP
        return replace(best, gap=left, optimal=left <= gap)

    def _whole(self, numbers: LpData, limit_s: float, gap: float) -> Solution | None:
        self._is_warm = False
        if limit_s <= 0:
            return None
        try:
            solution = super().solve(limit_s, gap, numbers=numbers)
        except NoPlan:
            return None
        self._is_warm = True
        return solution

    def duals_nearby(self, solution: Solution, rows: np.ndarray, shift: float) -> Floats | None:
        return super().duals_nearby(solution, rows, shift) if self._is_warm else None


class _Decomposition:
    """Of one instance. Its flags and weights have an entry for each part."""

    def __init__(self, parts: Parts, numbers: LpData, clock: Callable[[], float], deadline_s: float) -> None:
        self._parts, self._numbers, self._clock, self._deadline_s = parts, numbers, clock, deadline_s
        self._sharing = parts.sharing(numbers)
        self._traits = parts.traits(numbers)
        self._prices = np.zeros(len(numbers.row_lower))  # zero but for the shared rows

    def first_plan(self) -> Solution:
        """The duals of its shared rows are the usual prices, since the last few assets' own are erratic."""
        parts, traits = self._parts, self._traits
        x, duals = np.zeros(len(self._numbers.cost)), np.zeros(len(self._prices))
        is_open = np.ones(parts.count, dtype=bool)

        def fix(chosen: Bools, found: Solution) -> None:
            columns, rows = chosen[parts.of_column], chosen[parts.of_row]
            x[columns], duals[rows], is_open[chosen] = found.x[columns], found.row_duals[rows], False

        # Prices only to tell which parts are alike.
        prices, history = self._joint(self._typical(is_open, self._prices, _FEW_TYPICAL), x).row_duals, []
        while is_open.sum() > _LAST and (chosen := self._smallest(is_open, prices)).any():
            # At prices that stores have levelled, a store alone would not care when it runs.
            stores = chosen & traits.is_store
            found = self._joint(self._typical(is_open & ~stores, prices, _TYPICAL) + stores, x)
            fix(stores, found)
            history.append(prices := found.row_duals * parts.shared)
            for batch in _batches(chosen & ~stores):
                fix(batch, self._solved(self._at(prices), batch.astype(float), None, integral=True))
        fix(is_open.copy(), last := self._joint(is_open.astype(float), x, integral=True))
        self._prices = _usual(np.array(history or [last.row_duals * parts.shared]))
        return Solution(x, np.where(parts.shared, self._prices, duals), last.objective, optimal=False)

    def bound(self) -> float:
        """No plan is better. It is minus infinity if the time is up."""
        numbers, everything = self._at(self._prices), np.ones(self._parts.count, dtype=bool)
        try:
            total = sum(
                self._solved(numbers, batch.astype(float), None).objective for batch in _batches(everything)
            )
        except NoPlan:
            return -math.inf
        return float(total + self._prices @ numbers.row_lower + self._numbers.offset)

    def improvements(self, best: Solution, bound: float, gap: float) -> Iterator[Solution]:
        """Until one is within the `gap`, or a turn of all parts gains less than that. Raises `NoPlan`."""
        random, count = np.random.default_rng(0), self._parts.count
        while True:
            before = best
            for group in np.array_split(random.permutation(count), math.ceil(count / _ANEW)):
                if gap_of(best, bound) <= gap:
                    return
                is_open = self._traits.is_slack | np.isin(np.arange(count), group)
                others = best.x * ~is_open[self._parts.of_column]
                found = self._joint(is_open.astype(float), others, integral=True)
                if found.objective < best.objective:
                    yield (best := replace(best, x=others + found.x, objective=found.objective))
            if gap_of(before, best.objective) <= max(gap, 1e-6):
                return

    def _groups(self, among: Bools, prices: Floats, count: int) -> Iterator[NDArray[np.intp]]:
        """About `count`, of parts that are of one kind and, for their size, about as dear at these prices."""
        kinds, sizes = self._traits.kinds, self._traits.sizes
        dearness = np.bincount(self._parts.of_column, self._at(prices).cost * self._traits.spans) / sizes
        for kind in np.unique(kinds[among]):
            alike = np.flatnonzero(among & (kinds == kind))
            share = (len(alike) / among.sum() + sizes[alike].sum() / sizes[among].sum()) / 2
            pieces = min(max(round(count * share), 1), len(alike))
            yield from np.array_split(alike[dearness[alike].argsort(kind="stable")], pieces)

    def _typical(self, among: Bools, prices: Floats, count: int) -> Floats:
        """Weights with which each group's middle part stands for the group."""
        weights, sizes = np.zeros(self._parts.count), self._traits.sizes
        for group in self._groups(among, prices, count):
            middle = group[len(group) // 2]
            weights[middle] = sizes[group].sum() / sizes[middle]
        return weights

    def _smallest(self, among: Bools, prices: Floats) -> Bools:
        """Of each group, so that what is left has the same mix, and the parts that can make up for most."""
        chosen = np.zeros_like(among)
        for group in self._groups(among, prices, _TYPICAL):
            rising = group[self._traits.sizes[group].argsort(kind="stable")]
            sizes = self._traits.sizes[rising]
            chosen[rising] = sizes.cumsum() - sizes / 2 <= _SHARE_A_ROUND * sizes.sum()
        return chosen

    def _joint(self, weights: Floats, others: Floats, *, integral: bool = False) -> Solution:
        """These parts together, where the others run as given."""
        return self._solved(self._numbers, weights, others, integral=integral)

    def _solved(
        self, numbers: LpData, weights: Floats, others: Floats | None, *, integral: bool = False
    ) -> Solution:
        """In the whole model's columns and rows. Without `others`, each part is alone."""
        if self._clock() >= self._deadline_s:
            raise NoPlan("the solver found no plan: Time limit reached")
        taken = None if others is None else self._sharing @ others
        model, own, columns, rows = self._parts.submodel(numbers, weights, taken)
        if others is not None:
            own = replace(own, offset=float(numbers.cost @ others + numbers.offset))
        found = Solver(model, self._clock).without_search(own, self._deadline_s, integral=integral)
        x, duals = np.zeros(len(columns)), np.zeros(len(rows))
        x[columns], duals[rows] = found.x, found.row_duals
        return Solution(x, duals, found.objective)

    def _at(self, prices: Floats) -> LpData:
        """With the shared rows' worth in the costs."""
        return replace(self._numbers, cost=self._numbers.cost - self._sharing.T @ prices)


def _usual(prices: Floats) -> Floats:
    """The mean of the rounds that lie nearer the median, since a penalty in one would spoil it."""
    distances = np.abs(prices - np.median(prices, axis=0)).sum(axis=1)
    usual: Floats = prices[distances <= np.median(distances)].mean(axis=0)
    return usual


def _batches(chosen: Bools) -> Iterator[Bools]:
    numbers = (chosen.cumsum() - 1) // _ALONE_AT_ONCE
    return (chosen & (numbers == number) for number in range(numbers[-1] + 1))
