import math

import pytest
from pytest import approx

from heatpilot.model.messages.decoded import Setpoint
from heatpilot.simulators.simulation import Simulation
from tests.support.sites import T0, chp, curve, electric, gas, make_data, make_site, pump, store


def simulate(site, load, commands, tick_s=3600, price=20, **series):
    """One dict of `heat_mw` setpoints for each tick."""
    end_s = T0 + tick_s * len(commands)
    simulation = Simulation(site, make_data([price] * 48, load, **series), T0, end_s, tick_s)
    for command in commands:
        now_s = simulation.time_s
        for name, value in command.items():
            values = value if isinstance(value, dict) else {"heat_mw": value}
            simulation.receive(Setpoint(name, now_s, now_s + tick_s, "p", 1, values))
        simulation.advance()
    return simulation.record()


def test_money_is_counted_from_what_the_twins_did():
    site = make_site(electricity={"fee_eur_mwh": 10}, hp=pump(start_cost_eur=7), gas=gas(efficiency=0.8))
    # The pump is told 8 and gas 0, so gas balances 4: 4 MWh x 30 + 7 + 5 MWh x 50.
    run = simulate(site, 12, [{"hp": 8, "gas": 0}])
    assert run.cost_eur == approx(120 + 7 + 250)
    assert run.summary()["unmet_mwh"] == run.summary()["local_control_share"] == 0


def test_what_the_balancing_unit_cannot_take_is_unmet_or_dumped():
    run = simulate(make_site(hp=pump(), gas=gas(3)), [12, 6], [{"hp": 5, "gas": 0}, {"hp": 10, "gas": 1}])
    assert run.totals["unmet_mw"] == approx([4, 0])
    assert run.totals["dumped_mw"] == approx([0, 4])


def test_an_expired_setpoint_gives_way_to_local_merit_order():
    run = simulate(make_site(hp=pump(), gas=gas()), 12, [{"hp": 0, "gas": 12}, {}])
    assert run.assets["hp"]["heat_mw"] == approx([0, 10])
    assert run.summary()["local_control_share"] == 0.5


def test_local_control_fills_the_reserve_and_spends_it_in_a_shortfall():
    site = make_site(gas=gas(10), tank=store(initial_mwh=0, reserve_mwh=6))
    run = simulate(site, [6, 6, 6, 17], [{}] * 4)
    assert run.assets["tank"]["level_mwh"] == approx([4, 6, 6, 0])
    assert run.totals["unmet_mw"] == approx([0, 0, 0, 1])


def test_a_setpoint_of_an_older_epoch_or_time_is_ignored():
    simulation = Simulation(make_site(hp=pump(), gas=gas()), make_data([20], 12), T0, T0 + 3600)
    for epoch, time_s, heat_mw in [(2, T0, 3), (1, T0 + 1, 9), (2, T0 - 1, 8)]:
        simulation.receive(Setpoint("hp", time_s, T0 + 3600, "p", epoch, {"heat_mw": heat_mw}))
    simulation.advance()
    assert simulation.record().assets["hp"]["heat_mw"] == approx([3])


@pytest.mark.parametrize("tick_s", [3600, 60])
def test_a_ramp_is_integrated_within_the_tick(tick_s):
    # 0 to 6 MW takes 6 minutes, at a mean of 3 MW: (6 x 3 + 54 x 6) / 60.
    run = simulate(
        make_site(eb=electric(ramp_mw_per_min=1), gas=gas()), 8, [{"eb": 6}] * (3600 // tick_s), tick_s
    )
    assert run.assets["eb"]["heat_mw"] == approx([5.7])


@pytest.mark.parametrize("tick_s", [3600, 900])
def test_an_idle_store_loses_the_same_at_any_tick(tick_s):
    site = make_site(gas=gas(), tank=store(initial_mwh=100, loss_per_hour=0.01))
    run = simulate(site, 5, [{"tank": 0}] * (86400 // tick_s), tick_s)
    assert run.assets["tank"]["level_mwh"][-1] == approx(78.568, abs=1e-3)


@pytest.mark.parametrize(
    ("asset", "commands", "limit"),
    [
        (electric(), [12], "range"),
        (electric(), [math.nan], "range"),
        (electric(min_load=0.5), [2], "minimum load"),
        (electric(min_up="2h"), [5, 0], "minimum up time"),
        (electric(min_down="2h"), [5, 0, 5], "minimum down time"),
        (electric(ramp_mw_per_min=0.05), [10], "ramp"),
        (store(initial_mwh=4), [5], "store level"),
        (store(initial_mwh=96), [-5], "store level"),
        (pump(40), [40], "import limit"),
    ],
)
def test_the_judge_notes_each_broken_limit(asset, commands, limit):
    site = make_site(electricity={"import_mw": 15}, unit=asset, gas=gas())
    run = simulate(site, 50, [{"unit": value} for value in commands])
    assert run.limit_violations == 1
    assert limit in run.violation_examples[0]


def test_local_pv_keeps_the_export_limit_and_a_commanded_one_is_judged():
    site = make_site(electricity={"export_mw": 3}, pv={"kind": "pv", "capacity_mw": 10}, gas=gas())
    run = simulate(site, 5, [{}, {"pv": {"limit_mw": 10}}], irradiance_w_m2=500)
    assert run.totals["export_mw"] == approx([3, 4.5])  # 10 MW x 0.9 x 500/1000
    assert run.limit_violations == 1


def test_seq_orders_setpoints_from_a_clock_that_runs_ahead():
    simulation = Simulation(make_site(hp=pump(), gas=gas()), make_data([20], 12), T0, T0 + 10, 10)
    for seq, heat_mw in ((2, 8), (1, 3)):
        simulation.receive(Setpoint("hp", T0 + 60 + seq, T0 + 180, "p", 1, {"heat_mw": heat_mw}, seq=seq))
    simulation.advance()
    assert simulation.record().assets["hp"]["heat_mw"] == approx([8])


def test_a_chp_gives_nothing_and_burns_nothing_but_its_start_cost_until_it_is_warm():
    site = make_site(chp=chp(min_load=0.4, start_time="90min", start_cost_eur=7), gas=gas())
    run = simulate(site, 10, [{"chp": 10, "gas": 0}] * 3)
    assert run.assets["chp"]["heat_mw"] == approx([0, 2, 10])
    assert run.assets["chp"]["running_cost_eur"] == approx([7, 60, 300])
    assert run.assets["chp"]["electricity_mw"] == approx([0, -1, -5])
    assert simulate(site, 10, [{"chp": 4}, {"chp": 0}]).violation_examples[0].endswith("minimum up time")


def test_a_chps_valves_trade_heat_against_electricity_within_its_fire():
    site = make_site(chp=chp(condensing_power_mw=7, bypass_mw=5), gas=gas())
    valves = [{"condenser_mw": 5}, {"bypass_mw": 3}, {"condenser_mw": 9}]
    run = simulate(site, 20, [{"chp": {"gross_heat_mw": 8, **opened}, "gas": 0} for opened in valves])
    assert run.assets["chp"]["heat_mw"] == approx([3, 11, 0])
    assert run.assets["chp"]["electricity_mw"] == approx([-5, -1, -5.6])
    assert run.limit_violations == 1


def test_local_control_starts_and_stops_a_slow_unit_only_after_a_while():
    site = make_site(chp=chp(min_load=0.4, start_time="1h", condensing_power_mw=7), gas=gas())
    run = simulate(site, [8] * 4 + [3] * 44, [{}] * 7)
    assert run.assets["chp"]["heat_mw"] == approx([0, 0, 8, 8, 3, 0, 0])
    assert run.summary()["dumped_mwh"] == run.summary()["unmet_mwh"] == 0


def test_a_hot_supply_holds_back_a_heat_pump_and_a_tank():
    site = make_site(
        tables=curve(110, return_c=30), hp=pump(max_outlet_c=90), tank=store(top_c=90), gas=gas()
    )
    run = simulate(site, 8, [{"hp": 10, "tank": flow_mw, "gas": 0} for flow_mw in (2, -3)])
    assert run.assets["hp"]["heat_mw"] == approx([6, 9])
    assert run.assets["tank"]["heat_mw"] == approx([0, -3])
