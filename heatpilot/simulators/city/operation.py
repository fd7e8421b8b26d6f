"""Runs a city hour by hour, a fortnight at a time, so that memory does not grow with the period."""

from collections.abc import Iterator, Mapping

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.assets.pv import Pv
from heatpilot.model.assets.wind import Wind
from heatpilot.model.city.city import City, series_of
from heatpilot.model.city.findings import Channels
from heatpilot.model.city.tables import CARRIERS, Carrier, Converter, Item, Production, Store, Trigeneration
from heatpilot.simulators.city import storage
from heatpilot.simulators.city.balance import Balance, Rows
from heatpilot.simulators.city.conversion import Balances, serve_load, take_overflow, trigenerate
from heatpilot.simulators.city.loads import Loads
from heatpilot.simulators.city.vehicles import AHEAD_H, Cars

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
        converters = {name: item for name, item in self._items.items() if isinstance(item, Converter)}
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
                if isinstance(item, Store) and item.carrier == carrier:
                    self._store(name, item, balances[carrier], hours)
            if self.cars is not None and carrier == "electricity":
                self.cars.charge(balances[carrier], span, hours)
            for name, converter in converters.items():
                if converter.takes == carrier and converter.load_share is None:
                    take_overflow(name, converter, self._places[name][0], balances)
        return balances

    def _store(self, name: str, store: Store, balance: Balance, hours: int) -> None:
        nodes, shares = self._places[name]
        level_mwh = self._levels_mwh.get(name, 0.0 * shares)
        stored = storage.operate(store, store.capacity_mwh * shares, level_mwh, balance.net_mw[nodes])
        self._levels_mwh[name] = stored.level_mwh[:, hours - 1]
        self.wasted_mwh[store.carrier] += float(stored.wasted_mwh[:, :hours].sum())
        balance.add(name, nodes, stored.given_mw)
