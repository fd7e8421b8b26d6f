"""`plan` as a planner uses it. MONDAY is 2026-01-05T00:00Z, which is 02:00 in Helsinki."""

import asyncio
import csv
import json
import re
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest
from pytest import approx
from typer.testing import CliRunner

from heatpilot.adapters.sitefile.reader import parse_site
from heatpilot.adapters.state import reading
from heatpilot.adapters.state.reading import read_state
from heatpilot.cli import main
from heatpilot.model.errors import InputError
from heatpilot.model.messages.decoded import SeriesIssue, Telemetry
from heatpilot.model.series import Dataset, Series
from heatpilot.model.time import format_time
from heatpilot.reports.explain.switches import switches
from heatpilot.reports.week import tables
from heatpilot.simulators.week.planning import plan_week
from tests.support import control_room as rooms
from tests.support.daemon import in_loop
from tests.support.sites import T0 as MONDAY

HOUR = 3600
# A MWh of heat costs 20 from straw, 50 from gas, and half the price from the pump.
PLANT = """
name = "town"
timezone = "Europe/Helsinki"
[control]
step = "1h"
[fuels.straw]
price_eur_mwh = 16
unit = "t"
mwh_per_unit = 4
[assets.hp]
kind = "heat_pump"
heat_mw = 10
cop = 2
[assets.straw]
kind = "fuel_boiler"
heat_mw = 12
min_load = 0.25
efficiency = 0.8
fuel = "straw"
start_cost_eur = 100
min_up = "4h"
min_down = "3h"
[assets.gas]
kind = "fuel_boiler"
heat_mw = 40
fuel_eur_mwh = 50
"""
TANK = rooms.TANK


def week_of(prices, loads, state=None, site=PLANT, start_s=MONDAY):
    loaded = parse_site(site, "site")
    columns = {"price_eur_mwh": prices, "heat_load_mw": np.broadcast_to(loads, len(prices))}
    dataset = Dataset({name: Series.regular(start_s, HOUR, v) for name, v in columns.items()}, "test")
    return plan_week(loaded, dataset, start_s, len(prices), read_state(loaded, state))


def reasons(week):
    found = switches(week.plan, week.window)
    return {(s.asset, round((s.time_s - MONDAY) / HOUR), s.starts): s.reason for s in found}


def write(path, first_h, **columns):
    rows = zip(*columns.values(), strict=True)
    lines = [
        f"{format_time(MONDAY + (first_h + h) * HOUR)},{','.join(map(str, r))}" for h, r in enumerate(rows)
    ]
    path.write_text("\n".join([f"time,{','.join(columns)}", *lines]))
    return path


@pytest.fixture
def plan(tmp_path):
    def run(*words, site=PLANT + TANK):
        (tmp_path / "site.toml").write_text(site)
        words = ["plan", tmp_path / "site.toml", *words]
        result = CliRunner().invoke(main.app, list(map(str, words)), catch_exceptions=False)
        if result.exit_code == 2:
            raise InputError(result.stderr)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout) if "--json" in words else result.stdout

    return run


@pytest.fixture
def flat(tmp_path):
    return ["--data", write(tmp_path / "flat.csv", 0, price_eur_mwh=[200] * 48, heat_load_mw=[12] * 48)]


def exports(folder, load_until_h=0, weather_until_h=168, load_after=None):
    """Four weeks in which the load is 20 MW less 1 for each degree. The week ahead is at -8 °C."""
    hours = np.arange(-672, 200)
    outdoor = np.where(hours < 0, 2 + 6 * np.sin(hours / 31) + 2 * np.sin(hours / 7), -8).round(2)
    load = np.where(hours < 0, 20 - outdoor, load_after or 28).round(2)
    price = (60 + 30 * np.sin(hours / 24 * 2 * np.pi)).round(2)
    files = [
        write(folder / "load.csv", -672, heat_load_mw=load[: 672 + load_until_h]),
        write(folder / "weather.csv", -672, outdoor_c=outdoor[: 672 + weather_until_h]),
        write(folder / "price.csv", -672, price_eur_mwh=price[: 672 + 23 + 100 * bool(load_after)]),
    ]
    return [word for file in files for word in ("--data", file)]


@pytest.mark.parametrize(
    ("flags", "cost_eur"),
    [
        ([], 100 + 6 * 12 * 20),
        (["--running", "straw"], 6 * 12 * 20),
        (["--stopped", "straw=1h"], 2 * 12 * 50 + 100 + 4 * 12 * 20),
        (["--stopped", "straw=2026-01-05T01:00"], 2 * 12 * 50 + 100 + 4 * 12 * 20),
        (["--outage", "straw=2026-01-05/2026-01-05T04:00"], 2 * 12 * 50 + 100 + 4 * 12 * 20),
        (["--output", "straw=9", "--set", "fuels.straw.price_eur_mwh=8"], 6 * 12 * 10),
    ],
)
def test_the_state_decides_the_plan(plan, flat, flags, cost_eur):
    made = plan(*flat, "--start", "2026-01-05", "--hours", 6, "--json", *flags, site=PLANT)
    assert (made["cost_eur"], made["foresight"]) == (approx(cost_eur), "perfect")


def test_a_unit_serves_out_its_least_run():
    week = week_of([0] * 6, 8, {"assets": {"straw": {"running": True, "since": "1h"}}})
    assert week.plan.assets["straw"]["heat_mw"] == approx([3, 3, 3, 0, 0, 0])
    assert reasons(week)["straw", 3, False].startswith(
        "Its least run, 4 h, is over. Its heat would cost 20.0"
    )


def test_flags_outrank_the_file(plan, flat, tmp_path):
    state = tmp_path / "state.toml"
    state.write_text(
        'time = 2026-01-05T03:00:00\n[assets.tank]\nlevel = 10\n[assets.straw]\nrunning = true\nsince = "1h"'
    )
    made = plan(*flat, "--hours", 2, "--json", "--state", state, "--level", "tank=60%", "--stopped", "straw")
    assert made["times"][0] == "2026-01-05T01:00:00Z"
    assert made["state"] == ["straw is stopped.", "tank holds 60.0 MWh."]
    assert made["assets"]["tank"]["level_mwh"][0] == approx(60 - made["assets"]["tank"]["heat_mw"][0])
    assert "straw is taken to be free to start at once." in made["assumed"]


def test_the_months_peak_is_paid_for_already(plan, flat):
    site = PLANT + "[electricity]\npeak_eur_mw = 50000\n"
    flags = [*flat, "--hours", 2, "--start", "2026-01-05", "--json", "--set", "assets.hp.cop=5"]
    flags += ["--outage", "straw=2026-01-01/2026-02-01"]
    assert plan(*flags, site=site)["assets"]["hp"]["heat_mw"] == approx([0, 0])
    assert plan(*flags, "--peak", 1, site=site)["assets"]["hp"]["heat_mw"] == approx([5, 5])


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ({"--level": ["tnak=4"]}, "--level tnak=4: there is no asset 'tnak'; did you mean 'tank'"),
        ({"--level": ["tank=420"]}, "--level tank=420: .* from 0 to 100"),
        ({"--level": ["tank=nan"]}, "does not fit"),
        ({"--level": ["hp=4"]}, "hp has no level; use one of: tank"),
        ({"--level": ["tank"]}, "write it as tank=420"),
        ({"--running": ["tank"]}, "tank is not a unit that starts"),
        ({"--running": ["straw=3"]}, "--running straw=3: '3' is not a duration"),
        ({"--running": ["straw=2025-10-26T03:30"]}, "comes twice or never"),
        ({"--running": ["straw"], "--stopped": ["straw"]}, "--running straw is given too"),
        ({"--stopped": ["straw"], "--output": ["straw=4"]}, "--stopped straw is given too"),
        ({"--outage": ["hp=2026-01-06/2026-01-05"]}, "does not end after it begins"),
        ({"--used": ["straw=4"]}, "'straw' is no fuel with a quota"),
        ({"--peak": ["4"]}, "pays no peak charge"),
        ("[assets.tank]\n\nlevl = 3", "line 3: assets.tank.levl: .* did you mean 'level'"),
        ("[tank]\nlevel = 3", r"line 1: tank: .* write \[assets.tank\]"),
        ('[assets.straw]\nsince = "3d"', "line 2: .* add running = true"),
        ('[assets.straw]\nrunning = "yes"', "line 2: .* true or false"),
        ("[assets.hp]\noutages = [{ from = 2026-01-05 }]", "line 2: assets.hp.outages: write each as"),
    ],
)
def test_a_mistake_names_its_place(tmp_path, state, words):
    site = parse_site(PLANT + TANK, "site")
    (file := tmp_path / "state.toml").write_text(str(state))
    with pytest.raises(InputError, match=words):
        read_state(site, file) if isinstance(state, str) else read_state(site, flags=state)


def test_a_quota_is_used_in_part(plan, flat):
    site = PLANT.replace(
        'unit = "t"', 'unit = "t"\nquota = [{ from = 2026-01-01, to = 2026-01-05, mwh = 900 }]'
    )
    flags = [*flat, "--start", "2026-01-05", "--hours", 22, "--json", "--running", "straw"]
    made = plan(*flags, site=site)
    assert made["fuel_mwh"]["straw"] == approx(22 * 15)
    assert "Of the quota of straw, 900 MWh is taken to be left (--used)." in made["assumed"]
    assert plan(*flags, "--used", "straw=800", site=site)["fuel_mwh"]["straw"] == approx(100)


def test_a_start_in_the_future_is_no_last_start():
    with pytest.raises(InputError, match=r"assets\.straw\.since: .* is after the plan's start"):
        week_of([0] * 2, 8, {"assets": {"straw": {"running": True, "since": "2026-01-06"}}})


@pytest.mark.parametrize("load_until_h", [0, -60])
def test_the_load_follows_the_weather_forecast(plan, tmp_path, load_until_h):
    made = plan(
        *exports(tmp_path, load_until_h), "--start", "2026-01-05", "--out", tmp_path / "out", "--json"
    )
    assert (len(made["times"]), made["foresight"], made["warnings"]) == (168, "forecast", [])
    # No hour on record was this cold, so repeating any day would give at most 26.
    assert np.mean(made["networks"]["main"]["load_mw"][48:]) == approx(28, abs=1.2)
    assert made["sources"]["heat_load_mw"]["data_until"] == format_time(MONDAY + load_until_h * HOUR)
    assert made["estimated_from"] == {"heat_load_mw": made["times"][0], "price_eur_mwh": made["times"][23]}
    assert made["series"]["price_eur_mwh"][6] == 90
    assert made["series"]["price_eur_mwh"][30] == approx(90, abs=5)


def test_poor_history_is_warned_of_or_refused(plan, tmp_path):
    made = plan(*exports(tmp_path, -100, -100), "--start", "2026-01-05", "--hours", 4, "--json")
    assert [text[:33] for text in made["warnings"]] == [
        "The history of heat_load_mw is st",
        "There is no weather forecast, so ",
    ]
    with pytest.raises(InputError, match=r"heat_load_mw stops at 2025-12-19 .* at most 14 days old"):
        plan(*exports(tmp_path, -400), "--start", "2026-01-05")


@pytest.mark.slow
def test_the_default_start(plan, tmp_path, monkeypatch):
    data = [*exports(tmp_path, -5), "--hours", 8, "--json"]
    assert plan(*data)["times"][0] == format_time(MONDAY - 672 * HOUR)
    assert plan(*data, "--running", "straw")["times"][0] == format_time(MONDAY - 5 * HOUR)
    assert plan(*data, "--start", "2026-01-04T18:00Z")["foresight"] == "partial"
    monkeypatch.setattr(reading, "wall_clock_s", lambda: MONDAY + 4000)
    assert plan(*data, "--start", "now")["times"][0] == format_time(MONDAY + HOUR)


@pytest.mark.slow
def test_a_replay_knows_nothing_of_later_rows(plan, tmp_path):
    flags = ["--start", "2026-01-05", "--hours", 48, "--json"]
    for flag, weather_until_h in (("--replay", 0), ("--replay-weather", 168)):
        then = plan(*exports(tmp_path, 0, weather_until_h), *flags)
        replayed = plan(*exports(tmp_path, 168, load_after=5), *flags, flag)
        assert (replayed["series"], replayed["foresight"]) == (then["series"], "forecast")


def test_a_long_gap_is_forecast():
    loads = np.full(200, 8.0)
    loads[100:190] = np.nan
    week = week_of([0] * 200, loads)
    assert week.origins["heat_load_mw"].own_spans_s == ((MONDAY + 100 * HOUR, MONDAY + 190 * HOUR),)
    assert week.plan.networks["main"].load_mw == approx(8, abs=0.05)


def test_a_long_plan_ends_as_it_began():
    site = rooms.SITE + TANK + "initial_mwh = 90\n"
    week = week_of([200] * 800, 20, site=site)
    assert (week.plan.cost_eur, week.plan.assets["tank"]["level_mwh"][-1]) == approx((800 * 20 * 50, 90))


def test_each_reason_has_the_plans_figures():
    outage = {"from": "2026-01-05T06:00Z", "to": "2026-01-05T07:00Z"}
    state = {"assets": {"straw": {"running": False, "since": "1h"}, "hp": {"outages": [outage]}}}
    assert reasons(week_of([60, 60, 60, 200, 60, 60, 60, 60], 20, state)) == {
        ("hp", 0, True): "Its heat costs 30.0 EUR/MWh, with electricity at 60.0 EUR/MWh. "
        "From Gas it would cost 50.0 EUR/MWh.",
        (
            "gas",
            0,
            True,
        ): "Its heat costs 50.0 EUR/MWh. The other units that are ready have no room to make it.",
        ("gas", 2, False): "Its heat would cost 50.0 EUR/MWh. Other heat is to be had for 30.0 EUR/MWh. "
        "Then Straw gives 12.0 MW.",
        # Of 6 * 12 MWh the pump has room for 4 * 2 at 30, and the rest is gas: (240 + 64 * 50) / 72.
        ("straw", 2, True): "Its least time off, 3 h, is over. Its heat costs 20.0 EUR/MWh. "
        "From Gas and Heat pump it would cost 47.8 EUR/MWh, so the start (100 EUR) pays.",
        ("hp", 3, False): "Its heat would cost 100 EUR/MWh, with electricity at 200 EUR/MWh. "
        "Other heat is to be had for 50.0 EUR/MWh. Then Gas gives 8.00 MW.",
        ("gas", 3, True): "Its heat costs 50.0 EUR/MWh. From Heat pump it would cost 100 EUR/MWh.",
        ("gas", 4, False): "Its heat would cost 50.0 EUR/MWh. Other heat is to be had for 30.0 EUR/MWh. "
        "Then Heat pump gives 8.00 MW.",
        ("hp", 4, True): "Its heat costs 30.0 EUR/MWh, with electricity at 60.0 EUR/MWh. "
        "From Gas it would cost 50.0 EUR/MWh.",
        ("hp", 6, False): "It goes out of service.",
        (
            "gas",
            6,
            True,
        ): "Its heat costs 50.0 EUR/MWh. The other units that are ready have no room to make it.",
        ("gas", 7, False): "Its heat would cost 50.0 EUR/MWh. Other heat is to be had for 30.0 EUR/MWh. "
        "Then Heat pump gives 8.00 MW.",
        ("hp", 7, True): "It is back in service. Its heat costs 30.0 EUR/MWh, with electricity at 60.0 "
        "EUR/MWh. From Gas it would cost 50.0 EUR/MWh.",
    }


def test_a_cheap_unit_that_stops_is_not_called_dear():
    week = week_of([200] * 3, [8, 2, 2], {"assets": {"straw": {"running": True}}})
    assert reasons(week)["straw", 1, False].startswith("The load, 2.00 MW on average, is below its minimum")


def test_a_day_with_a_clock_change_has_its_own_length():
    start_s = datetime(2025, 10, 24, 21, tzinfo=UTC).timestamp()
    sheet = tables.fuel_by_day(week_of([200] * 49, 12, start_s=start_s))
    assert [row[1:4] for row in sheet.rows] == [approx([24, 90, 360]), approx([25, 93.75, 375])]


def test_the_files(plan, tmp_path):
    first_h = -1707  # 2025-10-26T00:00+03:00, in the night in which 03:00 comes twice
    data = write(tmp_path / "data.csv", first_h, price_eur_mwh=[60] * 25, heat_load_mw=[20] * 24 + [70])
    site = 'currency = "DKK"\neur_rate = 7.5' + PLANT.replace("assets.hp", 'assets."=1<b>"')
    text = plan("--data", data, "--hours", 25, "--out", tmp_path, site=site)
    # Straw 25 * 12 * 20 and a start; the pump (24 * 8 + 10) * 30; gas 40 * 50.
    total = 7.5 * (6000 + 100 + 6060 + 2000)
    page = (tmp_path / "report.html").read_text()
    for shown in (text, page):
        assert f"The plan costs {total:,.0f} DKK" in shown
        assert "8.00 MWh of heat cannot be served, first on Sun 26 Oct 23:00 EET" in shown
        assert "Fuel to order: 93.8 t of straw, 40.0 MWh of gas." in shown
    assert "=1<b>" not in page and not re.search(r'(src|href)="http', page.partition("<script>")[0])

    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert dict(list(book["Cost"].values)[1:]) == approx(
        {
            "Electricity bought": 45450,
            "Fuel, Straw": 45000,
            "Fuel, Gas": 15000,
            "Starts, Straw": 750,
            "Total": total,
        }
    )
    steps = list(book["Every step"].values)
    assert [row[:2] for row in steps[4:6]] == [
        (datetime.fromisoformat("2025-10-26T03:00"), zone) for zone in ("EEST", "EET")
    ]
    assert "=1<b> (MW)" in steps[0]
    assert (steps[-2][0], steps[-2][steps[0].index("Unmet (MW)")]) == ("Energy (MWh)", 8)
    assert all(cell.data_type != "f" for sheet in book for row in sheet.rows for cell in row)
    with (tmp_path / "plan.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (rows[4]["time"], rows[4]["'=1<b> (MW)"]) == ("2025-10-26T03:00:00+02:00", "8.0")


@in_loop
async def test_the_state_of_a_running_daemon(plan, tmp_path, flat):
    site = rooms.SITE + 'min_load = 0.05\nmin_up = "3h"\n' + TANK
    async with rooms.control_room(tmp_path, site) as room:
        for name, value in (("price_eur_mwh", 30), ("heat_load_mw", 25)):
            room.daemon.feed(
                SeriesIssue(name, MONDAY, Series.regular(MONDAY - 96 * HOUR, HOUR, [value] * 96), True)
            )
        room.daemon.feed(Telemetry("tank", MONDAY, {"level_mwh": 37}))
        await room.cycle()
        await room.post("outage", asset="hp", start="2026-01-05T02:00Z", for_s=HOUR)
        await room.post("override", asset="gas", value=30, start="2026-01-05T04:00Z", for_s=HOUR)

        async def asked(*words, site=site):
            return await asyncio.to_thread(
                plan, "--from", f"http://{room.address}/", "--json", *words, site=site
            )

        made = await asked("--hours", 24)
        assert (made["times"][0], made["foresight"]) == ("2026-01-05T00:00:00Z", "forecast")
        assert made["networks"]["main"]["load_mw"] == approx([25] * 24, abs=0.1)
        assert made["assets"]["hp"]["heat_mw"][:4] == approx([10, 10, 0, 10])
        assert made["assets"]["gas"]["heat_mw"][4] == approx(30)
        assert "tank holds 37.0 MWh." in made["state"]
        assert made["assumed"] == ["gas is taken to be free to stop at once."]  # its start was not seen
        assert any(text.startswith("gas runs at 25.0 MW") for text in made["state"])

        made = await asked(*flat, "--level", "tank=5")
        assert "tank holds 5.00 MWh." in made["state"] and made["series"]["price_eur_mwh"] == [200] * 4
        room.time_s += 600
        assert "no fresh reading of tank" in " ".join((await asked(*flat))["warnings"])
        with pytest.raises(InputError, match="runs the site 'test', not 'town'"):
            await asked(site=PLANT)
    with pytest.raises(InputError, match="--from: cannot reach a daemon"):
        await asked()


def test_a_plan_of_the_datas_first_days_says_how_to_plan_the_next_ones(plan, flat):
    (warning,) = (w for w in plan(*flat, "--hours", 6, "--json")["warnings"] if "first days" in w)
    assert "--start 2026-01-07T00:00:00Z" in warning
    for asked in (["--start", "2026-01-05", "--hours", 6], ["--hours", 48]):
        assert "first days" not in str(plan(*flat, *asked, "--json")["warnings"])
