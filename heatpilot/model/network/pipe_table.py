"""A network's table of pipes: a row, the check that the rows form a tree, and a typical tree."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pydantic import Field

from heatpilot.model.errors import suggest
from heatpilot.model.quantities import MWH_PER_M3_K
from heatpilot.model.site.section import Name, Section, Share

PLANT = "plant"
MOST_PIPES = 100
# Assumed: the water cools by this much at the design load.
DESIGN_DROP_K = 35.0
# 7850 kg/m³ and 480 J/kg/K.
_STEEL_MWH_PER_M3_K = 7850 * 480 / 3.6e9
# Shares that are rounded, such as three of 0.33, are scaled to 1.
_SHARE_SLACK = 0.02


class PipeRow(Section):
    """One row of `pipes`: a supply pipe and the return pipe beside it."""

    start: Name = Field(alias="from")
    """The node that feeds it: `plant`, or another row's `to`."""
    to: Name
    """The node at its end."""
    length_m: float = Field(ge=1, le=100_000)
    """Length of the trench."""
    diameter_mm: float = Field(ge=10, le=2000)
    """Inner diameter."""
    load_share: Share = 0.0
    """The share of the customers' demand that is taken at its end, by all `count` pipes together."""
    count: int = Field(1, ge=1, le=100_000)
    """How many alike pipes the row stands for. They share the flow equally."""
    loss_w_m_k: float | None = Field(None, ge=0, le=10)
    """What one pipe loses for each kelvin above the ground. Assumed: 0.12, and 0.1 more for each 100 mm.

    For a twin pipe, give half of the pair's.
    """
    wall_mm: float | None = Field(None, ge=0, le=50)
    """Thickness of the steel. Assumed: 2.4, and 1 more for each 100 mm."""


class Branch(NamedTuple):
    """A row with its defaults filled in. The totals are of all its pipes, on the supply side."""

    node: str
    parent: int  # its place in the tree; -1 for the plant
    length_m: float
    diameter_m: float
    parallel: int
    load_share: float
    flow_share: float  # of the customers at its end and beyond
    loss_mw_per_k: float
    volume_m3: float
    wall_m3: float  # the water that would hold as much heat as its steel

    @property
    def thermal_m3(self) -> float:
        """The flow that takes a temperature front through it."""
        return self.volume_m3 + self.wall_m3

    def scaled(self, length: float, loss: float) -> "Branch":
        return self._replace(
            length_m=self.length_m * length,
            volume_m3=self.volume_m3 * length,
            wall_m3=self.wall_m3 * length,
            loss_mw_per_k=self.loss_mw_per_k * loss,
        )


def tree_of(rows: Sequence[PipeRow]) -> tuple[Branch, ...]:
    """Each branch comes after the one that feeds it. Raises ValueError if the rows are no tree."""
    _check_nodes(rows)
    ordered = [row for row in rows if row.start == PLANT]
    for feeding in ordered:
        ordered.extend(row for row in rows if row.start == feeding.to)
    if apart := [row.to for row in rows if row not in ordered]:
        raise ValueError(
            f"pipes: no way leads from {PLANT} to {apart[0]}, since the rows before it form a loop; "
            f"let one of them start at {PLANT}, or at a node that {PLANT} feeds"
        )
    total = sum(row.load_share for row in rows)
    if abs(total - 1) > _SHARE_SLACK:
        raise ValueError(f"pipes: the rows' load_share adds up to {total:.4g}; make the sum 1")
    places = {PLANT: -1} | {row.to: place for place, row in enumerate(ordered)}
    beyond = {PLANT: 0.0} | {row.to: row.load_share / total for row in rows}
    for row in reversed(ordered):
        if beyond[row.to] < 1e-6:
            raise ValueError(
                f"pipes: nobody takes heat at or beyond {row.to}; give its row a load_share, or remove it"
            )
        beyond[row.start] += beyond[row.to]
    return tuple(_branch(row, places[row.start], row.load_share / total, beyond[row.to]) for row in ordered)


def _check_nodes(rows: Sequence[PipeRow]) -> None:
    fed = {PLANT}
    for number, row in enumerate(rows, 1):
        if row.to in fed or row.to == row.start:
            raise ValueError(
                f"pipes: row {number} makes a loop, since water reaches {row.to} already; "
                "leave out the pipe of the ring that carries least, or use count for parallel pipes"
            )
        fed.add(row.to)
    if all(row.start != PLANT for row in rows):
        raise ValueError(f'pipes: no row starts at the plant; write from = "{PLANT}" in the first')
    for number, row in enumerate(rows, 1):
        if row.start not in fed:
            raise ValueError(
                f"pipes: row {number} starts at {row.start}, where no row ends; "
                + suggest(row.start, fed - {row.to})
            )


def _branch(row: PipeRow, parent: int, load_share: float, flow_share: float) -> Branch:
    loss_w_m_k = 0.12 + row.diameter_mm / 1000 if row.loss_w_m_k is None else row.loss_w_m_k
    wall_m = (2.4 + row.diameter_mm / 100 if row.wall_mm is None else row.wall_mm) / 1000
    diameter_m, laid_m = row.diameter_mm / 1000, row.length_m * row.count
    return Branch(
        row.to,
        parent,
        row.length_m,
        diameter_m,
        row.count,
        load_share,
        flow_share,
        loss_mw_per_k=loss_w_m_k * laid_m / 1e6,
        volume_m3=math.pi / 4 * diameter_m**2 * laid_m,
        wall_m3=math.pi * (diameter_m + wall_m) * wall_m * laid_m * _STEEL_MWH_PER_M3_K / MWH_PER_M3_K,
    )


def typical_rows(peak_mw: float, critical_points: Sequence[str]) -> list[PipeRow]:
    """Assumed: a trunk with equal districts along it. The first critical point ends the farthest district."""
    districts = max(len(critical_points), 3)
    streets = max(round(peak_mw / districts / 0.6), 1)

    def row(start: str, to: str, length_m: float, mw: float, speed_m_s: float, **more: float) -> PipeRow:
        area_m2 = mw / (DESIGN_DROP_K * MWH_PER_M3_K) / 3600 / speed_m_s
        diameter_mm = min(max(2000 * math.sqrt(area_m2 / math.pi), 10.0), 2000.0)
        keys = {"from": start, "to": to, "length_m": length_m, "diameter_mm": diameter_mm}
        return PipeRow.model_validate(keys | more)

    rows, start = [], PLANT
    for left in range(districts, 0, -1):
        trunk = f"trunk {districts - left + 1}"
        end = critical_points[left - 1] if left <= len(critical_points) else f"district {left}"
        trunk_m = 500 * math.sqrt(peak_mw) / districts
        rows.append(row(start, trunk, trunk_m, peak_mw * left / districts, 1.2))
        street_mw = peak_mw / districts / streets
        rows.append(row(trunk, end, 1000.0, street_mw, 0.8, count=streets, load_share=1 / districts))
        start = trunk
    return rows
