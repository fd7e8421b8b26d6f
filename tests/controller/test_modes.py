"""Modes, overrides, outages and reloads, also across a restart."""

import math

import pytest
from pytest import approx

from heatpilot.controller.core import Controller
from heatpilot.controller.events import Accepted, Health, Refused, Solve
from heatpilot.model.cycle import Cycle
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.orders import AddDirective, CancelDirective, Reload, SetMode, Signed
from heatpilot.model.plan import Plan
from heatpilot.model.time import DAY_S, HOUR_S
from tests.support.rig import Rig
from tests.support.sites import T0, electric, gas, make_site, pump, store

SIGNED = Signed("shift lead", "burner test")


def boilers(eb=None, **control):
    return make_site(control, eb=eb or electric(), gas=gas())


def started(site=None, controller=None):
    rig = Rig(site or boilers(), controller=controller)
    rig.prices([20] * 72)
    step(rig, 0)
    return rig


def step(rig, seconds=10, eb=3):
    rig.now_s += seconds
    return rig.cycle(12, eb=eb, gas=12 - eb)


def restarted(rig, site=None):
    site = site or rig.controller.site
    return Rig(site, rig.now_s, Controller(site, 2, checkpoint=rig.controller.checkpoint()))


def override(value=2, asset="eb", start_s=None, end_s=T0 + HOUR_S, signed=SIGNED):
    return AddDirective(signed, "override", asset, start_s, end_s, value)


def obeyed(rig, command):
    return isinstance(rig.send(command)[0], Accepted)


def test_a_day_in_shadow_mode_plans_and_records_but_writes_nothing():
    rig = started(boilers(mode="shadow"))
    assert obeyed(rig, override(end_s=T0 + 2 * HOUR_S))
    for hour in range(23):
        rig.send(Health("broker", "lost" if hour == 5 else None))
        step(rig, HOUR_S)
    again = restarted(rig)
    step(again)
    assert not rig.seen(Setpoint) and not again.seen(Setpoint)
    assert len(rig.seen(Plan)) == 24 and len(again.seen(Plan)) == 1
    assert [cycle.written for cycle in rig.seen(Cycle)] == [False] * 24
    assert rig.seen(Cycle)[-1].guarded["eb"] == approx({"heat_mw": 10})


@pytest.mark.parametrize(
    ("site_mode", "eb_mode", "free", "overridden"),
    [
        ("auto", "auto", {"eb": 10, "gas": 2}, {"eb": 2, "gas": 10}),
        ("auto", "manual", {"gas": 9}, {"eb": 2, "gas": 10}),
        ("auto", "shadow", {"gas": 9}, {"gas": 9}),
        ("auto", "off", {"gas": 9}, {"gas": 9}),
        ("manual", "auto", {}, {"eb": 2}),
        ("manual", "shadow", {}, {}),
        ("shadow", "manual", {}, {}),
        ("off", "auto", {}, {}),
    ],
)
def test_the_more_cautious_mode_holds_also_after_a_restart(site_mode, eb_mode, free, overridden):
    rig = started()
    assert obeyed(rig, SetMode(SIGNED, None, site_mode)) and obeyed(rig, SetMode(SIGNED, "eb", eb_mode))
    assert step(rig) == approx(free)
    assert obeyed(rig, override())
    rig = restarted(rig)
    assert step(rig) == approx(overridden)
    assert (rig.controller.status.mode, rig.controller.status.state) == (site_mode, "running")
    assert bool(rig.seen(Solve)) == (site_mode != "off")
    assert obeyed(rig, CancelDirective(SIGNED, 1))
    assert obeyed(rig, SetMode(SIGNED, None, "auto")) and obeyed(rig, SetMode(SIGNED, "eb", "auto"))
    assert step(rig) == approx({"eb": 10, "gas": 2})


@pytest.mark.parametrize(("measured_mw", "gas_mw"), [(11, 1), (-0.2, 12.2), (1, 11)])
def test_a_unit_in_manual_mode_may_read_outside_its_range(measured_mw, gas_mw):
    rig = started(boilers(electric(mode="manual", min_load=0.3)))
    assert step(rig, HOUR_S, measured_mw) == approx({"gas": gas_mw})
    assert (rig.controller.status.rung, rig.reasons) == ("optimal", "")


def test_an_override_is_planned_around_survives_a_restart_and_ends_on_time():
    rig = started(boilers(step="15min", horizon="2h"))
    rig.send(override())
    assert step(rig) == approx({"eb": 2, "gas": 10})
    assert rig.setpoints["eb"].hold and not rig.setpoints["gas"].hold
    rig = restarted(rig)
    assert step(rig, 1790) == approx({"eb": 2, "gas": 10})
    assert rig.controller.plan.assets["gas"]["heat_mw"] == approx([10] * 2 + [2] * 6)
    assert rig.controller.last_cycle.directives["eb"].signed == SIGNED
    assert step(rig, 1799)["eb"] == 2
    assert step(rig, 1) == approx({"eb": 10, "gas": 2})
    assert not rig.setpoints["eb"].hold and rig.setpoints["eb"].epoch == 2


def test_an_override_does_not_outrank_a_limit():
    rig = Rig(make_site(gas=gas(), tank=store(min_mwh=5)))
    rig.prices([20] * 24)
    rig.send(override(8, "tank"))
    assert rig.cycle(12, gas=12, tank={"level_mwh": 5}) == approx({"gas": 12, "tank": 0})


def test_an_outage_tomorrow_is_left_out_of_the_plan_and_outranks_an_override():
    rig = Rig(make_site({"horizon": "48h"}, hp=pump(), gas=gas()))
    rig.prices([20] * 96)
    start_s, end_s = T0 + DAY_S + 8 * HOUR_S, T0 + DAY_S + 14 * HOUR_S
    rig.send(AddDirective(SIGNED, "outage", "hp", start_s, end_s))
    assert rig.cycle(8, hp=8, gas=0) == approx({"hp": 8, "gas": 0})
    assert rig.controller.plan.assets["hp"]["heat_mw"] == approx([8] * 32 + [0] * 6 + [8] * 10)
    rig.send(override(5, "hp", start_s, end_s))
    for rig.now_s, hp_mw in ((start_s - 1, 8), (start_s, 0), (end_s - 1, 0), (end_s, 8)):
        assert rig.cycle(8, hp=8, gas=0) == approx({"hp": hp_mw, "gas": 8 - hp_mw})


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        (override(12), "cannot be 12"),
        (override(math.nan), "cannot be nan"),
        (override(asset="ebb"), "no asset 'ebb'"),
        (override(end_s=T0), "must end after"),
        (override(end_s=math.inf), "at most 31 days"),
        (override(signed=Signed(" ", "why")), "author"),
        (override(signed=Signed("who", "two\nlines")), "reason"),
        (SetMode(SIGNED, "ebb", "off"), "no asset 'ebb'"),
        (CancelDirective(SIGNED, 7), "no override or outage 7"),
    ],
)
def test_a_bad_command_changes_nothing(command, reason):
    rig = started()
    before = rig.controller.checkpoint().orders
    (refusal,) = rig.send(command)
    assert isinstance(refusal, Refused) and reason in refusal.reason
    assert rig.controller.checkpoint().orders == before


def test_with_unreadable_state_it_alarms_and_takes_no_control():
    rig = started(controller=Controller(boilers(), inhibited="the saved state is unreadable"))
    assert not obeyed(rig, SetMode(SIGNED, None, "auto"))
    rig.send(override())
    rig.send(Reload(SIGNED, boilers()))
    step(rig)
    assert not rig.seen(Setpoint)
    assert rig.controller.status.state == "degraded" and "unreadable" in rig.reasons


def test_a_reload_takes_effect_and_its_limits_hold_before_the_next_plan():
    rig = started()
    solver, rig.solver = rig.solver, None
    assert obeyed(rig, Reload(SIGNED, boilers(electric(6))))
    assert step(rig) == approx({"eb": 6, "gas": 6})
    rig.solver = solver
    assert obeyed(rig, Reload(SIGNED, make_site(eb=electric(6), gas=gas(), hp=pump(4))))
    rig.read("hp", heat_mw=0)
    rig.send(solver(rig.seen(Solve)[-1]))  # made for the site before
    assert step(rig) == approx({"eb": 6, "gas": 2, "hp": 4})


def test_a_reload_keeps_an_operators_mode_unless_the_file_changes_it():
    rig = started()
    rig.send(SetMode(SIGNED, "eb", "shadow"))
    rig.send(Reload(SIGNED, boilers(electric(6))))
    step(rig)
    assert rig.controller.last_cycle.modes["eb"] == "shadow"
    rig.send(Reload(SIGNED, boilers(electric(6, mode="manual"))))
    step(rig)
    assert rig.controller.last_cycle.modes["eb"] == "manual"


@pytest.mark.parametrize(
    "site",
    [
        make_site({"mode": "off"}, gas=gas(5)),
        make_site(eb=pump(), gas=gas(5)),
        make_site(eb=electric(1), gas=gas(5)),
        make_site(tables={"name": "other"}, eb=electric(), gas=gas(5)),
    ],
)
def test_a_reload_that_does_not_fit_is_refused_whole(site):
    rig = started()
    rig.send(override())
    assert not obeyed(rig, Reload(SIGNED, site))
    assert step(rig) == approx({"eb": 2, "gas": 10})


def test_a_restart_with_a_smaller_unit_keeps_its_override_within_the_new_range():
    rig = started()
    rig.send(override(8))
    rig = restarted(rig, boilers(electric(6)))
    assert step(rig) == approx({"eb": 6, "gas": 6})
    assert rig.controller.plan.assets["gas"]["heat_mw"][0] == approx(6)


def test_after_a_restart_no_remembered_reading_counts_as_fresh():
    rig = restarted(started())
    assert rig.cycle() == {}
    assert rig.cycle(eb=3, gas=9) == {}  # the load was measured before, so it is missed now
    assert step(rig) == approx({"eb": 10, "gas": 2})


def test_in_manual_mode_only_what_local_control_cannot_cover_is_a_shortfall():
    rig = started(boilers(mode="manual", horizon="3h"))
    rig.series("heat_load_mw", [12, 110, 114])
    step(rig)
    assert rig.reasons == "shortfall of 4 MWh from 2026-01-05T02:00:00Z to 2026-01-05T03:00:00Z, up to 4 MW"
    assert rig.controller.shortfall_mw == approx([0, 0, 4]) and rig.controller.plan.unmet_mw[1] == approx(98)
