"""A trial of one fleet of water heaters against its own thermostats, on the prices kept for tuning.

The draws are OpenDHW's. Plans know only what had been published; tanks report every 15 min.
`bench_fleet_trade` scores the result on other prices and draws.
"""

import argparse
import hashlib
import inspect
import json
import pickle
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import recorded_year, timed, verdict
from heatpilot.model.fleet.tanks import EQUIPMENT
from heatpilot.model.series import Series
from heatpilot.model.series_names import PRICE
from heatpilot.model.time import DAY_S, parse_time
from heatpilot.simulators.twins import water_heaters
from heatpilot.studies.sweep.runs import default_folder
from heatpilot.studies.tradeoff.runs import Case, run_case
from tests.support.tank_fleets import fleet_site

TICK_S = 900.0


def fleet(equipment, tanks, count, step="1h", **keys):
    """`count` tanks of each equipment, which smart tanks may raise to an assumed 75 °C."""
    site = fleet_site(count * len(equipment), step, tanks == "mixed", **{"max_c": 75} | keys)
    homes, codes = site.assets["homes"], np.int8([EQUIPMENT.index(name) for name in equipment])
    roster = replace(homes.roster, equipment=np.repeat(codes, count))
    return site.model_copy(update={"assets": {"homes": homes.with_roster(roster)}})


def unsteered(case, control, trial):
    """Kept on disk for as long as the trial and the twin's code are the same."""
    twin = Path(inspect.getfile(water_heaters))
    code = [path.read_text() for path in (twin, *sorted(twin.parents[1].glob("tanks/*.py")))]
    digest = hashlib.sha256(repr((trial, control, code)).encode()).hexdigest()[:20]
    path = default_folder().with_name("fleet-trials") / digest
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(run_case(replace(case, control=control))))
    return pickle.loads(path.read_bytes())


def show(label, kind, row):
    print(
        f"{label:32} {kind:6}{row['cost_eur']:7.1f} EUR, saves {100 * row['saving_share']:5.1f} %; "
        f"{row['cold_draws']:6.2f} cold draws ({row['more_cold_draws']:+.2f} "
        f"± {row['more_cold_draws_error']:.2f}); {row['lukewarm_h']:.1f} h lukewarm; "
        f"{row['hygiene_breaches']} breaches; {row['limit_violations']} violations; "
        f"peak {row['peak_kw']:.2f} kW",
        flush=True,
    )


def compare(label, outcome, baseline):
    for kind, row in outcome.against(baseline).items():
        show(label, kind, row)


def arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--equipment", nargs="+", choices=EQUIPMENT, default=["smart"])
    parser.add_argument("--tanks", choices=("like", "mixed"), default="mixed")
    parser.add_argument("--count", type=int, default=300, help="of each equipment")
    parser.add_argument("--start", default="2016-01-11", help="in 2015 or 2016")
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--spread", type=float, default=1, help="widens prices about their mean, down to 0")
    parser.add_argument("--step", default="1h")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cold-draw-eur", type=float, nargs="+", default=[None])
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=JSON", help="other keys of the fleet")
    parser.add_argument("--timer", action="store_true", help="run the night-rate timer too")
    return parser.parse_args()


def main():
    trial = arguments()
    keys = {key: json.loads(value) for key, value in (each.split("=") for each in trial.set)}

    def site(**more):
        return fleet(trial.equipment, trial.tanks, trial.count, trial.step, draws=trial.seed, **keys, **more)

    dataset, _, last_s = recorded_year(site(), int(trial.start[:4]))
    start_s, price = parse_time(trial.start), dataset.series[PRICE]
    if trial.spread != 1:
        mean = np.nanmean(price.values)
        price = Series(price.edges_s, np.maximum(mean + trial.spread * (price.values - mean), 0.0))
    dataset = replace(dataset, series={**dataset.series, PRICE: price})
    case = Case(site(), "homes", dataset, start_s, min(start_s + trial.days * DAY_S, last_s), TICK_S)
    same = vars(trial) | {"cold_draw_eur": None, "timer": None}
    baseline = unsteered(case, "thermostat", same)
    print("For a household and year; in brackets, more than on thermostats, with its standard error.")
    compare("thermostat", baseline, baseline)
    if trial.timer:
        compare("night-rate timer", unsteered(case, "timer", same), baseline)
    faults = 0
    for eur in trial.cold_draw_eur:
        priced = site() if eur is None else site(cold_draw_eur=eur)
        with timed() as took:
            outcome = run_case(replace(case, site=priced))
        compare(f"{priced.assets['homes'].cold_draw_eur:g} EUR, {took.cpu_s:.0f} s of CPU", outcome, baseline)
        faults += outcome.hygiene_breaches.sum() + outcome.whole["limit_violations"]
    return verdict("no hygiene breach, and no limit violated", faults == 0)


if __name__ == "__main__":
    sys.exit(main())
