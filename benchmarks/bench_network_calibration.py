"""How well `calibrate` finds a pipe network and its best curve, on synthetic logs from the twin.

python -m benchmarks.bench_network_calibration [FIRST_SEED LAST_SEED]
"""

import sys
from collections import defaultdict
from itertools import product

import numpy as np

from heatpilot.model.errors import InputError
from heatpilot.studies.calibration.calibrate import calibrate
from tests.support.network_logs import Run, cold_h, town, truth, weather

DAYS = 21
# The curve that the plant runs on, and the mean outdoor temperature.
CASES = (([[-15, 92], [12, 76]], 2.0), ([[-15, 82], [12, 68]], 8.0), ([[-15, 73], [12, 62]], 2.0))
SAVINGS = ("loss_saved_mwh", "pump_saved_mwh", "saving_eur")
LEAST_SAVED_MWH = 2  # of a curve that hardly changes, an error in percent says nothing
FACTORS = list(product((0.7, 1.3), repeat=2))


def measure(rough: bool, seeds: range) -> None:
    errors, covered, hours, refused = defaultdict(list), defaultdict(list), [], 0
    for (curve, mean_c), seed in product(CASES, seeds):
        site, factors = town(curve), FACTORS[seed % len(FACTORS)]
        run = Run.of(site, *weather(DAYS, seed, mean_c), *factors)
        try:
            found = calibrate(site, "pipes", run.log(seed if rough else None))
        except InputError:
            found = None
        if found is None or found.curve.lacks:
            refused += 1
            continue
        advice, advised, true = found.curve, run.on(found.curve.curve), truth(run, *factors)
        figures = {e.name: (e.value, e.margin) for e in found.estimates if e.name in true}
        for name, saved in zip(SAVINGS, run.saved(advised), strict=True):
            promised = getattr(advice, name)
            true[name], figures[name] = saved, (promised.value, promised.high - promised.value)
        for name, (value, margin) in figures.items():
            if value is not None:
                what = name.rpartition(".")[2]
                covered[what].append(abs(value - true[name]) <= margin)
                if name not in SAVINGS or abs(true["loss_saved_mwh"]) > LEAST_SAVED_MWH:
                    errors[what].append(value / true[name] - 1)
        later = Run.of(site, *weather(DAYS, seed + 1000, mean_c), *factors)
        of_others_h = cold_h(later.flows), cold_h(later.on(advice.curve))
        hours.append((cold_h(run.flows), advice.cold_h, cold_h(advised), *of_others_h))
    print(f"{'Rough' if rough else 'Ideal'} logs: {len(hours)} with advice, {refused} without")
    for name, shares in errors.items():
        sizes = f"median {np.median(np.abs(shares)):.0%}, largest {np.abs(shares).max():.0%}"
        within = f"{sum(covered[name])} of {len(covered[name])} within the margin"
        print(f"  {name}: error {sizes}, bias {np.median(shares):+.0%}; {within}")
    labels = ("as run", "promised", "advised", "other weather, as run", "other weather, advised")
    for label, shares in zip(labels, np.array(hours).T / (24 * DAYS), strict=True):
        print(f"  cold hours, {label}: mean {shares.mean():.1%}, largest {shares.max():.1%}")


if __name__ == "__main__":
    for rough in (False, True):
        measure(rough, range(*map(int, sys.argv[1:] or (100, 108))))
