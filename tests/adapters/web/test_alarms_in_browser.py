"""The alarm list and the audit trail in Chromium."""

import pytest

from heatpilot.adapters.journal.store import Journal
from heatpilot.adapters.journal.stored import EventEntry
from heatpilot.controller.events import Dispatch
from heatpilot.model.messages.decoded import Telemetry
from heatpilot.model.orders import AddDirective, SetMode, Signed
from heatpilot.model.time import DAY_S
from tests.support.control_room import TOKEN
from tests.support.page import opened
from tests.support.sites import T0

MARKUP = "<img src=x>"


def run_for_150_s(room, heat_mw):
    for _ in range(15):
        room.time_s += 10
        room.daemon.feed(Telemetry("site", room.time_s, {"heat_load_mw": 25}))
        for name, mw in heat_mw.items():
            room.daemon.feed(Telemetry(name, room.time_s, {"heat_mw": mw}))
        room.daemon.feed(Dispatch())


@pytest.mark.slow
def test_manual_mode_with_too_little_heat_is_an_alarm_that_says_what_to_do(browser, tmp_path):
    with opened(browser, tmp_path, chart=False) as page:
        page.call(page.room.daemon.command, SetMode(Signed("shift", "test"), None, "manual"))
        page.call(run_for_150_s, page.room, {"hp": 0, "gas": 10})
        row = page.wait("[data-tone=alarm] #alarms li", "Heat is short now, by about 15 MW")
        for words in (
            "highest",
            "since 02:00",
            "Do: Raise or start",
            "Cause: The units'",
            "Consequence: The",
        ):
            assert words in row.text
        assert page.wait("#headline").text == "Heat is short"


@pytest.mark.slow
def test_a_shortage_leads_the_alarms_and_names_the_hold_behind_it(browser, tmp_path):
    with opened(browser, tmp_path, chart=False) as page:
        hold = AddDirective(Signed("shift", "test"), "override", "gas", None, page.room.time_s + 7200, 10)
        page.call(page.room.daemon.command, hold)
        page.call(page.room.cycle)
        page.call(run_for_150_s, page.room, {"hp": 10, "gas": 10})
        row = page.wait("#alarms li:first-child", "Heat is short now, by about 5 MW")
        assert "Do: Held below full output: Gas." in row.text
        page.wait("#cost", "without the heat that is short")


@pytest.mark.slow
def test_an_alarm_has_labels_and_is_acknowledged_and_shelved(browser, tmp_path):
    with opened(browser, tmp_path, chart=False) as page:
        page.sign_in(TOKEN)
        page.call(run_for_150_s, page.room, {"hp": 10})
        page.wait("#alarms li", "Gas: no trusted heat (stale)")
        page.wait("#alarms [data-do=acknowledge]").click()
        page.wait("[data-tone=warn] #alarms li", "Acknowledged by night shift")
        page.wait("#alarms [data-do=shelve]").click()
        page.fill(hours="x", reason=f"{MARKUP}\n")
        page.wait("#shelve .problem", "Give the hours")
        page.wait("#shelve [name=hours]").clear()
        page.fill(hours="8\n")
        page.wait("#alarms .shelved", f"Until 10:02, by night shift: {MARKUP}")
        page.wait("#alarms [data-do=unshelve]").click()
        page.wait("[data-tone=alarm] #alarms [data-do=acknowledge]")


@pytest.mark.slow
def test_the_log_pages_back_through_the_years_and_filters(browser, tmp_path):
    first = {"done": "hp is in off mode", "author": "Åsa", "reason": MARKUP, "asset": "hp"}
    with Journal(tmp_path) as journal:
        journal.write([EventEntry(T0 - 730 * DAY_S, "accepted", first)])
        journal.write(EventEntry(T0 + second, "stop", {}) for second in range(120))
    with opened(browser, tmp_path, chart=False) as page:
        page.room.daemon.state_dir = tmp_path
        page.go("log")
        page.wait("#audit tr", "Mon 5 Jan 2026 02:01:59")
        page.wait("[data-do=older]").click()
        assert f"Åsa (self-given) {MARKUP}" in page.wait("#audit .of-command", "Sat 6 Jan 2024 02:00:00").text
        assert len(page.all("#audit tr")) == 1 + 21 and not page.wait("[data-do=older]").is_enabled()
        page.wait("#log [name=text]").send_keys("åsa")
        page.wait("#audit tr:nth-child(2):last-child", "Åsa")
        page.wait("#log [value=alarms]").click()
        page.wait("#audit caption")
