"""Tanks behind meters' relays, against the twin and Datahub's stand-in."""

from copy import deepcopy
from datetime import date, timedelta

import numpy as np
import pytest

from heatpilot.controller.fleet.meters.agent import joined, meters_key
from heatpilot.controller.fleet.meters.readings import tank_use
from heatpilot.model.fleet.schedules import IntervalEnergy, meter_day, midnight_s
from heatpilot.model.fleet.tanks import FleetCheckpoint, TankWish
from heatpilot.model.limits import Timing
from heatpilot.model.series import Series
from heatpilot.model.time import DAY_S, HOUR_S, QUARTER_S
from tests.support.meter_fleets import MeterLoop
from tests.support.tank_fleets import fleet_site

MONDAY = date(2026, 4, 13)


def loop_of(count=8, first_day=MONDAY, prices=None, **keys):
    return MeterLoop(fleet_site(count, equipment="meter", **keys), first_day, prices)


def schedules(loop):
    return [sent for sent in loop.sent if sent.control == "schedule"]


def blocked_h(loop, day):
    return np.sum(loop.blocked[96 * day : 96 * day + 96], axis=0) / 4


def wish(loop, **what):
    assert not loop.fleets.take(TankWish("homes", "t0", loop.now_s, **what), loop.now_s)


def test_the_element_is_told_from_a_sauna_and_an_oven():
    closed, kwh = np.zeros((1, 96), bool), np.full((1, 96), 0.1)
    closed[0, 8:80] = True
    kwh[0, 8:18] += 0.75  # the tank, for ten quarter-hours and a half
    kwh[0, 18] += 0.375
    kwh[0, 50:52] += 0.7
    kwh[0, 70:76] += 1.5
    kwh[0, 84:90] += 0.75  # while it is blocked
    use = tank_use(kwh, closed, np.array([3.0]))
    assert use.kwh.sum() == pytest.approx(10.5 * 0.75)
    assert np.flatnonzero(use.cut_off).tolist() == [18]
    assert np.flatnonzero(use.started).tolist() == [8]


@pytest.fixture(scope="module")
def week():
    return loop_of(120).run(7)


@pytest.mark.slow
def test_it_saves_and_spreads_the_release(week):
    thermostats = loop_of(120)
    thermostats.steers = False
    assert not thermostats.run(7).sent
    assert week.total("spot_eur").sum() < 0.9 * thermostats.total("spot_eur").sum()
    assert week.total("cold_draws").sum() <= thermostats.total("cold_draws").sum() + 20
    nights_mw = np.reshape(week.load_mw, (7, 96))[:, :20]
    assert nights_mw.max() < 0.7 * 120 * 0.003
    assert not week.refused and not week.breaches


@pytest.mark.slow
def test_it_learns_each_households_draws(week):
    learnt_kwh, true_kwh = week.meters.households.kwh_per_day, week.twin.draws.kwh_per_day
    assert np.corrcoef(learnt_kwh, true_kwh)[0, 1] > 0.75
    assert learnt_kwh.mean() == pytest.approx(true_kwh.mean(), rel=0.15)


def test_the_plan_is_told_the_load_that_comes(week):
    loop = deepcopy(week)
    told_mw = loop.meters.load(loop.now_s).means(loop.now_s + 4 * HOUR_S * np.arange(7))
    drawn_mw = np.reshape(loop.run(1).load_mw[-96:], (6, 16)).mean(axis=1)
    assert np.abs(told_mw - drawn_mw).sum() < 0.25 * drawn_mw.sum()
    values = loop.fleets.inputs(loop.now_s, Timing.of(loop.site.control))[-1].values
    assert (values["tanks"], values["silent_tanks"], values["unresponsive_meters"]) == (120, 0, 0)


@pytest.mark.slow
def test_the_households_take_turns_at_the_cheapest_hours():
    loop = loop_of(8, draws="M", draw_l_per_day=100, peak_share=0.25)
    loop.lost = ("energy",)
    loop.run(9)
    first = np.reshape(loop.blocked, (9, 96, 8))[1:, 8:16].mean(axis=1) < 0.5
    assert first.any(axis=0).all() and not first.all(axis=0).any()


@pytest.mark.slow
@pytest.mark.parametrize("lost", [("requests",), ("answers", "energy"), ("requests", "answers", "energy")])
def test_with_messages_lost_for_three_days_every_household_has_hot_water(lost):
    """The tapping cycle L takes 11.7 kWh a day, and a tank holds 21."""
    loop = loop_of(draws="L").run(1.9)
    loop.lost = lost
    loop.run(3)
    loop.lost = ()
    loop.run(2.1)
    assert loop.total("cold_draws").sum() == loop.total("hygiene_breaches").sum() == 0
    assert blocked_h(loop, 1).all() and blocked_h(loop, 6).all()
    assert blocked_h(loop, 4).any() == ("requests" not in lost)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
@pytest.mark.parametrize("sunday", [date(2026, 3, 29), date(2026, 10, 25)])
def test_no_run_of_days_breaks_a_rule_of_the_relay(sunday, seed):
    """Wild prices, and at random losses, restarts, releases and wishes."""
    random, first_day = np.random.default_rng([seed, sunday.month]), sunday - timedelta(days=3)
    prices = Series.regular(midnight_s(first_day), 2 * QUARTER_S, random.normal(50, 300, 48 * 8))
    loop = loop_of(first_day=first_day, prices=prices, cold_draw_eur=0.1)
    for _ in range(18):
        loop.lost = [way for way in ("requests", "answers", "energy") if random.random() < 0.15]
        loop.released = random.random() < 0.1
        tank, what = f"t{random.integers(4)}", random.choice(["boost", "opt_out"])
        loop.fleets.take(TankWish("homes", tank, loop.now_s, **{what: random.random() < 0.6}), loop.now_s)
        if random.random() < 0.2:
            loop.restart()
        loop.run(1 / 3)
    changes = np.diff(loop.blocked, axis=0)
    assert np.lib.stride_tricks.sliding_window_view(changes, 96, axis=0).sum(axis=2).max() == 6
    three = round((midnight_s(sunday) - midnight_s(first_day)) / QUARTER_S) + 12
    assert not changes[three - 1 : three + (8 if sunday.month == 10 else 0)].any()
    assert not loop.breaches


def test_without_published_prices_it_sends_by_the_forecast_with_seven_hours_to_spare():
    loop = loop_of()
    loop.published = False
    assert [sent.time_s for sent in schedules(loop.run(1))] == [midnight_s(MONDAY) + 17 * HOUR_S]


def test_without_any_price_the_calendar_runs():
    loop = loop_of(prices=Series.regular(midnight_s(MONDAY), HOUR_S, [30.0] * 12)).run(2)
    assert [sent.control for sent in loop.sent] == ["calendar"]
    assert not np.any(loop.blocked)


@pytest.mark.parametrize("keys", [{"hygiene": "standing"}, {"disinfect_every": "48h"}])
def test_a_hygiene_rule_that_no_schedule_can_keep_leaves_the_thermostats(keys):
    assert not np.any(loop_of(**keys).run(2).blocked)


@pytest.mark.slow
def test_a_release_withdraws_tomorrows_schedules_and_then_sends_nothing():
    loop = loop_of().run(1.7)
    loop.released = True
    loop.run(2.3)
    assert blocked_h(loop, 1).all() and not np.any(loop.blocked[2 * 96 :])
    assert meter_day(loop.sent[-1].time_s) == MONDAY + timedelta(days=1)


@pytest.mark.slow
def test_an_opt_out_lifts_the_block_and_outlasts_a_restart():
    loop = loop_of(cold_draw_eur=0.001).run(1.4)
    assert loop.blocked[-1][0]
    wish(loop, opt_out=True)
    loop.run(0.3).restart()
    assert not loop.blocked[-1][0] and loop.blocked[-1][1]
    loop.run(3.3)
    assert not np.array(loop.blocked)[2 * 96 :, 0].any() and blocked_h(loop, 4)[1:].all()


@pytest.mark.slow
def test_a_boost_is_one_single_control():
    loop = loop_of(cold_draw_eur=0.001).run(1.4)
    wish(loop, boost=True)
    assert [sent.ids for sent in loop.run(3.6).sent if sent.control == "single"] == [("t0",)]
    assert blocked_h(loop, 4).all()


@pytest.mark.slow
def test_a_restart_sends_nothing_twice_and_forgets_nothing():
    loop = loop_of().run(2.9)
    sent, kept = len(loop.sent), loop.meters.households.arrays()
    loop.restart()
    assert all(np.allclose(kept[key], now) for key, now in loop.meters.households.arrays().items())
    assert len(loop.run(0.3).sent) == sent


def test_of_a_tank_in_two_workers_files_the_first_counts():
    own, adopted = (
        FleetCheckpoint(ids, {"meter_kwh_per_day": np.array(kwh)})
        for ids, kwh in ((("t0",), [5.0]), (("t0", "t1"), [7.0, 8.0]))
    )
    loop = loop_of(2)
    loop.restart({meters_key("homes"): joined([own, adopted])})
    assert loop.meters.households.kwh_per_day.tolist() == [5.0, 8.0]


@pytest.mark.slow
def test_a_tank_that_is_never_seen_hot_is_reheated_in_time_at_any_price():
    prices = Series.regular(midnight_s(MONDAY), HOUR_S, 1000.0 - np.arange(24 * 12))
    loop = loop_of(2, prices=prices, cold_draw_eur=0, disinfect_every="96h")
    loop.lost = ("energy",)
    loop.run(9)
    assert loop.total("hygiene_breaches").sum() == 0
    assert max(blocked_h(loop, day).max() for day in range(9)) > 20


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["open", "welded"])
def test_a_tank_that_ignores_its_relay_is_found(fault):
    loop = loop_of(20, cold_draw_eur=0.1, draws="M", draw_l_per_day=100)
    loop.twin.faults.strike({f"{fault} relay": 0.25})
    found, struck = loop.run(21).meters.households.unresponsive, getattr(loop.twin.faults, fault)
    assert found[struck].sum() >= 3 and not found[~struck].any()


@pytest.mark.parametrize(
    ("ids", "hours_ago", "kwh", "fault"),
    [
        (("t0",), 24, 750.0, "implausible"),
        (("nobody",), 24, 0.1, "unknown"),
        (("t0",), 0, 0.1, "future"),
        (("t0",), 240, 0.1, "stale"),
        (("t0", "t1"), 24, 0.1, "incomplete"),
        (("t0",), 24.1, 0.1, "incomplete"),
    ],
)
def test_bad_energy_is_refused_and_teaches_nothing(ids, hours_ago, kwh, fault):
    loop = loop_of(2)
    before = loop.meters.households.kwh_per_day.copy()
    now_s = loop.now_s + DAY_S
    message = IntervalEnergy("homes", "g0", now_s, ids, now_s - hours_ago * HOUR_S, np.full((1, 96), kwh))
    assert [refusal.fault for refusal in loop.fleets.take(message, now_s)] == [fault]
    assert (loop.meters.households.kwh_per_day == before).all()


def test_energy_that_comes_twice_counts_once():
    loop = loop_of(2)
    kwh, now_s = np.zeros((1, 96)), loop.now_s + DAY_S
    kwh[0, 4:12] = kwh[0, 70:86] = 0.75
    message = IntervalEnergy("homes", "g0", now_s, ("t0",), loop.now_s, kwh)
    loop.fleets.take(message, now_s)
    once = loop.meters.households.arrays()
    loop.fleets.take(message, now_s)
    assert once["meter_watched_days"][0] > 0
    assert all((once[key] == twice).all() for key, twice in loop.meters.households.arrays().items())
