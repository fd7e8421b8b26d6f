import csv
import json
import shutil
import tomllib

import pytest
from pytest import approx
from typer.testing import CliRunner

from heatpilot.cli.main import app
from tests.support.needs import ROOT, recorded

EXAMPLES = ROOT / "examples" / "city"
WEEK = "--start", "2025-03-01", "--end", "2025-03-08"


def run(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)])


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.fixture
def town(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def change(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_a_town_from_its_own_tables_gets_maps_and_says_that_its_year_is_synthetic(town):
    for name in ("town.toml", "town-nodes.csv", "town-cables.csv", "town-pipes.csv"):
        change(town / name, "Cape", "=<i>Cape")
    done = run("city", "town.toml", *WEEK, "--trace", "Centre", "--out", "out")
    assert done.exit_code == 0 and "SYNTHETIC DATA" in done.stdout and "LESS THAN A YEAR" in done.stdout
    page = (town / "out" / "report.html").read_text(encoding="utf-8")
    assert all(title in page for title in ("load, flow and overflow", "Heat: origin", "duration curves"))
    assert "<i>Cape" not in page
    cape = rows(town / "out" / "electricity-nodes.csv")[-1]
    assert (cape["node"], cape["towards_base"], cape["channel_mw"]) == ("'=<i>Cape", "Harbour", "25.0")


def test_tables_from_a_spreadsheet_give_the_same_city(town):
    clean = run("city", "town.toml", *WEEK, "--json").stdout
    for name in ("town-nodes.csv", "town-cables.csv"):
        text = (town / name).read_text().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
        (town / name).write_text("Exported\r\n\r\n" + text.replace("x_km", "X (km)"), "utf-16", newline="")
    assert json.loads(run("city", "town.toml", *WEEK, "--json").stdout) == json.loads(clean)


def test_measured_nodes_keep_their_loads_and_the_others_share_the_rest(town):
    (town / "meters.csv").write_text(
        "time,Mill (kW),Hill\n2025-03-01T00:00Z,7000,2\n2025-03-01T01:00Z,9000,3\n"
    )
    change(town / "town.toml", "mean_mw = 20", 'mean_mw = 20\nnode_loads = "meters.csv"')
    assert run("city", "town.toml").exit_code == 0
    loads = {
        row["node"]: float(row["load_mwh"]) for row in rows(town / "heatpilot-city" / "electricity-nodes.csv")
    }
    assert (loads["Mill"], loads["Hill"], sum(loads.values())) == approx((16, 5, 40))


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("town-cables.csv", "Cape,25", "Cape,25\nHill,Mill,1", "closes a loop"),
        ("town-cables.csv", "Harbour,Cape,25", "", "no line leads from the base to 'Cape'"),
        ("town-cables.csv", "Centre,Hill", "Centre,Hull", "line 3: there is no node 'Hull'"),
        ("town-cables.csv", "Hill,10", "Hill,-10", "line 3: channel_mw is '-10'"),
        ("town-cables.csv", "channel_mw", "channel_kw", "name it channel_mw"),
        ("town-nodes.csv", "Hill,", "centre,", "line 4: 'centre' is on line 3 too"),
        ("town-nodes.csv", "3.5,5", ",5", "has no position"),
        ("town.toml", '"Harbour"', '"Harbor"', "converters.boiler.at: there is no node 'Harbor'"),
        ("town.toml", '"Harbour"', "[90, 90]", "outside the city"),
        ("town.toml", "input_mw", "input_wm", "did you mean 'input_mw'"),
        ("town.toml", "electric_boiler", "electric_chiller", "add a table [carriers.cooling]"),
        ("town.toml", '["wind"]', '["wnd"]', "did you mean 'wind'"),
        ("town.toml", 'nodes = "town-nodes.csv"', "grid = {columns = 999, rows = 999}", "the limit is 40000"),
        ("town.toml", '"heat_load_mw"', '"cold_mw"', "cold_mw"),
    ],
)
def test_a_fault_is_named_with_its_place(town, name, old, new, words):
    change(town / name, old, new)
    done = run("city", "town.toml", *WEEK)
    assert done.exit_code == 2 and words in done.stderr


@pytest.mark.slow
def test_the_controlled_boiler_takes_the_wind_that_would_overflow(town):
    data, days = recorded("helsinki-2016.csv"), ("--start", "2016-01-28", "--end", "2016-02-04")
    assert run("city", "helsinki.toml", "--data", data, "--out", "city").exit_code == 0
    hours = [row for row in rows(town / "city" / "electricity-hours.csv") if days[1] <= row["time"] < days[3]]
    surplus_mwh = sum(float(row["surplus_mw"]) for row in hours)

    def curtailed_mwh():
        done = run(
            "backtest", "shore.toml", "--data", data, "--data", "city/shore-limits.csv", *days, "--json"
        )
        summary = json.loads(done.stdout)
        assert summary["limit_violations"] == summary["unmet_mwh"] == 0
        return summary["curtailed_mwh"]

    assert surplus_mwh > 1000 and curtailed_mwh() < 0.01 * surplus_mwh
    change(town / "shore.toml", '"electric_boiler"', '"fuel_boiler"\nfuel_eur_mwh = 99')
    assert curtailed_mwh() == approx(surplus_mwh, rel=1e-3)


def test_the_example_has_the_studys_consumers():
    from heatpilot.model.city.city import CityFile
    from heatpilot.papers.city.inputs import HELSINKI

    example = CityFile.model_validate(tomllib.loads((EXAMPLES / "helsinki.toml").read_text()))
    assert example.consumers == CityFile.model_validate(HELSINKI).consumers
