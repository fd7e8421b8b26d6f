import numpy as np
import pytest

from heatpilot.model.fleet.tanks import OFF, ON, THERMOSTAT
from tests.support.tank_fleets import Bench, cheap_nights

KWH_PER_K = 290 * 4.2 / 3600
FULL_KWH = 62.5 * KWH_PER_K
BLIND = np.nan


class Tank(Bench):
    """One tank without loss, whose household draws 0.5 kWh in every hour."""

    def __init__(self, cycle_s=900.0, **keys):
        usual = {"equipment": "relay", "loss_w_per_k": 0.0, "draw_l_per_day": 12 / (50 * 4.2 / 3600)}
        steering = {"stagger": "0s", "reserve_l": 0.0, "caution": 0.0, "peak_share": 1.0}
        super().__init__(1, cycle_s, **usual | steering | keys)
        self.agent.learner.habits.shares[:] = 1 / 24
        self.agent.learner.note = lambda *_: None
        self.table = self.agent.table
        self.table.watched_days[:] = 1e9

    def pass_(self, hours, power_kw, allowed=True, sensor_c=BLIND):
        for _ in range(round(hours * 3600 / self.timing.cycle_s)):
            state = self.told(1.0 if allowed else 0.0, thermostats=float(allowed is None))["t0"]
            self.wait()
            self.report(sensor_c, power_kw)
        return state

    def fill(self, power_kw=3.0):
        self.report(BLIND, power_kw)
        self.pass_(0.5, power_kw)
        self.pass_(self.timing.cycle_s / 3600, 0.0)
        return self

    @property
    def heat(self):
        return self.table.heat_kwh[0], self.table.spread_kwh[0]


def test_a_new_tank_is_left_to_its_thermostat_until_that_cuts_off():
    tank = Tank()
    tank.report(BLIND, 3.0)
    assert tank.pass_(2, 3.0, allowed=False) == THERMOSTAT
    assert tank.values()["least_mw"] == pytest.approx(0.003)
    tank.pass_(0.25, 1.5, allowed=False)
    assert tank.told(0.0) == {"t0": OFF}
    assert tank.heat[0] == pytest.approx(FULL_KWH - 0.5 / 8, abs=0.03)


def test_a_blocked_tank_loses_the_expected_draws_and_its_spread_grows_with_their_root():
    """With 2 kWh² for each kWh, 8 h give 4 kWh and a variance of 8. The tank's size cuts off a little."""
    tank = Tank(volume_l=2900.0).fill()
    tank.pass_(7.75, 0.0, allowed=False)
    assert tank.heat == pytest.approx((10 * FULL_KWH - 4, 8**0.5), abs=0.05)


def test_a_run_without_a_cut_off_shows_that_the_tank_was_emptier_at_any_interval():
    """5 kWh were expected to be gone, but 9 have been put back."""
    found = []
    for cycle_s in (120.0, 900.0, 3600.0):
        tank = Tank(cycle_s)
        tank.report(BLIND, 3.0)
        tank.pass_(1, 3.0)
        tank.pass_(1, 0.0)
        tank.pass_(6, 0.0, allowed=False)
        tank.pass_(3, 3.0)
        found.append(FULL_KWH - tank.heat[0])
    assert 2 < min(found) < max(found) < 4
    assert max(found) - min(found) < 0.5


def test_a_tank_that_waits_in_its_dead_band_stays_nearly_full_and_offers_no_power():
    tank = Tank().fill()
    tank.pass_(24, 0.0)
    assert 0.81 * FULL_KWH < tank.heat[0] < 0.89 * FULL_KWH
    assert tank.values()["most_mw"] < 0.0001
    tank.pass_(0.25, 3.0)
    assert tank.values()["most_mw"] > 0.0025


def test_a_release_that_does_not_arrive_is_not_taken_for_a_full_tank():
    tank = Tank().fill()
    tank.pass_(30, 0.0, allowed=False)
    tank.pass_(0.5, 0.0)
    assert tank.heat[0] < 0.5 * FULL_KWH


def test_a_late_release_and_a_weak_element_are_no_cut_off():
    tank = Tank().fill(2.0)
    tank.pass_(24, 0.0, allowed=False)
    tank.pass_(0.25, 0.5)
    tank.pass_(1, 2.0)
    assert tank.heat[0] < 0.7 * FULL_KWH


def test_a_short_run_of_a_half_empty_tank_gives_no_usable_water():
    """About 11 kWh are gone, and that water needs 35 / 62.5 of them, or 6 kWh, to reach 40 °C."""
    tank = Tank().fill()
    tank.pass_(22, 0.0, allowed=False)
    tank.pass_(1, 3.0)
    assert tank.table.tepid_kwh[0] == pytest.approx(3)
    tank.pass_(2, 3.0)
    assert tank.table.tepid_kwh[0] == 0


def test_a_sensor_that_rises_above_the_usual_setpoint_shows_all_the_heat():
    tank = Tank(equipment="smart", max_c=80.0)
    tank.report(66.0, 3.0)
    for sensor_c in (68.0, 70.0, 72.0):
        assert tank.pass_(0.25, 3.0, sensor_c=sensor_c) == ON
    assert tank.heat[0] == pytest.approx(67 * KWH_PER_K, abs=0.15)
    assert tank.table.room_kwh[0] == pytest.approx(8 * KWH_PER_K, abs=0.15)
    # Cold water at the sensor: at most the 60 % above it are hot, and a trace of the front.
    tank.pass_(0.25, 0.0, allowed=False, sensor_c=15.0)
    assert 0.4 < tank.heat[0] / (67 * KWH_PER_K) < 0.6 + 0.1 * 10 / 67


@pytest.mark.slow
def test_a_tank_without_a_sensor_is_released_a_night_before_its_disinfection_is_due():
    """The lead is two heating times of 7.05 h, and half a day."""
    tank = Tank(3600.0, draw_l_per_day=0.0)
    tank.report(BLIND, 3.0)
    tank.pass_(1, 0.0)
    assert tank.pass_(168 - 26, 0.0, allowed=False) == OFF
    assert tank.pass_(1, 3.0, allowed=False) == ON
    tank.pass_(1, 1.0, allowed=False)
    assert tank.told(0.0) == {"t0": OFF}


@pytest.mark.slow
@pytest.mark.parametrize(("equipment", "tick_s"), [("relay", 900), ("relay", 3600), ("smart", 900)])
def test_on_rough_tanks_the_error_is_about_the_stated_spread(equipment, tick_s):
    fleet, errors, spreads = cheap_nights(100, tick_s, equipment=equipment, max_c=75.0), [], []
    for _ in range(4 * 24):
        fleet.run(1)
        errors.append(fleet.error_kwh)
        spreads.append(fleet.agent.table.spread_kwh.copy())
    error_kwh, spread_kwh = (np.sqrt(np.mean(np.square(each[24:]))) for each in (errors, spreads))
    assert abs(np.mean(errors[24:])) < 0.6
    assert 0.6 * spread_kwh < error_kwh < min(1.5 * spread_kwh, 2.5)
    assert fleet.refusals == []
    assert fleet.twin.households().total("hygiene_breaches").sum() == 0
