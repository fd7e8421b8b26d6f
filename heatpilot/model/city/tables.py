"""The tables of a city file."""

from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from heatpilot.model.site.section import Name, NonNegative, Positive, Section, SeriesName, Share

Carrier = Literal["electricity", "gas", "heat", "cooling"]
# Overflow is converted only into a later one.
CARRIERS: tuple[Carrier, ...] = get_args(Carrier)
MAX_NODES = 40_000

Km = Annotated[float, Field(ge=-1e5, le=1e5)]
Point = Annotated[list[Km], Field(min_length=2, max_length=2)]
Efficiency = Annotated[float, Field(gt=0, le=1)]


def _place(value: object) -> str | tuple[float, float]:
    if isinstance(value, str) or type(value) is int:
        return str(value)
    if isinstance(value, list | tuple) and len(value) == 2 and all(type(km) in (int, float) for km in value):
        return float(value[0]), float(value[1])
    raise ValueError('write a node\'s name, such as "23", or a point in km, such as [2.5, 0.5]')


def _places(value: object) -> list[object]:
    is_point = isinstance(value, list) and len(value) == 2 and all(type(km) in (int, float) for km in value)
    return value if isinstance(value, list) and not is_point else [value]


Place = Annotated[str | tuple[float, float], BeforeValidator(_place)]
Places = Annotated[list[Place], BeforeValidator(_places), Field(min_length=1, max_length=MAX_NODES)]


class Split(Section):
    """`[[grid.split]]`: a node that is divided into subnodes."""

    at: Point
    """A point in it, in km."""
    into: int = Field(ge=2, le=100)
    """Subnodes along each side."""


class Grid(Section):
    """`[grid]`: square nodes, numbered from 1 at the south-west corner, northwards first."""

    columns: int = Field(ge=1, le=MAX_NODES)
    """Nodes from west to east."""
    rows: int = Field(ge=1, le=MAX_NODES)
    """Nodes from south to north."""
    node_km: float = Field(1.0, ge=0.001, le=1000)
    """A node's side."""
    split: list[Split] = Field(default_factory=list, max_length=100)

    @model_validator(mode="after")
    def _is_not_too_large(self) -> Self:
        if (count := self.columns * self.rows + sum(s.into**2 - 1 for s in self.split)) > MAX_NODES:
            raise ValueError(f"columns and rows give {count} nodes; the limit is {MAX_NODES}")
        return self


class Consumers(Section):
    """`[consumers.NAME]`: a class of consumers, with the density d·exp(-width·(r - ring)²) + floor."""

    density_mw_km2: NonNegative = 1.0
    """Its highest density. A column of this name in the node table replaces the whole formula."""
    width_per_km2: NonNegative = 0.0
    """How fast the density falls."""
    ring_km: NonNegative = 0.0
    """The distance from the centre at which it is highest."""
    floor_mw_km2: NonNegative = 0.0
    """Added everywhere."""
    profile: Annotated[list[NonNegative], Field(max_length=168)] = Field(default_factory=list)
    """Relative load in the 24 local hours of a day, or the 168 of a week from Monday. By default flat."""
    weekend: NonNegative = 1.0
    """The factor on Saturday and Sunday."""

    @model_validator(mode="after")
    def _profile_fits(self) -> Self:
        if len(self.profile) not in (0, 24, 168) or (self.profile and not any(self.profile)):
            raise ValueError(f"profile has {len(self.profile)} values; give 24 or 168, not all zero")
        return self


class CarrierNetwork(Section):
    """`[carriers.NAME]`: the load and the network of electricity, gas, heat or cooling."""

    base: Place
    """Where it joins the outside: a node's name, or a point in km."""
    rule: Literal["second_closest", "closest"] = "second_closest"
    """To which neighbour a node of a grid is joined, by distance from the base."""
    edges: str | None = None
    """A CSV file of its lines, in place of the rule."""
    load_series: SeriesName | None = None
    """The series of the whole city's load, which is shared among the nodes."""
    mean_mw: Positive | None = None
    """Scales that series to this mean."""
    node_loads: str | None = None
    """A data file with a column for each measured node. The other nodes share what is left of the series."""
    headroom: float = Field(1.0, ge=1, le=1000)
    """A line without a rating carries this many times its peak in the city as it is."""
    export_mw: NonNegative | None = None
    """What the outside can take: by default the base's channel for electricity, and nothing of the others."""
    limited: bool = True
    """If not, its lines carry any flow."""
    loss_share: float = Field(0.0, ge=0, le=0.5)
    """Losses of the city as it is, over the energy that the network delivers. Gas has none."""
    loss_floor_share: Share = 0.3
    """For heat: below this share of the peak flow, losses stay constant."""


class Item(Section):
    """What stands somewhere in the city."""

    at: Places | None = None
    """A node's name, a point in km, or a list of them. By default everywhere."""
    spread: Share = 1.0
    """How it is shared among those nodes: from 0, by area, to 1, by their load."""
    existing: bool = False
    """Whether it is part of the city as it is, which sets the channels."""


class Production(Item):
    """`[production.NAME]`: wind, PV, or any other local source."""

    kind: Literal["wind", "pv", "series", "constant"]
    """`wind` and `pv` follow the weather as the site's kinds do by default."""
    capacity_mw: NonNegative
    """Rated output, of all its nodes together."""
    carrier: Carrier = "electricity"
    """What it gives."""
    series: SeriesName | None = None
    """Its output, in place of the weather."""
    series_capacity_mw: Positive | None = None
    """The capacity that the series was measured on; by default its highest value."""

    @model_validator(mode="after")
    def _has_its_series(self) -> Self:
        if self.kind == "series" and self.series is None:
            raise ValueError('kind is "series", so name one: series = "wind_mw"')
        return self


CONVERSIONS: dict[str, tuple[Carrier, Carrier, float]] = {
    "electric_boiler": ("electricity", "heat", 1.0),
    "heat_pump": ("electricity", "heat", 3.0),
    "electric_chiller": ("electricity", "cooling", 3.0),
    "electrolyser": ("electricity", "gas", 0.7),
    "gas_boiler": ("gas", "heat", 1.0),
    "gas_chiller": ("gas", "cooling", 0.7),
    "absorption_chiller": ("heat", "cooling", 0.7),
}


class CityConverter(Item):
    """`[converters.NAME]`: turns one carrier into another."""

    kind: Literal[
        "electric_boiler", "heat_pump", "electric_chiller", "electrolyser",
        "gas_boiler", "gas_chiller", "absorption_chiller",
    ]  # fmt: skip
    """What it takes and gives."""
    cop: float | None = Field(None, ge=0.05, le=20)
    """Output over input. By default 1 for boilers, 3 for heat pumps and electric chillers, or else 0.7."""
    load_share: Share | None = None
    """The share of its nodes' load that it serves. Without this key it takes what would overflow."""
    input_mw: NonNegative | None = None
    """The most that it takes in all."""
    downstream: bool = False
    """Whether overflow is converted beyond its nodes too."""

    @model_validator(mode="after")
    def _follows_one_thing(self) -> Self:
        if self.load_share is None and self.existing:
            raise ValueError("existing needs load_share, since the city as it is has no overflow")
        if self.load_share is None and self.at is None:
            raise ValueError("say where it takes overflow, with at = ..., or give it a load_share")
        if self.load_share is not None and self.downstream:
            raise ValueError("downstream is for overflow; remove it or load_share")
        return self

    @property
    def takes(self) -> Carrier:
        return CONVERSIONS[self.kind][0]

    @property
    def gives(self) -> Carrier:
        return CONVERSIONS[self.kind][1]

    @property
    def yield_(self) -> float:
        return self.cop or CONVERSIONS[self.kind][2]


class Trigeneration(Item):
    """`[trigeneration.NAME]`: makes electricity and heat from gas, and cooling from some of the heat."""

    electric_efficiency: Efficiency = 0.4
    """Electricity over gas."""
    heat_efficiency: Efficiency = 0.4
    """Heat over gas."""
    cooling_cop: float = Field(0.7, ge=0.05, le=20)
    """Cooling over heat."""
    heat_share: Share = 0.0
    """The share of its nodes' heat load that it serves."""
    cooling_share: Share = 0.0
    """Likewise for cooling."""
    electric_mw: NonNegative = 0.0
    """Output that runs all the time, on top of that."""

    @model_validator(mode="after")
    def _makes_no_energy(self) -> Self:
        if self.electric_efficiency + self.heat_efficiency > 1:
            raise ValueError("electric_efficiency and heat_efficiency add up to over 1; lower one")
        return self


class CityStore(Item):
    """`[stores.NAME]`: takes its node's surplus and covers its node's deficit. It begins empty."""

    carrier: Carrier = "electricity"
    """What it holds."""
    capacity_mwh: NonNegative
    """Of all its nodes together."""
    retention: Efficiency = 1.0
    """The share that is left after an hour."""
    charge_efficiency: Efficiency = 1.0
    """Stored over taken."""
    discharge_efficiency: Efficiency = 1.0
    """Given over withdrawn."""
    charge_share: Efficiency = 1.0
    """The share of its free room that it may fill in an hour. Below 1 it is a limited store."""
    discharge_share: Efficiency = 1.0
    """The share of its content that it may use in an hour."""


class Vehicles(Section):
    """`[vehicles]`: plug-in hybrids on synthetic trips. What their batteries lack, they drive on fuel."""

    count: int = Field(ge=1, le=100_000_000)
    """How many."""
    battery_kwh: float = Field(10.0, gt=0, le=1000)
    """Of each."""
    charger_kw: float = Field(3.7, gt=0, le=1000)
    """Wherever it is parked."""
    kwh_per_km: float = Field(0.2, gt=0, le=10)
    """What driving takes."""
    homes: Name | None = None
    """The consumer class by whose density they live. By default all classes."""
    workplaces: list[Name] = Field(default_factory=list, max_length=100)
    """The classes by whose density they work."""
    charging: Literal["smart", "peak", "at_once"] = "smart"
    """`smart` keeps room for the next two days' overflow. `peak` spends that room on its highest hours."""


class Hosting(Section):
    """`[hosting]`: the planner's questions."""

    production: list[Name] = Field(default_factory=list, max_length=8)
    """For each of these, how much more of its kind fits at every node, and how large it can be itself."""
    power_to_heat_mw: Positive | None = None
    """The input of a boiler or heat pump for which to rank the nodes."""
    cop: float = Field(1.0, ge=0.05, le=20)
    """Its heat over its electricity."""


class CitySite(Section):
    """`[sites.NAME]`: a controlled site, for whose grid connection limits are written."""

    at: Place
    """Its node."""
    holds: list[Name] = Field(default_factory=list, max_length=100)
    """The production, converters and stores of this file that lie behind its meter."""
