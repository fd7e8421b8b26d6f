"""How long heat is safe if the worst unit is lost now, and the alarm for a plan that cannot keep N-1.

The time that heat is safe assumes that messages flow, so that every unit answers within a minute. Wind and
sun are not counted on, and export limits and standing losses are left out.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from heapq import nlargest
from typing import NamedTuple

import numpy as np

from heatpilot.controller.alarms.of_plans import Alarm, periods
from heatpilot.model.actuator import Actuator, Role
from heatpilot.model.cycle import Cycle
from heatpilot.model.limits import (
    AT_ONCE_S,
    UNCOVERED_MW,
    UNCOVERED_MWH,
    capacity_mw,
    is_hot_enough,
    potential,
    ramped_mw,
    started_mw,
    units_of,
)
from heatpilot.model.orders import Directive
from heatpilot.model.plan import NEGLIGIBLE_MW, Plan
from heatpilot.model.quantities import Floats, Quantity
from heatpilot.model.series_names import of_network
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import HOUR_S, format_duration

# Meters and forecasts are no better than this share, and a plan at the rule's edge must raise no alarm.
_ERROR_SHARE = 0.02
_MOST_LOSSES = 8
# Ramps are followed in this many steps, each counted at its start.
_RAMP_SHARES = np.linspace(0.0, 1.0, 9)


class HeatSecurity(NamedTuple):
    """The loss that would be worst for one heat network now."""

    unit: str | None  # None if nothing gives heat
    lost_mw: float
    safe_h: float  # for which the others could then meet the load
    horizon_h: float  # how far that was looked at

    @property
    def throughout(self) -> bool:
        return self.safe_h >= self.horizon_h


def heat_security(
    cycle: Cycle, plan: Plan | None, standing: Iterable[Directive] | None = None
) -> dict[str, HeatSecurity]:
    """`standing` adds the outages and overrides that have not begun, weakest first.

    Without a plan the measured load is taken to last. A network whose load is unknown is left out.
    """
    site, states = cycle.inputs.site, cycle.inputs.states
    ahead = _Ahead(cycle, plan, list(cycle.directives.values() if standing is None else standing))
    found = {}
    for network in ahead.load_mw:
        giving_mw = {}
        for name in ahead.units[network]:
            main = site.rated[name][0]
            heat_mw = states[name].values.get("heat_mw", 0.0) * dict(main.heat_per_unit)[network]
            if heat_mw > _ERROR_SHARE * main.high:
                giving_mw[name] = heat_mw
        # On a large site, only the units that give or could give the most can be the worst to lose.
        by_rating = nlargest(_MOST_LOSSES, giving_mw, key=lambda name: site.rated[name][0].high)
        largest = {*nlargest(_MOST_LOSSES, giving_mw, key=giving_mw.__getitem__), *by_rating}
        giving_mw = {name: mw for name, mw in giving_mw.items() if name in largest}
        losses = [
            HeatSecurity(name, lost_mw, ahead.safe_h(network, name), ahead.horizon_h)
            for name, lost_mw in giving_mw.items() or [(None, 0.0)]
        ]
        found[network] = min(losses, key=lambda loss: (loss.safe_h, -loss.lost_mw))
    return found


def security_alarms(plan: Plan, site: Site) -> Iterator[Alarm]:
    for name, network in plan.networks.items():
        lasts_s = site.heat_networks[name].ride_through_s
        if lasts_s is None or of_network(name, UNCOVERED_MW) not in plan.series:
            continue
        peak_mw, mwh = (plan.series[of_network(name, key)] for key in (UNCOVERED_MW, UNCOVERED_MWH))
        short_mw = np.maximum(peak_mw, mwh * HOUR_S / lasts_s)
        short_mw *= short_mw > _ERROR_SHARE * network.load_mw
        text = f"the plan cannot cover the loss of one unit for {format_duration(lasts_s)} in every step"
        for extent in periods(plan.grid, short_mw, NEGLIGIBLE_MW, most=1):
            yield Alarm("security", name, f"network {name}: {text}", extent)


class _Ahead:
    """The load and the most that each unit could give, in intervals from now to the horizon's end."""

    def __init__(self, cycle: Cycle, plan: Plan | None, directives: list[Directive]) -> None:
        self._situation = inputs = cycle.inputs
        self._site = site = inputs.site
        now_s = inputs.now_s
        self._states = states = {name: state for name, state in inputs.states.items() if state.available}
        self.units = {n: [u for u in units_of(site, n) if u in states] for n in site.heat_networks}
        mains = {name: site.rated[name][0] for names in self.units.values() for name in names}
        if plan is not None and plan.grid.index_at(now_s) is None:
            plan = None
        # The whole horizon, with the plan's last step drawn out, so that "throughout" does not count down.
        self.horizon_h = site.control.horizon_s / HOUR_S
        moments_s = [[0.0, site.control.horizon_s], [] if plan is None else plan.grid.starts_s - now_s]
        moments_s += [[d.start_s - now_s, d.end_s - now_s] for d in directives]
        for name, main in mains.items():
            if main.role is Role.PRODUCER:
                rising_s = _RAMP_SHARES * main.high / main.ramp_per_s
                moments_s.append(
                    _order_s(main, states[name], now_s) + _delay_s(main, states[name]) + rising_s
                )
        edges_s = np.unique(np.clip(np.concatenate(moments_s), 0.0, site.control.horizon_s))
        # A little into each interval, so that rounding cannot put it before the event that begins it.
        self._after_s = after_s = edges_s[:-1] + 1e-6
        self._edges_h: list[float] = (edges_s / HOUR_S).tolist()

        self._conditions: Mapping[str, Quantity] = {**inputs.measured, **inputs.limits_mw}
        self.load_mw: dict[str, Floats] = {}
        if plan is not None:
            steps = plan.grid.starts_s.searchsorted(now_s + after_s, side="right") - 1
            self._conditions = {name: values[steps] for name, values in plan.series.items()}
        for network, table in site.heat_networks.items():
            measured_mw = table.load_mw(inputs.measured)
            if plan is not None and network in plan.networks:
                self.load_mw[network] = plan.networks[network].load_mw[steps]
                if measured_mw is not None:
                    self.load_mw[network][steps == steps[0]] = measured_mw
            elif measured_mw is not None:
                self.load_mw[network] = np.full(len(after_s), measured_mw)

        for name in site.must_take:  # it goes on when a unit is lost, as measured now and as planned later
            if name in states and (network := site.assets[name].network) in self.load_mw:
                given_mw = np.full(len(after_s), potential(site.rated[name][0], states[name]))
                if plan is not None:
                    given_mw = np.where(steps == steps[0], given_mw, plan.assets[name]["heat_mw"][steps])
                self.load_mw[network] = self.load_mw[network] - given_mw

        self._held: dict[str, Floats] = {}
        for directive in directives:
            lasts = (directive.start_s <= now_s + after_s) & (now_s + after_s < directive.end_s)
            self._held[directive.asset] = np.where(
                lasts, directive.held or 0.0, self._held.get(directive.asset, np.nan)
            )
        self._per_heat: dict[str, Quantity] = {}  # the electricity that each producer takes
        self._most_mw = {name: self._most_of(name, main) for name, main in mains.items()}

    def _most_of(self, name: str, main: Actuator) -> Floats:
        asset, state = self._site.assets[name], self._states[name]
        hot = is_hot_enough(asset, self._conditions)
        most_mw = np.full(len(self._after_s), main.high * hot)
        if (offer := asset.available_offer(self._conditions)) is not None:
            self._per_heat[name] = offer.electricity_per_heat
            output_mw = max(state.values.get(main.point, 0.0), 0.0)
            after_s = np.maximum(self._after_s, AT_ONCE_S)
            if _gives(main, state):
                reach_mw = output_mw + ramped_mw(main, after_s) * hot
            else:
                reach_mw = (
                    started_mw(main, state, after_s - _order_s(main, state, self._situation.now_s)) * hot
                )
            most_mw = np.minimum(reach_mw, capacity_mw(offer, state) * (offer.capacity_mw >= main.min_on))
        return np.fmin(most_mw, self._held[name]) if name in self._held else most_mw

    def safe_h(self, network: str, lost: str | None) -> float:
        site = self._site
        made_mw = self._made_mw(network, lost)
        spare_mw = {name: -load_mw for name, load_mw in self.load_mw.items()}
        for name, heat_mw in made_mw.items():
            if (served := site.assets[name].network) in spare_mw:
                spare_mw[served] = spare_mw[served] + heat_mw
        others = [name for name in self.units[network] if name != lost and name not in made_mw]
        stores = [name for name in others if site.rated[name][0].role is Role.STORE]
        for link in [name for name in others if name not in stores]:
            self._carry(link, network, spare_mw)
        if spare_mw[network].min() >= -NEGLIGIBLE_MW:
            return self.horizon_h
        return self._stores_last_h(stores, spare_mw[network])

    def _made_mw(self, network: str, lost: str | None) -> dict[str, Floats]:
        """Each producer at its most. Under an import limit, the network's most efficient ones go first."""
        site, per_heat = self._site, self._per_heat
        made_mw = {name: self._most_mw[name] for name in per_heat if name != lost}
        for key, connection in site.grid_connections.items():
            if connection.import_mw is None:
                continue
            rated = {
                name: site.rated[name][0].electricity_per_unit
                for name in made_mw
                if site.assets[name].connection == key
            }
            room_mw = connection.import_limit_mw(self._conditions) - self._other_import_mw[key]
            for name in sorted(
                rated, key=lambda n: (rated[n] > 0, site.assets[n].network != network, rated[n])
            ):
                if rated[name] > 0:
                    made_mw[name] = np.minimum(made_mw[name], np.maximum(room_mw, 0.0) / per_heat[name])
                if rated[name]:
                    room_mw = room_mw - made_mw[name] * per_heat[name]
        return made_mw

    @cached_property
    def _other_import_mw(self) -> dict[str, float]:
        """What is drawn now that the controller cannot put off. Wind and sun are not counted on."""
        inputs = self._situation
        commanded = {**inputs.actuators, **{name: self._site.rated[name] for name in self._per_heat}}
        drawn_mw = replace(inputs, actuators=commanded).other_electricity_mw()
        return {name: max(mw, 0.0) for name, mw in drawn_mw.items()}

    def _carry(self, link: str, network: str, spare_mw: dict[str, Floats]) -> None:
        """A link brings what the producers at its other end have to spare, and takes what they lack."""
        main = self._site.rated[link][0]
        ends = dict(main.heat_per_unit)
        here = ends.pop(network)
        ((other, there),) = ends.items()
        flow_mw = np.clip(-spare_mw.get(other, 0.0) / there, main.low, main.high)
        if link in self._held:
            flow_mw = np.where(np.isnan(self._held[link]), flow_mw, self._held[link])
        spare_mw[network] = spare_mw[network] + here * flow_mw
        if other in spare_mw:
            spare_mw[other] = spare_mw[other] + there * flow_mw

    def _stores_last_h(self, names: list[str], spare_mw: Floats) -> float:
        """The stores fill each gap and charge from each surplus, until their power or their heat ends."""
        stores = [_Store(self._site.rated[n][0], self._states[n], self._most_mw[n].tolist()) for n in names]
        for step, gap_mw in enumerate((-spare_mw).tolist()):
            time_h, end_h = self._edges_h[step : step + 2]
            if gap_mw <= NEGLIGIBLE_MW:
                surplus_mw = max(-gap_mw, 0.0)
                for store in stores:
                    surplus_mw -= store.charge(step, surplus_mw, end_h - time_h)
                continue
            while time_h < end_h:
                flows_mw = _shared_mw(stores, step, gap_mw)
                if sum(flows_mw.values()) < gap_mw - NEGLIGIBLE_MW:
                    return time_h
                until_h = min(end_h, *(time_h + store.mwh / mw for store, mw in flows_mw.items()))
                for store, flow_mw in flows_mw.items():
                    store.mwh -= flow_mw * (until_h - time_h)
                time_h = until_h
        return self.horizon_h


class _Store:
    """The heat that it could give. Standing losses are left out."""

    def __init__(self, main: Actuator, state: AssetState, most_mw: list[float]) -> None:
        reservoir = main.reservoir
        assert reservoir is not None
        level_mwh = state.values[reservoir.point] + min(state.level_doubt_mwh, 0.0)
        self.mwh = (level_mwh - reservoir.min_mwh) * reservoir.drain_efficiency
        self.most_mw = most_mw
        self._full_mwh, self._charge_mw = reservoir.max_mwh - reservoir.min_mwh, -main.low

    def charge(self, step: int, surplus_mw: float, hours: float) -> float:
        """Returns what it takes."""
        if self.mwh >= self._full_mwh or self.most_mw[step] <= 0:
            return 0.0
        flow_mw = min(surplus_mw, self._charge_mw, (self._full_mwh - self.mwh) / hours)
        self.mwh += flow_mw * hours
        return flow_mw


def _shared_mw(stores: list[_Store], step: int, gap_mw: float) -> dict[_Store, float]:
    """In proportion to their heat, so that they run out together, as far as their power allows."""
    able = [store for store in stores if store.mwh > 1e-9 * gap_mw and store.most_mw[step] > 0]
    left_mwh, flows_mw = sum(store.mwh for store in able), {}
    for store in sorted(able, key=lambda store: store.most_mw[step] / store.mwh):
        flows_mw[store] = min(gap_mw * store.mwh / left_mwh, store.most_mw[step])
        gap_mw, left_mwh = gap_mw - flows_mw[store], left_mwh - store.mwh
    return flows_mw


def _gives(main: Actuator, state: AssetState) -> bool:
    return state.values.get(main.point, 0.0) > max(main.min_on / 2, _ERROR_SHARE * main.high)


def _order_s(main: Actuator, state: AssetState, now_s: float) -> float:
    """From now until the order to start: negative if it has been given, or else after its `min_down`."""
    if _gives(main, state):
        return -_delay_s(main, state)
    if state.running:
        return max(state.since_s - now_s, -_delay_s(main, state))
    return max(state.since_s + main.min_down_s - now_s, 0.0)


def _delay_s(main: Actuator, state: AssetState) -> float:
    return max(main.start_s, state.start_delay_s)


STEPS_H = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 24.0)
LOOK_EVERY_S = 60.0
RISE_AFTER_S = 1800.0


class HeatWatch:
    """`safe_h` is rounded down to a step, or is the horizon. It is None while no network's load is known."""

    def __init__(self) -> None:
        self.safe_h: float | None = None
        self._looked_s = -math.inf
        self._agreed_s = -math.inf  # when it was last found to be no better than `safe_h`
        self._least_h = math.inf  # since then

    def is_due(self, now_s: float) -> bool:
        return not 0 <= now_s - self._looked_s < LOOK_EVERY_S

    def note(self, networks: Mapping[str, HeatSecurity], now_s: float) -> None:
        self._looked_s = now_s
        found_h = min(map(_coarse_h, networks.values()), default=None)
        if found_h is not None and (self.safe_h is None or found_h <= self.safe_h):
            self._show(found_h, now_s)
            return
        if found_h is not None:
            self._least_h = min(self._least_h, found_h)
        if abs(now_s - self._agreed_s) >= RISE_AFTER_S:
            self._show(None if found_h is None else self._least_h, now_s)

    def _show(self, safe_h: float | None, now_s: float) -> None:
        self.safe_h, self._agreed_s, self._least_h = safe_h, now_s, math.inf


def _coarse_h(security: HeatSecurity) -> float:
    if security.throughout:
        return security.horizon_h
    return max(step_h for step_h in STEPS_H if step_h <= max(security.safe_h, 0.0))
