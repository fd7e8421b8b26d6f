import numpy as np
import pytest

from heatpilot.controller.core import Controller
from heatpilot.controller.events import Dispatch
from heatpilot.controller.fleet.switching import highest
from heatpilot.model.fleet.tanks import OFF, ON, THERMOSTAT, TankReports
from tests.support.sites import T0
from tests.support.tank_fleets import Bench, fleet_site

NO_RESERVE = {"reserve_l": 0.0, "caution": 0.0}


def those(told, state):
    return [tank for tank in told if told[tank] == state]


def test_the_histogram_picks_what_a_full_sort_picks():
    random = np.random.default_rng(1)
    priority, power_kw = random.random(20_000), random.choice([2.0, 3.0, 4.5], 20_000)
    order = np.argsort(-priority)
    for count in (0, 1, 777, 20_000):
        chosen = highest(priority, power_kw, power_kw[order[:count]].sum())
        assert set(np.flatnonzero(chosen)) == set(order[:count])


def test_the_highest_follow_the_target_and_switch_at_different_times():
    bench = Bench(100, **NO_RESERVE)
    bench.report(np.linspace(58, 66, 100))
    (batch,) = bench.dispatch(0.03)
    assert batch.state.tolist() == [ON] * 10 + [OFF] * 90
    assert batch.valid_until_s == T0 + 120
    assert np.histogram(batch.delay_s, bins=6, range=(0, 60))[0].min() >= 15


def test_a_switch_that_is_not_due_in_this_cycle_waits_in_the_agent():
    bench = Bench(60, cycle_s=10.0, **NO_RESERVE)
    bench.report(62)
    for cycle in range(1, 7):
        (batch,) = bench.dispatch(0.0)
        assert (batch.state == OFF).sum() == pytest.approx(10 * cycle, abs=1)
        assert batch.delay_s.max() < 10
        bench.wait()


def test_minimum_times_hold_against_the_target_and_show_in_the_limits():
    bench = Bench(10, min_on="10min", min_off="4min", stagger="0s", peak_share=1.0, **NO_RESERVE)
    bench.report(np.linspace(58, 60, 10))
    bench.told(0.012)
    limits = []
    for _ in range(10):
        bench.wait()
        bench.report(np.linspace(58, 60, 10), [3] * 4 + [0] * 6)
        limits.append((bench.values()["least_mw"], bench.values()["most_mw"]))
        assert len(those(bench.told(0.0), ON)) == (4 if len(limits) < 10 else 0)
    assert limits[2] == pytest.approx((0.012, 0.012), rel=0.002)
    assert limits[3] == pytest.approx((0.012, 0.03), rel=0.002)


@pytest.mark.parametrize("thermostats", [0.0, 1.0])
def test_no_rebound_after_all_were_held_off(thermostats):
    bench, power_kw = Bench(100, peak_share=0.4, **NO_RESERVE), np.zeros(100)
    for minute in range(30):
        bench.report(60, power_kw)
        told = bench.told(0.0) if minute < 10 else bench.told(0.3, thermostats)
        power_kw = 3.0 * (np.array(list(told.values())) != OFF)
        assert power_kw.sum() == (0 if minute < 10 else 120)
        bench.wait()


def test_one_tank_at_48_c_among_1000_heats_and_is_recorded():
    bench, sensor_c = Bench(1000, **NO_RESERVE), np.full(1000, 62.0)
    sensor_c[417] = 48
    for _ in range(31):
        bench.report(sensor_c, 3.0 * (sensor_c < 55))
        assert those(bench.told(0.0), ON) == ["t417"]
        bench.wait()
    values = bench.values()
    assert (values["lukewarm_tanks"], values["lukewarm_h"], values["least_mw"]) == pytest.approx(
        (1, 0.5, 0.003), rel=0.002
    )
    assert bench.agent.checkpoint().arrays["lukewarm_h"][417] == pytest.approx(0.5)


@pytest.mark.parametrize(("power_kw", "quiet_h"), [(0.0, 0.5), (3.0, 12.0)])
def test_a_tank_that_does_not_recover_raises_an_alarm_until_it_is_hot(power_kw, quiet_h):
    controller, quiet = Controller(fleet_site(2)), int(4 * quiet_h) + 1
    alarmed = []
    for quarter, sensor_c in enumerate([48.0] * (quiet + 1) + [56.0]):
        time_s, readings = T0 + 900 * quarter, (np.array([62, sensor_c]), np.array([0, power_kw]))
        controller.handle(TankReports("homes", "g0", time_s, ("t0", "t1"), *readings), time_s)
        controller.handle(Dispatch(), time_s)
        alarmed.append(any("below 55 °C" in reason for reason in controller.status.reasons))
    assert alarmed == [False] * quiet + [True, False]


def test_a_small_busy_tank_runs_before_large_ones_that_are_emptier():
    bench = Bench(3, now_s=T0 + 12 * 3600)
    bench.report([58, 64, 58], volume_l=np.array([400.0, 150.0, 400.0]))
    assert those(bench.told(0.002), ON) == ["t1"]


@pytest.mark.parametrize(("share", "state"), [(0.001, OFF), (0.2, ON)])
def test_a_tank_keeps_more_before_a_peak_of_draws(share, state):
    bench = Bench(1)
    bench.agent.learner.habits.shares[:] = share
    bench.report(62)
    assert bench.told(0.0) == {"t0": state}


@pytest.mark.parametrize(("height", "power_kw", "lukewarm"), [(0.33, 3, 0), (0.33, 0, 1), (1.0, 3, 1)])
def test_a_cold_sensor_after_a_draw_is_excused_only_low_down_and_while_it_heats(height, power_kw, lukewarm):
    bench = Bench(1, cycle_s=300.0, sensor_height=height)
    bench.report(66)
    bench.wait()
    bench.report(30, power_kw)
    assert bench.values()["lukewarm_tanks"] == lukewarm
    assert bench.told(0.0) == {"t0": ON}


def test_disinfection_comes_at_once_then_in_time_and_survives_a_restart():
    keys = {"cycle_s": 3600.0, "hygiene": "cycle", "draw_l_per_day": 0.0, "loss_w_per_k": 0.0, **NO_RESERVE}
    bench = Bench(1, **keys)
    bench.report(50)
    assert bench.told(0.0) == {"t0": ON}
    bench.wait()
    bench.report(67, 1.0)
    assert bench.told(0.0) == {"t0": OFF}
    for hours, state, overdue in ((6 * 24, OFF, 0), (7 * 24 - 10, ON, 0), (7 * 24 + 1, ON, 1)):
        later = Bench(1, checkpoint=bench.agent.checkpoint(), now_s=bench.now_s + 3600 * hours, **keys)
        later.report(50)
        assert (later.told(0.0), later.values()["lukewarm_tanks"]) == ({"t0": state}, overdue)


def test_an_opt_out_survives_a_restart_and_a_boost_ends_when_the_tank_is_hot():
    first = Bench(3, **NO_RESERVE)
    assert first.wish("t0", opt_out=True) + first.wish("t1", boost=True) + first.wish("x") == ["unknown"]
    bench = Bench(3, cycle_s=900.0, checkpoint=first.agent.checkpoint(), **NO_RESERVE)
    bench.report(60)
    assert bench.told(0.0) == {"t0": THERMOSTAT, "t1": ON, "t2": OFF}
    bench.wait()
    bench.report([60, 67, 60], [0, 1, 0], opt_out=np.array([False, False, True]))
    assert bench.told(0.0) == {"t0": THERMOSTAT, "t1": OFF, "t2": THERMOSTAT}


def test_a_silent_tank_gets_no_command_and_leaves_the_sums():
    bench = Bench(2)
    bench.report(65)
    bench.now_s += 301
    assert bench.values() is None
    bench.report(65, ids=("t1",))
    assert list(bench.told(0.0)) == ["t1"]
    assert (bench.values()["silent_tanks"], bench.values()["power_mw"]) == (1, 0.003)


def test_bad_reports_are_refused_tank_by_tank():
    bench = Bench(4)
    assert bench.report(60, age_s=400) + bench.report(60, age_s=-60) == ["stale", "future"]
    assert bench.report([60, np.nan, -127, 60], [0, np.nan, 0, 30]) == [
        "incomplete",
        "implausible",
        "implausible",
    ]
    assert list(bench.told(0.0)) == ["t0"]
    assert bench.report(20, ids=("t0",), age_s=5) == ["out_of_order"]
    assert bench.report(20, ids=("t0",)) + bench.report(60, ids=("t1", "t1")) == ["duplicate"] * 2
    assert bench.report(60, volume_l=np.ones(1)) == ["incomplete"]
    assert bench.values()["lukewarm_tanks"] == 0


def test_tanks_join_up_to_the_limit_move_and_leave():
    bench = Bench(1, max_tanks=3)
    assert bench.report(60, ids=("t0", "a", "b", "c"), rated_kw=np.array([np.nan, 2, 1, 9])) == ["full"]
    assert bench.values()["power_mw"] == 0.006
    bench.wait()
    bench.report(60, ids=("t0",), left=("a",))
    assert bench.report(60, ids=("b", "c"), gateway="g1") == []
    assert {batch.gateway: set(batch.ids) for batch in bench.dispatch(0.0)} == {
        "g0": {"t0"},
        "g1": {"b", "c"},
    }
    assert bench.values()["power_mw"] == 0.007


def test_reports_are_taken_again_after_the_clock_went_back():
    bench = Bench(1)
    bench.report(60)
    bench.now_s -= 3600
    assert bench.values() is None
    assert bench.report(60) == []
