"""The estimate, fed with the twin's readings in open loop."""

from functools import cache

import numpy as np
import pytest

from heatpilot.model.site.flaws import Flaws
from heatpilot.simulators.network.replay import demand_of, replay
from tests.support.pipe_loop import CURVE_C, pipe_site

SITE = pipe_site()
PIPES = SITE.assets["pipes"]
STEADY = {"supply_c": 80, "return_c": 40, "flow_m3_h": 180, "north_supply_c": 75, "west_supply_c": 75.5}


@cache
def logged(days, step_h=1.0, volume_factor=1.3, loss_factor=0.7):
    hours = np.arange(0, 24 * days, step_h)
    load_mw = 8 + 2 * np.sin(hours * np.pi / 12) + 2 * np.sin(hours / 30)
    setpoints_c = np.random.default_rng(1).uniform(68, 78, 6 * days)[(hours // 4).astype(int)]
    flaws = Flaws(volume_factor=volume_factor, loss_factor=loss_factor)
    demand = demand_of(SITE, "pipes", hours * 3600, step_h + 0 * hours, load_mw, 3 + 0 * hours, flaws)
    return step_h, load_mw, setpoints_c, replay(demand, setpoints_c[:, None])


def estimated(reading, earlier, hour, load_mw=8.4, asset=PIPES):
    conditions = {"main/curve_c": CURVE_C, "outdoor_c": 3.0, "main/load_mw": load_mw}
    return reading | asset.estimate(reading, earlier, conditions, hour * 3600)


def estimates(log, tamper=lambda hour, reading: reading):
    step_h, load_mw, _, flows = log
    values = {}
    for row, load in enumerate(load_mw):
        reading = {key: getattr(flows, key).item(row) for key in ("supply_c", "return_c", "flow_m3_h")}
        reading |= dict(zip(("north_supply_c", "west_supply_c"), flows.point_c[row, 0].tolist(), strict=True))
        hour = (row + 1) * step_h
        yield (values := estimated(tamper(hour, reading), values, hour, load))


def rough(seed=0):
    chance = np.random.default_rng(seed)

    def tamper(hour, reading):
        for key in ("north_supply_c", "west_supply_c"):
            reading[key] = round(2 * chance.normal(reading[key], 0.2)) / 2
        return reading | {"flow_m3_h": reading["flow_m3_h"] * chance.normal(1, 0.01)}

    return tamper


def errors_ahead(log, all_values, from_day):
    """Six hours ahead at both points, in kelvin and in standard deviations."""
    _, load_mw, setpoints_c, flows = log
    errors_k, sigmas_k, one = [], [], np.ones(6)
    for row in range(24 * from_day, len(load_mw) - 6):
        rows = slice(row + 1, row + 7)
        model = PIPES.model(all_values[row])
        known = load_mw[rows], 3 * one, CURVE_C * one, one
        ahead = model.predict(setpoints_c[rows], *known, from_c=setpoints_c[row], sigma_lead_h=6)
        errors_k.append(flows.point_c[row + 6, 0] - ahead.point_c[:, -1])
        sigmas_k.append(ahead.point_sigma_k[:, -1])
    return np.sqrt(np.mean(np.square(errors_k))), np.sqrt(np.mean(np.square(np.divide(errors_k, sigmas_k))))


@pytest.mark.slow
@pytest.mark.parametrize("factors", [(1.3, 0.7), (0.7, 1.3)])
def test_it_finds_volume_and_losses_that_are_30_percent_off_with_rough_sensors(factors):
    log = logged(14, 1.0, *factors)
    all_values = list(estimates(log, rough()))
    assert PIPES.model(all_values[-1]).scales == pytest.approx(factors, rel=0.12)
    error_k, in_sigmas = errors_ahead(log, all_values, 10)
    assert error_k < 0.6 and 0.6 < in_sigmas < 1.4
    assert not any(PIPES.on_curve(values) or PIPES.concern(values) for values in all_values)


@pytest.mark.slow
def test_it_learns_from_meters_that_repeat_a_whole_degree_for_an_hour():
    held = {}

    def hourly(hour, reading):
        if not held or hour % 1 == 0:
            held.update({key: round(reading[key]) for key in ("north_supply_c", "west_supply_c")})
        return reading | held

    all_values = list(estimates(logged(6, 0.25), hourly))
    assert PIPES.model(all_values[-1]).scales == pytest.approx((1.3, 0.7), rel=0.15)
    assert not any(map(PIPES.on_curve, all_values))


@pytest.mark.slow
def test_outliers_a_frozen_sensor_and_a_gap_leave_what_was_learnt():
    def tamper(hour, reading):
        north_c = 70.0 if 100 < hour < 150 else reading["north_supply_c"] - 9 * (hour % 17 == 0)
        return reading | {"north_supply_c": north_c}

    all_values = list(estimates(logged(14), tamper))
    assert PIPES.point_faults(all_values[148]) == {"north": "is frozen"}
    assert PIPES.point_faults(all_values[151]) == {}
    after_gap = estimated(STEADY, all_values[-1], 14 * 24 + 30)
    assert PIPES.model(after_gap).scales == pytest.approx((1.3, 0.7), rel=0.12)


@pytest.mark.slow
def test_without_movement_nothing_winds_up():
    values, prior = {}, PIPES.model().points[0]
    for hour in range(0, 2000, 2):
        values = estimated(STEADY, values, hour)
    learnt = PIPES.model(values).points[0]
    assert (learnt.sigma[:-1] <= prior.sigma[:-1] * 1.001).all()
    assert learnt.mean[0] == pytest.approx(prior.mean[0], abs=0.01)
    assert learnt.sigma[0] > 0.9 * prior.sigma[0] and not PIPES.on_curve(values)


def test_a_dead_flow_meter_is_replaced_by_the_load_and_reported():
    values = {}
    for hour in range(6):
        values = estimated(STEADY | {"flow_m3_h": 180 * (hour < 2)}, values, hour)
    assert values["delay_h"] == pytest.approx(PIPES.model(values).volume_m3 / 180, rel=0.01)
    assert "disagree with the load meter" in PIPES.concern(values)
    assert PIPES.concern(estimated(STEADY, values, 6)) is None


@pytest.mark.slow
def test_a_reload_keeps_the_points_that_remain():
    *_, values = estimates(logged(14))
    other = pipe_site(critical_points={"north": 60, "south": 60}).assets["pipes"]
    later = other.model(estimated(STEADY, values, 14 * 24 + 1, asset=other))
    assert later.point_m3[0] == pytest.approx(PIPES.model(values).point_m3[0], rel=0.05)
    assert later.point_m3[1] == pytest.approx(other.ways["south"].volume_m3)


@pytest.mark.parametrize("read_c", [20, 110])
def test_a_reading_that_no_water_could_give_is_not_believed(read_c):
    values = estimated(STEADY | {"west_supply_c": read_c}, estimated(STEADY, {}, 0), 1)
    assert PIPES.point_faults(values) == {"west": "reads what cannot be true"}
    assert "west_margin_k" not in values and values["north_margin_k"] == 15


def test_a_sag_is_believed_and_added_back_to_the_load_but_a_jump_upwards_is_not():
    steady = estimated(STEADY, {}, 0)
    sagged = estimated(STEADY | {"supply_c": 65}, steady, 0.01)
    assert sagged["heat_mw"] == pytest.approx(180 * 4.2 / 3600 * 15, rel=0.01)
    assert PIPES.doubt(sagged) is None and PIPES.doubt(estimated(STEADY, sagged, 0.02)) is None
    jumped = estimated(STEADY | {"supply_c": 95}, steady, 0.01)
    assert "jumped" in PIPES.doubt(jumped) and jumped["heat_mw"] == pytest.approx(0, abs=1e-6)


def test_without_a_front_the_cooling_is_learnt_and_the_delay_is_left_alone():
    hours = np.arange(120.0)
    load_mw = 4 + 1.5 * np.sin(hours * np.pi / 12)
    flaws = Flaws(volume_factor=0.7, loss_factor=0.7)
    demand = demand_of(SITE, "pipes", hours * 3600, 1 + 0 * hours, load_mw, 3 + 0 * hours, flaws)
    *_, values = estimates((1.0, load_mw, None, replay(demand, np.full((120, 1), CURVE_C))), rough())
    assert PIPES.model(values).scales == pytest.approx((1.0, 0.7), abs=0.1)
    assert PIPES.model(values).points[0].sigma[0] > 0.25
