"""`heatpilot backtest --baseline log`."""

import json
import runpy

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

from heatpilot.cli.main import app
from tests.support.logged import TANK, Town, at
from tests.support.needs import ROOT, recorded

LOAD = np.full(12, 20.0)
BEST = {"hp": LOAD * 0.4, "straw": 12, "gas": 0}  # 8 * 25 + 12 * 20 = 440 EUR an hour
POOR = {"hp": LOAD * 0.15, "straw": 12, "gas": 5}  # 3 * 25 + 12 * 20 + 5 * 60 = 615


@pytest.fixture
def town(tmp_path):
    return Town(tmp_path)


def test_the_log_is_costed_by_the_site_file_and_the_run_starts_with_its_units_running(town):
    result = town.backtest(LOAD, POOR | {"hp_electricity_mw": 9})
    assert result["baseline"] == "log"
    assert (result["baseline_cost_eur"], result["cost_eur"]) == approx((12 * 615, 12 * 440))
    assert result["saving_eur"] == approx(12 * 175)
    assert result["log"]["units"]["gas"] == approx(
        {"heat_mwh": 0, "starts": 0, "cost_eur": 0}
        | {"baseline_heat_mwh": 60, "baseline_starts": 0, "baseline_cost_eur": 3600}
    )


@pytest.mark.parametrize(
    ("heading", "values", "table"),
    [
        ("gas_heat_mw", 5, ""),
        ("gas_mw", 5, ""),
        ("Gas [-]", 5, ""),
        ("Gas (kW)", 5000, ""),
        ("Gas heat [GJ]", 18, ""),
        ("K3", 5000, '[data.gas]\ncolumn = "K3"\nunit = "kWh"'),
        ("K3", 70 + 5 * np.arange(13), '[data.gas_heat_mw]\ncolumn = "K3"\nunit = "MWh"\ncumulative = true'),
    ],
)
def test_a_column_may_be_named_and_measured_in_any_usual_way(town, heading, values, table):
    log = {"hp": np.full(13, 3), "straw": 12, heading: values}
    assert town.backtest(LOAD, log, more=table)["baseline_cost_eur"] == approx(12 * 615)


def test_a_part_hour_start_counts_once_and_noise_never(town):
    straw = np.array([0, 0.3, 0, 0.1, -0.1, 1.0, 12, 12, 12, 12, 0.8, 0])
    result = town.backtest(LOAD, {"hp": 8, "straw": straw, "gas": 12 - straw.clip(0)})
    assert result["log"]["units"]["straw"]["baseline_starts"] == 1
    assert result["log"]["units"]["straw"]["baseline_cost_eur"] == approx(50.2 * 20 + 100)
    assert not result["log"]["disagreements"]


def test_the_run_keeps_the_stop_that_the_log_had_begun(town):
    straw = np.array([12, 12, 0, 0, 0, 0, 12, 12, 12, 12, 12, 12])
    log = {"hp": 8, "straw": straw, "gas": 12 - straw}
    assert town.backtest(LOAD, log, f"--start={at(3)}")["log"]["units"]["straw"]["heat_mwh"] == approx(72)


@pytest.mark.parametrize("factor", [0.97, 1.03])
@pytest.mark.parametrize("unit", ["hp", "straw", "gas"])
def test_no_meters_error_adds_to_the_saving(town, unit, factor):
    result = town.backtest(LOAD, POOR | {unit: POOR[unit] * factor})
    assert result["log"]["meter_error_mwh"] == approx(12 * np.mean(POOR[unit]) * (factor - 1))
    assert 12 * 175 - 0.36 * 12 * 40 <= result["saving_eur"] <= 12 * 175 + 1e-6
    assert sum(result["baseline_items"].values()) == approx(result["baseline_cost_eur"])


def test_a_unit_out_of_service_needs_no_values(town):
    log = {"hp": LOAD / 2, "gas": 10}
    assert town.backtest(LOAD, log, straw="commissioned = 2027-01-01")["saving_eur"] == approx(0, abs=1e-3)
    log = {"hp": 8, "straw": np.repeat([np.nan, 12], 6), "gas": np.repeat([12, 0], 6)}
    assert town.backtest(LOAD, log, straw=f"commissioned = {at(6)}")["log"]["gap_h"] == 0


def test_waste_heat_and_a_cooler_are_paid_for(town):
    more = """[assets.waste]\nkind = "heat_source"\nheat_mw = 25\nmust_take = true\nprice_eur_mwh = 8
[assets.fans]\nkind = "cooler"\nheat_mw = 9\ncost_eur_mwh = 1\nelectricity_per_heat = 0.02"""
    result = town.backtest(LOAD, {"hp": 0 * LOAD, "straw": 0, "gas": 0, "waste": 25, "fans": 5}, more=more)
    assert result["baseline_cost_eur"] == approx(12 * (25 * 8 + 5 * (1 + 0.02 * 50)))
    assert result["saving_eur"] == approx(0, abs=1e-3) and not result["log"]["disagreements"]


def test_part_load_and_a_warm_start_cost_what_the_site_file_says(town):
    keys = "efficiency=[[0.25, 0.6], [1, 0.8]]", 'start_cost_eur=[["0h", 30], ["8h", 100]]'
    straw = np.repeat([3, 0, 3], 4)
    log = {"hp": 10, "straw": straw, "gas": 10 - straw}
    result = town.backtest(LOAD, log, *(f"--set=assets.straw.{key}" for key in keys))
    assert result["log"]["units"]["straw"]["baseline_cost_eur"] == approx(24 * (12 / 0.6 + 5) + 30)


def test_nothing_is_saved_in_a_gap(town):
    result = town.backtest(LOAD, POOR | {"gas": [5] * 4 + [np.nan] * 3 + [5] * 5})
    assert (result["saving_eur"], result["log"]["gap_h"]) == approx((9 * 175, 3))


@pytest.mark.parametrize(
    "level",
    [
        {"tank_level_mwh": 80 - 2 * np.arange(12)},
        {"Tank (MWh)": 78 - 2 * np.arange(12), "tank_mw": 2},
        {"Tank level (%)": 80 - 2 * np.arange(12), "tank_flow_mw": -2},
        {},
    ],
)
def test_heat_that_the_log_took_from_the_store_is_valued(town, level):
    result = town.backtest(LOAD, BEST | {"hp": LOAD * 0.3} | level, more=TANK)
    assert result["baseline_stored_change_mwh"] == approx(-24, abs=2)
    assert result["saving_eur"] == approx(0, abs=1e-3)  # every MWh is the heat pump's, now or later


def test_the_run_starts_from_the_logs_level(town):
    town.backtest(LOAD, BEST | {"tank_level_mwh": 7}, f"--out={town.folder}", more=TANK)
    rows = [row.split(",") for row in (town.folder / "assets.csv").read_text().splitlines()]
    level = rows[0].index("level_mwh")
    assert float(next(row for row in rows if row[2:4] == ['"run"', '"tank"'])[level]) <= 7 + 2


def test_a_finer_log_keeps_what_it_gained_within_the_hour(town):
    log = {"hp": np.tile([10, 10, 7, 7], 12), "straw": np.tile([9, 9, 12, 12], 12), "gas": 0}
    log["price_eur_mwh"] = np.tile([10, 10, 70, 70], 12)  # the heat pump's heat costs 10, then 40
    result = town.backtest(LOAD - 1, log, step_h=0.25, price=np.nan)
    assert result["baseline_cost_eur"] == approx(12 * (5 * 10 + 3.5 * 40 + 10.5 * 20))


@pytest.mark.slow
def test_a_long_standstill_is_named_with_its_part_of_the_saving(town):
    straw = np.repeat([12, 0, 12], [12, 168, 12])
    load, log = np.full(192, 22.0), {"hp": 10, "straw": straw, "gas": 12 - straw}
    result = town.backtest(load, log)
    assert result["log"]["standstills"] == [
        {"unit": "straw", "start": at(12), "end": at(180), "saving_eur": approx(168 * 12 * 40)}
    ]
    result = town.backtest(load, log, straw=f"outages = [{{ from = {at(12)}, to = {at(180)} }}]")
    assert not result["log"]["standstills"] and result["saving_eur"] == approx(0, abs=1e-3)


@pytest.mark.slow
def test_the_text_the_page_and_the_files_name_the_log(town):
    log = POOR | {"straw": 14, "gas": 3}
    text = town.run("backtest", LOAD, log, "--baseline=log", f"--out={town.folder}", "--plant=rough").stdout
    assert "the logged operation" in text and "straw: gave up to 14 MW" in text
    assert "against the logged operation" in (town.folder / "report.html").read_text()
    assert '"log","gas",36.0,0,2160.0' in (town.folder / "units.csv").read_text()


def test_a_backtest_against_rules_tells_of_the_option(town):
    assert "--baseline log" in town.run("backtest", LOAD, POOR, "--policy=rules").stderr
    assert "--baseline log" not in town.run("backtest", LOAD, {"hp": LOAD}, "--policy=rules").stderr


@pytest.mark.parametrize(
    ("log", "flag", "message"),
    [
        ({"hp": LOAD, "straw": 0}, "--json", "the log lacks gas_heat_mw"),
        (POOR | {"gas": 5000}, "--json", "wrong unit of measure"),
        (POOR, f"--start={at(-5)}", "the log covers"),
    ],
)
def test_a_log_that_cannot_serve_is_refused(town, log, flag, message):
    assert message in town.run("backtest", LOAD, log, "--baseline=log", flag, status=2).stderr


@pytest.mark.slow
def test_billunds_log_costs_what_an_independent_model_says(tmp_path):
    files = recorded("billund-2025.csv"), recorded("dk1-2025.csv")
    judge = runpy.run_path(str(recorded("../checks/billund.py")))
    start, end = "2025-11-12", "2025-11-17"
    base = ["backtest", str(ROOT / "examples" / "billund.toml"), *(f"--data={path}" for path in files)]
    base += [f"--start={start}", f"--end={end}", "--policy=rules", "--json", "--set=control.step=1h"]
    assert CliRunner().invoke(app, [*base, f"--out={tmp_path}"]).exit_code == 0
    done = CliRunner().invoke(app, [*base, f"--data={tmp_path / 'assets.csv'}", "--baseline=log"])
    result = json.loads(done.stdout)
    assert result["log"]["units"]["straw"]["baseline_starts"] > 0
    paid_dkk = 7.46 * (result["baseline_cost_eur"] - result["log"]["meter_error_eur"])
    priced_dkk = judge["priced"](tmp_path / "assets.csv", judge["hourly"](*files, start, end))
    assert paid_dkk - 355.6 * result["baseline_stored_change_mwh"] == approx(priced_dkk, rel=1e-4)
