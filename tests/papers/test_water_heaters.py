import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from heatpilot.cli.main import app
from heatpilot.model.market.imbalance import cells
from heatpilot.model.series import Series
from heatpilot.model.time import format_time, parse_time
from heatpilot.papers.catalogue import load_study_data
from heatpilot.papers.water_heaters import inputs, study
from heatpilot.papers.water_heaters.operation import FleetCase, decide, operate, plan_with_foresight, sample
from heatpilot.papers.water_heaters.study import arithmetic_results
from heatpilot.policies.fleet.dp import Horizon, PooledStore, solve
from heatpilot.studies.hourly import load_hourly
from tests.support.studies import assert_honest


@pytest.fixture(scope="module")
def june():
    year = load_hourly([], study.SERIES, study.TIMEZONE)
    series = {name: values[24 * 160 : 24 * 167] for name, values in year.series.items()}
    return replace(year, start_s=year.start_s + 86400 * 160, series=series)


@pytest.fixture(scope="module")
def week(june):
    return inputs.papers_year(june)


def write(path, times_s, series):
    rows = [
        ",".join([format_time(t), *map(str, row)]) for t, *row in zip(times_s, *series.values(), strict=True)
    ]
    path.write_text("\n".join([",".join(["time", *series]), *rows]))
    return path


def test_the_tank_is_the_papers():
    assert [result.agrees for result in arithmetic_results().results if result.unit != "EUR"] == [True] * 3


def test_an_hour_of_the_tank_by_hand():
    # 10 kWh, less 2 drawn and a loss of 49.875 W * 10 / 21.146, plus 3 heated.
    hour = solve(inputs.store_of(1), Horizon(np.ones(1), np.zeros(1), np.full(1, 0.002)))
    assert 1000 * hour.next_level_mwh(0, 0.01, 0.003) == pytest.approx(10.9764, abs=5e-5)


def test_the_closed_loops_plant_errs_by_day_only_and_by_the_published_totals():
    year = load_hourly([], study.SERIES, study.TIMEZONE)
    forecast_mw, pv_mw = (inputs.with_solar(year).series[name] for name in ("pv_forecast_mw", "pv_mw"))
    assert pv_mw.min() == 0 and not pv_mw[cells(year.times_s, inputs.TIMEZONE)[1] == 1].any()
    assert np.abs(forecast_mw - pv_mw).sum() == pytest.approx(178.1 + 123.4, rel=0.01)


def test_the_synthetic_inputs_have_the_published_totals():
    times_s, errors_mw = inputs.synthetic_errors_mw()
    assert errors_mw[errors_mw > 0].sum() == pytest.approx(178.1, abs=0.05)
    assert errors_mw[errors_mw < 0].sum() == pytest.approx(-123.4, abs=0.05)
    assert not errors_mw[cells(times_s, inputs.TIMEZONE)[1] == 1].any()
    draw_kw = 1000 * inputs.draws_mw(times_s)
    assert draw_kw.sum() == pytest.approx(4270) and draw_kw.max() > 3


def test_foresight_costs_what_the_general_programme_does_with_one_error_a_step():
    random, store = np.random.default_rng(0), PooledStore(0.0, 10.0, 3.0, 0.0)
    price, draw = random.uniform(0, 60, 48), random.integers(0, 3, 48)
    errors, gains = random.integers(-4, 5, (48, 3)), random.uniform(0, 30, (48, 3))
    heating = plan_with_foresight(store, price, draw, errors, gains, 5.0, np.zeros(11))
    bought = (heating + errors).clip(0, 3)
    settled = price[:, None] + np.sign(errors) * gains
    paid_eur = (bought * price[:, None] + (errors - bought + heating) * settled).sum(axis=0)
    for year in range(3):
        horizon = Horizon(
            np.ones(48), price, draw, errors[:, [year]], None, settled[:, year], settled[:, year]
        )
        assert paid_eur[year] == pytest.approx(solve(store, horizon, levels=11).cost_eur[0, 5])


@pytest.mark.parametrize("mode", ["separate", "stochastic", "printed", "foresight"])
def test_every_draw_is_met_within_the_tanks_limits(week, mode):
    store, samples = inputs.store_of(10), sample(week)
    bought_mw, absorbed_mw = decide(FleetCase(week, 10, mode), samples)
    assert (np.abs(absorbed_mw - samples.errors_mw / 2) <= np.abs(samples.errors_mw) / 2 + 1e-12).all()
    assert min(bought_mw.min(), (bought_mw - absorbed_mw).min()) >= -1e-12 and bought_mw.max() <= 0.03 + 1e-12
    assert ((bought_mw - absorbed_mw).max() > 0.03 + 1e-12) == (mode == "printed")  # (A13) has no rating
    level_mwh = store.capacity_mwh / 2
    for heating_mw, draw_mw in zip(bought_mw - absorbed_mw, 10 * week.draw_mw, strict=True):
        level_mwh = level_mwh * (1 - store.loss_per_hour) + heating_mw - draw_mw
        assert level_mwh.min() >= -1e-9 and level_mwh.max() <= store.capacity_mwh + 1e-9
    assert level_mwh.min() >= store.capacity_mwh / 2 - 1e-9


def test_knowing_more_earns_more(week):
    runs = [operate(FleetCase(week, 20, mode)) for mode in ("separate", "stochastic", "printed", "foresight")]
    separate, stochastic, *knowing = (run.revenue_eur - run.electricity_eur for run in runs)
    assert separate < stochastic < min(knowing)


def test_recorded_errors_are_scaled_and_moved_to_helsinkis_noon():
    actual_mw = np.tile(np.arange(24) == 15, 30) * 60.0
    columns = zip(inputs.RECORDED_PV, (actual_mw * 1.5, actual_mw, np.full(720, 200.0)), strict=True)
    series = {name: Series.regular(parse_time("2023-06-01"), 3600, values) for name, values in columns}
    assert inputs.recorded_errors(series).points[5].mean(axis=1) == pytest.approx(
        0.15 * (np.arange(24) == 13)
    )


@pytest.mark.slow
def test_the_command_with_and_without_errors_of_another_year(june, tmp_path):
    prices = write(tmp_path / "prices.csv", june.times_s[:48], {k: v[:48] for k, v in june.series.items()})
    sun = np.tile(np.abs(np.arange(24) - 11) < 5, 9)
    pv = {"pv_mw": sun * np.random.default_rng(0).uniform(2, 8, 216), "pv_forecast_mw": sun * 5.0}
    times_s, path = parse_time("2001-06-01") + 3600.0 * np.arange(216), tmp_path / "pv.csv"
    without = load_study_data(study, [prices, write(path, times_s, pv)])
    assert not without.extra and "needs a column capacity_mw" in without.notes[-1]

    write(path, times_s, pv | {"capacity_mw": np.full(216, 10)})
    options = ["--data", str(prices), "--data", str(path), "--out", str(tmp_path), "--workers", "1", "--json"]
    answer = json.loads(
        CliRunner().invoke(app, ["study", "water-heaters", *options], catch_exceptions=False).stdout
    )
    assert_honest(answer)
    results = {result["name"]: result for result in answer["results"]}
    assert results["Table 7: foresight benefit, N = 50"]["reproduced"] > 0
    assert results["Recorded errors: foresight benefit, N = 50"]["reproduced"] > 0
    assert results["Recorded errors: foresight benefit, N = 50"]["verdict"] is None
    assert any(caveat.startswith("In-sample") for caveat in answer["caveats"])
    assert "Figures 10 and 11. Recorded errors" in (tmp_path / "report.html").read_text()
