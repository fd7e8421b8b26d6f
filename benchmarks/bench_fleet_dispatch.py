"""One dispatch of 1,000,000 mixed tanks, from the setpoint to every gateway's batch of commands."""

import resource
import statistics
import sys

import numpy as np

from benchmarks.common import timed, verdict
from heatpilot.controller.fleet.agent import FleetAgent
from heatpilot.model.fleet.prices import FleetPrices
from heatpilot.model.fleet.tanks import ON, TankReports
from heatpilot.model.limits import Timing
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.series import Series
from tests.support.tank_fleets import fleet_site

TANKS = 1_000_000
START_S = 1_460_000_000.0


def main():
    site = fleet_site(TANKS, mixed=True, max_c=75.0)
    fleet, timing, random = site.assets["homes"], Timing.of(site.control), np.random.default_rng(0)
    agent, ids = FleetAgent("homes", fleet, site), fleet.roster.ids
    sensor_c, power_kw = random.uniform(56.5, 66.0, TANKS), np.full(1000, np.nan)
    agent.table.draw_l_per_day *= random.lognormal(0.0, 0.3, TANKS)  # as if the households had been learnt
    prices = Series.regular(START_S, 900, 40 + 25 * np.cos(np.arange(144) * np.pi / 48))
    agent.prices = FleetPrices("homes", START_S, prices, prices.end_s)
    dispatches, sums = [], []
    for cycle in range(9):
        now_s = START_S + 400 * cycle  # past the minimum times, so that every tank may switch
        with timed() as taking:
            for first in range(0, TANKS, 1000):
                rows = slice(first, first + 1000)
                batch = TankReports("homes", f"g{first // 1000}", now_s, ids[rows], sensor_c[rows], power_kw)
                assert not agent.take(batch, now_s)
        with timed() as summing:
            values = agent.inputs(now_s, timing)[-1].values
        target_mw = values["least_mw"] + (0.2, 0.8)[cycle % 2] * (values["most_mw"] - values["least_mw"])
        setpoint = Setpoint("homes", now_s, now_s + 600, "", 1, {"electricity_mw": target_mw}, seq=cycle)
        with timed() as took:
            batches = agent.dispatch(setpoint, now_s, timing)
        dispatches.append(took)
        sums.append(1000 * summing.cpu_s)
        assert sum(len(batch.ids) for batch in batches) == TANKS
    on_mw = agent.table.power_kw[agent.table.state == ON].sum() / 1000
    wall_ms, cpu_ms = (
        1000 * statistics.median(getattr(t, key) for t in dispatches) for key in ("wall_s", "cpu_s")
    )
    first_ms = 1000 * dispatches[0].wall_s  # it also lists the ids of each gateway
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"dispatch: median {wall_ms:.0f} ms ({cpu_ms:.0f} ms of CPU), first {first_ms:.0f} ms")
    print(
        f"CPU to take a report of every tank {taking.cpu_s:.2f} s, to find their bids and sum them "
        f"{statistics.median(sums):.0f} ms, or {max(sums):.0f} ms with the hourly classes and their values"
    )
    print(
        f"last target {target_mw:.1f} MW, switched on {on_mw:.1f} MW; the process peaked at {peak_mb:.0f} MB"
    )
    return verdict("under 100 ms", wall_ms < 100) + verdict("under 1 GB", peak_mb < 1000)


if __name__ == "__main__":
    sys.exit(main())
