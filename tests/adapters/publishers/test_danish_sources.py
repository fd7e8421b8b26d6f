# ruff: noqa: F811
"""Energinet's balancing data, DMI and Open-Meteo's runs. The stand-in's methods name the documents that they
follow: Energinet's API guide, DMI's Climate Data and EDR pages, and Open-Meteo's on Single Runs."""

import asyncio
import json
from functools import partial

import numpy as np
import pytest
import typer
from pydantic import ValidationError

from heatpilot.adapters.publishers import transport
from heatpilot.adapters.publishers.forecast_archive import fetch_forecasts
from heatpilot.adapters.publishers.presets import PRESETS
from heatpilot.adapters.publishers.reader import Reader, fetch_history
from heatpilot.adapters.publishers.service import Poller
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.adapters.tabular.importing import import_file
from heatpilot.adapters.tabular.period import select_period
from heatpilot.cli.feeds import fetch_command
from heatpilot.model.errors import InputError
from heatpilot.model.site.data_column import DataColumn
from heatpilot.model.site.feed import Feed
from heatpilot.simulators.feeds import Feeds
from tests.support.danish_publishers import collection, danish, feature  # noqa: F401
from tests.support.needs import ROOT
from tests.support.publishers import DAY, HOUR, Hurried, at, stamp

BALANCING = {"source": "energinet_balancing", "area": "DK1"}
PLACE = {"latitude": 55.73, "longitude": 9.11}
DMI, RUNS = ({"source": source, **PLACE} for source in ("dmi", "open_meteo_runs"))
NOW = at("2026-01-05T12:00")
NAN = float("nan")


def reader_of(server, keys, history=True):
    server.clock = Hurried(NOW)
    return Reader("f", Feed(**keys, url=server.url), transport.Transport(server.clock.timer), history=history)


def fetched(server, keys, start, end):
    readers, told = {"f": reader_of(server, keys)}, []
    if keys["source"] == "open_meteo_runs":
        work = fetch_forecasts(readers, at(start), at(end), NOW, told.append)
    else:
        work = fetch_history(readers, at(start), at(end), server.clock.timer, told.append)
    return *asyncio.run(work), "\n".join(told)


def polled(server, keys):
    poller = Poller("f", reader_of(server, keys, history=False))
    asyncio.run(poller.poll(NOW))
    return poller


def values_at(series, time):
    return pytest.approx({name: one.at(at(time)) for name, one in series.items()}, nan_ok=True)


def test_balancing_prices_cross_the_change_of_data_sets_in_pages_under_the_rate_limit(danish):
    danish.page_rows = 40
    series, failed, told = fetched(danish, BALANCING, "2025-03-03", "2025-03-06")
    capacity = {"afrr_down_eur_mw_h": 3, "mfrr_down_eur_mw_h": 1}
    assert values_at(series, "2025-03-04T11:45") == {
        "price_imbalance_eur_mwh": 111,
        "price_up_eur_mwh": 211,
        "price_down_eur_mwh": -11,
        "afrr_up_eur_mw_h": 41,
        "mfrr_up_eur_mw_h": 21,
        **capacity,
        **dict.fromkeys(("afrr_up_eur_mwh", "afrr_down_eur_mwh", "afrr_up_share", "afrr_down_share"), NAN),
    }
    assert values_at(series, "2025-03-04T12:15") == {
        "price_imbalance_eur_mwh": 12.25,
        "price_up_eur_mwh": 62.25,
        "price_down_eur_mwh": -37.75,
        "afrr_up_eur_mw_h": 42,
        "mfrr_up_eur_mw_h": 22,
        **capacity,
        "afrr_up_eur_mwh": 80,
        "afrr_down_eur_mwh": NAN,
        "afrr_up_share": 25 / 100,
        "afrr_down_share": 0,
    }
    assert series["afrr_down_share"].at(at("2025-03-05T23:45")) == 1  # 30 MW, of 20 that were bought
    assert not failed and 429 in danish.statuses
    assert "price_imbalance_eur_mwh: 72 of 72 hours" in told and "from 2025-03-04T12:00:00Z on" in told


def test_a_feed_asks_only_for_its_data_sets_and_fails_if_a_named_series_is_too_early(danish):
    series, failed, _ = fetched(danish, BALANCING | {"series": ["afrr_up_share"]}, "2025-03-04", "2025-03-05")
    assert list(series) == ["afrr_up_share"] and failed == ["f"]
    assert {path for path, _ in danish.asked} == {"/dataset/ImbalancePrice", "/dataset/AfrrReservesNordic"}


def test_an_hour_in_which_no_afrr_was_bought_is_no_gap(danish):
    *timing, row = danish.energinet_sets["AfrrReservesNordic"]
    danish.energinet_sets["AfrrReservesNordic"] = *timing, lambda *key: row(*key) | {"UpProcuredMW": 0}
    series, failed, _ = fetched(danish, BALANCING, "2025-06-01T00:00", "2025-06-01T01:00")
    assert series["afrr_up_share"].values.tolist() == [1, 1, 0, 0] and not failed


def test_a_lost_data_set_is_not_taken_for_hours_without_activation(danish):
    danish.fault = lambda path, query: (500, "") if "Imbalance" in path else None
    series, failed, told = fetched(danish, BALANCING, "2025-06-01", "2025-06-02")
    assert failed == ["f"] and set(series) == {n for n in Feed(**BALANCING).names if n.endswith("_mw_h")}
    assert "missing: 24 h" in told.partition("afrr_up_eur_mwh: 0 of 24")[2].splitlines()[2]


def test_a_poll_has_all_of_tomorrows_capacity_prices_and_fails_without_a_data_set(danish):
    label, step, first, _, row = danish.energinet_sets["ImbalancePrice"]
    danish.energinet_sets["ImbalancePrice"] = label, step, first, NOW - HOUR, row
    danish.published_until = at("2026-01-07T00:00+01:00")
    poller = polled(danish, BALANCING)
    assert (poller.state, poller.reason) == ("ok", "") and len(danish.asked) == 3
    assert poller.series["mfrr_up_eur_mw_h"].end_s == danish.published_until
    assert poller.series["afrr_up_share"].at(NOW - 2 * HOUR) == 0.25
    del danish.energinet_sets["MfrrCapacityMarket"]
    assert polled(danish, BALANCING).state == "failed"


@pytest.mark.parametrize("place", [{"municipality": 530}, {"station": 6104}])
def test_dmi_gives_each_hour_by_its_start_over_pages_from_the_newest(danish, place):
    danish.page_rows, danish.invalid_s = 50, {at("2025-10-26T01:00")}
    series, failed, told = fetched(danish, DMI | place, "2025-10-23", "2025-10-28")
    expected = np.where((np.arange(120) == 73) & ("station" in place), NAN, np.arange(120) % 24)
    for name, scale in (("outdoor_c", 1), ("wind_speed_m_s", 0.5), ("irradiance_w_m2", 10)):
        assert series[name].start_s == at("2025-10-23")
        np.testing.assert_array_equal(series[name].values, scale * expected)
    assert not failed and ("isolated gaps: 1 h" in told) == ("station" in place)


def test_dmi_needs_a_place_that_it_has(danish):
    series, failed, told = fetched(danish, DMI | {"station": 6999}, "2025-10-23", "2025-10-24")
    assert (series, failed) == ({}, ["f"]) and "missing: 24 h" in told
    with pytest.raises(InputError, match="municipality = 530"):
        reader_of(danish, DMI)


def test_dmis_forecast_comes_in_celsius_and_in_watts_for_the_hour_that_begins(danish):
    poller = polled(danish, DMI)
    assert (poller.state, poller.reason) == ("ok", "") and poller.series["outdoor_c"].start_s == NOW
    expected = {"outdoor_c": 14, "wind_speed_m_s": 6, "irradiance_w_m2": 140}
    assert values_at(poller.series, "2026-01-05T14:30") == expected
    assert "Outside the model's area" in polled(danish, DMI | {"longitude": 100}).reason


def test_a_run_counts_from_eight_hours_after_its_start_and_says_nothing_of_the_time_before(danish):
    forecasts, failed, _ = fetched(danish, RUNS, "2025-06-02", "2025-06-03")
    issues = ["2025-06-01T20:00", *(f"2025-06-02T{hour:02}:00" for hour in (2, 8, 14, 20))]
    assert not failed and forecasts["outdoor_c"].issued_s.tolist() == list(map(at, issues))
    for now, run_hour, lead_h in (("2025-06-02T07:59", 18, 18), ("2025-06-02T08:00", 0, 12)):
        known = {name: runs.known_at(at(now), at(now))[1] for name, runs in forecasts.items()}
        # The sun's mean has the label of its hour's end.
        expected = {"outdoor_c": run_hour, "wind_speed_m_s": lead_h / 10, "irradiance_w_m2": lead_h + 1}
        assert values_at(known, "2025-06-02T12:00") == expected
    assert all(runs.runs[0].start_s == at(issues[0]) for runs in forecasts.values())


def test_a_lost_run_is_told_and_a_day_without_one_fails(danish):
    danish.lost_runs_s, danish.broken_runs_s = {at("2025-06-02T06:00")}, {at("2025-06-02T18:00")}
    _, failed, told = fetched(danish, RUNS, "2025-06-02", "2025-06-05")
    assert not failed and "lacks 2 of the runs, first the one due at 2025-06-02T14:00:00Z" in told
    danish.lost_runs_s = set(range(at("2025-06-02T06:00"), at("2025-06-03T12:00"), 6 * HOUR))
    _, failed, told = fetched(danish, RUNS, "2025-06-02", "2025-06-05")
    assert failed == ["f"] and "11 h between 2025-06-03T09:00:00Z and 2025-06-03T20:00:00Z" in told


def test_nothing_is_asked_before_the_archive_and_a_refusal_is_no_lost_run(danish):
    forecasts, failed, told = fetched(danish, RUNS, "2023-01-01", "2024-01-01")
    assert (forecasts, failed, danish.asked) == ({}, ["f"], []) and "begins at 2024-03-14T08" in told
    danish.script = [(400, {"error": True, "reason": "Cannot initialize"})]
    forecasts, failed, told = fetched(danish, RUNS, "2025-06-02T02:00", "2025-06-03")
    assert failed == ["f"] and "Cannot initialize" in told and len(forecasts["outdoor_c"].runs) == 3


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (BALANCING | {"area": "FI"}, "has DK1 and DK2"),
        (BALANCING | {"series": ["afrr_up_eur_mw"]}, "did you mean"),
        (DMI | {"station": 6104, "municipality": 530}, "remove one"),
        (RUNS | {"municipality": 530}, "means nothing"),
        (RUNS | {"live": True}, "past forecasts only"),
    ],
)
def test_a_wrong_table_is_refused(keys, words):
    with pytest.raises(ValidationError, match=words):
        Feed(**keys)


@pytest.mark.slow
def test_the_preset_gives_billund_all_but_its_load(danish, tmp_path, monkeypatch, capsys):
    danish.clock = Hurried(NOW)
    monkeypatch.setattr(transport, "Transport", partial(transport.Transport, danish.clock.timer))
    urls = [f"{name}={danish.url}" for name in PRESETS["billund"]]
    fetch = partial(fetch_command, preset="billund", start="2025-09-29", end="2025-10-02", url=urls)
    fetch(out=tmp_path / "b.csv")
    said, start_s = capsys.readouterr().err, at("2025-09-29")
    assert all(words in said for words in ("Energinet", "DMI", "Open-Meteo.com", "CC BY 4.0", "no heat load"))
    rows = "".join(f"{stamp(start_s + n * HOUR)},{10 + n % 7}\n" for n in range(72))
    (tmp_path / "load.csv").write_text(f"time,heat_load_mw\n{rows}")
    site = load_site(ROOT / "examples" / "billund-reserves.toml")
    files = [tmp_path / name for name in ("b.csv", "b-forecasts.csv", "load.csv")]
    data, *period = select_period(load_data(files, site), site, None, None)
    assert period == [start_s, start_s + 3 * DAY] and data.series.keys() >= set(site.series_of_reserves)
    assert Feeds(site, data, False).archive_use(*period)["archived_weather"]["hole_hours"] == 0

    files[0].unlink()
    with pytest.raises(InputError, match=r"b-forecasts\.csv exists already"):
        fetch(out=files[0])
    fetch()
    printed = capsys.readouterr()
    assert printed.out.startswith("time,price_eur_mwh,price_up") and "forecasts: left out" in printed.err
    danish.lost_runs_s = set(range(start_s - DAY, start_s + DAY, 6 * HOUR))
    with pytest.raises(typer.Exit):
        fetch(only=["forecasts"])
    assert capsys.readouterr().out.startswith("issued,time,outdoor_c")


def imported(tmp_path, *documents, name=None, **hints):
    (path := tmp_path / "saved.json").write_text("\n".join(map(json.dumps, documents)))
    return import_file(path, DataColumn(**hints), name)


def reply(server, data_set):
    period = {"start": "2025-06-01T02:00", "end": "2025-06-01T04:00", "filter": '{"PriceArea": ["DK1"]}'}
    return server._energinet(data_set, period)[1]


def test_saved_replies_of_energinet_give_the_same_series(danish, tmp_path):
    names = ("ImbalancePrice", "AfrrReservesNordic", "MfrrCapacityMarket")
    replies = [reply(danish, name) for name in names]
    saved = imported(tmp_path, *replies).series
    series, *_ = fetched(danish, BALANCING, "2025-06-01T00:00", "2025-06-01T02:00")
    for time in ("2025-06-01T00:15", "2025-06-01T01:30"):
        assert values_at(series, time) == {name: saved[name].at(at(time)) for name in series}
    assert "price_eur_mwh" not in saved
    assert "need a reply of AfrrReservesNordic" in " ".join(imported(tmp_path, replies[0]).notes)
    other = imported(tmp_path, replies[0], column="SpotPriceEUR", unit="EUR/MWh", name="spot_eur_mwh")
    assert other.series["spot_eur_mwh"].values.tolist() == [77] * 8


def test_a_download_of_capacity_prices_is_not_guessed_to_be_of_one_product(danish, tmp_path):
    download = reply(danish, "MfrrCapacityMarket")["records"]
    assert not any("frr" in name for name in imported(tmp_path, download).series)
    named = imported(tmp_path, download, column="UpPriceEUR", name="mfrr_up_eur_mw_h")
    assert named.series["mfrr_up_eur_mw_h"].values.tolist() == [10, 11]


def observed(parameter, time, value, **more):
    fields = {"stationId": "06104", "parameterId": parameter, "observed": f"2025-06-01T{time}:00Z"}
    return feature(**fields, value=value, **more)


def test_saved_observations_are_means_of_the_time_before_but_for_the_temperature(tmp_path):
    features = [
        observed(parameter, time, value)
        for parameter in ("temp_dry", "wind_speed", "radia_glob", "radia_glob_past1h")
        for time, value in (("12:10", 3), ("12:00", 2), ("11:50", 1))
    ]
    for documents in ([collection(*features)], features):  # a reply, and a bulk download
        data = imported(tmp_path, *documents)
        got = {n: (stamp(s.start_s, "%H:%M"), s.values.tolist()) for n, s in data.series.items()}
        assert got["outdoor_c"] == ("11:50", [1, 2, 3]) and got["wind_speed_m_s"] == ("11:40", [1, 2, 3])
        assert got["irradiance_w_m2"] == ("11:00", [2]) and "no quality control" in " ".join(data.notes)


def test_the_value_that_dmi_created_last_holds_and_an_invalid_one_is_a_gap(tmp_path):
    def hourly(hour, value, created, **more):
        span = {"from": f"2025-06-01T0{hour}:00:00+02:00", "to": f"2025-06-01T0{hour + 1}:00:00+02:00"}
        fields = {"stationId": "06104", "parameterId": "mean_temp", "timeResolution": "hour", **span}
        return feature(**fields, value=value, created=f"2025-06-0{created}T09:00:00Z", **more)

    rows = (
        hourly(2, 11, 2),
        hourly(2, 99, 1),
        hourly(3, 50, 1),
        hourly(3, 50, 2, validity=False),
        hourly(4, 9, 1),
    )
    outdoor = imported(tmp_path, collection(*rows)).series["outdoor_c"]
    assert outdoor.start_s == at("2025-06-01")
    np.testing.assert_array_equal(outdoor.values, [11, NAN, 9])


def test_a_forecast_of_the_sun_that_is_no_running_sum_is_refused(tmp_path):
    steps = [
        feature(step=stamp(NOW + n * HOUR), **{"global-radiation-flux": w})
        for n, w in enumerate([300, 100, 0])
    ]
    with pytest.raises(InputError, match="not the sum"):
        imported(tmp_path, collection(*steps))
