"""Known parameters must come back from spoiled logs, and what a log cannot tell must get no number."""

import numpy as np
import pytest
from pytest import approx

from heatpilot.model.errors import InputError
from heatpilot.model.time import DAY_S
from heatpilot.studies.calibration.calibrate import calibrate
from tests.support.logs import (
    FUNCTIONS,
    NETWORKS,
    network_site,
    physical_log,
    response_log,
    spoiled,
    twin_log,
)
from tests.support.sites import T0

PIPES = {"far_delay_h", "volume_m3", "loss_mw_per_k"}


def found(calibration):
    return {
        e.name.removeprefix("flexibility."): e.value for e in calibration.estimates if e.value is not None
    }


def fit_city(columns, without=()):
    return calibrate(network_site("city"), "net", spoiled(columns, 0, without))


def fit_function(columns, seed=0, without=(), days=9):
    wrong = {"peak_mw": 2000, "phi": 1, "k": 1, "edge": 5}
    site = network_site("city", max_raise_k=5, max_lower_k=5, flexibility=wrong)
    return calibrate(site, "net", spoiled(columns, seed, without, days))


def truth(columns, volume_m3, loss_mw_per_k, farthest=1.7):
    delay_h = farthest * volume_m3 / np.median(columns["flow_m3_h"])
    return {"far_delay_h": delay_h, "volume_m3": volume_m3, "loss_mw_per_k": loss_mw_per_k}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", NETWORKS)
def test_the_twin_is_recovered(name, seed):
    columns = twin_log(name, seed)
    calibration = calibrate(network_site(name), "net", spoiled(columns, seed))
    true = truth(columns, *NETWORKS[name][:2])
    assert found(calibration) == approx(true, rel=0.1)
    assert all(abs(e.value - true[e.name]) < e.margin < 0.15 * e.value for e in calibration.estimates)
    assert len(calibration.validations) == 2
    for validation in calibration.validations:
        assert 2 * validation.errors["fitted"] < min(validation.errors["present"], validation.errors["naive"])
    assert not calibration.advice


def test_another_layout_with_its_ordinary_losses_is_recovered():
    calibration = calibrate(network_site("town"), "net", spoiled(physical_log(), 0))
    assert found(calibration) == approx(truth(physical_log(), 2000, 0.08, 2.8), rel=0.1)
    assert "the controller assumes 1.7" in " ".join(calibration.notes)


@pytest.mark.parametrize(
    ("without", "left"),
    [
        ("return_c", PIPES),
        ("produced_mw", {"far_delay_h"}),
        ("heat_load_mw", {"far_delay_h"}),
        ("outdoor_c", {"far_delay_h"}),
    ],
)
def test_a_missing_column_costs_only_what_needs_it(without, left):
    true = truth(twin_log("city", 0), 68_095, 2)
    assert found(fit_city(twin_log("city", 0), [without])) == approx({k: true[k] for k in left}, rel=0.1)


def test_without_the_far_end_the_loss_is_vague():
    delay, volume, loss = fit_city(twin_log("city", 0), ["far_supply_c"]).estimates
    assert delay.value is None and "far_supply_c" in delay.remark
    assert volume.value == approx(68_095, rel=0.1)
    assert abs(loss.value - 2) < loss.margin and loss.margin > 0.3


def test_on_the_curve_only_the_delay_shows():
    calibration = fit_city(twin_log("city", 0, raise_k=0))
    assert set(found(calibration)) == {"far_delay_h"}
    assert "step test" in calibration.advice[0]


def test_a_constant_supply_tells_nothing():
    steady = {"supply_c": 80, "far_supply_c": 76, "outdoor_c": 0, "heat_load_mw": 900, "produced_mw": 950}
    assert not found(fit_city({name: np.full(1296, float(value)) for name, value in steady.items()}))


def test_sensors_of_another_network_tell_nothing():
    other = twin_log("city", 1)
    columns = twin_log("city", 0) | {key: other[key] for key in ("far_supply_c", "heat_load_mw")}
    assert not found(fit_city(columns))


def test_the_unseen_days_do_not_steer_the_fit():
    columns = twin_log("city", 0)
    shifted = columns | {"far_supply_c": columns["far_supply_c"] + 1.0 * (np.arange(1296) // 144 % 3 == 2)}
    usual, changed = fit_city(columns), fit_city(shifted)
    assert found(changed) == approx(found(usual), rel=2e-3)
    assert usual.validations[0].errors["fitted"] < 0.3
    assert changed.validations[0].errors["fitted"] == approx(1, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_flexibility_function_is_recovered(name):
    """Lambda needs weeks."""
    values = found(fit_function(response_log(name, days=27), days=27))
    assert {key: values[key] for key in FUNCTIONS[name]} == approx(FUNCTIONS[name], rel=0.1)


@pytest.mark.slow
def test_without_the_heat_produced_capacity_and_share_trade_off():
    calibration = fit_function(response_log("paper"), without=["produced_mw"])
    assert found(calibration).keys() & {"capacity_h", "share", "k"} == {"k"}
    assert "trade off" in calibration.estimates[3].remark


@pytest.mark.slow
def test_heat_that_comes_late_does_not_spoil_the_gains():
    columns = response_log("paper")
    taken_mw = columns["produced_mw"] - columns["heat_load_mw"]
    values = found(fit_function(columns | {"produced_mw": columns["heat_load_mw"] + np.roll(taken_mw, 8)}))
    assert not values.keys() & {"capacity_h", "share"}
    assert (values["phi"], values["k"]) == approx((4, 5), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("strength", [0, 0.15])
def test_a_weak_penalty_leaves_the_gains_open(strength):
    calibration = fit_function(response_log("paper", strength=strength))
    assert not found(calibration).keys() & {"phi", "k", "edge", "mu"}
    assert "penalty steps" in calibration.advice[-1]


@pytest.mark.parametrize(
    ("name", "factor", "message"),
    [("produced_mw", 1000, "both in MW"), ("heat_load_mw", 0, "no heat"), ("supply_c", 0.4, "the return")],
)
def test_columns_that_cannot_be_right_are_refused(name, factor, message):
    columns = twin_log("city", 0)
    with pytest.raises(InputError, match=message):
        fit_city(columns | {name: factor * columns[name]})


def test_a_short_period_is_refused():
    with pytest.raises(InputError, match="3 to 400 days, and the period has 2;"):
        calibrate(network_site("city"), "net", spoiled(twin_log("city", 0), 0), T0, T0 + 2 * DAY_S)
