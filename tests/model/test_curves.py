import numpy as np
import pytest

from heatpilot.model.site.curves import at_temperatures


@pytest.mark.parametrize(
    ("source_c", "cop"), [(-30, 1.8), (-5, 1.8), (-2.5, 2.0), (0, 2.2), (10, 3.0), (22.5, 4), (40, 4)]
)
def test_an_instant_and_a_horizon_read_a_table_alike(source_c, cop):
    points = [[-5.0, 1.8], [0.0, 2.2], [22.5, 4.0]]
    assert at_temperatures(points, float(source_c), None) == pytest.approx(cop)
    assert at_temperatures(points, np.array([source_c]), None) == pytest.approx([cop])
