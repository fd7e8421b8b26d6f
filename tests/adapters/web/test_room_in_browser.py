"""The control room's views in Chromium: what an operator can tell from the screen alone."""

import re
from functools import partial

import pytest

from heatpilot.model.messages.decoded import Telemetry
from heatpilot.model.time import parse_time
from tests.support.browser import console_errors
from tests.support.control_room import SITE, TANK, TOKEN, boilers
from tests.support.page import opened
from tests.support.trading_room import TRADING_SITE, trade

OUT_OF_SIGHT = """return [...document.querySelectorAll(arguments[0])].filter((node) => {
    const box = node.getBoundingClientRect();
    return !box.height || box.top < 0 || box.bottom > innerHeight || box.right > innerWidth;
}).map((node) => node.textContent)"""


def in_module(page, path, expression, *values):
    script = f"import('./static/{path}').then((m) => arguments[{len(values)}]({expression}))"
    return page.browser.execute_async_script(script, *values)


@pytest.mark.slow
def test_the_first_screen_answers_an_operators_questions(browser, tmp_path):
    with opened(browser, tmp_path, SITE + TANK.replace("power_mw = 10", "power_mw = 20")) as page:
        page.resize(1280, 800)
        page.room.time_s += 1
        page.call(partial(page.room.post, "outage", asset="hp", start="2026-01-05T02:00Z", for_s=86400))
        page.call(partial(page.room.cycle, tank={"heat_mw": 0, "level_mwh": 25}))
        # Without gas the tank gives the 15 MW that the pump cannot, so its 25 MWh last 100 minutes.
        assert re.search(r"Safe for (99|100) min\nif Gas trips", page.wait("#heat", "Safe for").text)
        assert "04:00" in page.wait("#next li", "Heat pump: stops").text
        assert "25 MW" in page.wait("#assets li[data-key=gas]").text
        page.wait("#assets li[data-key=tank]", "25 % full")
        page.wait("#picture", "Level: Tank")
        assert not browser.execute_script(OUT_OF_SIGHT, "#heat, #next, #assets li, #picture .xtick")
        assert not re.search(r"_mw|milp|\bhp\b", page.wait("#room").get_attribute("textContent"))

        page.sign_in(TOKEN)
        page.resize(820, 1180)
        page.wait("[data-do=asset]")
        assert min(e.size["height"] for e in page.all("#room button, header button, #tabs a")) >= 44
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 820


@pytest.mark.slow
def test_the_wall_shows_16_units_and_the_time_axis_under_alarms(browser, tmp_path):
    text, readings = boilers(14, 1)
    with opened(browser, tmp_path, SITE + text, view="wall") as page:
        page.room.time_s += 1
        page.call(partial(page.room.cycle, **readings))
        for name in ("boiler_0", "boiler_1", "boiler_2", "boiler_3"):
            tripped = Telemetry(name, page.room.time_s + 1, {"heat_mw": 0}, available=False)
            page.call(page.room.daemon.feed, tripped)
        page.room.time_s += 1
        page.call(page.room.cycle)
        page.wait("#alarms li", "tripped")
        for width, height in ((1920, 1080), (3840, 2160)):
            page.resize(width, height)
            page.wait_until_fitted("#picture svg", "#frame")
            page.wait("#picture .y4tick", "Boiler 13")
            assert len(page.all("#assets li")) == len(page.all("#picture .y4tick")) == 16
            assert not browser.execute_script(OUT_OF_SIGHT, "#assets summary, #picture .xtick, #heat, #next")
            assert not page.all("main button")


@pytest.mark.slow
def test_charts_keep_their_place_when_a_tablet_is_turned(browser, tmp_path):
    with opened(browser, tmp_path, TRADING_SITE) as page:
        page.call(trade, page.room)
        for view, chart in (("market", "#bid-chart"), ("market", "#curve"), ("lanes", "#chart")):
            page.go(view)
            for size in ((1180, 820), (820, 1180)):
                page.resize(*size)
                page.wait_until_fitted(f"{chart} svg", chart)


def test_the_verdict_is_all_is_well_only_if_it_is(browser, tmp_path):
    with opened(browser, tmp_path, chart=False) as page:
        well = page.call(page.room.http.get, "/api/page/now").json() | {"security": {}}
        stale = well["assets"] | {"hp": well["assets"]["hp"] | {"fresh": False}}
        shelved = {"kind": "shortage", "priority": "highest", "shelved": {"id": "a"}, "text": ""}
        cases = {
            "All is well": {},
            "1 order waiting": {"directives": [{"state": "waiting"}]},
            "1 order not met": {"directives": [{"state": "not_met"}]},
            "1 order not carried out": {"directives": [{"state": "not_controlled"}]},
            "Running: 1 order under way": {"directives": [{"state": "moving"}]},
            "Heat will be short": {"shortfall": {"from_s": page.room.time_s + 3600}},
            "Heat is short": {"alarms": [shelved]},
            "No fresh reading from Heat pump": {"assets": stale},
            "No fresh reading of the heat load": {"load_mw": None},
            "On a backup plan": {"rung": "rules"},
            "No plan": {"plan": None},
        }
        page.wait("#assets li")
        states = [well | change for change in cases.values()]
        told = in_module(page, "room/verdict.js", "arguments[0].map((now) => m.verdict(now)[1])", states)
        assert told == list(cases)


@pytest.mark.slow
def test_the_time_axis_follows_the_sites_clocks_when_they_change(browser, tmp_path):
    def ticks(start, hours, width):
        range_s = [parse_time(start), parse_time(start) + hours * 3600]
        found = in_module(page, "room/chart.js", "m.ticks(arguments[0], arguments[1])", range_s, width)
        return [
            ((s - range_s[0]) / 3600, text)
            for s, text in zip(found["tickvals"], found["ticktext"], strict=True)
        ]

    with opened(browser, tmp_path, chart=False) as page:
        page.wait("#assets li")
        wide, narrow = 1000, 200
        assert ticks("2026-03-29T00:00Z", 2, wide) == [(0, "02:00"), (1, "04:00"), (2, "05:00")]
        assert ticks("2026-10-25T00:00Z", 2, wide) == [(0, "03:00 EEST"), (1, "03:00 EET"), (2, "04:00")]
        assert ticks("2026-10-24T21:00Z", 25, narrow) == [
            (0, "Sun 25 Oct"),
            (13, "12:00"),
            (25, "Mon 26 Oct"),
        ]


@pytest.mark.slow
def test_a_broken_content_security_policy_would_fail_a_test(browser, tmp_path):
    with opened(browser, tmp_path, chart=False) as page:
        page.wait("#assets li")
        browser.execute_script("document.body.setAttribute('style', 'color: red')")
        assert "Content Security Policy" in "".join(console_errors(browser))
