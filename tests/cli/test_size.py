import json
import shutil
import tomllib

import pytest
from pytest import approx
from typer.testing import CliRunner

from heatpilot.cli.main import app
from tests.support.needs import ROOT

SITE = """# Our town
name = "<b>town"
control = { step = "1h", horizon = "4h" }

[networks.main]
balancing_units = ["oil", "gas"]

[assets.oil]
kind = "fuel_boiler"
heat_mw = 5
fuel_eur_mwh = 90  # dear
investment_eur = 1e6

# Bought in 1998
[assets.gas]
kind = "fuel_boiler"
heat_mw = 100
fuel_eur_mwh = 50
investment_eur = 2e6

[assets.hp]
kind = "heat_pump"
heat_mw = 10  # a guess
cop = 2
min_load = 0.1
start_cost_eur = 7
investment_eur = 2e6
fixed_eur_per_year = 50000
lifetime_years = 2
"""
MORE = """
[assets.tank]
kind = "heat_store"
capacity_mwh = 1000
power_mw = 500
initial_mwh = 1000
investment_eur = 1e6

[assets.pv]
kind = "pv"
capacity_mw = 2
series = "pv_mw"
investment_eur = 1e5

[assets.homes]
kind = "water_heaters"
count = 5
"""


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)))


@pytest.fixture
def size(tmp_path):
    rows = (f"2017-01-01T{hour:02}:00Z,40,{30 if hour < 6 else 20},1\n" for hour in range(24))
    (tmp_path / "d.csv").write_text("time,price_eur_mwh,heat_load_mw,pv_mw\n" + "".join(rows))

    def size(*more, site=SITE, encoding="utf-8"):
        (tmp_path / "site.toml").write_bytes(site.encode(encoding))
        return run(
            "size",
            tmp_path / "site.toml",
            "--data",
            tmp_path / "d.csv",
            "--out",
            tmp_path / "out",
            "--assets",
            *more,
        )

    return size


@pytest.mark.slow
def test_the_written_file_has_the_sizes_worked_out_by_hand_and_runs(size, tmp_path):
    # A MW of pump costs 200,000 · 0.5762 + 5,000 a year and saves 30 an hour: 8760 h pay for it, 2190 do not.
    summary = json.loads(size("hp,gas,oil", "--rate", 0.1, "--json").stdout)
    assert {name: row["size"] for name, row in summary["assets"].items()} == approx(
        {"hp": 20, "gas": 10, "oil": 0}
    )
    capital_eur = 4e6 * 0.1 / (1 - 1.1**-2) + 2e5 * 0.1 / (1 - 1.1**-20)
    assert summary["sized"]["total_eur"] == approx(capital_eur + 1e5 + 20 * 20 * 8760 + 50 * 10 * 2190)
    assert summary["in_file"]["operating_eur"] == approx(20 * 10 * 8760 + 50 * 12.5 * 8760)
    assert [w.split(":")[0] for w in summary["warnings"]] == ["Part year", "Perfect foresight", "No margin"]

    sized = tmp_path / "out" / "sized.toml"
    text = sized.read_text()
    for kept in ("# Our town", "# Bought in 1998\n[assets.gas]", "heat_mw = 20  # a guess", '= ["gas"]'):
        assert kept in text
    assert "[assets.oil]" not in text
    changed = {"heat_mw": 20, "start_cost_eur": 14, "investment_eur": 4e6, "fixed_eur_per_year": 1e5}
    assert tomllib.loads(text)["assets"]["hp"] == tomllib.loads(SITE)["assets"]["hp"] | changed
    assert "<b>town" not in (tmp_path / "out" / "report.html").read_text()

    assert run("check", sized).exit_code == 0
    result = json.loads(
        run("backtest", sized, "--data", tmp_path / "d.csv", "--foresight", "perfect", "--json").stdout
    )
    assert result["unmet_mwh"] == approx(0, abs=1e-6)
    assert result["cost_eur"] == approx(summary["sized"]["operating_eur"] / 365 + 14)  # and one start


@pytest.mark.slow
def test_levels_and_series_follow_the_size(size, tmp_path):
    result = size("tank,pv", "--min", "tank=33.333333", "--max", "tank=33.333333,pv=6", site=SITE + MORE)
    assert "6.00 MW (--max)" in result.stdout
    assets = tomllib.loads((tmp_path / "out" / "sized.toml").read_text())["assets"]
    assert [assets["tank"][key] for key in ("capacity_mwh", "initial_mwh", "power_mw")] == [
        33.334,
        33.333,
        16.667,
    ]
    assert (assets["pv"]["capacity_mw"], assets["pv"]["series_capacity_mw"]) == (6, 2)


@pytest.mark.parametrize(
    "assets",
    [
        "assets.oil = {{{oil}}}\nassets.gas = {{{gas}}}\n",
        "assets = {{ oil = {{{oil}}}, gas = {{{gas}}} }}\n",
        "[assets]\n{oil_dotted}\n{gas_dotted}\n",
        "[assets.gas]\r\n{gas_lines}\r\n[electricity]\r\n[ assets.'oil' ] # old\r\n{oil_lines}",
    ],
)
def test_any_way_to_write_a_table_gives_the_same_file(size, tmp_path, assets):
    parts = {}
    for name, eur in (("oil", 90), ("gas", 50)):
        keys = ['kind = "fuel_boiler"', "heat_mw = 100", f"fuel_eur_mwh = {eur}"]
        parts |= {name: ", ".join(keys), f"{name}_lines": "\n".join(keys)}
        parts[f"{name}_dotted"] = "\n".join(f"{name}.{key}" for key in keys)
    site = 'name = "t"\n' + assets.format(**parts)
    assert size("gas,oil", "--investment", "gas=1e6,oil=1e6", site=site, encoding="utf-16").exit_code == 0
    expected = {"gas": {"kind": "fuel_boiler", "heat_mw": 30, "fuel_eur_mwh": 50, "investment_eur": 3e5}}
    assert tomllib.loads((tmp_path / "out" / "sized.toml").read_text())["assets"] == expected


def test_a_shortfall_is_said_first(size):
    assert "UNMET HEAT: 8,760 MWh" in size("gas", "--max", "gas=11").stdout.split("\n\n")[1].splitlines()[0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["hq"], "no asset 'hq'"),
        (["homes", "--investment", "homes=1"], "no size to choose"),
        (["pv"], "pv pays at any size"),
        (["hp", "--min", "hp=5", "--max", "hp=4"], "above its --max"),
        (["hp", "--max", "gas=4"], "not among --assets"),
        (["hp", "--max", "hp=lots"], "a size in MW or MWh"),
        (["hp", "--step", "1s"], "86400 steps"),
        (["hp", "--rate", "8"], "write 8 % as 0.08"),
        (["hp", "--gap", "1"], "write 1 % as 0.01"),
        (["hp", "--goal", "smallest"], "'hp' is no store"),
        (["hp", "--weather-years", "1"], "a number from 2 to 200"),
        (["hp", "--weather-years", "recorded"], "the data holds one year"),
        (["hp", "--weather-years", "5"], "less than two weeks"),
    ],
)
def test_bad_input_names_the_remedy(size, words, message):
    result = size(*words, site=SITE + MORE)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr


def test_it_never_replaces_the_file_that_it_reads(size, tmp_path):
    size("hp")
    sized = tmp_path / "out" / "sized.toml"
    result = run("size", sized, "--data", tmp_path / "d.csv", "--assets", "hp", "--out", sized.parent)
    assert "would replace" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("model", "gas_mw"), [("transport", 30), ("store", 22.5)])
def test_pipes_shave_the_peak_only_as_an_ideal_store(size, model, gas_mw):
    site = (
        'name = "t"\nnetworks.main.supply_curve = [[0, 70]]\n'
        + SITE[SITE.index("[assets.gas]") : SITE.index("[assets.hp]")]
    )
    site += f'[assets.pipes]\nkind = "network"\nvolume_m3 = 9000\nramp_k_per_h = 10\nmodel = "{model}"\n'
    summary = json.loads(size("gas", "--json", site=site).stdout)
    assert summary["assets"]["gas"]["size"] == approx(gas_mw)
    assert any("not counted on" in note for note in summary["notes"]) == (model == "transport")


@pytest.mark.slow
def test_a_roster_is_still_found_from_the_new_folder(size, tmp_path):
    shutil.copy(ROOT / "examples" / "water-heaters.csv", tmp_path / "tanks.csv")
    assert (
        size("hp", site=SITE + '[assets.homes]\nkind = "water_heaters"\ntanks = "tanks.csv"\n').exit_code == 0
    )
    assert run("check", tmp_path / "out" / "sized.toml").exit_code == 0
