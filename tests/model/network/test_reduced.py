"""Predictions, against hand calculation. 600 m³/h carry 0.7 MW for each kelvin."""

import math

import numpy as np
import pytest
from pydantic import ValidationError

from heatpilot.model.assets.pipe_network import PipeNetwork
from heatpilot.model.network.water import PARCELS, Water
from tests.support.sites import curve, gas, make_site

KEYS = {
    "kind": "pipe_network",
    "ramp_k_per_h": 6,
    "peak_mw": 40,
    "ground_c": 10,
    "critical_points": {"end": 60},
    "pipes": [{"from": "plant", "to": "end", "length_m": 5000, "diameter_mm": 400, "load_share": 1}],
}


def network(loss_mw_per_k=1e-9, **keys):
    """The point is 1200 m³ away, and the return is 40 °C whatever happens."""
    end = {"volume_m3": 1200, "loss_mw_per_k": loss_mw_per_k, "by_front": 0}
    learnt = {"points": {"end": end}, "return_terms": [40] + [0] * 8}
    return PipeNetwork.model_validate(KEYS | {"learnt": learnt} | keys)


def predict(asset, supply_c, step_h=0.25, load_mw=28.0, **keys):
    one = np.ones(len(supply_c))
    model = asset.model().settled(80.0, 0.0, 600.0)
    return model.predict(np.array(supply_c, float), load_mw * one, 5 * one, 80 * one, step_h * one, **keys)


def test_on_the_curve_the_load_is_sent_and_the_water_cools_exponentially():
    ahead = predict(network(0.07), [80] * 20)
    assert ahead.flow_m3_h == pytest.approx(600) and ahead.heat_mw == pytest.approx(0, abs=1e-9)
    assert ahead.point_c[0] == pytest.approx(10 + 70 * math.exp(-0.1))
    assert ahead.point_delay_h[0] == pytest.approx(2)


@pytest.mark.parametrize(("flow_m3_h", "half_way_step"), [(600.0, 7), (300.0, 15)])
def test_a_front_arrives_when_the_way_has_been_filled(flow_m3_h, half_way_step):
    point_c = predict(network(), [90] * 24, flow_m3_h=np.full(24, flow_m3_h)).point_c[0]
    assert point_c[half_way_step - 3 :: 3][:3] == pytest.approx([80, 85, 90], abs=0.01)


def test_a_hotter_supply_fills_the_pipes_and_then_needs_less_flow():
    ahead = predict(network(), [90] * 40)
    assert ahead.heat_mw[0] == pytest.approx(-7, rel=1e-3)
    assert ahead.heat_mw.sum() / 4 == pytest.approx(-1200 * 4.2 / 3600 * 10, rel=1e-3)
    assert ahead.flow_m3_h[-1] == pytest.approx(600 * 40 / 50, rel=1e-3)


def test_a_lower_supply_spares_its_losses():
    ahead = predict(network(0.02), [70] * 40)
    assert ahead.heat_mw[-1] == pytest.approx(10 * 0.02, rel=1e-3)
    assert ahead.sent_mw[-1] == pytest.approx(27.8, rel=1e-4)


def test_a_setpoint_is_reached_at_the_ramp():
    # 3 K take half of the hour, so the mean lacks a quarter of them.
    assert predict(network(), [83, 83], 1.0, from_c=80.0).supply_c == pytest.approx([82.25, 83])


def test_an_unsure_load_widens_the_error_only_of_water_that_has_far_to_go():
    sure, unsure = (predict(network(0.07), [80] * 20, load_error=e).point_sigma_k[0] for e in (0.0, 0.2))
    added_k = np.sqrt(unsure**2 - sure**2)
    assert added_k[0] == pytest.approx(added_k[-1] / 8, rel=0.01) and added_k[-1] > 0.5


def test_a_front_stays_sharp_through_short_cycles_in_few_parcels():
    water = Water.steady(70.0, 0.0, 360.0, 2000.0)
    for supply_c in [70.0] * 2500 + [80.0] * 1000:  # 1 m³ each
        water = water.after(supply_c, 0.0, 360.0, 1 / 360, 2000.0)
    history = water.history(0.0)
    before_c, _, behind_c = history.means(history.m3_c, np.array([-1900.0, -1080, -920, 0]))
    assert (before_c, behind_c) == pytest.approx((70, 80)) and len(water.m3) <= PARCELS


def test_what_is_learnt_can_be_written_into_a_site_file():
    asset = network(0.07)
    again = PipeNetwork.model_validate(KEYS | {"learnt": asset.model().learnt().model_dump()})
    assert predict(again, [90] * 12).point_c == pytest.approx(predict(asset, [90] * 12).point_c, abs=0.01)


def test_a_learnt_point_must_be_a_critical_one():
    with pytest.raises(ValidationError, match=r"ende is no critical point.*end"):
        network(learnt={"points": {"ende": {"volume_m3": 100}}})


def test_a_heat_network_takes_only_one_of_the_two_kinds():
    old = {"kind": "network", "volume_m3": 100, "ramp_k_per_h": 5}
    with pytest.raises(ValidationError, match="old already sets the supply"):
        make_site(tables=curve(80), gas=gas(), old=old, new=KEYS)


def test_a_thermometer_s_own_error_adds_to_every_prediction_s():
    true, poor = (predict(network(thermometer_error_k=k), [80] * 8).point_sigma_k for k in (0.0, 1.0))
    assert poor**2 - true**2 == pytest.approx(1)
