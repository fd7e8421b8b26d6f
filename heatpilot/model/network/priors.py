"""What the controller takes a network to be before it has learnt anything."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from heatpilot.model.network.belief import Prior
from heatpilot.model.network.layout import MOST_CRITICAL_POINTS, NetworkLayout, PointName
from heatpilot.model.quantities import Floats
from heatpilot.model.site.section import Section

_SEASON_H, _YEAR_H = 2200.0, 8760.0
# Each term's prior mean, its standard deviation and its memory. The first three of a point are logarithms.
POINT_TERMS = {
    "volume_m3": (0.0, 0.3, _YEAR_H),
    "loss_mw_per_k": (0.0, 0.35, _YEAR_H),
    "spread": (math.log(0.06), 0.5, _SEASON_H),
    "volume_by_flow": (0.0, 0.12, _SEASON_H),
    "loss_by_flow": (0.0, 0.15, _SEASON_H),
    "late_share": (0.4, 0.3, _SEASON_H),
    "offset_k": (0.0, 0.5, _SEASON_H),
    "lag_h": (0.0, 0.15, _YEAR_H),
    "by_front": (-0.15, 0.15, _YEAR_H),
    "by_day_sine": (0.0, 0.05, _SEASON_H),
    "by_day_cosine": (0.0, 0.05, _SEASON_H),
}
LOGARITHMS = 3
RETURN_TERMS = {
    "level_c": (40.0, 6.0, _SEASON_H),
    "by_supply": (-1.5, 1.5, _SEASON_H),
    "by_load": (0.0, 6.0, _SEASON_H),
    "by_outdoor": (0.0, 2.0, _SEASON_H),
    "by_frost": (0.0, 2.0, _SEASON_H),
    "bypass": (0.0, 3.0, _SEASON_H),
    "pinch": (0.0, 3.0, _SEASON_H),
    "pinch_by_load": (0.0, 6.0, _SEASON_H),
    "pinch_bypass": (0.0, 6.0, _SEASON_H),
}
PUMP_TERMS = {"by_flow": (0.2, 0.3, _YEAR_H), "by_flow_cubed": (0.8, 0.5, _YEAR_H)}
# A calibrated term starts this much surer than an assumed one.
_CALIBRATED = 0.4
_CUSTOMER_GROUPS = 8
_LEAST_LOSS_MW_PER_K = 1e-9

Term = Annotated[float, Field(ge=-200, le=200)]


class LearntPoint(Section):
    """`learnt.points.NAME`: the way from the plant to one critical point."""

    volume_m3: float | None = Field(None, ge=0.01, le=1e8)
    """What the plant sends out while a front travels there."""
    loss_mw_per_k: float | None = Field(None, gt=0, le=1e4)
    """The excess over the ground falls by exp(-this / the plant's flow in MW/K)."""
    spread: float | None = Field(None, ge=0.001, le=1)
    """A front's width, as a share of its delay."""
    volume_by_flow: float | None = Field(None, ge=-1, le=1)
    """The power of the flow with which the volume grows, since bypasses change the branch's share."""
    loss_by_flow: float | None = Field(None, ge=-1, le=1)
    """The same for the loss."""
    late_share: float | None = Field(None, ge=-1, le=2)
    """The share of the loss that goes by the flow in the last part of the way."""
    offset_k: float | None = Field(None, ge=-10, le=10)
    """What its sensor reads too high."""
    lag_h: float | None = Field(None, ge=-1, le=2)
    """How late its readings are."""
    by_front: float | None = Field(None, ge=-2, le=2)
    """How volume and loss grow while hotter water has reached the other customers, but not this point."""
    by_day_sine: float | None = Field(None, ge=-1, le=1)
    """How volume and loss swing with the branch's load: the factor on the sine of the time of day (UTC)."""
    by_day_cosine: float | None = Field(None, ge=-1, le=1)
    """And on its cosine."""


class Learnt(Section):
    """`learnt`: what `heatpilot calibrate` has found. The controller starts from it; the twin ignores it."""

    points: dict[PointName, LearntPoint] = Field(default_factory=dict, max_length=MOST_CRITICAL_POINTS)
    """By critical point."""
    return_terms: list[Term] | None = Field(None, min_length=len(RETURN_TERMS), max_length=len(RETURN_TERMS))
    """The nine terms whose sum is the return temperature, in kelvin.

    They multiply, in order: 1; (arriving supply - 70 °C) / 10 K; busy = load - 0.4; (outdoor - 5 °C) / 10 K;
    the kelvins below 5 °C / 10 K; idle = 0.1 / load - 0.25; pinch; pinch times busy; pinch times idle. The
    load is a share of `peak_mw`. Pinch rises from 0 to 1 as the supply falls past the first critical point's
    least.
    """
    pump_terms: list[Term] | None = Field(None, min_length=len(PUMP_TERMS), max_length=len(PUMP_TERMS))
    """The shares of the pumps' rating that grow with the flow, and with its cube."""


@dataclass(frozen=True, eq=False)
class Priors:
    layout: NetworkLayout
    points: tuple[Prior, ...]
    returns: Prior
    pump: Prior
    drawn: Floats  # each point's logarithms of volume and loss, by the layout alone
    customer_m3: Floats  # equal shares of the load are taken at these distances
    span_m3: float  # water that has gone further has reached everybody
    thermometer_k: float  # the standard deviation of a critical point's steady error

    @classmethod
    def of(cls, layout: NetworkLayout, learnt: Learnt, thermometer_k: float = 0.0) -> Priors:
        ways = [layout.ways[name] for name in layout.critical_points]
        drawn = np.log([(way.volume_m3, max(way.loss_mw_per_k, _LEAST_LOSS_MW_PER_K)) for way in ways])
        points = []
        for name, own in zip(layout.critical_points, drawn, strict=True):
            known = [getattr(learnt.points.get(name), term, None) for term in POINT_TERMS]
            known[:LOGARITHMS] = [value and math.log(value) for value in known[:LOGARITHMS]]
            prior = Prior.of(*POINT_TERMS.values())
            prior.mean[:2] = own
            points.append(_calibrated(prior, known))
        customer_m3 = _customer_m3(layout)
        farthest_m3 = max(customer_m3[-1], *(math.exp(prior.mean[0]) for prior in points))
        return cls(
            layout,
            tuple(points),
            _calibrated(Prior.of(*RETURN_TERMS.values()), [*(learnt.return_terms or ())]),
            _calibrated(Prior.of(*PUMP_TERMS.values()), [*(learnt.pump_terms or ())]),
            drawn,
            customer_m3,
            2.2 * farthest_m3,
            thermometer_k,
        )


def _calibrated(prior: Prior, known: list[float | None]) -> Prior:
    for place, value in enumerate(known):
        if value is not None:
            prior.mean[place] = value
            prior.sigma[place] *= _CALIBRATED
    return prior


def _customer_m3(layout: NetworkLayout) -> Floats:
    """The means of equal shares, from the nearest to the farthest. Fronts spread, so each node does."""
    nodes = [(layout.ways[b.node].volume_m3, b.load_share) for b in layout.tree if b.load_share]
    m3, shares = np.array(sorted((m3 * f, share / 3) for m3, share in nodes for f in (0.8, 1.0, 1.2))).T
    edges = np.linspace(0.0, 1.0, _CUSTOMER_GROUPS + 1)
    sums = np.interp(edges, np.append(0.0, shares.cumsum()), np.append(0.0, (m3 * shares).cumsum()))
    means_m3: Floats = np.diff(sums) * _CUSTOMER_GROUPS
    return means_m3
