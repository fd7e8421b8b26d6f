"""A site in kroner shows kroner wherever a person reads, and keeps euros for programs.

The heat pump's 10 MW cost 300 / 2 DKK/MWh and the boiler's 15 MW cost 375: 7,125 DKK or 950 EUR an hour.
"""

import asyncio
import json
import re
import runpy
from pathlib import Path

import pytest
from openpyxl import load_workbook
from pytest import approx
from typer.testing import CliRunner

from heatpilot.adapters.mqtt.embedded_broker import embedded_broker
from heatpilot.adapters.sitefile.reader import parse_site
from heatpilot.cli import trading
from heatpilot.cli.main import app
from heatpilot.cli.wiring import running_daemon
from heatpilot.controller.events import Rejected
from heatpilot.model.messages.decoded import SeriesIssue
from heatpilot.model.series import Series
from heatpilot.model.time import format_time
from heatpilot.simulators.bus.simulator import BusSimulator
from heatpilot.simulators.simulation import Simulation
from tests.support.control_room import control_room
from tests.support.daemon import in_loop
from tests.support.sites import T0, make_data

SITE = """
name = "test"
currency = "DKK"
eur_rate = 7.5
[control]
mode = "auto"
step = "1h"
horizon = "4h"
[assets.hp]
kind = "heat_pump"
heat_mw = 10
cop = 2
investment_dkk = 7500000
[assets.gas]
kind = "fuel_boiler"
heat_mw = 100
fuel_dkk_mwh = 375
"""
TRADING = SITE.replace('"4h"', '"48h"') + '[market]\nimbalance = "two_price"\n'
FOUR_HOURS = "--data data.csv --start 2026-01-06 --end 2026-01-06T04:00Z"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(SITE)
    Path("trading.toml").write_text(TRADING)
    for name, column, price in (("data", "price_dkk_mwh", 300), ("swedish", "Spotpris (öre/kWh)", 44)):
        rows = (f"{format_time(T0 + 3600 * hour)},{price},25,10,15\n" for hour in range(96))
        head = f"time,{column},heat_load_mw,hp_heat_mw,gas_heat_mw\n"
        Path(f"{name}.csv").write_text(head + "".join(rows), "utf-8")
    Path("cost.toml").write_text('duration = "1h"\n[[expect]]\nthat = "cost"\nmax = 1000\n')


def run(line, status=0):
    result = CliRunner().invoke(app, line, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def read_by_people(output):
    """The terminal, every workbook, and every page without the library that draws its charts."""
    texts = [output]
    for page in Path().rglob("*.html"):
        scripts = r"(?s)<script[^>]*>(.*?)</script>"
        texts.append(re.sub(scripts, lambda m: m[1] * (len(m[1]) < 1e6), page.read_text("utf-8")))
    for book in Path().rglob("*.xlsx"):
        texts += [str(row) for sheet in load_workbook(book) for row in sheet.values]
    return "\n".join(texts)


def assert_in_kroner(output, *amounts):
    text = read_by_people(output)
    assert not re.findall(r".{0,40}(?:EUR|€|cost_eur).{0,20}", text)
    assert [amount for amount in amounts if amount not in text] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "amounts"),
    [
        ("check site.toml", ["DKK, at 7.5", "price_dkk_mwh"]),
        ("check site.toml --data data.csv", []),
        ("plan site.toml --data data.csv --start 2026-01-06 --hours 4 --out o", ["28,500 DKK", "375"]),
        (f"backtest site.toml {FOUR_HOURS} --out o", ["28,500 DKK", "Cost so far, DKK", "22,500"]),
        (f"backtest site.toml {FOUR_HOURS} --baseline log --out o", ["28,500 DKK"]),
        (f"backtest site.toml {FOUR_HOURS} --plant rough --out o", ["Cost on ideal twins", "28,500 DKK"]),
        (f"backtest site.toml {FOUR_HOURS.replace('data.csv', 'swedish.csv')} --rate SEK=11", ["28,500 DKK"]),
        ("forecast site.toml --data data.csv --series price_dkk_mwh --out o", ["Forecasts of price_dkk_mwh"]),
        (
            "invest site.toml --assets hp --data swedish.csv --eur-rate SEK=11 --workers 1 --out o",
            ["7,500,000"],
        ),
        ("size site.toml --assets hp --data data.csv --out o", ["DKK"]),
        ("sweep site.toml --vary assets.gas.fuel_dkk_mwh=300,375 --data data.csv --workers 1 --out o", []),
        ("bench cost.toml --site site.toml --data data.csv --out o", ["cost at most 7,500 DKK"]),
    ],
    ids=lambda value: value.split()[0] if isinstance(value, str) else "",
)
def test_a_command_shows_kroner(line, amounts):
    assert_in_kroner(run(line).output, *amounts)


def test_json_and_csv_keep_euros():
    summary = json.loads(run(f"backtest site.toml {FOUR_HOURS} --json --out o").stdout)
    assert (summary["cost_eur"], summary["currency"], summary["eur_rate"]) == (approx(3800), "DKK", 7.5)
    assert ",950.0" in Path("o/totals.csv").read_text() and "dkk" not in Path("o/totals.csv").read_text()


def test_a_bid_stays_in_euros_and_says_so():
    text = run("bid trading.toml --data data.csv --day 2026-01-07").stdout
    assert "40.00" in text and "Prices are in EUR, the exchange's currency. One EUR is 7.5 DKK." in text


@pytest.mark.slow
def test_what_is_read_from_the_journal():
    site = parse_site(SITE, "site")
    simulation = Simulation(site, make_data([40] * 24, 25), T0, T0 + 3 * 3600, perfect_foresight=True)

    async def record():
        async with (
            embedded_broker() as bus,
            running_daemon(site, bus, clock="bus", state=Path("s")) as daemon,
        ):
            await daemon.ready()
            await BusSimulator(simulation, bus).run()

    asyncio.run(asyncio.wait_for(record(), 120))
    assert_in_kroner(run("explain --state s").output, "is 300.00 DKK/MWh", "costs 150 DKK/MWh")
    assert_in_kroner(run("replay --state s").output, "objective 28,500.00 DKK")
    assert_in_kroner(run("report --state s --out o").output, "7,125.00", "7125", "'cost_dkk'")
    assert "cost_eur" in Path("o/settlement-parts.csv").read_text()


@in_loop
async def test_the_daemon_takes_a_price_in_kroner_and_no_other(tmp_path):
    async with control_room(tmp_path, SITE) as room:
        series = Series.regular(T0, 3600, [300] * 8)
        (refusal,) = room.daemon.feed(SeriesIssue("price_sek_mwh", T0 + 1, series))
        assert isinstance(refusal, Rejected) and "convert the values to euros" in refusal.reason
        room.daemon.feed(SeriesIssue("price_dkk_mwh", T0 + 1, series))
        await room.cycle()  # with an earlier issue of 30 EUR/MWh
        assert (await room.status())["plan"]["cost_eur"] == approx(3800, abs=1)
        assert_in_kroner((await room.command("status")).output, "cost 28,")


def test_a_trade_says_which_currency(monkeypatch):
    sent = []
    monkeypatch.setattr(trading, "publish", lambda _site, _broker, trades: sent.extend(trades) or True)
    line = "trade trading.toml --broker mqtt://localhost --id x --buy 1 --for 1h"
    line += " --time 2026-01-05 --start 2026-01-05T12:00Z --price "
    assert "at 300 DKK/MWh" in run(line + "300DKK").stdout
    run(line + "-41eur")
    assert "write 300DKK or 300EUR" in run(line + "300", 2).stderr
    assert "no rate for SEK" in run(line + "300SEK", 2).stderr
    assert [trade.price_eur_mwh for trade in sent] == [40, -41]


@pytest.mark.parametrize("rate", ["7.46", "DKK=0.134", "DKK=0", "DKK=nan", "EUR=2", "DKK=7 --rate DKK=8"])
def test_a_rate_that_cannot_be_meant(rate):
    assert "error: --rate" in run(f"import data.csv --rate {rate}", 2).stderr


def test_dashboards_for_the_site():
    generator = runpy.run_path(Path(__file__).parents[2] / "deploy/grafana/generate.py")
    text = generator["in_currency"](generator["dashboards"]()["economics.json"], parse_site(SITE, "s").money)
    panels = {panel["title"]: panel for panel in json.loads(text)["panels"]}
    assert panels["Estimated saving"]["targets"][0]["expr"].endswith(") * 7.5")
    assert "7.5" not in json.dumps(panels["Planned electricity"])
    assert "EUR" not in text and "\\u20ac" not in text
