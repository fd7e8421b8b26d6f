"""The operator page in Chromium."""

import threading
from functools import partial

import pytest

from heatpilot.model.messages.decoded import Telemetry
from heatpilot.model.results.accounts import Saving
from tests.support.control_room import SITE, TOKEN
from tests.support.page import opened
from tests.support.pipe_room import ADVICE, PIPE_SITE, pipe_cycle
from tests.support.sites import T0
from tests.support.trading_room import TRADING_SITE, trade

VIEWER = "a-viewers-token-0123"
ODD_NAME = "<i>&amp;<a href='x'>"


@pytest.mark.slow
def test_the_header_and_the_saving_show_in_the_sites_time(browser, tmp_path):
    with opened(browser, tmp_path, chart=False) as page:  # no control waits for Plotly
        daemon = page.room.daemon
        daemon.ledger.saving = Saving(
            T0 - 3600, T0, 100, 1400, -66, {"capacity_eur": -90, "imbalance_eur": 20}
        )
        page.wait("#headline", "Running: no cover for a trip")  # the pump alone cannot carry the load
        assert "02:00:00" in page.wait("#clock").text and not page.all("#assets button, #orders button")
        page.sign_in(TOKEN)
        page.wait("#saving", "1,234 EUR")

        # Helsinki's clocks skip 03:30 on one day and show it twice on another.
        script = (
            "import('./static/common/words.js').then((w) => arguments[1](w.instants(arguments[0]).length))"
        )
        walls = ("2026-03-29T03:30", "2026-06-01T03:30", "2026-10-25T03:30")
        assert [browser.execute_async_script(script, wall) for wall in walls] == [0, 1, 2]


@pytest.mark.slow
def test_a_viewer_sees_text_as_text_and_no_controls_and_is_told_of_a_freeze(browser, tmp_path, monkeypatch):
    monkeypatch.setenv("HEATPILOT_VIEWER_TOKEN", VIEWER)
    odd_asset = f'[assets."{ODD_NAME}"]\nkind = "heat_store"\ncapacity_mwh = 1\npower_mw = 1\n'
    with opened(browser, tmp_path, SITE + odd_asset) as page:
        page.wait("#headline", "Sign in to see")
        assert not page.all("#assets li")
        page.sign_in(VIEWER)
        page.wait("#assets .name", ODD_NAME)
        page.wait("#alarms li", ODD_NAME)
        page.go("lanes")
        page.wait("#chart .annotation", ODD_NAME[:15])
        assert not page.all("main button:not([data-do=stack]), main a, #assets .name i, #alarms i")

        page.call(partial(setattr, page.room.daemon, "standby", True))
        page.wait("[data-tone=standby] #headline", "STANDBY")

        thaw = threading.Event()
        page.soon(thaw.wait)  # blocks the loop, and leaves its sockets open
        try:
            page.wait("[data-tone=lost] #headline", "NO CONNECTION")
        finally:
            thaw.set()
        page.wait("#headline", "STANDBY")


@pytest.mark.slow
def test_money_is_in_the_sites_currency(browser, tmp_path):
    with opened(browser, tmp_path, 'currency = "DKK"\neur_rate = 7.5\n' + TRADING_SITE) as page:
        page.call(trade, page.room)
        page.wait("#price", "225 DKK/MWh")  # 30 EUR/MWh
        page.wait("#picture", "Price, DKK/MWh")
        assert "EUR" not in page.wait("#room").text
        page.go("lanes")
        page.wait("#chart", "price, DKK/MWh")


@pytest.mark.slow
def test_the_supply_stands_beside_its_curve_with_each_point_and_the_advice(browser, tmp_path):
    with opened(browser, tmp_path, PIPE_SITE, view="lanes") as page:
        page.call(pipe_cycle, page.room, 3600)
        page.wait("#supply tr", "North 74.5 °C 60.0 °C +14.5 K")
        page.wait("#supply dl", "536 m³/h\nlimit 1,000 m³/h")
        page.wait("#supply .course .scatterlayer")
        for _ in range(8):
            page.call(partial(pipe_cycle, page.room, 60, west_supply_c=None))
        page.wait("#supply .tag.alarm", "silent")
        page.wait("#supply .why", "the curve because west is silent")

        page.room.daemon.advice["pipes"] = ADVICE
        page.wait("#supply .advice", "Advised 78.0 °C 69.5 °C")
        assert "4,800 EUR (4,000 to 5,600)" in page.wait("#supply .advice", "<b>Lower it in steps.</b>").text
        page.go("plant")
        assert "pipe " not in page.wait("#assets", "Pipes").get_attribute("textContent")


@pytest.mark.slow
def test_a_fleet_is_told_in_words_on_the_page_and_in_the_status(browser, tmp_path):
    (tmp_path / "fleet.csv").write_text("id,count,equipment\na,1200,smart\nb,800,relay\nc,50,meter\n")
    homes = '[assets.homes]\nkind = "water_heaters"\ntanks = "fleet.csv"\ncold_draw_eur = 3\ncaution = 2\n'
    values = {"electricity_mw": 1, "level_mwh": 20, "wanted_mw": 1, "risk_1_mwh": 5, "tanks": 2050}
    values |= {"silent_tanks": 7, "blocked_tanks": 600, "unreached_tanks": 940, "frozen_sensor_tanks": 4}
    values |= {"scheduled_meters": 45, "rejected_meters": 2, "unconfirmed_meters": 3}
    with opened(browser, tmp_path, SITE + homes, chart=False) as page:
        room = page.room
        room.time_s += 1
        page.call(room.daemon.feed, Telemetry("homes", room.time_s, values))
        page.call(room.cycle)
        page.wait("#alarms li", "commands are not getting through to 940 of its tanks")
        page.wait(".fleet", "heard")
        row = page.wait("#assets [data-key=homes]").get_attribute("textContent")
        status = page.call(room.command, "status").stdout
        metrics = page.call(room.http.get, "/metrics").text
    assert "test is degraded" in status
    for text in (row, status):
        assert "1,200 smart, 800 on blocking relays, 50 on meters' relays" in text
        assert "1,993 of 2,000 heard, 600 blocked, 940 not reached by commands" in text
        assert "45 of 50 meters have confirmed a schedule" in text and "3 unconfirmed, 2 rejected" in text
        assert "4 with a frozen sensor" in text
        assert "counts as 6.00 EUR" in text and "wanted" not in text and "risk" not in text
    assert 'heatpilot_fleet_flagged_tanks{asset="homes",flag="unreached"} 940.0' in metrics
    assert 'heatpilot_fleet_flagged_meters{asset="homes",flag="rejected"} 2.0' in metrics
