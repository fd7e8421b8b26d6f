"""The page in the reader's locale. The site is in Copenhagen, and the browser in Lima."""

import re
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pytest

from heatpilot.model.messages.decoded import SeriesIssue
from heatpilot.model.series import Series
from heatpilot.model.time import parse_time
from tests.support.control_room import SITE
from tests.support.page import opened

LABEL = "Pump 2.5 MW <b>"
DANISH_SITE = 'currency = "DKK"\neur_rate = 7.5\n' + re.sub(
    r'timezone = ".*"', 'timezone = "Europe/Copenhagen"', SITE
).replace("[assets.hp]", f'[assets.hp]\nlabel = "{LABEL}"')
NOON = "2026-01-05T13:30:00Z"


@contextmanager
def reading(browser, folder, locale, site_text=DANISH_SITE, *, chart=False):
    agent = {"userAgent": browser.execute_script("return navigator.userAgent")}
    browser.execute_cdp_cmd("Emulation.setUserAgentOverride", agent | {"acceptLanguage": locale})
    with opened(browser, folder, site_text, chart=chart) as page:
        page.wait("main", "MW")
        yield page


def said(page, expression):
    script = f"import('./static/common/words.js').then((w) => arguments[0]({expression}))"
    found = page.browser.execute_async_script(script)
    return re.sub(r"\s", " ", found) if isinstance(found, str) else found


@pytest.mark.parametrize(
    ("locale", "figure", "money", "moment", "separators"),
    [
        ("da-DK", "1.234,5", "7.500 DKK", "man. 5. jan. 2026 14.30", ",."),
        ("de-DE", "1.234,5", "7.500 DKK", "Mo 5. Jan. 2026 14:30", ",."),
        ("en-US", "1,234.5", "7,500 DKK", "Mon Jan 5, 2026 14:30", ".,"),
    ],
)
def test_figures_and_times_follow_the_reader(browser, tmp_path, locale, figure, money, moment, separators):
    with reading(browser, tmp_path, locale) as page:
        assert said(page, "w.amount(1000, 'cost_eur')") == money
        assert said(page, f"w.when(w.seconds('{NOON}'))") == moment
        assert said(page, f"w.localised('hp gives 1,234.5 MW until {NOON}.', 'hp')") == (
            f"{LABEL} gives {figure} MW until {moment}."
        )
        assert said(page, "w.parseNumber(w.fixed(-234.125, 3))") == -234.125
        assert said(page, "w.plotSeparators()") == separators
        page.wait("main", LABEL)
        page.wait("main", "225 DKK/MWh")
        page.wait("#clock", moment[:-6])


def test_only_what_is_certain_is_rewritten(browser, tmp_path):
    with reading(browser, tmp_path, "da-DK") as page:
        for text in (
            "plan 20260105T1330Z-1.5 at 10.0.0.5:1883, version 3.11, order 1234",
            f"by “Ann: hp at 2.5 MW” and “{NOON}”",
            f"{LABEL} runs",
            "unit_2.5 MW, K-2.5 MW, hp-2, hp_2 and 2026-13-45T00:00Z",
        ):
            assert said(page, f"w.localised({text!r}, 'hp')") == text
        assert said(page, "w.localised('from -1.50 to +2.5 MW, 0.5 %, 3.5 DKK/MWh; gas as well')") == (
            "from -1,50 to +2,5 MW, 0,5 %, 3,5 DKK/MWh; gas as well"
        )
        assert (
            said(page, "w.localised('at 07:00 on 2026-01-05, as 07:00')")
            == "at 07.00 on man. 5. jan. 2026, as 07:00"
        )
        typed = ["2,5", "2.5", " -3 ", "0.125", "1,500", "1.500", "1.234,5", "", "-", "1e3"]
        assert said(page, f"{typed}.map(w.parseNumber)") == [2.5, 2.5, -3, 0.125, 1.5, *[None] * 5]


@pytest.mark.slow
@pytest.mark.parametrize("locale", ["ar-EG", "fa-IR", "th-TH"])
def test_the_wall_clock_does_not_depend_on_digits_or_calendars(browser, tmp_path, locale):
    with reading(browser, tmp_path, locale) as page:
        twice = [parse_time(f"2026-10-25T0{hour}:30Z") for hour in (0, 1)]
        assert said(page, "['2026-10-25T02:30', '2026-03-29T02:30'].map(w.instants)") == [twice, []]
        assert len(set(said(page, f"{twice}.map(w.when)"))) == 2
        assert said(page, "w.parseNumber(w.fixed(12.5, 1))") == 12.5


@pytest.mark.slow
def test_no_view_of_a_site_with_every_part_shows_a_raw_name_or_an_english_figure(browser, tmp_path):
    everything = (Path(__file__).parents[3] / "examples/everything.toml").read_text()
    with reading(browser, tmp_path, "da-DK", everything, chart=True) as page:
        room, site = page.room, page.room.daemon.controller.site
        for name in site.series_needed:
            page.call(
                room.daemon.feed,
                SeriesIssue(name, room.time_s, Series.regular(room.time_s, 3600, [5.5] * 48)),
            )
        page.call(
            partial(room.cycle, **{name: asset.initial_values() for name, asset in site.assets.items()})
        )
        page.wait("main", "would cost")
        shown = {
            "plant": "Link to the village",
            "market": "MWh",
            "lanes": "Deep well",
            "log": "",
            "wall": "CHP",
        }
        for view, text in shown.items():
            page.go(view)
            page.wait("main" if view in ("market", "log") else "main:has(.js-plotly-plot)", text)
            browser.execute_script(
                "for (const part of document.querySelectorAll('details')) part.open = true"
            )
            words = browser.execute_script("return document.body.innerText")
            assert (
                re.findall(r".*(?:\w_(?:mwh?|eur|c|k|h)\b|_eur_|\d\.\d\d? (?:MW|EUR|°C|h\b)).*", words) == []
            ), view
        plots = (
            "return [...document.querySelectorAll('.js-plotly-plot')].map((plot) => plot.layout.separators)"
        )
        assert set(browser.execute_script(plots)) == {",."}
