from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from heatpilot.policies.fleet.habits import Habits
from heatpilot.policies.fleet.tank_values import LEVELS, TankClasses, TankValues, classify
from tests.support.tank_fleets import fleet_site

ZONE = ZoneInfo("Europe/Helsinki")
MONDAY_S = datetime(2016, 1, 11, tzinfo=ZONE).timestamp()
EDGES_S = MONDAY_S + 3600.0 * np.arange(25)
CHEAP_AT_3 = np.where(np.arange(24) == 3, 10.0, 50.0)
CHEAP_NIGHT = np.where(np.arange(24) < 6, 10.0, 60.0) + np.arange(24) % 5


def solved(eur_mwh, cold_draw_eur=1.0, kwh_per_day=0.0, floor_kwh=0.0, loss_kw=0.0, blind=0.0):
    """A tank of 32 kWh, so that a cell is 1 kWh, with 4 kW."""
    tank = TankClasses._make(np.array([[32.0, 4.0, kwh_per_day, floor_kwh, loss_kw, 0.0, 16.0, blind]]).T)
    return TankValues(tank, Habits(ZONE), EDGES_S, eur_mwh, cold_draw_eur)


def bids(values, step, heat_kwh, spread_kwh=0.0):
    return values.bids_eur_mwh(step, np.zeros(len(heat_kwh), dtype=int), np.array(heat_kwh), spread_kwh)


def test_a_tank_without_draws_buys_what_it_can_in_the_cheap_hour_of_both_days():
    # What is left is worth 50. An empty tank gains 40 on 8 kWh, one with 28 kWh on 4, a full one nothing.
    values = solved(CHEAP_AT_3)
    assert values.cost_eur[0, 0, [0, 28, 32]] == approx([-0.32, -1.4 - 0.16, -1.6])
    # Above 24 kWh, heat bought now takes the place of heat at 10. After the first cheap hour, above 28.
    assert bids(values, 0, [23.5, 24.5]) == approx([50, 10])
    assert bids(values, 5, [27.5, 28.5]) == approx([50, 10])
    assert bids(values, 0, [24.0], spread_kwh=2.0) == approx(30, abs=0.01)


def test_a_tank_below_its_floor_heats_at_any_price():
    heated_kwh = solved(np.append([900.0] * 3, [50.0] * 21), floor_kwh=6.0).expected(np.zeros(1)).heated_kwh
    assert heated_kwh[:3, 0] == approx([4, 2, 0])


def test_heat_that_is_kept_longer_is_worth_less():
    # A hundredth is lost in each hour, and the end is 47 hours after the first step.
    assert bids(solved(np.full(24, 50.0), loss_kw=0.32), 0, [20.0]) == approx(50 * 0.99**47)


def test_the_best_level_does_as_well_as_trying_every_amount_of_heat():
    values = solved(CHEAP_NIGHT, kwh_per_day=14.0)
    drawn_kwh = 14.0 * Habits(ZONE).days(EDGES_S[:-1], EDGES_S[1:])
    chances = Habits(ZONE).chances(drawn_kwh[:, None], np.ones(1), LEVELS)[:, 0]
    cost_eur = values.cost_eur[-1, 0]
    for step in reversed(range(24)):
        best = [
            min(CHEAP_NIGHT[step] / 1000 * kwh + cost_eur[left + kwh] for kwh in range(5) if left + kwh <= 32)
            for left in range(LEVELS)
        ]
        cost_eur = values.cold_draws[step, 0] + [
            sum(chance * best[max(level - kwh, 0)] for kwh, chance in enumerate(chances[step]))
            for level in range(LEVELS)
        ]
    assert values.cost_eur[0, 0] == approx(cost_eur)


def test_the_expected_course_costs_what_the_value_says():
    values = solved(CHEAP_NIGHT, 2.0, kwh_per_day=14.0, loss_kw=0.1)
    course = values.expected(np.array([9.0]))
    paid_eur = course.heated_kwh[:, 0] @ CHEAP_NIGHT / 1000 + 2.0 * course.cold_draws.sum()
    assert paid_eur + course.shares[-1, 0] @ values.cost_eur[-1, 0] == approx(values.cost_eur[0, 0, 9])


def test_a_dearer_cold_draw_buys_more_heat_by_day_and_gives_fewer():
    courses = [solved(CHEAP_NIGHT, eur, 22.0).expected(np.array([20.0])) for eur in (0.01, 0.1, 1, 10, 100)]
    assert (np.diff([course.cold_draws.sum() for course in courses]) < 0).all()
    assert (np.diff([course.heated_kwh[6:].sum() for course in courses]) > 0).all()


def test_bids_fall_with_the_level_and_rise_with_doubt_about_it():
    values, levels_kwh = solved(CHEAP_NIGHT, kwh_per_day=14.0), np.arange(33.0)
    assert (np.diff(bids(values, 17, levels_kwh)) <= 0).all()
    assert bids(values, 17, [12.0], spread_kwh=3.0) > bids(values, 17, [12.0]) + 1


def test_the_chances_are_those_of_simulated_draws():
    # Of 3 kWh, 1.2 are 8 draws of 0.15. The others' mean size m gives 0.4 · 0.15 + 0.6 · 2m = 2.
    random, runs, shower_kwh = np.random.default_rng(0), 200_000, 1.94 / 1.2
    drawn_kwh = 0.15 * random.poisson(8, runs) + random.gamma(
        random.poisson(1.8 / shower_kwh, runs), shower_kwh
    )
    chances = Habits(ZONE).chances(np.array([[3.0]]), np.array([0.15]), 300)[0, 0]
    assert chances @ (0.15 * np.arange(300)) == approx(3)
    for cells in (10, 40, 80):
        assert chances[cells:].sum() == approx((drawn_kwh > 0.15 * (cells - 0.5)).mean(), rel=0.06)


@pytest.mark.parametrize(("region", "days"), [(None, 1.0), ("FI", 2.0)])
def test_a_public_holiday_draws_like_a_weekend(region, days):
    epiphany_s = datetime(2016, 1, 6, tzinfo=ZONE).timestamp()
    habits = Habits(ZONE, np.repeat([1 / 24, 2 / 24], 24), region=region)
    assert habits.days(epiphany_s, epiphany_s + 86_400) == approx(days)


@pytest.mark.parametrize("most", [1, 64])
def test_any_fleet_has_few_classes_whose_sums_are_its_own(most):
    volume_l, power_kw, kwh_per_day = np.random.default_rng(0).uniform((50, 1, 0), (900, 9, 60), (5000, 3)).T
    fleet = fleet_site(1).assets["homes"]
    classes, member = classify(fleet, volume_l, power_kw, np.ones(5000), 65.0, kwh_per_day, most=most)
    assert most / 3 < len(classes.power_kw) <= most
    assert classes.capacity_kwh[member].sum() == approx(volume_l.sum() * 60 * 4.2 / 3600)
    assert classes.kwh_per_day[member].sum() == approx(kwh_per_day.sum())
