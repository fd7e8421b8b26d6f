"""What the page says of an idle unit, a store, a well, and pipes in an outage. Its clocks show 02:00."""

import pytest

from heatpilot.controller.events import PlanIfDue
from heatpilot.model.messages.decoded import SeriesIssue, Telemetry
from heatpilot.model.series import Series
from tests.support.page import opened
from tests.support.pipe_room import PIPE_SITE, READING
from tests.support.sites import T0

# Other heat is the boiler's at 30, then gas at 50. So chips would save 5 * (10 + 3 * 30) = 500 EUR.
ASSETS = """
[assets.chips]
kind = "fuel_boiler"
heat_mw = 5
fuel_eur_mwh = 20
min_load = 0.5
start_cost_eur = 900
[assets.boiler]
kind = "electric_boiler"
heat_mw = 40
[assets.tank]
kind = "heat_store"
capacity_mwh = 10
power_mw = 10
loss_per_hour = 0.01
end_mwh = 0
[assets.well]
kind = "deep_well"
extraction_curve = [[0, 0], [1, 4]]
injection_curve = [[0, 0], [4, 2]]
seasonal_swing_mwh = 0
ground_eur_mwh = 0
"""
READINGS = {
    "site": {"heat_load_mw": 25},
    "hp": {"heat_mw": 10},
    "gas": {"heat_mw": 0},
    "chips": {"heat_mw": 0},
    "boiler": {"heat_mw": 21},
    "tank": {"heat_mw": -10, "level_mwh": 0},
    "well": {"heat_mw": 4, "injection_mw": 0},
    "pipes": READING,
}


async def cycle(room):
    room.time_s += 10
    room.daemon.feed(SeriesIssue("price_eur_mwh", room.time_s, Series.regular(T0, 3600, [30, 90] + [60] * 6)))
    for source, values in READINGS.items():
        room.daemon.feed(Telemetry(source, room.time_s, values))
    await room.post("outage", asset="pipes", end="2026-01-05T06:00Z")
    room.daemon.feed(PlanIfDue())
    await room.daemon.solves_done()
    room.solved()


@pytest.mark.slow
def test_each_asset_is_told_as_the_plan_has_it(browser, tmp_path):
    with opened(browser, tmp_path, PIPE_SITE + ASSETS) as page:
        page.call(cycle, page.room)
        why = "#assets [data-key={}] .why".format
        page.wait(why("pipes"), "In an outage until 08:00, so the supply keeps to the curve.")
        page.wait(why("chips"), "Off: a start costs 900 EUR, and the run would save only 500 EUR.")
        page.wait(why("tank"), "Charging for the price peak at 03:00, when power costs 90.0 EUR/MWh.")
        page.wait(why("well"), "Runs: its heat costs 7.50 EUR/MWh, the cheapest of the available units.")
        assert "10.0 °C" not in page.wait("#assets").get_attribute("textContent")

        plan = page.room.daemon.controller.plan
        assert plan.assets["tank"]["heat_mw"][0] < 0 < plan.assets["tank"]["heat_mw"][1]
        assert page.wait("#next li", "Tank").text.startswith("03:00")
        assert "would cost 90.0 EUR/MWh" in page.wait("#next li", "Boiler").text

        page.go("lanes")
        resting = page.wait("#left-out", "Chips").text
        assert "Well (injection)" in resting and resting.count("Well") == 1
