"""A heat network as the controller models it: its supply pipes, and its answer to a price signal."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from pydantic import Field

from heatpilot.model.quantities import Floats, Quantity, Values
from heatpilot.model.site.section import Positive, Section, Share

# The controller's picture of a network's supply pipes: how far above the curve their water is.
#
# Distance is counted in turnovers, the network's volume sent out once. The water is held in cells that move
# with the flow, so a front stays sharp however often the picture is advanced.

# Equal shares of the flow leave at these distances. Their mean is one turnover.
DISTANCES = np.linspace(0.3, 1.7, 8)
_CELL = 0.2
_KEYS = tuple(f"pipe_{index}_k" for index in range(10))
_HEAD = "pipe_head"
_LEAST_DROP_K = 2.0


class Passage(NamedTuple):
    """What flows during some time."""

    turnovers: float
    arriving_k: float  # the mean offset at the customers
    fresh_share: float  # of that water, what was sent out within the same time


class Pipe:
    """`offsets_k` runs from the plant outwards and may be negative. The first cell is `head` long."""

    __slots__ = ("_edges", "_sums", "head", "offsets_k")

    def __init__(self, offsets_k: Floats, head: float) -> None:
        self.offsets_k, self.head = offsets_k, head
        self._edges = _edges(head)
        self._sums = np.concatenate(([0.0], (offsets_k * (self._edges[1:] - self._edges[:-1])).cumsum()))

    @classmethod
    def of(cls, values: Values, mean_k: float | None = None) -> Pipe:
        """From what `values` gave earlier, shifted evenly to a mean that is known otherwise."""
        pipe = cls(np.array([values.get(key, 0.0) for key in _KEYS]), values.get(_HEAD, _CELL))
        if mean_k is None or abs(shift_k := mean_k - pipe.mean_k) < 1e-9:
            return pipe
        return cls(pipe.offsets_k + shift_k, pipe.head)

    def values(self) -> dict[str, float]:
        return dict(zip(_KEYS, self.offsets_k.tolist(), strict=True)) | {_HEAD: self.head}

    @property
    def mean_k(self) -> float:
        return float(self._sum_to(DISTANCES).sum()) / len(DISTANCES)

    @property
    def far_k(self) -> float:
        return float(self.offsets_k[self._edges.searchsorted(DISTANCES[-1]) - 1])

    def remaining_k(self, turnovers: Floats) -> Floats:
        """What is left of `mean_k` after each of these flows, without losses."""
        remaining: Floats = self._sum_to(DISTANCES - turnovers[:, None]).mean(axis=1)
        return remaining

    def passage(self, drawn_k: float, drop_k: float, sent_k: float) -> Passage:
        """Customers draw heat worth `drawn_k` of the whole volume. On the curve they cool it by `drop_k`."""
        turnovers, arriving_k, whole = 0.0, self.mean_k, self._sum_to(DISTANCES)
        for _ in range(3):
            turnovers = max(drawn_k / max(drop_k + arriving_k, _LEAST_DROP_K), 1e-9)
            passed = whole - self._sum_to(DISTANCES - turnovers, sent_k)
            arriving_k = float(passed.sum()) / len(DISTANCES) / turnovers
        fresh = float(np.maximum(turnovers - DISTANCES, 0.0).sum()) / len(DISTANCES)
        return Passage(turnovers, arriving_k, fresh / turnovers)

    def advanced(self, turnovers: float, sent_k: float, retention: float) -> Pipe:
        head = (self.head + turnovers) % _CELL
        if head < 1e-9:
            head = _CELL
        edges = _edges(head)
        # What enters meanwhile has cooled for half of the time.
        half = math.sqrt(retention)
        sums = retention * self._sum_to(edges - turnovers) + half * sent_k * np.minimum(edges, turnovers)
        return Pipe((sums[1:] - sums[:-1]) / (edges[1:] - edges[:-1]), head)

    def _sum_to(self, distance: Quantity, sent_k: float = 0.0) -> Quantity:
        """The offset summed from the plant to `distance`. Before the plant lies what is yet to be sent."""
        sums = np.interp(distance, self._edges, self._sums)
        return sums + sent_k * np.minimum(distance, 0.0) if sent_k else sums


_STARTS = _CELL * np.arange(-1.0, len(_KEYS))


def _edges(head: float) -> Floats:
    return np.maximum(_STARTS + head, 0.0)


# The flexibility function of Dominković et al.: how a network's demand answers a penalty.
#
#     dX/dt = (Y - B) / C
#     delta = tanh((phi·(mu - X) - k·u·G) / 2),  G = g(1 - X) if u <= 0, else g(X),  g(x) = 1 - exp(-lambda·x)
#     Y - B = share·delta·(1 - B) if delta > 0, else share·delta·B
#
# X is the water's temperature within its band, from 0 to 1. B and Y are the usual and the shifted demand, as
# shares of the peak. u is the penalty, from -1 to 1, and C the band's heat in hours of the peak.

_TOLERANCE = 1e-6
_SETTLED = 1e-9
_NEAR = 1e-4  # of X and of the penalty, which is published to four decimals


class FlexibilityFunction(Section):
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
    """It has no effect, and is accepted so that older site files open."""


def respond(
    function: FlexibilityFunction,
    capacity_h: float,
    state: float,
    penalty: Floats,
    demand: Floats,
    hours: Floats,
) -> tuple[Floats, Floats]:
    """X at each step's end, and the mean of Y in it. `mu` is one half unless it is given."""
    states = np.empty(len(hours))
    first = state = min(max(state, 0.0), 1.0)
    steps = zip(penalty.tolist(), demand.clip(0.0, 1.0).tolist(), hours.tolist(), strict=True)
    for step, (u, usual, length_h) in enumerate(steps):
        states[step] = state = _advance(function, state, u, usual, length_h / capacity_h)
    return states, demand + capacity_h * np.diff(states, prepend=first) / hours


def _advance(function: FlexibilityFunction, state: float, u: float, usual: float, span: float) -> float:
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


def penalty_for(
    function: FlexibilityFunction,
    capacity_h: float,
    state: float,
    course: Floats,
    demand: Floats,
    hours: Floats,
) -> tuple[Floats, Floats]:
    """The inverse of `respond`: the penalty that takes X along `course`, and X as it then goes.

    Where the function is too slow or too weak for the course, the penalty is -1 or 1.
    """
    penalty, states = np.empty((2, len(hours)))
    state = min(max(state, 0.0), 1.0)
    steps = zip(course.clip(0.0, 1.0).tolist(), demand.clip(0.0, 1.0).tolist(), hours.tolist(), strict=True)
    for step, (wanted, usual, length_h) in enumerate(steps):
        penalty[step], state = _aim(function, state, wanted, usual, length_h / capacity_h)
        states[step] = state
    return penalty, states


def _aim(
    function: FlexibilityFunction, state: float, wanted: float, usual: float, span: float
) -> tuple[float, float]:
    """X falls as the penalty rises, so one penalty gives `wanted`. Of several it is the weakest."""
    from scipy.optimize import brentq  # scipy is slow to load, and `check` needs none

    after = cache(lambda u: _advance(function, state, u, usual, span))
    if abs(after(0.0) - wanted) < _NEAR:
        return 0.0, after(0.0)
    full = math.copysign(1.0, after(0.0) - wanted)
    if (after(full) - wanted) * full >= 0:
        return (full if after(full) != after(0.0) else 0.0), after(full)
    u = brentq(lambda u: after(u) - wanted, 0.0, full, xtol=_NEAR)
    return u, after(u)
