from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from heatpilot.adapters.journal import codec
from heatpilot.adapters.mqtt.codec import Codec
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.controller.core import Controller
from heatpilot.markets.experience import Experience
from heatpilot.model.market.day_ahead import Bid, BidPeriod, Outlook
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.time import DAY_S, HOUR_S, parse_time
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.simulation import Simulation
from tests.support.planning import check, heat, make_snapshot
from tests.support.rig import Rig
from tests.support.sites import T0, electric, gas, make_data, make_site

BID_TIME = T0 + 10 * HOUR_S  # 11:00 CET
TOMORROW = T0 + 23 * HOUR_S
SUN = {"kind": "pv", "capacity_mw": 10, "series": "pv_mw"}


def trading(imbalance="two_price", control=None, **assets):
    tables = {"market": {"imbalance": imbalance}}
    return make_site({"horizon": "48h", **(control or {})}, tables=tables, **(assets or {"eb": electric(20)}))


def bids_at(now_s, site):
    rig = Rig(site, now_s)
    rig.prices([20] * 48, start_s=now_s)
    rig.cycle(8, eb=0)
    return rig.seen(Bid)


def test_a_bid_is_the_plans_purchase_and_goes_out_in_the_hour_before_the_gate():
    (bid,) = bids_at(BID_TIME, trading())
    assert [period.start_s for period in bid.periods] == [TOMORROW + hour * HOUR_S for hour in range(24)]
    assert {period.points for period in bid.periods} == {((-500, 8), (4000, 8))}  # it has no choice
    assert Codec("x").decode(Codec("x").encode(bid)) == bid
    assert bids_at(BID_TIME - 1, trading()) == bids_at(BID_TIME + HOUR_S, trading()) == []
    assert bids_at(BID_TIME, trading(control={"mode": "shadow"})) == []


@pytest.mark.parametrize(("now", "quarters"), [("2026-03-28T10:00Z", 92), ("2026-10-24T09:00Z", 100)])
def test_a_bid_covers_a_day_on_which_the_clock_changes(now, quarters):
    assert len(bids_at(parse_time(now), trading(control={"step": "15min"}))[0].periods) == quarters


def test_a_horizon_that_cannot_cover_tomorrow_is_refused():
    with pytest.raises(ValidationError, match='set horizon = "48h"'):
        trading(control={"horizon": "24h"})


def test_a_plan_leaves_its_position_only_if_that_pays_at_the_expected_imbalance_price():
    # Gas costs 50. It has bought 6 MW, a deficit costs 8 more, and a surplus earns 5 less.
    outlook = Outlook(np.full(24, 8.0), np.full(24, -5.0))
    site = trading(eb=electric(), gas=gas())
    snapshot = make_snapshot(site, [41, 43, 54, 56, 49], 10, position_mw=[6, 6, 6, 6, np.nan])
    check(heat(Planner().plan("1", replace(snapshot, outlook=outlook)), "eb"), [10, 6, 6, 0, 10])


@pytest.mark.parametrize(
    ("imbalance", "used_mw", "up", "down", "cost_eur"),
    [
        ("single_price", 8, 50, 20, 115),  # 125 for the position, less 0.5 MWh at 20
        ("two_price", 8, 50, 20, 115),
        ("single_price", 8, 80, 50, 85),  # a surplus that helps the grid earns 80
        ("two_price", 8, 80, 50, 100),  # but only the day-ahead price under two prices
        ("two_price", 12, 80, 50, 165),
    ],
)
def test_a_quarter_is_settled_against_its_position(imbalance, used_mw, up, down, cost_eur):
    site = trading(imbalance, {"step": "15min"})
    data = make_data([50] * 48, used_mw, price_up_eur_mwh=up, price_down_eur_mwh=down)
    simulation = Simulation(site, data, BID_TIME, TOMORROW + 900)
    simulation.receive(Bid(BID_TIME, (BidPeriod(TOMORROW, ((0, 20), (100, 0))),)))  # 10 MW at 50
    while not simulation.finished:
        simulation.inputs()
        simulation.receive(
            Setpoint("eb", simulation.time_s, simulation.time_s + 900, "", 1, {"heat_mw": used_mw})
        )
        simulation.advance()
    totals = simulation.record().totals
    assert (totals["position_mw"][-1], totals["cost_eur"][-1]) == approx((10, cost_eur))
    assert not totals["imbalance_eur"][:-1].any()


def test_a_bid_after_the_gate_buys_nothing():
    data = make_data([50] * 48, 8, price_up_eur_mwh=80, price_down_eur_mwh=50)
    simulation = Simulation(trading(), data, BID_TIME, TOMORROW + HOUR_S)
    while not simulation.finished:
        simulation.inputs()
        simulation.advance()
        simulation.receive(Bid(BID_TIME, (BidPeriod(TOMORROW, ((0, 8), (100, 8))),)))
    assert simulation.record().totals["cost_eur"][-1] == approx(8 * 80)


@pytest.mark.parametrize("policy", ["milp", "rules"])
def test_in_closed_loop_an_unforeseen_load_is_an_imbalance(policy):
    data = make_data([50] * 96, [8] * 30 + [11] + [8] * 65, price_up_eur_mwh=80, price_down_eur_mwh=50)
    summary = backtest(Simulation(trading(), data, T0, T0 + 34 * HOUR_S), policy).summary()
    assert summary["imbalance_eur"] == summary["baseline_imbalance_eur"] == approx(3 * 30)


def test_expectations_come_from_days_that_have_passed_and_survive_a_restart():
    site = trading(eb=electric(), sun=SUN)
    up = [50.0] * 30 + [62.0] + [50.0] * 23 + [500.0] * 42
    published = make_data([50] * 96, 8, price_up_eur_mwh=up, price_down_eur_mwh=50).series
    now_s = T0 + 3 * DAY_S
    experience = Experience().updated(published, now_s)
    assert experience.updated(published, now_s + HOUR_S) is experience
    checkpoint = codec.decode(Checkpoint, codec.encode(Checkpoint(experience=experience)))
    outlook = Controller(site, checkpoint=checkpoint).checkpoint().experience.outlook(site, now_s)
    # Hour 6 was regulated by 12 on one of two days. The third day is too recent to count.
    check(outlook.deficit_spread_eur_mwh, [0] * 6 + [6] + [0] * 17)
