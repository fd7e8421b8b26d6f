"""The fleet's dynamic programme: a year, and the horizons of live control. The inputs are synthetic."""

import sys

import numpy as np

from benchmarks.common import timed, verdict
from heatpilot.policies.fleet.dp import Horizon, PooledStore, solve

FIFTY_TANKS = PooledStore(0.0, 1.0573, 0.15, 0.00236)


def horizon(steps, hours, stochastic):
    """Every step has ten errors, which is twice the work of a solar year."""
    random = np.random.default_rng(0)
    price, draw_mw = random.normal(32, 13, steps), random.exponential(0.024, steps)
    errors_mw = np.sort(random.normal(0, 0.1, (steps, 10))) if stochastic else None
    return Horizon(np.full(steps, hours), price, draw_mw, errors_mw, None, price + 4, price - 4)


def main():
    for stochastic in (False, True):
        for hours in (1.0, 0.25):
            short = horizon(100, hours, stochastic)
            with timed() as took:
                for _ in range(20):
                    solve(FIFTY_TANKS, short)
            kind = "stochastic" if stochastic else "deterministic"
            print(f"100 {kind} steps of {hours:g} h: {1000 * took.cpu_s / 20:.1f} ms of CPU")
    year = horizon(8784, 1.0, stochastic=True)
    with timed() as took:
        solve(FIFTY_TANKS, year)
    print(f"a stochastic year: {took.wall_s:.1f} s ({took.cpu_s:.1f} s of CPU)")
    return verdict("a year of stochastic DP in under 10 s", took.wall_s < 10)


if __name__ == "__main__":
    sys.exit(main())
