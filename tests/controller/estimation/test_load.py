"""The load's filter, the error of the heat balance, and calm dispatch."""

import random
from itertools import pairwise

import pytest
from pytest import approx

from heatpilot.controller.estimation.filters import FlowFilter
from tests.support.one_unit import OneUnit
from tests.support.rig import Rig
from tests.support.sites import gas, make_site, store


def filtered(readings):
    flow = FlowFilter()
    return [flow.add(reading, 10 * index) for index, reading in enumerate(readings)], flow


def starts(told):
    return sum(after > 0 == before for before, after in pairwise(told))


def test_exact_readings_pass_unchanged():
    readings = [50] * 9 + [70] * 9 + [70 + 0.25 * step for step in range(30)]
    assert filtered(readings)[0] == readings


def test_noise_is_measured_and_cut_without_falling_behind_a_ramp_or_a_step():
    noise = random.Random(1)
    truth = [50 + 0.1 * step for step in range(600)] + [40]
    values, flow = filtered([mw + noise.gauss(0, 1) for mw in truth])
    errors = [value - mw for value, mw in zip(values[100:-1], truth[100:-1], strict=True)]
    assert flow.sigma == approx(1, rel=0.4)
    assert abs(sum(errors)) / 500 < 0.1 and sum(error**2 for error in errors) / 500 < 0.4**2
    assert values[-1] == approx(40, abs=3)


def test_noise_wears_no_valve():
    """Followed blindly, noise of 0.6 MW would move it by 1.13 · 0.6 MW a cycle: 245 MW in an hour."""
    plant = OneUnit(gas(40, 20), load=30, output=30, load_noise=0.02).run(65)
    assert sum(abs(after - before) for before, after in pairwise(plant.told[30:])) < 10


def test_noise_starts_no_unit_when_the_cheap_one_is_just_enough():
    plant = OneUnit(gas(40, 20), load=39.8, output=40, load_noise=0.015).run(120)
    assert starts(plant.gas_told[12:]) == 0
    plant.load = 42
    assert plant.run(3).gas_told[-1] == approx(2, abs=0.7)


def test_a_balancing_store_keeps_room_for_noise():
    tables = {"networks": {"main": {"balancing_units": ["tank", "gas"]}}}
    rig, noise = Rig(make_site(tables=tables, gas=gas(), tank=store(1000, 10, end_mwh=0))), random.Random(2)
    rig.prices([20] * 24)
    told, level_mwh = {"gas": 40, "tank": 10}, 500
    for _ in range(60):
        level_mwh -= told["tank"] / 360
        tank = {"heat_mw": told["tank"], "level_mwh": level_mwh}
        told = rig.cycle(50 + noise.gauss(0, 1), gas=told["gas"], tank=tank)
        rig.now_s += 10
    assert told["tank"] == approx(10 - 1.5, abs=0.6) and sum(told.values()) == approx(50, abs=1)


@pytest.mark.parametrize("flaws", [{"load_bias": -0.02}, {"load_bias": -0.02, "bias": 0.02}])
def test_what_a_biased_load_meter_leaves_to_the_balancing_unit_goes_back_to_the_cheap_one(flaws):
    plant = OneUnit(gas(80, 20), load=60, output=60, **flaws).run(10)
    assert plant.gas == approx(1.2)
    plant.run(10)
    assert all(plant.run(1).gas < 0.3 and plant.output < 60.15 for _ in range(60)) and not plant.alarms()


def test_meters_that_disagree_by_much_are_reported_and_believed_only_so_far():
    plant = OneUnit(gas(80, 20), load=60, output=60, load_bias=-0.2).run(20)
    assert plant.told[-1] == approx(48 * 1.05)
    assert plant.alarms() == ["main: the load meter and the units' heat differ by over 5%"]


def test_a_correction_that_is_no_longer_needed_is_let_go_though_nothing_can_trim_it():
    plant = OneUnit(gas(80, 20), load=60, output=60, load_bias=-0.04).run(30)
    plant.load_bias = 0
    assert plant.run(1).output == approx(62.5, abs=0.5) and not plant.gas
    assert plant.run(120).output == approx(60)


def test_a_cut_that_no_unit_can_make_up_for_is_dropped():
    """The load meter reads 4 % high, and is right again just when the balancing unit reaches its limit."""
    tables = {"networks": {"main": {"balancing_units": ["gas"]}}}
    rig = Rig(make_site(tables=tables, gas=gas(100, 20), oil=gas(100, 80)))
    rig.prices([20] * 24)

    def run(load_mw, read_mw):
        oil_mw = max(load_mw - 100, 0)
        for _ in range(180):
            oil_mw = rig.cycle(read_mw, gas=min(load_mw - oil_mw, 100), oil=oil_mw)["oil"]
            rig.now_s += 10
        return oil_mw

    assert run(50, 52) == 0
    assert rig.controller.last_cycle.inputs.load_errors["main"] == approx(-2 / 52, abs=0.001)
    assert run(150, 150) == approx(50)
