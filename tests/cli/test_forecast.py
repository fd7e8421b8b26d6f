import json

import pytest
from typer.testing import CliRunner

from heatpilot.cli.main import app
from tests.support.needs import recorded
from tests.support.sites import REFERENCE_SITE


@pytest.mark.slow
def test_it_scores_a_week_and_says_that_the_weather_was_measured(tmp_path):
    words = ["forecast", str(REFERENCE_SITE), "--data", str(recorded("helsinki-2023.csv"))]
    words += ["--series", "heat_load_mw", "--start", "2023-03-01", "--end", "2023-03-08"]
    summary = json.loads(CliRunner().invoke(app, [*words, "--json", "--out", str(tmp_path)]).stdout)
    assert summary["hours"] == 168 and summary["mae"] < summary["naive_mae"]
    assert len((tmp_path / "forecasts.csv").read_text().splitlines()) == 169
    assert "Measured weather" in (tmp_path / "report.html").read_text()
    assert "MEASURED WEATHER" in CliRunner().invoke(app, words).stdout
