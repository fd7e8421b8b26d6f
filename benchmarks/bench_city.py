"""A year of the 100-node Helsinki, and how time and memory grow to 10,000 nodes."""

import sys
import tracemalloc

from benchmarks.common import timed, verdict
from heatpilot.city.simulation import CitySimulation
from heatpilot.papers.city import inputs
from heatpilot.studies.hourly import load_hourly
from tests.support.needs import DATA_DIR

# Ten times the nodes may cost this much more than ten times, as the arrays outgrow the processor's cache.
SLACK = 1.25
ITEMS = {
    "production": {"wind": inputs.source("wind", 900, at=inputs.POINTS["B"]), "pv": inputs.source("pv", 500)},
    "converters": {"boiler": {"kind": "electric_boiler", "at": inputs.POINTS["B"]}},
    "stores": {"batteries": {"capacity_mwh": 500}},
}


def year(place, side):
    """Building the networks, the reference year, and the year with flows, losses and origins."""
    CitySimulation(place.city(grid={"columns": side, "rows": side, "node_km": 10 / side}, **ITEMS)).run()


def main():
    place = inputs.helsinki(load_hourly([DATA_DIR / "helsinki-2016.csv"], inputs.SERIES, inputs.TIMEZONE))
    each = []
    for side in (10, 32, 100):
        with timed() as took:
            year(place, side)
        tracemalloc.start()
        year(place.within(slice(1000)), side)  # memory is that of one block, whatever the period
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{side**2:,} nodes: {took.cpu_s:.2f} s of CPU, {peak_mb:,.0f} MB")
        each.append((took.cpu_s / side**2, peak_mb / side**2))
    missed = verdict("a year of 100 nodes in under 2 s", 100 * each[0][0] < 2)
    missed += verdict("time grows linearly", each[-1][0] < SLACK * each[0][0])
    return missed + verdict("memory grows linearly", each[-1][1] < SLACK * each[0][1])


if __name__ == "__main__":
    sys.exit(main())
