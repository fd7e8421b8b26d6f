import pytest

from heatpilot.model.network.fatigue import counted, cycles
from heatpilot.model.time import DAY_S


def count(supplies_c, values=None, time_s=0.0):
    values = values or {}
    for supply_c in supplies_c:
        values = counted(values, supply_c, time_s)
    return values


def test_sixteen_swings_of_half_the_full_range_are_one_cycle():
    assert count([40] + [95, 40] * 16)["cycles_used"] == pytest.approx(1.0)


def test_a_pause_on_the_way_does_not_split_a_large_swing():
    # Rainflow finds 80-69 inside 60-104.
    assert count([60, 80, 69, 104, 60])["cycles_used"] == pytest.approx(0.4**4 + 0.1**4)
    assert cycles([60, 80, 69, 104, 60]) == pytest.approx(0.4**4 + 0.1**4)


def test_noise_within_the_dead_band_counts_nothing():
    assert count([70, 70.4, 69.6] * 50)["cycles_used"] == 0


def test_dying_swings_are_all_counted_in_a_bounded_state():
    supplies_c = [70 + (-1) ** k * (30 - k) for k in range(29)]
    values = count(supplies_c)
    assert values["cycles_used"] == pytest.approx(sum(((59 - 2 * k) / 110) ** 4 for k in range(28)) / 2)
    assert len(values) < 30


def test_cycles_leave_the_count_after_a_year():
    values = count([40, 95, 40])
    assert count([40], values, 360 * DAY_S)["cycles_used"] == pytest.approx(1 / 16)
    assert count([40], values, 400 * DAY_S)["cycles_used"] == 0
