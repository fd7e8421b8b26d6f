"""A store of 100 MWh that is read every 10 s."""

import random

import pytest
from pytest import approx

from heatpilot.controller.estimation.level import LevelEstimator
from heatpilot.model.snapshot import AssetState
from tests.support.rig import Rig
from tests.support.sites import electric, gas, make_site, store


class Tank:
    def __init__(self, level_mwh, sensor, flow_bias=0.0):
        main = make_site(tank=store()).rated["tank"][0]
        self.estimator = LevelEstimator(main, main.reservoir)
        self.level_mwh, self.sensor, self.flow_bias, self.time_s = level_mwh, sensor, flow_bias, 0

    def run(self, heat_mw, hours):
        """The largest error of the estimate. Stops if the sensor is called frozen."""
        worst_mwh = 0.0
        for _ in range(round(hours * 360)):
            values = {"heat_mw": heat_mw * (1 + self.flow_bias), "level_mwh": self.sensor(self)}
            self.frozen = self.estimator.add(AssetState(self.time_s, values), 120)
            if self.frozen:
                break
            worst_mwh = max(worst_mwh, abs(self.estimator.level_mwh - self.level_mwh))
            self.level_mwh, self.time_s = self.level_mwh - heat_mw / 360, self.time_s + 10
        return worst_mwh


def test_an_exact_sensor_is_the_estimate_even_if_the_heat_meter_is_biased():
    tank = Tank(50, lambda tank: tank.level_mwh, flow_bias=0.02)
    assert max(tank.run(9, 3), tank.run(-10, 1), tank.run(0, 1)) < 0.03
    assert tank.estimator.doubt_mwh == 0


@pytest.mark.parametrize("step_mwh", [2, 10, 20, 25])
def test_between_a_sensors_steps_the_flow_gives_the_level(step_mwh):
    tank = Tank(58, lambda tank: round(tank.level_mwh / step_mwh) * step_mwh, flow_bias=-0.02)
    assert tank.run(10, 2.5) <= step_mwh / 2 + 0.5
    assert max(tank.run(-10, 6), tank.run(0, 1), tank.run(8, 9)) < 1.5
    assert not tank.frozen and not tank.estimator.jumped_mwh and not tank.estimator.drifts


def test_a_coarse_sensor_that_sticks_is_frozen_after_a_step_and_a_half():
    tank = Tank(58, lambda tank: max(round(tank.level_mwh / 10) * 10, 50))
    tank.run(10, 5)
    assert tank.frozen and tank.level_mwh == approx(55 - 15 - 2, abs=0.1)


def test_a_sensor_that_has_never_moved_is_frozen_after_the_largest_step():
    tank = Tank(50, lambda _: 50)
    assert tank.run(10, 5) < 0.05
    assert tank.frozen and tank.level_mwh == approx(50 - 25 - 2, abs=0.1)


def test_noise_is_no_jump_and_is_filtered_out():
    noise = random.Random(3)
    tank = Tank(50, lambda tank: tank.level_mwh + noise.gauss(0, 1))
    tank.run(10, 1)
    assert tank.run(-10, 3) < 0.5 and not tank.estimator.jumped_mwh


def test_a_drift_is_followed_slowly_reported_and_kept_as_a_doubt():
    """At 2 MWh an hour and a time constant of 6 h, the two are 12 · (1 - e^-1) MWh apart after 6 h."""
    tank = Tank(50, lambda tank: tank.level_mwh + tank.time_s / 1800)
    tank.run(0, 6)
    estimator = tank.estimator
    assert (estimator.level_mwh, estimator.doubt_mwh) == approx((62 - 7.585, 7.585), abs=0.02)
    assert estimator.drifts and not estimator.jumped_mwh


def test_a_store_that_gives_nothing_just_above_its_floor_is_empty():
    rig = Rig(make_site(eb=electric(), gas=gas(), tank=store(end_mwh=0)))
    rig.prices([300] + [20] * 23)
    told = []
    for _ in range(36):
        told.append(rig.cycle(8, eb=0, gas=8, tank={"heat_mw": 0, "level_mwh": 8})["tank"])
        rig.now_s += 10
    assert (told[0], told[-1]) == approx((8, 0))
