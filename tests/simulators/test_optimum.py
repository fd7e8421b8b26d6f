"""The perfect-foresight bound, against hand calculations."""

import pytest
from pytest import approx

from heatpilot.model.results.bound import Bound, Outcome
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.reports.backtest.run_report import write_run_report
from heatpilot.reports.text import summary_text
from heatpilot.simulators import optimum
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.optimum import bound
from heatpilot.simulators.simulation import Simulation
from tests.support.sites import T0, chp, electric, gas, make_data, make_site, store


def least(site, prices, load, **keys):
    return bound(site, make_data(prices, load), T0, T0 + len(prices) * HOUR_S, **keys)


def test_a_store_is_filled_in_the_cheap_hour_and_what_is_left_has_its_worth():
    # 5 MW of load for three hours. The boiler makes 20 MWh at 10, the tank holds 4 at first and gives 10.
    # So 9 MWh are left, 5 more than at first, at 30 each. Heat from gas, at 50, is not worth storing.
    site = make_site(eb=electric(20), gas=gas(), tank=store(power_mw=20, initial_mwh=4, end_mwh=90))
    found = least(site, [10, 80, 80], 5, heat_eur_mwh=30)
    assert found.outcome == approx((20 * 10 - 5 * 30, 0, 0)) and found.exact and not found.leaves_out


def test_the_first_start_is_paid_and_a_unit_that_is_partly_on_is_said_to_be():
    site = make_site(wood=gas(10, 20, min_load=0.5, start_cost_eur=100), gas=gas())
    whole, half = least(site, [0] * 4, 10), least(site, [0] * 4, 5)
    assert whole.outcome.net_cost_eur == approx(100 + 40 * 20) and whole.exact
    # Half of the unit makes 5 MW, for half of a start.
    assert half.outcome.net_cost_eur == approx(50 + 20 * 20) and not half.exact


def test_a_month_s_peak_charge_counts_in_full_as_it_does_in_the_run():
    # A MW of the boiler saves 4 * 40, which is less than its charge of 200.
    site = make_site(electricity={"peak_eur_mw": 200}, eb=electric(), gas=gas())
    assert least(site, [10] * 4, 5).outcome.net_cost_eur == approx(4 * 5 * 50)
    assert least(site, [10] * 6, 5).outcome.net_cost_eur == approx(5 * 200 + 6 * 5 * 10)


def test_the_cost_of_the_n_minus_1_rule_is_left_out_and_named():
    # The rule would keep the tank's 20 MWh in case the boiler trips. They are worth nothing at the end.
    site = make_site(
        tables={"networks": {"main": {"ride_through": "4h"}}}, gas=gas(), tank=store(initial_mwh=20)
    )
    found = least(site, [0] * 6, 5, heat_eur_mwh=0)
    assert found.outcome.net_cost_eur == approx(10 * 50) and found.leaves_out == ("n_minus_1",)


def test_a_period_may_begin_and_end_within_a_step():
    found = bound(make_site(gas=gas()), make_data([0] * 4, 2), T0 + 900, T0 + 2 * HOUR_S + 1800)
    assert found.outcome.net_cost_eur == approx(2.25 * 2 * 50)


def test_an_outage_holds_for_the_bound_too():
    site = make_site(eb=electric(availability="eb_share"), gas=gas())
    found = bound(site, make_data([10] * 3, 5, eb_share=[1, 0, 0.2]), T0, T0 + 3 * HOUR_S)
    assert found.outcome.net_cost_eur == approx(7 * 10 + 8 * 50)


@pytest.mark.parametrize("policy", ["milp", "rules"])
def test_the_meter_counts_the_bound_s_own_cost_where_nothing_is_left_to_choose(policy):
    site = make_site(
        electricity={"fee_eur_mwh": 7, "export_fee_eur_mwh": 2},
        engine=chp(upkeep_eur_mwh=3, start_cost_eur=9),
    )
    simulation = Simulation(site, make_data([30, 90] * 24, 8), T0, T0 + DAY_S)
    found = backtest(simulation, policy).summary()["bound"]
    assert found["run_net_cost_eur"] == approx(9 + 24 * 8 * (30 + 3 - 0.5 * (60 - 2)))
    assert found["net_cost_eur"] == approx(found["run_net_cost_eur"], abs=9 * 0.2 + 1e-6)
    assert found["beaten_by"] is None


@pytest.mark.slow
def test_no_run_beats_the_bound_and_every_report_shows_the_three(tmp_path):
    battery = {"kind": "battery", "capacity_mwh": 4, "power_mw": 2, "initial_mwh": 3, "loss_per_hour": 0}
    site = make_site(eb=electric(20), gas=gas(), tank=store(initial_mwh=30), battery=battery)
    data = make_data(([5] * 3 + [70] * 9 + [25] * 4 + [90] * 8) * 4, 6)
    done = backtest(Simulation(site, data, T0, T0 + 2 * DAY_S, perfect_foresight=True))
    summary = done.summary()
    found = summary["bound"]
    assert found["net_cost_eur"] <= min(found["run_net_cost_eur"], found["baseline_net_cost_eur"]) + 1e-6
    assert found["baseline_net_cost_eur"] - found["run_net_cost_eur"] == approx(summary["saving_eur"])
    for text in (summary_text(summary), write_run_report(done, tmp_path).read_text(encoding="utf-8")):
        assert "Perfect-foresight bound" in text and "Perfect foresight could have saved at most" in text


def test_the_share_is_of_the_way_from_the_baseline_to_the_bound():
    found = Bound(Outcome(60, 0, 0)).beside(Outcome(100, 0, 0), Outcome(70, 0, 0))
    assert (found["kind"], found["possible_saving_eur"], found["captured_share"]) == ("relaxed", 40, 0.75)


def test_a_cost_just_below_the_bound_counts_as_equal_and_is_explained():
    summary = backtest(Simulation(make_site(gas=gas()), make_data([0] * 48, 100), T0, T0 + DAY_S)).summary()
    summary["bound"] = Bound(Outcome(120_005, 0, 0)).beside(Outcome(120_000, 0, 0), Outcome(120_000, 0, 0))
    text = " ".join(summary_text(summary).split())
    assert "would have saved under 0.01 %" in text and "can lie up to 0.01 % below it" in text


@pytest.mark.parametrize(
    ("run", "leaves_out", "why"),
    [
        (Outcome(50, 3, 0), (), "less than the bound, because it left more heat unmet"),
        (Outcome(50, 0, 3), (), "less than the bound, because it dumped heat"),
        (Outcome(50, 0, 0), ("reserves",), "because the bound leaves out income from reserves"),
        (Outcome(50, 0, 0), (), "plant departs from the plan's model"),
        (Outcome(70, 3, 0), (), "do not deliver the same heat"),
        (Outcome(70, 0, 0), ("reserves",), "no share is given"),
    ],
)
def test_what_cannot_be_compared_has_a_reason_and_no_share(run, leaves_out, why):
    found = Bound(Outcome(60, 0, 0), leaves_out=leaves_out).beside(Outcome(100, 0, 0), run)
    assert why in found["remark"] and found["captured_share"] is None
    assert found["beaten_by"] == ("run" if run.net_cost_eur < 60 else None)


def test_what_it_cannot_cover_is_named(monkeypatch):
    matching = make_site(tables={"objective": {"kind": "matching", "load_share": 0}}, gas=gas())
    assert "objective is matching" in least(matching, [0], 1).missing
    fleet = make_site(homes={"kind": "water_heaters", "count": 10})
    assert "cannot cover the kind water_heaters" in least(fleet, [0], 0).missing
    monkeypatch.setattr(optimum, "MOST_ASSET_STEPS", 5)
    assert "make 6, over the limit of 5" in least(make_site(eb=electric(), gas=gas()), [0] * 3, 1).missing


def test_a_failure_loses_nothing_else(monkeypatch, tmp_path):
    def fail(*_, **__):
        raise MemoryError

    monkeypatch.setattr(optimum, "_solved", fail)
    done = backtest(Simulation(make_site(gas=gas()), make_data([0] * 48, 2), T0, T0 + DAY_S))
    assert done.summary()["cost_eur"] == approx(24 * 2 * 50) and done.summary()["bound"]["kind"] is None
    assert "its calculation failed with MemoryError" in write_run_report(done, tmp_path).read_text("utf-8")
