"""A pipe network between plans, in closed loop with its twin."""

from dataclasses import replace

import numpy as np
import pytest

from heatpilot.adapters.journal import codec
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.controller.core import Controller
from heatpilot.model.orders import AddDirective, Signed
from heatpilot.model.time import HOUR_S
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.driver import answer
from tests.support.pipe_loop import CURVE_C, PipeLoop, pipe_site
from tests.support.rig import Rig
from tests.support.sites import T0

ROUGH = {"volume_factor": 1.3, "loss_factor": 1.3, "temperature_noise_k": 0.2, "temperature_step_k": 0.5}
# 8.4 MW at a drop of 30 K
READING = {"supply_c": 70, "return_c": 40, "flow_m3_h": 240, "north_supply_c": 66, "west_supply_c": 66}


def planned_at(supply_c, **keys):
    """A rig whose plan holds the supply there, whatever is read."""
    rig = Rig(pipe_site(**keys))
    rig.prices([40] * 24)

    def solver(solve):
        solved = answer(Planner(), solve)
        own = {**solved.plan.assets["pipes"], "supply_c": np.full(len(solved.plan.grid.hours), supply_c)}
        return replace(solved, plan=replace(solved.plan, assets={**solved.plan.assets, "pipes": own}))

    rig.solver = solver
    rig.cycle(8.4, gas=8.4, pipes=READING)
    rig.solver = None
    return rig


def told_after(rig, minutes, **changes):
    """The plant's supply follows its setpoint."""
    told_c = []
    for _ in range(6 * minutes):
        rig.now_s += 10
        supply_c = rig.setpoints["pipes"].values["supply_c"]
        reading = READING | {"supply_c": supply_c} | changes
        rig.read("pipes", **{key: value for key, value in reading.items() if value is not None})
        told_c.append(rig.cycle(reading["flow_m3_h"] * 4.2 / 3600 * (supply_c - 40), gas=8.4)["pipes"])
    return np.array(told_c)


@pytest.mark.slow
def test_a_cold_point_raises_the_supply_at_once_within_the_ramp_and_no_further_than_it_lacks():
    rig = planned_at(70.0)
    assert told_after(rig, 1) == pytest.approx(70)
    told_c = told_after(rig, 50, north_supply_c=58)
    assert np.diff(told_c[:60]) == pytest.approx(6 / 360)
    # It lacks 2 K and is to clear its least by 0.5 K. About nine tenths of a kelvin arrive.
    assert told_c[-60:] == pytest.approx(70 + 2.5 / 0.9, abs=0.3)
    assert not rig.controller.last_cycle.guard_actions


def test_a_flow_at_its_limit_raises_the_supply():
    # By a tenth of the drop.
    assert told_after(planned_at(70.0, max_flow_m3_h=240), 35)[-1] == pytest.approx(73, abs=0.2)


def test_feedback_stops_at_the_hottest_supply():
    rig = planned_at(70.0, max_supply_c=80, ramp_k_per_h=200, critical_points={"north": 78, "west": 60})
    assert told_after(rig, 5).max() == 80


def test_without_one_point_the_other_still_lifts_the_supply_above_the_curve():
    rig = planned_at(70.0, ramp_k_per_h=200, critical_points={"north": 78, "west": 60})
    assert told_after(rig, 8, west_supply_c=None)[-1] == pytest.approx(70 + 12.5 / 0.9, abs=1)


@pytest.mark.parametrize(("kind", "told_c"), [("override", 62), ("outage", CURVE_C)])
def test_an_operator_outranks_the_feedback(kind, told_c):
    rig = planned_at(70.0, ramp_k_per_h=200, critical_points={"north": 78, "west": 60})
    rig.send(AddDirective(Signed("anna", "a test"), kind, "pipes", None, T0 + HOUR_S, 62.0))
    assert told_after(rig, 5)[-1] == told_c


def test_a_meter_may_send_its_point_by_itself():
    rig = Rig(pipe_site())
    rig.read("pipes", supply_c=70, return_c=40, flow_m3_h=240, north_supply_c=66)
    rig.now_s += 5
    assert not rig.read("pipes", west_supply_c=65)
    assert rig.controller.checkpoint().states["pipes"].values["west_margin_k"] == 5


def test_the_rules_stay_on_the_curve_even_with_a_cold_point():
    loop = PipeLoop(6, "rules", site=pipe_site(critical_points={"north": 79})).ran()
    assert loop["told_c"] == pytest.approx(CURVE_C) and (loop["north_margin_k"] < 0).all()
    assert loop["heat_mw"] == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("flaws", [{}, ROUGH], ids=["ideal", "rough"])
def test_it_lowers_the_supply_and_keeps_the_customers_warm(flaws):
    loop = PipeLoop(72, **flaws).ran()
    assert 60 < loop["true_north_supply_c"][-24:].mean() < 63
    assert loop["true_cold_customer_h"].sum() < 2 and not loop["breach"].any()


@pytest.mark.slow
@pytest.mark.parametrize("tick_s", [HOUR_S, 300])
def test_its_own_moves_are_kept_out_of_the_load_and_are_ordered_from_the_boiler(tick_s):
    loop = PipeLoop(10, tick_s=tick_s).ran()
    load_mw = np.repeat(loop.load_mw[:10], HOUR_S // tick_s)
    # Nothing has been learnt yet. Without the estimate, both errors would be as large as the moves.
    moves_mw = np.linalg.norm(loop["true_heat_mw"])
    assert np.linalg.norm(loop["load_mw"] - load_mw) < 0.3 * moves_mw
    assert np.linalg.norm(loop["told_gas_mw"] - loop["true_gas_mw"]) < 0.2 * moves_mw


def test_a_silent_point_sends_it_to_the_curve_and_it_resumes_by_itself():
    def tamper(hour, values):
        return {
            key: value for key, value in values.items() if not (key == "west_supply_c" and 8 <= hour < 16)
        }

    loop = PipeLoop(24, tamper=tamper).ran()
    assert loop["faults"][12] == {"west": "is silent"} and loop["faults"][16] == {}
    assert loop["told_c"][15] == CURVE_C and loop["told_c"][[7, 23]].max() < CURVE_C - 5


@pytest.mark.slow
def test_what_was_learnt_outlasts_a_restart_but_does_not_fill_the_journal():
    loop = PipeLoop(48, **ROUGH)
    learnt = {}

    def restart():
        if loop.hour == 47:
            site, learnt["before"] = loop.controller.site, loop.values
            stored = codec.decode(Checkpoint, codec.encode(loop.controller.checkpoint()), site)
            loop.driver.controller = Controller(site, 2, stored)

    loop.begin_tick = restart
    loop.run()
    pipes = loop.controller.site.assets["pipes"]
    before, after = (pipes.model(values).scales for values in (learnt["before"], loop.values))
    assert after == pytest.approx(before, rel=0.03) and after.min() > 1.1
    assert loop.values["cycles_used"] >= learnt["before"]["cycles_used"] > 0
    assert len(loop.controller.last_cycle.slimmed().inputs.states["pipes"].values) < 60


@pytest.mark.slow
def test_a_supply_thermometer_that_reads_low_does_not_move_the_setpoint():
    true, low = (
        PipeLoop(48, tamper=lambda _, v, k=k: v | {"supply_c": v["supply_c"] - k}).ran() for k in (0, 2)
    )
    assert low["told_c"][-12:].mean() == pytest.approx(true["told_c"][-12:].mean(), abs=0.3)
