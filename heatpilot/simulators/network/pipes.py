"""Plug flow, heat loss and friction in a tree of supply and return pipes, for a batch of cases at once.

Temperatures are in kelvin above the ground, and a flow is in MW for each kelvin.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatpilot.model.network.pipe_table import Branch
from heatpilot.model.quantities import MWH_PER_M3_K, Floats
from heatpilot.model.time import HOUR_S

# A pipe holds this many parcels. They move with the water, so short steps smear a front no further.
PARCELS = 12
# Assumed: used steel, and water at about 55 °C.
_ROUGHNESS_M = 1e-4
_VISCOSITY_M2_S = 0.51e-6
_DENSITY_KG_M3 = 1000.0
_SUPPLY, _RETURN = 0, 1


class Water(NamedTuple):
    """A ring of parcels in each pipe. One fills while another leaves, hence one more than fit in."""

    front: Floats  # parcel x case x pipe: how far its leading edge has come, in parcels
    inside: Floats  # parcel x case x pipe: how much of it is in the pipe
    parcel_k: Floats  # side x parcel x case x pipe
    held: Floats  # side x case x pipe: the sum of `inside` times `parcel_k`
    node_k: Floats  # case x pipe: the supply at each pipe's end


class Pipes:
    """Steel takes the water's temperature within seconds, so a wall acts as more water in the pipe."""

    def __init__(self, tree: Sequence[Branch], volume_factor: float = 1.0, loss_factor: float = 1.0) -> None:
        mwh_per_k = np.array([b.thermal_m3 for b in tree]) * volume_factor * MWH_PER_M3_K
        self.loss_mw_per_k = np.array([b.loss_mw_per_k for b in tree]) * loss_factor
        self._parcel_mwh_per_k = mwh_per_k / PARCELS
        self._decay_per_h = self.loss_mw_per_k / mwh_per_k
        self._at_plant = np.array([1.0 * (b.parent < 0) for b in tree])
        self._feeds = np.zeros((len(tree), len(tree)))  # the row's pipe feeds the column's
        self._on_way = np.eye(len(tree))  # the way to the row's node leads through the column's pipe
        for place, branch in enumerate(tree):
            if branch.parent >= 0:
                self._feeds[branch.parent, place] = 1.0
                self._on_way[place] += self._on_way[branch.parent]
        self._fed_by = self._feeds.T.copy()
        self._depth = int(self._on_way.sum(axis=1).max())
        self._diameter_m = np.array([b.diameter_m for b in tree])
        self._length_m = np.array([b.length_m for b in tree])
        self._area_m2 = math.pi / 4 * self._diameter_m**2 * [b.parallel for b in tree]

    def filled(self, cases: int, supply_k: float, return_k: float) -> Water:
        zero = np.zeros((PARCELS + 1, cases, len(self._at_plant)))
        front = zero + np.arange(PARCELS + 1.0)[:, None, None]
        parcel_k = np.array([zero + supply_k, zero + return_k])
        return Water(front, np.minimum(front, 1.0), parcel_k, PARCELS * parcel_k[:, 0], zero[0] + supply_k)

    def stored_mwh(self, water: Water) -> Floats:
        return np.asarray((water.held[_SUPPLY] + water.held[_RETURN]) @ self._parcel_mwh_per_k)

    def advance(
        self, water: Water, supply_k: Floats, drawn: Floats, taken_mw: Floats, hours: float
    ) -> tuple[Water, Floats, Floats]:
        """Each node draws a flow, and takes heat from it. Returns the water, the heat that comes back
        to the plant, and the heat lost, both in MW.
        """
        flow = drawn @ self._on_way
        moved = flow * (hours / self._parcel_mwh_per_k)
        decay = self._decay_per_h * hours
        left = np.exp(-decay)
        per_parcel = -decay / moved  # the exponent of the cooling while water moves by one parcel

        # What stays of each parcel, and what flows into it.
        staying = np.minimum(water.front, PARCELS - moved)
        staying -= np.maximum(water.front - 1, 0.0)
        np.maximum(staying, 0.0, out=staying)
        front = water.front + moved
        front -= (PARCELS + 1) * np.floor(front / (PARCELS + 1))
        back = np.maximum(front - 1, 0.0)
        inside = np.minimum(front, PARCELS) - back
        fresh = inside - staying
        fresh *= np.exp((back + fresh / 2) * per_parcel)  # it has cooled since it came in
        stays = staying * water.parcel_k
        stayed = stays.sum(axis=1)

        # What leaves a pipe is old water and, in a long step, some that passes right through.
        exchanged = np.minimum(moved, PARCELS)
        half_way = np.exp(exchanged * per_parcel / 2)
        gone = water.held - stayed
        old_k = gone * (half_way / moved)
        through = (1 - exchanged / moved) * half_way * half_way
        first_k = supply_k[:, None] * self._at_plant
        out_k = old_k[_SUPPLY]
        for _ in range(self._depth):
            in_k = first_k + out_k @ self._feeds
            out_k = old_k[_SUPPLY] + through * in_k
        own_mw, old_mw = drawn * out_k - taken_mw, old_k[_RETURN] * flow
        out_mw = old_mw
        for _ in range(self._depth):
            in_mw = own_mw + out_mw @ self._fed_by
            out_mw = old_mw + through * in_mw
        inflow_k = np.array([in_k, in_mw / flow])

        lost = stayed * (1 - left) + gone * (1 - half_way)
        lost += inflow_k * (moved * (1 - through) - fresh.sum(axis=0))
        stays *= left
        stays += fresh * inflow_k[:, None]
        held = stays.sum(axis=1)
        stays /= np.maximum(inside, 1e-12)
        # The mean over the last parcel's length lies half a parcel short of the end. Delay it by that.
        last = np.maximum(1 - np.abs(front - PARCELS), 0.0)
        near_k = np.einsum("ijk,ijk->jk", last, stays[_SUPPLY])
        node_k = (water.node_k + 2 * moved * near_k) / (2 * moved + (1 + decay))
        lost_mw = (lost[_SUPPLY] + lost[_RETURN]) @ self._parcel_mwh_per_k / hours
        return Water(front, inside, stays, held, node_k), out_mw @ self._at_plant, lost_mw

    def drops_pa(self, drawn: Floats) -> Floats:
        """From the plant to each node, on the supply side: Darcy-Weisbach, with Haaland's friction factor."""
        speed_m_s = drawn @ self._on_way / (MWH_PER_M3_K * HOUR_S * self._area_m2)
        reynolds = speed_m_s * (self._diameter_m / _VISCOSITY_M2_S)
        roughness = (_ROUGHNESS_M / self._diameter_m / 3.7) ** 1.11
        turbulent = (1.8 * np.log10(roughness + 6.9 / np.maximum(reynolds, 1000))) ** -2
        friction = np.maximum(turbulent, 64 / reynolds)
        drop_pa = friction * speed_m_s**2 * (self._length_m / self._diameter_m * _DENSITY_KG_M3 / 2)
        return np.asarray(drop_pa @ self._on_way.T)
