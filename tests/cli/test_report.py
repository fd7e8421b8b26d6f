import csv
import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest
from openpyxl import load_workbook
from typer.testing import CliRunner

from heatpilot.accounting.ledger import Ledger
from heatpilot.accounting.statement import draw_up
from heatpilot.adapters.journal.reader import JournalReader
from heatpilot.adapters.journal.recorder import Recorder
from heatpilot.adapters.journal.store import Journal
from heatpilot.adapters.journal.stored import EventEntry
from heatpilot.cli.main import app
from heatpilot.cli.statements import span_s
from heatpilot.controller.core import Controller
from heatpilot.model.assets.base import MAIN_CONNECTION
from heatpilot.model.cycle import Cycle
from heatpilot.model.market.reserves import Activation
from heatpilot.model.market.trades import Trade
from heatpilot.model.results.accounts import Account
from heatpilot.model.series import Dataset, Series
from heatpilot.model.series_names import FEE, PEAK_BEFORE, of_connection
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import DAY_S, parse_time
from heatpilot.model.time import HOUR_S as H
from heatpilot.reports.settlement.statement import write_statement
from heatpilot.reports.text import summary_text
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from tests.support.accounts import saving_of
from tests.support.journal import restore
from tests.support.savings import assert_parts_sum
from tests.support.workbooks import sheets_in

T = parse_time("2026-01-05")
NAME = "=1+1<b>"
HP = {"kind": "heat_pump", "heat_mw": 30, "cop": 3}
GAS = {"kind": "fuel_boiler", "heat_mw": 100, "efficiency": 1, "fuel_eur_mwh": 50}
TANK = {"kind": "heat_store", "capacity_mwh": 100, "power_mw": 10, "loss_per_hour": 0}
TRADING = {
    "market": {"imbalance": "two_price"},
    "reserves": {"m": {"product": "mfrr", "assets": ["hp"], "up_mw": 4, "price_eur_mw_h": 5}},
}


def site_of(assets, **more):
    control = {"step": "1h", "horizon": "48h"}
    keys = {"name": "t", "timezone": "UTC", "control": control, "electricity": {"fee_eur_mwh": 10}}
    return Site.model_validate(keys | {"assets": assets} | more)


def account(site, hour, hp=0, gas=0, tank=(0, 0), price=60, **more):
    """An hour of heat in MW. `tank` is its level before and after."""
    heat, start_s = {"hp": hp, "gas": gas, "tank": tank[0] - tank[1]}, T + hour * H
    assets = {n: {"heat_mw": heat[n], "electricity_mw": hp / 3 * (n == "hp")} for n in site.assets}
    states = {n: AssetState(start_s, {"heat_mw": heat[n], "level_mwh": tank[0]}) for n in site.assets}
    if "tank" in assets:
        assets["tank"]["level_mwh"] = tank[1]
    series = {"price_eur_mwh": price, "heat_load_mw": sum(heat.values())}
    booked = Account(
        start_s, start_s + H, series, assets, {}, hp / 3 * (price + 10), gas * 50, gas * 0.2, states
    )
    return EventEntry(
        start_s + H, "account", {"account": replace(booked, **{"controlled": True} | more)}, site
    )


def issue(name, values, hour=0):
    data = {"name": name, "issued_s": T + hour * H, "series": Series.regular(T, H, values)}
    return EventEntry(T + hour * H, "series", data)


def write(folder, entries, **limits):
    with Journal(folder, **limits) as journal:
        journal.write(entries)
        while journal.prune():
            pass


def run(folder, *args):
    return CliRunner().invoke(app, ["report", "--state", str(folder), *map(str, args)])


def report(folder, *args):
    result = run(folder, "--json", *args)
    assert result.exit_code == 0, result.output or result.exception
    summary = json.loads(result.stdout)
    if compared := summary["comparison"]:
        assert_parts_sum(compared)
    return summary


def traded_hours(**more):
    site = site_of({"hp": HP, "gas": GAS}, **TRADING, **more)
    return [
        issue("price_eur_mwh", [60, 41.37, 60]),
        issue("position_mw", [8, 10, 10]),
        issue("reserve_m_up_mw", [4, 4, 4]),
        issue("reserve_m_up_eur_mwh", [7.25, 7.25]),
        issue("price_up_eur_mwh", [70, 41.37, 200]),
        issue("price_down_eur_mwh", [60, 30.12, 60]),
        EventEntry(T, "trade", {"trade": Trade("x", T, T + H, T + 2 * H, -3, 99)}),
        EventEntry(T, "trade", {"trade": Trade("x", T + 1, T + H, T + 2 * H, -2, 45.5)}),
        account(site, 0, hp=30),
        account(site, 1, hp=18, gas=12, price=40),  # booked at an estimate
        EventEntry(T + 2 * H, "activation", {"activation": Activation("a", "m", T, T + 2 * H, T + 3 * H, 4)}),
        EventEntry(
            T + 2.5 * H,
            "activation",
            {"activation": Activation("a", "m", T + 2.5 * H, T + 2 * H, T + 3 * H, 0)},
        ),
        account(site, 2, hp=24, gas=6),
        issue("price_up_eur_mwh", [85.55], hour=200),  # corrected a week later
    ]


@pytest.mark.parametrize("archived_in_format_2", [False, True])
def test_three_hours_worked_by_hand_match_to_the_cent(tmp_path, archived_in_format_2):
    if archived_in_format_2:
        restore(tmp_path, 2)
    else:
        write(tmp_path, traded_hours())
    found = report(tmp_path)
    by_hand = {
        "energy_eur": 1328.22,  # 10 * 60 + 6 * 41.37 + 8 * 60
        "fees_eur": 240,
        "running_eur": 900,
        "imbalance_eur": 73.60,  # 2 short * 25.55, and 2 long * 11.25
        "intraday_eur": -8.26,  # 2 sold, 4.13 above the price
        "activation_eur": -280,  # 4 MW for half an hour, 140 above the price
        "capacity_eur": -78,  # 4 * (7.25 + 7.25 + the 5 asked)
        "cost_eur": 2175.56,
        "co2_t": 3.6,
    }
    assert {key: round(found["metered"][key], 2) for key in by_hand} == by_hand
    # Rules run the pump alone: 10 MW at 60, 41.37 and 60, and the fee.
    baseline = found["comparison"]["baseline"]
    assert [round(baseline[key], 2) for key in ("energy_eur", "fees_eur", "running_eur")] == [1613.70, 300, 0]
    assert round(found["comparison"]["saving_eur"], 2) == -261.86
    assert found["missing_h"] == {
        "asset_costs": 3,
        "co2_factors": 3,
        "capacity_price": 1,
    }
    assert found["gaps"] == [{"start": "2026-01-05T03:00:00Z", "end": "2026-01-06T00:00:00Z"}]
    assert "STAND-IN CAPACITY PRICE" in run(tmp_path, "2026").stdout


def test_prices_in_a_file_outrank_the_journal(tmp_path):
    write(tmp_path, traded_hours())
    file = tmp_path / "final.csv"
    file.write_text("time,price_up_eur_mwh\n2026-01-05T00:00Z,100\n2026-01-05T01:00Z,41.37\n")
    assert round(report(tmp_path, "--data", file)["metered"]["imbalance_eur"], 2) == 2 * 40 + 22.5
    file.write_text(file.read_text().replace("2026", "2025"))
    assert "for this period" in run(tmp_path, "--data", file).output


def test_a_day_that_ends_10_mwh_lower_is_charged_for_that_heat(tmp_path):
    site = site_of({"gas": GAS, "tank": TANK | {"reserve_mwh": 10}})  # which rules leave in it
    lower = [account(site, hour, gas=20, tank=(10, 10)) for hour in range(23)]
    write(tmp_path / "lower", [*lower, account(site, 23, gas=10, tank=(10, 0))])
    found = report(tmp_path / "lower")["comparison"]
    assert found["baseline"]["cost_eur"] - found["heatpilot"]["cost_eur"] == pytest.approx(500)
    assert [
        found[key] for key in ("more_stored_mwh", "stored_correction_eur", "saving_eur")
    ] == pytest.approx([-10, -500, 0])


@pytest.mark.parametrize("controlled", [True, False])
def test_the_calculated_side_has_the_same_outage(tmp_path, controlled):
    site = site_of({"hp": HP, "gas": GAS})
    hours = [
        account(site, n, gas=30, controlled=controlled, out_of_service=("hp",) * (n == 1)) for n in range(3)
    ]
    write(tmp_path, [issue("price_eur_mwh", [60] * 48), *hours])
    found = report(tmp_path)
    # In two of the hours the pump makes for 700 what gas made for 1500.
    assert found["shadow"] is not controlled
    assert found["comparison"]["saving_eur"] == pytest.approx(-1600 if controlled else 1600, abs=0.01)


@pytest.mark.parametrize("controlled", [True, False])
def test_the_calculated_side_pays_timed_fees_and_raises_the_recorded_peak(tmp_path, controlled):
    tariff = {"fees": [{"eur_mwh": 25, "from_h": 1, "to_h": 2}], "fee_eur_mwh": 10, "peak_eur_mw": 100}
    site = site_of({"hp": HP, "gas": GAS}, electricity=tariff)
    entries = [issue("price_eur_mwh", [60] * 48)]
    for hour, fee in enumerate([10, 25]):
        series = {"price_eur_mwh": 60, "heat_load_mw": 30}
        series |= {of_connection(MAIN_CONNECTION, FEE): fee, of_connection(MAIN_CONNECTION, PEAK_BEFORE): 7}
        entries.append(account(site, hour, gas=30, controlled=controlled, series=series))
    write(tmp_path, entries)
    found = report(tmp_path)["comparison"]["baseline" if controlled else "heatpilot"]
    charged = [found[key] for key in ("fees_eur", "peak_eur", "running_eur", "cost_eur")]
    assert charged == pytest.approx([10 * 10 + 10 * 25, (10 - 7) * 100, 0, 1850], abs=0.01)


def test_gaps_standby_and_hours_without_control_are_told_apart(tmp_path):
    site = site_of({"gas": GAS})
    roles = [EventEntry(T, "role", {"standby": standby}) for standby in (True, False)]
    hours = [account(site, n, gas=10, controlled=n != 1) for n in range(4)]
    write(tmp_path, [*hours[:2], roles[0], hours[2], roles[1], hours[3], account(site, 24, gas=10)])
    found = report(tmp_path, "2026-01-05")
    assert (found["covered_h"], found["compared_h"], len(found["gaps"])) == (3, 2, 2)
    assert (found["metered"]["cost_eur"], found["comparison"]["heatpilot"]["cost_eur"]) == (1500, 1000)
    assert (found["missing_h"]["standby"], found["missing_h"]["day_ahead_price"]) == (1, 3)
    assert report(tmp_path, "2026-01")["covered_h"] == 4


def test_users_text_stays_text(tmp_path):
    write(tmp_path, [account(site := site_of({"gas": GAS}), 0, gas=10)])
    assert run(tmp_path, "--out", tmp_path / "out").exit_code == 0
    with JournalReader(tmp_path) as reader:
        statement = draw_up(reader.journal_period(T, T + DAY_S), "2026-01-05", T, T + DAY_S)
    write_statement(replace(statement, site=site.model_copy(update={"name": NAME})), tmp_path / "out")
    book = load_workbook(tmp_path / "out/settlement.xlsx")
    assert book.sheetnames[:5] == ["summary", "items", "assets", "parts", "steps"]
    assert book.active.title == "Overview"
    assert (book["summary"]["B2"].value, book["summary"]["B2"].data_type) == (NAME, "s")
    assert list(book["items"].values)[-1] == ("Cost", 500, 500, 500)
    assert ["site", f"'{NAME}"] in csv.reader(
        (tmp_path / "out/settlement-summary.csv").read_text().splitlines()
    )
    assert NAME not in (tmp_path / "out/settlement.html").read_text()


def test_the_workbook_can_be_sent_on(tmp_path):
    write(tmp_path, traded_hours(timezone="Europe/Copenhagen", currency="DKK", eur_rate=7.5))
    assert run(tmp_path, "2026-01", "--out", tmp_path / "out").exit_code == 0
    book = sheets_in(tmp_path / "out/settlement.xlsx")
    assert ["Metered cost (DKK)", pytest.approx(7.5 * 2175.56)] in [[*r.values()] for r in book["Overview"]]
    assert [row["Asset"] for row in book["Metered, by asset"]] == ["Heat pump", "Gas", "Total"]
    assert [(r["When"], r["Cost (DKK)"]) for r in book["Metered, over the period"]] == [
        (when, pytest.approx(7.5 * 2175.56)) for when in (date(2026, 1, 5), "Total")
    ]
    for name in ("Saving by item", "Saving by asset"):
        assert book[name][-1]["Saving (DKK)"] == pytest.approx(7.5 * -261.86)
    # 2 MW sold for an hour at 45.50 against 41.37, and 4 MW up for half an hour at 200 against 60.
    sale, activation, total = book["Deals"]
    assert (sale["Deal"], sale["From"], sale["From: zone"]) == (
        "x",
        datetime.fromisoformat("2026-01-05T02"),
        "CET",
    )
    keys = ("Bought (MWh)", "Price (DKK/MWh)", "Paid (DKK)", "Cost beyond day-ahead (DKK)")
    assert [sale[key] for key in keys] == pytest.approx([-2, 7.5 * 45.5, 7.5 * -91, 7.5 * -8.26])
    assert [activation[key] for key in keys] == pytest.approx([-2, 7.5 * 200, 7.5 * -400, 7.5 * -280])
    assert [total[key] for key in keys] == [-4, "", 7.5 * -491, pytest.approx(7.5 * -288.26)]
    *_, total, energy, mean = book["Every step"]
    assert (total["Net use (MW)"], energy["Net use (MW)"], mean["Net use (MW)"]) == ("", 24, 8)
    assert not [key for rows in book.values() for key in rows[0] if "_" in key]


def test_a_deal_counts_only_while_there_is_an_account(tmp_path):
    site, deal = site_of({"hp": HP}), Trade("=x", T, T, T + 4 * H, 2, 70)
    hours = [account(site, 0, hp=30, price=60), account(site, 2, hp=30, price=40)]
    write(tmp_path, [EventEntry(T, "trade", {"trade": deal}), *hours])
    assert report(tmp_path, "--out", tmp_path)["metered"]["intraday_eur"] == pytest.approx(80)
    (row,) = csv.DictReader((tmp_path / "settlement-deals.csv").read_text().splitlines())
    assert [row[key] for key in ("deal", "buy_mwh", "paid_eur", "cost_eur")] == [
        "'=x",
        "4.0",
        "280.0",
        "80.0",
    ]


def test_periods_follow_the_clock_and_bad_ones_are_refused(tmp_path):
    spans = [
        span_s(p, ZoneInfo("Europe/Helsinki")) for p in ("2026-03-29", "2026-10", "2026-02", "2024", "2026")
    ]
    assert [(end_s - start_s) / H for start_s, end_s in spans] == [23, 745, 672, 8784, 8760]
    write(tmp_path, traded_hours())
    for period, said in (("2026-13", "is no period"), ("2025", "the latest are of 2026-01-05")):
        result = run(tmp_path, period)
        assert result.exit_code == 2 and said in result.output


def test_the_estimated_saving_counts_heat_that_was_not_delivered_but_not_a_meters_error():
    site = site_of({"gas": GAS})
    loads = ({"price_eur_mwh": 60.0, "heat_load_mw": mw} for mw in (10.0, 10.5, 25.0))
    hours = [account(site, hour, gas=10, series=load).data["account"] for hour, load in enumerate(loads)]
    assert saving_of(site, hours).unmet_mwh == 15


def ageing(from_day, to_day):
    return [EventEntry(T + hour * H, "rejected", {}) for hour in range(from_day * 24, to_day * 24)]


def test_a_settlement_outlasts_the_rest_of_the_journal_by_400_days(tmp_path):
    write(tmp_path, [*traded_hours(), issue("heat_load_mw", [1])])
    before = report(tmp_path)
    write(tmp_path, ageing(0, 399))
    with JournalReader(tmp_path) as reader, closing(sqlite3.connect(tmp_path / "journal.sqlite")) as db:
        assert reader.events(T, T + DAY_S, ["account"]) == []
        assert db.execute("SELECT count(*) FROM archive").fetchone() == (len(traded_hours()),)
    assert report(tmp_path) == before
    write(tmp_path, ageing(399, 402))
    assert "no accounts yet" in run(tmp_path).output


def test_the_size_cap_takes_other_records_first_and_still_holds(tmp_path):
    site = site_of({"gas": GAS})
    write(tmp_path, [*traded_hours(), *ageing(0, 80)], max_bytes=120_000)
    with JournalReader(tmp_path) as reader:
        assert reader.events(T, T + DAY_S, ["account", "rejected"]) == []
    assert report(tmp_path)["covered_h"] == 3
    write(tmp_path, [account(site, hour, gas=10) for hour in range(24, 1024)], max_bytes=120_000)
    assert 100 < report(tmp_path, "2026")["covered_h"] < 500


def test_an_account_of_the_first_format_takes_the_site_of_its_cycles(tmp_path):
    restore(tmp_path, 1)
    assert "no accounts yet" in run(tmp_path).output
    with JournalReader(tmp_path) as reader:
        first_s = reader.span()[0]
        site = reader.cycle_at(first_s).inputs.site
    write(tmp_path, [replace(account(site, (first_s - T) / H, gas=10), site=None)])
    assert report(tmp_path)["metered"]["cost_eur"] == 500


@pytest.mark.slow
def test_the_journal_of_a_trading_loop_agrees_with_the_twins(tmp_path, monkeypatch):
    recorder, ledger, entries, handle = Recorder(), Ledger(), [], Controller.handle

    def journaled(controller, event, now_s):
        effects = handle(controller, event, now_s)
        closed = [a for e in effects if isinstance(e, Cycle) and (a := ledger.add(e, controller.plan))]
        entries.extend(recorder.entries(event, [*effects, *closed], now_s, remembered=True))
        return effects

    monkeypatch.setattr(Controller, "handle", journaled)
    site = site_of(
        {"hp": HP, "gas": GAS, "tank": TANK}, **TRADING | {"market": TRADING["market"] | {"bids": "fixed"}}
    )
    tariff = {"fees": [{"eur_mwh": 25, "from_h": 7, "to_h": 21}], "peak_eur_mw": 100}
    site = Site.model_validate(site.model_dump(mode="json", exclude_defaults=True) | {"electricity": tariff})
    hours = range(96)
    prices = [40 + 7 * (hour % 5) for hour in hours]
    columns = {
        "price_eur_mwh": prices,
        "price_up_eur_mwh": [p + 400 * (hour % 6 == 2) for hour, p in enumerate(prices)],
        "price_down_eur_mwh": [p - 20 * (hour % 6 == 5) for hour, p in enumerate(prices)],
        "heat_load_mw": [20 + hour % 7 for hour in hours],
    }
    dataset = Dataset({name: Series.regular(T, H, values) for name, values in columns.items()}, "made up")
    simulation = Simulation(site, dataset, T, T + 44 * H)
    run_closed_loop(simulation, "milp")
    twins = simulation.record()
    write(tmp_path, [*entries, *(issue(name, columns[name], 99) for name in site.settled_from(columns))])
    found = report(tmp_path, "2026-01")
    assert found["covered_h"] == 43  # no reading follows the last hour
    for key in ("cost_eur", "fees_eur", "peak_eur", "imbalance_eur", "activation_eur", "capacity_eur"):
        assert abs(twins_eur := twins.totals[key][:43].sum()) > 1
        assert found["metered"][key] == pytest.approx(twins_eur, abs=0.01), key
    of_assets = found["metered"]["assets"]
    assert of_assets["hp"]["electricity_eur"] == pytest.approx(found["metered"]["energy_eur"])
    assert of_assets["gas"]["fuel_eur"] == pytest.approx(twins.assets["gas"]["running_cost_eur"][:43].sum())
    text = summary_text(twins.summary())
    assert "STAND-IN CAPACITY PRICE" in text and "Undelivered" in text


def test_a_statement_gives_each_reserves_income_apart(tmp_path):
    write(tmp_path, traded_hours())
    found = report(tmp_path, "--out", tmp_path / "out")
    by_hand = {"sold_mw_h": 12, "capacity_income_eur": 78, "activation_income_eur": 280}
    by_hand["stand_in_income_eur"] = 20  # no price came for the third hour
    assert {key: found["reserve_products"]["mfrr"][key] for key in by_hand} == pytest.approx(by_hand)
    assert (
        '"m","mfrr","up",12.0,2.0,78.0,280.0,20.0' in (tmp_path / "out/settlement-reserves.csv").read_text()
    )
    assert "mFRR, partly at a stand-in price" in (tmp_path / "out/settlement.html").read_text()
