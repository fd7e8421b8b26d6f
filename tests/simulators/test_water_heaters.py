from datetime import datetime

import numpy as np
import pytest

from heatpilot.controller.fleet.agent import FleetAgent
from heatpilot.model.fleet.tanks import OFF, ON, TankCommands
from heatpilot.model.limits import Timing
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.campaign.faults import Fault
from heatpilot.simulators.campaign.link import Sources
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.twins.base import Tick
from heatpilot.simulators.twins.water_heaters import WaterHeatersTwin
from tests.support.sites import T0, make_data
from tests.support.tank_fleets import fleet_site

FIRST = np.array([0])
HOT_C = np.array([67.5])
KWH_PER_K = 290 * 4.2 / 3600


def make_twin(count=1, start_c=None, **keys):
    site = fleet_site(count, **keys)
    twin = WaterHeatersTwin("homes", site.assets["homes"], site)
    if start_c is not None:
        twin.layers.water_c[:] = start_c
    return twin


def tell(twin, state, at_s, for_s, seq=1, delay_s=0.0, late_s=0.0):
    ids = twin.asset.roster.ids
    told = np.full(len(ids), state, dtype=np.int8), np.full(len(ids), delay_s)
    twin.receive(
        TankCommands("homes", "g0", T0 + at_s, T0 + at_s + for_s, 1, seq, ids, *told), T0 + at_s + late_s
    )


def run(twin, from_s, for_s):
    twin.begin(Tick(T0 + from_s, for_s, {}), None)
    return twin.electricity_mw * for_s / 3.6  # kWh


def test_a_draw_leaves_the_top_hot_and_the_element_warms_only_the_cold_water():
    layers = make_twin(start_c=65.0).layers
    assert layers.draw(FIRST, np.array([0.4 * 60 * KWH_PER_K]), 40.0) == 0
    assert (layers.at(0.2)[0], layers.at(0.6)[0]) == pytest.approx((5, 65))
    layers.heat(FIRST, np.array([0.4 * 20 * KWH_PER_K]), HOT_C)
    assert (layers.at(0.2)[0], layers.top_c[0]) == pytest.approx((25, 65))
    assert layers.heat(FIRST, np.array([99.0]), HOT_C) == pytest.approx((0.4 * 42.5 + 0.6 * 2.5) * KWH_PER_K)


def test_a_full_tank_holds_and_loses_what_the_paper_says():
    layers = make_twin(start_c=67.5).layers
    assert layers.heat_kwh == pytest.approx(21.146, abs=1e-3)
    layers.stand(0.1)
    assert (62.5 * KWH_PER_K - layers.heat_kwh) / 0.1 == pytest.approx(0.049875, rel=1e-3)


def test_energy_is_conserved_and_draws_depend_on_neither_commands_nor_tick():
    demands_kwh = []
    for tick_s, held_s in ((3600.0, 1.0), (200.0, 86_400.0)):
        twin = make_twin(20, loss_w_per_k=0.0, draw_l_per_day=500.0)
        tell(twin, OFF, 0, held_s)
        balance_kwh, demand_kwh, cold_draws = 1000 * twin.stored_electricity_mwh, 0.0, 0
        for start_s in np.arange(0, 86_400, tick_s):
            balance_kwh += run(twin, start_s, tick_s) - twin.heat_mw * tick_s / 3.6
            demand_kwh += (twin.heat_mw + twin.unmet_mw) * tick_s / 3.6
            cold_draws += twin.counted["cold_draws"]
        assert balance_kwh == pytest.approx(1000 * twin.stored_electricity_mwh, abs=1e-6)
        demands_kwh.append(demand_kwh)
    assert cold_draws > 100  # 29 kWh are wanted from a tank of 21 that is held off
    assert demands_kwh[0] == pytest.approx(demands_kwh[1])
    assert demands_kwh[0] == pytest.approx(20 * 29.17, rel=0.1)


def test_a_tank_honours_delay_and_expiry_and_ignores_old_commands():
    twin = make_twin(start_c=20.0)
    tell(twin, OFF, 0, 1000, seq=5, delay_s=200)
    tell(twin, ON, 0, 3600, seq=4)
    assert run(twin, 0, 3600) == pytest.approx(3 * (200 + 2600) / 3600)
    tell(twin, OFF, 3000, 500, seq=6, late_s=600)
    assert run(twin, 3600, 3600) == pytest.approx(3)


@pytest.mark.parametrize(
    ("first", "after_s", "breach"),
    [(ON, 200, "minimum on time"), (OFF, 200, "minimum off time"), (ON, 300, None)],
)
def test_it_judges_minimum_times(first, after_s, breach):
    twin = make_twin()
    for seq, (state, at_s) in enumerate(((1 - first, 0), (first, 600), (1 - first, 600 + after_s))):
        tell(twin, state, at_s, 900, seq)
    run(twin, 900, 60)
    assert twin.breach == breach


@pytest.mark.parametrize(
    ("keys", "state", "breaches"),
    [
        ({}, OFF, 1),
        ({}, ON, 0),
        ({"hygiene": "cycle", "disinfect_every": "1d"}, OFF, 1),
        ({"hygiene": "cycle"}, OFF, 0),
    ],
)
def test_it_counts_hygiene_breaches(keys, state, breaches):
    twin = make_twin(start_c=48.0, draw_l_per_day=0.0, **keys)
    tell(twin, state, 0, 1e6)
    run(twin, 0, 25 * 3600)
    assert twin.counted["hygiene_breaches"] == breaches
    if state == ON:  # 7 K at 3 kW
        assert twin.counted["lukewarm_tank_h"] == pytest.approx(7 * KWH_PER_K / 3, abs=1 / 12)


@pytest.mark.slow
def test_the_agent_learns_the_households_and_their_hours_and_remembers_them():
    site, timing = fleet_site(200), Timing(3600, 3600, 7200, 7200)
    twin, agent = make_twin(200), FleetAgent("homes", site.assets["homes"], site)
    drawn_mw, drawn_kwh = np.zeros(24), np.zeros(200)
    for now_s in T0 + 3600 * np.arange(10 * 24):
        agent.take(twin.reports(now_s)[0], now_s)
        level_mwh = agent.inputs(now_s, timing)[-1].values["level_mwh"]
        assert level_mwh == pytest.approx(twin.stored_electricity_mwh, rel=0.06)
        setpoint = Setpoint("homes", now_s, now_s + 7200, "", 1, {"thermostats": 1.0})
        twin.receive(agent.dispatch(setpoint, now_s, timing)[0], now_s)
        twin.begin(Tick(now_s, 3600, {}), None)
        drawn_mw[datetime.fromtimestamp(now_s, site.zone).hour] += twin.heat_mw
        drawn_kwh += np.bincount(*twin.draws.between(now_s, now_s + 3600), 200)
    again = FleetAgent("homes", site.assets["homes"], site, agent.checkpoint())
    assert np.corrcoef(again.learner.habits.shares[:24], drawn_mw)[0, 1] > 0.75
    assert np.corrcoef(again.table.draw_l_per_day, drawn_kwh)[0, 1] > 0.85


@pytest.mark.slow
def test_in_closed_loop_heating_moves_into_cheap_hours():
    prices = ([10.0] * 6 + [60.0] * 18) * 5
    site = fleet_site(50, caution=2 / 3)  # like tanks, still unknown, shift less by default
    simulation = Simulation(site, make_data(prices, [0.0] * len(prices)), T0, T0 + 3 * 86_400)
    result = backtest(simulation).summary()
    assert result["saving_eur"] > 0.1 * result["baseline_cost_eur"]
    assert result["stored_electricity_mwh"] < result["baseline_stored_electricity_mwh"]
    assert (result["hygiene_breaches"], result["limit_violations"], result["fallbacks"]) == (0, 0, 0)


def test_sensor_faults_reach_the_tanks_reports():
    (batch,) = make_twin(2).reports(T0)
    silent, wild = (
        Fault(kind=kind, start_s=T0, end_s=T0 + 60, source="homes", point="level_mwh", size=999.0)
        for kind in ("silent sensor", "wild sensor")
    )
    assert Sources().emit([batch], [silent]) == []
    assert Sources().emit([batch], [wild])[0].temperature_c.tolist() == [999, 999]
