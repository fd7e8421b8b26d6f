"""A pipe network's twin in closed loop with the controller, and a record of each tick."""

from dataclasses import replace

import numpy as np

from heatpilot.controller.core import Controller
from heatpilot.model.messages.decoded import Telemetry
from heatpilot.model.site.flaws import Flaws, PlantFlaws
from heatpilot.model.time import HOUR_S
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.driver import ClosedLoop, Driver
from heatpilot.simulators.simulation import Simulation
from tests.support.sites import T0, curve, gas, make_data, make_site

CURVE_C = 80.0
PIPES = {
    "kind": "pipe_network",
    "ramp_k_per_h": 6,
    "peak_mw": 20,
    "volume_m3": 400,
    "loss_mw_per_k": 0.012,
    "critical_points": {"north": 60, "west": 60},
}


def pipe_site(**keys):
    return make_site({"horizon": "12h"}, tables=curve(CURVE_C), gas=gas(40), pipes=PIPES | keys)


class PipeLoop(ClosedLoop):
    """The load swings from 6 to 10 MW over the day. `tamper(hour, values)` changes the network's readings."""

    def __init__(self, hours, policy="milp", tick_s=HOUR_S, tamper=None, site=None, **flaws):
        site = site or pipe_site()
        self.load_mw = 8 + 2 * np.sin(np.arange(hours + 24) * np.pi / 12)
        data = make_data([40.0] * len(self.load_mw), self.load_mw.tolist(), outdoor_c=3.0)
        rough = PlantFlaws({"pipes": Flaws(**flaws)} if flaws else {})
        simulation = Simulation(site, data, T0, T0 + hours * HOUR_S, tick_s, True, flaws=rough)
        super().__init__(simulation, Driver(Controller(site), Planner(policy, rules_steps=1)))
        self.tamper, self.rows = tamper, []

    @property
    def controller(self):
        return self.driver.controller

    @property
    def hour(self):
        return (self.simulation.time_s - T0) / HOUR_S

    def inputs(self):
        for sent in super().inputs():
            if self.tamper and isinstance(sent, Telemetry) and sent.source == "pipes":
                yield replace(sent, values=self.tamper(self.hour, dict(sent.values)))
            else:
                yield sent

    def end_tick(self, start_s, outcome):
        cycle, twins = self.controller.last_cycle, self.simulation.plant.twins
        true = twins["pipes"].telemetry(self.simulation.time_s, {})
        self.rows.append(
            {f"true_{point}": value for point, value in (true | twins["pipes"].counted).items()}
            | {"true_heat_mw": twins["pipes"].heat_mw, "true_gas_mw": twins["gas"].heat_mw}
            | {"told_c": cycle.guarded.get("pipes", {}).get("supply_c", np.nan)}
            | {"told_gas_mw": cycle.guarded.get("gas", {}).get("heat_mw", np.nan)}
            | {"load_mw": cycle.inputs.measured["heat_load_mw"], "breach": twins["pipes"].breach is not None}
            | {"faults": self.simulation.site.assets["pipes"].point_faults(self.values)}
            | dict(self.values)
        )

    @property
    def values(self):
        return self.controller.last_cycle.inputs.states["pipes"].values

    def __getitem__(self, name):
        return np.array([row.get(name, np.nan) for row in self.rows])

    def ran(self):
        self.run()
        return self
