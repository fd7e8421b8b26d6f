import numpy as np
import pytest
from scipy.stats import invgauss

from heatpilot.controller.fleet.estimation.unseen import chance_beyond, truncated


@pytest.mark.parametrize(
    ("mean", "variance", "low", "high"),
    [(10, 20, 0, 21), (10, 20, 14, 21), (10, 20, 0, 3), (0.1, 0.2, 3, 21)],
)
def test_the_moments_within_limits_are_those_of_scipy(mean, variance, low, high):
    law = invgauss(variance / mean**2, scale=mean**3 / variance)
    first, second = (law.expect(lambda x, n=n: x**n, lb=low, ub=high, conditional=True) for n in (1, 2))
    arrays = [np.array([float(each)]) for each in (mean, variance, low, high)]
    assert np.ravel(truncated(*arrays)) == pytest.approx([first, second - first**2], rel=1e-5)
    assert chance_beyond(*arrays[:3]) == pytest.approx(law.sf(low))


def test_limits_that_the_draws_cannot_reach_give_the_nearer_one():
    mean, variance = truncated(*np.array([[0.0, 20.0], [0.0, 0.1], [19.0, 0.0], [20.0, 0.5]]))
    assert mean == pytest.approx([19, 0.5], abs=0.05)
    assert variance == pytest.approx([0, 0], abs=0.01)
