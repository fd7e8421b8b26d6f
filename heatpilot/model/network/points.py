"""The temperature at a critical point: the supply, delayed, spread and cooled on its way."""

from typing import NamedTuple

import numpy as np

from heatpilot.model.network.layout import NetworkLayout
from heatpilot.model.network.water import History
from heatpilot.model.quantities import MWH_PER_M3_K, Floats, Quantity

# A front's spread is log-normal: six bands between these standard deviations, and each band's share.
BANDS = np.array([-2.4, -1.4, -0.65, 0.0, 0.65, 1.4, 2.4])
BAND_SHARES = np.array([0.08, 0.178, 0.242, 0.242, 0.178, 0.08])
_LATE = 0.3  # the last part of the way, as a share of it
_USUAL_FLOW = 0.4  # of the design flow; here a point's volume and loss hold as they are given
_LARGEST_EXPONENT = 5.0


class Arrival(NamedTuple):
    """Each has the shape of the terms, with the times in place of their last axis."""

    point_c: Floats  # without the residual
    sent_c: Floats  # what that water was when it left the plant
    gain: Floats
    delay_h: Floats
    bands_m3: Floats  # the cumulative flow at which it left, with a last axis for the bands' edges
    usual_k2: Floats  # what the variance of the error is in proportion to


def arrival(layout: NetworkLayout, history: History, terms: Floats, at_h: Floats) -> Arrival:
    """The last axis of `terms` is that of `POINT_TERMS`; any others are points, or trials."""
    log_m3, log_loss, log_spread, m3_by_flow, loss_by_flow, late_share, offset_k, lag_h = (
        terms[..., place, None] for place in range(8)
    )
    read_h = at_h - lag_h
    read_m3, way_m3 = history.m3_at(read_h), np.exp(log_m3)
    usual_m3_h = _USUAL_FLOW * layout.design_flow_m3_h
    flow = way_m3 / (read_h - history.hours_at(read_m3 - way_m3)) / usual_m3_h
    way_m3 = way_m3 * flow**m3_by_flow
    delay_h = read_h - history.hours_at(read_m3 - way_m3)
    late_h = (read_h - history.hours_at(read_m3 - _LATE * way_m3)) / _LATE
    cooled_h = np.maximum(delay_h + late_share * (late_h - delay_h), 0.0)
    exponent = np.exp(log_loss) * flow**loss_by_flow * cooled_h / (way_m3 * MWH_PER_M3_K)
    gain = np.exp(-np.minimum(exponent, _LARGEST_EXPONENT))
    bands_m3 = read_m3[..., None] - way_m3[..., None] * np.exp(np.exp(log_spread)[..., None] * BANDS)
    bands_c = history.means(history.m3_c, bands_m3)
    sent_c = bands_c @ BAND_SHARES
    point_c = layout.ground_c + (sent_c - layout.ground_c) * gain + offset_k
    front_k2 = (bands_c - sent_c[..., None]) ** 2 @ BAND_SHARES
    usual_k2 = 0.2**2 + (0.04 * (sent_c - point_c)) ** 2 + 0.2**2 * front_k2
    return Arrival(point_c, sent_c, gain, delay_h + lag_h, bands_m3, usual_k2)


def steady_gain(layout: NetworkLayout, terms: Floats, flow_m3_h: Quantity) -> Quantity:
    flow = flow_m3_h / (_USUAL_FLOW * layout.design_flow_m3_h)
    exponent = np.exp(terms[..., 1]) * flow ** terms[..., 4] / (flow_m3_h * MWH_PER_M3_K)
    return np.exp(-np.minimum(exponent, _LARGEST_EXPONENT))


def slopes(layout: NetworkLayout, history: History, terms: Floats, sigmas: Floats, at_h: Floats) -> Floats:
    """Points by terms by times. Differences over a standard deviation see a front that a tangent misses."""
    steps = np.maximum(sigmas[:, :-1], 1e-4)
    moves = steps[:, :, None] * np.eye(steps.shape[1])
    up_c, down_c = arrival(layout, history, terms[:, None, :-1] + np.stack([moves, -moves]), at_h).point_c
    by_term: Floats = (up_c - down_c) / (2 * steps[:, :, None])
    return by_term
