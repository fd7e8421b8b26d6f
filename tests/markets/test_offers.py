"""Offers of reserve capacity. Gas heat costs 50 EUR/MWh throughout."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pytest import approx

from heatpilot.forecasts.capacity import CHANCES, level_name
from heatpilot.forecasts.window import make_window
from heatpilot.markets.bidding import markets_due
from heatpilot.markets.offers import capacity_offers
from heatpilot.model.market.day_ahead import day_span_s
from heatpilot.model.market.reserves import DIRECTIONS, lacking_series, sold_series
from heatpilot.model.series import Series
from heatpilot.model.snapshot import Snapshot, initial_states
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.policies.portfolio import Planner
from heatpilot.policies.reserve_supply import supply_with_reserves
from heatpilot.reports.trading.bid import bid_page, bid_text
from heatpilot.simulators.look_ahead import bid_from_data
from tests.support.sites import T0, electric, gas, make_data, make_site, pump, store

NOW_S, DAY = T0 + 6 * HOUR_S, date(2026, 1, 6)  # half an hour before the gate
SPIKY = [1, 1, 1, 1, 1, 100, 400]  # the last two have chances of 6 % and 2 %, so the mean is 14.92


def reserve(product="mfrr", units=("eb",), prices="a", **keys):
    series = {f"{way}_price_series": f"{prices}_eur_mw_h" for way in DIRECTIONS}
    return {"product": product, "assets": list(units), **series, **keys}


def site_with(reserves, control=None, **assets):
    assets = assets or {"eb": electric(), "gas": gas()}
    return make_site({"horizon": "48h", **(control or {})}, tables={"reserves": reserves}, **assets)


def lasting(values):
    return Series.regular(T0 - 8 * DAY_S, HOUR_S, np.resize(np.array(values, dtype=float), 12 * 24))


def known(site, price, load=20, published=None, **forecasts):
    """Each forecast is the levels of a capacity price."""
    own = {}
    for name, levels in forecasts.items():
        levels = np.broadcast_to(levels, len(CHANCES))
        own |= {level_name(f"{name}_eur_mw_h", k): lasting(level) for k, level in enumerate(levels)}
        own[f"{name}_eur_mw_h"] = lasting(levels[2])
    series = {"price_eur_mwh": price, "heat_load_mw": load, **(published or {})}
    return Snapshot(
        site, NOW_S, {n: lasting(v) for n, v in series.items()}, initial_states(site, NOW_S), own=own
    )


def offers(snapshot, planner=None):
    policy = (planner or Planner()).prepare(snapshot.site)
    made = capacity_offers(policy, make_window(snapshot), next(iter(snapshot.site.reserves)), DAY)
    return {offer.reserve: offer for offer in made}


def steps(offer, direction="up"):
    """Of a day whose hours are alike."""
    (only,) = {period.steps(direction) for period in offer.periods}
    return only


@pytest.mark.parametrize("step", ["1h", "15min"])
def test_a_boiler_asks_what_its_forced_heat_costs_beyond_gas(step):
    site = site_with({"r": reserve(up_mw=4, down_mw=3)}, {"step": step})
    (offer,) = offers(known(site, 90, a=10)).values()
    assert steps(offer) == ((4, 40),) and steps(offer, "down") == ((3, 0),)
    (offer,) = offers(known(site, 20, a=10)).values()  # it runs anyway, and room to go down forgoes 30
    assert steps(offer) == ((4, 0),) and steps(offer, "down") == ((3, 30),)


def test_each_provider_is_a_step_and_none_asks_less_than_the_least_price():
    # At 120, the heat pump's MW makes 2 MWh that gas makes for 100, and the boiler's makes 1.
    assets = {"eb": electric(), "hp": pump(6, 2), "gas": gas()}
    for least, expected in ((0, ((3, 20), (5, 70))), (25, ((3, 25), (5, 70))), (80, ((8, 80),))):
        site = site_with({"r": reserve(units=["eb", "hp"], up_mw=8, price_eur_mw_h=least)}, **assets)
        assert steps(offers(known(site, 120, a=30))["r"]) == expected


def test_a_minimum_load_is_in_the_price():
    # To shed 2 MW it must run at 4 + 2, and each MW loses 40.
    site = site_with({"r": reserve(up_mw=2)}, eb=electric(min_load_mw=4), gas=gas())
    ((mw, price),) = steps(offers(known(site, 90, a=10))["r"])
    assert (mw, price) == approx((2, 6 * 40 / 2), abs=0.3)


def test_fcr_n_asks_one_price_for_both_ways():
    (offer,) = offers(known(site_with({"r": reserve("fcr_n", up_mw=4, down_mw=4)}), 90, a=10)).values()
    assert steps(offer) == steps(offer, "down") == ((4, 40),)


def test_a_step_is_neither_smaller_nor_larger_than_the_terms_allow():
    # The heat pump's 0.5 MW at 20 are too few for FCR-D, and one bid is at most 10 MW.
    assets = {"eb": electric(20), "hp": pump(1, 2), "gas": gas()}
    site = site_with({"r": reserve("fcr_d", ["eb", "hp"], up_mw=12)}, **assets)
    assert steps(offers(known(site, 120, a=30))["r"]) == ((6, 70), (6, 70))


def test_a_step_is_costed_at_the_day_ahead_price_to_expect_when_it_clears():
    # It clears only at 60, which is 32 over the mean. The day-ahead forecast follows 35 % of that.
    snapshot = known(site_with({"r": reserve(up_mw=4)}), 90, a=[20] * 4 + [60] * 3)
    today = {"price_eur_mwh": lasting(90).between(T0, day_span_s(DAY)[0])}
    own = {**snapshot.own, "price_eur_mwh": lasting(90)}
    forecast = replace(snapshot, published={**snapshot.published, **today}, own=own)
    assert steps(offers(snapshot)["r"]) == ((4, 40),) and steps(offers(forecast)["r"]) == ((4, 51.2),)


def test_stored_heat_competes_with_heat_that_a_reserve_pays_for():
    # 2 MW of the heat pump's electricity make 4 MW of heat, and earn 30 each.
    snapshot = known(site_with({"r": reserve(units=["hp"], up_mw=2)}, hp=pump(10, 2), gas=gas()), 90, a=30)
    costs, capacities_mw = supply_with_reserves(make_window(snapshot), "main", snapshot.states)
    assert costs[:, 0] == approx([45, 50, 45 - 15]) and capacities_mw[:, 0] == approx([6, 100, 4])


def test_the_gain_from_activation_lowers_the_price():
    # A tenth of it is activated, at 100 over the day-ahead price.
    past = {"afrr_up_share": 0.1, "afrr_up_eur_mwh": 190}
    snapshot = known(site_with({"r": reserve("afrr", up_mw=4)}), 90, published=past, a=10)
    assert steps(offers(snapshot)["r"]) == ((4, 40 - 10),)


@pytest.mark.parametrize(("steady", "expected_mw"), [(45, (4, 6)), (60, (6, 4))])
def test_a_scarce_megawatt_goes_to_the_greater_expected_gain(steady, expected_mw):
    # Over a cost of 40, the spiky price gains 0.06 · 60 + 0.02 · 360 = 10.8, though its mean is below 15.
    site = site_with({"steady": reserve("afrr", up_mw=6), "spiky": reserve(prices="b", up_mw=6)})
    made = offers(known(site, 90, a=steady, b=SPIKY))
    assert [steps(made[name]) for name in site.reserves] == [((mw, 40),) for mw in expected_mw]
    assert markets_due(site, NOW_S) == ["steady"]


def test_an_earlier_gate_asks_what_a_later_one_would_gain_too():
    # Of the boiler's 10 MW, FCR-D could take 6, and gain 15 on each.
    site = site_with({"r": reserve(up_mw=10), "f": reserve("fcr_d", prices="b", up_mw=6)})
    made = offers(known(site, 90, a=45, b=55))
    assert list(made) == ["r"] and steps(made["r"]) == ((4, 40), (6, 55))


def test_a_small_load_limits_the_day_to_what_the_tank_takes():
    # Gas covers an activation, so all of the tank may be filled.
    site = site_with({"r": reserve(up_mw=8)}, eb=electric(), gas=gas(), tank=store(60, 10, initial_mwh=0))
    offer = offers(known(site, 90, load=2, a=SPIKY))["r"]
    assert sum(period.up_mw for period in offer.periods) == 2 * 24 + 60
    assert all(40 <= price <= 90 for period in offer.periods for _, price in period.up_steps)


def test_plans_keep_room_in_the_tank_for_a_day_that_is_not_yet_sold():
    site = site_with({"r": reserve(up_mw=8)}, eb=electric(), gas=gas(), tank=store(60, 10, initial_mwh=30))
    price = [45] * (8 * 24 + 23) + [48] * 73  # by itself, today's would fill the tank by midnight
    plans = (Planner().plan("1", known(site, price, load=2, a=income)) for income in (0, 100))
    levels_mwh = [plan.assets["tank"]["level_mwh"][16] for plan in plans]
    assert levels_mwh == approx([60, 0], abs=1e-3)


@pytest.mark.slow
def test_any_clearing_can_be_delivered():
    reserves = {
        "a": reserve("afrr", ["hp", "eb"], up_mw=5, down_mw=4),
        "m": reserve("mfrr", ["eb"], "b", up_mw=8, down_mw=3),
    }
    assets = {"eb": electric(), "hp": pump(9, 3), "gas": gas(6), "tank": store(40, 8, initial_mwh=20)}
    site, planner, random = site_with(reserves, **assets), Planner(), np.random.default_rng(1)
    edges_s = np.arange(day_span_s(DAY)[0], day_span_s(DAY)[1] + 1, HOUR_S)
    for mean_mw in (1, 4, 10, 20):
        price, load = random.uniform(-20, 150, 24), mean_mw * random.uniform(0.7, 1.2, 24)
        snapshot = known(site, price, load, a=np.sort(random.uniform(0, 90, 7)), b=SPIKY)
        made = offers(snapshot, planner)
        assert sum(p.up_mw + p.down_mw for offer in made.values() for p in offer.periods) > 24
        for chance in (0.3, 0.7, 1.0):
            sold = {
                sold_series(name, way): Series(
                    edges_s,
                    np.array(
                        [
                            sum((mw for mw, _ in p.steps(way) if random.random() < chance), 0.0)
                            for p in offer.periods
                        ]
                    ),
                )
                for name, offer in made.items()
                for way in DIRECTIONS
            }
            plan = planner.plan("1", replace(snapshot, published={**snapshot.published, **sold}))
            lacking = [plan.series[lacking_series(name, way)] for name in reserves for way in DIRECTIONS]
            assert np.max([*lacking, plan.unmet_mw, plan.networks["main"].dumped_mw]) < 1e-4


@pytest.mark.slow
def test_each_gate_is_met_at_its_own_time_and_sees_no_later_price():
    site = site_with({"f": reserve("fcr_d", prices="b", up_mw=10), "r": reserve(up_mw=6)})

    def made(tomorrow):
        wave = np.tile(np.linspace(0, 20, 24), 8)
        prices = {"price": wave + 60, "a": wave + 10, "b": wave + 10}
        for name, price in tomorrow.items():
            prices[name][7 * 24 - 1 :] = price
        series = {f"{name}_eur_mw_h": prices[name] for name in "ab"}
        return bid_from_data(site, make_data(prices["price"], 20, start_s=T0 - 6 * DAY_S, **series), DAY)

    dear, cheap = made({"price": 90, "a": 500, "b": 500}), made({"price": 70, "a": 0})
    assert [(o.reserve, (o.time_s - T0) / HOUR_S) for o in dear.offers] == [("r", 6), ("f", 16)]
    assert dear.offers[0] == cheap.offers[0] and {p.up_mw for p in dear.offers[0].periods} == {6}
    # By the evening, the morning's result and the day-ahead price are known, and its own price is not.
    assert steps(dear.offers[1]) == ((4, 40),) and steps(cheap.offers[1]) == ((10, 20),)
    assert made({"price": 90, "a": 500, "b": 0}).offers == dear.offers
    for shown in (bid_text, bid_page):
        assert "4 at 40.00" in shown(dear.bid, dear.offers, dear.plan, dear.summary(), site.zone)
