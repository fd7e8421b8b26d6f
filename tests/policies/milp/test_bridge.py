"""The compiled form and the persistent solver, against `Problem.solve`."""

import cvxpy as cp
import numpy as np
import pytest

from heatpilot.model.errors import NoPlan
from heatpilot.policies.milp import policy
from heatpilot.policies.milp.solving.compiled import Compiled
from heatpilot.policies.milp.solving.solver import Solver
from tests.support.planning import check, make_plan
from tests.support.sites import electric, gas, make_site


@pytest.mark.parametrize("integral", [False, True])
def test_successive_instances_agree_with_cvxpy(integral):
    size, random = 200, np.random.default_rng(1)  # more coefficients than are changed one by one
    cost, side, gain, cap = parameters = [cp.Parameter(size) for _ in range(4)]
    x, y = cp.Variable(size), cp.Variable(size, bounds=[0, 50])
    on = cp.Variable(6, boolean=True) if integral else cp.Variable(6, bounds=[0, 1])
    balance = cp.multiply(gain, x) + y == side
    constraints = [balance, x >= 0, 2 * x <= cap, cp.sum(x) <= 60, x[:6] <= on, x[:6] >= 0.4 * on]
    objective = cost @ x + 3 * cp.sum(y) + 0.3 * cp.sum(on) + cp.sum(side) + 7
    readout = cp.multiply(gain, x) - 2 * y + cap + 1
    problem = cp.Problem(cp.Minimize(objective), constraints)
    compiled = Compiled(objective, constraints, {"readout": readout, "x": x}, {"balance": balance})
    solver = Solver(compiled)
    values = random.uniform(0.5, 2, (4, size))
    for changed_gains in (0, 0, 3, size, 1, size, 0):
        values[[0, 1, 3]] = random.uniform(0.5, 2, (3, size))
        values[2, :changed_gains] = random.uniform(0.5, 2, changed_gains)
        for parameter, value in zip(parameters, values, strict=True):
            compiled.slot(parameter)[:] = parameter.value = value.copy()
        solution = solver.solve(60, 0)
        check(solution.objective, problem.solve(cp.HIGHS, mip_rel_gap=0))
        read = compiled.read(solution.x)
        check([read["x"], read["readout"]], [x.value, readout.value])
        if not integral:  # cvxpy's dual has the opposite sign of the cost of raising the right side
            check(solution.row_duals[compiled.dual_rows["balance"]], -balance.dual_value)


def knapsack(equal=False):
    """Cover a weight of 10 with items of 6, 5, 4, 3 that cost 6, 5.5, 4.8, 3.9, plus 100 for any plan."""
    pick, need = cp.Variable(4, boolean=True), cp.Parameter(1)
    weight = np.array([6, 5, 4, 3]) @ pick
    cover = weight == need if equal else weight >= need
    compiled = Compiled(np.array([6, 5.5, 4.8, 3.9]) @ pick + 100, [cover], {"pick": pick}, {})
    compiled.slot(need)[:] = 10
    return compiled, compiled.slot(need)


def no_time_to_search():
    """A clock that jumps to 9 s after its first reading. Of 10 s, that leaves time for LPs alone."""
    readings = iter([0.0])
    return lambda: next(readings, 9.0)


def test_branch_and_bound_improves_on_rounding():
    compiled, _ = knapsack()
    solution = Solver(compiled).solve(10, 0)
    check(compiled.read(solution.x)["pick"], [1, 0, 1, 0])
    check([solution.objective, solution.gap], [110.8, 0])
    assert solution.optimal


def test_a_time_out_returns_the_incumbent_with_its_gap():
    # The relaxation takes the first item and 0.8 of the second, 110.4. Rounded up, that is 111.5.
    solution = Solver(knapsack()[0], no_time_to_search()).solve(10, 0)
    check([solution.objective, solution.gap], [111.5, 1.1 / 111.5])
    assert not solution.optimal


def test_a_plan_from_a_search_that_timed_out_is_called_feasible(monkeypatch):
    # The relaxation runs the boiler at 6 of 10 MW for 0.6 of a start: 60. Rounded up, it is 100.
    monkeypatch.setattr(policy, "Solver", lambda compiled: Solver(compiled, no_time_to_search()))
    units = {name: electric(min_load=0.5, start_cost_eur=100) for name in ("one", "two", "three")}
    plan = make_plan(make_site({"solve_limit": "10s"}, gas=gas(), **units), [0], 6)
    assert plan.status == "feasible"
    check([plan.cost_eur, plan.gap], [100, 0.4])


def test_a_time_out_without_an_incumbent_is_no_plan():
    with pytest.raises(NoPlan, match="Time limit"):
        Solver(knapsack(equal=True)[0], no_time_to_search()).solve(10, 0)


@pytest.mark.parametrize(("need", "reason"), [(19, "Infeasible"), (17, "Infeasible"), (np.nan, "finite")])
def test_an_impossible_instance_is_no_plan_and_spoils_no_later_one(need, reason):
    compiled, slot = knapsack(equal=True)
    solver = Solver(compiled)
    slot[:] = need
    with pytest.raises(NoPlan, match=reason):
        solver.solve(10, 0)
    slot[:] = 10
    check(solver.solve(10, 0).objective, 110.8)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_bound_that_is_not_a_number_is_no_plan():
    x, cap = cp.Variable(2, nonneg=True), cp.Parameter(2)
    compiled = Compiled(-cp.sum(x), [x <= cap, cp.sum(x) <= 5], {}, {})
    compiled.slot(cap)[:] = [1, np.nan]
    with pytest.raises(NoPlan, match="finite"):
        Solver(compiled).solve(10, 0)
