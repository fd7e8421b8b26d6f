import json

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

from heatpilot.cli.main import app
from heatpilot.papers.catalogue import load_study_data
from heatpilot.papers.network_flexibility import study
from heatpilot.papers.network_flexibility.comparison import arithmetic_results
from heatpilot.papers.network_flexibility.plants import ZagrebData, city_of
from heatpilot.papers.network_flexibility.soft_link import SoftLinkCase, SoftLinkSignal, soft_link
from heatpilot.papers.network_flexibility.study import step_responses
from heatpilot.studies.hourly import Hourly
from tests.support.needs import recorded
from tests.support.studies import assert_honest

HOURS = np.arange(96)
CITY = ZagrebData(450 + 250 * np.sin(HOURS * np.pi / 12), 55 + 40 * np.sin(HOURS * np.pi / 12 + 1), 1.0)
GAS_EUR_MWH = 34 + 0.202 * 50


def test_the_parameters_give_the_published_annuities_capital_and_step_responses():
    # Table 7's capital in Cap_Ext is not that of Table 5's sizes, and the paper's water has 4.19 kJ/kg/K.
    rows = [*arithmetic_results().results, *step_responses().results]
    rows = [row for row in rows if not row.name.startswith(("Cap_Ext", "Heat capacity"))]
    assert rows and [row.name for row in rows if not row.agrees] == []


def test_the_stand_ins_have_the_published_totals():
    series = {
        "heat_load_mw": 900 + 600 * np.cos(np.arange(8760) / 1394),
        "price_eur_mwh": np.arange(8760.0) % 24,
    }
    series["heat_load_mw"][5] = 2600
    city = city_of(Hourly(0.0, series))
    assert (city.load_mw.sum(), city.load_mw.max()) == approx((1.79e6, 1057))
    assert (city.price_eur_mwh.mean(), city.price_eur_mwh.std()) == approx((52.04, 24.05))


@pytest.mark.parametrize(
    ("reading", "cycle_fuel_mw", "upkeep_eur"),
    [("physical", (20.5 + 50) / 0.85, (233 + 20.5) * 30_000 + 232 * 2000), ("paper", 20.5 / 0.35, 0)],
)
def test_the_norths_cost_and_duals_are_the_merit_order_by_hand(reading, cycle_fuel_mw, upkeep_eur):
    # 200 MW at 100 EUR/MWh: the combined cycle runs flat out, and the gas boiler gives the rest.
    city = ZagrebData(np.full(24, 500.0), np.full(24, 100.0), 1.0)
    run = soft_link(SoftLinkCase(city, "Basic", reading=reading)).rigid
    boiler_eur_mwh = GAS_EUR_MWH / 0.94 + 1.0
    chp_eur = GAS_EUR_MWH * cycle_fuel_mw + 4.5 * 20.5 - 100 * 50
    capital_eur = 233 * 61_784 + 20.5 * 115_844 + 232 * 8059
    assert run.marginal_eur_mwh["north"] == approx(boiler_eur_mwh)
    expected_eur = capital_eur + upkeep_eur + 8760 * (chp_eur + 179.5 * boiler_eur_mwh)
    assert run.cost_meur(["north"]) == approx(expected_eur / 1e6, rel=1e-5)


def test_the_tank_cannot_burn_heat_to_let_the_chp_sell_more_power():
    run = soft_link(SoftLinkCase(ZagrebData(np.full(24, 100.0), np.full(24, 300.0), 1.0), "Basic")).rigid
    # Of the south's 60 MW. A full tank loses 2 % of 750 MWh a day.
    assert run.heat_mw["south combined cycle"].mean() == approx(60 + 15 / 24, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "published_meur"), [("Basic", 96.9), ("Ele_DH", 78.5)])
def test_the_papers_reading_gives_its_costs_within_five_percent(scenario, published_meur):
    city = city_of(load_study_data(study, [recorded("helsinki-2016.csv")]))
    assert soft_link(SoftLinkCase(city, scenario)).rigid.cost_meur() == approx(published_meur, rel=0.05)


@pytest.mark.parametrize("scenario", ["Ele_DH", "Cap_Ext"])
def test_a_signal_keeps_the_heat_and_the_band_and_never_beats_the_ideal_store(scenario):
    rigid, flexible = soft_link(SoftLinkCase(CITY, scenario, {"duals": SoftLinkSignal()}))
    ideal = soft_link(SoftLinkCase(CITY, scenario, ideal=True)).rigid
    assert ideal.cost_meur() < rigid.cost_meur() - 0.1
    for run in flexible.values():
        stored_mwh = (run.load_mw["north"] - rigid.load_mw["north"]).cumsum()
        assert stored_mwh[-1] == approx(0, abs=0.01)
        assert 1 < np.ptp(stored_mwh) <= 0.4 * 0.4 * 1057
        assert run.cost_meur() >= ideal.cost_meur()


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["Ele_DH", "Cap_Ext"])
def test_the_penalty_from_the_best_course_gains_most_of_what_the_ideal_store_does(scenario):
    ideal = soft_link(SoftLinkCase(CITY, scenario, ideal=True)).rigid
    rigid, flexible = soft_link(SoftLinkCase(CITY, scenario, {"best": SoftLinkSignal(courses=ideal.courses)}))
    share = (rigid.cost_meur() - flexible["best"].cost_meur()) / (rigid.cost_meur() - ideal.cost_meur())
    assert 0.9 < share <= 1  # the function leaves 1 % of the band unused at either end
    assert flexible["best"].load_mw["north"].sum() == approx(rigid.load_mw["north"].sum())


@pytest.mark.slow
def test_the_command_on_three_days(tmp_path):
    rows = (
        f"2017-01-{1 + h // 24:02}T{h % 24:02}:00Z,{CITY.price_eur_mwh[h]:.2f},{CITY.load_mw[h]:.2f}\n"
        for h in range(72)
    )
    (tmp_path / "d.csv").write_text("time,price_eur_mwh,heat_load_mw\n" + "".join(rows))
    words = ["--data", str(tmp_path / "d.csv"), "--workers", "1", "--out", str(tmp_path), "--json"]
    outcome = json.loads(CliRunner().invoke(app, ["study", "network-flexibility", *words]).stdout)
    assert_honest(outcome)
    assert outcome["foresight"] == "perfect"
    assert outcome["caveats"][0].startswith("Less than a year")
    assert any("120 % in the north and 103 % in the south" in caveat for caveat in outcome["caveats"])
    ours = {row["name"]: row["reproduced"] for row in outcome["results"]}
    # The upkeep alone is 20 M EUR.
    assert ours["Basic, physical reading: yearly cost"] > ours["Basic: yearly cost"] + 19.5
    assert ours["Ele_DH: saving"] > max(ours["Ele_DH: saving by our single pass of duals"], 0)
    assert ours["Closed loop, perfect foresight: saving in Ele_DH"] > 0
    assert "Fig. 6" in (tmp_path / "report.html").read_text()
