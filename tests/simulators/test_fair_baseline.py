import numpy as np
import pytest

from heatpilot import backtest
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.adapters.tabular.period import select_period
from heatpilot.model.time import DAY_S, parse_time
from heatpilot.reports.backtest.run_report import write_run_report
from heatpilot.reports.text import summary_text
from heatpilot.simulators import backtest as closed_loops
from heatpilot.simulators.simulation import Simulation
from tests.support.fixed_curve import corrected_eur, run_on_curve
from tests.support.needs import ROOT, recorded
from tests.support.sites import T0, curve, gas, make_data, make_site

PIPES = {
    "kind": "pipe_network",
    "ramp_k_per_h": 6,
    "peak_mw": 20,
    "volume_m3": 300,
    "critical_points": {"north": 60},
}
SITE = make_site(tables=curve(80), gas=gas(fuel_eur_mwh=50), pipes=PIPES)


def simulation(site=SITE):
    load_mw = 10 + 3 * np.sin(np.arange(72) / 24 * 2 * np.pi)
    return Simulation(site, make_data([0.0] * 72, load_mw), T0, T0 + 2 * DAY_S)


@pytest.fixture(scope="module")
def optimised():
    return closed_loops.backtest(simulation())


@pytest.mark.slow
def test_with_one_boiler_each_part_is_the_losses_saved_at_its_price(optimised):
    summary = optimised.summary()
    split, best_mwh = summary["saving_split"], summary["supply"]["pipes"]["best_curve_loss_mwh"]
    assert summary["baseline_network_loss_mwh"] > best_mwh > 0
    assert split["better_curve_eur"] == pytest.approx(
        50 * (summary["baseline_network_loss_mwh"] - best_mwh), abs=0.05
    )
    assert summary["saving_against_best_curve_eur"] == pytest.approx(
        50 * (best_mwh - summary["network_loss_mwh"]), abs=0.05
    )
    assert split["shifting_by_price_eur"] <= 0  # at one price a hotter supply can only lose
    assert split["planning_eur"] == pytest.approx(0, abs=0.05)
    assert sum(split.values()) == pytest.approx(summary["saving_eur"])


@pytest.mark.slow
def test_the_report_names_the_fair_baseline_and_the_assumption(optimised, tmp_path):
    page = write_run_report(optimised, tmp_path).read_text()
    for text in (page, summary_text(optimised.summary())):
        for words in (
            "The fair baseline is",
            "supply_curve = [[0, 6",
            "A better fixed curve",
            "assumed substations",
        ):
            assert words in text
    assert "Supply temperature of Pipes" in page


@pytest.mark.slow
def test_under_rules_it_gives_a_curve_that_serves_and_cannot_be_lowered():
    summary = closed_loops.backtest(simulation(), "rules").summary()
    assert "saving_split" not in summary
    assert summary["cold_customer_h"] == summary["baseline_cold_customer_h"] == 0
    [[_, supply_c]] = summary["supply"]["pipes"]["best_curve"]
    colds_h = [
        run_on_curve(simulation(), "pipes", [[0, supply_c - lower_k]]).summary()["cold_customer_h"]
        for lower_k in (0, 0.1)
    ]
    assert colds_h[0] == 0 < colds_h[1]


@pytest.mark.slow
def test_a_plant_that_is_short_of_heat_gets_no_split():
    site = make_site(tables=curve(80), gas=gas(heat_mw=6), pipes=PIPES)
    summary = closed_loops.backtest(simulation(site)).summary()
    assert "saving_split" not in summary
    assert "The saving is not split" in summary_text(summary)


@pytest.mark.slow
def test_three_weeks_of_the_example_beat_the_best_fixed_curve():
    example, data = (
        ROOT / "examples" / "billund-network.toml",
        [recorded("billund-2025.csv"), recorded("dk1-2025.csv")],
    )
    start, end = "2025-10-06", "2025-10-27"
    result = backtest(example, data, start=start, end=end)
    assert 0.18 <= result["baseline_network_loss_mwh"] / result["heat_demand_mwh"] <= 0.25
    assert result["network_loss_mwh"] < result["baseline_network_loss_mwh"]
    assert result["limit_violations"] == 0
    assert result["saving_against_best_curve_eur"] > 0

    site = load_site(example)
    period = select_period(load_data(data, site), site, parse_time(start), parse_time(end))
    fixed = run_on_curve(Simulation(site, *period), "pipes", result["supply"]["pipes"]["best_curve"])
    assert corrected_eur(fixed) > result["cost_eur"] - result.frames["totals"]["stored_eur"].sum()
