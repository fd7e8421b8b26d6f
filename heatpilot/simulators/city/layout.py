"""A grid of nodes and subnodes, and the two rules that join them into a tree."""

import numpy as np

from heatpilot.model.city.city import Lines, Nodes, lines_between
from heatpilot.model.city.tables import Grid
from heatpilot.model.city.tree import OUTSIDE
from heatpilot.model.errors import InputError

_SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1))
Cell = tuple[int, int]


class Layout:
    """Node `23` is the 23rd cell. Its subnodes are `23.1` and so on, numbered in the same way."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._parts: dict[Cell, int] = {}
        for split in grid.split:
            cell = (int(split.at[0] // grid.node_km), int(split.at[1] // grid.node_km))
            if cell in self._parts or not (0 <= cell[0] < grid.columns and 0 <= cell[1] < grid.rows):
                raise InputError(f"grid.split: {split.at} is outside the grid, or its node is split twice")
            self._parts[cell] = split.into
        names, rows = list[str](), []
        self._first: dict[Cell, int] = {}  # each cell's first node
        for number, (column, row) in enumerate(np.ndindex(grid.columns, grid.rows), 1):
            parts = self._parts.get((column, row), 1)
            self._first[column, row] = len(names)
            for sub, (i, j) in enumerate(np.ndindex(parts, parts), 1):
                names.append(f"{number}.{sub}" if parts > 1 else str(number))
                rows.append((column + (i + 0.5) / parts, row + (j + 0.5) / parts, 1 / parts))
        table = np.array(rows) * grid.node_km
        self.nodes = Nodes(names, table[:, :2], table[:, 2] ** 2)

    def lines(self, base: int, rule: str, seed: int) -> Lines:
        """Cells are joined first. A split cell is a tree of its own, from where its line enters."""
        random, xy_km = np.random.default_rng(seed), self.nodes.xy_km
        parents = [OUTSIDE] * len(self.nodes)
        base_cell = next(cell for cell, first in reversed(self._first.items()) if first <= base)
        shape = self._grid.columns, self._grid.rows
        for cell, towards in _joined(shape, base_cell, rule, random).items():
            first, parts = self._first[cell], self._parts.get(cell, 1)
            root = base
            if towards is not None:
                root = self._nearest(cell, (np.array(towards) + 0.5) * self._grid.node_km)
                parents[root] = self._nearest(towards, xy_km[root])
            if parts > 1:
                for (i, j), inner in _joined(
                    (parts, parts), divmod(root - first, parts), rule, random
                ).items():
                    if inner is not None:
                        parents[first + i * parts + j] = first + inner[0] * parts + inner[1]
        return lines_between(self.nodes, parents)

    def _nearest(self, cell: Cell, point_km: object) -> int:
        first, count = self._first[cell], self._parts.get(cell, 1) ** 2
        if count == 1:
            return first
        return first + int(
            np.hypot(*(self.nodes.xy_km[first : first + count] - np.array(point_km)).T).argmin()
        )


def _joined(shape: Cell, base: Cell, rule: str, random: np.random.Generator) -> dict[Cell, Cell | None]:
    """Each cell's parent. It must be strictly closer to the base, so there is no loop."""

    def distance(cell: Cell) -> int:
        return (cell[0] - base[0]) ** 2 + (cell[1] - base[1]) ** 2

    parents: dict[Cell, Cell | None] = {}
    for (x, y), flipped in zip(np.ndindex(*shape), random.random(shape[0] * shape[1]) < 0.5, strict=True):
        closer = [near for dx, dy in _SIDES if distance(near := (x + dx, y + dy)) < distance((x, y))]
        closer = sorted(closer[::-1] if flipped else closer, key=distance)
        parents[x, y] = None if not closer else closer[0] if rule == "closest" else closer[-1]
    return parents
