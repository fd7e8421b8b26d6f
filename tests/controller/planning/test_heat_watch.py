import random
from itertools import pairwise

from heatpilot.controller.planning.security import HeatSecurity, HeatWatch


def shown(hours):
    """With one figure a minute."""
    watch, figures = HeatWatch(), []
    for minute, safe_h in enumerate(hours):
        networks = {"a": HeatSecurity("gas", 1, 48, 48), "b": HeatSecurity("hp", 1, safe_h or 0, 48)}
        watch.note({} if safe_h is None else networks, 60 * minute)
        figures.append(watch.safe_h)
    return figures


def test_the_least_network_counts_rounded_down_and_a_fall_shows_at_once():
    assert shown([48, 47, 3.9, 0.4]) == [48, 24, 2, 0]


def test_a_rise_or_a_lost_figure_shows_after_half_an_hour():
    assert shown([1] + [5] * 10 + [48] * 20) == [1] * 30 + [4]
    assert shown([1] + [None] * 30) == [1] * 30 + [None]


def test_a_figure_that_jumps_about_changes_the_status_seldom():
    chance = random.Random(1)
    figures = shown([chance.choice([0.2, 1.9, 2.1, 48, 48, 48]) for _ in range(24 * 60)])
    assert sum(a != b for a, b in pairwise(figures)) <= 24
