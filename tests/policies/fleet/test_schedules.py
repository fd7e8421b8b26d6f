from datetime import date
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from heatpilot.policies.fleet.habits import Habits
from heatpilot.policies.fleet.schedules import STEP_S, Bounds, TankDay, earliest_changes, single_fits
from heatpilot.policies.fleet.tank_values import LEVELS, classify
from tests.support.tank_fleets import fleet_site

FLEET = fleet_site(1).assets["homes"]
FULL_KWH = FLEET.full_mwh * 1000
ONE = np.zeros(1, int)


def day_of(kwh_per_day, steps=48, first_h=0):
    """Of a tank of 290 l and 3 kW that loses nothing."""
    classes, _ = classify(FLEET, *np.array([[290.0], [3.0], [0.0], [67.5], [kwh_per_day]]))
    return TankDay(classes, Habits(ZoneInfo("UTC")), 3600.0 * first_h + STEP_S * np.arange(steps + 1))


def at_level(share):
    return np.eye(LEVELS)[[round(share * (LEVELS - 1))]]


def closed_in(*spans_h, per_h=4, hours=24):
    middles_h = (np.arange(hours * per_h) + 0.5) / per_h
    return np.any([(first < middles_h) & (middles_h < last) for first, last in spans_h], axis=0)[None]


def best(day, start, eur_mwh, cold_draw_eur, most_running=None):
    """After a day on the thermostat. Without a price on cold draws, nothing counts after midnight."""
    earliest, may_start = earliest_changes(closed_in((0, 24)), 2)
    bounds = Bounds(earliest, may_start, np.ones((1, day.steps, 2), bool), np.ones(day.steps, bool))
    later_eur = day.later_eur(eur_mwh, cold_draw_eur) * (cold_draw_eur > 0)
    return day.choose(ONE, start, bounds, eur_mwh, cold_draw_eur, later_eur, most_running)


def test_a_half_empty_tank_fills_in_the_hours_that_pay():
    eur_mwh = np.where(closed_in((2, 7), per_h=2)[0], -50.0, 100.0)
    found = best(day_of(0.0), at_level(0.5), eur_mwh, 0.0)
    assert found.heated_kwh[0, eur_mwh > 0].sum() == pytest.approx(0, abs=1e-3)
    assert found.heated_kwh.sum() == pytest.approx(FULL_KWH / 2, abs=0.01)
    assert found.heated_kwh.max() == pytest.approx(1.5)


def test_it_heats_later_where_others_have_taken_the_cheapest_hours():
    eur_mwh = np.select([closed_in(span, per_h=2)[0] for span in ((0, 5), (5, 10))], [-60.0, -50.0], 100.0)
    found = best(day_of(0.0), at_level(0.5), eur_mwh, 0.0, most_running=1.0 * (np.arange(48) >= 10))
    assert not found.closed[0, :10].any()
    assert found.heated_kwh[0, 10:20].sum() == pytest.approx(FULL_KWH / 2, abs=0.01)


def test_a_dearer_cold_draw_buys_heat_by_day():
    eur_mwh = np.where(closed_in((0, 6), per_h=2)[0], 10.0, 80.0)
    bold, careful = (best(day_of(14.0), at_level(0.5), eur_mwh, eur) for eur in (0.001, 10.0))
    assert not bold.closed[0, 12:].any()
    assert careful.heated_kwh[0, 12:].sum() > 5
    assert careful.cold_draws < bold.cold_draws / 10


def test_heat_that_leaves_the_cold_water_lukewarm_prevents_no_cold_draw():
    """A tank that is a quarter full needs 8.9 kWh to warm the rest to 40 °C, and an hour gives 3."""
    day, closed = day_of(11.0, steps=12, first_h=12), np.zeros((2, 12), bool)
    closed[1, :2] = True
    blocked, topped_up = day.follow(ONE.repeat(2), at_level(0.25).repeat(2, axis=0), closed).cold_draws
    assert blocked > 0.5
    assert topped_up == pytest.approx(blocked, rel=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_on_a_short_day_it_comes_within_half_a_cent_of_the_best_of_all_schedules(seed):
    day, start = day_of(14.0, steps=9, first_h=14), at_level(0.6)
    eur_mwh = np.random.default_rng(seed).uniform(0, 200, 9)
    end_eur = day.later_eur(eur_mwh, 0.3)[-1, 0, :, 0]

    def cost_eur(found):
        return found.heated_kwh @ eur_mwh / 1000 + 0.3 * found.cold_draws + found.end @ end_eur

    every = np.array(list(product([False, True], repeat=9)))
    every = every[np.diff(every, prepend=True, append=True).sum(axis=1) <= 6]
    costs_eur = cost_eur(day.follow(ONE.repeat(len(every)), start.repeat(len(every), axis=0), every))
    assert np.ptp(costs_eur) > 0.2
    assert cost_eur(best(day, start, eur_mwh, 0.3))[0] <= costs_eur.min() + 0.005


def test_a_change_waits_for_the_sixth_before_it():
    """The day before changed at 2, 6, 13, 16 and 22 o'clock, and ended closed."""
    earliest, may_start = earliest_changes(closed_in((2, 6), (13, 16), (22, 24)), 2)
    assert may_start.all()
    assert (earliest[0, 1, :6] / 2).tolist() == [0, 2, 6, 13, 16, 22]
    assert (earliest[0, 0, :6] / 2).tolist() == [2, 6, 13, 16, 22, 24]


def test_after_six_changes_the_relay_stays_as_it_is_at_midnight():
    _, may_start = earliest_changes(closed_in((0, 1), (2, 6), (13, 16), (22, 24)), 2)
    assert may_start.tolist() == [[False, True]]


def test_a_single_control_may_bring_a_change_forward_only_where_there_is_one_to_spare():
    four, six = closed_in((2, 6), (13, 16)), closed_in((0, 1), (2, 6), (13, 16), (22, 24))
    assert single_fits([four] * 3, date(2026, 1, 6), 40).all()
    assert not single_fits([six] * 3, date(2026, 1, 6), 40).any()
