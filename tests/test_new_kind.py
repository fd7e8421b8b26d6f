"""A kind needs its three modules and nothing else. They are the ones that docs/extending.md shows."""

import json
import re
import shutil
import subprocess
import sys

from pytest import approx

from tests.support.needs import ROOT

SITE = """
name = "toy"
[control]
step = "1h"
[assets.gas]
kind = "fuel_boiler"
heat_mw = 100
fuel_eur_mwh = 50
[assets.factory]
kind = "waste_heat"
heat_mw = 10
tariff_eur_mwh = 20
"""


def test_a_kind_is_added_through_three_modules_alone(tmp_path):
    shutil.copytree(ROOT / "heatpilot", tmp_path / "heatpilot")
    modules = re.findall(
        r"```python\n# (heatpilot/\S+)\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.S
    )
    assert len(modules) == 3
    for path, source in modules:
        (tmp_path / path).write_text(source)
    (tmp_path / "site.toml").write_text(SITE)
    rows = [f"2026-01-05T0{hour}:00Z,30,{load}" for hour, load in enumerate([4, 25])]
    (tmp_path / "data.csv").write_text("\n".join(["time,price_eur_mwh,heat_load_mw", *rows]))

    command = [
        sys.executable,
        "-m",
        "heatpilot",
        "backtest",
        "site.toml",
        "--data",
        "data.csv",
        "--out",
        "out",
    ]
    done = subprocess.run([*command, "--json"], cwd=tmp_path, capture_output=True, text=True, check=False)

    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["cost_eur"] == result["baseline_cost_eur"] == approx(14 * 20 + 15 * 50)
    assert result["fallbacks"] == result["local_control_share"] == 0
    assert "factory" in (tmp_path / "out/report.html").read_text()
