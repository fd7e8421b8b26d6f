"""The temperature at a critical point: the supply, delayed, spread and cooled on its way."""

import math
from typing import NamedTuple

import numpy as np

from heatpilot.model.network.belief import Usual
from heatpilot.model.network.layout import NetworkLayout
from heatpilot.model.network.priors import POINT_TERMS
from heatpilot.model.network.water import History
from heatpilot.model.quantities import MWH_PER_M3_K, Floats, Quantity
from heatpilot.model.time import DAY_S, HOUR_S

# A front's spread is log-normal: six bands between these standard deviations, and each band's share.
BANDS = np.array([-2.4, -1.4, -0.65, 0.0, 0.65, 1.4, 2.4])
BAND_SHARES = np.array([0.08, 0.178, 0.242, 0.242, 0.178, 0.08])
NOISE_K = 0.15  # of a thermometer, until its own is learnt
_LATE = 0.3  # the last part of the way, as a share of it
USUAL_FLOW = 0.4  # of the design flow; here a point's volume and loss hold as they are given
_LARGEST_EXPONENT = 5.0
# Shares of the way. The nearer customers' water lies between the first two, the point's about the fourth.
_ALONG = np.array([0.0, 0.6, 0.75, 1.0, 1.3])
_USUAL_DROP_K = 30.0


class Arrival(NamedTuple):
    """Each has the shape of the terms, with the times in place of their last axis."""

    point_c: Floats  # without the residual
    sent_c: Floats  # what that water was when it left the plant
    gain: Floats
    delay_h: Floats
    bands_m3: Floats  # the cumulative flow at which it left, with a last axis for the bands' edges
    front_k2: Floats  # how the water just before and behind it differs

    def usual(self, *place: int) -> Usual:
        """Errors grow with a front's height, and with the cooling."""
        cooling_k = self.sent_c[place] - self.point_c[place]
        return Usual(
            NOISE_K**2,
            0.05**2 + (0.01 * cooling_k) ** 2 + 0.3**2 * self.front_k2[place],
            0.08**2 + (0.035 * cooling_k) ** 2,
        )


def arrival(layout: NetworkLayout, history: History, terms: Floats, at_h: Floats) -> Arrival:
    """The last axis of `terms` is that of `POINT_TERMS`; any others are points, or trials."""
    each = np.moveaxis(terms, -1, 0)[: len(POINT_TERMS), ..., None]
    log_m3, log_loss, log_spread, m3_by_flow, loss_by_flow, late_share, offset_k, lag_h = each[:8]
    by_front, sine, cosine = each[8:]
    read_h = at_h - lag_h
    read_m3, way_m3 = history.m3_at(read_h), np.exp(log_m3)
    delay_h = read_h - history.hours_at(read_m3 - way_m3)
    flow = way_m3 / delay_h / (USUAL_FLOW * layout.design_flow_m3_h)
    # A branch with a smaller share of the plant's flow acts as a longer way.
    day = math.tau / 24 * (history.time_s % DAY_S / HOUR_S + read_h - _LATE * delay_h)
    along_c = history.means(history.m3_c, read_m3[..., None] - way_m3[..., None] * _ALONG)
    front = (along_c[..., 0] - along_c[..., 3]) / _USUAL_DROP_K
    longer = np.exp(by_front * front + sine * np.sin(day) + cosine * np.cos(day))
    way_m3 = way_m3 * longer * flow**m3_by_flow
    delay_h = read_h - history.hours_at(read_m3 - way_m3)
    late_h = (read_h - history.hours_at(read_m3 - _LATE * way_m3)) / _LATE
    cooled_h = np.maximum(delay_h + late_share * (late_h - delay_h), 0.0)
    exponent = np.exp(log_loss) * longer * flow**loss_by_flow * cooled_h / (way_m3 * MWH_PER_M3_K)
    gain = np.exp(-np.minimum(exponent, _LARGEST_EXPONENT))
    bands_m3 = read_m3[..., None] - way_m3[..., None] * np.exp(np.exp(log_spread)[..., None] * BANDS)
    sent_c = history.means(history.m3_c, bands_m3) @ BAND_SHARES
    point_c = layout.ground_c + (sent_c - layout.ground_c) * gain + offset_k
    front_k2 = ((along_c[..., 2:4] - sent_c[..., None]) ** 2).sum(axis=-1) / 2
    return Arrival(point_c, sent_c, gain, delay_h + lag_h, bands_m3, front_k2)


def steady_gain(layout: NetworkLayout, terms: Floats, flow_m3_h: Quantity) -> Quantity:
    flow = flow_m3_h / (USUAL_FLOW * layout.design_flow_m3_h)
    exponent = np.exp(terms[..., 1]) * flow ** terms[..., 4] / (flow_m3_h * MWH_PER_M3_K)
    return np.exp(-np.minimum(exponent, _LARGEST_EXPONENT))


def slopes(layout: NetworkLayout, history: History, terms: Floats, sigmas: Floats, at_h: Floats) -> Floats:
    """Points by terms by times. Differences over a standard deviation see a front that a tangent misses."""
    steps = np.maximum(sigmas[:, :-1], 1e-4)
    moves = steps[:, :, None] * np.eye(steps.shape[1])
    up_c, down_c = arrival(layout, history, terms[:, None, :-1] + np.stack([moves, -moves]), at_h).point_c
    by_term: Floats = (up_c - down_c) / (2 * steps[:, :, None])
    return by_term
