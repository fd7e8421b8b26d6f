import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.special import expit

from heatpilot.model.physics.pipes import FlexibilityFunction, penalty_for, respond
from heatpilot.papers.network_flexibility.soft_link import penalty_of

PAPER = FlexibilityFunction()


def after(u, hours, state=0.5, usual=0.5):
    states, shifted = respond(PAPER, 0.376, state, np.array([u]), np.array([usual]), np.array([hours]))
    return states[0], shifted[0]


def test_the_papers_parameters_give_the_values_worked_out_for_them():
    assert after(0, 1) == approx((0.5, 0.5))
    assert after(0.2, 1e-6)[1] == approx(0.5 - 0.4621 / 2, abs=1e-4)
    assert after(0.2, 1)[0] == approx(0.2682, abs=5e-5)
    assert after(0.2, 100)[0] == approx(0.25, abs=1e-5)
    assert after(1, 1)[0] == approx(0.00995, abs=5e-6)


@pytest.mark.slow
@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(-1, 1), st.floats(0, 1), st.floats(0, 1), st.sampled_from([1 / 12, 1, 24]))
def test_it_agrees_with_an_implicit_solver_and_conserves_heat(u, state, usual, hours):
    def slope(_, x):
        room = 1 - np.exp(-50 * (1 - x if u <= 0 else x))
        delta = 2 * expit(4 * (0.5 - x) - 5 * u * room) - 1
        return delta * np.where(delta > 0, 1 - usual, usual) / 0.376

    expected = solve_ivp(slope, (0, hours), [state], method="Radau", rtol=1e-9, atol=1e-10).y[0, -1]
    end, shifted = after(u, hours, state, usual)
    assert end == approx(expected, abs=1e-4)
    assert (shifted - usual) * hours == approx(0.376 * (end - state))


@pytest.mark.parametrize("level", [0, 500])
def test_the_penalty_ignores_the_level_of_the_price_and_is_not_swamped_by_one_spike(level):
    marginal = level + np.tile([10.0] * 12 + [30.0] * 12, 10)
    assert penalty_of(marginal, np.ones(240)) == approx(np.tile([-1] * 12 + [1] * 12, 10))
    marginal[132] = 100_000
    assert abs(penalty_of(marginal, np.ones(240))) == approx(1)


def test_the_penalty_that_gave_a_course_is_found_again():
    random = np.random.default_rng(1)
    penalty, demand, hours = random.uniform(-0.9, 0.9, 40), random.uniform(0.2, 0.8, 40), np.full(40, 0.25)
    course = respond(PAPER, 0.376, 0.5, penalty, demand, hours)[0]
    found, states = penalty_for(PAPER, 0.376, 0.5, course, demand, hours)
    assert found == approx(penalty, abs=0.005)
    assert states == approx(course, abs=2e-4)


@pytest.mark.parametrize(
    ("keys", "state", "wanted", "expected"),
    [
        ({}, 0.5, 0.5, (0, 0.5)),
        ({}, 0.25, 0.25, (0.2, 0.25)),  # at rest, 4·(0.5 - X) = 5·u
        ({}, 0.5, 0.0, (1, 0.00995)),  # as near as it gets to the band's end
        ({"mu": 0}, 0.0, 0.0, (0, 0.0)),  # any penalty above zero would do as well
        ({"k": 0}, 0.5, 0.9, (0, 0.5)),  # it answers none
    ],
)
def test_the_penalty_for_a_state_by_hand(keys, state, wanted, expected):
    found = penalty_for(FlexibilityFunction(**keys), 0.376, state, *np.array([[wanted], [0.5], [1.0]]))
    assert np.ravel(found) == approx(expected, abs=1e-4)
