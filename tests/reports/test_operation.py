"""The sentences beside a report's first chart, on runs that can be added up by hand."""

import numpy as np
import pytest

from heatpilot.model.results.run import Comparison, Counts, RunRecord
from heatpilot.model.series import TimeGrid
from heatpilot.reports.backtest.operation import paragraphs
from heatpilot.reports.backtest.run_report import write_run_report
from tests.support.browser import driven
from tests.support.sites import T0, electric, gas, make_site, store

PRICES = (10, 100, 40, 200)


def record(boiler_mw, gas_mw=(0, 0, 0, 0), prices=PRICES):
    """Four half-days of 1 MW load. Gas heat costs 50 EUR/MWh and stored heat is worth 30."""
    site = make_site(boiler=electric(), gas=gas(), tank=store())
    boiler_mw, gas_mw, price, zero = (np.array(v, float) for v in (boiler_mw, gas_mw, prices, [0] * 4))
    tank_mw = 1 - boiler_mw - gas_mw
    idle = {"electricity_mw": zero, "running_cost_eur": zero}
    return RunRecord(
        site,
        TimeGrid(T0 + 12 * 3600 * np.arange(5.0)),
        totals={
            **dict.fromkeys(["dumped_mw", "unmet_mw", "export_mw"], zero),
            "price_eur_mwh": price,
            "heat_load_mw": zero + 1,
            "import_mw": boiler_mw,
            "electricity_cost_eur": 12 * price * boiler_mw,
            "cost_eur": 12 * (price * boiler_mw + 50 * gas_mw),
            "stored_eur": -12 * 30 * tank_mw,
        },
        assets={
            "boiler": {**idle, "heat_mw": boiler_mw, "electricity_mw": boiler_mw},
            "gas": {**idle, "heat_mw": gas_mw},
            "tank": {**idle, "heat_mw": tank_mw, "level_mwh": 50 - 12 * tank_mw.cumsum()},
        },
        stored_change_mwh=-12 * tank_mw.sum(),
        asset_ticks=12,
        local_control_ticks=0,
        limit_violations=0,
    )


def compared(run, baseline, synthetic=False):
    weather = ("outdoor_c", "wind_speed_m_s") * synthetic
    return Comparison(run, baseline, Counts(), 30.0, "milp", False, "a.csv", synthetic, (), weather)


SHIFTS, FOLLOWS = record([4, 0, 2, 0]), record([1, 0, 1, 1], gas_mw=[0, 1, 0, 0])


def test_a_run_that_shifts_its_heat_to_cheap_hours():
    # Net of stored heat, the days cost it 480 - 720 and 960, and the baseline 720 and 2,880.
    assert paragraphs(compared(SHIFTS, FOLLOWS)) == {
        "Storage": "Tank took in 48.0 MWh when power averaged 17.5 EUR/MWh, and gave out 24.0 MWh when it "
        "averaged 150 EUR/MWh. The largest charge, 36.0 MWh in 12 h at 10.0 EUR/MWh, began on "
        "Mon 2026-01-05 at 00:00.",
        "Production": "Boiler made 72.0 MWh and used power at 20.0 EUR/MWh. Gas stayed off.",
        "Electricity": "The power price averaged 87.5 EUR/MWh. Before fees, the plant bought at 20.0 EUR/MWh "
        "and the baseline at 83.3 EUR/MWh. In the dearest 12 h, from 200 EUR/MWh up, it bought 0 MWh and the "
        "baseline 12.0 MWh.",
        "Against the baseline": "The two differed most on Tue 2026-01-06, when the run gained 1,920 EUR. "
        "It began that day with 24.0 MWh more in Tank. In the rest of the period it gained 960 EUR.",
    }


def test_a_loss_is_told_as_a_gain_is():
    told = paragraphs(compared(FOLLOWS, SHIFTS))
    assert told["Storage"] == "Tank was never charged."
    assert "the run lost 1,920 EUR. It began that day with 24.0 MWh less" in told["Against the baseline"]
    assert told["Against the baseline"].endswith("it lost 960 EUR.")


def test_the_units_that_took_over_are_named():
    told = paragraphs(compared(record([1, 0, 1, 0], gas_mw=[0, 1, 0, 1]), FOLLOWS))["Against the baseline"]
    assert "gained 1,800 EUR. It took 12.0 MWh less from Boiler and 12.0 MWh more from Gas." in told


def test_a_gain_that_lies_in_the_tank_is_named_so():
    told = paragraphs(compared(record([4, 1, 1, 1]), record([1] * 4)))  # 36 MWh, bought at 10 and worth 30
    assert "gained 720 EUR, counting the worth of stored energy." in told["Against the baseline"]
    assert told["Electricity"].endswith("both bought 12.0 MWh.")


@pytest.mark.parametrize("run", [record([0] * 4, gas_mw=[2, 0, 2, 0]), record([2, 0, 2, 0], prices=[30] * 4)])
def test_a_price_that_cannot_matter_is_not_named(run):
    told = paragraphs(compared(run, run))
    assert list(told) == ["Storage", "Production"] and "EUR" not in " ".join(told.values())


@pytest.mark.slow
def test_the_saving_the_sentences_and_all_three_panels_fit_a_laptops_first_screen(tmp_path):
    page = write_run_report(compared(SHIFTS, FOLLOWS, synthetic=True), tmp_path)
    with driven(1280, 800) as browser:
        browser.get(page.as_uri())
        shown = browser.find_elements("css selector", ".opening, .explained p, .explained .xtick")
        assert len(browser.find_elements("css selector", ".explained .annotation")) == 3
        assert len(shown) > 7 and max(one.rect["y"] + one.rect["height"] for one in shown) <= 800
