"""What is learnt of a unit, and what the plan and the commands make of it."""

import pytest
from pytest import approx

from heatpilot.controller.core import Controller
from heatpilot.model.time import HOUR_S
from tests.support.one_unit import OneUnit
from tests.support.rig import Rig
from tests.support.sites import T0, electric, gas, make_site


def boiler(**keys):
    return gas(40, 20, **{"min_load": 0.25, "ramp_mw_per_min": 3, **keys})


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_unit_that_gives_80_percent_is_planned_so_reported_and_not_wound_up(noise):
    plant = OneUnit(boiler(), load=60, output=20, most=32, noise=noise, policy="milp").run(25)
    assert plant.rig.controller.plan.assets["unit"]["heat_mw"] == approx(32, rel=0.015)
    assert plant.told[-1] == approx(1.15 * 32, rel=0.015)
    assert plant.gas_told[-1] == approx(28, rel=0.02)
    (text,) = plant.alarms()
    assert text.startswith("unit: gives at most 3") and "of its rated 40 MW" in text


@pytest.mark.parametrize(
    ("load_mw", "gas_mw", "oil_mw", "capacity_mw"),
    [
        (95, 80, 15, 80),  # oil takes what gas cannot give
        (95, 85, 10, float("inf")),  # oil is at its minimum load, and gas makes room for it
        (95, 88, 0, float("inf")),  # the load meter reads high
    ],
)
def test_a_weak_balancing_unit_is_found_out_by_the_next_one(load_mw, gas_mw, oil_mw, capacity_mw):
    tables = {"networks": {"main": {"balancing_units": ["gas", "oil"]}}}
    rig = Rig(make_site(tables=tables, gas=gas(100, 50), oil=gas(50, 80, min_load=0.2)))
    rig.prices([20] * 24)
    for _ in range(180):
        rig.cycle(load_mw, gas=gas_mw, oil=oil_mw)
        rig.now_s += 10
    assert rig.controller.last_cycle.inputs.states["gas"].capacity_mw == capacity_mw


def test_it_gets_back_to_its_rating_once_it_can():
    plant = OneUnit(boiler(), load=60, output=20, most=24, lag_s=120).run(30)
    assert plant.state.capacity_mw == approx(24, rel=0.02)
    plant.most = 40
    assert plant.run(30).told[-1] == 40 and not plant.alarms()
    assert plant.rig.controller.plan.assets["unit"]["heat_mw"] == approx(40)


def test_a_derated_unit_can_still_be_turned_down():
    plant = OneUnit(boiler(), load=60, output=20, most=16).run(20)
    assert plant.alarms("following")
    plant.load = 12
    assert plant.run(5).told[-1] == approx(12)


@pytest.mark.slow
def test_a_capacity_outlasts_a_restart_and_is_forgotten_after_a_day_without_proof():
    plant = OneUnit(boiler(), load=60, output=30, most=30).run(15)
    rig = plant.rig
    rig.controller = Controller(rig.controller.site, 2, rig.controller.checkpoint())
    plant.load, plant.tick_s = 15, 100
    assert plant.run(23 * 60).state.capacity_mw == approx(30)
    assert plant.run(2 * 60).state.capacity_mw == float("inf")


@pytest.mark.parametrize(
    "flaws", [{"lag_s": 900}, {"bias": -0.03}, {"noise": 0.02}, {"lag_s": 240, "bias": -0.02}]
)
def test_a_slow_or_misread_unit_is_not_taken_for_a_weak_one(flaws):
    plant = OneUnit(boiler(), load=60, output=10, **flaws)
    assert not any(plant.run(1).alarms() for _ in range(60))


@pytest.mark.parametrize("lag_s", [0, 60, 240])
def test_a_lag_is_found_through_bias_and_noise(lag_s):
    plant = OneUnit(boiler(), load=60, output=10, lag_s=lag_s, bias=0.02, noise=0.01).run(30)
    assert plant.state.lag_s == lag_s


def test_a_late_start_is_covered_seen_through_and_learnt():
    """The command ramps for a minute, and is then held until heat comes."""
    plant = OneUnit(boiler(), load=30, start_s=720).run(11)
    assert (plant.told[-1], plant.gas_told[-1], plant.state.running) == (
        approx(10 + 5 * 0.5),
        approx(30),
        True,
    )
    assert plant.run(10).told[-1] == approx(30) and not plant.alarms()
    assert plant.state.start_delay_s == 720


def test_once_its_delay_is_known_it_is_started_that_much_earlier():
    plant = OneUnit(electric(40, min_load=0.25), load=30, start_s=600, policy="milp")
    plant.rig.now_s += 1
    plant.rig.prices([20, 500, 20, 20, 20])
    plant.rig.now_s = T0 + 10
    plant.run(109.5)
    assert (plant.rig.now_s, plant.told[-1]) == (T0 + 2 * HOUR_S - 620, 0)
    assert plant.run(0.5).told[-3:] == [0, 0, approx(10)]


def test_a_unit_that_never_starts_is_planned_around_until_it_does():
    plant = OneUnit(electric(40), load=30, most=0, policy="milp").run(29)
    assert not plant.alarms() and plant.gas_told[-1] == approx(30)
    assert plant.run(2).alarms() == ["unit: its heat_mw does not follow its setpoint"]
    assert plant.rig.controller.plan.assets["unit"]["heat_mw"] == approx(0)
    assert plant.told[-1] == approx(0.09 * 40)
    plant.most = 40
    assert plant.run(0.5).told[-1] == approx(30) and not plant.alarms()


def test_a_unit_that_will_not_come_down_is_counted_at_what_it_gives():
    plant = OneUnit(gas(40, 200), load=60, output=25, stuck_at=25.0, policy="milp").run(10)
    assert not plant.alarms()
    assert plant.run(1).alarms("following")
    assert (plant.told[-1], plant.gas_told[-1]) == approx((0, 35))
