"""A year's closed loop of examples/wind-community.toml: the houses' comfort and the ground's balance."""

import sys

from benchmarks.common import recorded_year, timed, verdict
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.simulation import Simulation
from tests.support.needs import ROOT

SHOWN = (
    "cold_house_h",
    "warm_house_h",
    "ground_extracted_mwh",
    "ground_injected_mwh",
    "curtailed_mwh",
    "store_loss_mwh",
)


def main():
    site = load_site(ROOT / "examples" / "wind-community.toml")
    with timed() as took:
        result = backtest(Simulation(site, *recorded_year(site, 2016)))
    print(f"{result.counts} in {took.cpu_s:.0f} s of CPU; saving {result.saving_eur:,.0f} EUR")
    for label, record in (("rules", result.baseline), ("milp", result.run)):
        total = {key: float(record.totals[key].sum()) for key in SHOWN}
        off = total["ground_injected_mwh"] / total["ground_extracted_mwh"] - 1
        energies = {
            key: record.energy_mwh(key) for key in ("heat_load_mw", "unmet_mw", "dumped_mw", "import_mw")
        }
        energies["wind_mw"] = -float(record.assets["wind"]["electricity_mw"] @ record.grid.hours)
        print(f"{label}: {record.cost_eur:,.0f} EUR, ground {off:+.1%}, {record.limit_violations} violations")
        for key, value in (total | {f"{key}h": mwh for key, mwh in energies.items()}).items():
            print(f"  {key:22}{value:9.1f}")
    missed = verdict("no house outside its band", total["cold_house_h"] + total["warm_house_h"] == 0)
    missed += verdict("the ground in balance within 5 %", abs(off) <= 0.05)
    return missed + verdict("no limit broken", not result.run.limit_violations)


if __name__ == "__main__":
    sys.exit(main())
