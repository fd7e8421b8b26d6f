"""The default way in which `rules` serves a network: merit order, with a water value and start costs.

Its constants, and those of `water_value.py`, were chosen on Billund's March to July 2025.
"""

from collections.abc import Collection, Mapping
from itertools import permutations

import numpy as np

from heatpilot.model.actuator import Role
from heatpilot.model.assets.chp import CONDENSER
from heatpilot.model.limits import TOLERANCE_MW
from heatpilot.model.quantities import Quantity
from heatpilot.model.snapshot import AssetState, Window
from heatpilot.model.time import HOUR_S
from heatpilot.policies.actuator_range import ActuatorRange
from heatpilot.policies.allocation import TYPICAL_RUN_S, Allocation
from heatpilot.policies.rules.commitment import Runs, locked_until_s
from heatpilot.policies.rules.merit_order import EPSILON_EUR_MWH, Tranche, tranches
from heatpilot.policies.rules.schedule import Scheduler, committed
from heatpilot.policies.rules.supply_curve import SupplyCurve, Unit, units_by_network
from heatpilot.policies.rules.water_value import GuideCurves, Stores


def economic_rules(
    window: Window,
    steps: int,
    states: Mapping[str, AssetState],
    long_runs: Collection[str],
    import_caps_mw: Mapping[str, Quantity],
) -> dict[str, "EconomicRule"]:
    """By network, for the window's first `steps`. Units with `long_runs` are taken to stay as they are."""
    units, starts_s = units_by_network(window, import_caps_mw), window.grid.starts_s
    undecided = set()
    for own, at, unit in [(xs, at, x) for xs in units.values() for at, x in enumerate(xs) if x.main.min_on]:
        main, state = unit.main, unit.state
        if unit.name in long_runs:
            own[at] = committed(unit, state.running & (unit.free_mw >= main.min_on))
            continue
        undecided.add(unit.name)
        if not state.running:
            unit.free_mw = unit.free_mw * (starts_s >= state.since_s + main.min_down_s)
            run_mwh = max(main.high, main.min_on) * max(main.min_up_s, TYPICAL_RUN_S) / HOUR_S
            unit.start_eur_mwh = main.start_cost_eur / run_mwh
    return {network: EconomicRule(window, network, units, undecided, steps, states) for network in units}


class EconomicRule:
    def __init__(
        self,
        window: Window,
        network: str,
        units: Mapping[str, list[Unit]],
        undecided: Collection[str],
        steps: int,
        states: Mapping[str, AssetState],
    ) -> None:
        self._network, self._grid, self._steps = network, window.grid, steps
        self._states = states  # as the steps go by
        self._stores = Stores(window, network)
        self._runs: dict[str, tuple[Unit, Runs]] = {}
        self._resting: dict[ActuatorRange, tuple[float, float]] = {}
        self._going_on: set[str] = set()
        self._guide: GuideCurves | None = None
        own = sorted((x for x in units[network] if x.name in undecided), key=lambda x: x.eur_mwh.sum())
        if not own and not self._stores.span_mwh:
            return
        self._curve = SupplyCurve(window, network, units, self._stores.kept)
        scheduler = Scheduler(window, network, self._curve, self._stores, steps)
        if self._stores.span_mwh and steps == 1:  # a site that plans at every step is worth a short cut
            self._guide = scheduler.guide(self._curve.spare_mw)
            own = [unit for unit in own if not self._stays_as_it_is(unit, self._guide)]
        schedule = scheduler.cheapest(own)
        for at, unit in enumerate(units[network]):  # a linked network sees them so
            if (runs := schedule.runs.get(unit.name)) is not None:
                self._runs[unit.name], units[network][at] = (unit, runs), committed(unit, runs.gives_heat)
        if self._stores.span_mwh and (own or self._guide is None):
            self._guide = scheduler.guide(schedule.spare_mw)

    def _stays_as_it_is(self, unit: Unit, guide: GuideCurves) -> bool:
        """It runs and is cheaper than the heat that it would give way to, or it rests and is dearer."""
        if unit.main.start_s or unit.condensed_eur_mwh is not None:
            return False
        own, worth = self._curve.level_of(unit.eur_mwh[0], 0), guide.first_level()
        if unit.state.running and own < worth:
            self._going_on.add(unit.name)
            return True
        return not unit.state.running and bool(own > worth)

    def commit(self, outputs: list[ActuatorRange], state: AssetState, step: int) -> None:
        """A unit that is quick to start may still be started or stopped if the heat does not balance."""
        main = outputs[0]
        if main.asset in self._going_on:
            main.move_near(main.low)
        if main.asset not in self._runs:
            return
        unit, runs = self._runs[main.asset]
        is_locked = self._grid.starts_s[step] < locked_until_s(unit.main, state)
        wanted = is_locked or runs.goes_on[step] if state.running else runs.starts[step]
        if main.actuator.start_s and main.may_stop and not wanted:
            self._resting[main] = main.low, main.high
        if main.actuator.start_s or (wanted and unit.condensed_eur_mwh is not None):
            main.keep_to(wanted)
        elif wanted:
            main.move_near(main.low)

    def release(self) -> None:
        """Once the load is met, a slow unit that does not pay may still have to run as cover."""
        while self._resting:
            main, (low, high) = self._resting.popitem()
            main.low, main.high, main.high_in_need, main.may_stop = low, high, high, True

    def offers(self, allocation: Allocation, displaced_eur_mwh: float) -> list[Tranche]:
        """The cheapest first. A store that electricity fills is ranked by the heat that it is to displace."""
        producers = allocation.serving(self._network, Role.PRODUCER)
        running = [x for x in producers if x.value or not x.actuator.min_on]
        earned = {
            valve.main: _earned_eur_mwh(allocation, valve) for valve in _condensers(allocation, running)
        }
        offers = [
            (max(eur_mwh, earned.get(output, eur_mwh)), output, cap_mw)
            for eur_mwh, output, cap_mw in tranches(allocation, running, with_starts=False)
        ]
        for store in allocation.serving(self._network, Role.STORE):
            if store.asset not in self._stores.tanks:
                offers.append((displaced_eur_mwh - EPSILON_EUR_MWH, store, np.inf))
        return sorted(offers, key=lambda offer: offer[0])

    def lacking_mw(self, allocation: Allocation, offers: list[Tranche], step: int, eur_mwh: float) -> float:
        """What it would buy at this price, before it is served. Negative if it would sell."""
        cheaper = {x: allocation.headroom(x, cap_mw) - x.value for own, x, cap_mw in offers if own <= eur_mwh}
        charge_mw = self._more_charge_mw(self._tanks(allocation), step, eur_mwh)
        return allocation.gap_mw[self._network] + charge_mw - sum(cheaper.values())

    def serve(self, allocation: Allocation, offers: list[Tranche], step: int) -> None:
        """Each producer in turn meets the load, and what the stores want at its cost."""
        network, gap_mw, tanks = self._network, allocation.gap_mw, self._tanks(allocation)
        for eur_mwh, output, import_cap_mw in offers:
            wanted_mw = gap_mw[network] + self._more_charge_mw(tanks, step, eur_mwh)
            if wanted_mw <= 0:
                break
            value = min(output.value + wanted_mw, allocation.headroom(output, import_cap_mw))
            allocation.set(output, max(value, output.value))
        for valve in _condensers(allocation, [output for _, output, _ in offers]):
            if (eur_mwh := _earned_eur_mwh(allocation, valve)) > 0:  # it may beat storing a minimum load
                spare_mw = -gap_mw[network] - self._more_charge_mw(tanks, step, eur_mwh)
                allocation.set(
                    valve, max(min(valve.value + spare_mw, allocation.headroom(valve)), valve.value)
                )
        self._share(allocation, tanks)

    def _tanks(self, allocation: Allocation) -> list[ActuatorRange]:
        return [output for output in allocation.outputs if output.asset in self._stores.tanks]

    def _more_charge_mw(self, tanks: list[ActuatorRange], step: int, eur_mwh: float) -> float:
        """Beyond what the stores are set to. Negative if they would rather give heat than buy it."""
        if self._guide is None:
            return 0.0
        hours, stored_mwh = float(self._grid.hours[step]), 0.0
        for store in tanks:
            tank = self._stores.tanks[store.asset]
            level_mwh = self._states[store.asset].values[tank.point] * (1 - tank.loss_per_hour) ** hours
            stored_mwh += max(level_mwh - self._stores.floors_mwh[store.asset], min(store.value, 0.0) * hours)
        charge_mw = (self._guide.wanted_mwh(step, eur_mwh) - stored_mwh) / hours
        most_mw, least_mw = -sum(x.low for x in tanks), -sum(map(_highest, tanks))
        return min(max(charge_mw, least_mw), most_mw) + sum(x.value for x in tanks)

    def _share(self, allocation: Allocation, tanks: list[ActuatorRange]) -> None:
        """In proportion to their content or their room, so that they keep their joint power to the last."""
        gap_mw, weights = allocation.gap_mw, {}
        for store in tanks:
            tank = self._stores.tanks[store.asset]
            limit_mwh = self._stores.floors_mwh[store.asset] if gap_mw[self._network] > 0 else tank.max_mwh
            weights[store] = abs(self._states[store.asset].values[tank.point] - limit_mwh) + 1e-9
        room_mw = {x: _highest(x) - x.value if gap_mw[self._network] > 0 else x.value - x.low for x in tanks}
        left = sum(weights.values())
        for store in sorted(tanks, key=lambda x: room_mw[x] / weights[x]):
            value = store.value + gap_mw[self._network] * weights[store] / max(left, weights[store])
            allocation.set(store, min(max(value, store.low), _highest(store)))
            left -= weights[store]


def exchange(
    allocation: Allocation,
    link: ActuatorRange,
    rules: Mapping[str, EconomicRule],
    offers: Mapping[str, list[Tranche]],
    step: int,
) -> None:
    """A link carries the most that one end would sell and the other buy at the same price."""
    for (here, arrives), (there, leaves) in permutations(link.actuator.heat_per_unit):
        sent_per_heat = -leaves / arrives
        prices = {offer[0] for offer in offers[there]}
        prices |= {offer[0] / sent_per_heat - EPSILON_EUR_MWH for offer in offers[here]}
        heat_mw = max(
            min(
                rules[here].lacking_mw(allocation, offers[here], step, eur_mwh * sent_per_heat),
                -rules[there].lacking_mw(allocation, offers[there], step, eur_mwh) / sent_per_heat,
            )
            for eur_mwh in (-np.inf, *prices, np.inf)
        )
        if heat_mw > TOLERANCE_MW:
            allocation.set(link, min(max(link.value + heat_mw / arrives, link.low), link.high))
            return


def condense(allocation: Allocation) -> None:
    """A running unit fires beyond the heat that is wanted while the electricity alone pays for that."""
    for valve in allocation.outputs:
        main = valve.main
        if valve.actuator.point != CONDENSER or main is None or main.is_stopped or main.delivering < 1:
            continue
        if _earned_eur_mwh(allocation, valve) > allocation.cost_eur_mwh(main):
            export_mw = allocation.limits_mw[main.connection][1] + allocation.import_mw[main.connection]
            per_unit = -main.actuator.electricity_per_unit - valve.actuator.electricity_per_unit
            more_mw = min(main.high - main.value, valve.high - valve.value, export_mw / per_unit)
            if more_mw > TOLERANCE_MW:
                allocation.set(main, main.value + more_mw)
                allocation.set(valve, valve.value + more_mw)


def _condensers(allocation: Allocation, units: list[ActuatorRange]) -> list[ActuatorRange]:
    return [x for x in allocation.outputs if x.actuator.point == CONDENSER and x.main in units]


def _earned_eur_mwh(allocation: Allocation, condenser: ActuatorRange) -> float:
    return -allocation.cost_eur_mwh(condenser)


def _highest(store: ActuatorRange) -> float:
    """One that refills its reserve gives nothing."""
    return store.value if store.value < 0 else store.high
