"""The simulated customers: at each node an exchanger for the radiators, one for hot water, and a bypass.

Every figure here is assumed. Temperatures are in kelvin above the ground, and a flow is in MW a kelvin.
"""

import math
from typing import NamedTuple

import numpy as np

from heatpilot.model.network.layout import NetworkLayout
from heatpilot.model.quantities import MWH_PER_M3_K, Floats
from heatpilot.model.time import DAY_S

_ROOM_C = 20.0
_RADIATOR_EXPONENT = 1.3
# A substation is built for a supply this much above what it must give.
_APPROACH_K = 5.0
# The exchangers' log-mean differences: the radiators' at their design load, and the hot water's at any load.
_RADIATOR_MEAN_K, _HOT_WATER_MEAN_K = 5.0, 8.0
_HOT_WATER_C, _HOT_WATER_RISE_K = 50.0, 12.0
# A valve that is wide open passes so many times its design flow.
_RADIATOR_VALVE, _HOT_WATER_VALVE = 1.5, 3.0
# A bypass goes from shut to open over this band, with the node's least in its middle. Shut, it still leaks.
_BYPASS_BAND_K, _BYPASS_LEAK = 10.0, 0.1
# Each node's part of the demand swings by these shares, with these periods, out of step with the others.
_SWINGS = ((0.15, DAY_S), (0.05, 3.7 * DAY_S))
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


class Duty(NamedTuple):
    """What the exchangers must do. Each array is step x exchanger x 1 x node, or one step of that."""

    share: Floats  # of the whole demand
    warm_k: Floats  # the customer's own water as it leaves the exchanger
    cool_k: Floats  # and as it comes in
    root: Floats  # twice the cube root of the log-mean difference
    needed_k: Floats  # how far the supply must be above `cool_k` with the valve wide open
    open_k: Floats  # step x 1 x node: from this supply on the bypass is shut


class Customers:
    def __init__(self, layout: NetworkLayout, return_c: float) -> None:
        """`return_c` is the site's usual return. It tells what the customers' own systems are like."""
        keys = layout.substations
        self._ground_c, self._design_outdoor_c = layout.ground_c, keys.design_outdoor_c
        self._shares = np.array([branch.load_share for branch in layout.tree])
        self._phases = _GOLDEN_ANGLE * np.arange(len(self._shares))
        self._water_mw = keys.hot_water_share * layout.peak_mw
        self._radiators_mw = layout.peak_mw - self._water_mw
        least_c = min(layout.least_c(point, keys.design_outdoor_c) for point in layout.critical_points)
        radiator_c = keys.radiator_supply_c or least_c - _APPROACH_K
        radiator_back_c = min(return_c + 5, radiator_c - 10)
        # Few systems throttle perfectly, so at low load their water cools to this, and not to the room.
        self._idle_c = radiator_back_c - 8
        self._radiator_k = (radiator_c - self._idle_c, radiator_back_c - self._idle_c)
        # Cold water comes in mixed with what circulates in the house, at about the usual return.
        warmest_c = min(layout.lowest_least_c, layout.min_customer_c or math.inf) - _APPROACH_K
        water_c = min(max(_HOT_WATER_C, return_c + _HOT_WATER_RISE_K), warmest_c)
        self._water_c = (water_c, min(return_c, water_c - _HOT_WATER_RISE_K))
        widest = [
            _RADIATOR_VALVE * self._radiators_mw / (radiator_c - radiator_back_c),
            _HOT_WATER_VALVE * self._water_mw / (self._water_c[0] - self._water_c[1]),
        ]
        self._widest = np.outer(widest, np.maximum(self._shares, 1e-12))[:, None]
        bypass = keys.bypass_share * layout.design_flow_m3_h * MWH_PER_M3_K
        self._bypass = np.maximum(bypass, 1e-6 * layout.peak_mw) * self._shares

    def duty(self, middle_s: Floats, demand_mw: Floats, outdoor_c: Floats | None, least_c: Floats) -> Duty:
        """For each step. `demand_mw` need only be near the truth. `least_c` is step x node."""
        swing = 1.0 + sum(
            size * np.sin(math.tau / period_s * middle_s[:, None] + turn * self._phases)
            for turn, (size, period_s) in enumerate(_SWINGS, 1)
        )
        shares = swing * self._shares
        shares /= shares.sum(axis=1, keepdims=True)
        demand_mw = np.maximum(demand_mw, 0.1 * self._water_mw)
        water_mw = np.minimum(self._water_mw, 0.95 * demand_mw)
        share, warm_c, cool_c, mean_k = np.empty((4, len(demand_mw), 2, 1, len(self._shares)))
        share[:, 1, 0] = shares * (water_mw / demand_mw)[:, None]
        share[:, 0, 0] = shares - share[:, 1, 0]

        # The radiators' supply follows the weather, or the load if that asks for more. Their heat goes with
        # the geometric mean of their two ends' excess, to the power of 1.3.
        load = (
            shares / np.maximum(self._shares, 1e-12) * ((demand_mw - water_mw) / self._radiators_mw)[:, None]
        )
        load = called = np.minimum(np.maximum(load, 0.01), 1.0)
        if outdoor_c is not None:
            weather = (_ROOM_C - outdoor_c) / (_ROOM_C - self._design_outdoor_c)
            called = np.maximum(load, np.minimum(weather, 1.0)[:, None])
        excess = called ** (1 / _RADIATOR_EXPONENT)
        warm_c[:, 0, 0] = self._idle_c + self._radiator_k[0] * excess
        cool_c[:, 0, 0] = self._idle_c + self._radiator_k[1] * load ** (2 / _RADIATOR_EXPONENT) / excess
        mean_k[:, 0, 0] = _RADIATOR_MEAN_K * load**0.3  # its heat transfer goes with the flow to the 0.7
        warm_c[:, 1], cool_c[:, 1], mean_k[:, 1] = *self._water_c, _HOT_WATER_MEAN_K

        # With the valve wide open, the differences at the exchanger's two ends lie `apart` log-means apart.
        rise_k = warm_c - cool_c
        apart = (rise_k - share * demand_mw[:, None, None, None] / self._widest) / mean_k
        apart = np.minimum(np.where(np.abs(apart) < 1e-9, 1e-9, apart), 50.0)
        return Duty(
            share,
            warm_c - self._ground_c,
            cool_c - self._ground_c,
            2 * np.cbrt(mean_k),
            rise_k + mean_k * apart / np.expm1(apart),
            least_c[:, None] + (_BYPASS_BAND_K / 2 - self._ground_c),
        )

    def wants(self, duty: Duty, node_k: Floats) -> tuple[Floats, Floats, Floats]:
        """At this supply: each exchanger's flow for a MW of the whole demand, the supply's excess over the
        customer's water, and each bypass's flow.
        """
        # Underwood's form of the log-mean gives the difference at the cold end without iterating.
        cold_end = np.maximum(duty.root - np.cbrt(np.maximum(node_k - duty.warm_k, 0.0)), 0.0)
        excess_k = np.maximum(node_k - duty.cool_k, 0.0)
        cooling_k = np.maximum(excess_k - cold_end * cold_end * cold_end, 0.1)
        opening = np.minimum(np.maximum((duty.open_k - node_k) / _BYPASS_BAND_K, _BYPASS_LEAK), 1.0)
        return duty.share / cooling_k, excess_k, opening * self._bypass

    def draw(self, duty: Duty, demand_mw: float, per_mw: Floats, excess_k: Floats) -> tuple[Floats, Floats]:
        """Each node's flow and heat. Behind a valve that is wide open, the heat falls with the supply."""
        flow = np.minimum(per_mw * demand_mw, self._widest)
        heat_mw = np.minimum(excess_k / duty.needed_k, 1.0) * (duty.share * demand_mw)
        np.minimum(heat_mw, flow * excess_k, out=heat_mw)
        return flow[0] + flow[1], heat_mw[0] + heat_mw[1]
