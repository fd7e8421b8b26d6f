"""Solves one instance after another in a persistent HiGHS model.

The relaxation comes first, from the previous basis: it is integral in most windows. Then rounding, and
only then branch and bound. Their result is finished as an LP with its integers fixed, which gives
clean values and the duals. A long period has too many integers for that, and dives in place of rounding.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from heatpilot.model.errors import NoPlan
from heatpilot.model.quantities import Floats
from heatpilot.policies.milp.solving.compiled import Compiled, LpData
from heatpilot.policies.milp.solving.search import MOST_INTEGERS, branch, dive, repair

_INTEGRAL = 1e-6
_EXACT = 1e-12
_ANY_GAP = 0.05
_FEASIBLE = 1e-3
# Share of the time limit for branch and bound. The rest is for finishing its result.
_SEARCH_SHARE = 0.85
# And for the short search that comes before it.
_BRANCH_SHARE = 0.25
_NEARBY_LIMIT_S = 0.5
# A long step's penalties reach 1e9 EUR/MW, and beside them the dual tolerance is below the rounding error.
_STIFF_UNIT_EUR = 4096.0
_STIFF_OPTIONS: dict[str, str | float] = {
    "presolve": "off",  # it multiplies a chain of decaying states out, and loses the products that are tiny
    "factor_pivot_threshold": 0.5,
    "simplex_dual_edge_weight_strategy": 1,  # exact weights take longer to set up than the few steps need
    "simplex_iteration_limit": 10_000,
}
# Some bases of such a chain cannot be factorised. Each method relies on them less than the one before.
_STIFF_METHODS: tuple[dict[str, str | float], ...] = (
    {"solver": "simplex"},
    {"solver": "ipm", "run_crossover": "on"},
    {"solver": "ipm", "run_crossover": "off"},
)
_CONCLUSIVE = (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kTimeLimit)
# Past this many changed coefficients it is quicker to pass the model anew.
_MOST_SINGLE_CHANGES = 150
# These heuristics and restarts take most of a window's time and seldom help at this size.
_LEAN_OPTIONS = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,  # no strong branching, which takes seconds with slow CHP units
}


@dataclass(frozen=True, slots=True)
class Solution:
    x: Floats
    row_duals: Floats
    objective: float
    gap: float = 0.0
    optimal: bool = True


class LongHorizonOptions(NamedTuple):
    """How a period is solved, and its integers searched."""

    steps: NDArray[np.int64]  # that each belongs to
    search_s: float  # for branch and bound after the dive
    stiff: bool = False  # a block makes it ill-conditioned, so it is scaled and begun by interior points


# Of the columns and of the rows: 0 at the lower bound, 1 basic, 2 at the upper bound.
Basis = tuple[np.ndarray, np.ndarray]


class Solver:
    def __init__(self, compiled: Compiled, clock: Callable[[], float] = time.monotonic) -> None:
        self._compiled = compiled
        self._clock = clock
        self._is_stiff = False
        self._lp = new_highs()
        self._loaded: LpData | None = None
        self._all_columns = np.arange(compiled.column_count, dtype=np.int32)
        self._all_rows = np.arange(compiled.row_count, dtype=np.int32)
        self._column_starts = compiled.columns.searchsorted(np.arange(compiled.column_count)).astype(np.int32)

    def solve(
        self,
        limit_s: float,
        gap: float,
        long: LongHorizonOptions | None = None,
        numbers: LpData | None = None,
    ) -> Solution:
        """Solve for `numbers`, or for the values now in the parameters' slots, or raise `NoPlan`."""
        numbers = self._finite(numbers)
        self._is_stiff = long is not None and long.stiff
        if not self._is_stiff:
            return self._solve(numbers, limit_s, gap, long)
        scaled = replace(
            numbers, cost=numbers.cost / _STIFF_UNIT_EUR, offset=numbers.offset / _STIFF_UNIT_EUR
        )
        found = self._solve(scaled, limit_s, gap, long)
        return replace(
            found, row_duals=found.row_duals * _STIFF_UNIT_EUR, objective=found.objective * _STIFF_UNIT_EUR
        )

    def _finite(self, numbers: LpData | None) -> LpData:
        numbers = numbers or self._compiled.numbers()
        total = numbers.cost.sum() + numbers.coefficients.sum() + numbers.row_lower.sum()
        if not np.isfinite(total) or np.isnan([numbers.column_lower, numbers.column_upper]).any():
            raise NoPlan("an input is not a finite number")
        return numbers

    def _solve(
        self, numbers: LpData, limit_s: float, gap: float, long: LongHorizonOptions | None
    ) -> Solution:
        deadline_s = self._clock() + limit_s
        solution = self._relaxation(numbers, deadline_s)
        if len(self._compiled.integers) and long is not None:
            solution = self._dive(numbers, solution, gap, deadline_s, long)
        elif not self._is_integral(solution):
            solution = self._make_integral(numbers, solution, gap, deadline_s, limit_s)
        return self._checked(numbers, solution)

    def _checked(self, numbers: LpData, solution: Solution) -> Solution:
        if not self._compiled.violation(numbers, solution.x) <= _FEASIBLE:
            raise NoPlan("the solver's result breaks a constraint")
        return solution

    def _relaxation(self, numbers: LpData, deadline_s: float) -> Solution:
        self._load(numbers)
        is_optimal = self._run_lp(deadline_s)
        if not is_optimal and self._lp.getModelStatus() != highspy.HighsModelStatus.kTimeLimit:
            # A stale basis can mislead the simplex method, so one more try is made from scratch.
            self._lp.clearSolver()
            is_optimal = self._run_lp(deadline_s)
        if not is_optimal:
            raise NoPlan(f"the solver ended with: {self._lp.modelStatusToString(self._lp.getModelStatus())}")
        return self._solution()

    def without_search(self, numbers: LpData, deadline_s: float, *, integral: bool = True) -> Solution:
        """The relaxation, repaired if it is to be `integral`. Raises `NoPlan`."""
        self._lp.setOptionValue("presolve", "off")
        relaxed = self._relaxation(numbers, deadline_s)
        if not integral or self._is_integral(relaxed):
            return relaxed
        return self._repaired(numbers, relaxed, deadline_s) or self._search(
            numbers, None, relaxed.objective, _ANY_GAP, deadline_s - self._clock(), deadline_s
        )

    def _is_integral(self, relaxed: Solution) -> bool:
        """Fixing its integers would then leave the basis, and so the duals, as they are."""
        values = relaxed.x[self._compiled.integers]
        return bool((np.abs(values - values.round()) <= _EXACT).all())

    def basis(self) -> highspy.HighsBasis:
        basis: highspy.HighsBasis = self._lp.getBasis()
        return basis

    def statuses(self) -> Basis:
        """As `basis`, whose lists are slow to read."""
        solution, basic = self._lp.getSolution(), np.array(self._lp.getBasicVariables()[1])
        assert self._loaded is not None
        numbers = self._loaded
        columns, rows = (
            2 * (high - values < values - low)
            for values, low, high in (
                (np.array(solution.col_value), numbers.column_lower, numbers.column_upper),
                (np.array(solution.row_value), numbers.row_lower, numbers.row_upper),
            )
        )
        columns[basic[basic >= 0]] = rows[-1 - basic[basic < 0]] = 1
        return columns, rows

    def begin_from(self, numbers: LpData, other: "Solver") -> None:
        """Take over the basis of a solver with the same rows and columns."""
        self._load(numbers)
        if (basis := other.basis()).valid:
            self._lp.setBasis(basis)

    def duals_nearby(self, solution: Solution, rows: np.ndarray, shift: float) -> Floats | None:
        """Of these equalities, with their right sides moved and the solution's integers kept."""
        assert self._loaded is not None
        sides = self._loaded.row_lower[rows] + shift
        self._lp.changeRowsBounds(len(rows), rows.astype(np.int32), sides, sides)
        nearby = self._run_fixed(solution.x[self._compiled.integers].round(), self._clock() + _NEARBY_LIMIT_S)
        return None if nearby is None else nearby.row_duals[rows]

    def _dive(
        self, numbers: LpData, relaxed: Solution, gap: float, deadline_s: float, long: LongHorizonOptions
    ) -> Solution:
        relax = partial(self._relax, deadline_s=deadline_s)
        values = dive(self._compiled, numbers, relax, long.steps, relaxed.objective, relaxed.x)
        best = None if values is None else self._run_fixed(values, deadline_s)
        if best is not None and ((left := gap_of(best, relaxed.objective)) <= gap or not long.search_s):
            return Solution(best.x, best.row_duals, best.objective, left, left <= gap)
        search_s = deadline_s - self._clock() if best is None else long.search_s
        return self._search(numbers, best, relaxed.objective, gap, search_s, deadline_s)

    def _make_integral(
        self, numbers: LpData, relaxed: Solution, gap: float, deadline_s: float, limit_s: float
    ) -> Solution:
        integers = self._compiled.integers
        fractions = relaxed.x[integers]
        best, bound = None, relaxed.objective
        rounded_up, nearest = np.ceil(fractions - _INTEGRAL), fractions.round()
        for candidate in (rounded_up,) if (rounded_up == nearest).all() else (rounded_up, nearest):
            best = _better(best, self._run_fixed(candidate, deadline_s))
            if best is not None and gap_of(best, bound) <= max(gap, 1e-9):
                return Solution(best.x, best.row_duals, best.objective, gap_of(best, bound))

        if len(integers) <= MOST_INTEGERS:
            relax = partial(self._relax, deadline_s=deadline_s - (1 - _BRANCH_SHARE) * limit_s)
            best_objective = best.objective if best else math.inf
            better, proven = branch(
                self._compiled, numbers, relax, (bound, relaxed.x), best_objective, max(gap, 1e-9)
            )
            if better is not None:
                best = _better(best, self._run_fixed(better, deadline_s))
            if best is not None and proven is not None and gap_of(best, proven) <= max(gap, 1e-9):
                return Solution(best.x, best.row_duals, best.objective, gap_of(best, proven))
        else:
            best = _better(best, self._repaired(numbers, relaxed, deadline_s))
            if best is not None and gap_of(best, bound) <= max(gap, 1e-9):
                return Solution(best.x, best.row_duals, best.objective, gap_of(best, bound))

        search_s = deadline_s - self._clock() - (1 - _SEARCH_SHARE) * limit_s
        return self._search(numbers, best, bound, gap, search_s, deadline_s)

    def _repaired(self, numbers: LpData, relaxed: Solution, deadline_s: float) -> Solution | None:
        relax = partial(self._relax, deadline_s=deadline_s)
        values = repair(self._compiled, numbers, relax, relaxed.objective, relaxed.x)
        return None if values is None else self._run_fixed(values, deadline_s)

    def _search(
        self,
        numbers: LpData,
        best: Solution | None,
        bound: float,
        gap: float,
        search_s: float,
        deadline_s: float,
    ) -> Solution:
        integers = self._compiled.integers
        search = new_highs(mip_rel_gap=gap, **_LEAN_OPTIONS)
        self._pass(search, numbers, integral=True)
        if best is not None:
            search.setSolution(len(best.x), self._all_columns, best.x)
        search.setOptionValue("time_limit", max(search_s, 0))
        search.run()
        info = search.getInfo()
        finished = None
        # A time-out with no incumbent still returns values, all zero.
        if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            found = np.array(search.getSolution().col_value)[integers].round()
            finished = self._run_fixed(found, deadline_s)
            best = _better(best, finished)
            bound = max(bound, info.mip_dual_bound)
        status = search.getModelStatus()
        if best is None:
            raise NoPlan(f"the solver found no plan: {search.modelStatusToString(status)}")
        optimal = finished is not None and status == highspy.HighsModelStatus.kOptimal
        return Solution(best.x, best.row_duals, best.objective, gap_of(best, bound), optimal)

    def _relax(self, lower: Floats, upper: Floats, deadline_s: float) -> tuple[float, Floats]:
        integers = self._compiled.integers
        if self._clock() >= deadline_s:
            return math.nan, lower
        self._lp.changeColsBounds(len(integers), integers, lower, upper)
        if self._run_lp(deadline_s):
            return self._lp.getObjectiveValue(), _floats(self._lp.getSolution().col_value)
        return (
            math.inf if self._lp.getModelStatus() == highspy.HighsModelStatus.kInfeasible else math.nan,
            lower,
        )

    def _run_fixed(self, values: Floats, deadline_s: float) -> Solution | None:
        integers = self._compiled.integers
        self._lp.changeColsBounds(len(integers), integers, values, values)
        return self._solution() if self._run_lp(deadline_s) else None

    def _run_lp(self, deadline_s: float) -> bool:
        """Whether it ends at an optimum."""
        if not self._is_stiff:
            return self._run(deadline_s)
        for options in _STIFF_METHODS[0 if self._lp.getBasis().valid else 1 :]:
            for name, value in (_STIFF_OPTIONS | options).items():
                self._lp.setOptionValue(name, value)
            if (is_optimal := self._run(deadline_s)) or self._lp.getModelStatus() in _CONCLUSIVE:
                return is_optimal
            self._lp.clearSolver()
        return False

    def _run(self, deadline_s: float) -> bool:
        # HiGHS counts its limit against all the time that this model has ever run.
        self._lp.setOptionValue("time_limit", self._lp.getRunTime() + max(deadline_s - self._clock(), 0.0))
        self._lp.run()
        return bool(self._lp.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    def _solution(self) -> Solution:
        found = self._lp.getSolution()
        return Solution(_floats(found.col_value), _floats(found.row_dual), self._lp.getObjectiveValue())

    def _load(self, numbers: LpData) -> None:
        lp, compiled, loaded = self._lp, self._compiled, self._loaded
        self._loaded = numbers
        changed = None if loaded is None else np.flatnonzero(numbers.coefficients != loaded.coefficients)
        if changed is None or len(changed) > _MOST_SINGLE_CHANGES:
            basis = lp.getBasis()
            self._pass(lp, numbers, integral=False)
            if basis.valid:
                lp.setBasis(basis)
            return
        for entry in changed:
            lp.changeCoeff(compiled.rows[entry], compiled.columns[entry], numbers.coefficients[entry])
        lp.changeObjectiveOffset(numbers.offset)
        lp.changeColsCost(compiled.column_count, self._all_columns, numbers.cost)
        lp.changeColsBounds(
            compiled.column_count, self._all_columns, numbers.column_lower, numbers.column_upper
        )
        lp.changeRowsBounds(compiled.row_count, self._all_rows, numbers.row_lower, numbers.row_upper)

    def _pass(self, highs: highspy.Highs, numbers: LpData, *, integral: bool) -> None:
        compiled = self._compiled
        integrality = np.zeros(compiled.column_count, dtype=np.int32)
        integrality[compiled.integers] = integral
        pass_model(highs, numbers, self._column_starts, compiled.rows, integrality)


def pass_model(
    highs: highspy.Highs,
    numbers: LpData,
    column_starts: NDArray[np.int32],
    rows: NDArray[np.int32],
    integrality: NDArray[np.int32],
) -> None:
    """The coefficients are in the order of their columns, and `rows` has the row of each."""
    highs.passModel(
        len(numbers.cost),
        len(numbers.row_lower),
        len(numbers.coefficients),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        numbers.offset,
        numbers.cost,
        numbers.column_lower,
        numbers.column_upper,
        numbers.row_lower,
        numbers.row_upper,
        column_starts,
        rows,
        numbers.coefficients,
        integrality,
    )


def new_highs(**options: float) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def _floats(values: list[float]) -> Floats:
    return np.fromiter(values, np.float64, len(values))


def _better(one: Solution | None, other: Solution | None) -> Solution | None:
    return min((one, other), key=lambda solution: solution.objective if solution else math.inf)


def gap_of(solution: Solution, bound: float) -> float:
    return max(solution.objective - bound, 0.0) / max(abs(solution.objective), 1.0)
