"""How well `calibrate` finds a pipe network and its best curve, on synthetic logs from the twin.

python -m benchmarks.bench_network_calibration [FIRST_SEED LAST_SEED | billund]
"""

import sys
import time
from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from heatpilot.accounting.supply_costs import Production
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.model.errors import InputError
from heatpilot.model.series import TimeGrid
from heatpilot.model.series_names import PRICE
from heatpilot.model.time import parse_time
from heatpilot.studies.calibration.calibrate import calibrate
from tests.support.needs import DATA_DIR, ROOT
from tests.support.network_logs import STEP_S, Run, cold_h, town, truth, weather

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


def billund(volume: float, loss: float) -> None:
    """A rough log of the example's assumed network under the recorded load, weather and prices."""
    site = load_site(ROOT / "examples/billund-network.toml")
    data = load_data([DATA_DIR / "billund-2025.csv", DATA_DIR / "dk1-2025.csv"], site).series
    edges_s = np.arange(parse_time("2025-03-05"), parse_time("2026-01-01") + 1, STEP_S)
    series = {name: pd.Series(data[name].means(edges_s)).ffill().to_numpy() for name in site.series_needed}
    run = Run.of(site, series["outdoor_c"], series["heat_load_mw"], volume, loss, start_s=edges_s[0])
    log, began_s = run.log(0), time.process_time()
    advice = calibrate(site, "pipes", replace(log, series=log.series | {PRICE: data[PRICE]})).curve
    print(f"Billund, volume x{volume}, losses x{loss}: {time.process_time() - began_s:.0f} s of CPU")
    if advice.lacks:
        print(f"  {advice.lacks}")
        return
    both = run.flows, run.on(advice.curve)
    water = {"main/supply_c": run.flows.supply_c, "main/return_c": run.flows.return_c}
    production = Production.by_merit(site, "pipes", TimeGrid(edges_s), series | water, run.flows.sent_mw)
    keys = ("supply_c", "return_c", "sent_mw", "pump_mw")
    costs_eur = production.costs_eur(*(np.column_stack([getattr(f, key) for f in both]) for key in keys))
    print(f"  {advice.toml}")
    for name, true in zip(SAVINGS, (*run.saved(both[1])[:2], costs_eur.sum(axis=0) @ (1, -1)), strict=True):
        print(
            "  {}: promised {:,.0f} ({:,.0f} to {:,.0f}), true {:,.0f}".format(
                name, *getattr(advice, name), true
            )
        )
    print(f"  cold hours: {cold_h(both[0]):.0f}, promised {advice.cold_h:.0f}, true {cold_h(both[1]):.0f}")
    print(f"  of any customer: {both[0].cold_h.sum():.0f}, true {both[1].cold_h.sum():.0f}")


if __name__ == "__main__" and sys.argv[1:] == ["billund"]:
    for factors in ((1.3, 0.7), (1.0, 1.0), (0.7, 1.3)):
        billund(*factors)
elif __name__ == "__main__":
    for rough in (False, True):
        measure(rough, range(*map(int, sys.argv[1:] or (100, 104))))
