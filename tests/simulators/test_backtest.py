from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.model.series import Series
from heatpilot.model.time import DAY_S, HOUR_S, parse_time
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.synthetic import synthetic_year
from tests.support.needs import recorded
from tests.support.sites import T0, electric, gas, make_data, make_site, pump, reference_site, store


def run(site, data, start_s, end_s, policy="milp", **keys):
    simulation = Simulation(site, data, start_s, end_s, **keys)
    counts = run_closed_loop(simulation, policy)
    return simulation.record(), counts


def test_the_saving_is_corrected_for_stored_heat():
    # Rules empty the store, and the plan keeps it. Heat always costs 40, so emptying it saves nothing.
    site = make_site(eb=electric(20), gas=gas(), tank=store(initial_mwh=50, end_mwh=50))
    result = backtest(Simulation(site, make_data([40] * 48, 5), T0, T0 + DAY_S)).summary()
    assert result["baseline_cost_eur"] - result["cost_eur"] == approx(-50 * 40)
    assert result["stored_heat_eur_mwh"] == approx(40)
    assert result["saving_eur"] == approx(0, abs=1e-6)


def test_run_times_carry_over_from_plan_to_plan():
    site = make_site({"horizon": "1h"}, hp=pump(min_load=0.5, min_up="3h", min_down="2h"), gas=gas())
    record, _ = run(site, make_data([20, 200, 200, 200, 20, 20], 10), T0, T0 + 6 * HOUR_S)
    assert record.assets["hp"]["heat_mw"] == approx([10, 5, 5, 0, 0, 10])
    assert record.limit_violations == 0


@pytest.mark.parametrize("policy", ["milp", "rules"])
def test_changing_the_future_leaves_earlier_decisions_unchanged(policy):
    site, data = reference_site(), synthetic_year()
    start_s = parse_time("2025-04-10")
    # Nothing from 2025-04-12T22:00Z on is known until its prices come out, at 13:00 CEST that day.
    known_s, changed_s = parse_time("2025-04-12T11:00Z"), parse_time("2025-04-12T22:00Z")

    def changed(name, from_s, factor):
        series = data.series[name]
        return Series(series.edges_s, np.where(series.edges_s[:-1] >= from_s, factor, 1) * series.values)

    other = {
        "price_eur_mwh": changed("price_eur_mwh", changed_s, 9),
        "heat_load_mw": changed("heat_load_mw", known_s, 2),
    }
    flows = [
        run(site, dataset, start_s, start_s + 4 * DAY_S, policy)[0].assets["tank"]["heat_mw"]
        for dataset in (data, replace(data, series={**data.series, **other}))
    ]
    hours = int((known_s - start_s) / HOUR_S)
    assert np.array_equal(flows[0][:hours], flows[1][:hours])
    assert not np.allclose(flows[0][hours:], flows[1][hours:])


@pytest.mark.slow
def test_a_day_at_ten_second_ticks_agrees_with_hourly_ticks():
    site, start_s = reference_site(), parse_time("2016-05-10")
    data = load_data([recorded("helsinki-2016.csv")], site)
    hourly, _ = run(site, data, start_s, start_s + DAY_S)
    fine, counts = run(site, data, start_s, start_s + DAY_S, tick_s=10)
    assert fine.cost_eur == approx(hourly.cost_eur, rel=0.005)
    assert fine.limit_violations == counts.guard_actions == fine.local_control_ticks == 0


@pytest.mark.slow
@pytest.mark.parametrize("year", [2016, 2023])
def test_rules_cost_less_than_leaving_the_store_idle(year):
    site = reference_site()
    data = load_data([recorded(f"helsinki-{year}.csv")], site)
    load, price = data.series["heat_load_mw"], data.series["price_eur_mwh"]
    # Merit order with no store, worked independently: the pump, the electric boiler, and gas at 50.
    rest_mw, idle_eur = load.values.copy(), 0.0
    for capacity_mw, cost in [(300, (price.values + 15) / 3), (400, (price.values + 15) / 0.99)]:
        heat_mw = np.minimum(rest_mw, capacity_mw) * (cost < 50)
        idle_eur, rest_mw = idle_eur + heat_mw @ cost, rest_mw - heat_mw
    idle_eur += 50 * rest_mw.sum()
    record, _ = run(site, data, load.start_s, load.end_s, "rules")
    assert record.cost_eur < idle_eur
    assert record.cost_eur - 50 * record.stored_change_mwh < idle_eur - 400_000


commitment = st.fixed_dictionaries(
    {},
    optional={
        "min_load": st.sampled_from([0.2, 0.6]),
        "start_cost_eur": st.sampled_from([5, 200]),
        "min_up": st.sampled_from(["30min", "3h"]),
        "min_down": st.sampled_from(["45min", "2h"]),
        "ramp_mw_per_min": st.sampled_from([0.05, 2]),
    },
)


@pytest.mark.slow
@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    hp=commitment,
    eb=commitment,
    loss=st.sampled_from([0, 0.02]),
    initial_mwh=st.sampled_from([0, 12, 30]),
    import_mw=st.sampled_from([None, 9]),
    policy=st.sampled_from(["milp", "rules"]),
    tick_s=st.sampled_from([3600, 600]),
    seed=st.integers(0, 99),
)
def test_energy_balances_and_limits_hold(hp, eb, loss, initial_mwh, import_mw, policy, tick_s, seed):
    site = make_site(
        {"horizon": "6h"},
        {"fee_eur_mwh": 5, "import_mw": import_mw, "export_mw": 4},
        hp=pump(**hp),
        eb=electric(**eb),
        gas=gas(),
        tank=store(30, loss_per_hour=loss, initial_mwh=initial_mwh, min_mwh=2),
        pv={"kind": "pv", "capacity_mw": 8},
    )
    random = np.random.default_rng(seed)
    price, load, sun = random.uniform([-40, 0, 0], [150, 40, 900], (24, 3)).T.tolist()
    record, counts = run(
        site, make_data(price, load, irradiance_w_m2=sun), T0, T0 + DAY_S, policy, tick_s=tick_s
    )
    totals = record.totals
    assert sum(a["heat_mw"] for a in record.assets.values()) - totals["dumped_mw"] == approx(load, abs=1e-5)
    drawn_mw = sum(a["electricity_mw"] for a in record.assets.values())
    assert totals["import_mw"] - totals["export_mw"] == approx(drawn_mw, abs=1e-6)
    levels_mwh = record.assets["tank"]["level_mwh"]
    assert levels_mwh.min() >= 0 and levels_mwh.max() <= 30 + 1e-6
    if not loss:
        assert -np.diff(levels_mwh, prepend=initial_mwh) == approx(record.assets["tank"]["heat_mw"], abs=1e-6)
    assert record.violation_examples == ()
    assert counts.fallbacks == counts.guard_actions == record.local_control_ticks == 0
