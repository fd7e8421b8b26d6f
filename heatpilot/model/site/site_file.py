"""The tables of a site file, and the checks that they fit together."""

from datetime import date, timedelta
from functools import cached_property
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import (
    BeforeValidator,
    Field,
    SerializeAsAny,
    ValidationInfo,
    field_validator,
    model_validator,
)

from heatpilot.model.assets.base import KINDS, MAIN_CONNECTION, MAIN_NETWORK, Asset
from heatpilot.model.assets.fuelled import Fuelled
from heatpilot.model.errors import suggest
from heatpilot.model.market.day_ahead import LEAST_HORIZON_S, Market, day_span_s
from heatpilot.model.market.parties import Documents
from heatpilot.model.market.providers import problem_in_assets, providers_of
from heatpilot.model.market.reserves import Reserve
from heatpilot.model.quantities import Conditions, Quantity
from heatpilot.model.series_names import (
    of_network,
)
from heatpilot.model.site.data_column import DataColumn, Zone
from heatpilot.model.site.feed import MAX_FEEDS, Feed
from heatpilot.model.site.field.devices import Device, Template
from heatpilot.model.site.forecast import Forecasting
from heatpilot.model.site.money.currency import Currency
from heatpilot.model.site.money.fuel import Fuel
from heatpilot.model.site.section import (
    AgeLimit,
    Duration,
    Name,
    Section,
    SeriesName,
)
from heatpilot.model.site.settings import Connection, Control, HeatNetwork, Objective
from heatpilot.model.time import DAY_S, HOUR_S

MAX_ASSETS = 1000
# It becomes part of series' names.
ReserveName = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,31}$")]


def _as_its_kind(table: Any) -> Asset:
    if isinstance(table, Asset):
        return table
    if not isinstance(table, dict) or not isinstance(table.get("kind"), str):
        kinds = ", ".join(KINDS.names())
        raise ValueError(f"an asset is a table with a kind; set kind to one of: {kinds}")
    return KINDS[table["kind"]].model_validate(table)


class ModelledLoadNetwork(HeatNetwork):
    """Its `load_series` is a derived condition: the site file's load plus its customers' modelled demand."""

    given: HeatNetwork
    customers: tuple[Asset, ...]

    @property
    def metered(self) -> HeatNetwork:
        return self.given

    def series_needed(self) -> tuple[str, ...]:
        given = self.given.series_needed()[0 if self.given.load_share else 1 :]
        return (*given, *(name for customer in self.customers for name in customer.series_needed()))

    def load_mw(self, series: Conditions) -> Quantity | None:
        others_mw = self.given.load_mw(series) if self.given.load_share else 0.0
        known_mw = [mw for asset in self.customers if (mw := asset.modelled_load_mw(series)) is not None]
        return None if others_mw is None or len(known_mw) < len(self.customers) else others_mw + sum(known_mw)


class SiteFile(Section):
    """The tables as they are written. `Site` adds what follows from them."""

    name: Name
    """The site's level in MQTT topics."""
    timezone: Zone = "UTC"
    """IANA zone for reports, and for times in data files that have no offset."""
    currency: str = Field("EUR", pattern=r"^[A-Z]{3}$")
    """The [money](../how-to/describe-a-plant.md#use-your-own-currency) of its pages and reports, such as
    `DKK`. Any key with `eur` may use it.
    """
    eur_rate: float = Field(1.0, ge=0.001, le=1e5)
    """Units of that currency to the euro. A rate over four times off the usual one is refused."""
    control: Control = Field(default_factory=Control)
    objective: Objective = Field(default_factory=Objective)
    forecast: Forecasting = Field(default_factory=Forecasting)
    market: Market = Field(default_factory=Market)
    reserves: dict[ReserveName, Reserve] = Field(default_factory=dict, max_length=16)
    documents: Documents = Field(default_factory=Documents)
    electricity: Connection = Field(default_factory=Connection)
    connections: dict[Name, Connection] = Field(default_factory=dict)
    networks: dict[Name, HeatNetwork] = Field(default_factory=dict)
    fuels: dict[Name, Fuel] = Field(default_factory=dict, max_length=MAX_ASSETS)
    frozen_after: dict[SeriesName, Duration] = Field(default_factory=dict)
    """For a telemetry value such as `supply_c`, how long it may stay the same before it is refused."""
    stale_after: dict[SeriesName, AgeLimit] = Field(default_factory=dict)
    """For a telemetry value such as `outdoor_c`, the age at which it is no longer trusted."""
    assets: dict[Name, Annotated[SerializeAsAny[Asset], BeforeValidator(_as_its_kind)]] = Field(
        min_length=1, max_length=MAX_ASSETS
    )
    feeds: dict[Name, Feed] = Field(default_factory=dict, max_length=MAX_FEEDS)
    data: dict[SeriesName, DataColumn] = Field(default_factory=dict)
    devices: dict[Name, Device] = Field(default_factory=dict)
    templates: dict[Name, Template] = Field(default_factory=dict, max_length=MAX_ASSETS)

    @field_validator("reserves")
    @classmethod
    def _in_area(cls, reserves: dict[str, Reserve], info: ValidationInfo) -> dict[str, Reserve]:
        area = info.data.get("market", Market()).bidding_zone
        return {name: reserve.sold_in(area, name) for name, reserve in reserves.items()}

    @field_validator("assets")
    @classmethod
    def _with_fuels(cls, assets: dict[str, Asset], info: ValidationInfo) -> dict[str, Asset]:
        fuels = info.data.get("fuels", {})
        return {n: a.burning(fuels) if isinstance(a, Fuelled) and a.fuel else a for n, a in assets.items()}

    @model_validator(mode="after")
    def _references_resolve(self) -> Self:
        self.documents.check_against(self.market, self.reserves)
        if MAIN_CONNECTION in self.connections:
            raise ValueError(f"connections.{MAIN_CONNECTION}: that is [electricity]; move the keys there")
        for name, asset in self.assets.items():
            if isinstance(asset, Fuelled) and asset.fuel is not None and asset.fuel not in self.fuels:
                remedy = suggest(asset.fuel, self.fuels) if self.fuels else f"add [fuels.{asset.fuel}]"
                raise ValueError(f"assets.{name}.fuel: {asset.fuel!r} is not defined; {remedy}")
        networks = self.networks or [MAIN_NETWORK]
        for name, asset in self.assets.items():
            if asset.connection not in self.grid_connections:
                remedy = suggest(asset.connection, self.grid_connections)
                raise ValueError(f"assets.{name}.connection: {asset.connection!r} is not defined; {remedy}")
            for network in _networks_of(asset):
                if network not in networks:
                    remedy = suggest(network, networks)
                    key = "network" if network == asset.network else "source"
                    raise ValueError(f"assets.{name}.{key}: {network!r} is not defined; {remedy}")
            if problem := asset.problem_in(self) or asset.problem_in_dates(self.zone):
                raise ValueError(f"assets.{name}.{problem}")
        if self.objective.kind == "cash_flow" and not any(t.sales_eur_mwh for t in self.networks.values()):
            raise ValueError(
                "objective.kind: cash_flow needs a heat price; set sales_eur_mwh in [networks.main]"
            )
        control = self.control
        for name, connection in self.grid_connections.items():
            if problem := connection.problem_with(control.step_s):
                where = "electricity" if name == MAIN_CONNECTION else f"connections.{name}"
                raise ValueError(f"{where}.{problem}")
        if self.market.has_position and (control.horizon_s < LEAST_HORIZON_S or HOUR_S % control.step_s):
            raise ValueError(
                "market.imbalance: a bid needs a plan of the whole next day; "
                'in [control], set horizon = "48h" and a step that divides an hour'
            )
        for name, reserve in self.reserves.items():
            if control.horizon_s < 2 * DAY_S or HOUR_S % control.step_s:
                raise ValueError(
                    f"reserves.{name}: an offer needs a plan of the whole next day; "
                    'in [control], set horizon = "48h" and a step that divides an hour'
                )
            if problem := problem_in_assets(reserve, self.assets):
                raise ValueError(f"reserves.{name}.assets: {problem}")
        for name, table in self.networks.items():
            serving = [key for key, asset in self.assets.items() if name in _networks_of(asset)]
            for unit in set(table.balancing_units) - set(serving):
                remedy = suggest(unit, serving)
                raise ValueError(f"networks.{name}.balancing_units: {unit!r} does not serve it; {remedy}")
        return self

    @cached_property
    def equal_steps_s(self) -> float:
        """How far a plan's steps must be equal, whatever `fine_horizon` says."""
        return max(
            self.trading_reach_s if self.market.has_position or self.reserves else 0.0,
            *(asset.equal_steps_s for asset in self.assets.values()),
            *(c.peak_window_s * bool(c.peak_eur_mw) for c in self.grid_connections.values()),
        )

    @property
    def trading_reach_s(self) -> float:
        """From the earliest bid or offer to the end of the longest delivery day."""
        ahead_s = []
        markets: list[Market | Reserve] = [self.market, *self.reserves.values()]
        for market in markets:
            # Gates move where the rules change. The latest built-in ones are the earliest.
            days = [change.first_day - timedelta(days=back) for change in market.rules for back in (0, 1)]
            days += [date(2100, 1, 1), date(2100, 7, 1)]
            ahead_s += [day_span_s(day)[0] - market.gate_closure_s(day) for day in days]
        return max(self.market.bid_lead_s, self.control.step_s) + max(ahead_s) + DAY_S + HOUR_S

    @cached_property
    def providers(self) -> dict[str, list[str]]:
        """Each reserve's assets, without its stores of heat."""
        return {name: providers_of(reserve, self.assets) for name, reserve in self.reserves.items()}

    @cached_property
    def money(self) -> Currency:
        return Currency(self.currency, self.eur_rate)

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def grid_connections(self) -> dict[str, Connection]:
        return {MAIN_CONNECTION: self.electricity, **self.connections}

    @cached_property
    def heat_networks(self) -> dict[str, HeatNetwork]:
        """Empty for a site whose assets serve no heat network."""
        if not self.networks and not any(asset.serves_heat for asset in self.assets.values()):
            return {}
        tables = dict(self.networks) or {MAIN_NETWORK: HeatNetwork()}
        for name, table in tables.items():
            own = (a for a in self.assets.values() if a.network == name and a.part_of_load == "modelled")
            if customers := tuple(own):
                keys: Any = dict(table) | {"load_series": of_network(name, "load_mw"), "load_share": 1.0}
                tables[name] = ModelledLoadNetwork.model_construct(**keys, given=table, customers=customers)
        return tables


def _networks_of(asset: Asset) -> list[str]:
    return [network for actuator in asset.actuators({}) for network, _ in actuator.heat_per_unit]
