"""The fault campaign over 10,000 days on rough twins, a quarter of a year at a time.

A third of the parts run on tight.toml, whose plans take four times as long, and the rest on reference.toml.
Each part has flaws, faults and operator's orders of its own, drawn from its number.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import reduce
from operator import add
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import recorded_year, timed, verdict
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.adapters.system.aside import usable_cores
from heatpilot.model.time import DAY_S, floor_time, format_time, parse_time
from heatpilot.simulators.campaign.faults import FINE_TICK_S, MEAN_INTERVAL_S, draw_faults
from heatpilot.simulators.campaign.operator import MEAN_ORDER_INTERVAL_S, draw_orders
from heatpilot.simulators.campaign.verdict import run_campaign
from heatpilot.simulators.rough import flaws_of
from tests.support.needs import ROOT

# Of the recorded years, only 2016 has sun and wind without long gaps.
QUARTERS_S = [
    parse_time(day) for day in ("2016-01-01", "2016-04-01", "2016-07-01", "2016-10-01", "2017-01-01")
]
DAYS, FINE_DAYS = 10_000, 100
PARTS = 110  # 10,064 days
# Ticks of 10 s are most of the work. At these intervals the faults and orders fill over 100 days with them.
FAULT_INTERVAL_S, ORDER_INTERVAL_S = 24 * DAY_S, 45 * DAY_S
REPLAY_BEFORE_S, REPLAY_AFTER_S = 2 * DAY_S, DAY_S


class Part(NamedTuple):
    seed: int
    start_s: float
    end_s: float
    fault_interval_s: float
    order_interval_s: float
    example: str = "tight"


def parts(dense):
    if dense:
        year_s = QUARTERS_S[0], QUARTERS_S[-1]
        return {seed: Part(seed, *year_s, MEAN_INTERVAL_S, MEAN_ORDER_INTERVAL_S) for seed in (1, 2, 3)}
    return {
        n + 1: Part(
            n + 1,
            *QUARTERS_S[n % 4 : n % 4 + 2],
            FAULT_INTERVAL_S,
            ORDER_INTERVAL_S,
            "reference" if n % 3 else "tight",
        )
        for n in range(PARTS)
    }


def run_part(site_file, plant, part, around_s=None):
    site = load_site(site_file or ROOT / "examples" / f"{part.example}.toml")
    seed, start_s, end_s = part[:3]
    faults = draw_faults(site, start_s, end_s, seed, part.fault_interval_s)
    orders = draw_orders(site, start_s, end_s, seed, part.order_interval_s)
    flaws = flaws_of(site, plant, seed)
    if around_s is not None:
        start_s = max(floor_time(around_s - REPLAY_BEFORE_S, site.control.step_s), start_s)
        end_s = min(floor_time(around_s + REPLAY_AFTER_S, site.control.step_s), end_s)
        faults, orders = ([e for e in drawn if start_s <= e.start_s < end_s] for drawn in (faults, orders))
        events = (f"{event} to {format_time(event.end_s)}" for event in (*faults, *orders))
        print(*flaws.described(), *events, sep="\n")
    dataset = recorded_year(site, 2016)[0]
    return run_campaign(site, dataset, start_s, end_s, faults, seed, flaws=flaws, orders=orders)


def line(number, part, found):
    missed = [check for check, holds in found.checks.items() if not holds]
    head = f"{'FAIL' if missed else 'pass'}  part {number} from {format_time(part.start_s)[:10]}"
    head += f", {found.faults.total()} faults, {found.actions} orders, saving {found.saving_eur:,.0f} EUR"
    head += f", unmet {found.unmet_mwh:,.1f} ({found.unmet_by_lag_mwh:,.1f} by lag)"
    head += f" against {found.local_unmet_mwh:,.1f} MWh"
    return "\n      ".join([head, *(f"missed: {check}" for check in missed), *found.examples])


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.bench_faults", description=__doc__)
    parser.add_argument("site", nargs="?", type=Path, help="in place of the examples")
    parser.add_argument("--dense", action="store_true", help="three years with a fault every 30 h instead")
    parser.add_argument("--plant", choices=("rough", "ideal"), default="rough")
    parser.add_argument("--part", type=int, nargs="+", metavar="N", help="only these parts")
    parser.add_argument("--around", type=parse_time, metavar="TIME", help="only three days of one part")
    given = parser.parse_args()
    known = parts(given.dense)
    if not known.keys() >= set(given.part or ()):
        parser.error(f"--part: the parts are 1 to {len(known)}")
    chosen = {number: known[number] for number in given.part or known}
    if given.around is not None:
        first, *others = chosen.values()
        if others or not first.start_s <= given.around < first.end_s:
            parser.error("--around: give one --part, and a time within it")
        print(found := run_part(given.site, given.plant, first, given.around))
        return int(not found.passed)

    verdicts = []
    with timed() as took, ProcessPoolExecutor(min(usable_cores(), len(chosen))) as pool:
        running = {pool.submit(run_part, given.site, given.plant, part): n for n, part in chosen.items()}
        for future in as_completed(running):
            number = running[future]
            if (error := future.exception()) is not None:
                print(f"FAIL  part {number} broke off: {error!r}", flush=True)
                continue
            verdicts.append(future.result())
            print(line(number, chosen[number], verdicts[-1]), flush=True)
    if not verdicts:
        return 1
    whole = reduce(add, verdicts)
    print(f"\n{whole.figures()}\nIt took {took.wall_s / 60:.1f} min.")
    passed = sum(found.passed for found in verdicts)
    label = f"every check holds over the whole; {passed} of {len(chosen)} parts pass on their own"
    missed = verdict(label, whole.passed and len(verdicts) == len(chosen))
    if not given.part and not given.dense:
        fine_days = whole.fine_ticks * FINE_TICK_S / DAY_S
        missed |= verdict(f"{DAYS:,} days: {whole.days:,.0f}", whole.days >= DAYS)
        missed |= verdict(f"{FINE_DAYS} of them in 10 s ticks: {fine_days:.1f}", fine_days >= FINE_DAYS)
    return missed


if __name__ == "__main__":
    sys.exit(main())
