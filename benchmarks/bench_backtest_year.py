"""A year's backtest of examples/reference.toml, re-planned hourly, with its baseline."""

import sys

from benchmarks.common import recorded_year, timed, verdict
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.simulation import Simulation
from tests.support.sites import reference_site


def main():
    site, missed = reference_site(), 0
    for year in (2016, 2023):
        with timed() as took:
            result = backtest(Simulation(site, *recorded_year(site, year))).summary()
        print(
            f"{year}: {result['plans']} plans in {took.wall_s:.1f} s ({took.cpu_s:.1f} s of CPU), "
            f"cost {result['cost_eur']:,.0f} EUR, rules {result['baseline_cost_eur']:,.0f} EUR, "
            f"saving {result['saving_eur']:,.0f} EUR, unmet {result['unmet_mwh']:.1f} MWh"
        )
        missed += verdict(f"{year} in under 60 s", took.wall_s < 60)
    return missed


if __name__ == "__main__":
    sys.exit(main())
