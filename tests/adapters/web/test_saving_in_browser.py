import pytest

from heatpilot.adapters.journal.accounts import keeping_books
from heatpilot.controller.events import TickLength
from heatpilot.model.market.reserves import price_series, sold_series
from heatpilot.model.messages.decoded import SeriesIssue
from heatpilot.model.series import Series
from tests.support.control_room import SITE
from tests.support.daemon import until
from tests.support.page import opened
from tests.support.sites import T0

TRADING = (
    'currency = "DKK"\neur_rate = 7.5\n'
    + SITE.replace('"4h"', '"48h"').replace("[assets.hp]", '[assets.hp]\nlabel = "<b>Sea pump"')
    + '[reserves.m]\nproduct = "mfrr"\nassets = ["hp"]\nup_mw = 4\ndown_mw = 4\nprice_eur_mw_h = 5\n'
)


async def two_hours_with_a_reserve_sold(room):
    async with keeping_books(room.daemon):
        for name, value in ((sold_series("m", "down"), 4), (price_series("m", "down"), 100)):
            room.daemon.feed(SeriesIssue(name, T0, Series.regular(T0, 3600, [value] * 8)))
        room.daemon.feed(TickLength(3600))
        for hour in range(3):
            room.time_s = T0 + 3600 * hour
            await room.cycle()
        await until(lambda: room.daemon.ledger.saving and room.daemon.ledger.saving.end_s == room.time_s)


@pytest.mark.slow
def test_the_saving_holds_the_markets_money_and_opens_into_its_items(browser, tmp_path):
    """In each hour the plant makes all 25 MWh from gas at 50 EUR, and is paid 100 EUR for each of 4 MW.

    Rules would make 10 MWh with the pump, from 5 MWh at 30 EUR. So in two hours gas costs 1000 EUR more,
    electricity 300 less, and the reserve earns 800. Without that, it would be a loss.
    """
    with opened(browser, tmp_path, TRADING, chart=False) as page:
        page.wait("#saving", "None yet")
        page.call(two_hours_with_a_reserve_sold, page.room)
        page.wait("#saving", "Against rule-based control, Mon 5 Jan 2026 02:00 to Mon 5 Jan 2026 04:00")
        page.wait("#saving", "Too short a time to rely on.")
        assert page.wait("#saving .answer", "DKK").text == "750 DKK"
        assert "assumed price" not in page.wait("#saving").text
        page.wait("#saving summary").click()
        sums = ("Money saved +750", "Energy left in store 0", "Saving +750")
        tile, opened_parts = page.wait("#saving").rect, page.wait("#saving details > div").rect
        assert opened_parts["y"] >= tile["y"] + tile["height"] - 1
        assert [row.text for row in page.all("#saving tr")] == [
            *("By item DKK", "Reserve capacity +6,000", "Electricity at the day-ahead price +2,250"),
            *("Fuel -7,500", *sums),
            *("By asset DKK", "Reserve capacity +6,000", "<b>Sea pump +2,250", "Gas -7,500", *sums),
        ]
