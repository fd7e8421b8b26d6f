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
        if len(sys.argv)>3: print(curve, factors, advice.present_curve, advice.curve, np.round(run.saved(advised),1), np.round([advice.loss_saved_mwh, advice.pump_saved_mwh, advice.saving_eur],1).tolist(), cold_h(run.flows), advice.cold_h, cold_h(advised), advised.cold_h.sum(), advised.point_margin_k.min(0))
        for name, saved in zip(("loss_saved_mwh", "pump_saved_mwh", "saving_eur"), run.saved(advised), strict=True):
            promised = getattr(advice, name)
            true[name], figures[name] = saved, (promised.value, promised.high - promised.value)
        for name, (value, margin) in figures.items():
            if value is not None:
                errors[name.rpartition(".")[2]].append(value / true[name] - 1)
                covered[name.rpartition(".")[2]].append(abs(value - true[name]) <= margin)
        later = Run.of(site, *weather(DAYS, seed + 1000, mean_c), *factors)
        hours.append((cold_h(run.flows), advice.cold_h, cold_h(advised), cold_h(later.flows), cold_h(later.on(advice.curve))))
    print(f"{'Rough' if rough else 'Ideal'} logs: {len(hours)} with advice, {refused} without")
    for name, shares in errors.items():
        sizes = f"median {np.median(np.abs(shares)):.0%}, largest {np.abs(shares).max():.0%}"
        print(f"  {name}: error {sizes}, bias {np.median(shares):+.0%}; {sum(covered[name])} of {len(shares)} covered")
    labels = ("as run", "promised", "advised", "other weather, as run", "other weather, advised")
    for label, shares in zip(labels, np.array(hours).T / (24 * DAYS), strict=True):
        print(f"  cold hours, {label}: mean {shares.mean():.1%}, largest {shares.max():.1%}")


if __name__ == "__main__":
    for rough in (False, True):
        measure(rough, range(*map(int, sys.argv[1:3] or (100, 108))))
