"""The public functions as a notebook uses them."""

import json
import pickle
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import heatpilot

SITE = {
    "name": "town",
    "timezone": "Europe/Copenhagen",
    "control": {"step": "1h"},
    "assets": {
        "hp": {"kind": "heat_pump", "heat_mw": 10, "cop": 4},
        "gas": {"kind": "fuel_boiler", "heat_mw": 20, "fuel_eur_mwh": 50},
    },
}
TIMES = pd.date_range("2026-01-05", periods=2, freq="h", tz="UTC")
# The pump's heat costs 10 EUR/MWh and then 100, so gas makes 2.125 MW and then all 8.
DATA = pd.DataFrame({"price_eur_mwh": [40.0, 400.0], "heat_load_mw": [12.125, 8.0]}, TIMES)
COST_EUR = 10 * 10 + 2.125 * 50 + 8 * 50


def weeks(count):
    times = pd.date_range("2026-01-05", periods=count * 168, freq="h", tz="UTC")
    wave = np.cos(2 * np.pi * times.hour / 24)
    return pd.DataFrame({"price_eur_mwh": 100 - 30 * wave, "heat_load_mw": 6 + 2 * wave}, times)


@pytest.mark.parametrize(
    "data",
    [
        DATA,
        DATA.tz_convert("America/New_York"),
        DATA.tz_convert("Europe/Copenhagen").tz_localize(None),
        DATA.tz_convert("Europe/Copenhagen").tz_localize(None).to_period("h"),
        DATA.rename_axis("Tidspunkt").iloc[::-1],
        DATA.rename_axis("time").reset_index().set_axis([7, 31]),
        DATA.assign(time=TIMES),
        DATA.set_axis(TIMES.strftime("%Y-%m-%dT%H:%MZ")),
        DATA.astype("Float32").assign(remark=["a, b", None], outdoor_c=pd.NA),
        [DATA.price_eur_mwh, DATA[["heat_load_mw"]]],
        (DATA, DATA),
    ],
)
def test_a_frame_is_read_however_it_holds_its_times(data):
    assert heatpilot.plan(SITE, data, start="2026-01-05", hours=2)["cost_eur"] == approx(COST_EUR)


def test_a_frame_and_a_file_are_joined_and_a_column_is_mapped_by_the_site(tmp_path):
    DATA[["price_eur_mwh"]].to_csv(tmp_path / "prices.csv", index_label="time")
    meter = pd.DataFrame({"Varme (kWh)": [12_125, 8_000]}, TIMES)
    settings = {"data.heat_load_mw.column": "Varme (kWh)"}
    result = heatpilot.plan(SITE, [tmp_path / "prices.csv", meter], hours=2, settings=settings)
    assert result["cost_eur"] == approx(COST_EUR)
    assert "data" not in SITE


def test_the_hour_that_a_clock_change_repeats_is_kept():
    times = pd.date_range("2025-10-25T22:00Z", periods=6, freq="h").tz_convert("Europe/Copenhagen")
    data = pd.DataFrame({"price_eur_mwh": 40, "heat_load_mw": [1, 2, 3, 4, 5, 6]}, times)
    for frame in (data, data.tz_localize(None)):
        heat_mw = heatpilot.plan(SITE, frame, hours=6).frames["assets"]["heat_mw"]
        assert list(heat_mw.index) == list(times) and list(heat_mw.hp) == approx([1, 2, 3, 4, 5, 6])


@pytest.mark.parametrize(
    "start",
    [
        date(2026, 1, 5),
        TIMES[0],
        datetime.fromisoformat("2026-01-05T01:00"),
        pd.Timestamp("2026-01-05 01:00"),
    ],
)
def test_a_start_may_be_a_date_or_a_time_in_the_sites_zone(start):
    assert heatpilot.plan(SITE, DATA, start=start, hours=2)["times"][0] == "2026-01-05T00:00:00Z"


def test_a_plan_has_a_column_for_each_asset_in_local_time():
    frames = heatpilot.plan(SITE, DATA, hours=2).frames
    heat_mw = frames["assets"]["heat_mw"]
    assert heat_mw.to_dict("list") == {"hp": approx([10, 0]), "gas": approx([2.125, 8])}
    assert str(heat_mw.index[0]) == "2026-01-05 01:00:00+01:00"
    assert list(frames["totals"].electricity_mw) == approx([2.5, 0])
    assert list(frames["fuel_mw"].sum(axis="columns")) == approx([2.125, 8])
    assert list(frames["switches"].query("Unit == 'hp'").Action)[-1] == "Stop"
    assert list(frames["networks"]["marginal_eur_mwh"].main) == approx([50, 50])


def test_a_week_is_planned_from_a_state_after_the_history_ends(tmp_path):
    site = SITE | {
        "assets": SITE["assets"] | {"tank": {"kind": "heat_store", "capacity_mwh": 50, "power_mw": 1}}
    }
    result = heatpilot.plan(site, weeks(2), hours=168, state={"assets": {"tank": {"level": "60%"}}})
    assets = result.frames["assets"]
    assert (result["foresight"], str(assets.index[0])) == ("forecast", "2026-01-19 01:00:00+01:00")
    assert assets["level_mwh"].tank.iloc[0] + assets["heat_mw"].tank.iloc[0] == approx(30)
    assert assets["heat_mw"].to_numpy().sum() == approx(6 * 168, rel=0.01)
    assert (result.write(tmp_path).parent / "plan.xlsx").is_file()


def test_prices_in_another_currency_need_a_rate():
    data = DATA.assign(price_sek_mwh=DATA.price_eur_mwh * 11).drop(columns="price_eur_mwh")
    assert heatpilot.plan(SITE, data, hours=2, rates={"SEK": 11})["cost_eur"] == approx(COST_EUR)
    with pytest.raises(heatpilot.InputError, match="SEK"):
        heatpilot.plan(SITE, data, hours=2)


def test_a_log_in_a_frame_is_the_baseline():
    result = heatpilot.backtest(
        SITE, DATA.assign(hp=0, gas=DATA.heat_load_mw), baseline="log", foresight="perfect"
    )
    assert result["saving_eur"] == approx(20.125 * 50 - COST_EUR)


def test_a_backtest_is_still_a_plain_dict_and_has_both_runs_and_its_report(tmp_path):
    result = heatpilot.backtest(SITE, DATA, foresight="perfect", tick=timedelta(minutes=30))
    assert json.loads(json.dumps(result)) == result
    frames = pickle.loads(pickle.dumps(result)).frames
    assert frames["totals"].cost_eur.sum() == frames["baseline_totals"].cost_eur.sum() == approx(COST_EUR)
    assert list(frames["baseline_assets"]["heat_mw"].gas) == approx([2.125, 8])
    assert result.write(tmp_path / "new") == tmp_path / "new" / "report.html"
    assert "a DataFrame" in (tmp_path / "new" / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_business_case_is_the_difference_that_a_setting_or_another_site_makes(tmp_path):
    # A pump of 12 MW spares 2 MW of gas at 50 EUR/MWh for heat at 10, all year.
    data = weeks(1).assign(price_eur_mwh=40, heat_load_mw=15).iloc[:48]
    keys = {"foresight": "perfect", "vary": (), "rate": 0, "years": 10, "investment": {"hp": 1e6}}
    result = heatpilot.invest(SITE, data, settings={"assets.hp.heat_mw": 12}, **keys)
    assert result["gain_eur_per_year"] == approx(2 * 40 * 8760, rel=1e-3)
    assert result["npv_eur"] == approx(10 * result["gain_eur_per_year"] - 1e6)
    assert [result.frames[name]["heat_mw"].hp.mean() for name in ("assets", "against_assets")] == approx(
        [12, 10]
    )
    assert result.write(tmp_path).is_file()
    larger = SITE | {"assets": SITE["assets"] | {"hp": SITE["assets"]["hp"] | {"heat_mw": 12}}}
    assert heatpilot.invest(larger, data, against=SITE, **keys)["npv_eur"] == approx(result["npv_eur"])


def test_a_bid_lists_its_curves(tmp_path):
    result = heatpilot.bid(SITE, weeks(1), day=date(2026, 1, 10))
    curves = result.frames["curves"]
    assert len(result["periods"]) == curves.index.nunique() == 24
    # At midnight in Denmark the load is 6 + 2 cos(15°), and the pump takes a quarter of it or nothing.
    first = curves.loc[curves.index[0]]
    assert list(first.buy_mw.iloc[[0, -1]]) == approx([2.0, 0], abs=0.1)
    assert first.to_numpy().tolist() == result["periods"][0]["points"]
    assert result.frames["reserves"].empty
    assert len(pd.read_csv(result.write(tmp_path))) == len(curves)


def test_a_forecast_has_its_hours_beside_what_happened(tmp_path):
    data = weeks(2)
    result = heatpilot.forecast(SITE, data.heat_load_mw, start="2026-01-15", end="2026-01-17")
    table = result.frames["forecast"]
    assert list(table.actual) == approx(list(data.heat_load_mw["2026-01-15":"2026-01-16"]))
    assert result["mae"] == approx((table.forecast - table.actual).abs().mean())
    assert result.write(tmp_path).is_file()


@pytest.mark.parametrize(
    ("site", "data", "words"),
    [
        (SITE, DATA.heat_load_mw.rename(None), "Series without a name"),
        (SITE, DATA.to_dict(), "data is a dict; give a path, a pandas DataFrame"),
        (SITE, [DATA, 5], r"data\[1\] is a int"),
        (SITE, pd.concat({"a": DATA}, axis=1), "MultiIndex"),
        (SITE, DATA.reset_index(drop=True), "time"),
        (SITE, DATA[["price_eur_mwh"]], "needs a column heat_load_mw"),
        (SITE, DATA.iloc[:0], "a DataFrame"),
        (SITE | {"timezone": "Billund"}, DATA, "the site: timezone"),
        (None, DATA, "give a path, or a dict"),
    ],
)
def test_what_cannot_be_used_is_named(site, data, words):
    with pytest.raises(heatpilot.InputError, match=words):
        heatpilot.plan(site, data, hours=2)
