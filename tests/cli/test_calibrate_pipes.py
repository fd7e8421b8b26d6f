import asyncio
import json
import socket
import tomllib

import httpx
import numpy as np
import pytest
import tomlkit
from pytest import approx
from typer.testing import CliRunner

from heatpilot.adapters.mqtt.embedded_broker import embedded_broker
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.cli.main import app
from heatpilot.cli.wiring import running_daemon
from heatpilot.model.series import Dataset, Series
from heatpilot.model.time import DAY_S, format_time
from heatpilot.simulators.bus.simulator import BusSimulator
from heatpilot.simulators.simulation import Simulation
from tests.support.daemon import in_loop
from tests.support.manual import blocks
from tests.support.needs import ROOT
from tests.support.network_logs import TOWN, Run, cold_h, town, weather
from tests.support.sites import T0


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def write_csv(path, columns):
    rows = zip(*columns.values(), strict=True)
    lines = (
        ",".join([format_time(T0 + 900 * at), *(f"{v:.3f}" for v in row)]) for at, row in enumerate(rows)
    )
    path.write_text("\n".join([",".join(["time", *columns]), *lines]), encoding="utf-8")
    return path


@pytest.fixture
def site_file(tmp_path):
    (tmp_path / "site.toml").write_text(f'currency = "DKK"\neur_rate = 7.5\n{TOWN}')
    return tmp_path / "site.toml"


@pytest.mark.slow
def test_an_export_with_its_own_headings_gives_lines_that_check_accepts(site_file, tmp_path):
    columns = Run.of(town(), *weather(8, 1)).columns()
    flow_m3_h = columns.pop("flow_m3_h")
    log = write_csv(tmp_path / "log.csv", columns | {"FT 1 (l/s)": flow_m3_h / 3.6})
    named = "--column", "flow_m3_h=FT 1 (l/s)"
    text = run("calibrate", site_file, "--asset", "pipes", "--data", log, *named, "--out", tmp_path).stdout
    assert f"at {np.median(flow_m3_h):.0f} m³/h" in text
    advice = json.loads((tmp_path / "summary.json").read_text())["curve_advice"]
    saving = f"{7.5 * advice['saving_eur']['value']:,.0f} DKK"
    assert saving in text and saving in (tmp_path / "report.html").read_text("utf-8")
    pasted, keys = tomllib.loads(text[text.index("# Set this curve") :]), tomllib.loads(TOWN)
    assert pasted["networks"]["main"]["supply_curve"] == advice["curve"]
    keys["networks"] = pasted["networks"]
    keys["assets"]["pipes"] |= pasted["assets"]["pipes"]
    site_file.write_text(tomlkit.dumps(keys))
    assert run("check", site_file).exit_code == 0


def test_a_still_log_gets_status_2_and_no_figures(site_file, tmp_path):
    log = write_csv(tmp_path / "log.csv", Run.of(town([[0, 80]]), *weather(4, 1)).columns())
    result = run(
        "calibrate", site_file, "--asset", "pipes", "--data", log, "--json", "--out", tmp_path / "fit"
    )
    assert (result.exit_code, result.stdout) == (2, "")
    assert "Run a step test: hold the supply 5 K above" in result.stderr
    assert not (tmp_path / "fit/report.html").exists()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ([], "either as --data"),
        (["--state", ".", "--data", "log.csv"], "either as --data"),
        (["--state", "nowhere"], "holds no journal"),
    ],
)
def test_the_log_is_a_file_or_a_journal(site_file, more, message):
    result = run("calibrate", site_file, "--asset", "pipes", *more)
    assert result.exit_code == 2 and message in result.stderr


def inputs(days):
    outdoor_c, load_mw = weather(days, 1)
    return {"outdoor_c": outdoor_c, "heat_load_mw": load_mw, "price_eur_mwh": 100 + 0 * load_mw}


@pytest.mark.slow
def test_the_commands_in_the_docs_take_a_backtest_as_the_log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    block = blocks("how-to/calibrate.md", "sh")[0].text
    for line in block.replace("\\\n", "").splitlines():
        assert run(*(ROOT / w if w.startswith("examples/") else w for w in line.split()[1:])).exit_code == 0
    summary = json.loads((tmp_path / "out/fit/summary.json").read_text())
    assert summary["parameters"]["supply_volume_m3"]["value"] == approx(3000, rel=0.05)
    assert summary["curve_advice"]["saving_eur"]["value"] > 0


async def advice_of(daemon, address, has):
    async with httpx.AsyncClient() as client, asyncio.timeout(240):
        while not ("pipes" in daemon.advice and has(daemon.advice["pipes"])):  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        return (await client.get(f"http://127.0.0.1:{address[1]}/api/status")).text


@pytest.mark.slow
@in_loop
async def test_a_daemon_in_shadow_mode_advises_across_a_restart(site_file, tmp_path):
    site, state = load_site(site_file), tmp_path / "state"
    data = Dataset(
        {name: Series.regular(T0, 900, values) for name, values in inputs(10).items()}, "synthetic"
    )
    state.mkdir()
    for first, last, has in (
        (0, 1.1, lambda advice: "has 1.0 days" in advice.lacks or "has 1.1 days" in advice.lacks),
        (1.125, 8.2, lambda advice: advice.lacks is None),
    ):
        simulation, http = (
            Simulation(site, data, T0 + first * DAY_S, T0 + last * DAY_S // 3600 * 3600),
            socket.create_server(("127.0.0.1", 0)),
        )
        address = http.getsockname()
        async with (
            embedded_broker() as bus,
            running_daemon(site, bus, clock="bus", state=state, http=http) as daemon,
        ):
            await daemon.ready()
            await BusSimulator(simulation, bus).run()
            served, advice = await advice_of(daemon, address, has), daemon.advice["pipes"]
        assert simulation.record().summary()["local_control_share"] == 1
    assert advice.start_s < T0 + DAY_S and advice.toml in served
    outdoor_c, load_mw = weather(10, 1)
    rows = round((advice.end_s - T0) / 900)
    twin = Run.of(town(), outdoor_c[:rows], load_mw[:rows])
    flows = twin.on(advice.curve)
    assert 0 < advice.loss_saved_mwh.low < twin.saved(flows)[0] < advice.loss_saved_mwh.high
    assert cold_h(flows) == 0
    period = "--end", format_time(advice.end_s)
    result = await asyncio.to_thread(
        run, "calibrate", site_file, "--asset", "pipes", "--state", state, *period
    )
    assert advice.toml in result.stdout
