"""Plug flow through a trunk pipe from which fixed shares of the flow branch off.

Distance is counted in turnovers, the whole volume sent out once. Temperatures are offsets from the supply
curve and may be negative. A sum of offset over distance, times the heat capacity, is heat.
"""

from bisect import bisect_right
from collections.abc import Sequence


class PlugFlow:
    """Keeps every parcel that is still on its way, so fronts stay sharp at any length of tick."""

    def __init__(self, customers: Sequence[tuple[float, float]]) -> None:
        """Each customer has a share of the flow and a distance."""
        self._customers = customers
        self._length = max(distance for _, distance in customers)
        # Parcel i was sent from `_marks[i]` to `_marks[i + 1]` turnovers. `_scale` cools them all at once.
        self._marks, self._sums, self._offsets_k = [-self._length, 0.0], [0.0, 0.0], [0.0]
        self._scale = 1.0

    @property
    def mean_k(self) -> float:
        return self._scale * (self._sums[-1] - self._arrived(0.0, 0.0))

    @property
    def far_k(self) -> float:
        return self._scale * self._offsets_k[self._parcel(self._marks[-1] - self._length)]

    def arriving(self, turnovers: float, sent_k: float) -> float:
        """The sum of offset that would reach the customers while `turnovers` are sent out."""
        return self._scale * (self._arrived(turnovers, sent_k / self._scale) - self._arrived(0.0, 0.0))

    def fresh(self, turnovers: float) -> float:
        """How much of `turnovers` would already reach a customer."""
        return sum(share * max(turnovers - distance, 0.0) for share, distance in self._customers)

    def send(self, turnovers: float, sent_k: float) -> None:
        if turnovers > 0:
            self._marks.append(self._marks[-1] + turnovers)
            self._offsets_k.append(sent_k / self._scale)
            self._sums.append(self._sums[-1] + turnovers * self._offsets_k[-1])
            if self._marks[-1] > 2 * self._length:
                self._forget()

    def cool(self, retention: float) -> None:
        self._scale *= retention
        if self._scale < 0.1:
            self._forget()

    def _parcel(self, mark: float) -> int:
        return min(max(bisect_right(self._marks, mark) - 1, 0), len(self._offsets_k) - 1)

    def _arrived(self, turnovers: float, next_k: float) -> float:
        now, total = self._marks[-1], 0.0
        for share, distance in self._customers:
            mark = now + turnovers - distance
            if mark >= now:
                total += share * (self._sums[-1] + (mark - now) * next_k)
            else:
                index = self._parcel(mark)
                total += share * (self._sums[index] + (mark - self._marks[index]) * self._offsets_k[index])
        return total

    def _forget(self) -> None:
        """Drop what has arrived and count from zero again, so that rounding does not build up."""
        now, scale = self._marks[-1], self._scale
        first = self._parcel(now - self._length)
        self._marks = [mark - now for mark in self._marks[first:]]
        self._sums = [(total - self._sums[-1]) * scale for total in self._sums[first:]]
        self._offsets_k = [offset_k * scale for offset_k in self._offsets_k[first:]]
        self._scale = 1.0
