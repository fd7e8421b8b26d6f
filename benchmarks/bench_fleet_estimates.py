"""How well the agent knows its tanks: the error of the heat, and the detection of faults, against the twin.

The tanks are mixed and rough, the draws OpenDHW's, and the prices those of September 2016.
"""

import argparse
import sys

import numpy as np

from benchmarks.common import recorded_year, verdict
from heatpilot.model.series import Series
from heatpilot.model.series_names import PRICE
from heatpilot.model.time import DAY_S, HOUR_S, parse_time
from tests.support.tank_fleets import ROUGH_TANKS, Steered, fleet_site

START_S = parse_time("2016-09-05")
SETTLING_H = 48
# The twin's name of each fault, its mask, and the agent's.
FAULTS = (
    ("frozen sensor", "frozen", "frozen"),
    ("biased sensor", "biased", "biased"),
    ("welded relay", "welded", "welded"),
    ("open relay", "open", "dead"),
)


def steered(equipment, count, tick_s=900.0):
    site = fleet_site(count, mixed=True, equipment=equipment, max_c=75)
    edges_s = START_S + HOUR_S * np.arange(24 * 100)
    prices = Series(edges_s, recorded_year(site, 2016)[0].series[PRICE].means(edges_s))
    fleet = Steered(site, prices, tick_s, ROUGH_TANKS)
    fleet.run(SETTLING_H)
    return fleet


def measure_errors(equipment, count, days, tick_s):
    """Returns the number of sound tanks that were ever found faulty."""
    fleet, errors, spreads = steered(equipment, count, tick_s), [], []
    table, accused = fleet.agent.table, np.zeros(count, dtype=bool)
    for _ in range(round(days * DAY_S / tick_s)):
        fleet.tick()
        accused |= table.faults > 0
        if fleet.now_s % HOUR_S == 0:
            errors.append(fleet.error_kwh)
            spreads.append(table.spread_kwh.copy())
    print(
        f"{equipment}, reports every {tick_s:g} s: bias {np.mean(errors):+.2f} kWh, "
        f"error {np.sqrt(np.mean(np.square(errors))):.2f}, "
        f"spread {np.sqrt(np.mean(np.square(spreads))):.2f}; "
        f"{accused.sum()} false alarms in {count * days / 365:.1f} tank-years",
        flush=True,
    )
    return accused.sum()


def measure_detection(equipment, count, days):
    """Each fault strikes a tenth of the tanks, and is mended after `days`. Those with two are left out."""
    fleet = steered(equipment, count)
    faults, table = fleet.twin.faults, fleet.agent.table
    faults.strike({name: 0.1 for name, _, _ in FAULTS})
    struck = np.array([getattr(faults, mask) for _, mask, _ in FAULTS])
    struck &= struck.sum(axis=0) == 1
    found_h, cleared_h = np.full((2, *struck.shape), np.inf)
    for first_h, wanted in ((found_h, True), (cleared_h, False)):
        for hour in range(1, 24 * days + 1):
            fleet.run(1)
            first_h[(np.array([getattr(table, f[2]) for f in FAULTS]) == wanted) & (first_h > hour)] = hour
        faults.strike({})
    for (name, _, _), own, found, cleared in zip(FAULTS, struck, found_h, cleared_h, strict=True):
        if (seen := own & np.isfinite(found)).any():
            print(
                f"{equipment}, {name}: {seen.sum()} of {own.sum()} found, "
                f"after a median {np.median(found[seen]):g} h "
                f"and at most {found[seen].max():g}; {np.isfinite(cleared[seen]).sum()} cleared once mended, "
                f"after a median {np.median(cleared[seen]):g} h",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--days", type=int, default=14, help="for the errors")
    parser.add_argument("--fault-days", type=int, default=5)
    parser.add_argument("--ticks", type=float, nargs="*", default=[900.0, 3600.0], metavar="SECONDS")
    trial, accused = parser.parse_args(), 0
    for equipment in ("relay", "smart"):
        for tick_s in trial.ticks:
            accused += measure_errors(equipment, trial.count, trial.days, tick_s)
        if trial.fault_days:
            measure_detection(equipment, trial.count, trial.fault_days)
    return verdict("no sound tank is found faulty", accused == 0)


if __name__ == "__main__":
    sys.exit(main())
