"""A fleet of the three kinds of equipment, in closed loop, loses every message for three days."""

from dataclasses import replace

import numpy as np
import pytest

from heatpilot.controller.core import Controller
from heatpilot.model.fleet.tanks import METER, RELAY, SMART
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.driver import ClosedLoop, Driver
from heatpilot.simulators.simulation import Simulation
from tests.support.meter_fleets import DAY_EUR_MWH
from tests.support.sites import T0, make_data
from tests.support.tank_fleets import fleet_site, mixed_roster

KINDS = np.repeat([SMART, RELAY, METER], 12)
LOST_S = T0 + 3 * DAY_S + 17 * HOUR_S  # in the dearest hour
END_S = LOST_S + 3 * DAY_S


class Cut(ClosedLoop):
    """It notes each household's totals when the loss begins, and at some hours from then."""

    def __init__(self, site, driver):
        super().__init__(Simulation(site, make_data(DAY_EUR_MWH * 9, 0), T0, END_S, 1800), driver)
        self.totals = {}

    def end_tick(self, start_s, outcome):
        hours = (self.simulation.time_s - LOST_S) / HOUR_S
        if hours in (-0.5, 0, 1, 32, 72):
            homes = self.simulation.plant.twins["homes"].households()
            self.totals[hours] = {key: homes.total(key) for key in ("blocked_h", "cold_draws", "energy_kwh")}

    def inputs(self):
        sent = super().inputs()
        return sent if self.simulation.time_s < LOST_S else []

    def deliver(self, orders):
        super().deliver(orders if self.simulation.time_s < LOST_S else [])

    def between(self, figure, from_h, to_h):
        return self.totals[to_h][figure] - self.totals[from_h][figure]


@pytest.mark.slow
def test_with_every_message_lost_for_three_days_every_household_has_hot_water():
    site = fleet_site(36).with_control(mode="auto", horizon_s=DAY_S)
    homes = site.assets["homes"].with_roster(replace(mixed_roster(36), equipment=KINDS))
    site = site.model_copy(update={"assets": {"homes": homes}})
    steered, thermostats = Cut(site, Driver(Controller(site), Planner("milp"))), Cut(site, None)
    steered.run()
    thermostats.run()
    blocked = steered.between("blocked_h", -0.5, 0) > 0.49
    assert all(blocked[kind == KINDS].any() for kind in (SMART, RELAY, METER))
    # Commands live for two ticks, and a meter's last schedule ends with tomorrow.
    assert not steered.between("blocked_h", 1, 72)[KINDS != METER].any()
    assert not steered.between("blocked_h", 32, 72).any()
    # One household empties its tank on its thermostat too, sooner or later by where in the dead band it was.
    served = thermostats.between("cold_draws", 0, 72) == 0
    assert served.sum() >= 35 and not steered.between("cold_draws", 0, 72)[served].any()
    assert not steered.between("cold_draws", 0, 32).any()
    assert (steered.between("energy_kwh", 0, 72) > 0.8 * thermostats.between("energy_kwh", 0, 72)).all()
