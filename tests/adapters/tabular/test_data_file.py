from math import nan

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from heatpilot.adapters.tabular import data_file, sources
from heatpilot.adapters.tabular.text import as_text
from heatpilot.model.errors import InputError
from heatpilot.model.time import parse_time
from tests.support.needs import recorded
from tests.support.sites import gas, make_site

SITE = make_site(tables={"timezone": "Europe/Helsinki"}, gas=gas())
HEADER = "time,price_eur_mwh,heat_load_mw\n"
CLEAN = HEADER + "2024-03-14T11:00Z,-1.5,1210.5\n2024-03-14T12:00Z,2,900\n"


@pytest.fixture
def load(tmp_path):
    def load(*texts, site=SITE):
        paths = [tmp_path / f"{name}.csv" for name in "abc"[: len(texts)]]
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return data_file.load_data(paths, site)

    return load


def numbered(times):
    return HEADER + "".join(f"{time},{index},1\n" for index, time in enumerate(times))


def spelled(pattern):
    return CLEAN.replace("2024-03-14T11:00Z", pattern.format(13, 1)).replace(
        "2024-03-14T12:00Z", pattern.format(14, 2)
    )


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        ("Töölö, 2024\r\n\r\n" + CLEAN).encode("cp1252"),
        "\ufeffsep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1210", "1\u00a0210"),
        CLEAN.replace(",", "\t").replace("-1.5", "\u22121.5").replace("1210", "1,210"),
        CLEAN.replace("-1.5", '"-1,5"').replace("1210.5", '"1.210,5"'),
        CLEAN.replace("\n", ",,\n,,,\n"),
        CLEAN.replace(HEADER, ' Time ,"Price (€/MWh)",Heat Load MW\n,EUR/MWh,MW\n') + "Total,0.5,2110.5\n",
        CLEAN.replace("-1.5", "-€1.50").replace(",2,", ",2 €,"),
        CLEAN + CLEAN,
        CLEAN.replace("time", "aika"),
        CLEAN.replace("time", "when"),
        HEADER + "".join(reversed(CLEAN.splitlines(keepends=True)[1:])),
        spelled("2024-03-14,{}:00").replace("time", "date,time"),
        *map(spelled, ["14.3.2024 {}.00", "14/03/2024 {}:00", "3/14/24 {1}:00 PM", "14 Mar 2024 {}:00"]),
        *map(spelled, ["2024/03/14 {}:00:00.000", "2024-03-14T{}:00+0200", "20240314T{}00"]),
    ],
    ids=lambda _: "",
)
def test_spellings_give_the_same_series(load, text):
    series = load(text).series
    assert_array_equal(series["price_eur_mwh"].values, [-1.5, 2])
    assert_array_equal(series["heat_load_mw"].values, [1210.5, 900])
    assert_array_equal(series["heat_load_mw"].edges_s - parse_time("2024-03-14T11:00Z"), [0, 3600, 7200])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (spelled("01/02/2024 {}:00"), "line 2: '01/02/2024 13:00' can be 2024-02-01 or 2024-01-02"),
        (CLEAN.replace(",", ";").replace("-1.5", "1").replace("1210.5", "1.210"), "line 2.*two ways"),
        (CLEAN.replace(".5", ",5"), "line 2: 5 cells under 3"),
        (CLEAN.replace("900", "9_00"), "line 3: heat_load_mw: '9_00' is not a number"),
        (CLEAN.replace("900", "inf"), "line 3.*not a number"),
        (CLEAN.replace("-1.5", "99999"), "line 2: price_eur_mwh: '99999' is outside"),
        (CLEAN.replace("heat_load_mw", "heatload"), "line 1.*needs a column heat_load_mw.*'heatload'"),
        (CLEAN.replace("heat_load_mw", "Price_EUR_MWh"), "two columns"),
        ("price_eur_mwh,heat_load_mw\n1,2\n3,4\n", "no column is named time"),
        (CLEAN.replace("14T12", "34T12"), "line 3.*not a time"),
        (CLEAN.replace("-1.5", '"-1.5'), "line 2: a quote is not closed"),
        (CLEAN + "2024-03-14T12:00Z,3,900\n", "line 4.* is 3, but 2 on line 3"),
        (numbered(["2024-03-31 02:00", "2024-03-31 03:00"]), "line 3.*clocks skip"),
        (numbered(["45365.5", "45365.6"]), "line 2.*day number"),
        (numbered(["2024-03-14"]), "only one time"),
        (HEADER, "no data"),
        ("", "empty"),
        ("," * 2000, "1000 columns"),
    ],
    ids=lambda _: "",
)
def test_refusals_name_the_place(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_size_limit(load, monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", len(CLEAN) - 1)
    with pytest.raises(InputError, match="over the limit"):
        load(CLEAN)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("day", "clocks", "first", "step_s"),
    [
        ("2024-10-27", "02:00 03:00 03:00 04:00", "2024-10-26T23:00Z", 3600),
        ("2024-10-27", "02:30 03:00 03:30 03:00 03:30 04:00", "2024-10-26T23:30Z", 1800),
        ("2024-03-31", "01:00 02:00 04:00 05:00", "2024-03-30T23:00Z", 3600),
    ],
)
def test_clock_changes(load, order, day, clocks, first, step_s):
    rows = numbered(f"{day} {clock}" for clock in clocks.split()).splitlines(keepends=True)[1:]
    price = load(HEADER + "".join(rows[::order])).series["price_eur_mwh"]
    assert_array_equal(price.values, range(len(rows)))
    assert_array_equal(price.edges_s, parse_time(first) + step_s * np.arange(len(rows) + 1))


@pytest.mark.parametrize(
    ("minutes", "edges", "values"),
    [
        ([0, 60, 180, 240], [0, 60, 120, 180, 240, 300], [0, 1, nan, 2, 3]),
        ([0, 120, 240, 300], [0, 60, 120, 180, 240, 300, 360], [0, nan, 1, nan, 2, 3]),
        ([0, 60, 120, 135, 150], [0, 60, 120, 135, 150, 165], [0, 1, 2, 3, 4]),
        ([0, 60, 120, 135], [0, 60, 120, 135, 150], [0, 1, 2, 3]),
        ([0, 15, 30, 90, 105], [0, 15, 30, 45, 90, 105, 120], [0, 1, 2, nan, 3, 4]),
        ([0, 15, 45, 75, 90], [0, 15, 30, 45, 60, 75, 90, 105], [0, 1, nan, 2, nan, 3, 4]),
    ],
)
def test_a_missing_row_is_a_gap_and_a_new_step_is_not(load, minutes, edges, values):
    price = load(numbered(f"2024-03-14T{m // 60:02}:{m % 60:02}Z" for m in minutes)).series["price_eur_mwh"]
    assert_array_equal((price.edges_s - parse_time("2024-03-14")) / 60, edges)
    assert_array_equal(price.values, values)


def test_joins_other_periods_and_steps(load):
    price = load("time,price_eur_mwh\n2024-03-14T14:00Z,7\n2024-03-14T14:15Z,8\n", CLEAN).series[
        "price_eur_mwh"
    ]
    assert_array_equal((price.edges_s - parse_time("2024-03-14")) / 3600, [11, 12, 13, 14, 14.25, 14.5])
    assert_array_equal(price.values, [-1.5, 2, nan, 7, 8])


def test_an_overlap_may_fill_a_gap_but_not_disagree(load):
    assert load(CLEAN.replace("900", ""), CLEAN).series["heat_load_mw"].values[1] == 900
    with pytest.raises(InputError, match=r"b.csv, line 3: heat_load_mw .* 901, but 900 in .*a.csv, line 3"):
        load(CLEAN, CLEAN.replace("900", "901"))


def test_columns_that_the_site_does_not_need(load):
    other = "time,outdoor_c,roof_mw,remark\n2024-03-14T11:00Z,-999,1,ok\n2024-03-14T12:00Z,4,2,?\n"
    data = load(CLEAN, other)
    assert set(data.series) == {"price_eur_mwh", "heat_load_mw", "outdoor_c"}
    assert_array_equal(data.series["outdoor_c"].values, [nan, 4])
    assert "line 2: outdoor_c: '-999'" in data.notes[0]
    site = make_site(gas=gas(), pv={"kind": "pv", "capacity_mw": 2, "series": "roof_mw"})
    assert_array_equal(load(CLEAN, other, site=site).series["roof_mw"].values, [1, 2])


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("rows", [2, 20_000])
@pytest.mark.parametrize("last", ["", "Töölö", "5 €", "60 °C"])
def test_text_comes_back_as_it_was_saved(encoding, rows, last):
    """A table of numbers gives a detector little to go by, and its only accent may come last."""
    text = "time;x\n" + "2024-01-01 00:00;1,5\n" * rows + f"{last}\n"
    assert as_text(text.encode(encoding), "a.csv", "CSV") == text


@pytest.mark.slow
def test_a_recorded_year_agrees_with_numpy():
    path = recorded("helsinki-2016.csv")
    expected = np.genfromtxt(path, delimiter=",", names=True)
    data = data_file.load_data([path], make_site(gas=gas(3000)))
    for name in expected.dtype.names[1:]:
        assert_array_equal(data.series[name].values, expected[name])
        assert data.series[name].end_s == parse_time("2017-01-01")


def weather(heading, first_hour, *values):
    rows = (f"2024-03-14T{first_hour + n}:00Z,{value}\n" for n, value in enumerate(values))
    return f"time,{heading}\n" + "".join(rows)


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_a_weather_forecast_counts_from_the_end_of_the_measurements(load, order):
    dataset = load(CLEAN, *[weather("outdoor_c", 10, 1, 2, 3), weather("outdoor_c", 11, 7, 8, 9)][order])
    assert_array_equal(dataset.series["outdoor_c"].values, [1, 2, 3, 9])
    assert any("outdoor_c counts from 2024-03-14T13:00:00Z" in note for note in dataset.notes)


@pytest.mark.parametrize("other", [(10, 7, 8, 9, 9), (11, 7, 8)])
def test_other_weather_that_does_not_go_on_from_the_first_is_refused(load, other):
    with pytest.raises(InputError, match="remove the overlap"):
        load(CLEAN, weather("outdoor_c", 10, 1, 2, 3), weather("outdoor_c", *other))


def test_a_publishers_forecast_joins_a_mapped_column(load):
    site = make_site(tables={"data": {"outdoor_c": {"column": "TT01"}}}, gas=gas())
    forecast = """{"latitude": 60.2, "longitude": 24.9, "utc_offset_seconds": 0, "timezone": "GMT",
        "hourly_units": {"time": "iso8601", "temperature_2m": "°C"},
        "hourly": {"time": ["2024-03-14T13:00", "2024-03-14T14:00", "2024-03-14T15:00"],
                   "temperature_2m": [5, 5, 5]}}"""
    outdoor = load(CLEAN, weather("TT01", 10, 1, 2, 3), forecast, site=site).series["outdoor_c"]
    assert [outdoor.at(parse_time(f"2024-03-14T{hour}:00Z")) for hour in (11, 14)] == [2, 5]
