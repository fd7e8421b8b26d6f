"""Fleets of water heaters for tests and benchmarks."""

import numpy as np

from heatpilot.controller.fleet.agent import FleetAgent
from heatpilot.model.fleet.tanks import Roster, TankReports, TankWish
from heatpilot.model.limits import Timing
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.site.site import Site
from tests.support.sites import T0

# Litres, kW, W/K, and the share of the fleet.
SIZES = np.array(
    [[150, 2.0, 0.75, 0.15], [200, 2.0, 0.85, 0.25], [290, 3.0, 1.05, 0.45], [400, 4.5, 1.3, 0.15]]
)


def mixed_roster(count):
    """Four sizes, each drawn on in the proportion of the paper's tank: 200 l a day from 290 l."""
    volume_l, power_kw, loss_w_per_k, _ = SIZES[np.random.default_rng(0).choice(4, count, p=SIZES[:, 3])].T
    ids, gateways = tuple(f"t{row}" for row in range(count)), tuple(f"g{row // 1000}" for row in range(count))
    return Roster(ids, gateways, volume_l, power_kw, volume_l * 200 / 290, loss_w_per_k)


def fleet_site(count, step="1h", mixed=False, **keys):
    table = {"kind": "water_heaters", "count": count, **keys}
    site = Site.model_validate(
        {
            "name": "homes",
            "timezone": "Europe/Helsinki",
            "control": {"step": step},
            "assets": {"homes": table},
        }
    )
    if not mixed:
        return site
    return site.model_copy(
        update={"assets": {"homes": site.assets["homes"].with_roster(mixed_roster(count))}}
    )


class Bench:
    """An agent whose clock and reports the test sets. Commands live for two cycles."""

    def __init__(self, count, cycle_s=60.0, checkpoint=None, now_s=T0, **keys):
        site = fleet_site(count, **keys)
        self.agent = FleetAgent("homes", site.assets["homes"], site, checkpoint)
        self.ids = site.assets["homes"].roster.ids
        self.timing, self.now_s = Timing(cycle_s, cycle_s, 2 * cycle_s, 2 * cycle_s), now_s
        self.values()

    def wait(self):
        self.now_s += self.timing.cycle_s

    def report(self, temperature_c, power_kw=0.0, ids=None, age_s=0.0, gateway="g0", **more):
        """Returns the faults of what was refused."""
        ids = self.ids if ids is None else ids
        readings = (np.full(len(ids), values, dtype=float) for values in (temperature_c, power_kw))
        batch = TankReports("homes", gateway, self.now_s - age_s, ids, *readings, **more)
        return [refusal.fault for refusal in self.agent.take(batch, self.now_s)]

    def wish(self, tank, **wish):
        return [r.fault for r in self.agent.take(TankWish("homes", tank, self.now_s, **wish), self.now_s)]

    def values(self):
        inputs = self.agent.inputs(self.now_s, self.timing)
        return inputs[-1].values if inputs else None

    def dispatch(self, target_mw, thermostats=0.0):
        values = {"electricity_mw": target_mw, "thermostats": thermostats}
        setpoint = Setpoint("homes", self.now_s, self.now_s + self.timing.life_s, "", 1, values)
        return self.agent.dispatch(setpoint, self.now_s, self.timing)

    def told(self, target_mw, thermostats=0.0):
        batches = self.dispatch(target_mw, thermostats)
        return {tank: int(state) for b in batches for tank, state in zip(b.ids, b.state, strict=True)}
