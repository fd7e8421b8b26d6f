"""Pipes, customers and pumps together, through time.

The recorded load is what the plant sends out on its curve. So case 0 of every batch runs on the curve, and
the customers of all cases ask for whatever makes that one send the recorded load.
"""

import math
from typing import NamedTuple

import numpy as np

from heatpilot.model.network.layout import RESERVED_PA, NetworkLayout
from heatpilot.model.quantities import MWH_PER_M3_K, Floats
from heatpilot.model.site.flaws import NO_FLAWS, Flaws
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.network.pipes import Pipes, Water
from heatpilot.simulators.network.substations import Customers, Duty

# Valves move, and customers are judged, at least this often.
SUBSTEP_S = 900.0
# Customers who lack less than this share of the design load are not cold.
_LACK_SLACK = 1e-6
# On too cool a curve each MW needs a great flow. That must not pass for a small demand.
_LEAST_COOLING_K = 5.0


class Steps(NamedTuple):
    starts_s: Floats
    hours: Floats
    load_mw: Floats  # on the curve
    curve_c: Floats
    outdoor_c: Floats | None

    def part(self, which: slice) -> "Steps":
        return Steps._make(None if array is None else array[which] for array in self)


class State(NamedTuple):
    water: Water
    ramped_c: Floats  # how far each case's supply has come on its ramp
    return_k: float  # of case 0, above the ground


class Flows(NamedTuple):
    """Step x case. Each is the mean over the step, unless it says otherwise."""

    supply_c: Floats
    return_c: Floats
    flow_m3_h: Floats
    asked_m3_h: Floats  # by the valves, before the pumps' limit
    sent_mw: Floats
    heat_mw: Floats  # how much less is sent than on the curve
    taken_mw: Floats  # by the customers
    lacking_mw: Floats
    loss_mw: Floats
    pump_mw: Floats
    stored_mwh: Floats  # at the step's end, above the ground
    cold_h: Floats  # in which a customer or a critical point was below its least, or heat was lacking
    margin_k: Floats  # the least within the step, of all customers and critical points
    point_c: Floats  # step x case x critical point, at the step's end
    point_margin_k: Floats  # step x case x critical point, the least within the step


class Circuit:
    def __init__(self, layout: NetworkLayout, return_c: float, flaws: Flaws = NO_FLAWS) -> None:
        """`return_c` is the site's usual return."""
        self.layout = layout
        self._return_c = return_c
        self._pipes = Pipes(layout.tree, flaws.volume_factor, flaws.loss_factor)
        self._customers = Customers(layout, return_c)
        self._nodes = [branch.node for branch in layout.tree]
        self._points = [self._nodes.index(point) for point in layout.critical_points]
        self._judged = [i for i, b in enumerate(layout.tree) if b.load_share or i in self._points]
        self._usual_least_c = np.array([layout.least_c(node, None) for node in self._nodes])
        self._most_flow = layout.flow_limit_m3_h * MWH_PER_M3_K
        self._pump_scale = 1 / layout.pump_efficiency
        if layout.pump_mw is not None:
            shares = np.array([branch.load_share for branch in layout.tree])
            self._pump_scale *= layout.pump_mw / float(self._pump_mw(self._most_flow * shares))

    def settled(self, steps: Steps, cases: int) -> State:
        """As if it had long run on the curve, under the first step's load and weather."""
        steps = steps.part(slice(1))._replace(hours=np.zeros(1))
        ground_c, curve_c = self.layout.ground_c, float(steps.curve_c[0])
        duty = Duty(*(array[0] for array in self._duty(steps, self._least_c(steps))))
        supply_k, return_k = np.full(cases, curve_c - ground_c), self._return_c - ground_c
        water = self._pipes.filled(cases, curve_c - ground_c, return_k)
        for _ in range(200):
            drawn, taken_mw, *_ = self._draw(duty, water, steps.load_mw[0], supply_k[0] - return_k)
            later, back_mw, _ = self._pipes.advance(water, supply_k, drawn, taken_mw, 1e4)
            # Part of the way, or the bypasses would hunt.
            change_k, return_change_k = later.node_k - water.node_k, back_mw[0] / drawn[0].sum() - return_k
            water, return_k = (
                later._replace(node_k=water.node_k + change_k / 4),
                return_k + return_change_k / 4,
            )
            if np.abs(change_k).max() + abs(return_change_k) < 1e-3:
                break
        return State(water, supply_k + ground_c, return_k)

    def run(
        self,
        state: State,
        steps: Steps,
        setpoints_c: Floats,
        substep_s: float = SUBSTEP_S,
        short_k: float = 0.0,
    ) -> tuple[State, Flows]:
        """The supply moves towards `setpoints_c`, step x case, at its ramp. Case 0 must be the curve.

        For want of heat, the other cases' water leaves the plant `short_k` cooler than that.
        """
        ground_c, least_c = self.layout.ground_c, self._least_c(steps)
        duties = self._duty(steps, least_c)
        parts = [max(math.ceil(hours * HOUR_S / substep_s - 1e-6), 1) for hours in steps.hours.tolist()]
        water, ramped_c, return_k = state
        below_c = np.full(len(ramped_c), ground_c + short_k)
        below_c[0] = ground_c
        totals = np.empty((7, sum(parts), len(ramped_c)))
        draws, nodes_k = np.empty((2, sum(parts) + 1, *water.node_k.shape))
        nodes_k[0], stored_mwh, row = water.node_k, [], 0
        for step, count in enumerate(parts):
            duty = Duty(*(array[step] for array in duties))
            hours, load_mw = float(steps.hours[step]) / count, float(steps.load_mw[step])
            reach_k = self.layout.ramp_k_per_h * hours
            for _ in range(count):
                moved_k = np.minimum(np.maximum(setpoints_c[step] - ramped_c, -reach_k), reach_k)
                supply_k = ramped_c - below_c + moved_k * (1 - np.abs(moved_k) / (2 * reach_k))
                ramped_c = ramped_c + moved_k
                drawn, taken_mw, asked, demand_mw = self._draw(duty, water, load_mw, supply_k[0] - return_k)
                water, back_mw, loss_mw = self._pipes.advance(water, supply_k, drawn, taken_mw, hours)
                flow, total_mw = np.minimum(asked, self._most_flow), taken_mw.sum(axis=1)
                return_k = back_mw[0] / flow[0]
                totals[:, row] = supply_k, back_mw, flow, asked, total_mw, demand_mw - total_mw, loss_mw
                draws[row] = drawn
                row += 1
                nodes_k[row] = water.node_k
            stored_mwh.append(self._pipes.stored_mwh(water))
        flows = self._flows(
            steps, parts, totals, draws[:-1], nodes_k + ground_c, least_c, np.array(stored_mwh)
        )
        return State(water, ramped_c, return_k), flows

    def _least_c(self, steps: Steps) -> Floats:
        least_c: Floats = self._usual_least_c + np.zeros((len(steps.hours), 1))
        if steps.outdoor_c is not None:
            for place in self._points:
                least_c[:, place] = self.layout.least_c(self._nodes[place], steps.outdoor_c)
        return least_c

    def _duty(self, steps: Steps, least_c: Floats) -> Duty:
        both_k = steps.curve_c + (self._return_c - 2 * self.layout.ground_c)
        demand_mw = steps.load_mw - both_k * self._pipes.loss_mw_per_k.sum()
        middle_s = steps.starts_s + steps.hours * (HOUR_S / 2)
        return self._customers.duty(middle_s, demand_mw, steps.outdoor_c, least_c)

    def _draw(
        self, duty: Duty, water: Water, load_mw: float, drop_k: float
    ) -> tuple[Floats, Floats, Floats, float]:
        """Each node's flow and heat, the flow that all valves ask for, and the customers' demand."""
        per_mw, excess_k, bypass = self._customers.wants(duty, water.node_k)
        flow = load_mw / max(drop_k, 1.0) - bypass[0].sum()
        demand_mw = max(flow, 0.0) / np.minimum(per_mw[:, 0], duty.share[:, 0] / _LEAST_COOLING_K).sum()
        drawn, taken_mw = self._customers.draw(duty, demand_mw, per_mw, excess_k)
        drawn += bypass
        asked = drawn.sum(axis=1)
        if asked.max() > self._most_flow:
            share = np.minimum(self._most_flow / asked, 1.0)[:, None]
            drawn, taken_mw = drawn * share, taken_mw * share
        return drawn, taken_mw, asked, demand_mw

    def _pump_mw(self, drawn: Floats) -> Floats:
        """The pumps hold the pressure that the worst way needs, there and back."""
        head_pa = 2 * self._pipes.drops_pa(drawn).max(axis=-1) + RESERVED_PA
        return np.asarray(drawn.sum(axis=-1) * head_pa * (self._pump_scale / MWH_PER_M3_K / HOUR_S / 1e6))

    def _flows(
        self,
        steps: Steps,
        parts: list[int],
        totals: Floats,
        draws: Floats,
        nodes_c: Floats,
        least_c: Floats,
        stored_mwh: Floats,
    ) -> Flows:
        """From each substep's figures. A node's temperature is taken to go straight from one to the next."""
        counts = np.array(parts)
        ends = np.cumsum(counts)
        firsts, least_c = ends - counts, np.repeat(least_c, counts, axis=0)[:, None]
        before_k, after_k = nodes_c[:-1] - least_c, nodes_c[1:] - least_c
        one_k, other_k = before_k[..., self._judged].min(axis=2), after_k[..., self._judged].min(axis=2)
        lowest_k = np.minimum(one_k, other_k)
        cold = np.minimum(np.maximum(-lowest_k, 0.0) / (np.abs(one_k - other_k) + 1e-12), 1.0)
        supply_k, _, flow, _, _, lacking_mw, _ = totals
        lacking = lacking_mw > _LACK_SLACK * self.layout.peak_mw
        more = [supply_k * flow, self._pump_mw(draws), np.maximum(cold, lacking)]
        means = np.add.reduceat(np.concatenate([totals, more]), firsts, axis=1) / counts[:, None]
        _, back_mw, flow, asked, taken_mw, lacking_mw, loss_mw, out_mw, pump_mw, cold = means
        sent_mw = out_mw - back_mw
        return Flows(
            supply_c=out_mw / flow + self.layout.ground_c,
            return_c=back_mw / flow + self.layout.ground_c,
            flow_m3_h=flow / MWH_PER_M3_K,
            asked_m3_h=asked / MWH_PER_M3_K,
            sent_mw=sent_mw,
            heat_mw=sent_mw[:, :1] - sent_mw,
            taken_mw=taken_mw,
            lacking_mw=np.where(lacking_mw > 1e-9, lacking_mw, 0.0),
            loss_mw=loss_mw,
            pump_mw=pump_mw,
            stored_mwh=stored_mwh,
            cold_h=cold * steps.hours[:, None],
            margin_k=np.minimum.reduceat(lowest_k, firsts),
            point_c=nodes_c[ends][..., self._points],
            point_margin_k=np.minimum.reduceat(np.minimum(before_k, after_k)[..., self._points], firsts),
        )
