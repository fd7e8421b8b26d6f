"""The controller's picture of a network's supply pipes: how far above the curve their water is.

Distance is counted in turnovers, the network's volume sent out once. The water is held in cells that move
with the flow, so a front stays sharp however often the picture is advanced.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from heatpilot.model.arrays import Floats, Quantity, Values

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
