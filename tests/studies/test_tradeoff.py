import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from typer.testing import CliRunner

from heatpilot.cli.main import app
from heatpilot.model.time import format_time
from heatpilot.studies.tradeoff.foresight import Store, targets_kwh
from heatpilot.studies.tradeoff.runs import Case, Outcome, run_case
from tests.support.sites import T0, make_data
from tests.support.tank_fleets import fleet_site

PRICES = ([10.0] * 4 + [100.0] * 20) * 7


@pytest.mark.parametrize("seed", range(8))
def test_the_targets_cost_what_a_solver_finds(seed):
    random, steps = np.random.default_rng(seed), 120
    prices, last_price = random.normal(50, 40, steps).round(-1), random.uniform(0, 100)
    kept, most_kwh = random.uniform(0.97, 1, steps), random.uniform(2, 3, steps)
    drawn_kwh = random.exponential(1.5, steps) * (random.random(steps) < 0.4) - 0.02
    level_kwh, cost = 15.0, 0.0
    for step, target_kwh in enumerate(
        targets_kwh(Store(kept, drawn_kwh, most_kwh, 4, 20), prices, last_price)
    ):
        level_kwh = kept[step] * level_kwh - drawn_kwh[step]
        bought_kwh = np.clip(target_kwh - level_kwh, 0, most_kwh[step])
        level_kwh, cost = level_kwh + bought_kwh, cost + prices[step] * bought_kwh
    solved = linprog(
        [*prices, *[0] * (steps - 1), -last_price],
        A_eq=np.hstack([-np.eye(steps), np.eye(steps) - np.diag(kept[1:], -1)]),
        b_eq=-drawn_kwh + 15 * kept[0] * (np.arange(steps) == 0),
        bounds=[*((0, most) for most in most_kwh), *[(4, 20)] * steps],
    )
    assert cost - last_price * level_kwh == pytest.approx(solved.fun)


def week(**keys):
    return Case(fleet_site(4, **keys), "homes", make_data(PRICES, [0.0] * 168), T0, T0 + 7 * 86_400)


def test_the_bound_buys_the_cycles_heat_in_the_cheap_hours_with_its_tax():
    case = replace(week(draws="M", loss_w_per_k=0, tax_eur_mwh=20), control="bound")
    bound, years = run_case(case), 7 / 365
    bought_kwh = bound.yearly["energy_kwh"] * years
    # What is left is worth two days' mean price, 85 EUR/MWh and the tax.
    left_kwh = bought_kwh - 7 * 5.845
    assert bound.yearly["cost_eur"] * years == pytest.approx((30 * bought_kwh - 105 * left_kwh) / 1000)


@pytest.mark.slow
@pytest.mark.parametrize("equipment", ["smart", "relay", "meter"])
def test_the_twin_bears_the_optimum_out(equipment):
    case = week(draws="M", equipment=equipment)
    bound, replay, timer, thermostat = (
        run_case(replace(case, control=control, reserve=0.6))
        for control in ("bound", "replay", "timer", "thermostat")
    )
    assert replay.yearly["cost_eur"] == pytest.approx(replay.yearly["planned_eur"], abs=3)
    assert not replay.yearly["cold_draws"].any() and not replay.hygiene_breaches.any()
    costs = [run.yearly["cost_eur"].mean() for run in (bound, replay, timer, thermostat)]
    assert costs[0] < costs[1] < min(costs[2:])
    assert not thermostat.yearly["cold_draws"].any() and timer.whole["peak_kw"] == pytest.approx(3)


def test_errors_are_those_of_the_differences_by_household():
    def outcome(cost_eur, cold_draws):
        yearly = {"cost_eur": np.array(cost_eur), "cold_draws": np.array(cold_draws)}
        return Outcome(np.int8([0, 0, 2]), yearly, np.array([0, 1, 0]))

    rows = outcome([70, 150, 5], [1, 9, 0]).against(outcome([100, 200, -1], [1, 5, 0]))
    wanted = {"saving_eur": 40, "saving_error_eur": 10, "more_cold_draws": 2, "more_cold_draws_error": 2}
    assert {key: rows["smart"][key] for key in wanted} == pytest.approx(wanted)
    assert rows["smart"]["saving_share"] == pytest.approx(40 / 150)
    assert rows["meter"]["saving_share"] is rows["meter"]["saving_error_eur"] is None


@pytest.fixture
def tradeoff(tmp_path):
    fleet = '[assets.homes]\nkind = "water_heaters"\ncount = 10\ndraws = 7\npeak_share = 1\nmax_c = 75\n'
    (tmp_path / "site.toml").write_text(f'name = "<b>homes"\n[control]\nstep = "1h"\n{fleet}')
    rows = (f"{format_time(T0 + 3600 * hour)},{price}\n" for hour, price in enumerate(PRICES[:72]))
    (tmp_path / "prices.csv").write_text("time,price_eur_mwh\n" + "".join(rows))
    words = ["tradeoff", str(tmp_path / "site.toml"), "--data", str(tmp_path / "prices.csv"), "--workers=1"]
    return lambda *more: CliRunner().invoke(app, [*words, *more])


@pytest.mark.slow
def test_the_command_shows_what_comfort_costs(tradeoff, tmp_path):
    result = tradeoff("--prices=100,0.01", f"--out={tmp_path}/out")
    assert result.exit_code == 0, result.output
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    smart = summary["equipment"]["smart"]
    bold, careful = smart["steered"]
    assert (bold["cold_draw_eur"], careful["cold_draw_eur"]) == (0.01, 100)
    assert smart["bound"]["cost_eur"] < bold["cost_eur"] < careful["cost_eur"]
    page = (tmp_path / "out" / "report.html").read_text()
    for words in ("OpenDHW with seed 7", "know every draw", "scaled from 3 days", "Night-rate timer"):
        assert words in page and words in result.stdout
    assert "<b>homes" not in page


@pytest.mark.parametrize(
    ("flag", "remedy"),
    [
        *((f"--prices={prices}", "--prices: give up to 20") for prices in ("", "1,x", "nan", "-1", "1e9")),
        ("--asset=flats", "name one of the site's fleets: homes"),
        ("--set=assets.homes.count=1000000", "this period allows 555,555 tanks"),
    ],
)
def test_the_command_refuses_with_a_remedy(tradeoff, flag, remedy):
    result = tradeoff(flag)
    assert result.exit_code != 0 and remedy in f"{result.output} {result.exception}"
