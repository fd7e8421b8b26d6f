"""How far the statements that a real fleet can make are from what the twin's households truly got.

The agent's ledger of one run is set beside the twin's own figures, and beside a second run on thermostats.
"""

import argparse
import sys

import numpy as np

from benchmarks.bench_fleet_year import TICK_S, fleet
from benchmarks.common import recorded_year, verdict
from heatpilot.accounting.households import estimated_statements
from heatpilot.controller.core import Controller
from heatpilot.model.fleet.tanks import EQUIPMENT
from heatpilot.model.results.households import ledger_key
from heatpilot.model.time import DAY_S, parse_time
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.driver import ClosedLoop, Driver
from heatpilot.simulators.rough import flaws_of
from heatpilot.simulators.simulation import Simulation

MOST_ERROR = 0.2  # of the mean saving


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--equipment", nargs="+", choices=EQUIPMENT, default=EQUIPMENT)
    parser.add_argument("--count", type=int, default=100, help="of each equipment")
    parser.add_argument("--start", default="2016-01-22", help="the month with most of the days is judged")
    parser.add_argument("--days", type=int, default=41)
    parser.add_argument("--plant", choices=("ideal", "rough"), default="rough")
    parser.add_argument("--seed", type=int, default=0)
    trial = parser.parse_args()
    site = fleet(trial.equipment, "mixed", trial.count, draws=trial.seed).with_control(mode="auto")
    start_s = parse_time(f"{trial.start}T00:00+02:00")
    period = recorded_year(site, int(trial.start[:4]))[0], start_s, start_s + trial.days * DAY_S, TICK_S
    steered, alone = (Simulation(site, *period, flaws=flaws_of(site, trial.plant)) for _ in range(2))
    controller = Controller(site)
    ClosedLoop(steered, Driver(controller, Planner("milp", rules_steps=1))).run()
    ClosedLoop(alone, None).run()
    true = steered.record().households["homes"].against(alone.record().households["homes"])
    stated = estimated_statements([controller.checkpoint().fleets[ledger_key("homes")]])
    month = max(true.months, key=lambda name: true.months[name]["hours"][0])
    print(f"{month}, a household: true, stated, and the deviation of one household's error")
    worst = 0.0
    for name in trial.equipment:
        own = true.equipment == EQUIPMENT.index(name)
        for figure in ("hours", "energy_kwh", "cost_eur", "blocked_h", "saving_eur"):
            truth, told = true.months[month][figure][own], stated.months[month][figure][own]
            print(f"{name:6}{figure:11}{truth.mean():8.2f}{told.mean():8.2f}{np.std(told - truth):7.2f}")
        worst = max(worst, abs(told.mean() / truth.mean() - 1))
    return verdict(f"each mean saving is stated within {MOST_ERROR:.0%}", worst <= MOST_ERROR)


if __name__ == "__main__":
    sys.exit(main())
