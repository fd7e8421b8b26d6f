from zoneinfo import ZoneInfo

import numpy as np
import pytest

from heatpilot.model.series import TimeGrid
from heatpilot.model.time import parse_time
from heatpilot.reports.charts import OTHERS, Layer, Timeline, largest, paints, stack


def timeline(start, rows, step_s=3600):
    return Timeline(TimeGrid(parse_time(start) + step_s * np.arange(rows + 1.0)), ZoneInfo("Europe/Helsinki"))


@pytest.mark.parametrize(
    ("start", "clock"),
    [
        ("2016-10-29T23:00Z", ["02:00", "03:00", "03:30", "04:00", "05:00"]),
        ("2016-03-26T23:00Z", ["01:00", "02:00", "04:00", "05:00", "06:00"]),
    ],
)
def test_a_clock_change_does_not_fold_the_axis(start, clock):
    line = timeline(start, 4)
    assert [label[11:16] for label in line.edge_labels] == clock
    assert "clock changes" in line.title


def test_a_month_of_quarters_is_drawn_by_the_hour():
    line = timeline("2016-10-10", 30 * 96, 900)
    assert line.mean_of("Heat") == "Heat (hourly means)"
    assert line.means(np.arange(30 * 96.0))[:2].tolist() == [1.5, 5.5]
    assert line.edge_labels == sorted(set(line.edge_labels))


def test_a_year_is_drawn_by_the_local_day_and_keeps_its_energy():
    line = timeline("2016-01-01", 366 * 96, 900)
    assert {label[11:] for label in line.edge_labels[1:-1]} == {"00:00:00"}
    hours = np.diff(line.edges_s) / 3600
    assert set(hours[1:-1]) == {23, 24, 25}
    power_mw = np.random.default_rng(0).random(366 * 96)
    assert line.means(power_mw) @ hours == pytest.approx(power_mw.sum() / 4)


def test_charge_and_discharge_do_not_cancel_in_a_mean():
    tank = Layer("tank", OTHERS, np.tile([10.0, -10.0], 1000))
    up, down = stack(timeline("2016-01-01", 2000, 900), [tank], below="charging")
    assert (set(up["y"]), set(down["y"])) == ({5}, {-5})


def test_thirty_assets_look_different_and_the_smallest_are_joined():
    painted = paints(str(size) for size in range(1, 31))
    assert len(set(painted.values())) == 30
    layers = largest([Layer(name, paint, np.array([float(name)])) for name, paint in painted.items()])
    assert [layer.name for layer in layers] == [*map(str, range(22, 31)), "21 others (net)"]
    assert layers[-1].values[0] == 21 * 22 / 2
