import csv
import html
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from heatpilot.accounting.breakdown import breakdown_of_runs
from heatpilot.model.errors import InputError
from heatpilot.model.results.run import Comparison, Counts, RunRecord
from heatpilot.model.results.saving import Breakdown, Part
from heatpilot.model.series import TimeGrid
from heatpilot.reports.backtest.opening import opening
from heatpilot.reports.backtest.run_report import asset_totals, write_run_report
from heatpilot.reports.text import summary_text
from tests.support.browser import driven, rendered
from tests.support.sites import T0, gas, make_site, store
from tests.support.workbooks import sheets_in


def record(boiler_mw, name="gas", unmet_mw=(0, 0, 0, 0)):
    """Four half-hours of 10 MW load. Heat costs 50 EUR/MWh, and the tank takes the difference."""
    site = make_site(**{name: gas(heat_mw=20), "tank": store(), "pv": {"kind": "pv", "capacity_mw": 4}})
    boiler_mw, unmet_mw, zero = np.array(boiler_mw, float), np.array(unmet_mw, float), np.zeros(4)
    tank_mw, pv_mw = 10 - boiler_mw - unmet_mw, np.array([0.0, 2, 4, 0])
    idle = {"heat_mw": zero, "electricity_mw": zero, "running_cost_eur": zero}
    return RunRecord(
        site,
        TimeGrid(T0 + 1800 * np.arange(5.0)),
        totals={
            **dict.fromkeys(["price_eur_mwh", "dumped_mw", "import_mw", "electricity_cost_eur"], zero),
            "heat_load_mw": zero + 10,
            "unmet_mw": unmet_mw,
            "export_mw": pv_mw,
            "cost_eur": 25 * boiler_mw,
            "stored_eur": -40 * tank_mw / 2,
        },
        assets={
            name: {**idle, "heat_mw": boiler_mw, "running_cost_eur": 25 * boiler_mw},
            "tank": {**idle, "heat_mw": tank_mw, "level_mwh": 50 - tank_mw.cumsum() / 2},
            "pv": {**idle, "electricity_mw": -pv_mw},
        },
        stored_change_mwh=-tank_mw.sum() / 2,
        asset_ticks=12,
        local_control_ticks=3,
        limit_violations=0,
        asset_costs={name: {"fuel_eur": 25 * boiler_mw.sum()}},
        asset_stored_eur={"tank": -40 * tank_mw.sum() / 2},
    )


def comparison(name="gas", **changes):
    """It pays 750 EUR against 1000, but ends with 5 MWh less in store, worth 200."""
    run, baseline = record([20, 0, 10, 0], name), record([10] * 4, name)
    made = replace(Comparison(run, baseline, Counts(plans=4), 40.0, "milp", False, "a.csv", False), **changes)
    return replace(made, breakdown=breakdown_of_runs(made.run, made.baseline))


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def words(page):
    return " ".join(html.unescape(re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", page)).split())


def both_forms(compared, folder):
    page = write_run_report(compared, folder).read_text(encoding="utf-8")
    return words(page).lower(), " ".join(summary_text(compared.summary()).split()).lower()


def test_the_csv_files_hold_every_step_of_both_cases(tmp_path):
    write_run_report(comparison(), tmp_path / "new")
    totals, assets = rows(tmp_path / "new/totals.csv"), rows(tmp_path / "new/assets.csv")
    assert (totals[1]["time"], totals[1]["end"]) == ("2026-01-05T00:30:00Z", "2026-01-05T01:00:00Z")
    for case, cost_eur in (("run", 750), ("baseline", 1000)):
        assert sum(float(row["cost_eur"]) for row in totals if row["case"] == case) == cost_eur
    assert len(assets) == 2 * 3 * 4
    assert [row["level_mwh"] for row in assets[:8]] == ["", "", "", "", "55.0", "50.0", "50.0", "45.0"]
    assert json.loads((tmp_path / "new/summary.json").read_text())["saving_eur"] == 50


def test_the_workbook_adds_up_to_the_saving(tmp_path):
    parts = [Part("gas", "fuel_eur", 1000, 750), Part("tank", "stored_eur", 0, 200)]
    write_run_report(comparison(breakdown=Breakdown(parts)), tmp_path)
    book = sheets_in(tmp_path / "report.xlsx")
    assert "saved 50" in list(book["Overview"][1].values())[1]
    assert [
        (row["Asset"], row["Saving (EUR)"], row["Saving on fuel (EUR)"]) for row in book["Saving by asset"]
    ] == [
        ("Gas", 250, 250),
        ("Money paid less money earned", 250, 250),
        ("Energy left in store", -200, ""),
        ("Saving", 50, ""),
    ]
    assert [book[name][-1]["Saving (EUR)"] for name in ("Saving by item", "By month", "By day")] == [50] * 3
    assert (book["By day"][0]["Day"].isoformat(), book["By day"][0]["Heat load (MWh)"]) == ("2026-01-05", 20)
    assert [row["Heat (MWh)"] for row in book["Energy by asset"]] == [15, 5, 0, 20]


@pytest.mark.parametrize("name", ["=SUM(A1)", "-2", "@home"])
def test_a_name_is_no_formula_in_a_spreadsheet(tmp_path, name):
    write_run_report(comparison(name), tmp_path)
    assert rows(tmp_path / "assets.csv")[0]["asset"] == f"'{name}"


def test_the_page_and_the_terminal_show_how_the_saving_is_made_up(tmp_path):
    for text in both_forms(comparison(), tmp_path):
        assert "baseline cost 1,000 eur" in text
        assert "cost 750 eur" in text
        assert "energy left in store -200 eur 5.00 mwh less left in store, at 40.00 eur/mwh" in text
        assert "saving 50.0 eur 5.00 % of the baseline cost" in text
        assert "local control 25.0 %" in text
        assert not re.search("synthetic|perfect|not comparable", text)


@pytest.mark.parametrize(
    ("changes", "label"),
    [
        ({"synthetic": True}, "synthetic data"),
        ({"perfect_foresight": True}, "perfect foresight"),
        ({"run": record([20, 0, 10, 0], unmet_mw=[0, 4, 0, 0])}, "left 2.00 mwh more heat unmet"),
    ],
)
def test_caveats_come_before_the_figures(tmp_path, changes, label):
    for text in both_forms(comparison(**changes), tmp_path):
        assert text.index(label) < text.index("baseline cost")


def test_both_open_with_three_sentences_and_show_parts_that_add_up(tmp_path):
    for text in both_forms(comparison(), tmp_path):
        assert text.index("in a simulation of the plant on 2 h of the supplied data from 2026-01-05") < 200
        assert (
            "heatpilot's optimiser saved 50.0 eur (5.00 % of the baseline's cost), and both delivered all "
            "the heat. it gained 250.0 eur on fuel, and gave up 200.0 eur on energy left in store; "
            "in heat, it took 5.00 mwh less from gas."
        ) in text
        total = "money paid less money earned 1,000.0 750.0 +250.0 energy left in store -200.0 saving +50.0"
        assert f"fuel 1,000.0 750.0 +250.0 {total}" in text
        assert f"gas 1,000.0 750.0 +250.0 {total}" in text
        assert not re.search(r"milp|\brules\b|_", text)


SHORT = record([10, 6, 10, 10], unmet_mw=[0, 4, 0, 0])


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"synthetic": True}, "of synthetic (made-up) data"),
        ({"perfect_foresight": True}, "was given perfect foresight"),
        ({"run": record([20, 20, 10, 10])}, "lost 100 EUR (10.0 % of the baseline's cost), and both"),
        ({"run": SHORT}, "but left 2.00 MWh more heat undelivered, so the two cannot be compared"),
        ({"baseline": SHORT}, "and delivered 2.00 MWh of heat that the baseline did not"),
        ({"run": SHORT, "baseline": SHORT}, "saved nothing, and both left 2.00 MWh of heat undelivered"),
        ({"policy": "rules", "run": record([10] * 4)}, "No item of the cost differs."),
    ],
)
def test_the_opening_says_what_the_saving_rests_on(changes, told):
    sentences = opening(comparison(**changes).summary())
    assert len(sentences) == 3 and told in " ".join(sentences)


@pytest.mark.slow
def test_figures_and_dates_follow_the_readers_locale_but_names_and_keys_do_not(tmp_path):
    note = "set cop = 3.5 for 1,234.5 MWh in prices-2026-01-05.csv"
    page = write_run_report(comparison("Boiler 1.5", notes=(note,)), tmp_path)
    with driven() as browser:
        browser.execute_cdp_cmd(
            "Emulation.setUserAgentOverride", {"userAgent": "", "acceptLanguage": "de-DE"}
        )
        browser.get(page.as_uri())
        text = " ".join(browser.find_element("tag name", "main").text.split())
    assert "from 05.01.2026," in text and "saved 50,0 EUR (5,00 %" in text
    assert "Boiler 1.5 1.000,0 750,0 +250,0" in text
    assert "set cop = 3.5 for 1.234,5 MWh in prices-2026-01-05.csv" in text


def test_a_run_without_a_baseline_claims_no_saving():
    text = summary_text(record([10] * 4).summary())
    assert re.search(r"Cost +1,000 EUR", text)
    assert "Saving" not in text


def test_totals_of_each_asset():
    run = comparison().run
    assert asset_totals(run, "gas") == (15, 0, 0, 750, 2, 0.75)
    assert asset_totals(run, "tank") == (10, 5, 0, 0, None, 1)
    assert asset_totals(run, "pv") == (0, 0, -3, 0, None, 0.75)


def test_a_file_in_place_of_the_folder_is_named_and_kept(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match=r"cannot write .*out.*choose a folder"):
        write_run_report(comparison(), tmp_path / "out")
    assert (tmp_path / "out").read_text() == "mine"


@pytest.mark.slow
def test_a_browser_draws_every_chart_and_keeps_users_text_as_text(tmp_path):
    name, note = "<b>A&amp;B %{y} <!--<script>", "</script><i>gap filled</i>"
    page = rendered(write_run_report(comparison(name, notes=(note,)), tmp_path))
    body = page[page.index("<main>") : page.index("</main>")]
    charts = body.split('class="chart js-plotly-plot"')[1:]
    plots = [chart.partition('class="legend"')[0] for chart in charts]
    # Price, gas, the tank both ways, load and two levels; PV, import and export; two costs and their gap.
    assert [len(re.findall(r'class="js-line" d="M', plot)) for plot in plots] == [7, 3, 3]
    legend = re.findall(r'class="legendtext"[^>]*?data-math="N"[^>]*>(.*?)</text>', charts[0])
    assert [html.unescape(entry) for entry in legend] == [name, "Tank", "Load"]
    assert "<i>" not in body
    assert html.escape(note) in body
    assert not re.search(r"<(script|link|img)[^>]* (src|href)=\"(?!data:)", page[: page.index("</main>")])
