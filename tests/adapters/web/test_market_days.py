"""The trader's tables in /api/market. The delivery day began 11 h before NOW_S, at 23:00 UTC."""

import pytest

from heatpilot.controller.events import PlanIfDue
from heatpilot.model.market.reserves import Activation
from heatpilot.model.market.trades import Trade
from heatpilot.model.time import parse_time
from tests.support.control_room import control_room
from tests.support.daemon import in_loop
from tests.support.trading_room import NOW_S, TRADING_SITE, deliver, publish, trade

NOW = 11


async def market(room):
    return (await room.http.get("/api/market")).json()


async def today(room):
    return (await market(room))["days"][1]


def picked(row, *keys):
    return tuple(row[key] for key in keys)


@pytest.mark.parametrize(("lead", "first"), [("1h", NOW + 2), ("0s", NOW + 1)])
@in_loop
async def test_a_trade_is_suggested_only_until_its_gate_and_with_a_result(tmp_path, lead, first):
    site = TRADING_SITE.replace("approval", f'intraday_lead = "{lead}"\napproval')
    async with control_room(tmp_path, site) as room:
        await trade(room)
        _, day, tomorrow = (await market(room))["days"]
        rows = day["position"]
        keys = ("day_ahead_mw", "intraday_mw", "position_mw", "planned_mw", "metered_mw", "difference_mw")
        assert picked(rows[NOW], *keys) == (3, 1, 4, 5, None, 1)
        assert picked(rows[NOW - 1], *keys) == (3, 0, 3, None, None, None)  # the daemon did not run
        # Being short is expected to cost the price and the least spread.
        wanted = {"buy_mw": 2, "limit_eur_mwh": 31}
        assert [row["trade"] for row in rows] == [None] * first + [wanted] * (24 - first)
        assert picked(day["totals"], "position_mwh", "short_mwh", "metered_mwh") == (70, 25, None)
        assert {picked(row, "position_mw", "trade") for row in tomorrow["position"]} == {(None, None)}

        room.daemon.feed(Trade("x2", NOW_S, NOW_S + 5 * 3600, NOW_S + 6 * 3600, 4.5, 20))
        room.daemon.feed(PlanIfDue())
        await room.daemon.solves_done()
        assert (await today(room))["position"][NOW + 5]["trade"] == {"buy_mw": -2.5, "limit_eur_mwh": 29}


@in_loop
async def test_the_past_is_as_it_is_settled_and_a_missing_price_leaves_its_money_unknown(tmp_path):
    async with control_room(tmp_path, TRADING_SITE) as room:
        await trade(room)
        room.daemon.feed(Activation("a", "r", NOW_S, NOW_S, NOW_S + 900, 2))
        await deliver(room, minutes=60, pump_mw=4.5)
        day = await today(room)
        row, (up,) = day["position"][NOW], day["reserves"]
        # 3 + 1 were bought, and 2 MW given up for a quarter of the hour.
        keys = ("activated_mw", "position_mw", "planned_mw", "metered_mw", "difference_mw", "imbalance_eur")
        assert picked(row, *keys) == (-0.5, 3.5, 5, 4.5, 1, None)
        keys = ("sold_mw", "price_eur_mw_h", "is_stand_in", "capacity_income_eur", "activation_income_eur")
        assert picked(up["rows"][NOW], *keys) == (2, 5, True, 10, None)
        assert picked(up["rows"][NOW + 1], *keys) == (2, 5, True, None, None)

        prices = {"price_up_eur_mwh": [70], "price_down_eur_mwh": [30], "reserve_r_up_eur_mwh": [8]}
        await publish(room, NOW_S, **prices)
        day = await today(room)
        (up,) = day["reserves"]
        assert day["position"][NOW]["imbalance_eur"] == day["totals"]["imbalance_eur"] == 1 * (70 - 30)
        assert picked(up["rows"][NOW], *keys) == (2, 8, False, 2 * 8, 0.5 * (70 - 30))
        assert picked(up["totals"], "sold_mwh", "activated_mwh", "capacity_income_eur") == (46, 0.5, 16)
        assert up["totals"]["mean_price_eur_mw_h"] == pytest.approx((22 * 5 + 8) / 23, abs=1e-4)

        await publish(room, NOW_S + 3600, reserve_r_up_mw=[0, 0], reserve_r_up_eur_mwh=[3])
        rows = (await today(room))["reserves"][0]["rows"][NOW + 1 : NOW + 3]
        assert [picked(row, *keys[:3]) for row in rows] == [(0, 3, False), (0, None, False)]


@pytest.mark.slow
@in_loop
async def test_a_draft_is_compared_with_the_last_and_with_the_one_that_was_sent(tmp_path):
    async def redraft(start):
        room.time_s += 60
        await room.post("outage", asset="hp", start=start, for_s=2 * 3600)
        await room.cycle()
        table = (await market(room))["table"]
        keys = ("of", "expected_mwh", "more_eur")
        return [(*picked(each, *keys), len(each["periods"])) for each in table["comparisons"]]

    async with control_room(tmp_path, TRADING_SITE) as room:
        await trade(room)
        table = (await market(room))["table"]
        assert picked(table, "bought_mwh", "sold_mwh", "cost_eur", "comparisons") == (120, 0, 3600, [])
        assert await redraft("2026-01-06T08:00Z") == [("draft", -10, -300, 2)]
        await room.post("approve", id=(await market(room))["bid"]["id"])
        assert await redraft("2026-01-06T12:00Z") == [("sent", -10, -300, 2)]
        assert await redraft("2026-01-06T16:00Z") == [("draft", -10, -300, 2), ("sent", -20, -600, 4)]


@pytest.mark.parametrize(("time", "periods"), [("2026-03-28", [96, 96, 92]), ("2026-10-25", [96, 100, 96])])
@in_loop
async def test_a_day_has_the_periods_of_its_clocks(tmp_path, time, periods):
    async with control_room(tmp_path, TRADING_SITE.replace('"1h"', '"15min"')) as room:
        room.time_s = parse_time(f"{time}T12:00Z")
        days = (await market(room))["days"]
    assert [len(day["position"]) for day in days] == periods
    assert [len(day["reserves"][0]["rows"]) for day in days] == periods
