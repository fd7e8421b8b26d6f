"""The flexibility function of Dominković et al.: how a network's demand answers a penalty.

    dX/dt = (Y - B) / C
    delta = tanh((phi·(mu - X) - k·u·G) / 2),   G = g(1 - X) if u <= 0, else g(X),   g(x) = 1 - exp(-lambda·x)
    Y - B = share·delta·(1 - B) if delta > 0, else share·delta·B

X is the water's temperature within its band, from 0 to 1. B and Y are the usual and the shifted demand, as
shares of the peak. u is the penalty, from -1 to 1, and C the band's heat in hours of the peak.
"""

import math

import numpy as np
from pydantic import Field

from heatpilot.model.arrays import Floats
from heatpilot.model.section import Positive, Section, Share

_TOLERANCE = 1e-6
_SETTLED = 1e-9


class Flexibility(Section):
    """`[assets.NAME.flexibility]`: the flexibility function's parameters. The defaults are the paper's."""

    peak_mw: Positive | None = None
    """The network's peak load. By default all that its producers can give."""
    capacity_h: Positive | None = None
    """C, the heat between the band's ends in hours of the peak. By default from the volume and the swing."""
    share: float = Field(1.0, gt=0, le=1)
    """Delta, the share of the production that is flexible."""
    phi: float = Field(4.0, ge=0, le=100)
    """How strongly the water is drawn back to `mu`."""
    k: float = Field(5.0, ge=0, le=100)
    """How strongly it answers the penalty."""
    edge: float = Field(50.0, gt=0, le=1000)
    """Lambda. The higher it is, the closer the water gets to the band's ends."""
    mu: Share | None = None
    """Where in the band the water rests. By default on the supply curve."""
    least_scale_eur_mwh: Positive = 5.0
    """A marginal cost must depart from its mean by at least this much for a full penalty."""


def respond(
    function: Flexibility, capacity_h: float, state: float, penalty: Floats, demand: Floats, hours: Floats
) -> tuple[Floats, Floats]:
    """X at each step's end, and the mean of Y in it. `mu` is one half unless it is given."""
    states = np.empty(len(hours))
    first = state = min(max(state, 0.0), 1.0)
    steps = zip(penalty.tolist(), demand.clip(0.0, 1.0).tolist(), hours.tolist(), strict=True)
    for step, (u, usual, length_h) in enumerate(steps):
        states[step] = state = _advance(function, state, u, usual, length_h / capacity_h)
    return states, demand + capacity_h * np.diff(states, prepend=first) / hours


def _advance(function: Flexibility, state: float, u: float, usual: float, span: float) -> float:
    """The equation is stiff near the band's ends. Exponential Euler steps are stable at any length, and
    they are halved until one agrees with two of half its length."""
    phi, gain, edge, share = function.phi, function.k * u, function.edge, function.share
    mu = 0.5 if function.mu is None else function.mu

    def drive(x: float) -> tuple[float, float]:
        beyond = math.exp(-edge * (1 - x if u <= 0 else x))
        return math.tanh((phi * (mu - x) - gain * (1 - beyond)) / 2), beyond

    def moved(x: float, length: float) -> float:
        delta, beyond = drive(x)
        room = share * (1 - usual if delta > 0 else usual)
        stiffness = room * (1 - delta * delta) / 2 * (phi + abs(gain) * edge * beyond)
        reach = -math.expm1(-stiffness * length) / stiffness if stiffness * length > _SETTLED else length
        return min(max(x + room * delta * reach, 0.0), 1.0)

    length = span
    while span > _SETTLED:
        length = min(length, span)
        whole, halves = moved(state, length), moved(moved(state, length / 2), length / 2)
        # The true course never passes its point of rest.
        passed = drive(halves)[0] * math.copysign(1.0, halves - state) < -_TOLERANCE
        error = abs(halves - state) if passed else abs(whole - halves)
        if error > _TOLERANCE and length > _SETTLED:
            length /= 2
            continue
        state, span = min(max(halves + (halves - whole) / 3, 0.0), 1.0), span - length
        length *= 2 if error < _TOLERANCE / 4 else 1
    return state


def penalty_of(marginal_eur_mwh: Floats, hours: Floats, least_scale_eur_mwh: float = 0.0) -> Floats:
    """The departure from the mean of the nearest 24 h, over the 95th percentile of its size, from -1 to 1.

    Scaling by the extremes would heat the water all summer, and one hour of shortfall would swamp the rest.
    """
    low, high = np.percentile(marginal_eur_mwh, [1, 99])
    edges_h = np.append(0.0, hours.cumsum())
    sums = np.append(0.0, (marginal_eur_mwh.clip(low, high) * hours).cumsum())
    width_h = min(24.0, edges_h[-1])
    from_h = (edges_h[:-1] + hours / 2 - width_h / 2).clip(0.0, edges_h[-1] - width_h)
    mean = (np.interp(from_h + width_h, edges_h, sums) - np.interp(from_h, edges_h, sums)) / width_h
    departure = marginal_eur_mwh - mean
    scale = max(float(np.percentile(np.abs(departure), 95)), least_scale_eur_mwh, 1e-6)
    penalty: Floats = (departure / scale).clip(-1.0, 1.0)
    return penalty
