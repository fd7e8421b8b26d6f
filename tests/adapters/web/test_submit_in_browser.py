"""A button gives one command, however it is pressed and whatever becomes of the connection."""

import pytest
from selenium.webdriver import ActionChains

from heatpilot.controller.events import Accepted, Declined
from heatpilot.model.messages.decoded import Telemetry
from tests.support.control_room import TOKEN
from tests.support.page import opened
from tests.support.sites import T0
from tests.support.trading_room import TRADING_SITE, trade

# The daemon gets the next command, and the page never hears of it.
LOSE_AN_ANSWER = """const real = window.fetch;
window.fetch = async (url, options) => {
  const response = await real(url, options);
  if (!options.body) return response;
  window.fetch = real;
  throw new TypeError("Failed to fetch");
};"""


class Commands(list):
    """All that reach the daemon, refused ones too."""

    def __init__(self, page):
        page.room.daemon.observers.append(self)

    def observe(self, event, effects, now_s):
        self += [type(effect.command).__name__ for effect in effects if isinstance(effect, Accepted)]
        self += [event.reason] if isinstance(event, Declined) else []


def double_click(page, selector):
    ActionChains(page.browser, duration=0).double_click(page.wait(selector)).perform()
    assert page.wait("body:not(:has(dialog[open])) #message").text.startswith(("Done", "Entered"))
    page.browser.execute_script("document.getElementById('message').hidden = true")


def preview(page, opener, route=None, **fields):
    page.wait(opener).click()
    if route:
        page.wait(f"dialog[open] [name=route] [value={route}]").click()
    page.fill(**fields, reason="test\n")
    page.wait("#confirm:enabled")


@pytest.mark.slow
def test_a_double_click_on_any_submit_button_gives_one_command(browser, tmp_path):
    with opened(browser, tmp_path, chart=False) as page:
        commands = Commands(page)
        page.sign_in(TOKEN)
        for opener, route, fields in (
            ("[data-do=asset][data-key=hp]", "override", {"value": "4"}),
            ("[data-do=asset][data-key=hp]", "outage", {}),
            ("[data-do=cancel][data-key='2']", None, {}),
            ("[data-do=site]", None, {}),
        ):
            preview(page, opener, route, **fields)
            double_click(page, "#confirm")
        assert commands == ["AddDirective", "AddDirective", "CancelDirective", "SetMode"]

        commands.clear()
        page.call(page.room.daemon.feed, Telemetry("hp", T0, {"heat_mw": 0}, available=False))
        page.call(page.room.solved)
        double_click(page, "#alarms [data-do=acknowledge]")
        page.wait("#alarms li", "Acknowledged by night shift")
        page.wait("#alarms [data-do=shelve]").click()
        page.fill(reason="test")
        double_click(page, "#shelve .main")
        double_click(page, "#alarms [data-do=unshelve]")
        page.wait("#alarms [data-do=acknowledge]")
        assert commands == ["Acknowledge"] * 3


@pytest.mark.slow
def test_a_double_click_approves_a_bid_once(browser, tmp_path):
    with opened(browser, tmp_path, TRADING_SITE, chart=False) as page:
        page.call(trade, page.room)
        commands = Commands(page)
        page.sign_in(TOKEN)
        page.go("market")
        page.wait("[data-do=approve]").click()
        page.fill(reason="test")
        double_click(page, "#approve .main")
        assert commands == ["ApproveBid"]


@pytest.mark.slow
def test_a_dialog_outlasts_a_dropped_connection_and_pressing_again_is_safe(browser, tmp_path):
    def connect(online):
        conditions = {"offline": not online, "latency": 0, "downloadThroughput": -1, "uploadThroughput": -1}
        browser.execute_cdp_cmd("Network.emulateNetworkConditions", conditions)

    with opened(browser, tmp_path, chart=False) as page:
        commands = Commands(page)
        page.sign_in(TOKEN)
        preview(page, "[data-do=asset][data-key=hp]", value="4")
        browser.execute_script(LOSE_AN_ANSWER)
        page.wait("#confirm").click()
        page.wait("dialog[open] .problem", "No answer")
        assert commands == ["AddDirective"]
        connect(False)
        try:
            page.wait("#headline", "NO CONNECTION")
            page.wait("#confirm:enabled").click()
            page.wait("#confirm:enabled")
            assert page.wait("dialog[open] [name=value]").get_property("value") == "4"
        finally:
            connect(True)
        page.wait("#confirm:enabled").click()
        page.wait("body:not(:has(dialog[open])) #message", "Entered")
        assert commands == ["AddDirective"]
