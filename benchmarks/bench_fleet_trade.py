"""The score of the three kinds of water heater, on prices and draws that nothing was tuned on.

Each fleet has all three kinds, and runs in the closed loop of `heatpilot backtest`.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from benchmarks.bench_fleet_year import TICK_S, fleet, show
from benchmarks.common import recorded_year, verdict
from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.adapters.tabular.period import select_period
from heatpilot.model.fleet.tanks import EQUIPMENT
from heatpilot.reports.tradeoff import write_tradeoff_report
from heatpilot.studies.cases import local_cores
from heatpilot.studies.tradeoff.curve import RESERVES, priced, summary_of
from heatpilot.studies.tradeoff.runs import Case, run_case
from tests.support.needs import DATA_DIR

SEED, COUNT = 1, 300
# The least saving, and the most cold draws a household and year beyond the thermostats'.
TARGETS = {"smart": (0.30, 0), "relay": (0.25, 2), "meter": (0.20, 2)}
# A timer gives hundreds of cold draws, so its comfort is that of a low price.
TIMER_EUR = 0.01
PLOTTED = ("2023", "mixed")
PLOTTED_EUR = (0.1,)


def cases_of(prices, tanks):
    """The default price first, and the timer and the thermostats last."""
    site = fleet(EQUIPMENT, tanks, COUNT, "1h" if prices == "2023" else "15min", draws=SEED)
    if prices == "2023":
        period = recorded_year(site, 2023)
    else:
        period = select_period(load_data([DATA_DIR / "prices-quarter-hour.csv"], site), site, None, None)
    case = Case(site, "homes", *period, TICK_S)
    cases = [case, priced(case, TIMER_EUR)]
    if (prices, tanks) == PLOTTED:
        cases += [priced(case, eur) for eur in PLOTTED_EUR]
        cases += [replace(case, control="replay", reserve=reserve) for reserve in RESERVES]
        cases.append(replace(case, control="bound"))
    return cases + [replace(case, control=control) for control in ("timer", "thermostat")]


def judge(label, summary):
    missed = 0
    for name, kind in summary["equipment"].items():
        (share, more), timer = TARGETS[name], kind["timer"]
        usual, runs = kind["steered"][0], kind["steered"]
        for run in runs:
            show(f"{label}, {run['cold_draw_eur']:g} EUR", name, run)
        for control in ("timer", "thermostat"):
            show(f"{label}, {control}", name, kind[control])
        checks = {
            f"saves {share:.0%}": usual["saving_share"] >= share,
            f"with at most {more} more cold draws": usual["more_cold_draws"] <= more,
            "breaks no rule": not any(run["hygiene_breaches"] + run["limit_violations"] for run in runs),
            "costs less than the timer at its comfort": any(
                run["cost_eur"] < timer["cost_eur"] and run["cold_draws"] <= timer["cold_draws"]
                for run in runs
            ),
        }
        missed += sum(verdict(f"{label}, {name}: {check}", met) for check, met in checks.items())
    return missed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a folder for the plot of the mixed fleet in 2023")
    out, missed = parser.parse_args().out, 0
    fleets = {(p, t): cases_of(p, t) for p in ("2023", "quarter-hours") for t in ("like", "mixed")}
    with local_cores(2) as map_cases:
        found = iter(map_cases("score", run_case, [case for cases in fleets.values() for case in cases]))
    for (prices, tanks), cases in fleets.items():
        summary = summary_of(cases, [next(found) for _ in cases])
        missed += judge(f"{prices}, {tanks}", summary)
        if out is not None and (prices, tanks) == PLOTTED:
            out.mkdir(parents=True, exist_ok=True)
            write_tradeoff_report(summary, out)
    return missed > 0


if __name__ == "__main__":
    sys.exit(main())
