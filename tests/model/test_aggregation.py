import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heatpilot.model.series import TimeGrid
from heatpilot.policies.coarsening import clustered, ward_distance, ward_edges
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.simulation import Simulation
from tests.support.planning import check, heat, hold, make_plan
from tests.support.sites import T0, electric, gas, make_data, make_site, store

COARSE = {"fine_horizon": "2h", "far_steps": 3}


def test_the_distance_of_two_small_clusters():
    assert ward_distance(2, [0.5], 3, [17 / 3]) == pytest.approx(64.07, abs=0.005)


def by_sums_of_squares(features, count):
    def spread(first, last):
        return ((features[first:last] - features[first:last].mean(axis=0)) ** 2).sum()

    edges = list(range(len(features) + 1))
    while len(edges) - 1 > count:
        rises = [
            spread(a, c) - spread(a, b) - spread(b, c)
            for a, b, c in zip(edges, edges[1:], edges[2:], strict=False)
        ]
        del edges[1 + int(np.argmin(rises))]
    return edges


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 40), st.integers(1, 45))
def test_it_merges_as_a_search_of_all_pairs_does(seed, rows, count):
    features = np.random.default_rng(seed).normal(size=(rows, 2)).cumsum(axis=0)
    assert ward_edges(features, count).tolist() == by_sums_of_squares(features, count)


def test_a_break_gives_way_last_and_the_weaker_one_first():
    features, breaks = np.array([0.0, 0, 0, 5, 9]), np.array([0.0, 2, 1, 0, 0])
    edges = [ward_edges(features, count, breaks=breaks).tolist() for count in (4, 3, 2, 1)]
    assert edges == [[0, 1, 2, 3, 5], [0, 1, 2, 5], [0, 1, 5], [0, 5]]


def test_units_do_not_matter_and_constants_are_cut_evenly():
    grid = TimeGrid(3600 * np.arange(7.0))
    series = {"small": np.array([0, 0, 1, 1, 1, 1]) / 1000, "large": np.array([5, 5, 5, 5, 5, 9]) * 1000.0}
    assert clustered(grid, series, 3).hours.tolist() == [2, 3, 1]
    assert clustered(grid, {"flat": np.ones(6)}, 3).hours.tolist() == [2, 2, 2]


def test_a_far_end_of_level_stretches_costs_what_the_fine_plan_does():
    price = [40, 45] + [10] * 5 + [90] * 3 + [30] * 4
    assets = {"eb": electric(20), "gas": gas(), "tank": store(end_mwh=50)}
    fine, coarse = (make_plan(make_site(control, **assets), price, 10) for control in (None, COARSE))
    assert coarse.grid.hours.tolist() == [1, 1, 5, 3, 4]
    check(coarse.cost_eur, fine.cost_eur)


def test_a_far_outage_keeps_its_ends():
    site = make_site(COARSE, eb=electric(min_load=0.5, min_down="2h"), gas=gas())
    plan = make_plan(site, [10] * 14, 10, holds={"eb": (hold(6, 8, None),)})
    assert plan.grid.hours.tolist() == [1, 1, 4, 2, 6]
    check(heat(plan, "eb"), [10, 10, 10, 0, 10])


def test_a_coarse_horizon_runs_in_closed_loop():
    control = {"fine_horizon": "6h", "far_steps": 6, "chp_rule": "priority"}
    site = make_site(control, eb=electric(20), gas=gas(), tank=store())
    data = make_data(list(35 + 30 * np.sin(np.arange(120) / 3.82)), 10)
    summary = backtest(Simulation(site, data, T0 + 86400, T0 + 3 * 86400)).summary()
    assert summary["unmet_mwh"] == summary["fallbacks"] == 0 and summary["saving_eur"] > 0
