import json

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from heatpilot.adapters.mqtt.codec import Codec
from heatpilot.forecasts.window import make_window
from heatpilot.model.errors import NoPlan
from heatpilot.model.messages.decoded import Signal
from heatpilot.policies.portfolio import Planner
from heatpilot.policies.temperature.price_signal import plan_with_signal
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.simulation import Simulation
from tests.support.planning import check, hold, make_plan, make_snapshot, running
from tests.support.rig import Rig
from tests.support.sites import T0, chp, curve, electric, gas, make_data, make_site, pump, store

# 7 MWh/K, so the band of 7 K is 0.49 h of the 100 MW peak.
PIPES = {"kind": "network", "volume_m3": 6000, "ramp_k_per_h": 10, "max_raise_k": 3.5, "max_lower_k": 3.5}
DAY = [10] * 6 + [50] * 6 + [10] * 6 + [50] * 6


def signalled(control=None, heat_mw=100, **keys):
    return make_site(
        control, tables=curve(80), eb=electric(heat_mw), pipes={**PIPES, "policy": "price_signal", **keys}
    )


def test_the_supply_rises_while_heat_is_cheap_and_falls_while_it_is_dear():
    columns = make_plan(signalled(), DAY, 50).assets["pipes"]
    check(columns["penalty"], np.sign(np.array(DAY) - 30))
    # At rest, 4·(0.5 - X) = 5·(1 - exp(-50·X)) gives X = 0.00995, or 3.43 K from the curve.
    check(columns["supply_c"][[5, 11]], [83.43, 76.57], 0.01)
    assert columns["heat_mw"][0] < 0 < columns["heat_mw"][6]


def test_a_flat_price_leaves_the_supply_on_the_curve():
    check(make_plan(signalled(max_lower_k=1), [30] * 24, 50).assets["pipes"]["supply_c"], 80, 1e-3)


def test_the_ramp_and_an_operator_outrank_the_signal():
    supply_c = make_plan(signalled(ramp_k_per_h=1), DAY, 50, holds={"pipes": (hold(12, 24, None),)}).assets[
        "pipes"
    ]["supply_c"]
    check(supply_c[:3], [81, 82, 83])
    assert np.abs(np.diff(supply_c)).max() <= 1 + 1e-6
    check(supply_c[16:], 80)


def test_a_signal_that_would_leave_heat_unmet_is_not_followed():
    plan = make_plan(signalled(heat_mw=50.5, flexibility={"peak_mw": 100}), DAY, 50)
    check(plan.unmet_mw, 0)


def test_if_the_second_pass_fails_the_first_stands():
    site, passes = signalled(), []
    window = make_window(make_snapshot(site, DAY, 50))

    def solve(window, limit_s):
        passes.append(limit_s)
        if len(passes) > 1:
            raise NoPlan("out of time")
        return Planner().prepare(window.snapshot.site).plan("1", window, limit_s)

    plan = plan_with_signal(solve, window)
    assert plan.status == "feasible" and passes[0] == 10 and passes[1] < 20
    check(plan.assets["pipes"]["supply_c"], 80)


@pytest.mark.parametrize("mode", ["auto", "shadow"])
def test_the_penalty_is_published_unless_in_shadow_mode(mode):
    rig = Rig(signalled({"mode": mode}), T0 + 600)
    rig.prices(DAY)
    rig.cycle(50, eb=50, pipes={"supply_c": 80})
    if mode == "shadow":
        assert rig.seen(Signal) == []
        return
    packet = Codec("test").encode(*rig.seen(Signal))
    body = json.loads(packet.payload)
    assert (packet.topic, packet.retain) == ("heatpilot/test/penalty/main", False)
    assert (body["start"], body["step_s"]) == ("2026-01-05T00:00:00Z", 3600)
    assert body["values"][:12] == approx([-1] * 6 + [1] * 6, abs=0.02)
    values = rig.setpoints["pipes"].values
    assert values["offset_k"] == approx(values["supply_c"] - 80) and values["offset_k"] > 0


def test_in_closed_loop_it_saves_on_a_daily_swing_within_every_limit():
    data = make_data(DAY * 6, 50)
    summary = backtest(Simulation(signalled(), data, T0 + 86400, T0 + 4 * 86400)).summary()
    assert summary["limit_violations"] == summary["unmet_mwh"] == summary["guard_actions"] == 0
    # Six cycles of at most 49 MWh, each across 40 EUR/MWh.
    assert 0 < summary["saving_eur"] < 6 * 49 * 40


def test_one_water_has_one_policy():
    with pytest.raises(ValidationError, match="price signal needs"):
        signalled(model="store", max_lower_k=0)
    with pytest.raises(ValidationError, match="already sets the supply"):
        make_site(tables=curve(80), eb=electric(), a=PIPES, b={**PIPES, "policy": "price_signal"})


@pytest.mark.parametrize("step", range(6))
def test_a_dual_is_the_cost_of_one_more_mwh(step):
    site = make_site(
        {"step": "15min", "gap": 0},
        hp=pump(min_load=0.3, start_cost_eur=20),
        chp=chp(min_load=0.4),
        gas=gas(),
        tank=store(3, 4, initial_mwh=1, end_mwh=1, loss_per_hour=0.05),
    )
    price, load = [11, 95, 23, 130, 37, 61], np.array([8.3, 12.1, 27.7, 9.4, 16.9, 23.2])
    known = {"states": {"chp": running(5)}}
    plan = make_plan(site, price, load, **known)
    more = make_plan(site, price, load + 0.04 * (np.arange(6) == step), **known)  # 0.01 MWh
    assert plan.networks["main"].marginal_eur_mwh[step] == approx(
        (more.cost_eur - plan.cost_eur) / 0.01, abs=0.01
    )
