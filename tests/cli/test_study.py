"""`heatpilot study`, on two days and with its sweeps thinned out."""

import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from heatpilot.cli.main import app
from heatpilot.model.time import format_time
from heatpilot.papers.power_to_heat import economics, matching, study
from heatpilot.papers.power_to_heat import matching as sweep
from heatpilot.papers.power_to_heat import study as heat_price
from heatpilot.studies.hourly import load_hourly


def two_days(path):
    year = load_hourly([], study.SERIES, "UTC")
    rows = [
        ",".join(
            [format_time(year.times_s[hour]), *(f"{values[hour]:.2f}" for values in year.series.values())]
        )
        for hour in range(24 * 80, 24 * 82)
    ]
    path.write_text("\n".join([",".join(["time", *year.series]), *rows]))
    return str(path)


@pytest.mark.slow
def test_the_study_prints_its_results_and_writes_its_report(tmp_path, monkeypatch):
    monkeypatch.setattr(matching, "_LIMIT_HALVINGS", 0)
    monkeypatch.setattr(sweep, "PV_STEPS_MW", (650.0,))
    monkeypatch.setattr(sweep, "WIND_STEPS_MW", (726.0,))
    monkeypatch.setattr(heat_price, "_PERCENTS", (100,))
    monkeypatch.setattr(sweep, "OPTIONS", dict(list(sweep.OPTIONS.items())[:5]))
    for name, scheme in economics.SCHEMES.items():
        monkeypatch.setitem(
            economics.SCHEMES, name, replace(scheme, accumulation=False, shifted=scheme.shifted[:1])
        )
    data = two_days(tmp_path / "data.csv")
    arguments = ["study", "power-to-heat", "--data", data, "--out", str(tmp_path), "--workers", "1", "--json"]
    run = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert run.exit_code == 0
    assert "Less than a year" in run.stderr
    summary = json.loads(run.stdout)
    results = {result["name"]: result for result in summary["results"]}
    assert len(results) == len(summary["results"])
    pump = results["Heat pump size"]
    assert [pump[key] for key in ("unit", "published", "reproduced", "agrees")] == ["MWe", 344, 344, True]
    on_heat_price = {name for name, result in results.items() if result["follows_from"] == "The heat price"}
    assert on_heat_price >= {"Fig. 11: break-even heat price", "Fig. 9: NPV, heat pump"}
    assert {results[name]["evidence"] for name in on_heat_price} == {"arithmetic"}
    # Two spring days have no winter, so the plant's hours are far off, and no trial was made for them.
    assert results["Fig. 10: Vuosaari, no P2H"]["cause"] == "The cause is not established."
    assert len(summary["claims"]) == 3
    assert {name.partition(":")[0] for name in results} >= {f"Fig. {n}" for n in (5, 6, 7, 8, 9, 10, 11, 13)}
    assert summary["foresight"] == "perfect"
    page = (tmp_path / "report.html").read_text()
    assert "<strong>Perfect foresight" in page
    assert page.count('role="figure"') == 10


def test_data_that_lack_a_series_are_bad_input(tmp_path):
    (tmp_path / "data.csv").write_text("time,price_eur_mwh\n2016-01-01T00:00Z,1\n2016-01-01T01:00Z,1\n")
    run = CliRunner().invoke(app, ["study", "power-to-heat", "--data", str(tmp_path / "data.csv")])
    assert run.exit_code == 2
    assert "heat_load_mw" in run.stderr
