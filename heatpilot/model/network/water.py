"""The water in the supply pipes: what was sent out, against the cumulative flow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from heatpilot.model.quantities import Floats, Quantity

PARCELS = 28
# The oldest and the newest parcel are taken to go on for this long, so that no look-up falls off the ends.
_BEYOND_H = 1e4


class Water(NamedTuple):
    """Parcels, the oldest first. Only the newest is ever mixed, so a front stays sharp at any cycle."""

    m3: Floats
    hours: Floats  # that it took to send
    sent_c: Floats
    offset_k: Floats  # above the curve

    @classmethod
    def steady(cls, supply_c: float, offset_k: float, flow_m3_h: float, span_m3: float) -> Water:
        return cls(*np.array([[span_m3], [span_m3 / flow_m3_h], [supply_c], [offset_k]]))

    def after(
        self, supply_c: float, offset_k: float, flow_m3_h: float, hours: float, span_m3: float
    ) -> Water:
        """What has travelled further than `span_m3` is forgotten."""
        parcels, new = np.array(self), np.array([flow_m3_h * hours, hours, supply_c, offset_k])
        head = parcels[:, -1]
        if head[0] < span_m3 / (PARCELS - 2):
            head[:2] += new[:2]
            head[2:] += (new[2:] - head[2:]) * new[0] / head[0]
            return Water(*parcels)
        parcels = np.column_stack([parcels, new])
        kept = min(int(np.cumsum(parcels[0, ::-1]).searchsorted(span_m3)) + 1, PARCELS)
        return Water(*parcels[:, -kept:])

    def history(
        self,
        time_s: float,
        supply_c: Quantity = (),
        offset_k: Quantity = (),
        flow_m3_h: Quantity = (),
        hours: Quantity = (),
    ) -> History:
        """With the steps that are planned to follow."""
        now = len(self.m3) + 1
        sums = np.zeros((4, now + len(hours) + 2))
        parcels = sums[:, 1:]
        parcels[:, 1:now] = self
        parcels[:, now:-1] = np.multiply(flow_m3_h, hours), hours, supply_c, offset_k
        parcels[2:] *= parcels[0]
        parcels[:, 0] = parcels[:, 1] * (_BEYOND_H / parcels[1, 1])
        parcels[:, -1] = parcels[:, -2] * (_BEYOND_H / parcels[1, -2])
        sums = sums.cumsum(axis=1)
        m3, lengths_h, m3_c, m3_k = sums - sums[:, now, None]
        return History(m3, lengths_h, m3_c, m3_k, now, time_s)


class History(NamedTuple):
    """Sums up to each edge of a parcel, past or planned. They are zero at the edge `now`."""

    m3: Floats
    hours: Floats
    m3_c: Floats  # the integral of the supply over the flow
    m3_k: Floats  # and of its offset
    now: int
    time_s: float  # at that edge

    @property
    def steps_m3(self) -> Floats:
        """The edges of the planned steps."""
        return self.m3[self.now : -1]

    def m3_at(self, hours: Quantity) -> Quantity:
        return np.interp(hours, self.hours, self.m3)

    def hours_at(self, m3: Quantity) -> Quantity:
        return np.interp(m3, self.m3, self.hours)

    def means(self, integral: Floats, edges_m3: Floats) -> Floats:
        """Of the supply or the offset, between neighbours along the last axis."""
        sums = np.interp(edges_m3, self.m3, integral)
        means: Floats = (sums[..., 1:] - sums[..., :-1]) / (edges_m3[..., 1:] - edges_m3[..., :-1])
        return means
