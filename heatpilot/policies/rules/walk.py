"""`rules`, step by step through a window. It is both the fallback and the baseline."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from heatpilot.model.actuator import Role
from heatpilot.model.assets.surplus.heat_source import HeatSource
from heatpilot.model.conditions import emissions_t_per_h
from heatpilot.model.limits import TOLERANCE_MW, Timing
from heatpilot.model.messages.decoded import RUNNING
from heatpilot.model.plan import NetworkPlan, Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.series import TimeGrid
from heatpilot.model.series_names import PEAK_PLANNED, PRICE, of_connection
from heatpilot.model.site.section import value_of
from heatpilot.model.snapshot import AssetState, Window
from heatpilot.model.time import HOUR_S
from heatpilot.policies.actuator_range import ActuatorRange, hold, ranges_of
from heatpilot.policies.allocation import Allocation
from heatpilot.policies.long_runs import has_long_runs
from heatpilot.policies.merit import marginal_cost_eur_mwh
from heatpilot.policies.peaks import other_import_mw, paying_levels_mw, starting_peak
from heatpilot.policies.quota import rationed
from heatpilot.policies.rules.economic import EconomicRule, condense, economic_rules, exchange
from heatpilot.policies.rules.long_runs import LongRunRule
from heatpilot.policies.rules.merit_order import trade
from heatpilot.policies.rules.must_take import MustTakeRule
from heatpilot.policies.rules.priority import PriorityRule
from heatpilot.policies.rules.quota import QuotaRule
from heatpilot.policies.rules.recorded import as_known
from heatpilot.policies.rules.reserves import ReserveRule
from heatpilot.policies.rules.supply_curve import import_caps_mw
from heatpilot.policies.rules.units import keep_cover, least_output_mw, run_electric_stores


def plan_by_rules(
    plan_id: str, window: Window, max_steps: int | None = None, *, recorded: bool = False
) -> Plan:
    """Step through the window. A closed loop that re-plans at every step needs only the first ones.

    A `recorded` window lies in the past, so each of its prices is hidden until it was published.
    """
    window = rationed(window, sees_whole=False)
    return _Walk(window, min(len(window.grid), max_steps or len(window.grid)), recorded).plan(plan_id)


class _Walk:
    def __init__(self, window: Window, steps: int, recorded: bool) -> None:
        self.window = window
        self.steps = steps
        self.site = site = window.snapshot.site
        self.states = {name: state for name, state in window.snapshot.states.items() if state.available}
        # An outage shows as -inf, since an actuator's rest may differ from step to step.
        self.held = {name: held for name in self.states if (held := window.held(name, -math.inf)) is not None}
        self.cut_short = {
            name: window.cut_short(name, run_s)
            for name in self.states
            if (run_s := site.rated[name][0].min_up_s)
        }
        self.long_runs = {n: LongRunRule(window, n) for n in self.states if has_long_runs(site, n)}
        self.overruled: set[bool] = set()  # their verdicts that give way in the step in hand
        self.must_take = {
            network: MustTakeRule(window, network)
            for network in {
                site.assets[name].network
                for name in (*site.must_take, *self.long_runs)
                if name in self.states
            }
        }
        self.is_economic, self.recorded = site.control.chp_rule == "economic", recorded
        self.known, self.known_from, self.known_until = window, 0, 0  # what the rules see, in which steps
        self.economic: dict[str, EconomicRule] = {}
        self.priority = {
            n: PriorityRule(window, n, self.states) for n in site.heat_networks if not self.is_economic
        }
        self.loads_mw = {network: window.load_mw(network) for network in site.heat_networks}
        self.marginal_eur_mwh = self.ahead_eur_mwh = self._marginal_eur_mwh(window)
        self.gaps_mw = {network: np.zeros(steps) for network in site.heat_networks}
        self.columns: dict[str, dict[str, Floats]] = {}
        for name, asset in site.assets.items():
            points = ["heat_mw", "electricity_mw", *asset.points(), *(a.point for a in site.rated[name])]
            points += ["fuel_mw"] * asset.burns_fuel + [RUNNING] * bool(site.rated[name][0].start_s)
            self.columns[name] = {point: np.zeros(steps) for point in points}
        self.conditions: dict[str, float] = {}  # of the step in hand
        self.cost_eur = 0.0
        self.quotas = QuotaRule(window) if site.quotas else None
        self.reserves = ReserveRule(window, steps) if site.reserves else None
        self.stores_electricity = any(
            a.takes_surplus or a.apart_from_main for rated in site.rated.values() for a in rated
        )
        self.peaks = {name: starting_peak(window, name) for name in site.peak_connections}
        self.levels_mw = {name: paying_levels_mw(window, name) for name in self.peaks}

    def plan(self, plan_id: str) -> Plan:
        window, steps, site = self.window, self.steps, self.site
        for step in range(steps):
            if self.is_economic and step == self.known_until:
                self._look_ahead(step)
            allocation = self._allocate(step)
            if self.long_runs:  # heat that is unmet or dumped now outranks what pays over weeks
                self.overruled = {mw < 0 for mw in allocation.gap_mw.values() if abs(mw) > TOLERANCE_MW}
                allocation = self._allocate(step) if self.overruled else allocation
                self.overruled = set()
            before = dict(self.states)
            self._record(step, allocation)
            if self.reserves:
                self.reserves.count(allocation.outputs, (before, self.states), step)
            if self.quotas:
                self.cost_eur += self.quotas.count(self.states, step)
        networks = {
            network: NetworkPlan(
                self.loads_mw[network][:steps],
                np.maximum(gap_mw, 0.0),
                np.maximum(-gap_mw, 0.0),
                self.marginal_eur_mwh[network][:steps],
            )
            for network, gap_mw in self.gaps_mw.items()
        }
        results = {of_connection(name, PEAK_PLANNED): mw for name, (mw, _) in self.levels_mw.items()}
        if self.reserves:
            results |= self.reserves.series
            for name, columns in self.reserves.columns.items():
                self.columns[name] |= columns
        return Plan(
            plan_id,
            "rules",
            TimeGrid(window.grid.edges_s[: steps + 1]),
            self.columns,
            networks,
            {name: values[:steps] for name, values in {**window.series, **results}.items()},
            self.cost_eur,
            self.cost_eur,
            estimated_from_s=window.estimated_from_s,
            co2_t=float(emissions_t_per_h(site, self.columns) @ window.grid.hours[:steps])
            if site.emits
            else 0.0,
        )

    def _marginal_eur_mwh(self, window: Window) -> dict[str, Floats]:
        return {
            network: marginal_cost_eur_mwh(self.site, network, window.series, self.states, states=self.states)
            for network in self.site.heat_networks
        }

    def _look_ahead(self, step: int) -> None:
        self.known_from, self.known_until = step, self.steps
        if self.recorded:
            self.known, steps = as_known(self.window, step, self.states)
            self.known_until = min(step + steps, self.steps)
            self.long_runs = {name: LongRunRule(self.known, name) for name in self.long_runs}
            self.ahead_eur_mwh = self._marginal_eur_mwh(self.known)
        caps_mw = import_caps_mw(self.known, {name: peak.mw for name, peak in self.peaks.items()})
        self.economic = economic_rules(
            self.known, self.known_until - step, self.states, self.long_runs, caps_mw
        )

    def _allocate(self, step: int) -> Allocation:
        grid = self.window.grid
        now_s, length_s = float(grid.edges_s[step]), float(grid.hours[step]) * HOUR_S
        timing = Timing(length_s, length_s, length_s, length_s)
        self.conditions = conditions = {
            name: float(values[step]) for name, values in self.window.series.items()
        }
        price_eur_mwh = conditions[PRICE]
        outputs = []
        for name, state in self.states.items():
            asset = self.site.assets[name]
            state = replace(state, time_s=now_s, values={**state.values, **asset.expected_values(conditions)})
            self.states[name] = state
            if state.running and name in self.held and self.held[name][step] == -math.inf:
                state = self._taken_out(name, state)
            actuators = asset.actuators(conditions, state.values)
            own = ranges_of(name, asset.connection, actuators, state, now_s, timing)
            self._preset(own, step, price_eur_mwh)
            outputs += own
        load_mw = {network: float(values[step]) for network, values in self.loads_mw.items()}
        unrationed = self.quotas.narrow(outputs, self.states, step, conditions) if self.quotas else {}
        unsold = self.reserves.narrow(outputs, self.states, step) if self.reserves else {}
        allocation = Allocation(
            self.site, outputs, price_eur_mwh, load_mw, None, self.site.grid_limits_mw(conditions)
        )
        if self.site.has_changing_fees:
            allocation.take_fees(self.site, conditions)
        for name, (levels_mw, producers_mw) in self.levels_mw.items():
            level_mw = max(levels_mw[step], self.peaks[name].mw)
            allocation.caps_mw[name] = cap_mw = float(level_mw - other_import_mw(self.window, name)[step])
            allocation.shave(name, cap_mw - float(producers_mw[step]))
        self._serve(allocation, step)
        if self.stores_electricity:
            worth = {network: self._stored_heat_eur_mwh(allocation, network) for network in load_mw}
            run_electric_stores(allocation, self.known, step - self.known_from, self.states, worth)
        allocation.balance()
        for narrowed, minds_surplus in ((unsold, True), (unrationed, False)):  # heat comes first
            if (
                narrowed
                and max(abs(mw) if minds_surplus else mw for mw in allocation.gap_mw.values()) > TOLERANCE_MW
            ):
                for output, limits in narrowed.items():
                    output.low, output.high, output.may_stop = limits
                allocation.balance()
        for link in outputs:
            if len(link.actuator.heat_per_unit) > 1:
                trade(allocation, link)
        if self.is_economic:
            condense(allocation)
        for rule in self.must_take.values():
            rule.stagnate(allocation)
        for economic in self.economic.values():
            economic.release()
        keep_cover(allocation, self.site, self.states)
        for connection in self.site.grid_connections:
            ceilings = [x for x in outputs if x.generates and x.connection == connection]
            if ceilings and all(allocation.cost_eur_mwh(output) > 0 for output in ceilings):
                before = [output.value for output in ceilings]
                allocation.curtail(connection, 0.0)
                for output, value in zip(ceilings, before, strict=True):
                    least_mw = min(least_output_mw(self.window, output, price_eur_mwh), value)
                    allocation.set(output, max(output.value, least_mw))
        return allocation

    def _taken_out(self, name: str, state: AssetState) -> AssetState:
        """A planned outage stops a unit whatever its run time and ramp. An operator's waits for those."""
        snapshot, end_s = self.window.snapshot, state.time_s + self.site.control.step_s
        planned = self.site.planned_outages(name, snapshot.published)
        main = self.site.rated[name][0]
        if main.role is Role.PRODUCER and any(o.start_s < end_s and state.time_s < o.end_s for o in planned):
            values = {**state.values, main.point: 0.0}
            self.states[name] = replace(
                state, values=values, running=False, since_s=state.time_s, last_command=None
            )
        return self.states[name]

    def _preset(self, outputs: list[ActuatorRange], step: int, price_eur_mwh: float) -> None:
        """What is decided before the load is shared out: holds, curtailment, and which CHP units run."""
        main, name = outputs[0], outputs[0].asset
        held = self.held[name][step] if name in self.held else math.nan
        rule = (self.economic or self.priority).get(self.site.assets[name].network)
        if main.actuator.role is Role.CEILING:
            if not math.isnan(held):  # a cap, which the export limit may lower further
                main.high = max(min(main.high, held), main.low)
            at_best = 1 if self.site.grid_connections[main.connection].netting else -1  # it spares a purchase
            fee_eur_mwh = float(self.site.fee_on_eur_mwh(main.connection, self.conditions, at_best))
            pays = not main.generates or main.cost_eur_mwh(price_eur_mwh + fee_eur_mwh) <= 0
            main.move_near(main.high if pays else least_output_mw(self.window, main, price_eur_mwh))
        elif not math.isnan(held):
            hold(outputs, held if held > -math.inf else None, self.window.held_beside(name, step))
        elif not main.was_running and name in self.cut_short and self.cut_short[name][step]:
            main.keep_to(False)
        elif self.reserves and self.reserves.is_sold(name, step):
            return
        elif name in self.long_runs and (not self.quotas or self.quotas.lets_run(main, step)):
            if (runs := self.long_runs[name].runs(main, step - self.known_from)) not in self.overruled:
                main.keep_to(runs)
        elif rule is not None and (not self.quotas or self.quotas.lets_run(main, step)):
            rule.commit(outputs, self.states[name], step - self.known_from)

    def _serve(self, allocation: Allocation, step: int) -> None:
        lows = {x: x.low for x in allocation.outputs if x.actuator.role is Role.STORE}
        offers, known_step = {}, step - self.known_from
        for network in self.loads_mw:
            producers = allocation.serving(network, Role.PRODUCER)
            stores = allocation.serving(network, Role.STORE)
            displaced_eur_mwh = self._displaced_eur_mwh(network, producers)
            for store in stores:
                self._refill_reserve(allocation, store)
            if (surplus := self.must_take.get(network)) is not None:
                bound = [(self.long_runs[x.asset], x) for x in producers if x.asset in self.long_runs]
                rooms_mwh = [run.room_needed_mwh(x, self.states[x.asset], known_step) for run, x in bound]
                surplus.keep_room(allocation, stores, self.states, step, max(rooms_mwh, default=0.0))
            if self.is_economic:
                offers[network] = self.economic[network].offers(allocation, displaced_eur_mwh)
            else:
                able = [x for x in producers if surplus is None or surplus.is_worth_starting(x, step)]
                self.priority[network].serve(allocation, displaced_eur_mwh, able)
        for link in allocation.outputs:
            if offers and len(link.actuator.heat_per_unit) > 1:
                exchange(allocation, link, self.economic, offers, known_step)
        for network, own in offers.items():
            self.economic[network].serve(allocation, own, known_step)
        for store, low in lows.items():  # the room is for a surplus
            store.low = low

    def _refill_reserve(self, allocation: Allocation, store: ActuatorRange) -> None:
        reservoir = store.actuator.reservoir
        if reservoir is not None:
            lacking_mwh = reservoir.reserve_mwh - self.states[store.asset].values[reservoir.point]
            if lacking_mwh > 0:
                step_h = self.site.control.step_s / HOUR_S
                allocation.set(store, min(max(-lacking_mwh / step_h, store.low), store.high))

    def _displaced_eur_mwh(self, network: str, producers: list[ActuatorRange]) -> float:
        """The largest fuel boiler's cost, or less if the horizon never calls for heat that dear."""
        marginal_eur_mwh = self.ahead_eur_mwh[network]
        own = [output for output in producers if not isinstance(self.site.assets[output.asset], HeatSource)]
        boilers = [output.actuator for output in own if not output.actuator.electricity_per_unit]
        if boilers:
            largest = max(boilers, key=lambda actuator: actuator.high)
            boiler_eur_mwh = largest.fuel_eur_per_unit_h + largest.steer_eur_per_unit_h
            return min(boiler_eur_mwh, float(marginal_eur_mwh.max()))
        return float(marginal_eur_mwh.mean())

    def _stored_heat_eur_mwh(self, allocation: Allocation, network: str) -> float:
        producers = allocation.serving(network, Role.PRODUCER)
        wells = (output.actuator for output in producers if not output.actuator.fuel_per_unit)
        ground_eur_mwh = max((well.steer_eur_per_unit_h for well in wells), default=0.0)
        return self._displaced_eur_mwh(network, producers) + ground_eur_mwh

    def _record(self, step: int, allocation: Allocation) -> None:
        hours = float(self.window.grid.hours[step])
        by_asset = defaultdict(list)
        for output in allocation.outputs:
            by_asset[output.asset].append(output)
        for name, outputs in by_asset.items():
            self.states[name] = state = self._advance(self.states[name], outputs, hours)
            for point, column in self.columns[name].items():
                column[step] = state.values.get(point, 0.0)
        for network, gap_mw in allocation.gap_mw.items():
            self.gaps_mw[network][step] = gap_mw
            sales_eur_mwh = value_of(self.site.heat_networks[network].sales_eur_mwh, self.conditions)
            self.cost_eur -= sales_eur_mwh * (self.loads_mw[network][step] - max(gap_mw, 0.0)) * hours
        for name, import_mw in allocation.import_mw.items():
            behind = (key for key, outputs in by_asset.items() if outputs[0].connection == name)
            behind_mw = (self.columns[key]["electricity_mw"][step] for key in behind)
            bought_mw, sold_mw = allocation.connections[name].traded_mw(import_mw, behind_mw)
            self.cost_eur += bought_mw * allocation.use_eur_mwh(name, bought=True) * hours
            self.cost_eur -= sold_mw * allocation.generation_eur_mwh(name, sold=True) * hours
        for name, before in self.peaks.items():
            import_mw = allocation.import_mw[name] + float(other_import_mw(self.window, name)[step])
            self.peaks[name] = before.after(self.site, name, import_mw, float(self.window.grid.ends_s[step]))
            self.cost_eur += self.peaks[name].charged_eur - before.charged_eur

    def _advance(self, state: AssetState, outputs: list[ActuatorRange], hours: float) -> AssetState:
        values = dict(state.values)
        heat_mw = electricity_mw = fuel_mw = 0.0
        if (reservoir := outputs[0].actuator.reservoir) is not None:  # several actuators may share it
            kept_mwh = values[reservoir.point] * (1 - reservoir.loss_per_hour) ** hours
            values[reservoir.point] = kept_mwh + reservoir.inflow_mw * hours
        for output in outputs:
            actuator, acting = output.actuator, output.acting
            if actuator.heat_per_unit:
                heat_mw += acting * actuator.heat_per_unit[0][1] + actuator.heat_at_zero_mw
            electricity_mw += output.electricity_mw
            fuel_mw += actuator.fuel_mw(acting)
            values[actuator.point] = output.value * output.delivering
            # What a curve's levies are paid on is its electricity.
            units = (
                acting if actuator.curve is None else output.electricity_mw / actuator.electricity_per_unit
            )
            self.cost_eur += actuator.running_eur_h(units) * hours
            self.cost_eur += (acting - units) * actuator.upkeep_eur_per_unit_h * hours
            if (reservoir := actuator.reservoir) is not None:
                values[reservoir.point] -= reservoir.drained_mw(acting) * hours
        running = outputs[0].value > 0
        values |= {"heat_mw": heat_mw, "electricity_mw": electricity_mw, "fuel_mw": fuel_mw, RUNNING: running}
        values |= self.site.assets[outputs[0].asset].evolve(values, self.conditions, hours)
        if running and not state.running:
            self.cost_eur += outputs[0].start_eur
        since_s = state.since_s if running == state.running else state.time_s
        return AssetState(
            state.time_s, values, running=running, since_s=since_s, capacity_mw=state.capacity_mw
        )
