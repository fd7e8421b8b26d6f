"""Plans in parts, against SciPy's solution of the whole model."""

from functools import cache
from itertools import count

import cvxpy as cp
import pytest
from scipy import optimize, sparse

from benchmarks.portfolios import portfolio
from heatpilot.forecasts.window import make_window
from heatpilot.model.errors import NoPlan
from heatpilot.policies.milp.solving import large, solver
from heatpilot.policies.milp.solving.compiled import Compiled
from heatpilot.policies.milp.solving.parts import Parts
from heatpilot.policies.model_size import estimated_coefficients, size_warnings
from heatpilot.policies.portfolio import Planner
from tests.support.planning import check, make_snapshot, running, stopped

PRICES = [20, 10, 35, 90, 120, 60, 30, 5, 45, 110, 70, 25]
LOADS_MW = [420, 380, 450, 640, 700, 560, 500, 430, 520, 690, 610, 450]
LIMIT_S = 1000.0


@cache
def model():
    """Its 80 assets include a unit that may not stop yet and one that may not start."""
    site = portfolio(80, all_committed=True, step="1h", horizon="12h")
    states = {
        "fuel_boiler_0_6": running(40, for_h=0.1),
        "heat_pump_0_1": stopped(0.1),
        "chp_1_0": stopped(0.1),
    }
    snapshot, planner = make_snapshot(site, PRICES, LOADS_MW, states=states), Planner()
    policy = planner.prepare(snapshot.site)
    compiled, numbers = policy.compiled, policy.numbers(make_window(snapshot))
    matrix = sparse.csr_array((numbers.coefficients, (compiled.rows, compiled.columns)))
    relaxed = optimize.milp(
        numbers.cost,
        bounds=(numbers.column_lower, numbers.column_upper),
        constraints=(matrix, numbers.row_lower, numbers.row_upper),
    )
    return snapshot, compiled, numbers, relaxed.fun + numbers.offset


@pytest.fixture
def in_parts(monkeypatch):
    monkeypatch.setattr(large, "LEAST_LARGE_COEFFICIENTS", 0)
    monkeypatch.setattr(large, "whole_lp_fits", lambda *_: False)


def solved(gap, clock=lambda: 0.0):
    _, compiled, numbers, _ = model()
    return large.LargeSolver(compiled, Parts(compiled), clock).solve(LIMIT_S, gap, numbers=numbers)


def stops_after(readings):
    ticks = count()
    return lambda: 0.0 if next(ticks) < readings else LIMIT_S


@pytest.mark.slow
def test_each_asset_is_a_part():
    _, compiled, numbers, _ = model()
    traits = Parts(compiled).traits(numbers)
    assert (~traits.is_slack).sum() == 80 and traits.is_store.sum() == 16
    assert len(set(traits.kinds[~traits.is_slack])) == 4  # stores, and units that use, make or need no power


@pytest.mark.slow
def test_a_plan_in_parts_is_near_the_optimum_and_its_gap_is_honest(in_parts):
    _, compiled, numbers, least = model()
    first, improved = solved(0.2), solved(1e-3)
    assert least <= improved.objective < first.objective <= least + 0.05 * abs(least)
    assert improved.objective <= least + 0.01 * abs(least)
    for solution in (first, improved):
        assert compiled.violation(numbers, solution.x) < 1e-6
        check(solution.objective, numbers.cost @ solution.x + numbers.offset, 1e-3)
        assert solution.objective - solution.gap * abs(solution.objective) <= least
    assert first.optimal and improved.optimal == (improved.gap <= 1e-3)
    assert (solved(0.2).x == first.x).all()


def test_the_plan_stands_wherever_the_time_ends_after_it(in_parts):
    _, compiled, numbers, _ = model()
    ticks = count()
    solved(0.2, lambda: 0.0 * next(ticks))
    readings = next(ticks)  # the last few are the bound's
    unbounded, cut_short = solved(0, stops_after(readings - 2)), solved(0, stops_after(readings + 3))
    assert unbounded.gap == 1 and 0 < cut_short.gap < 0.1
    for solution in (unbounded, cut_short):
        assert not solution.optimal and compiled.violation(numbers, solution.x) < 1e-6
    with pytest.raises(NoPlan, match="in time"):
        solved(0, stops_after(3))


def test_a_whole_lp_that_runs_out_of_time_gives_way_to_parts():
    ticks = count()
    solution = solved(0.2, lambda: 0.0 if next(ticks) < 2 else 0.5 * LIMIT_S)
    assert 0 < solution.gap < 0.1


@pytest.mark.slow
def test_the_planner_gives_a_balanced_plan_with_a_price_of_heat(in_parts):
    snapshot = model()[0]
    site = snapshot.site.with_control(gap=0.2)
    plan = Planner().plan("large", make_snapshot(site, PRICES, LOADS_MW, states=snapshot.states))
    check(sum(columns["heat_mw"] for columns in plan.assets.values()), LOADS_MW)
    assert plan.gap > 0 and plan.assets["fuel_boiler_0_6"]["running"][0] == 1
    check(plan.assets["chp_1_0"]["running"][:2], 0)
    (network,) = plan.networks.values()
    assert (network.marginal_eur_mwh < 60).all() and network.marginal_eur_mwh.mean() > 10  # boilers: 43 to 58


def test_the_repair_fills_a_stop_that_is_too_short(monkeypatch):
    # The relaxation is 0.6, 0, 0.6, and a stop lasts two steps. Rounded either way, that is no plan.
    monkeypatch.setattr(solver, "MOST_INTEGERS", 0)
    on, need = cp.Variable(3, boolean=True), cp.Parameter(3)
    compiled = Compiled(cp.sum(on), [on >= need, on[0] - on[1] + on[2] <= 1.2], {"on": on}, {})
    compiled.slot(need)[:] = [0.6, 0, 0.6]
    repairing = solver.Solver(compiled)
    monkeypatch.delattr(solver, "new_highs")  # so no search
    solution = repairing.solve(10, 0.7)
    check([*compiled.read(solution.x)["on"], solution.gap], [1, 1, 1, 0.6])


def test_the_size_is_estimated_without_compiling():
    snapshot, compiled, _, _ = model()
    assert estimated_coefficients(snapshot.site) == pytest.approx(len(compiled.rows), rel=0.2)


def test_the_remedies_that_the_warning_names_end_it():
    site = portfolio(1000, all_committed=True)
    (warning,) = size_warnings(site)
    assert "1000 assets over 192 steps" in warning
    limit_s = float(warning.split('"')[1].removesuffix("s"))
    assert not list(size_warnings(site.with_control(solve_limit_s=limit_s)))
    assert not list(size_warnings(site.with_control(fine_horizon_s=4 * 3600.0)))
    assert not list(size_warnings(portfolio(200)))
