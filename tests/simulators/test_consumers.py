"""Shiftable loads and storage heating in the closed loop."""

from dataclasses import replace

import numpy as np
import pytest

from heatpilot.controller.core import Controller
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.time import DAY_S, HOUR_S, parse_time
from heatpilot.reports import findings
from heatpilot.reports.backtest.run_report import write_run_report
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.campaign.faults import MINUTES, Fault
from heatpilot.simulators.campaign.verdict import run_campaign
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.plant import Plant
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.synthetic import synthetic_year
from heatpilot.simulators.twins.base import Tick
from heatpilot.simulators.twins.consumers import ShiftableLoadTwin
from tests.support.consumers import alone, heater, shiftable
from tests.support.planning import check
from tests.support.sites import T0, make_data, make_site


def drive(site, commands_mw, demand_mw=2.0, tick_s=HOUR_S):
    """What the twin draws in each tick, and its breaches. None is no command."""
    plant, drawn_mw, breaches = Plant(site), [], []
    for index, command_mw in enumerate(commands_mw):
        now_s = T0 + index * tick_s
        if command_mw is not None:
            plant.receive(Setpoint("it", now_s, now_s + tick_s, "", 1, {"electricity_mw": command_mw}), now_s)
        conditions = {"price_eur_mwh": 10.0, "electric_load_mw": demand_mw, "heat_load_mw": demand_mw}
        breaches += plant.advance(Tick(now_s, tick_s, conditions)).breaches
        drawn_mw.append(plant.twins["it"].electricity_mw)
    return drawn_mw, breaches


@pytest.mark.parametrize(
    ("asset", "commands", "drawn", "breaches"),
    [
        (shiftable("2h"), [0, 0, 0, None], [0, 0, 2, 4], ["it: deadline"]),
        (shiftable(), [9], [4], ["it: borrowing limit"]),
        (shiftable(power_mw=3), [4, float("nan")], [3, 1], ["it: range"] * 2),
        (heater(initial_mwh=3), [0, 0], [0, 1], ["it: comfort"]),
        (heater(initial_mwh=9), [5], [3], ["it: store level"]),
        (heater(4, initial_mwh=0, night_from_h=1, night_to_h=3), [None] * 6, [2, 5, 3, 0, 0, 2], []),
    ],
)
def test_a_twin_protects_its_customers(asset, commands, drawn, breaches):
    assert drive(alone(asset), commands) == (pytest.approx(drawn), breaches)


def test_a_command_is_excused_only_for_its_age():
    site = alone(heater(initial_mwh=0))
    ticks = int((2 * site.control.stale_after_s + site.control.setpoint_ttl_s) / 10)
    assert drive(site, [0] * (ticks + 1), tick_s=10)[1] == ["it: comfort"]


def test_night_charging_keeps_to_the_import_limit():
    assert drive(alone(heater(), electricity={"import_mw": 3}), [None]) == ([3], [])


@pytest.mark.slow
@pytest.mark.parametrize("reports_owed", [True, False])
@pytest.mark.parametrize(
    ("step", "tick_s", "hours", "shift_h"),
    [("1h", 3600, 72, 1), ("1h", 3600, 72, 8), ("15min", 900, 24, 4), ("15min", 10, 4, 1)],
)
def test_no_energy_is_late_whatever_the_prices_and_forecasts(
    step, tick_s, hours, shift_h, reports_owed, monkeypatch
):
    if not reports_owed:
        monkeypatch.setattr(ShiftableLoadTwin, "_state", lambda _: {})
    site = make_site({"step": step}, it=shiftable(f"{shift_h}h", power_mw=30), tanks=heater(20, 12))
    step_s, random = site.control.step_s, np.random.default_rng([tick_s, shift_h])
    price, heat, demand = (random.uniform(*ends, 400) for ends in ((-20, 150), (0, 8), (1, 10)))
    data = make_data(list(price), list(heat), step_s, electric_load_mw=list(demand))
    simulation = Simulation(site, data, T0, T0 + hours * HOUR_S, tick_s)
    counts = run_closed_loop(simulation, "milp")
    run = simulation.record()
    assert (run.limit_violations, counts.fallbacks, run.local_control_ticks) == (0, 0, 0)
    assert run.energy_mwh("unmet_mw") == 0

    lag, steps = int(shift_h * HOUR_S / step_s), len(run.grid)
    demanded, consumed = (
        np.cumsum(mw[:steps] * run.grid.hours) for mw in (demand, run.assets["it"]["electricity_mw"])
    )
    assert (consumed[lag:] >= demanded[:-lag] - 1e-6).all()
    assert (demanded - consumed).max() > 1 and (consumed - demanded).max() > 1  # it shifted both ways
    # The controller saw to that, not the twins.
    for twin in simulation.plant.twins.values():
        assert twin.overruled_mwh < (1e-4 if tick_s == step_s else 0.01 * demanded[-1])


def test_the_closed_loop_does_what_a_perfect_plan_says():
    data = make_data([50, 40, 10, 45, 60, *[70] * 30], 0, electric_load_mw=1)
    run = backtest(Simulation(alone(shiftable()), data, T0, T0 + 5 * HOUR_S, perfect_foresight=True)).run
    check(run.assets["it"]["electricity_mw"], [0, 1, 3, 1, 1])


def test_energy_bought_for_a_demand_that_never_comes_is_lost_and_earns_nothing():
    plant = Plant(alone(shiftable(payment_eur_mwh=100)))
    plant.receive(Setpoint("it", T0, T0 + HOUR_S, "", 1, {"electricity_mw": 4.0}), T0)
    ticks = [Tick(T0 + h * HOUR_S, HOUR_S, {"electric_load_mw": mw}) for h, mw in enumerate([2.0, 0.5])]
    assert sum(plant.advance(tick).running_cost_eur["it"] for tick in ticks) == pytest.approx(-250)
    assert plant.twins["it"].stored_electricity_mwh == 0


def test_energy_that_is_still_owed_is_no_saving(tmp_path):
    site = alone(shiftable("4h", payment_eur_mwh=3), electricity={"fee_eur_mwh": 5})
    data = make_data([40, 40, 10, 10], 0, electric_load_mw=2)
    result = backtest(Simulation(site, data, T0, T0 + 2 * HOUR_S, perfect_foresight=True))
    summary = result.summary()
    assert (summary["cost_eur"], summary["baseline_cost_eur"]) == pytest.approx((0, 4 * 42))
    assert (summary["stored_electricity_mwh"], summary["saving_eur"]) == pytest.approx((-4, 0))
    assert findings.money(summary)[2].value.startswith(("-168", "\N{MINUS SIGN}168"))
    assert "4.00 MWh less electricity" in write_run_report(result, tmp_path).read_text()


def test_an_emptied_heater_is_no_saving():
    data = make_data([40, 40, *[10] * 30], 2)
    result = backtest(Simulation(alone(heater()), data, T0, T0 + 2 * HOUR_S, perfect_foresight=True))
    # Night charging buys 5 and 4 MWh.
    assert (result.run.cost_eur, result.baseline.cost_eur, result.saving_eur) == pytest.approx((0, 360, 0))


def test_heat_that_a_heater_lacks_is_unmet():
    site = alone(heater(power_mw=1, initial_mwh=1, efficiency=0.5))
    run = backtest(Simulation(site, make_data([10] * 3, 1), T0, T0 + 3 * HOUR_S)).run
    check(run.totals["unmet_mw"], [0, 0.5, 0.5])
    assert run.summary()["heat_demand_mwh"] == pytest.approx(3)


def campaign(faults, days, **keys):
    site = make_site(it=shiftable("4h", share=0.001, power_mw=40), tanks=heater(2000, 600, efficiency=0.95))
    return run_campaign(site, synthetic_year(), WINTER_S, WINTER_S + days * DAY_S, faults, **keys)


WINTER_S = parse_time("2025-02-03")


@pytest.mark.slow
def test_a_short_campaign_with_every_kind_of_fault_passes():
    sensors = [("it", "owed_mwh"), ("tanks", "level_mwh"), ("site", "electric_load_mw")]
    sizes = {"wild sensor": -9999, "biased sensor": -0.15, "delayed messages": 90, "clock step": HOUR_S}
    places = [(kind, *sensor) for kind in MINUTES if kind.endswith("sensor") for sensor in sensors]
    places += [(kind, "it", "") for kind in MINUTES if not kind.endswith("sensor")] + [("trip", "tanks", "")]
    faults = [
        Fault(kind, at_s := WINTER_S + (2 * index + 1.3) * HOUR_S, at_s + 900, *place, sizes.get(kind, 0.8))
        for index, (kind, *place) in enumerate(places)
    ]
    verdict = campaign(faults, days=2)
    assert verdict.passed, str(verdict)


def test_the_campaign_catches_a_controller_that_never_pays_back():
    class Miser(Controller):
        def handle(self, event, now_s):
            effects = super().handle(event, now_s)
            return [
                replace(e, values={"electricity_mw": 0.0}) if isinstance(e, Setpoint) else e for e in effects
            ]

    assert any("it: deadline" in example for example in campaign([], 0.5, new_controller=Miser).examples)
