"""Merged steps with each thing that a site may have. Gas heat costs 50 EUR/MWh."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.controller.fleet.pricing import FleetPricing
from heatpilot.forecasts.window import make_window
from heatpilot.markets.bid_job import BidJob, work_out
from heatpilot.markets.bidding import problem_in
from heatpilot.model.assets.producer import Producer
from heatpilot.model.market.reserves import held_column, sold_series
from heatpilot.model.messages.decoded import Signal
from heatpilot.model.series import Series
from heatpilot.model.series_names import COMMITTED, POSITION, PRICE
from heatpilot.model.site.money.peak import Peak
from heatpilot.model.time import DAY_S, HOUR_S, parse_time
from heatpilot.policies.coarsening import coarsened, fine_steps
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.backtest import compare
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.scenarios.case import period_of
from heatpilot.simulators.simulation import Simulation
from tests.markets.test_bids import BID_TIME, at
from tests.markets.test_offers import DAY, known, reserve, steps
from tests.policies.milp.test_water_heaters import FLEET, STATE, planned
from tests.policies.test_price_signal import PIPES, signalled
from tests.policies.test_supply_temperature import town
from tests.policies.test_tariffs import FEBRUARY, finnish, plan_of
from tests.support.consumers import shiftable
from tests.support.needs import ROOT, recorded
from tests.support.planning import check, heat, make_plan, make_snapshot
from tests.support.rig import Rig
from tests.support.sites import T0, curve, electric, gas, make_site, store

NO_END_VALUE = {"objective": {"value_stored_heat": False}}
TRADING = {"market": {"imbalance": "two_price"}}


def far(count, horizon="7d", fine="2h"):
    return {"horizon": horizon, "fine_horizon": fine, "far_steps": count}


@pytest.mark.parametrize(
    ("tables", "hours"),
    [
        ({}, 2),
        (TRADING, 38),  # from 11:00, and a day of 25 hours
        ({"market": {"imbalance": "two_price", "bid_lead": "3h"}}, 40),
        ({"market": TRADING["market"] | {"rules": [{"from": "2026-02-01", "gate_closure": "08:00"}]}}, 42),
        ({"reserves": {"r": reserve(up_mw=4)}}, 43),  # from 06:30 CET
    ],
)
def test_the_fine_part_holds_the_day_that_is_bid_for(tables, hours):
    assert fine_steps(make_site(far(3), tables=tables, eb=electric(), gas=gas())) == hours


def test_a_kind_that_needs_equal_steps_gets_them(monkeypatch):
    monkeypatch.setattr(Producer, "needs_equal_steps", True)
    assert make_plan(make_site(far(2), gas=gas()), [10] * 9, 10).grid.hours.tolist() == [1] * 9


@pytest.mark.parametrize("control", [None, far(4)])
def test_a_run_time_goes_by_the_real_lengths(control):
    # The two cheap hours gain 800, and the four that must follow at 5 MW lose 100 and 200.
    site = make_site(control, eb=electric(min_load=0.5, min_up="6h"), gas=gas())
    plan = make_plan(site, [100, 100, 10, 10, 60, 60, 70, 70] + [100] * 10, 10)
    check(plan.cost_eur, 18 * 500 - 800 + 300)
    assert plan.assets["eb"]["running"] @ plan.grid.hours == approx(6)


def test_a_start_up_takes_its_own_time_of_a_merged_step():
    site = make_site(far(2), eb=electric(start_time="30min", min_load=1), gas=gas())
    plan = make_plan(site, [100] * 12 + [10] * 2, 10)
    assert plan.grid.hours.tolist() == [1, 1, 10, 2]
    check(heat(plan, "eb"), [0, 0, 0, 7.5])


def test_a_unit_may_run_for_a_part_of_a_merged_step():
    plan = make_plan(make_site(far(1), eb=electric(min_load=1), gas=gas()), [10] * 12, 4)
    check(heat(plan, "eb"), [0, 0, 4])
    check(plan.assets["eb"]["running"], [0, 0, 1])


def test_a_change_of_price_is_kept_before_one_of_load():
    # By z-scores alone the load's is the larger: it is clean, and the price has a ripple.
    prices = [40, 40, *[10, 20] * 3, *[90, 100] * 7]
    plan = make_plan(make_site(far(2), eb=electric(), gas=gas()), prices, [5] * 16 + [10] * 6)
    assert plan.grid.hours.tolist() == [1, 1, 6, 14]


def test_a_cheap_spell_soon_is_kept_before_a_slightly_cheaper_one_in_ten_days():
    prices = np.full(302, 90.0)
    prices[26:32], prices[266:272] = 15, 10
    plan = make_plan(make_site(far(3, "14d"), eb=electric(), gas=gas()), prices.tolist(), 10)
    assert plan.grid.hours.tolist() == [1, 1, 24, 6, 270]


def test_a_month_ends_at_an_edge_and_has_its_own_peak():
    # A MW gains 20 an hour, which in January's last six does not pay for it.
    plan = plan_of(finnish({"peak_eur_mw": 1000}, far(2)), FEBRUARY - 6 * HOUR_S, [30] * 30, 10)
    assert plan.grid.hours.tolist() == [1, 1, 4, 24]
    check(heat(plan, "eb"), [0, 0, 0, 10])
    check(plan.cost_eur, 6 * 500 + 24 * 300 + 10 * 1000)


def test_a_metering_window_that_is_partly_merged_keeps_the_peak():
    site, start_s = finnish({"peak_eur_mw": 5e4}, far(1, fine="1h") | {"step": "15min"}), FEBRUARY + 900
    plan = plan_of(site, start_s, [40, 40, 40, 10] + [40] * 11, 10, Peak(start_s, 4, 1.0))
    check(heat(plan, "eb")[3:], 4)


@pytest.mark.parametrize(("hours", "mw"), [(2, 0), (30, 10)])
def test_a_peak_that_must_come_is_used_from_now(hours, mw):
    site = finnish({"peak_eur_mw": 5e4}, far(2), eb=electric(), gas=gas(10))
    plan = plan_of(site, FEBRUARY, [30] * hours, ([10] * 20 + [20] * 10)[:hours])
    check(heat(plan, "eb")[0], mw)


def test_a_position_and_a_sale_beyond_the_fine_part_keep_their_ends():
    site = make_site(far(5), tables=TRADING | {"reserves": {"r": reserve(up_mw=4)}}, eb=electric(), gas=gas())
    published = {
        POSITION: Series.regular(T0 + 50 * HOUR_S, 5 * HOUR_S, [3.0]),
        sold_series("r", "up"): Series.regular(T0 + 60 * HOUR_S, 2 * HOUR_S, [4.0]),
    }
    plan = make_plan(site, [90] * 72, 10, **published)
    assert plan.grid.hours[43:].tolist() == [7, 5, 5, 2, 10]
    check(plan.series[COMMITTED][43:], [0, 1, 0, 0, 0])
    check(plan.assets["eb"][held_column("up")][43:], [0, 0, 0, 4, 0])
    check(plan.cost_eur, 72 * 500 + 8 * 40)
    # With too few steps for that, the most that is sold counts, and a part of a position does not.
    snapshot = make_snapshot(site.with_control(far_steps=1), [90] * 72, 10, **published)
    series = coarsened(make_window(snapshot)).series
    assert (series[sold_series("r", "up")][-1], series[COMMITTED][-1]) == (4, 0)


def changing(before, after):
    """On the third day from T0."""
    return Series(T0 + DAY_S * np.array([-8.0, 2.5, 12.0]), np.array([before, after], dtype=float))


@pytest.mark.parametrize("bids", ["curves", "nested", "fixed"])
@pytest.mark.parametrize(("control", "mw"), [({"horizon": "48h"}, 10), (far(3), 20)])
def test_a_bid_buys_for_the_store_when_later_days_are_dear(bids, control, mw):
    tables = {"market": {"imbalance": "two_price", "bids": bids}} | NO_END_VALUE
    assets = {"eb": electric(20), "gas": gas(), "tank": store(2000, initial_mwh=0, loss_per_hour=1e-4)}
    snapshot, planner = known(make_site(control, tables=tables, **assets), 0, 10), Planner()
    snapshot = replace(snapshot, time_s=BID_TIME, published={**snapshot.published, PRICE: changing(30, 70)})
    plan = planner.plan("1", snapshot)
    bid = work_out(BidJob(snapshot, plan, DAY), planner)
    assert problem_in(bid, snapshot, plan, DAY) is None
    check([at(period, 30) for period in bid.periods], mw, 0.11)


@pytest.mark.parametrize(("control", "asked"), [({"horizon": "48h"}, 40), (far(3), 10)])
def test_an_offer_asks_less_when_its_heat_will_spare_oil(control, asked):
    # Heat that is forced at 90 replaces gas at 50, or is stored against oil at 80.
    tables = {"reserves": {"r": reserve(up_mw=4)}} | NO_END_VALUE
    assets = {"eb": electric(), "gas": gas(20), "oil": gas(100, 80), "tank": store(2000, initial_mwh=0)}
    snapshot, planner = known(make_site(control, tables=tables, **assets), 90, a=60), Planner()
    snapshot = replace(snapshot, published={**snapshot.published, "heat_load_mw": changing(20, 40)})
    (offer,) = work_out(BidJob(snapshot, planner.plan("1", snapshot), DAY, "r"), planner)
    ((mw, price),) = steps(offer)
    assert (mw, price) == approx((4, asked), abs=0.02)


@pytest.mark.parametrize("control", [None, far(3)])
def test_a_load_shifts_no_further_than_it_may(control):
    # Of the dear hours, the first two are served before them and the last two after.
    site = make_site(control, load=shiftable("2h"), gas=gas())
    plan = make_plan(site, [10] * 6 + [90] * 8 + [10] * 6, 0, electric_load_mw=1)
    check(plan.cost_eur, 16 * 10 + 4 * 90)


@pytest.mark.parametrize(("hours", "mwh"), [(2, 2), (12, 4)])
def test_a_load_is_served_early_before_a_dear_far_end(hours, mwh):
    site = make_site(far(1), load=shiftable("2h"), gas=gas())
    plan = make_plan(site, ([10] * 2 + [90] * 10)[:hours], 0, electric_load_mw=1)
    check(plan.assets["load"]["electricity_mw"][:2].sum(), mwh)


@pytest.mark.parametrize("control", [None, far(2)])
def test_a_network_is_charged_for_a_dear_far_end(control):
    site = make_site(
        control,
        tables=curve(80) | NO_END_VALUE,
        eb=electric(100),
        pipes=PIPES | {"max_lower_k": 0, "model": "store"},
    )
    plan = make_plan(site, [10] * 2 + [50] * 4 + [60] * 6, 50)
    check(plan.cost_eur, 50 * (20 + 200 + 360) - site.assets["pipes"].capacity_mwh * 50, 1e-3)


def test_a_price_signal_goes_out_in_equal_steps():
    site = signalled(far(2, "24h", "6h"))
    rig = Rig(site, T0)
    rig.prices([10] * 6 + [50] * 12 + [10] * 6, start_s=T0)
    rig.cycle(50, eb=50, pipes={"supply_c": 80})
    (signal,) = rig.seen(Signal)
    assert np.diff(signal.penalty.edges_s).tolist() == [HOUR_S] * 24
    check(signal.penalty.values[:6], -1)
    assert (signal.penalty.values[6:18] > 0).all()


def test_pipes_keep_equal_steps_for_their_delay():
    # At 15 % of the flow that carries 60 MW over 35 K, the pipe's 1 MWh/K takes 3.9 hours.
    site = town(control=far(3, "24h", "15min") | {"step": "15min", "horizon": "24h"})
    assert fine_steps(site) == 16


def test_pipes_cost_in_merged_steps_what_they_do_in_equal_ones():
    load_mw = [20] * 14 + [30] * 10
    fine, coarse = (make_plan(town(control=c), [50] * 24, load_mw) for c in (None, far(3, fine="6h")))
    assert len(coarse.grid) == 9 and coarse.cost_eur == approx(fine.cost_eur, rel=1e-3)


@pytest.mark.parametrize("control", [None, far(3)])
def test_a_fleet_takes_all_that_it_can_in_a_cheap_far_hour(control):
    state = STATE | {"level_mwh": 10, "floor_mwh": 10}
    tanks = planned([90] * 6 + [5] + [90] * 17, state, control, hot_water_mw=1)
    check(tanks["electricity_mw"][6 if control is None else 3], 4)


def test_a_fleet_heats_now_for_a_dear_far_end_and_not_for_a_cheap_one():
    state = STATE | {"level_mwh": 10, "floor_mwh": 10}
    dear, cheap = (planned([40] * 2 + [later] * 22, state, far(4), hot_water_mw=1) for later in (90, 5))
    check(dear["electricity_mw"][0], 4)
    assert cheap["electricity_mw"][:2].max() < 1.5


def test_tanks_get_two_days_of_prices_from_a_week_s_plan():
    site = make_site(far(3), tanks=FLEET)
    (prices,) = FleetPricing().prices(site, make_plan(site, [25] * 168, 0), {}, T0)
    check(prices.eur_mwh.values, [25] * 48)


@pytest.mark.slow
@pytest.mark.parametrize("example", ["billund-reserves", "billund-network", "everything"])
def test_an_example_runs_with_a_week_ahead(example):
    site = load_site(ROOT / "examples" / f"{example}.toml", {"control.horizon": "7d"})
    start_s = parse_time("2025-05-05")
    data = (
        load_data([recorded("billund-2025.csv"), recorded("dk1-2025.csv")], site)
        if "billund" in example
        else None
    )
    simulation = Simulation(site, period_of(site, data, start_s, DAY_S)[0], start_s, start_s + 14 * HOUR_S)
    counts = run_closed_loop(simulation, "milp")
    summary = compare(simulation, counts, baseline=simulation.record()).summary()
    assert fine_steps(site) < 48 and counts.plans >= 14
    assert summary["fallbacks"] == 0 and summary["unmet_mwh"] == approx(0, abs=1e-3)
