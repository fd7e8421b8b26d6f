"""Commands ramp from the last command, and orders complete whatever the meter says."""

from itertools import pairwise

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

from heatpilot.model.orders import CancelDirective, SetMode, Signed
from heatpilot.model.time import DAY_S
from tests.support.one_unit import OneUnit
from tests.support.sites import T0, gas

SIGNED = Signed("shift lead", "test")


def boiler(**keys):
    return gas(40, 20, **{"min_load": 0.25, "ramp_mw_per_min": 3, **keys})


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=60, phases=[Phase.generate])
@given(
    bias=st.floats(-0.1, 0.1),
    noise=st.sampled_from([0, 0.005, 0.02]),
    lag_s=st.sampled_from([0, 20, 240, 900]),
    most=st.sampled_from([40, 30, 15]),
    stuck_at=st.sampled_from([None, None, None, 0.0, 25.0]),
    ramp=st.floats(2, 30),
    min_load=st.sampled_from([0, 0.3]),
    min_up=st.sampled_from(["0s", "5min"]),
    output=st.floats(15, 40),
    held=st.sampled_from([0, 0, 14, 36]),
    seed=st.integers(0, 99),
)
def test_an_order_always_completes_and_no_command_breaks_a_ramp(ramp, min_load, min_up, held, **flaws):
    plant = OneUnit(boiler(ramp_mw_per_min=ramp, min_load=min_load, min_up=min_up), load=60, **flaws).run(7)
    plant.order("override" if held else "outage", held).run(40 / ramp + 8)
    least = 40 * min_load
    assert plant.told[-40:] == approx([held] * 40)
    for before, after in pairwise(plant.told):
        assert abs(max(after, least) - max(before, least)) <= ramp / 6 + 1e-9
        assert after == 0 or after >= least
    assert plant.rig.controller.counts.guard_actions == 0


@pytest.mark.parametrize("flaws", [{"bias": -0.02}, {"lag_s": 300}])
def test_a_low_or_late_reading_does_not_hold_a_ramp_back(flaws):
    plant = OneUnit(boiler(ramp_mw_per_min=0.6), load=60, output=20, **flaws).run(10)
    assert plant.told[-1] - plant.told[0] == approx(59 * 0.1)


def test_early_cycles_do_not_hasten_a_ramp():
    """At 6 MW a minute, 20 s of cycles a second apart get 2 MW further than the first period's 1 MW."""
    plant = OneUnit(boiler(ramp_mw_per_min=6), load=60, output=20, tick_s=1).run(21 / 60)
    assert (plant.told[0], plant.told[-1]) == approx((21, 23))


def test_control_is_taken_back_where_the_unit_then_stands():
    plant = OneUnit(boiler(), load=60, output=40).run(1)
    plant.rig.send(SetMode(SIGNED, "unit", "manual"))
    plant.output = 15
    plant.run(3).rig.send(SetMode(SIGNED, "unit", "auto"))
    assert plant.run(1).told[-7:-4] == [None, approx(15.5), approx(16)]


def test_a_silenced_controller_writes_nothing_and_returns_without_a_bump():
    plant = OneUnit(boiler(), load=60, output=20)
    plant.rig.controller.silenced = True
    for _ in range(6):
        assert plant.rig.cycle(60, unit=20, gas=40) == {}
        plant.rig.now_s += 10
    plant.rig.controller.silenced = False
    assert plant.run(1).told[0] == approx(20.5)


def test_a_stop_that_the_unit_ignores_raises_an_alarm_five_minutes_after_its_ramp():
    """From 40 MW at 3 MW a minute the command is at its minimum load after 10 minutes."""
    plant = OneUnit(boiler(), load=60, output=40, stuck_at=40.0).run(1).order("outage").run(15)
    assert not plant.alarms("order")
    assert plant.run(0.5).alarms("order") == [
        "unit: outage 1 has not taken effect: its reading does not follow its setpoint"
    ]
    plant.stuck_at = None
    assert not plant.run(0.5).alarms("order")


def test_a_slow_stop_raises_no_alarm():
    plant = OneUnit(boiler(), load=60, output=40, lag_s=600).run(1).order("outage")
    assert not any(plant.run(1).alarms() for _ in range(45))


def test_an_outage_that_waits_for_a_run_time_says_so():
    plant = OneUnit(boiler(min_up="1h"), load=10).run(1).order("outage").run(6)
    (text,) = plant.alarms("order")
    assert text.endswith("its minimum up time lasts until 2026-01-05T01:00:00Z")
    assert not plant.run(55).alarms("order") and plant.told[-1] == 0


def test_an_outage_of_a_unit_without_telemetry_is_not_taken_for_done():
    plant = OneUnit(boiler(), load=60, output=40).run(1)
    plant.stuck_at = 9999.0
    (text,) = plant.run(3).order("outage").run(6).alarms("order")
    assert text.endswith("it gets no setpoint, as it has no trusted telemetry")


def test_a_meter_that_wakes_up_does_not_restart_a_unit_in_an_outage():
    plant = OneUnit(boiler(min_up="4h"), load=60, output=12).order("outage").run(5)
    plant.stuck_at = 12.0
    assert set(plant.run(5).told[-40:]) == {0}


def test_only_an_outage_is_latched():
    plant = OneUnit(boiler(), load=60, output=20).order("override", 20).run(0.5)
    assert plant.rig.setpoints["unit"].latch_until_s is None
    plant.order("outage").run(0.5)
    assert [s.latch_until_s for s in plant.rig.setpoints.values()] == [T0 + DAY_S, None]


def test_a_cancelled_outage_frees_the_latch_of_a_unit_in_manual_mode():
    plant = OneUnit(boiler(), load=60)
    plant.rig.send(SetMode(SIGNED, "unit", "manual"))
    plant.order("outage").run(1).rig.send(CancelDirective(SIGNED, 1))
    last = plant.run(1 / 6).rig.setpoints["unit"]
    assert (last.values, last.latch_until_s) == ({"heat_mw": 0}, None)
    assert "unit" not in plant.run(1 / 6).rig.setpoints
