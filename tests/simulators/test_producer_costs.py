"""Producers with all of their owner's figures, in closed loop on rough twins."""

import numpy as np
import pytest
from pytest import approx

from heatpilot.model.time import HOUR_S
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.rough import flaws_of
from heatpilot.simulators.simulation import Simulation
from tests.simulators.test_rough import Bench
from tests.support.sites import T0, chp, curve, gas, make_data, make_site, pump, store

STARTS = [["0h", 10], ["2h", 40], ["4h", 90]]
POINTS = [[0.2, 0.5], [0.6, 0.6], [1, 0.8]]


def test_a_twin_burns_its_curve_and_pays_for_its_starts_by_the_time_off():
    unit = gas(10, 10, min_load_mw=2, efficiency=POINTS, upkeep_eur_mwh=1, start_cost_eur=STARTS)
    bench = Bench(unit, 900)
    for hours, heat_mw in [(1, 4), (1, 0), (1, 8), (3, 0), (1, 10)]:
        bench.run(hours * 3600, heat_mw)
    assert bench.cost_eur == approx((7 + 11.25 + 12.5) * 10 + 22 + (90 + 10 + 40))


@pytest.mark.slow
def test_a_rough_plant_with_every_key_meets_its_load():
    straw = gas(
        10, 10, min_load_mw=2, efficiency=POINTS, upkeep_eur_mwh=1, start_cost_eur=STARTS, min_up="3d"
    )
    site = make_site(
        tables=curve(70),
        straw=straw,
        engine=chp(3, None, 30, heat_efficiency=[[0.5, 0.45], [1, 0.49]], power_to_heat=0.72, min_load=0.5),
        hp=pump(8, [[0, 60, 3], [10, 60, 4], [0, 80, 2], [10, 80, 3]], capacity_mw=[[0, 6], [10, 8]]),
        gas=gas(30, upkeep_eur_mwh=2),
        tank=store(30),
    )
    data = make_data([20, 20, 20, 150, 150, 150] * 8, 18, outdoor_c=5)
    simulation = Simulation(site, data, T0, T0 + 12 * HOUR_S, 300.0, True, flaws=flaws_of(site, "rough", 1))
    run_closed_loop(simulation, "milp")
    run = simulation.record()
    assert run.limit_violations == 0
    assert run.totals["unmet_mw"].sum() == approx(0, abs=1e-6)
    assert run.totals["dumped_mw"].mean() < 0.02 * 18  # a heat meter may be 2 % off
    assert all(run.assets[name]["heat_mw"].max() > 1 for name in ("straw", "engine", "hp"))
    # At 5 °C outdoors and 70 °C supply, the tables give 7 MW at a COP of 3.
    hp, straw = run.assets["hp"], run.assets["straw"]
    assert hp["heat_mw"].max() <= 7 + 1e-6
    assert hp["heat_mw"].sum() / hp["electricity_mw"].sum() == approx(3, rel=0.02)
    fuel_mwh = np.interp(straw["heat_mw"], [0, 2, 6, 10], [0, 4, 10, 12.5]).sum()
    assert straw["running_cost_eur"].sum() == approx(10 * fuel_mwh + straw["heat_mw"].sum() + 90, rel=0.02)
