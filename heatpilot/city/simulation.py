"""Runs a city hour by hour, against the channels of the city as it is."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from heatpilot.city import nodes as storage
from heatpilot.city.balance import Balance, Rows, Tracer, add_losses, count, count_origins, empty_run
from heatpilot.city.nodes import (
    AHEAD_H,
    Balances,
    Cars,
    Loads,
    relief_mw,
    serve_load,
    take_overflow,
    trigenerate,
)
from heatpilot.model.assets.renewable import Pv, Wind
from heatpilot.model.city.city import City, series_of
from heatpilot.model.city.findings import NEGLIGIBLE_MW, CarrierRun, Channels, CityRun, Exchange, Hosted
from heatpilot.model.city.tables import (
    CARRIERS,
    Carrier,
    CityConverter,
    CityStore,
    Item,
    Production,
    Trigeneration,
)
from heatpilot.model.quantities import Floats

BLOCK_H = 336


def output_share(production: Production, city: City) -> Floats:
    """Of its capacity, in each hour."""
    if (name := series_of(production)) is None:
        return np.ones(len(city.times_s))
    values = city.series[name]
    if production.series is not None:
        return (values / (production.series_capacity_mw or values.max() or 1.0)).clip(0.0, 1.0)
    kind = Wind if production.kind == "wind" else Pv
    return np.asarray(kind(kind=production.kind, capacity_mw=1.0).potential_mw({name: values}))


def placed(name: str, item: Item, city: City, loads: Loads) -> tuple[Rows, Floats]:
    """The item's nodes, and the share of it at each."""
    nodes = np.arange(len(city.nodes))
    if item.at is not None:
        nodes = np.array(list({city.nodes.find(place, f"{name}.at"): None for place in item.at}))
    area_km2, load_mw = (
        city.nodes.area_km2[nodes],
        loads.mean_mw(getattr(item, "carrier", "electricity"))[nodes],
    )
    by_area = area_km2 / area_km2.sum()
    by_load = load_mw / load_mw.sum() if load_mw.sum() > 0 else by_area
    return nodes, item.spread * by_load + (1 - item.spread) * by_area


class Operation:
    """One pass over the period, with these items."""

    def __init__(
        self,
        city: City,
        loads: Loads,
        channels: Mapping[Carrier, Channels],
        items: Mapping[str, Item],
        *,
        with_vehicles: bool = True,
    ) -> None:
        self._city, self._loads, self._channels, self._items = city, loads, channels, items
        self._places = {name: placed(name, item, city, loads) for name, item in items.items()}
        self._shares = {
            n: output_share(item, city) for n, item in items.items() if isinstance(item, Production)
        }
        self._levels_mwh: dict[str, Floats] = {}
        self.wasted_mwh = dict.fromkeys(city.networks, 0.0)
        self.cars = None
        if with_vehicles and city.file.vehicles is not None:
            self.cars = Cars(city.file.vehicles, city.nodes, loads.weights, loads.week_hours, city.file.seed)

    def blocks(self) -> Iterator[tuple[slice, Balances]]:
        total = len(self._city.times_s)
        for start in range(0, total, BLOCK_H):
            hours = min(BLOCK_H, total - start)
            balances = self._balances(slice(start, start + hours + (AHEAD_H if self.cars else 0)), hours)
            for balance in balances.values() if self.cars else ():
                balance.cut(hours)
            yield slice(start, start + hours), balances

    def _balances(self, span: slice, hours: int) -> Balances:
        balances = {
            carrier: Balance(lines.tree, self._channels[carrier], self._loads.of(carrier, span))
            for carrier, lines in self._city.networks.items()
        }
        converters = {name: item for name, item in self._items.items() if isinstance(item, CityConverter)}
        for name, item in self._items.items():
            nodes, shares = self._places[name]
            if isinstance(item, Production):
                balances[item.carrier].add(
                    name, nodes, np.outer(item.capacity_mw * shares, self._shares[name][span])
                )
            elif isinstance(item, Trigeneration):
                trigenerate(name, item, nodes, shares, balances)
        # Cooling first, since an absorption chiller adds to the heat load, and so on.
        for carrier in reversed(CARRIERS):
            if serving := {
                n: c for n, c in converters.items() if c.gives == carrier and c.load_share is not None
            }:
                lacking_mw = np.maximum(-balances[carrier].net_mw, 0.0)
                for name, converter in serving.items():
                    serve_load(name, converter, self._places[name][0], lacking_mw, balances)
        for carrier in CARRIERS:
            for name, item in self._items.items():
                if isinstance(item, CityStore) and item.carrier == carrier:
                    self._store(name, item, balances[carrier], hours)
            if self.cars is not None and carrier == "electricity":
                self.cars.charge(balances[carrier], span, hours)
            for name, converter in converters.items():
                if converter.takes == carrier and converter.load_share is None:
                    take_overflow(name, converter, self._places[name][0], balances)
        return balances

    def _store(self, name: str, store: CityStore, balance: Balance, hours: int) -> None:
        nodes, shares = self._places[name]
        level_mwh = self._levels_mwh.get(name, 0.0 * shares)
        stored = storage.operate(store, store.capacity_mwh * shares, level_mwh, balance.net_mw[nodes])
        self._levels_mwh[name] = stored.level_mwh[:, hours - 1]
        self.wasted_mwh[store.carrier] += float(stored.wasted_mwh[:, :hours].sum())
        balance.add(name, nodes, stored.given_mw)


_PRECISION = 1e-3
_MOST_MW = 1e8


class CitySimulation:
    def __init__(self, city: City, channels: Mapping[Carrier, Channels] | None = None) -> None:
        """`channels` are those of another period, such as the whole year."""
        self.city, self.loads = city, Loads(city)
        self.items = city.file.items
        unlimited = np.full(len(city.nodes), math.inf)
        self.channels = dict.fromkeys(city.networks, Channels(unlimited, unlimited))
        existing = {name: item for name, item in self.items.items() if item.existing}
        self.reference = self._count(self.operation(existing, with_vehicles=False), traced=False)
        self.channels = dict(channels or {carrier: self._channels(carrier) for carrier in city.networks})

    def operation(self, items: Mapping[str, Item], *, with_vehicles: bool = True) -> Operation:
        return Operation(self.city, self.loads, self.channels, items, with_vehicles=with_vehicles)

    def run(self, items: Mapping[str, Item] | None = None) -> CityRun:
        operation = self.operation(self.items if items is None else items)
        runs = self._count(operation, traced=True)
        for carrier, run in runs.items():
            run.wasted_mwh = operation.wasted_mwh[carrier]
            table, lines = self.city.file.carriers[carrier], self.city.networks[carrier]
            add_losses(run, self.reference[carrier], carrier, table, lines)
        return CityRun(self.city, runs, operation.cars.driving if operation.cars else None)

    def answer(self, traced: Collection[int] = ()) -> CityRun:
        """The run, with all that the file's `[hosting]` and `[sites]` ask, and these nodes' exchanges."""
        file = self.city.file
        hosting = file.hosting
        return replace(
            self.run(),
            hosted={name: Hosted(self.more_mw(name), self.largest_mw(name)) for name in hosting.production},
            relief_mwh=self.relief_mwh(hosting.power_to_heat_mw, hosting.cop)
            if hosting.power_to_heat_mw
            else None,
            traced=self.exchanges(traced) if traced else {},
            limits_mw={name: self.limits_mw(name) for name in file.sites},
        )

    def more_mw(self, name: str) -> Floats:
        """For each node: how much more of this production adds no overflow, with all else unchanged."""
        production = self.city.file.production[name]
        share, by_line_mw = output_share(production, self.city), np.full(len(self.city.nodes), math.inf)
        for hours, balances in self.operation(self.items).blocks():
            if (giving := share[hours] > 0).any():
                room_mw = balances[production.carrier].export_room_mw()[:, giving]
                by_line_mw = np.minimum(by_line_mw, (room_mw / share[hours][giving]).min(axis=1))
        return self.city.networks[production.carrier].tree.on_the_way(np.minimum, by_line_mw)

    def largest_mw(self, name: str, items: Mapping[str, Item] | None = None) -> float:
        """The largest capacity of this production at which no line overflows more than without it."""
        others, production = self.items if items is None else items, self.city.file.production[name]

        def stuck_mw(capacity_mw: float) -> Iterator[Floats]:
            sized = {**others, name: others[name].model_copy(update={"capacity_mw": capacity_mw})}
            for _, balances in self.operation(sized).blocks():
                yield balances[production.carrier].stuck_mw().sum(axis=0)

        without = list(stuck_mw(0.0))

        def fits(capacity_mw: float) -> bool:
            pairs = zip(stuck_mw(capacity_mw), without, strict=True)
            return all((now <= before + NEGLIGIBLE_MW).all() for now, before in pairs)

        return largest(fits, production.capacity_mw or 1.0)

    def relief_mwh(self, input_mw: float, cop: float) -> Floats:
        total_mwh = np.zeros(len(self.city.nodes))
        for _, balances in self.operation(self.items).blocks():
            total_mwh += relief_mw(balances["electricity"], balances["heat"], input_mw, cop).sum(axis=1)
        return total_mwh

    def exchanges(self, nodes: Collection[int]) -> dict[tuple[int, Carrier], Exchange]:
        sums = {
            (node, c): np.zeros((2, len(self.city.nodes) + 1)) for node in nodes for c in self.city.networks
        }
        for _, balances in self.operation(self.items).blocks():
            for carrier, balance in balances.items():
                tracer = Tracer(balance)
                for node in nodes:
                    sums[node, carrier] += tracer.exchange(node)
        return {key: Exchange(*mwh / len(self.city.times_s)) for key, mwh in sums.items()}

    def limits_mw(self, name: str) -> tuple[Floats, Floats]:
        """What the site may import and export in each hour: the least room on its way to the outside."""
        site = self.city.file.sites[name]
        way = self.city.networks["electricity"].tree.upstream(
            self.city.nodes.find(site.at, f"sites.{name}.at")
        )
        import_mw, export_mw = np.zeros((2, len(self.city.times_s)))
        others = {key: item for key, item in self.items.items() if key not in site.holds}
        for hours, balances in self.operation(others).blocks():
            import_mw[hours] = balances["electricity"].import_room_mw()[way].min(axis=0)
            export_mw[hours] = balances["electricity"].export_room_mw()[way].min(axis=0)
        return import_mw, export_mw

    def _count(self, operation: Operation, *, traced: bool) -> dict[Carrier, CarrierRun]:
        runs = {
            carrier: empty_run(self.channels[carrier], len(self.city.times_s)) for carrier in self.channels
        }
        for hours, balances in operation.blocks():
            for carrier, balance in balances.items():
                count(runs[carrier], self.city.networks[carrier], hours, balance)
                if traced:
                    count_origins(runs[carrier], balance)
        return runs

    def _channels(self, carrier: Carrier) -> Channels:
        table, lines = self.city.file.carriers[carrier], self.city.networks[carrier]
        usual_mw = table.headroom * self.reference[carrier].peak_mw if table.limited else math.inf
        outward_mw = np.where(np.isnan(lines.rating_mw), usual_mw, lines.rating_mw)
        inward_mw = outward_mw.copy()
        if table.export_mw is not None or carrier != "electricity":
            inward_mw[lines.tree.base] = table.export_mw or 0.0
        return Channels(outward_mw, inward_mw)


def largest(fits: Callable[[float], bool], guess_mw: float) -> float:
    """By bisection, to a thousandth or a kW. Infinite if any size fits."""
    low, high = 0.0, guess_mw
    while fits(high):
        low, high = high, 4 * high
        if low > _MOST_MW:
            return math.inf
    while high - low > _PRECISION * max(high, 1.0):
        middle = (low + high) / 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low
