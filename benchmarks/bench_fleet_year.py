"""A mixed fleet of 1,000 water heaters over the recorded prices of 2016, against its own thermostats.

The draws are synthetic. Plans are hourly and know only what had been published; tanks report every 15 min.
"""

import sys

from benchmarks.common import recorded_year, timed, verdict
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.simulation import Simulation
from tests.support.tank_fleets import fleet_site


def main():
    site = fleet_site(1000, mixed=True)
    with timed() as took:
        comparison = backtest(Simulation(site, *recorded_year(site, 2016), tick_s=900.0))
    result = comparison.summary()
    print(f"{result['plans']} plans in {took.wall_s:.0f} s ({took.cpu_s:.0f} s of CPU)")
    print(f"{'':18}{'steered':>12}{'thermostats':>12}")
    for key in ("cost_eur", "cold_draws", "unmet_mwh", "hygiene_breaches", "lukewarm_tank_h"):
        print(f"{key:18}{result[key]:12,.2f}{result[f'baseline_{key}']:12,.2f}")
    records = (comparison.run, comparison.baseline)
    print(f"{'bought_mwh':18}" + "".join(f"{record.energy_mwh('import_mw'):12,.2f}" for record in records))
    print(f"{'peak_mw':18}" + "".join(f"{record.totals['import_mw'].max():12,.2f}" for record in records))
    share = result["saving_eur"] / result["baseline_cost_eur"]
    return (
        verdict(f"a saving of {100 * share:.1f} % is at least 15 %", share >= 0.15)
        + verdict("no more cold draws", result["cold_draws"] <= result["baseline_cold_draws"])
        + verdict("no hygiene breach", result["hygiene_breaches"] == 0)
        + verdict("no command breaks a minimum time", result["limit_violations"] == 0)
    )


if __name__ == "__main__":
    sys.exit(main())
