"""The N-1 rule, and how much more heat each unit could give some time after another is lost.

Cover keeps to the grid limits. A link gives what the producers at its other end can spare; stores there do
not count. The plan looks at a few moments after the loss, and a unit counts from the first one after it is
ready, so it may keep somewhat more heat than is needed. At a very low load it may dump a little heat to
keep a slow spare running. What it cannot cover is in the plan's series `NETWORK/uncovered_mw` (at once) and
`NETWORK/uncovered_mwh` (over `ride_through`).
"""

from collections.abc import Mapping
from functools import partial

import cvxpy as cp
import numpy as np

from heatpilot.model.actuator import Role
from heatpilot.model.assets.chp import CONDENSER
from heatpilot.model.limits import (
    AT_ONCE_S,
    UNCOVERED_MW,
    UNCOVERED_MWH,
    capacity_mw,
    is_hot_enough,
    ramped_mw,
    started_mw,
    units_of,
)
from heatpilot.model.quantities import Floats, Quantity
from heatpilot.model.series_names import of_network
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Window
from heatpilot.model.time import HOUR_S
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.block import Block

# How much more heat each unit could give some time after another is lost.
#
# cover + output <= capacity·running + reach of a start·startable
# cover <= reach of its ramp·running + reach of a start·startable
# electricity that the covers take <= import limit - what all but the lost unit draw;  likewise for exports
# a store's cover = its discharge after the loss - its discharge before
# a link's cover <= its room, and the covers of the producers at its other end

# Of the units that balance where no named one can, so many are looked at.
_STAND_INS = 3


def lag_s(site: Site, network: str, name: str) -> float:
    """All but the balancing units may keep to a setpoint that knows nothing of the loss until it expires."""
    return 0.0 if name in site.balancing(network) else site.control.setpoint_ttl_s


class Cover:
    """For one network, `after_s` from the loss. At zero, only the units that balance it answer."""

    def __init__(self, block: Block, assets: Mapping[str, Block], network: str, after_s: float) -> None:
        self._block, self._assets, self._network, self._after_s = block, assets, network, after_s
        self._site = site = block.site
        self._units = units_of(site, network)
        if not after_s:
            self._named = site.heat_networks[network].balancing_units
            self._stand_ins = [n for n in site.stand_ins(network) if n not in self._named][:_STAND_INS]
            self._units = [name for name in self._units if name in (*self._named, *self._stand_ins)]
        self._links = [name for name in self._units if site.rated[name][0].role is Role.SPARE]
        self.discharge_mw: dict[str, cp.Expression] = {}  # of each store, after the loss
        # What each could add if it were the only one.
        self._own_mw = {name: self._room_mw(name) for name in (*self._units, *self._beyond(self._links))}

    def without(self, lost: str) -> cp.Expression:
        """What all the others add together."""
        block, site = self._block, self._site
        links = [name for name in self._links if name != lost]
        beyond = self._beyond(links)
        parts_mw = {name: self._own_mw[name] for name in (*self._units, *beyond) if name != lost}
        if not self._after_s:
            for name in [name for name in self._stand_ins if name != lost]:
                parts_mw[name] = block.times(partial(self._stands_in, name, lost), parts_mw[name])
        for connection in site.grid_connections:
            for sign in (1, -1):
                self._keep_limit(parts_mw, lost, connection, sign)
        spare_mw: dict[str, cp.Expression] = {}
        for name in beyond:
            end = site.assets[name].network
            spare_mw[end] = spare_mw.get(end, 0.0) + parts_mw.pop(name)
        for name in links:
            shares = dict(site.assets[name].heat_shares)
            here = shares.pop(self._network)
            ((end, there),) = shares.items()
            flow_mw = block.variable(-np.inf)
            block.require(flow_mw <= parts_mw[name])
            spare_mw[end] = spare_mw.get(end, 0.0) + there / here * flow_mw
            parts_mw[name] = flow_mw
        block.require(*(end_mw >= 0 for end_mw in spare_mw.values()))
        return sum(parts_mw.values(), cp.Constant(np.zeros(block.steps)))

    def _beyond(self, links: list[str]) -> list[str]:
        """The producers at their other ends."""
        ends = {end for name in links for end in self._assets[name].heat_mw} - {self._network}
        return [name for end in sorted(ends) for name in self._site.stand_ins(end)]

    def _stands_in(self, name: str, lost: str, window: Window) -> Quantity:
        """1 where no unit ahead of it is left to balance."""
        stands_in: Quantity = 1.0
        for other in (*self._named, *self._stand_ins[: self._stand_ins.index(name)]):
            if other != lost:
                stands_in = stands_in * (1 - _is_free(window, other))
        return stands_in

    def _keep_limit(self, parts_mw: dict[str, cp.Expression], lost: str, connection: str, sign: int) -> None:
        """Narrows consumers' parts to the import limit, or generators' to the export limit."""
        block, site, table = self._block, self._site, self._site.grid_connections[connection]
        behind = {n: b for n, b in self._assets.items() if site.assets[n].connection == connection}
        rated = {name: sign * site.rated[name][0].electricity_per_unit for name in parts_mw if name in behind}
        bound = sorted((name for name in rated if rated[name] > 0), key=rated.__getitem__)
        if not bound or (table.import_mw if sign > 0 else table.export_mw) is None:
            return
        drawn_mw = [
            other.electricity_mw
            for name, other in behind.items()
            # Wind and sun would be curtailed to let a CHP unit rise.
            if name != lost
            and other.electricity_mw is not None
            and (sign > 0 or site.rated[name][0].role is not Role.CEILING)
        ]
        for name in bound:
            # They may have to back off. The most efficient has no floor, so that there is always a solution.
            part_mw = block.variable(-np.inf)
            block.require(part_mw <= parts_mw[name])
            if name != bound[0]:
                block.require(part_mw >= -self._output_mw(name))
            drawn_mw.append(block.times(partial(_electricity_per_heat, name), part_mw))
            parts_mw[name] = part_mw
        limit_mw = table.import_limit_mw if sign > 0 else table.export_limit_mw
        block.require(sign * sum(drawn_mw) <= block.parameter(lambda window: limit_mw(window.series)))

    def _output_mw(self, name: str) -> cp.Expression:
        return self._assets[name].outputs[self._site.rated[name][0].point]

    def _room_mw(self, name: str) -> cp.Expression:
        block, own, asset = self._block, self._assets[name], self._site.assets[name]
        main, output_mw = self._site.rated[name][0], self._output_mw(name)
        late_s = lag_s(self._site, self._network, name) if self._after_s else 0.0
        after_s = max(self._after_s - late_s, AT_ONCE_S)

        def able(window: Window) -> Quantity:
            return _is_free(window, name) * is_hot_enough(asset, window.series)

        def most_mw(window: Window) -> Quantity:
            offer = asset.available_offer(window.series)
            return main.high if offer is None else capacity_mw(offer, window.snapshot.states.get(name))

        def ramp_mw(window: Window) -> Quantity:
            return able(window) * min(ramped_mw(main, after_s), main.high)

        def start_mw(window: Window) -> Quantity:
            reach_mw = started_mw(main, window.snapshot.states.get(name), after_s)
            return able(window) * np.minimum(reach_mw, most_mw(window))

        if main.role is Role.SPARE:
            here = asset.heat_shares[self._network]
            room_mw = here * ((main.high if here > 0 else main.low) - output_mw)
            return block.times(able, room_mw)
        if main.role is Role.STORE:
            self.discharge_mw[name] = block.variable(high=lambda window: able(window) * main.high)
            return self.discharge_mw[name] - block.times(able, output_mw)
        cover_mw = block.variable()
        if own.readiness is None:
            block.bound(cover_mw, -np.inf, ramp_mw)
            block.bound(cover_mw + output_mw, -np.inf, most_mw)
        else:
            ready, giving, startable, warming = own.readiness()
            started = block.times(start_mw, startable)
            running = block.times(lambda w: np.where(warming(w), start_mw(w), ramp_mw(w)), ready)
            block.require(
                cover_mw <= running + started, cover_mw + output_mw <= block.times(most_mw, giving) + started
            )
            if main.start_s:  # in the step where its start-up ends, it is both giving and startable
                block.bound(cover_mw + output_mw, -np.inf, most_mw)
        # Heat that goes to a condenser is there for the turn of a valve.
        return cover_mw + own.outputs[CONDENSER] if CONDENSER in own.outputs else cover_mw


def _is_free(window: Window, name: str) -> Quantity:
    held = window.held(name)
    return 1.0 if held is None else 1.0 * np.isnan(held)


def _electricity_per_heat(name: str, window: Window) -> Quantity:
    offer = window.snapshot.site.assets[name].available_offer(window.series)
    assert offer is not None
    return offer.electricity_per_heat


# The N-1 rule. The time to ride through is cut into phases, which begin when more units can answer.
#
# For each step, phase and unit:  its heat + unmet + rise of the load <= the others' cover + uncovered
# For each step and store:  its discharge over all phases <= its heat at the step's start and end + lacking
#
# With unmet heat on the left, the plan gains no cover by leaving load unserved.


def ride_through(block: Block, network: Block, assets: Mapping[str, Block], lasts_s: float) -> None:
    """`network` has its heat balance already. The results are columns of `block`."""
    site, name = block.site, network.name
    units = units_of(site, name)
    edges_s = [*_phases_s(site, name, lasts_s), lasts_s]
    drawn_mwh: dict[str, list[cp.Expression]] = {}
    uncovered_mwh: list[cp.Expression] = []
    for after_s, hours in zip(edges_s, np.diff(edges_s) / HOUR_S, strict=False):
        cover, uncovered_mw = Cover(block, assets, name, after_s), block.variable()
        more_mw = network.outputs["unmet_mw"] + block.parameter(partial(_rise_mw, name, after_s, hours))
        for unit in units:
            block.require(assets[unit].heat_mw[name] + more_mw <= cover.without(unit) + uncovered_mw)
        for store, discharge_mw in cover.discharge_mw.items():
            drawn_mwh.setdefault(store, []).append(hours * discharge_mw)
        block.penalise(penalties.UNCOVERED * (hours * HOUR_S / lasts_s if after_s else 1.0), uncovered_mw)
        block.outputs.setdefault(of_network(name, UNCOVERED_MW), uncovered_mw)
        uncovered_mwh.append(hours * uncovered_mw)
    for unit, parts_mwh in drawn_mwh.items():
        uncovered_mwh.append(_keep_stored(block, assets[unit], sum(parts_mwh)))
    block.outputs[of_network(name, UNCOVERED_MWH)] = sum(uncovered_mwh)


def _rise_mw(network: str, after_s: float, hours: float, window: Window) -> Floats:
    """How far the phase's mean load lies above each step's, for a loss as the step begins."""
    grid, load_mw = window.grid, window.load_mw(network)
    # The last step's load is taken to go on.
    edges_h = np.append(0.0, np.append(grid.hours, after_s / HOUR_S + hours).cumsum())
    served_mwh = np.append(0.0, (np.append(load_mw, load_mw[-1]) * np.diff(edges_h)).cumsum())
    from_h = edges_h[:-2] + after_s / HOUR_S
    during_mwh = np.interp(from_h + hours, edges_h, served_mwh) - np.interp(from_h, edges_h, served_mwh)
    rise_mw: Floats = np.maximum(during_mwh / hours - load_mw, 0.0)
    return rise_mw


def _keep_stored(block: Block, store: Block, drawn_mwh: cp.Expression) -> cp.Expression:
    """Returns the heat that it lacks."""
    assert store.stored_heat_mwh is not None
    initial_mwh = partial(_initial_mwh, store.name)
    # A store that begins below its minimum has nothing, and not less than nothing.
    owed_mwh = block.parameter(lambda window: max(-initial_mwh(window), 0.0))
    lacking_mwh = block.variable()
    for level_mwh in (store.stored_heat_mwh, block.previous(store.stored_heat_mwh, initial_mwh)):
        block.require(drawn_mwh <= level_mwh + owed_mwh + lacking_mwh)
    # Spread over the horizon, or holding heat back could come to outrank serving it.
    block.penalise(penalties.UNCOVERED_STORE / block.grid.hours.sum(), lacking_mwh)
    return lacking_mwh


def _initial_mwh(name: str, window: Window) -> float:
    reservoir = window.snapshot.site.rated[name][0].reservoir
    assert reservoir is not None
    return (window.measured(name, reservoir.point) - reservoir.min_mwh) * reservoir.drain_efficiency


def _phases_s(site: Site, network: str, lasts_s: float) -> list[float]:
    """When each begins. For a small model, one is dropped if the next begins within twice its time."""
    ttl_s = site.control.setpoint_ttl_s
    units = units_of(site, network)
    ends = {end for name in units for end in site.assets[name].heat_shares}
    moments_s, may_be_late = {ttl_s}, False
    for name in (name for end in ends for name in site.stand_ins(end)):
        main = site.rated[name][0]
        ready_s = lag_s(site, network, name) + main.start_s
        moments_s |= {ready_s, ready_s + (main.high - main.min_on) / main.ramp_per_s}
        may_be_late |= bool(main.min_on) or main.ramp_per_s < np.inf
    phases_s: list[float] = []
    for moment_s in sorted((s for s in moments_s if ttl_s <= s < lasts_s), reverse=True):
        if not phases_s or moment_s <= phases_s[0] / 2:
            phases_s.insert(0, moment_s)
    # For a start that has been seen to take longer than declared, and a ramp that outlasts the time.
    if may_be_late and phases_s and phases_s[-1] <= lasts_s / 4:
        phases_s.append(lasts_s / 2)
    return [0.0, *phases_s]
