# ruff: noqa: F811
"""`position` and `trade`, against a daemon on Mosquitto."""

import asyncio
import time

import pytest
import typer
from typer.testing import CliRunner

from heatpilot.adapters.journal.reader import JournalReader
from heatpilot.adapters.mqtt import courier
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.cli.trading import position_command, trade_command
from heatpilot.cli.wiring import running_daemon
from heatpilot.model.errors import InputError
from heatpilot.model.time import format_time
from tests.support.daemon import in_loop, until
from tests.support.mosquitto import free_port, mosquitto  # noqa: F401
from tests.support.needs import ROOT

SITE = ROOT / "examples" / "trading.toml"
START_S = time.time() // 3600 * 3600 + 7200
DEAL = ("--id", "x1", "--start", format_time(START_S), "--for", "1h", "--price", 61.5)


def run(command, url, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, [*map(str, (SITE, *arguments)), "--broker", url], catch_exceptions=False)


def results(folder, heading, *rows):
    lines = [f"{format_time(START_S + 3600 * hour)},{row}" for hour, row in enumerate(rows)]
    (folder / "result.csv").write_text("\n".join([f"time,{heading}", *lines]))
    return folder / "result.csv"


@pytest.mark.slow
@in_loop
async def test_results_and_a_deal_reach_the_journal(mosquitto, tmp_path):
    url, state = mosquitto.url, tmp_path / "state"
    early = results(tmp_path, "Volume (kW)", 120_000, 80_000)
    assert "no daemon" in (await asyncio.to_thread(run, position_command, url, early)).stderr
    async with running_daemon(load_site(SITE), Broker.parse(url), clock="wall", state=state) as daemon:
        await daemon.ready()
        sold = results(tmp_path, "reserve_mfrr_up_mw,reserve_mfrr_down_mw", "30,0", "20,5")
        assert not (await asyncio.to_thread(run, position_command, url, sold)).stderr
        assert "sold 5 MW" in (await asyncio.to_thread(run, trade_command, url, *DEAL, "--sell", 5)).stdout
        with pytest.raises(InputError, match="the daemon refused trade: out of order"):
            await asyncio.to_thread(
                run, trade_command, url, *DEAL, "--buy", 1, "--time", format_time(START_S - 9000)
            )
        await until(lambda: daemon.controller.deals.trades)
        known = daemon.controller.checkpoint().series
        assert known["position_mw"].values.tolist() == [120, 80]
        assert known["reserve_mfrr_down_mw"].values.tolist() == [0, 5]
        assert [(t.buy_mw, t.price_eur_mwh) for t in daemon.controller.deals.trades] == [(-5, 61.5)]
        await daemon.journal.stored()
    with JournalReader(state) as journal:
        kinds = [event.kind for event in journal.events(0, START_S, ["series", "trade"])]
    assert kinds == ["series"] * 3 + ["trade"]


def test_a_deal_that_no_daemon_hears_is_a_failure(mosquitto, monkeypatch):
    monkeypatch.setattr(courier, "LISTEN_S", 0.1)
    assert run(trade_command, mosquitto.url, *DEAL, "--buy", 5).exit_code == 1


@pytest.mark.parametrize(
    ("heading", "value", "words"),
    [
        ("position_mw", -100, "draw 0 to 504.04"),  # 300 / 3 + 400 / 0.99
        ("position_mw", 100_000, "check the unit"),
        ("reserve_mfrr_up_mw", 31, "offers 0 to 30"),
        ("reserve_mfr_up_mw", 3, "reserve_mfrr_up_mw"),
    ],
)
def test_a_result_beyond_the_plant_is_not_sent(tmp_path, heading, value, words):
    with pytest.raises(InputError, match=words):
        run(position_command, f"mqtt://127.0.0.1:{free_port()}", results(tmp_path, heading, value, value))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ((), "either"),
        (("--buy", -5), "either"),
        (("--buy", 5000), "unit"),
        (("--buy", 5, "--id", "a b"), "id"),
    ],
)
def test_a_bad_deal_is_not_sent(options, words):
    with pytest.raises(InputError, match=words):
        run(trade_command, f"mqtt://127.0.0.1:{free_port()}", *DEAL, *options)
