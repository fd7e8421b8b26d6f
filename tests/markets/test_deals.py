from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from heatpilot.accounting.settlement import settlement
from heatpilot.adapters.journal import codec
from heatpilot.adapters.mqtt.codec import Codec
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.controller.core import Controller
from heatpilot.model.market.day_ahead import Outlook
from heatpilot.model.market.offers import ReserveOffer
from heatpilot.model.market.reserves import Activation
from heatpilot.model.market.trades import Trade, TradesAndActivations
from heatpilot.model.orders import AddDirective, Signed
from heatpilot.model.series_names import WOULD_PAY, WOULD_TAKE
from heatpilot.model.time import DAY_S, HOUR_S, parse_time
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from tests.support.planning import check, heat, make_plan, make_snapshot
from tests.support.rig import Rig
from tests.support.sites import T0, chp, electric, gas, make_data, make_site, pump, store

UP, DOWN, SIGNED = "reserve_r_up_mw", "reserve_r_down_mw", Signed("operator", "test")


def selling(product="mfrr", imbalance="none", control=None, reserve=None, **assets):
    keys = {
        "product": product,
        "assets": ["eb"],
        "up_mw": 3,
        "down_mw": 3,
        "price_eur_mw_h": 5,
        **(reserve or {}),
    }
    tables = {"reserves": {"r": keys}, "market": {"imbalance": imbalance}}
    return make_site(
        {"horizon": "48h", **(control or {})}, tables=tables, **(assets or {"eb": electric(), "gas": gas()})
    )


def test_an_hour_of_quarters_is_settled_as_worked_by_hand():
    # 10 MW bought at 50, and 2 more intraday at 44 for the second half. 3 MW sold up at 5, and 2 down at a
    # cleared 7.30. In the third quarter 3 MW are activated.
    series = make_data(
        [50] * 4, 0, 900, position_mw=10,
        price_up_eur_mwh=[50, 80, 90, 50], price_down_eur_mwh=[20, 50, 50, 35],
        reserve_r_up_mw=3, reserve_r_down_mw=2, reserve_r_down_eur_mwh=7.3,
    ).series  # fmt: skip
    deals = TradesAndActivations(
        (Trade("t", T0, T0 + 1800, T0 + 3600, 2, 44),), (Activation("a", "r", T0, T0 + 1800, T0 + 2700, 3),)
    )
    net_mw = np.array([8, 11.5, 9, 13.2])  # against 10, 10, 9 and 12
    # Day-ahead 500, intraday 44, activation -0.75 · 90, capacity -15 - 14.60; then the three imbalances.
    agreed_eur = 500 + 44 - 67.5 - 29.6
    for system, imbalances_eur in (("single_price", -10 + 30 + 10.5), ("two_price", -10 + 30 + 15)):
        rows = settlement(selling(imbalance=system), T0 + 900 * np.arange(5.0), net_mw, series, deals)
        paid_eur = net_mw.sum() / 4 * 50 + sum(
            eur.sum() for name, eur in rows.items() if name.endswith("_eur")
        )
        assert paid_eur == approx(agreed_eur + imbalances_eur, abs=0.005)


@pytest.mark.parametrize(("day", "cost_eur"), [("2023-05-21", 0), ("2023-05-22", 2 * 0.5 * 30)])
def test_imbalances_were_netted_by_the_hour_until_may_2023(day, cost_eur):
    start_s = parse_time(day)
    series = make_data(
        [50], 0, start_s=start_s, position_mw=10, price_up_eur_mwh=80, price_down_eur_mwh=50
    ).series
    site, net_mw = selling(imbalance="two_price"), np.array([12.0, 8, 12, 8])
    assert (
        settlement(site, start_s + 900 * np.arange(5.0), net_mw, series, TradesAndActivations())[
            "imbalance_eur"
        ].sum()
        == cost_eur
    )


def test_the_plan_says_what_it_would_pay_and_take():
    # Gas heat costs 50, and an imbalance 40 either way. At full power more is worth only the surplus price.
    site = make_site(
        {"horizon": "48h"}, tables={"market": {"imbalance": "two_price"}}, eb=electric(), gas=gas()
    )
    outlook = Outlook(np.full(24, 40.0), np.full(24, -40.0))
    plan = Planner().plan(
        "1", replace(make_snapshot(site, [30, 30], 20, position_mw=[6, 10]), outlook=outlook)
    )
    check([plan.series[WOULD_PAY], plan.series[WOULD_TAKE]], [[50, -10], [50, 50]])


def positioned():
    market = {"imbalance": "two_price", "least_spread_eur_mwh": 30}
    rig = Rig(make_site({"horizon": "48h"}, tables={"market": market}, eb=electric(), gas=gas()))
    rig.prices([45] * 48)
    rig.series("position_mw", [6] * 24)
    assert rig.cycle(20, eb=0, gas=20)["eb"] == approx(6)
    return rig


def test_a_trade_moves_the_position_once_and_outlasts_a_restart():
    rig, trade = positioned(), Trade("x1", T0, T0, T0 + 2 * HOUR_S, 3, 41)
    assert Codec("s").decode(Codec("s").encode(trade)) == trade
    assert rig.send(trade) == rig.send(trade) == []
    checkpoint = codec.decode(Checkpoint, codec.encode(rig.controller.checkpoint()))
    for each in (rig, Rig(rig.controller.site, T0, Controller(rig.controller.site, 2, checkpoint))):
        each.now_s += 10
        assert each.cycle(20, eb=6, gas=14)["eb"] == approx(9)
        assert each.controller.plan.to_json()["market"]["position_mw"][1:25] == [9, *[6] * 22, None]
    assert "check the unit" in rig.send(replace(trade, id="kw", buy_mw=3000))[0].reason
    assert "out of order" in rig.send(replace(trade, time_s=T0 - 1))[0].reason


def test_an_outage_after_the_gate_shows_the_imbalance_to_expect():
    rig = positioned()
    rig.send(AddDirective(SIGNED, "outage", "eb", T0 + 8 * HOUR_S, T0 + 14 * HOUR_S))
    rig.cycle()
    assert "36 MWh long from 2026-01-05T08:00:00Z to 2026-01-05T14:00:00Z" in rig.reasons


def test_a_boiler_is_planned_within_what_it_has_sold():
    plan = make_plan(selling(), [-100, 500], 20, **{UP: 3, DOWN: 2})
    check(heat(plan, "eb"), [8, 3])


def test_a_store_keeps_room_and_heat_for_a_full_activation():
    site = selling(reserve={"duration": "2h"}, eb=electric(), tank=store(20, 10, initial_mwh=10, end_mwh=0))
    plan = make_plan(site, [-100] * 6 + [500] * 12, 5, **{UP: 3, DOWN: 2})
    levels_mwh = plan.assets["tank"]["level_mwh"]
    check([levels_mwh.min(), levels_mwh.max()], [2 * 3, 20 - 2 * 2])
    check(plan.series["r/lacking_up_mw"], 0)


def test_a_chp_unit_keeps_room_to_generate_more():
    site = selling(reserve={"assets": ["chp"]}, chp=chp(min_load=0.2), gas=gas())
    check(heat(make_plan(site, [500, -500], 20, **{UP: 1, DOWN: 2}), "chp"), [10 - 2, 2 + 4])


def holding(site=None, load=20):
    rig = Rig(site or selling(control={"step": "15min"}))
    rig.prices([10] * 48)
    rig.series(UP, [3] * 24)
    rig.series(DOWN, [2] * 24)
    assert rig.cycle(load, eb=8, gas=load - 8) == approx({"eb": 8, "gas": load - 8})
    return rig


def test_the_tracker_leaves_the_headroom_alone_unless_heat_needs_it():
    rig = holding(selling("afrr", eb=electric(), gas=gas(15)))
    rig.now_s += 10
    assert rig.cycle(22, eb=8, gas=12) == approx({"eb": 8, "gas": 14})
    rig.now_s += 10
    assert rig.cycle(24, eb=8, gas=14) == approx({"eb": 9, "gas": 15})


def test_frequency_control_gets_its_band_with_the_setpoint():
    assert holding(selling("fcr_d")).setpoints["eb"].values == approx(
        {"heat_mw": 8, "fcr_up_mw": 3, "fcr_down_mw": 2}
    )


def test_an_activation_acts_in_the_next_cycle_without_the_solver_and_then_ends():
    rig, order = holding(), Activation("a1", "r", T0 + 5, T0 + 5, T0 + 1800, 3, 90.0)
    assert Codec("s").decode(Codec("s").encode(order)) == order
    solver, rig.solver, rig.now_s = rig.solver, None, T0 + 10
    rig.send(order)
    assert rig.cycle(20, eb=8, gas=12) == approx({"eb": 5, "gas": 15})
    checkpoint = codec.decode(Checkpoint, codec.encode(rig.controller.checkpoint()))
    rig = Rig(rig.controller.site, T0 + 1000, Controller(rig.controller.site, 2, checkpoint))
    rig.solver = solver
    assert rig.cycle(20, eb=5, gas=15) == approx({"eb": 5, "gas": 15})
    rig.send(replace(order, time_s=T0 + 1000, up_mw=1))
    assert rig.cycle(20, eb=5, gas=15)["eb"] == approx(7)
    rig.now_s = T0 + 1800
    assert rig.cycle(20, eb=7, gas=13)["eb"] == approx(8) and rig.reasons == ""


def test_an_activation_gives_way_to_heat_and_to_an_operator():
    rig = holding(selling(eb=electric(), gas=gas(15)))
    rig.send(Activation("a1", "r", T0, T0, T0 + HOUR_S, 3))
    rig.now_s += 10
    rig.read("gas", available=False)
    assert (
        rig.cycle(9, eb=5)["eb"] == approx(9) and "a1 is not delivered: the heat comes first" in rig.reasons
    )
    rig = holding()
    rig.send(AddDirective(SIGNED, "override", "eb", None, T0 + HOUR_S, 9.0))
    rig.send(Activation("a1", "r", T0, T0, T0 + HOUR_S, 3))
    assert rig.cycle()["eb"] == 9


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"up_mw": 30}, "and 3 are sold"),
        ({"reserve": "q"}, "no reserve 'q'"),
        ({"end_s": T0 - 1}, "must end after"),
    ],
)
def test_an_activation_beyond_what_was_sold_is_refused(changes, words):
    refusal, verdict = holding().send(replace(Activation("a", "r", T0, T0, T0 + 900, 3), **changes))
    assert words in refusal.reason and verdict.refused and verdict.reason == refusal.reason


def offered(site, price, *commands):
    rig = Rig(site, T0 + 6 * HOUR_S)  # 08:00 in Finland
    rig.prices([price] * 48)
    for command in commands:
        rig.send(command)
    rig.cycle(20, eb=0, gas=20)
    return [offer for offer in rig.seen(ReserveOffer) if offer.of == "capacity"]


def test_only_what_pays_is_offered_in_whole_megawatts_and_not_in_an_outage_or_in_shadow():
    # At 10, a MW held back for going down forgoes 40. At 47 it forgoes 3, and the price asked is 5.
    assert {p[2:4] for p in offered(selling(), 10)[0].periods} == {(3, 0)}
    outage = AddDirective(SIGNED, "outage", "eb", T0 + 31 * HOUR_S, T0 + 37 * HOUR_S)
    (offer,) = offered(selling(reserve={"up_mw": 4.7}), 47, outage)
    assert [p[2:4] for p in offer.periods] == [(4, 3)] * 8 + [(0, 0)] * 6 + [(4, 3)] * 10
    assert Codec("s").decode(Codec("s").encode(offer)) == offer
    assert offered(selling(control={"mode": "shadow"}), 47) == []


def test_a_slow_unit_offers_what_its_ramp_reaches_in_time():
    site = selling(eb=electric(ramp_mw_per_min=0.2), gas=gas())  # 2.5 MW in 12.5 minutes
    assert {p.up_mw for p in offered(site, 10)[0].periods} == {2}


def test_sold_capacity_obliges_energy_bids_at_its_cost():
    bid = holding().seen(ReserveOffer)[-1]
    assert bid.of == "energy" and bid.periods[0].start_s == T0 + 3600
    assert bid.periods[0][2:6] == (
        3,
        2,
        50 + 10,
        10 - 10,
    )  # gas takes over; more is worth no more than it costs


def test_only_electric_producers_can_be_named():
    with pytest.raises(ValidationError, match="'gas' is no heat pump"):
        selling(reserve={"assets": ["gas"]})


def simulation(tick_s=None):
    assets = {"eb": electric(), "hp": pump(9, 3), "gas": gas(), "tank": store()}
    site = selling(imbalance="single_price", reserve={"assets": ["eb", "hp"]}, **assets)
    up, down = ([price] * 30 + [other] + [price] * 65 for price, other in ((47, 300), (47, 47)))
    down[33] = -200
    return Simulation(
        site,
        make_data([47] * 96, 30, price_up_eur_mwh=up, price_down_eur_mwh=down),
        T0,
        T0 + 1.5 * DAY_S,
        tick_s,
    )


@pytest.mark.slow
@pytest.mark.parametrize("tick_s", [None, 300])
def test_the_twins_deliver_what_is_sold_and_are_paid_for_it(tick_s):
    summary = backtest(simulation(tick_s)).summary()
    assert summary["reserve_sold_mw_h"] == approx(13 * 6) and summary["activated_mwh"] == approx(6)
    assert summary["undelivered_mwh"] == summary["reserve_lacking_mw_h"] == summary["unmet_mwh"] == 0
    assert summary["capacity_eur"] == approx(-13 * 6 * 5)
    assert summary["activation_eur"] == approx(-3 * (300 - 47) - 3 * (47 + 200))


@pytest.mark.slow
def test_the_system_operator_notices_a_controller_that_does_not_deliver(monkeypatch):
    monkeypatch.setattr("heatpilot.controller.trading.delivery.Deliverer._orders", lambda *_: [])
    monkeypatch.setattr(
        "heatpilot.model.market.trades.TradesAndActivations.activated_mw",
        lambda _, edges_s, __=None: 0 * edges_s[1:],
    )
    run_closed_loop(run := simulation(), "milp")
    assert run.record().reserves["undelivered_mwh"] == approx(6)


def test_an_activation_leaves_another_reserve_its_room():
    asked = {"up_mw": 5, "down_mw": 5, "price_eur_mw_h": 5}
    reserves = {
        "r": {"product": "mfrr", "assets": ["eb", "hp"], **asked},
        "f": {"product": "fcr_d", "assets": ["eb"], **asked},
    }
    site = make_site(
        {"horizon": "48h"}, tables={"reserves": reserves}, eb=electric(), hp=pump(9, 3), gas=gas()
    )
    rig = Rig(site)
    rig.prices([90] * 48)  # the boiler runs only for what is sold on it
    rig.series(UP, [3] * 24)
    rig.series("reserve_f_up_mw", [4] * 24)
    assert rig.cycle(30, eb=4, hp=9, gas=17) == approx({"eb": 4, "hp": 9, "gas": 17})
    rig.send(Activation("a1", "r", T0, T0, T0 + HOUR_S, 3))
    assert rig.cycle() == approx({"eb": 4, "hp": 0, "gas": 26})
    assert rig.setpoints["eb"].values["fcr_up_mw"] == approx(4)
