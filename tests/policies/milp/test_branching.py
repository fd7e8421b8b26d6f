from itertools import product

import cvxpy as cp
import numpy as np
import pytest

from heatpilot.policies.milp.solving import search, solver
from heatpilot.policies.milp.solving.compiled import Compiled
from tests.support.planning import check


def cover(seed):
    """Ten items must cover three weights. The optimum is found by trying all 1024 picks."""
    rng = np.random.default_rng(seed)
    weights, costs = rng.uniform(1, 9, (3, 10)), rng.uniform(1, 9, 10)
    pick, need = cp.Variable(10, boolean=True), cp.Parameter(3)
    compiled = Compiled(costs @ pick, [weights @ pick >= need], {"pick": pick}, {})
    compiled.slot(need)[:] = 21
    picks = np.array(list(product((0, 1), repeat=10)))
    return compiled, (picks @ costs)[(picks @ weights.T >= 21).all(axis=1)].min()


@pytest.mark.parametrize("most_nodes", [3, 120])
@pytest.mark.parametrize("seed", range(10))
def test_the_optimum_is_found_whether_or_not_the_short_search_completes(seed, most_nodes, monkeypatch):
    monkeypatch.setattr(search, "_MOST_NODES", most_nodes)
    compiled, least = cover(seed)
    solution = solver.Solver(compiled).solve(10, 0)
    check(solution.objective, least)
    assert solution.optimal


@pytest.mark.parametrize("seed", range(10))
def test_the_stated_gap_holds_and_highs_own_search_is_spared(seed, monkeypatch):
    compiled, least = cover(seed)
    short = solver.Solver(compiled)
    monkeypatch.delattr(solver, "new_highs")
    solution = short.solve(10, 0.1)
    assert solution.objective * (1 - solution.gap) - 1e-9 <= least <= solution.objective + 1e-9
    assert solution.gap <= 0.1
