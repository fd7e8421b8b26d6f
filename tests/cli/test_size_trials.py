"""The smallest store, on clusters and on many years, and its replay."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

from heatpilot.cli.main import app
from heatpilot.studies.sizing.plans import resampled, spread

SITE = """name = "t"
control = { step = "1h", horizon = "4h" }

[assets.gas]
kind = "fuel_boiler"
heat_mw = 20
fuel_eur_mwh = 50

[assets.tank]
kind = "heat_store"
capacity_mwh = 100
power_mw = 1000
initial_mwh = 0
"""


@pytest.fixture
def size(tmp_path):
    def size(loads_by_year, *more, json_out=True):
        rows = (
            f"{datetime(year, 1, 1, tzinfo=UTC) + timedelta(hours=hour):%Y-%m-%dT%H:%MZ},40,{load_mw}\n"
            for year, loads in loads_by_year.items()
            for hour, load_mw in enumerate(loads)
        )
        (tmp_path / "d.csv").write_text("time,price_eur_mwh,heat_load_mw\n" + "".join(rows))
        (tmp_path / "site.toml").write_text(SITE)
        words = ["size", tmp_path / "site.toml", "--data", tmp_path / "d.csv", "--out", tmp_path / "out"]
        words += ["--assets", "tank", "--goal", "smallest", "--workers", 1, *more, *["--json"] * json_out]
        result = CliRunner().invoke(app, list(map(str, words)))
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout) if json_out else result.stdout

    return size


def day(peak_mw):
    return [10] * 18 + [peak_mw] * 3 + [10] * 3


def test_the_smallest_store_holds_what_the_boiler_lacks(size):
    summary = size({2017: day(26)})
    assert summary["assets"]["tank"]["size"] == approx(3 * 6)
    assert summary["sized"]["operating_eur"] == approx(365 * 50 * (21 * 10 + 3 * 26))
    assert summary["replay"]["hourly"] is None


@pytest.mark.slow
def test_the_replay_shows_what_clusters_hid(size):
    # Merged, 16 and 28 MW are 22 MW for two hours, which takes 4 MWh. The second hour alone takes 8.
    loads = {2017: [2] * 22 + [16, 28]}
    summary = size(loads, "--clusters", 2)
    replay = summary["replay"]
    assert (summary["steps"], summary["assets"]["tank"]["size"]) == (2, approx(4))
    assert replay["sizes"]["tank"] == approx({"planned": 4, "hourly": 8})
    assert replay["planned"]["unmet_mwh"] == approx(0, abs=1e-6)
    assert replay["hidden_by_aggregation"]["unmet_mwh"] == approx(365 * 4)
    assert "HOUR BY HOUR: In a year, 1,460 MWh of heat is not delivered" in size(
        loads, "--clusters", 2, json_out=False
    )


def test_the_replay_shows_what_foresight_hid(size):
    # The plan fills the store for a peak in its first hour. The controller starts with it empty.
    replay = size({2017: [26] + [10] * 23})["replay"]
    assert replay["hidden_by_foresight"]["unmet_mwh"] == approx(365 * 6)


def test_recorded_years_give_an_interval_and_the_hardest_year_the_size(size, tmp_path):
    summary = size({2015: day(22), 2017: day(26), 2019: day(24)}, "--weather-years", "recorded")
    # 6, 18 and 12 MWh. Student's t for two degrees of freedom is 4.303.
    expected = {"mean": 12, "sd": 6, "low": 0, "high": 12 + 4.303 * 6 / 3**0.5, "least": 6, "most": 18}
    assert summary["weather"]["sizes"]["tank"] == approx(expected, abs=0.01)
    assert (summary["assets"]["tank"]["size"], summary["start"][:4]) == (approx(18), "2017")
    assert "What each year needs" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
def test_drawn_years_are_labelled_and_repeatable(size):
    loads = {2017: day(22) * 7 + day(24) * 7 + day(26) * 7}
    first, again = (size(loads, "--weather-years", 4, "--no-replay") for _ in range(2))
    assert first["weather"] == again["weather"]
    assert first["weather"]["count"] == 4
    assert {round(year["sizes"]["tank"], 4) for year in first["weather"]["years"]} <= {6, 12, 18}
    assert any(warning.startswith("Synthetic years") for warning in first["warnings"])


def test_a_drawn_year_keeps_the_season_the_weekday_and_the_series_together():
    hours = np.arange(8760.0)
    drawn = resampled([{"a": hours, "b": -hours}], seed=0, number=0)
    moved_h = drawn["a"] - hours
    assert (drawn["b"] == -drawn["a"]).all()
    assert not (moved_h % 168).any()
    assert np.abs(moved_h).max() == 3 * 168


def test_the_interval_is_students():
    sizes = spread([9, 10, 11, 12, 13])  # t = 2.776, and the standard error is 0.7071
    assert (sizes["low"], sizes["high"]) == approx((9.037, 12.963), abs=0.001)


def test_a_well_is_sized_with_its_binaries(tmp_path):
    # Relaxed, it would extract and inject at once and need no store. It must stop for one of the two hours.
    (tmp_path / "site.toml").write_text(
        SITE.replace('"fuel_boiler"\nheat_mw = 20\nfuel_eur_mwh = 50', '"deep_well"')
    )
    rows = "".join(f"2017-01-01T0{hour}:00Z,40,0.1\n" for hour in range(2))
    (tmp_path / "d.csv").write_text("time,price_eur_mwh,heat_load_mw\n" + rows)
    words = ["size", tmp_path / "site.toml", "--data", tmp_path / "d.csv", "--assets", "tank"]
    words += ["--goal", "smallest", "--no-replay", "--json"]
    summary = json.loads(CliRunner().invoke(app, list(map(str, words))).stdout)
    assert summary["assets"]["tank"]["size"] == approx(0.1)
    assert summary["gap"] <= 0.01
