"""Chronological Ward clustering of a recorded year, as Bashir et al. cluster theirs."""

import sys

import numpy as np

from benchmarks.common import recorded_year, timed, verdict
from heatpilot.model.series import TimeGrid
from heatpilot.policies.coarsening import clustered
from tests.support.sites import reference_site


def main():
    dataset, start_s, _ = recorded_year(reference_site(), 2016)
    grid = TimeGrid(start_s + 3600 * np.arange(8761.0))
    series = {name: dataset.series[name].means(grid.edges_s) for name in ("outdoor_c", "wind_speed_m_s")}
    with timed() as took:
        steps = len(clustered(grid, series, 1252))
    print(f"8,760 hours to {steps:,} steps in {took.cpu_s:.2f} s of CPU")
    return verdict("in under 1 s", took.cpu_s < 1)


if __name__ == "__main__":
    sys.exit(main())
