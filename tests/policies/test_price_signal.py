import json

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from heatpilot.adapters.mqtt.codec import Codec
from heatpilot.forecasts.window import make_window
from heatpilot.model.errors import NoPlan
from heatpilot.model.messages.decoded import Signal
from heatpilot.model.physics.pipes import respond
from heatpilot.model.snapshot import AssetState
from heatpilot.policies.portfolio import Planner
from heatpilot.policies.temperature.price_signal import plan_with_signal
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.simulation import Simulation
from tests.support.planning import check, heat, hold, make_plan, make_snapshot, running
from tests.support.rig import Rig
from tests.support.sites import T0, chp, curve, electric, gas, make_data, make_site, pump, store

# 7 MWh/K, so the band of 7 K is 0.49 h of the 100 MW peak.
PIPES = {"kind": "network", "volume_m3": 6000, "ramp_k_per_h": 10, "max_raise_k": 3.5, "max_lower_k": 3.5}
SIGNALLED = {**PIPES, "policy": "price_signal"}
DAY = [10] * 6 + [50] * 6 + [10] * 6 + [50] * 6


def signalled(control=None, heat_mw=100, **keys):
    return make_site(control, tables=curve(80), eb=electric(heat_mw), pipes=SIGNALLED | keys)


def test_the_supply_rises_while_heat_is_cheap_and_falls_while_it_is_dear():
    columns = make_plan(signalled(), DAY, 50).assets["pipes"]
    # Heat borrowed in the last hours would be owed at the same price, so they have no full penalty.
    check(columns["penalty"][:18], np.sign(np.array(DAY[:18]) - 30))
    # At rest, 4·(0.5 - X) = 5·(1 - exp(-50·X)) gives X = 0.00995, or 3.43 K from the curve.
    check(columns["supply_c"][[5, 11]], [83.43, 76.57], 0.01)
    assert columns["heat_mw"][0] < 0 < columns["heat_mw"][6]


def test_the_pipes_take_no_more_than_the_heat_pump_has_room_for():
    # Its heat costs 5 or 45, and it has 2 MW to spare. A kelvin takes 50 / (80 - 35) MW, so that is 1.8 K.
    # A full penalty would send 3.4 K, and gas at 100 would make the rest.
    site = make_site(tables=curve(80, balancing_units=["hp"]), hp=pump(52), gas=gas(48, 100), pipes=SIGNALLED)
    plan = make_plan(site, [10] * 3 + [90] * 9, 50)
    check(heat(plan, "gas"), 0, 0.01)
    check(plan.assets["pipes"]["supply_c"][0], 81.8, 0.01)
    assert -0.5 < plan.assets["pipes"]["penalty"][0] < 0
    # On the curve it costs 50 · (3 · 5 + 9 · 45). The spare 6 MWh are moved, each across 40 EUR.
    check(plan.cost_eur, 21_000 - 6 * 40, 0.01)


def random_case(seed):
    """With a constant COP and no tank, a plan's money and the pipes' level are all that it leaves."""
    random = np.random.default_rng(seed)
    function = {"peak_mw": 100, "k": random.uniform(0.5, 10), "share": random.uniform(0.05, 1)}
    function["mu"] = random.uniform(0.3, 0.7)
    keys = {"flexibility": function, "loss_mw_per_k": random.uniform(0, 0.2), "ramp_k_per_h": 2 + seed % 5}
    units = {"hp": pump(random.uniform(40, 70)), "gas": gas(random.uniform(5, 40), 60)}
    site = make_site({"gap": 0}, tables=curve(80), pipes=SIGNALLED | keys, **units)
    price = random.uniform(0, random.choice([10, 120]), 6).repeat(3).tolist()
    state = AssetState(T0, {"supply_c": 80 + (offset_k := random.uniform(-3, 3)), "level_mwh": 7 * offset_k})
    return site, price, random.uniform(30, 65, 18).tolist(), {"states": {"pipes": state}}


@pytest.mark.parametrize("seed", range(24))
def test_it_never_takes_the_dearer_plan_and_its_penalty_asks_for_the_plan_that_it_takes(seed):
    site, price, load, known = random_case(seed)
    plan = make_plan(site, price, load, **known)
    direct = site.assets["pipes"].model_copy(update={"policy": "direct"})
    held = make_site({"gap": 0}, tables=curve(80), **{**site.assets, "pipes": direct})
    on_curve = make_plan(held, price, load, holds={"pipes": (hold(-1, 99, None),)}, **known)

    def cost_eur(plan):
        left_mwh = plan.assets["pipes"]["level_mwh"][-1]
        marginal = np.where(np.array(load) < site.assets["hp"].heat_mw, np.array(price) / 2, 60)
        return plan.cost_eur - left_mwh * (marginal.mean() if left_mwh > 0 else 60)

    assert plan.unmet_mw.sum() <= on_curve.unmet_mw.sum() + 1e-3
    if plan.unmet_mw.sum() > on_curve.unmet_mw.sum() - 1e-3:
        assert cost_eur(plan) <= cost_eur(on_curve) + 1e-6

    columns, function = plan.assets["pipes"], site.assets["pipes"].flexibility
    now = (known["states"]["pipes"].values["supply_c"] - 76.5) / 7
    followed = respond(function, 0.49, now, columns["penalty"], np.array(load) / 100, np.ones(18))[0]
    short_k = 76.5 + 7 * followed - columns["supply_c"]
    assert np.abs(columns["penalty"]).max() <= 1
    # Only a full penalty may fall short, where the plan returns to the curve faster than the function can.
    assert np.all((np.abs(short_k) < 0.01) | (columns["penalty"] == np.sign(short_k)))


def test_a_function_that_answers_no_penalty_leaves_the_plan_on_the_curve():
    columns = make_plan(signalled(flexibility={"k": 0}), DAY, 50).assets["pipes"]
    check(columns["supply_c"], 80)
    check(columns["penalty"], 0)


def test_a_plan_that_only_seems_cheaper_at_the_curves_cop_is_not_taken():
    # At 80 °C its COP is 4, and at 83.5 °C it is 1. The price has no swing that could pay for that.
    unit = pump(100, [[0, 80, 4], [0, 81, 4], [0, 83.5, 1]], source_c=0)
    plan = make_plan(make_site(tables=curve(80), hp=unit, pipes=SIGNALLED), [40] * 6 + [120] * 18, 50)
    check(plan.assets["pipes"]["supply_c"], 80)
    check(plan.assets["pipes"]["penalty"], 0)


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
    check(plan.assets["pipes"]["penalty"], 0)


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


@pytest.mark.slow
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
        make_site(tables=curve(80), eb=electric(), a=PIPES, b=SIGNALLED)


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
