"""What happens at a city's nodes: loads, conversion between carriers, stores and vehicles."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from heatpilot.city.balance import Balance, Rows
from heatpilot.model.city.city import VEHICLES, City, Nodes
from heatpilot.model.city.findings import NEGLIGIBLE_MW, Driving
from heatpilot.model.city.tables import Carrier, CityConverter, CityStore, Consumers, Trigeneration, Vehicles
from heatpilot.model.errors import InputError
from heatpilot.model.quantities import Floats

WEEK_H = 168
_WEEKDAYS_H = 120


def density_mw_km2(consumers: Consumers, distance_km: Floats) -> Floats:
    peak = np.exp(-consumers.width_per_km2 * (distance_km - consumers.ring_km) ** 2)
    return consumers.density_mw_km2 * peak + consumers.floor_mw_km2


def week_profile(consumers: Consumers) -> Floats:
    """With a mean of 1."""
    profile = np.resize(np.array(consumers.profile or [1.0]), WEEK_H)
    profile[_WEEKDAYS_H:] *= consumers.weekend
    scaled: Floats = profile / (profile.mean() or 1.0)
    return scaled


class Loads:
    def __init__(self, city: City) -> None:
        self._city, file, nodes = city, city.file, city.nodes
        classes = file.consumers or {"all": Consumers()}
        middle_km = (nodes.xy_km.min(axis=0) + nodes.xy_km.max(axis=0)) / 2
        distance_km = np.hypot(*(nodes.xy_km - (file.centre_km or middle_km)).T)
        factors = np.random.default_rng([file.seed, 1]).uniform(
            1 - file.scatter, 1 + file.scatter, len(nodes)
        )
        self.weights = {
            name: factors * nodes.weights.get(name, density_mw_km2(table, distance_km) * nodes.area_km2)
            for name, table in classes.items()
        }
        zone = ZoneInfo(file.timezone)
        local = (datetime.fromtimestamp(time_s, zone) for time_s in city.times_s.tolist())
        self.week_hours = np.array([24 * time.weekday() + time.hour for time in local])
        # The trace keeps an hour in which every profile is zero from dividing by it.
        self._profiles = np.array([week_profile(c) for c in classes.values()])[:, self.week_hours] + 1e-12
        self._shared = {carrier: self._share_out(carrier) for carrier in file.carriers}

    def _share_out(self, carrier: Carrier) -> tuple[Floats, Floats]:
        """Two factors of what is not measured: by node and class, and by class and hour."""
        network, measured = self._city.file.carriers[carrier], self._city.measured_mw.get(carrier, {})
        weights = np.column_stack(list(self.weights.values()))
        weights[list(measured)] = 0.0
        if network.load_series is None or len(measured) == len(weights):
            return weights, 0.0 * self._profiles
        if not weights.any():
            raise InputError("consumers: no node has any; check their densities, and centre_km")
        load_mw = self._city.series[network.load_series]
        if network.mean_mw is not None:
            if load_mw.mean() <= 0:
                raise InputError(
                    f"carriers.{carrier}.mean_mw: {network.load_series} is zero; give other data"
                )
            load_mw = load_mw * network.mean_mw / load_mw.mean()
        rest_mw = np.maximum(load_mw - sum(measured.values()), 0.0)
        return weights, self._profiles * rest_mw / (weights.sum(axis=0) @ self._profiles)

    def of(self, carrier: Carrier, hours: slice) -> Floats:
        weights, hourly = self._shared[carrier]
        load_mw = weights @ hourly[:, hours]
        for node, values in self._city.measured_mw.get(carrier, {}).items():
            load_mw[node] = values[hours]
        return load_mw

    def mean_mw(self, carrier: Carrier) -> Floats:
        weights, hourly = self._shared[carrier]
        mean_mw: Floats = weights @ hourly.mean(axis=1)
        for node, values in self._city.measured_mw.get(carrier, {}).items():
            mean_mw[node] = values.mean()
        return mean_mw


Balances = Mapping[Carrier, Balance]


def trigenerate(name: str, plant: Trigeneration, nodes: Rows, shares: Floats, balances: Balances) -> None:
    steady_mw = shares[:, None] * plant.electric_mw * plant.heat_efficiency / plant.electric_efficiency
    made_mw = heat_mw = plant.heat_share * balances["heat"].load_mw[nodes] + steady_mw
    if plant.cooling_share:
        cooling_mw = plant.cooling_share * balances["cooling"].load_mw[nodes]
        balances["cooling"].add(name, nodes, cooling_mw)
        made_mw = heat_mw + cooling_mw / plant.cooling_cop
    gas_mw = made_mw / plant.heat_efficiency
    balances["heat"].add(name, nodes, heat_mw)
    balances["gas"].add(name, nodes, -gas_mw)
    balances["electricity"].add(name, nodes, gas_mw * plant.electric_efficiency)


def serve_load(
    name: str, converter: CityConverter, nodes: Rows, lacking_mw: Floats, balances: Balances
) -> None:
    """`lacking_mw` is the load that local production leaves."""
    taken_mw = (converter.load_share or 0.0) * lacking_mw[nodes] / converter.yield_
    if converter.input_mw is not None:
        taken_mw *= converter.input_mw / np.maximum(taken_mw.sum(axis=0), converter.input_mw or 1.0)
    _book(name, converter, nodes, taken_mw, balances)


def take_overflow(name: str, converter: CityConverter, nodes: Rows, balances: Balances) -> None:
    """Node by node, as much as is stuck on its way to the base and as both networks have room for."""
    source, sink = balances[converter.takes], balances[converter.gives]
    stuck_mw = source.stuck_mw()
    hours = np.flatnonzero((stuck_mw > NEGLIGIBLE_MW).any(axis=0))
    stuck_mw = stuck_mw[:, hours]
    source_room_mw, sink_room_mw = source.import_room_mw()[:, hours], sink.export_room_mw()[:, hours]
    left_mw = np.full(len(hours), math.inf if converter.input_mw is None else converter.input_mw)
    taken: dict[int, Floats] = dict.fromkeys(nodes.tolist(), np.zeros(len(hours)))
    for first in nodes.tolist() if len(hours) else ():
        # Beyond the first node, only what is stuck on that node's way counts.
        way = source.tree.upstream(first)
        for node in source.tree.downstream(first) if converter.downstream else [first]:
            wanted_mw = np.minimum(stuck_mw[way].sum(axis=0), left_mw)
            if wanted_mw.max() <= NEGLIGIBLE_MW / 10:
                break
            lines, outlets = source.tree.upstream(node), sink.tree.upstream(node)
            room_mw = np.minimum(
                source_room_mw[lines].min(axis=0), sink_room_mw[outlets].min(axis=0) / converter.yield_
            )
            taken_mw = np.clip(room_mw, 0.0, np.maximum(wanted_mw, 0.0))
            taken[node] = taken.get(node, 0.0) + taken_mw
            left_mw -= taken_mw
            source_room_mw[lines] -= taken_mw
            sink_room_mw[outlets] -= taken_mw * converter.yield_
            stuck_mw[lines] = np.clip(stuck_mw[lines].cumsum(axis=0) - taken_mw, 0.0, stuck_mw[lines])
    all_hours_mw = np.zeros((len(taken), source.net_mw.shape[1]))
    all_hours_mw[:, hours] = list(taken.values())
    _book(name, converter, np.array(list(taken)), all_hours_mw, balances)


def relief_mw(source: Balance, sink: Balance, input_mw: float, cop: float) -> Floats:
    """What one more converter would take at each node, by the rule of `take_overflow`."""
    stuck_mw = source.tree.on_the_way(np.add, source.stuck_mw())
    source_room_mw = source.tree.on_the_way(np.minimum, source.import_room_mw())
    sink_room_mw = sink.tree.on_the_way(np.minimum, sink.export_room_mw())
    return np.minimum(np.minimum(stuck_mw, input_mw), np.minimum(source_room_mw, sink_room_mw / cop))


def _book(name: str, converter: CityConverter, nodes: Rows, taken_mw: Floats, balances: Balances) -> None:
    balances[converter.takes].add(name, nodes, -taken_mw)
    balances[converter.gives].add(name, nodes, taken_mw * converter.yield_)


class StoreCourse(NamedTuple):
    """By node and hour."""

    given_mw: Floats  # negative while it charges
    level_mwh: Floats  # at the hour's end
    wasted_mwh: Floats


def operate(store: CityStore, capacity_mwh: Floats, level_mwh: Floats, net_mw: Floats) -> StoreCourse:
    """`net_mw` is production less consumption."""
    wanted_mwh = np.where(net_mw > 0, net_mw * store.charge_efficiency, net_mw / store.discharge_efficiency)
    levels = [level_mwh]
    for wanted in wanted_mwh.T.copy():
        kept = store.retention * levels[-1]
        most = store.charge_share * (capacity_mwh - kept)
        levels.append(kept + np.maximum(np.minimum(wanted, most), -store.discharge_share * kept))
    course = np.column_stack(levels)
    change = course[:, 1:] - store.retention * course[:, :-1]
    given_mw = np.where(change > 0, -change / store.charge_efficiency, -change * store.discharge_efficiency)
    return StoreCourse(given_mw, course[:, 1:], -given_mw - np.diff(course))


# Plug-in hybrids on synthetic trips, and their charging. Cars of one cohort move together.

AHEAD_H = 48
_COHORTS_A_NODE = 5
_LEAST_COHORTS = 500
# Roads are longer than straight lines, and a trip within one node is not nothing.
_DETOUR = 1.3
_LEAST_TRIP_KM = 1.0
_WEEKDAYS = 5


class Cars:
    def __init__(
        self, table: Vehicles, nodes: Nodes, weights: Mapping[str, Floats], week_hours: Rows, seed: int
    ) -> None:
        random = np.random.default_rng([seed, 2])
        cohorts = min(table.count, max(_LEAST_COHORTS, _COHORTS_A_NODE * len(nodes)))

        def places(classes: list[str]) -> Rows:
            """Evenly along the density, so that no node gets far more or less than its share."""
            density = np.sum([weights[name] for name in classes or weights], axis=0) + 1e-12
            quantiles = (random.permutation(cohorts) + 0.5) / cohorts
            return np.asarray((density.cumsum() / density.sum()).searchsorted(quantiles))

        home, work, errand = (
            places([table.homes] if table.homes else []),
            places(table.workplaces),
            places([]),
        )
        leaves, stays = random.integers(6, 10, cohorts), random.integers(8, 11, cohorts)
        hour = np.arange(24)[None, :]
        at_work = (hour >= leaves[:, None]) & (hour < (leaves + stays)[:, None])
        goes_out = random.integers(10, 17, cohorts)[:, None]
        weekday = np.where(at_work, work[:, None], home[:, None])
        weekend = np.where((hour >= goes_out) & (hour < goes_out + 3), errand[:, None], home[:, None])
        self._week = np.hstack([weekday] * _WEEKDAYS + [weekend] * 2)
        away = np.hstack([at_work] * _WEEKDAYS + [(hour >= goes_out) & (hour < goes_out + 3)] * 2)
        straight_km = np.hypot(*(nodes.xy_km[self._week] - nodes.xy_km[np.roll(self._week, 1, axis=1)]).T).T
        trip_km = np.maximum(_DETOUR * straight_km, _LEAST_TRIP_KM) * (away != np.roll(away, 1, axis=1))
        mwh_per_kwh = table.count / cohorts / 1000
        self._trips_mwh = trip_km * table.kwh_per_km * mwh_per_kwh
        self._capacity_mwh, self._charger_mw = table.battery_kwh * mwh_per_kwh, table.charger_kw * mwh_per_kwh
        self._level_mwh = np.full(cohorts, self._capacity_mwh / 2)
        self._charging, self._week_hours = table.charging, week_hours
        self.driving = Driving(0.0, 0.0)

    def charge(self, balance: Balance, span: slice, hours: int) -> None:
        """In the first `hours` of the span. The rest of it is the look ahead."""
        week_hours = self._week_hours[span]
        trips_mwh, shape = self._trips_mwh[:, week_hours], balance.net_mw.shape
        cells = self._week[:, week_hours] * shape[1] + np.arange(
            shape[1]
        )  # in a flat array of nodes and hours
        parked = np.bincount(cells.ravel(), minlength=balance.net_mw.size).reshape(shape).astype(float)
        must_mw, may_mw = np.zeros_like(trips_mwh), np.full_like(trips_mwh, self._charger_mw)
        if self._charging != "at_once":
            each = 1 / np.maximum(parked, 1)
            must_mw = (balance.must_mw() * each).ravel()[cells]
            may_mw = (balance.may_mw(parked * self._charger_mw) * each).ravel()[cells]
        charged_mw = np.zeros_like(trips_mwh)
        charged_mw[:, :hours] = self._charged_mw(must_mw, may_mw, trips_mwh, hours)
        by_node_mw = np.bincount(cells.ravel(), charged_mw.ravel(), balance.net_mw.size).reshape(shape)
        balance.add(VEHICLES, np.arange(shape[0]), -by_node_mw.astype(float))

    def _charged_mw(self, must_mw: Floats, may_mw: Floats, trips_mwh: Floats, hours: int) -> Floats:
        duty_mw = np.minimum(must_mw, self._charger_mw)
        # The room to keep is the most by which the coming duties outrun the coming trips.
        filling_mwh = np.pad(duty_mw - trips_mwh, ((0, 0), (0, AHEAD_H))).cumsum(axis=1)
        fullest_mwh = sliding_window_view(filling_mwh, AHEAD_H + 1, axis=1)[:, :hours].max(axis=2)
        highest_mwh = self._capacity_mwh - (fullest_mwh - filling_mwh[:, :hours])
        charged_mw, level_mwh, lacked_mwh = np.zeros((len(must_mw), hours)), self._level_mwh, 0.0
        for hour in range(hours):
            level_mwh = level_mwh - trips_mwh[:, hour]
            lacked_mwh -= level_mwh.clip(max=0.0).sum()
            level_mwh = level_mwh.clip(min=0.0)
            room_mwh, now_mw = self._capacity_mwh - level_mwh, duty_mw[:, hour]
            if self._charging == "peak" and now_mw.any():
                now_mw = _shaving_mw(must_mw[:, hour : hour + AHEAD_H], room_mwh, self._charger_mw)
            free_mw = np.minimum(highest_mwh[:, hour] - level_mwh, may_mw[:, hour])
            charged_mw[:, hour] = np.minimum(np.maximum(now_mw, free_mw), room_mwh)
            level_mwh = level_mwh + charged_mw[:, hour]
        self._level_mwh, before = level_mwh, self.driving
        driven_mwh = trips_mwh[:, :hours].sum() - lacked_mwh
        self.driving = Driving(before.electric_mwh + driven_mwh, before.on_fuel_mwh + lacked_mwh)
        return charged_mw


def _shaving_mw(must_mw: Floats, room_mwh: Floats, charger_mw: float) -> Floats:
    """The first hour's charge, if the room is spent on the top of the overflow that lasts from now on."""
    run_mw = must_mw * np.logical_and.accumulate(must_mw > 0, axis=1)
    run_mw = run_mw[:, : max(int(run_mw.any(axis=0).sum()), 1)]
    low, high = np.zeros(len(run_mw)), run_mw.max(axis=1)
    for _ in range(16):
        level_mw = (low + high) / 2
        fits = (run_mw - level_mw[:, None]).clip(0.0, charger_mw).sum(axis=1) <= room_mwh
        low, high = np.where(fits, low, level_mw), np.where(fits, level_mw, high)
    shaved_mw: Floats = (run_mw[:, 0] - low).clip(0.0, charger_mw)
    return shaved_mw
