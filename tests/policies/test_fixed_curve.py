import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from heatpilot.policies.temperature.fixed_curve import Outcome, best_curve, course_c

PRESENT = [[-10.0, 90.0], [15.0, 75.0]]
LIMITS = {"lowest_c": 45.0, "highest_c": 95.0, "ramp_k_per_h": 100.0}


def network(needed_c, delay=0, flow_c=0.0):
    """A kelvin costs a euro an hour, and below `flow_c` heat is lacking."""

    def evaluate(courses):
        arriving_c = np.roll(courses, delay, axis=0)
        return Outcome(courses, arriving_c - needed_c[:, None], np.maximum(flow_c - arriving_c, 0.0))

    return evaluate


def test_a_course_keeps_the_ramp():
    course = course_c([[0, 80], [10, 70]], np.array([0.0, 10, 10, 10, 5]), np.ones(5), 4.0)
    assert course.tolist() == [80, 76, 72, 70, 74]


@pytest.mark.slow
def test_the_curve_rises_again_where_summer_needs_it():
    outdoor_c = np.linspace(-7, 21, 281)
    needed_c = 60 + abs(outdoor_c - 9)  # 9 °C is one of the eight evenly spread points
    curve = best_curve(network(needed_c - 0.01), outdoor_c, np.ones(281), PRESENT, **LIMITS)
    assert np.array(curve) == pytest.approx(np.array([[c, 60 + abs(c - 9)] for c in range(-7, 22, 4)]))


@pytest.mark.slow
@pytest.mark.parametrize("cold_h", [0, 4])
def test_it_is_as_cheap_as_an_exact_choice_of_the_cold_hours(cold_h):
    random, steps = np.random.default_rng(1), 100
    outdoor_c = 5 + 10 * np.sin(np.arange(steps) / 20) + random.normal(0, 1, steps)
    needed_c = 68 - 0.5 * outdoor_c + random.gumbel(0, 1.5, steps)
    curve = best_curve(network(needed_c, 3), outdoor_c, np.ones(steps), PRESENT, cold_h=cold_h, **LIMITS)
    knots_c, supply_c = np.array(curve).T
    weights = np.column_stack([np.interp(outdoor_c, knots_c, unit) for unit in np.eye(len(curve))])
    is_choice = np.append(np.zeros(len(curve)), np.ones(steps))
    exact = milp(
        np.append(weights.sum(axis=0), np.zeros(steps)),
        integrality=is_choice,
        bounds=Bounds(45 * (1 - is_choice), 95 - 94 * is_choice),
        constraints=[
            LinearConstraint(np.hstack([np.roll(weights, 3, axis=0), 30 * np.eye(steps)]), lb=needed_c),
            LinearConstraint(is_choice, ub=cold_h),
        ],
    )
    assert (np.roll(weights @ supply_c, 3) < needed_c).sum() <= cold_h
    assert (weights @ supply_c).mean() == pytest.approx(exact.fun / steps, abs=0.1)


def test_lacking_heat_holds_it_up_where_no_customer_is_cold():
    evaluate = network(np.full(24, 50.0), flow_c=66.0)
    assert best_curve(evaluate, np.full(24, 3.0), np.ones(24), PRESENT, **LIMITS) == [[3, 66]]
    assert best_curve(evaluate, np.full(24, 3.0), np.ones(24), PRESENT, lacking_mwh=12, **LIMITS) == [
        [3, 65.5]
    ]


@pytest.mark.slow
def test_there_is_none_if_the_hottest_supply_is_too_cold():
    assert best_curve(network(np.full(24, 96.0)), np.arange(24.0), np.ones(24), PRESENT, **LIMITS) is None
