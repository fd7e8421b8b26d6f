"""Houses in the closed loop."""

import numpy as np
import pytest
from pytest import approx

from heatpilot.accounting.ledger import Ledger
from heatpilot.adapters.web.views.overview import _NoPast
from heatpilot.controller.core import Controller
from heatpilot.controller.events import Dispatch, PlanIfDue, Solve, TickLength
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.policies.portfolio import Planner
from heatpilot.reports import findings
from heatpilot.reports.explain.asset import explain_asset
from heatpilot.reports.explain.moment import Moment
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.campaign.faults import Fault
from heatpilot.simulators.campaign.verdict import run_campaign
from heatpilot.simulators.driver import answer
from heatpilot.simulators.simulation import Simulation
from tests.support.accounts import saving_of
from tests.support.houses import drive, village
from tests.support.sites import T0, make_data

DATA = make_data(([20] * 8 + [200] * 4 + [20] * 12) * 4, 5, outdoor_c=-10)


def frost(_):
    return {"outdoor_c": -10.0}


def compared(site, days=2, **keys):
    return backtest(Simulation(site, DATA, T0, T0 + days * DAY_S, **keys))


def until(site, hour, tick_s=900, ledger=None):
    """The controller and the simulation at that hour, and the setpoints sent."""
    simulation = Simulation(site, DATA, T0, T0 + hour * HOUR_S, tick_s)
    controller, planner, sent = Controller(site), Planner("milp"), []
    while not simulation.finished:
        events = [TickLength(tick_s), *simulation.inputs(), PlanIfDue(), Dispatch()]
        while events:
            for effect in controller.handle(events.pop(0), simulation.time_s):
                if isinstance(effect, Solve):
                    events.insert(0, answer(planner, effect))
                elif isinstance(effect, Setpoint):
                    simulation.receive(effect)
                    sent += [effect.values] * (effect.asset == "houses")
        if ledger is not None:
            ledger.add(controller.last_cycle, controller.plan)
        simulation.advance()
    return controller, simulation, sent


def test_the_twins_houses_differ_from_each_other_and_from_the_model():
    ((twin, outcome),) = drive(village(), [0], frost)
    assert 1.03 * 3.707 < outcome.load_mw["main"] < 1.07 * 3.707
    assert np.ptp(twin.houses.house.time_constants_h()[1]) > 15
    assert "mass_c" not in twin.telemetry(0, {})


@pytest.mark.parametrize(("offset_k", "counted"), [(-1, "cold_house_h"), (1, "warm_house_h")])
def test_an_offset_beyond_the_band_counts(offset_k, counted):
    *_, (twin, outcome) = drive(village(), [offset_k] * 3, frost)
    assert twin.counted[counted] == approx(1000)
    assert outcome.breaches == ["houses: range"]


def test_a_shortage_cools_the_houses_and_raises_an_alarm():
    site = village(boiler_mw=2.5)
    summary = compared(site, days=1).summary()
    assert summary["unmet_mwh"] > 20
    assert summary["cold_house_h"] > 15_000
    assert {f.label: f.alarming for f in findings.aims(summary)}["Below the comfort band"]
    controller = until(site, 6)[0]
    assert any("below the comfort band" in alarm.text for alarm in controller.alarms)


@pytest.mark.parametrize("keys", [{}, {"supply": "electricity"}, {"load_share": 1, "in_load": True}])
def test_it_saves_within_the_band_and_with_the_same_heat(keys):
    result = compared(village(**keys))
    summary = result.summary()
    assert summary["saving_eur"] > 0.05 * summary["baseline_cost_eur"]
    assert summary["cold_house_h"] == summary["warm_house_h"] == summary["unmet_mwh"] == 0
    assert summary["limit_violations"] == summary["guard_actions"] == summary["fallbacks"] == 0
    assert abs(summary["house_extra_mwh"]) < 0.015 * summary["heat_demand_mwh"]
    assert not result.baseline.assets["houses"]["offset_k"].any()
    if "supply" not in keys:
        made_mwh = result.run.assets["boiler"]["heat_mw"].sum()
        assert made_mwh == approx(summary["heat_demand_mwh"] + summary["house_extra_mwh"])


@pytest.mark.parametrize("supply", ["district", "electricity"])
def test_running_the_houses_down_is_no_saving(supply):
    """At a flat price, all that is spared is heat that they did not get."""
    data = make_data([50] * 96, 0, outdoor_c=-10)
    site = village(supply=supply, same_total_heat=False)
    result = backtest(Simulation(site, data, T0, T0 + DAY_S))
    summary = result.summary()
    assert summary["house_change_mwh"] < -2
    assert result.stored_correction_eur == approx(50 * summary["house_change_mwh"], rel=0.02)
    assert "Houses were kept cooler" in [caveat.label for caveat in findings.caveats(summary)]


def test_a_meter_that_includes_the_houses_is_read_without_their_steering():
    controller, simulation, _ = until(village(load_share=1, in_load=True), 8.5)
    metered_mw = simulation.inputs()[-1].values["heat_load_mw"]
    assert metered_mw < 4.5
    # The twin's houses take 5 % more than the model's, which the controller counts as theirs.
    assert controller.last_cycle.inputs.measured["heat_load_mw"] == approx(5 - 0.05 * 3.707, abs=0.05)


def test_only_the_offset_is_sent_and_it_is_explained():
    controller, simulation, sent = until(village(), 8)
    assert sent[-1] == {"offset_k": approx(0.5, abs=1e-3)}
    values = controller.last_cycle.inputs.states["houses"].values
    assert values["mass_c"] == approx(simulation.plant.twins["houses"].unmeasured()["mass_c"], abs=0.4)
    told = explain_asset(Moment(controller.last_cycle), None, _NoPast(), "houses")["headline"]
    assert told == "The houses pre-heat, 0.50 K above their own settings."


@pytest.mark.parametrize("supply", ["district", "electricity"])
def test_the_daemons_estimate_of_its_saving_is_near_the_twins(supply):
    site, ledger = village(supply=supply), Ledger()
    until(site, 12.25, ledger=ledger)
    true_eur = compared(site, days=0.5, tick_s=900).saving_eur
    assert saving_of(site, ledger.accounts).saving_eur == approx(true_eur, rel=0.25)


def test_electric_houses_keep_to_the_import_limit():
    result = compared(village(supply="electricity", electricity={"import_mw": 4.2}), days=1, tick_s=900)
    assert 4.1 < result.run.totals["import_mw"].max() < 4.2 + 1e-3
    assert result.run.limit_violations == 0


@pytest.mark.slow
def test_a_short_fault_campaign():
    kinds = [("trip", "houses"), ("silent sensor", "houses"), ("restart", "")]
    faults = [
        Fault(kind, T0 + (6 + 2 * i) * HOUR_S, T0 + (6.2 + 2 * i) * HOUR_S, who)
        for i, (kind, who) in enumerate(kinds)
    ]
    verdict = run_campaign(village(), DATA, T0, T0 + DAY_S, faults)
    assert verdict.passed, str(verdict)
