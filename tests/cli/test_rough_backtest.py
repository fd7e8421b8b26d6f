"""`heatpilot backtest --plant rough` as a user runs it."""

import json

import pytest
from pytest import approx

import heatpilot
from heatpilot.model.errors import InputError
from tests.support.processes import finished

SITE = """name = "small"
[control]
step = "1h"
horizon = "4h"
[assets.gas]
kind = "fuel_boiler"
heat_mw = 100
efficiency = 1
fuel_eur_mwh = 50
[assets."<b>eb"]
kind = "electric_boiler"
heat_mw = 10
efficiency = 1
"""


@pytest.fixture
def files(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    rows = "".join(f"2026-01-05T{hour:02}:00Z,20,40\n" for hour in range(8))
    (tmp_path / "data.csv").write_text("time,price_eur_mwh,heat_load_mw\n" + rows)
    return tmp_path / "site.toml", tmp_path / "data.csv"


@pytest.mark.slow
def test_the_text_the_summary_and_the_page_show_what_the_flaws_cost(files, tmp_path):
    site, data = files
    out, _ = finished("backtest", site, "--data", data, "--plant", "rough", "--seed", "2", "--out", tmp_path)
    summary, page = (
        json.loads((tmp_path / "summary.json").read_text()),
        (tmp_path / "report.html").read_text(),
    )
    assert summary == heatpilot.backtest(site, data, plant="rough", seed=2)
    assert summary["ideal_cost_eur"] == approx(8 * (10 * 20 + 30 * 50))
    assert summary["flaws_cost_eur"] == approx(summary["cost_eur"] - 13_600) and summary["flaws_cost_eur"] > 0
    # Merit order is the best that can be done here, so a baseline with the same flaws costs the same.
    assert summary["baseline_cost_eur"] == approx(summary["cost_eur"], abs=5)
    assert summary["saving_kept_share"] is None
    assert "start_delay" in summary["assumed_flaws"]["<b>eb"]
    for shown in (out, page):
        assert "Assumed flaws" in shown and "Cost on ideal twins" in shown and "13,600" in shown
    assert "<b>eb" not in page


def test_the_plant_is_ideal_unless_it_is_asked_to_be_rough(files):
    assert "assumed_flaws" not in heatpilot.backtest(*files, seed=2)
    with pytest.raises(InputError, match="'ideal' or 'rough'"):
        heatpilot.backtest(*files, plant="real")
