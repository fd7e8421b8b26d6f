import numpy as np
import pytest
from pytest import approx

from heatpilot.controller.fleet.learning import HabitLearner
from heatpilot.controller.fleet.table import TankTable
from heatpilot.model.fleet.tanks import FleetCheckpoint
from tests.support.sites import T0
from tests.support.tank_fleets import Bench, fleet_site


def taught(days_kwh):
    """Each day ends with a cut-off, which shows what each household has drawn. The roster says 11.67 kWh."""
    site = fleet_site(len(days_kwh[0]))
    fleet, learner = site.assets["homes"], HabitLearner(site, {})
    table, rows = TankTable(fleet), np.arange(fleet.count)
    for day, drawn_kwh in enumerate(days_kwh):
        now_s, expected_kwh = T0 + 86_400 * day, table.draw_l_per_day * fleet.tap_kwh_per_l
        learner.note(fleet, table, rows, now_s, np.ones(len(rows)), drawn_kwh - expected_kwh, rows >= 0)
        learner.turn_hour(now_s, expected_kwh.sum())
    return learner.habits, table.draw_l_per_day * fleet.tap_kwh_per_l


def test_a_household_is_the_mean_of_its_days_and_two_of_the_rosters():
    assert taught([[20.0], [14.0], [17.0]])[1] == approx((51 + 2 * 35 / 3) / 5)


def test_two_weeks_away_hardly_lower_a_households_draw():
    home = [[35 / 3]] * 30
    assert taught(home + [[0.0]] * 14)[1] == approx(35 / 3, rel=0.05)
    assert taught(home + [[0.0]] * 600)[1] < 2


@pytest.mark.parametrize("size_kwh", [1.3, 3.0])
def test_the_size_of_the_draws_is_learnt_from_the_spread_of_the_days(size_kwh):
    # Poisson draws of one size have that variance for each kWh.
    days_kwh = size_kwh * np.random.default_rng(0).poisson(25 / size_kwh, (70, 300))
    assert taught(days_kwh)[0].size_kwh == approx(size_kwh, rel=0.12)


def test_a_stored_profile_of_24_hours_serves_both_types_of_day():
    shares = np.arange(1, 25) / 300
    arrays = {"draw_l_per_day": 333.0, "watched_days": 9.0, "extra_l": 20.0}
    stored = FleetCheckpoint(("t0",), {key: np.array([v]) for key, v in arrays.items()} | {"profile": shares})
    again = Bench(1, checkpoint=Bench(1, checkpoint=stored).agent.checkpoint()).agent
    assert again.learner.habits.shares == approx(np.tile(shares, 2))
    assert again.table.draw_l_per_day == approx(333)
