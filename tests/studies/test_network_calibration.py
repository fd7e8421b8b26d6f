"""The fit and the advice for a pipe network, against the twin, which shares no model with them."""

import re
import tomllib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx

from heatpilot.model.errors import InputError
from heatpilot.model.series import Series
from heatpilot.reports.studies.calibration import toml_lines
from heatpilot.studies.calibration.calibrate import calibrate
from heatpilot.studies.calibration.network_log import network_log
from tests.support.network_logs import Run, cold_h, town, truth, weather

OFF = 1.3, 0.7  # the twin's volume and losses over the site file's
LOW_CURVE = [[-15, 73], [12, 62]]


@cache
def winter():
    return Run.of(town(), *weather(14, 1), *OFF)


@cache
def rough_fit():
    return calibrate(town(), "pipes", winter().log(rough_seed=1))


def changed(dataset, **factors):
    series = {n: Series(one.edges_s, one.values * factors.get(n, 1)) for n, one in dataset.series.items()}
    return replace(dataset, series=series)


def first_days(days, site=None, dataset=None):
    dataset = dataset or winter().log()
    return calibrate(
        site or town(), "pipes", dataset, end_s=dataset.series["return_c"].start_s + days * 86_400
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["north.delay_h", "west.delay_h", "supply_volume_m3", "supply_loss_mw_per_k"]
)
def test_a_rough_log_finds_what_the_site_file_has_wrong(name):
    estimate, true = {e.name: e for e in rough_fit().estimates}[name], truth(winter(), *OFF)[name]
    assert abs(estimate.value - true) <= estimate.margin < 0.5 * true
    assert abs(estimate.value - true) < abs(estimate.present - true)


def test_the_twin_gives_the_saving_that_the_advice_promises():
    advice = rough_fit().curve
    flows = winter().on(advice.curve)
    promised = advice.loss_saved_mwh, advice.pump_saved_mwh, advice.saving_eur
    for interval, true in zip(promised, winter().saved(flows), strict=True):
        assert interval.low < true < interval.high
    assert advice.loss_saved_mwh.low > 0
    assert advice.loss_saved_mwh.value == approx(winter().saved(flows)[0], rel=0.25)
    assert cold_h(flows) == advice.cold_h == 0


def test_the_advice_stays_near_what_the_log_has_seen():
    advice = rough_fit().curve
    outdoors_c, run_c = np.array(advice.present_curve).T
    assert run_c == approx(np.interp(outdoors_c, [-15, 12], [92, 76]), abs=0.5)
    assert (run_c - np.interp(outdoors_c, *np.array(advice.curve).T)).max() == approx(5, abs=0.5)
    assert np.interp([-25, 25], *np.array(advice.curve).T) == approx([92, 76], abs=0.5)
    assert "This is a first step" in " ".join(advice.notes)


def test_a_supply_that_follows_the_weather_does_not_show_its_effect_on_the_return():
    estimate = {e.name: e for e in rough_fit().estimates}["return_k_per_supply_k"]
    assert estimate.value is None and "only with the weather" in estimate.remark
    assert rough_fit().advice[0].startswith("Run a step test")


def test_the_printed_lines_are_where_the_daemon_starts():
    learnt = tomllib.loads(toml_lines(rough_fit()))["assets"]["pipes"]["learnt"]
    model, drawn = (site.assets["pipes"].model() for site in (town(learnt=learnt), town()))
    assert model.point_m3 / drawn.point_m3 == approx(OFF[0], rel=0.15)


@pytest.mark.slow
def test_a_curve_that_is_too_low_is_raised():
    run = Run.of(town(LOW_CURVE), *weather(10, 1, 6.0), loss=1.3)
    advice = calibrate(run.site, "pipes", run.log(without=["pump_mw", "price_eur_mwh"])).curve
    assert cold_h(run.flows) > 24 and advice.present_cold_h == approx(cold_h(run.flows), rel=0.25)
    assert cold_h(run.on(advice.curve)) <= 0.01 * 240
    assert advice.loss_saved_mwh.value < 0 and advice.saving_eur is None
    notes = " ".join(advice.notes)
    assert "The present curve is too low: " in notes and "money needs price_eur_mwh" in notes


@pytest.mark.slow
def test_the_flow_stays_within_a_limit_that_binds():
    limit_m3_h = round(1.04 * winter().flows.flow_m3_h.max())
    advice = calibrate(town(max_flow_m3_h=limit_m3_h), "pipes", winter().log()).curve
    assert (winter().on(rough_fit().curve.curve).flow_m3_h > limit_m3_h).mean() > 0.01
    assert (winter().on(advice.curve).flow_m3_h > limit_m3_h).mean() <= 0.01


@pytest.mark.slow
def test_no_curve_is_advised_if_none_serves():
    site = town(critical_points={"north": 103, "west": 60})
    assert "No curve up to max_supply_c keeps north" in first_days(8, site).curve.lacks


@pytest.mark.slow
def test_a_still_log_is_refused_and_the_test_that_it_asks_for_mends_that():
    site, (outdoor_c, load_mw) = town([[0, 80]]), weather(7, 2)
    with pytest.raises(InputError, match="moves too little") as refusal:
        calibrate(site, "pipes", Run.of(site, outdoor_c, load_mw).log(rough_seed=2))
    step_k, hold_h, *starts_h = map(
        int,
        re.search(
            r"supply (\d) K above its curve for (\d+) h.* (\d\d):00 and (\d\d):00", str(refusal.value)
        ).groups(),
    )
    assert "one a day" in str(refusal.value)
    hour = np.arange(len(load_mw)) / 4
    held = sum((hour - 24 * day - starts_h[day % 2]) // hold_h == 0 for day in range(6))
    run = Run.of(site, outdoor_c, load_mw, offset_k=step_k * held)
    estimates = {e.name: e for e in first_days(6.4, site, run.log(rough_seed=2)).estimates}
    for name in ("north.delay_h", "return_k_per_supply_k"):
        assert estimates[name].value == approx(truth(run, 1, 1)[name], abs=estimates[name].margin)


def test_points_that_do_not_follow_the_supply_are_refused():
    dataset = winter().log()
    noise = Series(dataset.series["supply_c"].edges_s, np.random.default_rng(0).normal(70, 1, 14 * 96))
    with pytest.raises(InputError, match=r"identifies no critical point.*Run a step test"):
        first_days(
            6,
            dataset=replace(
                dataset, series=dataset.series | {"north_supply_c": noise, "west_supply_c": noise}
            ),
        )


def test_a_point_without_readings_gets_no_lines_and_prevents_advice():
    found = first_days(5, dataset=winter().log(without=["west_supply_c"]))
    assert list(found.learnt["points"]) == ["north"] and "west" in found.curve.lacks
    assert {e.name: e.remark for e in found.estimates}["west.delay_h"] == "the log has no west_supply_c"


@pytest.mark.parametrize("missing", ["supply_c", "return_c", "flow_m3_h", "produced_mw"])
def test_any_three_of_the_plants_columns_give_the_fourth(missing):
    log = network_log(winter().log(without=[missing]), town().assets["pipes"], None, None)
    assert np.nanmedian(log.columns[missing] / winter().columns()[missing]) == approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("without", "factors", "message"),
    [
        (["return_c", "flow_m3_h"], {}, "needs any three"),
        (["outdoor_c"], {}, "has no outdoor_c"),
        (["north_supply_c", "west_supply_c"], {}, "no critical point's temperature"),
        ([], {"flow_m3_h": 1 / 3.6}, "produced_mw is 3.6 times"),
        (["flow_m3_h"], {"produced_mw": 1000}, "peak_mw is 20"),
        ([], {"return_c": 3}, "K above the return"),
        (["produced_mw"], {"flow_m3_h": 0}, "usually sends 0 MW"),
    ],
)
def test_a_log_that_cannot_be_true(without, factors, message):
    with pytest.raises(InputError, match=message):
        calibrate(town(), "pipes", changed(winter().log(without=without), **factors))
