"""One plan from a site and a few numbers."""

import math

import numpy as np
from numpy.testing import assert_allclose

from heatpilot.model.series import Series
from heatpilot.model.snapshot import AssetState, Hold, Snapshot, initial_states
from heatpilot.model.time import HOUR_S
from heatpilot.policies.portfolio import Planner
from tests.support.sites import T0, make_data

TRIPPED = AssetState(T0, {}, available=False)


def running(heat_mw, for_h=math.inf):
    """A unit that started `for_h` hours before T0."""
    return AssetState(T0, {"heat_mw": heat_mw}, running=True, since_s=T0 - for_h * HOUR_S)


def stopped(for_h=math.inf):
    return AssetState(T0, {"heat_mw": 0.0}, since_s=T0 - for_h * HOUR_S)


def level(level_mwh):
    return AssetState(T0, {"level_mwh": level_mwh})


def hold(from_h, to_h, value):
    return Hold(T0 + from_h * HOUR_S, T0 + to_h * HOUR_S, value)


def make_snapshot(site, price, load, *, minute=0, states=None, holds=None, measured=None, **series):
    """At `minute` past T0, with a step for each price. A series is a number, a list or a `Series`."""
    step_s, now_s = site.control.step_s, T0 + 60 * minute
    given = {name: values for name, values in series.items() if isinstance(values, Series)}
    listed = {name: values for name, values in series.items() if name not in given}
    return Snapshot(
        site.with_control(horizon_s=len(price) * step_s),
        now_s,
        {**make_data(price, load, step_s, **listed).series, **given},
        {**initial_states(site, now_s), **(states or {})},
        measured or {},
        holds=holds or {},
    )


def make_plan(site, price, load, *, policy="milp", **known):
    return Planner(policy).plan("test", make_snapshot(site, price, load, **known))


def heat(plan, asset):
    return plan.assets[asset]["heat_mw"]


def check(actual, expected, tolerance=1e-5):
    assert_allclose(actual, np.broadcast_to(expected, np.shape(actual)), rtol=0, atol=tolerance)
