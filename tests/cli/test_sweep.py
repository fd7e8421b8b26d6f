"""The load is 20 MW. Gas heat costs 50 EUR/MWh, and the pump's costs 20 in 2017 and 60 in 2022."""

import csv
import json

import pytest
from pytest import approx
from typer.testing import CliRunner

from heatpilot.cli.main import app
from heatpilot.studies.sweep import runs

SITE = """
name = "<b>town"
control = { step = "1h", horizon = "4h" }
assets.gas = { kind = "fuel_boiler", heat_mw = 100, fuel_eur_mwh = 50 }
assets.hp = { kind = "heat_pump", heat_mw = 10, cop = 2, investment_eur = 4e6, lifetime_years = 4 }
"""
TANK = (
    'assets.tank = { kind = "heat_store", capacity_mwh = 40, power_mw = 10, initial_mwh = 20, end_mwh = 0 }\n'
)
GAS_EUR = 20 * 50 * 8760


@pytest.fixture
def sweep(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    for year, price in ((2017, 40), (2022, 120)):
        rows = (f"{year}-01-01T{hour:02}:00Z,{price},20\n" for hour in range(6))
        (tmp_path / f"{year}.csv").write_text("time,price_eur_mwh,heat_load_mw\n" + "".join(rows))

    def run(*vary, more=(), years=(2017,), status=0):
        words = ["sweep", tmp_path / "site.toml", "--workers", 1, "--store", tmp_path / "store", *more]
        words += [word for text in vary for word in ("--vary", text)]
        words += [word for year in years for word in ("--data", tmp_path / f"{year}.csv")]
        result = CliRunner().invoke(app, list(map(str, words)))
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in more else result

    return run


def column(summary, key):
    return [{**row, **row["settings"]}[key] for row in summary["ranking"]]


@pytest.mark.slow
def test_capital_follows_the_size_and_each_year_counts(sweep, tmp_path):
    more = "--json", "--rate", 0, "--out", tmp_path / "out"
    summary = sweep("assets.hp.size=0,10,20", more=more, years=(2017, 2022))
    # Each 10 MW save 2,628,000 EUR in 2017 and nothing in 2022, and cost 1,000,000 EUR a year.
    assert column(summary, "assets.hp.size") == [20, 10, 0]
    assert column(summary, "total_eur") == approx([GAS_EUR - 628_000, GAS_EUR - 314_000, GAS_EUR])
    assert summary["capital"] == "in"
    with (tmp_path / "out" / "ranking.csv").open() as file:
        assert [float(row["capital_eur"]) for row in csv.DictReader(file)] == [2e6, 1e6, 0]
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;town" in page and "In 2022 alone, hp.size = 0 is cheaper" in page


@pytest.mark.parametrize(
    ("vary", "more", "words"),
    [
        (["assets.hp.heat_mw=10,20"], [], "CAPITAL COST IS OUT"),
        (["assets.hp.size=10,20"], ["--no-capital"], "CAPITAL COST IS OUT"),
        (["assets.hp.size=10", "assets.gas.heat_mw=50,100"], [], "assets.gas.heat_mw is taken as free"),
        (["assets.gas.fuel_eur_mwh=40,50"], [], "PRICES VARY"),
        (["control.horizon=2h, 4h"], ["--foresight", "perfect"], "PERFECT FORESIGHT"),
        (["assets.gas.heat_mw=5"], [], "EVEN THE FIRST FALLS SHORT"),
        (['networks.main.balancing_units=["gas"],["gas","hp"]'], [], "shares first place with 1 more"),
    ],
)
def test_the_text_says_what_the_ranking_rests_on(sweep, vary, more, words):
    assert words in sweep(*vary, more=more).stdout


def test_unmet_heat_ranks_last_however_cheap(sweep):
    summary = sweep("assets.gas.heat_mw=2,5,100", more=["--json"])
    assert column(summary, "unmet_mwh") == approx([0, 5 * 8760, 8 * 8760])
    assert column(summary, "above_first_eur") == approx([0, -5 * 50 * 8760, -8 * 50 * 8760])
    assert column(summary, "falls_short") == [False, True, True]


def test_emptying_a_store_earns_nothing(sweep, tmp_path):
    (tmp_path / "site.toml").write_text(SITE + TANK)
    short_sighted = "control.horizon=1h", "objective.value_stored_heat=false"
    summary = sweep("assets.tank.initial_mwh=0,20", *short_sighted, more=["--json"])
    assert column(summary, "stored_correction_eur") == approx([0, 20 * 50 * 8760 / 6])
    assert column(summary, "total_eur") == approx([10 * (50 + 20) * 8760] * 2)
    assert column(summary, "rank") == [1, 1]


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_and_runs_again_only_what_changed(sweep, tmp_path, monkeypatch):
    ran, run_year = [], runs.run_year

    def counted(run):
        ran.append(run.site.assets["hp"].cop)
        if len(ran) == 3:
            raise KeyboardInterrupt
        return run_year(run)

    def cops_run():
        before = len(ran)
        summary = sweep("assets.hp.cop=1,2,4", more=["--json", "--no-compare"])
        assert column(summary, "total_eur") == approx([10 * (50 + eur) * 8760 for eur in (10, 20, 40)])
        return ran[before:]

    monkeypatch.setattr(runs, "run_year", counted)
    sweep("assets.hp.cop=1,2,4", status=1)
    assert cops_run() == [4]
    (tmp_path / "site.toml").write_text(SITE + "# a remark")
    assert cops_run() == []
    cut, edited, _ = (tmp_path / "store").iterdir()
    cut.write_text(cut.read_text()[:50])
    edited.write_text(edited.read_text().replace('"cost_eur": ', '"cost_eur": 1'))
    assert len(cops_run()) == 2
    (tmp_path / "site.toml").write_text(SITE.replace("= 100", "= 90"))
    assert cops_run() == [1, 2, 4]
    monkeypatch.setattr("heatpilot.studies.sweep.runs.build", lambda: "another")
    assert cops_run() == [1, 2, 4]
    data = tmp_path / "2017.csv"
    data.write_text(data.read_text().replace(",20\n", ",21\n"))
    assert "Runs: 3 cases" in sweep("assets.hp.cop=1,2,4", more=["--no-compare"]).stderr
    assert "Runs: 3 cases" in sweep("assets.hp.cop=1,2,4", more=["--policy", "rules"]).stderr


def test_each_variant_stands_between_its_baseline_and_its_bound(sweep, tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    summary = sweep("assets.hp.size=0,10", more=["--json", "--rate", 0], years=(2017, 2022))
    # Nothing is stored, so rules are as good as any plan.
    for key in ("total_eur", "baseline_total_eur", "bound_total_eur"):
        assert column(summary, key) == approx([GAS_EUR - 314_000, GAS_EUR])
    assert column(summary, "bound_kind") == ["optimum"] * 2
    assert column(summary, "captured_share") == [None] * 2


def test_nothing_is_run_again_for_a_key_that_cannot_change_it(sweep, tmp_path):
    (tmp_path / "site.toml").write_text(SITE + TANK)
    vary = "control.gap=0,0.1", "forecast.load_margin=true,false", "assets.hp.investment_eur=1e6,2e6"
    told = sweep(*vary).stderr
    assert "Runs: 4 cases" in told and len(list((tmp_path / "store").iterdir())) == 4 + 1 + 1


def test_a_users_text_stays_text_in_the_tables(sweep, tmp_path):
    (tmp_path / "site.toml").write_text(SITE.replace("assets.hp", 'assets."a,b. c"'))
    sweep('assets."a,b. c".cop=3', 'name="=1"', more=["--out", tmp_path])
    with (tmp_path / "runs.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert (row['assets."a,b. c".cop'], row["name"]) == ("3", "'=1")


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        (["assets.hp.cop"], "write KEY=VALUE,VALUE"),
        (["assets..cop=2"], "write KEY=VALUE,VALUE"),
        (["assets.hp.cop="], "has no values"),
        (["assets.hp.heat_mw=2,000"], "none within a number"),
        (["assets.hp.cop=" + "[" * 999], "close every bracket"),
        (["assets.hpp.cop=2"], "did you mean 'hp'?"),
        (["assets.hp.copp=2"], "did you mean 'cop'?"),
        (["assets.hp.heat_mw=5,-1"], "--vary assets.hp.heat_mw=-1: "),
        (["assets.hp.size=big"], "is no size"),
        (["assets.tank.capacity_mwh=10"], "vary assets.tank.size"),
        (["name.first=a"], "name is no table"),
        (["assets.hp.cop=2", "assets.hp.cop=3"], "varied twice"),
        ([f"{key}=1,2,3,4,5,6,7,8,9,10,11" for key in "abc"], "1,331 variants, over the limit of 1,000"),
    ],
)
def test_a_bad_grid_is_refused_before_any_run(sweep, tmp_path, vary, message):
    (tmp_path / "site.toml").write_text(SITE + TANK)
    assert message in sweep(*vary, status=2).stderr
    assert not (tmp_path / "store").exists()


def test_too_many_runs_are_refused(sweep, monkeypatch):
    monkeypatch.setattr(runs, "MOST_RUNS", 3)
    assert "4 runs, over the limit of 3" in sweep("assets.hp.cop=2,3", years=(2017, 2022), status=2).stderr


def test_under_cash_flow_the_owners_earnings_rank(sweep, tmp_path):
    owner = 'objective.kind = "cash_flow"\nnetworks.main.sales_eur_mwh = 45\n'
    (tmp_path / "site.toml").write_text(SITE + owner)
    summary = sweep("assets.hp.heat_mw=5,10", more=["--json"])
    assert column(summary, "total_eur") == approx([-10 * 25 * 8760, -5 * 25 * 8760])
