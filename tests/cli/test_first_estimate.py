"""Follows docs/first-estimate.md as it is written."""

import csv
import json
import os
import re
import subprocess

from pytest import approx

from tests.support.needs import ROOT
from tests.support.processes import HEATPILOT, PATIENCE_S


def script():
    """The page's commands in order, with its site file saved where it says so."""
    page = (ROOT / "docs" / "first-estimate.md").read_text("utf-8")
    return "".join(
        body if language == "sh" else f"cat > site.toml <<'END'\n{body}END\n"
        for language, body in re.findall(r"```(sh|toml)\n(.*?)```", page, re.DOTALL)
    )


def test_two_exports_become_a_report(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    environment = os.environ | {"PATH": f"{HEATPILOT.parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["sh", "-ec", script()],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        encoding="utf-8",
        timeout=PATIENCE_S,
    )
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "estimate"
    rows = (folder / "synthetic-meter.csv").read_text("cp1252").splitlines()[3:]
    metered_mwh = [int(row.split(";")[1]) / 1000 for row in rows]
    heat, prices = (
        list(csv.DictReader((folder / name).read_text().splitlines())) for name in ("heat.csv", "prices.csv")
    )
    assert [float(row["heat_load_mw"]) for row in heat] == approx(metered_mwh)
    assert [row["time"] for row in heat] == [row["time"] for row in prices] and len(heat) == 14 * 24
    assert "synthetic-meter.csv" in (folder / "report" / "report.html").read_text("utf-8")
    for name, foresight in (("report", "forecast"), ("report-perfect", "perfect")):
        summary = json.loads((folder / name / "summary.json").read_text())
        assert summary["heat_demand_mwh"] == approx(sum(metered_mwh[7 * 24 :]))
        assert (summary["foresight"], summary["unmet_mwh"], summary["fallbacks"]) == (foresight, 0, 0)
        assert summary["saving_eur"] > 0
