"""A closed loop on a fixed supply curve other than the site's.

The site's own curve stays in its file, since the recorded load holds the losses of running on it.
"""

from dataclasses import replace

import numpy as np

from heatpilot.controller.core import Controller
from heatpilot.forecasts.window import make_window
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.snapshot import Hold
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.driver import ClosedLoop, Driver


def corrected_eur(run):
    return run.cost_eur - float(run.totals["stored_eur"].sum())


def run_on_curve(simulation, pipes, curve):
    """The plans expect the curve in the forecast weather, and the plant follows it in the true one."""
    outdoors_c, supplies_c = zip(*curve, strict=True)
    asset = simulation.site.assets[pipes]

    class HeldPlanner(Planner):
        def plan(self, plan_id, snapshot):
            window = make_window(snapshot)
            course_c = np.interp(
                window.series.get("outdoor_c", 0 * window.grid.hours), outdoors_c, supplies_c
            )
            holds = tuple(map(Hold, window.grid.starts_s, window.grid.ends_s, course_c))
            return super().plan(plan_id, replace(snapshot, holds={pipes: holds}))

    class OnCurve(ClosedLoop):
        def deliver(self, orders):
            now = simulation.conditions_at(simulation.time_s)
            last = simulation.plant.setpoints.get(pipes)
            last_c = last.values["supply_c"] if last else now[f"{asset.network}/curve_c"]
            reach_k = asset.ramp_k_per_h * simulation.tick_s / 3600
            supply_c = np.interp(now.get("outdoor_c", 0.0), outdoors_c, supplies_c).clip(
                last_c - reach_k, last_c + reach_k
            )
            for order in orders:
                is_supply = isinstance(order, Setpoint) and order.asset == pipes
                simulation.receive(replace(order, values={"supply_c": supply_c}) if is_supply else order)

    controller = Controller(simulation.site.with_control(mode="auto"))
    OnCurve(simulation, Driver(controller, HeldPlanner())).run()
    return simulation.record()
