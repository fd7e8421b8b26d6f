from math import nan

import pytest
from numpy.testing import assert_array_equal

from heatpilot.controller.inputs.series_book import KEPT_S, History


@pytest.mark.parametrize("read_each_time", [False, True])
@pytest.mark.parametrize(
    ("readings", "edges_s", "means"),
    [
        ([(0, 1), (5, 3), (10, 4), (20, 9)], [0, 10, 20], [2, 4]),
        ([(0, 1), (10, 2), (40, 3), (50, 9)], [0, 10, 20, 40, 50], [1, 2, nan, 3]),
        ([(0, 1), (10, 2), (20, 3), (30, 4), (10, 5), (20, 9)], [0, 10, 20], [1, 5]),  # the clock went back
    ],
)
def test_finished_steps_are_the_same_however_often_they_are_read(readings, edges_s, means, read_each_time):
    history = History(10.0, {})
    for time_s, value in readings:
        history.add(float(time_s), {"load": value})
        if read_each_time:
            assert history.series.keys() <= {"load"}
    assert_array_equal(history.series["load"].edges_s, edges_s)
    assert_array_equal(history.series["load"].values, means)


def test_old_steps_are_dropped_though_nothing_reads_them():
    history = History(3600.0, {})
    for hour in range(500):
        history.add(3600.0 * hour, {"load": hour})
    assert history.series["load"].start_s == 498 * 3600 - KEPT_S
    assert history.series["load"].values[-1] == 498
