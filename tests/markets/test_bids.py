import json
from dataclasses import replace
from datetime import date, datetime
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.optimize import linprog
from typer.testing import CliRunner

from heatpilot.adapters.journal import codec
from heatpilot.cli.main import app
from heatpilot.controller.events import Accepted, JobResult, Refused
from heatpilot.markets.bid_job import BidJob
from heatpilot.markets.bidding import curve, make_bid, problem_in
from heatpilot.model.market.day_ahead import Bid, BidPeriod, Rules
from heatpilot.model.orders import AddDirective, ApproveBid, Signed
from heatpilot.model.series_names import DEFICIT_SPREAD, PRICE
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.look_ahead import bid_from_data
from tests.support.needs import recorded
from tests.support.rig import Rig
from tests.support.sites import REFERENCE_SITE, T0, chp, electric, gas, make_data, make_site, store

BID_TIME, TOMORROW, DAY = T0 + 10 * HOUR_S, T0 + 23 * HOUR_S, date(2026, 1, 6)
SIGNED = Signed("operator", "test")


def trading(market=None, control=None, **assets):
    tables = {"market": {"imbalance": "two_price", **(market or {})}}
    return make_site(
        {"horizon": "48h", **(control or {})}, tables=tables, **(assets or {"eb": electric(), "gas": gas()})
    )


def bidding(site, price=40, load=8):
    rig = Rig(site, BID_TIME)
    rig.prices([price] * 13, start_s=BID_TIME)
    rig.cycle(load, **{name: asset.initial_values() for name, asset in site.assets.items()})
    return rig


def at(period, price):
    return np.interp(price, *np.array(period.points).T)


def assert_valid(points, floor, cap, tick, lot, most_points):
    prices, volumes = np.array(points).T
    assert 2 <= len(points) <= most_points and (prices[0], prices[-1]) == (floor, cap)
    assert (np.diff(prices) > tick / 2).all() and (np.diff(volumes) <= 0).all()
    assert np.allclose(prices / tick, (prices / tick).round(), rtol=0, atol=1e-6)
    assert np.allclose(volumes / lot, (volumes / lot).round(), rtol=0, atol=1e-6)


@pytest.mark.slow
@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.lists(st.tuples(st.floats(-9000, 9000), st.floats(0, 1)), min_size=1, max_size=40),
    st.floats(-500, 0),
    st.floats(1.01, 900),
    st.sampled_from([(0.01, 0.1), (0.1, 1.0), (1.0, 0.001)]),
    st.sampled_from([2, 3, 10, 200]),
)
def test_any_points_become_a_valid_curve_within_the_plants_range(
    pairs, least_mw, most_mw, ticks, most_points
):
    prices, shares = np.array(pairs).T
    rules = Rules(floor_eur_mwh=-600, tick_eur_mwh=ticks[0], tick_mw=ticks[1], max_points=most_points)
    points = curve(prices, least_mw + shares * (most_mw - least_mw), least_mw, most_mw, rules)
    assert_valid(points, -600, 4000, *ticks, most_points)
    assert least_mw - 1e-5 <= points[-1][1] and points[0][1] <= most_mw + 1e-5


@pytest.mark.slow
@settings(derandomize=True, max_examples=6, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([date(2026, 3, 29), date(2026, 6, 1), date(2026, 10, 25)]))
def test_nested_curves_are_valid_and_deliverable_however_the_day_clears(seed, day):
    random, hours = np.random.default_rng(seed), np.arange(24 * 4)
    start_s = T0 + (day - date(2026, 1, 5)).days * 24 * HOUR_S - 3 * 24 * HOUR_S
    load_mw, capacity_mwh = random.uniform(2, 25), random.uniform(5, 80)
    site = trading(
        {"bids": "nested"}, {"step": "15min"}, eb=electric(20), gas=gas(), tank=store(capacity_mwh, 10)
    )
    data = make_data(
        45 + 20 * np.sin(hours / 3.82) + random.normal(0, 8, len(hours)), load_mw, start_s=start_s
    )
    made = bid_from_data(site, data, day)
    assert made.problem is None and len(made.bid.periods) == {3: 92, 6: 96, 10: 100}[day.month]
    for period in made.bid.periods:
        assert_valid(period.points, -500 if day.month == 3 else -600, 4000, 0.01, 0.1, 200)
    steps = len(made.bid.periods)
    level_mwh = made.plan.assets["tank"]["level_mwh"][
        made.plan.grid.index_at(made.bid.periods[0].start_s) - 1
    ]
    for prices in (
        np.full(steps, -600),
        np.full(steps, 4000),
        random.choice([-600, 30, 45, 60, 4000], steps),
    ):
        bought_mw = np.array(
            [at(period, price) for period, price in zip(made.bid.periods, prices, strict=True)]
        )
        # Is there a flow into the tank that takes all of that heat, give or take the rounding?
        filling = np.tril(np.ones((steps, steps))) / 4
        limits = np.r_[np.full(steps, capacity_mwh - level_mwh), np.full(steps, level_mwh)] + 1e-4
        bounds = [(max(mw - 0.051 - load_mw, -10), 10) for mw in bought_mw]
        assert linprog(np.zeros(steps), np.vstack([filling, -filling]), limits, bounds=bounds).status == 0


def test_a_boiler_buys_below_the_cost_of_gas_and_not_above():
    (bid,) = bidding(trading()).seen(Bid)
    assert {(at(p, -500), at(p, 45), at(p, 56), at(p, 4000)) for p in bid.periods} == {(8, 8, 0, 0)}
    (fixed,) = bidding(trading({"bids": "fixed"})).seen(Bid)
    assert {period.points for period in fixed.periods} == {((-500, 8), (4000, 8))}


def test_a_bid_from_data_expects_the_imbalance_prices_of_the_past_and_no_later_ones():
    def spread_eur_mwh(past, later):
        up = [40 + past] * (3 * 24 + 10) + [40 + later] * 62
        prices = {"price_up_eur_mwh": up, "price_down_eur_mwh": 40}
        data = make_data([40] * len(up), 8, start_s=T0 - 3 * 24 * HOUR_S, **prices)
        return set(bid_from_data(trading(), data, DAY).plan.series[DEFICIT_SPREAD])

    assert spread_eur_mwh(past=30, later=500) == {30}
    assert spread_eur_mwh(past=0, later=500) == {1}  # least_spread_eur_mwh


def test_a_curve_counts_the_tax_and_each_hours_fee():
    # Gas heat costs 50. With a tax of 10 the boiler pays below 40, and below 20 while a fee of 20 holds.
    tables = {
        "market": {"imbalance": "two_price"},
        "electricity": {"fees": [{"eur_mwh": 20, "from_h": 7, "to_h": 22}]},
    }
    site = make_site({"horizon": "48h"}, tables=tables, eb=electric(tax_eur_mwh=10), gas=gas())
    (bid,) = bidding(site, price=30).seen(Bid)
    for period in bid.periods:
        by_day = 7 <= datetime.fromtimestamp(period.start_s, site.zone).hour < 22
        assert (at(period, 10), at(period, 30), at(period, 50)) == (8, 0 if by_day else 8, 0)


@pytest.mark.parametrize(("bids", "at_floor_mw"), [("curves", 0), ("nested", -2)])
def test_a_chp_unit_sells_more_as_the_price_rises_and_only_nested_curves_never_stop_it(bids, at_floor_mw):
    # Its heat costs 30 less half the price, and the boiler's 20. It runs at the forecast of 40.
    (bid,) = bidding(trading({"bids": bids}, chp=chp(min_load=0.4), gas=gas(fuel_eur_mwh=20))).seen(Bid)
    assert {(at(p, -500), at(p, 40), at(p, 4000)) for p in bid.periods} == {(at_floor_mw, -4, -4)}


def test_rules_change_on_their_dates():
    market = trading(
        {"rules": [{"from": "2027-01-01", "cap_eur_mwh": 5000.0, "gate_closure": "11:00"}]}
    ).market
    days = [date(2025, 9, 30), date(2026, 5, 28), date(2026, 5, 29), date(2027, 1, 1)]
    assert [(r.period_s, r.floor_eur_mwh, r.cap_eur_mwh) for r in map(market.rules_on, days)] == [
        (3600, -500, 4000), (900, -500, 4000), (900, -600, 4000), (900, -600, 5000),
    ]  # fmt: skip
    assert market.gate_closure_s(days[3]) % 86400 == 10 * HOUR_S
    site = trading({"rules": [{"from": date(2027, 1, 1), "gate_closure": "11:00", "period": "30min"}]})
    assert codec.decode_site(codec.encode_site(site)) == site
    with pytest.raises(ValidationError, match="must divide an hour"):
        trading({"rules": [{"from": "2027-01-01", "period": "7min"}]})


@pytest.mark.parametrize(
    ("points", "words"),
    [
        (((-500, -8), (4000, -8)), "the plant can take 0 to 10"),
        (((-500, 8000), (4000, 8000)), "the plant can take 0 to 10"),
        (((-500, 2), (4000, 2)), "and the plan 8"),
        (((-500, 0), (4000, 8)), "its purchase does"),
        (((-500, 8.03), (4000, 8.03)), "not on the ticks"),
        (((0, 8), (4000, 8)), "does not run from -500"),
        (((-500, np.nan), (4000, 0)), "finite"),
    ],
)
def test_a_wrong_bid_is_stopped_with_an_alarm(points, words):
    rig = bidding(trading())
    (bid_job,), (bid,) = rig.seen(BidJob), rig.seen(Bid)
    wrong = replace(bid, periods=(*bid.periods[:-1], BidPeriod(bid.periods[-1].start_s, points)))
    assert problem_in(bid, bid_job.snapshot, bid_job.plan, DAY) is None
    assert not [effect for effect in rig.send(JobResult(bid_job, wrong)) if isinstance(effect, Bid)]
    rig.cycle()
    assert "is not sent" in rig.reasons and words in rig.reasons


def test_a_curve_by_rules_passes_through_the_plan_though_a_cheaper_day_buys_less():
    job = bidding(trading()).seen(BidJob)[0]
    plan = replace(job.plan, status="rules")

    def other(more_eur_mwh, share):
        eb = {**plan.assets["eb"], "electricity_mw": share * plan.assets["eb"]["electricity_mw"]}
        series = {**plan.series, PRICE: plan.series[PRICE] + more_eur_mwh}
        return replace(plan, assets={**plan.assets, "eb": eb}, series=series)

    bid = make_bid(job.snapshot, [plan, other(-10, 0.25), other(10, 0)], job.day)
    assert [at(bid.periods[0], price) for price in (30, 40, 50)] == [8, 8, 0]
    assert problem_in(bid, job.snapshot, plan, job.day) is None


def test_if_the_curves_fail_fixed_volumes_go_out():
    rig = bidding(trading())
    (bid,) = rig.send(JobResult(rig.seen(BidJob)[0], "the solver's process crashed"))
    assert {period.points for period in bid.periods} == {((-500, 8), (4000, 8))}


@pytest.mark.parametrize("later_s", [60, 0.3, 0])
def test_a_bid_waits_for_approval_of_that_very_bid(later_s):
    rig = bidding(trading({"approval": True}))
    first = rig.controller.draft.id
    assert rig.seen(Bid) == [] and "waits for approval" in rig.reasons
    rig.now_s += later_s
    rig.send(AddDirective(SIGNED, "outage", "eb", TOMORROW + 8 * HOUR_S, TOMORROW + 14 * HOUR_S))
    rig.cycle(8, eb=8, gas=0)
    assert isinstance(rig.send(ApproveBid(SIGNED, first))[0], Refused)
    accepted, bid, *_ = rig.send(ApproveBid(SIGNED, rig.controller.draft.id))
    assert isinstance(accepted, Accepted) and "approval" not in rig.reasons
    assert [at(period, -500) for period in bid.periods] == [8] * 8 + [0] * 6 + [8] * 10


def test_approval_after_the_gate_is_refused():
    rig = bidding(trading({"approval": True}))
    rig.now_s += HOUR_S
    assert "has closed" in rig.send(ApproveBid(SIGNED, rig.controller.draft.id))[0].reason
    rig.cycle(8, eb=8, gas=0)
    assert "was not approved" in rig.reasons


def test_shadow_mode_drafts_a_bid_and_sends_none():
    rig = bidding(trading(control={"mode": "shadow"}))
    assert rig.controller.draft.state == "shadow" and rig.seen(Bid) == []


@pytest.mark.slow
def test_the_command_writes_json_and_csv_and_does_not_see_the_days_prices(tmp_path):
    lines = recorded("helsinki-2023.csv").read_text().splitlines()
    cut = next(n for n, line in enumerate(lines) if line.startswith("2023-11-23T23"))
    columns = [line.split(",") for line in lines[cut:]]
    (tmp_path / "other.csv").write_text(
        "\n".join([*lines[:cut], *(",".join([c[0], "7", *c[2:4], "5", *c[5:]]) for c in columns)])
    )
    bids = []
    for data in (recorded("helsinki-2023.csv"), tmp_path / "other.csv"):
        words = [
            "bid",
            str(REFERENCE_SITE),
            "--data",
            str(data),
            "--day",
            "2023-11-24",
            "--out",
            str(tmp_path),
        ]
        bids.append(json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)["periods"])
    assert bids[0] == bids[1] and len(bids[0]) == 24
    assert all(a[1] >= b[1] for period in bids[0] for a, b in pairwise(period["points"]))
    assert len((tmp_path / "bid.csv").read_text().splitlines()) == 1 + sum(len(p["points"]) for p in bids[0])
    refused = CliRunner().invoke(app, [*words[:5], "2030-01-01"])
    assert refused.exit_code == 2 and "needs data up to then" in refused.stderr
