"""The customers' exchangers against the exact log-mean difference."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from heatpilot.simulators.network.substations import Customers, Duty
from tests.support.pipe_networks import layout_of, pipe

# At the design load of 10 MW the radiators take 9 MW at 60/42 °C, and hot water 1 MW from 37 to 50 °C.
KEYS = {"ground_c": 0, "critical_points": {"end": 65}, "substations": {"hot_water_share": 0.1}}
LAYOUT = layout_of(pipes=[pipe("plant", "end", load_share=1)], **KEYS)


def at(supply_c, demand_mw=10.0, outdoor_c=-12.0):
    """Each exchanger's cooling, the bypass, and the node's flow and heat."""
    customers = Customers(LAYOUT, 37.0)
    duties = customers.duty(np.zeros(1), np.array([demand_mw]), np.array([outdoor_c]), np.array([[65.0]]))
    duty = Duty(*(array[0] for array in duties))
    per_mw, excess_k, bypass = customers.wants(duty, np.array([[float(supply_c)]]))
    flow, heat_mw = customers.draw(duty, demand_mw, per_mw, excess_k)
    return (duty.share / per_mw).ravel(), bypass.item(), flow.item(), heat_mw.item()


def cold_end_k(warm_end_k, mean_k):
    return brentq(lambda k: (warm_end_k - k) / math.log(warm_end_k / k) - mean_k, 1e-6, 99.9)


@pytest.mark.parametrize("supply_c", [63, 66, 75, 85])
def test_the_return_is_that_of_a_counterflow_exchanger(supply_c):
    exact_c = [42 + cold_end_k(supply_c - 60, 5), 37 + cold_end_k(supply_c - 50, 8)]
    cooling_k, *_, heat_mw = at(supply_c)
    assert supply_c - cooling_k == approx(exact_c, abs=0.2)
    assert heat_mw == approx(10)


def test_a_valve_that_is_wide_open_leaves_the_customer_short():
    """The radiators' valve passes 0.75 MW/K against their own 0.5, through 1.8 MW/K of exchanger.

    That is an effectiveness of 0.8744, so 58 °C give 0.8744 x 0.5 x 16 K = 7.0 MW of 9.
    """
    assert at(58)[3] == approx(6.995 + 1, abs=0.01)
    assert at(63)[3] == approx(10)
    assert at(30)[3] == 0


def test_in_mild_weather_a_cooler_supply_will_do():
    assert at(58, demand_mw=4, outdoor_c=8)[3] == approx(4)


def test_a_bypass_opens_as_the_supply_nears_the_least():
    """Wide open it passes 3 % of 10 MW / 35 K."""
    assert [at(supply_c)[1] / (0.3 / 35) for supply_c in (80, 65, 55)] == approx([0.1, 0.5, 1])


def test_nodes_do_not_follow_one_profile():
    customers = Customers(layout_of(volume_m3=100), 37.0)
    one = np.ones(24)
    share = customers.duty(3600 * np.arange(24.0), 5 * one, None, np.full((24, 6), 55.0)).share.sum(
        axis=(1, 2)
    )
    assert share.sum(axis=1) == approx(1)
    assert len({int(hour) for hour in share[:, share[0] > 0].argmax(axis=0)}) == 3
