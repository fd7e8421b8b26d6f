"""The keys that describe a pipe network, and the totals that follow from them."""

import math
import re
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, WithJsonSchema, model_validator

from heatpilot.model.assets.base import Asset
from heatpilot.model.errors import suggest
from heatpilot.model.network.pipe_table import (
    DESIGN_DROP_K,
    MOST_PIPES,
    Branch,
    PipeRow,
    tree_of,
    typical_rows,
)
from heatpilot.model.quantities import MWH_PER_M3_K, Quantity
from heatpilot.model.site.curves import Points, number_or_points
from heatpilot.model.site.section import Section

MOST_CRITICAL_POINTS = 12
# Assumed: what the pumps leave across the worst-placed substation, and lose in the plant itself.
RESERVED_PA = 1e5
_TOTALS = ("volume_m3", "length_km", "loss_mw_per_k", "loss_mwh_per_year")
# Assumed: a year's mean supply and return, added up.
_YEAR_BOTH_C = 75.0 + 40.0
_ROUGH_FRICTION = 0.02


def _read_least(value: Any) -> float | Points:
    remedy = (
        "write the least supply there, from 30 to 150 °C, "
        "or points of [outdoor_c, supply_c] such as [[-12, 65], [10, 58]]"
    )
    return number_or_points(value, 30, 150, remedy)


def _check_point_name(name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,31}", name):
        raise ValueError(
            "this name begins a telemetry value, as in north_supply_c; "
            "use up to 32 small letters from a to z, digits and _, with a letter first"
        )
    if name in ("plant", "least", "pipe") or name.startswith("pipe_"):
        raise ValueError("plant, least, pipe and names that begin with pipe_ are taken; choose another")
    return name


PointName = Annotated[str, AfterValidator(_check_point_name)]
Least = Annotated[
    float | Points,
    PlainValidator(_read_least),
    WithJsonSchema({"anyOf": [{"type": "number", "minimum": 30, "maximum": 150}, {"type": "array"}]}),
]


class Way(NamedTuple):
    """From the plant to a node, if each customer draws its `load_share` of the plant's flow."""

    volume_m3: float  # over the plant's flow it is a front's delay; the walls are included
    loss_mw_per_k: float  # the excess over the ground falls by exp(-this / the plant's flow in MW/K)


class Substations(Section):
    """`substations`: the simulated customers. The controller does not read it. Each default is assumed."""

    design_outdoor_c: float = Field(-12.0, ge=-50, le=10)
    """The weather of `peak_mw`."""
    radiator_supply_c: float | None = Field(None, ge=25, le=130)
    """What the radiators get then. By default 5 K below the lowest least of a critical point then."""
    hot_water_share: float = Field(0.07, ge=0.001, le=0.9)
    """The mean demand for hot water, as a share of `peak_mw`."""
    bypass_share: float = Field(0.03, ge=0, le=0.5)
    """The flow through all bypasses when they are wide open, as a share of the design flow."""


class NetworkLayout(Asset):
    """A branched network with a return pipe beside each supply pipe, as a table or as totals."""

    ramp_k_per_h: float = Field(gt=0, le=1000)
    """Fastest change of the supply temperature that the pipes may bear."""
    peak_mw: float = Field(ge=0.05, le=10_000)
    """The design load. Substations and pumps are sized by it."""
    critical_points: dict[PointName, Least] = Field(min_length=1, max_length=MOST_CRITICAL_POINTS)
    """Each measured place's least supply: a number, or points of `[outdoor_c, supply_c]`. Up to 12 places."""
    min_customer_c: float | None = Field(None, ge=30, le=150)
    """The least supply of all other customers. Assumed: 55, or a critical point's if that is lower."""
    max_supply_c: float = Field(95.0, ge=40, le=200)
    """The hottest supply."""
    max_flow_m3_h: float | None = Field(None, ge=1, le=1e6)
    """The most that the pumps can move. Assumed: the flow that carries `peak_mw` with 30 K of cooling."""
    ground_c: float = Field(8.0, ge=-10, le=25)
    """What the water cools towards."""
    pipes: list[PipeRow] = Field(default_factory=list, max_length=MOST_PIPES)
    """A tree of pipes from `plant`. Without it, a typical tree is made from the totals below.

    For a ring, leave out the pipe that carries least. A critical point is named after a row's `to`, and the
    rows' `load_share` must add up to 1. The table has up to 100 rows.
    """
    volume_m3: float | None = Field(None, ge=1, le=1e6)
    """In place of `pipes`: the water in the supply pipes, which is half of all the water."""
    length_km: float | None = Field(None, ge=0.1, le=10_000)
    """In place of `pipes` and `volume_m3`: the length of all trenches."""
    loss_mw_per_k: float | None = Field(None, ge=0, le=100)
    """In place of `pipes`: what the supply pipes lose for each kelvin above the ground."""
    loss_mwh_per_year: float | None = Field(None, ge=0, le=1e7)
    """In place of that: a year's heat sent less heat sold, assumed to hold for 75 °C out and 40 back."""
    pump_mw: float | None = Field(None, ge=0, le=1000)
    """The pumps' electricity at `max_flow_m3_h`. By default it follows from the pipes."""
    pump_efficiency: float = Field(0.7, ge=0.1, le=1)
    """From electricity to pressure, if `pump_mw` is not given. The default is assumed."""
    substations: Substations = Field(default_factory=Substations)
    """The simulated customers."""

    @model_validator(mode="after")
    def _is_one_network(self) -> Self:
        given = [key for key in _TOTALS if getattr(self, key) is not None]
        if self.pipes and given:
            raise ValueError(f"{given[0]}: this follows from pipes; remove it, or remove the table")
        if not self.pipes and self.volume_m3 is None and self.length_km is None:
            raise ValueError("the network has no size; give volume_m3, length_km or a table of pipes")
        for better, other in (_TOTALS[:2], _TOTALS[2:]):
            if better in given and other in given:
                raise ValueError(f"{other}: this follows from {better}; keep the one that you know better")
        nodes = [branch.node for branch in self.tree]
        needs_c = {
            "min_customer_c: a customer": self.min_customer_c or 0.0,
            "substations: radiator_supply_c": self.substations.radiator_supply_c or 0.0,
        }
        for point in self.critical_points:
            if point not in nodes:
                raise ValueError(f"critical_points: no row of pipes ends at {point}; {suggest(point, nodes)}")
            needs_c[f"critical_points: {point}"] = self.least_c(point, None)
        for place, needed_c in needs_c.items():
            if needed_c >= self.max_supply_c:
                raise ValueError(
                    f"{place} needs {needed_c:g} °C, which a max_supply_c of {self.max_supply_c:g} "
                    "cannot give; lower the one or raise the other"
                )
        return self

    @cached_property
    def tree(self) -> tuple[Branch, ...]:
        """From either form. Each branch comes after the one that feeds it."""
        if self.pipes:
            return tree_of(self.pipes)
        tree = tree_of(typical_rows(self.peak_mw, list(self.critical_points)))
        if self.length_km is not None:
            length = 1000 * self.length_km / sum(b.length_m * b.parallel for b in tree)
        else:
            length = (self.volume_m3 or 0.0) / sum(b.volume_m3 for b in tree)
        loss_mw_per_k = self.loss_mw_per_k
        if self.loss_mwh_per_year is not None:
            loss_mw_per_k = self.loss_mwh_per_year / 8760 / (_YEAR_BOTH_C - 2 * self.ground_c)
        loss = length if loss_mw_per_k is None else loss_mw_per_k / sum(b.loss_mw_per_k for b in tree)
        return tuple(branch.scaled(length, loss) for branch in tree)

    @property
    def total_volume_m3(self) -> float:
        """The water in the supply pipes. The return pipes hold as much."""
        return sum(branch.volume_m3 for branch in self.tree)

    @cached_property
    def mwh_per_k(self) -> float:
        """The heat capacity of the supply pipes, water and walls."""
        return sum(branch.thermal_m3 for branch in self.tree) * MWH_PER_M3_K

    @cached_property
    def total_loss_mw_per_k(self) -> float:
        """Of the supply pipes. The return pipes lose as much for each kelvin."""
        return sum(branch.loss_mw_per_k for branch in self.tree)

    @property
    def design_flow_m3_h(self) -> float:
        return self.peak_mw / (DESIGN_DROP_K * MWH_PER_M3_K)

    @property
    def flow_limit_m3_h(self) -> float:
        return self.max_flow_m3_h or self.peak_mw / (30 * MWH_PER_M3_K)

    @cached_property
    def rated_pump_mw(self) -> float:
        """At `flow_limit_m3_h`. Without `pump_mw` it is a rough figure, from one friction factor."""
        if self.pump_mw is not None:
            return self.pump_mw
        flow_m3_s, drops_pa = self.flow_limit_m3_h / 3600, {-1: 0.0}
        for place, b in enumerate(self.tree):
            speed_m_s = flow_m3_s * b.flow_share / b.parallel / (math.pi / 4 * b.diameter_m**2)
            drop_pa = _ROUGH_FRICTION * b.length_m / b.diameter_m * 1000 / 2 * speed_m_s**2
            drops_pa[place] = drops_pa[b.parent] + drop_pa
        return flow_m3_s * (2 * max(drops_pa.values()) + RESERVED_PA) / self.pump_efficiency / 1e6

    @cached_property
    def ways(self) -> dict[str, Way]:
        """To each node, and so to each critical point."""
        ways = {-1: Way(0.0, 0.0)}
        for place, b in enumerate(self.tree):
            volume_m3, loss_mw_per_k = ways[b.parent]
            ways[place] = Way(
                volume_m3 + b.thermal_m3 / b.flow_share, loss_mw_per_k + b.loss_mw_per_k / b.flow_share
            )
        return {branch.node: ways[place] for place, branch in enumerate(self.tree)}

    @property
    def follows_weather(self) -> bool:
        """Whether a critical point's least depends on `outdoor_c`."""
        return any(len(_levels_c(least)) > 1 for least in self.critical_points.values())

    def least_c(self, node: str, outdoor_c: Quantity | None) -> Quantity:
        """The least supply at a critical point or any other node. In unknown weather, its highest."""
        least = self.critical_points.get(node)
        if least is None:
            least = self.min_customer_c or min(55.0, self.lowest_least_c)
        if outdoor_c is None:
            return max(_levels_c(least))
        return np.interp(outdoor_c, *np.array(least).T) if isinstance(least, list) else least + 0 * outdoor_c

    @property
    def lowest_least_c(self) -> float:
        """Of any critical point in any weather."""
        return min(min(_levels_c(least)) for least in self.critical_points.values())


def _levels_c(least: float | Points) -> list[float]:
    return [supply_c for _, supply_c in least] if isinstance(least, list) else [least]
