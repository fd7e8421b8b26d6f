"""A mixed fleet of 1,000 water heaters over the recorded prices of 2016, against its own thermostats.

The draws are synthetic. Plans are hourly and know only what had been published; tanks report every 15 min.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks.common import recorded_year, timed, verdict
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from tests.support.tank_fleets import fleet_site

RUNS = {
    "thermostats": ("rules", {}),
    "defaults": ("milp", {}),
    "less caution": ("milp", {"caution": 2 / 3}),
}


def run(name):
    policy, keys = RUNS[name]
    site = fleet_site(1000, mixed=True, **keys)
    simulation = Simulation(site, *recorded_year(site, 2016), tick_s=900.0)
    with timed() as took:
        run_closed_loop(simulation, policy)
    record = simulation.record()
    result = record.summary()
    return result | {
        "net_eur": result["cost_eur"] - result["stored_electricity_eur"],  # less the heat left in the tanks
        "bought_mwh": record.energy_mwh("import_mw"),
        "peak_mw": record.totals["import_mw"].max(),
        "cpu_s": took.cpu_s,
    }


def main():
    with ProcessPoolExecutor(len(RUNS)) as pool:
        results = list(pool.map(run, RUNS))
    baseline, steered, _ = results
    for result in results:
        result["saving_percent"] = 100 * (1 - result["net_eur"] / baseline["net_eur"])
    print(f"{'':18}" + "".join(f"{name:>14}" for name in RUNS))
    comfort = ("cold_draws", "unmet_mwh", "hygiene_breaches", "lukewarm_tank_h", "limit_violations")
    for key in ("net_eur", "saving_percent", "bought_mwh", "peak_mw", *comfort, "cpu_s"):
        print(f"{key:18}" + "".join(f"{result[key]:14,.3f}" for result in results))
    return (
        verdict("the defaults save at least 15 %", steered["saving_percent"] >= 15)
        + verdict("with no more cold draws", steered["cold_draws"] <= baseline["cold_draws"])
        + verdict("with no hygiene breach", steered["hygiene_breaches"] == 0)
        + verdict("and keep the minimum times", steered["limit_violations"] == 0)
    )


if __name__ == "__main__":
    sys.exit(main())
