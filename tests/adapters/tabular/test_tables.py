"""Kinds of exports, as CSV and as workbooks. Each is made up, and holds 10, 12, 11, 13... from 00:00 UTC."""

import csv
import io
from math import nan
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.adapters.tabular.importing import import_file
from heatpilot.model.errors import InputError
from heatpilot.model.site.data_column import DataColumn
from heatpilot.model.time import parse_time
from tests.support.sites import gas, make_site

LOAD, PRICE, START_S = "heat_load_mw", "price_eur_mwh", parse_time("2025-02-17")
VALUES = [10 + hour % 2 * 2 + hour // 2 % 2 for hour in range(48)]


def lines(row, hours=range(48), **changed):
    """`changed` replaces the row of an hour, as in `h5=...`."""
    return "".join(
        changed.get(f"h{i}", row).format(
            t=f"{17 + i // 24}.02.2025 {i % 24:02}:00",
            d=f"{17 + i // 24}.02.2025",
            i=i,
            h=i % 24,
            n=i % 24 + 1,
            wrapped=(i + 1) % 24,
            later=f"18.02.2025 {i:02}:00",
            v=VALUES[i],
            kw=1000 * VALUES[i],
            count=5000 + sum(VALUES[:i]),
        )
        + "\n"
        for i in hours
    )


@pytest.fixture(params=["csv", "xlsx"])
def save(request, tmp_path):
    def save(text, merged=()):
        path = tmp_path / f"export.{request.param}"
        if request.param == "csv":
            path.write_text(text, "utf-8")
            return path
        book = openpyxl.Workbook()
        for row in csv.reader(io.StringIO(text), delimiter=";"):
            book.active.append([int(cell) if cell.lstrip("-").isdigit() else cell or None for cell in row])
        for cells in merged:
            book.active.merge_cells(cells)
        book.save(path)
        return path

    return save


def read(path, name=LOAD, **hints):
    dataset = import_file(path, DataColumn(timezone="UTC", **hints), name, rates={"SEK": 10})
    return dataset.series[name].sample(START_S + 3600.0 * np.arange(48)), " ".join(dataset.notes)


DAY_1, DAY_2 = range(24), range(24, 48)
WHOLE = {
    "hours from and to": ("time;Q (MW)\n" + lines("{d} Kl. {h:02}-{wrapped:02};{v}"), {}),
    "the same without noughts": ("time;Q (MW)\n" + lines("{d} {h}-{n};{v}"), {}),
    "the same with points": ("time;Q (MW)\n" + lines("{d} {h:02}.00-{n:02}.00;{v}"), {}),
    "an offset in whole hours": ("time;Q (MW)\n" + lines("{d} {h:02}:00-00;{v}"), {}),
    "a unit with a scale": ("time;Q (100 kW)\n" + lines("{t};{v}0"), {}),
    "the series' name over another unit": ("time;heat_load_mw\n" + lines("{t};{kw}"), {"unit": "kW"}),
    "a title's unit": ("Unit: kW\nt;Q\n" + lines("{t};{kw}", DAY_1) + "t;Q\n" + lines("{t};{kw}", DAY_2), {}),
    "years side by side": ("A;Q 2024 (MW);Time;Q 2025 (MW)\n" + lines("{t};{v};{later};{v}", DAY_1), {}),
    **{u: (f"time;Q, {u}\n" + lines("{t};{kw}"), {}) for u in ("кВт·ч", "Kilowattstunden", "kilowatts")},
    "no header": (lines("{t};{v}"), {}),
    "no header, two series": (lines("{t};7;{v}"), {"column": "column 3"}),
    "a title with dates": ("Od;17.02.2025;1\nDo;19.02.2025\n\nCzas;Moc (MWt)\n" + lines("{t};{v}"), {}),
    "a unit in the title": ("Yksikkö: kWh\nAika;Arvo\n" + lines("{t};{kw}"), {}),
    "a unit column": ("Okamžik;Hodnota;Veličina\n" + lines("{t};{kw};KWH"), {"column": "Hodnota"}),
    "a unit that changes": (
        "Zeit;Wert;Einheit\n" + lines("{t};{v};MW", DAY_1) + lines("{t};{kw};kWh", DAY_2),
        {},
    ),
    "a unit in the cell": ("Zeit;Wert\n" + lines("{t};{v} MW", h3="{t};{kw} kW"), {}),
    "a second header": (
        "Tid;Värme (MW)\n"
        + lines("{t};{v}", DAY_1)
        + "Summa;9\n\nTid;Värme (kW)\n"
        + lines("{t};{kw}", DAY_2),
        {},
    ),
    "a second row of units": (
        "Tid;A\n;MW\n" + lines("{t};{v}", DAY_1) + "Tid;A\n;kW\n" + lines("{t};{kw}", DAY_2),
        {"column": "A"},
    ),
    "side by side": (
        "Monday;;;Tuesday\nTime;Heat (MW);;Time;Heat (kW)\n" + lines("{t};{v};;{later};{kw}", DAY_1),
        {},
    ),
    "groups above": (
        ";Nord;;Süd;\nZeit;Wärme;Vorlauf;Wärme;Vorlauf\n;kW;°C;MJ/s;°C\n" + lines("{t};1;70;{v};71"),
        {"column": "Süd Wärme"},
    ),
    "groups beside the time": (
        "Aika;Laitos;;Sää\n;Meno;Teho;Ulko\n;°C;kW;°C\n" + lines("{t};70;{kw};1"),
        {"column": "Teho"},
    ),
    "tags": ("Bod;Okamžik;Hodnota;J\n" + lines("A.1;{t};{kw};kW\nA.2;{t};70;°C"), {"column": "A.1"}),
    "quantities": ("Tid;Mængde;Enhed\n" + lines("{t};{kw};kWh\n{t};70;m3"), {}),
    "01:00 to 24:00": ("Dato;Kl;Varme (MW)\n" + lines("{d};{n:02}:00;{v}"), {}),
    "01:00 to 00:00": ("Dato;Varme (MW)\n" + lines("{d} {wrapped:02}:00;{v}"), {}),
    "01:00 to 00:00, newest first": (
        "Dato;Varme (MW)\n" + lines("{d} {wrapped:02}:00;{v}", range(47, -1, -1)),
        {},
    ),
    "hours by number": ("Nap;Óra;Hő (MW)\n" + lines("{d};{n};{v}"), {}),
    "estimates": ("Tid;Varme (MW);Kvalitet\n" + lines("{t};{v};Målt", h5="{t};{v};Estimeret"), {}),
    **{
        u: (f"time;{u}\n" + lines("{t};{v}"), {})
        for u in ("MWth", "Q_MW_el", "Q [MJ/s]", "MWh.mean", "Q (MW th)")
    },
    **{u: (f"time;{u}\n" + lines("{t};{kw}000"), {}) for u in ("Wh (A)", "Energy [Wh (A)]")},
}


@pytest.mark.parametrize("kind", WHOLE)
def test_every_value_is_read(save, kind):
    text, hints = WHOLE[kind]
    assert_allclose(read(save(text), **hints)[0], VALUES)


def test_finer_rows_win_over_an_hour_that_they_overlap(save):
    spans = [("00:00", "01:00", 9), ("00:00", "00:30", 1), ("00:30", "01:00", 2), ("01:00", "01:30", 3)]
    text = "start;end;Q (MW)\n" + "".join(f"2025-02-17T{a}Z;2025-02-17T{b}Z;{v}\n" for a, b, v in spans)
    assert import_file(save(text), DataColumn(), LOAD).series[LOAD].values.tolist() == [1, 2, 3]


def test_merged_headings(save):
    text = "Report\nTime;Plant;;Weather\n;Heat;Power;Air\n;kW;kW;°C\n" + lines("{t};{kw};1;2")
    assert_allclose(read(save(text, ["A1:D1", "A2:A4", "B2:C2"]), column="Plant Heat")[0], VALUES)


GAPS = {
    **{
        text: ("time;Q (MW)\n" + lines("{t};{v}", h5=f"{{t}};{text}"), {})
        for text in ("Bad", "I/O Timeout", "#N/A N/A", "Störung", "-999", "9999")
    },
    "a mark of the user's": ("time;Q (MW)\n" + lines("{t};{v}", h5="{t};0"), {"missing": (0,)}),
    "words": ("time;Q (MW);Jakość\n" + lines("{t};{v};Good", h5="{t};0;Bad"), {}),
    "words under any heading": ("time;Q (MW);x\n" + lines("{t};{v};OK", h5="{t};0;Comm"), {}),
    "words in another language": ("time;Q (MW);x\n" + lines("{t};{v};Gyldig", h5="{t};0;Ugyldig"), {}),
    "OPC": ("time;Q (MW);Quality\n" + lines("{t};{v};192", h5="{t};0;24"), {}),
    "a rare code": ("time;Q (MW);Status\n" + lines("{t};{v};0", h5="{t};0;8"), {}),
    "a code of the user's": (
        "time;Q (MW);Laatu\n" + lines("{t};{v};3", h5="{t};0;1", h6="{t};{v};4"),
        {"good": ("3", "4")},
    ),
    "its own quality": (
        "time;A;Quality;B;Quality\n" + lines("{t};1;Bad;{v};Good", h5="{t};1;Good;0;Bad"),
        {"column": "B"},
    ),
    "another tag": ("VarName;Zeit;Wert;Validity\n" + lines("Q;{t};{v};1", h5="$RT_DIS$;{t};0;2"), {}),
}


@pytest.mark.parametrize("kind", GAPS)
def test_what_is_no_value_is_a_gap_with_a_note(save, kind):
    values, notes = read(save(GAPS[kind][0]), **GAPS[kind][1])
    assert_allclose(values, [*VALUES[:5], nan, *VALUES[6:]])
    assert "line 7" in notes and "count as gaps" in notes


@pytest.mark.parametrize(
    ("name", "usual", "odd"),
    [(PRICE, 50, -500), (PRICE, 50, 999), ("price_up_eur_mwh", 50, 9999), (LOAD, 950, 999)],
)
def test_a_true_value_is_no_mark(save, name, usual, odd):
    assert read(save(f"time;{name}\n" + lines(f"{{t}};{usual}", h5=f"{{t}};{odd}")), name)[0][5] == odd


@pytest.mark.parametrize(
    ("changed", "gaps"),
    [
        ({5: 0}, [4, 5]),
        ({5: 0, 6: 0, 7: 0}, [4, 5, 6, 7]),
        ({5: 17, 6: 17}, [4, 5, 6]),
        ({5: 88888}, [4, 5]),
        ({0: 0}, [0]),
        ({i: sum(VALUES[20:i]) + 3 for i in range(20, 48)}, [19]),
    ],
)
def test_a_counter_that_drops_out_or_begins_again(save, changed, gaps):
    path = save(
        "time;E (MWh)\n" + lines("{t};{count}", **{f"h{i}": f"{{t}};{v}" for i, v in changed.items()})
    )
    assert_allclose(
        read(path, cumulative=True)[0], [nan if i in (*gaps, 47) else v for i, v in enumerate(VALUES)]
    )
    if changed != {5: 88888}:
        with pytest.raises(InputError, match="--cumulative"):
            read(path)


@pytest.mark.parametrize(
    ("text", "hints", "factor"),
    [
        ("time;Pris per kWh\n" + lines("{t};0,{v} SEK"), {}, 1),
        ("time;EUR_per_kWh\n" + lines("{t};0,{v}"), {}, 10),
        ("time;Pris\n" + lines("{t};{v} SEK"), {}, 0.1),
        ("time;Pris öre/kWh incl. VAT\n" + lines("{t};{v}"), {"vat_pct": 25}, 0.8),
        ("time;Pris (öre/kWh exkl. moms)\n" + lines("{t};{v}"), {}, 1),
        ("time;Hinta (snt/kWh, alv 0 %)\n" + lines("{t};{v}"), {}, 10),
        (
            "MTU (UTC);Area;Sequence;Day-ahead Price (EUR/MWh)\n"
            + lines("{t};BZN|AT;Sequence Sequence 2;1\n{t};BZN|AT;Sequence Sequence 1;{v}"),
            {"area": "AT"},
            1,
        ),
    ],
    ids=range(7),
)
def test_prices(save, text, hints, factor):
    assert_allclose(read(save(text), PRICE, **hints)[0], [factor * v for v in VALUES])


@pytest.mark.parametrize(
    ("text", "name", "hints", "words"),
    [
        ("time;Hinta (c/kWh, sis. alv 25,5 %)\n" + lines("{t};{v}"), PRICE, {}, "VAT.*--vat"),
        ("time;Pris\n" + lines("{t};{v} NOK"), PRICE, {}, "is in NOK"),
        ("time;Pris (öre/kWh)\n" + lines("{t};{v}"), PRICE, {"unit": "EUR/kWh"}, "SEK, and not in EUR/kWh"),
        ("date;hour;Q\n" + lines("{d};{n};{v}", range(20)), LOAD, {}, "never reach 24.*--label"),
        ("time;heat_load_mw;unit\n" + lines("{t};{v};kW"), LOAD, {}, "'kW'.*--unit"),
        ("time;Q;Flag\n" + lines("{t};{v};1", DAY_1) + lines("{t};{v};2", DAY_2), LOAD, {}, "--good"),
        ("time;Q\n" + lines("{t};{count}"), LOAD, {}, "--cumulative"),
    ],
    ids=range(7),
)
def test_what_is_left_open_is_refused_with_its_flag(save, text, name, hints, words):
    with pytest.raises(InputError, match=words):
        read(save(text), name, **hints)


@pytest.mark.parametrize(
    ("row", "hours", "label"),
    [
        ("{d};{n};{v}", range(20), "end"),
        ("{d};{i};{v}", range(1, 20), "start"),
        ("{d};{i} - {n};{v}", range(1, 20), None),
    ],
)
def test_hours_that_begin_at_1_are_settled_by_the_label_or_an_interval(save, row, hours, label):
    values, _ = read(save("date;hour;Q\n" + lines(row, hours)), label=label)
    assert_allclose(values, [v if i in hours else nan for i, v in enumerate(VALUES)])


@pytest.mark.parametrize(
    ("name", "stated", "unit", "factor"), [(LOAD, "kW", "MW", 1), (PRICE, "c/kWh", "EUR/kWh", 1000)]
)
def test_a_given_unit_overrides_the_headings_with_a_note(save, name, stated, unit, factor):
    values, notes = read(save(f"time;Q ({stated})\n" + lines("{t};{v}")), name, unit=unit)
    assert_allclose(values, [factor * v for v in VALUES])
    assert f"says {stated}, but is read in {unit}" in notes


def test_a_price_whose_currency_is_only_a_number_format_is_said_to_be_assumed(tmp_path):
    book = openpyxl.Workbook()
    for row in (["time", "Pris"], ["2025-02-17 00:00", 330], ["2025-02-17 01:00", 340]):
        book.active.append(row)
    for cell in book.active["B"]:
        cell.number_format = '0.00 "SEK"'
    book.save(path := tmp_path / "prices.xlsx")
    assert "assumed, and a currency in the cells' number format is not read" in read(path, PRICE)[1]


def test_an_excel_97_workbook():
    """LibreOffice wrote it: a title, `Time (UTC)` as dates, and `Heat load (kW)` with these four numbers."""
    dataset = import_file(Path(__file__).with_name("made-up-meter.xls"), DataColumn())
    assert dataset.series[LOAD].start_s == START_S
    assert_allclose(1000 * dataset.series[LOAD].values, [10000, 12500.5, 1.234, 13000])


def test_the_site_file_settles_the_same(save):
    rows = lines(
        "Q;{t};{kw};kW;a\nP;{t};{v};c/kWh incl. VAT;a", h5="Q;{t};-1;kW;a\nP;{t};0;c/kWh incl. VAT;b"
    )
    data = {LOAD: {"column": "Q", "missing": [-1]}, PRICE: {"column": "P", "vat_pct": 25, "good": ["a"]}}
    site = make_site(tables={"timezone": "UTC", "data": data}, gas=gas())
    series = load_data([save("Tag;Time;Value;Unit;Quality\n" + rows)], site).series
    assert_allclose(series[LOAD].values[4:7], [10, nan, 11])
    assert_allclose(series[PRICE].values[4:7], [80, nan, 88])
