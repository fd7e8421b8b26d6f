"""Plug flow, losses and friction against hand calculations. 1000 m of 100 mm hold 7.854 m³."""

import numpy as np
import pytest
from pytest import approx

from heatpilot.simulators.network.pipes import Pipes
from tests.support.pipe_networks import arrival_s, layout_of, pipe

# 7.854 m³/h, in MW/K: the water passes in an hour.
ONCE_AN_HOUR = 0.009163


def one_pipe(*factors, **keys):
    return Pipes(layout_of(pipes=[pipe("plant", "end", load_share=1, **keys)]).tree, *factors)


def course(pipes, flows, step_s, supply_k=70.0, cooling_k=30.0):
    """The supply at the end, the return at the plant and the loss, after each step from 60 K and 30 K."""
    water, rows = pipes.filled(1, 60.0, 30.0), [(60.0, 30.0, 0.0)]
    for flow in flows:
        drawn = np.array([[flow]])
        water, back_mw, lost_mw = pipes.advance(
            water, np.array([supply_k]), drawn, drawn * cooling_k, step_s / 3600
        )
        rows.append((water.node_k.item(), back_mw.item() / flow, lost_mw.item()))
    return np.array(rows).T


@pytest.mark.parametrize("step_s", [20, 300])
def test_a_front_takes_the_volume_over_the_flow_and_stays_sharp(step_s):
    end_k, back_k, _ = course(one_pipe(wall_mm=0, loss_w_m_k=0), [ONCE_AN_HOUR] * (10800 // step_s), step_s)
    assert arrival_s(end_k, step_s) == approx(3600, rel=0.03)
    assert (end_k[3000 // step_s], end_k[4500 // step_s]) == approx((60, 70), abs=0.2)
    assert arrival_s(back_k, step_s) - step_s / 2 == approx(7200, rel=0.02)  # it is a step's mean


def test_a_front_goes_by_the_water_sent_and_not_by_the_time():
    """Half the way in 30 minutes, and the rest in 10."""
    flows = [ONCE_AN_HOUR] * 60 + [3 * ONCE_AN_HOUR] * 60
    assert arrival_s(course(one_pipe(wall_mm=0, loss_w_m_k=0), flows, 30)[0], 30) == approx(2400, rel=0.02)


def test_the_wall_holds_a_front_up_by_its_heat_capacity():
    """A metre has 9.198 kg of steel at 480 J/kg/K, beside 7.854 kg of water at 4200: 13.4 % more."""
    end_k, *_ = course(one_pipe(wall_mm=3.6, loss_w_m_k=0), [ONCE_AN_HOUR] * 240, 30)
    assert arrival_s(end_k, 30) == approx(1.134 * 3600, rel=0.01)


@pytest.mark.parametrize("step_s", [60, 900, 7200])
def test_both_pipes_lose_heat_to_the_ground(step_s):
    """1000 W/K on 9163 W/K leave exp(-0.10913) = 0.8966: 70 K become 62.76, and 32.76 become 29.37."""
    end_k, back_k, lost_mw = course(one_pipe(loss_w_m_k=1), [ONCE_AN_HOUR] * (43200 // step_s), step_s)
    later = slice(len(end_k) // 2, None)
    assert end_k[later] == approx(62.76, abs=0.1)
    assert back_k[later].mean() == approx(29.37, abs=0.03)
    assert lost_mw[later].mean() == approx((70 - 29.37 - 30) * ONCE_AN_HOUR, rel=0.005)


def test_standing_water_cools_by_time():
    """1000 W/K on 9163 Wh/K for two hours leave 0.8039."""
    end_k, *_ = course(one_pipe(loss_w_m_k=1, wall_mm=0), [1e-9] * 120, 60)
    assert end_k[-1] == approx(60 * 0.8039, abs=0.02)


def test_flaws_scale_the_delay_and_the_loss():
    end_k, *_ = course(one_pipe(1.3, 1.0, wall_mm=0, loss_w_m_k=0), [ONCE_AN_HOUR] * 120, 60)
    assert arrival_s(end_k, 60) == approx(1.3 * 3600, rel=0.02)
    end_k, *_ = course(one_pipe(1.0, 0.5, loss_w_m_k=2), [ONCE_AN_HOUR] * 12, 900)
    assert end_k[-1] == approx(62.76, abs=0.1)


def test_friction_is_colebrooks_and_parallel_pipes_share_the_flow():
    """At 1 m/s, Re = 196,000 and a roughness of 0.001 give f = 0.02106, and so 105.3 kPa."""
    assert one_pipe(count=5).drops_pa(np.array([5 * 3.6 * ONCE_AN_HOUR])) == approx([105_300], rel=0.01)
