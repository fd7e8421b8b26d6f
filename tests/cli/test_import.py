"""`heatpilot import`, and `--data` on the same files. All but the publishers' files are made up here."""

import csv
import io
import json
import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

from heatpilot.adapters.tabular import sources
from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.adapters.tabular.period import select_period
from heatpilot.cli.main import app
from heatpilot.model.errors import InputError
from heatpilot.model.time import parse_time
from tests.support.needs import recorded
from tests.support.sites import gas, make_site

HELSINKI = ("--timezone", "Europe/Helsinki")


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def printed(result):
    """The names, the times and each column's values."""
    assert result.exit_code == 0, result.stderr
    header, *rows = csv.reader(io.StringIO(result.stdout))
    times, *columns = zip(*rows, strict=True)
    return header[1:], [parse_time(t) for t in times], [[float(c) if c else None for c in v] for v in columns]


@pytest.fixture
def file(tmp_path):
    def file(content, name="export"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return file


def rows(header, values, step_min=60, start=datetime(2024, 3, 14)):  # noqa: DTZ001
    lines = (f"{start + timedelta(minutes=step_min * i):%Y-%m-%dT%H:%MZ},{v}\n" for i, v in enumerate(values))
    return f"time,{header}\n" + "".join(lines)


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save(out := io.BytesIO())
    return out.getvalue()


@pytest.mark.slow
def test_every_publishers_file_gives_the_expected_answers():
    with recorded("publishers/expected.csv").open(encoding="utf-8") as expected:
        cases = list(csv.DictReader(expected))
    assert cases
    for case in cases:
        result = invoke("import", recorded(f"publishers/{case['file']}"), "--series", case["series"])
        _, times_s, [values] = printed(result)
        step_s = 60 * int(case["step_minutes"])
        first_s = parse_time(case["first_time_utc"])
        assert times_s == [first_s + step_s * i for i in range(int(case["count"]))], case
        assert values[0] == pytest.approx(float(case["first_value"])), case
        assert np.mean(values) == pytest.approx(float(case["mean"]), abs=1e-4), case


PRICE, LOAD = "price_eur_mwh", "heat_load_mw"
# Each holds 1.5, 2 and 3 for the hours from 11:00 UTC on 1 February 2024. `{h}` is the hour in UTC.
RELATIVES = [
    ('"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FI"',
     '"01.02.2024 {cet}:00 - 01.02.2024 {eet}:00","{v}","EUR"', "--area FI", PRICE),
    ('"MTU (UTC)","Area","Sequence","Day-ahead Price (EUR/MWh)"',
     '"01/02/2024 {h}:00:00 - 01/02/2024 {cet}:00:00","BZN|DE-LU","Sequence 1","{v}"\n'
     '"01/02/2024 {h}:00:00 - 01/02/2024 {cet}:00:00","BZN|DE-LU","Sequence 2","9"', "--area 1", PRICE),
    ("Delivery Start (CET);Delivery End (CET);SE3 Price (EUR);FI Price (EUR)",
     "01.02.2024 {cet}:00:00;01.02.2024 {eet}:00:00;9;{v}", "--area fi", PRICE),
    ("Elspot Prices in EUR/MWh;;;\n;Hours;SYS;Oslo", "01-02-2024;{cet} - {eet};9;{comma}",
     "--area NO1", PRICE),
    ("TimeUTC;TimeDK;PriceArea;DayAheadPriceEUR", "2024-02-01T{h}:00:00;2024-02-01T{cet}:00:00;DK1;{comma}\n"
     "2024-02-01T{h}:00:00;2024-02-01T{cet}:00:00;DK2;9", "--area DK1", PRICE),
    ("Hour UTC;Price area;Spot price EUR", "2024-02-01 {h}:00;DK1;{comma}", "--series SpotPriceEUR", PRICE),
    ("Year;Month;Day;Hour;Heat (MW)", "2 024;2.0;1.0;{h};{v}", "--timezone UTC", LOAD),
    ("HourDK;PriceArea;SpotPriceDKK", "2024-02-01 {cet}:00;DK1;{kroner}", "--rate DKK=8", PRICE),
    ("Start date;End date;Poland [€/MWh] Original resolutions;Belgium [€/MWh] Original resolutions",
     "Feb 1, 2024 {pm}:00 PM;Feb 1, 2024 1:00 PM;9;{v}", "--area BE", PRICE),
    ("Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh] Originalauflösungen",
     "01.02.2024;{cet}:00;{eet}:00;{comma}", "", PRICE),
    ("Vuosi,Kk,Pv,Klo,Aikavyöhyke,Ilman lämpötila (degC)", "2024,2,1,{h}:00,UTC,{v}", "", "outdoor_c"),
    ("Observation station,Year,Month,Day,Time [Local time],Average temperature [°C]",
     "Oulu,2024,2,1,{eet}:00,{v}", "", "outdoor_c"),
    ("Start time UTC,End time UTC,Start time UTC+02:00,End time UTC+02:00,Wind (MW)",
     "2024-02-01 {h}:00,2024-02-01 {cet}:00,2024-02-01 {eet}:00,2024-02-01 {eet}:59,{v}", "", "wind_mw"),
    ("latitude,longitude,elevation,utc_offset_seconds,timezone\n60,25,9,7200,Europe/Helsinki\n\n"
     "time,temperature_2m (°C)", "2024-02-01T{eet}:00,{v}", "", "outdoor_c"),
    ("Raportti;1.2.2024\n\nPvm;Tunti;Kaukolämpö\n;;kW", "1.2.2024;{eet}:00-{end}:00;{kw}",
     "--timezone Europe/Helsinki", LOAD),
    ("Period ending (UTC),Heat (MWh)", "2024-02-01 {cet}:00,{v}", "", LOAD),
    ("time,Teho", "2024-02-01T{cet}:00Z,{kw}", "--label end --unit kW --as heat_load_mw", LOAD),
    ("time,heat_load_mw", "2024-02-01 {h}:00-{cet}:00,{v}", "--timezone UTC", LOAD),
    ("time,heat_load_mw", "2/1/2024 {h}:00,{v}", "--timezone UTC --monthfirst", LOAD),
    ("time;heat_load_mw", "1/2/2024 {h}:00;{v:.3f}", "--timezone UTC --dayfirst --decimal .", LOAD),
    ("timestamp,Spot price (c/kWh)", "{unix},{cents}", "", PRICE),
    ("time,series,value,unit", "2024-02-01T{h}:00Z,a,{kw},kW\n2024-02-01T{h}:00Z,b,9,MW",
     "--series a", "value_mw"),
]  # fmt: skip


@pytest.mark.parametrize(("header", "row", "flags", "name"), RELATIVES, ids=range(len(RELATIVES)))
def test_relatives(file, header, row, flags, name):
    start_s, lines = parse_time("2024-02-01T11:00Z"), [header]
    for i, v in enumerate([1.5, 2.0, 3.0]):
        hours = {"h": 11 + i, "cet": 12 + i, "eet": 13 + i, "end": 14 + i, "pm": i or 12}
        values = {"v": v, "comma": str(v).replace(".", ","), "kw": int(v * 1000), "cents": v / 10}
        lines.append(row.format(**hours, **values, kroner=int(8 * v), unix=int(start_s) + 3600 * i))
    result = invoke("import", file("\n".join(lines)), *flags.split())
    assert printed(result) == ([name], [start_s, start_s + 3600, start_s + 7200], [[1.5, 2, 3]])


@pytest.mark.parametrize(
    ("day", "hours", "first"),
    [
        ("2024-10-27", [2, 3, 3, 4, 5], "2024-10-26T22:00Z"),
        ("2024-10-27", [2, 3, 4, 4, 5], "2024-10-26T22:00Z"),
        ("2024-03-31", [1, 2, 4, 5, 6], "2024-03-30T22:00Z"),
        ("2024-03-31", [1, 2, 3, 5, 6], "2024-03-30T22:00Z"),
    ],
)
def test_labels_at_the_end_across_clock_changes(file, day, hours, first):
    text = "time,heat_load_mw\n" + "".join(f"{day} {hour:02}:00,{i}\n" for i, hour in enumerate(hours))
    _, times_s, [values] = printed(invoke("import", file(text), "--label", "end", *HELSINKI))
    assert (times_s, values) == ([parse_time(first) + 3600 * i for i in range(5)], [0, 1, 2, 3, 4])


def test_a_column_for_each_hour_of_a_long_day(file):
    numbers = ";".join(map(str, range(1, 26)))
    text = f"Date;{numbers}\n26.10.2024;{';'.join(['7'] * 24)};\n27.10.2024;{numbers}\n"
    _, times_s, [values] = printed(invoke("import", file(text), *HELSINKI))
    assert times_s == [parse_time("2024-10-25T21:00Z") + 3600 * i for i in range(49)]
    assert values == [7] * 24 + list(range(1, 26))


def test_a_repeated_hour_needs_a_zone_and_is_then_kept(file):
    clocks = [f"{hour:02}:{minute:02}" for hour in (2, 3, 3, 4) for minute in (0, 15, 30, 45)]
    path = file("time,heat_load_mw\n" + "".join(f"2026-10-25 {c},{i}\n" for i, c in enumerate(clocks)))
    refused = invoke("import", path)
    assert refused.exit_code == 2 and "line 2" in refused.stderr and "--timezone" in refused.stderr
    _, times_s, [values] = printed(invoke("import", path, *HELSINKI))
    assert times_s == [parse_time("2026-10-24T23:00Z") + 900 * i for i in range(16)]
    assert values == list(range(16))


def test_500_kwh_a_quarter_is_2_mw(file):
    names, _, [values] = printed(invoke("import", file(rows("Heat (kWh)", [500] * 96, 15))))
    assert (names, set(values), sum(values) / 4) == ([LOAD], {2}, 48)


def test_a_counter(file):
    path = file(rows("Heat (MWh)", range(1000, 1090, 3), 30))
    assert "--cumulative" in invoke("import", path).stderr
    assert printed(invoke("import", path, "--cumulative"))[2] == [[6] * 29]


ACKNOWLEDGEMENT = (
    "<Acknowledgement_MarketDocument><Reason><code>999</code><text>No matching data found</text></Reason>"
    "</Acknowledgement_MarketDocument>"
)
LONG = "time,area,price_eur_mwh\n" + "".join(
    f"2024-03-14T0{hour}:00Z,{area},{value}\n" for hour in (0, 1) for area, value in (("FI", 5), ("EE", 7))
)


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (rows("Heat (BTU)", [1, 2]), "", "'BTU'"),
        (rows("heat_load_btu", [1, 2]), "", "'btu'"),
        (rows("x", [1, 2]), "--unit furlongs", "'furlongs'"),
        (rows("Price (SEK/MWh)", [1, 2]), "--as price_eur_mwh", "is in SEK, and no rate"),
        (rows("a,b", ["1,2", "3,4"]), "--series c", "--series one of 'a', 'b'"),
        (rows("a,b", ["1,2", "3,4"]), "--as pv_mw", "--series one of 'a', 'b'"),
        (rows("a", [1, "x"]), "", "line 3"),
        (rows("a", [1, 2]), "--timezone Europe/Helsnki", "Europe/Helsinki"),
        (rows("a", [1, 2]), "--shift soon", "--shift"),
        (rows("a", [1, 2]), "--as =cmd", "--as"),
        ("time,a\n1/2/2024 1:00,1\n1/2/2024 2:00,1\n", "--timezone UTC", "--dayfirst"),
        ("time;a\n2024-03-14T00:00Z;1.234\n2024-03-14T01:00Z;5\n", "", "--decimal"),
        (LONG, "", "--area one of 'FI', 'EE'"),
        (LONG, "--area SE3", "no area 'SE3'"),
        (ACKNOWLEDGEMENT, "", "No matching data found"),
        (b"PK\x03\x04 xl/workbook.xml", "", "damaged workbook"),
    ],
    ids=lambda _: "",
)
def test_refusals_name_the_cause(file, content, flags, words):
    result = invoke("import", file(content), *flags.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


def test_a_workbook_with_a_cover_and_a_sheet_for_each_day(file):
    def sheet(day):
        date = datetime(2024, 3, day)  # noqa: DTZ001
        return [
            ["Meter 7"],
            [],
            ["Date", "Time", "Heat (MW)"],
            [date, time(22), 1.234],
            [date, time(23), day],
        ]

    path = file(xlsx(about=[["Made by", "us"]], first=sheet(14), second=sheet(15)))
    result = invoke("import", path, *HELSINKI)
    assert printed(result)[2] == [[1.234, 14, None, 1.234, 15]]
    assert "'about'" in result.stderr
    _, times_s, values = printed(invoke("import", path, "--sheet", "Second", *HELSINKI))
    assert (times_s[0], values) == (parse_time("2024-03-15T20:00Z"), [[1.234, 15]])


def test_an_ods_workbook(file):
    def row(*cells):
        inner = "".join(f"<table:table-cell office:{cell}/>" for cell in cells)
        return f"<table:table-row>{inner}</table:table-row>"

    sheet = row(*(f'value-type="string" office:string-value="{title}"' for title in ("time", "Heat (MW)")))
    sheet += row('date-value="2024-03-14"', 'value="1.234"') + row(
        'date-value="2024-03-14T01:00:00"', 'value="2"'
    )
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{sheet}</table:table>')
    _, times_s, values = printed(invoke("import", file(packed.getvalue()), *HELSINKI))
    assert (times_s[0], values) == (parse_time("2024-03-13T22:00Z"), [[1.234, 2]])


def test_a_stray_cell_far_from_the_table_is_named(file):
    result = invoke("import", file(xlsx(a=[["time", "heat_mw"], {"XFD": "x"}])))
    assert result.exit_code == 2 and "stray cell" in result.stderr


def test_a_workbook_that_unpacks_too_large_is_refused(file, monkeypatch):
    monkeypatch.setattr(sources, "MAX_UNPACKED_BYTES", 100_000)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 100_001)
    assert "unpacks to over the limit" in invoke("import", file(packed.getvalue())).stderr


def test_a_heading_cannot_become_a_formula(file):
    assert printed(invoke("import", file(rows("=SUM(A1),@b", ["1,2", "3,4"]))))[0] == ["sum_a1", "b"]


def test_records_in_json_follow_the_rules_of_tables(file):
    records = [{"at": f"2024-03-14T0{hour}:00Z", "heat_kw": 1250 * hour} for hour in (2, 1)]
    names, _, values = printed(invoke("import", file(json.dumps(records))))
    assert (names, values) == ([LOAD], [[1.25, 2.5]])


def test_shift_keeps_the_weekday(file):
    # 14 March 2024 and 17 March 2016 are Thursdays.
    path = file(rows("a", [1, 2]))
    assert printed(invoke("import", path, "--shift", "2016"))[1][0] == parse_time("2016-03-17")
    assert printed(invoke("import", path, "--shift", "a=-1d"))[1][0] == parse_time("2024-03-13")


def test_the_quality_report_and_the_notes_of_a_run(file):
    load = [100 + hour % 5 for hour in range(72)]
    load[10:12], load[20:28], load[50] = ["", ""], [99] * 8, 900
    path = file(rows(f"{LOAD},{PRICE}", [f"{value},{i % 7}" for i, value in enumerate(load)]))
    doubts = ["1 frozen run, 8h from 2024-03-14T20:00:00Z", "1 outlier, 900 at 2024-03-16T02:00:00Z"]
    report = invoke("import", path).stderr
    assert all(words in report for words in [*doubts, "1 gap, 2h from 2024-03-14T10:00:00Z"])
    assert report.endswith("no gaps, frozen runs or outliers\n")
    site = make_site(gas=gas(400))
    notes = select_period(load_data([path], site), site, None, None)[0].notes
    assert notes[0].startswith(f"{LOAD}: 2h filled")
    assert notes[1:] == tuple(f"{LOAD}: {words}; kept" for words in doubts)


def test_a_site_maps_a_meter_export_and_a_flag_picks_the_area(file):
    meter = file("Aika;Kulutus\n14.3.2024 3:00;1500,5\n14.3.2024 4:00;2000\n", "meter")
    mapping = {LOAD: {"column": "kulutus", "unit": "kWh", "label": "end"}}
    site = make_site(tables={"timezone": "Europe/Helsinki", "data": mapping}, gas=gas())
    series = load_data([meter, file(LONG)], site, area="EE").series
    assert series[LOAD].values.tolist() == pytest.approx([1.5005, 2])
    assert series[LOAD].start_s == series[PRICE].start_s == parse_time("2024-03-14")
    assert series[PRICE].values.tolist() == [7, 7]
    with pytest.raises(InputError, match="--area one of 'FI', 'EE'"):
        load_data([meter, file(LONG)], site)
    with pytest.raises(InputError, match=r"\[data.heat_load_mw\]"):
        load_data([meter, file(LONG)], make_site(gas=gas()), area="EE")


def test_a_plan_from_publishers_files_of_two_years(file):
    site = file(
        'name = "x"\n[assets.boiler]\nkind = "electric_boiler"\nheat_mw = 3000\nefficiency = 1\n', "site.toml"
    )
    prices, load = (recorded(f"publishers/{n}.csv") for n in ("nordpool-elspot-2016-03", "helen-2016-01"))
    flags = f"--area FI --shift {PRICE}=-1919h --start 2016-01-01 --hours 1 --json"
    result = invoke("plan", site, "--data", prices, "--data", load, *flags.split())
    assert json.loads(result.stdout)["cost_eur"] == pytest.approx(20.29 * 1224.58)
