"""A city file, and the city with its radial networks that is built from it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from heatpilot.model.city.tables import (
    Carrier,
    CarrierNetwork,
    CityConverter,
    CitySite,
    CityStore,
    Consumers,
    Grid,
    Hosting,
    Item,
    Place,
    Point,
    Production,
    Trigeneration,
    Vehicles,
)
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import IRRADIANCE, WIND_SPEED
from heatpilot.model.site.data_column import DataColumn, Zone
from heatpilot.model.site.section import Name, Section, SeriesName, Share

# A radial network, and sums along it. Arrays have a row for each node; a line is named by its far node.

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


MAX_ITEMS = 20
ITEM_TABLES = ("production", "converters", "trigeneration", "stores")
OUTSIDE_ORIGIN, VEHICLES = "outside", "vehicles"
_WEATHER = {"wind": WIND_SPEED, "pv": IRRADIANCE}
# It becomes a file's name.
SiteName = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,31}$")]


class CityFile(Section):
    """The top of a city file."""

    name: Name
    """The report's title."""
    timezone: Zone = "UTC"
    """IANA zone of the profiles and the trips, and of times in data files that have no offset."""
    seed: int = Field(0, ge=0, le=2**32)
    """Of ties between neighbours, of `scatter`, and of the trips."""
    nodes: str | None = None
    """A CSV file of nodes, in place of `[grid]`."""
    centre_km: Point | None = None
    """From where the consumers' distances count; by default the middle."""
    scatter: Share = 0.0
    """Each node's load is changed at random by up to this share."""
    grid: Grid | None = None
    consumers: dict[Name, Consumers] = Field(default_factory=dict, max_length=MAX_ITEMS)
    carriers: dict[Carrier, CarrierNetwork] = Field(min_length=1)
    production: dict[Name, Production] = Field(default_factory=dict, max_length=MAX_ITEMS)
    converters: dict[Name, CityConverter] = Field(default_factory=dict, max_length=MAX_ITEMS)
    trigeneration: dict[Name, Trigeneration] = Field(default_factory=dict, max_length=MAX_ITEMS)
    stores: dict[Name, CityStore] = Field(default_factory=dict, max_length=MAX_ITEMS)
    vehicles: Vehicles | None = None
    hosting: Hosting = Field(default_factory=Hosting)
    sites: dict[SiteName, CitySite] = Field(default_factory=dict, max_length=MAX_ITEMS)
    data: dict[SeriesName, DataColumn] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _references_resolve(self) -> Self:
        if (self.grid is None) == (self.nodes is None):
            raise ValueError('give either a table [grid], or nodes = "nodes.csv"')
        for carrier, network in self.carriers.items():
            if self.grid is None and network.edges is None:
                raise ValueError(f'carriers.{carrier}: a node table needs lines; add edges = "lines.csv"')
            if carrier == "gas" and network.loss_share:
                raise ValueError("carriers.gas.loss_share: gas has no losses here; remove the key")
        taken = {OUTSIDE_ORIGIN, VEHICLES}
        for table in ITEM_TABLES:
            for name, item in getattr(self, table).items():
                if name in taken:
                    raise ValueError(f"{table}.{name}: this name is taken; choose another")
                taken.add(name)
                self._require(f"{table}.{name}", *_carriers_of(item))
        for carrier in self.carriers:
            serving = [c.load_share or 0.0 for c in self.converters.values() if c.gives == carrier]
            if sum(serving) > 1 + 1e-9:
                raise ValueError(f"converters: their load_share of {carrier} adds up to over 1; lower it")
        if self.vehicles is not None:
            self._require("vehicles", "electricity")
            _known("vehicles.homes", filter(None, [self.vehicles.homes]), self.consumers)
            _known("vehicles.workplaces", self.vehicles.workplaces, self.consumers)
        _known("hosting.production", self.hosting.production, self.production)
        if self.hosting.power_to_heat_mw:
            self._require("hosting", "electricity", "heat")
        for name, site in self.sites.items():
            self._require(f"sites.{name}", "electricity")
            _known(f"sites.{name}.holds", site.holds, self.items)
        return self

    def _require(self, where: str, *carriers: Carrier) -> None:
        for carrier in carriers:
            if carrier not in self.carriers:
                raise ValueError(f"{where}: it needs {carrier}; add a table [carriers.{carrier}]")

    @property
    def items(self) -> dict[str, Item]:
        return {name: item for table in ITEM_TABLES for name, item in getattr(self, table).items()}

    @property
    def series_needed(self) -> tuple[str, ...]:
        loads = (network.load_series for network in self.carriers.values())
        return tuple(dict.fromkeys(filter(None, [*loads, *map(series_of, self.production.values())])))


def series_of(production: Production) -> str | None:
    return production.series or _WEATHER.get(production.kind)


def _carriers_of(item: Item) -> tuple[Carrier, ...]:
    if isinstance(item, CityConverter):
        return item.takes, item.gives
    if isinstance(item, Trigeneration):
        cooling: tuple[Carrier, ...] = ("cooling",) if item.cooling_share else ()
        return "gas", "electricity", "heat", *cooling
    assert isinstance(item, Production | CityStore)
    return (item.carrier,)


def _known(where: str, names: Iterable[str], known: Mapping[str, object]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{where}: {name!r} is not defined; {suggest(name, known)}")


@dataclass(frozen=True)
class Nodes:
    names: Sequence[str]
    xy_km: Floats  # a row for each
    area_km2: Floats
    weights: Mapping[str, Floats] = field(default_factory=dict)  # of consumer classes, from a table

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def by_name(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    def find(self, place: Place, where: str) -> int:
        """A point belongs to the nearest node."""
        if isinstance(place, str):
            if place not in self.by_name:
                remedy = suggest(place, self.names) if len(self) <= 20 else f"one is {self.names[0]!r}"
                raise InputError(f"{where}: there is no node {place[:70]!r}; {remedy}")
            return self.by_name[place]
        sides_km = np.sqrt(self.area_km2)
        outside_km = abs(self.xy_km - place).max(axis=1) - sides_km / 2
        if outside_km[nearest := int(outside_km.argmin())] > sides_km[nearest] / 2:
            raise InputError(f"{where}: {list(place)} is outside the city; give a point in km within it")
        return nearest


@dataclass(frozen=True)
class Lines:
    """A carrier's network."""

    tree: Tree
    length_km: Floats
    rating_mw: Floats  # NaN where the reference run sets the channel


def lines_between(nodes: Nodes, parents: list[int]) -> Lines:
    tree = Tree(parents)
    length_km = np.hypot(*(nodes.xy_km - nodes.xy_km[parents]).T)
    length_km[tree.base] = 0.0
    return Lines(tree, length_km, np.full(len(nodes), np.nan))


@dataclass(frozen=True)
class City:
    file: CityFile
    nodes: Nodes
    networks: Mapping[Carrier, Lines]
    times_s: Floats  # each hour's start
    series: Mapping[str, Floats]
    measured_mw: Mapping[Carrier, Mapping[int, Floats]] = field(default_factory=dict)  # by node
