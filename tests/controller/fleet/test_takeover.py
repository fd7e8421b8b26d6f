import numpy as np
from pytest import approx

from heatpilot.controller.fleet.agent import FleetAgent
from heatpilot.model.fleet.tanks import ON, TankReports
from heatpilot.model.limits import Timing
from heatpilot.model.messages.decoded import Setpoint
from tests.support.sites import T0, make_site


def test_tanks_that_wait_in_their_dead_band_count_at_their_rating_when_told_to_heat():
    site = make_site(homes={"kind": "water_heaters", "count": 100, "caution": 0, "stagger": "0s"})
    agent, timing = FleetAgent("homes", site.assets["homes"], site), Timing.of(site.control)
    ids, on = site.assets["homes"].roster.ids, np.zeros(100, dtype=bool)
    for second in range(0, 300, 10):
        now_s = T0 + second
        if second % 60 == 0:  # the first minute's mean covers only the 30 s since the switch
            power_kw = 3.0 * on * (0.5 if second == 120 else 1.0)
            agent.take(TankReports("homes", "g", now_s, tuple(ids), np.full(100, 64.0), power_kw), now_s)
        if second >= 90:
            order = Setpoint("homes", now_s, now_s + 120, "", 1, {"electricity_mw": 0.06})
            (commands,) = agent.dispatch(order, now_s, timing)
            on = commands.state == ON
            assert 3.0 * on.sum() == approx(60)
