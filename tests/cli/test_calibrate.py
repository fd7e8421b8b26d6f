import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tomlkit
from pytest import approx
from typer.testing import CliRunner

from heatpilot.cli.main import app
from heatpilot.model.time import format_time
from tests.support.logs import response_log, spoiled, twin_log
from tests.support.manual import blocks
from tests.support.needs import ROOT

NAME = 'pipes "<b>1.ä"'
SITE = f"""
name = "city"
networks.main.supply_curve = [[-30, 110], [10, 70]]
assets.gas = {{ kind = "fuel_boiler", heat_mw = 2000, fuel_eur_mwh = 50 }}
[assets.'{NAME}']
kind = "network"
volume_m3 = 30000
ramp_k_per_h = 10
max_raise_k = 5
max_lower_k = 5
"""


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


@pytest.fixture
def command(tmp_path):
    def write(columns, **headings):
        """As a spreadsheet saves it in Finland."""
        series = spoiled(columns, 0).series
        lines = [";".join(["time", *(headings.get(name, name) for name in series)])]
        rows = np.column_stack([one.values for one in series.values()])
        for time_s, row in zip(series["supply_c"].edges_s, rows, strict=False):
            cells = ("Bad" if np.isnan(value) else f"{value:.2f}".replace(".", ",") for value in row)
            lines.append(";".join([format_time(time_s), *cells]))
        (tmp_path / "log.csv").write_text("\n".join(lines))
        (tmp_path / "site.toml").write_text(SITE, encoding="utf-8")
        return "calibrate", tmp_path / "site.toml", "--asset", NAME, "--data", tmp_path / "log.csv"

    return write


@pytest.mark.slow
def test_the_commands_in_the_docs_find_the_volume(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    block = blocks("how-to/calibrate.md", "sh")[1].text
    for line in block.splitlines():
        program, *words = (str(ROOT / w) if w.startswith("examples/") else w for w in shlex.split(line))
        if program == "python":
            Path(words[-1]).write_bytes(subprocess.check_output([sys.executable, *words[:-2]]))
        else:
            assert run(*words).exit_code == 0
    summary = json.loads(Path("out/fit/summary.json").read_text())
    assert summary["parameters"]["volume_m3"]["value"] == approx(5000, rel=0.1)


@pytest.mark.slow
def test_a_scada_export_with_its_own_headings(command, tmp_path):
    arguments = command(twin_log("city", 0), supply_c="TT 101 (°C)")
    refused = run(*arguments)
    assert refused.exit_code == 2
    assert "--column supply_c=HEADING" in refused.stderr and "tt_101_c" in refused.stderr
    result = run(*arguments, "--column", "supply_c=TT 101 (°C)", "--json", "--out", tmp_path / "fit")
    summary = json.loads(result.stdout)
    assert summary["parameters"]["volume_m3"]["value"] == approx(68_095, rel=0.1)
    assert (summary["fitted_days"], summary["unseen_days"]) == (6, 3)
    page = (tmp_path / "fit/report.html").read_text("utf-8")
    assert page.count('class="chart"') == 2 and "<b>1.ä" not in page


@pytest.mark.slow
@pytest.mark.parametrize(("log", "key"), [(twin_log, "loss_mw_per_k"), (response_log, "flexibility")])
def test_check_accepts_the_printed_lines(command, tmp_path, log, key):
    text = run(*command(log("city" if log is twin_log else "paper", 0))).stdout
    keys, site = (
        tomlkit.parse(text[text.index("# Put") :]).unwrap()["assets"][NAME],
        tomlkit.parse(SITE).unwrap(),
    )
    assert key in keys
    site["assets"][NAME] |= keys
    (tmp_path / "new.toml").write_text(tomlkit.dumps(site), encoding="utf-8")
    assert run("check", tmp_path / "new.toml").exit_code == 0


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--asset", "gas"], "cannot be calibrated"),
        (["--asset", "pump"], "no asset 'pump'"),
        (["--column", "supply_c"], "with its heading"),
        (["--column", "suply_c=x"], "supply_c"),
        (["--column", "return_c=supply_c"], "its own column"),
        (["--column", "return_c=TT9"], "no values under 'TT9'"),
        (["--start", "2030-01-01"], "covers 2026-01-05"),
    ],
)
def test_bad_input(command, more, message):
    result = run(*command(twin_log("city", 0)), *more)
    assert result.exit_code == 2
    assert message in result.stderr
