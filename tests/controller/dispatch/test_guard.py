import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from heatpilot.controller.dispatch import dispatch_loop
from heatpilot.controller.dispatch.guard import guard
from heatpilot.controller.events import Solved
from heatpilot.model.cycle import DispatchInputs
from heatpilot.model.limits import Timing
from heatpilot.model.snapshot import AssetState
from tests.support.rig import Rig
from tests.support.sites import T0, chp, electric, gas, make_site, pump, store

WIND = {"kind": "wind", "capacity_mw": 10}
CYCLING = pump(min_load=0.4, min_up="1h", min_down="1h")


def state(heat_mw=0.0, for_s=math.inf, **values):
    return AssetState(T0, {"heat_mw": heat_mw, **values}, running=heat_mw > 0, since_s=T0 - for_s)


def guarded(site, states, wanted, **measured):
    """Each asset's value, and the limits that acted. A cycle is 10 s and a setpoint lives for 120 s."""
    actuators = {name: site.assets[name].actuators({}) for name in wanted}
    targets = {name: {actuators[name][0].point: value} for name, value in wanted.items()}
    safe, actions = guard(
        targets, DispatchInputs(site, T0, Timing.of(site.control), states, measured, actuators)
    )
    return {name: next(iter(values.values())) for name, values in safe.items()}, [a.limit for a in actions]


def boilers(**keys):
    rig = Rig(make_site(eb=electric(**keys), gas=gas()))
    rig.prices([20] * 24)
    return rig


def with_plan_of(rig, heat_mw):
    def solver(solve):
        plan = rig.planner.plan(solve.plan_id, solve.snapshot)
        columns = {**plan.assets["eb"], "heat_mw": np.full(24, heat_mw)}
        return Solved(replace(plan, assets={**plan.assets, "eb": columns}))

    rig.solver = solver
    return rig


@pytest.mark.parametrize(
    ("keys", "wanted", "sent", "limit"),
    [
        ({}, 12, {"eb": 10}, "range"),
        ({}, math.nan, {}, "not a finite number"),
        ({}, math.inf, {}, "not a finite number"),
        ({"ramp_mw_per_min": 6}, 9, {"eb": 3}, "ramp"),
    ],
)
def test_a_faulty_tracker_reaches_no_device_and_raises_an_alarm(monkeypatch, keys, wanted, sent, limit):
    rig = boilers(**keys)
    with monkeypatch.context() as patch:
        patch.setattr(dispatch_loop, "track", lambda *_: {"eb": {"heat_mw": wanted}, "gas": {"heat_mw": 1}})
        assert rig.cycle(12, eb=2, gas=10) == approx({**sent, "gas": 1})
    assert [(alarm.kind, alarm.subject) for alarm in rig.controller.alarms] == [("guard", "eb")]
    assert rig.controller.status.state == "degraded" and limit in rig.reasons
    rig.now_s += 130
    rig.cycle(12, eb=2, gas=10)
    assert rig.controller.status.state == "running"


def test_a_plan_of_12_mw_for_10_reaches_no_device_and_raises_an_alarm():
    rig = with_plan_of(boilers(), 12.0)
    assert rig.cycle(12, eb=0, gas=0) == approx({"eb": 10, "gas": 2})
    assert "eb: the plan's heat_mw is outside its range" in rig.reasons


def test_a_plan_with_a_nan_reaches_no_device_and_raises_an_alarm():
    rig = with_plan_of(boilers(), math.nan)
    assert rig.cycle(12, eb=0, gas=0) == approx({"eb": 10, "gas": 2})
    assert "not a finite number" in rig.reasons


def test_a_plan_that_jumps_is_followed_at_the_ramp():
    rig = with_plan_of(boilers(ramp_mw_per_min=0.06), 10.0)
    assert rig.cycle(12, eb=2, gas=10) == approx({"eb": 2.01, "gas": 9.995})  # eb's mean is 2.005


@pytest.mark.parametrize(
    ("asset", "measured", "wanted", "allowed", "limit"),
    [
        (electric(), state(), -1, 0, "range"),
        (store(charge_mw=4), state(level_mwh=50), -9, -4, "range"),
        (electric(ramp_mw_per_min=6), state(8), 0, 7, "ramp"),
        (pump(min_load=0.4, ramp_mw_per_min=6), state(), 9, 4, "ramp"),
        (CYCLING, state(5), 1, 4, "minimum load"),
        (CYCLING, state(), 3, 0, "minimum load"),
        (CYCLING, state(5, for_s=3599), 0, 4, "minimum up time"),
        (CYCLING, state(for_s=3599), 8, 0, "minimum down time"),
        (store(min_mwh=5), state(level_mwh=5.1), 10, 3, "store level"),  # 0.1 MWh in 120 s
        (store(), state(level_mwh=99.9), -10, -3, "store level"),
        (store(), state(level_mwh=104), -10, 0, "store level"),
        (CYCLING, state(5, for_s=3600), 0, 0, None),
        (CYCLING, state(for_s=3600), 8, 8, None),
        (pump(min_load=0.4, ramp_mw_per_min=6), state(4), 0, 0, None),
        (store(reserve_mwh=50), state(level_mwh=20), 10, 10, None),
    ],
)
def test_each_limit_alone(asset, measured, wanted, allowed, limit):
    safe, limits = guarded(make_site(unit=asset), {"unit": measured}, {"unit": wanted})
    assert safe == approx({"unit": allowed})
    assert limits == ([limit] if limit else [])


def test_the_import_limit_takes_from_the_worst_use_and_counts_what_else_the_meter_sees():
    site = make_site(electricity={"import_mw": 9}, hp=pump(), eb=electric())
    states, wanted = {"hp": state(), "eb": state()}, {"hp": 10, "eb": 10}
    assert guarded(site, states, wanted) == (approx({"hp": 10, "eb": 4}), ["import limit"])
    assert guarded(site, states, wanted, grid_import_mw=6)[0] == approx({"hp": 6, "eb": 0})


def test_a_battery_that_is_out_of_service_does_not_feed_in_for_the_import_limit():
    battery = {"kind": "battery", "capacity_mwh": 20, "power_mw": 5}
    site = make_site(electricity={"import_mw": 6}, eb=electric(), gas=gas(), battery=battery)
    actuators = {name: site.assets[name].actuators({}) for name in ("eb", "battery")}
    states = {"eb": state(), "battery": state(electricity_mw=0.0, level_mwh=10)}
    inputs = DispatchInputs(site, T0, Timing.of(site.control), states, {}, actuators)
    targets = {"eb": {"heat_mw": 10}, "battery": {"electricity_mw": 0.0}}
    assert guard(targets, inputs)[0] == {"eb": {"heat_mw": 10}, "battery": {"electricity_mw": -4}}
    assert guard(targets, inputs, {"battery"})[0] == {"eb": {"heat_mw": 6}, "battery": {"electricity_mw": 0}}


def test_the_export_limit_curtails():
    site = make_site(electricity={"export_mw": 3}, eb=electric(), wind=WIND)
    states = {"eb": state(2), "wind": state(electricity_mw=-8)}
    assert guarded(site, states, {"eb": 2, "wind": 10}) == (approx({"eb": 2, "wind": 5}), ["export limit"])


PLANT = make_site(
    electricity={"import_mw": 7},
    hp={**CYCLING, "ramp_mw_per_min": 6},
    eb=electric(),
    tank=store(min_mwh=5),
)
ANYTHING = st.floats(-15, 15) | st.floats()


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=400)
@given(
    wanted=st.fixed_dictionaries({"hp": ANYTHING, "eb": ANYTHING, "tank": ANYTHING}),
    hp_mw=st.just(0.0) | st.floats(4, 10),
    for_s=st.sampled_from([0, 3599, 3600]),
    level_mwh=st.floats(5, 5.5) | st.floats(99.5, 100),
)
def test_whatever_the_targets_the_output_is_within_limits(wanted, hp_mw, for_s, level_mwh):
    states = {"hp": state(hp_mw, for_s), "eb": state(), "tank": state(level_mwh=level_mwh)}
    safe, limits = guarded(PLANT, states, wanted)
    assert safe.keys() == {name for name, value in wanted.items() if math.isfinite(value)}
    assert limits or safe == approx(wanted, abs=1e-3)
    slack = 1e-4
    if (hp := safe.get("hp")) is not None:
        assert hp == 0 or 4 <= hp <= 10
        assert abs(hp - hp_mw) <= 1 + slack or sorted([hp, hp_mw]) == approx([0, 4], abs=slack)
        assert for_s == 3600 or (hp > 0) == (hp_mw > 0)
    assert 0 <= safe.get("eb", 0) <= 10
    assert safe.get("hp", 0) / 2 + safe.get("eb", 0) <= 7 + slack
    assert -10 <= safe.get("tank", 0) <= 10
    assert 5 - slack <= level_mwh - safe.get("tank", 0) * 120 / 3600 <= 100 + slack


def test_a_valve_stays_within_its_units_fire():
    site = make_site(chp=chp(condensing_power_mw=7, bypass_mw=5))
    actuators = {"chp": site.assets["chp"].actuators({})}
    inputs = DispatchInputs(site, T0, Timing.of(site.control), {"chp": state()}, {}, actuators)
    safe, actions = guard({"chp": {"gross_heat_mw": 6, "condenser_mw": 7, "bypass_mw": 4}}, inputs)
    assert safe == {"chp": {"gross_heat_mw": 6, "condenser_mw": 6, "bypass_mw": 3}}
    assert {action.limit for action in actions} == {"share of gross_heat_mw"}


def test_a_heat_meters_error_is_kept_out_of_the_import_limit():
    site = make_site(electricity={"import_mw": 9}, hp=pump(), eb=electric())
    # On local control the pump takes 4 MW by its meter, and may take 5 % more.
    assert guarded(site, {"hp": state(8), "eb": state()}, {"eb": 10})[0] == approx({"eb": 4.8})
    # The boiler was told 5 MW and reads 5.1, so of the 8 MW at the grid meter 3 are another's.
    states = {"hp": state(), "eb": replace(state(5.1), last_command={"heat_mw": 5})}
    assert guarded(site, states, {"hp": 0, "eb": 10}, grid_import_mw=8)[0] == approx({"hp": 0, "eb": 6})
