"""`rules`: merit order at each step's price. It is both the fallback and the baseline.

A store has one threshold, the cost of the heat that it displaces. It charges only from spare capacity
below that cost and discharges only against heat at or above it, so no cycle loses money.
"""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from heatpilot.model.actuator import Role
from heatpilot.model.arrays import Floats
from heatpilot.model.limits import Timing
from heatpilot.model.plan import NetworkPlan, Plan
from heatpilot.model.series_names import PRICE
from heatpilot.model.snapshot import AssetState, Window
from heatpilot.model.time import HOUR_S
from heatpilot.model.timegrid import TimeGrid
from heatpilot.policies.allocation import Allocation
from heatpilot.policies.lever import Lever
from heatpilot.policies.merit import marginal_cost_eur_mwh

# Heat is charged only if it still pays after this long in the store.
_TYPICAL_STAY_H = 24
_EPSILON_EUR_MWH = 1e-6


def plan_by_rules(plan_id: str, window: Window, max_steps: int | None = None) -> Plan:
    """Step through the window. A closed loop that re-plans at every step needs only the first ones."""
    return _Walk(window, min(len(window.grid), max_steps or len(window.grid))).plan(plan_id)


class _Walk:
    def __init__(self, window: Window, steps: int) -> None:
        self.window = window
        self.steps = steps
        self.site = site = window.snapshot.site
        self.states = {name: state for name, state in window.snapshot.states.items() if state.available}
        self.held = {name: held for name in self.states if (held := window.held(name)) is not None}
        self.loads_mw = {network: window.load_mw(network) for network in site.heat_networks}
        self.marginal_eur_mwh = {
            network: marginal_cost_eur_mwh(site, network, window.series, self.states)
            for network in site.heat_networks
        }
        self.gaps_mw = {network: np.zeros(steps) for network in site.heat_networks}
        self.columns: dict[str, dict[str, Floats]] = {}
        for name, asset in site.assets.items():
            points = ["heat_mw", "electricity_mw", *asset.points(), *(a.point for a in asset.actuators({}))]
            self.columns[name] = {point: np.zeros(steps) for point in points}
        self.cost_eur = 0.0

    def plan(self, plan_id: str) -> Plan:
        window, steps = self.window, self.steps
        for step in range(steps):
            allocation = self._allocate(step)
            self._record(step, allocation)
        networks = {
            network: NetworkPlan(
                self.loads_mw[network][:steps],
                np.maximum(gap_mw, 0.0),
                np.maximum(-gap_mw, 0.0),
                self.marginal_eur_mwh[network][:steps],
            )
            for network, gap_mw in self.gaps_mw.items()
        }
        return Plan(
            plan_id,
            "rules",
            TimeGrid(window.grid.edges_s[: steps + 1]),
            self.columns,
            networks,
            {name: values[:steps] for name, values in window.series.items()},
            self.cost_eur,
            self.cost_eur,
            estimated_from_s=window.estimated_from_s,
        )

    def _allocate(self, step: int) -> Allocation:
        grid = self.window.grid
        now_s, length_s = float(grid.edges_s[step]), float(grid.hours[step]) * HOUR_S
        timing = Timing(length_s, length_s, length_s, length_s)
        conditions = {name: float(values[step]) for name, values in self.window.series.items()}
        price_eur_mwh = conditions[PRICE]
        levers = []
        for name, state in self.states.items():
            asset = self.site.assets[name]
            state = replace(state, time_s=now_s, values={**state.values, **asset.expected_values(conditions)})
            self.states[name] = state
            held = self.held[name][step] if name in self.held else math.nan
            for index, actuator in enumerate(asset.actuators(conditions)):
                lever = Lever(name, asset.connection, actuator, state, now_s, timing)
                paid_to_import = price_eur_mwh + self.site.grid_connections[asset.connection].fee_eur_mwh < 0
                if actuator.role is Role.CEILING:
                    if not math.isnan(held):  # a cap, which the export limit may lower further
                        lever.high = max(min(lever.high, held), lever.low)
                    lever.move_near(0.0 if paid_to_import else lever.high)
                elif not math.isnan(held):
                    lever.fix_near(0.0 if index else held)
                levers.append(lever)
        load_mw = {network: float(values[step]) for network, values in self.loads_mw.items()}
        allocation = Allocation(self.site, levers, price_eur_mwh, load_mw)
        for network in load_mw:
            self._serve(allocation, network)
        allocation.balance()
        if price_eur_mwh < 0:
            for connection in self.site.grid_connections:
                allocation.curtail(connection, 0.0)
        return allocation

    def _serve(self, allocation: Allocation, network: str) -> None:
        producers = allocation.serving(network, Role.PRODUCER)
        stores = allocation.serving(network, Role.STORE)
        offers = sorted(_tranches(allocation, producers), key=lambda offer: offer[0])
        displaced_eur_mwh = self._displaced_eur_mwh(network, producers)
        for store in stores:
            self._refill_reserve(allocation, store)
        for cost_eur_mwh, lever, import_cap_mw in offers:
            if cost_eur_mwh >= displaced_eur_mwh - _EPSILON_EUR_MWH:
                for store in stores:
                    if store.value >= 0 < allocation.gap_mw[network]:
                        allocation.set(store, min(store.value + allocation.gap_mw[network], store.high))
            paying = [s for s in stores if cost_eur_mwh < displaced_eur_mwh * _kept(s) - _EPSILON_EUR_MWH]
            wanted_mw = allocation.gap_mw[network] + sum(store.value - store.low for store in paying)
            value = min(lever.value + wanted_mw, allocation.headroom(lever, import_cap_mw))
            if value > lever.value and value >= lever.low:
                allocation.set(lever, value)
            for store in paying:
                allocation.set(store, max(store.value + min(allocation.gap_mw[network], 0.0), store.low))

    def _refill_reserve(self, allocation: Allocation, store: Lever) -> None:
        reservoir = store.actuator.reservoir
        if reservoir is not None:
            lacking_mwh = reservoir.reserve_mwh - self.states[store.asset].values[reservoir.point]
            if lacking_mwh > 0:
                step_h = self.site.control.step_s / HOUR_S
                allocation.set(store, min(max(-lacking_mwh / step_h, store.low), store.high))

    def _displaced_eur_mwh(self, network: str, producers: list[Lever]) -> float:
        """The cost of the largest fuel boiler; without one, the mean marginal cost over the horizon."""
        boilers = [lever.actuator for lever in producers if not lever.actuator.electricity_per_unit]
        if boilers:
            return max(boilers, key=lambda actuator: actuator.high).fuel_eur_per_unit_h
        return float(self.marginal_eur_mwh[network].mean())

    def _record(self, step: int, allocation: Allocation) -> None:
        hours = float(self.window.grid.hours[step])
        by_asset = defaultdict(list)
        for lever in allocation.levers:
            by_asset[lever.asset].append(lever)
        for name, levers in by_asset.items():
            self.states[name] = state = self._advance(self.states[name], levers, hours)
            for point, column in self.columns[name].items():
                column[step] = state.values.get(point, 0.0)
        for network, gap_mw in allocation.gap_mw.items():
            self.gaps_mw[network][step] = gap_mw
        for name, import_mw in allocation.import_mw.items():
            fee_eur_mwh = allocation.connections[name].fee_eur_mwh if import_mw > 0 else 0.0
            self.cost_eur += import_mw * (allocation.price_eur_mwh + fee_eur_mwh) * hours

    def _advance(self, state: AssetState, levers: list[Lever], hours: float) -> AssetState:
        values = dict(state.values)
        values["heat_mw"] = values["electricity_mw"] = 0.0
        for lever in levers:
            actuator = lever.actuator
            values["heat_mw"] += lever.value * actuator.heat_per_unit[0][1] if actuator.heat_per_unit else 0.0
            values["electricity_mw"] += lever.electricity_mw
            values[actuator.point] = lever.value
            self.cost_eur += lever.value * actuator.fuel_eur_per_unit_h * hours
            if (reservoir := actuator.reservoir) is not None:
                kept_mwh = values[reservoir.point] * (1 - reservoir.loss_per_hour) ** hours
                values[reservoir.point] = kept_mwh - lever.value * reservoir.drain_per_unit * hours
        running = levers[0].value > 0
        if running and not state.running:
            self.cost_eur += levers[0].actuator.start_cost_eur
        since_s = state.since_s if running == state.running else state.time_s
        return AssetState(state.time_s, values, running=running, since_s=since_s)


def _tranches(allocation: Allocation, producers: list[Lever]) -> list[tuple[float, Lever, float]]:
    """Each producer's costs, with the import up to which they hold. Own generation bears no fee."""
    price_eur_mwh = allocation.price_eur_mwh
    tranches = []
    for lever in producers:
        connection = allocation.connections[lever.connection]
        prices = [(price_eur_mwh, math.inf)]
        if lever.actuator.electricity_per_unit > 0:
            prices = [(price_eur_mwh + connection.fee_eur_mwh, math.inf)]
            if allocation.import_mw[lever.connection] < 0:
                prices += [(max(price_eur_mwh, 0.0), 0.0), (0.0, -connection.export_limit_mw)]
        start_eur_mwh = allocation.start_eur_mwh(lever)
        tranches += [(lever.cost_eur_mwh(price) + start_eur_mwh, lever, cap_mw) for price, cap_mw in prices]
    return tranches


def _kept(store: Lever) -> float:
    reservoir = store.actuator.reservoir
    return (1 - reservoir.loss_per_hour) ** _TYPICAL_STAY_H if reservoir else 1.0
