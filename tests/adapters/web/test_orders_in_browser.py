"""What the page says of an order, before it is confirmed and after. The site's clocks show 02:00."""

import re

import pytest
from selenium.webdriver.support.select import Select

from heatpilot.adapters.web.preview import Previewer
from heatpilot.controller.events import Solve
from heatpilot.model.messages.decoded import Telemetry
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.driver import answer
from tests.support.control_room import SITE, TANK, TOKEN
from tests.support.page import opened

MARKUP = "<img src=x onerror=alert(1)>"
RUN_TIMES = 'min_load = 0.1\nmin_up = "3h"\nmin_down = "1h"\n'  # of gas, the last in SITE


@pytest.fixture(autouse=True)
def solved_in_process(monkeypatch):
    """A preview's own process takes seconds to start, and has its own test."""

    async def solve(_, snapshots):
        return [answer(Planner(), Solve("preview", snapshot)).plan for snapshot in snapshots]

    monkeypatch.setattr(Previewer, "_solve", solve)


def read(page, asset, after_s=0, **values):
    """A reading of one asset, and a dispatch."""
    page.room.time_s += after_s
    page.call(page.room.daemon.feed, Telemetry(asset, page.room.time_s, values))
    page.call(page.room.solved)


def preview(page, asset, route="override", direction=None, **fields):
    page.wait(f"button[data-do=asset][data-key={asset}]").click()
    Select(page.wait("dialog[open] [name=route]")).select_by_value(route)
    if direction:
        Select(page.wait("dialog[open] [name=direction]")).select_by_value(direction)
    page.fill(**{"reason": "test", **fields})
    page.wait("#ask").click()
    return page.wait("#preview", "If you confirm").text


def confirm(page, state):
    page.wait("#confirm").click()
    return page.wait(f"#orders li[data-state={state}]").text


@pytest.mark.slow
def test_a_hold_is_previewed_and_reads_as_held_only_once_the_reading_agrees(browser, tmp_path):
    with opened(browser, tmp_path, chart=False) as page:
        page.sign_in(TOKEN)
        # For two hours, 6 MW cost 50 EUR/MWh in place of 15.
        assert "all of the load is met.\nMoney: it costs 420 EUR more" in preview(
            page, "hp", value="4", reason=MARKUP
        )
        page.fill(reason="!")
        assert not page.wait("#confirm").is_enabled()
        page.wait("#ask").click()
        page.wait("#preview-money", "420 EUR more")
        assert page.room.daemon.controller.operators.orders.directives == ()
        row = confirm(page, "moving")
        assert "to be set to 4 MW until 04:00" in row and "It reads 0 MW" in row and f"{MARKUP}!" in row
        read(page, "hp", 1, heat_mw=4)
        page.wait("#orders li[data-state=met]", "held at 4 MW until 04:00")
        assert not page.all("main img")


@pytest.mark.slow
def test_an_order_within_a_run_time_is_warned_of_and_waits(browser, tmp_path):
    with opened(browser, tmp_path, SITE + RUN_TIMES, chart=False) as page:
        page.sign_in(TOKEN)
        read(page, "gas", 1, heat_mw=0, running=0)
        warning = "its minimum down time lasts until Mon 5 Jan 2026 03:00"
        assert f"Waiting: {warning}" in preview(page, "gas", value="80")
        assert "0 (off), or 10 to 100 MW. Its minimum load is 10 MW." in page.wait("#change").text
        row = confirm(page, "waiting")
        assert warning in row.replace("Its", "its") and "held at" not in row
        assert warning in page.wait("#message").text
        page.wait(".tag.warn", "hold waiting")
        assert "All is well" not in page.wait("#headline").text

        read(page, "gas", 3600, heat_mw=80, running=1)
        page.call(page.room.cycle)
        warning = "minimum up time lasts until Mon 5 Jan 2026 06:00, and the order ends before that"
        assert warning in preview(page, "gas", "outage")
        assert warning in confirm(page, "waiting")


@pytest.mark.slow
def test_a_discharge_is_not_met_once_the_store_is_empty(browser, tmp_path):
    with opened(browser, tmp_path, SITE + TANK, chart=False) as page:
        page.sign_in(TOKEN)
        read(page, "tank", heat_mw=8, level_mwh=0.4)
        page.wait("button[data-do=asset][data-key=tank]")
        # 0.4 MWh last three minutes at 8 MW.
        assert "it is empty at about Mon 5 Jan 2026 02:03" in preview(
            page, "tank", direction="discharge", value="8"
        )
        dialog = page.wait("#change").text
        assert "minus is charging" in dialog and "It reads 8 MW, discharging, and holds 0.4 of 100" in dialog
        assert "held at 8 MW of discharge" in confirm(page, "met")
        read(page, "tank", 180, heat_mw=0, level_mwh=0)
        row = page.wait("#orders li[data-state=not_met]").text
        assert "It is empty" in row and "It reads 0 MW" in row and "held at" not in row

        preview(page, "tank", direction="charge", value="3")
        confirm(page, "outranked")
        assert page.room.daemon.controller.operators.orders.directives[-1].value == -3


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["shadow", "off"])
def test_an_outage_of_a_unit_that_heatpilot_does_not_control_says_so(browser, tmp_path, mode):
    with opened(browser, tmp_path, SITE + f'mode = "{mode}"\n', chart=False) as page:
        page.sign_in(TOKEN)
        why = f"does not control it, and nothing is written while it is in {mode} mode"
        shown = preview(page, "gas", "outage")
        assert why in shown and "Money: no difference" in shown
        assert why in confirm(page, "not_controlled")
        page.call(page.room.cycle)
        assert [a.text for a in page.room.daemon.controller.alarms if a.kind == "shortfall"] == []


@pytest.mark.slow
def test_a_hold_in_an_outage_is_outranked_and_unmet_heat_is_no_saving(browser, tmp_path):
    with opened(browser, tmp_path, chart=False) as page:
        page.sign_in(TOKEN)
        shown = preview(page, "gas", "outage")  # the pump gives 10 of 25 MW, for two hours
        assert "30 MWh would go unmet, from Mon 5 Jan 2026 02:00" in shown and not re.search(r"\d EUR", shown)
        confirm(page, "moving")
        assert "Outranked: outage 1 outranks it for all of its time" in preview(page, "gas", value="20")
        assert "Outage 1 outranks it" in confirm(page, "outranked")
        assert "outranked: outage 1 outranks it" in page.wait("#message", "Entered: override 2").text


@pytest.mark.slow
def test_emptying_a_store_is_no_saving(browser, tmp_path):
    """Gas is marginal throughout, so what the hold draws from the store is worth the fuel that it saves."""
    with opened(browser, tmp_path, SITE + TANK, chart=False) as page:
        page.sign_in(TOKEN)
        read(page, "tank", heat_mw=0, level_mwh=50)
        page.call(page.room.cycle)
        shown = preview(page, "tank", direction="discharge", value="10", hours="\b4")
        assert "Money: no difference" in shown and "what is left in store is worth" in shown
