"""Fuel quotas. Straw heat costs 20 EUR/MWh and gas heat 50. Every expected value is worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from heatpilot.accounting.statement import draw_up
from heatpilot.adapters.journal.codec import decode, decode_site, encode, encode_site
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.controller.planning.quotas import QuotaWatch, quota_alarms
from heatpilot.forecasts.window import make_window
from heatpilot.model.results.accounts import Booked, JournalPeriod
from heatpilot.model.results.fuel import plan_fuels
from heatpilot.model.series import Series
from heatpilot.model.snapshot import AssetState
from heatpilot.policies.milp.block import Period
from heatpilot.policies.milp.policy import MilpPolicy
from heatpilot.policies.portfolio import Planner
from heatpilot.policies.quota import recent_weeks
from heatpilot.reports.settlement.sheets import fuels
from heatpilot.reports.settlement.statement import statement_text, summarise, write_statement
from heatpilot.reports.text import summary_text
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from tests.policies.test_prices import both, burner
from tests.policies.test_tariffs import closed_loop
from tests.support.planning import check, heat, make_plan, make_snapshot
from tests.support.sites import T0, chp, electric, gas, make_data, make_site
from tests.support.workbooks import sheets_in

LEVEL = [1] * 12


def quota(mwh, to="2026-01-05", **keys):
    return {"from": "2026-01-05", "to": to, "mwh": mwh, **keys}


def plant(*quotas, monthly_load=LEVEL, straw=None, **others):
    """A MWh of heat takes two of straw."""
    fuel = {"price_eur_mwh": 10, "quota": list(quotas), "monthly_load": monthly_load}
    straw = straw or burner("straw", 10, efficiency=0.5)
    return make_site(None, None, {"fuels": {"straw": fuel}}, straw=straw, **(others or {"gas": gas()}))


@both
def test_a_quota_is_burnt_where_it_saves_most(policy):
    site = plant(quota(40), eb=electric())
    plan = make_plan(site, [30] * 11 + [90, 80] + [30] * 11, 10, policy=policy)
    check(heat(plan, "straw"), [0] * 11 + [10, 10] + [0] * 11)
    assert plan.cost_eur == approx(22 * 300 + 2 * 200)
    assert not list(quota_alarms(plan, site))


@both
def test_heat_comes_first_and_an_alarm_says_so(policy):
    site = plant(quota(40), gas=gas(8))
    plan = make_plan(site, [0] * 24, 10, policy=policy)
    assert plan.unmet_mw.sum() == approx(0, abs=1e-6)
    assert heat(plan, "straw").sum() == approx(2 * 24)
    (alarm,) = quota_alarms(plan, site)
    assert "will be exceeded, by 56 MWh" in alarm.text


@both
@pytest.mark.parametrize(
    ("surcharge", "straw_mwh", "cost_eur"), [(5, 240, 4800 + 440 * 5), (20, 20, 400 + 11000)]
)
def test_beyond_the_quota_fuel_is_bought_only_if_that_pays(policy, surcharge, straw_mwh, cost_eur):
    site = plant(quota(40, surcharge_eur_mwh=surcharge))
    plan = make_plan(site, [0] * 24, 10, policy=policy)
    assert (heat(plan, "straw").sum(), plan.cost_eur) == approx((straw_mwh, cost_eur))
    assert plan_fuels(site, plan)["straw"]["cost_eur"] == approx(cost_eur - 50 * (240 - straw_mwh))


def test_each_period_has_its_own_quota_less_what_was_used_before():
    first = {
        "from": "2026-01-01",
        "to": "2026-01-05",
        "mwh": 100,
        "used_so_far": {"on": "2026-01-05", "mwh": 70},
    }
    site = plant(first, {"from": "2026-01-06", "to": "2026-01-06", "mwh": 50})
    plan = make_plan(site, [0] * 72, 10)
    check(plan.assets["straw"]["fuel_mw"].reshape(3, 24).sum(axis=1), [30, 50, 480])
    assert [each["used_mwh"] for each in plan_fuels(site, plan)["straw"]["quotas"]] == approx([100, 50])
    assert decode_site(encode_site(site)) == site


@pytest.mark.parametrize("straw", [burner("straw", 10, efficiency=0.5), chp(fuel_eur_mwh=None, fuel="straw")])
def test_rules_start_no_run_that_the_quota_cannot_finish(straw):
    site = plant(quota(40), straw=straw | {"min_load": 0.5, "min_up": "6h"})  # a run takes 60 or 45 MWh
    check(heat(make_plan(site, [0] * 24, 10, policy="rules"), "straw"), 0)


def test_sizing_has_its_periods_share_of_the_quota():
    site = plant(quota(400, to="2026-01-14"))
    window = make_window(make_snapshot(site, [0] * 24, 10))
    plan = MilpPolicy(site, window.grid, Period(window)).plan("1", window)
    assert plan.assets["straw"]["fuel_mw"].sum() == approx(40)


@pytest.mark.parametrize(("february", "mw"), [(1, 10), (3, 0)])
def test_fuel_is_kept_for_a_colder_month(february, mw):
    # Straw saves 10 EUR/MWh against the electric boiler, and 30 against gas once the load passes 10 MW.
    # At 4 MW all through February there is enough of it. With a load of 12 MW or more, there is not.
    months = [1, 1.0 * february**2, february**2, *[1] * 9]
    site = plant(quota(14_000, to="2026-02-28"), monthly_load=months, eb=electric(), gas=gas())
    assert heat(make_plan(site, [30] * 24, 4), "straw").mean() == approx(0.4 * mw)


@pytest.mark.slow
@both
def test_the_closed_loop_spreads_a_quota_over_its_period(policy):
    # The quota is just enough for the six dear hours of each of six days. A plan sees one day.
    site, prices = plant(quota(6 * 120, to="2026-01-10"), eb=electric()), ([30] * 18 + [90] * 6) * 7
    simulation = Simulation(site, make_data(prices, 10), T0, T0 + 6 * 86400, perfect_foresight=True)
    run_closed_loop(simulation, policy)
    run = simulation.record()
    check(run.assets["straw"]["fuel_mw"].reshape(6, 24).sum(axis=1), 120, 1e-3)
    assert run.cost_eur == approx(6 * (18 * 300 + 6 * 200))


def test_the_tracker_gives_no_fuel_beyond_the_quota_to_an_error_of_the_load():
    load = [2.0] * 40
    site = plant(quota(8), eb=electric())
    data = make_data([90] * 160, np.tile([2.0, 6.0, 6.0, 6.0], len(load)), 900)
    simulation = Simulation(site, data, T0, T0 + 86400, 900)
    run_closed_loop(simulation, "rules")
    assert simulation.record().fuels()["straw"]["mwh"] == approx(8, abs=0.01)


def test_twins_accounts_and_reports_agree_and_the_count_outlasts_a_restart(tmp_path):
    site = plant(quota(30, surcharge_eur_mwh=5))
    run, accounts, controller = closed_loop(site, T0, 3, 0, 10)
    assert run.totals["cost_eur"][:3] == approx([200, 200 + 10 * 5, 200 + 20 * 5])
    assert [account.cost_eur for account in accounts] == approx([200, 250, 300])
    assert "exceeded by 35.0 MWh" in summary_text(run.summary())  # it runs a quarter of an hour longer

    statement = draw_up(JournalPeriod([Booked(a, site) for a in accounts]), "2026-01-05", T0, T0 + 86400)
    own, standing = fuels(summarise(statement)).rows[:2]
    assert (own[:3], standing[-2:]) == (approx(["straw", 60, 750]), approx([30, 60]))
    assert "exceeded by 30.0 MWh" in statement_text(statement)
    _, row, *_ = sheets_in(write_statement(statement, tmp_path).with_suffix(".xlsx"))["Fuel"]
    assert row["Used of it (MWh)"] - row["Quota (MWh)"] == approx(30)
    assert summarise(statement)["comparison"]["saving_eur"] == approx(0, abs=1e-6)

    stored = decode(Checkpoint, encode(controller.checkpoint()))
    watch = QuotaWatch(stored.burnt_mwh, stored.time_s)
    watch.observe(site, T0 + 5 * 3600, 120, {"straw": AssetState(0, {"heat_mw": 10})}, {})  # after a gap
    assert watch.left_mwh(site, T0 + 5 * 3600) == approx({"straw": 30 - 60})


@pytest.mark.parametrize(
    ("quotas", "words"),
    [
        ([quota(1, to="2026-01-04")], "swap them"),
        ([quota(1, to="9999-12-31")], "ten years"),
        ([quota(1), quota(2)], "overlap"),
        ([quota(1, used_so_far={"on": "2026-02-01", "mwh": 1})], "outside the quota's period"),
    ],
)
def test_a_wrong_quota_is_refused(quotas, words):
    with pytest.raises(ValidationError, match=words):
        plant(*quotas)


@pytest.mark.parametrize(("usual_mw", "eur_mwh"), [(4, 5), (20, 15)])
def test_a_cold_spell_is_not_taken_for_the_season(usual_mw, eur_mwh):
    # A MWh of straw saves 5 EUR against the electric boiler, and above 10 MW, 15 EUR against gas.
    site = plant(quota(2000, to="2026-01-31"), eb=electric(), gas=gas())
    snapshot = make_snapshot(site, [30] * 24, 20)
    past = make_data([30] * 28 * 24, usual_mw, start_s=T0 - 28 * 86400).series
    plan = Planner().plan("1", replace(snapshot, archive=recent_weeks(site, past, T0)))
    check(plan.series["site/fuel/straw/scarcity_eur_mwh"], eur_mwh, 1.0)


def scarcity_eur_mwh(snapshot):
    return Planner().plan("1", snapshot).series["site/fuel/straw/scarcity_eur_mwh"][0]


def test_the_price_falls_as_use_falls_behind():
    # Straw saves 15 EUR/MWh against gas, and 27 days at 4 MW take 5,184 MWh of it.
    prices = [
        scarcity_eur_mwh(make_snapshot(plant(quota(mwh, to="2026-01-31")), [30] * 24, 4))
        for mwh in (500, 2500, 5000, 10_000, 20_000)
    ]
    assert prices == sorted(set(prices), reverse=True)
    assert (prices[0], prices[-1]) == approx((15, 0), abs=0.2)
    assert prices[2] < 15 / 2  # it is more likely than not that some would be left over


def test_a_later_start_is_taken_off_what_the_fuel_saves_later():
    # 1,440 EUR over a day's 480 MWh of straw is 3 EUR/MWh.
    straw = burner("straw", 10, efficiency=0.5) | {"min_load": 0.1, "start_cost_eur": 1440}
    site = plant(quota(500, to="2026-01-31"), straw=straw)
    assert scarcity_eur_mwh(make_snapshot(site, [30] * 24, 10)) == approx(15 - 3, abs=0.2)


def test_no_fuel_is_kept_for_months_in_which_a_heat_pump_will_beat_it():
    # At 2 °C the pump's heat costs 30 EUR/MWh. A tenth of the load goes with 20 °C, where it costs 15.
    pump = {"kind": "heat_pump", "heat_mw": 20, "cop": [[2, 2], [10, 4]]}
    months = [10, *[1] * 10, 10]
    site = plant(quota(1000, to="2026-10-31"), monthly_load=months, hp=pump)
    snapshot = make_snapshot(site, [60] * 24, 1)
    cold = {**snapshot.published, "outdoor_c": Series.regular(T0, 86400, [2.0] * 3)}
    # The three cold weeks take some 800 MWh of straw, and the warm months would take 1,300 more.
    assert scarcity_eur_mwh(replace(snapshot, published=cold)) < 5 / 2


def test_fuel_is_not_saved_by_running_the_balancing_boiler_flat_out():
    # The quota is too short for the month, so a plan has gas at its 20 MW and straw at the other 5.
    site = plant(quota(500, to="2026-01-31"), gas=gas(20))
    simulation = Simulation(site, make_data([0] * 72, 25), T0, T0 + 3 * 3600)
    run_closed_loop(simulation, "milp")
    check(simulation.record().assets["gas"]["heat_mw"], 20 - 0.05 * 25)
