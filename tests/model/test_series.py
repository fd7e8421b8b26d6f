from math import nan

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from heatpilot.model.series import EMPTY, Series

SERIES = Series.regular(100, 10, [1, 3, nan, 7])


def test_a_value_holds_from_its_start_up_to_its_end():
    times_s, expected = [99, 100, 109.9, 110, 125, 139, 140], [nan, 1, 1, 3, nan, 7, nan]
    assert_array_equal([SERIES.at(time_s) for time_s in times_s], expected)
    assert_array_equal(SERIES.sample(np.array(times_s)), expected)


@pytest.mark.parametrize(
    ("edges_s", "expected"),
    [
        ([100, 105, 110, 115], [1, 1, 3]),
        ([100, 120, 140], [2, 7]),  # a gap is left out of the mean
        ([108, 116], [2.5]),  # (2 * 1 + 6 * 3) / 8
        ([80, 95, 115, 135, 150, 160], [nan, 5 / 3, 5, 7, nan]),
        ([0, 1000], [11 / 3]),
        ([110, 120, 130], [3, nan]),  # its own steps
        ([85, 100, 110, 120, 130, 140, 170], [nan, 1, 3, nan, 7, nan]),
        ([130, 140, 150], [7, nan]),
        ([80, 90, 100], [nan, nan]),
        ([140, 150], [nan]),
        ([150, 160], [nan]),
    ],
)
def test_means_weigh_by_time(edges_s, expected):
    assert_allclose(SERIES.means(np.array(edges_s, dtype=float)), expected)


def test_between_cuts_at_both_ends():
    part = SERIES.between(105, 112)
    assert (part.edges_s.tolist(), part.values.tolist()) == ([105, 110, 112], [1, 3])
    assert len(SERIES.between(140, 150).values) == len(SERIES.between(0, 100).values) == 0


def test_an_empty_series_knows_nothing():
    assert np.isnan([EMPTY.at(0), *EMPTY.means(np.array([-5.0, 5, 10]))]).all()
