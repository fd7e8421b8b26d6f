"""The check of series against the site. The made-up series swing about a stated mean."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import heatpilot
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.adapters.tabular.data_file import load_data, reader_of
from heatpilot.cli.main import app
from heatpilot.model.errors import InputError
from heatpilot.model.series import Series
from heatpilot.model.site.plausibility import doubt_of, doubts_at
from heatpilot.model.time import DAY_S, HOUR_S, parse_time
from heatpilot.simulators.bus.field import free_port
from tests.support.needs import recorded
from tests.support.sites import gas, make_site

PRICE, LOAD, OUTDOOR = "price_eur_mwh", "heat_load_mw", "outdoor_c"
SITE = make_site(gas=gas(100))


def swinging(mean, days=7, swing=0.4):
    hours = np.arange(round(24 * days))
    noise = np.random.default_rng(1).uniform(-0.2, 0.2, len(hours))
    return (mean * (1 + swing * (np.sin(hours * np.pi / 12) + noise))).round(2)


def judged(name, values, start="2025-01-13", site=SITE):
    found = dict(doubts_at(site, {name: Series.regular(parse_time(start), HOUR_S, values)}))
    return (("stop" if found[name].stops else "warn"), found[name].cause) if found else ("pass", "")


def one_spike(values, spike):
    return np.where(np.arange(len(values)) == 30, spike, values)


@pytest.mark.parametrize(
    ("name", "values", "verdict", "cause"),
    [
        (LOAD, swinging(40_000), "stop", "kW"),
        (LOAD, np.full(3, 40_000), "stop", "kW"),
        (LOAD, swinging(40) / 1000, "stop", "GW"),
        (LOAD, one_spike(swinging(40), 15_694), "stop", "faults"),
        (LOAD, 15_000 + swinging(20).cumsum(), "stop", "counter"),
        (LOAD, swinging(1, 2).cumsum(), "stop", "counter"),  # within the plant's range
        (LOAD, swinging(1, 4).cumsum() % 60, "stop", "counter"),
        (LOAD, 20.0 * np.arange(48), "stop", "counter"),
        (LOAD, swinging(4), "pass", ""),  # summer
        (LOAD, swinging(180), "pass", ""),  # the plant is too small
        (LOAD, swinging(400), "warn", "lacks a unit"),
        (LOAD, np.full(200, 30), "pass", ""),
        (LOAD, np.zeros(200), "pass", ""),
        (LOAD, np.full(200, 0.1), "warn", "GW"),
        (LOAD, np.linspace(10, 150, 200).round(1), "warn", "counter"),
        (LOAD, 10 * 1.01 ** np.arange(200), "warn", "counter"),
        (LOAD, (10 * 1.01 ** np.arange(200)).round(1), "warn", "counter"),
        (LOAD, [1, 2, 4, 5, 9], "pass", ""),
        (LOAD, 20 + np.arange(48) % 24 / 4, "pass", ""),
        (PRICE, swinging(80 * 7.46, 2), "stop", "kroner"),
        (PRICE, swinging(40 * 11, 7), "stop", "kroner"),
        (PRICE, swinging(45 * 7.46, 7), "warn", "kroner"),
        (PRICE, swinging(45 * 7.46, 30), "stop", "kroner"),
        (PRICE, np.append(swinging(80, 200), swinging(600, 45)), "stop", "kroner"),
        (PRICE, swinging(8000, 1), "stop", "100 or 1,000"),
        (PRICE, swinging(80, 1) / 1000, "stop", "EUR/kWh"),
        (PRICE, swinging(0.15), "stop", "EUR/kWh"),
        (PRICE, swinging(0.4, 30), "stop", "EUR/kWh"),
        (PRICE, swinging(1, 21), "warn", "EUR/kWh"),  # northern Norway
        (PRICE, np.append(swinging(1, 42), swinging(20, 300)), "pass", ""),
        (PRICE, one_spike(one_spike(swinging(80, 2), 4000)[::-1], -500), "pass", ""),
        (PRICE, [0, -0.01, 0], "pass", ""),
        (PRICE, [3000, 4000], "warn", "kroner"),
        (PRICE, np.full(200, 1000), "warn", "kroner"),
        (OUTDOOR, swinging(80), "stop", "tenths"),
        (OUTDOOR, swinging(20, swing=1), "warn", "tenths"),
        (OUTDOOR, swinging(-40, swing=0.1), "pass", ""),
        (OUTDOOR, one_spike(swinging(5), 99), "pass", ""),
    ],
)
def test_verdicts(name, values, verdict, cause):
    found = judged(name, values)
    assert found[0] == verdict
    assert cause in found[1]


@pytest.mark.parametrize(
    ("mean", "start", "days", "verdict"),
    [
        (540, "2022-08-01", 31, "pass"),
        (700, "2022-08-22", 7, "pass"),
        (300, "2022-01-01", 365, "pass"),
        (220 * 7.46, "2022-01-01", 365, "stop"),
        (540, "2024-08-01", 31, "stop"),
        (30 * 7.46, "2016-01-01", 7, "stop"),
        (850, "2024-01-05", 1, "warn"),
        (540, "2030-08-01", 31, "warn"),
    ],
)
def test_prices_are_judged_by_date_and_length(mean, start, days, verdict):
    assert judged(PRICE, swinging(mean, days), start)[0] == verdict


def test_the_site_file_sizes_the_load():
    for keys in ({"load_share": 0.05}, {"max_load_mw": 3000}):
        site = make_site(tables={"networks": {"main": keys}}, gas=gas(100))
        assert judged(LOAD, swinging(1500), site=site)[0] == "pass"
    assert judged(LOAD, swinging(5), site=make_site(gas=gas(10), backup=gas(10_000)))[0] == "pass"


@pytest.mark.slow
@pytest.mark.parametrize(
    "file",
    ["helsinki-2015", "helsinki-2016", "helsinki-2023", "billund-2025", "dk1-2025", "prices-quarter-hour"],
)
def test_no_stretch_of_recorded_data_is_stopped(file):
    for name, series in load_data([recorded(f"{file}.csv")], reader_of([], "UTC")).series.items():
        assert doubt_of(name, series) is None
        for days in (1, 2, 7, 30):
            for start_s in np.arange(series.start_s, series.end_s, max(days // 2, 1) * DAY_S):
                part = series.between(start_s, start_s + days * DAY_S)
                doubt = not np.isnan(part.values).all() and doubt_of(name, part)
                assert not (doubt and doubt.stops), doubt


@pytest.fixture
def files(tmp_path):
    def files(table="", **columns):
        site, data = tmp_path / "site.toml", tmp_path / "plant.csv"
        site.write_text(
            f'name = "test"\n[assets.gas]\nkind = "fuel_boiler"\nheat_mw = 100\nfuel_eur_mwh = 50\n{table}'
        )
        times = pd.date_range("2025-01-13", periods=48, freq="h", tz="UTC", name="time")
        pd.DataFrame({PRICE: swinging(80, 2), LOAD: swinging(40, 2), **columns}, times).to_csv(data)
        return site, data

    return files


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        (PRICE, swinging(600, 2), "kroner"),
        (PRICE, swinging(80_000, 2), "1,000 times"),
        (LOAD, swinging(40_000, 2), "kW"),
        (LOAD, swinging(4e7, 2), "kW or W"),
        (OUTDOOR, swinging(275, 2, 0.01), "kelvin"),
        (OUTDOOR, swinging(200, 2), "tenths"),
    ],
)
def test_commands_and_functions_stop(files, name, values, cause):
    site, data = files(**{name: values})
    with pytest.raises(InputError, match=cause):
        heatpilot.backtest(site, pd.read_csv(data))
    with pytest.raises(InputError, match=cause):
        load_data([data], load_site(site), needed=())
    result = invoke("backtest", site, "--data", data)
    assert result.exit_code == 2
    for text in ("plant.csv", name, cause, f"[data.{name}]"):
        assert text in result.stderr


@pytest.mark.slow
def test_the_daemon_refuses_such_a_history(files):
    site, data = files(**{LOAD: swinging(40_000, 2)})
    command = [sys.executable, "-m", "heatpilot", "run", site, "--history", data]
    command += ["--broker", f"mqtt://127.0.0.1:{free_port()}"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (result.returncode, "may be in kW" in result.stderr) == (2, True)


def test_a_lone_fault_in_a_history_is_a_gap(files):
    site, data = files(**{LOAD: one_spike(swinging(40, 2), 15_694)})
    dataset = load_data([data], load_site(site), needed=())
    assert np.flatnonzero(np.isnan(dataset.series[LOAD].values)).tolist() == [30]
    assert "15,694 MW at 2025-01-14T06:00:00Z" in dataset.notes[-1]


@pytest.mark.parametrize(
    ("name", "values", "keys", "first"),
    [
        (PRICE, swinging(600, 2), "trusted = true", swinging(600, 2)[0]),
        (PRICE, swinging(80, 2) / 1000, 'unit = "EUR/kWh"', swinging(80, 2)[0]),
        (LOAD, swinging(40_000, 2), 'unit = "kW"', swinging(40_000, 2)[0] / 1000),
        (LOAD, swinging(40, 2).cumsum(), 'cumulative = true\nunit = "MWh"', swinging(40, 2)[1]),
        (OUTDOOR, swinging(200, 2), 'unit = "0.1 °C"', swinging(200, 2)[0] / 10),
        (OUTDOOR, swinging(275, 2, 0.01), 'unit = "K"', swinging(275, 2, 0.01)[0] - 273.15),
    ],
)
def test_each_remedy_works(files, name, values, keys, first):
    site, data = files(f"[data.{name}]\n{keys}", **{name: values})
    assert load_data([data], load_site(site)).series[name].values[0] == pytest.approx(first)


def test_the_remedy_for_kroner_works(files):
    site, data = files(**{PRICE: swinging(600, 2)})
    data.write_text(data.read_text().replace(PRICE, "price_dkk_mwh"))
    prices = load_data([data], load_site(site), rates={"DKK": 7.46}).series[PRICE]
    assert prices.values == pytest.approx(swinging(600, 2) / 7.46)


def test_check_tells_of_each_once(files):
    site, data = files(**{PRICE: swinging(600, 2), LOAD: swinging(40_000, 2)})
    result = invoke("check", site, "--data", data, "--json")
    price, load = json.loads(result.stdout)["disagreements"]
    assert (result.exit_code, price["kind"], load["kind"]) == (1, "implausible", "load_above_capacity")
    assert "kroner" in price["text"]
    assert "kW" in load["remedy"]


def test_import_warns_and_draws(files, tmp_path):
    _, data = files(**{PRICE: swinging(600, 2), LOAD: one_spike(swinging(40, 2), np.nan)})
    result = invoke("import", data, "--timezone", "Europe/Oslo", "--plot", page := tmp_path / "read.html")
    assert result.stdout == invoke("import", data).stdout
    assert "kroner" in result.stderr
    for text in ("kroner", "Europe/Oslo", "EUR/MWh", "1 gap, 1h from 2025-01-14T06:00"):
        assert text in page.read_text()
    assert invoke("import", data, "--plot", data).exit_code == 2
