from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.optimize import linprog

from heatpilot.adapters.mqtt.codec import bid_of
from heatpilot.forecasts.window import make_window
from heatpilot.markets.bid_job import BidJob
from heatpilot.markets.bidding import problem_in
from heatpilot.markets.scenario_bid import scenario_bid
from heatpilot.model.errors import NoPlan
from heatpilot.model.market.day_ahead import Bid, BlockOrder, Exposure, day_span_s
from heatpilot.model.messages.payloads import BidPayload
from heatpilot.model.series import Series
from heatpilot.model.series_names import PRICE
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.policies.portfolio import Planner
from heatpilot.reports.trading.bid import bid_text, write_bid
from heatpilot.simulators.look_ahead import bid_from_data
from heatpilot.simulators.markets.auction import DayAheadAuction
from tests.markets.test_bids import BID_TIME, DAY, TOMORROW, assert_valid, bidding, trading
from tests.support.sites import T0, chp, electric, gas, make_data, store

LOAD = "heat_load_mw"


def from_cases(site, *cases):
    """Each is a weight, and tomorrow's price and load. The first is also the forecast."""
    (job,) = bidding(site, *cases[0][1:]).seen(BidJob)
    window = make_window(job.snapshot)
    later = window.grid.starts_s >= TOMORROW

    def moved(price, load):
        changes = {n: np.where(later, v, window.series[n]) for n, v in ((PRICE, price), (LOAD, load))}
        return replace(window, series={**window.series, **changes})

    weighted = [(weight, moved(price, load)) for weight, price, load in cases]
    return scenario_bid(Planner().prepare(site), window, job.plan, DAY, weighted)


def test_two_scenarios_each_get_their_own_volume_where_the_curve_may_fall():
    # The boiler beats gas at 20, and not at 70.
    bid = from_cases(trading(), (0.5, 20, 8), (0.5, 70, 4))
    assert {period.points for period in bid.periods} == {((-500, 8), (20, 8), (70, 0), (4000, 0))}
    assert bid.exposure == Exposure(0, 0, 0, 0)


def test_two_scenarios_share_a_volume_where_the_dearer_one_needs_more():
    # At 30 it wants 8 MW, and at 20 only 4, but a curve cannot rise. Each MW from 4 to 8 is left over with a
    # chance of 0.46, which costs the spread. It is lacking with a chance of 0.54, which costs the spread, or
    # 20 if gas makes the heat. At a spread of 5, that is 2.3 against 2.7, so it buys 8.
    dear, cheap = (0.54, 30, 8), (0.46, 20, 4)
    bid = from_cases(trading({"least_spread_eur_mwh": 5}), dear, cheap)
    assert {period.points for period in bid.periods} == {((-500, 8), (4000, 8))}
    assert bid.exposure.expected_mwh == pytest.approx(0.46 * 4 * 24)
    assert bid.exposure.expected_eur == pytest.approx(0.46 * 4 * 24 * 5)
    # At 25, it is 11.5 against 10.8, so it buys 4 and gas makes the rest.
    bid = from_cases(trading({"least_spread_eur_mwh": 25}), cheap, dear)
    assert {period.points for period in bid.periods} == {((-500, 4), (4000, 4))}
    assert bid.exposure.expected_mwh == 0


def engine_site(**keys):
    """An hour of the engine's 10 MW of heat and 5 of electricity gains 5 · price - 100 over the boiler."""
    return trading(chp=chp(min_load=1.0, start_cost_eur=600, **keys), gas=gas(fuel_eur_mwh=20))


def position_mw(bid, prices):
    market = engine_site().market
    auction = DayAheadAuction(Series.regular(TOMORROW, HOUR_S, prices), BID_TIME, HOUR_S, market)
    auction.receive(bid, BID_TIME)
    return auction.issues(BID_TIME + 2 * HOUR_S)[0].series.values.tolist()


@pytest.mark.parametrize(
    ("forecast", "break_even"),
    [
        (10, 25),  # it stands, and 24 hours must earn the start: 24 · (5 · 25 - 100) = 600
        (40, 15),  # it runs, and a stop would need a start afterwards: 24 · (5 · 15 - 100) = -600
    ],
)
def test_an_engine_runs_only_if_the_days_price_pays_for_the_run(forecast, break_even):
    (bid,) = bidding(engine_site(), forecast, load=10).seen(Bid)
    assert bid.blocks == (BlockOrder(TOMORROW, TOMORROW + DAY_S, (-5.0,) * 24, break_even),)
    assert position_mw(bid, [break_even - 30] * 12 + [break_even + 31] * 12) == [-5] * 24
    assert position_mw(bid, [break_even - 31] * 12 + [break_even + 30] * 12) == [0] * 24
    assert (bid.exposure.at_floor_mwh, bid.exposure.at_cap_mwh) == (0, 0)
    assert bid_of(BidPayload.model_validate(bid.to_json())) == bid


def test_a_boiler_with_a_start_cost_buys_in_a_block():
    # A day of 10 MW saves 240 · (50 - price), and the start costs 1200.
    (bid,) = bidding(trading(eb=electric(min_load=1.0, start_cost_eur=1200), gas=gas()), 60, 10).seen(Bid)
    assert bid.blocks == (BlockOrder(TOMORROW, TOMORROW + DAY_S, (10.0,) * 24, 45),)
    assert position_mw(bid, [44] * 24) == [10] * 24 and position_mw(bid, [46] * 24) == [0] * 24


def test_engines_that_compete_for_one_load_do_not_both_sell_it():
    engines = {name: chp(min_load=1.0, start_cost_eur=eur) for name, eur in (("a", 600), ("b", 1200))}
    (bid,) = bidding(trading(**engines, gas=gas(fuel_eur_mwh=20)), 10, load=10).seen(Bid)
    assert position_mw(bid, [4000] * 24) == [-5] * 24


def test_a_site_too_large_to_price_a_block_in_time_bids_its_runs_as_planned(monkeypatch):
    monkeypatch.setattr("heatpilot.policies.model_size._SECOND_OF_WHOLE_LP", 1)
    (bid,) = bidding(engine_site(), 40, load=10).seen(Bid)
    assert bid.blocks == () and position_mw(bid, [0] * 24) == [-5] * 24
    assert bid.exposure is not None  # fixed volumes, which follow a failure, have none


def test_a_unit_that_heat_needs_is_no_block():
    (bid,) = bidding(trading(chp=chp(min_load=1.0, start_cost_eur=600)), 40, load=10).seen(Bid)
    assert bid.blocks == () and position_mw(bid, [-500] * 24) == [-5] * 24


def test_a_block_clears_by_the_mean_weighted_with_its_volumes():
    prices = np.array([10.0, 50.0])  # weighted 1 to 3, their mean is 40
    sales = [BlockOrder(0, 7200, (-1, -3), price).clears_at(prices) for price in (39, 41)]
    purchases = [BlockOrder(0, 7200, (1, 3), price).clears_at(prices) for price in (39, 41)]
    assert (sales, purchases) == ([True, False], [False, True])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"buy_mw": (5.0,) * 24}, "the plant can take -5 to 0"),
        ({"buy_mw": (-50.0,) * 24}, "the plant can take -5 to 0"),
        ({"buy_mw": (-5.0, 5.0) * 12}, "either a purchase or a sale"),
        ({"buy_mw": (-5.0,) * 23}, "one for each of its periods"),
        ({"start_s": TOMORROW + HOUR_S, "end_s": TOMORROW + DAY_S + HOUR_S}, "within the day"),
        ({"buy_mw": (-4.99,) * 24}, "not on the ticks"),
        ({"price_eur_mwh": 4001.0}, "not within -500 to 4000"),
        ({"price_eur_mwh": np.nan}, "not finite"),
        ({"price_eur_mwh": -25.0}, "and the plan 0"),
    ],
)
def test_a_wrong_block_is_stopped(changes, words):
    rig = bidding(engine_site(), 10, load=10)
    (job,), (bid,) = rig.seen(BidJob), rig.seen(Bid)
    wrong = replace(bid, blocks=(replace(bid.blocks[0], **changes),))
    assert words in problem_in(wrong, job.snapshot, job.plan, DAY)


def test_without_time_to_solve_there_is_no_plan():
    (job,) = bidding(engine_site(), 10, load=10).seen(BidJob)
    policy = Planner().prepare(job.snapshot.site.with_control(solve_limit_s=0.0))
    with pytest.raises(NoPlan):
        scenario_bid(policy, make_window(job.snapshot), job.plan, DAY)


def test_the_text_and_the_files_show_blocks_and_exposure(tmp_path):
    made = bid_from_data(engine_site(), make_data([10.0] * 72, 10, start_s=T0 - 2 * DAY_S), DAY)
    text = bid_text(made.bid, made.offers, made.plan, made.summary(), made.site.zone)
    assert "sell 120.0" in text and "25.00 EUR/MWh or more" in text and "Expected imbalance: 0.0 MWh" in text
    write_bid(made.bid, made.offers, made.plan, made.summary(), made.site.zone, tmp_path)
    assert "sell 120.0" in (tmp_path / "bid.html").read_text(encoding="utf-8")
    lines = (tmp_path / "blocks.csv").read_text().splitlines()
    assert len(lines) == 25 and lines[0] == "start,block,price_eur_mwh,buy_mw"
    assert [float(x) for x in lines[1].split(",")[1:]] == [1, 25, -5]


def noisy_data(random, day, load_mw, days=14):
    """Until two days after `day` begins."""
    hours = np.arange(24 * (days + 2))
    price = 45 + 20 * np.sin(hours / 3.82) + random.normal(0, 15, days + 2).repeat(24)
    start_s = day_span_s(day)[0] - days * DAY_S
    return make_data(price + random.normal(0, 8, len(hours)), load_mw, start_s=start_s)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "day"), [*enumerate([date(2026, 3, 29), date(2026, 10, 25)])])
def test_however_the_day_clears_the_plant_can_deliver_all_but_the_stated_exposure(seed, day):
    random = np.random.default_rng(seed)
    load_mw, capacity_mwh = random.uniform(2, 15), random.uniform(5, 80)
    site = trading(control={"step": "15min"}, eb=electric(20), gas=gas(), tank=store(capacity_mwh, 10))
    made = bid_from_data(site, noisy_data(random, day, load_mw), day)
    steps = len(made.bid.periods)
    assert made.problem is None and steps == {3: 92, 10: 100}[day.month]
    for period in made.bid.periods:
        assert_valid(period.points, -500 if day.month == 3 else -600, 4000, 0.01, 0.1, 200)
    before_mw = made.plan.total("electricity_mw")[: made.plan.grid.index_at(made.bid.periods[0].start_s)]
    level_mwh = site.assets["tank"].initial_values()["level_mwh"]

    def undelivered_mwh(prices):
        """The least to leave untaken, so that the tank and the load have room for the rest. Gas fills up."""
        bought_mw = np.append(before_mw, made.bid.cleared_mw(prices))
        count = len(bought_mw)
        forecast_mw = made.plan.series[LOAD][:count]
        filling, each, none = np.tril(np.ones((count, count))) / 4, np.eye(count), np.zeros((count, count))
        rows = np.block([[filling, none], [-filling, none], [-each, -each]])
        limits = np.r_[
            np.full(count, capacity_mwh - level_mwh), np.full(count, level_mwh), forecast_mw - bought_mw
        ]
        bounds = [(-min(10, mw), 10) for mw in forecast_mw] + [(0, None)] * count
        return linprog(np.repeat([0, 0.25], count), rows, limits, bounds=bounds).fun

    exposure = made.bid.exposure
    assert undelivered_mwh(np.full(steps, -600)) == pytest.approx(exposure.at_floor_mwh, abs=0.02)
    assert undelivered_mwh(np.full(steps, 4000)) == pytest.approx(exposure.at_cap_mwh, abs=0.02)
    assert undelivered_mwh(random.choice([-600, 30, 45, 60, 4000], steps)) <= exposure.at_floor_mwh + 0.02


@pytest.mark.slow
def test_a_bid_knows_nothing_of_what_follows_it():
    random = np.random.default_rng(1)
    data = noisy_data(random, DAY, 8 + random.normal(0, 1, 16 * 24).cumsum() / 10)

    def changed(name, from_s):
        series = data.series[name]
        return Series(series.edges_s, np.where(series.edges_s[:-1] >= from_s, 3.0, series.values))

    site = trading(eb=electric(20), gas=gas(), tank=store())
    future = {PRICE: changed(PRICE, TOMORROW), LOAD: changed(LOAD, BID_TIME + HOUR_S)}
    past = {**data.series, PRICE: changed(PRICE, TOMORROW - 3 * DAY_S)}
    bid, *others = (
        bid_from_data(site, replace(data, series=s), DAY).bid for s in (data.series, future, past)
    )
    assert others[0] == bid != others[1]


def test_a_fleets_curve_buys_ahead_only_at_the_low_price():
    # With no agent its tanks are the site file's. At -50 they fill at half of their 3 MW; at 400 they wait.
    homes = {"kind": "water_heaters", "count": 1000, "hygiene": "cycle", "cold_draw_eur": 0, "reserve_l": 0}
    site = trading(homes=homes, gas=gas())
    (job,) = bidding(site, 40, 0).seen(BidJob)
    window = make_window(job.snapshot)
    noon = window.grid.starts_s == TOMORROW + 12 * HOUR_S
    prices = (np.where(noon, price, window.series[PRICE]) for price in (-50, 40, 400))
    cases = [(1 / 3, replace(window, series={**window.series, PRICE: each})) for each in prices]
    points = dict(scenario_bid(Planner().prepare(site), window, job.plan, DAY, cases).periods[12].points)
    assert (points[-500], points[4000]) == pytest.approx((1.5, 0), abs=0.1)
