"""Follows the planner's pages as they are printed."""

import csv
import json
import re
import shlex
from datetime import datetime, timedelta
from pathlib import Path
from typing import get_args

import pytest
from pytest import approx
from typer.testing import CliRunner

from heatpilot.adapters.sitefile.reader import parse_site
from heatpilot.cli.main import app
from heatpilot.model.site.feed import SourceName
from tests.support.manual import DOCS, blocks, follow


@pytest.mark.slow
def test_two_exports_become_a_weeks_plan_and_a_business_case(tmp_path):
    done = follow("tutorials/planner.md", tmp_path)
    folder = tmp_path / "estimate"
    rows = (folder / "synthetic-meter.csv").read_text("cp1252").splitlines()[3:]
    metered_mwh = [int(row.split(";")[1]) / 1000 for row in rows]
    heat, prices = (
        list(csv.DictReader((folder / name).read_text().splitlines())) for name in ("heat.csv", "prices.csv")
    )
    assert [float(row["heat_load_mw"]) for row in heat] == approx(metered_mwh)
    assert [row["time"] for row in heat] == [row["time"] for row in prices[: 28 * 24 + 3]]

    page = (folder / "week" / "report.html").read_text("utf-8")
    assert "Mon 7 Apr 06:00 EEST" in page and "Mon 14 Apr 06:00 EEST" in page and "chips" in page
    assert (folder / "week" / "plan.xlsx").is_file()
    assert "no weather forecast" in done.stderr

    case = json.loads((folder / "tank" / "summary.json").read_text())
    twenty_years_at_8_percent = 9.818147
    assert case["gain_eur_per_year"] > 0
    assert case["npv_eur"] == approx(twenty_years_at_8_percent * case["gain_eur_per_year"] - 400_000, abs=1)


def write_hours(name, header, first, hours, row):
    times = (first + timedelta(hours=hour) for hour in range(hours))
    Path(name).write_text("\n".join([header, *(f"{time:%Y-%m-%d %H:%M};{row(time)}" for time in times)]))


def heatpilot(*words):
    done = CliRunner().invoke(app, words)
    assert done.exit_code == 0, done.output
    return done


@pytest.mark.slow
def test_another_plant_gets_next_weeks_plan_by_flags_or_by_a_state_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(blocks("how-to/describe-a-plant.md", "toml")[0].text, "utf-8")
    start = datetime.fromisoformat("2026-01-05T06:00")
    past = start - timedelta(hours=48)
    write_hours("load.csv", "time;heat_load_mw", past, 48, lambda time: 27 + time.hour % 3)
    write_hours("weather.csv", "time;outdoor_c", past, 48, lambda time: -3)
    write_hours("prices.csv", "time;price_sek_mwh", past, 66, lambda time: 500 + 10 * time.hour)
    write_hours("forecast.csv", "time;outdoor_c", start, 168, lambda time: -4)
    page = "how-to/plan-next-week.md"
    words = shlex.split(blocks(page, "sh")[0].text.replace("\\\n", ""))[1:]

    assert "no weather forecast" not in heatpilot(*words).output
    assert "SEK" in Path("week/report.html").read_text("utf-8")

    Path("state.toml").write_text(blocks(page, "toml")[0].text)
    quota = "fuels.chips.quota=[{ from = 2025-10-01, to = 2026-03-31, mwh = 20000 }]"
    contracts = ["--set", quota, "--set", "electricity.peak_sek_mw=40000"]
    heatpilot(*words[: words.index("--start")], "--state", "state.toml", "--hours", "6", *contracts)


@pytest.mark.parametrize("page", ["set-tariffs-and-fuels", "import-data", "fetch-prices-and-weather"])
def test_the_printed_tables_are_valid_in_a_site_file(page):
    plant = 'name = "town"\nassets.hp = { kind = "heat_pump", heat_mw = 10, cop = 3 }\n'
    tables = "".join(block.text for block in blocks(f"how-to/{page}.md", "toml"))
    assert parse_site(plant + tables, page) != parse_site(plant, page)


def test_every_source_of_feeds_is_listed():
    page = (DOCS / "how-to/fetch-prices-and-weather.md").read_text("utf-8")
    assert [source for source in get_args(SourceName) if f"`{source}`" not in page] == []


def test_the_reference_has_a_valid_example_of_every_source_of_feeds():
    page = (DOCS / "reference/site-file.md").read_text("utf-8")
    example = re.search(r"^    \[feeds\]\n(?:    .+\n)+", page, re.MULTILINE)[0]
    plant = 'name = "town"\nassets.hp = { kind = "heat_pump", heat_mw = 10, cop = 3 }\n'
    feeds = parse_site(plant + example, "site-file.md").feeds
    assert {feed.source for feed in feeds.values()} == set(get_args(SourceName))
