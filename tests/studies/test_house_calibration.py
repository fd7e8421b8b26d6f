"""Fits of a group of houses to logs of its twin."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

from heatpilot.cli.main import app
from heatpilot.model.errors import InputError
from heatpilot.model.series import Series
from heatpilot.model.time import format_time
from heatpilot.studies.calibration.calibrate import calibrate
from tests.support.houses import house_log, village

TRUE = {"envelope_w_m2_k": 0.4, "mass_loss_w_m2_k": 0.45, "mass_wh_m2_k": 50, "gains_w_m2": 4}
# The twin's houses lose 5 % more than their site file says, and have 10 % less mass and coupling.
EXPECTED = {
    "envelope_w_m2_k": 0.42,
    "mass_loss_w_m2_k": 0.4725,
    "coupling_w_m2_k": 4.644,
    "mass_wh_m2_k": 45,
    "air_wh_m2_k": 3.616,
    "gains_w_m2": 4,
    "solar_aperture": 0.02,
}
SITE = village(heater_kw=10, solar_aperture=0.02, **TRUE)


@pytest.fixture(scope="module")
def log():
    return house_log(SITE)


@pytest.mark.slow
def test_the_command_finds_the_twins_houses(log, tmp_path):
    names, edges_s = list(log.series), log.series["indoor_c"].edges_s
    rows = [["time", *("Room mean" if name == "indoor_c" else name for name in names)]]
    for row, time_s in enumerate(edges_s[:-1]):
        rows.append(
            [format_time(time_s), *(f"{log.series[n].values[row]:.4f}".replace("nan", "") for n in names)]
        )
    (tmp_path / "log.csv").write_text("\n".join(map(",".join, rows)))
    (tmp_path / "site.toml").write_text(
        'name = "it"\n[assets.houses]\nkind = "buildings"\ncount = 1000\nsupply = "electricity"\n'
    )
    options = ["--asset", "houses", "--data", tmp_path / "log.csv", "--column", "indoor_c=Room mean"]
    result = CliRunner().invoke(
        app, ["calibrate", *map(str, [tmp_path / "site.toml", *options, "--out", tmp_path])]
    )
    assert result.exit_code == 0, result.output
    keys = tomllib.loads(result.stdout[result.stdout.index("[assets.houses]") :])["assets"]["houses"]
    assert keys == approx(EXPECTED, rel=0.15)
    village(**keys)
    assert "Heat that the houses take" in (tmp_path / "report.html").read_text()


def test_a_constant_temperature_tells_the_losses_and_no_capacity():
    found = calibrate(village(), "houses", house_log(SITE, step_s=1800, swing_k=0))
    values = {estimate.name: estimate.value for estimate in found.estimates}
    assert values["envelope_w_m2_k"] == approx(0.42, rel=0.1)
    assert values["mass_wh_m2_k"] is values["air_wh_m2_k"] is values["coupling_w_m2_k"] is None
    assert "step test" in found.advice[0]


def with_heat(log, change):
    heat = log.series["heating_mw"]
    return replace(log, series={**log.series, "heating_mw": Series(heat.edges_s, change(heat.values))})


def test_heat_of_other_days_identifies_nothing(log):
    found = calibrate(village(), "houses", with_heat(log, np.random.default_rng(0).permutation))
    assert [estimate.value for estimate in found.estimates] == [None] * 7


def test_heat_in_kilowatts_is_refused(log):
    with pytest.raises(InputError, match="give it in MW"):
        calibrate(village(), "houses", with_heat(log, lambda values: 1000 * values))
