"""A 48 h plan in quarter-hours that chooses a pipe network's supply, as the closed loop asks for it."""

import sys

import numpy as np

from benchmarks.common import quarter_hour_prices, timed, verdict
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.model.series import Dataset
from heatpilot.model.series_names import PRICE
from heatpilot.model.time import DAY_S, HOUR_S, parse_time
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from tests.support.needs import DATA_DIR, ROOT

DAYS = ("2025-03-10", "2025-07-10", "2025-10-10", "2025-12-10")
HOURS = 12
MOST_S = 2.0


class TimedPlanner(Planner):
    def __init__(self):
        super().__init__()
        self.took = []

    def plan(self, plan_id, snapshot):
        self.prepare(snapshot.site)
        with timed() as took:
            plan = super().plan(plan_id, snapshot)
        assert len(plan.grid) == 192
        self.took.append(took)
        return plan


def main():
    site = load_site(ROOT / "examples" / "billund-network.toml").with_control(step_s=HOUR_S / 4)
    recorded = load_data([DATA_DIR / "billund-2025.csv", DATA_DIR / "dk1-2025.csv"], site).series
    planner, fallbacks = TimedPlanner(), 0
    for day in DAYS:
        start_s = parse_time(day)
        dataset = Dataset({**recorded, PRICE: quarter_hour_prices(start_s - 7 * DAY_S)}, "recorded")
        fallbacks += run_closed_loop(
            Simulation(site, dataset, start_s, start_s + HOURS * HOUR_S), planner
        ).fallbacks
    cpu_s, wall_s = np.array([(took.cpu_s, took.wall_s) for took in planner.took]).T
    for label, each_s in (("CPU", cpu_s), ("wall clock", wall_s)):
        median_s, high_s, most_s = np.percentile(each_s, [50, 95, 100])
        print(f"{len(each_s)} plans, {label}: median {median_s:.2f}, 95 % {high_s:.2f}, most {most_s:.2f} s")
    met = np.percentile(cpu_s, 95) < MOST_S and not fallbacks
    return verdict(f"95 % of the plans in under {MOST_S:g} s of CPU, and none fails", met)


if __name__ == "__main__":
    sys.exit(main())
