import csv
import json

import pytest
from pytest import approx
from typer.testing import CliRunner

from heatpilot.cli.main import app

SITE = """
name = "<b>town"
control = { step = "1h", horizon = "4h" }
assets.gas = { kind = "fuel_boiler", heat_mw = 100, fuel_eur_mwh = 50 }
[assets.hp]
kind = "heat_pump"
heat_mw = 10
cop = 2
investment_eur = 4e6
fixed_eur_per_year = 28000
lifetime_years = 3
"""
# 10 MW for 8760 h, at 30 and at 10 EUR/MWh below gas.
GAINS_EUR = 2_628_000, 876_000


@pytest.fixture
def invest(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    base = ["invest", tmp_path / "site.toml", "--vary", "none", "--jobs", 1]
    for year, price in ((2017, 40), (2022, 80)):
        rows = (f"{year}-01-01T{hour:02}:00Z,{price},20\n" for hour in range(24))
        (tmp_path / f"{year}.csv").write_text("time,price_eur_mwh,heat_load_mw\n" + "".join(rows))
        base += ["--data", tmp_path / f"{year}.csv"]
    return lambda *more: CliRunner().invoke(app, [*map(str, base), "--assets", *map(str, more)])


@pytest.mark.slow
def test_the_site_files_costs_and_two_years_in_two_processes(invest, tmp_path):
    result = invest("hp", "--rate", 0.1, "--jobs", 2, "--json", "--out", tmp_path / "out")
    summary = json.loads(result.stdout)
    assert summary["npv_eur"] == approx(-4e6 + 2.6e6 / 1.1 + 848_000 / 1.21 + 2.6e6 / 1.331)
    assert "Part year" in summary["warnings"][0]
    assert "Part year" in result.stderr
    with (tmp_path / "out" / "years.csv").open() as file:
        assert [float(row["gain_eur"]) for row in csv.DictReader(file)] == approx(GAINS_EUR)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;town" in page
    assert "every year like 2022" in page


def test_flags_override_the_site_file(invest):
    flags = "--investment", "hp=4", "--fixed", "hp=0", "--years", 2, "--rate", 0
    result = invest("hp", *flags, "--foresight", "perfect")
    assert f"{sum(GAINS_EUR) - 4:,} EUR" in result.stdout
    assert "PERFECT FORESIGHT" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("gas", "set investment_eur in [assets.gas], or add --investment gas=EUR"),
        ("hpp", "did you mean 'hp'"),
        (",", "names no asset"),
        ("hp,gas --investment gas=1,hp=2", "nothing is left"),
        ("hp --investment gas=1", "not among --assets"),
        ("hp --investment hp=1,000", "cannot read 'hp=1,000'"),
        ("hp --investment hp=nan", "cannot read"),
        ("hp --investment hp=1 --investment hp=2", "given twice"),
        ("hp --fixed 5", "--fixed: cannot read"),
        ("hp --rate 8", "write 8 % as 0.08"),
        ("hp --rate nan", "--rate"),
        ("hp --swing 20", "write 20 % as 0.2"),
        ("hp --years 0", "--years"),
        ("hp --vary fule", "did you mean 'fuel'"),
        ("hp --start 2030-01-01", "outside the data"),
        ("hp --start 2019-01-01 --end 2020-01-01", "no values"),
        ("hp --start 2022-01-01 --end 2017-01-01", "not before"),
    ],
)
def test_bad_input(invest, arguments, message):
    result = invest(*arguments.split())
    assert result.exit_code == 2
    assert message in result.stderr
