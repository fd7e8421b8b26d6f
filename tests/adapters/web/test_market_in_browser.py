"""The trader's view in Chromium. The site's clocks show 12:00, an hour before the gate."""

import re
from functools import partial

import pytest

from tests.support.control_room import TOKEN
from tests.support.page import opened
from tests.support.trading_room import NOW_S, TRADING_SITE, deliver, publish, trade


def take_pump_out(page, start, hours):
    page.room.time_s += 60
    page.call(partial(page.room.post, "outage", asset="hp", start=start, for_s=hours * 3600))
    page.call(page.room.cycle)


@pytest.mark.slow
def test_a_bid_is_read_approved_and_compared_with_a_new_draft(browser, tmp_path):
    with opened(browser, tmp_path, TRADING_SITE, view="market") as page:
        page.call(trade, page.room)
        tile = page.wait("#bid", "it buys 120.0 MWh, and costs 3,600 EUR").text  # 5 MW all day at 30
        assert "waits for approval" in tile and "Gate closes in 1 h 0 min" in tile
        assert len(page.all("#bid-table tbody tr")) == 24 and not page.all("[data-do=approve]")
        page.wait("#bid-table tbody tr", "03:00 30.00 buy 5.0").click()
        page.wait("#curve-title", "03:00 to 04:00")
        page.wait("#bid-chart svg")
        facts = page.wait("#bid-facts", "Exposure: an imbalance of 0.0 MWh").text
        assert "first draft" in facts and "cannot follow" not in facts and "Sign in as a trader" in tile

        page.sign_in(TOKEN)
        page.wait("[data-do=approve]").click()
        page.wait("#approve", "for Tue 6 Jan 2026, made at 12:00: 24 periods and 0 block orders")
        page.wait("#approve", "to buying 120.0 MWh, net")
        page.fill(reason="looks right\n")
        page.wait("#bid", "Revision 1 was approved by night shift and sent on Mon 5 Jan 2026 12:00")
        page.wait("#sent", "approved by night shift")
        assert page.room.daemon.controller.draft.state == "sent"

        take_pump_out(page, "2026-01-06T08:00Z", 6)
        facts = page.wait("#bid-facts", "Against the sent bid, made at 12:00, it differs in 6 periods").text
        assert "buys 30.0 MWh less, net, and costs 900 EUR less" in facts
        page.wait("#bid-table tbody tr", "10:00 30.00 0 -5.0")
        page.wait("#bid", "It stands")

        page.wait("[data-do=approve]").click()
        take_pump_out(page, "2026-01-06T18:00Z", 1)
        page.wait("#approve", "A newer draft has come")
        page.fill(reason="unseen\n")
        page.wait("#approve .problem", "Refused")
        page.wait("#approve [data-do=close]").click()
        page.room.time_s += 3600
        page.wait("#bid", "A newer draft was not sent")
        assert not page.all("#bid .alarm, [data-do=approve]")


@pytest.mark.parametrize("width", [1280, pytest.param(820, marks=pytest.mark.slow)])
def test_the_position_and_the_reserves_are_in_the_sites_currency_and_fit(browser, tmp_path, width):
    size = browser.get_window_size()
    with opened(
        browser, tmp_path, 'currency = "DKK"\neur_rate = 7.5\n' + TRADING_SITE, view="market"
    ) as page:
        browser.set_window_size(width, 900)
        page.call(trade, page.room)
        page.wait(
            "#intraday", "Buy 2.0 MW\nFor 14:00 to 15:00; its gate closes 13:00. First 0.1 MW below 232.50"
        )
        page.wait("#position tr", "13:00 3.0 0.0 3.0 5.0 \N{EN DASH} short 2.0 \N{EN DASH} Gate closed")
        page.wait("#deals tr", "1.00 307.50")  # 41 EUR/MWh
        page.wait("#bid-table", "Its prices are in EUR")

        page.call(partial(deliver, page.room, minutes=60, pump_mw=4.5))
        page.call(partial(publish, page.room, NOW_S, price_up_eur_mwh=[70], price_down_eur_mwh=[30]))
        page.room.time_s += 60
        page.wait("#position tr", "12:00 3.0 1.0 4.0 5.0 4.5 short 0.5 150")  # 0.5 MWh at 40 EUR more
        page.wait("#reserves tbody tr", "46.0 * 37.50 0.00 75 0").click()  # 2 MW for an hour at 5 EUR
        page.wait("#reserves th", "Energy bid")
        assert re.search(r"^12:00 .*( at |no longer kept)", page.wait("#reserves").text, re.MULTILINE)
        take_pump_out(page, "2026-01-05T18:00Z", 1)  # 3 MW are bought for that hour
        page.wait("#intraday", "The largest: sell 3.0 MW for 20:00 to 21:00")
        page.all("#reserves [data-do=market-day]")[2].click()
        page.wait("#position tr", "No day-ahead result")
        for box in page.all("html, #market .periods"):
            assert box.get_property("scrollWidth") == box.get_property("clientWidth")
    browser.set_window_size(size["width"], size["height"])
