"""A radial network, and sums along it. Arrays have a row for each node; a line is named by its far node."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from heatpilot.model.arrays import Floats

OUTSIDE = -1


@dataclass(frozen=True)
class Tree:
    """The base's line is the city's connection to the outside."""

    parents: Sequence[int]

    @cached_property
    def base(self) -> int:
        return self.parents.index(OUTSIDE)

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.parents]
        for node, parent in enumerate(self.parents):
            if parent != OUTSIDE:
                children[parent].append(node)
        return children

    @cached_property
    def lines(self) -> list[tuple[int, int]]:
        """Each node but the base with its parent, from the base outwards."""
        return [(node, self.parents[node]) for node in self.downstream(self.base)[1:]]

    def downstream(self, node: int) -> list[int]:
        """The node and all beyond it, the nearest first."""
        found = [node]
        for each in found:
            found += self.children[each]
        return found

    def upstream(self, node: int) -> list[int]:
        """The lines from the node to the outside."""
        found = [node]
        while self.parents[found[-1]] != OUTSIDE:
            found.append(self.parents[found[-1]])
        return found

    def beyond(self, values: Floats) -> Floats:
        """For each node, the sum over itself and all downstream of it."""
        sums = values.copy()
        rows = list(sums.reshape(len(sums), -1))
        for node, parent in reversed(self.lines):
            rows[parent] += rows[node]
        return sums

    def on_the_way(self, combine: Callable[..., Any], values: Floats) -> Floats:
        """For each node, the lines from it to the outside combined by a function such as `np.minimum`."""
        combined = values.copy()
        rows = list(combined.reshape(len(combined), -1))
        for node, parent in self.lines:
            combine(rows[node], rows[parent], out=rows[node])
        return combined

    def passing(self, values: Floats, most: Floats) -> tuple[Floats, Floats]:
        """What reaches each line from beyond, and what passes it, if none passes more than its `most`."""
        reaching = values.copy()
        rows, limits = list(reaching), list(most)
        for node, parent in reversed(self.lines):
            rows[parent] += np.minimum(rows[node], limits[node])
        return reaching, np.minimum(reaching, most)

    def fitted(self, wanted: Floats, room: Floats) -> Floats:
        """What the nodes can have at once. Those beyond a line that lacks room give way in proportion."""
        reaching, passed = self.passing(wanted, room)
        shares = np.divide(passed, reaching, out=np.ones_like(passed), where=reaching > 0)
        return wanted * self.on_the_way(np.multiply, shares)
