"""Whether more equipment makes `rules` dearer at Billund. The added units are assumed.

python -m benchmarks.bench_baseline [START END]
"""

import sys

from benchmarks.bench_billund import run_dkk
from benchmarks.common import verdict

TOLERANCE = 0.001
BOILER = {"kind": "fuel_boiler", "heat_mw": 6, "min_load_mw": 2, "start_cost_dkk": 8000, "min_up": "12h"}
ADDED = {
    "A 6 MW boiler at 250 DKK/MWh": BOILER | {"fuel_dkk_mwh": 250},
    "The same at 500 DKK/MWh": BOILER | {"fuel_dkk_mwh": 500},
    "The same at 320 DKK/MWh, with a start of 60,000 DKK": BOILER
    | {"fuel_dkk_mwh": 320, "start_cost_dkk": 60_000},
    "A 20 MW boiler at 320 DKK/MWh, with a minimum load of 16 MW": BOILER
    | {"fuel_dkk_mwh": 320, "heat_mw": 20, "min_load_mw": 16, "min_up": "24h", "min_down": "12h"},
    "A 6 MW gas engine": {
        "kind": "chp",
        "heat_mw": 6,
        "min_load_mw": 3,
        "heat_efficiency": 0.45,
        "power_to_heat": 0.9,
        "fuel": "gas",
        "start_cost_dkk": 3000,
        "min_up": "4h",
    },
    "4 MW of free heat that must be taken": {"kind": "heat_source", "heat_mw": 4, "must_take": True},
    "A second store, of 200 MWh and 10 MW": {
        "kind": "heat_store",
        "capacity_mwh": 200,
        "power_mw": 10,
        "loss_per_hour": 0.0005,
        "initial_mwh": 100,
    },
}


def main(start="2025-04-01", end="2025-05-01"):
    plain_dkk, missed = run_dkk(start, end, "rules"), 0
    print(f"As it is: {plain_dkk:,.0f} DKK")
    for label, keys in ADDED.items():
        dkk = run_dkk(start, end, "rules", settings={f"assets.added.{key}": keys[key] for key in keys})
        missed += verdict(f"{label}: {dkk / plain_dkk - 1:+.2%}", dkk <= (1 + TOLERANCE) * plain_dkk)
    return missed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
