"""examples/helsinki.toml: plans of 48 h in quarter-hours, and a year's closed loop."""

import sys
import time

import numpy as np

from benchmarks.common import recorded_year, timed, verdict
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from tests.support.needs import ROOT

SITE = load_site(ROOT / "examples" / "helsinki.toml")


class TimedPlanner(Planner):
    def __init__(self):
        super().__init__()
        self.seconds, self.gaps = [], []

    def plan(self, plan_id, snapshot):
        self.prepare(snapshot.site)
        began_s = time.process_time()
        plan = super().plan(plan_id, snapshot)
        self.seconds.append(time.process_time() - began_s)
        self.gaps.append(plan.gap)
        return plan


def quarter_hours():
    """Twelve hours of closed loop in each month, from a plant that is off, with a plan each hour."""
    site = SITE.with_control(step_s=HOUR_S / 4)
    dataset, start_s, _ = recorded_year(site, 2016)
    planner = TimedPlanner()
    for month in range(12):
        from_s = start_s + (10 + 30 * month) * DAY_S
        run_closed_loop(Simulation(site, dataset, from_s, from_s + 12 * HOUR_S, HOUR_S), planner)
    median_s, p95_s, worst_s = np.percentile(planner.seconds, [50, 95, 100])
    print(f"{len(planner.seconds)} plans: median {median_s:.2f} s, p95 {p95_s:.2f} s, worst {worst_s:.2f} s")
    print(f"largest gap {max(planner.gaps):.2%}")
    return verdict("48 h in quarter-hours in under 2 s at the 95th percentile", p95_s < 2)


def year():
    with timed() as took:
        summary = backtest(Simulation(SITE, *recorded_year(SITE, 2016))).summary()
    print(f"2016 in {took.cpu_s:.0f} s: {summary}")
    return verdict("no unmet heat or violation", summary["unmet_mwh"] == summary["limit_violations"] == 0)


if __name__ == "__main__":
    parts = [globals()[name] for name in sys.argv[1:]] or [quarter_hours, year]
    sys.exit(max(part() for part in parts))
