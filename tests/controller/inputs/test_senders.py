"""Telemetry as control systems send it: by clocks that are off, on change, and point by point."""

import random

import pytest
from pydantic import ValidationError
from pytest import approx

from heatpilot.controller.core import Controller
from heatpilot.controller.inputs.sensors import Sender
from heatpilot.model.time import HOUR_S
from tests.support.rig import Rig
from tests.support.sites import T0, electric, gas, make_site, store


def started(control=None, tables=None, **assets):
    rig = Rig(make_site(control, tables=tables, **({"eb": electric(), "gas": gas()} | assets)))
    rig.prices([20] * 24)
    return rig


def run(rig, cycles, ahead_s=lambda source: 0, speaks=lambda source: True):
    for _ in range(cycles):
        rig.now_s += 10
        for source, values in {
            "site": {"heat_load_mw": 5},
            "eb": {"heat_mw": 5},
            "gas": {"heat_mw": 0},
        }.items():
            if speaks(source):
                rig.read(source, age_s=-ahead_s(source), **values)
        told = rig.cycle()
    return told


def texts(rig):
    return list(rig.controller.status.reasons)


@pytest.mark.parametrize("ahead_s", [45, 120, -90, -120])
def test_a_clock_within_two_minutes_is_allowed_for_and_reported_once(ahead_s):
    rig = started()
    assert run(rig, 3, lambda _: ahead_s) == approx({"eb": 5, "gas": 0})
    setpoint = rig.setpoints["eb"]
    assert (setpoint.valid_until_s, setpoint.clock_offset_s) == (rig.now_s + 120, ahead_s)
    side = "ahead" if ahead_s > 0 else "behind"
    assert texts(rig) == [f"the plant's clock is {abs(ahead_s)} s {side}, which is allowed for"]
    assert run(rig, 12, speaks=lambda _: False) and not run(rig, 1, speaks=lambda _: False)


@pytest.mark.parametrize(("ahead_s", "words"), [(-300, "300 s behind"), (3600, "3600 s ahead")])
def test_beyond_that_one_alarm_names_the_offset(ahead_s, words):
    rig = started()
    run(rig, 6)
    assert run(rig, 20, lambda _: ahead_s) == {}
    (text,) = texts(rig)
    assert f"the plant's clock is {words}" in text
    assert run(rig, 1) == approx({"eb": 5, "gas": 0}) and not texts(rig)


def test_a_clocks_offset_outlasts_a_restart():
    rig = started()
    run(rig, 3, lambda _: -100)
    rig.controller = Controller(rig.controller.site, 2, rig.controller.checkpoint())
    run(rig, 1, lambda _: -100)
    assert rig.setpoints["eb"].clock_offset_s == -100


def test_each_device_has_a_clock_of_its_own():
    rig = started()
    run(rig, 6)
    run(rig, 6, lambda source: {"eb": 70, "gas": -5}.get(source, 0))
    assert [setpoint.clock_offset_s for setpoint in rig.setpoints.values()] == [70, -5]
    assert texts(rig) == ["the clock of eb is 70 s ahead, which is allowed for"]


def test_neither_one_wild_stamp_nor_a_slow_link_is_taken_for_a_clock():
    rig, delays = started(), random.Random(1)
    run(rig, 6)
    run(rig, 1, lambda _: 100)
    for _ in range(100):
        run(rig, 1, lambda _: -delays.uniform(0, 90))
        assert rig.setpoints["eb"].clock_offset_s == 0


def on_change(rig, cycles):
    """The units have nothing new to say, and repeat themselves every 15 minutes."""
    return run(rig, cycles, speaks=lambda source: source == "site" or (rig.now_s - T0) % 900 == 10)


def test_telemetry_on_change_raises_one_alarm_that_names_the_setting():
    rig = started()
    on_change(rig, 90)
    for _ in range(12):
        on_change(rig, 30)
        (text,) = texts(rig)
        assert text.endswith('set stale_after = "16min" in [control]')


def test_with_that_setting_all_is_well():
    rig = started({"stale_after": "16min"})
    assert all(len(on_change(rig, 20)) == 2 and not texts(rig) for _ in range(12))


def test_one_break_of_the_link_is_no_habit():
    rig = started()
    run(rig, 20)
    run(rig, 60, speaks=lambda source: source != "eb")
    run(rig, 1)
    assert not texts(rig)


def test_each_point_has_its_own_age_limit_and_may_come_by_itself():
    tank = store(stale_after={"level_mwh": "10min"})
    rig = started(tables={"stale_after": {"outdoor_c": "1h", "level_mwh": "1min"}}, tank=tank)
    rig.read("site", outdoor_c=-4)
    rig.read("tank", heat_mw=0, level_mwh=50)
    commanded = []
    for _ in range(12):
        told = run(rig, 6)
        commanded.append("tank" in told)
        rig.read("tank", heat_mw=0)
    assert commanded == [True] * 10 + [False] * 2
    assert rig.controller.last_cycle.inputs.measured["outdoor_c"] == -4
    rig.now_s = T0 + HOUR_S
    run(rig, 1)
    assert "outdoor_c (stale)" in rig.reasons


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tables": {"stale_after": {"outdor_c": "1h"}}}, "stale_after.outdor_c: .* 'outdoor_c'"),
        ({"tank": store(stale_after={"level": "1h"})}, "assets.tank.stale_after.level: .* 'level_mwh'"),
        ({"tables": {"stale_after": {"outdoor_c": "0s"}}}, "greater than 0"),
    ],
)
def test_a_wrong_age_limit_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        started(**keys)


@pytest.mark.parametrize(
    ("keys", "highest_mw"), [({}, 330), ({"load_share": 0.5}, 660), ({"max_load_mw": 90}, 90)]
)
def test_a_load_far_beyond_the_ratings_is_refused_as_a_reading_and_as_a_forecast(keys, highest_mw):
    rig = started(tables={"networks": {"main": keys}})
    assert rig.read("site", heat_load_mw=highest_mw) == []
    rig.now_s += 10
    (of_reading,) = rig.read("site", heat_load_mw=highest_mw + 1)
    (of_series,) = rig.series("heat_load_mw", [5, 20_000])
    assert {of_reading.fault, of_series.fault} == {"implausible"}
    assert f"outside 0 to {highest_mw}" in of_reading.reason


def test_a_clock_that_is_behind_is_allowed_for_as_soon_as_a_slow_link_clears():
    """It is 100 s behind, and a delay of 60 s puts it out of reach for a while."""
    sender = Sender()
    for index, delay_s in enumerate([0] * 5 + [60] * 5 + [0]):
        sender.hear(90 * index - 100, 90 * index + delay_s, 300)
    assert sender.offset_s == -100
