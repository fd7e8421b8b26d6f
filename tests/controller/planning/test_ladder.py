"""What the plan starts from, and what takes its place when the solver fails."""

from dataclasses import replace

import pytest
from pytest import approx

from heatpilot.controller.events import Solve, Solved, SolveFailed
from heatpilot.controller.planning import plan_loop
from heatpilot.model.orders import Acknowledge, Signed
from heatpilot.model.time import HOUR_S
from tests.support.rig import Rig
from tests.support.sites import T0, electric, gas, make_site, store

MERIT_ORDER = approx({"eb": 10, "gas": 2})


def stalled(solve):
    return SolveFailed(solve.plan_id, "no answer in 10s")


@pytest.fixture
def rig():
    rig = Rig(make_site(eb=electric(), gas=gas()))
    rig.prices([20] * 48)
    rig.healthy = rig.solver
    return rig


def at_hour(rig, hour):
    rig.now_s = T0 + hour * HOUR_S
    sent = rig.cycle(12, eb=10, gas=2)
    return rig.controller.status.rung, rig.controller.status.state, sent


def test_down_every_rung_and_up_again(rig, monkeypatch):
    assert at_hour(rig, 0) == ("optimal", "running", MERIT_ORDER)
    rig.solver = lambda solve: Solved(replace(rig.healthy(solve).plan, status="feasible", gap=0.02))
    assert at_hour(rig, 1) == ("feasible", "running", MERIT_ORDER)
    assert rig.controller.plan.gap == 0.02
    rig.solver = stalled
    assert at_hour(rig, 2) == ("previous", "degraded", MERIT_ORDER)
    assert rig.reasons == "fallback to the previous plan: no answer in 10s"
    assert at_hour(rig, 3)[0] == "previous"
    assert at_hour(rig, 4) == ("rules", "degraded", MERIT_ORDER)
    assert rig.reasons == "fallback to rules: no answer in 10s"
    with monkeypatch.context() as patch:
        patch.setattr(plan_loop, "plan_by_rules", lambda *_: 1 / 0)
        assert at_hour(rig, 5) == ("local", "degraded", {})
        assert rig.reasons.startswith("fallback to local control: no answer in 10s")
    assert at_hour(rig, 6)[0] == "rules"
    rig.solver = rig.healthy
    assert at_hour(rig, 7) == ("optimal", "running", MERIT_ORDER)
    assert rig.controller.counts.fallbacks == 5


def test_a_first_solve_that_fails_gives_rules_and_is_tried_again_in_a_minute(rig):
    rig.solver = stalled
    assert at_hour(rig, 0) == ("rules", "degraded", MERIT_ORDER)
    rig.solver = rig.healthy
    assert at_hour(rig, 1 / 120)[0] == "rules"
    assert at_hour(rig, 1 / 60)[0] == "optimal"


def test_the_previous_plan_is_not_used_once_a_unit_in_it_has_tripped(rig):
    at_hour(rig, 0)
    rig.solver = stalled
    rig.now_s += 10
    assert rig.cycle(12, eb={"available": False}) == approx({"gas": 12})
    assert rig.controller.status.rung == "rules"


def test_dispatch_goes_on_while_a_solve_hangs_and_stops_where_the_plan_ends(rig):
    at_hour(rig, 0)
    rig.solver = None
    assert at_hour(rig, 1)[2] == MERIT_ORDER
    assert at_hour(rig, 24) == ("local", "degraded", {})
    assert "local control" in rig.reasons


def test_an_answer_after_its_solve_was_given_up_is_ignored(rig):
    rig.solver = stalled
    at_hour(rig, 0)
    rig.send(rig.healthy(rig.seen(Solve)[0]))
    assert rig.controller.plan.status == "rules"


@pytest.mark.parametrize("solver_works", [True, False])
def test_heat_comes_before_profit_and_a_shortfall_is_reported_in_advance(solver_works):
    rig = Rig(make_site({"horizon": "4h"}, eb=electric(30), gas=gas(10), tank=store(5, reserve_mwh=5)))
    rig.solver = rig.solver if solver_works else stalled
    rig.prices([4000] * 24)
    rig.series("heat_load_mw", [40, 50, 50, 40, 40, 40])
    full = {"level_mwh": 5}
    assert rig.cycle(40, eb=30, gas=10, tank=full) == approx({"eb": 30, "gas": 10, "tank": 0}, abs=1e-6)
    assert "shortfall of 15 MWh from 2026-01-05T01:00:00Z to 2026-01-05T03:00:00Z" in rig.reasons
    rig.now_s += HOUR_S
    assert rig.cycle(50, eb=30, gas=10, tank=full) == approx({"eb": 30, "gas": 10, "tank": 10})


def test_a_plan_starts_from_the_measured_level_and_does_not_drain_the_store():
    rig = Rig(make_site(eb=electric(20), gas=gas(), tank=store(100, 20)))
    rig.prices([1] + [30] * 47)
    rig.cycle(5, eb=0, gas=0, tank={"level_mwh": 65})
    assert rig.controller.plan.assets["tank"]["level_mwh"][0] == approx(80)
    rig.now_s += HOUR_S
    rig.cycle(5, eb=5, gas=0, tank={"level_mwh": 60})
    tank = rig.controller.plan.assets["tank"]
    assert tank["level_mwh"][0] + tank["heat_mw"][0] == approx(60)
    assert tank["level_mwh"][-1] > 25  # the day's load of 120 MWh could have emptied it


def test_acknowledging_the_fallback_keeps_the_previous_plan(rig):
    at_hour(rig, 0)
    rig.solver = stalled
    at_hour(rig, 1)
    revision = rig.controller.revision
    rig.send(Acknowledge(Signed("night shift", "seen"), *rig.controller.alarms[0]))
    assert rig.controller.revision > revision
    rig.now_s += 70
    rig.cycle(12, eb=10, gas=2)
    assert rig.controller.plan.status == "previous"
